"""One column of a user's frame, read so that either formula engine takes it as it was meant."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError, warned
from epiar._core.phrases import Aside, Note
from epiar._records.counts import Reading
from epiar._records.engines.arrays import Encoded, narrow, without_sas_zeros
from epiar._records.for_models.values_by_row import distinct_values, is_missing, read_binary
from epiar._records.values.amounts import read_amounts
from epiar._records.values.coding import MOST_LEVELS
from epiar._records.values.events import counts_events
from epiar._records.values.labels import merge_groups
from epiar._records.values.missing_codes import says_missing
from epiar._records.values.spelling import is_number, key, level, tidy
from epiar._records.values.variable import Distinct, listed

_THOUSANDS = re.compile(r"\d,\d{3}(?!\d)")
# Each category is a column of the design, even if nobody is in it.
_MOST_EMPTY_CATEGORIES = 200


@dataclass(frozen=True)
class Use:
    """How a formula treats one column."""

    #: It only ever stands alone or in C(), so nothing is computed from it.
    plain: bool = True
    #: It is only ever in C().
    as_categories: bool = False
    #: It is compared with text, or looked up by it.
    as_text: bool = False
    #: It only names the groups of a groupby.
    as_key: bool = False


@dataclass(frozen=True, eq=False)
class Column:
    values: Any
    missing: Array
    notes: tuple[str, ...] = ()
    #: Whether the formula computes nothing from it, so that empty categories mean nothing.
    plain: bool = True
    #: For text: `values` are positions in these, and the last is missing.
    labels: Any = None

    def take(self, rows: Array | slice) -> Any:
        """A copy, so that later changes to the user's frame cannot reach it."""
        values = self.values[rows]
        if self.labels is not None:
            return self.labels.take(values)
        if isinstance(values, pd.Categorical) and self.plain:
            used = values.remove_unused_categories()
            empty = len(values.categories) - len(used.categories)
            if len(values) < len(self.values) or empty > _MOST_EMPTY_CATEGORIES:
                return used
        return values.copy() if isinstance(rows, slice) else values

    def take_with_gaps(self, rows: Array | slice) -> Any:
        values, missing = self.take(rows), self.missing[rows]
        if not missing.any():
            return values
        return pd.Series(values, dtype=float if values.dtype == bool else None).mask(missing).array


def read_exposure_column(
    column: pd.Series, reference: Any, na_values: Any, use: Use, copies: Array | None
) -> Column:
    """As any other term, but with the spellings of yes and of no made one each."""
    if column.dtype.kind in "iufb":
        return read_term(column, na_values, use, copies)
    try:
        read = read_binary(
            column, role="exposure", named=reference, na_values=na_values, copies=copies
        )
    except InputError:  # it has more levels, or a want of reference= that is reported later
        return read_term(column, na_values, use, copies)
    sides = [column[read.codes == side] for side in (0, 1)]
    words = zip(sides, (read.zero, read.one), strict=True)
    labels = [_label(values, word) for values, word in words]
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if all(isinstance(label, int | float) for label in labels) and not (declared or use.as_text):
        return Column(np.array(labels)[read.codes], read.codes < 0)
    if all(values.nunique() <= 1 for values in sides):
        return _read_labels(column, *distinct_values(column, na_values, copies), use)
    categories = pd.Categorical.from_codes(read.codes, pd.Index(labels, dtype=object))
    return Column(categories if declared else np.asarray(categories), read.codes < 0)


def _label(values: pd.Series, usual_spelling: str) -> Any:
    value = level(values.iloc[0]) if len(values) else usual_spelling
    return usual_spelling if isinstance(value, str) else value


def read_term(column: pd.Series, na_values: Any, use: Use, copies: Array | None) -> Column:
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
    encoded, distinct = distinct_values(column, na_values, copies)
    if not use.as_text:
        if isinstance(column.dtype, pd.CategoricalDtype):
            numbers, notes = _as_labelled_numbers(distinct, use, bool(column.dtype.ordered))
        else:
            numbers, notes = _as_numbers(distinct, use)
        if numbers is not None:
            values = encoded.translate(numbers)
            return Column(values, np.isnan(values), notes)
    read = _read_labels(column, encoded, distinct, use)
    return replace(read, notes=notes + read.notes)


def _read_labels(column: pd.Series, encoded: Encoded, distinct: Distinct, use: Use) -> Column:
    """Text stays text and categories stay as declared, with stray spellings merged."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        groups = merge_groups(distinct)
        found = encoded.translate(narrow(groups.lookup, len(groups.labels)))
        if use.plain and not all(isinstance(label, str | bool) for label in groups.labels):
            # A frame would turn periods or intervals back into types that no formula takes.
            others = pd.Categorical.from_codes(found, pd.Index(groups.labels, dtype=object))
            return Column(others, found < 0, groups.notes)
        labels: Any = np.fromiter([*groups.labels, None], dtype=object)
        if isinstance((inferred := pd.Series(labels)).dtype, pd.StringDtype):
            labels = inferred.array  # or a frame would infer it from every row
        return Column(found, found < 0, groups.notes, labels=labels)
    groups = merge_groups(replace(distinct, rows=distinct.rows + 1), list(distinct.values))
    found, known = encoded.translate(groups.lookup), groups.lookup[:-1] >= 0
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
            (
                (
                    Note(
                        f"{name} holds numbers as text, so it is read as categories.",
                        "For a trend, convert it with pd.to_numeric.",
                    ),
                )
            )
            if len(present) > 2
            else ()
        )
    numbers = np.full(len(distinct.values) + 1, np.nan)
    numbers[list(present)] = list(present.values())
    held = "text" if texts else "Python objects"
    note = Aside(
        f"{name} holds numbers as {held}, and is read as numbers. For categories, write C({name})."
    )
    return numbers, (((note,)) if not use.as_categories else ())


def _as_labelled_numbers(
    distinct: Distinct, use: Use, ordered: bool, may_convert: bool = True
) -> tuple[Array | None, tuple[str, ...]]:
    """The same for a measurement that Stata's or SPSS's value labels have made a categorical."""
    name, declared = distinct.name, [tidy(value) for value in distinct.values]
    count = sum(map(is_number, declared))
    labels = [value for value in declared if isinstance(value, str) and not is_number(level(value))]
    # Numbers as text are a measurement's only beside a label such as "Refused".
    as_text = not count and any(map(says_missing, labels))
    if as_text:
        count = sum(is_number(level(value)) for value in declared)
    if use.as_categories or count <= max(MOST_LEVELS, 2 * len(labels)):
        return None, ()
    present = dict(distinct.present())
    left = [value for value in present.values() if not is_number(value)]
    if labels and not left and may_convert and not as_text:
        numbers = np.full(len(distinct.values) + 1, np.nan)
        numbers[list(present)] = list(present.values())
        note = f"{name} is read as numbers, as its labels are unused or mean missing."
        return numbers, (Aside(f"{note} For categories, write C({name})."),)
    said = f"{name} looks like a measurement, but is fitted as {len(present):,} categories"
    if left and may_convert:
        caution = Note(
            f"{said}, as it also holds {listed(left[:3])}.",
            f"If that means missing, pass na_values={{{name!r}: {left[:3]}}}. If it stands "
            "for a number, read the file with convert_categoricals=False. If the values "
            f"are categories, write C({name}).",
        )
    elif labels or ordered or any(isinstance(value, float) for value in declared):
        # A file in which nobody has the labelled code leaves no label.
        caution = Note(
            f"{said}, as its dtype is categorical.",
            f"Convert it with pd.to_numeric({name}.astype(object), errors='coerce'). If "
            f"the values are categories, write C({name}).",
        )
    else:
        return None, ()
    return None, warned(caution)


def doubt_categories(column: pd.Series, use: Use) -> tuple[str, ...]:
    """For a user's own fit: warn if a categorical looks like a labelled measurement."""
    if not isinstance(column.dtype, pd.CategoricalDtype) or not use.plain:
        return ()
    distinct = distinct_values(column, None, None)[1]
    return _as_labelled_numbers(distinct, use, bool(column.dtype.ordered), may_convert=False)[1]


def unread_codes(column: pd.Series, na_values: Any) -> tuple[str, ...]:
    """A note if a covariate holds one of the codes for missing that do not reach it."""
    if na_values is None or isinstance(na_values, Mapping):
        return ()
    held = column[is_missing(column, na_values) & ~is_missing(column)]
    if not len(held):
        return ()
    name, code = column.name, level(held.iloc[0])
    return (
        Note(
            f"{name} has the value {code!r}, which is kept: a list in na_values= reaches "
            "only the outcome and exposures.",
            f"If it means missing, use a dict: {{{name!r}: [{key(code)!r}]}}.",
        ),
    )


def read_amount(
    column: pd.Series, what: str, na_values: Any, *, whole: bool, signed: bool = False
) -> Column:
    """Counts, weights or person-time, which are 0 or more unless they are `signed`."""
    if column.dtype.kind in "iuf" and na_values is None:
        values = without_sas_zeros(column).to_numpy(dtype=float, na_value=np.nan)
        doubtful = (
            ((values < 0) & (not signed)) | np.isinf(values) | (whole & (np.floor(values) < values))
        )
        if not doubtful.any():
            return Column(values, np.isnan(values))
    encoded, distinct = distinct_values(column, na_values, None)
    values = encoded.translate(read_amounts(distinct, what, whole=whole, signed=signed))
    return Column(values, np.isnan(values))


def read_outcome(
    column: pd.Series,
    may_count: bool,
    codes: Mapping[str, Any],
    na_values: Any,
    copies: Array | None,
) -> tuple[Column, Reading]:
    name, event, non_event = str(column.name), codes["event"], codes["non_event"]
    coded = event is not None or non_event is not None
    if may_count and not coded and _holds_counts(column):
        counts = read_amount(column, "outcome", na_values, whole=True)
        return counts, Reading(name, "1", "0", labelled=True)
    read = read_binary(
        column, role="outcome", named=event, non_event=non_event, na_values=na_values, copies=copies
    )
    reading = Reading(name, read.one, read.zero, labelled=True)
    return Column(read.codes, read.codes < 0), reading


def _holds_counts(column: pd.Series) -> bool:
    if column.infer_objects().dtype.kind in "iuf":
        return True
    return counts_events({level(value) for value in column.unique()} - {None})


def is_narrow(column: Any) -> bool:
    dtype = column.dtype
    whole = isinstance(dtype, np.dtype) and dtype.kind in "iu"
    return (whole and dtype != np.int64) or dtype == np.float16
