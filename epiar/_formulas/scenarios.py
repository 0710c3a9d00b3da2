"""A user's scenario, run on the rows as they are."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core.errors import InputError

Scenario = Callable[[pd.DataFrame], pd.DataFrame]


class Changed(NamedTuple):
    #: The formula's columns that differ, with their rows numbered from 0.
    columns: dict[str, pd.Series]
    notes: list[str]


class Scenarios(dict[Hashable, Changed]):
    """What each of several named scenarios changes; under None for a lone one."""


def run_scenarios(
    scenario: Scenario | Mapping[Any, Scenario],
    observed: pd.DataFrame,
    variables: Sequence[str],
    outcomes: Sequence[str],
) -> Scenarios:
    if not isinstance(scenario, Mapping):
        return Scenarios({None: _run(scenario, observed, variables, outcomes)})
    if not scenario or None in scenario:
        raise InputError("Give each scenario a name, as in scenario={'tax': f, 'ban': g}.")
    found = Scenarios()
    for name, each in scenario.items():
        with naming_scenario(name):
            found[name] = _run(each, observed, variables, outcomes)
    return found


@contextmanager
def naming_scenario(name: Hashable) -> Iterator[None]:
    """So that an error says which of several it is about."""
    try:
        yield
    except InputError as error:
        if name is None:
            raise
        raise type(error)(f"In scenario {name!r}: {error}") from None


def _run(
    scenario: Scenario, observed: pd.DataFrame, variables: Sequence[str], outcomes: Sequence[str]
) -> Changed:
    if not callable(scenario):
        raise InputError(
            "scenario must be a function from the frame to a changed frame, such as "
            "lambda d: d.assign(bmi=d.bmi.clip(upper=25))."
        )
    returned = scenario(observed.copy())
    if not isinstance(returned, pd.DataFrame) or not returned.index.equals(observed.index):
        raise InputError(
            "scenario must return a DataFrame with the same rows, in the same order and with the "
            "same index, such as lambda d: d.assign(smoke=0)."
        )
    for name in outcomes:
        if name in returned and not like(observed[name], returned[name]).equals(observed[name]):
            raise InputError(
                f"The scenario changes the outcome {name!r}, or reorders the rows. It must keep "
                "the same rows in the same order, and change only what the outcome depends on."
            )
    for name in variables:
        if name not in returned:
            raise InputError(f"The scenario's frame lacks {name!r}, which the formula uses.")
    candidates = {name: like(observed[name], returned[name]) for name in variables}
    changed = {
        name: values.reset_index(drop=True)
        for name, values in candidates.items()
        if not values.equals(observed[name])
    }
    if not changed:
        raise InputError(
            "The scenario changes none of the columns that the formula uses "
            f"({', '.join(variables)}), so there is nothing to compare."
        )
    notes = []
    ignored = [
        str(name)
        for name in returned.columns.unique()
        if name not in variables
        and not (name in observed and returned[name].equals(observed[name]))
    ]
    if ignored:
        notes.append(
            f"The scenario also sets {', '.join(ignored)}, with no effect, as only changes to "
            "the formula's right-hand side reach the model."
        )
    return Changed(changed, notes)


def like(column: pd.Series, values: pd.Series) -> pd.Series:
    """New values in a column's own dtype where they fit it, so the formula treats them alike."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        plain = values.astype(object)
        return plain.astype(column.dtype) if plain.isin(column.cat.categories).all() else plain
    with suppress(TypeError, ValueError, OverflowError), np.errstate(all="ignore"):
        cast = values.astype(column.dtype)
        if column.dtype.kind == "f" or (cast == values).all():
            return cast
    return values
