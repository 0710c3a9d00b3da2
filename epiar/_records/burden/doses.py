"""Each row's dose: its mean and spread, its reference, and the increment or curve of its ratio."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.errors import InputError, unknown
from epiar._core.phrases import Aside, Note
from epiar._core.ranges import Range
from epiar._records.burden.curves import read_curves
from epiar._records.burden.distributions import DISTRIBUTIONS, NORMAL, POINT
from epiar._records.burden.polyline import Polyline
from epiar._records.burden.settings import all_of_factor, by_factor, figures_of, named, settings
from epiar._records.burden.sheet import Sheet
from epiar._records.burden.table import Doses
from epiar._records.values.spelling import is_number

_NO_DOSE = (
    "For a factor that has categories or is only present or absent, leave the dose blank in all "
    "its rows, and give its prevalence."
)
_STANDARD_ERROR = re.compile(r"(.*[\W_])?(s\.?e\.?m?|st(d|andard)?.?err(or)?)([\W_].*)?", re.I)


def read_doses(sheet: Sheet) -> tuple[Doses | None, list[Polyline]]:
    request = sheet.request
    if request.exposure is None:
        return None, []
    mean, everybody = sheet.numbers(request.exposure), np.ones(len(sheet), dtype=bool)
    if request.share is not None:
        # A dose of 1 is one way to write a yes-or-no factor, whose prevalence must not be missed.
        yes_or_no = all_of_factor(sheet, mean == 1)
        everybody = all_of_factor(sheet, sheet.blank(request.share)) & ~yes_or_no
    dosed = ~all_of_factor(sheet, np.isnan(mean)) | everybody | np.isnan(mean).all()
    sheet.refuse_blanks(request.exposure, np.isnan(mean) & dosed, _NO_DOSE, merged=False)
    mean[~dosed] = 1.0
    curve, curves = read_curves(sheet, dosed)
    doses = Doses(
        dosed,
        everybody,
        mean,
        *_spreads(sheet, mean, dosed),
        _references(sheet, dosed, curve, curves),
        _increments(sheet, dosed & (curve < 0)),
        curve,
    )
    _caution_if_idle(sheet, doses)
    return doses, curves


def _spreads(sheet: Sheet, mean: Array, dosed: Array) -> tuple[Array, Array, Array]:
    """Each row's standard deviation, distribution and range."""
    request, factor = sheet.request, sheet.codes(sheet.request.factor)
    chosen = settings(sheet, "exposure_sd")
    sd = figures_of(sheet, chosen)

    def holder(row: int) -> str:
        return named(sheet, "exposure_sd", chosen, row)

    wanted = ~all_of_factor(sheet, np.isnan(sd))
    if request.exposure_sd is not None and not wanted.any():
        wanted = dosed
    sheet.refuse(
        np.isnan(sd) & wanted & dosed,
        lambda row: f"{holder(row)} is blank",
        "Give the standard deviation of the dose, or 0 if everybody has the same.",
    )
    sheet.refuse(
        sd < 0, lambda row: f"{holder(row)} is {sd[row]:g}", "A standard deviation is 0 or more."
    )
    sd = np.where(dosed, np.nan_to_num(sd), 0.0)
    for name in dict.fromkeys(chosen):
        if isinstance(name, str) and _STANDARD_ERROR.fullmatch(name):
            sheet.caution(
                Note(
                    f"{name!r} was read as the standard deviation of people's doses.",
                    "If it is the standard error of their mean, multiply it by the square root of "
                    "the sample's size. If not, rename it.",
                )
            )
    family = np.array([_family(x) for x in settings(sheet, "distribution")])[factor]
    family[sd <= 1e-9 * np.abs(mean)] = POINT
    sheet.refuse(
        (family > NORMAL) & (mean <= 0),
        lambda row: f"The mean dose is {mean[row]:g}",
        "A lognormal or gamma distribution needs a mean above 0. If nobody there is exposed, give "
        "a standard deviation of 0.",
    )
    ends = np.array([_range(x) for x in settings(sheet, "exposure_range")])[factor].T
    sheet.refuse(
        (family != POINT) & ((mean < ends[0]) | (mean > ends[1])),
        lambda row: f"The mean dose, {mean[row]:g}, lies outside exposure_range=",
        "Check that they are in the same units. With several factors, give a dict of ranges.",
    )
    return sd, family, ends


def _family(name: Any) -> int:
    spelled = "normal" if name is None else str(name).lower().replace("-", "")
    if spelled not in DISTRIBUTIONS:
        raise unknown("distribution", name, DISTRIBUTIONS)
    return list(DISTRIBUTIONS).index(spelled)


def _range(given: Any) -> tuple[float, float]:
    if given is None:
        return -np.inf, np.inf
    ends = [given.low, given.high] if isinstance(given, Range) else given
    if isinstance(ends, tuple | list | np.ndarray) and len(ends) == 2:
        low, high = -np.inf if ends[0] is None else ends[0], np.inf if ends[1] is None else ends[1]
        if is_number(low) and is_number(high) and low < high:
            return float(low), float(high)
    raise InputError(
        "exposure_range= takes the lowest dose and then the highest, as in "
        f"exposure_range=(0, 150); got {given!r}."
    )


def _references(sheet: Sheet, dosed: Array, curve: Array, curves: list[Polyline]) -> Array:
    request, factor = sheet.request, sheet.codes(sheet.request.factor)
    ends = np.zeros((2, len(sheet)))
    own = np.array([*map(_own_reference, curves), np.nan])[curve]
    # Only beside a curve could a misspelled key pass for one that was left out.
    chosen = (
        settings(sheet, "reference")
        if curves
        else by_factor(sheet, request.reference, request.exposure)
    )
    for code, reference in enumerate(chosen):
        rows, label = (factor == code) & dosed, sheet.factors[code]
        if not rows.any():
            continue
        if isinstance(reference, Range):
            ends[:, rows] = [[reference.low], [reference.high]]
        elif is_number(reference) and np.isfinite(reference):
            ends[:, rows] = reference
        elif reference is None and not np.isnan(own[rows]).any():
            ends[:, rows] = own[rows]
        elif reference is None and label is not None:
            raise InputError(f"reference= has no entry for the factor {label!r}. {_NO_DOSE}")
        else:
            raise InputError(
                "A dose's reference must be a number or a cap such as epiar.at_most(5), or a dict "
                f"with one for each factor; got {request.reference!r}. For a new dose in each "
                "row, use target_exposure=."
            )
    first, last, at_first, at_last = np.array(
        [*([*x.x[[0, -1]], *x.y[0, [0, -1]]] for x in curves), [0] * 4]
    )[curve].T
    sheet.refuse(
        ((ends[1] < first) & (at_first != 0)) | ((ends[0] > last) & (at_last != 0)),
        lambda row: (
            f"The reference lies beyond the curve, which runs from {first[row]:g} to {last[row]:g},"
        ),
        "Add a point for the reference dose. A paper may leave it out, as its ratio is 1.",
    )
    return ends


def _own_reference(curve: Polyline) -> float:
    """The lowest dose with a ratio of 1. One without limits comes first: others only round to 1."""
    return float([*curve.x[~curve.y.any(axis=0)], *curve.x[curve.y[0] == 0], np.nan][0])


def _increments(sheet: Sheet, needed: Array) -> Array:
    setting, factor = sheet.request.increment, sheet.codes(sheet.request.factor)
    if isinstance(setting, Mapping) or setting is None:
        each = by_factor(sheet, setting, sheet.request.exposure)
        increment = np.array([x if is_number(x) else np.nan for x in each], dtype=float)[factor]
    else:
        increment = sheet.numbers(setting)
    if setting is not None and not needed.any():
        sheet.notes.append(Aside("increment= was not used, as a curve gives every ratio."))
    sheet.refuse(
        needed & ~(np.isfinite(increment) & (increment > 0)),
        lambda _: "The increment is missing or not above 0",
        "Give the rise in dose that the ratio is for, such as increment=10"
        + ("." if sheet.request.curve is None else ", or give that row a curve."),
    )
    return np.where(needed, increment, 1.0)


def _caution_if_idle(sheet: Sheet, doses: Doses) -> None:
    """Among several factors, this is a sign that one has the reference of another."""
    passes = doses.mean + 3 * doses.sd > doses.reference[1]
    passes |= doses.mean - 3 * doses.sd < doses.reference[0]
    idle = np.flatnonzero(np.bincount(sheet.codes(sheet.request.factor), passes) == 0)
    if len(sheet.factors) > 1 and len(idle):
        listed = words.listing(repr(sheet.factors[i]) for i in idle)
        sheet.caution(
            Note(
                f"No dose of {listed} passes its reference, so nothing is attributed to it.",
                f"Give reference= a dict by factor. {_NO_DOSE}",
            )
        )
