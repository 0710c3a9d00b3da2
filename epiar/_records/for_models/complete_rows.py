"""The rows of a user's frame that a model can use, and the account of those that it cannot."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from epiar._core.arrays import ones_unless, varies_within
from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.phrases import Aside
from epiar._core.progress import progress
from epiar._records.counts import Reading
from epiar._records.for_models.clusters import doubt_spellings, doubt_stages
from epiar._records.for_models.records import Records
from epiar._records.for_models.typed_columns import (
    Column,
    Use,
    is_narrow,
    read_amount,
    read_exposure_column,
    read_outcome,
    read_term,
    unread_codes,
)
from epiar._records.for_models.values_by_row import is_missing, read_ids, read_subgroups
from epiar._records.frames.cells import Grouping, members_of
from epiar._records.frames.dropped import (
    Gap,
    Ledger,
    counted,
    left_out,
    missing_in,
    nothing_left,
    refuse_incomplete,
)
from epiar._records.placement import FEWEST_SETS_DRAWN, Placement, first_rows
from epiar._records.survey.design import SurveyDesign
from epiar._records.values.blanks import doubt_blanks
from epiar._records.values.labels import check_subgroup_count

# So many subgroups of so few people each come from a measurement, and could not be fitted.
_MANY_FITS, _FEWEST_ROWS_PER_FIT = 500, 50
_EXTRAS = {
    "weights": "weight",
    "person_time": "person-time",
    "groups": "set id",
    "cluster": "cluster id",
    "id": "id",
    "strata": "stratum",
    "time": "time",
    "entry": "entry time",
}


class Needs(Protocol):
    """What a formula asks of the rows."""

    @property
    def remembered(self) -> set[str]:
        """The columns of terms that look at other rows."""

    @property
    def reads_index(self) -> bool: ...

    def use_of(self, name: str) -> Use: ...

    def narrow_columns(self, frame: pd.DataFrame) -> tuple[set[str], set[str]]:
        """The narrow numeric columns that overflow in some term, and those that only round."""

    def gaps(self, frame: pd.DataFrame) -> dict[str, Array]:
        """By term, the rows where one that looks at other rows has no value."""


@dataclass(frozen=True)
class Roles:
    """The part that each column plays."""

    outcome: str
    references: Mapping[str, Any]
    covariates: list[str]
    #: Columns by keyword: freq, weights and person_time.
    amounts: Mapping[str, Hashable]
    #: Columns by keyword: groups, cluster and id.
    ids: Mapping[str, list[Hashable]]
    by: list[Hashable]
    #: Further columns to carry along untouched.
    carried: list[Hashable]
    counts_events: bool
    formula: Needs
    #: What the analysis has read for itself: the outcome, and further columns by role.
    read_outcome: tuple[Column, Reading] | None = None
    read_extras: Mapping[str, Column] = field(default_factory=dict)
    survey: SurveyDesign | None = None


def read_records(
    frame: pd.DataFrame,
    copies: Array | None,
    roles: Roles,
    codes: Mapping[str, Any],
    na_values: Any,
    missing: str,
) -> Iterator[tuple[Hashable, Records]]:
    """The records of each `by` subgroup; of everyone, under the label None, without any.

    `codes` holds ``event`` and ``non_event``.
    """
    # Codes for missing reach other columns than outcome and exposure only through a dict.
    by_name = na_values if isinstance(na_values, Mapping) else None
    subgroups = _read_by(frame, copies, roles, by_name)
    columns, reading = _read_terms(frame, copies, roles, codes, na_values, by_name)
    extras = _read_extras(frame, roles, by_name)
    of_extras = (note for column in extras.values() for note in column.notes)
    reading = replace(reading, notes=(*reading.notes, *subgroups.notes, *of_extras))
    if roles.by:
        _check_sets_are_not_split(roles, extras.get("groups"), subgroups.of_cell)
    if roles.formula.remembered and "freq" in extras:
        raise InputError("A term that looks at other rows needs one row each, and so no freq=.")
    read = _Read(frame, columns, roles, by_name)
    # A person's history goes on across subgroups, so such a term sees the whole frame.
    gaps = roles.formula.gaps(read.frame(slice(None))) if roles.formula.remembered else {}
    ledger, people = _drop_incomplete(subgroups, copies, columns, extras, gaps, roles.outcome)
    usable, outcome = ledger.kept & (people > 0), columns[roles.outcome].values
    refuse_incomplete(ledger.report(), missing)
    doubts = (
        *_doubt_blanks(frame[roles.outcome], columns[roles.outcome], extras, people, codes),
        *_doubt_ids(frame, roles, extras, people, usable, outcome),
        *(roles.survey.notes if roles.survey else ()),
    )
    reading = replace(reading, notes=(*reading.notes, *doubts))

    place = _placer(extras, people, copies is not None or "freq" in extras)

    def records_of(subgroup: int, rows: Any) -> Records:
        dropped, kept = list(ledger.report(subgroup)), dict(extras)
        repeats = None if copies is None else copies[rows]
        if "groups" in extras:  # where each person needs a row
            rows, repeats = np.repeat(rows, people[rows].astype(int)), None
            kept.pop("freq", None)
            rows, lost = _in_complete_sets(rows, extras["groups"].values, outcome, missing)
            dropped += lost
        own = replace(reading, dropped=tuple(dropped))
        own = ledger.with_size(own, subgroup, len(rows) if "groups" in extras else None)
        if not len(outcome[rows]):
            return Records(frame.iloc[:0], {}, own, nothing_left(dropped))
        arrays = {role: column.take(rows) for role, column in kept.items()}
        survey = roles.survey and roles.survey.of_rows(rows)
        if survey:
            arrays["weights"] = survey.weights
        placement = place(rows, arrays)
        if roles.formula.remembered and len(outcome[rows]) < len(frame):
            everyone, fitted = read.with_history(rows)
            return Records(everyone, arrays, own, fitted=fitted, survey=survey, placement=placement)
        return Records(
            read.frame(rows),
            arrays,
            own,
            copies=repeats,
            codes=read.codes(rows),
            survey=survey,
            placement=placement,
        )

    if not roles.by:
        as_they_are = usable.all() and "groups" not in extras
        yield None, records_of(0, slice(None) if as_they_are else np.flatnonzero(usable))
        return
    labels = subgroups.labels
    members = enumerate(members_of(np.where(usable, subgroups.of_cell, -1), len(labels)))
    for subgroup, rows in progress(members, "Subgroups", len(labels)):
        yield labels[subgroup], records_of(subgroup, rows)


def _placer(
    extras: Mapping[str, Column], people: Array, counted: bool
) -> Callable[[Array | slice, Mapping[str, Array]], Placement]:
    """What gives the placement of some rows, from them and from their own extras."""
    sets = extras.get("groups")
    if sets is not None:  # whose rows are repeated for each of their people
        first = first_rows(sets.values + 1, sets.values.max() + 2)[1:]
        before = (np.cumsum(people) - people).astype(np.intp)

    def place(rows: Any, own: Mapping[str, Array]) -> Placement:
        counts = people[rows] if counted and sets is None else None
        if (units := own.get("cluster", own.get("id"))) is not None:
            return Placement(units, counts, together=True)
        if sets is None:
            return Placement(None if isinstance(rows, slice) else rows, counts)
        if len(first) >= FEWEST_SETS_DRAWN or "weights" in own:
            return Placement(first[own["groups"]])
        return Placement(before[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows))

    return place


class _Read:
    """The columns once read, from which any rows can be taken as a frame."""

    def __init__(
        self, frame: pd.DataFrame, columns: dict[str, Column], roles: Roles, na_values: Any
    ):
        self._index, self._columns, self._roles = frame.index, columns, roles
        self._carried = {name: frame[name] for name in roles.carried if name not in columns}
        for name in set(self._carried) & set(na_values or ()):
            self._carried[name] = frame[name].mask(is_missing(frame[name], na_values))

    def frame(self, rows: Array | slice) -> pd.DataFrame:
        formula = self._roles.formula
        values: dict[Hashable, Any] = dict.fromkeys(self._roles.carried)
        values |= {name: each.array[rows].copy() for name, each in self._carried.items()}
        for name, column in self._columns.items():
            take = column.take_with_gaps if name in formula.remembered else column.take
            values[name] = take(rows)
        values[self._roles.outcome] = values[self._roles.outcome].astype(float)
        # A scenario may use the user's own Series, which align by the index.
        index = self._index[rows]
        return pd.DataFrame(
            values, index if index.is_unique or formula.reads_index else None, copy=False
        )

    def codes(self, rows: Array | slice) -> dict[Hashable, Array]:
        columns = self._columns.items()
        return {name: each.values[rows] for name, each in columns if each.labels is not None}

    def with_history(self, rows: Array) -> tuple[pd.DataFrame, Array]:
        """Every row, with an outcome only in those to fit; and which those are."""
        every_row, outcome = np.arange(len(self._index)), self._roles.outcome
        everyone, fitted = self.frame(slice(None)), np.isin(every_row, rows)
        for name, column in self._columns.items():
            if name not in self._roles.formula.remembered:  # a spline takes no gaps, fitted or not
                everyone[name] = column.take(np.where(column.missing, rows[0], every_row))
        everyone[outcome] = np.where(fitted, self._columns[outcome].values, np.nan)
        return everyone, fitted


def _read_by(frame: pd.DataFrame, copies: Array | None, roles: Roles, na_values: Any) -> Grouping:
    subgroups = read_subgroups(frame, roles.by, "by", na_values, copies)
    if not subgroups.labels:
        raise InputError(f"Every value of {_either(roles.by)} is missing.")
    if len(subgroups.labels) > _MANY_FITS and not {"freq", "person_time"} & set(roles.amounts):
        rows = int(ones_unless(copies, len(frame)).sum())
        most = max(_MANY_FITS, rows // _FEWEST_ROWS_PER_FIT)
        check_subgroup_count(roles.by, len(subgroups.labels), "by", most)
    return subgroups


def _read_terms(
    frame: pd.DataFrame,
    copies: Array | None,
    roles: Roles,
    codes: Mapping[str, Any],
    na_values: Any,
    by_name: Any,
) -> tuple[dict[str, Column], Reading]:
    use_of, name = roles.formula.use_of, roles.outcome
    outcome, reading = roles.read_outcome or read_outcome(
        frame[name], roles.counts_events, codes, na_values, copies
    )
    terms = {
        name: read_exposure_column(frame[name], reference, na_values, use_of(name), copies)
        for name, reference in roles.references.items()
    }
    terms |= {n: read_term(frame[n], by_name, use_of(n), copies) for n in roles.covariates}
    columns = {roles.outcome: outcome, **_widened(terms, roles.formula)}
    notes = [note for column in columns.values() for note in column.notes]
    notes += [note for name in roles.covariates for note in unread_codes(frame[name], na_values)]
    return columns, replace(reading, notes=tuple(notes))


def _widened(columns: dict[str, Column], formula: Needs) -> dict[str, Column]:
    """Narrow integers could overflow in the formula or in a scenario.

    They stay narrow only where that merely rounds a term, as statsmodels' own fit has it.
    """
    narrow = [n for n, each in columns.items() if each.labels is None and is_narrow(each.values)]
    if not narrow:
        return columns
    frame = pd.DataFrame({n: each.take(slice(None)) for n, each in columns.items()}, copy=False)
    overflowing, rounding = formula.narrow_columns(frame)
    widened = dict(columns)
    for name in narrow:
        column, dtype = columns[name], frame[name].dtype
        if name in overflowing or (dtype.kind != "f" and name not in rounding):
            note = Aside(
                f"{name} was widened from {dtype}, in which the formula's arithmetic overflows."
            )
            widened[name] = replace(
                column,
                values=column.values.astype(float if dtype.kind == "f" else np.int64),
                notes=column.notes + (((note,)) if name in overflowing else ()),
            )
    return widened


def _read_extras(frame: pd.DataFrame, roles: Roles, na_values: Any) -> dict[str, Column]:
    extras = {
        role: read_amount(frame[name], role, na_values, whole=role == "freq")
        for role, name in roles.amounts.items()
    }
    for role, names in roles.ids.items():
        ids = read_ids(frame, names, na_values)
        extras[role] = Column(ids, ids < 0)
    return extras | dict(roles.read_extras)


def _drop_incomplete(
    subgroups: Grouping,
    copies: Array | None,
    columns: dict[str, Column],
    extras: dict[str, Column],
    gaps: dict[str, Array],
    outcome: str,
) -> tuple[Ledger, Array]:
    """The account of the rows left out, and how many people each row holds."""
    people, unit = ones_unless(copies, len(subgroups.of_cell)), "rows"
    ledger = Ledger(subgroups, people)
    if (freq := extras.get("freq")) is not None:
        ledger.drop(freq.missing, Gap("with a missing count"))
        people, unit = people * np.nan_to_num(freq.values), "people"
        ledger.weigh(people)
    faults: dict[str, Array] = {
        missing_in(name): column.missing for name, column in columns.items()
    }
    faults |= {
        Gap(f"with a missing {_EXTRAS[n]}"): extras[n].missing for n in extras if n in _EXTRAS
    }
    faults |= {f"with no value of {code}": gap for code, gap in gaps.items()}
    if "weights" in extras:
        faults["with a weight of 0"] = extras["weights"].values == 0
    if "person_time" in extras:
        faults["with no person-time"] = timeless = extras["person_time"].values == 0
        if (timeless & (columns[outcome].values > 0) & ledger.kept & (people > 0)).any():
            raise InputError("Some rows have events but no person-time. Correct or remove them.")
    for reason, faulty in faults.items():
        ledger.drop(faulty, reason, unit, people)
    return ledger, people


def _doubt_blanks(
    raw: pd.Series,
    outcome: Column,
    extras: dict[str, Column],
    people: Array,
    codes: Mapping[str, Any],
) -> tuple[str, ...]:
    time = extras.get("time", extras.get("person_time"))
    if not (outcome.missing.any() or (time is not None and time.missing.any())):
        return ()
    non_case = outcome.values == 0
    if "cause" in extras:
        non_case &= extras["cause"].values == 0
    sums = () if time is None else (people * time.values, people * time.values**2)
    return doubt_blanks(raw.name, people, is_missing(raw), non_case, codes["non_event"], *sums)


def _doubt_ids(
    frame: pd.DataFrame,
    roles: Roles,
    extras: dict[str, Column],
    people: Array,
    usable: Array,
    outcome: Array,
) -> Iterator[str]:
    for role in ("cluster", "id"):
        if role in roles.ids:
            yield from doubt_spellings(frame, roles.ids[role], extras[role].values)
    if len(names := roles.ids.get("cluster", [])) > 1:
        # A row of counts may be a whole village, and several rows one person.
        size = float(people[usable] @ np.maximum(outcome[usable], 1))
        if "id" in extras:
            size = len(np.unique(extras["id"].values[usable]))
        yield from doubt_stages(frame, names, np.where(usable, extras["cluster"].values, -1), size)


def _in_complete_sets(
    rows: Array, sets: Array, outcome: Array, missing: str
) -> tuple[Array, list[tuple[int, str]]]:
    kept = in_complete_set(sets[rows], outcome[rows])
    lost = counted(len(np.unique(sets[rows[~kept]])), "sets")
    dropped = left_out((~kept).sum(), f"in {lost} lacking a case or a control", "people")
    refuse_incomplete(dropped, missing)
    return rows[kept], dropped


def in_complete_set(codes: Array, outcome: Array) -> Array:
    """Whether each row's set has both a case and a control."""
    cases = np.bincount(codes, outcome)
    return ((cases > 0) & (cases < np.bincount(codes)))[codes]


def _either(names: list[Hashable]) -> str:
    return " or ".join(map(str, names))


def _check_sets_are_not_split(roles: Roles, sets: Column | None, subgroup: Array) -> None:
    if sets is None:
        return
    known = ~sets.missing & (subgroup >= 0)
    if varies_within(sets.values[known], subgroup[known]):
        both = list(dict.fromkeys(roles.by + roles.ids["groups"]))
        raise InputError(
            f"{_either(roles.by)} varies within matched sets, so by= would part cases from their "
            "controls. Use subgroups=, which keeps the sets whole. If set ids start again in each "
            f"subgroup, pass groups={both!r}."
        )
