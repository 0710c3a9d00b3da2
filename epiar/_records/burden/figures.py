"""The ratios, shares and doses of a table, and which of its rows are the reference."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.errors import InputError, unknown
from epiar._core.phrases import Aside, Note
from epiar._core.ranges import Range
from epiar._records.burden.request import of_factor
from epiar._records.burden.sheet import Sheet
from epiar._records.burden.table import kinds
from epiar._records.values.spelling import is_number, key

_PER_CENT = re.compile(r"%|per.?cent|pct", re.IGNORECASE)
#: Arithmetic in single precision misses 1 by less than this.
_NOISE = 1e-6
_YES_OR_NO = (
    "Beside a dose, a yes-or-no factor has the dose 1, with an increment of 1 and a reference of 0 "
    "in dicts by factor."
)


def _by_factor(sheet: Sheet, setting: Any, column: Hashable) -> list[Any]:
    factor = sheet.request.factor
    labels = [None] if factor is None else sheet.labels[factor].labels
    return [of_factor(setting, label, column) for label in labels]


def read_ratios(sheet: Sheet) -> tuple[Array, Array]:
    """Estimates and limits, and whether each row is a reference row."""
    request = sheet.request
    name, limits, named = request.risk_ratio, request.ratio_limits, _named_reference(sheet)
    ratio = sheet.numbers(name, reference=1.0)
    ratio[named & np.isnan(ratio)] = 1.0
    sheet.refuse_blanks(name, np.isnan(ratio), "A reference level has a ratio of 1.")
    sheet.refuse(
        ratio <= 0,
        lambda row: f"The ratio {name!r} is {ratio[row]:g}",
        "It must be above 0: give the ratio itself, not its logarithm or its excess.",
    )
    ends = [sheet.numbers(each, reference=np.nan) for each in limits]
    ratios = _with_limits(sheet, "risk_ratio", ratio, limits, ends, needed=ratio != 1)
    null = (ratios == 1).all(axis=0)
    sheet.refuse(
        named & ~null,
        lambda _: "The level named in reference= has a ratio other than exactly 1",
        "Every ratio must be against that level, whose own is 1 and has no limits.",
    )
    if request.level is None or request.exposure is not None:
        return ratios, named
    factor = sheet.codes(request.factor)
    level = kinds(factor, sheet.codes(request.level))
    always_null = ~np.isin(level, level[~null])
    unnamed = ~np.isin(factor, factor[named])
    return ratios, named | (unnamed & always_null & np.isin(factor, factor[~null]))


def _named_reference(sheet: Sheet) -> Array:
    request, named = sheet.request, np.zeros(len(sheet), dtype=bool)
    if request.reference is None or request.exposure is not None:
        return named
    levels, factor = sheet.labels[request.level], sheet.codes(request.factor)
    keys = [key(label) for label in levels.labels]
    for code, wanted in enumerate(_by_factor(sheet, request.reference, request.level)):
        if isinstance(wanted, Range):
            raise InputError(f"{wanted!r} is for a dose. Name its column in exposure=.")
        if wanted is not None:
            if key(wanted) not in keys:
                raise unknown("reference level", wanted, levels.labels)
            named |= (factor == code) & (levels.codes == keys.index(key(wanted)))
    return named


def _with_limits(
    sheet: Sheet, keyword: str, value: Array, names: list[Any], ends: list[Array], needed: Array
) -> Array:
    if not names:
        return np.array([value, value, value])
    neither = np.isnan(ends).all(axis=0) & ~needed
    for name, end in zip(names, ends, strict=True):
        exact = "For a figure without limits, give the figure itself as both."
        sheet.refuse_blanks(name, np.isnan(end) & ~neither, exact)
    low, high = np.where(neither, value, ends)

    def shown(row: int) -> str:
        return f"{low[row]:g} to {high[row]:g}"

    sheet.refuse(
        low > high,
        lambda row: f"The limits {names[0]!r} and {names[1]!r} are swapped ({shown(row)})",
        f"{keyword}_ci= takes the lower limit first.",
    )
    sheet.refuse(
        (value < low) | (value > high),
        lambda row: f"The {keyword} {value[row]:g} lies outside its limits ({shown(row)})",
        "Check the three against their source, and that they are on one scale.",
    )
    sheet.refuse(low < 0, lambda _: f"The limit {names[0]!r} is negative", "The least is 0.")
    return np.array([value, low, high])


def read_share(sheet: Sheet, name: Any) -> Array:
    share = sheet.numbers(name, shares=True)
    what = "The target" if sheet.is_constant(name) else repr(name)
    divide = "." if sheet.is_constant(name) else f": df[{name!r}] / 100."
    sheet.refuse(
        (share < 0) | (share > 1),
        lambda row: f"{what} is {share[row]:g}",
        f"A share is between 0 and 1. If it is in per cent, divide it by 100{divide}",
    )
    return share


def same_but_for_rounding(first: Array, second: Array) -> Array:
    return np.isclose(first, second, rtol=_NOISE, atol=_NOISE / 10)


def read_one_target(
    sheet: Sheet, share: Array, harmful: Array, block: Array, reference: Array
) -> Array:
    """From one number, or a dict of them by factor. A factor that it leaves out is unchanged."""
    setting, column = sheet.request.target, sheet.request.factor
    factor = sheet.codes(column)
    if isinstance(setting, Mapping):
        labels = [] if column is None else sheet.labels[column].labels
        for name, value in setting.items():
            if key(name) not in map(key, labels):
                raise unknown("factor in target=:", name, labels)
            if not isinstance(value, float | int):
                raise InputError(
                    f"A dict in target= holds one share for each factor; got {value!r}. For more, "
                    "name a column."
                )
    target, named = share.copy(), np.zeros(len(share), dtype=bool)
    for code, value in enumerate(_by_factor(sheet, setting, None)):
        if value is not None:
            named |= (rows := (factor == code) & ~reference)
            target[rows] = read_share(sheet, float(value))[rows]
    target[reference] = np.nan
    if (raised := harmful & (target > share) & ~same_but_for_rounding(target, share)).any():
        sheet.caution(
            Note(
                f"The target is the new prevalence, and raises it in {sheet.where(raised)}.",
                "For a ceiling or a relative cut, give a column, such as "
                "df[prevalence].clip(upper=target).",
            )
        )
    named &= target > 0
    several = not isinstance(setting, Mapping) and len(np.unique(factor[named])) > 1
    if several or np.bincount(block, named).max() > 1:
        sheet.caution(
            Note(
                "One target was given to each of several levels or factors.",
                "For one of them alone, give a column of targets.",
            )
        )
    return target


def read_shares(sheet: Sheet, reference: Array) -> Array:
    """Estimates and limits. A reference row's may be NaN."""
    request = sheet.request
    if request.share is None:
        return np.ones((3, len(sheet)))
    share = read_share(sheet, request.share)
    sheet.refuse_blanks(request.share, np.isnan(share) & ~reference)
    if _PER_CENT.search(str(request.share)):
        sheet.notes.append(
            Note(
                f"Despite its name, {request.share!r} was read as shares of 1: its largest "
                f"value stands for {100 * np.nanmax(share):.3g}%.",
                "If that is wrong, divide it by 100.",
            )
        )
    ends = [read_share(sheet, each) for each in request.share_limits]
    return _with_limits(sheet, request.share_keyword, share, request.share_limits, ends, ~reference)


def check_sums(sheet: Sheet, name: Any, share: Array, block: Array, reference: Array) -> Array:
    """What to divide each row's share by: 1, unless rounding took the exposed past 1."""
    known = np.nan_to_num(share)
    digits = next((d for d in range(2, 6) if np.allclose(known, known.round(d), 0, 1e-7)), 6)
    slack = np.bincount(block)[block] * 0.5 * 10.0**-digits
    slack = np.maximum(slack - 1e-9, _NOISE)
    total = np.bincount(block, known)[block]

    def fault(row: int) -> str:
        return f"The shares in {name!r} sum to {total[row]:.6g} over the levels"

    sheet.refuse(
        total > 1 + slack,
        fault,
        "They cannot pass 1, as nobody is at two levels. Name separate exposures in factor=, and "
        "separate groups of people in strata=.",
    )
    complete = np.isin(block, block[reference & ~np.isnan(share)])
    sheet.refuse(
        complete & (total < 1 - slack),
        fault,
        "With a reference row (a ratio of exactly 1) they must sum to 1. Add the missing level, "
        "or leave out the reference row if everybody else is at the reference.",
    )
    exposed = np.bincount(block, known * ~reference)[block]
    if (exposed > 1 + _NOISE).any():
        sheet.notes.append(
            f"Shares in {name!r} that sum to as much as {exposed.max():.6g} were taken to be "
            "rounded, and scaled to sum to 1."
        )
    elif (complete & (np.abs(total - 1) > _NOISE)).any():
        note = f"Where rounded shares in {name!r} miss 1, the reference takes the difference."
        sheet.notes.append(Aside(note))
    return np.maximum(exposed, 1.0)


def read_dose(sheet: Sheet) -> tuple[Array, Array]:
    """Each row's dose, and the increments by which it passes the reference."""
    request, factor = sheet.request, sheet.codes(sheet.request.factor)
    dose = sheet.numbers(request.exposure)
    sheet.refuse_blanks(request.exposure, np.isnan(dose), _YES_OR_NO, merged=False)
    ends = []
    labels = [None] if request.factor is None else sheet.labels[request.factor].labels
    references = _by_factor(sheet, request.reference, request.exposure)
    for label, reference in zip(labels, references, strict=True):
        if reference is None and label is not None:
            raise InputError(f"reference= has no entry for the factor {label!r}. {_YES_OR_NO}")
        if not (isinstance(reference, Range) or (is_number(reference) and np.isfinite(reference))):
            raise InputError(
                "A dose's reference must be a number or a cap such as epiar.at_most(5), or a dict "
                f"with one for each factor; got {request.reference!r}."
            )
        cap = reference if isinstance(reference, Range) else Range(reference, reference)
        ends.append((cap.low, cap.high))
    if isinstance(request.increment, Mapping):
        each = _by_factor(sheet, request.increment, request.exposure)
        increment = np.array([x if is_number(x) else np.nan for x in each], dtype=float)[factor]
    else:
        increment = sheet.numbers(request.increment)
    sheet.refuse(
        ~(np.isfinite(increment) & (increment > 0)),
        lambda _: "The increment is missing or not above 0",
        "Give the rise in dose that the ratio is for, such as increment=10.",
    )
    power = (dose - np.clip(dose, *np.array(ends, dtype=float)[factor].T)) / increment
    if len(labels) > 1 and len(idle := np.flatnonzero(np.bincount(factor, power != 0) == 0)):
        named = words.listing(repr(labels[i]) for i in idle)
        sheet.caution(
            Note(
                f"No dose of {named} passes its reference, so nothing is attributed to it.",
                f"{_YES_OR_NO}",
            )
        )
    return dose, power
