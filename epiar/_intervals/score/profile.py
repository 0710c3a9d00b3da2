"""Score limits by direct search, for constraints whose fits have no usable explicit path."""

from collections.abc import Callable

import numpy as np
from scipy import special

from epiar._core.checks import Array
from epiar._core.roots import solve

#: `fit(x, place, tables)`: expected counts, cells first, of the fit with measure x whose nuisance
#: parameter lies at `place`, between 0 and 1, in its feasible range.
Fit = Callable[[Array, Array, Array], Array]

_FIRST_GRID = np.concatenate(
    [np.arange(-36, -6, 1.5), np.arange(-6, 6, 0.25), np.arange(6, 37, 1.5)]
)
_ZOOM = np.linspace(-1, 1, 13)
_ZOOMS = 8
_TABLES_PER_CHUNK = 2000


def _statistic(fit: Fit, x: Array, tables: Array) -> Array:
    """Pearson's X² at the best fit. The likelihood may have two peaks, hence the grid."""
    observed = tables.T[:, :, None]

    def expected(logits: Array) -> Array:
        return np.maximum(fit(x[:, None], special.expit(logits), observed), 1e-300)

    def best(logits: Array) -> Array:
        counts = expected(logits)
        gap = counts - observed
        logs = np.where(
            np.abs(gap) < observed / 2, np.log1p(gap / observed), np.log(counts / observed)
        )
        deviance = np.where(observed > 0, gap - observed * logs, gap).sum(axis=0)
        index = np.argmin(np.nan_to_num(deviance, nan=np.inf), axis=1, keepdims=True)
        return np.take_along_axis(logits, index, axis=1)

    centre = best(np.broadcast_to(_FIRST_GRID, (len(x), _FIRST_GRID.size)))
    width = np.where(np.abs(centre) < 6, 0.25, 1.5)
    for _ in range(_ZOOMS):
        centre = best(centre + width * _ZOOM)
        width = width / 6
    counts = expected(centre)
    return ((observed - counts) ** 2 / counts).sum(axis=0)[:, 0]


def profile_lower(
    fit: Fit, tables: Array, edge: Array, estimate: Array, critical: Array, scan: int = 0
) -> Array:
    """The lowest x between `edge` and `estimate` with X² ≤ `critical`, for (n, 4) tables.

    With `scan`, that many points are tried first, in case X² jumps where the best peak changes.
    """

    def slack(
        closeness: Array, tables: Array, edge: Array, estimate: Array, critical: Array
    ) -> Array:
        x = estimate + (edge - estimate) * special.expit(-closeness)
        return np.log(critical / np.maximum(_statistic(fit, x, tables), 1e-300))

    limits = np.empty(len(tables))
    for start in range(0, len(tables), _TABLES_PER_CHUNK):
        rows = slice(start, start + _TABLES_PER_CHUNK)
        data = tables[rows], edge[rows], estimate[rows], critical[rows]
        inside = np.full(len(data[0]), 30.0)
        outside = -inside
        for closeness in special.logit((np.arange(scan) + 0.5) / max(scan, 1)):
            kept = slack(np.full_like(inside, closeness), *data) >= 0
            inside = np.where(kept, np.minimum(inside, closeness), inside)
            outside = np.where(inside > closeness, closeness, outside)
        closeness = solve(slack, outside, inside, *data, tolerance=1e-8)
        limits[rows] = data[2] + (data[1] - data[2]) * special.expit(-closeness)
    return limits
