"""The test that agrees with an interval: its p-value is the level at which a limit is no effect."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from epiar._core.arrays import quietly
from epiar._designs.measures import MEASURES, bases_of
from epiar._designs.sample import Sample
from epiar._intervals.evaluate import interval
from epiar._intervals.registry import find
from epiar._intervals.wald import SCALES, scale_of, wald_statistic

# Limits are not computed reliably at levels further out, or nearer to the estimate.
_SMALLEST, _LARGEST = 1e-6, 20.0


def tested_measure(sample: Sample, measure: str) -> str:
    """The measure whose default interval this one takes over, and so shares a p-value with."""
    own = find(sample, measure).measure
    return own if own in bases_of(measure, sample.ratio) else measure


@quietly
def statistic_of_interval(sample: Sample, measure: str) -> float:
    """The z or t at which a limit of one study's default interval reaches no effect."""
    if find(sample, measure).name in (*SCALES, "rubin"):
        return float(wald_statistic(sample.estimates[measure], measure))
    null, value, df = MEASURES[measure].null, sample.values[measure], sample.df_of(measure)
    if not df > 0 or np.isnan(interval(sample, measure).low):
        return np.nan
    side = float(np.sign(value - null))

    def limit(statistic: float) -> float:
        limits = interval(sample, measure, alpha=2 * special.stdtr(df, -statistic))
        return float(limits.low if side > 0 else limits.high)

    def overshoot(statistic: float) -> float:
        # A limit cannot be computed where it all but meets the estimate, or is long past the null.
        return float(np.arctan(np.nan_to_num(side * (null - limit(statistic)), nan=statistic - 1)))

    if not side or np.isnan(side):
        return side
    if (found := _root(overshoot)) is not None:
        return side * found
    # Further out, the limit is taken to move on as a Wald one would.
    estimate, reached, target = scale_of(measure).forward(np.array([value, limit(_LARGEST), null]))
    return side * _LARGEST * float(np.fmax((estimate - target) / (estimate - reached), 1))


def _root(rising: Callable[[float], float]) -> float | None:
    """None if it lies past the largest statistic."""
    from scipy.optimize import brentq  # slow to import

    rising = cache(rising)
    below = _SMALLEST
    if rising(below) >= 0:
        return 0.0
    for above in (2.0, 6.0, _LARGEST):
        if rising(above) >= 0:
            return float(brentq(rising, below, above, xtol=1e-9))
        below = above
    return None
