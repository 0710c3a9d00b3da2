"""Limits and tests for the differences between several estimates of one measure.

Ratios are compared as logarithms. Wherever a function takes `z`, that is the normal deviate of a
confidence level, such as 1.96, with an entry for each pair.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Protocol

import numpy as np
from scipy import special

from epiar._core.checks import Array
from epiar._core.progress import progress
from epiar._designs.measures import MEASURES
from epiar._designs.sample import Sample, in_batches
from epiar._intervals.evaluate import interval
from epiar._intervals.wald import SCALES, Scale, z_value
from epiar._variance.imputations import combine

METHODS = ("mover", "wald")
# Each estimate's own limits are found at these levels, and interpolated between them. So the
# p-values of a thousand pairs cost no more limits than those of one.
_ALPHAS = np.array([0.8, 0.5, 0.32, 0.2, 0.1, 0.05, 0.02, 0.01, 1e-3, 1e-4, 1e-6])
_DEVIATES = z_value(_ALPHAS)
# Limits that come from draws would need too many of them at smaller levels.
_LEAST_DRAWN = 0.01
# Stands for a limit that is infinite, in arithmetic where 0 times it must be 0.
_FAR = 1e100
# A difference whose standard error is so small beside those of its parts does not vary.
_ROUNDING = 1e-6
# The deviate past which a p-value underflows.
_LARGEST = 37.0


def comparison_scale(measure: str) -> Scale:
    return SCALES["log" if MEASURES[measure].kind == "ratio" else "wald"]


def student(z: Array, df: Array) -> Array:
    """The t with the tail of a normal deviate."""
    return np.where(np.isinf(df), z, -special.stdtrit(df, special.ndtr(-z)))


@dataclass(frozen=True, eq=False)
class Estimates:
    """One measure in each of several samples, on its `comparison_scale`."""

    samples: Sequence[Sample]
    measure: str
    #: NaN where it is not known.
    correlation: Array

    @cached_property
    def _found(self) -> Array:
        scale, found = comparison_scale(self.measure), np.full((3, len(self.samples)), np.nan)
        for i, sample in enumerate(self.samples):
            if sample.gives(self.measure) and sample.defined:
                own = sample.holding(self.measure)
                estimate = own.estimates[self.measure]
                std_err = (
                    0 if own.zero_by_design else estimate.std_err * scale.slope(estimate.value)
                )
                found[:, i] = scale.forward(estimate.value), std_err, own.df_of(self.measure)
        found[0, np.isinf(found[0])] = np.nan
        return found

    @property
    def values(self) -> Array:
        return self._found[0]

    @property
    def std_errs(self) -> Array:
        return self._found[1]

    @property
    def df(self) -> Array:
        return self._found[2]

    @property
    def covariance(self) -> Array:
        return self.correlation * np.outer(self.std_errs, self.std_errs)

    @cached_property
    def _recovered(self) -> Array:
        """By side, level and sample: the standard error that a default limit implies."""
        usable, scale = np.flatnonzero(np.isfinite(self.values)), comparison_scale(self.measure)
        ends = np.full((2, len(_ALPHAS), len(self.samples)), np.nan)
        batches = in_batches([self.samples[int(i)] for i in usable])
        for places, batch in progress(batches, "Limits"):
            least = _LEAST_DRAWN if batch.analysis == "published" else 0
            for level, alpha in enumerate(_ALPHAS[least <= _ALPHAS]):
                limits = interval(batch, self.measure, alpha=alpha)
                ends[:, level, usable[places]] = np.reshape([limits.low, limits.high], (2, -1))
        distances = (scale.forward(ends) - self.values) * np.array([-1, 1])[:, None, None]
        found = np.clip(distances, 0, _FAR) / _DEVIATES[:, None]
        found[..., [each.zero_by_design for each in self.samples]] = 0
        usual = _ALPHAS.tolist().index(0.05)
        for level in (*range(usual - 1, -1, -1), *range(usual + 1, len(_ALPHAS))):
            nearer = found[:, level + (1 if level < usual else -1)]
            found[:, level] = np.where(np.isnan(found[:, level]), nearer, found[:, level])
        return found

    def distances(self, members: Array, z: Array) -> Array:
        """How far these members' default limits lie below and above their estimates."""
        place = np.interp(z, _DEVIATES, np.arange(len(_DEVIATES)))
        level = np.minimum(np.nan_to_num(place).astype(int), len(_DEVIATES) - 2)
        before, after = (self._recovered[:, each, members] for each in (level, level + 1))
        return z * (before + (place - level) * (after - before))


class Contrasts(Protocol):
    """Differences between pairs."""

    @property
    def values(self) -> Array: ...
    @property
    def std_errs(self) -> Array: ...
    @property
    def df(self) -> Array: ...

    def mover(self, z: Array) -> Array:
        """How far the limits lie below and above each difference."""


@dataclass(frozen=True, eq=False)
class Differences:
    estimates: Estimates
    first: Array
    second: Array

    @property
    def values(self) -> Array:
        return self.estimates.values[self.first] - self.estimates.values[self.second]

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array]:
        std_errs, correlation = self.estimates.std_errs, self.estimates.correlation
        known = np.nan_to_num(correlation[self.first, self.second])
        return std_errs[self.first], std_errs[self.second], known

    @cached_property
    def constant(self) -> Array:
        """Whether a pair differ by the same amount in every sample."""
        a, b, r = self._parts
        return (a - b) ** 2 + 2 * (1 - r) * a * b <= (_ROUNDING * a) ** 2

    @cached_property
    def std_errs(self) -> Array:
        a, b, r = self._parts
        return np.where(self.constant, np.nan, np.sqrt((a - b) ** 2 + 2 * (1 - r) * a * b))

    @cached_property
    def df(self) -> Array:
        """Satterthwaite's for independent estimates, and otherwise the fewer of theirs."""
        (a, b, r), df = self._parts, self.estimates.df
        apart = (a**2 + b**2) ** 2 / (a**4 / df[self.first] + b**4 / df[self.second])
        shared = np.minimum(df[self.first], df[self.second])
        return np.where((r == 0) & ~np.isnan(apart), apart, shared)

    def mover(self, z: Array) -> Array:
        first, second = (self.estimates.distances(each, z) for each in (self.first, self.second))
        r = self._parts[2]
        found = np.array([_furthest(second, first, r), _furthest(first, second, r)])
        return np.where(self.constant, np.nan, np.where(found > _FAR**0.5, np.inf, found))


def _furthest(first: Array, second: Array, r: Array) -> Array:
    """How far the first less the second can rise, given their distances below and above.

    Zou and Donner's (2008) formula has the first rise and the second fall, each by its distance on
    that side. Estimates that are closely correlated move the same way instead, and with skewed
    limits that formula is then far too wide. So this takes the largest difference on the ellipse of
    their joint errors, with each one's distance on the side to which it moves there.
    """
    across = np.sqrt(1 - r**2)
    points = [(across, 0 * r), (0 * r, -across)]
    for a, b in product(first, second):
        size = np.sqrt((a - b) ** 2 + 2 * (1 - r) * a * b)
        points.append(((a - r * b) / size, (r * a - b) / size))
    rises = [
        u * np.where(u > 0, *first[::-1]) - v * np.where(v > 0, *second[::-1]) for u, v in points
    ]
    return np.where(np.isnan(first + second).any(axis=0), np.nan, np.fmax.reduce(rises))


@dataclass(frozen=True, eq=False)
class PooledDifferences:
    """Those of each imputation, by Rubin's rules."""

    copies: Sequence[Differences]

    @cached_property
    def _combined(self) -> Array:
        values = np.transpose([each.values for each in self.copies])
        std_errs = np.transpose([each.std_errs for each in self.copies])
        lacking = np.isnan(std_errs).any(axis=1)
        if lacking.any():  # as with an empty cell, where the limits stand for one in the df
            ones = np.ones(len(values))
            implied = np.transpose([each.mover(ones).min(axis=0) for each in self.copies])
            std_errs = np.where(np.isnan(std_errs), implied, std_errs)
        dfs, found = np.min([each.df for each in self.copies], axis=0), []
        for own, errors, df in zip(values, std_errs, dfs, strict=True):
            pooled = combine(own[:, None], errors[:, None, None] ** 2, df)
            found.append([pooled.mean[0], pooled.covariance[0, 0], pooled.df[0], pooled.added[0]])
        mean, variance, df, added = np.reshape(found, (-1, 4)).T
        return np.array([mean, np.where(lacking, np.nan, np.sqrt(variance)), df, added])

    @property
    def values(self) -> Array:
        return self._combined[0]

    @property
    def std_errs(self) -> Array:
        return self._combined[1]

    @property
    def df(self) -> Array:
        return self._combined[2]

    def mover(self, z: Array) -> Array:
        """As for one pooled estimate: each copy's limits where Wald ones would be as far out."""
        t, within = student(z, self.df), []
        for each in self.copies:
            own = np.where(np.isinf(each.df), t, -special.ndtri(special.stdtr(each.df, -t)))
            within.append(each.mover(np.minimum(own, t)) ** 2)
        return np.sqrt(np.mean(within, axis=0) + t**2 * self._combined[3])


def distances(contrasts: Contrasts, method: str, z: Array) -> Array:
    if method == "mover":
        return contrasts.mover(z)
    return np.array([student(z, contrasts.df) * contrasts.std_errs] * 2)


def p_values(contrasts: Contrasts, method: str) -> Array:
    """The level at which a limit reaches no difference."""
    values = contrasts.values
    if method == "wald":
        return 2 * special.stdtr(contrasts.df, -np.abs(values) / contrasts.std_errs)
    low, high = np.zeros(len(values)), np.full(len(values), _LARGEST)
    for _ in range(45):
        middle = (low + high) / 2
        short = np.where(values > 0, *contrasts.mover(middle)) < np.abs(values)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    exists = ~np.isnan(contrasts.mover(np.ones(len(values))).sum(axis=0) + values)
    return np.where(exists, 2 * special.ndtr(-low), np.nan)
