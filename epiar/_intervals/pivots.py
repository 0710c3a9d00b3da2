"""Measures that are monotone in a ratio or difference of two independent proportions.

Any interval for two binomials then serves the measure, whatever the design.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epiar._core.checks import Array
from epiar._designs.tables.table import Table


class Pivot(NamedTuple):
    #: Hits and misses of the first sample, then of the second.
    cells: tuple[Array, Array, Array, Array]
    to_measure: Callable[[Array], Array]

    def carry(self, limits: tuple[Array, Array]) -> tuple[Array, Array]:
        ends = [self.to_measure(limit) for limit in limits]
        return np.minimum(*ends), np.maximum(*ends)


def levin(ratio: Array, share: Array | float) -> Array:
    """The paf for a ratio and the share of the population exposed."""
    return 1 - 1 / (1 + share * (ratio - 1))


def share_of_cases(ratio: Array, share: Array | float) -> Array:
    return 1 - (1 - share) / (1 + share * (ratio - 1))


def ratio_pivot(sample: Table, measure: str) -> Pivot:
    """For the paf with a fixed margin, a case-control par, and the measures of two risks."""
    a, b, c, d = sample.cells
    if sample.sampling.fixed == "columns":
        # The unexposed share of cases over that of controls is 1 - paf for a rare outcome.
        f = sample.sampling.outcome_prevalence or 0.0
        scale = f if measure == "par" else 1.0
        return Pivot((c, a, d, b), lambda x: scale * (1 - 1 / (f + (1 - f) / x)))
    if measure == "relative_difference":
        return Pivot((b, a, d, c), lambda x: 1 - x)
    share = sample.sampling.exposure_prevalence
    if measure == "risk_ratio" or share is None:
        return Pivot((a, b, c, d), lambda x: x)
    formula = levin if measure == "paf" else share_of_cases
    return Pivot((a, b, c, d), lambda x: formula(x, share))
