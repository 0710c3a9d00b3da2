"""A formula's factors tried one by one, to see what they would make of the data."""

import datetime
import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._formulas.expressions import has_history
from epiar._formulas.text import names_in, with_patsy_quotes
from epiar._records.values.spelling import level

MOST_COEFFICIENTS = 5000
#: A fit's work grows as rows times coefficients squared. Only wide models are held to this.
_MOST_WORK, _WIDE = 5e10, 500
_MOST_DATES = 100
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{{2,4}}|\d\d?\W*{_MONTH}\W*\d{{2,4}}"
    rf"|{_MONTH}\W*\d\d?\W+\d{{4}})([ T:].*)?",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"(bs|cr|cc|te|center|standardize|scale|poly|np\.log)\(")


def evaluate(code: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> Any:
    """A factor's values, or None if it fails: the formula's engine will say why."""
    scope = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
    scope |= {"C": _as_categories, "Q": frame.__getitem__, **namespace}
    scope |= {name: frame[name] for name in names_in(code) if name in frame}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return eval(with_patsy_quotes(code), scope)  # as the engine is about to
    except Exception:
        return None


def _as_categories(values: Any, *_: Any, **__: Any) -> pd.Series:
    values = pd.Series(values)
    return values if values.dtype == "category" else values.astype(object)


def gaps_in_history(
    codes: Iterable[str], frame: pd.DataFrame, namespace: Mapping[str, Any]
) -> dict[str, Array]:
    """By factor, the rows where one that looks at other rows has no value, as a first lag."""
    found = {code: evaluate(code, frame, namespace) for code in codes if has_history(code)}
    return {
        code: pd.DataFrame(values).isna().any(axis=1).to_numpy()
        for code, values in found.items()
        if np.shape(values)[:1] == (len(frame),)
    }


def narrow_columns(
    codes: Iterable[str], frame: pd.DataFrame, namespace: Mapping[str, Any]
) -> tuple[set[str], set[str]]:
    """The narrow numeric columns that overflow in some factor, and those that only round."""
    overflowing: set[str] = set()
    rounding: set[str] = set()
    for code in codes:
        names = [name for name in names_in(code) if name in frame]
        narrow = [name for name in names if is_narrow(frame[name])]
        if not narrow or code in names:
            continue
        floats = [name for name in narrow if frame[name].dtype.kind == "f"]
        wide = frame[names].astype({name: float if name in floats else np.int64 for name in narrow})
        own, exact = (np.asarray(evaluate(code, each, namespace)) for each in (frame, wide))
        if own.dtype.kind in "iufb" and own.shape == exact.shape:
            # A threshold on a narrow float differs too, but is right as it stands.
            close = floats or np.allclose(own, exact, rtol=1e-2, atol=1e-2, equal_nan=True)
            if not close or (np.isinf(own) & np.isfinite(exact)).any():
                overflowing.update(narrow)
            elif not np.array_equal(own, exact, equal_nan=True):
                rounding.update(narrow)
    return overflowing, rounding - overflowing


def is_narrow(column: pd.Series) -> bool:
    dtype = column.dtype
    whole = isinstance(dtype, np.dtype) and dtype.kind in "iu"
    return (whole and dtype != np.int64) or dtype == np.float16


def refuse_ids(names: Iterable[str], frame: pd.DataFrame) -> None:
    """`check_width` for columns that stand alone, before their labels are read one by one."""
    for name in names:
        if frame[name].dtype.kind != "O":
            continue
        labels = pd.Series(frame[name].dropna().unique())
        if len(labels) > 2 * MOST_COEFFICIENTS:
            is_text = all(isinstance(level(label), str) for label in labels[:100])
            if is_text or all(isinstance(label, str) and label.isdigit() for label in labels):
                check_width([[name if name.isidentifier() else f"Q({name!r})"]], frame, {})


def check_width(
    terms: Sequence[Sequence[str]], frame: pd.DataFrame, namespace: Mapping[str, Any]
) -> None:
    """Refuse a design too wide to fit, as an id or a date makes it, before it is built."""
    codes = dict.fromkeys(code for term in terms for code in term)
    levels = {code: _count_levels(code, frame, namespace) for code in codes}
    widths = [math.prod(max(levels[code] - 1, 1) for code in term) for term in terms]
    most = min(MOST_COEFFICIENTS, max(_WIDE, int(math.sqrt(_MOST_WORK / len(frame)))))
    if sum(widths) > most:
        widest = max(terms[int(np.argmax(widths))], key=levels.__getitem__)
        raise InputError(
            f"{widest} has {levels[widest]:,} categories, which makes {sum(widths):,} "
            f"coefficients; the limit for {len(frame):,} rows is {most:,}. If it is an id, leave "
            "it out of the formula and give it in cluster= or groups=. If it is a measurement, "
            "convert it with pd.to_numeric. Otherwise merge its categories."
        )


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
