"""Where an analysis's people stand in the user's frame, so that two analyses can be compared.

Two estimates are correlated through the sampling units that they share. A unit is a cluster, a
person with several rows, a matched set, or else a row. All analyses of a frame number them alike.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiar._core.checks import Array
from epiar._records.engines.arrays import rank_codes

#: With fewer matched sets than this, in effect, they are fixed strata rather than a sample.
FEWEST_SETS_DRAWN = 8


class ByUnit(NamedTuple):
    """Terms of one estimate, whose products with another's sum to their covariance."""

    #: Sorted, each once.
    units: Array
    terms: Array


def by_unit(units: Array, terms: Array) -> ByUnit:
    seen, place = rank_codes(units)
    return ByUnit(seen, np.bincount(place, terms, len(seen)))


def first_rows(groups: Array, size: int) -> Array:
    """The first row of each of `size` groups, which numbers a matched set whoever reads it."""
    first = np.zeros(size, dtype=np.intp)
    first[groups[::-1]] = np.arange(len(groups))[::-1]
    return first


@dataclass(frozen=True, eq=False)
class Placement:
    """That of a model. Its arrays have an entry for each of the frame's rows that it used."""

    #: None if each row is a unit, and all were used.
    units: Array | None
    #: How many people each row holds; None for one each.
    people: Array | None = None
    #: Whether a row's people were drawn together, rather than one by one.
    together: bool = False
    #: The model's row for each, where identical rows were made one.
    kinds: Array | None = None

    def contributions(self, influence: Array, frequencies: Array | None) -> ByUnit:
        """From the influence values of a model's rows."""
        each = influence if frequencies is None else influence / frequencies
        each = each if self.kinds is None else each[self.kinds]
        if self.people is not None:
            each = each * (self.people if self.together else np.sqrt(self.people))
        return by_unit(np.arange(len(each)) if self.units is None else self.units, each)


class TablePlacement(NamedTuple):
    """That of a table: the cell to which each unit adds."""

    units: Array
    #: An index into the table's counts.
    cells: tuple[Array, ...]
    #: What each unit adds to the cell's noise: the root of its count, or a residual.
    noise: Array
