"""Checks of the arguments that many public calls share."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiar._core.errors import InputError, unknown

Array = NDArray[Any]
DESIGNS = ("matched", "case_control", "cohort", "cross_sectional")


def check_design(design: str) -> None:
    if design not in DESIGNS:
        raise unknown("design", design, DESIGNS)


def check_proportion(name: str, value: object, example: str = "0.3 for 30%") -> float:
    """A number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(
            f"{name} must be a number between 0 and 1, such as {example}; got {value!r}."
        )
    return float(value)


def check_alpha(alpha: object) -> float:
    return check_proportion("alpha", alpha, "0.05 for a 95% interval")


def check_whole(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def check_draws(name: str, value: object, most: int) -> int:
    """A number of resamples or simulations that can be had in reasonable time and memory."""
    count = check_whole(name, value)
    if count > most:
        raise InputError(
            f"{name}={count:,} is past the limit of {most:,} for this analysis. Ask for fewer: "
            "10,000 are enough for two digits."
        )
    return count


def check_counts(counts: Any, name: str = "The table") -> Array:
    """Whole, non-negative counts, as a new float array so that products cannot overflow."""
    try:
        values = np.array(counts, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold only numbers, in rows of equal length.") from None
    for fault, bad, cure in (
        ("missing or infinite", ~np.isfinite(values), "Write 0 for an empty cell."),
        ("negative", values < 0, "Counts are 0 or more."),
        ("fractional", values != np.floor(values), "Give counts, not shares or weights."),
    ):
        if bad.any():
            raise InputError(f"{name} has a {fault} count ({values[bad].flat[0]:g}). {cure}")
    return values
