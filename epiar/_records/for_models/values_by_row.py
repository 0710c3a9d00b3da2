"""The tables' reading of values, handed back row by row for a model.

Where the rows came from another engine, `copies` says how often each occurs there.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.arrays import BLOCK, blocks, ones_unless
from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.words import either
from epiar._records.engines.arrays import Encoded, cell_numbers, in_native_order, rank_rows
from epiar._records.engines.in_pandas import PandasSource, encode_column, encode_ids
from epiar._records.engines.source import Source, Tally
from epiar._records.frames.cells import EMPTY, Cells, Grouping
from epiar._records.frames.headers import check_columns
from epiar._records.frames.totals import refuse_totals
from epiar._records.values.coding import code_exposure, code_outcome
from epiar._records.values.labels import merge_ids
from epiar._records.values.spelling import for_column, missing_keys, natural_order, tidy
from epiar._records.values.variable import Distinct, Role, Variable

_MOST_SUBGROUPS = 5000


@dataclass(frozen=True, eq=False)
class BinaryColumn:
    #: 1 for a case or an exposed person, 0 for the others, -1 for missing.
    codes: Array
    one: str
    zero: str


def require_columns(frame: pd.DataFrame, names: Iterable[Hashable]) -> None:
    check_columns(PandasSource(frame), names)
    if not len(frame):
        raise InputError(EMPTY)


def is_missing(column: "pd.Series[Any]", na_values: Any = None) -> Array:
    missing = missing_keys(na_values, column.name)
    if column.dtype.kind in "iufb" and isinstance(column.dtype, np.dtype) and not missing:
        return column.isna().to_numpy()
    if column.dtype.kind in "iuf":
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        return np.isnan(numbers) | np.isin(
            numbers, [k for k in missing if isinstance(k, int | float)]
        )
    encoded = encode_column(column)
    return encoded.translate(merge_ids(encoded.values, missing)[0] < 0)


def read_binary(
    column: "pd.Series[Any]",
    *,
    role: Role,
    named: Any = None,
    non_event: Any = None,
    na_values: Any = None,
    copies: Array | None = None,
) -> BinaryColumn:
    """`named` is ``event=`` for an outcome and ``reference=`` for an exposure."""
    encoded, distinct = distinct_values(column, na_values, copies)
    variable = Variable([distinct], role)
    named = for_column(named, column.name)
    if role == "outcome":
        coding = code_outcome(variable, named, for_column(non_event, column.name))
    else:
        coding = code_exposure(variable, named, binary=True)
    codes = encoded.translate(coding.lookups[0].astype(np.int8))
    return BinaryColumn(codes, coding.others, coding.zero)


def read_reference(
    column: "pd.Series[Any]", reference: Any, exposed: Any, na_values: Any, copies: Array | None
) -> Any:
    """The unexposed value, when `exposed` lists the others as it would for a table."""
    variable = Variable([distinct_values(column, na_values, copies)[1]], "exposure")
    return code_exposure(variable, reference, exposed).labels[0]


def read_pooled(
    column: "pd.Series[Any]", reference: Any, exposed: Any, na_values: Any, copies: Array | None
) -> tuple[Any, Any]:
    """The column with its exposed levels as one, and its reference."""
    encoded, distinct = distinct_values(column, na_values, copies)
    coding = code_exposure(Variable([distinct], "exposure"), reference, exposed)
    codes = encoded.translate(np.minimum(coding.lookups[0], 1).astype(np.int8))
    labels = pd.Index([coding.zero, either(coding.labels[1:])], dtype=object)
    return pd.Categorical.from_codes(codes, labels), coding.zero


def refuse_totals_rows(source: Source, freq: Hashable, by: list[Hashable], na_values: Any) -> None:
    tally = source.tally([freq])
    refuse_totals(Cells(source, tally, na_values), freq, np.zeros(len(tally.rows), dtype=bool), by)


def read_labels(column: "pd.Series[Any]") -> tuple[Array, list[Any]]:
    """Each row's position among the sorted ids that occur; -1 for missing."""
    encoded = encode_ids(column)
    used = np.flatnonzero(_rows_by_value(encoded, None))
    ids = encoded.values[used]
    try:
        order = np.argsort(ids, kind="stable")
    except TypeError:
        order = np.array(sorted(range(len(ids)), key=lambda i: natural_order(ids[i])), dtype=int)
    lookup = np.full(len(encoded.values) + 1, -1, dtype=np.intp)
    lookup[used[order]] = np.arange(len(used))
    labels = ids[order].tolist()
    return encoded.translate(lookup), list(map(tidy, labels)) if ids.dtype.kind == "f" else labels


def read_ids(frame: pd.DataFrame, names: Sequence[Hashable], na_values: Any = None) -> Array:
    """A number for each set or cluster that one or more columns name; -1 for missing."""
    codes = []
    for name in names:
        read = read_labels(frame[name])[0]
        codes.append(np.where(is_missing(frame[name], na_values), -1, read) if na_values else read)
    if len(codes) == 1:
        return codes[0]
    known, ids = np.minimum.reduce(codes) >= 0, np.full(len(frame), -1)
    ids[known] = rank_rows([each[known] for each in codes])[1]
    return ids


def read_subgroups(
    frame: pd.DataFrame,
    names: Sequence[Hashable],
    keyword: str,
    na_values: Any = None,
    copies: Array | None = None,
    most: int = _MOST_SUBGROUPS,
) -> Grouping:
    """The subgroups as a table would have them, with a cell for each row."""
    encoded = {name: encode_column(in_native_order(frame[name])) for name in names}
    tally = Tally(
        {name: column.values for name, column in encoded.items()},
        {name: column.positions() for name, column in encoded.items()},
        ones_unless(copies, len(frame)),
    )
    return Cells(PandasSource(frame[list(encoded)]), tally, na_values).subgroups(
        names, keyword, most
    )


def distinct_values(
    column: "pd.Series[Any]", na_values: Any, copies: Array | None
) -> tuple[Encoded, Distinct]:
    encoded, missing = encode_column(column), missing_keys(na_values, column.name)
    return encoded, Distinct(column.name, encoded.values, _rows_by_value(encoded, copies), missing)


def _rows_by_value(encoded: Encoded, copies: Array | None) -> Array:
    rows = np.zeros(len(encoded.values) + 1)
    for block in blocks(len(encoded.codes), max(BLOCK, len(rows))):
        weights = None if copies is None else copies[block]
        rows += np.bincount(cell_numbers([encoded.digits], block), weights, len(rows))
    return rows[1:].astype(np.int64)
