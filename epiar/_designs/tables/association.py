"""Tests of association and of homogeneity."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._designs.tables.common_ratio import off_diagonal, unexposed_risk
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.strata import Strata
from epiar._designs.tables.table import Table, unpack

# Past this, Fisher's test is slow and says nothing that Pearson's does not.
_MAX_FISHER_TOTAL = 10**7


class Test(NamedTuple):
    statistic: float
    df: float
    pvalue: float


def chi_squared(statistic: float, df: float = 1) -> Test:
    if df < 1 or not np.isfinite(statistic):
        return Test(np.nan, np.nan, np.nan)
    return Test(float(statistic), df, float(special.chdtrc(df, statistic)))


@quietly
def table_tests(sample: Table) -> dict[str, Test]:
    from scipy import stats  # slow to import, and only needed here

    score = chi_squared(float(sample.score_statistic()) ** 2)
    a, b, c, d = map(float, sample.cells)
    if sample.sampling.person_time:
        if sample.sampling.dispersion is not None:
            return {"Score": score}  # the exact test holds only for Poisson counts
        testable = a + c > 0 and sample.defined
        exact = stats.binomtest(int(a), int(a + c), b / (b + d)).pvalue if testable else np.nan
        return {"Score": score, "Exact binomial": Test(np.nan, np.nan, exact)}
    tests = {"Pearson": score}
    if sample.defined and a + b + c + d <= _MAX_FISHER_TOTAL:
        exact = stats.fisher_exact(sample.counts.astype(np.int64)).pvalue
        tests["Fisher exact"] = Test(np.nan, np.nan, exact)
    return tests


@quietly
def strata_tests(sample: Strata) -> dict[str, Test]:
    tests = {"Mantel-Haenszel": chi_squared(float(sample.score_statistic()) ** 2)}
    pooled = Strata(sample.counts, sample.sampling).values
    a, b, c, d = unpack(sample.tables.counts[informative(sample.tables)])
    statistic: Callable[..., Array]
    for measure, name, statistic in (
        ("risk_ratio", "Equal risk ratios", _equal_risk_ratios),
        ("rate_ratio", "Equal rate ratios", partial(_equal_rate_ratios, sample.sampling)),
        ("odds_ratio", "Equal odds ratios (Breslow-Day)", _equal_odds_ratios),
    ):
        if measure in pooled:
            terms = statistic(a, b, c, d, float(pooled[measure]))
            testable = 0 < pooled[measure] < np.inf
            tests[name] = chi_squared(terms.sum() if testable else np.nan, terms.size - 1)
    return tests


def informative(tables: Table) -> Array:
    """The strata that bear on the pooled ratio."""
    a, _, c, _ = tables.cells
    return tables.defined & (a + c > 0)


def _equal_odds_ratios(a: Array, b: Array, c: Array, d: Array, ratio: float) -> Array:
    a, b, c, d = (cell[b + d > 0] for cell in (a, b, c, d))
    shift = off_diagonal(a, b, c, d, ratio)
    return shift**2 * (1 / (a - shift) + 1 / (b + shift) + 1 / (c + shift) + 1 / (d - shift))


def _equal_risk_ratios(a: Array, b: Array, c: Array, d: Array, ratio: float) -> Array:
    """Pearson's X² of each stratum's best fit under the pooled ratio."""
    n1, n0 = a + b, c + d
    risk0 = unexposed_risk(a, b, c, d, ratio)
    risk1 = ratio * risk0
    variance = risk1 * (1 - risk1) / n1 + ratio**2 * risk0 * (1 - risk0) / n0
    return np.where(variance > 0, (a / n1 - ratio * c / n0) ** 2 / variance, 0.0)


def _equal_rate_ratios(
    sampling: Sampling, a: Array, time1: Array, c: Array, time0: Array, ratio: float
) -> Array:
    share = ratio * time1 / (ratio * time1 + time0)
    variance = (a + c) * share * (1 - share) * sampling.inflation(share, 1 - share)
    return (a - (a + c) * share) ** 2 / variance
