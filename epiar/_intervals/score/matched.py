"""Score intervals for matched sets of any shape.

With V the share of cases exposed, and a and b the mean weights of the sets with an exposed and
an unexposed case, 1 - paf = (1 - V)(1 + b/a) and the odds ratio is V a / ((1 - V) b). The three
have independent likelihoods. Every constrained fit tilts one row's mean weight down and the
other's up by the same multiplier `pull`, and V follows in closed form.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from epiar._core.checks import Array
from epiar._designs.tables.matched import Matched
from epiar._intervals.registry import register
from epiar._intervals.score.path import TRACE, follow, is_trace, pearson, position, wilson
from epiar._intervals.wald import z_value

_MAX_STEPS = 60


class _Tilt(NamedTuple):
    """Cells get n / (scale (1 + t w)) of the falling row, n / (scale (1 - s w)) of the rising."""

    pull: Array
    t: Array
    s: Array
    falling_scale: Array
    rising_scale: Array


def _tilt(t: Array, falling: Array, rising: Array, weights: Array) -> _Tilt:
    kept = falling / (1 + t[:, None] * weights)
    pull = t * (kept @ weights)
    return _Tilt(pull, t, _rise(pull, rising, weights), kept.sum(-1), rising.sum(-1) + pull)


def _rise(pull: Array, counts: Array, weights: Array) -> Array:
    """The s with sum(n s w / (1 - s w)) = pull; weights ascend from 0.

    In y = s W / (1 - s W), W the top weight, the top cell's term is linear. The other terms are
    replaced by one of their own form with the same value and slope, which leaves a quadratic.
    """
    top, heaviest = weights[-1], counts[:, -1]
    y = pull / heaviest
    if weights.size > 2:
        share = weights[1:-1] / top
        y = np.zeros_like(pull)
        for _ in range(_MAX_STEPS):
            damping = 1 / (1 + y[:, None] * (1 - share))
            terms = counts[:, 1:-1] * share * damping
            squared = terms.sum(-1) ** 2
            terms *= damping
            p, q = terms.sum(-1) / squared, terms @ (1 - share) / squared
            middle = heaviest * p + 1 - pull * q
            root = np.sqrt(middle**2 + 4 * heaviest * q * pull * p)
            last = y
            y = np.where(
                middle > 0, 2 * pull * p / (middle + root), (root - middle) / (2 * heaviest * q)
            )
            if not (np.abs(y - last) > 1e-13 * y * (1 + y)).any():
                break
    return y / (1 + y) / top


def _odds_ratio_path(
    t: Array, falling: Array, rising: Array, weights: Array
) -> tuple[Array, Array]:
    """The ratio of the falling row's weighted total to the rising row's."""
    tilt = _tilt(t, falling, rising, weights)
    return tilt.s / t, _drop(tilt, falling, weights) + _gain(tilt, rising, weights)


def _drop(tilt: _Tilt, falling: Array, weights: Array) -> Array:
    """t × sum(n w) - pull, as a sum of positive terms."""
    tw = tilt.t[:, None] * weights
    return (falling * tw**2 / (1 + tw)).sum(-1)


def _gain(tilt: _Tilt, rising: Array, weights: Array) -> Array:
    """pull - s × sum(n w)."""
    return np.maximum(tilt.pull - tilt.s * (rising @ weights), 0.0)


def _paf_lower_path(
    t: Array, exposed: Array, unexposed: Array, weights: Array
) -> tuple[Array, Array]:
    tilt = _tilt(t, exposed, unexposed, weights)
    n1, n0 = exposed.sum(-1), unexposed.sum(-1)
    a = tilt.pull / (t * tilt.falling_scale)
    b = tilt.pull / (tilt.s * tilt.rising_scale)
    mass0 = tilt.rising_scale * (1 + a * tilt.s)
    return _paf_point(
        n1, n0, mass0, b / a, _shrunk(tilt, exposed, weights), _grown(tilt, unexposed, weights)
    )


def _paf_upper_path(
    step: Array, exposed: Array, unexposed: Array, weights: Array
) -> tuple[Array, Array]:
    tilt = _tilt(step, unexposed, exposed, weights)
    n1, n0 = exposed.sum(-1), unexposed.sum(-1)
    a = tilt.pull / (tilt.s * tilt.rising_scale)
    b = tilt.pull / (step * tilt.falling_scale)
    # The path ends at paf = 1, where the unexposed cases have no mass left.
    mass0 = np.maximum(tilt.falling_scale * (1 - a * step), 1e-200)
    return _paf_point(
        n1, n0, mass0, b / a, _grown(tilt, exposed, weights), _shrunk(tilt, unexposed, weights)
    )


def _paf_upper(exposed: Array, unexposed: Array, weights: Array, critical: float) -> Array:
    path = partial(_paf_upper_path, weights=weights)
    step = position(path, critical, exposed, unexposed)
    # With no exposed case, V stays at 0 to the path's end, and there takes what X² has left.
    tilt, n = _tilt(step, unexposed, exposed, weights), unexposed.sum(-1)
    rest = np.minimum((n + _shrunk(tilt, unexposed, weights)) / (n + critical), 1)
    b = tilt.pull / (step * tilt.falling_scale)
    unseen = is_trace(exposed.sum(-1))
    return np.where(unseen, 1 - rest * (1 + b / weights[-1]), path(step, exposed, unexposed)[0])


def _shrunk(tilt: _Tilt, counts: Array, weights: Array) -> Array:
    """X² within the falling row."""
    fitted = counts / (tilt.falling_scale[:, None] * (1 + tilt.t[:, None] * weights))
    fitted *= counts.sum(-1, keepdims=True)
    return pearson(counts, fitted).sum(-1)


def _grown(tilt: _Tilt, counts: Array, weights: Array) -> Array:
    """X² within the rising row."""
    total = counts.sum(-1)
    return np.maximum(tilt.pull - tilt.s * tilt.rising_scale * (counts @ weights) / total, 0.0)


def _paf_point(
    n1: Array, n0: Array, mass0: Array, b_over_a: Array, within1: Array, within0: Array
) -> tuple[Array, Array]:
    """The paf and X² of a fit in which V = n1 / (n1 + mass0)."""
    n, mass = n1 + n0, n1 + mass0
    between = (mass0 - n0) ** 2 * n1 / (n * mass0)
    statistic = between + (within1 + within0 * n0 / mass0) * mass / n
    return (n1 - mass0 * b_over_a) / mass, statistic


def _by_weight(sample: Matched) -> tuple[Array, Array, Array]:
    """Both rows with the cells of equal weight merged, one study per line, and those weights."""
    weights, column = np.unique(sample.weights, return_inverse=True)
    counts = sample.counts.reshape(-1, *sample.weights.shape)
    merged = np.full((2, len(counts), weights.size), TRACE)
    for row, places in enumerate(column.reshape(sample.weights.shape)):
        np.add.at(merged[row].T, places, counts[:, row].T)
    return merged[0], merged[1], weights


def _evidence(sample: Matched) -> tuple[Array, Array]:
    """Whether any set has an exposed case, or an unexposed one, that differs from a control."""
    found = (sample.counts * sample.weights).sum(axis=-1) > 0
    return found[..., 0], found[..., 1]


@register("score", ["paf"], designs=["matched"], source="epiar")
def paf(sample: Matched, measure: str, alpha: float) -> tuple[Array, Array]:
    """Every x whose constrained maximum-likelihood fit has Pearson's X² ≤ z²."""
    exposed, unexposed, weights = _by_weight(sample)
    critical = z_value(alpha) ** 2
    low = follow(partial(_paf_lower_path, weights=weights), critical, exposed, unexposed)
    high = _paf_upper(exposed, unexposed, weights, critical)
    all_exposed = sample.counts[..., 1, :].sum(axis=-1) == 0
    return (
        np.where(_evidence(sample)[0], low.reshape(sample.shape), -np.inf),
        np.where(all_exposed, 1.0, high.reshape(sample.shape)),
    )


@register("score", ["odds_ratio"], designs=["matched"], source="epiar")
def odds_ratio(sample: Matched, measure: str, alpha: float) -> tuple[Array, Array]:
    """Every x whose constrained maximum-likelihood fit has Pearson's X² ≤ z²."""
    exposed, unexposed, weights = _by_weight(sample)
    path, critical = partial(_odds_ratio_path, weights=weights), z_value(alpha) ** 2
    low = follow(path, critical, exposed, unexposed).reshape(sample.shape)
    high = 1 / follow(path, critical, unexposed, exposed).reshape(sample.shape)
    for_harm, for_benefit = _evidence(sample)
    return np.where(for_harm, low, 0.0), np.where(for_benefit, high, np.inf)


@register("score", ["case_exposure"], designs=["matched"], source="Wilson 1927")
def case_exposure(sample: Matched, measure: str, alpha: float) -> tuple[Array, Array]:
    """Wilson's interval for one proportion."""
    cases = sample.counts.sum(axis=-1)
    return wilson(cases[..., 0], cases[..., 1], z_value(alpha) ** 2)
