"""One column of a user's frame, read so that either formula engine takes it as it was meant."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._formulas.expressions import Use
from epiar._records import is_missing, read_binary, read_labels
from epiar._records.engines.arrays import in_native_order
from epiar._records.values.amounts import read_amounts
from epiar._records.values.coding import MOST_LEVELS
from epiar._records.values.labels import check_subgroup_column, check_subgroup_count, merge_groups
from epiar._records.values.spelling import is_number, key, level, missing_keys
from epiar._records.values.variable import Distinct

MOST_SUBGROUPS = 5000
_THOUSANDS = re.compile(r"\d,\d{3}(?!\d)")
# Each category is a column of the design, even if nobody is in it.
_MOST_EMPTY_CATEGORIES = 200


@dataclass(frozen=True, eq=False)
class Column:
    values: Any
    missing: Array
    notes: tuple[str, ...] = ()
    #: Whether the formula computes nothing from it, so that empty categories mean nothing.
    plain: bool = True

    def take(self, rows: Array) -> Any:
        values = self.values[rows]
        if isinstance(values, pd.Categorical) and self.plain:
            used = values.remove_unused_categories()
            empty = len(values.categories) - len(used.categories)
            return (
                used if len(rows) < len(self.values) or empty > _MOST_EMPTY_CATEGORIES else values
            )
        return values

    def take_with_gaps(self, rows: Array) -> Any:
        values, missing = self.take(rows), self.missing[rows]
        if not missing.any():
            return values
        return pd.Series(values, dtype=float if values.dtype == bool else None).mask(missing).array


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


def read_exposure_column(column: pd.Series, reference: Any, na_values: Any, use: Use) -> Column:
    """As any other term, but with the spellings of yes and of no made one each."""
    if column.dtype.kind in "iufb":
        return read_term(column, na_values, use)
    try:
        read = read_binary(column, role="exposure", named=reference, na_values=na_values)
    except InputError:  # it has more levels, or a want of reference= that is reported later
        return read_term(column, na_values, use)
    sides = [column[read.codes == side] for side in (0, 1)]
    words = zip(sides, (read.zero, read.one), strict=True)
    labels = [_label(values, word) for values, word in words]
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if all(isinstance(label, int | float) for label in labels) and not (declared or use.as_text):
        return Column(np.array(labels)[read.codes], read.codes < 0)
    if all(values.nunique() <= 1 for values in sides):
        return _read_labels(column, *_distinct(column, na_values), use)
    categories = pd.Categorical.from_codes(read.codes, pd.Index(labels, dtype=object))
    return Column(categories if declared else np.asarray(categories), read.codes < 0)


def _label(values: pd.Series, usual_spelling: str) -> Any:
    value = level(values.iloc[0]) if len(values) else usual_spelling
    return usual_spelling if isinstance(value, str) else value


def read_term(column: pd.Series, na_values: Any, use: Use) -> Column:
    """A clean column keeps its values and their type, so the formula gives statsmodels' model."""
    kind = column.dtype.kind
    if kind in "mM" or use.as_key:
        return Column(column.array, is_missing(column, na_values), plain=False)
    if kind in "iufb":
        missing = is_missing(column, na_values)
        dtype: Any = getattr(column.dtype, "subtype", column.dtype)  # of a sparse column
        dtype = getattr(dtype, "numpy_dtype", dtype)
        values = (column.fillna(dtype.type(0)) if missing.any() else column).to_numpy(dtype=dtype)
        if kind == "f" and np.isinf(values[~missing]).any():
            raise InputError(f"The column {column.name!r} has an infinite value. Set it to NaN.")
        return Column(values, missing)
    notes: tuple[str, ...] = ()
    codes, distinct = _distinct(column, na_values)
    if not isinstance(column.dtype, pd.CategoricalDtype) and not use.as_text:
        numbers, notes = _as_numbers(distinct, use)
        if numbers is not None:
            return Column(numbers[codes], np.isnan(numbers[codes]), notes)
    read = _read_labels(column, codes, distinct, use)
    return replace(read, notes=notes + read.notes)


def _read_labels(column: pd.Series, codes: Array, distinct: Distinct, use: Use) -> Column:
    """Text stays text and categories stay as declared, with stray spellings merged."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        groups = merge_groups(distinct)
        labels = np.fromiter([*groups.labels, None], dtype=object)
        found = groups.lookup[codes]
        if use.plain and not all(isinstance(label, str | bool) for label in groups.labels):
            # A frame would turn periods or intervals back into types that no formula takes.
            others = pd.Categorical.from_codes(found, pd.Index(groups.labels, dtype=object))
            return Column(others, found < 0, groups.notes)
        return Column(labels[found], found < 0, groups.notes)
    groups = merge_groups(replace(distinct, rows=distinct.rows + 1), list(distinct.values))
    found, known = groups.lookup[codes], groups.lookup[:-1] >= 0
    if groups.labels == list(distinct.values[known]):
        return Column(column.array, found < 0, plain=use.plain)
    index = pd.Index(groups.labels, dtype=object)
    merged = pd.Categorical.from_codes(found, index, ordered=bool(column.dtype.ordered))
    return Column(merged, found < 0, groups.notes, use.plain)


def _as_numbers(distinct: Distinct, use: Use) -> tuple[Array | None, tuple[str, ...]]:
    """Each raw value as a number, if the column holds measurements that arrived as text."""
    name, present = distinct.name, dict(distinct.present())
    words = [value for value in present.values() if not is_number(value)]
    if words and use.as_categories:
        return None, ()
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
    # Whole numbers, or a few, that nothing forced into text were most likely made so on purpose.
    forced = len(present) < len(distinct.values) or len(texts) < len(present)
    if not forced and use.as_categories:
        return None, ()
    few = use.plain and len(present) <= MOST_LEVELS and not any("," in str(t) for t in texts)
    if not forced and (few or all(isinstance(value, int) for value in present.values())):
        return None, (
            f"{name} holds numbers as text, so it is read as categories. For a trend, convert it "
            "with pd.to_numeric.",
        ) * (len(present) > 2)
    numbers = np.full(len(distinct.values) + 1, np.nan)
    numbers[list(present)] = list(present.values())
    held = "text" if texts else "Python objects"
    note = (
        f"{name} holds numbers as {held}, and is read as numbers. For categories, write C({name})."
    )
    return numbers, (note,) * (not use.as_categories)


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
    frame: pd.DataFrame, names: Sequence[Hashable], keyword: str, na_values: Any = None
) -> tuple[Array, list[Hashable], tuple[str, ...]]:
    """Each row's subgroup (-1 for missing), the sorted labels, and notes."""
    if not names:
        return np.zeros(len(frame), dtype=np.intp), [None], ()
    codes, columns = [], []
    for name in names:
        raw, distinct = _distinct(in_native_order(frame[name]), na_values)
        numeric = frame[name].dtype.kind == "f"
        values = distinct.values.astype(float) if numeric else distinct.values
        check_subgroup_column(replace(distinct, values=values), keyword, MOST_SUBGROUPS)
        ordered = bool(getattr(frame[name].dtype, "ordered", False))
        columns.append(merge_groups(distinct, list(distinct.values) if ordered else None))
        codes.append(columns[-1].lookup[raw])
    notes = tuple(note for column in columns for note in column.notes)
    combined, kinds = _combined(codes)
    if kinds is None:
        return combined, columns[0].labels, notes
    check_subgroup_count(names, len(kinds), keyword, MOST_SUBGROUPS)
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
