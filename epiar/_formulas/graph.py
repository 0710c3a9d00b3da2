"""The mediators' formulas as the user wrote them, which make a causal graph."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable
from graphlib import CycleError, TopologicalSorter
from typing import Any

from epiar._core.errors import InputError
from epiar._core.words import listing
from epiar._formulas.as_written import Written

_USAGE = "mediators= takes a formula for each mediator, as in ['bmi ~ inactive + age']"


def read_graph(mediators: Any, outcome: Written, columns: Collection[Hashable]) -> list[Written]:
    """The formulas, with causes before their effects."""
    texts = [mediators] if isinstance(mediators, str) else mediators
    if not isinstance(texts, list | tuple) or not all(
        isinstance(each, str) and "~" in each for each in texts
    ):
        raise InputError(f"{_USAGE}; got {mediators!r}.")
    graph: dict[str, Written] = {}
    for text in texts:
        if not re.fullmatch(r"""[\w.]+|Q\((['"]).*\1\)|`[^`]*`""", text.partition("~")[0].strip()):
            raise InputError(
                f"The left side of the mediator's formula {text!r} must be one column. For a "
                "transform such as a logarithm, make a column of it with df.assign, and use that "
                "column in every formula. For levels, write C() only on the right sides."
            )
        try:
            written = Written(text, columns)
        except InputError as error:
            raise InputError(f"In the mediator's formula {text!r}: {error}") from None
        if written.outcome in graph:
            raise InputError(
                f"The mediator {written.outcome!r} has two formulas. Put all its causes in one."
            )
        if outcome.outcome in (written.outcome, *written.variables):
            raise InputError(
                f"The mediator's formula {text!r} holds the outcome {outcome.outcome!r}, which "
                "comes after every mediator. Take it out."
            )
        graph[written.outcome] = written
    return [graph[name] for name in _causes_first(graph)]


def _causes_first(graph: dict[str, Written]) -> list[str]:
    """As given, wherever the graph allows."""
    causes = {name: [x for x in each.variables if x in graph] for name, each in graph.items()}
    try:
        TopologicalSorter(causes).prepare()
    except CycleError as error:
        raise InputError(
            f"The mediators' formulas make a cycle: {' -> '.join(error.args[1])}. Decide which "
            "comes first, and take the others out of its formula. If a factor was measured twice, "
            "give each time its own column."
        ) from None
    order: list[str] = []
    while pending := [name for name in graph if name not in order]:
        order.append(next(name for name in pending if set(causes[name]) <= set(order)))
    return order


def check_leads_to_outcome(mediators: list[Written], outcome: Written) -> None:
    formulas = [*mediators, outcome]
    read = {name for each in formulas for name in each.variables}
    if idle := [each.outcome for each in mediators if each.outcome not in read]:
        raise InputError(
            f"The mediator {listing(map(repr, idle))} is in no later formula, so nothing can act "
            "through it. Add it to the outcome's formula, or to that of a later mediator."
        )
    if remembered := sorted({name for each in formulas for name in each.remembered}):
        raise InputError(
            f"A term looks at {listing(remembered)} in other rows, and mediators= follows each row "
            "alone. Compute that term first with df.assign."
        )
