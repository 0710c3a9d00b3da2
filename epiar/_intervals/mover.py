"""Limits for the additive measures of interaction, which are skewed sums of ratios."""

import numpy as np

from epiar._core.checks import Array
from epiar._designs.sample import Sample
from epiar._intervals.registry import register
from epiar._intervals.wald import critical_value


@register(
    "mover",
    ["reri", "attributable_proportion"],
    analyses=["interaction"],
    source="Zou 2008",
)
def mover(sample: Sample, measure: str, alpha: float) -> tuple[Array, Array]:
    """Each ratio's distance to its own `log` limit, added in squares with their correlations."""
    first, second, both = (
        sample.estimates[f"ratio_{name}"] for name in ("first", "second", "both")
    )
    if measure == "reri":
        terms = [both, -first, -second]
    else:
        terms = [1 / both, -first / both, -second / both]

    def distance(direction: int) -> Array:
        # Stretch each term until its standard error is its distance to the relevant limit.
        stretched = []
        for term in terms:
            spread = critical_value(alpha, sample.df) * term.std_err / term.value
            stretched.append(
                term * (np.abs(term.value * np.expm1(direction * spread)) / term.std_err)
            )
        total = stretched[0] + stretched[1] + stretched[2]
        return total.std_err

    value = sample.estimates[measure].value
    return value - distance(-1), value + distance(1)
