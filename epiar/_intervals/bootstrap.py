"""The percentile bootstrap."""

from typing import Any

import numpy as np

from epiar._core.checks import Array, check_draws
from epiar._core.errors import InputError
from epiar._core.seeds import read_seed
from epiar._designs.measures import MEASURES
from epiar._designs.sample import Sample
from epiar._intervals.registry import ANALYSES, Cost, register

# Refitting a model costs far more than redrawing a table.
_RESAMPLES = {"model": 999, "strata": 1999, "standardized": 1999}
_RESAMPLES_OF_A_TABLE = 9999
_MOST_RESAMPLES = {"model": 100_000, "strata": 1_000_000, "standardized": 1_000_000}
_MOST_OF_A_TABLE = 10_000_000


def percentiles(draws: Array, alpha: float) -> tuple[float, float]:
    """The k-th smallest and k-th largest. An undefined draw counts as extreme on both sides."""
    rank = int(np.floor((draws.size + 1) * alpha / 2 + 1e-9))
    if rank < 1:
        raise InputError(
            f"{draws.size} resamples are too few for alpha={alpha:g}. "
            f"Set n_resamples to {int(np.ceil(2 / alpha))} at the very least."
        )
    undefined = np.isnan(draws)
    if undefined.all():
        return np.nan, np.nan
    low = np.partition(np.where(undefined, -np.inf, draws), rank - 1)[rank - 1]
    high = np.partition(np.where(undefined, np.inf, draws), -rank)[-rank]
    return low, high


@register(
    "bootstrap",
    [name for name, measure in MEASURES.items() if measure.kind != "impact_number"],
    analyses=[analysis for analysis in ANALYSES if analysis != "published"],
    cost=Cost.SLOW,
    source="Efron 1979",
)
def bootstrap(
    sample: Sample, measure: str, alpha: float, seed: Any = 0, n_resamples: int | None = None
) -> tuple[Array, Array]:
    """Percentiles over resamples drawn as the study was; an undefined one widens both sides."""
    if n_resamples is None:
        n_resamples = _RESAMPLES.get(sample.analysis, _RESAMPLES_OF_A_TABLE)
    check_draws("n_resamples", n_resamples, _MOST_RESAMPLES.get(sample.analysis, _MOST_OF_A_TABLE))
    seed = read_seed(seed)
    limits = [
        percentiles(study.replicates(n_resamples, seed)[measure], alpha) for study in sample.each()
    ]
    low, high = np.reshape(limits, (-1, 2)).T
    return low.reshape(sample.shape), high.reshape(sample.shape)
