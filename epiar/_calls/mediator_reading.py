"""The keyword ``mediators``, checked against the others before any row is read."""

from __future__ import annotations

from collections.abc import Hashable

from epiar._calls.keywords import Request
from epiar._core.errors import InputError, unknown, warn
from epiar._core.words import listing
from epiar._formulas.as_written import Written
from epiar._formulas.graph import check_leads_to_outcome, read_graph
from epiar._records.frames.cells import column_names


def read_mediators(
    request: Request, outcome: Written, exposures: list[str], columns: list[Hashable]
) -> dict[str, Written]:
    """`Terms.mediators`."""
    given = request["mediators"]
    if given is None or not (graph := read_graph(given, outcome, columns)):
        return {}
    _check_suits_study(request)
    named = [name for each in graph for name in (each.outcome, *each.variables)]
    for name in (name for name in named if name not in columns):
        raise unknown("column in mediators=:", name, columns)
    if request["person_time"] in named:
        raise InputError(
            f"The person-time {request['person_time']!r} follows from the outcome, so it cannot be "
            "in a mediator's formula. Take it out."
        )
    check_leads_to_outcome(graph, outcome)
    for keyword in ("by", "subgroups", "strata"):
        dividing = column_names(request[keyword])
        for name in (each.outcome for each in graph if each.outcome in dividing):
            raise InputError(
                f"The mediator {name!r} cannot also be in {keyword}=, as a change in exposure "
                "would move people from one group to another. Put it in the outcome's formula "
                "instead."
            )
    if exposures and {*exposures}.isdisjoint(named) and {*exposures} <= {*outcome.variables}:
        warn(
            f"No formula in mediators= holds {listing(exposures)}, so no mediator responds and "
            "the fraction is the direct one. Add the exposure to the formulas of the mediators "
            "that it affects."
        )
    return {each.outcome: outcome.with_terms(each.right_side, columns) for each in graph}


def _check_suits_study(request: Request) -> None:
    if request["design"] == "matched":
        raise InputError(
            "mediators= is not for matched sets, whose controls do not show how the mediators are "
            "distributed in the population. Leave it out."
        )
    if request["design"] == "case_control" and request["outcome_prevalence"] is None:
        raise InputError(
            "In a case-control study, mediators= needs outcome_prevalence=, the population's risk "
            "of the outcome, by which cases and controls are weighted in the mediators' models. "
            "For a rare outcome a rough figure will do."
        )
    if request["propensity"] is not None:
        raise InputError(
            "Give mediators= or propensity=, not both. For a doubly robust total fraction, leave "
            "the mediators out of the formula and of the call."
        )
    if request["estimator"] == "kaplan_meier":
        raise InputError(
            "mediators= needs a model of the outcome, and estimator='kaplan_meier' has none. Leave "
            "out one of them."
        )
