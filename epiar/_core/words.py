"""Numbers and lists as a reader expects to see them."""

import math
import re
from collections.abc import Hashable, Iterable
from typing import SupportsFloat

NUMBER = re.compile(r"-?(inf|[\d,]*\.?\d+(e[+-]?\d+)?%?)")


def _decimals(value: float) -> int:
    """For three significant digits, counted once the value is rounded to them."""
    return max(0, 2 - math.floor(math.log10(abs(float(f"{value:.2e}")))))


def number(value: SupportsFloat) -> str:
    """Three significant digits, or more where three would pass a value off as exactly 1."""
    value = float(value)
    if math.isnan(value):
        return "n/a"
    if math.isinf(value) or value == 0:
        return f"{value + 0.0:g}"
    if not 1e-5 <= abs(value) < 1e9:
        return f"{value:.2e}"
    decimals = _decimals(value)
    while value != 1 and round(value, decimals) == 1 and decimals < 6:
        decimals += 1
    return f"{value:,.{decimals}f}"


def alike(*row: float, landmarks: Iterable[float] = (0.0,), fewest: int = 0) -> list[str]:
    """An estimate and its limits with the same decimals: three digits for the middle one by size.

    There are more if a limit would pass for another, or for one of the `landmarks`.
    """
    sizes = sorted(abs(value) for value in row if math.isfinite(value) and value)
    if not sizes or sizes[-1] >= 1e9 or sizes[(len(sizes) - 1) // 2] < 1e-5:
        return [number(value) for value in row]
    least = decimals = max(fewest, _decimals(sizes[(len(sizes) - 1) // 2]))
    apart = {value for value in (*(row[1:] or row), *landmarks) if math.isfinite(value)}
    while len({round(value, decimals) for value in apart}) < len(apart) and decimals < least + 3:
        decimals += 1
    return [fixed(row[0], decimals, keep_sign=False), *(fixed(x, decimals) for x in row[1:])]


def fixed(value: float, decimals: int, keep_sign: bool = True) -> str:
    if not math.isfinite(value):
        return number(value)
    return f"{(value if keep_sign else round(value, decimals)) + 0.0:,.{decimals}f}"


def count(value: float) -> str:
    return f"{value:,.0f}" if float(value).is_integer() else number(value)


def p_value(value: float) -> str:
    if math.isnan(value):
        return "n/a"
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def label(key: Hashable) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def either(items: Iterable[object]) -> str:
    return listing(items, 8, "or")


def listing(items: Iterable[object], most: int = 6, last: str = "and") -> str:
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} {last} {len(words) - most:,} more"
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def separators(count: int) -> list[str]:
    """What follows each item of a list."""
    return [*[", "] * (count - 2), " and ", ""][-count:] if count else []


def inert(cell: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    text = cell.strip()
    runs = text.startswith(("=", "+", "-", "@")) and len(text) > 1 and not NUMBER.fullmatch(text)
    return "'" + cell if runs else cell
