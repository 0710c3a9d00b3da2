"""The rows of a user's frame that a model can use, and the account of those that it cannot."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.progress import progress
from epiar._fits.matched_sets import informative, varies_within
from epiar._formulas.expressions import has_history, use_of
from epiar._formulas.text import names_in
from epiar._formulas.trial import gaps_in_history, is_narrow, narrow_columns
from epiar._records import is_missing, read_binary
from epiar._records.counts import Reading
from epiar._records.frames.cells import members_of
from epiar._records.frames.dropped import counted, left_out
from epiar._records.frames.terms import (
    Column,
    only_by_name,
    read_amount,
    read_exposure_column,
    read_ids,
    read_subgroups,
    read_term,
    unread_codes,
)
from epiar._records.values.events import counts_events
from epiar._records.values.labels import check_subgroup_count
from epiar._records.values.spelling import level

_READS_INDEX = re.compile(r"""\.index\b|\blevel\s*=[^=]|groupby\(\s*\[?\s*['"]""")
# So many subgroups of so few people each come from a measurement, and could not be fitted.
_MANY_FITS, _FEWEST_ROWS_PER_FIT = 500, 50
_AMOUNTS = {"freq": "count", "weights": "weight", "person_time": "person-time"}


@dataclass(frozen=True)
class Roles:
    """The part that each column plays."""

    outcome: str
    references: Mapping[str, Any]
    covariates: list[str]
    #: Columns by keyword: freq, weights and person_time.
    amounts: Mapping[str, Hashable]
    #: Columns by keyword: groups and cluster.
    ids: Mapping[str, list[Hashable]]
    by: list[Hashable]
    #: Further columns to carry along untouched.
    carried: list[Hashable]
    counts_events: bool
    #: The text of the formula's factors, and what its other words mean.
    codes: list[str]
    namespace: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Records:
    """Rows ready for one fit."""

    frame: pd.DataFrame
    #: Arrays by keyword, for the rows to fit: freq, weights, person_time, groups and cluster.
    extras: dict[str, Array]
    reading: Reading
    #: Why these rows cannot be fitted, if there are none.
    fault: str
    #: The rows to fit, if the frame has others, without an outcome, for terms to look back at.
    fitted: Array | None = None


def read_records(
    frame: pd.DataFrame, roles: Roles, codes: Mapping[str, Any], na_values: Any, missing: str
) -> Iterator[tuple[Hashable, Records]]:
    """The records of each `by` subgroup; of everyone, under the label None, without any.

    `codes` holds ``event`` and ``non_event``.
    """
    by_name = only_by_name(na_values)
    subgroup, labels, more = read_subgroups(frame, roles.by, "by", by_name)
    if len(labels) > _MANY_FITS and not {"freq", "person_time"} & set(roles.amounts):
        most = max(_MANY_FITS, len(frame) // _FEWEST_ROWS_PER_FIT)
        check_subgroup_count(roles.by, len(labels), "by", most)
    outcome, reading = _read_outcome(frame[roles.outcome], roles.counts_events, codes, na_values)
    columns = {roles.outcome: outcome}
    for name, reference in roles.references.items():
        use = use_of(name, roles.codes, roles.namespace)
        columns[name] = read_exposure_column(frame[name], reference, na_values, use)
    for name in roles.covariates:
        columns[name] = read_term(frame[name], by_name, use_of(name, roles.codes, roles.namespace))
    extras = {
        role: read_amount(frame[name], role, by_name, whole=role == "freq")
        for role, name in roles.amounts.items()
    }
    for role, names in roles.ids.items():
        ids = read_ids(frame, names, by_name)
        extras[role] = Column(ids, ids < 0)
    _widen_numbers(columns, roles)

    notes = [note for column in columns.values() for note in column.notes]
    notes += [note for name in roles.covariates for note in unread_codes(frame[name], na_values)]
    if roles.by:
        _check_sets_are_not_split(roles, extras.get("groups"), subgroup)
    reading = replace(reading, notes=(*notes, *more))
    homeless = left_out(
        np.sum(subgroup < 0), f"with a missing {_either(roles.by)} (in no subgroup)"
    )
    if not labels:
        raise InputError(f"Every value of {_either(roles.by)} is missing.")

    carried = {name: frame[name] for name in roles.carried}
    carried |= {
        name: column.mask(is_missing(column, by_name))
        for name, column in carried.items()
        if name in (by_name or ())
    }
    remembered = {name for code in roles.codes if has_history(code) for name in names_in(code)}
    if remembered and "freq" in extras:
        raise InputError("A term that looks at other rows needs one row each, and so no freq=.")
    reads_index = any(_READS_INDEX.search(code) for code in roles.codes)

    def assemble(rows: Array) -> pd.DataFrame:
        values: dict[Hashable, Any] = {name: each.array[rows] for name, each in carried.items()}
        for name, column in columns.items():
            values[name] = column.take_with_gaps(rows) if name in remembered else column.take(rows)
        # A scenario may use the user's own Series, which align by the index.
        index = frame.index[rows]
        return pd.DataFrame(values, index=index if index.is_unique or reads_index else None)

    # A person's history goes on across subgroups, so such a term sees the whole frame.
    every_row, gaps = np.arange(len(frame) if remembered else 0), {}
    if remembered:
        found = gaps_in_history(roles.codes, assemble(every_row), roles.namespace)
        gaps = {f"with no value of {code}": gap for code, gap in found.items()}

    studies = zip(labels, members_of(subgroup, len(labels)), strict=True)
    for label, members in progress(studies, "Subgroups", len(labels)) if roles.by else studies:
        rows, dropped = _complete_rows(members, roles, columns, extras, gaps)
        dropped += homeless
        account = "; ".join(f"{count:,} {what}" for count, what in dropped)
        if dropped and missing == "raise":
            raise InputError(
                f"The data are incomplete: {account}. Fill in the gaps, or pass missing='drop' to "
                "leave these out."
            )
        fault = (
            f"Nothing is left to analyse after dropping {account or 'counts of 0'}. Check the "
            "columns that were named, and na_values=."
        ) * (not len(rows))
        arrays = {role: column.values[rows] for role, column in extras.items()}
        if "groups" in arrays:
            arrays.pop("freq", None)
        own = replace(reading, dropped=tuple(dropped))
        if not remembered or fault or len(rows) == len(frame):
            yield label, Records(assemble(rows), arrays, own, fault)
            continue
        everyone, fitted = assemble(every_row), np.isin(every_row, rows)
        for name, column in columns.items():
            if name not in remembered:  # a spline cannot take gaps, even in rows not fitted
                everyone[name] = column.take(np.where(column.missing, rows[0], every_row))
        everyone[roles.outcome] = np.where(fitted, outcome.values, np.nan)
        yield label, Records(everyone, arrays, own, fault, fitted)


def _widen_numbers(columns: dict[str, Column], roles: Roles) -> None:
    """Narrow integers could overflow in the formula or in a scenario.

    They stay narrow only where that merely rounds a term, as statsmodels' own fit has it.
    """
    frame = pd.DataFrame({name: each.values for name, each in columns.items()}, copy=False)
    overflowing, rounding = narrow_columns(roles.codes, frame, roles.namespace)
    for name, column in columns.items():
        whole = frame[name].dtype.kind != "f"
        if name in overflowing or (is_narrow(frame[name]) and whole and name not in rounding):
            note = (
                f"{name} was widened from {frame[name].dtype}, in which the formula's arithmetic "
                "overflows."
            )
            notes = column.notes + (note,) * (name in overflowing)
            columns[name] = replace(
                column, values=column.values.astype(np.int64 if whole else float), notes=notes
            )


def _read_outcome(
    column: pd.Series, may_count: bool, codes: Mapping[str, Any], na_values: Any
) -> tuple[Column, Reading]:
    name, event, non_event = str(column.name), codes["event"], codes["non_event"]
    coded = event is not None or non_event is not None
    if may_count and not coded and _holds_counts(column):
        counts = read_amount(column, "outcome", na_values, whole=True)
        return counts, Reading(name, "1", "0", labelled=True)
    read = read_binary(
        column, role="outcome", named=event, non_event=non_event, na_values=na_values
    )
    reading = Reading(name, read.one, read.zero, labelled=True)
    return Column(read.codes.astype(float), read.codes < 0), reading


def _holds_counts(column: pd.Series) -> bool:
    if column.infer_objects().dtype.kind in "iuf":
        return True
    return counts_events({level(value) for value in column.unique()} - {None})


def _either(names: list[Hashable]) -> str:
    return " or ".join(map(str, names))


def _complete_rows(
    rows: Array,
    roles: Roles,
    columns: dict[str, Column],
    extras: dict[str, Column],
    gaps: dict[str, Array],
) -> tuple[Array, list[tuple[int, str]]]:
    """Each row is dropped for the first reason that applies. A matched row recurs `freq` times."""
    dropped: list[tuple[int, str]] = []
    freq = extras.get("freq")
    if freq is not None:
        dropped += left_out(freq.missing[rows].sum(), "with a missing count")
        rows = rows[freq.values[rows] > 0]

    outcome = columns[roles.outcome].values
    words = {**_AMOUNTS, "groups": "set id", "cluster": "cluster id"}
    faults = {f"with a missing {name}": column.missing for name, column in columns.items()}
    faults |= {f"with a missing {words[role]}": column.missing for role, column in extras.items()}
    faults |= gaps
    if "weights" in extras:
        faults["with a weight of 0"] = extras["weights"].values == 0
    if "person_time" in extras:
        faults["with no person-time"] = timeless = extras["person_time"].values == 0
        if (timeless & (outcome > 0))[rows].any():
            raise InputError("Some rows have events but no person-time. Correct or remove them.")
    for reason, faulty in faults.items():
        out = faulty[rows]
        if freq is None:
            dropped += left_out(out.sum(), reason)
        else:
            dropped += left_out(freq.values[rows[out]].sum(), reason, "people")
        rows = rows[~out]

    if "groups" in extras and len(rows):
        if freq is not None:
            rows = np.repeat(rows, freq.values[rows].astype(np.intp))
        sets = extras["groups"].values[rows]
        out = ~informative(sets, outcome[rows])
        lost = counted(len(np.unique(sets[out])), "sets")
        dropped += left_out(out.sum(), f"in {lost} lacking a case or a control", "people")
        rows = rows[~out]
    return rows, dropped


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
