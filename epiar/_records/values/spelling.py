"""What one raw value means, whatever dtype or export it came through."""

import math
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

MISSING_WORDS = frozenset({"", "na", "n/a", "."})
TOTAL_WORDS = frozenset({"total", "totals", "grand total", "subtotal", "sum", "all", "overall"})
INVISIBLE = "\u200b\u200c\u200d\u2060\ufeff"

_WITHOUT_INVISIBLE = dict.fromkeys(map(ord, INVISIBLE))
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.IGNORECASE)
# AA, Aa and aa are three genotypes, not three spellings.
_GENOTYPE = re.compile(r"(([a-z])\2)+")
#: What pandas makes of a zero in a SAS transport file.
SAS_ZERO = 16.0**-65


def squeeze(text: str) -> str:
    """Text without stray, non-breaking or invisible spaces."""
    if not text.isascii():
        text = text.translate(_WITHOUT_INVISIBLE)
    return " ".join(text.replace("\0", "").split())


def tidy(value: Any) -> Any:
    """A plain Python value, as a user would write it; None if it is missing."""
    if isinstance(value, bytes | bytearray):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")
    if isinstance(value, str):
        text = squeeze(value)
        return None if text.lower() in MISSING_WORDS else text
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral) and not isinstance(value, np.timedelta64):
        return int(value)
    if isinstance(value, float | np.floating | Decimal):
        return _plain_number(value)
    return None if pd.api.types.is_scalar(value) and pd.isna(value) else value


def _plain_number(value: Any) -> float | None:
    number = float(value)
    if math.isnan(number):
        return None
    if number == SAS_ZERO:
        return 0
    return int(value) if number.is_integer() else number


def in_single_precision(value: Any) -> Any:
    """A fractional number as a float32 column holds it, as those of Stata and SAS often are."""
    return float(np.float32(value)) if isinstance(value, float) and abs(value) < 1e38 else value


def level(value: Any) -> Any:
    """As `tidy`, with numbers that were exported as text read as numbers."""
    value = tidy(value)
    if isinstance(value, str):
        unsigned = value.replace("\N{MINUS SIGN}", "-")
        if _NUMBER.fullmatch(unsigned):
            return _plain_number(Decimal(unsigned.replace(",", ".")))
    return value


def fold(value: Any) -> Hashable:
    """What the spellings of one tidy value have in common."""
    if not isinstance(value, str):
        return value
    text = unicodedata.normalize("NFC", value.replace("\N{MINUS SIGN}", "-"))
    return text if _GENOTYPE.fullmatch(text.lower()) else text.casefold()


def key(value: Any) -> Hashable:
    """Equal for raw values that mean the same, such as 1, 1.0, "1,0" and b" 1"."""
    return fold(level(value))


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_total(value: Any) -> bool:
    return isinstance(value, str) and value.lower().rstrip(":") in TOTAL_WORDS


def natural_order(value: Any) -> tuple[int, Any, str]:
    """A sort key that puts 2 before 10, as numbers or as text, and copes with mixed types."""
    number = level(value)
    if isinstance(number, Real):
        return 0, number, str(value)
    if isinstance(value, pd.Interval):
        return 1, (value.left, value.right), ""
    return 2, str(value).casefold(), str(value)


def as_list(values: Any) -> list[Any]:
    """None, one value or several, as a list."""
    if values is None:
        return []
    if isinstance(values, set | frozenset):
        return sorted(values, key=natural_order)
    if isinstance(values, Iterable) and not isinstance(values, str | bytes):
        return list(values)
    return [values]


def for_column(setting: Any, name: Hashable) -> Any:
    """A keyword's value for one column, where the keyword may be a dict by column."""
    return setting.get(name) if isinstance(setting, Mapping) else setting


def missing_keys(na_values: Any, name: Hashable, *, coded: bool = True) -> frozenset[Hashable]:
    """The user's codes for missing in one column.

    Only a dict reaches columns other than outcomes and exposures: 9 is a good age or set id.
    """
    if not coded and not isinstance(na_values, Mapping):
        return frozenset()
    keys = {key(value) for value in as_list(for_column(na_values, name))}
    return frozenset(keys | set(map(in_single_precision, keys)))
