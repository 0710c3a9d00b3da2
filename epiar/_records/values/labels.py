"""Columns that only name groups: set ids, clusters, strata and subgroups."""

import datetime
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.phrases import Aside
from epiar._records.values.spelling import fold, key, natural_order, tidy
from epiar._records.values.variable import Distinct, commonest, listed

MOST_SUBGROUPS = 20_000
#: Past this, a column of fractional numbers is a measurement.
_MOST_FRACTIONS = 200
_MOST_DATES = 1000


@dataclass(frozen=True, eq=False)
class Labels:
    #: The position in `labels` of each raw value; -1 is missing, and nulls index the last.
    lookup: Array
    labels: list[Any]
    notes: tuple[str, ...] = ()


def merge_ids(values: Array, missing: frozenset[Hashable] = frozenset()) -> tuple[Array, Array]:
    """A lookup and the ids it points to, unsorted.

    Only spaces are merged: "a1" and "A1", or "01" and "1", may well be different sets.
    """
    if values.dtype.kind in "iuf":
        absent = pd.isna(values) | np.isin(
            values, [k for k in missing if isinstance(k, int | float)]
        )
        return np.append(np.where(absent, -1, np.arange(len(values))), -1), values
    ids = [tidy(value) for value in values]
    if missing:
        ids = [None if key(each) in missing else each for each in ids]
    if any(isinstance(each, str) for each in ids):
        # A spreadsheet column can hold both the number 7 and the text "7 ".
        ids = [each if each is None else str(each) for each in ids]
    lookup, merged = pd.factorize(np.fromiter(ids, dtype=object, count=len(ids)))
    return np.append(lookup, -1), merged


def merge_groups(column: Distinct, order: list[Any] | None = None) -> Labels:
    """Sorted labels of strata or subgroups, whatever their spaces and letter case."""
    used = np.flatnonzero(column.rows)
    merged, ids = merge_ids(column.values[used], column.missing)
    known = merged[:-1] >= 0
    used, merged = used[known], merged[:-1][known]
    lookup = np.full(len(column.values) + 1, -1, dtype=np.intp)
    if ids.dtype.kind in "iuf" and order is None:
        numbers, lookup[used] = np.unique(ids[merged], return_inverse=True)
        plain = numbers.tolist()
        return Labels(lookup, [tidy(each) for each in plain] if ids.dtype.kind == "f" else plain)

    names = [tidy(each) for each in ids[merged]]
    spellings: dict[Hashable, Counter[Any]] = {}
    for name, rows in zip(names, column.rows[used].tolist(), strict=True):
        spellings.setdefault(fold(name), Counter())[name] += rows
    rank = {fold(tidy(value)): index for index, value in enumerate(order or ())}
    groups = sorted(spellings, key=lambda group: (rank.get(group, 0), natural_order(group)))
    position = {group: index for index, group in enumerate(groups)}
    lookup[used] = [position[fold(name)] for name in names]
    mixed = next((spellings[group] for group in groups if len(spellings[group]) > 1), None)
    notes = []
    if mixed:
        notes.append(
            Aside(
                f"Values of {column.name!r} that differ only in letter case were read as one, "
                f"such as {listed(sorted(mixed))}."
            )
        )
    return Labels(lookup, [commonest(spellings[group]) for group in groups], tuple(notes))


def check_subgroup_column(column: Distinct, keyword: str, most: int) -> None:
    values = column.values[column.rows > 0]
    if values.dtype.kind == "f" and len(values) > _MOST_FRACTIONS and (values % 1 > 0).any():
        raise InputError(
            f"{keyword}= needs categories, but {column.name!r} looks continuous: it has "
            f"{len(values):,} different values. Cut it into bands with pd.cut or pd.qcut; if the "
            "numbers are codes, convert them with .astype(str)."
        )
    dates = len(values) > 0 and isinstance(values[0], datetime.date | datetime.timedelta)
    check_subgroup_count([column.name], len(values), keyword, _MOST_DATES if dates else most)


def check_subgroup_count(names: Sequence[Hashable], count: int, keyword: str, most: int) -> None:
    if count > most:
        raise InputError(
            f"{keyword}= would make {count:,} subgroups of {listed(names)}, and the limit is "
            f"{most:,}. Use a coarser column (bands from pd.cut, or a date's year), or analyse "
            "the frame in parts."
        )
