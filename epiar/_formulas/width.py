"""How many coefficients a formula would make, before its design is built."""

import datetime
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.errors import InputError
from epiar._core.matrices import most_dense_columns
from epiar._formulas.trial_runs import evaluate
from epiar._records.engines.in_pandas import share_distinct
from epiar._records.values.spelling import level

MOST_COEFFICIENTS = 5000
#: With fewer rows than this for each coefficient, a wide factor is most likely an id.
_FEWEST_ROWS_EACH = 10
#: Below either of these, a dense design is as quick as a sparse one.
_FEWEST_SPARSE_COLUMNS, _FEWEST_SPARSE_ENTRIES = 100, 4_000_000
_DENSE_CONTRAST = re.compile(r"C\(.*,.*\b(helmert|poly|diff)\b", re.IGNORECASE)
_MOST_DATES = 100
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{{2,4}}|\d\d?\W*{_MONTH}\W*\d{{2,4}}"
    rf"|{_MONTH}\W*\d\d?\W+\d{{4}})([ T:].*)?",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"(bs|cr|cc|te|center|standardize|scale|poly|np\.log)\(")


def refuse_ids(names: Iterable[str], frame: pd.DataFrame, rows: int) -> None:
    """`check_width` for columns that stand alone, before their labels are read one by one."""
    for name in names:
        if frame[name].dtype.kind != "O" or share_distinct(frame[name]) < 0.1:
            continue
        labels = pd.Series(frame[name].dropna().unique())
        if len(labels) > 2 * MOST_COEFFICIENTS:
            is_text = all(isinstance(level(label), str) for label in labels[:100])
            if is_text or all(isinstance(label, str) and label.isdigit() for label in labels):
                check_width([[name if name.isidentifier() else f"Q({name!r})"]], frame, {}, rows)


def check_width(
    terms: Sequence[Sequence[str]], frame: pd.DataFrame, namespace: Mapping[str, Any], rows: int
) -> bool:
    """Refuse a design too wide to fit, as an id or a date makes it; say if it is best sparse.

    `frame` may hold each of the user's `rows` only once.
    """
    codes = dict.fromkeys(code for term in terms for code in term)
    levels = {code: _count_levels(code, frame, namespace) for code in codes}
    widths = [math.prod(max(levels[code] - 1, 1) for code in term) for term in terms]
    mostly_zero = sum(widths) > max(_FEWEST_SPARSE_COLUMNS, 10 * len(terms)) and not any(
        levels[code] > 10 and _DENSE_CONTRAST.match(code) for code in codes
    )
    most = max(most_dense_columns(rows), mostly_zero * rows // _FEWEST_ROWS_EACH)
    most = min(most, MOST_COEFFICIENTS)
    if sum(widths) > most:
        widest = max(terms[int(np.argmax(widths))], key=levels.__getitem__)
        raise InputError(
            f"{widest} has {levels[widest]:,} categories, which makes {sum(widths):,} "
            f"coefficients; the limit for {rows:,} rows is {most:,}. If it is an id, leave "
            "it out of the formula and give it in cluster= or groups=. If it is a measurement, "
            "convert it with pd.to_numeric. Otherwise merge its categories."
        )
    return mostly_zero and sum(widths) * len(frame) > _FEWEST_SPARSE_ENTRIES


def _count_levels(code: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> int:
    values: Any = None if _NUMERIC.match(code) else evaluate(code, frame, namespace)
    if np.ndim(values) != 1:
        return 1
    values = pd.Series(values)
    if values.dtype.kind in "iufb":
        return 1
    levels = values.cat.categories if values.dtype == "category" else pd.Index(values.unique())
    if len(levels) > _MOST_DATES and not code.startswith("C(") and _are_dates(levels):
        raise InputError(
            f"{code} holds dates or durations, and each of its {len(levels):,} values would be a "
            f"category; the limit is {_MOST_DATES}. Use a number, such as the year "
            f"({code}.dt.year, after pd.to_datetime) or the days since a start."
        )
    return len(levels)


def _are_dates(levels: pd.Index) -> bool:
    kinds = datetime.date | datetime.timedelta | pd.Period
    return all(
        isinstance(level, kinds) or (isinstance(level, str) and _DATE.fullmatch(level))
        for level in levels.dropna()[:20]
    )
