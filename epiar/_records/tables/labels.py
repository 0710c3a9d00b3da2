"""A table as the user holds it, reduced to plain counts or to a frame with telling labels."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array, check_counts
from epiar._core.errors import InputError
from epiar._records.values.spelling import is_total, key, tidy
from epiar._records.values.variable import Distinct, Role, Variable
from epiar._records.values.vocabulary import family_of


def split_tables(table: Any) -> tuple[list[Any], bool]:
    """The tables given, and whether they came as a list of tables."""
    if hasattr(table, "elements") and len(table.elements) == 2:  # from SciPy's crosstab
        return [pd.DataFrame(table.count, *table.elements)], False
    if isinstance(table, list | tuple) and table and all(_is_table(each) for each in table):
        return list(table), True
    if isinstance(table, np.ndarray) and table.ndim == 3 and len(table):
        return list(table), True
    return [table], False


def _is_table(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return bool(item) and isinstance(item[0], list | tuple | np.ndarray)
    return hasattr(item, "table_orig") or getattr(item, "ndim", 0) == 2


def unwrap(table: Any) -> pd.DataFrame | Array:
    """Checked counts without margins; out of a statsmodels table, the ones that it was given."""
    if hasattr(table, "table_orig"):
        table = _original(table.table_orig)
    if not isinstance(table, pd.DataFrame):
        if isinstance(table, pd.Series):
            raise InputError(
                "A Series is not a table. For grouped counts, call .unstack(fill_value=0)."
            )
        rows = table if isinstance(table, list | tuple) else ()
        if hasattr(table, "columns") or any(isinstance(row, pd.Series) for row in rows):
            raise InputError(
                "The table's labels would be lost, and it would be read by position. Give a pandas "
                "DataFrame with labelled rows and columns. For records, use epiar.ar(frame)."
            )
        return check_counts(table)
    if table.empty:
        raise InputError("The table is empty.")
    if not all(dtype.kind in "iufO" for dtype in table.dtypes) or any(
        isinstance(cell, str) for cell in table.iloc[0]
    ):
        raise InputError(
            "The table must hold only counts, with its labels in the index and the column names "
            "(read_csv has index_col=0 for that). For records, use the accessor df.ar."
        )
    counts = check_counts(table.to_numpy(dtype=object, na_value=np.nan))
    return _without_margins(pd.DataFrame(counts, index=table.index, columns=table.columns))


def _original(table: Any) -> Any:
    # statsmodels writes 0.5 over the zeros of a float table in place, even in its "original".
    if not isinstance(table, pd.DataFrame):
        counts = np.asarray(table, dtype=float)
        return np.where(counts == 0.5, 0, counts)
    table = table.mask(table == 0.5, 0)
    if table.index.name is not None and table.index.name == table.columns.name:
        # It also copies the columns' name to the rows...
        table.index = pd.Index(list(table.index))
        table.columns = pd.Index(list(table.columns), name=table.columns.name)
    if len(table) > 2:
        # ...and pads each axis with the other's labels to make them alike.
        table = table.loc[table.any(axis=1), table.any(axis=0)]
    return table


def _without_margins(table: pd.DataFrame) -> pd.DataFrame:
    corner = [_outermost(axis[-1]) for axis in table.axes]
    # pd.crosstab gives both margins one name, which can be anything.
    named_alike = max(table.shape) > 2 and isinstance(corner[0], str) and corner[0] == corner[1]
    for _ in range(2):
        labels = [_outermost(label) for label in table.index]
        margin = np.array([is_total(label) for label in labels])
        margin[-1] |= named_alike and family_of(key(corner[0])) is None
        counts = table.to_numpy()
        if margin.sum() == 1 and (counts[margin][0] == counts[~margin].sum(axis=0)).all():
            table = table.loc[~margin]
        elif any(is_total(label) for label in labels):
            raise InputError(
                f"The table's margin {labels[int(margin.argmax())]!r} is not the sum of its other "
                "counts. Correct the table, or pass it without margins."
            )
        table = table.T
    return table


def _outermost(label: Any) -> Any:
    return tidy(label[0] if isinstance(label, tuple) else label)


def is_unlabelled(axis: "pd.Index[Any]") -> bool:
    """pandas' default 0, 1, ... are positions; read as labels they would reverse the table."""
    return isinstance(axis, pd.RangeIndex) and axis.name is None and axis.start == 0


def axis_variable(axes: Sequence["pd.Index[Any]"], role: Role, title: str) -> Variable:
    columns = [
        Distinct(axis.name, axis.to_numpy(dtype=object), np.ones(len(axis), dtype=int))
        for axis in axes
    ]
    return Variable(columns, role, title)


def axis_name(axis: "pd.Index[Any]", default: str) -> str:
    return default if axis.name in (None, "row_0", "col_0") else str(axis.name)


def axis_families(axis: "pd.Index[Any]") -> set[str | None]:
    words: set[Hashable] = {key(label) for label in axis} - {None}
    return {family_of(word) for word in words}


def gather(table: pd.DataFrame, rows: Array, columns: Array, width: int) -> tuple[Array, int]:
    """Counts with code 1 in the first row and the highest code in the first column.

    Also returns the total under labels that are missing (code -1).
    """
    counts = table.to_numpy()
    known = np.ix_(rows >= 0, columns >= 0)
    result = np.zeros((2, width))
    np.add.at(result, np.ix_(1 - rows[rows >= 0], width - 1 - columns[columns >= 0]), counts[known])
    return result, int(counts.sum() - result.sum())
