"""Each exposure's reference value, as the fit's own frame spells it."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError, unknown, warned
from epiar._core.phrases import Note
from epiar._core.ranges import Range
from epiar._core.words import listing
from epiar._records.engines.arrays import without_sas_zeros
from epiar._records.for_models.values_by_row import is_missing, read_binary
from epiar._records.values.coding import MOST_LEVELS
from epiar._records.values.spelling import SAS_ZERO, is_number, key, level, natural_order, tidy
from epiar._records.values.vocabulary import is_readable

_MOST_LISTED = 8
_MOST_CATEGORIES = 100


@dataclass(frozen=True, eq=False)
class Exposure:
    name: str
    reference: Any
    #: Whether each of the fit's rows has another value.
    differs: Array
    #: The other values, in words.
    others: str
    #: The exposed value, if there is just one.
    only_other: Any = None
    notes: tuple[str, ...] = ()
    #: For a measurement, whether each row is under the reference.
    below: Array | None = None
    #: The other values in order, if they are few enough to be taken one by one.
    levels: tuple[Any, ...] = ()

    @property
    def in_steps(self) -> bool:
        """For numbers: whether its levels are a few whole ones."""
        return len(self.levels) < MOST_LEVELS and all(each % 1 == 0 for each in self.levels)

    @property
    def at_reference(self) -> str:
        return str(self.reference if isinstance(self.reference, Range) else tidy(self.reference))


def references_by_name(
    names: list[str], reference: Any, columns: Collection[Hashable]
) -> dict[str, Any]:
    if isinstance(reference, Mapping):
        for name in set(reference) - set(columns):
            raise unknown("column in reference=:", name, names)
        return {name: reference.get(name) for name in names}
    if not (pd.api.types.is_scalar(reference) or isinstance(reference, Range)):
        raise InputError(f"reference= takes one value, or a dict by column; got {reference!r}.")
    return dict.fromkeys(names, reference)


def read_exposure(column: pd.Series, reference: Any) -> Exposure:
    name, values = str(column.name), pd.Series(column.unique(), name=column.name)
    if is_missing(values).any():
        raise InputError(
            f"The exposure {name!r} has blank or missing values in rows that the fit used, and "
            "they would count as exposed. Set them to NaN and fit again, or use df.ar.adjusted."
        )
    if len(values) == 1:
        raise NotEstimableError(
            f"The exposure {name!r} is {values.tolist()[0]!r} for everybody, so nobody is left to "
            "compare with."
        )
    if isinstance(reference, Range):
        return _outside(without_sas_zeros(column), without_sas_zeros(values), reference)
    if len(values) == 2:
        codes = read_binary(column, role="exposure", named=reference).codes
        if codes.min() == codes.max():
            raise _spelled_twice(name, values)
        zero, one = column.iloc[[int(codes.argmin()), int(codes.argmax())]].tolist()
        return Exposure(name, zero, codes == 1, str(tidy(one)), one, levels=(one,))
    if column.dtype.kind in "iuf":
        return _measured(column, values, reference)

    levels = sorted(values.tolist(), key=natural_order)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [each for each in column.cat.categories if each in levels]
    keys = [key(str(each) if isinstance(each, pd.Interval) else each) for each in levels]
    reference = str(reference) if isinstance(reference, pd.Interval) else reference
    if len(set(keys)) < len(keys) or is_readable(keys):
        raise _spelled_twice(name, values)
    if reference is None:
        raise _needs_reference(name, f"the values {listing(map(repr, levels), _MOST_LISTED)}")
    if key(reference) not in keys:
        raise unknown(f"reference for {name!r}:", reference, levels)
    zero = levels.pop(keys.index(key(reference)))
    differs = (column != zero).to_numpy(dtype=bool)
    others, below = listing(levels, _MOST_LISTED), None
    if all(map(is_number, keys)):  # which the formula may yet treat as a measurement
        lower = [each for each in levels if level(each) < level(zero)]
        below = column.isin(lower).to_numpy(dtype=bool)
    return Exposure(name, zero, differs, others, None, strays(name, values), below, tuple(levels))


def _measured(column: pd.Series, values: pd.Series, reference: Any) -> Exposure:
    name, low, high = str(column.name), tidy(values.min()), values.max()
    span = f"{low:.4g} to {high:.4g}"
    if reference is None:
        raise _needs_reference(name, f"{len(values):,} different values, from {span}")
    if not is_number(reference) or not np.isfinite(reference):
        raise InputError(f"The reference for {name!r} must be a number; got {reference!r}.")
    notes = strays(name, values)
    if not low <= reference <= high:
        notes += (
            f"The reference {reference:g} lies outside the values of {name} ({span}), so the "
            "result is an extrapolation of the model.",
        )
    if reference == 0 and (values.astype(float) == SAS_ZERO).any():  # as a user's own fit has it
        reference = SAS_ZERO
    others = f"other values, {span}"
    if len(values) <= _MOST_LISTED:
        others = listing((f"{v:g}" for v in sorted(values) if v != reference), _MOST_LISTED)
    differs, below = (
        each.to_numpy(dtype=bool) for each in (column != reference, column < reference)
    )
    levels = ()
    if len(values) <= _MOST_CATEGORIES and (values == reference).any():
        levels = tuple(sorted(values[values != reference].tolist()))
    return Exposure(name, reference, differs, others, None, notes, below, levels)


def _outside(column: pd.Series, values: pd.Series, reference: Range) -> Exposure:
    name = str(column.name)
    if column.dtype.kind not in "iuf":
        raise InputError(
            f"reference={reference!r} is for a measurement, but {name!r} holds "
            f"{listing(map(repr, values.tolist()), _MOST_LISTED)}. Name its unexposed value "
            "instead."
        )
    low, high = values.min(), values.max()
    span = f"{low:.4g} to {high:.4g}"
    differs = ((column < reference.low) | (column > reference.high)).to_numpy(dtype=bool)
    if not differs.any():
        raise NotEstimableError(
            f"Nobody's {name} is {reference.outside}, so nobody is exposed. Its values run from "
            f"{span}: check the limit and its unit."
        )
    notes = strays(name, values)
    if reference.low > high or reference.high < low:
        notes += (
            f"The reference, {reference}, lies outside the values of {name} ({span}), so the "
            "result is an extrapolation of the model.",
        )
    return Exposure(name, reference, differs, reference.outside, None, notes)


def strays(name: str, values: pd.Series) -> tuple[str, ...]:
    """A caution about a third value beside yes and no, which is often a code for missing."""
    if len(values) != 3:
        return ()
    keys = {key(value): value for value in values.tolist()}
    for stray, value in keys.items():
        rest = set(keys) - {stray}
        graded = stray in (2, "former") or (isinstance(stray, float) and 0 < stray < 2)
        if is_readable(rest) and not graded:
            text = Note(
                f"The value {value!r} of {name} is taken as a real level of exposure.",
                f"If it means missing, leave it out with na_values=[{value!r}] in df.ar.adjusted.",
            )
            return warned(text)
    return ()


def _needs_reference(name: str, has: str) -> InputError:
    return InputError(
        f"The exposure {name!r} has {has}. Name the unexposed one with reference= (a dict by "
        "column for several exposures). Codes for missing go in df.ar.adjusted's na_values=."
    )


def _spelled_twice(name: str, values: pd.Series) -> InputError:
    return InputError(
        f"The fit treats spellings of one value of {name!r} as different categories: "
        f"{listing(map(repr, values.tolist()), _MOST_LISTED)}. Tidy the column and fit again, or "
        "use df.ar.adjusted, which does so."
    )
