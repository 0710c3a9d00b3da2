"""Rows whose outcome some terms predict perfectly, and the limit that the model tends to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.matrices import Matrix, dense, scale_columns, scale_rows
from epiar._core.words import listing
from epiar._fits.basis import Basis
from epiar._fits.equations import Equations, State

_ROWS_ADDED_PER_ROUND = 50
_LEVEL = 1e-9
_STRICT = 1e-6
_MOST_KINDS_CHECKED = 2000


@dataclass(frozen=True, eq=False)
class Separation:
    #: The rows that are fitted exactly in the limit.
    rows: Array
    #: The way in which the coefficients run off, moving each of those rows by 1 or more.
    direction: Array
    #: The basis of the whole design; the study's own is that of the other rows.
    whole: Basis
    #: Those rows of the design, times 1 for a case and -1 otherwise.
    signed: Matrix

    def terms(self, names: Sequence[str]) -> list[str]:
        size = np.abs(self.direction) * self.whole.scales
        found = [names[i] for i in np.flatnonzero(size > 1e-6 * size.max()).tolist()]
        return [name for name in found if name != "Intercept"] or found

    def still_separated(self, chosen: Array, leaks: Array, unseen: Array) -> bool:
        """Whether some of the rows keep their limit after a change, however it is approached.

        They do if each becomes a positive mixture of separated rows, in the unseen directions.
        `leaks` is how far the change moves each signed row in those directions.
        """
        from scipy.optimize import nnls

        separated = self.signed @ unseen
        size = np.abs(separated).max()
        changed = separated[chosen] + leaks
        known, asked = (np.unique((x / size).round(10), axis=0) for x in (separated, changed))
        return len(asked) <= _MOST_KINDS_CHECKED and all(
            np.abs(row).max() > _STRICT and nnls(known.T, row)[1] < _STRICT for row in asked
        )


def may_be_separated(equations: Equations, state: State) -> bool:
    """Newton's method keeps moving separated rows until they are fitted to rounding error."""
    settled = np.abs(equations.exog @ state.step).max() < 1e-3
    return not settled or np.abs(equations.outcome - state.fitted).min() < 1e-8


def find_separation(equations: Equations, basis: Basis, exog: Matrix) -> Separation | None:
    rows = equations.improving_rows()
    scales = np.maximum(np.ravel(dense(abs(rows).max(axis=0))), 1e-300)
    rows = scale_columns(rows, 1 / scales)
    direction, strict = np.zeros(len(scales)), np.zeros(rows.shape[0], dtype=bool)
    while not strict.all() and (more := _improving(rows, ~strict)) is not None:
        direction += more
        strict |= rows @ more > _STRICT
    if not strict.any():
        return None
    direction /= scales * (rows @ direction)[strict].min()
    pinned = equations.fitted_exactly(direction)
    signed = scale_rows(exog[pinned], np.where(equations.outcome[pinned] > 0, 1.0, -1.0))
    return Separation(pinned, basis.axes @ direction, basis, signed)


def _improving(rows: Matrix, wanted: Array) -> Array | None:
    """A direction with no negative product with any row, and a positive one with a wanted row.

    The linear programme takes in rows only as they are violated, so it stays small.
    """
    from scipy.optimize import linprog

    gain, active = wanted.astype(float) @ rows, np.zeros(0, dtype=np.intp)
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


def separation_error(terms: Sequence[str]) -> NotEstimableError:
    return NotEstimableError(
        "The exposure's effect has no finite estimate because of separation: the outcome of some "
        f"people is predicted perfectly by {listing(terms)}, as when a category has no cases or "
        "only cases. Merge sparse categories or remove the term. The table analyses (df.ar.cohort, "
        "df.ar.case_control, df.ar.matched) give intervals even with an empty cell."
    )
