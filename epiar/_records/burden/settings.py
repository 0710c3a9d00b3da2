"""Keywords that hold one setting for all rows, or a dict of them by factor."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import unknown
from epiar._core.phrases import Note
from epiar._records.burden.request import of_factor
from epiar._records.burden.sheet import Sheet
from epiar._records.values.spelling import key

_PER_CENT = re.compile(r"%|per.?cent|pct", re.IGNORECASE)


def by_factor(sheet: Sheet, setting: Any, column: Hashable = None) -> list[Any]:
    """In the order of the factors' codes. A dict may also have the `column` as its key."""
    return [of_factor(setting, label, column) for label in sheet.factors]


def settings(sheet: Sheet, keyword: str) -> list[Any]:
    """As `by_factor`, but a key that names no factor is an error."""
    request = sheet.request
    setting, dose = getattr(request, keyword), request.exposure
    if isinstance(setting, Mapping):
        labels = [] if request.factor is None else sheet.factors
        for name in setting:
            if key(name) not in map(key, labels) and (dose is None or name != dose):
                raise unknown(f"factor in {keyword}=:", name, labels)
    return by_factor(sheet, setting, dose)


def all_of_factor(sheet: Sheet, rows: Array) -> Array:
    """For each row, whether all those of its factor are among these."""
    factor = sheet.codes(sheet.request.factor)
    return (np.bincount(factor, ~rows) == 0)[factor]


def figures_of(sheet: Sheet, chosen: list[Any], *, shares: bool = False) -> Array:
    """Each row's figure, from its factor's number or column. NaN where there is none."""
    factor, found = sheet.codes(sheet.request.factor), np.full(len(sheet), np.nan)
    for setting in dict.fromkeys(x for x in chosen if x is not None):
        rows = np.array([x == setting for x in chosen])[factor]
        found[rows] = sheet.numbers(setting, shares=shares)[rows]
    return found


def named(sheet: Sheet, keyword: str, chosen: list[Any], row: int) -> str:
    """What holds a row's figure, for a message."""
    setting = chosen[sheet.codes(sheet.request.factor)[row]]
    return f"{keyword}=" if setting is None or sheet.is_constant(setting) else repr(setting)


def shares_of(sheet: Sheet, keyword: str, chosen: list[Any], example: str) -> Array:
    share = figures_of(sheet, chosen, shares=True)
    sheet.refuse(
        (share < 0) | (share > 1),
        lambda row: f"{named(sheet, keyword, chosen, row)} is {share[row]:g}",
        f"{keyword}= is between 0 and 1, such as {example}. If it is in per cent, divide it by "
        "100.",
    )
    for name in dict.fromkeys(chosen):
        if name is not None and not sheet.is_constant(name):
            note_per_cent(sheet, name, share)
    return share


def note_per_cent(sheet: Sheet, name: Hashable, share: Array) -> None:
    if _PER_CENT.search(str(name)):
        sheet.notes.append(
            Note(
                f"Despite its name, {name!r} was read as shares of 1: its largest "
                f"value stands for {100 * np.nanmax(share):.3g}%.",
                "If that is wrong, divide it by 100.",
            )
        )
