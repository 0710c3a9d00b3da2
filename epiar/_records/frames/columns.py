"""The same reading of values row by row, for regression models. Only pandas frames have rows."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._records.engines.arrays import Encoded
from epiar._records.engines.in_pandas import PandasSource, encode_column, encode_ids
from epiar._records.frames.cells import EMPTY, Cells
from epiar._records.frames.headers import check_columns
from epiar._records.frames.totals import refuse_totals
from epiar._records.values.coding import code_exposure, code_outcome
from epiar._records.values.labels import merge_ids
from epiar._records.values.spelling import for_column, missing_keys, natural_order, tidy
from epiar._records.values.variable import Distinct, Role, Variable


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
) -> BinaryColumn:
    """`named` is ``event=`` for an outcome and ``reference=`` for an exposure."""
    encoded = encode_column(column)
    variable = Variable([_distinct(column, encoded, missing_keys(na_values, column.name))], role)
    named = for_column(named, column.name)
    if role == "outcome":
        coding = code_outcome(variable, named, for_column(non_event, column.name))
    else:
        coding = code_exposure(variable, named, binary=True)
    codes = encoded.translate(coding.lookups[0].astype(np.int8))
    return BinaryColumn(codes, coding.others, coding.zero)


def read_reference(column: "pd.Series[Any]", reference: Any, exposed: Any, na_values: Any) -> Any:
    """The unexposed value, when `exposed` lists the others as it would for a table."""
    missing = missing_keys(na_values, column.name)
    variable = Variable([_distinct(column, encode_column(column), missing)], "exposure")
    return code_exposure(variable, reference, exposed).labels[0]


def refuse_totals_rows(
    frame: pd.DataFrame, freq: Hashable, by: list[Hashable], na_values: Any
) -> None:
    source = PandasSource(frame)
    tally = source.tally([freq])
    refuse_totals(Cells(source, tally, na_values), freq, np.zeros(len(tally.rows), dtype=bool), by)


def read_labels(column: "pd.Series[Any]") -> tuple[Array, list[Any]]:
    """Each row's position among the sorted ids that occur; -1 for missing."""
    encoded = encode_ids(column)
    used = np.flatnonzero(_distinct(column, encoded).rows)
    ids = encoded.values[used]
    try:
        order = np.argsort(ids, kind="stable")
    except TypeError:
        order = np.array(sorted(range(len(ids)), key=lambda i: natural_order(ids[i])), dtype=int)
    lookup = np.full(len(encoded.values) + 1, -1, dtype=np.intp)
    lookup[used[order]] = np.arange(len(used))
    labels = ids[order].tolist()
    return encoded.translate(lookup), list(map(tidy, labels)) if ids.dtype.kind == "f" else labels


def _distinct(
    column: "pd.Series[Any]", encoded: Encoded, missing: frozenset[Hashable] = frozenset()
) -> Distinct:
    rows = np.bincount(encoded.positions() + 1, minlength=len(encoded.values) + 1)
    return Distinct(column.name, encoded.values, rows[1:], missing)
