"""Everybody's risk by a time, as a total with influence values: from one Cox model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.matrices import weighted_sums
from epiar._core.recent import Recent
from epiar._core.words import listing
from epiar._designs.models.estimator import DesignChange
from epiar._designs.models.mixtures import Mixtures, Slopes
from epiar._designs.survival.follow_up import FollowUp, Horizon
from epiar._fits.cox_solution import CoxFit
from epiar._fits.risk_sets import RiskSets
from epiar._formulas.changes import Change
from epiar._variance.influence import Coefficients, Influence


class RiskSum(NamedTuple):
    """A weighted sum of risks, each row's term, and its gradient in what makes up the curves."""

    value: float
    terms: Array
    gradient: Array


@dataclass(frozen=True)
class CurvesAt:
    """The curves by one time, as the parameters of a total."""

    curves: Curves
    time: float

    def influence(self, gradients: Array) -> Influence:
        return self.curves.influence(gradients, self.time)


class Curves(ABC):
    follow_up: FollowUp
    horizon: Horizon

    @property
    @abstractmethod
    def sets(self) -> RiskSets:
        """Whose strata are the groups."""

    @abstractmethod
    def groups(self, change: Change | None) -> Array:
        """The curve, or the baseline, that each row follows after a change."""

    @abstractmethod
    def check(self, change: Change) -> None:
        """Refuse a change whose effect the data do not determine."""

    @abstractmethod
    def total(self, change: Change | None, weights: Array, time: float) -> RiskSum: ...

    @abstractmethod
    def influence(self, gradients: Array, time: float) -> Influence: ...

    @abstractmethod
    def reweighted(self, weights: Array) -> Curves | None: ...

    @abstractmethod
    def covariance_of_added(self, gradients: Array, time: float) -> Array:
        """The covariance that the half counts bring to some totals, once they have been added."""

    def ended(self) -> Array | bool:
        """By group, whether its curve has run out of people who are event-free."""
        return False

    def needed(self, change: Change | None, among: Array | None) -> Array:
        if (count := len(self.horizon.last)) == 1:
            return np.ones(1, dtype=bool)
        return np.bincount(self.groups(change), among, count) > 0


class CoxCurves(Curves):
    """The outcome's model comes first among the `fits`."""

    def __init__(self, follow_up: FollowUp, fits: list[CoxFit], names: tuple[str, ...]):
        self.follow_up, self.fits, self._names, self._recent = follow_up, fits, names, Recent()
        #: Everybody's total as observed, by time.
        self.observed = Recent(2)

    @cached_property
    def horizon(self) -> Horizon:  # type: ignore[override]
        return Horizon(self.follow_up, self.follow_up.spells.strata, self.follow_up.strata_labels)

    @property
    def sets(self) -> RiskSets:
        return self.fits[0].equations.sets

    def groups(self, change: Change | None) -> Array:
        return self.follow_up.spells.strata

    def check(self, change: Change) -> None:
        for fit in self.fits:
            if fit.unknown:
                raise NotEstimableError(
                    f"Risks cannot be predicted, as {listing(fit.unknown)} never varies among "
                    "those at risk when an event occurs. Merge rare categories, or rare causes as "
                    "in competing=[[2, 3]]."
                )
            check_determined(fit, change, self._names, fit is self.fits[0])

    @abstractmethod
    def mixed(self, mixtures: Mixtures, weights: Array, time: float) -> list[RiskSum]:
        """Weighted sums of the totals after many combinations of changes."""

    @abstractmethod
    def risks(self, change: Change, time: float) -> tuple[Array, Array]:
        """Each row's risk, and its slope in each cause's linear predictor."""

    def with_outcome(self, fit: CoxFit) -> CoxCurves:
        return type(self)(self.follow_up, [fit, *self.fits[1:]], self._names)

    def reweighted(self, weights: Array) -> CoxCurves | None:
        fits = [found for fit in self.fits if (found := fit.reweighted(weights)) is not None]
        if len(fits) < len(self.fits):
            return None
        curves = type(self)(self.follow_up, fits, self._names)
        curves.horizon = self.horizon
        return curves

    @abstractmethod
    def by_step(self, gradients: Array, time: float) -> Array:
        """The totals' slopes in the outcome's baseline hazard at each step."""

    def covariance_of_added(self, gradients: Array, time: float) -> Array:
        equations, state = self.fits[0].equations, self.fits[0].state
        directions = np.linalg.solve(state.information, gradients[:, : len(state.params)].T).T
        return equations.covariance_of_added(
            state, directions, 0.0, self.by_step(gradients, time) * state.inverse
        )


def check_determined(
    fit: CoxFit, change: Change, names: tuple[str, ...], is_outcome: bool = True
) -> None:
    """Strata without events have no hazard to change, but the outcome needs some that have."""
    if not fit.basis.inestimable(change.patterns, change.columns).any():
        return
    sets = fit.equations.sets
    eventful = (np.diff(sets.bounds) > 1)[sets.stratum[sets.last]]
    patterns = change.patterns[np.unique(change.index[eventful])]
    if is_outcome and not patterns.any():
        patterns = change.patterns
    if (undetermined := fit.basis.undetermined(patterns, change.columns)).any():
        raise NotEstimableError(
            "The data do not determine the effect of this change, which rests on "
            f"{listing(np.array(names)[undetermined])}: a term that duplicates another, or never "
            "varies among those at risk together, as when it is constant within strata. Simplify "
            "the formula or strata=."
        )


def relative_hazards(fit: CoxFit, change: Change | None) -> tuple[DesignChange | None, Array]:
    """A change in one fit's terms, and each row's relative hazard after it."""
    if change is None:
        return None, fit.state.relative
    expressed = DesignChange(change, change.index, fit.basis.axes[change.columns])
    return expressed, fit.state.relative * np.exp(expressed.by_pattern(fit.state.params))[
        expressed.index
    ]


class OneCause(CoxCurves):
    """A gradient is in the coefficients, and then in each stratum's cumulative hazard."""

    @cached_property
    def _free(self) -> Recent:
        """Each row's chance of being event-free, by change and time."""
        return Recent(2)

    def _steps(self, time: float) -> Array:
        sets = self.fits[0].state.sets
        return sets.within(self.follow_up.origin, time + self.follow_up.slack)[sets.jump]

    @cached_property
    def _running(self) -> Array:
        """By jump, the cumulative hazard and minus its slope in each coefficient."""
        state = self.fits[0].state
        hazards = state.hazards * self._steps(np.inf)
        by_step = hazards, *(hazards * mean for mean in state.means)
        return np.array([state.sets.running(state.sets.by_jump(each)) for each in by_step])

    def _by(self, time: float) -> Array:
        """The same by stratum, at one time."""
        sets = self.sets
        passed = np.add.reduceat(sets.time <= time + self.follow_up.slack, sets.bounds[:-1])
        return self._running[:, sets.bounds[:-1] + passed - 1]

    def total(self, change: Change | None, weights: Array, time: float) -> RiskSum:
        fit, strata = self.fits[0], self.follow_up.spells.strata
        exog, (cumulative, *slopes) = fit.equations.exog, self._by(time)
        expressed, relative = self._recent.get(change, lambda: relative_hazards(fit, change))
        baseline = cumulative[0] if (one := len(cumulative) == 1) else cumulative[strata]
        # The cases as observed are summed over everybody, and then over the exposed.
        free = self._free.get((change, time), lambda: np.exp(relative * -baseline))
        slope = free * weights
        terms = weights - slope
        slope *= relative
        in_hazard = slope.sum(keepdims=True) if one else np.bincount(strata, slope, len(cumulative))
        slope *= baseline
        gradient = weighted_sums(exog, slope) - np.array(slopes) @ in_hazard
        if expressed is not None:
            gradient += expressed.weighted_sum(slope)
        return RiskSum(float(terms.sum()), terms, np.concatenate([gradient, in_hazard]))

    def risks(self, change: Change, time: float) -> tuple[Array, Array]:
        relative = self._recent.get(change, lambda: relative_hazards(self.fits[0], change))[1]
        hazards = relative * self._by(time)[0][self.follow_up.spells.strata]
        free = np.exp(-hazards)
        return 1 - free, (free * hazards)[None]

    def mixed(self, mixtures: Mixtures, weights: Array, time: float) -> list[RiskSum]:
        fit, strata = self.fits[0], self.follow_up.spells.strata
        shape, (cumulative, *through) = (mixtures.count, len(weights)), self._by(time)
        observed = fit.state.relative * cumulative[strata]
        coefficients = fit.basis.axes @ fit.state.params
        terms, slopes = np.zeros(shape), Slopes(*shape, fit.basis.axes)
        for block in mixtures.blocks():
            hazards = np.exp(block.moved(coefficients)) * observed[block.rows]
            free = np.exp(-hazards)
            block.add(terms, 1 - free)
            slopes.add(block, free * hazards * weights[block.rows])
        terms *= weights
        # A slope in a linear predictor is one in the log of the baseline too.
        in_hazard = np.array([np.bincount(strata, each) for each in slopes.by_row])
        in_hazard = in_hazard / np.where(cumulative == 0, 1, cumulative)
        in_params = slopes.in_coefficients(fit.equations.exog) - in_hazard @ np.transpose(through)
        gradients = np.hstack([in_params, in_hazard])
        return [RiskSum(float(x.sum()), x, own) for x, own in zip(terms, gradients, strict=True)]

    def influence(self, gradients: Array, time: float) -> Influence:
        fit, strata = self.fits[0], self.follow_up.spells.strata
        in_params, in_hazard = np.split(gradients, [len(fit.state.params)], axis=1)
        through_params = Coefficients(fit.equations, fit.state).influence(in_params)
        on_hazard = fit.state.martingale(self._steps(time) * fit.state.inverse)

        def of(rows: slice) -> Array:
            slopes = in_hazard if in_hazard.shape[1] == 1 else in_hazard[:, strata[rows]]
            return through_params(rows) + slopes * on_hazard[rows]

        return of

    def by_step(self, gradients: Array, time: float) -> Array:
        state = self.fits[0].state
        in_hazard = gradients[:, len(state.params) :]
        return in_hazard[:, state.sets.stratum[state.sets.jump]] * self._steps(time)
