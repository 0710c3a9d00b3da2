"""The sample that a bare array stands for in a given design."""

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.table import Table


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
