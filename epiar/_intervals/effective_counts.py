"""Limits for an estimate as if it came from the counts that would give its logarithm's variance."""

from collections.abc import Callable

import numpy as np
from scipy import special

from epiar._core.checks import Array
from epiar._intervals.wald import z_value

Ends = tuple[Array, Array]
#: From an estimate, the variance of its logarithm and alpha.
Limiter = Callable[[Array, Array, float], Ends]

# Moved between the hits and the misses, it turns Jeffreys limits into nearly mid-p ones.
_SHIFT = 1 / 6
_EDGE = 1e-12
# Past so many hits and misses the limits are normal ones, and SciPy's Beta quantiles can fail.
_VAST = 1e9


def share_limits(share: Array, log_variance: Array, alpha: float) -> Ends:
    """Beta limits for the binomial counts that have this share and variance."""
    share = np.clip(share, _EDGE, 1 - _EDGE)
    hits = (1 - share) / log_variance
    misses = hits * (1 - share) / share
    vast, reach = np.minimum(hits, misses) > _VAST, z_value(alpha) * share * np.sqrt(log_variance)
    hits, misses = np.where(vast, 1.0, hits), np.where(vast, 1.0, misses)
    low = special.betaincinv(np.maximum(hits - _SHIFT, hits / 2), misses + _SHIFT, alpha / 2)
    high = special.betainccinv(hits + _SHIFT, np.maximum(misses - _SHIFT, misses / 2), alpha / 2)
    low, high = np.where(vast, share - reach, low), np.where(vast, share + reach, high)
    return np.minimum(low, share), np.maximum(high, share)


def rate_limits(rate: Array, log_variance: Array, alpha: float) -> Ends:
    """Gamma limits for the Poisson count that has this variance."""
    events = 1 / log_variance
    low = special.gammaincinv(np.maximum(events - _SHIFT, events / 2), alpha / 2)
    high = special.gammainccinv(events + _SHIFT, alpha / 2)
    return rate * np.minimum(low / events, 1), rate * np.maximum(high / events, 1)


def risk_limits(risk: Array, log_variance: Array, alpha: float) -> Ends:
    """A Poisson model's risk may be 1 or more, and is then taken as a rate."""
    arguments = risk, log_variance, alpha
    low, high = np.where(risk < 1, share_limits(*arguments), rate_limits(*arguments))
    return low, high


def odds_limits(odds: Array, log_variance: Array, alpha: float) -> Ends:
    hits = share_limits(odds / (1 + odds), log_variance / (1 + odds) ** 2, alpha)
    misses = share_limits(1 / (1 + odds), log_variance * (odds / (1 + odds)) ** 2, alpha)
    return hits[0] / misses[1], hits[1] / misses[0]


def log_limits(value: Array, log_variance: Array, alpha: float) -> Ends:
    factor = np.exp(z_value(alpha) * np.sqrt(log_variance))
    return value / factor, value * factor


def quotient_limits(above: Array, of_above: Ends, below: Array, of_below: Ends) -> Ends:
    """MOVER for a ratio of independent estimates, in a form that does not cancel."""
    low1, high1 = (limit * (2 * above - limit) for limit in of_above)
    low2, high2 = (limit * (2 * below - limit) for limit in of_below)
    product = above * below
    return (
        low1 / (product + np.sqrt(np.maximum(product**2 - low1 * high2, 0))),
        (product + np.sqrt(np.maximum(product**2 - high1 * low2, 0))) / low2,
    )
