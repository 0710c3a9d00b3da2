"""Functions of a dose, held as points joined by straight lines: they pickle, and show corners."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epiar._core.checks import Array

#: A traced function is followed to this share of the dose's size.
_TOLERANCE = 1e-9
_MOST_POINTS = 2**18
#: A traced function's smaller changes of slope are those of a smooth one.
LEAST_TURN = 1e-3
#: Off centre, so that a symmetric bend cannot hide from it.
_SPLIT = 0.382


class Polyline(NamedTuple):
    """Flat beyond its ends. `y` may have leading axes."""

    x: Array
    y: Array

    def __call__(self, dose: Array, *which: int) -> Array:
        return np.interp(dose, self.x, self.y[which])

    def corners(self, least_turn: float = 1e-12) -> Array:
        """The doses between its ends where the slope changes, in any of its lines."""
        slopes = np.atleast_2d(np.diff(self.y) / np.diff(self.x))
        return self.x[1:-1][np.abs(np.diff(slopes)).max(axis=0) > least_turn]

    def crossings(self, value: float) -> Array:
        """The doses at which it passes a value."""
        before, after = self.y[:-1] - value, self.y[1:] - value
        at = np.flatnonzero((before < 0) != (after < 0))
        return self.x[at] + np.diff(self.x)[at] * before[at] / (before[at] - after[at])


def trace(function: Callable[[Array], Array], x: Array, size: float) -> Polyline:
    """Add points to `x` wherever the function bends or jumps. `size` is that of a usual dose."""
    y = function(x)
    found, (a, b, of_a, of_b) = [(x, y)], (x[:-1], x[1:], y[:-1], y[1:])
    while len(a) and sum(len(each) for each, _ in found) < _MOST_POINTS:
        middle = a + _SPLIT * (b - a)
        value, slack = function(middle), _TOLERANCE * (size + np.abs(middle))
        bent = (np.abs(value - of_a - _SPLIT * (of_b - of_a)) > slack) & (b - a > slack)
        found.append((middle[bent], value[bent]))
        a, b, of_a, of_b = (
            np.concatenate([first[bent], second[bent]])
            for first, second in ((a, middle), (middle, b), (of_a, value), (value, of_b))
        )
    x, y = np.concatenate(found, axis=1)
    order = np.argsort(x)
    return Polyline(x[order], y[order])
