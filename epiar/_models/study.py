"""A fitted model as arrays: its expected cases, their sandwich covariance, its resamples."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epiar._checks import Array
from epiar._designs.sample import redraw
from epiar._errors import NotEstimableError
from epiar._models.basis import Basis
from epiar._models.equations import Conditional, Equations, State
from epiar._models.formula import Shift
from epiar._progress import progress
from epiar._records.arrays import blocks

RETROSPECTIVE = ("matched", "case_control")
_BLOCK = 8192
_NO_VARIANCE = 1e-9


class Total(NamedTuple):
    """A weighted sum over rows: each row's part, and the sum's gradient in the coefficients."""

    parts: Array
    gradient: Array

    def less(self, other: Total) -> Total:
        return Total(self.parts - other.parts, self.gradient - other.gradient)


@dataclass(frozen=True, eq=False)
class Sampling:
    """What was drawn at random, which decides both the variance and the bootstrap."""

    #: How many identical people each row holds.
    frequencies: Array | None = None
    #: The cluster or matched set of each row, numbered from 0.
    units: Array | None = None
    clustered: bool = False
    weighted: bool = False
    #: Rows are cells of a person-time table: events are Poisson, and the rest is fixed.
    cells: bool = False

    def count(self, rows: int) -> int:
        """The number of independent draws."""
        if self.units is not None:
            return int(self.units.max()) + 1
        return rows if self.frequencies is None else int(self.frequencies.sum())


@dataclass(frozen=True, eq=False)
class Study:
    design: str
    equations: Equations
    state: State
    sampling: Sampling
    basis: Basis
    names: tuple[str, ...]
    #: The fit's row behind each row here; None if they are the same.
    source: Array | None = None
    #: Whether the outcome is a count of events rather than a risk.
    rates: bool = False

    @property
    def retrospective(self) -> bool:
        return self.design in RETROSPECTIVE

    def per_row(self, values: Array) -> Array:
        """Values given for the fit's rows, on the rows here."""
        return values if self.source is None else values[self.source]

    def people(self, among: Array | None) -> Array:
        """How many people each row holds, unweighted."""
        people = self.sampling.frequencies
        people = np.ones(len(self.equations.outcome)) if people is None else people
        return people if among is None else people * among

    def adopt(self, shift: Shift) -> Shift:
        """A shift of the fit's design in the terms used here, if the data determine its effect."""
        index = self.per_row(shift.index)
        if self.basis.unseen.size:
            undetermined = self.basis.undetermined(shift.patterns[np.unique(index)])
            if undetermined.any():
                raise _undetermined(self.design, np.array(self.names)[undetermined])
        return Shift(self.basis.express(shift.patterns), index)

    def check_replicated(self, shift: Shift) -> None:
        """Refuse a sandwich of zero, as when one cluster is exposed and the other is not."""
        if self.sampling.cells or not (self.sampling.clustered or self.rates):
            return
        effect = shift.weighted_sum(self.equations.weights)
        model_based = effect @ np.linalg.solve(self.state.information, effect)
        if self._sandwich(effect[None], []).item() < _NO_VARIANCE * model_based:
            cure = (
                "More clusters are needed." if self.sampling.clustered else "Pass aggregated=True."
            )
            raise NotEstimableError(
                "The variance of the exposure's effect cannot be estimated, as the model fits "
                f"every {'cluster' if self.sampling.clustered else 'row'} exactly. {cure}"
            )

    def count_sets(self, among: Array | None) -> int | None:
        """How many matched sets these rows belong to; None for another design."""
        if not isinstance(self.equations, Conditional):
            return None
        return int(np.count_nonzero(np.bincount(self.equations.sets.codes, self.people(among))))

    @cached_property
    def _linear(self) -> Array:
        return self.equations.linear(self.state.params)

    def predicted(self, shift: Shift | None) -> Array:
        """Each row's expected cases after a shift."""
        change = None if shift is None else shift.of_linear(self.state.params)
        return self._after(slice(None), change)[0]

    def _after(self, rows: slice, change: Array | None) -> tuple[Array, Array]:
        """Expected cases after a change in the linear predictor, and their slope in it."""
        family = self.equations.family
        if change is None and self.retrospective:
            return self.equations.outcome[rows], self.equations.outcome[rows]
        if change is None and family.link is None:
            # Under the canonical link the slope is the variance, which spares an exponential.
            mean = self.state.fitted[rows]
            return mean, mean * (1 - mean) if family.binomial else mean
        if not self.retrospective:
            return family.mean_and_slope(self._linear[rows] + (0 if change is None else change))
        # Bruzzi: each case stands for exp(change) cases in the changed population.
        outcome = self.equations.outcome[rows]
        cases = outcome * np.exp(outcome * change)
        return cases, cases

    def cases(self, shift: Shift | None = None, among: Array | None = None) -> Total:
        """The cases expected after a shift, among some of the rows."""
        exog = self.equations.exog
        parts, gradient = np.empty(len(exog)), self._flat()
        changes = np.zeros(0) if shift is None else shift.patterns @ self.state.params
        # Allocating whole columns for each step would take longer than the arithmetic.
        for rows in blocks(len(exog), 2 * _BLOCK):
            weights = self._weights(among, rows)
            change = None if shift is None else changes.take(shift.index[rows])
            expected, slope = self._after(rows, change)
            np.multiply(expected, weights, out=parts[rows])
            slope = slope * weights
            if not self.retrospective:
                gradient += slope @ exog[rows]
            if shift is not None:
                gradient += shift.weighted_sum(slope, rows)
        return Total(parts, gradient)

    def at_risk(self, among: Array | None = None) -> Total:
        """People, or person-time for rates."""
        time = np.exp(self.equations.offset) if self.rates else 1.0
        return Total(self._weights(among) * time, self._flat())

    def _weights(self, among: Array | None, rows: slice = slice(None)) -> Array:
        weights = self.equations.weights[rows]
        return weights if among is None else weights * among[rows]

    def _flat(self) -> Array:
        return np.zeros(len(self.state.params))

    def covariance(self, totals: list[Total]) -> Array:
        """The sandwich over the totals and the model's scores together.

        It is not centred, so it holds for ratios of totals, which is all that is taken from it.
        """
        gradients = np.array([total.gradient for total in totals])
        if self.sampling.cells:
            return gradients @ np.linalg.solve(self.state.information, gradients.T)
        return self._sandwich(gradients, [total.parts for total in totals])

    def coefficient_covariance(self) -> Array:
        return self._sandwich(self.basis.axes, [])

    def _sandwich(self, gradients: Array, parts: list[Array]) -> Array:
        """A row's influence is its own part, plus what it does through the coefficients."""
        sampling, exog = self.sampling, self.equations.exog
        per_score = np.linalg.solve(self.state.information.T, gradients.T).T
        spread = np.zeros((len(gradients), len(gradients)))
        # A unit's rows may lie anywhere. Without units, blocks that stay in the cache are quicker.
        for rows in blocks(len(exog), _BLOCK if sampling.units is None else len(exog)):
            influence = per_score @ exog[rows].T
            influence *= self.state.residuals[rows]
            for each, own in zip(influence, parts, strict=False):
                each += own[rows]
            if sampling.units is not None:
                influence = np.array([np.bincount(sampling.units, each) for each in influence])
            elif sampling.frequencies is not None:
                influence /= np.sqrt(sampling.frequencies[rows])
            # The copy avoids BLAS's routine for A @ A.T, which is slow with so few rows.
            spread += influence @ influence.copy().T
        draws = sampling.count(len(exog))
        return spread * (draws / (draws - 1) if sampling.clustered or sampling.weighted else 1.0)

    def refits(self, n_resamples: int, seed: Any) -> Iterator[Study | None]:
        """The study in each bootstrap resample; None where the model has no solution."""
        rng = np.random.default_rng(seed)
        for _ in progress(range(n_resamples), "Refitting resamples"):
            equations = self._resample(rng)
            state, converged = equations.solve(self.state.params)
            yield replace(self, equations=equations, state=state) if converged else None

    def _resample(self, rng: np.random.Generator) -> Equations:
        equations, sampling = self.equations, self.sampling
        if sampling.cells:
            events = rng.poisson(self.state.fitted * equations.weights)
            return replace(equations, outcome=events / equations.weights)
        if sampling.units is not None:
            times = redraw(np.ones(sampling.count(0)), rng, 1)[0][sampling.units]
            return replace(equations, weights=equations.weights * times)
        people = self.people(None)
        # A case-control study fixed its numbers of cases and of controls.
        arms = (equations.outcome, 1 - equations.outcome) if self.retrospective else (1.0,)
        drawn = sum(redraw(people * arm, rng, 1)[0] for arm in arms)
        return replace(equations, weights=equations.weights * drawn / people)


def _undetermined(design: str, names: Array) -> NotEstimableError:
    cause = (
        "does not vary within matched sets (as when it was matched on) or duplicates another term"
        if design == "matched"
        else "duplicates another term, or is a category or combination that nobody has"
    )
    return NotEstimableError(
        f"The data do not determine the effect of this change, which rests on "
        f"{', '.join(names[:6])}: a term that {cause}. Simplify the formula or merge categories."
    )
