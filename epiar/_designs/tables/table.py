"""One 2x2 table, in any unmatched design (Walter 1976; Shapla and Islam)."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._designs.sample import CountSample, Sample
from epiar._designs.tables.cases_avoided import CasesAvoided
from epiar._designs.tables.sampling import Sampling
from epiar._variance.delta import Estimate
from epiar._variance.dispersion import Dispersion

NO_CASES, NO_CONTROLS = "no cases", "no controls"


@dataclass(frozen=True, eq=False)
class UnmatchedSample(CountSample):
    sampling: Sampling

    def __post_init__(self) -> None:
        object.__setattr__(self, "design", self.sampling.design)

    @property
    def ratio(self) -> str | None:
        return self.sampling.ratio

    @property
    def batch_key(self) -> Hashable:
        return super().batch_key, self.sampling

    @property
    def small_sample_df(self) -> Array | float:
        return self.sampling.df

    @quietly
    def counting_cases(self) -> Sample | None:
        sampling, axes = self.sampling, tuple(range(-self.study_axes, 0))
        if sampling.design == "case_control" or sampling.exposure_prevalence is not None:
            return None
        if not sampling.person_time:
            return CasesAvoided(self, "par", self.counts.sum(axis=axes))
        a, _, c, _ = self.crude.cells
        unexposed, exposed = sampling.dispersions(2)
        covariance = (exposed - unexposed) * a / (a + c) * (1 - self.values["paf"])
        return CasesAvoided(self, "paf", a + c, a * exposed + c * unexposed, covariance)

    @property
    def crude(self) -> Table:
        """All the exposed against the reference, in one table."""
        return Table(collapse(self.counts), self.sampling)

    def why_not(self, measure: str) -> str:
        return self.sampling.why_not(measure)

    def blank_undefined(self, found: dict[str, Estimate]) -> dict[str, Estimate]:
        if self.defined.all():
            return found
        return {name: estimate.where(self.defined, np.nan) for name, estimate in found.items()}


@dataclass(frozen=True, eq=False)
class Table(UnmatchedSample):
    """`counts` is (..., 2, 2): rows exposed, unexposed; columns cases, non-cases (or time)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "analysis", "person_time" if self.sampling.person_time else "table"
        )

    @property
    def crude(self) -> Table:
        return self

    @property
    def cells(self) -> tuple[Array, Array, Array, Array]:
        return unpack(self.counts)

    @property
    def has_empty_cell(self) -> bool:
        return bool((self.counts == 0).any())

    def faults(self) -> dict[str, Array]:
        """Each reason why a table cannot be analysed, and the tables that it applies to."""
        a, b, c, d = self.cells
        if self.sampling.person_time:
            return {"no exposed person-time": b == 0, "no unexposed person-time": d == 0}
        faults = {"no exposed people": a + b == 0, "no unexposed people": c + d == 0}
        if self.design == "case_control":
            return {NO_CASES: a + c == 0, NO_CONTROLS: b + d == 0, **faults}
        return faults

    @cached_property
    def defined(self) -> Array:
        return ~np.logical_or.reduce(list(self.faults().values()))

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        cases, others = self.sampling.population(self.counts[..., ::-1, :], track)
        (c, a), (d, b) = cases, others
        size0, size1 = self.sampling.denominators(cases, others)
        risk1, risk0, overall = a / size1, c / size0, (a + c) / (size1 + size0)
        found = {"paf": 1 - risk0 / overall, "case_exposure": a / (a + c)}
        if self.sampling.person_time:
            found |= {"rate_ratio": risk1 / risk0, "rate_difference": risk1 - risk0}
        else:
            found["odds_ratio"] = a * d / (b * c)
        if self.sampling.has_risks:
            found |= {
                "par": overall - risk0,
                "risk_ratio": risk1 / risk0,
                "risk_difference": risk1 - risk0,
                "relative_difference": 1 - (b / size1) / (d / size0),
            }
        return self.blank_undefined(found)

    def for_wald(self, measure: str, correction: float = 0.0) -> Sample:
        return self.corrected(measure, correction)

    def corrected(self, measure: str, correction: float) -> Table:
        """Haldane's addition to every cell for odds; for risks, Park's stand-in for no events."""
        if not correction:
            return self
        empty = self.counts == 0
        if measure == "odds_ratio" or self.ratio == "odds_ratio":
            return self.with_counts(self.counts + correction * empty.any((-2, -1), keepdims=True))
        moved = np.array([1.0, 0.0 if self.sampling.person_time else -1.0])
        return self.with_counts(self.counts + correction * empty[..., :1] * moved)

    @cached_property
    def measures(self) -> tuple[str, ...]:
        if self.sampling.dispersion is None:
            return super().measures
        return Table(self.counts, replace(self.sampling, dispersion=None)).measures

    @property
    def batch_key(self) -> Hashable:
        return Table, replace(self.sampling, dispersion=None), self.sampling.dispersion is None

    def batch_of(self, alike: Sequence[Table]) -> CountSample:
        batch = super().batch_of(alike)
        if self.sampling.dispersion is None:
            return batch
        by_level = np.transpose([study.sampling.dispersions(2) for study in alike])
        dispersion = Dispersion(
            by_level, by_level[1], np.array([[study.sampling.df for study in alike]] * 2)
        )
        return Table(batch.counts, replace(self.sampling, dispersion=dispersion))

    def each(self) -> list[Sample]:
        dispersion = self.sampling.dispersion
        if dispersion is None or not dispersion.exposed.shape:
            return super().each()
        return [
            Table(self.counts[index], replace(self.sampling, dispersion=dispersion.at(index)))
            for index in np.ndindex(self.shape)
        ]

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        if self.sampling.dispersion is not None:
            return self.sampling.draw(self.counts[::-1], rng, size)[:, ::-1]
        # Rows are drawn in a fixed order, so that swapping the groups mirrors the resamples.
        first, second = self.counts.tolist()
        flip = slice(None, None, -1 if first > second else 1)
        draws = self.sampling.draw(self.counts[flip], rng, size)[:, flip]
        return np.concatenate([draws, draws[:, ::-1]]) if first == second else draws

    def score_statistic(self) -> Array:
        """The signed root of Pearson's statistic, or its counterpart for rates."""
        a, b, c, d = self.cells
        if self.sampling.person_time:
            variance = (a + c) * b * d * self.sampling.inflation(a, c)
            return self.sampling.as_z((a * d - b * c) / np.sqrt(variance))
        return (a * d - b * c) * np.sqrt((a + b + c + d) / ((a + b) * (c + d) * (a + c) * (b + d)))


def unpack(tables: Array) -> tuple[Array, Array, Array, Array]:
    return tables[..., 0, 0], tables[..., 0, 1], tables[..., 1, 0], tables[..., 1, 1]


def collapse(cells: Array) -> Array:
    """(..., levels, 2) counts with the reference first, as (..., 2, 2) with the exposed first."""
    return np.stack([cells[..., 1:, :].sum(axis=-2), cells[..., 0, :]], axis=-2)
