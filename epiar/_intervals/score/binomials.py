"""Score limits for two binomial samples: x1 hits and y1 misses against x0 and y0.

Each function gives a lower limit; the upper one is its mirror image with the samples swapped.
`critical` is z², times any variance correction.
"""

import numpy as np

from epiar._core.checks import Array
from epiar._intervals.score.path import elementwise, follow

_MAX_STEPS = 40


@elementwise
def ratio_lower(x1: Array, y1: Array, x0: Array, y0: Array, critical: Array) -> Array:
    """Koopman's limit for p1 / p0.

    With multiplier m the fit has p1 = (x1 - m) / (n1 - m) and p0 = (x0 + m) / (n0 + m), and
    X² = m² (q1 / (x1 - m) + q0 / (x0 + m)) is convex, so Newton's method descends to the root.
    """
    n1, n0 = x1 + y1, x0 + y0
    q1, q0 = y1 / n1, y0 / n0
    # Where either term alone reaches the critical value: at or beyond the root.
    first = 2 * x1 / (1 + np.sqrt(1 + 4 * q1 * x1 / critical))
    second = critical * (1 + np.sqrt(1 + 4 * q0 * x0 / critical)) / (2 * q0)
    m = np.minimum(first, second)
    regular = (x1 > 0) & (y1 > 0)
    for _ in range(_MAX_STEPS):
        u, v = m / (x1 - m), m / (x0 + m)
        step = (m * (q1 * u + q0 * v) - critical) / (q1 * u * (2 + u) + q0 * v * (2 - v))
        step = np.where(regular & (np.abs(step) > 1e-13 * m), step, 0.0)
        if not step.any():
            break
        m = m - step
    # Without misses p1 stays at 1 until m = x1, and then takes up what X² has left.
    odds_against = np.where(
        y1 > 0, y1 / (x1 - m), np.maximum(critical - m**2 * q0 / (x0 + m), 0) / x1 * (m == x1)
    )
    return np.where(x1 > 0, (n0 + m) / ((x0 + m) * (1 + odds_against)), 0.0)


def pulled_down(x: Array, y: Array, pull: Array) -> Array:
    """How far a linear multiplier lowers the fitted proportion below x / (x + y)."""
    n = x + y
    # The fall f solves n f = pull (p - f)(q + f).
    p, q = x / n, y / n
    middle = n - pull * (p - q)
    root = np.sqrt(middle**2 + 4 * pull**2 * p * q)
    return np.where(middle > 0, 2 * pull * p * q / (middle + root), (root - middle) / (2 * pull))


def difference_path(pull: Array, x1: Array, y1: Array, x0: Array, y0: Array) -> tuple[Array, Array]:
    fall = pulled_down(x1, y1, pull) + pulled_down(y0, x0, pull)
    return x1 / (x1 + y1) - x0 / (x0 + y0) - fall, pull * fall


@elementwise
def difference_lower(x1: Array, y1: Array, x0: Array, y0: Array, critical: Array) -> Array:
    """Mee's limit for p1 - p0."""
    return np.where((x1 == 0) & (y0 == 0), -1.0, follow(difference_path, critical, x1, y1, x0, y0))


def _odds_ratio_path(
    step: Array, x1: Array, y1: Array, x0: Array, y0: Array
) -> tuple[Array, Array]:
    room = np.minimum(x1, y0)
    moved, left = room * step / (1 + step), room / (1 + step)
    a, b, c, d = x1 - room + left, y1 + moved, x0 + moved, y0 - room + left
    return a * d / (b * c), moved**2 * (1 / a + 1 / b + 1 / c + 1 / d)


@elementwise
def odds_ratio_lower(x1: Array, y1: Array, x0: Array, y0: Array, critical: Array) -> Array:
    """Cornfield's limit: the fit keeps both margins."""
    return np.where(x1 * y0 > 0, follow(_odds_ratio_path, critical, x1, y1, x0, y0), 0.0)


def ratio_limits(
    x1: Array, y1: Array, x0: Array, y0: Array, critical: Array | float
) -> tuple[Array, Array]:
    return ratio_lower(x1, y1, x0, y0, critical), 1 / ratio_lower(x0, y0, x1, y1, critical)


def difference_limits(
    x1: Array, y1: Array, x0: Array, y0: Array, critical: Array | float
) -> tuple[Array, Array]:
    return difference_lower(x1, y1, x0, y0, critical), -difference_lower(x0, y0, x1, y1, critical)
