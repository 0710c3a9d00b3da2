"""A limit for a product, from the limits of its factors (MOVER; Donner and Zou 2012)."""

import numpy as np

from epiar._core.checks import Array


def lower_product(
    value: Array,
    limit: Array,
    factor: Array,
    ends: tuple[Array, Array],
    correlation: Array | float = 0.0,
) -> Array:
    """The x at which the distances of `value` and of x / `factor` to their limits fill the gap.

    `limit` is the lower one of `value`, and `ends` are both of the positive `factor`. The result
    is above 0 exactly when `limit` is.
    """
    reach, inverse = value - limit, 1 / factor
    other = np.where(limit > 0, 1 / ends[0] - inverse, inverse - 1 / ends[1])
    middle = value * inverse + correlation * reach * other
    first, second = value**2 - reach**2, inverse**2 - other**2
    root = np.sqrt(np.maximum(middle**2 - first * second, 0))
    return np.where(middle > 0, first / (middle + root), (middle - root) / second)
