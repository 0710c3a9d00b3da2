"""Patterns in the cases that suggest a mistake, but do not prove one."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.errors import warn
from epiar._core.phrases import Note
from epiar._records.burden.bands import overlapping
from epiar._records.burden.table import BurdenTable, Coded, firsts, kinds


def doubts(table: BurdenTable) -> list[str]:
    """Notes on patterns that may be chance. Those that hardly can be are also warnings."""
    cells, cases, by = table.cells, table.cases, table.request.by
    found = [*_point_for_thousands(table.request.cases, cases)]
    nothing = np.zeros(len(cases), dtype=np.intp)
    subgroup = kinds(nothing, *(cells[name].codes for name in by))
    for name, column in cells.items():
        if name not in by and len(column.labels) > 1:
            rest = kinds(nothing, *(x.codes for other, x in cells.items() if other != name))
            for context in (subgroup, rest):
                found += _unlabelled_total(name, column, context, cases)
            if not any(doubt.strong for doubt in found):  # a total has been named already
                found += _overlapping_bands(name, table)
            found += _repeated_cases(name, rest, cases)
            found += _split_by_spelling(name, rest, table)
    if not any(doubt.strong for doubt in found):  # which may be its cause
        found += _missing_level(table)
    for note in dict.fromkeys(doubt.note for doubt in found if doubt.strong):
        warn(note)
    return list(dict.fromkeys(doubt.note for doubt in found))


class _Doubt(NamedTuple):
    note: str
    strong: bool


def _unlabelled_total(
    name: Hashable, column: Coded, context: Array, cases: Array
) -> Iterator[_Doubt]:
    """A label that has half the cases in every context where it occurs, as England might."""
    pair = kinds(context, column.codes)
    sums, within, code = np.bincount(pair, cases), context[firsts(pair)], column.codes[firsts(pair)]
    others = np.bincount(within, sums > 0)[within] - 1
    half = np.isclose(2 * sums, np.bincount(within, sums)[within], rtol=1e-9, atol=0)
    evidence = np.bincount(code, others * (others > 1)) * (np.bincount(code, ~half) == 0)
    if evidence.any():
        yield _Doubt(
            Note(
                f"The cases where {name!r} is {column.labels[evidence.argmax()]!r} are the "
                "sum of all the others, so they may be a total that is counted twice.",
                "If so, leave it out.",
            ),
            bool(evidence.max() > 2),
        )


def _overlapping_bands(name: Hashable, table: BurdenTable) -> Iterator[_Doubt]:
    column, context = table.cells[name], np.zeros(len(table.cases), dtype=np.intp)
    for other in table.cells.values():
        # A column such as age_id beside age_name would set every band apart from the rest.
        pairs = kinds(column.codes, other.codes).max() + 1
        twin = 2 < pairs == len(column.labels) == len(other.labels)
        if other is not column and not twin:
            context = kinds(context, other.codes)
    if pair := overlapping(column.codes, column.labels, context):
        yield _Doubt(
            Note(
                f"In {name!r}, {pair[0]!r} overlaps {pair[1]!r}, so the cases that they share "
                "are counted twice.",
                f"Keep one set of bands, as in df[df[{name!r}] != {pair[0]!r}].",
            ),
            True,
        )


def _repeated_cases(name: Hashable, rest: Array, cases: Array) -> Iterator[_Doubt]:
    if np.bincount(rest).min() > 1 and (cases == cases[firsts(rest)][rest]).all():
        yield _Doubt(
            Note(
                f"Every value of {name!r} has the same cases, and they were added up.",
                "If they are the same people, name that column in level= or factor= instead.",
            ),
            bool(np.ptp(cases)),
        )


def _split_by_spelling(name: Hashable, rest: Array, table: BurdenTable) -> Iterator[_Doubt]:
    """Two labels with the same cases, each of which has only the rows that the other lacks."""
    rows, column = table.rows, table.cells[name]
    if not (np.ptp(rows.factor) or np.ptp(rows.level)) or table.request.exposure is not None:
        return
    twins = kinds(rest, table.cases)
    kind = kinds(twins[rows.cell], rows.factor, rows.level)
    overlap = np.bincount(twins[rows.cell], np.bincount(kind)[kind] > 1, twins.max() + 1) > 0
    filled = np.bincount(rows.cell, minlength=len(twins)) > 0
    split = ((np.bincount(twins, filled) > 1) & ~overlap)[twins] & (table.cases > 0) & filled
    if split.any():
        codes = column.codes[twins == twins[split.argmax()]]
        named = words.listing(repr(column.labels[code]) for code in codes)
        yield _Doubt(
            Note(
                f"In {name!r}, {named} have the same cases but different levels or factors, "
                "so they may be one group that is counted twice.",
                "If so, spell it one way.",
            ),
            True,
        )


def _point_for_thousands(name: Hashable, cases: Array) -> Iterator[_Doubt]:
    whole, broken = cases[cases % 1 == 0], cases[cases % 1 != 0]
    if not (len(whole) and len(broken)) or cases.max() >= 1000 or broken.min() < 1:
        return
    if np.allclose(broken, broken.round(3), 0, 1e-9) and np.median(whole) > 10 * broken.max():
        yield _Doubt(
            Note(
                f"{name!r} has {broken[0]:.3f} beside {whole.max():g}, so a point that marks "
                "thousands may have been read as a decimal.",
                "If so, read the file with thousands='.'.",
            ),
            True,
        )


def _missing_level(table: BurdenTable) -> Iterator[_Doubt]:
    """A stratum that lacks a level which others have for the same factor and outcome."""
    rows, request = table.rows, table.request
    if request.level is None or request.exposure is not None:
        return
    outcome = (
        0 * rows.cell if request.outcome is None else table.cells[request.outcome].codes[rows.cell]
    )
    group, block = kinds(outcome, rows.factor), kinds(rows.cell, rows.factor)
    expected = np.bincount(group[firsts(kinds(group, rows.level))])
    if (short := np.bincount(block)[block] < expected[group]).any():
        row = short.argmax()
        level = np.setdiff1d(rows.level[group == group[row]], rows.level[block == block[row]])[0]
        yield _Doubt(
            Note(
                f"There is no row for the level {table.levels[level]!r} with "
                f"{table.where(rows.cell[row])}, though other strata have one.",
                "If nobody is at it, add a row with a share of 0.",
            ),
            True,
        )
