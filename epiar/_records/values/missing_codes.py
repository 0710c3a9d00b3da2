"""Codes for missing that were not named, and named ones that a file holds as labels."""

import re

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import warn
from epiar._records.values.coding import MOST_LEVELS
from epiar._records.values.spelling import fold, is_number, key, tidy
from epiar._records.values.variable import Distinct, listed
from epiar._records.values.vocabulary import is_readable

#: What surveys use for "refused", "don't know" and "not asked".
_ONE_DIGIT = frozenset({7, 8, 9})
_HIGH = frozenset(
    code
    for nines in (99, 999, 9999, 99999, 999999)
    for code in (nines // 9 * 7, nines // 9 * 8, *range(nines - 8, nines + 1), nines + 0.9)
)
_CODES = _ONE_DIGIT | _HIGH | {-code for code in (*range(1, 10), *_HIGH)}
# After a count that so many people have, the next one would not be absent by chance.
_NO_THIN_TAIL = 10
# Nor would so many have the very same outlying value.
_HEAPED = 5
_SAYS_MISSING = re.compile(
    r"refus|don.?t know|do not know|unknown|missing|no answer|not (asked|applicable|ascertained|"
    r"stated|known|recorded|sure)|inapplicable|^dk$",
    re.IGNORECASE,
)
_MOST_LABELS = 100


def likely_codes(values: Array, people: Array) -> list[float]:
    """The usual codes for missing that stand apart from a column's other values."""
    if values.min() not in _CODES and values.max() not in _CODES:
        return []
    positions, distinct = pd.factorize(values, sort=True)
    held, distinct = np.bincount(positions, people), distinct.astype(float)
    low, high = int(np.searchsorted(distinct, 0)), len(distinct)
    if low > 4 or not _CODES.issuperset(distinct[:low].tolist()):
        return []  # a scale that runs below 0
    while high > low + 2 and distinct[high - 1] in _CODES:
        high -= 1
    for top in range(max(high, low + 2), len(distinct)):
        if _leaps(distinct[low:top], held[top - 1 : top + 1], distinct[top]):
            break
    else:
        top = len(distinct)
    rest = distinct[low:top]
    # Scores such as -1, 0, 1 or -2, -1, 1, 2 lie evenly about 0.
    below = len(rest) > 1 and distinct[0] != -rest[-1] and (np.diff(distinct[: low + 1]) >= 2).any()
    below = below and (held[0] >= _HEAPED or distinct[0] <= -7)  # or it is a lone low value
    return [tidy(code) for code in (*distinct[: low if below else 0], *distinct[top:])]


def _leaps(rest: Array, held: Array, code: float) -> bool:
    """`held` is the people with the last of the `rest`, and those with the code."""
    if code in _HIGH:
        heaped = held[1] >= _HEAPED and len(rest) > MOST_LEVELS and code > 1.25 * rest[-1]
        return bool(heaped or (code > 2 * rest[-1] and code >= 1.5 * (2 * rest[-1] - rest[-2])))
    in_steps = rest[0] in (0, 1) and (np.diff(rest) == 1).all()
    apart = code - rest[-1] >= 3 or (rest[-1], code) == (5, 7)  # as after a scale of five points
    return bool(in_steps and apart and (len(rest) == 2 or held[0] >= _NO_THIN_TAIL))


def says_missing(label: str) -> bool:
    return bool(_SAYS_MISSING.search(label))


def warn_of_labelled_codes(column: Distinct, by_name: bool) -> None:
    """Warn if the numbers in ``na_values=`` match nothing, as the column holds labels instead.

    A list of codes serves several columns, so unless they were given `by_name` a label must also
    say that it means missing.
    """
    if np.count_nonzero(column.rows) > _MOST_LABELS:
        return
    if any(key(value) in column.missing for value in column.values[column.rows > 0]):
        return
    labels = [value for _, value in column.present() if isinstance(value, str)]
    suspects = [label for label in labels if says_missing(label)]
    if not suspects and (not by_name or len(labels) <= 2 or is_readable(map(fold, labels))):
        return
    codes = sorted({f"{code:.7g}" for code in column.missing if is_number(code)})
    example = f", as in na_values={{{column.name!r}: {suspects}}}" if suspects else ""
    warn(
        f"na_values= drops no row of {column.name!r}, which holds labels such as "
        f"{listed((suspects or labels)[:3])} and not the code {' or '.join(codes)}. Name the "
        f"labels that mean missing{example}, or read the file with convert_categoricals=False."
    )
