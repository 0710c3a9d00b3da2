"""One column of a user's frame, read so that either formula engine takes it as it was meant."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiar._checks import Array
from epiar._errors import InputError
from epiar._records import is_missing, read_binary, read_labels
from epiar._records.amounts import read_amounts
from epiar._records.coding import MOST_LEVELS
from epiar._records.labels import merge_groups
from epiar._records.values import is_number, key, level, missing_keys
from epiar._records.variable import Distinct

_THOUSANDS = re.compile(r"\d,\d{3}(?!\d)")


@dataclass(frozen=True, eq=False)
class Column:
    values: Any
    missing: Array
    notes: tuple[str, ...] = ()

    def take(self, rows: Array) -> Any:
        values = self.values[rows]
        return values.remove_unused_categories() if isinstance(values, pd.Categorical) else values


def only_by_name(na_values: Any) -> Any:
    """Codes for missing reach other columns than outcome and exposure only through a dict."""
    return na_values if isinstance(na_values, Mapping) else None


def _distinct(column: pd.Series, na_values: Any) -> tuple[Array, Distinct]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.cat.codes.to_numpy(dtype=np.intp), column.cat.categories
    else:
        codes, values = pd.factorize(column)
    rows = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
    missing = missing_keys(na_values, column.name)
    return codes, Distinct(column.name, np.asarray(values, dtype=object), rows, missing)


def read_exposure_column(column: pd.Series, reference: Any, na_values: Any) -> Column:
    if column.dtype.kind not in "iufb":
        # More levels are read as any other term is; a want of reference= is reported later.
        with suppress(InputError):
            read = read_binary(column, role="exposure", named=reference, na_values=na_values)
            labels = [
                _label(column[read.codes == side], word)
                for side, word in enumerate((read.zero, read.one))
            ]
            if all(isinstance(label, int | float) for label in labels):
                return Column(np.array(labels)[read.codes], read.codes < 0)
            categories = pd.Index(labels, dtype=object)
            return Column(pd.Categorical.from_codes(read.codes, categories), read.codes < 0)
    return read_term(column, na_values)


def _label(values: pd.Series, usual_spelling: str) -> Any:
    value = level(values.iloc[0]) if len(values) else usual_spelling
    return usual_spelling if isinstance(value, str) else value


def read_term(column: pd.Series, na_values: Any) -> Column:
    kind, missing = column.dtype.kind, is_missing(column, na_values)
    if kind in "mM":
        return Column(column.array, missing)
    if kind in "iufb":
        # Wide types, since the formula's own arithmetic would overflow narrow ones.
        dtype = {"f": float, "b": bool}.get(kind, np.int64)
        values = (column.fillna(dtype(0)) if missing.any() else column).to_numpy(dtype=dtype)
        if kind == "f" and np.isinf(values[~missing]).any():
            raise InputError(f"The column {column.name!r} has an infinite value. Set it to NaN.")
        return Column(values, missing)
    codes, distinct = _distinct(column, na_values)
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    numbers, notes = (None, ()) if declared else _as_numbers(distinct)
    if numbers is not None:
        return Column(numbers[codes], missing, notes)
    groups = merge_groups(distinct, list(distinct.values) if declared else None)
    ordered = bool(getattr(column.dtype, "ordered", False))
    labels = pd.Index(groups.labels, dtype=object)
    categories = pd.Categorical.from_codes(groups.lookup[codes], labels, ordered=ordered)
    return Column(categories, missing, notes + groups.notes)


def _as_numbers(distinct: Distinct) -> tuple[Array | None, tuple[str, ...]]:
    """Each raw value as a number, if the column holds measurements that arrived as text."""
    name, present = distinct.name, dict(distinct.present())
    words = [value for value in present.values() if not is_number(value)]
    if words and len(present) - len(words) > max(MOST_LEVELS, 2 * len(words)):
        raise InputError(
            f"The column {name!r} holds numbers, but also {words[0]!r}. If that means missing, "
            f"pass na_values={{{name!r}: [{words[0]!r}]}}. If the values are categories, "
            "convert the column with .astype('category')."
        )
    if words or not present:
        return None, ()
    texts = [raw for raw in distinct.values[list(present)] if isinstance(raw, str | bytes)]
    for text in texts:
        if _THOUSANDS.search(str(text)):
            raise InputError(
                f"The column {name!r} holds the text {text!r}, whose comma could mark decimals or "
                "thousands. Read the file with decimal=',' or thousands=','."
            )
    # Whole numbers that nothing forced into text were most likely made so to be categories.
    forced = len(present) < len(distinct.values) or len(texts) < len(present)
    if not forced and all(isinstance(value, int) for value in present.values()):
        return None, (
            f"{name} holds numbers as text, so it is read as categories. For a trend, convert it "
            "with pd.to_numeric.",
        ) * (len(present) > 2)
    numbers = np.full(len(distinct.values) + 1, np.nan)
    numbers[list(present)] = list(present.values())
    note = f"{name} holds numbers as text, and is read as numbers. For categories, write C({name})."
    return numbers, (note,) * bool(texts)


def unread_codes(column: pd.Series, na_values: Any) -> tuple[str, ...]:
    """A note if a covariate holds one of the codes for missing that do not reach it."""
    if na_values is None or isinstance(na_values, Mapping):
        return ()
    held = column[is_missing(column, na_values) & ~is_missing(column)]
    if not len(held):
        return ()
    name, code = column.name, level(held.iloc[0])
    return (
        f"{name} has the value {code!r}, which is kept: a list in na_values= reaches only the "
        f"outcome and exposures. If it means missing, use a dict: {{{name!r}: [{key(code)!r}]}}.",
    )


def read_amount(column: pd.Series, what: str, na_values: Any, *, whole: bool) -> Column:
    """Non-negative numbers: counts, weights or person-time."""
    if column.dtype.kind in "iuf" and na_values is None:
        values = column.to_numpy(dtype=float, na_value=np.nan)
        doubtful = (values < 0) | np.isinf(values) | (whole & (np.floor(values) < values))
        if not doubtful.any():
            return Column(values, np.isnan(values))
    codes, distinct = _distinct(column, na_values)
    values = read_amounts(distinct, what, whole=whole)[codes]
    return Column(values, np.isnan(values))


def read_ids(frame: pd.DataFrame, names: Sequence[Hashable], na_values: Any = None) -> Array:
    """A number for each set or cluster that one or more columns name; -1 for missing."""
    codes = []
    for name in names:
        read = read_labels(frame[name])[0].astype(np.intp)
        codes.append(np.where(is_missing(frame[name], na_values), -1, read) if na_values else read)
    return _combined(codes)[0]


def read_subgroups(
    frame: pd.DataFrame, names: Sequence[Hashable], na_values: Any = None
) -> tuple[Array, list[Hashable], tuple[str, ...]]:
    """Each row's subgroup (-1 for missing), the sorted labels, and notes."""
    if not names:
        return np.zeros(len(frame), dtype=np.intp), [None], ()
    codes, columns = [], []
    for name in names:
        raw, distinct = _distinct(frame[name], na_values)
        ordered = bool(getattr(frame[name].dtype, "ordered", False))
        columns.append(merge_groups(distinct, list(distinct.values) if ordered else None))
        codes.append(columns[-1].lookup[raw])
    notes = tuple(note for column in columns for note in column.notes)
    combined, kinds = _combined(codes)
    if kinds is None:
        return combined, columns[0].labels, notes
    labels = [tuple(c.labels[i] for c, i in zip(columns, kind, strict=True)) for kind in kinds]
    return combined, list(labels), notes


def _combined(codes: list[Array]) -> tuple[Array, Array | None]:
    if len(codes) == 1:
        return codes[0], None
    stacked = np.column_stack(codes)
    known = stacked.min(axis=1) >= 0
    kinds, found = np.unique(stacked[known], axis=0, return_inverse=True)
    combined = np.full(len(stacked), -1, dtype=np.intp)
    combined[known] = found.ravel()
    return combined, kinds
