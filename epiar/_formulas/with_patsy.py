"""Design matrices by patsy's rules.

Patsy decides the columns and evaluates the factors. The columns are filled in here, since it would
loop in Python over every row of a categorical factor, and has no sparse output.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from scipy import sparse

from epiar._core.checks import Array
from epiar._core.matrices import Matrix
from epiar._core.tall import Tall
from epiar._records.engines.arrays import Encoded, narrow
from epiar._records.engines.in_pandas import encode_column


class PatsySpec:
    def __init__(self, design: patsy.DesignInfo):
        self._design = design
        self.names = [str(name) for name in design.column_names]
        self.terms = {term: [factor.code for factor in term.factors] for term in design.terms}

    def width(self, terms: list[Any]) -> int:
        return len(self._names_of(terms))

    def columns(self, terms: list[Any], frame: pd.DataFrame) -> dict[str, Array]:
        values = self._values(terms, frame)
        columns = (
            np.asarray(each, dtype=float) for each in self._columns(terms, values, len(frame))
        )
        return dict(zip(self._names_of(terms), columns, strict=True))

    def design(self, frame: pd.DataFrame, used: Array | None, as_sparse: bool) -> Matrix:
        """Of the rows at `used`, or of all."""
        terms, rows = list(self.terms), len(frame if used is None else used)
        values = {
            f: each if used is None else each[used]
            for f, each in self._values(terms, frame).items()
        }
        # A factor with one category makes no column, in which its gaps could show.
        if any(each.ndim == 1 and each.min() < 0 for each in values.values()):
            raise ValueError("a term gives missing values")
        if not as_sparse:
            columns = list(self._columns(terms, values, rows))
            return Tall.of(columns) if rows >= Tall.FEWEST_ROWS else np.array(columns, float).T
        ones = sparse.csr_array(np.ones((rows, 1)))
        parts = [
            reduce(_row_products, (factor.as_sparse() for factor in factors), ones)
            for factors in self._subterms(terms, values)
        ]
        return sparse.hstack(parts, format="csr")

    def _names_of(self, terms: list[Any]) -> list[str]:
        return [name for term in terms for name in self.names[self._design.term_slices[term]]]

    def _values(self, terms: list[Any], frame: pd.DataFrame) -> dict[Any, Array]:
        factors = dict.fromkeys(factor for term in terms for factor in term.factors)
        return {factor: _evaluate(self._design.factor_infos[factor], frame) for factor in factors}

    def _subterms(self, terms: list[Any], values: dict[Any, Array]) -> Iterator[list[_Coded]]:
        for term in terms:
            for each in self._design.term_codings[term]:
                yield [_Coded(values[f], each.contrast_matrices.get(f)) for f in each.factors]

    def _columns(self, terms: list[Any], values: dict[Any, Array], rows: int) -> Iterator[Array]:
        for factors in self._subterms(terms, values):
            # The first factor's columns change fastest.
            for chosen in product(*(range(factor.width) for factor in reversed(factors))):
                parts = [f.column(i) for f, i in zip(factors, reversed(chosen), strict=True)]
                yield reduce(_times, parts) if parts else np.ones(rows, dtype=np.int8)


def _times(left: Array, right: Array) -> Array:
    return np.multiply(left, right, dtype=float)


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
        numbers = np.asarray(values)
        if numbers.dtype.kind not in "iuf" or numbers.itemsize > 8:
            numbers = pd.DataFrame(values).to_numpy(dtype=float, na_value=np.nan)
        elif info.factor.code not in frame:
            numbers = numbers.copy(order="F")  # it may be the user's own array
        return numbers.reshape(len(frame), info.num_columns)
    encoded = encode_column(pd.Series(values, copy=False))
    position = {level: i for i, level in enumerate(info.categories)}
    lookup = np.array([*(position.get(value, -2) for value in encoded.values.tolist()), -1])
    codes = encoded.translate(narrow(lookup, len(position) + 1))
    if codes.min() == -2:
        value = encoded.values[encoded.positions(codes == -2)[:1]].item()
        raise ValueError(f"{value!r} does not match any of the levels of {info.factor.code}")
    return codes


class _Coded:
    """A factor as one term codes it."""

    def __init__(self, values: Array, contrasts: patsy.ContrastMatrix | None):
        self._values, self._table = values, None if contrasts is None else contrasts.matrix
        self.width = (values if self._table is None else self._table).shape[1]
        if self._table is not None and values.min() < 0:
            self._table = np.vstack([self._table, np.full(self.width, np.nan)])

    def column(self, position: int) -> Array:
        if self._table is None:
            return self._values[:, position]
        codes = self._table[:, position]
        small = np.isin(codes, (-1, 0, 1)).all()
        return Encoded(self._values, codes).translate(codes.astype(np.int8) if small else codes)

    def as_sparse(self) -> Matrix:
        if self._table is None:
            return sparse.csr_array(self._values, dtype=float)
        return sparse.csr_array(self._table)[self._values]


def _row_products(left: Matrix, right: Matrix) -> Matrix:
    """Each column of one times each of the other, those of `left` changing fastest."""
    entries = left.tocoo()
    partners = right[entries.row].tocoo()
    entry, width = partners.row, left.shape[1]
    places = entries.row[entry], entries.col[entry] + width * partners.col
    shape = left.shape[0], width * right.shape[1]
    return sparse.csr_array((entries.data[entry] * partners.data, places), shape)
