"""Intervals for person-time. Given the events, those among the exposed are binomial."""

import numpy as np

from epiar._core.checks import Array
from epiar._designs.tables.table import Table
from epiar._intervals.exact.conditional import binomial_odds, register_both
from epiar._intervals.pivots import levin, share_of_cases
from epiar._intervals.registry import register
from epiar._intervals.score.path import TRACE, elementwise, follow, wilson_odds
from epiar._intervals.wald import as_normal, z_value

_OF_THE_RATIO = ["rate_ratio", "paf", "case_exposure"]


def _from_odds(sample: Table, measure: str, odds: tuple[Array, Array]) -> tuple[Array, Array]:
    _, time1, _, time0 = sample.cells
    low, high = (limit * time0 / time1 for limit in odds)
    if measure == "rate_ratio":
        return low, high
    share = sample.sampling.exposure_prevalence or time1 / (time1 + time0)
    formula = levin if measure == "paf" else share_of_cases
    return formula(low, share), formula(high, share)


@register(
    "score", _OF_THE_RATIO, designs=["cohort"], analyses=["person_time"], source="Wilson 1927"
)
def score(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """Wilson's interval for the exposed share of events, carried over to the measure."""
    a, _, c, _ = sample.cells
    critical = z_value(as_normal(alpha, sample.small_sample_df)) ** 2 * sample.sampling.inflation(
        a, c
    )
    return _from_odds(sample, measure, wilson_odds(a, c, critical))


def _exact(sample: Table, measure: str, level: float, share: float) -> tuple[Array, Array]:
    a, _, c, _ = sample.cells
    inflation = sample.sampling.inflation(a, c)
    return _from_odds(sample, measure, binomial_odds(a / inflation, c / inflation, level, share))


register_both(
    _exact,
    _OF_THE_RATIO,
    designs=["cohort"],
    analyses=["person_time"],
    source="Clopper and Pearson 1934",
)


def _difference_path(
    step: Array, a: Array, time1: Array, c: Array, time0: Array
) -> tuple[Array, Array]:
    pull = time0 * step / (1 + step)
    fall = a * pull / (time1 * (time1 + pull)) + c * step / time0
    return a / time1 - c / time0 - fall, pull * fall


@elementwise
def _difference_lower(a: Array, time1: Array, c: Array, time0: Array, critical: Array) -> Array:
    return follow(_difference_path, critical, a, time1, np.maximum(c, TRACE), time0)


@register(
    "score",
    ["rate_difference"],
    designs=["cohort"],
    analyses=["person_time"],
    source="Miettinen and Nurminen 1985",
)
def rate_difference(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """Every x whose constrained Poisson fit has Pearson's X² ≤ z²."""
    # Overdispersed events weigh as much as fewer Poisson ones, at the same rate.
    dispersion0, dispersion1 = sample.sampling.dispersions(2)
    a, time1 = (cell / dispersion1 for cell in sample.cells[:2])
    c, time0 = (cell / dispersion0 for cell in sample.cells[2:])
    critical = z_value(as_normal(alpha, sample.small_sample_df)) ** 2
    return (
        _difference_lower(a, time1, c, time0, critical),
        -_difference_lower(c, time0, a, time1, critical),
    )
