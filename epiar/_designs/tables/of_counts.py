"""The sample that counts stand for in a given design."""

from dataclasses import replace

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.table import Table, collapse
from epiar._records.counts import PeopleCounts
from epiar._variance.dispersion import estimate_dispersion


def sample_of(counts: Array, sampling: Sampling) -> Matched | Table:
    if sampling.design == "matched":
        if counts.ndim >= 2 and counts.shape[-2] == 2 and counts.shape[-1] >= 2:
            return Matched.of([counts])
        expected = "(..., 2, R + 1): case exposed or not, by R, ..., 0 controls exposed"
    else:
        if counts.shape[-2:] == (2, 2):
            return Table(counts, sampling)
        expected = "(..., 2, 2): rows exposed and unexposed, columns cases and non-cases"
    raise InputError(f"Expected shape {expected}. Got {counts.shape}.")


def cells_of(counts: PeopleCounts) -> Array:
    """Counts as the designs take them: any person-time stands in the second column."""
    if counts.time is None:
        return counts.cells.astype(float)
    return np.stack([counts.cells[..., 0], counts.time], axis=-1).astype(float)


def with_dispersion(sampling: Sampling, cells: Array, squares: Array | None) -> Sampling:
    found = None if squares is None else estimate_dispersion(cells, squares)
    return replace(sampling, dispersion=found)


def table_of(counts: PeopleCounts, sampling: Sampling) -> Table:
    cells = cells_of(counts)
    return Table(collapse(cells.sum(axis=0)), with_dispersion(sampling, cells, counts.squares))
