"""Imputed copies of a study as one sample, pooled on each measure's Wald scale, and its limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.progress import in_turn, progress
from epiar._designs.measures import CASES, MEASURES, bases_of
from epiar._designs.sample import Sample, in_batches
from epiar._intervals.evaluate import interval
from epiar._intervals.registry import find, register
from epiar._intervals.wald import SCALES, critical_value, p_value, scale_of
from epiar._variance.delta import Estimate, correlated
from epiar._variance.imputations import Combined, combine, weights_for_parts

# Estimates this close differ only by rounding, as when the rows come in another order.
_ROUNDING = 1e-10


class Information(NamedTuple):
    """What the imputations say of one measure; see `Combined`."""

    between: float
    df: float
    fmi: float
    mc_error: float


@dataclass(frozen=True, eq=False)
class Imputed(Sample):
    members: Sequence[Sample]
    #: The one measure to pool, if not all.
    only: str | None = None
    #: If that is a part of a fraction, the whole in each imputation.
    wholes: Array | None = None

    analysis = "imputed"
    tested_by_interval = True

    @cached_property
    def _like(self) -> Sample:
        return next((each for each in self.members if each.defined), self.members[0])

    @property
    def design(self) -> str:  # type: ignore[override]
        return self._like.design

    @property
    def fraction(self) -> str:
        return self._like.fraction

    @property
    def ratio(self) -> str | None:
        return None if self.only else self._like.ratio

    @cached_property
    def bases(self) -> list[str]:
        """The measures that are pooled. The rest derive from them."""
        if self.only:
            return [self.only]
        return [measure for measure in self._like.measures if not bases_of(measure, self.ratio)]

    def share(self, parts: Sequence[Sample]) -> Imputed:
        """A part of its fraction in each imputation, pooled so that the parts still add up."""
        return Imputed(parts, self.fraction, self.apart[:, self.bases.index(self.fraction)])

    def base(self, measure: str) -> str:
        return [measure, *bases_of(measure, self.ratio)][-1]

    @property
    def complete_df(self) -> float:
        return min(each.df for each in self.members)

    @property
    def df(self) -> float:
        """Those of the fraction. Each measure has its own: see `information`."""
        return self.information(self.only or self.fraction).df

    def df_of(self, measure: str) -> float:
        df = self.information(measure).df
        return self._df_from_limits(self.base(measure)) if np.isnan(df) else df

    @quietly
    def _df_from_limits(self, measure: str) -> float:
        """Where an empty cell leaves an imputation no standard error, its limits stand for one."""
        below, above = self.reaches(measure, 1.0)
        values = self._scaled[0][:, [self.bases.index(measure)]]
        variances = np.fmin(below, above)[:, None, None] ** 2
        return float(combine(values, variances, self.complete_df).df[0])

    @cached_property
    def _batches(self) -> list[tuple[list[int], Sample]]:
        return in_batches(self.members)

    def reaches(self, measure: str, statistic: float) -> Array:
        """How far each imputation's default limits lie below and above its estimate.

        That is on the Wald scale, and at the level where Wald limits lie `statistic` errors away.
        """
        ends = np.full((2, len(self.members)), np.nan)
        for positions, batch in progress(self._batches, "Imputations"):
            if 0 < (alpha := p_value(statistic, batch.df)) < 1 and batch.gives(measure):
                limits = interval(batch, measure, alpha=alpha)
                ends[:, positions] = np.reshape([limits.low, limits.high], (2, -1))
        own = self._scaled[0][:, self.bases.index(measure)]
        return np.maximum((scale_of(measure).forward(ends) - own) * [[-1], [1]], 0)

    def preferred(self, measure: str) -> tuple[str, ...]:
        """Where every imputation has Wald limits, the two methods are the same."""
        sound = (each for each in self.members if each.defined and each.gives(measure))
        return ("rubin",) if all(find(x, measure).name in SCALES for x in sound) else ("mover",)

    def counting_cases(self) -> Sample | None:
        if self.only not in (None, self.fraction) or not self._like.gives(CASES):
            return None
        return Imputed([each.holding(CASES) for each in self.members], CASES)

    @property
    def restriction(self) -> str:
        return "Other methods do not allow for the spread between imputations."

    @property
    def has_empty_cell(self) -> bool:
        return any(each.has_empty_cell for each in self.members)

    @property
    def penalised(self) -> list[str]:
        found = {name for each in self.members for name in getattr(each, "penalised", ())}
        return [measure for measure in self.bases if measure in found]

    def why_not(self, measure: str) -> str:
        return self._like.why_not(measure)

    @cached_property
    def _found(self) -> list[list[Estimate]]:
        """By imputation and base measure. A failed fit may lack some of the measures."""
        (unknown,) = correlated([np.nan], np.full((1, 1), np.nan))

        def of(member: Sample) -> list[Estimate]:
            return [member.estimates[name] if member.defined else unknown for name in self.bases]

        return in_turn(of, self.members, "Imputations")

    @cached_property
    def apart(self) -> Array:
        """The estimates, by imputation and base measure."""
        return np.array([[each.value for each in row] for row in self._found], dtype=float)

    @cached_property
    @quietly
    def _scaled(self) -> tuple[Array, Array]:
        """Each imputation's estimates and their covariance, on the Wald scales."""
        pairs = list(zip(map(scale_of, self.bases), self.apart.T, strict=True))
        values = np.transpose([scale.forward(column) for scale, column in pairs])
        slopes = np.transpose([scale.slope(column) for scale, column in pairs])
        slopes[np.isnan([[each.std_err for each in row] for row in self._found])] = np.nan
        plain = np.array([[[x.covariance(y) for y in row] for x in row] for row in self._found])
        return values, plain * slopes[:, :, None] * slopes[:, None]

    @cached_property
    def _combined(self) -> Combined:
        return combine(*self._scaled, self.complete_df)

    def added_variance(self, measure: str) -> float:
        """Rubin's (1 + 1 / m) B, on the Wald scale."""
        return float(self._combined.added[self.bases.index(measure)])

    def lacking(self, measure: str) -> tuple[Array, Array]:
        """The imputations with no finite estimate on the Wald scale; those with no variance."""
        (values, covariances), i = self._scaled, self.bases.index(measure)
        return ~np.isfinite(values[:, i]), ~np.isfinite(covariances[:, i, i])

    @property
    def identical(self) -> bool:
        return np.allclose(self.apart, self.apart[0], _ROUNDING, _ROUNDING**1.5, equal_nan=True)

    @quietly
    def _centre(self, i: int) -> float:
        column = self.apart[:, i]
        if (column == column[0]).all():  # even at the edge of its range
            return float(column[0])
        if self.wholes is not None and (np.isfinite(self.wholes) & (self.wholes < 1)).all():
            return float(weights_for_parts(self.wholes) @ column)
        return float(scale_of(self.bases[i]).back(self._combined.mean[i]))

    @quietly
    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        centres = np.array([self._centre(i) for i in range(len(self.bases))])
        slopes = np.array([scale_of(m).slope(x) for m, x in zip(self.bases, centres, strict=True)])
        covariance = self._combined.covariance / np.outer(slopes, slopes)
        return dict(zip(self.bases, correlated(centres, covariance), strict=True))

    @quietly
    def information(self, measure: str) -> Information:
        """A derived measure has that of its base, with the Monte Carlo error in its own units."""
        base, combined = self.base(measure), self._combined
        i, estimate = self.bases.index(base), self.estimates[measure]
        stretch = abs(estimate.gradient[i] / scale_of(base).slope(self.estimates[base].value))
        found = combined.between[i], combined.df[i], combined.fmi[i], combined.mc_error[i] * stretch
        return Information(*map(float, found))


_POOLED = [name for name, measure in MEASURES.items() if measure.base is None]


@register(
    "rubin",
    _POOLED,
    analyses=[Imputed.analysis],
    source="Rubin 1987; Barnard and Rubin 1999",
)
def rubin(sample: Imputed, measure: str, alpha: float) -> tuple[Array, Array]:
    """t limits on the measure's Wald scale, from the variance within and between imputations."""
    estimate, scale = sample.estimates[measure], scale_of(measure)
    critical = critical_value(alpha, sample.information(measure).df)
    centre, half = scale.forward(estimate.value), critical * estimate.std_err
    half = half * scale.slope(estimate.value)
    return scale.back(centre - half), scale.back(centre + half)


@register("mover", _POOLED, analyses=[Imputed.analysis], source="Rubin 1987; Donner and Zou 2012")
def mover(sample: Imputed, measure: str, alpha: float) -> tuple[Array, Array]:
    """Rubin's rules on each side, with the variance within recovered from the default limits."""
    scale, critical = scale_of(measure), critical_value(alpha, sample.df_of(measure))
    within = np.mean(sample.reaches(measure, critical) ** 2, axis=1)
    below, above = np.sqrt(within + critical**2 * sample.added_variance(measure))
    centre = scale.forward(sample.values[measure])
    return scale.back(centre - below), scale.back(centre + above)
