"""Small tools for NumPy arrays."""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from epiar._core.checks import Array
from epiar._core.progress import tick

P = ParamSpec("P")
T = TypeVar("T")
BLOCK = 1 << 15


def blocks(length: int, size: int = BLOCK) -> Iterator[slice]:
    for start in range(0, length, size):
        tick()  # all long work on arrays comes by here
        yield slice(start, start + size)


def quietly(function: Callable[P, T]) -> Callable[P, T]:
    """Empty cells give inf and NaN on purpose; the notes report them, not NumPy."""

    @wraps(function)
    def quiet(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quiet


def redraw(counts: Array, rng: np.random.Generator, size: int) -> Array:
    """Multinomial resamples of an array of counts with its total fixed, on a new first axis."""
    total = counts.sum()
    if total == 0:
        return np.zeros((size, *counts.shape))
    filled = counts > 0
    draws = np.zeros((size, *counts.shape))
    draws[:, filled] = rng.multinomial(round(total), counts[filled] / total, size)
    return draws


def varies_within(groups: Array, values: Array) -> bool:
    of_group = np.zeros(groups.max(initial=0) + 1, dtype=values.dtype)
    of_group[groups] = values
    return bool((of_group[groups] != values).any())


def ones_unless(values: Array | None, length: int) -> Array:
    """The values, or else ones that take no memory."""
    return np.broadcast_to(1.0, length) if values is None else values
