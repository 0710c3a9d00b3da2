"""Roots of many increasing functions at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import elementwise

from epiar._core.checks import Array

_HUGE = 1e100


def solve(
    function: Callable[..., Array], low: Any, high: Any, *data: Array, tolerance: float = 1e-11
) -> Array:
    """Where `function(x, *data)` rises through 0, or the end of [low, high] that is nearest.

    Each array in `data` has one row per problem, and may have further axes.
    """
    rows = np.arange(len(data[0]))
    low, high = (np.broadcast_to(np.asarray(end, float), rows.shape) for end in (low, high))
    if not rows.size:
        return low.copy()

    def on_rows(x: Array, active: Array) -> Array:
        chosen = data if active.size == rows.size else [each[active] for each in data]
        return np.clip(function(x, *chosen), -_HUGE, _HUGE)

    found = elementwise.find_root(
        on_rows, (low, high), args=(rows,), tolerances={"xatol": tolerance, "xrtol": 1e-15}
    )
    unbracketed = found.status == -1
    return np.where(unbracketed, np.where(found.f_bracket[0] > 0, low, high), found.x)
