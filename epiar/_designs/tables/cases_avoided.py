"""The number of a cohort's cases that are due to the exposure, from its counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiar._core.checks import Array
from epiar._designs.measures import CASES
from epiar._designs.sample import Sample
from epiar._variance.delta import Estimate
from epiar._variance.products import lower_product


@dataclass(frozen=True, eq=False)
class CasesAvoided(Sample):
    """The people times the par; or with person-time, the events times the paf.

    It has the interval methods of that base. The number of people is fixed. The number of events
    goes with the paf only so far as the two groups' dispersions differ.
    """

    study: Sample
    base: str
    factor: Array
    factor_variance: Array | float = 0.0
    #: Of the base with the factor.
    covariance: Array | float = 0.0

    analysis = "derived"

    @property
    def design(self) -> str:  # type: ignore[override]
        return self.study.design

    @property
    def ratio(self) -> None:
        return None

    @property
    def defined(self) -> Array:
        return self.study.defined

    @property
    def has_empty_cell(self) -> bool:
        return self.study.has_empty_cell

    @property
    def shape(self) -> tuple[int, ...]:
        return self.study.shape

    @property
    def _correlation(self) -> Array:
        scale = self.study.estimates[self.base].std_err * np.sqrt(self.factor_variance)
        return np.nan_to_num(self.covariance / scale).clip(-1, 1)

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        base, correlation = self.study.estimates[self.base], self._correlation
        own = self.factor * np.sqrt(base.covariance(base))
        other = base.value * np.sqrt(self.factor_variance)
        gradient = np.array([own + correlation * other, np.sqrt(1 - correlation**2) * other])
        return {CASES: Estimate(base.value * self.factor, gradient, sample=self)}

    def limits(self, low: Array, high: Array, z: float) -> tuple[Array, Array]:
        """From those of the base, by MOVER for a product (Donner and Zou 2012)."""
        if not np.any(self.factor_variance):
            return low * self.factor, high * self.factor
        value, ratio = (
            self.study.values[self.base],
            np.exp(z * np.sqrt(self.factor_variance) / self.factor),
        )
        ends = self.factor / ratio, self.factor * ratio
        return (
            lower_product(value, low, self.factor, ends, self._correlation),
            -lower_product(-value, -high, self.factor, ends, -self._correlation),
        )
