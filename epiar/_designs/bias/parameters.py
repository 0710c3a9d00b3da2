"""The parameters of a bias analysis, each a number or a distribution."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError


class Allowed(NamedTuple):
    """The values that a parameter can take."""

    low: float
    high: float
    words: str

    def holds(self, values: Any) -> Array:
        return (self.low <= values) & (values <= self.high)


_ABOVE_ZERO, _FINITE = math.ulp(0), np.finfo(float).max
CHANCE = Allowed(_ABOVE_ZERO, 1, "above 0 and at most 1")
SHARE = Allowed(0, 1, "from 0 to 1")
RATIO = Allowed(_ABOVE_ZERO, _FINITE, "a finite number above 0")
STRENGTH = Allowed(1, _FINITE, "a finite number of 1 or more")


_FAMILIES = {
    "norm": "normal",
    "normal": "normal",
    "lognorm": "lognormal",
    "truncnorm": "truncated normal",
    "triang": "triangular",
    "trapezoid": "trapezoidal",
}


@dataclass(frozen=True, eq=False)
class Parameter:
    name: str
    allowed: Allowed
    #: Its value, or the median of its distribution.
    centre: float
    distribution: Any = None

    @classmethod
    def read(cls, name: str, given: Any, allowed: Allowed) -> Parameter:
        given = given.item() if isinstance(given, np.ndarray) and given.ndim == 0 else given
        is_number = isinstance(given, Real) and not isinstance(given, bool)
        centre = float(given) if is_number else _median(name, given)
        if not allowed.holds(centre):
            got = f"{centre:g}" if is_number else f"a distribution whose median is {centre:g}"
            cure = ""
            if allowed.high == 1 and 1 < centre <= 100:
                cure = f" Give a share and not a per cent: {centre / 100:g} for {centre:g}%."
            if getattr(getattr(given, "dist", None), "name", "") == "uniform":
                cure = " SciPy's uniform takes its lower end and its width, not its two ends."
            raise InputError(f"{name} must be {allowed.words}; got {got}.{cure}")
        return cls(name, allowed, centre, None if is_number else given)

    @property
    def is_one(self) -> bool:
        return self.distribution is None and self.centre == 1

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        if (given := self.distribution) is None:
            return np.full(size, self.centre)
        if hasattr(given, "rvs"):
            return np.asarray(given.rvs(size, random_state=rng), dtype=float)
        return np.asarray(given.sample(size, rng=rng), dtype=float)

    def __str__(self) -> str:
        if (given := self.distribution) is None:
            return f"{self.centre:.6g}"
        family = getattr(given, "dist", None)
        kind = getattr(family, "name", None) or type(given).__name__.lower()
        if kind == "uniform":
            return "uniform from {:.6g} to {:.6g}".format(*map(float, given.support()))
        if kind == "beta" and len(getattr(given, "args", ())) == 2 and not given.kwds:
            kind = "beta({:.6g}, {:.6g})".format(*given.args)
        else:
            kind = _FAMILIES.get(kind, "distributed")
        low, high = _quantiles(given, [0.025, 0.975])
        return f"{kind} with median {self.centre:.3g} and 95% range {low:.3g} to {high:.3g}"


def _quantiles(distribution: Any, shares: Any) -> Any:
    """SciPy's older distributions have ppf, and its newer ones icdf."""
    return (getattr(distribution, "ppf", None) or distribution.icdf)(shares)


def _median(name: str, given: Any) -> float:
    try:
        if np.ndim(median := _quantiles(given, 0.5)) == 0:
            return float(median)
    except (AttributeError, TypeError):
        pass
    raise InputError(
        f"{name} must be a number, or a SciPy distribution with its parameters, such as "
        f"scipy.stats.beta(50, 6); got {reprlib.repr(given)}."
    )


class Pair(NamedTuple):
    """A parameter in two groups. If they share it, both are the same object and the same draw."""

    first: Parameter
    second: Parameter

    @classmethod
    def read(cls, name: str, given: Any, groups: tuple[str, str], allowed: Allowed) -> Pair:
        given = given.tolist() if isinstance(given, np.ndarray | pd.Series) else given
        if not isinstance(given, tuple | list):
            return cls(*[Parameter.read(name, given, allowed)] * 2)
        if len(given) != 2:
            raise InputError(
                f"{name} takes one value, or a pair for ({', '.join(groups)}); got "
                f"{reprlib.repr(given)}. For many values, give a distribution."
            )
        first, second = (
            Parameter.read(f"{name} in the {group}", each, allowed)
            for group, each in zip(groups, given, strict=True)
        )
        if first.distribution is None and second.distribution is None and given[0] == given[1]:
            return cls.read(name, given[0], groups, allowed)
        return cls(first, second)

    @property
    def is_shared(self) -> bool:
        return self.first is self.second


#: The values of every parameter in some draws.
Drawn = Mapping[Parameter, Array]


class Accuracy(NamedTuple):
    """How well a yes-or-no variable was recorded, in each of two groups."""

    sensitivity: Pair
    specificity: Pair

    @classmethod
    def read(
        cls, prefix: str, sensitivity: Any, specificity: Any, groups: tuple[str, str]
    ) -> Accuracy:
        found = cls(
            Pair.read(f"{prefix}sensitivity", sensitivity, groups, CHANCE),
            Pair.read(f"{prefix}specificity", specificity, groups, CHANCE),
        )
        for se, sp in zip(*found, strict=True):
            if se.centre + sp.centre <= 1 + 1e-12:
                raise InputError(
                    f"The {se.name} ({se.centre:g}) and the {sp.name} ({sp.centre:g}) must sum to "
                    "more than 1, or the record would be no better than a guess. Check that "
                    "neither is an error rate, which is 1 minus the value needed."
                )
        return found

    @property
    def parameters(self) -> list[Parameter]:
        return [*self.sensitivity, *self.specificity]

    @property
    def errs(self) -> bool:
        return not all(each.is_one for each in self.parameters)

    @property
    def is_differential(self) -> bool:
        return not (self.sensitivity.is_shared and self.specificity.is_shared)

    def in_group(self, group: int, drawn: Drawn) -> tuple[Array, Array]:
        return drawn[self.sensitivity[group]], drawn[self.specificity[group]]
