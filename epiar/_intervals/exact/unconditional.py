"""Exact unconditional intervals for the difference and the ratio of two risks.

A value is kept when some risks consistent with it give the tables at least as extreme as the
observed one a probability above alpha / 2. That p-value is not monotone, because tables enter
and leave the tail, so the outermost value kept is found by branch and bound.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from epiar._core.checks import Array, check_proportion
from epiar._core.errors import InputError, TooLargeError
from epiar._core.progress import progress
from epiar._designs.tables.table import Table
from epiar._intervals.registry import COHORTS, Cost, register

MAX_GROUP_SIZE = 2000

# Statistics this close are ties, and count as extreme.
_TIE = 1e-10
_RESOLUTION = 1e-7
_PEAKS = 3
_ZOOM = np.linspace(0, 1, 7)

#: `statistic(p1, p0, n1, n0, x)` rises with the observed risk p1 and falls with p0.
Statistic = Callable[[Array, Array, int, int, float], Array]


def _standardized(excess: Array, variance: Array) -> Array:
    return np.where(np.abs(excess) < 1e-14, 0.0, excess / np.sqrt(np.maximum(variance, 1e-300)))


def _difference_score(p1: Array, p0: Array, n1: int, n0: int, x: float) -> Array:
    """The constrained fit is a root of a cubic (Miettinen and Nurminen 1985)."""
    k = n0 / n1
    b = -(1 + k + p1 + k * p0 + x * (k + 2)) / (3 * (1 + k))
    c = (x**2 + x * (2 * p1 + k + 1) + p1 + k * p0) / (3 * (1 + k))
    v = b**3 - 1.5 * b * c - p1 * x * (1 + x) / (2 * (1 + k))
    u = np.sqrt(np.maximum(b**2 - c, 1e-200))
    fit1 = 2 * u * np.cos((np.pi + np.arccos(np.clip(v / u**3, -1, 1))) / 3) - b
    fit1 = np.clip(fit1, max(0, x), min(1, 1 + x))
    fit0 = fit1 - x
    return _standardized(p1 - p0 - x, fit1 * (1 - fit1) / n1 + fit0 * (1 - fit0) / n0)


def _ratio_score(p1: Array, p0: Array, n1: int, n0: int, log_ratio: float) -> Array:
    x, events = np.exp(log_ratio), n1 * p1 + n0 * p0
    one, other = x * (n1 + n0 * p0), n1 * p1 + n0
    # The discriminant as a sum of positive terms, so that it stays precise near a double root.
    root = np.sqrt((one - other) ** 2 + 4 * x * n1 * n0 * (1 - p1) * (1 - p0))
    fit0 = 2 * events / (one + other + root)
    fit1 = x * fit0
    return _standardized(p1 - x * p0, fit1 * (1 - fit1) / n1 + x**2 * fit0 * (1 - fit0) / n0)


def _plain_difference(p1: Array, p0: Array, n1: int, n0: int, x: float) -> Array:
    return p1 - p0


class _Contrast(NamedTuple):
    #: The exposed risk, from the unexposed one and x; and the other way round.
    exposed: Callable[[Array, float], Array]
    unexposed: Callable[[Array, float], Array]


_DIFFERENCE = _Contrast(lambda p0, x: p0 + x, lambda p1, x: p1 - x)
_LOG_RATIO = _Contrast(lambda p0, x: p0 * np.exp(x), lambda p1, x: p1 * np.exp(-x))


class _Binomial:
    def __init__(self, n: int):
        self.k = np.arange(n + 1.0)
        self.log_ways = -np.log(n + 1) - special.betaln(n - self.k + 1, self.k + 1)

    def mass(self, p: Array) -> Array:
        p = np.clip(p, 1e-300, 1 - 1e-16)[:, None]
        logs = self.k * special.logit(p) + (self.log_ways + self.k[-1] * np.log1p(-p))
        return np.exp(np.maximum(logs, -100.0))


def _arcsine_grid(ends: Array, n: int) -> Array:
    first, last = np.arcsin(np.sqrt(np.clip(ends, 0, 1)))
    return np.sin(np.linspace(first, last, 16 + int(4 * n**0.5))) ** 2


@dataclass
class _Test:
    """The one-sided test that gives a lower limit for x1 / n1 against x0 / n0."""

    x1: int
    n1: int
    x0: int
    n0: int
    statistic: Statistic
    contrast: _Contrast
    level: float
    #: The exposed and the unexposed risks that the supremum ranges over.
    box: tuple[tuple[float, float], tuple[float, float]] = ((0.0, 1.0), (0.0, 1.0))

    @cached_property
    def binomials(self) -> tuple[_Binomial, _Binomial]:
        return _Binomial(self.n1), _Binomial(self.n0)

    def tail(self, x: float) -> Array:
        """For each unexposed count, the smallest exposed count that is at least as extreme."""
        p0 = np.arange(self.n0 + 1) / self.n0
        observed = self.statistic(np.array(self.x1 / self.n1), p0[self.x0], self.n1, self.n0, x)
        threshold = observed - _TIE * (1 + abs(observed))
        low, high = np.zeros(p0.size, dtype=int), np.full(p0.size, self.n1 + 1)
        for _ in range((self.n1 + 1).bit_length()):
            middle = np.minimum((low + high) // 2, self.n1)
            extreme = self.statistic(middle / self.n1, p0, self.n1, self.n0, x) >= threshold
            low, high = np.where(extreme, low, middle + 1), np.where(extreme, middle, high)
        return high

    def probability(self, tail: Array, p0: Array, x: float) -> Array:
        exposed, unexposed = self.binomials
        at_least = np.zeros((p0.size, self.n1 + 2))
        np.cumsum(exposed.mass(self.contrast.exposed(p0, x))[:, ::-1], axis=1, out=at_least[:, 1:])
        return np.einsum("ij,ij->i", at_least[:, self.n1 + 1 - tail], unexposed.mass(p0))

    def grid(self, x: float) -> Array:
        """Unexposed risks, spaced so that neither count's distribution moves far between two."""
        first, last = self.contrast.unexposed(np.array(self.box[0]), x)
        first, last = max(first, self.box[1][0]), min(last, self.box[1][1])
        ends = np.array([min(first, last), last])
        own, other = (
            _arcsine_grid(ends, self.n0),
            _arcsine_grid(self.contrast.exposed(ends, x), self.n1),
        )
        both = np.clip(np.concatenate([own, self.contrast.unexposed(other, x)]), *ends)
        return np.sort(both)

    def p_value(self, tail: Array, x: float) -> float:
        """The supremum, refined around the highest peaks when it is near the level."""
        grid = self.grid(x)
        found = self.probability(tail, grid, x)
        best = found.max()
        if not 0.8 * self.level < best < 1.05 * self.level:
            return best
        padded = np.concatenate([[-1.0], found, [-1.0]])
        peaks = np.flatnonzero((found >= padded[:-2]) & (found >= padded[2:]))
        peaks = peaks[np.argsort(found[peaks])[-_PEAKS:]]
        # The two grids interleave, so two steps span a full step of either.
        low, high = grid[np.maximum(peaks - 2, 0)], grid[np.minimum(peaks + 2, grid.size - 1)]
        for _ in range(5):
            points = low[:, None] + (high - low)[:, None] * _ZOOM
            found = self.probability(tail, points.ravel(), x).reshape(points.shape)
            top, rows = found.argmax(axis=1), np.arange(len(points))
            low, high = points[rows, np.maximum(top - 1, 0)], points[rows, np.minimum(top + 1, 6)]
            best = max(best, found.max())
        return best

    def first_kept(self, low: float, high: float, tails: tuple[Array, Array]) -> float | None:
        """The lowest value kept in [low, high], given the tails at both ends.

        A fixed tail's probability rises with x, so the union of the two tails, taken at `high`,
        bounds the p-value in between, provided that no table enters and leaves again there.
        """
        union = np.minimum(*tails)
        if self.p_value(union, high) <= self.level:
            return None
        if high - low < _RESOLUTION:
            return low
        if np.array_equal(*tails):
            if self.p_value(union, low) > self.level:
                return low
            return optimize.brentq(
                lambda x: self.p_value(union, x) - self.level, low, high, xtol=_RESOLUTION / 100
            )
        middle = (low + high) / 2
        tail = self.tail(middle)
        found = self.first_kept(low, middle, (tails[0], tail))
        return found if found is not None else self.first_kept(middle, high, (tail, tails[1]))

    def lower_limit(self, cuts: Array) -> float:
        tail = self.tail(cuts[0])
        for low, high in pairwise(cuts):
            tails = tail, self.tail(high)
            if (found := self.first_kept(low, high, tails)) is not None:
                return found
            tail = tails[1]
        return cuts[-1]


def _cuts(edge: float, estimate: float, beyond: float, pieces: int) -> Array:
    """Stretches to search in turn, which get shorter towards the estimate."""
    return np.append(estimate + (edge - estimate) * np.linspace(1, 0, pieces + 1) ** 2, beyond)


def _difference_lower(
    x1: int, n1: int, x0: int, n0: int, level: float, statistic: Statistic, gamma: float = 0.0
) -> float:
    box = _clopper_pearson(x1, n1, gamma / 4), _clopper_pearson(x0, n0, gamma / 4)
    edge, estimate = box[0][0] - box[1][1], x1 / n1 - x0 / n0
    if estimate == -1:
        return -1.0
    test = _Test(x1, n1, x0, n0, statistic, _DIFFERENCE, level - gamma, box)
    pieces = 1 if statistic is _plain_difference else 12
    return test.lower_limit(_cuts(edge + 1e-12, estimate - 1e-12, box[0][1] - box[1][0], pieces))


def _ratio_lower(x1: int, n1: int, x0: int, n0: int, level: float) -> float:
    if x1 == 0:
        return 0.0
    # Below `edge`, even one exposed case is rarer than the level.
    edge, centre = np.log(level / (2 * n1)), np.log(x1 * n0 / (n1 * max(x0, 0.5)))
    test = _Test(x1, n1, x0, n0, _ratio_score, _LOG_RATIO, level)
    return float(np.exp(test.lower_limit(_cuts(edge, centre, centre + 10, 16))))


def _clopper_pearson(x: int, n: int, tail: float) -> tuple[float, float]:
    low = special.betaincinv(x, n - x + 1, tail) if x else 0.0
    return low, 1 - special.betaincinv(n - x, x + 1, tail) if x < n else 1.0


def _each_table(sample: Table, lower: Callable[[int, int, int, int], float]) -> tuple[Array, Array]:
    """`lower` for every table as it stands, and with its groups swapped."""
    sizes = sample.counts.sum(axis=-1)
    if sizes.max(initial=0) > MAX_GROUP_SIZE:
        raise TooLargeError(
            f"Exact unconditional intervals are limited to {MAX_GROUP_SIZE:,} people per group, "
            f"and this one has {sizes.max():,.0f}. Use method='score'."
        )
    groups = np.stack([sample.counts[..., 0], sizes], axis=-1).astype(int)
    both = np.stack([groups, groups[..., ::-1, :]]).reshape(-1, 4)
    distinct, inverse = np.unique(both, axis=0, return_inverse=True)
    limits = np.full(len(distinct), np.nan)
    for position, table in enumerate(progress(distinct.tolist(), "Exact limits")):
        if table[1] and table[3]:
            limits[position] = lower(*table)
    own, swapped = limits[inverse.ravel()].reshape(2, *sample.shape)
    return own, swapped


def _difference(
    sample: Table, alpha: float, statistic: Statistic, gamma: float = 0.0
) -> tuple[Array, Array]:
    low, high = _each_table(
        sample, partial(_difference_lower, level=alpha / 2, statistic=statistic, gamma=gamma)
    )
    return low, -high


@register(
    "exact", ["risk_difference"], designs=COHORTS, cost=Cost.SLOW, source="Chan and Zhang 1999"
)
def chan_zhang(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """Inverts two one-sided exact unconditional tests, ordered by the score statistic."""
    return _difference(sample, alpha, _difference_score)


@register("exact", ["risk_ratio"], designs=COHORTS, cost=Cost.SLOW, source="Chan and Zhang 1999")
def chan_zhang_ratio(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """Inverts two one-sided exact unconditional tests, ordered by the score statistic."""
    low, high = _each_table(sample, partial(_ratio_lower, level=alpha / 2))
    return low, 1 / high


@register(
    "santner_snell",
    ["risk_difference"],
    designs=COHORTS,
    cost=Cost.SLOW,
    source="Santner and Snell 1980",
)
def santner_snell(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """Inverts two one-sided exact unconditional tests, ordered by the plain difference."""
    return _difference(sample, alpha, _plain_difference)


@register(
    "berger_boos",
    ["risk_difference"],
    designs=COHORTS,
    cost=Cost.SLOW,
    source="Berger and Boos 1994; Park et al. 2012",
)
def berger_boos(
    sample: Table, measure: str, alpha: float, gamma: float = 0.001
) -> tuple[Array, Array]:
    """As `santner_snell`, with each risk kept inside its Clopper-Pearson limits of level
    1 - gamma / 2, and gamma added to the p-value."""
    if check_proportion("gamma", gamma, "0.001") >= alpha / 2:
        raise InputError(f"gamma must be below alpha / 2 = {alpha / 2:g}; got {gamma:g}.")
    return _difference(sample, alpha, _plain_difference, gamma)
