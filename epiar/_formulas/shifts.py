"""How a change to the data moves each row of a model's design."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._formulas.expressions import Reach, reach, reads_from_outside
from epiar._formulas.formula import Formula, alike, cannot_apply, codes_of
from epiar._formulas.text import mentions
from epiar._records.engines.arrays import cell_numbers, combine
from epiar._records.engines.in_pandas import encode_column

_PROBE_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Shift:
    """How a change to the data moves each row of the design: by `patterns[index]`."""

    patterns: Array
    index: Array

    def of_linear(self, params: Array) -> Array:
        return (self.patterns @ params)[self.index]

    def weighted_sum(self, weights: Array, rows: slice = slice(None)) -> Array:
        if len(self.patterns) > len(weights):
            return weights @ self.patterns[self.index[rows]]
        return np.bincount(self.index[rows], weights, len(self.patterns)) @ self.patterns

    def moved(self) -> Array:
        return np.asarray(self.patterns.any(axis=1))[self.index]


def shift_of(formula: Formula, changed: Mapping[str, pd.Series]) -> Shift:
    """The change in the design when these columns replace the observed ones.

    Each has a value for every row of the whole frame, or for every row that was used.
    """
    terms = [
        term
        for term in formula.terms
        if any(mentions(code, name) for code in codes_of(term) for name in changed)
    ]
    codes = [code for term in terms for code in codes_of(term) if code not in formula.whole_frame]
    for code, name in product(codes, changed):
        if reads_from_outside(code, name):
            raise cannot_apply([name], f"the term {code} reads it from outside the frame")
    if all(reach(code) is Reach.OWN_ROW for code in codes):
        # This fails if a familiar name, such as scale, stands for the user's own function.
        with suppress(InputError):
            return _shift_by_kind(formula, terms, changed)
        return _shift_as_predicted(formula, terms, changed, Reach.UNKNOWN)
    farthest = max(reach(code, of=changed) for code in codes)
    return _shift_as_predicted(formula, terms, changed, farthest)


def _shift_by_kind(formula: Formula, terms: list[Any], changed: Mapping[str, pd.Series]) -> Shift:
    """From one row of each kind, which is right if no term looks at other rows."""
    observed = formula.frame(formula.variables(terms))
    replaced = {
        name: values if len(values) == len(observed) else values.take(formula.positions)
        for name, values in changed.items()
        if name in observed
    }
    first, index = _distinct_rows([*(observed[name] for name in observed), *replaced.values()])
    before = observed.take(first)
    after = before.assign(**{n: values.array.take(first) for n, values in replaced.items()})
    both = formula.build(terms, pd.concat([before, after], ignore_index=True), list(changed))
    patterns = np.zeros((len(first), len(formula.names)))
    for column, values in both.items():
        as_observed, as_changed = values[: len(first)], values[len(first) :]
        formula.check_unchanged(column, as_observed[index])
        patterns[:, column] = as_changed - as_observed
    return _finite(Shift(patterns, index), list(changed))


def _shift_as_predicted(
    formula: Formula, terms: list[Any], changed: Mapping[str, pd.Series], farthest: Reach
) -> Shift:
    """From the whole changed frame, as ``fit.predict`` would build it."""
    observed, names, used = formula.whole_frame, list(changed), formula.positions
    if formula.every_row or observed.index.is_unique:
        index = observed.index
    else:
        index = pd.RangeIndex(len(observed))
    observed = observed.loc[:, ~observed.columns.duplicated()].set_axis(index)
    after = observed.assign(**{n: _on_every_row(formula, n, new) for n, new in changed.items()})
    as_observed, as_changed = (formula.build(terms, each, names) for each in (observed, after))
    patterns = np.zeros((len(used), len(formula.names)))
    for column, values in as_observed.items():
        formula.check_unchanged(column, values[used])
        patterns[:, column] = as_changed[column][used] - values[used]
    if farthest is Reach.UNKNOWN:
        # A mean or a rank would be taken afresh from the changed data, and undo the change.
        both = pd.concat([observed, after], ignore_index=True)
        for column, values in formula.build(terms, both, names).items():
            apart = np.array([as_observed[column], as_changed[column]])[:, used]
            if not alike(values.reshape(2, -1)[:, used], apart, 1e-6):
                raise InputError(
                    f"The term {formula.names[column]} depends on other rows, as x - x.mean() and "
                    "pd.qcut(x, 4) do, so it would mean something else once the exposure is "
                    "changed. Write center(x) or a fixed number instead; for a person's own "
                    "history, write x.groupby(id).cumsum() or its like in the formula itself."
                )
    return _finite(Shift(patterns, np.arange(len(used))), names)


def _on_every_row(formula: Formula, name: str, values: pd.Series) -> Any:
    """Changed values, with the observed ones in any rows that the fit left out."""
    column = formula.whole_frame[name]
    if len(values) == len(column):
        return values.array
    source = np.arange(len(column))
    source[formula.positions] = len(column) + np.arange(len(values))
    return pd.concat([column, values], ignore_index=True).array.take(source)


def _finite(shift: Shift, changed: list[str]) -> Shift:
    if not np.isfinite(shift.patterns).all():
        raise cannot_apply(changed, "it gives missing or infinite values")
    return shift


def _distinct_rows(columns: list[pd.Series]) -> tuple[Array, Array]:
    """One row of each distinct kind and the kind of every row, where that saves work."""
    rows = np.arange(len(columns[0]))
    probe = slice(None, None, max(1, len(rows) // _PROBE_ROWS))
    if any(column.iloc[probe].nunique() > _PROBE_ROWS // 4 for column in columns):
        return rows, rows
    kinds = combine([encode_column(column).digits for column in columns])
    index = cell_numbers([kinds])
    example = np.full(kinds.size, -1)
    example[index] = rows
    return example[example >= 0], (np.cumsum(example >= 0) - 1).take(index)
