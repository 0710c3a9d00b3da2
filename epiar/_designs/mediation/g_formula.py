"""The g-formula (Robins 1986) for the cases expected when mediators respond, summed exactly.

The mediators are visited in causal order, with x a design row as observed and x* as it now stands.
A measurement keeps its own residual: M* = M + (x* - x)'g. A discrete mediator splits a row into a
branch for each level l, of weight q = 1(M = l) + p(l | x*) - p(l | x), which may be negative. On
the way back, the chain rule gives the total's gradient in each mediator's coefficients.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from math import prod
from typing import NamedTuple

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.matrices import weighted_sums
from epiar._core.progress import tick
from epiar._core.words import listing
from epiar._designs.mediation.graph import MOST_BRANCHES, Graph, Mediator, SeenBy
from epiar._designs.mediation.shifts import Shift, Shifts, Standing, moved_by
from epiar._designs.models.estimator import ByRow, DesignChange
from epiar._fits.mediators import chances
from epiar._formulas.changes import Change, NewValues
from epiar._variance.influence import Parameters

# Of a central difference, in standard deviations.
_STEP = 1e-5

#: Is given each branch's change in the outcome's design, and its rows' weights.
Outcome = Callable[[Change, Array], ByRow]


class _Expected(NamedTuple):
    """Each row's expected cases from some point on, and their slopes in the measured mediators."""

    cases: Array
    slopes: defaultdict[str, Array | float]


class GFormula:
    def __init__(self, graph: Graph, settings: Mapping[str, NewValues], seen_by: SeenBy = None):
        self._settings = {name: Standing(values) for name, values in settings.items()}
        self._mediators, self._seen_by = graph.responding(settings, seen_by), seen_by
        if (count := prod(each.branches for each in self._mediators)) > MOST_BRANCHES:
            names = listing(each.name for each in self._mediators if not each.is_measured)
            raise NotEstimableError(
                f"The levels of the mediators {names} make {count:,} combinations, and at most "
                f"{MOST_BRANCHES} are summed over. Merge some levels, or model a graded mediator "
                "as a measurement."
            )
        self._shifts = {each.name: Shifts(each.formula) for each in self._mediators}
        self._of_outcome = Shifts(graph.outcome)
        sees = seen_by is None or None in seen_by
        self.reaches_outcome = bool(
            self._mediators or (sees and {*settings} & {*graph.outcome.variables()})
        )

    def run(self, outcome: Outcome, weights: Array) -> dict[Parameters, Array]:
        """Call `outcome` on every branch, and return the gradients of its weighted cases."""
        self._outcome, self._gradients = outcome, dict[Parameters, Array]()
        self._visit(0, {}, weights)
        return self._gradients

    def _shift(self, mediator: Mediator | None, standing: Mapping[str, Standing]) -> Shift:
        """For a mediator's model, or the outcome's."""
        name = None if mediator is None else mediator.name
        seen = dict(standing)
        if self._seen_by is None or name in self._seen_by:
            for column, setting in self._settings.items():
                seen[column] = seen[column].under(setting.values) if column in seen else setting
        try:
            return (self._of_outcome if name is None else self._shifts[name]).to(seen)
        except NotEstimableError as error:
            measured = [x for x, each in standing.items() if each.step is not None]
            if measured := [x for x in measured if repr(x) in str(error)]:
                raise NotEstimableError(
                    f"{error} The mediator {listing(map(repr, measured))} moves with its causes, "
                    "and can leave its observed range. If a term needs it above 0, make its "
                    "logarithm the mediator. For a curve use cr(), or give bs() a wider "
                    "lower_bound and upper_bound."
                ) from error
            raise

    def _visit(self, place: int, standing: dict[str, Standing], weights: Array) -> _Expected:
        if place == len(self._mediators):
            return self._at_outcome(standing, weights)
        mediator = self._mediators[place]
        shift = self._shift(mediator, standing)
        change, basis, fit = shift.change, mediator.basis, mediator.fit
        _check_determined(mediator, change)

        def onward(value: Standing, share: Array | float = 1.0) -> _Expected:
            return self._visit(place + 1, standing | {mediator.name: value}, weights * share)

        coefficients = fit.params @ basis.axes.T
        step = _measured if mediator.is_measured else _discrete
        found, after, before = step(
            mediator, moved_by(change, coefficients), change.moved(), onward
        )
        # `after` and `before` are the slopes in the linear predictors at x* and at x.
        expressed = DesignChange(change, change.index, basis.axes[change.columns])
        gradient = [
            weighted_sums(fit.exog, weights * (new + old)) + expressed.weighted_sum(weights * new)
            for new, old in zip(after, before, strict=True)
        ]
        self._gradients[fit] = self._gradients.get(fit, 0.0) + np.concatenate(gradient)
        for name in shift.slopes:
            found.slopes[name] += np.sum(after * shift.slope_in(name, coefficients), axis=0)
        return found

    def _at_outcome(self, standing: Mapping[str, Standing], weights: Array) -> _Expected:
        tick()
        shift = self._shift(None, standing)
        found = self._outcome(shift.change, weights)
        expected = _Expected(found.cases, defaultdict(float))
        for name in shift.slopes:
            expected.slopes[name] = np.sum(
                found.slopes * shift.slope_in(name, found.coefficients), axis=0
            )
        return expected


def _measured(
    mediator: Mediator, moves: Array, moved: Array, onward: Callable[..., _Expected]
) -> tuple[_Expected, Array, Array]:
    observed = mediator.column.astype(float)
    found = onward(Standing.measured(observed + moves[0], _STEP * observed.std() * moved))
    slope = np.zeros(moves.shape) + found.slopes.pop(mediator.name, 0.0)
    return found, slope, -slope


def _discrete(
    mediator: Mediator, moves: Array, moved: Array, onward: Callable[..., _Expected]
) -> tuple[_Expected, Array, Array]:
    fit, rows = mediator.fit, np.arange(len(moved))
    after, before = chances(fit.linear + moves), fit.fitted
    shares, risks = fit.outcome + (after - before), np.empty(after.shape)
    slopes: defaultdict[str, Array | float] = defaultdict(float)
    for level, (example, rule) in enumerate(mediator.levels):
        # A row whose causes did not change stays as it is, in every branch.
        values = mediator.column.take(np.where(moved, example, rows)).reset_index(drop=True)
        risks[level], own = onward(Standing(values, level=(rule, moved)), shares[level])
        for name, slope in own.items():
            slopes[name] += shares[level] * slope

    def in_log_odds(p: Array) -> Array:
        return (p * (risks - np.sum(p * risks, axis=0)))[1:]

    return (
        _Expected(np.sum(shares * risks, axis=0), slopes),
        in_log_odds(after),
        -in_log_odds(before),
    )


def _check_determined(mediator: Mediator, change: Change) -> None:
    basis = mediator.basis
    if not basis.inestimable(change.patterns, change.columns).any():
        return
    patterns = change.patterns[np.unique(change.index)]
    if (undetermined := basis.undetermined(patterns, change.columns)).any():
        raise NotEstimableError(
            f"The data do not determine how the mediator {mediator.name!r} would respond, which "
            f"rests on {listing(np.array(mediator.formula.names)[undetermined])}: a term that "
            "duplicates another, or a combination that nobody has. Simplify its formula."
        )
