"""What a survey's weights must be like to count people, and its replicates to belong to them."""

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError, warned
from epiar._core.phrases import Note
from epiar._records.survey.description import Survey

# Replicate totals stray from the full one by far less than this factor.
_MOST_STRAY = 3.0
# A total is out of line at so many of the replicates' standard deviations from the full one.
_OUT_OF_LINE = 10
# Leaving out one large unit can cost one replicate a third, but nothing moves them all by 2%.
_FAR_FOR_ONE, _FAR_FOR_ALL = 1 / 3, 0.02
# The Demographic and Health Surveys store weights that average 1 times a million, and
# a region of one may average much less.
_MOST_MEAN, _WORLD = 250_000, 9e9


def can_count_people(weights: Array) -> bool:
    """Whether weights can be numbers of people: each row stands for itself, and mostly for more."""
    weights = weights[weights > 0]
    rescaled = weights.mean() < 1.01 or np.mean(weights < 1 - 1e-6) > 0.1
    return not (rescaled or weights.mean() > _MOST_MEAN or weights.sum() > _WORLD)


def check_replicates(survey: Survey, weights: Array, replicates: Array) -> tuple[str, ...]:
    """Refuse those that cannot be the survey's, and warn of doubtful ones, as a note too."""
    ratios = replicates.sum(axis=1) / weights.sum()
    if not 1 / _MOST_STRAY < (typical := np.median(ratios)) < _MOST_STRAY:
        raise InputError(
            f"The replicate weights sum to about {typical:.3g} times the full weights. If they are "
            f"factors, multiply each by {survey.weights!r} first."
        )
    if np.allclose(replicates, weights, rtol=1e-9, atol=0):
        raise InputError(
            "Every replicate weight equals the full weight, so they hold no variance. Check "
            "replicates=."
        )
    if (empty := ratios <= 0).any():
        raise InputError(
            f"The replicate weight {list(survey.replicates or ())[empty.argmax()]!r} stands for "
            "nobody, as its total is not above 0. Correct it, or leave it out of replicates=."
        )
    # A high quantile, since most replicates of a stratified jackknife may hardly move.
    reach = _OUT_OF_LINE * np.quantile(np.abs(ratios - typical), 0.8, method="lower") / 1.28
    strays = np.abs(ratios - 1) > max(reach, _FAR_FOR_ONE)
    strays |= ~((ratios > 1 / _MOST_STRAY) & (ratios < _MOST_STRAY))
    if abs(typical - 1) > max(reach, _FAR_FOR_ALL):
        fault = f"The replicate weights all sum to about {typical:.3g} times the full weights"
    elif strays.any():
        worst, others = np.abs(ratios - 1).argmax(), strays.sum() - 1
        name = list(survey.replicates or ())[worst]
        fault = f"The replicate weight {name!r} sums to {ratios[worst]:.3g} times the full weights"
        if others:
            fault += f", and {others:,} more {'is' if others == 1 else 'are'} far off too"
    else:
        return ()
    return warned(
        Note(
            f"{fault}, so the intervals may be wrong.",
            f"Check that replicates= lists only the replicates of {survey.weights!r}, "
            "each on its scale and with no codes for missing.",
        )
    )
