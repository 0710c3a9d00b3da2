"""Counting a pandas frame."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core.arrays import blocks
from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._records.engines.arrays import (
    Digits,
    Encoded,
    cell_numbers,
    combine,
    cross,
    encode,
    in_native_order,
    narrow,
    without_sas_zeros,
)
from epiar._records.engines.source import (
    EXAMPLES,
    MEMBERS,
    ColumnNames,
    Ids,
    Patterns,
    SetPlan,
    Source,
    Tally,
    kind_of_member,
    numeric_codes,
)
from epiar._records.values.labels import merge_ids
from epiar._records.values.spelling import tidy

#: A column with so few repeats among so many rows is a measurement or an id.
_PROBE_ROWS, _FEWEST_REPEATS = 4000, 0.03


def encode_column(column: "pd.Series[Any]") -> Encoded:
    try:
        return encode(column)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"Column {column.name!r} must hold one plain value in each row, not lists or dicts."
        ) from error


def encode_ids(column: "pd.Series[Any]", missing: frozenset[Hashable] = frozenset()) -> Encoded:
    """Ids with their spellings merged, and every kind of missing id at position -1."""
    raw = encode_column(column)
    if raw.values.dtype.kind in "iu" and not missing:
        return raw
    lookup, ids = merge_ids(raw.values, missing)
    return Encoded(raw.translate(narrow(lookup, len(ids))), ids)


def share_distinct(column: "pd.Series[Any]") -> float:
    """The different values in a few thousand rows from all through a column, over those rows."""
    probe = column.iloc[:: max(1, len(column) // _PROBE_ROWS)]
    return len(np.unique(encode_column(probe).codes)) / len(probe)


class Kinds(NamedTuple):
    """The first row of each distinct kind, and the kind of every row."""

    first: Array
    of_row: Array


def kinds_of_row(columns: "Sequence[pd.Series[Any]]") -> Kinds | None:
    """None if so few rows are alike that grouping them would save little."""
    rows = len(columns[0])
    if any(share_distinct(column) > 1 - _FEWEST_REPEATS for column in columns):
        return None
    kinds = first_of_each([encode_column(each).digits for each in columns])
    return None if len(kinds.first) > rows // 2 else kinds


def first_of_each(digits: Sequence[Digits]) -> Kinds:
    """The kinds that some columns of codes make together."""
    kinds, seen = pd.factorize(combine(digits).codes)
    rows = len(kinds)
    first = np.empty(len(seen), dtype=np.intp)
    for block in reversed(list(blocks(rows))):  # backwards, so that the first is written last
        first[kinds[block][::-1]] = np.arange(*block.indices(rows))[::-1]
    return Kinds(first, narrow(kinds, len(seen)))


class PandasSource(Source):
    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        self.columns = ColumnNames(frame.columns.tolist())
        kinds = zip(self.columns, frame.dtypes.tolist(), strict=True)
        self.text_columns = ColumnNames(name for name, dtype in kinds if dtype.kind in "OSU")
        self._encoded: dict[Hashable, Encoded] = {}
        self._ids: list[Encoded] = []
        self._without_id: Array | None = None

    def _column(self, name: Hashable) -> "pd.Series[Any]":
        return without_sas_zeros(in_native_order(self._frame.iloc[:, self.columns.positions[name]]))

    def head(self, rows: int) -> pd.DataFrame:
        return self._frame.head(rows)

    def categories(self, name: Hashable) -> list[Any] | None:
        dtype = self._column(name).dtype
        ordered = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
        return list(self._column(name).cat.categories) if ordered else None

    def tally(
        self,
        names: Sequence[Hashable],
        time: tuple[Hashable, frozenset[Hashable]] | None = None,
        ids: Ids | None = None,
    ) -> Tally:
        self._encoded = {name: encode_column(self._column(name)) for name in names}
        amounts = None
        if time:
            self._encoded[time[0]], amounts = _encode_time(self._column(time[0]), time[1])
        digits = [column.digits for column in self._encoded.values()]
        self._ids = [encode_ids(self._column(name), codes) for name, codes in (ids or {}).items()]
        gaps = [each.codes < each.start for each in self._ids if _has_nulls(each)]
        self._without_id = np.logical_or.reduce(gaps) if gaps else None
        if self._without_id is not None:
            digits.append(Digits(self._without_id, 2))
        codes, rows, sums = self._cross(digits, amounts)
        return Tally(
            {name: column.values for name, column in self._encoded.items()},
            {
                name: codes[i] - column.start
                for i, (name, column) in enumerate(self._encoded.items())
            },
            rows,
            sums,
            codes[-1] == 1 if gaps else None,
        )

    def _cross(
        self, digits: Sequence[Digits], amounts: Array | None
    ) -> tuple[list[Array], Array, Array | None]:
        return cross(digits, amounts)

    def snapshot(self, names: Sequence[Hashable]) -> "PandasSource":
        """These columns as they are now. pandas 3 copies them only if the frame is changed."""
        columns = self._frame.take([self.columns.positions[name] for name in names], axis=1)
        columns.index = pd.RangeIndex(len(columns))
        return PandasSource(columns)

    def rows(self, names: Sequence[Hashable]) -> tuple[pd.DataFrame, Array | None]:
        frame = self._frame
        for position in (self.columns.positions[name] for name in names):
            column = frame.iloc[:, position]
            if (read := without_sas_zeros(in_native_order(column))) is not column:
                frame = frame.copy(deep=False)
                frame.isetitem(position, read.array)
        return frame, None

    def sets(self, plan: SetPlan) -> "PandasSets":
        kinds = self._member_kinds(plan)
        weights = None
        if plan.freq:
            counts = np.nan_to_num(plan.freq[1]).astype(np.int64)
            weights = self._encoded[plan.freq[0]].translate(narrow(counts, int(counts.max())))
        subgroups = []
        for name, lookup in plan.by.items():
            size = int(lookup.max()) + 1
            codes = self._encoded[name].translate(narrow(lookup, size))
            kinds[codes < 0] = len(MEMBERS)
            subgroups.append(Digits(codes, size + 1, -1))
        if self._without_id is not None:
            kinds[self._without_id] = len(MEMBERS)
        id_of_row = combine([column.digits for column in self._ids])
        set_of_row = combine([id_of_row, *subgroups])
        members = _count_members(set_of_row, kinds, weights)
        return PandasSets(self._ids, id_of_row, set_of_row, subgroups, members)

    def _member_kinds(self, plan: SetPlan) -> Array:
        """Each row's position in `MEMBERS`, or the one after for a row that is left out."""
        # An exposure is unexposed (0), exposed (1) or missing (2); the highest of several decides.
        states = [
            (self._encoded[name], np.where(lookup < 0, 2, lookup > 0).astype(np.int8))
            for name, lookup in plan.exposures.items()
        ]
        outcome = self._encoded[plan.outcome[0]]
        offsets = (3 * (plan.outcome[1] + 1)).astype(np.int8)
        kind_of = kind_of_member(np.repeat([-1, 0, 1], 3), np.tile([0, 1, -1], 3)).astype(np.int8)
        kinds = np.empty(len(self._frame), dtype=np.int8)
        for rows in blocks(len(kinds)):
            state, *others = (lookup.take(column.positions(rows)) for column, lookup in states)
            for other in others:
                np.maximum(state, other, out=state)
            state += offsets.take(outcome.positions(rows))
            kinds[rows] = kind_of.take(state)
        return kinds


def _has_nulls(column: Encoded) -> bool:
    return len(column.codes) > 0 and int(column.codes.min()) < column.start


def _encode_time(
    column: "pd.Series[Any]", missing: frozenset[Hashable]
) -> tuple[Encoded, Array | None]:
    """Good times all as the value 1, beside the numbers to sum; any other keeps its value."""
    if column.dtype.kind not in "iuf":
        return encode_column(column), None
    plain = isinstance(column.dtype, np.dtype)
    times = column.to_numpy() if plain else column.to_numpy(dtype=float, na_value=np.nan)
    odd = ~((times > 0) & (times < np.inf))
    for code in numeric_codes(missing):
        odd |= times == code
    positions, values = pd.factorize(times[odd].astype(float))
    codes = np.full(len(times), len(values), dtype=np.min_scalar_type(-len(values) - 2))
    codes[odd] = positions
    values[np.isin(values, numeric_codes(missing))] = np.nan
    return Encoded(codes, np.append(values, 1.0)), times


def _count_members(set_of_row: Digits, kinds: Array, weights: Array | None) -> Array:
    """People of each kind in each set, shape (kinds, sets)."""
    width = len(MEMBERS) + 1
    people = len(kinds) if weights is None else int(weights.sum(dtype=np.int64))
    # Byte counters keep a million sets in the cache; an overflow shows in their total.
    for dtype in (np.uint8, np.int64):
        members = np.zeros(set_of_row.size * width, dtype=dtype)
        for rows in blocks(len(kinds)):
            cells = cell_numbers([set_of_row, Digits(kinds, width)], rows)
            np.add.at(members, cells, dtype(1) if weights is None else weights[rows].astype(dtype))
        if members.sum(dtype=np.int64) == people:
            break
    return np.ascontiguousarray(members.reshape(-1, width)[:, :-1].T)


@dataclass(frozen=True, eq=False)
class PandasSets:
    ids: list[Encoded]
    id_of_row: Digits
    set_of_row: Digits
    subgroups: list[Digits]
    members: Array

    def _by_set(self, digits: Digits) -> Array:
        """A code that is the same in all rows of a set, by set."""
        result = np.full(self.set_of_row.size, digits.low, dtype=np.int64)
        for rows in blocks(len(digits.codes)):
            result[cell_numbers([self.set_of_row], rows)] = digits.codes[rows]
        return result

    def patterns(self) -> Patterns:
        digits = [Digits(self._by_set(each), each.size, each.low) for each in self.subgroups]
        for counts in self.members:
            digits.append(Digits(counts, int(counts.max()) + 1))
        codes, sets, _ = cross(digits)
        split = len(self.subgroups)
        members = np.column_stack(codes[split:])
        real = members.any(axis=1)
        return Patterns([each[real] for each in codes[:split]], members[real], sets[real])

    def _cases(self) -> Array:
        return self.members[:3].sum(axis=0)

    def _lowest_ids(self, chosen: Array, owner: Digits) -> list[tuple[Any, ...]]:
        owners = cell_numbers([owner])
        rows = np.flatnonzero(chosen[owners])
        rows = rows[np.unique(owners[rows], return_index=True)[1]]
        columns = [map(tidy, each.values[each.positions(rows)]) for each in self.ids]
        return sorted(set(zip(*columns, strict=True)))[:EXAMPLES]

    def crowded_ids(self) -> list[tuple[Any, ...]]:
        return self._lowest_ids(self._cases() > 1, self.set_of_row)

    def _subgroups_with_a_case(self) -> Array:
        """By id; zero for an id that is confined to one subgroup."""
        ids = self._by_set(self.id_of_row) - self.id_of_row.low
        size = self.id_of_row.size
        shared = np.bincount(ids[self.members.any(axis=0)], minlength=size) > 1
        return shared * np.bincount(ids[self._cases() > 0], minlength=size)

    def shared_ids(self) -> tuple[int, int]:
        with_case = self._subgroups_with_a_case()
        return int((with_case == 1).sum()), int((with_case > 1).sum())

    def split_ids(self) -> list[tuple[Any, ...]]:
        return self._lowest_ids(self._subgroups_with_a_case() == 1, self.id_of_row)
