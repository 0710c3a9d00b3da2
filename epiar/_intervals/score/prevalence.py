"""Score limits for risks in a case-control study with a known outcome prevalence f.

The constraint fixes the exposed shares of cases and controls once the population's is chosen.
"""

from functools import partial

import numpy as np

from epiar._core.checks import Array
from epiar._intervals.score.path import elementwise
from epiar._intervals.score.profile import profile_lower


def _counts(share: Array, risk1: Array, risk0: Array, observed: Array, f: float) -> Array:
    cases, controls = (observed[0] + observed[2]) / f, (observed[1] + observed[3]) / (1 - f)
    exposed = cases * risk1, controls * (1 - risk1)
    unexposed = cases * risk0, controls * (1 - risk0)
    return np.array([*(share * x for x in exposed), *((1 - share) * x for x in unexposed)])


def _difference_fit(x: Array, place: Array, observed: Array, f: float) -> Array:
    # Risks are f + (1 - share) x and f - share x, and both lie between 0 and 1.
    size = np.abs(x)
    first = np.maximum(0, 1 - np.where(x > 0, 1 - f, f) / size)
    last = np.minimum(1, np.where(x > 0, f, 1 - f) / size)
    share = first + place * (last - first)
    return _counts(share, f + (1 - share) * x, f - share * x, observed, f)


def _ratio_fit(squashed: Array, place: Array, observed: Array, f: float) -> Array:
    """`squashed` is ratio / (1 + ratio), so that the search has a finite range."""
    ratio = squashed / (1 - squashed)
    first = np.where(ratio > 1, np.maximum(0, (f * ratio - 1) / (ratio - 1)), 0.0)
    last = np.where(ratio < 1, np.minimum(1, (1 - f) / (1 - ratio)), 1.0)
    share = first + place * (last - first)
    risk0 = f / (1 - share + share * ratio)
    return _counts(share, ratio * risk0, risk0, observed, f)


def _risks(a: Array, b: Array, c: Array, d: Array, f: float) -> tuple[Array, Array]:
    odds = f / (1 - f) * (b + d) / (a + c)
    return odds * a / (odds * a + b), odds * c / (odds * c + d)


def difference_lower(cells: tuple[Array, ...], critical: Array, f: float) -> Array:
    @elementwise
    def lower(a: Array, b: Array, c: Array, d: Array, critical: Array) -> Array:
        risk1, risk0 = _risks(a, b, c, d, f)
        tables, edge = np.stack([a, b, c, d], axis=-1), np.full(a.shape, -1.0)
        limit = profile_lower(partial(_difference_fit, f=f), tables, edge, risk1 - risk0, critical)
        return np.where(a + d > 0, limit, -1.0)

    return lower(*cells, critical)


def ratio_lower(cells: tuple[Array, ...], critical: Array, f: float) -> Array:
    @elementwise
    def lower(a: Array, b: Array, c: Array, d: Array, critical: Array) -> Array:
        risk1, risk0 = _risks(a, b, c, d, f)
        tables, estimate = np.stack([a, b, c, d], axis=-1), risk1 / (risk1 + risk0)
        limit = profile_lower(partial(_ratio_fit, f=f), tables, 0 * a, estimate, critical)
        return np.where(a > 0, limit / (1 - limit), 0.0)

    return lower(*cells, critical)
