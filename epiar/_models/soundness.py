"""Checks that coefficients solve their equations, and that a finite solution exists."""

from collections.abc import Sequence

import numpy as np

from epiar._checks import Array
from epiar._errors import NotEstimableError
from epiar._models.basis import Basis
from epiar._models.equations import Conditional, Equations, State
from epiar._results.words import listing

# How far, in standard errors, coefficients may lie from the solution. An optimiser that reports
# success stops on its own rule; one that reports failure has to be exact to be believed.
_SLACK_IF_CONVERGED = 0.05
_SLACK_IF_FAILED = 1e-4
_ROWS_ADDED_PER_ROUND = 50
_LEVEL = 1e-9


def check_solution(
    equations: Equations, state: State, basis: Basis, names: Sequence[str], *, converged: bool
) -> None:
    step = state.step()
    # Under separation, Newton's method keeps moving the separated rows until they are fitted
    # to rounding error. Seeing neither spares the linear programme.
    settled = np.abs(equations.exog @ step).max() < 1e-3
    saturated = np.abs(equations.outcome - state.fitted).min() < 1e-8
    if saturated or not settled:
        direction = _separating_direction(equations.improving_rows())
        if direction is not None:
            size = np.abs(basis.axes @ direction) * basis.scales
            raise _separation([names[i] for i in np.flatnonzero(size > 1e-6 * size.max()).tolist()])

    distance = np.sqrt(abs(step @ state.score))
    if not distance < (_SLACK_IF_CONVERGED if converged else _SLACK_IF_FAILED):
        raise _not_converged(equations, state, distance, [names[i] for i in basis.redundant()])


def _separating_direction(rows: Array) -> Array | None:
    """A direction with no negative product with any row and some positive one, if there is one.

    The linear programme takes in rows only as they are violated, so it stays small.
    """
    from scipy.optimize import linprog

    scales = np.abs(rows).max(axis=0)
    rows = rows / scales
    gain = rows.sum(axis=0)
    active = np.zeros(0, dtype=np.intp)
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
            return found.x / scales if products.max() > 1e3 * _LEVEL else None
        _, distinct = np.unique(products[violated], return_index=True)
        active = np.concatenate([active, violated[distinct[:_ROWS_ADDED_PER_ROUND]]])


def _separation(names: list[str]) -> NotEstimableError:
    terms = [name for name in names if name != "Intercept"] or names
    return NotEstimableError(
        "The model has no finite estimate because of separation: the outcome of some people is "
        f"predicted perfectly by {listing(terms)}, as when a category has no cases or only cases. "
        "Merge sparse categories or remove the term. The table analyses (df.ar.cohort, "
        "df.ar.case_control, df.ar.matched) give intervals even with an empty cell."
    )


def _not_converged(
    equations: Equations, state: State, distance: float, redundant: list[str]
) -> NotEstimableError:
    family = equations.family
    lowest, highest = state.fitted.min(), state.fitted.max()
    at_edge = lowest < 1e-6 or (family.binomial and highest > 1 - 1e-6)
    if at_edge and family.link_name in ("log", "identity", "logc") and family.link is not None:
        return NotEstimableError(
            f"The model did not converge: with the {family.link_name} link its fitted values run "
            f"from {lowest:.3g} to {highest:.3g}, at or past the edge of what is possible. Use "
            "the logit link, or the Poisson family with its log link."
        )
    how_far = f" (about {distance:.2g} standard errors away)" if np.isfinite(distance) else ""
    cure = (
        "Fit it again with a larger maxiter or with method='newton', without a penalty, and "
        "rescale covariates that have very large values."
    )
    if redundant and not isinstance(equations, Conditional):
        cure += f" Some columns are empty or redundant, which can cause this: {listing(redundant)}."
    return NotEstimableError(
        f"The model did not converge: its coefficients do not solve its equations{how_far}. {cure}"
    )
