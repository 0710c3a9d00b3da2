"""The estimating equations of each kind of model, and Newton's method for them.

In all of them a row's score is its design row times one number, called its residual here.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiar._checks import Array
from epiar._models.sets import Sets
from epiar._records.arrays import blocks

_DIFFERENCE_STEP = 1e-5
_SMALLEST_VARIANCE = 1e-15
_NEWTON_STEPS = 30
_NEWTON_TOLERANCE = 1e-9
_BLOCK = 8192


@dataclass(frozen=True, eq=False)
class Family:
    """A binomial or Poisson outcome with its link."""

    binomial: bool
    link_name: str
    #: A statsmodels link; None for the canonical one.
    link: Any = None

    def mean_and_slope(self, linear: Array) -> tuple[Array, Array]:
        if self.link is not None:
            return self.link.inverse(linear), self._slope(linear)
        if not self.binomial:
            return (mean := np.exp(linear)), mean
        # In place, and by NumPy's exp: several times quicker than SciPy's expit.
        mean = np.negative(linear)
        np.exp(mean, out=mean)
        mean += 1
        np.reciprocal(mean, out=mean)
        slope = 1 - mean
        slope *= mean
        return mean, slope

    def _slope(self, linear: Array) -> Array:
        return np.broadcast_to(self.link.inverse_deriv(linear), linear.shape)

    def variance(self, mean: Array) -> Array:
        """NaN for a mean that the family does not allow."""
        variance = mean * (1 - mean) if self.binomial else mean
        return np.where(variance < 0, np.nan, np.maximum(variance, _SMALLEST_VARIANCE))

    def score(self, linear: Array, outcome: Array) -> tuple[Array, Array, Array]:
        """The mean, the log-likelihood's derivative, and minus its second derivative."""
        mean, slope = self.mean_and_slope(linear)
        if self.link is None:
            return mean, outcome - mean, slope
        variance = self.variance(mean)
        factor = slope / variance
        bend = self._slope(linear + _DIFFERENCE_STEP) - self._slope(linear - _DIFFERENCE_STEP)
        variance_slope = 1 - 2 * mean if self.binomial else 1.0
        factor_slope = bend / (2 * _DIFFERENCE_STEP * variance) - factor**2 * variance_slope
        return mean, (outcome - mean) * factor, slope * factor - (outcome - mean) * factor_slope


@dataclass(frozen=True, eq=False)
class State:
    """The equations at some coefficients."""

    params: Array
    fitted: Array
    residuals: Array
    score: Array
    information: Array

    def step(self) -> Array:
        """Newton's step; NaN where there is none."""
        try:
            return np.linalg.solve(self.information, self.score)
        except np.linalg.LinAlgError:
            return np.full_like(self.score, np.nan)


@dataclass(frozen=True, eq=False)
class Equations(ABC):
    exog: Array
    outcome: Array
    offset: Array | float
    #: How many people each row stands for: frequency times sampling weight.
    weights: Array
    family: Family

    def linear(self, params: Array) -> Array:
        return self.exog @ params + self.offset

    def at(self, params: Array) -> State:
        fitted, residuals, information = self._evaluate(self.linear(params))
        return State(params, fitted, residuals, residuals @ self.exog, information)

    @abstractmethod
    def _evaluate(self, linear: Array) -> tuple[Array, Array, Array]:
        """Fitted values, weighted residuals and information."""

    def improving_rows(self) -> Array:
        """Rows such that a direction with no negative product never lowers the likelihood."""
        if self.family.binomial and self.family.link_name != "log":
            return self.exog * (2 * self.outcome - 1)[:, None]
        # Under a log link only rows without events can be fitted ever better.
        return np.concatenate([-self.exog, self.exog[self.outcome > 0]])

    def solve(self, start: Array) -> tuple[State, bool]:
        """Newton's method, and whether it settled. Under separation it never does."""
        reach = np.sqrt(np.einsum("ij,ij->j", self.exog, self.exog) / len(self.exog))
        state = self.at(start)
        for _ in range(_NEWTON_STEPS):
            step = state.step()
            if not np.isfinite(step).all():
                break
            if np.abs(step) @ reach < _NEWTON_TOLERANCE:
                return state, True
            state = self._advance(state, step)
        return state, False

    def _advance(self, state: State, step: Array) -> State:
        """Take the step, halved until it no longer overshoots by more than it gains."""
        for _ in range(_NEWTON_STEPS):
            moved = self.at(state.params + step)
            if moved.score @ step > -abs(state.score @ step) / 2:
                break
            step = step / 2
        return moved


@dataclass(frozen=True, eq=False)
class Independent(Equations):
    """A generalised linear model."""

    def _evaluate(self, linear: Array) -> tuple[Array, Array, Array]:
        fitted, residuals = np.empty((2, len(linear)))
        information = np.zeros((self.exog.shape[1],) * 2)
        for rows in blocks(len(linear), _BLOCK):  # small enough to stay in the cache
            exog, weights = self.exog[rows], self.weights[rows]
            fitted[rows], score, curvature = self.family.score(linear[rows], self.outcome[rows])
            residuals[rows] = score * weights
            information += (exog.T * (curvature * weights)) @ exog
        return fitted, residuals, information


@dataclass(frozen=True, eq=False)
class Correlated(Equations):
    """Generalised estimating equations, with the working correlation held at its estimate."""

    #: A statsmodels covariance structure, and the rows of each group in its order.
    structure: Any
    groups: tuple[Array, ...]

    def _evaluate(self, linear: Array) -> tuple[Array, Array, Array]:
        fitted, slope = self.family.mean_and_slope(linear)
        spread = np.sqrt(self.family.variance(fitted))
        derivative = self.exog * slope[:, None]
        sides = np.column_stack([derivative, self.outcome - fitted]) * self.weights[:, None]
        for group, rows in enumerate(self.groups):
            if self.weights[rows].any():
                solved = self.structure.covariance_matrix_solve(
                    fitted[rows], group, spread[rows], (sides[rows],)
                )
                sides[rows] = np.nan if solved is None else solved[0]
        return fitted, slope * sides[:, -1], derivative.T @ sides[:, :-1]


@dataclass(frozen=True, eq=False)
class Conditional(Equations):
    """Conditional logistic regression."""

    sets: Sets

    def _evaluate(self, linear: Array) -> tuple[Array, Array, Array]:
        _, chances, information = self.sets.likelihood(self.exog, linear, self.weights)
        return chances, (self.outcome - chances) * self.weights, information

    def improving_rows(self) -> Array:
        return self.sets.case_less_control(self.exog)


LOGIT = Family(binomial=True, link_name="logit")
