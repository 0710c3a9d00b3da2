"""Counting combinations of values in NumPy, a block of rows at a time to keep memory flat."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from epiar._core.arrays import BLOCK, blocks
from epiar._core.checks import Array
from epiar._records.values.spelling import SAS_ZERO

_HASH_BLOCK = 1 << 17


@dataclass(frozen=True, eq=False)
class Digits:
    """Integers from `low` to `low + size - 1`: one digit of a mixed-radix cell number."""

    codes: Array
    size: int
    low: int = 0


@dataclass(frozen=True, eq=False)
class Encoded:
    """A column as positions in `values`, which are ``codes - start``; position -1 is null.

    Small integers and categoricals are their own codes, so they are neither hashed nor copied.
    """

    codes: Array
    values: Array
    start: int = 0

    def positions(self, rows: slice | Array = slice(None)) -> Array:
        return np.subtract(self.codes[rows], self.start, dtype=np.intp, casting="unsafe")

    @property
    def digits(self) -> Digits:
        return Digits(self.codes, len(self.values) + 1, self.start - 1)

    def translate(self, lookup: Array) -> Array:
        """Each row's entry in a lookup that has one entry per value, then one for null."""
        result = np.empty(len(self.codes), dtype=lookup.dtype)
        for rows in blocks(len(result)):
            result[rows] = lookup[self.positions(rows)]
        return result


def narrow(codes: Array, size: int) -> Array:
    """Codes from -1 to `size`, in the smallest type that holds them."""
    return codes.astype(np.min_scalar_type(-size - 1), copy=False)


def in_native_order(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """pandas cannot hash or take big-endian numbers, which some binary files hold."""
    if isinstance(column.dtype, np.dtype) and not column.dtype.isnative:
        return column.astype(column.dtype.newbyteorder("="))
    return column


def without_sas_zeros(values: Any) -> Any:
    """A column or an array with a true 0 wherever ``pd.read_sas`` gave 5.4e-79 for one."""
    if not hasattr(values, "dtype") or values.dtype.kind != "f":
        return values
    if isinstance(values, pd.Series):
        found = values.to_numpy(dtype=float, na_value=np.nan) == SAS_ZERO
        return values.mask(found, 0.0) if found.any() else values
    found = values == SAS_ZERO
    return np.where(found, 0.0, values) if found.any() else values


def encode(column: "pd.Series[Any]") -> Encoded:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Encoded(cast(Any, column.array).codes, _plain(column.dtype.categories))
    if isinstance(column.dtype, np.dtype) and len(column):
        raw = column.to_numpy()
        if raw.dtype.kind == "b":
            return Encoded(raw, np.array([False, True]))
        if raw.dtype.kind in "iu":
            low, high = int(raw.min()), int(raw.max())
            if high - low <= max(256, len(raw) // 2) and max(-low, high) < 2**62:
                return Encoded(raw, np.arange(low, high + 1), low)
    return _compared(column) or _hashed(column)


def _hashed(column: "pd.Series[Any]") -> Encoded:
    parts: list[tuple[Array, Any]] = []
    values: Any
    for rows in blocks(len(column), _HASH_BLOCK):
        codes, values = column.iloc[rows].factorize()
        if len(values) > _HASH_BLOCK // 16:
            # With this many values, the blocks' own lists would outweigh one pass over everything.
            parts.clear()
            break
        parts.append((narrow(codes, len(values)), values))
    if len(parts) <= 1:
        codes, values = parts[0] if parts else column.factorize()
        return Encoded(narrow(codes, len(values)), _plain(values))
    merged, values = parts[0][1].append([seen for _, seen in parts[1:]]).factorize()
    result, done = np.empty(len(column), np.min_scalar_type(-len(values) - 1)), 0
    for rows, (codes, seen) in zip(blocks(len(column), _HASH_BLOCK), parts, strict=True):
        result[rows] = np.append(merged[done : done + len(seen)], -1)[codes]
        done += len(seen)
    return Encoded(result, _plain(values))


def _compared(column: "pd.Series[Any]") -> Encoded | None:
    """Long Arrow text with a few common values, where comparing is quicker than hashing."""
    in_arrow = str(getattr(column.dtype, "storage", "")).startswith("pyarrow")
    if not in_arrow or column.dtype.type is not str or len(column) <= _HASH_BLOCK:
        return None
    sample = column.iloc[np.linspace(0, len(column) - 1, 200, dtype=np.intp)].dropna()
    common = sample.unique().tolist()
    if len(common) > 3:
        return None
    codes = np.full(len(column), -1, dtype=np.int8)
    for number, value in enumerate(common, start=1):
        codes += (column == value).to_numpy(dtype=bool, na_value=False) * np.int8(number)
    rare = codes < 0
    if not rare.any():
        return Encoded(codes, np.array(common, dtype=object))
    rest = _hashed(column[rare])
    values = np.concatenate([np.array(common, dtype=object), rest.values])
    codes = narrow(codes, len(values))
    codes[rare] = rest.translate(narrow(np.r_[len(common) : len(values), -1], len(values)))
    return Encoded(codes, values)


def _plain(values: "pd.Index[Any]") -> Array:
    """Numbers as a numeric array, anything else as Python objects."""
    if values.dtype.kind in "iuf":
        return np.asarray(values, dtype=getattr(values.dtype, "numpy_dtype", None))
    return values.to_numpy(dtype=object)


def cell_numbers(digits: Sequence[Digits], rows: slice = slice(None)) -> Array:
    number = digits[0].codes[rows].astype(np.int64)
    shift = digits[0].low
    for digit in digits[1:]:
        number *= digit.size
        np.add(number, digit.codes[rows], out=number, dtype=np.int64, casting="unsafe")
        shift = shift * digit.size + digit.low
    # Wrapping around on the way is harmless as long as the shift wraps likewise.
    number -= (shift + 2**63) % 2**64 - 2**63
    return number


def combine(digits: Sequence[Digits]) -> Digits:
    """One code for each combination, in a range no larger than the number of rows warrants."""
    combined = digits[0]
    for digit in digits[1:]:
        codes, size = cell_numbers([combined, digit]), combined.size * digit.size
        if size > max(BLOCK, len(codes) // 2):
            codes, seen = pd.factorize(codes)
            size = len(seen)
        combined = Digits(narrow(codes, size), size)
    return combined


def cross(
    digits: Sequence[Digits], amounts: Array | None = None
) -> tuple[list[Array], Array, Array | None]:
    """The combinations that occur: each digit's code, the rows, and sums of `amounts`.

    The sums have two rows: of the amounts, and of their squares.
    """
    length = len(digits[0].codes)
    sizes = [digit.size for digit in digits]
    dense = math.prod(sizes) <= max(BLOCK, length // 2)
    parts = digits if dense else [combine(digits)]
    space = math.prod(part.size for part in parts)
    counts = np.zeros(space, dtype=np.int64)
    sums = None if amounts is None else np.zeros((2, space))
    example = np.zeros(0 if dense else space, dtype=np.intp)
    for rows in blocks(length):
        cells = cell_numbers(parts, rows)
        _accumulate(counts, cells, None)
        if sums is not None and amounts is not None:
            _accumulate(sums[0], cells, amounts[rows])
            _accumulate(sums[1], cells, np.square(amounts[rows], dtype=float))
        if not dense:
            example[cells] = np.arange(rows.start, rows.start + len(cells))
    seen = np.flatnonzero(counts)
    if dense:
        found = np.unravel_index(seen, sizes)
        codes = [each + digit.low for each, digit in zip(found, digits, strict=True)]
    else:
        codes = [digit.codes[example[seen]].astype(np.int64) for digit in digits]
    return codes, counts[seen], None if sums is None else sums[:, seen]


def _accumulate(totals: Array, cells: Array, amounts: Array | None) -> None:
    if len(totals) <= BLOCK:
        totals += np.bincount(cells, amounts, minlength=len(totals))
    else:
        with np.errstate(invalid="ignore"):
            np.add.at(totals, cells, 1 if amounts is None else amounts.astype(float))


def rank_codes(codes: Array) -> tuple[Array, Array]:
    """The sorted distinct values of non-negative codes, and each code's position among them."""
    size = int(codes.max(initial=0)) + 1
    if size > 4 * len(codes):
        return np.unique(codes, return_inverse=True)
    seen = np.zeros(size, dtype=bool)
    seen[codes] = True
    return np.flatnonzero(seen), (np.cumsum(seen) - 1)[codes]


def rank_rows(columns: Sequence[Array]) -> tuple[Array, Array]:
    """As `rank_codes`, for the rows that several columns of codes make."""
    distinct, rank = rank_codes(columns[0])
    rows = distinct[:, None]
    for column in columns[1:]:
        size = int(column.max(initial=0)) + 1
        distinct, rank = rank_codes(rank * size + column)
        rows = np.column_stack([rows[distinct // size], distinct % size])
    return rows, rank
