"""Each stratum's best fit under a ratio that all of them share."""

import numpy as np

from epiar._core.checks import Array
from epiar._designs.tables.table import Table


def off_diagonal(a: Array, b: Array, c: Array, d: Array, ratio: float) -> Array:
    """The shift with (a - shift)(d - shift) = ratio (b + shift)(c + shift)."""
    middle, excess = a + d + ratio * (b + c), a * d - ratio * b * c
    return 2 * excess / (middle + np.sqrt(middle**2 - 4 * (1 - ratio) * excess))


def unexposed_risk(a: Array, b: Array, c: Array, d: Array, ratio: float) -> Array:
    one, other = ratio * (a + b + c), a + c + d
    return 2 * (a + c) / (one + other + np.sqrt((one - other) ** 2 + 4 * ratio * b * d))


def fitted_tables(tables: Table, ratio: float) -> Array:
    """Strata that say nothing on the ratio stay as they are."""
    a, b, c, d = tables.cells
    if tables.sampling.person_time:
        rate0 = (a + c) / (ratio * b + d)
        cells = [ratio * rate0 * b, b, rate0 * d, d]
    elif tables.sampling.has_risks:
        risk0 = unexposed_risk(a, b, c, d, ratio)
        cells = [
            (a + b) * ratio * risk0,
            (a + b) * (1 - ratio * risk0),
            (c + d) * risk0,
            (c + d) * (1 - risk0),
        ]
    else:
        shift = off_diagonal(a, b, c, d, ratio)
        cells = [a - shift, b + shift, c + shift, d - shift]
    fitted = np.maximum(np.stack(cells, axis=-1), 0).reshape(tables.counts.shape)
    return np.where(tables.defined[:, None, None], fitted, tables.counts)
