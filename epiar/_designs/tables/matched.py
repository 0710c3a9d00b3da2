"""Matched sets: one case and any number of controls (Nuamah 1987; Lui 2001)."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epiar._core.arrays import redraw
from epiar._core.checks import Array
from epiar._core.errors import unknown
from epiar._core.roots import solve
from epiar._designs.sample import CountSample, Sample
from epiar._variance.delta import Estimate

#: The sum of the counts, given weights for the row of exposed cases and for the other.
Total = Callable[[Any, Any], Estimate]


@dataclass(frozen=True, eq=False)
class Matched(CountSample):
    """`counts` is (..., 2, K): the tables for each of `sizes` controls, side by side."""

    sizes: tuple[int, ...] = (1,)
    estimator: str = "mantel_haenszel"

    design = "matched"

    def __post_init__(self) -> None:
        if self.estimator not in _ODDS_RATIOS:
            raise unknown("estimator for matched sets", self.estimator, _ODDS_RATIOS)
        analysis = "table" if self.estimator == "mantel_haenszel" else "other_estimator"
        object.__setattr__(self, "analysis", analysis)

    @classmethod
    def of(cls, tables: Sequence[Array], estimator: str = "mantel_haenszel") -> Matched:
        sizes = tuple(table.shape[-1] - 1 for table in tables)
        return cls(np.concatenate(tables, axis=-1).astype(float), sizes, estimator)

    @property
    def ratio(self) -> str:
        return "odds_ratio"

    @property
    def batch_key(self) -> Hashable:
        return super().batch_key, self.sizes, self.estimator

    @cached_property
    def controls(self) -> Array:
        return np.repeat(self.sizes, np.add(self.sizes, 1))

    @cached_property
    def exposed_controls(self) -> Array:
        return np.concatenate([np.arange(size, -1, -1) for size in self.sizes])

    @cached_property
    def weights(self) -> Array:
        """Each cell's Mantel-Haenszel weight: the share of the set that differs from its case."""
        differing = [self.controls - self.exposed_controls, self.exposed_controls]
        return np.array(differing) / (self.controls + 1)

    @cached_property
    def n_sets(self) -> Array:
        return self.counts.sum(axis=(-2, -1))

    @property
    def defined(self) -> Array:
        return self.n_sets > 0

    @property
    def has_empty_cell(self) -> bool:
        return bool(((self.counts * self.weights).sum(axis=-1) == 0).any())

    def discordant(self) -> tuple[Array, Array, Array, Array]:
        """Sets that inform the odds ratio, grouped by size and by how many people are exposed.

        Returns the columns of the sets with an exposed case, the columns of those with an
        unexposed case, and each group's numbers of exposed and unexposed people.
        """
        unexposed_case = np.flatnonzero(self.exposed_controls > 0)
        exposed = self.exposed_controls[unexposed_case]
        unexposed = self.controls[unexposed_case] + 1 - exposed
        return unexposed_case + 1, unexposed_case, exposed, unexposed

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        cells = np.moveaxis(self.counts.reshape(*self.shape, self.weights.size), -1, 0)
        spread = np.sqrt(cells if track else cells[:0])

        def total(exposed: Any, unexposed: Any) -> Estimate:
            rows = np.broadcast_arrays(exposed, unexposed, self.controls)[:2]
            weights = np.moveaxis(np.concatenate(rows, axis=-1), -1, 0)
            weights = weights.reshape(weights.shape + (1,) * (cells.ndim - weights.ndim))
            value = np.einsum("i...,i...->...", cells, weights)
            return Estimate(value, spread * weights[: len(spread)], sample=cells)

        odds_ratio = _ODDS_RATIOS[self.estimator](self, total)
        case_exposure = total(1, 0) / total(1, 1)
        return {
            "paf": case_exposure * (1 - 1 / odds_ratio),
            "odds_ratio": odds_ratio,
            "case_exposure": case_exposure,
        }

    @property
    def needs_correction(self) -> Array:
        return (self.counts == 0).any(axis=(-2, -1)) & (self.sizes == (1,))

    @cached_property
    def _corrected(self) -> Matched:
        n = self.n_sets[..., None, None]
        filled = (self.counts + 0.5) * (n / (n + 2))
        return self.with_counts(
            np.where(self.needs_correction[..., None, None], filled, self.counts)
        )

    def for_wald(self, measure: str, correction: float = 0.0) -> Sample:
        """Lui's rule for pairs with an empty cell: probabilities (n + 0.5) / (N + 2)."""
        return self._corrected if self.needs_correction.any() else self

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return redraw(self.counts, rng, size)

    def why_not(self, measure: str) -> str:
        return "matched sets are sampled by outcome, so they yield odds but no risks or rates"

    def score_statistic(self) -> Array:
        """The signed McNemar / Mantel-Haenszel statistic, with no continuity correction."""
        weighted = self.counts * self.weights
        excess = weighted[..., 0, :].sum(axis=-1) - weighted[..., 1, :].sum(axis=-1)
        return excess / np.sqrt((weighted * (1 - self.weights)).sum(axis=(-2, -1)))

    def people(self) -> Array:
        """The 2x2 table of the same people, with the matching ignored."""
        sets = self.counts.sum(axis=-2)
        controls = [sets @ self.exposed_controls, sets @ (self.controls - self.exposed_controls)]
        return np.stack([self.counts.sum(axis=-1), np.stack(controls, axis=-1)], axis=-1)


def _mantel_haenszel(sets: Matched, total: Total) -> Estimate:
    return total(sets.weights[0], 0) / total(0, sets.weights[1])


def _over_groups(sets: Matched, total: Total, per_hit: Array, per_miss: Array) -> Estimate:
    """A weighted sum of the discordant sets, with an exposed case (hits) and without."""
    hit, miss, _, _ = sets.discordant()
    weights = np.zeros((2, *sets.shape, sets.controls.size))
    weights[0][..., hit], weights[1][..., miss] = per_hit, per_miss
    return total(weights[0], weights[1])


def _unless_one_sided(sets: Matched, odds_ratio: Estimate) -> Estimate:
    """Where every discordant set points one way, all estimators are 0, infinite or undefined."""
    plain = replace(sets, estimator="mantel_haenszel").values["odds_ratio"]
    regular = (plain > 0) & np.isfinite(plain)
    return odds_ratio.chain(
        np.where(regular, odds_ratio.value, plain), np.where(regular, 1, np.nan)
    )


def conditional_log_odds(hits: Array, totals: Array, offset: Array) -> Array:
    """The log odds ratio at which groups of `totals` sets expect `hits` exposed cases in all."""

    def surplus(log_odds: Array, hits: Array, totals: Array) -> Array:
        return (totals / (1 + np.exp(-log_odds[:, None] - offset))).sum(axis=-1) - hits

    flat = solve(surplus, -50, 50, hits.ravel(), totals.reshape(-1, offset.size), tolerance=1e-13)
    return flat.reshape(hits.shape)


def _conditional(sets: Matched, total: Total) -> Estimate:
    hit, miss, n_exposed, n_unexposed = sets.discordant()
    totals = sets.counts[..., 0, hit] + sets.counts[..., 1, miss]
    offset = np.log(n_exposed / n_unexposed)
    log_odds = conditional_log_odds(sets.counts[..., 0, hit].sum(axis=-1), totals, offset)
    chance = 1 / (1 + np.exp(-log_odds[..., None] - offset))
    score = _over_groups(sets, total, 1 - chance, -chance)
    # The root moves by the change in the score over the information (implicit differentiation).
    information = (totals * chance * (1 - chance)).sum(axis=-1)
    return _unless_one_sided(sets, score.chain(log_odds, 1 / information).exp())


def _ejigou_mchugh(sets: Matched, total: Total) -> Estimate:
    """Σ h m / (h + m) over Σ k m² / (h + m), for hits h, misses m and exposure odds k by group.

    Both sums are homogeneous, so each is the total of the counts times its own derivatives.
    """
    hit, miss, n_exposed, n_unexposed = sets.discordant()
    hits, misses = sets.counts[..., 0, hit], sets.counts[..., 1, miss]
    share, odds = np.nan_to_num(misses / (hits + misses)), n_exposed / n_unexposed
    above = _over_groups(sets, total, share**2, (1 - share) ** 2)
    below = _over_groups(sets, total, -odds * share**2, odds * share * (2 - share))
    return _unless_one_sided(sets, above / below)


_ODDS_RATIOS = {
    "mantel_haenszel": _mantel_haenszel,
    "conditional": _conditional,
    "ejigou_mchugh": _ejigou_mchugh,
}
