"""What is left of a table of published figures once it is read and checked."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._records.burden.distributions import DISTRIBUTIONS, Normal
from epiar._records.burden.polyline import Polyline
from epiar._records.burden.request import BurdenRequest
from epiar._records.engines.arrays import rank_codes, rank_rows


class Coded(NamedTuple):
    """A column of labels, as positions in `labels`; -1 is blank."""

    codes: Array
    labels: list[Any]

    def take(self, positions: Array) -> Coded:
        return Coded(self.codes[positions], self.labels)

    def in_use(self) -> Coded:
        used = np.unique(self.codes[self.codes >= 0])
        codes = np.where(self.codes < 0, -1, np.searchsorted(used, self.codes))
        return Coded(codes, [self.labels[code] for code in used])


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


class Doses(NamedTuple):
    """The last axis runs over rows. One without a dose has the dose 1, against a reference of 0."""

    dosed: Array
    #: Whether the row describes its whole stratum, and so has no prevalence.
    everybody: Array
    mean: Array
    sd: Array
    #: The code of its distribution.
    family: Array
    #: The lowest and highest doses that anybody has, and those of the reference.
    range: Array
    reference: Array
    increment: Array
    #: A position among the table's curves, or -1 for a ratio per increment.
    curve: Array

    def take(self, positions: Array, axis: int = -1) -> Doses:
        return Doses(*(x.take(positions, axis=axis) for x in self))

    def distributions(self) -> Iterator[tuple[Array, Normal]]:
        """The rows that have a spread, by its kind."""
        for code, kind in enumerate(DISTRIBUTIONS.values()):
            if len(rows := np.flatnonzero(self.family == code)):
                yield rows, kind(self.mean[rows], self.sd[rows])

    def edges(self, rows: Array, kind: Normal) -> Array:
        """Places on its scale that cut each of these rows' range into pieces."""
        places, (low, high) = kind.at_scores(kind.scores), kind.to_scale(self.range[:, rows, None])
        last = places[:, kind.scores == kind.last_score]
        return np.clip(places, low, np.where(np.isinf(high), last, high))

    def below(self, dose: Array) -> Array:
        """The share of each row's people below some doses, which are on the last axis."""
        dose = np.broadcast_to(dose, (len(self.mean), dose.shape[-1]))
        found = (self.mean[:, None] < dose) * 1.0
        for rows, kind in self.distributions():
            low, high = map(kind.below, self.range[:, rows, None])
            found[rows] = np.clip((kind.below(dose[rows]) - low) / (high - low), 0, 1)
        return found


class MeanRatios(NamedTuple):
    """The mean ratio of each row's people, as a function of the error z of its published ratio.

    The first axis is for doses as they are and, if a policy changes them, as they would be.
    """

    #: Its logarithm, at evenly spaced z on the second axis, of which the middle one is 0.
    logs: Array
    #: The slope of that at 0.
    slopes: Array

    def take(self, positions: Array, axis: int = -1) -> MeanRatios:
        return MeanRatios(*(x.take(positions, axis=axis) for x in self))


class Policy(NamedTuple):
    """What changes one factor. The setting is a number, a column's name or a `Polyline`."""

    keyword: str
    setting: Any


class BurdenRows(NamedTuple):
    """The exposed levels, in order of cell, factor and level. The last axis runs over them."""

    cell: Array
    factor: Array
    level: Array
    #: Estimates, lower limits and upper limits. An exact figure is its own limits. Beside a
    #: curve the ratios are NaN.
    ratios: Array
    shares: Array
    uncertain_ratio: Array
    #: Equal in the rows that repeat one published figure.
    ratio_id: Array
    share_id: Array
    #: The size of the sample behind each share.
    n: Array | None
    #: Under a policy: the new share, and how much of the change is made. Together with the new
    #: dose or mean, they leave a share of 0 and a dose of NaN where they have no say.
    target: Array | None
    reduction: Array | None
    new_dose: Array | None
    communality: Array | None
    doses: Doses | None
    mean_ratios: MeanRatios | None = None

    @property
    def dosed(self) -> Array:
        return np.zeros(len(self.cell), dtype=bool) if self.doses is None else self.doses.dosed

    @property
    def with_prevalence(self) -> Array:
        return ~self.dosed if self.doses is None else ~self.doses.everybody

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
    #: Each has the logarithms of its ratios and of their two limits.
    curves: list[Polyline]
    #: By factor.
    policies: list[Policy | None]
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

    @property
    def is_joint(self) -> bool:
        return len(self.factors_in_use) > 1 or (
            self.rows.communality is not None and len(self.rows.cell) > 0
        )

    def split(self, group: Array) -> list[BurdenTable]:
        """A table for each group of cells."""
        order = np.argsort(group, kind="stable")
        return [self.of_cells(x) for x in np.split(order, np.cumsum(np.bincount(group))[:-1])]

    def by_factor(self) -> dict[Hashable, BurdenTable]:
        """Each keeps all the cells, so that its fraction is of all the cases."""
        factor, alone = self.rows.factor, self.rows._replace(communality=None)
        return {
            self.factors[code]: replace(
                self, rows=alone.take(np.flatnonzero(factor == code)), part_of=self.whole
            )
            for code in np.unique(factor).tolist()
        }
