"""The sampling weight of the half cases and half non-cases that are added to an exposure group.

It has to be what a real one would weigh there. In a case-cohort study a non-case may stand for a
hundred people and a case only for itself, and an oversampled group has light weights throughout.
"""

import numpy as np

from epiar._core.checks import Array

# With so many cases, a group's own count for as much as the pattern of the whole study.
_HALF_TRUSTED = 3


def relative_weight(arm: Array, exposed: Array, weights: Array, amounts: Array) -> Array:
    """By row: what a member of an `arm` weighs in its group, over the group's mean weight.

    `arm` is each row's number of cases, or of non-cases, and `weights` the weight of one person.
    The mean is over `amounts` of people, or of their time at risk.
    """
    group = exposed.astype(np.intp)
    sizes, members = np.bincount(group, amounts, 2), np.bincount(group, arm, 2)
    means = np.bincount(group, amounts * weights, 2) / np.where(sizes > 0, sizes, 1)
    found, expected = np.bincount(group, arm * weights, 2), members * means
    if not expected.any():
        return np.ones(len(group))
    overall = found.sum() / expected.sum()
    own = np.divide(found, expected * overall, out=np.ones(2), where=expected > 0)
    return (overall * own ** (members / (members + _HALF_TRUSTED)))[group]
