"""Design matrices by patsy's rules.

Patsy decides the columns and evaluates the factors. The columns are filled in here, since it would
loop in Python over every row of a categorical factor, and has no sparse output.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from scipy import sparse

from epiar._core.checks import Array
from epiar._core.matrices import Matrix
from epiar._records.engines.in_pandas import encode_column


class PatsySpec:
    def __init__(self, design: patsy.DesignInfo):
        self._design = design
        self.names = [str(name) for name in design.column_names]
        self.terms = {term: [factor.code for factor in term.factors] for term in design.terms}

    def width(self, terms: list[Any]) -> int:
        return len(self._names_of(terms))

    def columns(self, terms: list[Any], frame: pd.DataFrame) -> dict[str, Array]:
        return dict(zip(self._names_of(terms), self.matrix(terms, frame).T, strict=True))

    def _names_of(self, terms: list[Any]) -> list[str]:
        return [name for term in terms for name in self.names[self._design.term_slices[term]]]

    def matrix(self, terms: list[Any], frame: pd.DataFrame, as_sparse: bool = False) -> Matrix:
        """NaN in the rows where a factor has no value."""
        design = self._design
        factors = dict.fromkeys(factor for term in terms for factor in term.factors)
        values = {factor: _evaluate(design.factor_infos[factor], frame) for factor in factors}
        subterms = [
            [
                _Coded(values[f], getattr(each.contrast_matrices.get(f), "matrix", None))
                for f in each.factors
            ]
            for term in terms
            for each in design.term_codings[term]
        ]
        if as_sparse:
            ones = sparse.csr_array(np.ones((len(frame), 1)))
            parts = [
                reduce(_row_products, (f.as_sparse() for f in each), ones) for each in subterms
            ]
            return sparse.hstack(parts, format="csr")
        matrix = np.ones((len(frame), self.width(terms)), order="F")
        columns = iter(matrix.T)
        for each in subterms:
            # The first factor's columns change fastest.
            for chosen in product(*(range(factor.width) for factor in reversed(each))):
                column = next(columns)
                for factor, position in zip(each, reversed(chosen), strict=True):
                    column *= factor.column(position)
        return matrix


def learn_with_patsy(
    text: str, every_row: pd.DataFrame, frame: pd.DataFrame, namespace: Mapping[str, Any]
) -> PatsySpec:
    """Stateful transforms learn from `every_row`; `frame` shows each kind of row."""
    terms = [
        patsy.Term([_Learning(factor.code, frame) for factor in term.factors])
        for term in patsy.ModelDesc.from_formula(text).rhs_termlist
    ]
    environment = patsy.EvalEnvironment([dict(namespace)])
    return PatsySpec(patsy.design_matrix_builders([terms], lambda: [every_row], environment)[0])


class _Learning(patsy.EvalFactor):
    """Shows patsy each category only once."""

    def __init__(self, code: str, frame: pd.DataFrame):
        super().__init__(code)
        self._frame = frame

    def eval(self, memorize_state: Any, data: Any) -> Any:
        result = super().eval(memorize_state, self._frame)
        values, boxed = _unboxed(result), _unboxed(result) is not result
        if not isinstance(values, pd.Series | np.ndarray) or values.ndim != 1:
            return result
        if values.dtype == "category" or (values.dtype.kind in "iuf" and not boxed):
            return result
        if isinstance(values, np.ndarray):
            values = values[~pd.Series(values).duplicated().to_numpy()]
        else:
            values = values.drop_duplicates()
            values = values if isinstance(values.dtype, np.dtype) else values.astype(object)
        return patsy.builtins.C(values, result.contrast, result.levels) if boxed else values


def _unboxed(result: Any) -> Any:
    """What C() wraps."""
    return result.data if type(result).__module__.startswith("patsy.categorical") else result


def _evaluate(info: patsy.FactorInfo, frame: pd.DataFrame) -> Array:
    """A numeric factor's columns, or each row's position among the categories; -1 is missing."""
    values = _unboxed(patsy.EvalFactor.eval(info.factor, info.state, frame))
    in_pandas = isinstance(values, pd.Series | pd.DataFrame)
    if np.shape(values)[:1] != (len(frame),) or (
        in_pandas and not values.index.equals(frame.index)
    ):
        raise ValueError(f"{info.factor.code} does not give one value for each row, in their order")
    if info.type == "numerical":
        numbers = (
            values.to_numpy(float, na_value=np.nan) if in_pandas else np.asarray(values, float)
        )
        return numbers.reshape(len(frame), info.num_columns)
    encoded = encode_column(pd.Series(values, copy=False))
    position = {level: i for i, level in enumerate(info.categories)}
    lookup = np.array([*(position.get(value, -2) for value in encoded.values.tolist()), -1])
    codes = encoded.translate(lookup)
    if codes.min() == -2:
        value = encoded.values[encoded.positions(codes == -2)[:1]].item()
        raise ValueError(f"{value!r} does not match any of the levels of {info.factor.code}")
    return codes


class _Coded:
    """A factor as one term codes it."""

    def __init__(self, values: Array, contrasts: Array | None):
        self._values = values
        self.width = (values if contrasts is None else contrasts).shape[1]
        # The last row is for a missing category.
        self._table = None if contrasts is None else np.vstack([contrasts, [np.nan] * self.width])

    def column(self, position: int) -> Array:
        if self._table is None:
            return self._values[:, position]
        return self._table[:, position].take(self._values)

    def as_sparse(self) -> Matrix:
        if self._table is None:
            return sparse.csr_array(self._values)
        self._table[-1, 1:] = 0  # one NaN marks the row
        return sparse.csr_array(self._table)[self._values]


def _row_products(left: Matrix, right: Matrix) -> Matrix:
    """Each column of one times each of the other, those of `left` changing fastest."""
    entries = left.tocoo()
    partners = right[entries.row].tocoo()
    entry, width = partners.row, left.shape[1]
    places = entries.row[entry], entries.col[entry] + width * partners.col
    shape = left.shape[0], width * right.shape[1]
    return sparse.csr_array((entries.data[entry] * partners.data, places), shape)
