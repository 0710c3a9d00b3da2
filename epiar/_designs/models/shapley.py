"""Which sets of exposures an average share needs for whom, and with what weights.

Shapley values add up over people, and an exposure that somebody does not have is a null player in
their game (Shapley 1953). So a person with k of the exposures needs 2^k predictions, however many
exposures the study has.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from epiar._core.arrays import blocks
from epiar._core.checks import Array
from epiar._records.frames.cells import members_of

# A group that needs fewer predictions than this is quicker to take whole than to split.
_WORTH_SPLITTING = 1 << 15
_SETS_AT_ONCE = 1 << 12


class Group(NamedTuple):
    rows: Array
    #: The positions of the exposures that any of these rows has.
    exposures: Array


class Profiles(NamedTuple):
    """The distinct sets of exposures that some rows have."""

    rows: Array
    of_row: Array
    #: (profiles, exposures)
    has: Array
    sizes: Array

    @classmethod
    def of(cls, has: Array, rows: Array) -> Profiles:
        """`has` is (exposures, all rows)."""
        of_row = np.zeros(len(rows), dtype=np.int64)
        for some in blocks(len(has), 24):  # as many as surely fit beside a row's number
            for each in has[some]:
                of_row = 2 * of_row + each[rows]
            of_row = pd.factorize(of_row)[0]
        sizes = np.bincount(of_row)
        one_of_each = np.empty(len(sizes), dtype=np.intp)
        one_of_each[of_row] = rows
        return cls(rows, of_row, has[:, one_of_each].T, sizes)

    @property
    def sets(self) -> Array:
        """How many each profile needs."""
        return np.exp2(self.has.sum(axis=1))

    def groups(self) -> list[Group]:
        """The rows, split by their rarest exposure for as long as that saves time."""
        of_profile = np.full(len(self.sizes), -1)
        exposures: list[Array] = []
        pending = [np.flatnonzero(self.has.any(axis=1))]
        while pending:
            profiles = pending.pop()
            counts, size = self.sizes[profiles] @ self.has[profiles], self.sizes[profiles].sum()
            held = np.flatnonzero(counts)
            if len(profiles) > 1 and size * np.exp2(len(held)) > _WORTH_SPLITTING:
                own = self.has[profiles, held[counts[held].argmin()]]
                pending += [profiles[own], profiles[~own]]
            elif size:
                of_profile[profiles] = len(exposures)
                exposures.append(held)
        members = members_of(of_profile[self.of_row], len(exposures))
        return [Group(self.rows[own], held) for own, held in zip(members, exposures, strict=True)]


def weighted_sets(count: int) -> Iterator[tuple[Array, Array]]:
    """Every set of so many exposures, a few thousand at a time.

    The first array is (sets, exposures) and marks those removed. The second is (exposures, sets):
    the weight, in each average share, of the cases that remain.
    """
    return (_some_sets(count, start) for start in range(0, 2**count, _SETS_AT_ONCE))


@lru_cache(maxsize=32)
def _some_sets(count: int, start: int) -> tuple[Array, Array]:
    numbers = np.arange(start, min(start + _SETS_AT_ONCE, 2**count))
    removed = (numbers >> np.arange(count)[:, None]) % 2 == 1
    # The share of all orders in which an exposure comes right after so many given others.
    orders = 1 / (count * special.comb(count - 1, np.arange(count)))
    return removed.T, np.where(removed, -1, 1) * orders[removed.sum(axis=0) - removed]
