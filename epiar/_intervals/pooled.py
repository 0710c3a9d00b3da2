"""Intervals for Mantel-Haenszel estimates that still exist when the ratio is 0 or infinite."""

import numpy as np

from epiar._core.checks import Array
from epiar._designs.tables.mantel_haenszel import pooled_effect
from epiar._designs.tables.strata import Strata
from epiar._intervals.registry import UNMATCHED, register
from epiar._intervals.score.path import ratio_roots, wilson
from epiar._intervals.wald import z_value


@register(
    "score",
    ["odds_ratio", "risk_ratio", "rate_ratio"],
    designs=UNMATCHED,
    analyses=["strata"],
    source="Sato 1990; Greenland and Robins 1985",
)
def ratio(sample: Strata, measure: str, alpha: float) -> tuple[Array, Array]:
    """The x with (R - x S)² ≤ z² Var(R - x S), where R / S is the Mantel-Haenszel ratio."""
    cases, others = sample.sampling.population(sample.tables.counts[..., ::-1, :], track=False)
    pooled = pooled_effect(measure, cases, others, 1, sample.sampling)
    spread = np.asarray(pooled.spread)
    return ratio_roots(pooled.above.value, pooled.below.value, spread, z_value(alpha) ** 2)


@register("score", ["case_exposure"], designs=UNMATCHED, analyses=["strata"], source="Wilson 1927")
def case_exposure(sample: Strata, measure: str, alpha: float) -> tuple[Array, Array]:
    """Wilson's interval for one proportion."""
    a, _, c, _ = sample.crude.cells
    return wilson(a, c, z_value(alpha) ** 2 * sample.sampling.inflation(a, c))


@register("bonferroni", ["paf"], designs=UNMATCHED, analyses=["strata"], source="epiar")
def bonferroni(sample: Strata, measure: str, alpha: float) -> tuple[Array, Array]:
    """The range of V (1 - 1 / R) over score intervals for V and R at alpha / 2 each; wide."""
    fewest, most = case_exposure(sample, "case_exposure", alpha / 2)
    low, high = (1 - 1 / limit for limit in ratio(sample, sample.sampling.ratio, alpha / 2))
    return low * np.where(low < 0, most, fewest), high * np.where(high < 0, fewest, most)
