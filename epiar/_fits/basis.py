"""Coordinates in which a design matrix has full rank and is well conditioned."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from epiar._core.checks import Array
from epiar._core.matrices import Matrix, column_squares, cross_products, dense, some_columns

# Above this eigenvalue of the scaled cross-products, the columns can be used as they are.
_WELL_CONDITIONED = 1e-6
# Below this share of the largest singular value, a direction is rounding error.
_ALIASED = 1e-11
# The same for a column's squared length beside the others, which is all that cross-products show.
_ALIASED_SQUARE = 1e-11
_MOST_ROWS_NAMED = 2000


@dataclass(frozen=True, eq=False)
class Basis:
    #: `exog @ axes` is the working design, and `coordinates @ params` its coefficients.
    axes: Array
    coordinates: Array
    #: Directions of the coefficients that the data say nothing about, as columns.
    null_space: Array
    scales: Array
    #: The positions of the columns that are used as they are, if the axes are no more than that.
    own_columns: Array | None = None

    @classmethod
    def of(cls, exog: Matrix) -> Basis:
        if not exog.shape[0]:
            identity = np.eye(exog.shape[1])
            return cls(identity[:, :0], identity[:0], identity, np.ones(len(identity)))
        if sparse.issparse(exog):
            return _of_sparse(exog)
        products = cross_products(exog) / exog.shape[0]
        used = np.diag(products) > 0
        scales = np.sqrt(np.where(used, np.diag(products), 1.0))
        scaled = (products / np.outer(scales, scales))[np.ix_(used, used)]
        if np.linalg.eigvalsh(scaled).min(initial=1.0) > _WELL_CONDITIONED:
            identity = np.eye(len(scales))
            return cls(
                identity[:, used], identity[used], identity[:, ~used], scales, np.flatnonzero(used)
            )
        triangle = np.linalg.qr(dense(exog) / scales, mode="r") / np.sqrt(exog.shape[0])
        _, sizes, directions = np.linalg.svd(triangle)
        sizes = sizes[sizes > _ALIASED * sizes[0]]
        seen, null_space = directions[: len(sizes)], directions[len(sizes) :]
        axes = (seen / scales).T / sizes
        return cls(axes, sizes[:, None] * seen * scales, (null_space / scales).T, scales)

    def express(self, rows: Matrix) -> Matrix:
        if sparse.issparse(rows):
            return rows @ sparse.csr_array(self.axes)
        if self.own_columns is None:
            return (self.axes.T @ dense(rows).T).T
        whole = len(self.own_columns) == rows.shape[1]
        return rows if whole else some_columns(rows, self.own_columns)

    def redundant(self) -> list[int]:
        """The positions of columns that are empty or are combinations of one another."""
        size = np.abs(self.null_space).max(axis=1, initial=0.0) * self.scales
        return np.flatnonzero(size > 1e-6).tolist()

    def inestimable(self, rows: Array, columns: Array) -> Array:
        """The rows, given in some `columns`, whose effect the data do not determine."""
        if not (null_space := self.null_space[columns]).any():
            return np.zeros(len(rows), dtype=bool)
        outside = np.abs(rows @ null_space[:, null_space.any(axis=0)]).max(axis=1, initial=0.0)
        return outside > 1e-6 * np.abs(rows / self.scales[columns]).max(initial=0.0)

    def undetermined(self, rows: Array, columns: Array) -> Array:
        """Which of all the columns make these rows inestimable."""
        outside = np.unique(rows[self.inestimable(rows, columns)], axis=0)[:_MOST_ROWS_NAMED]
        involved = outside @ self.null_space[columns] @ self.null_space.T * self.scales
        involved = np.abs(involved).max(axis=0, initial=0.0)
        return involved > 1e-6 * involved.max()


def _of_sparse(exog: Matrix) -> Basis:
    """Only the well-filled columns are rotated, so that the design stays sparse."""
    rows, width = exog.shape
    filled = np.bincount(exog.indices, minlength=width) > rows / 4
    axes, coordinates, null_space = np.eye(width)[:, ~filled], np.eye(width)[~filled], []
    if filled.any():
        inner, place = Basis.of(dense(exog[:, filled])), np.eye(width)[:, filled]
        axes = np.hstack([place @ inner.axes, axes])
        coordinates = np.vstack([inner.coordinates @ place.T, coordinates])
        null_space.append(place @ inner.null_space)
    products = cross_products(exog @ sparse.csr_array(axes)) / rows
    sizes = np.sqrt(np.diag(products))
    used = np.flatnonzero(sizes)
    null_space.append(axes[:, sizes == 0])
    products = products[np.ix_(used, used)] / np.outer(sizes[used], sizes[used])
    axes, coordinates = axes[:, used] / sizes[used], coordinates[used] * sizes[used, None]
    # Pivoted Cholesky keeps a full set of columns, and gives the others as mixtures of those.
    factor, order, rank, _ = linalg.lapack.dpstrf(products, tol=_ALIASED_SQUARE)
    kept, lost = order[:rank] - 1, order[rank:] - 1
    mixtures = linalg.solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    mixtures[np.abs(mixtures) < 1e-9] = 0
    null_space.append(axes[:, lost] - axes[:, kept] @ mixtures)
    coordinates = coordinates[kept] + mixtures @ coordinates[lost]
    squares = column_squares(exog) / rows
    scales = np.sqrt(np.where(squares > 0, squares, 1.0))
    return Basis(axes[:, kept], coordinates, np.hstack(null_space), scales)


def spans_constant(exog: Matrix) -> bool:
    """Whether some combination of the columns is 1 in every row, as an intercept is."""
    exog = Basis.of(exog).express(exog)
    best = np.linalg.solve(cross_products(exog), exog.sum(axis=0))
    return bool(np.abs(exog @ best - 1).max() < 1e-6)


def independent_columns(exog: Array) -> list[int]:
    """The columns that are no combination of earlier ones."""
    if not Basis.of(exog).null_space.size:
        return list(range(exog.shape[1]))
    kept: list[int] = []
    for column in range(exog.shape[1]):
        if not Basis.of(exog[:, [*kept, column]]).null_space.size:
            kept.append(column)
    return kept
