"""Score intervals for one unmatched table: which solver serves which design and measure."""

import numpy as np

from epiar._core.checks import Array
from epiar._designs.tables.table import Table
from epiar._intervals.pivots import ratio_pivot
from epiar._intervals.registry import COHORTS, UNMATCHED, Cost, register
from epiar._intervals.score import binomials, multinomial, prevalence
from epiar._intervals.score.path import wilson
from epiar._intervals.wald import check_correction, z_value

_MIETTINEN_NURMINEN = "Miettinen and Nurminen 1985"


def _critical(sample: Table, alpha: float) -> Array:
    """z² with Miettinen and Nurminen's factor N / (N - 1)."""
    n = sample.counts.sum(axis=(-2, -1))
    return z_value(alpha) ** 2 * n / (n - 1)


def _ratio(sample: Table, measure: str, critical: Array | float) -> tuple[Array, Array]:
    pivot = ratio_pivot(sample, measure)
    return pivot.carry(binomials.ratio_limits(*pivot.cells, critical))


@register("score", ["paf"], designs=UNMATCHED, source="epiar")
def paf(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """Every x whose constrained maximum-likelihood fit has Pearson's X² ≤ z²."""
    critical = z_value(alpha) ** 2
    if sample.sampling.fixed != "total":
        return _ratio(sample, measure, critical)
    cells = sample.cells
    return multinomial.paf_lower(*cells, critical), multinomial.paf_upper(*cells, critical)


@register("score", ["par"], designs=UNMATCHED, source="epiar")
def par(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """Every x whose constrained maximum-likelihood fit has Pearson's X² ≤ z²."""
    critical = z_value(alpha) ** 2
    a, b, c, d = sample.cells
    if sample.sampling.fixed == "columns":
        return _ratio(sample, measure, critical)
    if (share := sample.sampling.exposure_prevalence) is not None:
        low, high = binomials.difference_limits(a, b, c, d, critical)
        return share * low, share * high
    # Swapping cases with non-cases changes the sign.
    return multinomial.par_lower(a, b, c, d, critical), -multinomial.par_lower(b, a, d, c, critical)


@register("score", ["case_exposure"], designs=UNMATCHED, source="Wilson 1927")
def case_exposure(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """Wilson's interval for one proportion."""
    if sample.sampling.fixed == "rows":
        return _ratio(sample, measure, z_value(alpha) ** 2)
    a, _, c, _ = sample.cells
    return wilson(a, c, z_value(alpha) ** 2)


@register("score", ["odds_ratio"], designs=UNMATCHED, source=_MIETTINEN_NURMINEN)
def odds_ratio(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """Every x whose constrained fit has Pearson's X² ≤ z² N / (N - 1)."""
    a, b, c, d = sample.cells
    lower, critical = binomials.odds_ratio_lower, _critical(sample, alpha)
    return lower(a, b, c, d, critical), 1 / lower(c, d, a, b, critical)


@register("score", ["risk_difference"], designs=COHORTS, source=_MIETTINEN_NURMINEN)
def risk_difference(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """Every x whose constrained fit has Pearson's X² ≤ z² N / (N - 1)."""
    return binomials.difference_limits(*sample.cells, _critical(sample, alpha))


@register("score", ["risk_ratio"], designs=COHORTS, source=_MIETTINEN_NURMINEN)
@register(
    "score",
    ["relative_difference"],
    designs=COHORTS,
    source=_MIETTINEN_NURMINEN,
    without=["correction"],
)
def risk_ratio(
    sample: Table, measure: str, alpha: float, correction: float = 0.0
) -> tuple[Array, Array]:
    """Every x whose constrained fit has Pearson's X² ≤ z² N / (N - 1)."""
    corrected = sample.corrected(measure, check_correction(correction))
    return _ratio(corrected, measure, _critical(sample, alpha))


@register("koopman", ["risk_ratio"], designs=COHORTS, source="Koopman 1984")
def koopman(
    sample: Table, measure: str, alpha: float, correction: float = 0.0
) -> tuple[Array, Array]:
    """The score interval without the factor N / (N - 1)."""
    corrected = sample.corrected(measure, check_correction(correction))
    return _ratio(corrected, measure, z_value(alpha) ** 2)


@register(
    "score",
    ["risk_ratio", "risk_difference", "relative_difference"],
    designs=["case_control"],
    cost=Cost.MILLISECONDS,
    source=_MIETTINEN_NURMINEN,
)
def from_known_prevalence(sample: Table, measure: str, alpha: float) -> tuple[Array, Array]:
    """Every x whose constrained fit has Pearson's X² ≤ z² N / (N - 1)."""
    a, b, c, d = sample.cells
    f, critical = sample.sampling.outcome_prevalence or np.nan, _critical(sample, alpha)
    if measure == "risk_difference":
        lower = prevalence.difference_lower
        return lower((a, b, c, d), critical, f), -lower((c, d, a, b), critical, f)
    if measure == "relative_difference":
        a, b, c, d, f = b, a, d, c, 1 - f
    low = prevalence.ratio_lower((a, b, c, d), critical, f)
    high = 1 / prevalence.ratio_lower((c, d, a, b), critical, f)
    return (low, high) if measure == "risk_ratio" else (1 - high, 1 - low)
