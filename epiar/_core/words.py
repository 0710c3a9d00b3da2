"""Numbers and lists as a reader expects to see them."""

import math
from collections.abc import Hashable, Iterable
from typing import SupportsFloat


def number(value: SupportsFloat) -> str:
    """Three significant digits, or more where three would pass a value off as exactly 1."""
    value = float(value)
    if math.isnan(value):
        return "n/a"
    if math.isinf(value) or value == 0:
        return f"{value + 0.0:g}"
    if not 1e-5 <= abs(value) < 1e9:
        return f"{value:.2e}"
    decimals = max(0, 2 - math.floor(math.log10(abs(value))))
    while value != 1 and round(value, decimals) == 1 and decimals < 6:
        decimals += 1
    return f"{value:,.{decimals}f}"


def count(value: float) -> str:
    return f"{value:,.0f}" if float(value).is_integer() else number(value)


def percent(value: float) -> str:
    if 0.9995 <= value < 1:
        return f"{100 * value:.{min(2 - math.floor(math.log10(100 - 100 * value)), 8) - 1}f}%"
    return f"{number(100 * value)}%" if math.isfinite(value) else number(value)


def p_value(value: float) -> str:
    if math.isnan(value):
        return "n/a"
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def with_limits(value: float, low: float, high: float) -> str:
    if math.isnan(low):
        return number(value)
    return f"{number(value)} ({number(low)} to {number(high)})"


def label(key: Hashable) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def listing(items: Iterable[object], most: int = 6) -> str:
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
