"""Counts of an unmatched study, from 2 x 2 tables."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array, check_counts
from epiar._core.errors import InputError
from epiar._core.phrases import Aside
from epiar._records.counts import PeopleCounts, Reading
from epiar._records.tables.labels import (
    axis_families,
    axis_name,
    axis_variable,
    gather,
    is_unlabelled,
    split_tables,
    unwrap,
)
from epiar._records.values.coding import code_exposure, code_outcome
from epiar._records.values.spelling import key, tidy

_LAYOUT = "[[a, b], [c, d]], with rows exposed, unexposed and columns outcome, no outcome"


def read_table(
    table: Any,
    *,
    zeros_first: bool | None = None,
    event: Any = None,
    non_event: Any = None,
    reference: Any = None,
) -> PeopleCounts:
    """One table or a list of them. Labels decide where there are any, and position otherwise."""
    if zeros_first is not None and not isinstance(zeros_first, bool | np.bool_):
        raise InputError(f"zeros_first must be True or False; got {zeros_first!r}.")
    if hasattr(type(table), "test_equal_odds"):
        table = _out_of_stratified(table, zeros_first)
    given, stratified = split_tables(table)
    tables = [unwrap(each) for each in given]
    strata: tuple[Hashable, ...] = tuple(range(1, len(tables) + 1))
    strata_names: tuple[str, ...] = ("stratum",)
    if not stratified and isinstance(tables[0], pd.DataFrame) and tables[0].index.nlevels > 1:
        outer = tables[0].index.names[:-1]
        strata_names = tuple("stratum" if name is None else str(name) for name in outer)
        strata, tables = _split_strata(tables[0])
        stratified = True

    named = non_event if event is None else event
    tables = [_positional(each, zeros_first, named, reference) for each in tables]
    labelled = [i for i, each in enumerate(tables) if isinstance(each, pd.DataFrame)]
    reading, levels = Reading(), ("unexposed", "exposed")
    if labelled:
        frames = [each for each in tables if isinstance(each, pd.DataFrame)]
        oriented, levels, reading = _orient(frames, event, non_event, reference)
        for position, counts in zip(labelled, oriented, strict=True):
            tables[position] = counts
    elif named is not None or reference is not None:
        raise InputError(
            f"event= and reference= name labels, and this table has none. Give it as {_LAYOUT}, "
            "or pass zeros_first=True if both are the other way round."
        )
    cells = np.array(tables)[:, ::-1].copy()
    return PeopleCounts(
        cells=cells,
        levels=levels,
        strata=strata if stratified else None,
        strata_names=strata_names if stratified else (),
        factors=(reading.exposure,),
        people=int(cells.sum()),
        reading=reading,
    )


def _out_of_stratified(table: Any, zeros_first: bool | None) -> Array:
    if zeros_first is None:
        raise InputError(
            "A StratifiedTable has no labels, so its orientation must be given. Pass "
            "zeros_first=True if it came from StratifiedTable.from_data or pd.crosstab on 0/1 "
            f"columns (exposure first), or zeros_first=False if each table is {_LAYOUT}."
        )
    tables = np.moveaxis(np.array(table.table, dtype=float), -1, 0)
    # shift_zeros=True adds a half to all four cells of each table that has a zero.
    shifted = (tables % 1 == 0.5).all(axis=(1, 2)) & (tables.min(axis=(1, 2)) == 0.5)
    tables[shifted] -= 0.5
    return check_counts(tables)


def _split_strata(table: pd.DataFrame) -> tuple[tuple[Hashable, ...], list[Any]]:
    """From ``pd.crosstab([stratum, exposure], outcome)``: the innermost level is the exposure."""
    rows: dict[Hashable, list[int]] = {}
    for position, label in enumerate(table.index):
        outer = tuple(tidy(part) for part in label[:-1])
        if None in outer:
            raise InputError("A stratum of the table has no label. Drop its rows, or name it.")
        rows.setdefault(outer if len(outer) > 1 else outer[0], []).append(position)
    inner = table.set_axis(table.index.get_level_values(-1))
    return tuple(rows), [inner.iloc[positions] for positions in rows.values()]


def _positional(table: Any, zeros_first: bool | None, event: Any, reference: Any) -> Any:
    """A bare table in the standard layout; a labelled one with a label on every row and column."""
    if not isinstance(table, pd.DataFrame):
        if table.shape != (2, 2):
            raise InputError(
                f"The table must be {_LAYOUT}, without totals, or a list of such tables; got shape "
                f"{table.shape}."
            )
        return table[::-1, ::-1] if zeros_first else table
    if table.index.nlevels > 1 or table.columns.nlevels > 1:
        raise InputError(
            "The table has several levels of labels. Put strata on the outer rows of one table, as "
            "in pd.crosstab([df.stratum, df.exposure], df.outcome)."
        )
    bare = [
        is_unlabelled(axis) and named is None
        for axis, named in zip(table.axes, (reference, event), strict=True)
    ]
    if any(bare) and (zeros_first is None or not all(bare)):
        raise InputError(
            f"The table's {'rows' if bare[0] else 'columns'} have only pandas' default numbers, "
            "which could be positions or codes. Label them (exposed/unexposed, yes/no), or pass "
            f"table.to_numpy() if it is {_LAYOUT}. For records, use the accessor df.ar."
        )
    return _positional(table.to_numpy(), zeros_first, None, None) if all(bare) else table


def _is_transposed(table: pd.DataFrame, told: bool) -> bool:
    """Whether the outcome is on the rows. A mere suspicion is an error, unless `told`."""
    rows, columns = axis_families(table.index), axis_families(table.columns)
    if rows == {"exposed"} or columns == {"case"}:
        if rows == columns:
            raise InputError(
                "The table's rows and columns have the same kind of label, so it does not cross an "
                "exposure with an outcome. For matched pairs, use epiar.matched."
            )
        return False
    if rows == {"case"} or columns == {"exposed"}:
        return True
    row_name, column_name = key(table.index.name), key(table.columns.name)
    signs = [
        (rows == {"ill"}) - (columns == {"ill"}),
        (columns == {"ever"}) - (rows == {"ever"}),
        (row_name in ("case", "outcome", "ill")) - (column_name in ("case", "outcome", "ill")),
        (column_name in ("exposure", "exposed")) - (row_name in ("exposure", "exposed")),
    ]
    if sum(signs) > 0 and not told:
        raise InputError(
            "The table's labels suggest that the outcome is on the rows, where the exposure "
            "belongs. Pass table.T; or, if it is the right way round, confirm that by naming the "
            "outcome's column with event= and the unexposed row with reference=."
        )
    return False


def _orient(
    tables: list[pd.DataFrame], event: Any, non_event: Any, reference: Any
) -> tuple[list[Array], Any, Reading]:
    """The tables are decoded together, so one that lacks a row still reads like the others."""
    turned = [_is_transposed(each, event is not None and reference is not None) for each in tables]
    tables = [each.T if turn else each for each, turn in zip(tables, turned, strict=True)]
    rows = axis_variable([each.index for each in tables], "exposure", "table's row labels")
    columns = axis_variable([each.columns for each in tables], "outcome", "table's column labels")
    exposure = code_exposure(rows, reference, binary=True)
    outcome = code_outcome(columns, event, non_event)
    names = {(each.index.name, each.columns.name) for each in tables}
    if any(row != column and (column, row) in names for row, column in names):
        raise InputError(
            "The tables do not all have the same variable on the rows. Transpose those that have "
            "the outcome there, with table.T."
        )
    gathered = [
        gather(table, row_codes[:-1], column_codes[:-1], 2)
        for table, row_codes, column_codes in zip(
            tables, exposure.lookups, outcome.lookups, strict=True
        )
    ]
    reading = Reading(
        outcome=axis_name(tables[0].columns, "outcome"),
        event=outcome.others,
        non_event=outcome.zero,
        exposure=axis_name(tables[0].index, "exposure"),
        exposed=exposure.others,
        unexposed=exposure.zero,
        labelled=True,
    )
    if lost := sum(count for _, count in gathered):
        who = "person" if lost == 1 else "people"
        reading = replace(reading, dropped=((lost, f"{who} with a missing outcome or exposure"),))
    if any(turned):
        note = Aside("The table's labels put the outcome on the rows, so it was transposed.")
        reading = replace(reading, notes=(note,))
    return [counts for counts, _ in gathered], exposure.labels, reading
