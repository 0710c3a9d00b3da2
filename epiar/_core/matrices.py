"""Design matrices: dense, but sparse for very many categories, and by column for very many rows."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from epiar._core.arrays import blocks
from epiar._core.checks import Array
from epiar._core.errors import InputError

#: A NumPy array, a SciPy ``csr_array``, or `Tall`.
Matrix = Any
#: So many rows of a dense design stay in the cache.
_BLOCK = 8192
#: With up to so many columns, a general product is quicker than a symmetric one.
_NARROW = 16
#: A dense fit's work grows as rows times coefficients squared. Only wide models are held to this.
_MOST_WORK, _WIDE = 5e10, 500


class Tall:
    """Columns in their own types, so that a dummy takes a byte a row. Any rows of it are dense."""

    #: A dense design is quicker, and with fewer cells than this it takes under 200 MB.
    FEWEST_CELLS = 25_000_000
    __array_ufunc__ = None  # so that NumPy leaves array @ Tall to this class

    def __init__(self, columns: list[Array]):
        self.columns, self.shape = columns, (len(columns[0]), len(columns))

    def __getitem__(self, rows: slice | Array) -> Array:
        return np.array([column[rows] for column in self.columns], dtype=float).T

    def __matmul__(self, vector: Array) -> Array:
        products = np.empty(self.shape[0])
        for rows in row_blocks(self):
            products[rows] = self[rows] @ vector
        return products

    def __rmatmul__(self, factors: Array) -> Array:
        return reduce(np.add, (factors[..., rows] @ self[rows] for rows in row_blocks(self)))

    def sum(self, axis: int) -> Array:
        return np.array([column.sum(dtype=float) for column in self.columns])


def row_blocks(matrix: Matrix) -> Iterator[slice]:
    rows = matrix.shape[0]
    return blocks(rows, rows if sparse.issparse(matrix) else _BLOCK)


def dense(matrix: Matrix) -> Array:
    if isinstance(matrix, Tall):
        return matrix[:]
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def column_of(matrix: Matrix, column: int) -> Array:
    if isinstance(matrix, Tall):
        return np.asarray(matrix.columns[column], dtype=float)
    return dense(matrix[:, column : column + 1]).ravel()


def some_columns(matrix: Matrix, columns: Array) -> Matrix:
    return (
        Tall([matrix.columns[i] for i in columns])
        if isinstance(matrix, Tall)
        else matrix[:, columns]
    )


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    if sparse.issparse(matrix):
        return sparse.diags_array(factors) @ matrix
    return dense(matrix) * factors[:, None]


def stack_rows(matrices: list[Matrix]) -> Matrix:
    if sparse.issparse(matrices[0]):
        return sparse.vstack(matrices, format="csr")
    return np.concatenate(matrices)


def cross_products(matrix: Matrix, weights: Array | None = None) -> Array:
    if sparse.issparse(matrix):
        return dense((matrix if weights is None else scale_rows(matrix, weights)).T @ matrix)
    found = np.zeros((matrix.shape[1],) * 2)
    for rows in row_blocks(matrix):
        block = matrix[rows]
        if weights is not None and block.shape[1] > _NARROW and weights[rows].min() >= 0:
            block = block * np.sqrt(weights[rows, None])
            found += block.T @ block  # of which BLAS computes only one triangle
        else:
            found += (block if weights is None else block * weights[rows, None]).T @ block
    return found


def column_squares(matrix: Matrix) -> Array:
    if isinstance(matrix, Tall):
        return np.array([np.einsum("i,i", each, each, dtype=float) for each in matrix.columns])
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
