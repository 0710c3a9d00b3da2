"""A Cox model's coefficients, in coordinates that its risk sets determine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.matrices import Matrix, column_squares, cross_products, shifted, sums_by
from epiar._core.words import listing
from epiar._fits.basis import Basis
from epiar._fits.cox import Cox, CoxState
from epiar._fits.family import Family
from epiar._fits.risk_sets import RiskSets

_EVENTS = Family(False, "log")
_NEWTON_STEPS = 80
# Coefficients that diverge for one category have a limit that does not depend on the way there.
_MOST_CATEGORIES_DIVERGING = 12
# The variance of a log hazard ratio that rests on such coefficients is far above this.
_INFINITE = 1e4


@dataclass(frozen=True, eq=False)
class CoxFit:
    basis: Basis
    equations: Cox
    state: CoxState
    #: The terms whose coefficients diverge; they stop where nothing more changes.
    infinite: tuple[str, ...] = ()
    #: Terms that vary, but never among those at risk together.
    unknown: tuple[str, ...] = ()

    def reweighted(self, weights: Array) -> CoxFit | None:
        equations = replace(self.equations, weights=weights)
        state = equations.approach(self.state)
        return (
            replace(self, equations=equations, state=state) if isinstance(state, CoxState) else None
        )

    def diverges(self, patterns: Array, columns: Array) -> bool:
        """Whether any of these changes to the design has an infinite effect."""
        if not self.infinite:
            return False
        moves = patterns @ self.basis.axes[columns]
        variances = np.sum(moves.T * np.linalg.solve(self.state.information, moves.T), axis=0)
        return not (np.abs(variances) < _INFINITE).all()


def fit_cox(
    exog: Matrix,
    names: Sequence[str],
    sets: RiskSets,
    weights: Array,
    offset: Array | float,
    of_what: str,
) -> CoxFit:
    """`of_what` names the event, for an error."""
    outcome = np.zeros(len(weights))
    outcome[sets.cases] = 1
    centred = _within_strata(exog, sets)
    basis = Basis.of(centred)
    equations = Cox(basis.express(centred), outcome, offset, weights, _EVENTS, sets)
    state, unknown = equations.at(equations.start()), []
    if basis.axes.size:
        whole = cross_products(equations.exog) * (weights @ outcome / len(outcome))
        sizes, axes = linalg.eigh(state.information, whole)
        if (blind := sizes < 1e-11).any():
            unknown = _terms(basis.axes @ axes[:, blind], basis, names)
            coordinates = np.linalg.inv(axes)[~blind] @ basis.coordinates
            null_space = basis.axes @ axes[:, blind]
            null_space = np.hstack(
                [basis.null_space, null_space / np.abs(null_space.T * basis.scales).max(axis=1)]
            )
            basis = Basis(basis.axes @ axes[:, ~blind], coordinates, null_space, basis.scales)
            equations = replace(equations, exog=basis.express(centred))
            state = equations.at(equations.start())
    found = solve_cox(equations, state)
    moves = equations.exog @ (found or state).step
    infinite = []
    if found is None or np.abs(moves).max() > 0.1:
        infinite = _terms((basis.axes @ (found or state).step)[:, None], basis, names)
        # Within a stratum, a direction that sets categories apart has few values.
        kinds = np.unique(np.column_stack([sets.stratum[sets.last], moves.round(2)]), axis=0)
        if found is None or np.bincount(kinds[:, 0].astype(int)).max() > _MOST_CATEGORIES_DIVERGING:
            raise NotEstimableError(
                f"The Cox model of {of_what} has infinite coefficients, as {listing(infinite)} "
                f"can put its {len(sets.cases):,} events in perfect order. Use fewer terms, or "
                "merge rare causes, as in competing=[[2, 3]]."
            )
    return CoxFit(basis, equations, found, tuple(infinite), tuple(unknown))


def solve_cox(equations: Cox, state: CoxState) -> CoxState | None:
    """Newton's method until nothing more is gained; None if it breaks down."""
    # Rounding grows with the number of events.
    least = 1e-11 + 1e-13 * equations.step_events.sum()
    for _ in range(_NEWTON_STEPS):
        gain = abs(state.step @ state.score)
        if not np.isfinite(gain):
            break
        if gain < least:
            settled = np.abs(equations.exog @ state.step).max(initial=0) < 1e-9
            state = state if settled else equations.at(state.params + state.step)
            return state if np.isfinite(state.step).all() else None
        state = equations.advance(state, state.step)  # type: ignore[assignment]
    return None


def _within_strata(exog: Matrix, sets: RiskSets) -> Matrix:
    """The design less its strata's means; 0 in strata without events, which have no hazard."""
    strata, eventful = sets.stratum[sets.last], np.diff(sets.bounds) > 1
    kept, some_row = np.tile(eventful[:, None], exog.shape[1]), np.empty(len(eventful), np.intp)
    some_row[strata] = np.arange(len(strata))
    # A constant is then exactly 0, which the rounding in a long sum would not leave it.
    near = shifted(exog, strata, -exog[some_row], kept)
    means = (sums_by(near, strata, len(eventful), np.ones(len(strata))) / np.bincount(strata)).T
    kept &= column_squares(near) > 1e-22 * column_squares(exog)
    return shifted(near, strata, -means, kept)


def _terms(directions: Array, basis: Basis, names: Sequence[str]) -> list[str]:
    size = np.nan_to_num(np.abs(directions.T * basis.scales)).max(axis=0)
    return [names[i] for i in np.flatnonzero(size > 1e-3 * size.max()).tolist()]
