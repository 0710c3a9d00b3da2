"""Miettinen and Nurminen's score limits for a difference pooled with Mantel-Haenszel weights."""

from collections.abc import Callable

import numpy as np

from epiar._core.checks import Array
from epiar._core.roots import solve

#: From a common difference and each stratum's cells, the variance of each stratum's difference.
Spread = Callable[..., Array]

# How far below its largest possible value a limit's distance is sought, as a logarithm.
_DEPTH = 30.0


def _lower(
    spread: Spread, critical: float, gaps: Array, weights: Array, farthest: Array, *cells: Array
) -> Array:
    """Arrays have a row for each study, and all but `farthest` a column for each stratum."""
    estimate = (gaps * weights).sum(axis=-1)

    def excess(log_distance: Array, estimate: Array, weights: Array, *cells: Array) -> Array:
        difference = (estimate - np.exp(log_distance))[:, None]
        variance = (weights**2 * spread(difference, *cells)).sum(axis=-1)
        return 2 * log_distance - np.log(critical * np.maximum(variance, 1e-300))

    top = np.log(np.maximum(farthest, 1e-300))
    return estimate - np.exp(solve(excess, top - _DEPTH, top, estimate, weights, *cells))


def _of_risks(difference: Array, x1: Array, n1: Array, x0: Array, n0: Array) -> Array:
    """At the best fit with this difference, whose unexposed risk is a root of a cubic."""
    n, cases = n1 + n0, x1 + x0
    b = ((n1 + 2 * n0) * difference - n - cases) / n
    c = ((n0 * difference - n - 2 * x0) * difference + cases) / n
    d = x0 * difference * (1 - difference) / n
    radius = np.sqrt(np.maximum(b**2 / 9 - c / 3, 1e-100))
    angle = np.arccos(np.clip(-(b**3 / 27 - b * c / 6 + d / 2) / radius**3, -1, 1))
    # The largest root is accurate even if the risks are tiny. The other two follow from it.
    largest = np.maximum(2 * radius * np.cos(angle / 3) - b / 3, 1e-100)
    product = -d / largest
    half = (c - product) / largest / 2
    risk0 = half + np.sqrt(np.maximum(half**2 - product, 0))
    risk0 = np.clip(np.nan_to_num(risk0), np.maximum(-difference, 0), np.minimum(1 - difference, 1))
    risk1 = risk0 + difference
    return (risk1 * (1 - risk1) / n1 + risk0 * (1 - risk0) / n0) * n / (n - 1)


def _of_rates(difference: Array, x1: Array, time1: Array, x0: Array, time0: Array) -> Array:
    time = time1 + time0
    half = ((x1 + x0) / time - difference) / 2
    rate0 = half + np.sqrt(np.maximum(half**2 + x0 * difference / time, 0))
    return np.maximum(rate0 + difference, 0) / time1 + rate0 / time0


def difference_limits(
    x1: Array, n1: Array, x0: Array, n0: Array, critical: float, dispersions: Array | None = None
) -> tuple[Array, Array]:
    """Cases and people by (..., strata); or with `dispersions`, events and person-time."""
    shape, both = x1.shape[:-1], (n1 > 0) & (n0 > 0)
    weights = np.where(both, n1 * n0 / (n1 + n0), 0.0)
    weights = (weights / weights.sum(axis=-1, keepdims=True)).reshape(-1, both.shape[-1])
    x1, x0 = (np.where(both, x, 0.0).reshape(weights.shape) for x in (x1, x0))
    n1, n0 = (np.where(both, n, 1.0).reshape(weights.shape) for n in (n1, n0))
    gaps = x1 / n1 - x0 / n0
    estimate = (gaps * weights).sum(axis=-1)
    spread: Spread
    if dispersions is None:
        spread, below, above = _of_risks, 1 + estimate, 1 - estimate
    else:
        # Overdispersed events weigh as much as fewer Poisson ones, at the same rate.
        x0, n0, x1, n1 = (
            x0 / dispersions[0],
            n0 / dispersions[0],
            x1 / dispersions[1],
            n1 / dispersions[1],
        )
        reach = weights * ((x1 + critical + 1) / n1 + (x0 + critical + 1) / n0)
        spread, below = _of_rates, 10 * (1 + critical) * reach.sum(axis=-1)
        above = below
    low = _lower(spread, critical, gaps, weights, below, x1, n1, x0, n0)
    high = -_lower(spread, critical, -gaps, weights, above, x0, n0, x1, n1)
    return low.reshape(shape), high.reshape(shape)
