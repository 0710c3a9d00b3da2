"""How a summary writes its numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Real

from epiar._core import words
from epiar._core.checks import check_alpha
from epiar._core.errors import InputError
from epiar._designs.measures import MEASURES


@dataclass(frozen=True)
class Style:
    alpha: float = 0.05
    percent: bool = False
    #: The amount of person-time that rates are given for; None to choose a round one.
    per: float | None = None

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        if self.per is not None and not (isinstance(self.per, Real) and 0 < self.per < math.inf):
            raise InputError(
                f"per must be an amount of person-time, such as 1000; got {self.per!r}."
            )

    def for_rate(self, rate: float | None) -> Style:
        """With the least of 1, 1,000, 100,000 and so on in which that rate is an event or more."""
        if self.per is not None or not rate or not rate > 0:
            return self
        units = (1, 1000, *(10**power for power in range(5, 16)))
        return replace(self, per=next((unit for unit in units if rate * unit >= 1), 1))

    def in_percent(self, measure: str) -> bool:
        known = MEASURES[measure]
        return self.percent and known.high == 1

    def factor(self, measure: str) -> float:
        return (
            100
            if self.in_percent(measure)
            else (self.per or 1)
            if measure == "rate_difference"
            else 1
        )

    @property
    def per_time(self) -> str:
        return "" if self.per in (None, 1) else f" per {self.per:,.15g}"

    def title(self, measure: str, title: str) -> str:
        """With the unit of person-time after the name of a rate difference."""
        if measure != "rate_difference":
            return title
        return title.replace(MEASURES[measure].title, MEASURES[measure].title + self.per_time, 1)

    def row(self, measure: str, *values: float) -> list[str]:
        """An estimate, and any limits."""
        factor = self.factor(measure)
        scaled = [float(value) * factor for value in values]
        known, sign = MEASURES[measure], ("%" if self.in_percent(measure) else "")
        landmarks = known.null * factor, known.high * factor
        texts = words.alike(*scaled, landmarks=landmarks, fewest=len(sign))
        return [text + sign * math.isfinite(x) for text, x in zip(texts, scaled, strict=True)]

    def with_limits(self, measure: str, value: float, low: float, high: float) -> str:
        if math.isnan(low):
            return self.row(measure, value)[0]
        return "{} ({} to {})".format(*self.row(measure, value, low, high))
