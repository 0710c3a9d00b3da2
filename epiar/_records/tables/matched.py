"""Counts of a matched study, from 2 x (R+1) tables."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.phrases import Aside, Note
from epiar._records.counts import Reading, SetCounts
from epiar._records.tables.labels import (
    axis_families,
    axis_variable,
    gather,
    is_unlabelled,
    split_tables,
    unwrap,
)
from epiar._records.values.coding import code_exposure
from epiar._records.values.spelling import key, level
from epiar._records.values.vocabulary import family_of, side_of

_LAYOUT = (
    "2 x (R+1), with rows case exposed, case unexposed and columns R, ..., 0 controls exposed, "
    "as in [[12, 43], [7, 121]] for pairs"
)
#: The name that results give to columns that count exposed controls.
_COUNTING = "controls exposed"


def read_matched_table(table: Any, *, reference: Any = None) -> SetCounts:
    """One table or a list of them. Labels decide where there are any, and position otherwise."""
    by_size: dict[int, Array] = {}
    readings = []
    for each in [part for whole in split_tables(table)[0] for part in _split_sizes(unwrap(whole))]:
        if isinstance(each, pd.DataFrame):
            counts, reading = _orient(each, reference)
            readings.append(reading)
        else:
            counts = each
        if counts.ndim != 2 or counts.shape[0] != 2 or counts.shape[1] < 2:
            raise InputError(
                f"A matched table must be {_LAYOUT}, without totals; got shape {counts.shape}."
            )
        by_size[counts.shape[1]] = by_size.get(counts.shape[1], 0) + counts
    if reference is not None and not readings:
        raise InputError(
            f"reference= names a label, and this table has none. It must be {_LAYOUT}."
        )
    sizes = [size for size in sorted(by_size) if by_size[size].any()] or [min(by_size)]
    return SetCounts(tuple(by_size[size] for size in sizes), _merged(readings))


def _split_sizes(table: pd.DataFrame | Array) -> list[pd.DataFrame | Array]:
    """A result's table for a varying number of controls, as one table for each number."""
    if not isinstance(table, pd.DataFrame) or table.columns.names != ["controls", _COUNTING]:
        return [table]
    parts: list[pd.DataFrame | Array] = []
    for size, part in table.T.groupby(level=0):
        part, most = part.droplevel(0), level(size)
        exposed = pd.Index(range(most + 1) if isinstance(most, int) else [], name=_COUNTING)
        if not part.index.isin(exposed).all():
            raise InputError(f"Sets of {size!r} controls cannot have {list(part.index)} exposed.")
        parts.append(part.reindex(exposed, fill_value=0).T)
    return parts


def _merged(readings: list[Reading]) -> Reading:
    if not readings:
        return Reading(event="case", non_event="control")
    lost = sum(count for reading in readings for count, _ in reading.dropped)
    return replace(
        readings[0],
        dropped=((lost, f"set{'s' if lost > 1 else ''} with a missing exposure"),) if lost else (),
        notes=tuple(dict.fromkeys(note for reading in readings for note in reading.notes)),
    )


def _speaks_of(axis: "pd.Index[Any]") -> int:
    """1 if the axis is named for cases, -1 if for controls, else 0."""
    name = str(axis.name).lower()
    return ("case" in name) - ("control" in name or "ctrl" in name)


def _orient(table: pd.DataFrame, reference: Any) -> tuple[Array, Reading]:
    if table.index.nlevels > 1 or table.columns.nlevels > 1:
        raise InputError(
            "The table has several levels of labels. Cross the case's exposure with the number of "
            "exposed controls, and give a list of such tables if the number of controls varies."
        )
    if any(is_unlabelled(axis) for axis in table.axes):
        raise InputError(
            "The table's rows or columns have only pandas' default numbers, which could be "
            f"positions or codes. Label them, or pass table.to_numpy() if it is {_LAYOUT}. For "
            "records, use df.ar.matched."
        )
    if any(axis_families(axis) == {"case"} for axis in table.axes):
        raise InputError(
            "A table with cases beside controls counts people and has lost the matching. A matched "
            "table crosses the case's exposure with the controls'. Unmatched, this one suits "
            "epiar.case_control."
        )
    notes: list[str] = []
    if _speaks_of(table.index) < _speaks_of(table.columns):
        table = table.T
        notes.append(
            Aside("The table's labels put the controls on the rows, so it was transposed.")
        )

    both = axis_variable(table.axes, "exposure", "table's labels")
    numbers = [level(label) for label in table.columns]
    counting = all(type(number) is int and number >= 0 for number in numbers if number is not None)
    if counting and (key(table.columns.name) == _COUNTING or len(both.keys) > 2):
        cases = axis_variable([table.index], "exposure", "table's row labels")
        coding = code_exposure(cases, reference, binary=True)
        columns = np.array([-1 if number is None else number for number in numbers])
        controls = _number_of_controls(columns)
        if key(table.columns.name) != _COUNTING:
            if family_of(key(reference)) and side_of(key(reference)) == 1:
                raise InputError(
                    f"With reference={reference!r} it is unclear which controls the columns count. "
                    f"If they count those who differ from it, name the columns {_COUNTING!r}."
                )
            notes.append(
                Note(
                    f"The columns were read as numbers of exposed controls, out of {controls} in "
                    "each set.",
                    "If sets have more, add the empty columns.",
                )
            )
        elif reference is None and len(table) == 2 and coding.lookups[0][0] == 0:
            # A result lists the exposed first, so this one may have had another reference.
            raise InputError(
                f"The first row, {coding.labels[0]!r}, reads as unexposed, so it is unclear what "
                "the columns count as exposed. Name the unexposed row with reference=."
            )
    else:
        coding = code_exposure(both, reference, binary=True)
        columns, controls = coding.lookups[1][:-1], 1
    counts, lost = gather(table, coding.lookups[0][:-1], columns, controls + 1)
    return counts, Reading(
        event="case",
        non_event="control",
        exposed=coding.others,
        unexposed=coding.zero,
        labelled=True,
        dropped=((lost, ""),),
        notes=tuple(notes),
    )


def _number_of_controls(columns: Array) -> int:
    seen = sorted(set(columns[columns >= 0].tolist()))
    most = max(seen, default=0)
    if most == 0 or seen == [1, 2] or 2 * len(seen) <= most + 1:
        raise InputError(
            f"The table's columns {seen} could be codes rather than numbers of exposed controls. "
            "Drop any that stand for missing; if they are such numbers, list them all with "
            "table.reindex(columns=list(range(R + 1)), fill_value=0) for R controls in a set."
        )
    return most
