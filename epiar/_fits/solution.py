"""The coefficients that solve a model's equations, or the limit that they tend to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.words import listing
from epiar._fits.basis import Basis
from epiar._fits.equations import Conditional, Equations, State
from epiar._fits.separation import (
    Separation,
    find_separation,
    may_be_separated,
)

# How far, in standard errors, coefficients may lie from the solution. An optimiser that reports
# success stops on its own rule; one that reports failure has to be exact to be believed.
_SLACK_IF_CONVERGED = 0.05
_SLACK_IF_FAILED = 1e-4

# Most fits settle within this many steps, and more would be wasted on a separated one.
_FIRST_STEPS = 9

#: From the rows that are fitted exactly, if any, to a basis and the equations in it.
Setup = Callable[[Array | None], tuple[Basis, Equations]]


@dataclass(frozen=True, eq=False)
class Solution:
    basis: Basis
    equations: Equations
    state: State
    separation: Separation | None


def find_solution(
    setup: Setup,
    names: Sequence[str],
    given: Array | None = None,
    *,
    converged: bool = False,
    explain: Callable[[list[str], Array], tuple[str, ...]] | None = None,
) -> Solution:
    """Solve the equations, or else check that the `given` coefficients do.

    `explain` names the cause of a separation, from its terms and its rows.
    """

    def solved(basis: Basis, equations: Equations) -> State:
        if given is None:
            return equations.solve(equations.start(), _FIRST_STEPS)[0]
        return equations.at(basis.coordinates @ given)

    basis, equations = setup(None)
    state, separation = solved(basis, equations), None
    if may_be_separated(equations, state):
        separation = find_separation(equations, basis)
    if separation is not None:
        if explain is not None:
            causes = explain(separation.terms(names), separation.rows)
            separation = replace(separation, causes=causes)
        if not equations.family.has_limits:
            raise NotEstimableError(
                f"The outcome of some people is predicted perfectly by "
                f"{listing(separation.terms(names))} (separation), which the "
                f"{equations.family.link_name} link cannot fit. Use the logit link, or merge "
                "categories that have no cases or only cases."
            )
        basis, equations = setup(separation.rows)
        if not basis.axes.size:
            return Solution(basis, equations, equations.at(np.zeros(0)), separation)
        state = solved(basis, equations)
        # An optimiser reports failure for coefficients that diverge, however good the rest are.
        converged = given is not None

    if given is None and not np.abs(equations.exog @ state.step).max() < 1e-9:
        state = equations.solve(state.params)[0]
    distance = np.sqrt(abs(state.step @ state.score))
    slack = _SLACK_IF_CONVERGED if converged else _SLACK_IF_FAILED
    if not (distance < slack and equations.family.allows(state.fitted)):
        _refuse_boundary(equations, state)
        redundant = [] if isinstance(equations, Conditional) else basis.redundant()
        raise _not_converged(distance, [names[i] for i in redundant], own=given is None)
    return Solution(basis, equations, state, separation)


def _refuse_boundary(equations: Equations, state: State) -> None:
    family = equations.family
    lowest, highest = state.fitted.min(), state.fitted.max()
    at_edge = lowest < 1e-6 or (family.binomial and highest > 1 - 1e-6)
    if at_edge and family.link_name in ("log", "identity", "logc") and family.link is not None:
        raise NotEstimableError(
            f"The model did not converge: with the {family.link_name} link its fitted values run "
            f"from {lowest:.3g} to {highest:.3g}, at or past the edge of what is possible. Use "
            "the logit link, or the Poisson family with its log link."
        )


def _not_converged(distance: float, redundant: list[str], own: bool) -> NotEstimableError:
    how_far = f" (about {distance:.2g} standard errors away)" if np.isfinite(distance) else ""
    cure = (
        "Use the logit link, and centre or rescale covariates that have very large values."
        if own
        else "Fit it again with a larger maxiter or with method='newton', without a penalty, and "
        "rescale covariates that have very large values."
    )
    if redundant:
        cure += f" Some columns are empty or redundant, which can cause this: {listing(redundant)}."
    return NotEstimableError(
        f"The model did not converge: its coefficients do not solve its equations{how_far}. {cure}"
    )
