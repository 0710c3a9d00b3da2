"""What is compared with the study as observed: reference values, or the user's scenario."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError, warn
from epiar._designs.models.exposures import Exposure, strays
from epiar._designs.models.study import Shift, Study
from epiar._formulas.changes import Change, change_of
from epiar._formulas.design import Formula
from epiar._formulas.scenarios import Changed, like
from epiar._formulas.usage import use_of
from epiar._records.values.spelling import level


@dataclass(frozen=True, eq=False)
class Contrast:
    #: To the reference values, or to the scenario.
    removal: Shift
    #: The rows that are exposed, or that a scenario moves.
    exposed: Array
    #: The same for each exposure.
    by_exposure: tuple[Array, ...]
    #: To everyone being exposed, for one exposure with two values in a cohort.
    addition: Shift | None = None
    #: The pattern by which every exposed row changes, where there is a single odds ratio.
    common_change: Array | None = None
    #: The columns that a scenario changes; None if there is no scenario.
    changed: tuple[str, ...] | None = None
    #: Whether it changes one column that has two values.
    two_valued: bool = False
    #: Whether the reference is above some people's values, so that it is no mere removal.
    raises: bool = False
    notes: list[str] = field(default_factory=list)
    #: If a scenario moves some of the people with one of two values: all who have that value.
    alike: Array | None = None

    @property
    def is_scenario(self) -> bool:
        return self.changed is not None

    @property
    def shifts(self) -> list[Shift]:
        return [shift for shift in (self.removal, self.addition) if shift]

    @property
    def separated(self) -> bool:
        """Whether it rests on coefficients that have no finite estimate."""
        return any(shift.ends is not None for shift in self.shifts)

    def restated(self, restate: Callable[[Change], Shift]) -> Contrast:
        """In the terms of another fit of the same formula."""
        addition = self.addition and restate(self.addition.change)
        return replace(self, removal=restate(self.removal.change), addition=addition)

    def log_odds_ratio(self) -> Array:
        """As a combination of the coefficients."""
        assert self.common_change is not None
        return -self.common_change @ self.removal.axes


def change_to(
    formula: Formula, values: Mapping[str, Any], terms: list[Any] | None = None
) -> Change:
    """The change that gives everyone the same value of each of some columns."""
    frame = formula.whole_frame
    first = np.zeros(len(frame), dtype=np.intp)
    changed = {
        name: pd.Series(
            like(frame[name], pd.Series([value])).array.take(first), frame.index, copy=False
        )
        for name, value in values.items()
    }
    return change_of(formula, changed, terms)


def to_reference(study: Study, formula: Formula, exposures: list[Exposure]) -> Contrast:
    change = change_to(formula, {each.name: each.reference for each in exposures})
    removal, moved = study.adopt(change), study.per_row(change.moved())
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

    addition = common_change = None
    first = exposures[0]
    if two_valued := len(exposures) == 1 and first.only_other is not None:
        if study.retrospective:
            common_change = pattern_of_all(removal, exposed)
        else:
            try:
                addition = study.adopt(change_to(formula, {first.name: first.only_other}))
            except NotEstimableError:
                notes.append(
                    "The standardised ratio and difference are left out: the model cannot say "
                    "what would happen if everyone were exposed, as in a category where nobody is."
                )
    raises = any(raised for raised, _ in ways)
    by_exposure: tuple[Array, ...] = (exposed,)
    if len(exposures) > 1:
        by_exposure = tuple(study.per_row(each.differs) & exposed for each in exposures)
    return Contrast(
        removal, exposed, by_exposure, addition, common_change, None, two_valued, raises, notes
    )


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
        moved = study.per_row(change_of(formula, {name: changed}).moved())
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


def pattern_of_all(removal: Shift, exposed: Array) -> Array | None:
    """The pattern by which the exposed rows change, if it is the same for all."""
    patterns = removal.patterns[np.bincount(removal.index, exposed, len(removal.patterns)) > 0]
    alike = np.abs(patterns - patterns[0]).max() <= 1e-10 * np.abs(patterns).max()
    return patterns[0] if alike else None


def to_scenario(study: Study, formula: Formula, changed: Changed) -> Contrast:
    removal, notes = study.adopt(change_of(formula, changed.columns)), list(changed.notes)
    values = {name: pd.Series(formula.column(name).unique()) for name in changed.columns}
    notes += [note for name, each in values.items() for note in strays(name, each)]
    two_valued = [len(each) for each in values.values()] == [2]
    moved = study.per_row(removal.change.moved())
    column, alike = study.per_row(formula.column(next(iter(values))).to_numpy()), None
    if two_valued and moved.any() and (column[moved] == column[moved][0]).all():
        alike = column == column[moved][0]
    return Contrast(
        removal,
        moved,
        (moved,),
        changed=tuple(values),
        two_valued=two_valued,
        notes=notes,
        alike=alike,
    )
