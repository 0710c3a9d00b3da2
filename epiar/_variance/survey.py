"""A sample survey's variance, by linearisation or from replicate weights (Wolter 2007)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._records.placement import ByUnit
from epiar._records.survey.design import PrimaryUnits, SurveyDesign
from epiar._variance.delta import Estimate
from epiar._variance.influence import Coefficients, Influence, Total
from epiar._variance.sampling import Resample, SamplingDesign, sum_of_squares


@dataclass(frozen=True, eq=False, kw_only=True)
class _SurveySampling(SamplingDesign):
    """Its variance is centred, so it holds for totals themselves as well as for their ratios."""

    design: SurveyDesign

    @property
    def survey(self) -> SurveyDesign:
        return self.design

    def centred(self, total: Total, people: Array) -> Total:
        return total

    @abstractmethod
    def _design_df(self, rows: Array | None) -> int: ...

    def df_of(self, rows: Array | None) -> float:
        stated = self.design.described.df
        return self._design_df(rows) if stated is None else float(stated)

    def for_domain(self, rows: Array, model: Coefficients, effect: Array | None) -> SamplingDesign:
        df = max(self.df_of(rows), 0)  # with 0 there are no limits
        return self if df == self.df else replace(self, df=df)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearisedSurvey(_SurveySampling):
    """Primary units drawn within strata, as R's ``svydesign`` takes them (Binder 1983)."""

    primary: PrimaryUnits

    @property
    def clusters(self) -> Array | None:
        return None if self.design.described.cluster is None else self.primary.of_row

    def may_beat_the_model(self, model: Coefficients, effect: Array) -> bool:
        """Strata and a finite population do lower a variance."""
        lowered = self.primary.strata.any() or np.any(self.primary.sampled)
        return bool(lowered) or super().may_beat_the_model(model, effect)

    def _design_df(self, rows: Array | None) -> int:
        units, strata = self.primary.in_use(rows)
        return units - strata

    def sandwich(self, influence: Influence, model: Coefficients) -> Array:
        """The sum over strata of (1 - f) n / (n - 1) times its units' squared deviations."""
        return sum_of_squares(self._deviations(influence(slice(None))))

    def _deviations(self, influence: Array) -> Array:
        units, strata = self.primary, self.primary.strata
        sizes = np.bincount(strata)
        totals = np.array([np.bincount(units.of_row, x, len(strata)) for x in influence])
        centres = np.array([np.bincount(strata, each) for each in totals]) / np.maximum(sizes, 1)
        centres[:, sizes == 1] = totals.mean(axis=1, keepdims=True)
        of_lonely = float(self.design.described.lonely == "adjust")
        factors = np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), of_lonely) * (
            1 - units.sampled
        )
        return (totals - centres[:, strata]) * np.sqrt(factors)[strata]

    def contributions(self, total: Total, model: Coefficients) -> ByUnit:
        (deviations,) = self._deviations(self._influence(total, model)[None])
        return ByUnit(np.arange(len(deviations)), deviations)

    def resample(self, model: Coefficients, rng: np.random.Generator) -> Resample:
        """Rao and Wu's (1988) bootstrap: n - 1 of each stratum's n units, with rescaled weights."""
        units, strata = self.primary, self.primary.strata
        sizes = np.bincount(strata)
        drawing = np.repeat(np.arange(len(sizes)), np.maximum(sizes - 1, 0))
        drawn = (np.cumsum(sizes) - sizes)[drawing] + rng.integers(sizes[drawing])
        times = (
            np.bincount(drawn, minlength=len(strata)) * (sizes / np.maximum(sizes - 1, 1))[strata]
        )
        lonely, adjusted = (sizes == 1)[strata], self.design.described.lonely == "adjust"
        times[lonely] = 2 * rng.integers(2, size=lonely.sum()) if adjusted else 1
        factors = (1 + np.sqrt(1 - units.sampled)[strata] * (times - 1))[units.of_row]
        return Resample(model.equations.weights * factors, model.equations.outcome)


@dataclass(frozen=True, eq=False, kw_only=True)
class ReplicatedSurvey(_SurveySampling):
    """The sum of scale (replicate - full estimate)², as R's ``svrepdesign`` with ``mse=TRUE``."""

    #: (replicates, rows)
    replicates: Array

    @property
    def offers_bootstrap(self) -> bool:
        return False

    def may_beat_the_model(self, model: Coefficients, effect: Array) -> bool:
        return True

    @property
    def _root_scales(self) -> Array:
        return np.sqrt(
            np.broadcast_to(np.asarray(self.design.described.scale), len(self.replicates))
        )

    def _design_df(self, rows: Array | None) -> int:
        factors = self.replicates / self.design.weights
        factors = factors if rows is None else factors[:, rows]
        # Weights are published with few digits, and their rounding is no further direction.
        sizes = np.linalg.eigvalsh(factors @ factors.T)
        return int(np.sum(sizes > 1e-10 * sizes[-1])) - 1

    def sandwich(self, influence: Influence, model: Coefficients) -> Array:
        """With each replicate's estimate to first order, which needs no refit."""
        values = influence(slice(None))
        moved = (values / self.design.weights) @ self.replicates.T - values.sum(
            axis=1, keepdims=True
        )
        return sum_of_squares(moved * self._root_scales)

    def each_replicate(self, model: Coefficients) -> Iterator[Resample]:
        weights, outcome = model.equations.weights, model.equations.outcome
        return (Resample(weights * (x / self.design.weights), outcome) for x in self.replicates)

    def from_replicates(self, value: Array, replicates: Array) -> Estimate:
        """An estimate, from its values under the full weights and under each replicate's."""
        return Estimate(value, ((replicates - value).T * self._root_scales).T, sample=self.sample)

    def resample(self, model: Coefficients, rng: np.random.Generator) -> Resample:
        raise NotEstimableError("Replicate weights hide the units that a bootstrap would draw.")


def sampling_of_survey(design: SurveyDesign) -> SamplingDesign:
    sampling: _SurveySampling
    if design.units is not None:
        sampling = LinearisedSurvey(design=design, primary=design.units)
    else:
        assert design.replicates is not None
        sampling = ReplicatedSurvey(design=design, replicates=design.replicates)
    if (df := sampling.df_of(None)) < 1:
        raise NotEstimableError(
            "The survey leaves these rows no degrees of freedom, as no stratum has two units "
            "that hold any of them. Widen the subpopulation, or set df= in the Survey."
        )
    return replace(sampling, weighted=True, mean_weight=float(design.weights.mean()), df=df)
