"""How much more people's numbers of events vary than Poisson counts would."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiar._core.arrays import quietly
from epiar._core.checks import Array

# A group with fewer events says little of its own spread, so it has at least everybody's.
_FEW_EVENTS = 20
_MOST_ROUNDS = 500


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The variance of a total of events over its mean, which is 1 or more."""

    #: Shape (levels, ...), with the reference first.
    by_level: Array
    #: Of all the exposed levels together.
    exposed: Array

    def of(self, levels: int) -> Array:
        return np.array([self.by_level[0], self.exposed]) if levels == 2 else self.by_level

    def at(self, index: tuple[int, ...]) -> Dispersion:
        """That of one study in a batch."""
        return Dispersion(np.moveaxis(self.by_level, 0, -1)[index], self.exposed[index])

    def of_level(self, level: int) -> Dispersion:
        return Dispersion(self.by_level[[0, level]], self.by_level[level])


@quietly
def estimate_dispersion(cells: Array, squares: Array) -> Dispersion | None:
    """Each level's squared residuals over its events; None if no level exceeds Poisson.

    `cells` is (..., strata, levels, 2): events y and time t. `squares` is (..., strata, levels, 3):
    the sums over people of y², y t and t².
    """
    events, time = np.moveaxis(cells, -1, 0)
    yy, yt, tt = np.moveaxis(squares, -1, 0)
    rates = _rates(events, time)
    residuals = (yy - 2 * rates * yt + rates**2 * tt).sum(axis=-2)
    totals = expected = events.sum(axis=-2)
    if events.shape[-2] > 1:
        # Fitting a rate to each stratum shrinks the residuals, by much if strata are tiny.
        fitted_away = _over(rates**2 * tt, events.sum(axis=-1, keepdims=True))
        expected = np.maximum(totals - fitted_away.sum(axis=-2), 1e-6 * totals)
    everybody = _over(residuals.sum(axis=-1), expected.sum(axis=-1))[..., None]
    own = _over(residuals, expected)
    own = np.where(totals < _FEW_EVENTS, np.maximum(own, everybody), own)
    repeated = (yy > events).any(axis=(-2, -1))[..., None]
    by_level = np.where(repeated, np.maximum(own, 1), 1.0)
    if (by_level == 1).all():
        return None
    shares = totals[..., 1:] + 1e-12
    exposed = np.average(by_level[..., 1:], axis=-1, weights=shares)
    return Dispersion(np.moveaxis(by_level, -1, 0), np.asarray(exposed))


def _over(above: Array, below: Array) -> Array:
    return np.where(below > 0, above / below, 0.0)


def _rates(events: Array, time: Array) -> Array:
    """The Poisson fit of a rate for each stratum times a ratio for each level."""
    by_stratum, by_level = events.sum(axis=-1, keepdims=True), events.sum(axis=-2, keepdims=True)
    ratios = np.ones_like(by_level)
    for _ in range(_MOST_ROUNDS):
        baseline = _over(by_stratum, (time * ratios).sum(axis=-1, keepdims=True))
        last, ratios = ratios, _over(by_level, (time * baseline).sum(axis=-2, keepdims=True))
        if np.allclose(ratios, last, rtol=1e-8, atol=0):
            break
    return baseline * ratios
