"""Carry the uncertainty of published figures through to a measure."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from epiar._checks import Array
from epiar._designs.published import Published
from epiar._intervals.bootstrap import check_seed
from epiar._intervals.registry import register

_LOG2_POINTS = 16


@lru_cache(maxsize=2)
def _deviates(dimensions: int, seed: Any) -> Array:
    from scipy.stats import qmc  # slow to import, and only needed here

    points = qmc.Sobol(dimensions, rng=seed).random_base2(_LOG2_POINTS)
    return special.ndtri(np.clip(points, 1e-12, 1 - 1e-12))


@register(
    "propagation",
    ["paf", "risk_ratio", "case_exposure", "attributable_cases"],
    designs=["cohort"],
    analyses=["published"],
    source="Greenland 2004",
)
def propagation(
    sample: Published, measure: str, alpha: float, seed: Any = 0
) -> tuple[Array, Array]:
    """Percentiles of the measure over 65,536 quasi-random draws of the inputs."""
    draws = sample.at(_deviates(2 * sample.levels, check_seed(seed)))[measure]
    low, high = np.quantile(draws, [alpha / 2, 1 - alpha / 2])
    return low, high
