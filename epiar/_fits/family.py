"""The distribution of a model's outcome, with its link."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from epiar._core.checks import Array

_DIFFERENCE_STEP = 1e-5
_SMALLEST = 1e-15
_LARGEST_EXPONENT = 300.0


@dataclass(frozen=True, eq=False)
class Family:
    """A binomial, Poisson or negative binomial outcome."""

    binomial: bool
    link_name: str
    #: A statsmodels link; None for the logit of a binomial outcome, and the log of a count.
    link: Any = None
    #: A count's variance is mean + alpha mean ** power.
    alpha: float = 0.0
    power: float = 2.0

    @property
    def has_limits(self) -> bool:
        """Whether a mean of 0 takes an infinite linear predictor, rather than lying at an edge."""
        return self.link_name in ("logit", "probit", "cloglog", "loglog", "cauchy", "log")

    def allows(self, mean: Array) -> bool:
        return bool(mean.min() >= 0 and (not self.binomial or mean.max() <= 1 + 1e-9))

    def linear_for(self, mean: float) -> float:
        if self.link is not None:
            return float(self.link(np.array([mean]))[0])
        return float(special.logit(mean) if self.binomial else np.log(mean))

    def mean_and_slope(self, linear: Array) -> tuple[Array, Array]:
        if self.link is not None:
            return self.link.inverse(linear), self._slope(linear)
        if not self.binomial:
            return (mean := np.exp(linear)), mean
        # In place, and by NumPy's exp: several times quicker than SciPy's expit.
        mean = np.negative(linear)
        np.exp(mean, out=mean)
        mean += 1
        np.reciprocal(mean, out=mean)
        slope = 1 - mean
        slope *= mean
        return mean, slope

    def _slope(self, linear: Array) -> Array:
        return np.broadcast_to(self.link.inverse_deriv(linear), linear.shape)

    def variance(self, mean: Array) -> Array:
        """NaN for a mean that the family does not allow."""
        return _positive(
            mean * (1 - mean) if self.binomial else mean + self.alpha * mean**self.power
        )

    def score(self, linear: Array, outcome: Array) -> tuple[Array, Array, Array]:
        """The mean, the log-likelihood's derivative, and minus its second derivative."""
        mean, slope = self.mean_and_slope(linear)
        if self.link is None and not self.alpha:
            return mean, outcome - mean, slope
        if self.binomial and self.link_name in _TAILS:
            hit, miss = _TAILS[self.link_name]
            (up, up_bend), (down, down_bend) = hit(linear), miss(-linear)
            return (
                mean,
                outcome * up - (1 - outcome) * down,
                outcome * up_bend + (1 - outcome) * down_bend,
            )
        if self.alpha and self.power != 2:
            below, at, above = (
                self._score_by_size(linear + step * _DIFFERENCE_STEP, outcome)
                for step in (-1, 0, 1)
            )
            return mean, at, (below - above) / (2 * _DIFFERENCE_STEP)
        first, second = self._in_the_mean(mean, outcome)
        bend = mean
        if self.link is not None:
            above, below = (self._slope(linear + step * _DIFFERENCE_STEP) for step in (1, -1))
            bend = (above - below) / (2 * _DIFFERENCE_STEP)
        return mean, first * slope, -second * slope**2 - first * bend

    def _in_the_mean(self, mean: Array, outcome: Array) -> tuple[Array, Array]:
        """The log-likelihood's first two derivatives in the mean.

        They go on past the edge where a row's own outcome allows, as for a case with a risk above
        1. Newton's method can then reach a solution inside without sticking at that edge.
        """
        if self.binomial:
            hit = _positive(np.where(outcome > 0, mean, 1.0))
            miss = _positive(np.where(outcome < 1, 1 - mean, 1.0))
            up, down = outcome / hit, (1 - outcome) / miss
            return up - down, -up / hit - down / miss
        safe = _positive(np.where(outcome > 0, mean, 1.0))
        ratio = (1 + self.alpha * outcome) / (1 + self.alpha * mean)
        second = self.alpha * ratio / (1 + self.alpha * mean) - outcome / safe**2
        return outcome / safe - ratio, second

    def _score_by_size(self, linear: Array, outcome: Array) -> Array:
        """For a negative binomial whose size parameter changes with its mean."""
        mean = np.exp(linear)
        size = mean ** (2 - self.power) / self.alpha
        direct = (outcome - mean) * size / (size + mean)
        in_size = special.digamma(outcome + size) - special.digamma(size) - np.log1p(mean / size)
        return direct + (2 - self.power) * (size * in_size - direct)


def _positive(values: Array) -> Array:
    return np.where(values < 0, np.nan, np.maximum(values, _SMALLEST))


def _normal_tail(linear: Array) -> tuple[Array, Array]:
    slope = np.sqrt(2 / np.pi) / special.erfcx(-linear / np.sqrt(2))
    return slope, slope * (linear + slope)


def _cloglog_tail(linear: Array) -> tuple[Array, Array]:
    hazard = np.exp(np.minimum(linear, _LARGEST_EXPONENT))
    slope = 1 / special.exprel(hazard)
    return slope, slope * (hazard + slope - 1)


def _loglog_tail(linear: Array) -> tuple[Array, Array]:
    slope = np.exp(np.minimum(-linear, _LARGEST_EXPONENT))
    return slope, slope


# These links round a risk to 0 or 1 at ordinary values of x, which would lose its row's score. For
# log F(x) and then log(1 - F(-x)), each gives the derivative and minus the second derivative.
_TAILS = {
    "probit": (_normal_tail, _normal_tail),
    "cloglog": (_cloglog_tail, _loglog_tail),
    "loglog": (_loglog_tail, _cloglog_tail),
}

LOGIT = Family(binomial=True, link_name="logit")
