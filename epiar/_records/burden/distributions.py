"""The distribution of doses that a mean and a standard deviation stand for.

Each has a scale on which its density is smooth and quick to fall: the dose, or its logarithm.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from scipy import special

from epiar._core.checks import Array


class Normal:
    """Of several strata, on the first axis. A score is a percentile, as a normal deviate."""

    #: The tail beyond these scores adds nothing to a mean ratio.
    scores: ClassVar[Array] = np.array([-10, -6.5, -4.5, -3, -1.5, 0, 1.5, 3, 4.5, 6, 8, 10.0])
    #: Where the doses end if no range says so.
    last_score: ClassVar[float] = 10

    def __init__(self, mean: Array, sd: Array):
        self.centre, self.width = mean[:, None], sd[:, None]

    def to_scale(self, dose: Array) -> Array:
        return dose

    def to_dose(self, place: Array) -> Array:
        return place

    def at_scores(self, scores: Array) -> Array:
        """Places on the scale."""
        return self.centre + self.width * scores

    def log_density(self, place: Array) -> Array:
        """On the scale, and up to a constant."""
        return -0.5 * ((place - self.centre) / self.width) ** 2

    def below(self, dose: Array) -> Array:
        return special.ndtr((self.to_scale(dose) - self.centre) / self.width)


class Lognormal(Normal):
    scores = np.array([-8, -5, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6.5, 8, 10, 14, 20.0])
    # A rising ratio needs a range, and no other gives any weight to the tail beyond this.
    last_score = 6.5

    def __init__(self, mean: Array, sd: Array):
        variance = np.log1p((sd / mean) ** 2)
        super().__init__(np.log(mean) - variance / 2, np.sqrt(variance))

    def to_scale(self, dose: Array) -> Array:
        return np.log(np.maximum(dose, 0))

    def to_dose(self, place: Array) -> Array:
        return np.exp(place)


class Gamma(Lognormal):
    last_score = 20

    def __init__(self, mean: Array, sd: Array):
        self.shape, self.scale = (mean / sd)[:, None] ** 2, (sd**2 / mean)[:, None]

    def at_scores(self, scores: Array) -> Array:
        lower, upper = scores[scores < 0], scores[scores >= 0]
        quantiles = np.hstack(
            [
                special.gammaincinv(self.shape, special.ndtr(lower)),
                special.gammainccinv(self.shape, special.ndtr(-upper)),
            ]
        )
        # With a small shape, the lowest doses are too small for a float. Their logarithms are not.
        tiny = (special.log_ndtr(scores) + special.gammaln(self.shape + 1)) / self.shape
        return np.where(quantiles > 1e-200, np.log(quantiles), tiny) + np.log(self.scale)

    def log_density(self, place: Array) -> Array:
        from_mean = place - np.log(self.shape * self.scale)
        return self.shape * (from_mean - np.expm1(from_mean))

    def below(self, dose: Array) -> Array:
        return special.gammainc(self.shape, np.maximum(dose, 0) / self.scale)


DISTRIBUTIONS = {"normal": Normal, "lognormal": Lognormal, "gamma": Gamma}
#: A row's code is its distribution's place above, or POINT if everybody has the same dose.
POINT, NORMAL, LOGNORMAL, GAMMA = range(-1, 3)
