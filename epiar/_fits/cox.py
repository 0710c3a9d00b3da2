"""Cox's partial likelihood, and what each row does to its coefficients and baseline."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epiar._core.checks import Array
from epiar._core.matrices import Matrix, along, cross_products
from epiar._fits.equations import Equations, State
from epiar._fits.risk_sets import RiskSets

# With so few coefficients, each row's score is worth keeping for other times and totals.
_MOST_SCORES_KEPT = 12


class Added(NamedTuple):
    """Made-up events that bring no time at risk: `shares[i] * hazards[j]` in row i at step j."""

    shares: Array
    hazards: Array
    #: Their sums by row and by step.
    rows: Array
    steps: Array
    #: By row, the sampling weight of one whole event.
    weights: Array


@dataclass(frozen=True, eq=False)
class CoxState(State):
    """`fitted` is each row's expected number of events."""

    sets: RiskSets
    exog: Matrix
    weights: Array
    #: Each row's hazard over the baseline.
    relative: Array
    #: By step: 1 / the weighted relative hazard at risk, the mean design of those, and the hazard.
    inverse: Array
    means: Array
    hazards: Array

    def martingale(self, steps: Array) -> Array:
        """By row, weighted: the sum of `steps` times its observed less its expected events."""
        sums = self.sets.over_steps(steps * self.hazards)
        sums *= -self.relative
        sums[self.sets.cases] += self.sets.at_own(steps)
        sums *= self.weights
        return sums

    def scores(
        self, directions: Array, by_step: Array | float = 0.0, factors: Array | None = None
    ) -> Array:
        """Each row's part of the score along some directions, as (directions, rows).

        `factors` multiply each step's part. To each, the `martingale` of its `by_step` is added.
        """
        own = self._residuals if factors is None else self.martingale(factors)
        found, steps = along(self.exog, directions)(slice(None)), -directions @ self.means
        steps = by_step + (steps if factors is None else steps * factors)
        for each, at_steps in zip(found, steps, strict=True):
            each *= own
            if at_steps.any():
                each += self.martingale(at_steps)
        return found

    @cached_property
    def by_coefficient(self) -> Array:
        return self.scores(np.eye(len(self.params)))

    @cached_property
    def _residuals(self) -> Array:
        """Of the real events alone."""
        return self.martingale(np.ones(len(self.hazards)))


@dataclass(frozen=True, eq=False)
class Cox(Equations):
    sets: RiskSets
    added: Added | None = field(default=None, kw_only=True)

    @cached_property
    def step_events(self) -> Array:
        events = self.sets.of_cases(self.weights) * self.sets.share
        return events if self.added is None else events + self.added.steps

    @cached_property
    def _observed(self) -> Array:
        events = self.weights * self.outcome
        return events if self.added is None else events + self.added.rows

    def at(self, params: Array) -> CoxState:
        return self._at(params, None)

    def at_keeping(self, params: Array, other: State) -> CoxState:
        assert isinstance(other, CoxState)
        return self._at(params, other)

    @property
    def _masses(self) -> Array:
        return self.step_events

    def _at(self, params: Array, nearby: CoxState | None) -> CoxState:
        sets, events, linear = self.sets, self.step_events, self.linear(params)
        relative = np.exp(linear)
        weighted = relative * self.weights
        # In a resample, nobody need be left at a step that has lost its cases. A replicate
        # weight may be negative.
        inverse = np.divide(1, sets.over_rows(weighted), np.zeros(len(events)), where=events != 0)
        hazards = events * inverse
        fitted = relative * sets.over_steps(hazards)
        expected = fitted * self.weights
        residuals = self._observed - expected
        if nearby is None:
            means = sets.over_design(self.exog, weighted) * inverse
            information = cross_products(self.exog, expected) - (means * events) @ means.T
        else:
            means, information = nearby.means, nearby.information
        found = params, fitted, residuals, residuals @ self.exog, information, linear
        return CoxState(*found, sets, self.exog, self.weights, relative, inverse, means, hazards)

    def _allows(self, state: State) -> bool:
        """Under a negative replicate weight the baseline may fall below 0 for a while."""
        return bool(np.isfinite(state.fitted).all())

    def start(self) -> Array:
        return np.zeros(self.exog.shape[1])

    def score_contributions(self, state: State, directions: Array) -> Callable[[slice], Array]:
        assert isinstance(state, CoxState)
        if len(state.params) <= _MOST_SCORES_KEPT:
            return lambda rows: directions @ state.by_coefficient[:, rows]
        found = state.scores(directions)
        return lambda rows: found[:, rows]

    @cached_property
    def _null_hazards(self) -> Array:
        return self.step_events / self.sets.over_rows(self.weights)

    @cached_property
    def null_expected(self) -> Array:
        """The events that a person in each row would expect if nothing had an effect."""
        return self.sets.over_steps(self._null_hazards)

    def with_added(self, shares: Array, weights: Array) -> Cox:
        """With `shares` times `null_expected` more events in each row, each of these `weights`."""
        hazards, shares = self._null_hazards, shares * weights
        rows, steps = shares * self.null_expected, hazards * self.sets.over_rows(shares)
        return replace(self, added=Added(shares, hazards, rows, steps, weights))

    def covariance_of_added(
        self,
        state: CoxState,
        directions: Array,
        by_row: Array | float,
        by_step: Array | float,
        as_counts: bool = False,
    ) -> Array:
        """The covariance that the made-up events bring to some totals.

        One event moves them by `by_row`, by `by_step`, and through `directions` of the score.
        `as_counts` takes their weights for numbers of events.
        """
        added = self.added
        assert added is not None
        squares = added.shares if as_counts else added.shares * added.weights
        rows, steps = along(self.exog, directions)(slice(None)), by_step - directions @ state.means
        rows += by_row
        at_risk = np.array([self.sets.over_rows(squares * each) for each in rows])
        cross = at_risk @ (added.hazards * steps).T
        of_rows = (rows * (squares * self.sets.over_steps(added.hazards))) @ rows.T
        of_steps = (steps * added.hazards * self.sets.over_rows(squares)) @ steps.T
        return of_rows + of_steps + cross + cross.T
