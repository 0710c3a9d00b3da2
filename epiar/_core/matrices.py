"""Design matrices: dense, but sparse for very many categories, and `Tall` for very many rows."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from epiar._core.arrays import blocks
from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.tall import Tall

#: A NumPy array, a SciPy ``csr_array``, or `Tall`.
Matrix = Any
#: So many rows of a dense design stay in the cache.
_BLOCK = 8192
#: A dense fit's work grows as rows times coefficients squared. Only wide models are held to this.
_MOST_WORK, _WIDE = 5e10, 500


def row_blocks(matrix: Matrix) -> Iterator[slice]:
    rows = matrix.shape[0]
    return blocks(rows, rows if sparse.issparse(matrix) else _BLOCK)


def dense(matrix: Matrix) -> Array:
    if isinstance(matrix, Tall):
        return matrix[:]
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def column_of(matrix: Matrix, column: int) -> Array:
    if isinstance(matrix, Tall):
        return matrix.column(column)
    return dense(matrix[:, column : column + 1]).ravel()


def some_columns(matrix: Matrix, columns: Array) -> Matrix:
    return matrix.with_columns(columns) if isinstance(matrix, Tall) else matrix[:, columns]


def along(matrix: Matrix, directions: Array) -> Callable[[slice], Array]:
    """From some rows to their products with each direction, as (directions, rows)."""
    if isinstance(matrix, Tall):
        return matrix.along(directions)
    return lambda rows: directions @ matrix[rows].T


def weighted_sums(matrix: Matrix, weights: Array) -> Array:
    """Of each column."""
    if not isinstance(matrix, np.ndarray):
        return weights @ matrix
    # For a whole narrow design, BLAS would wake threads that cost more than they save.
    return np.sum([weights[rows] @ matrix[rows] for rows in row_blocks(matrix)], axis=0)


def sums_by(matrix: Matrix, groups: Array, count: int, weights: Array) -> Array:
    """Each column's weighted sum in each of `count` groups of rows, as (columns, groups)."""
    if isinstance(matrix, Tall):
        return matrix.sums_by(groups, count, weights)
    sums = [np.bincount(groups, weights * column, count) for column in matrix.T]
    return np.reshape(sums, (matrix.shape[1], count))


def shifted(matrix: Matrix, groups: Array, shifts: Array, kept: Array) -> Matrix:
    """With `shifts` added, and then 0 wherever `kept` is not. Both are (groups, columns)."""
    if isinstance(matrix, Tall):
        return matrix.shifted(groups, shifts, kept)
    found = np.array(matrix, dtype=float, order="F")
    for column, shift, keep in zip(found.T, shifts.T, kept.T, strict=True):
        column += shift[groups]
        column *= keep[groups]
    return found


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    if sparse.issparse(matrix):
        return sparse.diags_array(factors) @ matrix
    return dense(matrix) * factors[:, None]


def stack_rows(matrices: list[Matrix]) -> Matrix:
    if sparse.issparse(matrices[0]):
        return sparse.vstack(matrices, format="csr")
    return np.concatenate(matrices)


def cross_products(matrix: Matrix, weights: Array | None = None) -> Array:
    if isinstance(matrix, Tall):
        return matrix.cross_products(weights)
    if sparse.issparse(matrix):
        return dense((matrix if weights is None else scale_rows(matrix, weights)).T @ matrix)
    found = np.zeros((matrix.shape[1],) * 2)
    for rows in row_blocks(matrix):
        block = matrix[rows]
        found += (block if weights is None else block * weights[rows, None]).T @ block
    return found


def column_squares(matrix: Matrix) -> Array:
    if isinstance(matrix, Tall):
        return matrix.column_squares()
    if sparse.issparse(matrix):
        return matrix.power(2).sum(axis=0)
    return np.einsum("ij,ij->j", matrix, matrix)


def scale_columns(matrix: Matrix, factors: Array) -> Matrix:
    """In place, if it is dense."""
    if sparse.issparse(matrix):
        return matrix @ sparse.diags_array(factors)
    matrix *= factors
    return matrix


def most_dense_columns(rows: int) -> int:
    return max(_WIDE, int(math.sqrt(_MOST_WORK / rows)))


def check_dense(rows: int, columns: int, which: str) -> None:
    """Refuse to write out in full more columns than a dense design may have."""
    if columns > (most := most_dense_columns(rows)):
        raise InputError(
            f"The model has too many coefficients. {which} come to {columns:,}, and the limit for "
            f"{rows:,} rows is {most:,}. Merge categories, or take the factor out of those terms."
        )
