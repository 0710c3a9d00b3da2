"""The sampling weight of the half cases and half non-cases that are added to an exposure group.

It has to be what a real one would weigh there. In a case-cohort study a non-case may stand for a
hundred people and a case only for itself, and an oversampled group has light weights throughout.
"""

import numpy as np

from epiar._core.arrays import ones_unless, quietly
from epiar._core.checks import Array
from epiar._designs.models.study import Study

# A group's own ratio counts once it is so many standard errors from that of the whole study.
_BEYOND_CHANCE = 3


def weights_by_outcome(
    study: Study, exposed: Array | None = None, rows: Array | None = None
) -> list[Array]:
    """The weight that each row's person would have as a case, and as a non-case.

    The two are in the ratio of the mean weights of cases and non-cases, among these `rows`.
    """
    people = study.people(None)
    if not study.sampling.weighted:
        return [ones_unless(None, len(people))] * 2
    own, is_case = study.equations.weights / people, study.equations.outcome > 0
    group = np.zeros(len(own), dtype=np.intp) if exposed is None else exposed.astype(np.intp)
    ratio = _case_to_non_case(own, study.people(rows), 2 * group + is_case)[group]
    return [np.where(is_case, own, own * ratio), np.where(is_case, own / ratio, own)]


@quietly
def _case_to_non_case(weights: Array, people: Array, cells: Array) -> Array:
    """For the unexposed and the exposed. `cells` number their non-cases and cases from 0 to 3."""
    sizes, sums, squares = (
        np.bincount(cells, people * weights**k, 4).reshape(2, 2) for k in range(3)
    )
    means, both = sums / sizes, (sizes > 0).all(axis=1)
    overall = sums[both, 1].sum() / (sizes[both, 1] @ means[both, 0]) if both.any() else 1.0
    spread = np.nansum(squares / means**2 - sizes) / max(sizes.sum() - np.count_nonzero(sizes), 1)
    gaps = np.where(both, np.log(means[:, 1] / means[:, 0] / overall), 0.0)
    noise = _BEYOND_CHANCE**2 * spread * (1 / sizes).sum(axis=1)
    ratios = overall * np.exp(gaps * np.fmax(1 - noise / gaps**2, 0).clip(max=1))
    # A group with no cases, or only cases, gets none that is lighter or heavier than anybody.
    least, most = weights[people > 0].min(), weights[people > 0].max()
    lower = np.where(sizes[:, 0] > 0, least / means[:, 0], means[:, 1] / most)
    upper = np.where(sizes[:, 0] > 0, most / means[:, 0], means[:, 1] / least)
    return np.fmin(np.fmax(ratios, lower), upper)
