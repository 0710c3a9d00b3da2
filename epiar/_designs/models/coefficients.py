"""A model's coefficients, with the variance that its other estimates have."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiar._core.arrays import blocks, quietly
from epiar._core.checks import Array
from epiar._designs.models.estimator import DesignChange, Estimator
from epiar._designs.models.from_totals import FromTotals
from epiar._variance.delta import Estimate, stack

# Each coefficient has an influence value for every row, so a wide model is taken in parts.
_AT_ONCE = 32


class CoefficientTable(NamedTuple):
    terms: list[str]
    #: NaN where the data do not determine one, and infinite where it diverges.
    values: Array
    std_errs: Array
    df: Array | float


@dataclass(frozen=True, eq=False)
class _Combinations(FromTotals):
    """Some linear combinations of the working coefficients, as a batch."""

    gradients: Array

    @property
    def ratio(self) -> None:
        return None

    def _changes(self) -> list[DesignChange]:
        return []

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        totals = [self.estimator.combination(each) for each in self.gradients]
        return {"coefficients": stack(self.estimator.estimated(totals, track))}


@quietly
def coefficients_of(estimator: Estimator) -> CoefficientTable:
    limits, axes = estimator.coefficient_limits(), estimator.basis.axes
    values, std_errs = limits * np.inf, np.full(len(axes), np.nan)
    finite = np.flatnonzero(limits == 0)
    for part in blocks(len(finite), _AT_ONCE):
        own = finite[part]
        found = _Combinations(estimator, None, axes[own]).by_design()["coefficients"]
        values[own], std_errs[own] = found.value, found.std_err
    # Sets and risk sets absorb the intercept.
    absorbed = estimator.design == "matched" or estimator.fraction == "hazard_paf"
    shown = [i for i, name in enumerate(estimator.names) if not (absorbed and name == "Intercept")]
    terms = [estimator.names[i] for i in shown]
    return CoefficientTable(terms, values[shown], std_errs[shown], estimator.sampling.df)
