"""What is compared with the study as observed: reference values, or the user's scenario."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.phrases import Note, Phrase
from epiar._core.ranges import Range
from epiar._designs.models.estimator import SAMPLED_BY_OUTCOME, DesignChange, Estimator
from epiar._designs.models.exposures import Exposure, strays
from epiar._formulas.changes import Change, change_of, mentioned_by_term, together
from epiar._formulas.design import Formula
from epiar._formulas.parsing import mentions
from epiar._formulas.scenarios import Changed, like
from epiar._formulas.usage import use_of
from epiar._records.engines.arrays import without_sas_zeros
from epiar._records.values.spelling import level

# Any shift of a measurement takes a few rows past its extremes.
_FEW_BEYOND = 0.02
NO_ADDITION = (
    "The standardised ratio and difference are left out: the model cannot say what would happen if "
    "everyone were exposed, as in a category where nobody is."
)


@dataclass(frozen=True, eq=False)
class Intervention:
    #: To the reference values, or to the scenario.
    removal: DesignChange
    #: The rows that are exposed, or that a scenario moves.
    exposed: Array
    #: The same for each exposure.
    by_exposure: tuple[Array, ...]
    #: To everyone being exposed, for one exposure with two values in a cohort.
    addition: DesignChange | None = None
    #: The pattern by which every exposed row changes, where there is a single odds ratio.
    common_change: Array | None = None
    #: The columns that a scenario changes; None if there is no scenario.
    changed: tuple[str, ...] | None = None
    #: Whether it changes one column that has two values.
    two_valued: bool = False
    #: Whether the reference is above some people's values, so that it is no mere removal.
    raises: bool = False
    notes: list[str] = field(default_factory=list)
    #: Those of the notes that are worth a warning.
    cautions: list[str] = field(default_factory=list)
    #: The exposed rows and those at the reference, where they are not everybody.
    compared: Array | None = None
    #: If a scenario moves some of the people with one of two values: all who have that value.
    alike: Array | None = None

    @property
    def is_scenario(self) -> bool:
        return self.changed is not None

    @property
    def changes(self) -> list[DesignChange]:
        return [change for change in (self.removal, self.addition) if change]

    @cached_property
    def separated(self) -> bool:
        """Whether it rests on coefficients that have no finite estimate."""
        return any(change.limits is not None for change in self.changes)

    def focus(self, among: Array | None) -> Array | None:
        """The rows whose comparison the estimates rest on."""
        if among is None or self.compared is None:
            return self.compared if among is None else among
        return among & self.compared

    def restated(self, restate: Callable[[Change], DesignChange]) -> Intervention:
        """In the terms of another fit of the same formula."""
        addition = self.addition and restate(self.addition.of_formula)
        return replace(self, removal=restate(self.removal.of_formula), addition=addition)

    def log_odds_ratio(self) -> Array:
        """As a combination of the coefficients."""
        assert self.common_change is not None
        return -self.common_change @ self.removal.axes


def change_to(
    formula: Formula, values: Mapping[str, Any], terms: list[Any] | None = None
) -> Change:
    """The change that gives everyone the same value of each of some columns, or one in a range."""
    rules = {name: SetTo(value) for name, value in values.items()}
    return change_of(formula, rules, terms)


def removal_of(formula: Formula, references: Mapping[str, Any]) -> Change:
    """The same for references, from pieces that a table and a partition will need again."""
    terms = terms_by_exposures(formula, references)
    return together([piece_of(formula, references, read, own) for read, own in terms.items()])


def terms_by_exposures(formula: Formula, names: Collection[str]) -> dict[frozenset[str], list[Any]]:
    """The terms that read any of these exposures, by those that they read; none, for an exposure
    that is only in a mediator's formula.
    """
    found: dict[frozenset[str], list[Any]] = {}
    for term, read in mentioned_by_term(formula, names).items():
        found.setdefault(read, []).append(term)
    unread = (name for name in names if not any(name in read for read in found))
    return found | {frozenset([name]): [] for name in unread}


def piece_of(
    formula: Formula, references: Mapping[str, Any], removed: frozenset[str], terms: list[Any]
) -> Change:
    """The change in some terms when some of the exposures are set to their references."""
    values = {name: value for name, value in references.items() if name in removed}
    key = tuple(values.items()), tuple(map(list(formula.terms).index, terms))
    return formula.removals.get(key, lambda: change_to(formula, values, terms))


@dataclass(frozen=True, eq=False)
class SetTo:
    """The rule that gives everyone one value, or the nearest in a range."""

    value: Any

    @property
    def is_one_value(self) -> bool:
        return not isinstance(self.value, Range)

    def __call__(self, column: pd.Series) -> pd.Series:
        if isinstance(value := self.value, Range):
            numbers = column.astype(float)
            inside = without_sas_zeros(numbers).between(value.low, value.high)
            return like(column, numbers.where(inside, numbers.clip(value.low, value.high)))
        same = like(column, pd.Series([value])).array.take(np.zeros(len(column), dtype=np.intp))
        return pd.Series(same, column.index, copy=False)


def to_reference(estimator: Estimator, formula: Formula, exposures: list[Exposure]) -> Intervention:
    change = removal_of(formula, {each.name: each.reference for each in exposures})
    removal = estimator.estimable(change)
    moved = estimator.per_row(removal.of_formula.moved())
    if not moved.any():
        raise NotEstimableError(
            "Setting the exposure to its reference changes no term of the formula for anyone, so "
            "nobody is exposed. Check reference= against the values in the data and the formula."
        )
    exposed = np.any([estimator.per_row(each.differs) for each in exposures], axis=0)
    if estimator.trusts_formula and any(each.only_other is None for each in exposures):
        exposed &= moved  # I(bmi > 30) leaves most values of bmi as good as the reference
    notes = [note for each in exposures for note in each.notes]
    if (moved & ~exposed).any():
        exposed |= moved
        notes.append(
            "A term looks at other rows, so a row counts as exposed if any of its terms changes "
            "when everyone is at the reference throughout."
        )
    notes += [_as_trend(each) for each in exposures if is_trend(formula, each)]
    cautions = []
    ways = [
        _ways_moved(estimator, formula, each, moved if len(exposures) == 1 else None)
        for each in exposures
    ]
    for each, (raised, lowered) in zip(exposures, ways, strict=True):
        if raised and lowered:
            cautions.append(_both_ways(each, raised, lowered))

    addition = common_change = None
    first = exposures[0]
    if two_valued := len(exposures) == 1 and first.only_other is not None:
        of_odds = estimator.design in SAMPLED_BY_OUTCOME or estimator.over_cases
        if of_odds and estimator.ratios_are_coefficients:
            common_change = pattern_of_all(removal, exposed)
        if estimator.has_risks:
            try:
                addition = estimator.estimable(change_to(formula, {first.name: first.only_other}))
            except NotEstimableError:
                notes.append(NO_ADDITION)
    raises = any(raised for raised, _ in ways)
    by_exposure: tuple[Array, ...] = (exposed,)
    if len(exposures) > 1:
        by_exposure = tuple(estimator.per_row(each.differs) & exposed for each in exposures)
    return Intervention(
        removal,
        exposed,
        by_exposure,
        addition,
        common_change,
        None,
        two_valued,
        raises,
        notes + cautions,
        cautions=cautions,
    )


def is_trend(formula: Formula, exposure: Exposure) -> bool:
    """Whether a few whole-number levels are fitted by one slope."""
    name, levels = exposure.name, exposure.levels
    if len(levels) < 2 or formula.whole_frame[name].dtype.kind not in "iuf":
        return False
    reading = [code for code in formula.codes if mentions(code, name)]
    return reading in ([name], [f"Q({name!r})"]) and exposure.in_steps


def _as_trend(exposure: Exposure) -> str:
    return Note(
        f"The levels of {exposure.name} are fitted as a trend, with the same ratio for each step.",
        f"To give each level a ratio of its own, write C({exposure.name}).",
    )


def _ways_moved(
    estimator: Estimator, formula: Formula, exposure: Exposure, moved: Array | None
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
        moved = estimator.per_row(change_of(formula, {name: changed}).moved())
    people = estimator.people(moved & estimator.per_row(exposure.differs))
    return float(people @ estimator.per_row(below)), float(people @ ~estimator.per_row(below))


def _both_ways(exposure: Exposure, raised: float, lowered: float) -> str:
    name, value = exposure.name, str(level(exposure.reference))
    return Note(
        Phrase(
            "The reference sets everyone's {} to {}, which raises it for {:,.0f} "
            "people and lowers it for {:,.0f}, so the result is their net effect.",
            name,
            value,
            raised,
            lowered,
        ),
        f"To move only those above it, give epiar.at_most({value}) as the reference.",
    )


def log_odds_between(start: DesignChange, end: DesignChange, among: Array | None) -> Array | None:
    """The log odds ratio of two changes as a combination of the coefficients, if all share it."""
    rows = slice(None) if among is None else among
    kinds = np.unique(start.index[rows].astype(np.int64) * len(end.patterns) + end.index[rows])
    first, second = np.divmod(kinds, len(end.patterns))
    gaps = end.patterns[second] - start.patterns[first]
    size = max(np.abs(each.patterns).max() for each in (start, end))
    return gaps[0] @ end.axes if np.abs(gaps - gaps[0]).max() <= 1e-9 * size else None


def pattern_of_all(removal: DesignChange, exposed: Array) -> Array | None:
    """The pattern by which the exposed rows change, if it is the same for all."""
    patterns = removal.patterns[np.bincount(removal.index, exposed, len(removal.patterns)) > 0]
    alike = np.abs(patterns - patterns[0]).max(initial=0) <= 1e-10 * np.abs(patterns).max(initial=0)
    return patterns[0] if alike else None


def _beyond(observed: pd.Series, name: str, new: pd.Series) -> list[str]:
    if observed.dtype.kind not in "iuf" or new.dtype.kind not in "iuf":
        return []
    low, high = observed.min(), observed.max()
    share = ((new < low) | (new > high)).mean()
    note = Phrase(
        "The scenario puts {} outside its observed values ({:.4g} to {:.4g}) "
        "in {:.0%} of the rows, so the result is partly an extrapolation of "
        "the model.",
        name,
        low,
        high,
        share,
    )
    return [note] if share >= _FEW_BEYOND else []


def to_scenario(estimator: Estimator, formula: Formula, changed: Changed) -> Intervention:
    removal, notes = estimator.estimable(change_of(formula, changed.columns)), list(changed.notes)
    values = {name: pd.Series(formula.column(name).unique()) for name in changed.columns}
    notes += [note for name, each in values.items() for note in strays(name, each)]
    notes += [
        note for name, new in changed.columns.items() for note in _beyond(values[name], name, new)
    ]
    two_valued = [len(each) for each in values.values()] == [2]
    moved = estimator.per_row(removal.of_formula.moved())
    column, alike = estimator.per_row(formula.column(next(iter(values))).to_numpy()), None
    if two_valued and moved.any() and (column[moved] == column[moved][0]).all():
        alike = column == column[moved][0]
    return Intervention(
        removal,
        moved,
        (moved,),
        changed=tuple(values),
        two_valued=two_valued,
        notes=notes,
        alike=alike,
    )
