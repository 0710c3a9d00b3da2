"""Tables pooled over strata, by Mantel-Haenszel or by standardising (Walter 1976, section 5)."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import unknown
from epiar._designs.tables.mantel_haenszel import pool
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.table import Table, UnmatchedSample, collapse, unpack
from epiar._variance.delta import Estimate, add_up

ESTIMATORS = ("mantel_haenszel", "standardized")

# Strata behave like matched sets, and are resampled whole, when their median size is below the
# first figure and none holds more than the second's share of the people.
_TINY_STRATUM = 10
_LARGEST_SHARE = 0.05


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
        return super().batch_key, self.estimator, standard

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
            found = _Standardized(cells, self.sampling, self.standard, track).measures()
        else:
            found = _pooled_measures(cells, self.sampling, track)
        if cells.shape[-3] == 1:
            # The same numbers, but still defined where an empty cell makes the pooled ones 0 / 0.
            crude = self.crude.base_estimates(track)
            found = {measure: crude[measure] for measure in found}
        return self.blank_undefined(found)

    def by_level(self) -> tuple[list[Estimate], list[Estimate], Estimate]:
        """Each exposed level's ratio and its share of the paf, and the sum of those shares."""
        levels = range(1, self.counts.shape[-2])
        if self.estimator == "standardized" or self.counts.shape[-3] == 1:
            standardized = _Standardized(self.counts, self.sampling, self.standard, True)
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

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        people = self.counts.sum(axis=(-2, -1))
        tiny = np.median(people) < _TINY_STRATUM and people.max() <= _LARGEST_SHARE * people.sum()
        if tiny and not self.sampling.person_time and self.standard is None:
            return self.counts[rng.integers(people.size, size=(size, people.size))]
        return self.sampling.draw(self.counts, rng, size)

    def why_not(self, measure: str) -> str:
        if measure == "relative_difference" and self.sampling.has_risks:
            return "it is estimated for single tables only; use by= in place of strata="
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
        return np.nansum((a * d - b * c) / n, axis=-1) / np.sqrt(np.nansum(variance, axis=-1))


def _excess(
    cells: Array, sampling: Sampling, level: int, cases: Estimate, ratio: Estimate
) -> Estimate:
    """A level's attributable cases. If it has none at all, minus the cases that it should have."""
    excess = cases * (1 - 1 / ratio)
    if (cases.value > 0).all():
        return excess
    limit = _Standardized(cells, sampling, None, False).excess(level).total().value
    return excess.chain(np.where((cases.value == 0) & np.isfinite(limit), limit, excess.value), 1.0)


def _pooled_measures(cells: Array, sampling: Sampling, track: bool) -> dict[str, Estimate]:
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
    return found


class _Standardized:
    """Compares each stratum's cases with those expected at its own unexposed risk.

    A standard rescales whole strata until each has its share of the cases. Every measure then
    describes one population, and the paf is the weighted mean of the strata's own.
    """

    def __init__(self, cells: Array, sampling: Sampling, standard: Array | None, track: bool):
        self.sampling, self.standard = sampling, standard
        self.cases, others = sampling.population(cells, track)
        self.sizes = sampling.denominators(self.cases, others)
        self.all_cases = add_up(self.cases)
        self.baseline = (self.cases[0] / self.sizes[0]).where(self.all_cases.value > 0)

    def total(self, part: Estimate) -> Estimate:
        if self.standard is None:
            return part.total()
        return (part / self.all_cases * self.standard).where(self.standard > 0).total()

    def risks(self, level: int) -> tuple[Estimate, Estimate]:
        """The level's risk, and what it would be without exposure."""
        size = self.total(self.sizes[level])
        return self.total(self.cases[level]) / size, self.total(self.expected(level)) / size

    def expected(self, level: int) -> Estimate:
        return self.sizes[level] * self.baseline

    def ratio(self, level: int) -> Estimate:
        return self.total(self.cases[level]) / self.total(self.expected(level))

    def excess(self, level: int) -> Estimate:
        return self.cases[level] - self.expected(level)

    def share(self, level: int) -> Estimate:
        return self.total(self.excess(level)) / self.total(self.all_cases)

    def measures(self) -> dict[str, Estimate]:
        found = {
            "paf": self.share(1),
            self.sampling.ratio: self.ratio(1),
            "case_exposure": self.total(self.cases[1]) / self.total(self.all_cases),
        }
        risk1, risk0 = self.risks(1)
        if self.sampling.person_time:
            found["rate_difference"] = risk1 - risk0
        elif self.sampling.has_risks:
            found["risk_difference"] = risk1 - risk0
            found["odds_ratio"] = risk1 * (1 - risk0) / (risk0 * (1 - risk1))
            found["par"] = self.total(self.excess(1)) / self.total(add_up(self.sizes))
        return found
