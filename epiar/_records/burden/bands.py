"""Labels that name a band of ages, and bands that overlap."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._records.burden.table import firsts, kinds
from epiar._records.values.spelling import is_number

_NUMBER = r"(\d+(?:\.\d+)?)"
_UNIT = re.compile(r"(?<![a-z])(years?|yrs?|y|months?|weeks?|days?)(?![a-z])")
_FILLER = re.compile(r"\b(aged?s?|of|old)\b|^y(?=[\d_])")
_IN_YEARS = {"y": 1, "m": 1 / 12, "w": 7 / 365.25, "d": 1 / 365.25}
_BETWEEN = re.compile(rf"{_NUMBER} ?(?:-|\N{{EN DASH}}|\N{{EM DASH}}|to|_) ?{_NUMBER}")
_BRACKETS = re.compile(rf"[(\[]{_NUMBER}, ?{_NUMBER}[)\]]")
_OPEN_ENDS = {
    "from": re.compile(rf"{_NUMBER} ?(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up))"),
    "at least": re.compile(rf"(?:>=|\N{{GREATER-THAN OR EQUAL TO}}|_?ge) ?{_NUMBER}"),
    "over": re.compile(rf"(?:>|over|above) ?{_NUMBER}"),
    "under": re.compile(rf"(?:<|under|below|less than|_?lt) ?{_NUMBER}"),
    "up to": re.compile(rf"(?:<=|\N{{LESS-THAN OR EQUAL TO}}|up to) ?{_NUMBER}"),
}
#: The Global Burden of Disease study's names for the first year of life.
_NAMED = {
    "early neonatal": "0-6 days",
    "late neonatal": "7-27 days",
    "neonatal": "0-27 days",
    "post neonatal": "28-364 days",
}
_HAIR = 1e-6
# Most labels that are no band, such as the names of 100,000 areas, are known by how they begin.
_OPENS_A_BAND = re.compile(r"[\W\d]|age|y[\d_]|over|above|under|below|less|up to")


def _band(label: Any) -> tuple[float, float]:
    """The first and last value that a label names; NaN if it is no band."""
    if not isinstance(label, str):
        if isinstance(label, pd.Interval) and is_number(label.left):
            return label.left + _HAIR, label.right - _HAIR
        return (label, label) if is_number(label) else (np.nan, np.nan)
    text = _NAMED.get(text := label.lower(), text)
    if not _OPENS_A_BAND.match(text):
        return np.nan, np.nan
    units = {unit[0] for unit in _UNIT.findall(text)}
    if len(units) > 1:
        return np.nan, np.nan
    scale = _IN_YEARS[units.pop()] if units else 1
    text = " ".join(_UNIT.sub("", _FILLER.sub("", text)).split())
    if found := _BETWEEN.fullmatch(text) or _BRACKETS.fullmatch(text):
        low, high = (scale * float(each) for each in found.groups())
        inset = _HAIR if found.re is _BRACKETS else 0
        return (low + inset, high - inset) if low <= high else (np.nan, np.nan)
    if re.fullmatch(_NUMBER, text):
        return scale * float(text), scale * float(text)
    for kind, pattern in _OPEN_ENDS.items():
        if found := pattern.fullmatch(text):
            end = scale * float(found[1])
            ends = {"over": (end + _HAIR, np.inf), "under": (0, end - _HAIR), "up to": (0, end)}
            return ends.get(kind, (end, np.inf))
    return np.nan, np.nan


def overlapping(codes: Array, labels: list[Any], context: Array) -> list[Any]:
    """Two labels that overlap among rows that are otherwise alike, the wider first; or none.

    Bands that only touch, as 40-50 and 50-60 do, are taken to share nobody.
    """
    if all(map(is_number, labels)):
        return []
    ends = np.array([_band(label) for label in labels], dtype=float)
    if not (ends[:, 0] < ends[:, 1]).any():
        return []
    rows = firsts(kinds(context, codes))
    rows = rows[~np.isnan(ends[codes[rows], 0])]
    low, high = ends[codes[rows]].T
    order = np.lexsort((-high, low, context[rows]))
    rows, low, high = rows[order], low[order], high[order]
    # In this order, if any two bands overlap then two neighbours do.
    clash = (np.diff(context[rows]) == 0) & ((low[1:] < high[:-1]) | (high[1:] <= high[:-1]))
    if not clash.any():
        return []
    pair = codes[rows[clash.argmax() :][:2]]
    return [labels[code] for code in sorted(pair, key=lambda code: -np.ptp(ends[code]))]
