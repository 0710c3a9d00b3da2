"""Tables pooled over strata, by Mantel-Haenszel or by standardising (Walter 1976, section 5)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiar._checks import Array
from epiar._designs.delta import Estimate, add_up
from epiar._designs.mantel_haenszel import pool
from epiar._designs.sampling import Sampling
from epiar._designs.table import Table, UnmatchedSample, collapse, unpack
from epiar._errors import unknown

ESTIMATORS = ("mantel_haenszel", "standardized")

# Below this median size, strata behave like matched sets and are resampled whole.
_TINY_STRATUM = 10
_MANY_STRATA = 20


@dataclass(frozen=True, eq=False)
class Strata(UnmatchedSample):
    """`counts` is (..., strata, levels, 2), with the reference level first."""

    estimator: str = "mantel_haenszel"
    #: Weights of the strata that sum to 1, or None to weight each by its cases.
    standard: Array | None = None

    study_axes = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.estimator not in ESTIMATORS:
            raise unknown("estimator for strata", self.estimator, ESTIMATORS)
        pooled = self.estimator == "mantel_haenszel"
        object.__setattr__(self, "analysis", "strata" if pooled else "standardized")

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

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        cells = collapse(self.counts)[..., ::-1, :]
        if self.estimator == "standardized":
            found = _Standardized(cells, self.sampling, self.standard, track).measures()
        else:
            found = _pooled_measures(cells, self.sampling, track)
        return self.blank_undefined(found)

    def by_level(self) -> tuple[list[Estimate], list[Estimate], Estimate]:
        """Each exposed level's ratio and its share of the paf, and the sum of those shares."""
        levels = range(1, self.counts.shape[-2])
        if self.estimator == "standardized":
            standardized = _Standardized(self.counts, self.sampling, self.standard, True)
            ratios = [standardized.ratio(level) for level in levels]
            shares = [standardized.share(level) for level in levels]
        else:
            wanted = [(self.sampling.ratio, level) for level in levels]
            cases, _, ratios = pool(self.counts, self.sampling, wanted, True)
            shares = [cases[i] / add_up(cases) * (1 - 1 / ratios[i - 1]) for i in levels]
        return ratios, shares, add_up(shares)

    def cannot_standardize(self) -> Array:
        """The strata that carry weight but lack something that their own estimate needs."""
        a, b, c, d = unpack(collapse(self.counts))
        if self.estimator != "standardized":
            return np.zeros(a.shape, dtype=bool)
        size1, size0 = self.sampling.denominators([a, c], [b, d])
        if self.standard is None:
            return (a + c > 0) & (size0 == 0)
        no_exposed = (size1 == 0) & (self.sampling.ratio != "odds_ratio")
        return (self.standard > 0) & ((a + c == 0) | (size0 == 0) | no_exposed)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        people = self.counts.sum(axis=(-2, -1))
        tiny = np.median(people) < _TINY_STRATUM and people.size >= _MANY_STRATA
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
            variance = (a + c) * b * d / n**2
        else:
            n = a + b + c + d
            variance = (a + b) * (c + d) * (a + c) * (b + d) / (n**2 * (n - 1))
        return np.nansum((a * d - b * c) / n, axis=-1) / np.sqrt(np.nansum(variance, axis=-1))


def _pooled_measures(cells: Array, sampling: Sampling, track: bool) -> dict[str, Estimate]:
    names = {
        "odds_ratio": ["odds_ratio"],
        "risk_ratio": ["risk_ratio", "odds_ratio", "risk_difference"],
        "rate_ratio": ["rate_ratio", "rate_difference"],
    }[sampling.ratio]
    (unexposed, exposed), others, effects = pool(cells, sampling, [(n, 1) for n in names], track)
    found = dict(zip(names, effects, strict=True))
    excess = exposed * (1 - 1 / found[sampling.ratio])
    found["paf"] = excess / (exposed + unexposed)
    found["case_exposure"] = exposed / (exposed + unexposed)
    if sampling.has_risks:
        found["par"] = excess / (exposed + unexposed + others)
    return found


class _Standardized:
    """Compares each stratum's cases with those expected at its own unexposed risk."""

    def __init__(self, cells: Array, sampling: Sampling, standard: Array | None, track: bool):
        self.sampling, self.standard = sampling, standard
        self.cases, others = sampling.population(cells, track)
        self.sizes = sampling.denominators(self.cases, others)
        self.all_cases = add_up(self.cases)
        self.baseline = (self.cases[0] / self.sizes[0]).where(self.all_cases.value > 0)

    def mean(self, part: Estimate, whole: Estimate) -> Estimate:
        """`part / whole` over the strata: weighted by `whole`, or else by the standard."""
        if self.standard is None:
            return part.total() / whole.total()
        return (part / whole * self.standard).where(self.standard > 0).total()

    def risks(self, level: int) -> tuple[Estimate, Estimate]:
        """The level's risk, and what it would be without exposure."""
        size = self.sizes[level]
        return self.mean(self.cases[level], size), self.mean(size * self.baseline, size)

    def ratio(self, level: int) -> Estimate:
        # Controls give no risks, so a case-control standard is a mix of cases.
        whole = self.all_cases if self.sampling.ratio == "odds_ratio" else self.sizes[level]
        expected = self.sizes[level] * self.baseline
        return self.mean(self.cases[level], whole) / self.mean(expected, whole)

    def excess(self, level: int) -> Estimate:
        return self.cases[level] - self.sizes[level] * self.baseline

    def share(self, level: int) -> Estimate:
        return self.mean(self.excess(level), self.all_cases)

    def measures(self) -> dict[str, Estimate]:
        found = {
            "paf": self.share(1),
            self.sampling.ratio: self.ratio(1),
            "case_exposure": self.mean(self.cases[1], self.all_cases),
        }
        risk1, risk0 = self.risks(1)
        if self.sampling.person_time:
            found["rate_difference"] = risk1 - risk0
        elif self.sampling.has_risks:
            found["risk_difference"] = risk1 - risk0
            found["odds_ratio"] = risk1 * (1 - risk0) / (risk0 * (1 - risk1))
            found["par"] = self.mean(self.excess(1), add_up(self.sizes))
        return found
