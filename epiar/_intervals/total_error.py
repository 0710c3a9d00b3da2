"""The limits of a bias analysis, which are percentiles of its draws."""

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._designs.bias.sample import Corrected
from epiar._intervals.registry import register

_MEASURES = ["paf", "afe", "case_exposure"]
# A limit needs some draws beyond it.
_FEWEST_BEYOND = 5


def _percentiles(draws: Array, n_draws: int, alpha: float) -> tuple[Array, Array]:
    if n_draws * alpha / 2 < _FEWEST_BEYOND:
        raise InputError(
            f"{n_draws:,} draws are too few for limits with alpha={alpha:g}. Ask bias() for "
            f"n_draws={np.ceil(2 * _FEWEST_BEYOND / alpha):.0f} or more."
        )
    # Without interpolation, as a draw may be infinite.
    low, high = np.quantile(draws, [alpha / 2, 1 - alpha / 2], method="inverted_cdf")
    return low, high


@register("total_error", _MEASURES, analyses=["bias"], source="Fox, MacLehose and Lash 2021")
def total_error(sample: Corrected, measure: str, alpha: float) -> tuple[Array, Array]:
    """Percentiles over draws of both the data and the bias parameters."""
    return _percentiles(sample.total[measure], sample.n_draws, alpha)


@register("systematic", _MEASURES, analyses=["bias"], source="Fox, MacLehose and Lash 2021")
def systematic(sample: Corrected, measure: str, alpha: float) -> tuple[Array, Array]:
    """Percentiles over draws of the bias parameters alone, with the data as observed."""
    return _percentiles(sample.systematic[measure], sample.n_draws, alpha)
