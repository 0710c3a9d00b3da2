"""Tabulated risk curves, and which of them serves each row of a table."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.errors import InputError, unknown
from epiar._core.phrases import Aside, Note
from epiar._records.burden.figures import with_limits
from epiar._records.burden.polyline import Polyline
from epiar._records.burden.sheet import Sheet
from epiar._records.burden.table import kinds
from epiar._records.frames.cells import open_frame
from epiar._records.values.spelling import key

_LIKE_A_LIMIT = re.compile(r"(.*[\W_])?(lo|low|lower|hi|high|upper|[lu]ci|[lu]cl)([\W_].*)?", re.I)
_SHAPE = "A curve is a frame with the columns dose and ratio, and optionally low and high."
_TURNS = Note(
    "Where a curve passes from below 1 to above it, its error is taken to be in its steepness: its "
    "lower limits on one side go with its upper limits on the other."
)
#: By column of the table, the label that a row must have.
_Labels = dict[Hashable, Any]


def read_curves(sheet: Sheet, dosed: Array) -> tuple[Array, list[Polyline]]:
    """Each row's curve, or -1; and the curves, as logarithms of the ratio and of its limits."""
    which = np.full(len(sheet), -1)
    if sheet.request.curve is None:
        return which, []
    factor, seen = sheet.codes(sheet.request.factor), {}
    curves: list[Polyline] = []
    keys = {name: [key(x) for x in each.labels] for name, each in sheet.labels.items()}
    for outer, frame in _entries(sheet, sheet.request.curve, {}):
        used = False
        for inner, curve in _split(sheet, frame, outer):
            rows = dosed.copy()
            for name, label in (*outer.items(), *inner.items()):
                rows &= np.array([*(x == key(label) for x in keys[name]), False])[sheet.codes(name)]
            if not rows.any():
                continue
            if np.ptp(factor[rows]):
                raise InputError(
                    "Several factors have a dose, so say which of them each curve is for, as in "
                    f"curve={{{sheet.factors[factor[rows][0]]!r}: points}}."
                )
            sheet.refuse(rows & (which >= 0), lambda _: "Two curves were given", "Keep one.")
            # One published curve is one estimate, however often it is given.
            same = factor[rows][0], curve.x.tobytes(), curve.y.tobytes()
            if same not in seen:
                seen[same] = len(curves)
                curves.append(curve)
            which[rows], used = seen[same], True
        if not used:
            raise InputError(
                f"{_title(outer)} fits no row that has a dose. Check its labels against those of "
                f"the table, and that {sheet.request.exposure!r} is filled in."
            )
    return which, curves


def _title(labels: _Labels) -> str:
    return "curve" + ("".join(f"[{x!r}]" for x in labels.values()) or "=")


def _entries(sheet: Sheet, given: Any, labels: _Labels) -> Iterator[tuple[_Labels, Any]]:
    """The frames of a dict by factor, by outcome, or by both in tuples or nested dicts."""
    if not isinstance(given, Mapping):
        yield labels, given
        return
    if {"dose", "ratio"} <= set(given):
        yield labels, pd.DataFrame(given)
        return
    request = sheet.request
    for names, frame in given.items():
        found = dict(labels)
        for name in names if isinstance(names, tuple) else [names]:
            free = [x for x in (request.factor, request.outcome) if x not in (None, *found)]
            fits = [x for x in free if key(name) in map(key, sheet.labels[x].labels)]
            if fits:
                found[fits[0]] = name
            elif name != request.exposure:
                choices = [label for x in free for label in sheet.labels[x].labels]
                raise unknown("factor or outcome in curve=:", name, choices)
        yield from _entries(sheet, frame, found)


def _split(sheet: Sheet, frame: Any, outer: _Labels) -> Iterator[tuple[_Labels, Polyline]]:
    """A frame holds several curves if it has some of the table's columns of labels."""
    title = _title(outer)
    if not hasattr(frame, "columns"):
        raise InputError(f"{title} is a {type(frame).__name__}. {_SHAPE}")
    columns = list(open_frame(frame).columns)
    limits = [x for x in ("low", "high") if x in columns]
    if lacking := [
        x for x in ("dose", "ratio", *["low", "high"] * bool(limits)) if x not in columns
    ]:
        raise InputError(
            f"{title} has no column {lacking[0]!r}, only {words.listing(map(repr, columns), 12)}. "
            f"{_SHAPE} Use rename(columns=...)."
        )
    if not limits and (like := [x for x in columns if _LIKE_A_LIMIT.fullmatch(str(x))]):
        sheet.caution(
            Note(
                f"{title} is taken as exact, though it has {words.listing(map(repr, like))}.",
                "If those are its limits, rename them low and high.",
            )
        )
    figures = ["dose", "ratio", *limits]
    shared = [x for x in sheet.request.label_columns if x in columns and x not in figures]
    others = [x for x in columns if sheet.has_unnamed(x) and x not in figures]
    points = Sheet(frame, sheet.request, [*figures, *others], shared, f" of {title}")
    for name in shared:
        points.refuse_blanks(name, points.codes(name) < 0)
    group, dose = kinds(points.codes(None), *map(points.codes, shared)), points.numbers("dose")
    for name in others:
        if group.max() + 1 < kinds(group, points.coded(name).codes).max() + 1 <= len(dose) / 2:
            raise InputError(
                f"{title} seems to hold a curve for each value of {name!r}. Name that column in "
                "strata=, outcome= or factor=, or else drop it from the curve."
            )
    logs = _log_ratios(points, dose, group, limits)
    order = np.argsort(group, kind="stable")
    for rows in np.split(order, np.cumsum(np.bincount(group))[:-1]):
        doses, first = np.unique(dose[rows], return_index=True)
        if len(doses) < 2:
            points.refuse(
                group == group[rows[0]],
                lambda _: "A curve has only one dose,",
                "It needs two or more. Add the dose at which the ratio is 1.",
            )
        if (np.diff(dose[rows]) < 0).any() and (np.diff(dose[rows]) > 0).any():
            sheet.notes.append(Aside(f"The points of {title} were put in order of dose."))
        labels = {x: points.labels[x].labels[points.codes(x)[rows[0]]] for x in shared}
        own = logs[:, rows[first]]
        if (below := _turning(own)) is not None and np.ptp(own[:, below], axis=0).any():
            own[1:, below] = own[:0:-1, below].copy()
            sheet.notes.append(_TURNS)
        yield labels, Polyline(doses, own)
    sheet.notes += points.notes


def _log_ratios(points: Sheet, dose: Array, group: Array, limits: list[Any]) -> Array:
    ratio = points.numbers("ratio", reference=1.0)
    points.refuse_blanks("dose", np.isnan(dose), merged=False)
    points.refuse_blanks("ratio", np.isnan(ratio), "At the reference it is 1.", merged=False)
    cure = "It must be above 0: give the ratio itself, not its logarithm or its excess."
    points.refuse(ratio <= 0, lambda row: f"The ratio is {ratio[row]:g}", cure)
    ends = [points.numbers(each, reference=np.nan) for each in limits]
    ratios = with_limits(points, "ratio", ratio, limits, ends, ratio != 1)
    points.refuse(ratios[1] == 0, lambda _: "The lower limit is 0", "Give it to more digits.")
    place = kinds(group, dose)
    points.refuse(
        np.bincount(place[np.unique(kinds(place, *ratios), return_index=True)[1]])[place] > 1,
        lambda row: f"The dose {dose[row]:g} is repeated with different ratios or limits",
        "A curve has one ratio for each dose. If the frame holds several curves, give it the "
        "table's own column of factors, outcomes or strata to tell them apart.",
    )
    return np.log(ratios)


def _turning(logs: Array) -> slice | None:
    """The points below 1, if a curve is below 1 on one side of its exact reference and above it
    on the other. A steeper curve is lower there, so the limits change places, as those of a ratio
    per increment do.
    """
    if not len(anchors := np.flatnonzero(~logs.any(axis=0))):
        return None
    sides = slice(anchors[0]), slice(anchors[-1] + 1, None)
    for below, above in (sides, sides[::-1]):
        low, high = logs[0, below], logs[0, above]
        if low.any() and high.any() and low.max() <= 0 <= high.min():
            return below
    return None
