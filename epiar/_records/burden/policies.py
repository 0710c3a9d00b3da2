"""What a policy does to each factor: a new prevalence, a cut in it, or new doses."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.phrases import Note
from epiar._core.ranges import Range
from epiar._records.burden import figures
from epiar._records.burden.distributions import POINT
from epiar._records.burden.polyline import LEAST_TURN, Polyline, trace
from epiar._records.burden.settings import all_of_factor, figures_of, named, settings, shares_of
from epiar._records.burden.sheet import Sheet
from epiar._records.burden.table import Doses, Policy

#: A function of the dose is first looked at in about this many places.
_FIRST_POINTS = 4096
_MOST_CORNERS = 4000


class Policies(NamedTuple):
    """The arrays are those of `BurdenRows`."""

    by_factor: list[Policy | None]
    target: Array | None = None
    reduction: Array | None = None
    new_dose: Array | None = None


def read_policies(
    sheet: Sheet, share: Array, harmful: Array, block: Array, reference: Array, doses: Doses | None
) -> Policies:
    request, factor = sheet.request, sheet.codes(sheet.request.factor)
    policies: list[Policy | None] = [None] * len(sheet.factors)
    if not request.is_policy:
        return Policies(policies)
    nobody = np.zeros(len(sheet), dtype=bool)
    target, targeted = _targets(
        sheet, share, harmful, block, reference, nobody if doses is None else doses.everybody
    )
    cut = _reductions(sheet, reference, nobody if doses is None else _is_measured(sheet, doses))
    new_dose, changes = _new_doses(sheet, doses)
    cuts = all_of_factor(sheet, ~np.isnan(cut) | reference)
    for keyword, rows, chosen in (
        ("target", targeted, settings(sheet, "target")),
        ("reduction", cuts, settings(sheet, "reduction")),
        ("target_exposure", ~np.isnan(new_dose), changes),
    ):
        for code in np.unique(factor[rows]).tolist():
            if (earlier := policies[code]) is not None:
                which = "" if request.factor is None else f" for {sheet.factors[code]!r}"
                raise InputError(
                    f"{earlier.keyword}= and {keyword}= both state a policy{which}. Keep one, or "
                    "give each a dict that names different factors."
                )
            policies[code] = Policy(keyword, chosen[code])
        if getattr(request, keyword) is not None and not rows.any() and keyword != "target":
            raise InputError(f"{keyword}= holds no figure for any factor that it could change.")
    moved = ~np.isnan(new_dose)
    return Policies(
        policies,
        None if target is None else np.where(targeted, target, 0.0),
        # A level that its target leaves alone stays as it is, whatever its true share.
        np.where(cuts, cut, moved | (targeted & ((target != share) | (target == 0)))),
        new_dose if moved.any() else None,
    )


def _is_measured(sheet: Sheet, doses: Doses) -> Array:
    """Whether a row's factor has a real dose, and not just a 1 that stands for being exposed."""
    present = np.isin(doses.mean, [0, 1]) & (doses.family == POINT) & ~doses.everybody
    return ~all_of_factor(sheet, present)


def _targets(
    sheet: Sheet, share: Array, harmful: Array, block: Array, reference: Array, everybody: Array
) -> tuple[Array | None, Array]:
    """The new prevalences, and the rows of the factors that have them."""
    request, name = sheet.request, sheet.request.target
    if name is None:
        return None, np.zeros(len(sheet), dtype=bool)
    if isinstance(name, Mapping) or sheet.is_constant(name):
        target, given = _one_target(sheet, share, harmful, block, reference, everybody)
    else:
        target, given = figures.read_share(sheet, name), ~everybody
        if request.reduction is not None or request.target_exposure is not None:
            given = given & ~all_of_factor(sheet, np.isnan(target))
    sheet.refuse(
        everybody & (target < 1),
        lambda _: "There is a target but no prevalence",
        "For a lower dose, use target_exposure=.",
    )
    target = np.where(given, target, share)
    unchanged = f"For no change, repeat the prevalence: df[{name!r}].fillna(df[{request.share!r}])."
    sheet.refuse_blanks(name, np.isnan(target) & ~reference, unchanged, merged=False)
    name = "target" if isinstance(name, Mapping) else name
    target = target / figures.check_sums(sheet, name, target, block, reference)
    return np.where(figures.same_but_for_rounding(target, share), share, target), given


def _one_target(
    sheet: Sheet, share: Array, harmful: Array, block: Array, reference: Array, everybody: Array
) -> tuple[Array, Array]:
    """From one number, or a dict of them by factor."""
    by_name, factor = isinstance(sheet.request.target, Mapping), sheet.codes(sheet.request.factor)
    target, given = share.copy(), np.zeros(len(share), dtype=bool)
    for code, value in enumerate(settings(sheet, "target")):
        if by_name and value is not None and not isinstance(value, float | int):
            raise InputError(
                f"A dict in target= holds one share for each factor; got {value!r}. For more, "
                "name a column."
            )
        if value is not None:
            given |= (rows := (factor == code) & (by_name | ~everybody))
            target[rows] = figures.read_share(sheet, float(value))[rows]
    target[reference] = np.nan
    if (raised := harmful & (target > share) & ~figures.same_but_for_rounding(target, share)).any():
        sheet.caution(
            Note(
                f"The target is the new prevalence, and raises it in {sheet.where(raised)}.",
                "For a relative cut, use reduction=. For a ceiling, give a column, such as "
                "df[prevalence].clip(upper=target).",
            )
        )
    kept = given & (target > 0)
    several = not by_name and len(np.unique(factor[kept])) > 1
    if several or np.bincount(block, kept).max() > 1:
        sheet.caution(
            Note(
                "One target was given to each of several levels or factors.",
                "For one of them alone, give a column of targets.",
            )
        )
    return target, given


def _reductions(sheet: Sheet, reference: Array, measured: Array) -> Array:
    """NaN for a factor that has none."""
    chosen = settings(sheet, "reduction")
    cut = shares_of(sheet, "reduction", chosen, "0.15 for a cut of 15%")
    sheet.refuse(
        measured & (cut > 0),
        lambda _: "reduction= was given for a dose",
        "It could mean fewer people or lower doses. For doses that are 15% lower, use "
        "target_exposure=lambda x: 0.85 * x. To cut only other factors, give reduction= a dict.",
    )
    cut[measured] = np.nan
    sheet.refuse(
        np.isnan(cut) & ~reference & ~all_of_factor(sheet, np.isnan(cut) | reference),
        lambda row: f"{named(sheet, 'reduction', chosen, row)} is blank",
        "Write 0 for no change.",
    )
    return cut


def _new_doses(sheet: Sheet, doses: Doses | None) -> tuple[Array, list[Any]]:
    """Each row's new dose or mean, or NaN; and by factor the setting, with any function traced."""
    chosen, factor = settings(sheet, "target_exposure"), sheet.codes(sheet.request.factor)
    if doses is None:
        return np.full(len(sheet), np.nan), chosen
    functions = [callable(x) or isinstance(x, Range) for x in chosen]
    new = figures_of(sheet, [None if f else x for f, x in zip(functions, chosen, strict=True)])
    measured, setting = _is_measured(sheet, doses), sheet.request.target_exposure
    if isinstance(setting, Mapping):
        sheet.refuse(
            ~doses.dosed & np.array([x is not None for x in chosen])[factor],
            lambda _: "target_exposure= names a factor that has no dose",
            "For its prevalence, use reduction= or target=.",
        )
    by_row = not (any(functions) or sheet.is_constant(setting)) or isinstance(setting, Mapping)
    changed = doses.dosed if by_row else measured
    new[~changed] = np.nan
    sheet.refuse(
        np.isnan(new) & ~all_of_factor(sheet, np.isnan(new)),
        lambda row: f"{named(sheet, 'target_exposure', chosen, row)} is blank",
        f"For no change, repeat the dose in {sheet.request.exposure!r}.",
    )
    one = np.array([sheet.is_constant(x) for x in chosen])[factor]
    if ((one & (new > doses.mean)).any() and (one & (new < doses.mean)).any()) or (
        one & (new < 0)
    ).any():
        sheet.caution(
            Note(
                "A number in target_exposure= is the new dose of every row, even of those that "
                "are below it now.",
                "For a ceiling, give epiar.at_most(...). For a fall, give a function such as "
                "lambda x: x - 5.",
            )
        )
    if (one & (doses.sd > 0) & (new >= doses.reference[0]) & (new <= doses.reference[1])).any():
        sheet.caution(
            Note(
                "A number in target_exposure= is the new mean. The spread stays, so many people "
                "are still beyond the reference.",
                "To bring everybody to the reference, leave out target_exposure=.",
            )
        )
    for code in np.flatnonzero(functions).tolist():
        if (rows := (factor == code) & changed).any():
            chosen[code] = _traced(chosen[code], doses.take(np.flatnonzero(rows)))
            new[rows] = chosen[code](doses.mean[rows])
    return new, chosen


def _traced(change: Callable[[Any], Any] | Range, doses: Doses) -> Polyline:
    """Over all the doses that anybody has."""
    function = _on_arrays(change)
    spread = np.flatnonzero(doses.family != POINT)
    if not len(spread):
        points = np.unique(doses.mean)
        return Polyline(points, function(points))
    marks = [kind.to_dose(doses.edges(rows, kind)).ravel() for rows, kind in doses.distributions()]
    known = np.unique(np.concatenate(marks))
    ranks = np.linspace(0, len(known) - 1, _FIRST_POINTS)
    points = np.union1d(np.interp(ranks, np.arange(len(known)), known), doses.mean)
    traced = trace(function, points, float(doses.sd[spread].min()))
    if len(traced.corners(LEAST_TURN)) > _MOST_CORNERS:
        raise InputError(
            "The function in target_exposure= jumps or bends at thousands of doses, which is too "
            "many to integrate. Leave out any rounding, or narrow the doses with exposure_range=."
        )
    return traced


def _on_arrays(change: Callable[[Any], Any] | Range) -> Callable[[Array], Array]:
    """A user's function may be written for a Series, for an array or for one number."""
    if isinstance(change, Range):
        return lambda x: np.clip(x, change.low, change.high)

    def applied(x: Array) -> Array:
        for given in (pd.Series(x, copy=True), x.copy()):
            try:
                return np.broadcast_to(np.asarray(change(given), dtype=float), x.shape)
            except Exception:
                continue
        try:
            return np.array([float(change(each)) for each in x.tolist()])
        except Exception as error:
            raise InputError(
                "The function in target_exposure= must take a dose and return the new dose, as "
                f"lambda x: x - 5 does. It raised {error!r}."
            ) from error

    def checked(x: Array) -> Array:
        new = applied(x)
        if not (
            np.allclose(applied(x[:1]), new[0], equal_nan=True)
            and np.allclose(applied(x[-1:]), new[-1], equal_nan=True)
        ):
            raise InputError(
                "The function in target_exposure= gives a dose that depends on other doses, or on "
                "chance. It is not given the table's rows, so put such targets in a column."
            )
        if not np.isfinite(new).all():
            raise InputError(
                "The function in target_exposure= gives no number for the dose "
                f"{x[~np.isfinite(new)][-1]:g}. If nobody has such a dose, say so with "
                "exposure_range=."
            )
        return new

    return checked
