"""A sample's numbers by measure, under a user's `method=` and `measure=`."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.errors import InputError, unknown
from epiar._designs.measures import MEASURES, PREVENTED, base_of
from epiar._designs.sample import Sample
from epiar._intervals.evaluate import Limits, check_options, interval
from epiar._intervals.inversion import statistic_of_interval, tested_measure
from epiar._intervals.registry import Method, find, offered, preferring
from epiar._intervals.wald import p_value, wald_statistic
from epiar._records.values.spelling import as_list

MethodChoice = str | Mapping[str, str] | None
Names = str | Sequence[str] | None


def as_names(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _choose(
    sample: Sample, method: MethodChoice, measure: Names, *, keep_all: bool
) -> dict[str, Method]:
    """With `keep_all`, a measure that lacks the named method has its default, not no row."""
    measures = list(sample.measures) if measure is None else as_list(measure)
    if not measures:
        raise InputError("measure is empty. Name some measures, or leave it out for all.")
    if method is None or isinstance(method, Mapping):
        named = {each: find(sample, each, name) for each, name in (method or {}).items()}
        return {each: named.get(each) or find(sample, each) for each in measures}
    if not isinstance(method, str):
        raise InputError(
            f"method must be a name or a dict by measure; got {method!r}. "
            "To see several methods side by side, use compare()."
        )
    if measure is not None:
        return {each: find(sample, each, method) for each in measures}
    choices = {each: offered(sample, each) for each in measures}
    if not any(method in names for names in choices.values()):
        raise unknown(
            "method",
            method,
            dict.fromkeys(n for c in choices.values() for n in c),
            sample.restriction,
        )
    return {
        each: names.get(method) or find(sample, each)
        for each, names in choices.items()
        if keep_all or method in names
    }


FRAME_COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper", "method"]


class Inference:
    """A sample's estimates, and its limits, each computed once. The sample may be a batch."""

    def __init__(self, sample: Sample):
        self.sample = sample
        self._memo: dict[Any, Limits] = {}
        self._statistics: dict[str, float] = {}

    @quietly
    def by_measure(self, value: Callable[[str], Any]) -> pd.Series:
        measures = self.sample.measures
        return pd.Series([float(value(measure)) for measure in measures], measures, dtype=float)

    @quietly
    def std_err(self, measure: str) -> Array:
        return self.sample.holding(measure).estimates[measure].std_err

    def value(self, measure: str) -> Array:
        return self.sample.holding(measure).values[measure]

    def limits(self, measure: str, method: str | None, alpha: float, **options: Any) -> Limits:
        return interval(self.sample, measure, method, alpha, memo=self._memo, **options)

    @quietly
    def statistic(self, measure: str) -> float:
        """The z or t for no effect."""
        if np.isnan(MEASURES[measure].null):
            return np.nan
        sample = self.sample.holding(measure)
        if MEASURES[measure].kind == "impact_number":
            measure = base_of(measure, sample.ratio) or measure
        if not sample.tested_by_interval:
            return float(wald_statistic(sample.estimates[measure], measure))
        tested = tested_measure(sample, measure)
        if tested not in self._statistics:
            self._statistics[tested] = statistic_of_interval(sample, tested)
        # A prevented fraction falls as its base rises.
        return self._statistics[tested] * (-1 if tested != measure and measure in PREVENTED else 1)

    def p_value(self, measure: str) -> float:
        return p_value(self.statistic(measure), self.sample.holding(measure).df_of(measure))

    def choose(
        self, method: MethodChoice, measure: Names, options: dict[str, Any], keep_all: bool = True
    ) -> dict[str, Method]:
        chosen = _choose(self.sample, method, measure, keep_all=keep_all)
        check_options(options, chosen.values())
        return chosen

    def frame(
        self, chosen: Mapping[str, Method], alpha: float, options: Mapping[str, Any]
    ) -> pd.DataFrame:
        """The tidy frame; for a batch, those of its studies one after another."""
        studies = math.prod(self.sample.shape)
        numbers = np.empty((4, studies, len(chosen)))
        for row, (measure, method) in enumerate(chosen.items()):
            limits = self.limits(measure, method.name, alpha, **options)
            found = self.value(measure), self.std_err(measure), limits.low, limits.high
            for column, values in zip(numbers, found, strict=True):
                column[:, row] = values
        methods = [method.name for method in chosen.values()] * studies
        columns = zip(FRAME_COLUMNS, [*numbers.reshape(4, -1), methods], strict=True)
        return pd.DataFrame(dict(columns), index=list(chosen) * studies)

    def choose_among(
        self, method: MethodChoice, measures: Sequence[str], options: dict[str, Any]
    ) -> dict[str, Method]:
        """For some rows of a summary, where one that lacks the named method has its default."""
        chosen = _choose(self.sample, method, None, keep_all=True)
        for measure in measures:
            if measure not in chosen:
                chosen[measure] = preferring(self.sample, measure, method)
        check_options(options, chosen.values())
        return {measure: chosen[measure] for measure in measures}

    def pass_on(self, members: Sequence[Inference]) -> None:
        """Hand the limits found for a batch to the studies that make it up."""
        for key, limits in self._memo.items():
            for i, member in enumerate(members):
                member._memo[key] = Limits(limits.low[i, ...], limits.high[i, ...])


def for_one_of(method: MethodChoice, sample: Sample, measured: Collection[str]) -> MethodChoice:
    """A choice by measure, less the measures that only other results among `measured` have."""
    if not isinstance(method, Mapping):
        return method
    return {m: name for m, name in method.items() if sample.gives(m) or m not in measured}
