"""Strata with half a case and half a non-case added to each exposure group.

Counts are (..., strata, 2, 2), with the reference first and the cases first.
"""

import numpy as np

from epiar._core.checks import Array
from epiar._designs.tables.sampling import Sampling


def with_halves(cells: Array, sampling: Sampling, standardized: bool) -> Array:
    """The halves go evenly to the people, or person-time, of the strata that hold both groups.

    Standardising weighs each stratum's reference by its exposed, so there both halves follow those.
    """
    halves = _halves(cells[..., 1] if sampling.person_time else cells.sum(axis=-1))
    halves = halves[..., [1, 1]] if standardized else halves
    if not sampling.person_time:
        return cells + halves[..., None]
    events = halves * sampling.dispersions(2)
    return cells + np.stack([events, 0 * events], axis=-1)


def with_copies(cells: Array) -> Array:
    """For strata as small as pairs: further strata, each a copy of one with a single case.

    Halves added to their cells would multiply only each other, and leave an odds ratio infinite.
    The copies are weighted by scaling their cells, which Mantel-Haenszel sums follow exactly.
    """
    people = cells.sum(axis=-1)
    halves, strata = _halves(people), [cells]
    for group, case in enumerate(np.eye(2)):
        copy = np.stack(
            [np.broadcast_to(case, people.shape), np.maximum(people - case, 0)], axis=-1
        )
        strata.append(copy * halves[..., group, None, None])
    return np.concatenate(strata, axis=-3)


def _halves(sizes: Array) -> Array:
    shares = sizes * (sizes > 0).all(axis=-1, keepdims=True)
    return 0.5 * shares / shares.sum(axis=-2, keepdims=True)
