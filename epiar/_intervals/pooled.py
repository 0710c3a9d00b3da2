"""Intervals for Mantel-Haenszel estimates that still exist when the ratio is 0 or infinite."""

import numpy as np

from epiar._core.checks import Array
from epiar._designs.tables.mantel_haenszel import pooled_effect
from epiar._designs.tables.strata import Strata
from epiar._intervals.registry import COHORTS, UNMATCHED, register
from epiar._intervals.score import matched
from epiar._intervals.score.path import ratio_roots, wilson
from epiar._intervals.score.strata import difference_limits
from epiar._intervals.wald import as_normal, z_value


@register(
    "score",
    ["odds_ratio", "risk_ratio", "rate_ratio"],
    designs=UNMATCHED,
    analyses=["strata"],
    source="Sato 1990; Greenland and Robins 1985",
)
def ratio(sample: Strata, measure: str, alpha: float) -> tuple[Array, Array]:
    """The x with (R - x S)² ≤ z² Var(R - x S), where R / S is the Mantel-Haenszel ratio."""
    if sample.are_sets:
        return matched.odds_ratio(sample.as_sets, measure, alpha)
    return _ratio(sample, measure, alpha)


def _ratio(sample: Strata, measure: str, alpha: float) -> tuple[Array, Array]:
    cases, others = sample.sampling.population(sample.tables.counts[..., ::-1, :], track=False)
    pooled = pooled_effect(measure, cases, others, 1, sample.sampling)
    spread = np.asarray(pooled.spread)
    return ratio_roots(
        pooled.above.value,
        pooled.below.value,
        spread,
        z_value(as_normal(alpha, sample.small_sample_df)) ** 2,
    )


@register("score", ["paf"], designs=["case_control"], analyses=["strata"], source="epiar")
def paf_of_sets(sample: Strata, measure: str, alpha: float) -> tuple[Array, Array]:
    """For strata of one case each, the score interval of matched sets."""
    return matched.paf(sample.as_sets, measure, alpha)


@register(
    "score",
    ["risk_difference", "rate_difference"],
    designs=COHORTS,
    analyses=["strata"],
    source="Miettinen and Nurminen 1985",
)
def difference(sample: Strata, measure: str, alpha: float) -> tuple[Array, Array]:
    """The x within z standard errors of the estimate, taken from each stratum's best fit at x."""
    (a, b, c, d), critical = (
        sample.tables.cells,
        z_value(as_normal(alpha, sample.small_sample_df)) ** 2,
    )
    if sample.sampling.person_time:
        return difference_limits(a, b, c, d, critical, sample.sampling.dispersions(2))
    return difference_limits(a, a + b, c, c + d, critical)


@register("score", ["case_exposure"], designs=UNMATCHED, analyses=["strata"], source="Wilson 1927")
def case_exposure(sample: Strata, measure: str, alpha: float) -> tuple[Array, Array]:
    """Wilson's interval for one proportion."""
    a, _, c, _ = sample.crude.cells
    return wilson(
        a,
        c,
        z_value(as_normal(alpha, sample.small_sample_df)) ** 2 * sample.sampling.inflation(a, c),
    )


@register("bonferroni", ["paf"], designs=UNMATCHED, analyses=["strata"], source="epiar")
def bonferroni(sample: Strata, measure: str, alpha: float) -> tuple[Array, Array]:
    """The range of V (1 - 1 / R) over score intervals for V and R at alpha / 2 each; wide."""
    fewest, most = case_exposure(sample, "case_exposure", alpha / 2)
    low, high = (1 - 1 / limit for limit in _ratio(sample, sample.sampling.ratio, alpha / 2))
    return low * np.where(low < 0, most, fewest), high * np.where(high < 0, fewest, most)
