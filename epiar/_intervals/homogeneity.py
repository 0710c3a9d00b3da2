"""The Wald test that several estimates of one measure are equal."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from epiar._core.checks import Array
from epiar._designs.tables.association import Test
from epiar._intervals.differences import Estimates, comparison_scale
from epiar._intervals.wald import Scale

# A direction with so small a share of the estimates' variance has none, but for rounding.
_ROUNDING = 1e-10


def homogeneity_test(copies: Sequence[Estimates], members: Array, scale: Scale) -> Test:
    """Of some members, from one study or from its imputed copies. The statistic is chi-squared.

    A covariance on d degrees of freedom gives Hotelling's F on q and d - q + 1, for q differences
    (Korn and Graubard 1990).
    """
    found = [_on_scale(each, members, scale) for each in copies]
    gaps = np.diff([values for values, _ in found])
    within = np.mean([covariance for _, covariance in found], axis=0)
    if len(members) < 2 or not (np.isfinite(gaps).all() and np.isfinite(within).all()):
        return Test(np.nan, len(members) - 1, np.nan)
    sizes, axes = np.linalg.eigh(np.diff(np.diff(within, axis=0), axis=1))
    varies = sizes > _ROUNDING * np.diag(within).min()
    white, count = gaps @ axes[:, varies] / np.sqrt(sizes[varies]), int(varies.sum())
    df = min(each.df[members].min() for each in copies)
    left = df - count + 1
    if not (count and left > 0):
        return Test(np.nan, count, np.nan)
    statistic, shrunk = np.sum(white.mean(axis=0) ** 2), 1 - (count - 1) / df
    if len(copies) > 1:
        increase, left = _between_imputations(white, left)
        statistic /= 1 + increase
    if np.isinf(left):
        return Test(statistic, count, special.chdtrc(count, statistic))
    return Test(statistic, count, special.fdtrc(count, left, statistic * shrunk / count))


def _on_scale(estimates: Estimates, members: Array, scale: Scale) -> tuple[Array, Array]:
    """The members' estimates and their covariance."""
    given = comparison_scale(estimates.measure)
    plain = given.back(estimates.values[members])
    slopes = scale.slope(plain) / given.slope(plain)
    covariance = estimates.covariance[np.ix_(members, members)] * np.outer(slopes, slopes)
    return scale.forward(plain), covariance


def _between_imputations(white: Array, complete_df: float) -> tuple[float, float]:
    """The mean relative increase in variance, and the denominator's degrees of freedom.

    These are Li, Raghunathan and Rubin's (1991), joined with those of the complete data in the way
    of Barnard and Rubin (1999).
    """
    copies, count = white.shape
    increase, t = (1 + 1 / copies) * white.var(axis=0, ddof=1).mean(), count * (copies - 1)
    if t > 4:
        df = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    else:
        df = t * (1 + 1 / count) * (1 + 1 / increase) ** 2 / 2
    observed = complete_df * (1 - 2 / (complete_df + 3)) / (1 + increase)
    return increase, 1 / (1 / df + 1 / observed)
