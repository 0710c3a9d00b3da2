"""A measurement's ratio per stated unit, such as 10 mm Hg."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiar._core.errors import InputError, NotEstimableError
from epiar._designs.models.estimator import DesignChange
from epiar._designs.models.from_totals import FromTotals
from epiar._designs.models.interventions import pattern_of_all
from epiar._formulas.changes import change_of
from epiar._formulas.design import Formula
from epiar._formulas.usage import use_of
from epiar._variance.delta import Estimate
from epiar._variance.influence import Total


@dataclass(frozen=True, eq=False)
class PerIncrement(FromTotals):
    """Everybody one step higher, against everybody as observed."""

    step: DesignChange

    @property
    def ratio(self) -> str:
        return self.estimator.ratio_name

    @property
    def fraction(self) -> str:
        return self.ratio

    def _changes(self) -> list[DesignChange]:
        return [self.step]

    def totals(self) -> list[Total]:
        estimator, step = self.estimator, self.step
        if not estimator.over_cases:
            return [estimator.cases(each, self.among) for each in (step, None)]
        row = 0 if self.among is None else self.among.argmax()
        return [estimator.combination(step.patterns[step.index[row]] @ step.axes)]

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        first, *others = self.estimator.estimated(self.totals(), track)
        return {self.ratio: first / others[0] if others else first.exp()}

    def preferred(self, measure: str) -> tuple[str, ...]:
        return ()

    def withholds(self, method: str, measure: str) -> bool:
        return method == "augmented" or super().withholds(method, measure)


def per_increment(sample: FromTotals, formula: Formula, name: str, size: float) -> PerIncrement:
    estimator, column = sample.estimator, formula.column(name)
    if column.dtype.kind not in "iuf" or use_of(name, formula.codes).as_categories:
        raise InputError(f"increment= is for a measurement, and {name} is taken as categories.")
    if reason := estimator.why_not("dose_response"):
        raise NotEstimableError(reason)
    change = change_of(formula, {name: lambda x: x.astype(float) + size})
    step = estimator.estimable(change)
    rows = np.ones(len(step.index), dtype=bool) if sample.among is None else sample.among
    if step.limits is not None:
        raise NotEstimableError(f"The effect of {name} has no finite estimate (separation).")
    if pattern_of_all(estimator.express(change), rows) is None:
        raise NotEstimableError(
            f"{name} has no single ratio per {size:g}, as its term is curved or interacts with "
            "another. Leave it out of increment=, and see epiar.plots.dose_response."
        )
    return PerIncrement(estimator, sample.among, step)
