"""Rows that cannot stand together: totals, duplicates, and those that disagree."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._records.burden.sheet import Sheet
from epiar._records.burden.table import Coded, firsts, kinds

_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|overall|combined):?", re.IGNORECASE)
#: These may also be honest names: ALL is a leukaemia, and total cholesterol is a risk factor.
_PERHAPS_TOTAL = re.compile(
    r"(?!.*\b(other|remaining))((all|both|total)\b.*|.*\btotal\)?|persons)", re.IGNORECASE
)
_ALL_TOGETHER = re.compile(r"all( (risk )?(factors|levels|exposed))?:?", re.IGNORECASE)
_STANDARDISED = re.compile(r".*\bage.?(standardi[sz]ed|adjusted)\b.*|asr|asmr", re.IGNORECASE)
#: The Global Burden of Disease study's metrics: the counts, and the others.
_COUNTS, _RATES = re.compile("number", re.IGNORECASE), re.compile("rate|percent", re.IGNORECASE)
#: Printed totals may be rounded.
_SLACK = 0.01


def _labelled(column: Coded, pattern: re.Pattern[str]) -> Array:
    hits = [isinstance(x, str) and bool(pattern.fullmatch(x)) for x in column.labels]
    return np.array([*hits, False])[column.codes]


def _beside_others(suspect: Array, context: Array) -> Array:
    return suspect & np.isin(context, context[~suspect])


def _outweighs(suspect: Array, codes: Array, context: Array, cases: Array) -> Array:
    """The suspects whose label has as many cases as any other label in their context."""
    label = kinds(context, codes)
    sums = np.bincount(label, cases)[label]
    largest = np.zeros(context.max() + 1)
    np.maximum.at(largest, context[~suspect], sums[~suspect])
    return _beside_others(suspect, context) & (sums >= (1 - _SLACK) * largest[context])


def refuse_totals(sheet: Sheet, cell: Array, cases: Array) -> None:
    """A total among the subgroups of by= is only one more subgroup."""
    request = sheet.request
    once = np.zeros(len(sheet))
    once[firsts(cell)] = np.nan_to_num(cases[firsts(cell)])

    def alike_in(names: list[Hashable], but: Hashable) -> Array:
        return kinds(*(sheet.codes(x) for x in (None, *names) if x is None or x != but))

    for name, column in sheet.labels.items():
        sure, perhaps = _labelled(column, _TOTAL), _labelled(column, _PERHAPS_TOTAL)
        if name in request.by or not (sure | perhaps).any():
            continue
        if name in request.cell_columns:
            wide = alike_in([*request.by, request.outcome], name)
            totals = _beside_others(sure, wide)
            for context in (wide, alike_in(request.cell_columns, name)):
                totals |= _outweighs(perhaps | sure, column.codes, context, once)
        else:
            context = alike_in([request.factor], name)
            totals = _beside_others(sure | _labelled(column, _ALL_TOGETHER), context)
        if totals.any():
            label = column.labels[column.codes[totals.argmax()]]
            raise InputError(
                f"{name!r} is {label!r} in {sheet.where(totals)}, which looks like a totals row "
                f"and would count cases twice. Leave it out: df[df[{name!r}] != {label!r}]. If it "
                "is no total, rename it."
            )


def refuse_rates(sheet: Sheet) -> None:
    """Rows that hold a rate in place of cases, beside others that they would be added to."""
    for name in sheet.request.cell_columns:
        column = sheet.labels[name]
        rates = _labelled(column, _STANDARDISED)
        if len(column.labels) <= 3 and _labelled(column, _COUNTS).any():
            rates |= _labelled(column, _RATES)
        if name not in sheet.request.by and rates.any() and not rates.all():
            label = column.labels[column.codes[rates.argmax()]]
            raise InputError(
                f"{name!r} is {label!r} in {sheet.where(rates)}, which holds a rate and not a "
                "number of cases, so it cannot be added to the others. Leave it out: "
                f"df[df[{name!r}] != {label!r}]."
            )


def refuse_duplicates(sheet: Sheet, place: Array) -> None:
    """`place` numbers the rows by stratum, outcome, factor and level."""
    first = firsts(place)[place]
    repeats = first != np.arange(len(place))
    if repeats.any():
        row = int(repeats.argmax())
        differ = [repr(name) for name in sheet.unused_that_differ(first[row], row)]
        raise InputError(
            f"A row is duplicated: {sheet.where(repeats)} has the stratum, outcome, factor and "
            "level of an earlier one. Remove it, or name the column that tells them apart in "
            "strata=, outcome=, factor= or level=."
            + (f" They differ in {words.listing(differ)}." if differ else "")
        )


def refuse_differing(sheet: Sheet, name: Any, values: Array, group: Array, cure: str) -> None:
    expected = values[firsts(group)][group]
    sheet.refuse(
        ~np.isclose(values, expected, rtol=1e-12, atol=0),
        lambda row: (
            f"{name!r} differs between rows that must agree: it is "
            f"{expected[row]:,.12g} in one, but {values[row]:,.12g}"
        ),
        cure,
    )
