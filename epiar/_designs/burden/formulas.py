"""Levin's and Miettinen's formulas over a stretch of a table's rows, and their derivatives."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from epiar._core.checks import Array
from epiar._designs.burden.runs import Runs
from epiar._records.burden.table import BurdenTable


class Stretch:
    """The rows of some whole cells. Ratios and shares have them on their last axis.

    `counted` is how much of each row's part of its factor's fraction is taken.
    """

    def __init__(self, table: BurdenTable, rows: slice, group: Array, counted: Array):
        self.rows, self._among_cases = rows, table.request.among_cases
        cell, target = table.rows.cell[rows], table.rows.target
        #: The rows of one factor in one cell, and the factors of one cell.
        self.blocks = Runs(cell, table.rows.factor[rows])
        self._cells = Runs(cell[self.blocks.starts])
        self._target = None if target is None else target[rows]
        self._counted = None if (counted[rows] == 1).all() else counted[rows]
        cells = cell[self.blocks.starts][self._cells.starts]
        self._cases, groups = table.cases[cells], group.max() + 1
        places = group[cells], np.arange(len(cells))
        self._by_group = (
            sparse.csr_array((self._cases, places), (groups, len(cells)))
            if groups > 1
            else self._cases[None]
        )

    def attributable(self, ratios: Sequence[Array], shares: Array) -> Array:
        """By group, on the first axis."""
        fractions = self._fractions(shares, *ratios)
        if not self._cells.all_single:
            fractions = 1 - self._cells.product(1 - fractions)
        return self._by_group @ fractions.T

    def _fractions(self, shares: Array, ratios: Array, after: Array | None = None) -> Array:
        """Each factor's fraction in each cell. `after` has the ratios at a policy's doses."""
        blocks, target, counted = self.blocks, self._target, self._counted
        if self._among_cases:
            parts = shares * (1 - (1 if after is None else after) / ratios)
            return blocks.sum(parts if counted is None else parts * counted)
        each = ratios - 1
        parts = shares * each
        excess = blocks.sum(parts)
        if target is None and counted is None and after is None:
            return excess / (1 + excess)
        removed = parts if after is None else shares * (ratios - after)
        removed = removed if target is None else removed - target * each
        return blocks.sum(removed if counted is None else removed * counted) / (1 + excess)

    def slopes(self, both: Sequence[Array], shares: Array) -> tuple[list[Array], Array]:
        """Of a cell's attributable cases, in each of its rows' ratios and share."""
        blocks, fractions = self.blocks, self._fractions(shares, *both)
        ratios, after = both[0], both[1] if len(both) > 1 else 1.0
        counted = 1.0 if self._counted is None else self._counted
        if self._among_cases:
            in_ratios = [counted * shares * after / ratios**2, -counted * shares / ratios]
            in_share = counted * (1 - after / ratios)
        else:
            fraction, mean = blocks.repeat(fractions), 1 + blocks.totals(shares * (ratios - 1))
            moved = shares if self._target is None else shares - self._target
            in_ratios = [(counted * moved - fraction * shares) / mean, -counted * shares / mean]
            in_share = (counted * (ratios - after) - fraction * (ratios - 1)) / mean
        weight = self._cells.repeat(self._cases)
        if not self._cells.all_single:
            left = 1 - fractions
            weight = weight * self._cells.repeat(self._cells.product(left)) / left
        weight = blocks.repeat(weight)
        return [weight * each for each in in_ratios[: len(both)]], weight * in_share
