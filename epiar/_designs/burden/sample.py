"""Attributable cases, added over strata and outcomes."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._designs.burden.formulas import Stretch
from epiar._designs.burden.inputs import DistinctRatios, DistinctShares
from epiar._designs.sample import Sample
from epiar._records.burden.table import BurdenTable
from epiar._variance.delta import Estimate, constant

#: Rows that fit the processor's cache, so that a long table takes no longer for each row.
STRETCH = 2**13


class Burden(Sample):
    """A table's total; or with `group`, which numbers its cells, a batch of subtotals.

    With `counted`, only the part of those rows is counted: one factor's, or one of its levels'.
    """

    design = "cohort"
    analysis = "published"

    @quietly
    def __init__(
        self, table: BurdenTable, group: Array | None = None, counted: Array | None = None
    ):
        self.table, self._batch, rows = table, group is not None, table.rows
        self._group = np.zeros(len(table.cases), dtype=np.intp) if group is None else group
        self.cases = np.bincount(self._group, table.cases)
        self._counted = np.ones(len(rows.cell)) if counted is None else counted * 1.0
        if rows.reduction is not None:
            self._counted *= rows.reduction
        if rows.communality is not None:
            self._counted *= 1 - rows.communality
        self._whole = Stretch(table, slice(None), self._group, self._counted)
        self.blocks = self._whole.blocks
        self.ratios = DistinctRatios(table, self.blocks)
        self.shares = DistinctShares(table, self.blocks)
        #: Sorted draws by their number, which `propagation` keeps here.
        self.drawn: dict[int, tuple[Array, Array]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"drawn": {}}

    @property
    def ratio(self) -> None:
        return None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cases.shape if self._batch else ()

    @property
    def sources(self) -> int:
        return self.ratios.sources + self.shares.sources

    @property
    def zero_by_design(self) -> bool:
        return not self._counted.any()

    def why_not(self, measure: str) -> str:
        return "a burden adds up the cases of many rows, each with a ratio of its own"

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        total = constant(self._whole.attributable(self.ratios.values, self.shares.values) + 0.0)
        # Every measure is a function of the one total, so one source of noise serves for all.
        spread = self.std_err[None] if track else total.gradient
        found = Estimate(
            total.value.reshape(self.shape),
            spread.reshape(len(spread), *self.shape),
            sample=object(),
        )
        return {"paf": found / self.cases.reshape(self.shape), "attributable_cases": found}

    def at(self, independent: Array) -> Array:
        """Each group's attributable cases, in a column for each row of normal deviates."""
        of_ratios, of_shares = np.split(independent, [self.ratios.sources], axis=-1)
        ratios, shares = self.ratios.at(of_ratios), self.shares.at(of_shares)
        found = np.zeros((len(self.cases), len(independent)))
        for each in self._stretches:
            found += each.attributable(
                self.ratios.by_row(ratios, each.rows), shares[..., each.rows]
            )
        return found

    @cached_property
    def _stretches(self) -> list[Stretch]:
        cell = self.table.rows.cell
        if len(cell) <= STRETCH:
            return [self._whole]
        edges = [*np.unique(np.searchsorted(cell, cell[::STRETCH])), len(cell)]
        return [Stretch(self.table, slice(*x), self._group, self._counted) for x in pairwise(edges)]

    @cached_property
    @quietly
    def gradient(self) -> Any:
        """Sparse, by group and source. An `Estimate` would hold all sources for every row."""
        in_ratio, in_share = self._whole.slopes(self.ratios.values, self.shares.values)
        where = self._group[self.table.rows.cell], len(self.cases)
        parts = [self.ratios.gradient(in_ratio, *where), self.shares.gradient(in_share, *where)]
        return sparse.hstack(parts, format="csr")

    @cached_property
    def std_err(self) -> Array:
        """Of each group's attributable cases, by the delta method."""
        return np.sqrt(self.gradient.multiply(self.gradient) @ np.ones(self.sources))
