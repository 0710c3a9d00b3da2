"""Score limits for the paf and par when only the table's total is fixed."""

import numpy as np

from epiar._core.checks import Array
from epiar._intervals.score.binomials import difference_path, pulled_down
from epiar._intervals.score.path import TRACE, elementwise, follow, pearson, position
from epiar._intervals.score.profile import profile_lower

# Multipliers, as multiples of the table's total, at which the par's path is checked for a fold.
_FOLD_GRID = np.geomspace(0.01, 30, 64)


def _paf_point(h: Array, a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """The constrained fits, which pass through the observed table at h = c."""
    cases, unexposed = (a + c) / (a + h), (c + d) / (d + h)
    fit = np.array([a * cases, b, h * cases * unexposed, d * unexposed])
    observed = np.array([a, b, c, d])
    fit *= observed.sum(axis=0) / fit.sum(axis=0)
    paf = (fit[0] * fit[3] - fit[1] * fit[2]) / ((fit[0] + fit[2]) * (fit[2] + fit[3]))
    return paf, pearson(observed, fit).sum(axis=0)


def _paf_lower_path(step: Array, a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    return _paf_point(c + step**1.5, a, b, c, d)


def _paf_upper_path(step: Array, a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    return _paf_point(c / (1 + step**1.5), a, b, c, d)


@elementwise
def paf_lower(a: Array, b: Array, c: Array, d: Array, critical: Array) -> Array:
    return follow(_paf_lower_path, critical, a + TRACE, b + TRACE, c + TRACE, d + TRACE)


@elementwise
def paf_upper(a: Array, b: Array, c: Array, d: Array, critical: Array) -> Array:
    limit = follow(_paf_upper_path, critical, a + TRACE, b + TRACE, c + TRACE, d + TRACE)
    return np.where(c > 0, limit, 1.0)


def _par_path(pull: Array, a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """par = share exposed × risk difference; the risks are fitted as for their difference."""
    exposed, unexposed = a + b, c + d
    n = exposed + unexposed
    difference, _ = difference_path(pull, a, b, c, d)
    within1 = pull * pulled_down(a, b, pull)
    within0 = pull * pulled_down(d, c, pull)
    mass1 = np.maximum(exposed - pull * difference, 1e-200)
    mass = mass1 + unexposed
    between = (mass1 - exposed) ** 2 * unexposed / (n * mass1)
    statistic = between + (within1 * exposed / mass1 + within0) * mass / n
    return difference * mass1 / mass, statistic


def _par_fit(par: Array, place: Array, observed: Array) -> Array:
    """The best fit for a given unexposed risk, under which the par is linear in the cells."""
    a, b, c, d = observed
    n = a + b + c + d
    risk = np.maximum(-par, 0) + place * (1 - np.abs(par))
    # Cell a is `start_a + risk × u` and cell b `start_b + (1 - risk) × u`: maximise over u.
    start_a, start_b = np.maximum(par, 0) / (1 - risk), np.maximum(-par, 0) / risk
    room = 1 - start_a - start_b
    offset = start_a / risk + start_b / (1 - risk)
    shifted, plain = np.where(par > 0, a, b), np.where(par > 0, b, a)
    middle = (shifted + plain) * room - (plain + c + d) * offset
    root = np.sqrt(middle**2 + 4 * n * plain * room * offset)
    u = np.where(middle < 0, 2 * plain * room * offset / (root - middle), (middle + root) / (2 * n))
    unexposed = room - u
    cells = start_a + risk * u, start_b + (1 - risk) * u, risk * unexposed, (1 - risk) * unexposed
    return n * np.array(cells)


@elementwise
def par_lower(a: Array, b: Array, c: Array, d: Array, critical: Array) -> Array:
    pull = position(_par_path, critical, a, b, c, d)
    limit = _par_path(pull, a, b, c, d)[0]
    # With very few exposed people the path can double back, and the best fit leaves it.
    n = a + b + c + d
    folds = np.zeros(a.shape, dtype=bool)
    doubtful = np.flatnonzero((a * d > b * c) & (limit < 0.5) & (a + b < 60 * critical))
    cells = [cell[doubtful] for cell in (a, b, c, d)]
    last = np.full(doubtful.size, np.inf)
    for multiple in _FOLD_GRID:
        par = _par_path(multiple * (cells[0] + cells[1]), *cells)[0]
        folds[doubtful] |= par > last + 1e-12
        last = par
    tables = np.stack([a, b, c, d], axis=-1)[folds]
    estimate = ((a + c) / n - c / (c + d))[folds]
    edge = np.full(len(tables), -1.0)
    limit[folds] = profile_lower(_par_fit, tables, edge, estimate, critical[folds], scan=24)
    return limit
