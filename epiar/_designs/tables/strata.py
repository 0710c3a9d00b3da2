"""Tables pooled over strata, by Mantel-Haenszel or by standardising."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.errors import unknown
from epiar._designs.sample import Augmented, Sample
from epiar._designs.tables.halves import with_copies, with_halves
from epiar._designs.tables.mantel_haenszel import pool, pooled_effect
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.standardized import Standardized
from epiar._designs.tables.table import Table, UnmatchedSample, collapse, unpack
from epiar._variance.delta import Estimate, add_up

ESTIMATORS = ("mantel_haenszel", "standardized")

# Strata behave like matched sets, and are resampled whole, when their median size is below the
# first figure and none holds more than the second's share of the people.
_TINY_STRATUM = 10
_LARGEST_SHARE = 0.05
# Strata of one case each are matched sets if they have up to so many controls.
_MOST_CONTROLS = 100
# Strata are like pairs if the average person, in those that hold both groups, is among so many.
_LIKE_PAIRS = 4


@dataclass(frozen=True, eq=False)
class Strata(UnmatchedSample):
    """`counts` is (..., strata, levels, 2), with the reference level first."""

    estimator: str = "mantel_haenszel"
    #: The share of cases that each stratum is to stand for, or None for the observed shares.
    standard: Array | None = None

    study_axes = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.estimator not in ESTIMATORS:
            raise unknown("estimator for strata", self.estimator, ESTIMATORS)
        pooled = self.estimator == "mantel_haenszel"
        object.__setattr__(self, "analysis", "strata" if pooled else "standardized")

    @property
    def batch_key(self) -> Hashable:
        standard = None if self.standard is None else self.standard.tobytes()
        return super().batch_key, self.estimator, standard, self.are_sets

    @property
    def tables(self) -> Table:
        """Each stratum's 2x2 table, as a batch."""
        return Table(collapse(self.counts), self.sampling)

    @property
    def crude(self) -> Table:
        return Table(collapse(self.counts.sum(axis=-3)), self.sampling)

    @cached_property
    def defined(self) -> Array:
        return self.crude.defined & ~self.cannot_standardize().any(axis=-1)

    @property
    def has_empty_cell(self) -> bool:
        return self.crude.has_empty_cell

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        cells = collapse(self.counts)[..., ::-1, :]
        if self.estimator == "standardized":
            found = Standardized(cells, self.sampling, self.standard, track).measures()
        else:
            found, _ = _pooled_measures(cells, self.sampling, track)
        if cells.shape[-3] == 1:
            # The same numbers, but still defined where an empty cell makes the pooled ones 0 / 0.
            crude = self.crude.base_estimates(track)
            found = {measure: crude[measure] for measure in found}
        return self.blank_undefined(found)

    @cached_property
    def are_sets(self) -> bool:
        """Whether the strata are matched sets, of one case and a few controls each."""
        if self.design != "case_control" or self.analysis != "strata" or self.counts.shape[-3] < 2:
            return False
        cases, controls = np.moveaxis(self.counts.sum(axis=-2), -1, 0)
        return bool(
            np.all(cases % 1 == 0)
            and np.all(cases <= 1)
            and np.all(cases * controls <= _MOST_CONTROLS)
            and np.all(controls % 1 == 0)
        )

    @cached_property
    def as_sets(self) -> Matched:
        a, b, c, d = (cell.reshape(-1, cell.shape[-1]) for cell in self.tables.cells)
        study, stratum = np.nonzero(a + c)
        sizes, size = np.unique((b + d)[study, stratum].astype(int), return_inverse=True)
        sizes = sizes if sizes.any() else np.array([*sizes, 1])
        column = (np.cumsum(sizes + 1) - sizes - 1)[size] + d[study, stratum].astype(int)
        counts = np.zeros((len(a), 2, (sizes + 1).sum()))
        np.add.at(counts, (study, c[study, stratum].astype(int), column), 1)
        return Matched(counts.reshape(*self.shape, *counts.shape[1:]), tuple(sizes.tolist()))

    def _like_cells(self) -> Array:
        cells = super()._like_cells().reshape(len(self.counts), -1)
        if self.standard is not None:
            return cells.ravel()
        by_stratum = self.counts.reshape(cells.shape)
        _, first, kind = np.unique(by_stratum, axis=0, return_index=True, return_inverse=True)
        return cells[first[kind.ravel()]].ravel()

    def counting_cases(self) -> Sample | None:
        return super().counting_cases() if self.standard is None else None

    def preferred(self, measure: str) -> tuple[str, ...] | None:
        return ("score",) if self.are_sets else None

    def withholds(self, method: str, measure: str) -> bool:
        return (method, measure) == ("score", "paf") and not self.are_sets

    @cached_property
    @quietly
    def with_halves(self) -> Strata:
        cells = collapse(self.counts)[..., ::-1, :]
        added = with_halves(cells, self.sampling, self.estimator == "standardized")
        if self.analysis == "strata" and self.ratio == "odds_ratio":
            people = cells.sum(axis=-1)
            mixed = people.sum(axis=-1) * (people > 0).all(axis=-1)
            tiny = (mixed**2).sum(axis=-1) <= _LIKE_PAIRS * mixed.sum(axis=-1)
            if tiny.any():
                padded = np.concatenate([added, 0 * added, 0 * added], axis=-3)
                added = np.where(tiny[..., None, None, None], with_copies(cells), padded)
        has_cases = cells[..., :1].any(axis=(-3, -2), keepdims=True)
        return self.with_counts(np.where(has_cases, added, np.nan))

    @cached_property
    @quietly
    def augmented(self) -> Augmented:
        cells, sampling = self.with_halves.counts, self.sampling
        if self.estimator == "standardized":
            return Standardized(cells, sampling, self.standard, True).augmented()
        return _pooled_augmented(cells, sampling)

    def by_level(self) -> tuple[list[Estimate], list[Estimate], Estimate]:
        """Each exposed level's ratio and its share of the paf, and the sum of those shares."""
        levels = range(1, self.counts.shape[-2])
        if self.estimator == "standardized" or self.counts.shape[-3] == 1:
            standardized = Standardized(self.counts, self.sampling, self.standard, True)
            ratios = [standardized.ratio(level) for level in levels]
            shares = [standardized.share(level) for level in levels]
        else:
            wanted = [(self.sampling.ratio, level) for level in levels]
            cases, _, ratios = pool(self.counts, self.sampling, wanted, True)
            excesses = [
                _excess(self.counts, self.sampling, i, cases[i], ratios[i - 1]) for i in levels
            ]
            shares = [excess / add_up(cases) for excess in excesses]
        return ratios, shares, add_up(shares)

    def cannot_standardize(self) -> Array:
        """The strata that carry weight but lack something that their own estimate needs."""
        a, _, c, d = unpack(collapse(self.counts))
        if self.estimator != "standardized":
            return np.zeros(a.shape, dtype=bool)
        (reference,) = self.sampling.denominators([c], [d])
        if self.standard is None:
            return (a + c > 0) & (reference == 0)
        return (self.standard > 0) & ((a + c == 0) | (reference == 0))

    @property
    def drawn_whole(self) -> bool:
        people = self.counts.sum(axis=(-2, -1))
        tiny = np.median(people) < _TINY_STRATUM and people.max() <= _LARGEST_SHARE * people.sum()
        return tiny and not self.sampling.person_time and self.standard is None

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        if self.drawn_whole:
            return self.counts[rng.integers(len(self.counts), size=(size, len(self.counts)))]
        return self.sampling.draw(self.counts, rng, size)

    def why_not(self, measure: str) -> str:
        if measure == "relative_difference" and self.sampling.has_risks:
            return "it is estimated for single tables only; use by= in place of strata="
        if measure == "attributable_cases" and self.standard is not None:
            return "standard= describes another population, whose cases are not known"
        return super().why_not(measure)

    def score_statistic(self) -> Array:
        """The signed Mantel-Haenszel statistic, with no continuity correction."""
        a, b, c, d = unpack(collapse(self.counts))
        if self.sampling.person_time:
            n = b + d
            variance = (a + c) * b * d / n**2 * self.sampling.inflation(a, c)
        else:
            n = a + b + c + d
            variance = (a + b) * (c + d) * (a + c) * (b + d) / (n**2 * (n - 1))
        excess = np.nansum((a * d - b * c) / n, axis=-1)
        return self.sampling.as_z(excess / np.sqrt(np.nansum(variance, axis=-1)))


def _excess(
    cells: Array, sampling: Sampling, level: int, cases: Estimate, ratio: Estimate
) -> Estimate:
    """A level's attributable cases. If it has none at all, minus the cases that it should have."""
    excess = cases * (1 - 1 / ratio)
    if (cases.value > 0).all():
        return excess
    limit = Standardized(cells, sampling, None, False).excess(level).total().value
    return excess.chain(np.where((cases.value == 0) & np.isfinite(limit), limit, excess.value), 1.0)


def _pooled_measures(
    cells: Array, sampling: Sampling, track: bool
) -> tuple[dict[str, Estimate], Estimate]:
    """The measures, and everybody's risk."""
    names = {
        "odds_ratio": ["odds_ratio"],
        "risk_ratio": ["risk_ratio", "odds_ratio", "risk_difference"],
        "rate_ratio": ["rate_ratio", "rate_difference"],
    }[sampling.ratio]
    (unexposed, exposed), others, effects = pool(cells, sampling, [(n, 1) for n in names], track)
    found = dict(zip(names, effects, strict=True))
    excess = _excess(cells, sampling, 1, exposed, found[sampling.ratio])
    found["paf"] = excess / (exposed + unexposed)
    found["case_exposure"] = exposed / (exposed + unexposed)
    if sampling.has_risks:
        found["par"] = excess / (exposed + unexposed + others)
    return found, (exposed + unexposed) / (exposed + unexposed + others)


def _pooled_augmented(cells: Array, sampling: Sampling) -> Augmented:
    found, risk = _pooled_measures(cells, sampling, True)
    least: Array | float = 0.0
    if sampling.has_risks:  # where the pooled variance can be far too small in sparse strata
        cases, others = sampling.population(cells, True)
        ratio = pooled_effect("risk_ratio", cases, others, 1, sampling)
        unexposed, exposed = (count.total() for count in cases)
        left = ((unexposed + exposed * ratio.below / ratio.above) / (unexposed + exposed)).log()
        least = left.covariance(left)
    return Augmented(found, 1 - found["case_exposure"], risk, least_variance=least)
