"""References that are a range of a measurement, rather than one value."""

import math
from dataclasses import dataclass
from numbers import Real

from epiar._core.errors import InputError


@dataclass(frozen=True)
class Range:
    low: float
    high: float

    def __str__(self) -> str:
        if self.low == -math.inf:
            return f"at most {self.high:g}"
        return (
            f"at least {self.low:g}" if self.high == math.inf else f"{self.low:g} to {self.high:g}"
        )

    def __repr__(self) -> str:
        name = (
            "at_most"
            if self.low == -math.inf
            else "at_least"
            if self.high == math.inf
            else "between"
        )
        return f"{name}({', '.join(f'{end:g}' for end in self.ends)})"

    @property
    def ends(self) -> list[float]:
        return [end for end in (self.low, self.high) if math.isfinite(end)]

    @property
    def outside(self) -> str:
        sides = ("below", self.low), ("above", self.high)
        return " or ".join(f"{side} {end:g}" for side, end in sides if math.isfinite(end))


def _limit(value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"A reference's limit must be a finite number; got {value!r}.")
    return float(value)


def at_most(limit: float) -> Range:
    """A ``reference=`` that lowers a measurement to `limit` for those above it.

    They are the exposed. It is for ``df.ar.adjusted``, ``df.ar.screen`` and `from_model`.

    Examples
    --------
    >>> import epiar
    >>> reference = {"sbp": epiar.at_most(140), "exercise": epiar.at_least(150)}
    """
    return Range(-math.inf, _limit(limit))


def at_least(limit: float) -> Range:
    """A ``reference=`` that raises a measurement to `limit` for those below it. See `at_most`."""
    return Range(_limit(limit), math.inf)


def between(low: float, high: float) -> Range:
    """A ``reference=`` that moves those outside a range to its nearer end. See `at_most`."""
    if _limit(low) > _limit(high):
        raise InputError(f"between() takes the lower limit first; got {low:g} and then {high:g}.")
    return Range(float(low), float(high))
