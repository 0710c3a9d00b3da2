"""Score limits without nested searches.

A score interval holds every x whose constrained maximum-likelihood fit has Pearson's X² ≤ z².
As x leaves the estimate, those fits trace a path that is explicit in a Lagrange multiplier, so
one search along the path finds a limit.
"""

from collections.abc import Callable

import numpy as np

from epiar._core.checks import Array
from epiar._core.roots import solve

#: Added to every cell, it lets the fit move mass onto empty cells with no special cases.
TRACE = 1e-20
#: Positions on a path are logarithms, and reach well past 1 / TRACE either way.
REACH = 85.0

Path = Callable[..., tuple[Array, Array]]


def pearson(counts: Array, fitted: Array) -> Array:
    """Each cell's term of X², in which a trace counts for nothing."""
    return (np.where(is_trace(counts), 0.0, counts) - fitted) ** 2 / fitted


def is_trace(counts: Array) -> Array:
    return counts < 1e10 * TRACE


def position(path: Path, critical: Array | float, *data: Array) -> Array:
    """Where along `path(step, *data) -> (measure, X²)` the statistic reaches `critical`."""

    def excess(log_step: Array, critical: Array, *data: Array) -> Array:
        return np.log(np.maximum(path(np.exp(log_step), *data)[1], 1e-300) / critical)

    critical = np.broadcast_to(critical, len(data[0]))
    return np.exp(solve(excess, -REACH, REACH, critical, *data))


def follow(path: Path, critical: Array | float, *data: Array) -> Array:
    """The measure at the point of the path where X² reaches `critical`."""
    return path(position(path, critical, *data), *data)[0]


def elementwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """Let a function of 1-d arrays take any arrays that broadcast together."""

    def on_any_shape(*arrays: Array | float) -> Array:
        spread = np.broadcast_arrays(*arrays)
        return function(*(np.ravel(each).astype(float) for each in spread)).reshape(spread[0].shape)

    on_any_shape.__doc__ = function.__doc__
    return on_any_shape


def wilson(hits: Array, misses: Array, critical: Array | float) -> tuple[Array, Array]:
    """The score interval of one proportion."""
    low, high = wilson_odds(hits, misses, critical)
    return 1 / (1 + 1 / low), 1 / (1 + 1 / high)


def wilson_odds(hits: Array, misses: Array, critical: Array | float) -> tuple[Array, Array]:
    return ratio_roots(hits, misses, hits + misses, critical)


def ratio_roots(
    above: Array, below: Array, spread: Array, critical: Array | float
) -> tuple[Array, Array]:
    """The x with (above - x below)² ≤ critical × spread × x."""
    slack = critical * spread
    outer = above * below + slack / 2 + np.sqrt(slack * (above * below + slack / 4))
    return np.where(above > 0, above**2 / outer, 0.0), np.where(below > 0, outer / below**2, np.inf)
