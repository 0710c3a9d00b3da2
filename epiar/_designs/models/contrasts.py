"""What is compared with the study as observed: reference values, or the user's scenario."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError, warn
from epiar._designs.models.exposures import Exposure, like
from epiar._designs.models.study import Study
from epiar._formulas.expressions import use_of
from epiar._formulas.formula import Formula
from epiar._formulas.shifts import Shift, shift_of
from epiar._records.values.spelling import level

Scenario = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Contrast:
    #: To the reference values, or to the scenario.
    removal: Shift
    #: The rows that are exposed; None for a scenario.
    exposed: Array | None = None
    #: To everyone being exposed, for one exposure with two values in a cohort.
    addition: Shift | None = None
    #: The log odds ratio as a combination of the coefficients, where there is a single one.
    odds_ratio_terms: Array | None = None
    #: The columns that a scenario changes.
    changed: tuple[str, ...] = ()
    #: Whether the reference is above some people's values, so that it is no mere removal.
    raises: bool = False
    notes: list[str] = field(default_factory=list)


def shift_to(study: Study, formula: Formula, values: Mapping[str, Any]) -> Shift:
    """The shift that gives everyone the same value of each of some columns."""
    columns = {name: formula.whole_frame[name] for name in values}
    changed = {
        name: like(column, pd.Series(values[name], index=column.index))
        for name, column in columns.items()
    }
    return study.adopt(shift_of(formula, changed))


def to_reference(study: Study, formula: Formula, exposures: list[Exposure]) -> Contrast:
    removal = shift_to(study, formula, {each.name: each.reference for each in exposures})
    moved = removal.moved()
    if not moved.any():
        raise NotEstimableError(
            "Setting the exposure to its reference changes no term of the formula for anyone, so "
            "nobody is exposed. Check reference= against the values in the data and the formula."
        )
    exposed = np.any([study.per_row(each.differs) for each in exposures], axis=0)
    if any(each.only_other is None for each in exposures):
        exposed &= moved  # I(bmi > 30) leaves most values of bmi as good as the reference
    notes = [note for each in exposures for note in each.notes]
    if (moved & ~exposed).any():
        exposed |= moved
        notes.append(
            "A term looks at other rows, so a row counts as exposed if any of its terms changes "
            "when everyone is at the reference throughout."
        )
    ways = [
        _ways_moved(study, formula, each, moved if len(exposures) == 1 else None)
        for each in exposures
    ]
    for each, (raised, lowered) in zip(exposures, ways, strict=True):
        if raised and lowered:
            notes.append(_both_ways(each, raised, lowered))
            warn(notes[-1])

    addition = odds_ratio_terms = None
    first = exposures[0]
    if len(exposures) == 1 and first.only_other is not None:
        if study.retrospective:
            odds_ratio_terms = _common_change(removal, exposed)
        else:
            try:
                addition = shift_to(study, formula, {first.name: first.only_other})
            except NotEstimableError:
                notes.append(
                    "The standardised ratio and difference are left out: the model cannot say "
                    "what would happen if everyone were exposed, as in a category where nobody is."
                )
    raises = any(raised for raised, _ in ways)
    return Contrast(removal, exposed, addition, odds_ratio_terms, raises=raises, notes=notes)


def _ways_moved(
    study: Study, formula: Formula, exposure: Exposure, moved: Array | None
) -> tuple[float, float]:
    """How many people a measurement's reference raises and lowers, in the model's terms."""
    name, below = exposure.name, exposure.below
    if below is None or not below.any():
        return 0, 0
    use, numeric = use_of(name, formula.codes), formula.column(name).dtype.kind in "iuf"
    if use.as_categories or (use.plain and not numeric):
        return 0, 0
    if moved is None:
        changed = like(formula.column(name), pd.Series(exposure.reference, range(len(below))))
        moved = study.per_row(shift_of(formula, {name: changed}).moved())
    people = study.people(moved & study.per_row(exposure.differs))
    return float(people @ study.per_row(below)), float(people @ ~study.per_row(below))


def _both_ways(exposure: Exposure, raised: float, lowered: float) -> str:
    name, value = exposure.name, level(exposure.reference)
    capped = f"d[{name!r}].clip(upper={value})"
    capped = f"{name}={capped}" if name.isidentifier() else f"**{{{name!r}: {capped}}}"
    return (
        f"The reference sets everyone's {name} to {value}, which raises it for {raised:,.0f} "
        f"people and lowers it for {lowered:,.0f}, so the result is their net effect. To move only "
        f"those above it, give scenario=lambda d: d.assign({capped})."
    )


def _common_change(removal: Shift, exposed: Array) -> Array | None:
    patterns = removal.patterns[np.bincount(removal.index, exposed, len(removal.patterns)) > 0]
    alike = np.abs(patterns - patterns[0]).max() <= 1e-10 * np.abs(patterns).max()
    return -patterns[0] if alike else None


def to_scenario(study: Study, formula: Formula, scenario: Scenario) -> Contrast:
    if not callable(scenario):
        raise InputError(
            "scenario must be a function from the frame to a changed frame, such as "
            "lambda d: d.assign(bmi=d.bmi.clip(upper=25))."
        )
    if formula.has_history:
        observed = formula.whole_frame
    else:
        observed = formula.frame()
        if formula.labels.is_unique:  # so that the user's own Series align
            observed = observed.set_axis(formula.labels)
    returned = scenario(observed.copy())
    if not isinstance(returned, pd.DataFrame) or not returned.index.equals(observed.index):
        raise InputError(
            "scenario must return a DataFrame with the same rows, in the same order and with the "
            "same index, such as lambda d: d.assign(smoke=0)."
        )
    for name in formula.outcome_variables():
        if name in returned and not like(observed[name], returned[name]).equals(observed[name]):
            raise InputError(
                f"The scenario changes the outcome {name!r}, or reorders the rows. It must keep "
                "the same rows in the same order, and change only what the outcome depends on."
            )
    variables = formula.variables()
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
            f"The scenario also sets {', '.join(ignored)}. That has no effect, as only changes to "
            "the formula's right-hand side reach the model."
        )
    return Contrast(study.adopt(shift_of(formula, changed)), changed=tuple(changed), notes=notes)
