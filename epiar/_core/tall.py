"""A design matrix of very many rows, whose products need not read every number in it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from epiar._core.arrays import blocks
from epiar._core.checks import Array

# The table should stay in the cache, and be much shorter than the design.
_MOST_KINDS, _FEWEST_ROWS_PER_KIND = 1 << 16, 8
_BLOCK = 16_384


@dataclass(frozen=True, eq=False)
class Tall:
    """The columns of categories are held once for each kind of row. Any rows of it are dense."""

    FEWEST_ROWS: ClassVar[int] = 200_000
    __array_ufunc__ = None  # so that NumPy leaves array @ Tall to this class

    #: The kind of each row, and as (kinds, columns) their values, with 0 in the other columns.
    kinds: Array
    table: Array
    #: The other columns by position, each in its own type.
    others: dict[int, Array]

    @classmethod
    def of(cls, columns: list[Array]) -> Tall:
        length = len(columns[0])
        kinds, count, others = np.zeros(length, dtype=np.int32), 1, {}
        most = min(_MOST_KINDS, length // _FEWEST_ROWS_PER_KIND)
        for position, column in enumerate(columns):
            if found := _split(kinds, count, column, most):
                kinds, count = found
            else:
                others[position] = column
        kinds, first = _renumbered(kinds, count)
        table = np.array([column[first] for column in columns], dtype=float).T.copy()
        table[:, list(others)] = 0
        return cls(kinds.astype(np.intp), table, others)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.kinds), self.table.shape[1]

    def __getitem__(self, rows: slice | Array) -> Array:
        found = self.table.T.take(self.kinds[rows], axis=1)
        for position, column in self.others.items():
            found[position] = column[rows]
        return found.T

    def column(self, position: int) -> Array:
        if position in self.others:
            return np.asarray(self.others[position], dtype=float)
        return self.table[:, position].copy().take(self.kinds)

    def with_columns(self, positions: Array) -> Tall:
        others = {new: self.others[old] for new, old in enumerate(positions) if old in self.others}
        return Tall(self.kinds, np.ascontiguousarray(self.table[:, positions]), others)

    def _others_in(self, rows: slice) -> Array:
        found = np.array([column[rows] for column in self.others.values()], dtype=float)
        return found.reshape(len(self.others), len(self.kinds[rows]))

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        return ((rows, self._others_in(rows)) for rows in blocks(len(self.kinds), _BLOCK))

    def _by_kind(self, values: Array | None) -> Array:
        return np.bincount(self.kinds, values, len(self.table))

    def along(self, directions: Array) -> Callable[[slice], Array]:
        by_kind, of_others = directions @ self.table.T, directions[:, list(self.others)]

        def of(rows: slice) -> Array:
            found = by_kind.take(self.kinds[rows], axis=1)
            found += of_others @ self._others_in(rows)
            return found

        return of

    def __matmul__(self, vector: Array) -> Array:
        along, found = self.along(vector[None]), np.empty(len(self.kinds))
        for rows in blocks(len(found), _BLOCK):
            found[rows] = along(rows)[0]
        return found

    def __rmatmul__(self, factors: Array) -> Array:
        if factors.ndim > 1:
            return np.array([each @ self for each in factors])
        found = self._by_kind(factors) @ self.table
        for position, column in self.others.items():
            found[position] = factors @ column
        return found

    def sum(self, axis: int) -> Array:
        return np.ones(len(self.kinds)) @ self

    def column_squares(self) -> Array:
        found = self._by_kind(None) @ self.table**2
        for position, column in self.others.items():
            found[position] = np.einsum("i,i", column, column, dtype=float)
        return found

    def cross_products(self, weights: Array | None) -> Array:
        found = (self.table * self._by_kind(weights)[:, None]).T @ self.table
        weights, others = np.ones(len(self.kinds)) if weights is None else weights, [*self.others]
        if others:
            mixed = (
                np.array([self._by_kind(weights * x) for x in self.others.values()]) @ self.table
            )
            mixed[:, others] = sum((x * weights[rows]) @ x.T for rows, x in self._blocks())
            found[others], found[:, others] = mixed, mixed.T
        return found

    def sums_by(self, groups: Array, count: int, weights: Array) -> Array:
        members = sparse.coo_array((weights, (groups, self.kinds)), (count, len(self.table)))
        found = np.array((members @ self.table).T, order="C").reshape(self.shape[1], count)
        for position, column in self.others.items():
            found[position] = np.bincount(groups, weights * column, count)
        return found

    def shifted(self, groups: Array, shifts: Array, kept: Array) -> Tall:
        """With `shifts` added by group, and then 0 wherever `kept` is not. Both are by column."""
        pairs, kinds = np.arange(len(self.table)), self.kinds
        if len(shifts) > 1:
            pairs, kinds = np.unique(groups * len(self.table) + kinds, return_inverse=True)
        group, kind = np.divmod(pairs, len(self.table))
        table = (self.table[kind] + shifts[group]) * kept[group]
        table[:, list(self.others)] = 0
        others = {i: (x + shifts[groups, i]) * kept[groups, i] for i, x in self.others.items()}
        return Tall(kinds, table, others)


def _split(kinds: Array, count: int, column: Array, most: int) -> tuple[Array, int] | None:
    """The kinds that a further column makes and a bound on their number; None if too many."""
    if column.dtype.kind not in "iu":
        return None
    low = column.min()
    if (size := int(column.max()) - int(low) + 1) > 128:
        return None
    kinds, count = kinds * np.int32(size) + (column - low).astype(np.int32), count * size
    if count > most:
        kinds, first = _renumbered(kinds, count)
        count = len(first)
    return (kinds, count) if count <= most else None


def _renumbered(kinds: Array, count: int) -> tuple[Array, Array]:
    """Without gaps, and a row of each."""
    some_row = np.full(count, -1)
    some_row[kinds] = np.arange(len(kinds))
    used = some_row >= 0
    return (np.cumsum(used, dtype=np.int32) - 1).take(kinds), some_row[used]
