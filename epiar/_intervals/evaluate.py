"""Run a registered method, and carry its limits over to a derived measure."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiar._core.arrays import quietly
from epiar._core.checks import Array, check_alpha
from epiar._core.errors import InputError
from epiar._core.seeds import for_one_call
from epiar._designs.measures import MEASURES, base_of
from epiar._designs.sample import Sample, Undefined
from epiar._designs.tables.cases_avoided import CasesAvoided
from epiar._intervals.registry import Method, find
from epiar._intervals.wald import z_value


@dataclass(frozen=True)
class Limits:
    """Confidence limits, NaN where there are none."""

    low: Array
    high: Array
    #: The ends of a stretch between the limits that is excluded, leaving two rays; else NaN.
    gap: tuple[Array, Array] | None = None

    def contains(self, value: Any) -> Array:
        inside = (self.low <= value) & (value <= self.high)
        if self.gap is None:
            return inside
        return inside & ~((self.gap[0] < value) & (value < self.gap[1]))


def check_options(options: dict[str, Any], methods: Iterable[Method]) -> None:
    """Refuse an option that would have no effect, and tie a fresh seed to this call's options.

    A spare seed misleads nobody, so it passes.
    """
    methods = list(methods)
    accepted = {option for method in methods for option in method.options}
    for option in sorted(set(options) - accepted - {"seed"}):
        names = ", ".join(dict.fromkeys(repr(method.name) for method in methods))
        raise InputError(
            f"The option {option!r} is not used by the chosen method ({names}), whose options "
            f"are: {', '.join(sorted(accepted)) or 'none'}. Remove it or name another method."
        )
    if "seed" in options and "seed" in accepted:
        options["seed"] = for_one_call(options["seed"])


@quietly
def interval(
    sample: Sample,
    measure: str,
    method: str | None = None,
    alpha: float = 0.05,
    *,
    memo: dict[Any, Limits] | None = None,
    **options: Any,
) -> Limits:
    """Limits of one measure. `memo` keeps them for later calls on the same sample."""
    alpha, sample = check_alpha(alpha), sample.holding(measure)
    if isinstance(sample, CasesAvoided):
        base_limits = interval(sample.study, sample.base, method, alpha, memo=memo, **options)
        return Limits(*sample.limits(base_limits.low, base_limits.high, z_value(alpha)))
    chosen = find(sample, measure, method)
    options = {name: value for name, value in options.items() if name in chosen.options}
    base = base_of(measure, sample.ratio)
    if base is not None and chosen.measure != measure:
        return _derived(interval(sample, base, chosen.name, alpha, memo=memo, **options), measure)
    # A fresh seed must give new limits, and a long array's repr hides most of it.
    plain = all(isinstance(value, int | float | str | tuple) for value in options.values())
    if memo is None or not plain:
        return _direct(sample, chosen, alpha, options)
    key = (measure, chosen.name, id(chosen.function), alpha, repr(sorted(options.items())))
    if key not in memo:
        memo[key] = _direct(sample, chosen, alpha, options)
    return memo[key]


def _direct(sample: Sample, method: Method, alpha: float, options: dict[str, Any]) -> Limits:
    if isinstance(sample, Undefined):
        return Limits(np.array(np.nan), np.array(np.nan))
    measure = MEASURES[method.measure]
    limits = method.function(sample, method.measure, alpha, **options)
    low, high = (np.clip(limit, measure.low, measure.high) for limit in limits)
    real = (low < high) & sample.defined
    return Limits(np.where(real, low, np.nan), np.where(real, high, np.nan))


def _derived(base: Limits, name: str) -> Limits:
    measure = MEASURES[name]
    ends = measure.derive(base.low), measure.derive(base.high)
    if measure.kind != "impact_number":
        return Limits(np.minimum(*ends), np.maximum(*ends))
    spans_zero = (base.low < 0) & (base.high > 0)
    low = np.where(spans_zero | (base.high == 0), -np.inf, ends[1])
    high = np.where(spans_zero, np.inf, ends[0])
    gap = np.where(spans_zero, ends[0], np.nan), np.where(spans_zero, ends[1], np.nan)
    return Limits(low, high, gap)
