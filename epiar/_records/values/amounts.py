"""Columns of numbers: frequencies, counts of events and person-time."""

import re

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._records.values.spelling import is_total, level, natural_order, tidy
from epiar._records.values.variable import TOTALS_CURE, Distinct

_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def read_amounts(column: Distinct, what: str, *, whole: bool, signed: bool = False) -> Array:
    """Each raw value as a number; NaN is missing, and nulls index the last."""
    title = f"The {what} column {column.name!r}"
    numbers = np.full(len(column.values) + 1, np.nan)
    present = list(column.present())
    words = [value for _, value in present if not isinstance(value, int | float)]
    if words:
        raise InputError(f"{title} must hold numbers, {_not_numbers(column, words)}")
    if column.values.dtype == object:
        refuse_ambiguous(title, [tidy(column.values[position]) for position, _ in present], whole)
    numbers[[position for position, _ in present]] = [value for _, value in present]

    known = numbers[~np.isnan(numbers)]
    code = f"If it is a code for missing, pass na_values={{{column.name!r}: [...]}}."
    for fault, bad, cure in (
        ("a negative", (known < 0) & (not signed), code),
        ("an infinite", np.isinf(known), code),
        (
            "a fractional",
            whole & (known != np.floor(known)),
            "Give counts, not shares or weights; if the point marks thousands, read the file with "
            "thousands='.'.",
        ),
    ):
        if bad.any():
            raise InputError(f"{title} has {fault} value ({known[bad].min():g}). {cure}")
    return numbers


def _not_numbers(column: Distinct, words: list[object]) -> str:
    word = min(words, key=natural_order)
    if is_total(word):
        return f"but {word!r} looks like a totals row. {TOTALS_CURE}"
    if not isinstance(word, str):
        return "not dates or durations. Convert it first, as in duration / pd.Timedelta(days=1)."
    return (
        f"but holds {word!r}. Read the file with the thousands= and decimal= that it was written "
        f"with, or pass na_values={{{column.name!r}: [{word!r}]}} if that means missing."
    )


def refuse_ambiguous(title: str, values: list[object], whole: bool) -> None:
    """The text "1,234" is a decimal only if another value shows that the comma is one."""
    texts = sorted(value for value in values if isinstance(value, str))
    decimal_comma = any("," in text and not _GROUPED.fullmatch(text) for text in texts)
    marks = "." if decimal_comma else ",." if whole else ","
    for text in texts:
        if _GROUPED.fullmatch(text) and (doubtful := text[-4]) in marks:
            raise InputError(
                f"{title} holds the text {text!r}, which could be {level(text)} or "
                f"{text.replace(doubtful, '')}. Read the file with thousands={doubtful!r} or "
                f"decimal={doubtful!r}."
            )
