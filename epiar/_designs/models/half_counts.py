"""Half a case and half a non-case for each exposure group: in which rows, and of what weight.

Every estimator's small-sample interval starts from these pseudo-observations. One weighs what a
real person would weigh in its place. In a case-cohort study a non-case may stand for a hundred
people and a case only for itself, and an oversampled group has light weights throughout.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epiar._core.arrays import ones_unless, quietly
from epiar._core.checks import Array
from epiar._designs.models.estimator import Estimator

# A group's own ratio counts once it is so many standard errors from that of the whole study.
_BEYOND_CHANCE = 3
#: The relative share of rows that say nothing on the comparison. Any share keeps a fit finite.
TOKEN_SHARE = 1e-3


class HalfCounts(NamedTuple):
    #: Each row's part of the added cases, which is also its part of the added non-cases.
    people: Array
    #: That times its weight, and times the weight's square: for cases, and for non-cases.
    weights: Array
    squares: Array


def half_counts(
    exposures: Sequence[Array],
    at_risk: Callable[[Array], Array],
    weights: Callable[[Array], Sequence[Array]],
    focus: Array | None,
    share_in_focus: float = 1.0,
) -> HalfCounts:
    """Several `exposures`, each marking its exposed rows, share the halves equally.

    For each, a group's half is divided in proportion to `at_risk`, and `weights` gives every row's
    as a case and as a non-case. The rows in `focus` are those that the estimates compare.
    """
    found = HalfCounts(np.zeros(len(exposures[0])), *np.zeros((2, 2, len(exposures[0]))))
    for exposed in exposures:
        shares = at_risk(exposed)
        if focus is not None:
            inside = share_in_focus / shares[focus].sum()
            outside = max(1 - share_in_focus, TOKEN_SHARE) / shares[~focus].sum()
            shares = np.where(shares > 0, shares * np.where(focus, inside, outside), 0.0)
        group = exposed.astype(np.intp)
        sizes = np.array([shares @ ~exposed, shares @ exposed])
        halves = shares * (0.5 / len(exposures) / np.where(sizes > 0, sizes, 1.0))[group]
        found.people[:] += halves
        for own, first, second in zip(weights(exposed), found.weights, found.squares, strict=True):
            first += (weighted := halves * own)
            second += weighted * own
    return found


def weights_by_outcome(
    estimator: Estimator, exposed: Array | None = None, rows: Array | None = None
) -> list[Array]:
    """The weight that each row's person would have as a case, and as a non-case.

    The two are in the ratio of the mean weights of cases and non-cases, among these `rows`.
    """
    people = estimator.people(None)
    if not estimator.sampling.weighted:
        return [ones_unless(None, len(people))] * 2
    own, is_case = estimator.equations.weights / people, estimator.equations.outcome > 0
    group = np.zeros(len(own), dtype=np.intp) if exposed is None else exposed.astype(np.intp)
    ratio = _case_to_non_case(own, estimator.people(rows), 2 * group + is_case)[group]
    return [np.where(is_case, own, own * ratio), np.where(is_case, own / ratio, own)]


@quietly
def _case_to_non_case(weights: Array, people: Array, cells: Array) -> Array:
    """For the unexposed and the exposed. `cells` number their non-cases and cases from 0 to 3."""
    sizes, sums, squares = (
        np.bincount(cells, people * weights**k, 4).reshape(2, 2) for k in range(3)
    )
    means, both = sums / sizes, (sizes > 0).all(axis=1)
    overall = sums[both, 1].sum() / (sizes[both, 1] @ means[both, 0]) if both.any() else 1.0
    squared_cv = np.nansum(squares / means**2 - sizes) / max(
        sizes.sum() - np.count_nonzero(sizes), 1
    )
    gaps = np.where(both, np.log(means[:, 1] / means[:, 0] / overall), 0.0)
    noise = _BEYOND_CHANCE**2 * squared_cv * (1 / sizes).sum(axis=1)
    ratios = overall * np.exp(gaps * np.fmax(1 - noise / gaps**2, 0).clip(max=1))
    # A group with no cases, or only cases, gets none that is lighter or heavier than anybody.
    least, most = weights[people > 0].min(), weights[people > 0].max()
    lower = np.where(sizes[:, 0] > 0, least / means[:, 0], means[:, 1] / most)
    upper = np.where(sizes[:, 0] > 0, most / means[:, 0], means[:, 1] / least)
    return np.fmin(np.fmax(ratios, lower), upper)
