"""The rows of a user's frame that a model can use, and the account of those that it cannot."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epiar._checks import Array
from epiar._counts import Reading
from epiar._errors import InputError
from epiar._models.columns import (
    Column,
    only_by_name,
    read_amount,
    read_exposure_column,
    read_ids,
    read_subgroups,
    read_term,
    unread_codes,
)
from epiar._models.dropped import left_out
from epiar._models.sets import informative, varies_within
from epiar._records import is_missing, read_binary
from epiar._records.dropped import counted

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


@dataclass(frozen=True, eq=False)
class Records:
    """Complete rows, ready for one fit."""

    frame: pd.DataFrame
    #: Arrays by keyword: freq, weights, person_time, groups and cluster.
    extras: dict[str, Array]
    reading: Reading
    #: Why these rows cannot be fitted, if there are none.
    fault: str


def read_records(
    frame: pd.DataFrame, roles: Roles, event: Any, na_values: Any, missing: str
) -> Iterator[tuple[Hashable, Records]]:
    """The records of each `by` subgroup; of everyone, under the label None, without any."""
    by_name = only_by_name(na_values)
    outcome, reading = _read_outcome(frame[roles.outcome], roles.counts_events, event, na_values)
    columns = {roles.outcome: outcome}
    for name, reference in roles.references.items():
        columns[name] = read_exposure_column(frame[name], reference, na_values)
    columns |= {name: read_term(frame[name], by_name) for name in roles.covariates}
    extras = {
        role: read_amount(frame[name], role, by_name, whole=role == "freq")
        for role, name in roles.amounts.items()
    }
    for role, names in roles.ids.items():
        codes = read_ids(frame, names, by_name)
        extras[role] = Column(codes, codes < 0)

    notes = [note for column in columns.values() for note in column.notes]
    notes += [note for name in roles.covariates for note in unread_codes(frame[name], na_values)]
    subgroup, labels, more = read_subgroups(frame, roles.by, by_name)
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

    for code, label in enumerate(labels):
        rows, dropped = _complete_rows(np.flatnonzero(subgroup == code), roles, columns, extras)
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
        values: dict[Hashable, Any] = {name: each.array[rows] for name, each in carried.items()}
        values |= {name: column.take(rows) for name, column in columns.items()}
        arrays = {role: column.values[rows] for role, column in extras.items()}
        if "groups" in arrays:
            arrays.pop("freq", None)
        # A scenario may use the user's own Series, which align by the index.
        index = frame.index[rows]
        complete = pd.DataFrame(values, index=index if index.is_unique else None)
        yield label, Records(complete, arrays, replace(reading, dropped=tuple(dropped)), fault)


def _read_outcome(
    column: pd.Series, counts_events: bool, event: Any, na_values: Any
) -> tuple[Column, Reading]:
    name = str(column.name)
    if counts_events and event is None and column.infer_objects().dtype.kind in "iuf":
        counts = read_amount(column, "outcome", na_values, whole=True)
        return counts, Reading(name, "1", "0", labelled=True)
    read = read_binary(column, role="outcome", named=event, na_values=na_values)
    reading = Reading(name, read.one, read.zero, labelled=True)
    return Column(read.codes.astype(float), read.codes < 0), reading


def _either(names: list[Hashable]) -> str:
    return " or ".join(map(str, names))


def _complete_rows(
    rows: Array, roles: Roles, columns: dict[str, Column], extras: dict[str, Column]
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
