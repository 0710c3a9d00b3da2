"""The estimators that rest on one regression: by standardising, or by Bruzzi's formula."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epiar._core.arrays import blocks
from epiar._core.checks import Array
from epiar._core.matrices import cross_products, weighted_sums
from epiar._core.recent import Recent
from epiar._designs.models.estimable import at_limits, check_estimable, limits_of
from epiar._designs.models.estimator import ByRow, DesignChange, Estimator
from epiar._designs.models.mixtures import Mixtures, Slopes
from epiar._fits.equations import Equations
from epiar._formulas.changes import Change
from epiar._variance.influence import Influence, Parameters, Total, influence_of
from epiar._variance.model_based import WithinSets

_BLOCK = 16_384


@dataclass(frozen=True, eq=False)
class Regression(Estimator):
    """A row's expected cases are a function of its linear predictor, and of the change in that."""

    #: Everybody's cases as observed, with which every exposure and level is compared.
    _observed: Recent = field(default_factory=Recent, init=False, repr=False)

    predicts_rows_apart, work_per_prediction = True, 1

    @abstractmethod
    def expected(
        self, rows: slice | Array, change: Array | None, limits: Array | None = None
    ) -> tuple[Array, Array]:
        """Expected cases after a change in the linear predictor, and their slope in it."""

    def estimable(self, change: Change) -> DesignChange:
        found = self.express(change)
        if not self.basis.inestimable(change.patterns, change.columns).any():
            return found
        check_estimable(self, found)
        return replace(found, limits=limits_of(self, found))

    def predicted(self, change: DesignChange | None) -> Array:
        """Each row's expected cases."""
        if change is None:
            return self.expected(slice(None), None)[0]
        moved = change.by_pattern(self.state.params)[change.index]
        return self.expected(slice(None), moved, change.limits)[0]

    def by_row(self, change: DesignChange) -> ByRow:
        params = self.state.params
        cases, slopes = self.expected(slice(None), change.by_pattern(params)[change.index])
        return ByRow(cases, slopes[None], (self.basis.axes @ params)[None])

    def cases(self, change: DesignChange | None = None, among: Array | None = None) -> Total:
        if change is None and among is None:
            return self._observed.get(None, lambda: self.weighted_cases(None, self.weights(None)))
        return self.weighted_cases(change, self.weights(among))

    def weighted_cases(self, change: DesignChange | None, weights: Array) -> Total:
        terms, slopes = np.empty(len(weights)), np.empty(len(weights))
        moves = np.zeros(0) if change is None else change.by_pattern(self.state.params)
        limits = None if change is None else change.limits
        # Allocating whole columns for each step would take longer than the arithmetic.
        for rows in blocks(len(terms), _BLOCK):
            moved = None if change is None else moves.take(change.index[rows])
            expected, slope = self.expected(rows, moved, limits)
            np.multiply(expected, weights[rows], out=terms[rows])
            np.multiply(slope, weights[rows], out=slopes[rows])
        exog = self.equations.exog
        gradient = 0 * self.state.params if self.over_cases else weighted_sums(exog, slopes)
        if change is not None:
            gradient += change.weighted_sum(slopes)
        value = terms.sum()
        if isinstance(self.sampling, WithinSets):
            terms = weights * (1 if change is None else np.exp(moves)[change.index])
        return self.total(value, terms, {self.model: gradient})

    def mixed_cases(self, mixtures: Mixtures, among: Array | None) -> list[Total]:
        weights, axes = self.weights(among), self.basis.axes
        coefficients, shape = axes @ self.state.params, (mixtures.count, len(weights))
        terms, slopes = np.zeros(shape), Slopes(*shape, axes)
        if_cases = np.zeros(shape) if isinstance(self.sampling, WithinSets) else None
        for block in mixtures.blocks():
            moved = block.moved(coefficients)
            expected, slope = self.expected(block.rows, moved)
            block.add(terms, expected)
            slopes.add(block, slope * weights[block.rows])
            if if_cases is not None:
                block.add(if_cases, np.exp(moved))
        values, terms = terms @ weights, terms if if_cases is None else if_cases
        terms *= weights
        exog = self.equations.exog
        gradients = slopes.through_changes() if self.over_cases else slopes.in_coefficients(exog)
        found = zip(values, terms, gradients, strict=True)
        return [self.total(value, own, {self.model: gradient}) for value, own, gradient in found]


@dataclass(frozen=True, eq=False)
class Standardised(Regression):
    """The sum of everybody's predicted risk or events (Greenland and Drescher 1993)."""

    @property
    def _intercept_shift(self) -> float:
        return 0.0

    def expected(
        self, rows: slice | Array, change: Array | None, limits: Array | None = None
    ) -> tuple[Array, Array]:
        family, shift = self.equations.family, self._intercept_shift
        if change is None and family.link is None and not shift:
            # Under the canonical link the slope is the variance, which spares an exponential.
            mean = self.state.fitted[rows]
            return mean, mean * (1 - mean) if family.binomial else mean
        linear = self.state.linear[rows] + shift
        mean, slope = family.mean_and_slope(linear if change is None else linear + change)
        if limits is None:
            mean, slope = self.equations.at_limits(rows, mean, slope)
            return mean, slope
        highest = np.inf if family.link_name == "log" else 1.0
        return at_limits(mean, limits[rows], highest), slope * (limits[rows] == 0)


@dataclass(frozen=True, eq=False)
class Bruzzi(Regression):
    """Each case stands for exp(change in its linear predictor) cases (Bruzzi et al. 1985)."""

    over_cases = True

    def expected(
        self, rows: slice | Array, change: Array | None, limits: Array | None = None
    ) -> tuple[Array, Array]:
        outcome = self.equations.outcome[rows]
        cases = outcome if change is None else outcome * np.exp((outcome > 0) * change)
        if limits is not None:
            # Where only controls diverge upwards, no cases stand for infinitely many each.
            counted = (outcome > 0) | ~(limits[rows] <= 0)
            cases = np.where(counted, at_limits(cases, limits[rows]), 0.0)
        return cases, cases


@dataclass(frozen=True)
class _ArmSizes:
    """The weighted numbers of cases and of controls."""

    equations: Equations

    def influence(self, gradients: Array) -> Influence:
        weights, outcome = self.equations.weights, self.equations.outcome
        return lambda rows: weights[rows] * np.where(outcome[rows], *gradients.T[:, :, None])


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownPrevalence(Standardised):
    """Cases and controls weighted to a known risk, with the intercept shifted to match it
    (Prentice and Pyke 1979).
    """

    risk: float
    #: The cases and the controls in all, if these rows are only some of them.
    all_arms: tuple[float, float] | None = None

    @property
    def prevalence(self) -> float:
        return self.risk

    @cached_property
    def arms(self) -> tuple[float, float]:
        weights, outcome = self.equations.weights, self.equations.outcome
        return self.all_arms or (float(weights @ outcome), float(weights @ (1 - outcome)))

    @property
    def parameters(self) -> tuple[Parameters, ...]:
        return self.model, _ArmSizes(self.equations)

    @property
    def _intercept_shift(self) -> float:
        cases, controls = self.arms
        return float(np.log(self.risk / (1 - self.risk) * controls / cases))

    @cached_property
    def _intercept(self) -> Array:
        """The coefficients that give every row a linear predictor of 1."""
        exog, separated = self.equations.exog, self.equations.separated
        exog = exog if separated is None else exog[~separated]
        return np.linalg.solve(cross_products(exog), exog.sum(axis=0))

    def weights(self, among: Array | None) -> Array:
        (cases, controls), outcome = self.arms, self.equations.outcome
        shares = self.risk / cases * outcome + (1 - self.risk) / controls * (1 - outcome)
        return super().weights(among) * shares * (cases + controls)

    def total(
        self, value: float, terms: Array | None, gradients: Mapping[Parameters, Array]
    ) -> Total:
        """One more case would lower every case's weight, and the intercept too."""
        if terms is None:
            return super().total(value, terms, gradients)
        in_intercept = gradients[self.model] @ self._intercept if self.model in gradients else 0.0
        # Any other fit, such as a mediator's, has those weights too.
        arms = _ArmSizes(self.equations)
        weighted = super().total(value, terms, gradients).given(self.model).given(arms)
        own = influence_of([weighted], len(terms))(slice(None))[0]
        of_cases = own @ self.equations.outcome
        slopes = np.array([of_cases + in_intercept, own.sum() - of_cases - in_intercept])
        in_arms: dict[Parameters, Array] = {arms: -slopes / self.arms}
        return super().total(value, terms, {**gradients, **in_arms})
