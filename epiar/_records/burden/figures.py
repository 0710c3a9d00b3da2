"""The ratios and shares of a table, and which of its rows are the reference."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError, unknown
from epiar._core.phrases import Aside
from epiar._core.ranges import Range
from epiar._records.burden.settings import by_factor, note_per_cent
from epiar._records.burden.sheet import Sheet
from epiar._records.burden.table import Doses, kinds
from epiar._records.values.spelling import key

#: Arithmetic in single precision misses 1 by less than this.
_NOISE = 1e-6


NO_FACTOR = (
    "An outcome that no factor acts on keeps its cases in the total: name its column in outcome=, "
    "and leave its factor, ratio, prevalence and dose blank. For one stratum, give a ratio of 1."
)


def read_ratios(sheet: Sheet, doses: Doses | None) -> tuple[Array, Array]:
    """Estimates and limits, which are 1 beside a curve; and whether each is a reference row."""
    request = sheet.request
    dosed = np.zeros(len(sheet), dtype=bool) if doses is None else doses.dosed
    on_curve = dosed if doses is None else doses.curve >= 0
    name, limits, named = request.risk_ratio, request.ratio_limits, _named_reference(sheet, dosed)
    ratio = np.full(len(sheet), np.nan) if name is None else sheet.numbers(name, reference=1.0)
    sheet.refuse(
        on_curve & ~np.isnan(ratio),
        lambda _: f"There is both a curve and a ratio in {name!r}",
        "Leave the ratio blank where the curve applies.",
    )
    ratio[(named | on_curve) & np.isnan(ratio)] = 1.0
    if name is None:
        cure = f"Give it a curve, or name a column of ratios in risk_ratio=. {NO_FACTOR}"
        sheet.refuse(np.isnan(ratio), lambda _: "There is no curve", cure)
    sheet.refuse_blanks(name, np.isnan(ratio), f"A reference level has a ratio of 1. {NO_FACTOR}")
    sheet.refuse(
        ratio <= 0,
        lambda row: f"The ratio {name!r} is {ratio[row]:g}",
        "It must be above 0: give the ratio itself, not its logarithm or its excess.",
    )
    ends = [np.where(on_curve, 1.0, sheet.numbers(each, reference=np.nan)) for each in limits]
    ratios = with_limits(sheet, "risk_ratio", ratio, limits, ends, needed=ratio != 1)
    null = (ratios == 1).all(axis=0)
    sheet.refuse(
        named & ~null,
        lambda _: "The level named in reference= has a ratio other than exactly 1",
        "Every ratio must be against that level, whose own is 1 and has no limits.",
    )
    if request.level is None:
        return ratios, named
    factor = sheet.codes(request.factor)
    level = kinds(factor, sheet.codes(request.level))
    always_null = ~np.isin(level, level[~null])
    unnamed = ~np.isin(factor, factor[named])
    return ratios, named | (unnamed & always_null & np.isin(factor, factor[~null]) & ~dosed)


def _named_reference(sheet: Sheet, dosed: Array) -> Array:
    request, named = sheet.request, np.zeros(len(sheet), dtype=bool)
    if request.level is None or (dosed.any() and not isinstance(request.reference, Mapping)):
        return named
    levels, factor = sheet.labels[request.level], sheet.codes(request.factor)
    keys = [key(label) for label in levels.labels]
    for code, wanted in enumerate(by_factor(sheet, request.reference, request.level)):
        if dosed[factor == code].any():
            continue
        if isinstance(wanted, Range):
            raise InputError(f"{wanted!r} is for a dose. Name its column in exposure=.")
        if wanted is not None:
            if key(wanted) not in keys:
                raise unknown("reference level", wanted, levels.labels)
            named |= (factor == code) & (levels.codes == keys.index(key(wanted)))
    return named


def with_limits(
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
        "Give the lower limit first.",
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


def read_shares(sheet: Sheet, reference: Array, everybody: Array) -> Array:
    """Estimates and limits. A reference row's may be NaN."""
    request = sheet.request
    if request.share is None:
        return np.ones((3, len(sheet)))
    share = np.where(everybody, 1.0, read_share(sheet, request.share))
    sheet.refuse_blanks(request.share, np.isnan(share) & ~reference)
    note_per_cent(sheet, request.share, np.where(everybody, 0.0, share))
    ends = [np.where(everybody, 1.0, read_share(sheet, each)) for each in request.share_limits]
    return with_limits(sheet, request.share_keyword, share, request.share_limits, ends, ~reference)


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
