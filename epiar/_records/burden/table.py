"""What is left of a table of published figures once it is read and checked."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._records.burden.request import BurdenRequest
from epiar._records.engines.arrays import rank_codes, rank_rows


class Coded(NamedTuple):
    """A column of labels, as positions in `labels`; -1 is blank."""

    codes: Array
    labels: list[Any]

    def take(self, positions: Array) -> Coded:
        return Coded(self.codes[positions], self.labels)


def kinds(*columns: Array) -> Array:
    """Rows numbered by their values in these columns, in sorted order. Integers are codes."""
    kind = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        if kind.max(initial=-1) == len(kind) - 1:
            break
        codes = column + 1 if column.dtype.kind == "i" else pd.factorize(column, sort=True)[0]
        kind = rank_codes(kind * (codes.max() + 1) + codes)[1]
    return kind


def firsts(kind: Array) -> Array:
    """The position of the first row of each kind. Kinds are numbered from 0, with no gaps."""
    first = np.full(kind.max(initial=-1) + 1, len(kind))
    np.minimum.at(first, kind, np.arange(len(kind)))
    return first


class BurdenRows(NamedTuple):
    """The exposed levels, in order of cell, factor and level. The last axis runs over them."""

    cell: Array
    factor: Array
    level: Array
    #: Estimates, lower limits and upper limits. An exact figure is its own limits.
    ratios: Array
    shares: Array
    #: Equal in the rows that repeat one published figure.
    ratio_id: Array
    share_id: Array
    #: The size of the sample behind each share.
    n: Array | None
    target: Array | None
    #: For a dose, the increments by which it passes the reference: the ratio's exponent.
    power: Array | None

    def take(self, positions: Array) -> BurdenRows:
        taken: list[Any] = [x if x is None else x.take(positions, axis=-1) for x in self]
        return BurdenRows(*taken)


@dataclass(frozen=True, eq=False)
class BurdenTable:
    """A cell is one stratum and outcome, and has cases of its own."""

    request: BurdenRequest
    rows: BurdenRows
    cases: Array
    #: By column, each cell's label.
    cells: dict[Hashable, Coded]
    factors: list[Any]
    levels: list[Any]
    #: The standard normal deviate of the published limits.
    z: float
    #: Between the log ratios of one factor's levels.
    correlation: float
    #: The rows of the whole table, of which this may be a part.
    length: int
    #: If it is a part: the whole table, and the places there of its own cells.
    part_of: tuple[BurdenTable, Array] | None = None

    @property
    def whole(self) -> tuple[BurdenTable, Array]:
        return self.part_of or (self, np.arange(len(self.cases)))

    @property
    def strata(self) -> list[Hashable]:
        return [name for name in self.cells if name != self.request.outcome]

    def where(self, cell: int) -> str:
        """A stratum and outcome in words."""
        return ", ".join(
            f"{name} {each.labels[each.codes[cell]]!r}" for name, each in self.cells.items()
        )

    def groups(self, names: Sequence[Hashable]) -> Coded:
        """Each cell's group by these columns. Labels are tuples if there are several."""
        found, group = rank_rows([self.cells[name].codes for name in names])
        columns = [
            [self.cells[name].labels[code] for code in codes]
            for name, codes in zip(names, found.T.tolist(), strict=True)
        ]
        return Coded(group, list(zip(*columns, strict=True)) if len(names) > 1 else columns[0])

    def of_cells(self, cells: Array) -> BurdenTable:
        first, after = (np.searchsorted(self.rows.cell, cells, side) for side in ("left", "right"))
        sizes = after - first
        rows = self.rows.take(np.repeat(after - np.cumsum(sizes), sizes) + np.arange(sizes.sum()))
        return replace(
            self,
            rows=rows._replace(cell=np.repeat(np.arange(len(cells)), sizes)),
            cases=self.cases[cells],
            cells={name: each.take(cells) for name, each in self.cells.items()},
            part_of=(self.whole[0], self.whole[1][cells]),
        )

    @property
    def factors_in_use(self) -> list[Hashable]:
        return [self.factors[code] for code in np.flatnonzero(np.bincount(self.rows.factor))]

    def split(self, group: Array) -> list[BurdenTable]:
        """A table for each group of cells."""
        order = np.argsort(group, kind="stable")
        return [self.of_cells(x) for x in np.split(order, np.cumsum(np.bincount(group))[:-1])]

    def by_factor(self) -> dict[Hashable, BurdenTable]:
        """Each keeps all the cells, so that its fraction is of all the cases."""
        factor = self.rows.factor
        return {
            self.factors[code]: replace(
                self, rows=self.rows.take(np.flatnonzero(factor == code)), part_of=self.whole
            )
            for code in np.unique(factor).tolist()
        }
