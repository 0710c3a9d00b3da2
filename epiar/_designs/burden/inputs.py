"""A table's distinct published figures, each uncertain as in `published` and drawn once.

Both classes turn independent standard normal deviates, one for each of their `sources`, into a
value for every row, and take slopes in the rows' values back to those deviates.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epiar._core.checks import Array
from epiar._designs import published
from epiar._designs.burden.mean_ratios import mean_ratios_at
from epiar._designs.burden.runs import Correlation, Runs, scaled
from epiar._designs.published import TwoPiece
from epiar._records.burden.table import BurdenTable, MeanRatios, firsts, kinds
from epiar._variance.delta import constant


def _by_source(slopes: Array, group: Array, source: Array, shape: tuple[int, int]) -> Any:
    return sparse.csr_array((slopes, (group, source)), shape=shape)


class DistinctRatios:
    """Rows with the same `ratio_id` share one deviate, even if their ratios differ."""

    def __init__(self, table: BurdenTable, blocks: Runs):
        rows = table.rows
        source = kinds(rows.ratio_id)
        uncertain = np.bincount(source, rows.uncertain_ratio) > 0
        family = _families(source, blocks.owner, uncertain)
        order = np.lexsort([family, ~uncertain])
        self._of_row, families = np.argsort(order)[source], Runs(family[order])
        #: By row. Ratios of different families are independent.
        self.family = family[source]
        self._correlation = Correlation(families, np.full(len(order), table.correlation))
        self.correlated = not families.all_single
        self.sources = len(order) if uncertain.any() else 0
        self._ratios = (
            _OfLevels(rows.ratios, self._of_row, table.z)
            if rows.mean_ratios is None
            else _OfDoses(rows.mean_ratios, self._of_row)
        )
        #: As they are and, if a policy changes doses, as they would be.
        self.values = self._ratios.values

    def at(self, independent: Array) -> Array:
        """A draw of the distinct figures, for `by_row`."""
        return (
            self._ratios.at(self._correlation.impose(independent)) if self.sources else independent
        )

    def by_row(self, distinct: Array, rows: slice) -> Sequence[Array]:
        if not self.sources:
            return [each[rows] for each in self.values]
        return self._ratios.by_row(distinct, rows)

    def gradient(self, slopes: Sequence[Array], group: Array, groups: int) -> Any:
        if not self.sources:
            return sparse.csr_array((groups, 0))
        in_deviate = (np.array(slopes) * self.values * self._ratios.log_slopes).sum(axis=0)
        matrix = _by_source(in_deviate, group, self._of_row, (groups, self.sources))
        return self._correlation.gradient(matrix)


class _OfLevels:
    def __init__(self, ratios: Array, source: Array, z: float):
        self._of_row = kinds(source, *ratios)
        first = firsts(self._of_row)
        self._source, self._reach_zero = source[first], ratios[1, first] == 0
        self._logs = TwoPiece.of(*published.log_ratio_spreads(ratios[:, first], z))
        self.values, self.log_slopes = [ratios[0]], self._logs.spread[self._of_row]

    def at(self, deviates: Array) -> Array:
        log = self._logs.at(deviates.take(self._source, axis=-1))
        return published.ratio_at(constant(log), self._logs.centre, self._reach_zero).value

    def by_row(self, distinct: Array, rows: slice) -> list[Array]:
        return [distinct.take(self._of_row[rows], axis=-1)]


class _OfDoses:
    def __init__(self, means: MeanRatios, source: Array):
        self._logs, self._source, self.log_slopes = means.logs, source, means.slopes
        self.values = list(np.exp(means.logs[:, means.logs.shape[1] // 2]))

    def at(self, deviates: Array) -> Array:
        return deviates

    def by_row(self, deviates: Array, rows: slice) -> list[Array]:
        return mean_ratios_at(self._logs[..., rows], deviates.take(self._source[rows], axis=-1))


def _families(source: Array, block: Array, uncertain: Array) -> Array:
    """Ratios that meet as levels of one factor share a reference group, and so a family."""
    source, block = source[uncertain[source]], block[uncertain[source]]
    met = block[1:] == block[:-1]
    links = np.ones(met.sum()), (source[1:][met], source[:-1][met])
    graph = sparse.csr_matrix(links, shape=(len(uncertain), len(uncertain)))
    return connected_components(graph, directed=False)[1]


class DistinctShares:
    """The shares of a factor's levels are drawn together, as a set from one sample."""

    def __init__(self, table: BurdenTable, blocks: Runs):
        rows = table.rows
        self.values, self.sources = rows.shares[0], 0
        if not (rows.shares[1] < rows.shares[2]).any():
            return
        stands_for = _original_rows(kinds(rows.share_id), blocks)
        kept, self._of_row = np.unique(stands_for, return_inverse=True)
        self.sources, self._sets = len(kept), Runs(blocks.owner[kept])
        #: Whether some estimate serves more than one cell.
        self.repeated = len(kept) < len(stands_for)

        share, low, high = figures = rows.shares[:, kept]
        rest = 1 - self._sets.totals(share)
        everybody, held = rest < published.ROUNDING, high > 0
        n = None if rows.n is None else rows.n[kept]
        log_odds = published.log_odds_spreads(figures, rest, table.z, n)
        several = self._sets.totals(held * 1.0) > 1
        no_odds = (
            (low == 0) | (high == 1) | several & published.lacks_reference(share, rest, log_odds)
        )
        self._by_odds = ~everybody & (self._sets.totals((held & no_odds) * 1.0) == 0)
        self._logged = self._by_odds & held
        self._exhaustive = everybody & (self._sets.totals((share == 1) * 1.0) == 0)
        plain = published.spreads(figures, table.z)
        self._figures = TwoPiece.of(*np.where(self._logged, log_odds, plain))
        odds = np.where(share < 1, share / (1 - share), 0.0)
        pull = np.where(self._by_odds, share / (share + rest), -odds)
        self._share, self._correlation = share, Correlation(self._sets, pull)

    def count(self, rows: Array) -> int:
        """How many estimates these rows draw on."""
        return len(np.unique(self._of_row[rows])) if self.sources else 0

    def at(self, independent: Array) -> Array:
        if not self.sources:
            return self.values
        figure = self._figures.at(self._correlation.impose(independent))
        if self._logged.all():
            sizes = np.exp(figure)
            everybody = 1 + self._sets.totals(sizes)
        else:
            sizes = np.where(self._logged, np.exp(figure), np.maximum(figure, 0) + published.TRACE)
            exposed = self._sets.totals(sizes)
            plain = np.maximum(exposed, ~self._exhaustive)
            everybody = np.where(self._by_odds, 1 + exposed, plain)
        shares = sizes / everybody
        return shares.take(self._of_row, axis=-1) if self.repeated else shares

    def gradient(self, slopes: Array, group: Array, groups: int) -> Any:
        if not self.sources:
            return sparse.csr_array((groups, 0))
        matrix = _by_source(slopes, group, self._of_row, (groups, self.sources))
        rescaled = self._share * (self._by_odds | self._exhaustive)
        matrix = matrix - self._sets.sparse_totals(scaled(matrix, rescaled))
        size = np.where(self._logged, self._share, 1.0)
        return self._correlation.gradient(scaled(matrix, self._figures.spread * size))


def _original_rows(estimate: Array, blocks: Runs) -> Array:
    """For each row, the row whose draw it takes.

    A block repeats an earlier one with the same estimates, or part of a longer one: an outcome
    may have ratios for only some of the levels.
    """
    block, rows = blocks.owner, np.arange(len(estimate))
    seen: dict[bytes, int] = {}
    parts = [] if blocks.all_single else np.split(estimate, blocks.starts[1:])
    twin = np.array([seen.setdefault(x.tobytes(), i) for i, x in enumerate(parts)], dtype=int)
    same = rows if blocks.all_single else blocks.starts[twin][block] + rows - blocks.starts[block]
    longest_first = np.argsort(-np.bincount(block)[block], kind="stable")
    host = longest_first[firsts(estimate[longest_first])][estimate]
    strays = block[host] != blocks.repeat(block[host][blocks.starts])
    return np.where(blocks.totals(strays * 1.0) == 0, host, same)
