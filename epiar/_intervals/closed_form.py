"""Intervals for one table that are a formula of its cells."""

import numpy as np

from epiar._core.checks import Array
from epiar._designs.tables.table import Table
from epiar._intervals.pivots import ratio_pivot
from epiar._intervals.registry import COHORTS, UNMATCHED, register
from epiar._intervals.score.path import wilson
from epiar._intervals.wald import check_correction, z_value


@register("newcombe", ["risk_difference"], designs=COHORTS, source="Newcombe 1998")
def newcombe(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """The distances from each risk to its Wilson limits, added in squares."""
    a, b, c, d = sample.cells
    risk1, risk0, critical = a / (a + b), c / (c + d), z_value(alpha) ** 2
    (low1, high1), (low0, high0) = wilson(a, b, critical), wilson(c, d, critical)
    return (
        risk1 - risk0 - np.hypot(risk1 - low1, high0 - risk0),
        risk1 - risk0 + np.hypot(high1 - risk1, risk0 - low0),
    )


@register("noether", ["risk_ratio"], designs=COHORTS, source="Noether 1957; Park et al. 2012")
def noether(
    sample: Table, measure: str, alpha: float, correction: float = 0.0
) -> tuple[Array, Array]:
    """The x with (R - x)² ≤ z² (x² q0 / (n0 p0) + x (1 - x p0) / (n1 p0)); often unbounded."""
    a, b, c, d = sample.corrected(measure, check_correction(correction)).cells
    n1, n0, critical = a + b, c + d, z_value(alpha) ** 2
    ratio = a * n0 / (c * n1)
    bend, slack = critical * (d / (n0 * c) - 1 / n1), critical * n0 / (n1 * c)
    # The roots of (1 - bend) x² - (2 R + slack) x + R², arranged so that nothing cancels.
    spread = critical * ratio * (n0 * b / (n1**2 * c) + ratio * d / (n0 * c))
    outer = ratio + slack / 2 + np.sqrt(spread + slack**2 / 4)
    return ratio**2 / outer, np.where(bend < 1, outer / (1 - bend), np.inf)


@register("walter", ["relative_difference"], designs=COHORTS, source="Walter 1976")
@register("walter", ["paf"], designs=UNMATCHED, source="Walter 1976")
def walter(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """Wald limits for the half-corrected log of a ratio of proportions, with Goodman's variance."""
    if measure == "paf" and sample.sampling.fixed == "total":
        # The unexposed share of cases over that of everyone: two overlapping samples.
        a, b, c, d = sample.cells
        low, high = _half_corrected(c, a, c + d, a + b, alpha, a / ((a + c) * (c + d + 1)))
        return 1 - high, 1 - low
    pivot = ratio_pivot(sample, measure)
    return pivot.carry(_half_corrected(*pivot.cells, alpha))


def _half_corrected(
    x1: Array, y1: Array, x0: Array, y0: Array, alpha: float, covariance: Array | float = 0.0
) -> tuple[Array, Array]:
    n1, n0 = x1 + y1, x0 + y0
    ratio = (x1 + 0.5) * (n0 + 0.5) / ((x0 + 0.5) * (n1 + 0.5))
    variance = y1 / ((x1 + 1) * n1) + y0 / ((x0 + 1) * n0) - 2 * covariance
    factor = np.exp(z_value(alpha) * np.sqrt(variance))
    return ratio / factor, ratio * factor
