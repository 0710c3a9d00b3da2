"""Design matrices, which are dense unless a factor has very many categories."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from epiar._core.arrays import blocks
from epiar._core.checks import Array
from epiar._core.errors import InputError

#: A NumPy array, or a SciPy ``csr_array``.
Matrix = Any
#: So many rows of a dense design stay in the cache.
_BLOCK = 8192
#: A dense fit's work grows as rows times coefficients squared. Only wide models are held to this.
_MOST_WORK, _WIDE = 5e10, 500


def row_blocks(matrix: Matrix) -> Iterator[slice]:
    rows = matrix.shape[0]
    return blocks(rows, rows if sparse.issparse(matrix) else _BLOCK)


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    if sparse.issparse(matrix):
        return sparse.diags_array(factors) @ matrix
    return matrix * factors[:, None]


def stack_rows(matrices: list[Matrix]) -> Matrix:
    if sparse.issparse(matrices[0]):
        return sparse.vstack(matrices, format="csr")
    return np.concatenate(matrices)


def cross_products(matrix: Matrix, weights: Array | None = None) -> Array:
    return dense((matrix if weights is None else scale_rows(matrix, weights)).T @ matrix)


def column_squares(matrix: Matrix) -> Array:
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
