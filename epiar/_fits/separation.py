"""Rows whose outcome some terms predict perfectly, and the limit that the model tends to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epiar._core.checks import Array
from epiar._core.matrices import Matrix, dense, scale_columns
from epiar._fits.basis import Basis
from epiar._fits.equations import Equations, State

_FIRST_ROWS, _ROWS_ADDED_PER_ROUND = 200, 50
_LEVEL = 1e-9
_STRICT = 1e-6
_MOST_KINDS_CHECKED = 2000


@dataclass(frozen=True, eq=False)
class Separation:
    #: The rows that are fitted exactly in the limit.
    rows: Array
    #: The way in which the coefficients diverge, moving each of those rows by 1 or more.
    direction: Array
    #: The basis and equations of the whole design; the study's own are those of the other rows.
    whole: Basis
    equations: Equations
    #: Combinations of the coefficients, in that basis, which are sure to diverge upwards.
    rising: Matrix
    #: What to name as its cause, where the terms that diverge would mislead.
    causes: tuple[str, ...] = ()

    def terms(self, names: Sequence[str]) -> list[str]:
        if self.causes:
            return list(self.causes)
        size = np.abs(self.direction) * self.whole.scales
        found = [names[i] for i in np.flatnonzero(size > 1e-6 * size.max()).tolist()]
        return [name for name in found if name != "Intercept"] or found

    def limits(self, combinations: Array, null_space: Array) -> Array:
        """Where combinations of the coefficients end up: 0 if finite, else 1 or -1 for the side.

        They are given in the directions of the `null_space`. One diverges upwards, however the
        limit is approached, if it is a positive mixture of those that are sure to. Else it is NaN.
        """
        from scipy.optimize import nnls

        free = self.whole.coordinates @ null_space
        known = self.rising @ free
        size = np.abs(known).max()
        known = np.unique((known / size).round(10), axis=0)
        asked, kind = np.unique((combinations / size).round(10), axis=0, return_inverse=True)
        direction = np.linalg.lstsq(free, self.whole.coordinates @ self.direction, rcond=None)[0]
        sides = np.where(np.abs(asked).max(axis=1) > _STRICT, np.sign(asked @ direction), 0.0)
        for count, row in enumerate(np.flatnonzero(np.abs(asked).max(axis=1) > _STRICT)):
            sure = count < _MOST_KINDS_CHECKED and sides[row] != 0
            if not (sure and nnls(known.T, asked[row] * sides[row])[1] < _STRICT):
                sides[row] = np.nan
        return sides[kind.ravel()]


def may_be_separated(equations: Equations, state: State) -> bool:
    """Newton's method keeps moving separated rows until they are fitted to rounding error."""
    settled = np.abs(equations.exog @ state.step).max() < 1e-3
    return not settled or np.abs(equations.outcome - state.fitted).min() < 1e-8


def find_separation(equations: Equations, basis: Basis) -> Separation | None:
    direction, rising = _divergence(equations.improving_rows())
    if not rising.shape[0]:
        return None
    separated = equations.fitted_exactly(direction)
    return Separation(separated, basis.axes @ direction, basis, equations, rising)


def separates_everybody(separation: Separation, columns: Array) -> bool:
    """Whether these columns of the design, on their own, predict every outcome perfectly."""
    rows = separation.equations.improving_rows() @ separation.whole.coordinates[:, columns]
    return bool(len(columns)) and _divergence(rows)[1].shape[0] == rows.shape[0]


def _divergence(rows: Matrix) -> tuple[Array, Matrix]:
    """A direction that lowers no row and raises all that it can by 1 or more; and those rows."""
    scales = np.maximum(np.ravel(dense(abs(rows).max(axis=0))), 1e-300)
    rows = scale_columns(rows, 1 / scales)
    direction, strict = np.zeros(len(scales)), np.zeros(rows.shape[0], dtype=bool)
    while not strict.all() and (more := _improving(rows, ~strict)) is not None:
        direction += more
        strict |= rows @ more > _STRICT
    direction /= scales * (rows @ direction)[strict].min(initial=np.inf)
    return direction, scale_columns(rows[strict], scales)


def _improving(rows: Matrix, wanted: Array) -> Array | None:
    """A direction with no negative product with any row, and a positive one with a wanted row.

    The linear programme takes in rows only as they are violated, so it stays small.
    """
    from scipy.optimize import linprog

    gain = wanted.astype(float) @ rows
    active = np.arange(0, rows.shape[0], -(-rows.shape[0] // _FIRST_ROWS))
    while True:
        found = linprog(
            -gain,
            A_ub=-rows[active],
            b_ub=np.zeros(len(active)),
            bounds=(-1, 1),
            options={"primal_feasibility_tolerance": _LEVEL / 10},
        )
        if found.x is None:
            return None
        products = rows @ found.x
        violated = np.setdiff1d(np.flatnonzero(products < -_LEVEL), active, assume_unique=True)
        if not len(violated):
            return found.x if products[wanted].max() > _STRICT else None
        # From all through the rows, so that one round reaches many categories.
        stride = -(-len(violated) // max(_ROWS_ADDED_PER_ROUND, 2 * rows.shape[1]))
        active = np.concatenate([active, violated[np.argsort(products[violated])[::stride]]])
