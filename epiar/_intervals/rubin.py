"""Imputed copies of a study as one sample, pooled on each measure's Wald scale, and its limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._designs.measures import MEASURES, bases_of
from epiar._designs.sample import Sample
from epiar._intervals.registry import WALD_DEFAULTS, register
from epiar._intervals.wald import SCALES, Scale, critical_value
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


def _scale(measure: str) -> Scale:
    return SCALES[WALD_DEFAULTS.get(MEASURES[measure].kind, "wald")]


@dataclass(frozen=True, eq=False)
class Imputed(Sample):
    members: Sequence[Sample]
    #: The one measure to pool, if not all.
    only: str | None = None
    #: If that is a part of a fraction, the whole in each imputation.
    wholes: Array | None = None

    analysis = "imputed"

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
        return self.information(measure).df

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
        return [
            [each.estimates[name] if each.defined else unknown for name in self.bases]
            for each in self.members
        ]

    @cached_property
    def apart(self) -> Array:
        """The estimates, by imputation and base measure."""
        return np.array([[each.value for each in row] for row in self._found], dtype=float)

    @cached_property
    @quietly
    def _scaled(self) -> tuple[Array, Array]:
        """Each imputation's estimates and their covariance, on the Wald scales."""
        pairs = list(zip(map(_scale, self.bases), self.apart.T, strict=True))
        values = np.transpose([scale.forward(column) for scale, column in pairs])
        slopes = np.transpose([scale.slope(column) for scale, column in pairs])
        slopes[np.isnan([[each.std_err for each in row] for row in self._found])] = np.nan
        plain = np.array([[[x.covariance(y) for y in row] for x in row] for row in self._found])
        return values, plain * slopes[:, :, None] * slopes[:, None]

    @cached_property
    def _combined(self) -> Combined:
        return combine(*self._scaled, self.complete_df)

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
        return float(_scale(self.bases[i]).back(self._combined.mean[i]))

    @quietly
    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        centres = np.array([self._centre(i) for i in range(len(self.bases))])
        slopes = np.array([_scale(m).slope(x) for m, x in zip(self.bases, centres, strict=True)])
        covariance = self._combined.covariance / np.outer(slopes, slopes)
        return dict(zip(self.bases, correlated(centres, covariance), strict=True))

    @quietly
    def information(self, measure: str) -> Information:
        """A derived measure has that of its base, with the Monte Carlo error in its own units."""
        base, combined = self.base(measure), self._combined
        i, estimate = self.bases.index(base), self.estimates[measure]
        stretch = abs(estimate.gradient[i] / _scale(base).slope(self.estimates[base].value))
        found = combined.between[i], combined.df[i], combined.fmi[i], combined.mc_error[i] * stretch
        return Information(*map(float, found))


@register(
    "rubin",
    [name for name, measure in MEASURES.items() if measure.base is None],
    analyses=[Imputed.analysis],
    source="Rubin 1987; Barnard and Rubin 1999",
)
def rubin(sample: Imputed, measure: str, alpha: float) -> tuple[Array, Array]:
    """t limits on the measure's Wald scale, from the variance within and between imputations."""
    estimate, scale = sample.estimates[measure], _scale(measure)
    critical = critical_value(alpha, sample.information(measure).df)
    centre, half = scale.forward(estimate.value), critical * estimate.std_err
    half = half * scale.slope(estimate.value)
    return scale.back(centre - half), scale.back(centre + half)
