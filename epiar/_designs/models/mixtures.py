"""Weighted sums of the cases expected after many combinations of changes, and their gradients.

A partition's shares are such sums. The rows come in groups, each with only the combinations that
it needs, and an estimator visits them block by block.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epiar._core.arrays import blocks
from epiar._core.checks import Array
from epiar._core.matrices import Matrix
from epiar._core.progress import Progress

if TYPE_CHECKING:
    from epiar._designs.models.estimator import DesignChange

# So many predictions, combinations times rows, stay in the cache.
_CELLS = 1 << 16


class Combinations(NamedTuple):
    """Some combinations of the changes, for some rows."""

    rows: Array
    #: (combinations, changes): which changes each makes.
    chosen: Array
    #: The sums that they enter, and as (sums, combinations) their weights in those.
    sums: Array
    weights: Array


class Block(NamedTuple):
    """A few of those rows, with the changes written out as columns of the design."""

    rows: Array | slice
    sums: Array
    weights: Array
    columns: Array
    #: (combinations, columns): which columns each changes. (columns, rows): by how much.
    active: Array
    values: Array

    def moved(self, coefficients: Array) -> Array:
        """The change in a linear predictor, as (combinations, rows)."""
        return (self.active * coefficients[self.columns]) @ self.values

    def add(self, to: Array, values: Array) -> None:
        """Mix (combinations, rows) into the rows' places in (sums, all rows)."""
        for position, mixed in zip(self.sums, self.weights @ values, strict=True):
            to[position][self.rows] += mixed


@dataclass(frozen=True, eq=False)
class Mixtures:
    changes: list[DesignChange]
    #: The number of sums, and of predictions that they take.
    count: int
    predictions: float
    combinations: Callable[[], Iterator[Combinations]]

    def blocks(self) -> Iterator[Block]:
        with Progress("Shares", self.predictions) as bar:
            for rows, chosen, sums, weights in self.combinations():
                used = np.flatnonzero(chosen.any(axis=0))
                changes = [self.changes[each] for each in used]
                columns = [change.of_formula.columns for change in changes]
                active = np.repeat(chosen[:, used], list(map(len, columns)), axis=1) * 1.0
                shared = sums, weights, np.concatenate(columns), active
                for some in blocks(len(rows), max(16, _CELLS // max(active.shape))):
                    own = _as_slice_if_whole(rows[some])
                    values = [each.patterns.take(each.index[own], axis=0).T for each in changes]
                    yield Block(own, *shared, np.vstack(values))
                    bar.update(len(rows[some]) * len(active))


def _as_slice_if_whole(rows: Array) -> Array | slice:
    """Rows in order. A slice of them is quicker to read and write."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows


class Slopes:
    """The sums' gradients in one fit's coefficients, gathered block by block."""

    def __init__(self, count: int, length: int, axes: Array):
        """`axes` lead from the fit's coefficients to those of the formula's columns."""
        self._axes, self._in_columns = axes, np.zeros((count, len(axes)))
        #: In each row's linear predictor.
        self.by_row = np.zeros((count, length))

    def add(self, block: Block, slopes: Array) -> None:
        """From each weighted prediction's slope in its linear predictor."""
        block.add(self.by_row, slopes)
        in_columns = block.weights @ (slopes @ block.values.T * block.active)
        np.add.at(self._in_columns, np.ix_(block.sums, block.columns), in_columns)

    def through_changes(self) -> Array:
        return self._in_columns @ self._axes

    def in_coefficients(self, exog: Matrix) -> Array:
        return self.through_changes() + self.by_row @ exog
