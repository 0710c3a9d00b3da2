"""The delta method: estimates that carry their gradient through ordinary arithmetic.

Counts are treated as independent Poisson variables. A measure does not change when a margin
that its design fixed is rescaled, and for such a measure this gives exactly the binomial or
multinomial variance. So the formula of a measure is all that a design has to state.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epiar._core.checks import Array

# A standard error this small beside its estimate is rounding error around zero.
_ROUNDING = 1e-14


def check_one_sample(first: object, second: object) -> None:
    if first is not second:
        raise ValueError(
            "These values come from different samples, so their covariance is not known. Estimate "
            "them together."
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """A batch of values, and their gradient along a leading axis of sources of noise."""

    value: Array
    gradient: Array
    #: Of shape (sources, sources, ...); None if they are independent, with variance 1.
    source_covariance: Array | None = None
    #: Stands for the data that the sources come from; None for a constant.
    sample: object = None

    __array_ufunc__ = None  # makes NumPy defer to the reflected operators

    def chain(self, value: Array, slope: Any) -> Estimate:
        """A function of this estimate, from its value and derivative."""
        return Estimate(value, self.gradient * slope, self.source_covariance, self.sample)

    def __add__(self, other: Any) -> Estimate:
        if isinstance(other, Estimate):
            check_one_sample(self.sample, other.sample)
            return Estimate(
                self.value + other.value,
                self.gradient + other.gradient,
                self.source_covariance,
                self.sample,
            )
        return Estimate(self.value + other, self.gradient, self.source_covariance, self.sample)

    def __mul__(self, other: Any) -> Estimate:
        if isinstance(other, Estimate):
            check_one_sample(self.sample, other.sample)
            gradient = self.gradient * other.value + other.gradient * self.value
            return Estimate(self.value * other.value, gradient, self.source_covariance, self.sample)
        return self.chain(self.value * other, other)

    def __truediv__(self, other: Any) -> Estimate:
        if isinstance(other, Estimate):
            check_one_sample(self.sample, other.sample)
            value = self.value / other.value
            gradient = (self.gradient - other.gradient * value) / other.value
            return Estimate(value, gradient, self.source_covariance, self.sample)
        return Estimate(
            self.value / other, self.gradient / other, self.source_covariance, self.sample
        )

    def __rtruediv__(self, other: Any) -> Estimate:
        value = other / self.value
        return self.chain(value, -value / self.value)

    def __neg__(self) -> Estimate:
        return self * -1.0

    def __sub__(self, other: Any) -> Estimate:
        return self + -other

    def __rsub__(self, other: Any) -> Estimate:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def log(self) -> Estimate:
        return self.chain(np.log(self.value), 1 / self.value)

    def exp(self) -> Estimate:
        value = np.exp(self.value)
        return self.chain(value, value)

    def where(self, keep: Array, otherwise: float = 0.0) -> Estimate:
        """This estimate where `keep` holds, and a constant elsewhere."""
        return Estimate(
            np.where(keep, self.value, otherwise),
            np.where(keep, self.gradient, 0.0),
            self.source_covariance,
            self.sample,
        )

    def total(self) -> Estimate:
        """The sum over the last axis, whose entries (strata) have sources of their own."""
        value = self.value.sum(axis=-1)
        sources = len(self.gradient) * self.value.shape[-1]
        gradient = np.moveaxis(self.gradient, -1, 0).reshape(sources, *value.shape)
        return Estimate(value, gradient, sample=self.sample)

    def __getitem__(self, position: int) -> Estimate:
        """One of a batch that `stack` made."""
        covariance = None if self.source_covariance is None else self.source_covariance[..., 0]
        return Estimate(self.value[position], self.gradient[:, position], covariance, self.sample)

    def covariance(self, other: Estimate) -> Array:
        check_one_sample(self.sample, other.sample)
        if self.source_covariance is None:
            return np.einsum("i...,i...->...", self.gradient, other.gradient)
        terms = self.gradient[:, None] * other.gradient
        # A source that neither depends on must not pass on its own undefined variance.
        return np.where(terms == 0, 0.0, terms * self.source_covariance).sum(axis=(0, 1))

    @cached_property
    def std_err(self) -> Array:
        """NaN where the variance is zero or infinite, as neither describes real uncertainty."""
        std_err = np.sqrt(self.covariance(self))
        usable = np.isfinite(std_err) & (std_err > _ROUNDING * np.abs(self.value))
        return np.where(usable, std_err, np.nan)


def _sources(
    values: Sequence[Any], scales: Sequence[Any], covariance: Array | None
) -> list[Estimate]:
    estimates, sample = [], object()
    for index, (value, scale) in enumerate(zip(values, scales, strict=True)):
        gradient = np.zeros((len(values), *np.shape(value)))
        gradient[index] = scale
        estimates.append(Estimate(np.asarray(value, dtype=float), gradient, covariance, sample))
    return estimates


def counted(counts: Sequence[Array] | Array, *, track: bool = True) -> list[Estimate]:
    """Independent counts. Without `track` only values are carried, which is much quicker."""
    if not track:
        return [constant(count) for count in counts]
    return _sources(list(counts), [np.sqrt(count) for count in counts], None)


def correlated(values: Sequence[Any] | Array, covariance: Array) -> list[Estimate]:
    """Statistics whose covariance, of shape (k, k, ...), was found some other way."""
    return _sources(list(values), [1.0] * len(values), covariance)


def constant(value: Any) -> Estimate:
    """A value whose gradient is not followed."""
    return Estimate(np.asarray(value, dtype=float), np.zeros((0, *np.shape(value))))


def add_up(estimates: Sequence[Estimate]) -> Estimate:
    return sum(estimates[1:], estimates[0])


def stack(estimates: Sequence[Estimate]) -> Estimate:
    """Single values of one sample, as a batch."""
    first = estimates[0]
    for each in estimates:
        check_one_sample(first.sample, each.sample)
    return Estimate(
        np.array([each.value for each in estimates]),
        np.stack([each.gradient for each in estimates], axis=-1),
        None if first.source_covariance is None else first.source_covariance[..., None],
        first.sample,
    )
