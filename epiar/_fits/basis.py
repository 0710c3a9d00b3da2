"""Coordinates in which a design matrix has full rank and is well conditioned."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiar._core.checks import Array

# Above this eigenvalue of the scaled cross-products, the columns can be used as they are.
_WELL_CONDITIONED = 1e-6
# Below this share of the largest singular value, a direction is rounding error.
_ALIASED = 1e-11


@dataclass(frozen=True, eq=False)
class Basis:
    #: `exog @ axes` is the working design, and `coordinates @ params` its coefficients.
    axes: Array
    coordinates: Array
    #: Directions of the coefficients that the data say nothing about, as columns.
    unseen: Array
    scales: Array
    unchanged: bool = False

    @classmethod
    def of(cls, exog: Array) -> Basis:
        products = exog.T @ exog / len(exog)
        used = np.diag(products) > 0
        scales = np.sqrt(np.where(used, np.diag(products), 1.0))
        scaled = (products / np.outer(scales, scales))[np.ix_(used, used)]
        if np.linalg.eigvalsh(scaled).min(initial=1.0) > _WELL_CONDITIONED:
            identity = np.eye(len(scales))
            return cls(
                identity[:, used], identity[used], identity[:, ~used], scales, bool(used.all())
            )
        triangle = np.linalg.qr(exog / scales, mode="r") / np.sqrt(len(exog))
        _, sizes, directions = np.linalg.svd(triangle)
        sizes = sizes[sizes > _ALIASED * sizes[0]]
        seen, unseen = directions[: len(sizes)], directions[len(sizes) :]
        axes = (seen / scales).T / sizes
        return cls(axes, sizes[:, None] * seen * scales, (unseen / scales).T, scales)

    def express(self, rows: Array) -> Array:
        return rows if self.unchanged else (self.axes.T @ rows.T).T

    def redundant(self) -> list[int]:
        """The positions of columns that are empty or are combinations of one another."""
        size = np.abs(self.unseen).max(axis=1, initial=0.0) * self.scales
        return np.flatnonzero(size > 1e-6).tolist()

    def leaking(self, rows: Array) -> Array:
        """The rows for which the data do not determine `rows @ params`."""
        leak = np.abs(rows @ self.unseen).max(axis=1, initial=0.0)
        return leak > 1e-6 * np.abs(rows / self.scales).max()

    def undetermined(self, rows: Array) -> Array:
        """Which columns keep `rows @ params` from being determined by the data."""
        leak = rows[self.leaking(rows)] @ self.unseen
        involved = np.abs(leak @ self.unseen.T * self.scales).max(axis=0, initial=0.0)
        return involved > 1e-6 * involved.max()


def independent_columns(exog: Array) -> list[int]:
    """The columns that are no combination of earlier ones."""
    if not Basis.of(exog).unseen.size:
        return list(range(exog.shape[1]))
    kept: list[int] = []
    for column in range(exog.shape[1]):
        if not Basis.of(exog[:, [*kept, column]]).unseen.size:
            kept.append(column)
    return kept
