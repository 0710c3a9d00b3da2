"""The estimating equations of each kind of model, and Newton's method for them.

In all of them the score is the sum of each design row times one number, called its residual here.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from epiar._core.arrays import blocks
from epiar._core.checks import Array
from epiar._core.matrices import (
    Matrix,
    along,
    column_squares,
    cross_products,
    scale_rows,
    stack_rows,
)
from epiar._fits.family import Family
from epiar._fits.matched_sets import Sets

_NEWTON_STEPS = 40
_NEWTON_TOLERANCE = 1e-9
# Changes in the linear predictor: a typical one that needs no check, and the most for any row.
_SMALL_STEP, _LONGEST_MOVE = 0.1, 8.0
# Information that is so nearly right moves a limit by a few thousandths of a standard error.
_SLIGHT = 1e-3
# A fit to one row in so many starts Newton's method about three steps further on.
_PILOT_SHARE, _FEWEST_PILOT_ROWS, _PILOT_STEPS = 17, 10_000, 9


@dataclass(frozen=True, eq=False)
class State:
    """The equations at some coefficients."""

    params: Array
    fitted: Array
    residuals: Array
    score: Array
    information: Array
    linear: Array

    @cached_property
    def step(self) -> Array:
        return self.step_with(0.0)

    def step_with(self, ridge: Array | float) -> Array:
        """Newton's step; NaN where there is none."""
        try:
            return np.linalg.solve(self.information + ridge, self.score)
        except np.linalg.LinAlgError:
            return np.full_like(self.score, np.nan)


@dataclass(frozen=True, eq=False)
class Equations(ABC):
    exog: Matrix
    outcome: Array
    offset: Array | float
    #: How many people each row stands for: frequency times sampling weight.
    weights: Array
    family: Family
    #: Separated rows. They are fitted exactly, whatever the coefficients here.
    separated: Array | None = field(default=None, kw_only=True)

    def linear(self, params: Array) -> Array:
        return self.exog @ params + self.offset

    @abstractmethod
    def at(self, params: Array) -> State: ...

    def at_keeping(self, params: Array, other: State) -> State:
        """The same, with the derivatives of another state, such as its information, for its own."""
        return replace(self.at(params), information=other.information)

    @property
    def _masses(self) -> Array | None:
        """What the information is a weighted sum over, where that is plain."""
        return None

    def one_step_from(self, nearby: Equations, solution: State) -> State | None:
        """Their solution from that of `nearby` equations, or None if it is too far away.

        While no weight and no linear predictor moves by more than a thousandth, neither does the
        information. So it is kept, and one step of Newton's method arrives.
        """
        if self._masses is None or nearby._masses is None:
            return None
        reweighted = np.abs(self._masses / nearby._masses - 1).max()
        if not reweighted < _SLIGHT:
            return None
        step = self.at_keeping(solution.params, solution).step
        found = self.at_keeping(solution.params + step, solution)
        moved = np.abs(found.linear - solution.linear).max()
        return found if reweighted + moved < _SLIGHT else None

    def score_contributions(self, state: State, directions: Array) -> Callable[[slice], Array]:
        """From some rows to their parts of the score, along each of some directions."""
        products = along(self.exog, directions)

        def of(rows: slice) -> Array:
            found = products(rows)
            found *= state.residuals[rows]
            return found

        return of

    def improving_rows(self) -> Matrix:
        """Rows such that a direction with no negative product never lowers the likelihood."""
        if self.family.binomial and self.family.link_name != "log":
            return scale_rows(self.exog, 2 * self.outcome - 1)
        # Under a log link only rows without events can be fitted ever better.
        negated = scale_rows(self.exog, np.full(len(self.outcome), -1.0))
        return stack_rows([negated, self.exog[self.outcome > 0]])

    def fitted_exactly(self, direction: Array) -> Array:
        """The rows that a separating direction moves, if it moves none by less than 1."""
        return np.abs(self.exog @ direction) > 0.5

    def at_limits(self, rows: slice | Array, mean: Array, *slopes: Array) -> tuple[Array, ...]:
        """Means and their slopes, at their limits in separated rows."""
        if self.separated is None:
            return mean, *slopes
        separated = self.separated[rows]
        return np.where(separated, self.outcome[rows], mean), *(
            np.where(separated, 0, s) for s in slopes
        )

    def start(self) -> Array:
        """Coefficients that give everybody about the overall risk or rate, which is possible."""
        weights = self.weights if self.separated is None else self.weights * ~self.separated
        mean = weights @ self.outcome / np.sum(weights * np.exp(self.offset))
        exog = self.exog if self.separated is None else self.exog[~self.separated]
        constant = np.linalg.solve(cross_products(exog), exog.sum(axis=0))
        return constant * self.family.linear_for(mean)

    @cached_property
    def _reach(self) -> Array:
        """The typical size of each column."""
        return np.sqrt(column_squares(self.exog) / len(self.outcome))

    def solve(self, start: Array, steps: int = _NEWTON_STEPS) -> tuple[State, bool]:
        """Newton's method, and whether it settled. Under separation it never does."""
        state = self.at(start)
        for _ in range(steps):
            step = state.step
            if step @ state.score < 0:  # only the logit and log likelihoods are surely concave
                step = state.step_with(2 * _lacking_curvature(state.information))
            if not np.isfinite(step).all():
                break
            if np.abs(step) @ self._reach < _NEWTON_TOLERANCE:
                return state, True
            state = self.advance(state, step)
        return state, False

    def approach(self, start: State) -> State | None:
        """Newton's method until nothing more is gained, even if some coefficients diverge."""
        state, ridge = self.at(start.params), 1e-12 * start.information
        for _ in range(2 * _NEWTON_STEPS):
            step = state.step_with(ridge)
            if not np.isfinite(step).all():
                break
            if abs(step @ state.score) < 1e-10:
                state = self.at(state.params + step)
                return state if self._allows(state) else None
            state = self.advance(state, step)
        return None

    def _allows(self, state: State) -> bool:
        return self.family.allows(state.fitted[self.weights > 0])

    def advance(self, state: State, step: Array) -> State:
        """Take the step, halved until it no longer overshoots by more than it gains."""
        if np.abs(step) @ self._reach > _SMALL_STEP:
            # Far out a likelihood is nearly flat, and the step back from there would be wild.
            allowed = _LONGEST_MOVE + np.abs(self.exog @ state.params).max()
            step = step * min(1.0, allowed / np.abs(self.exog @ step).max())
        for _ in range(_NEWTON_STEPS):
            moved = self.at(state.params + step)
            if moved.score @ step > -abs(state.score @ step) / 2:
                break
            step = step / 2
        return moved


def _lacking_curvature(information: Array) -> Array:
    sizes, axes = np.linalg.eigh(information)
    return (axes * np.maximum(-sizes, 0)) @ axes.T


@dataclass(frozen=True, eq=False)
class Independent(Equations):
    """A generalised linear model."""

    def at(self, params: Array) -> State:
        return self._at(params, None)

    def at_keeping(self, params: Array, other: State) -> State:
        return self._at(params, other.information)

    @property
    def _masses(self) -> Array:
        return self.weights

    def _at(self, params: Array, known: Array | None) -> State:
        linear = self.linear(params)
        fitted, residuals, curvature = (np.empty(len(linear)) for _ in range(3))
        for rows in blocks(len(linear)):
            found = self.family.score(linear[rows], self.outcome[rows])
            fitted[rows], slope, bend = self.at_limits(rows, *found)
            residuals[rows], curvature[rows] = slope * self.weights[rows], bend * self.weights[rows]
        information = cross_products(self.exog, curvature) if known is None else known
        return State(params, fitted, residuals, residuals @ self.exog, information, linear)

    def start(self) -> Array:
        """For very many rows, the solution in a few of them, if it has one."""
        many = len(self.outcome) >= _PILOT_SHARE * _FEWEST_PILOT_ROWS
        if (
            many
            and self.separated is None
            and self.family.link is None
            and not sparse.issparse(self.exog)
        ):
            rows = slice(None, None, _PILOT_SHARE)
            offset = np.broadcast_to(self.offset, len(self.outcome))[rows]
            exog = np.asfortranarray(self.exog[rows])
            pilot = Independent(exog, self.outcome[rows], offset, self.weights[rows], self.family)
            with suppress(np.linalg.LinAlgError):
                state, settled = pilot.solve(pilot.start(), _PILOT_STEPS)
                if settled:
                    return state.params
        return super().start()


@dataclass(frozen=True, eq=False)
class Correlated(Equations):
    """Generalised estimating equations, with the working correlation held at its estimate."""

    #: A statsmodels covariance structure, and the rows of each group in its order.
    structure: Any
    groups: tuple[Array, ...]

    def at(self, params: Array) -> State:
        linear = self.linear(params)
        fitted, slope = self.at_limits(slice(None), *self.family.mean_and_slope(linear))
        std_devs = np.sqrt(self.family.variance(fitted))
        derivative = self.exog * slope[:, None]
        sides = np.column_stack([derivative, self.outcome - fitted]) * self.weights[:, None]
        for group, rows in enumerate(self.groups):
            if self.weights[rows].any():
                solved = self.structure.covariance_matrix_solve(
                    fitted[rows], group, std_devs[rows], (sides[rows],)
                )
                sides[rows] = np.nan if solved is None else solved[0]
        residuals = slope * sides[:, -1]
        information = derivative.T @ sides[:, :-1]
        return State(params, fitted, residuals, residuals @ self.exog, information, linear)


@dataclass(frozen=True, eq=False)
class Conditional(Equations):
    """Conditional logistic regression."""

    sets: Sets

    def at(self, params: Array) -> State:
        linear = self.linear(params)
        _, chances, information = self.sets.likelihood(self.exog, linear, self.weights)
        (chances,) = self.at_limits(slice(None), chances)
        residuals = (self.outcome - chances) * self.weights
        return State(params, chances, residuals, residuals @ self.exog, information, linear)

    def improving_rows(self) -> Array:
        return self.sets.case_less_control(self.exog)

    def fitted_exactly(self, direction: Array) -> Array:
        """Cases that it puts above all their controls, and controls below all their cases."""
        moved, separated = self.exog @ direction, np.zeros(len(self.exog), dtype=bool)
        for count, rows in self.sets.blocks:
            cases, controls = moved[rows[:count]], moved[rows[count:]]
            separated[rows[:count]] = cases > controls.max(axis=0) + 0.5
            separated[rows[count:]] = controls < cases.min(axis=0) - 0.5
        return separated

    def start(self) -> Array:
        return np.zeros(self.exog.shape[1])


@dataclass(frozen=True, eq=False)
class WithCopies(Conditional):
    """Matched sets together with weighted copies of them, whose cases are other members."""

    copies: Conditional

    def at(self, params: Array) -> State:
        own, added = super().at(params), self.copies.at(params)
        return replace(
            own, score=own.score + added.score, information=own.information + added.information
        )
