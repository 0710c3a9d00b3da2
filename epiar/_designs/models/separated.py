"""Which categories have no cases, or only cases, when coefficients are infinite.

If the baseline category is one, every other category's coefficient diverges, so the terms of the
model would name all but the one at fault.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._formulas.design import Design, Formula
from epiar._formulas.usage import use_of
from epiar._records.values.spelling import tidy

_MOST_PAIRED = 8


def separated_categories(
    formula: Formula | Design, terms: Sequence[str], separated: Array, source: Array | None = None
) -> tuple[str, ...]:
    """Those whose rows are all `separated`, in words; or the diverging `terms`, if they say it.

    `source` is the formula's row behind each of these.
    """
    rows = slice(None) if source is None else source
    if not isinstance(formula, Formula) or all(
        separated[formula.fitted_column(formula.names.index(term))[rows] != 0].all()
        for term in terms
    ):
        return tuple(terms)
    columns = {}
    for name in formula.variables():
        column = formula.column(name)
        numeric = column.dtype.kind in "iuf" and not use_of(name, formula.codes).as_categories
        if any(str(name) in term for term in terms) and (not numeric or column.nunique() == 2):
            columns[name] = column.iloc[rows].reset_index(drop=True)
    found, unexplained = [], separated.copy()
    for names in (*combinations(columns, 1), *combinations(list(columns)[:_MOST_PAIRED], 2)):
        cells = pd.DataFrame({name: columns[name] for name in names})
        cell = cells.groupby(list(names), observed=True, dropna=False).ngroup().to_numpy()
        whole = (np.bincount(cell, ~separated) == 0) & (np.bincount(cell, unexplained) > 0)
        first = np.unique(cell, return_index=True)[1][whole]
        found += [
            " with ".join(f"{name} = {tidy(value)}" for name, value in values.items())
            for values in cells.take(first).to_dict("records")
        ]
        unexplained &= ~whole[cell]
    return tuple(found or terms)
