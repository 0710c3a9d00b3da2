"""A fitted model as arrays: its expected cases after a change."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epiar._core.arrays import blocks, ones_unless
from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.matrices import Matrix
from epiar._core.recent import Recent
from epiar._core.words import listing
from epiar._fits.basis import Basis
from epiar._fits.equations import Conditional, Equations, State
from epiar._fits.separation import Separation, separates_everybody
from epiar._formulas.changes import Change
from epiar._variance.delta import Estimate
from epiar._variance.survey import replicate_factors
from epiar._variance.totals import Sampling, Total, Variance

RETROSPECTIVE = ("matched", "case_control")
_BLOCK = 16_384
# Rows times replicates, up to which their fits are kept.
_MOST_KEPT = 5_000_000
# So many numbers, subsets of exposures times rows, stay in the cache.
_CELLS = 1 << 17


@dataclass(frozen=True, eq=False)
class Shift:
    """A change in a study's own terms: it adds `patterns[index] @ axes` to the design."""

    #: On the fit's rows and columns.
    change: Change
    index: Array
    axes: Array
    #: If it rests on coefficients that run off, each row's `Separation.ends`: of its changed
    #: linear predictor, or for cases and controls of the change itself.
    ends: Array | None = None

    @property
    def patterns(self) -> Array:
        return self.change.patterns

    def by_pattern(self, params: Array) -> Array:
        """The change in the linear predictor."""
        return self.patterns @ (self.axes @ params)

    def weighted_sum(self, weights: Array, rows: slice = slice(None)) -> Array:
        if len(self.patterns) > len(weights):
            return weights @ self.patterns[self.index[rows]] @ self.axes
        return (
            np.bincount(self.index[rows], weights, len(self.patterns)) @ self.patterns @ self.axes
        )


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
    separation: Separation | None = None
    #: For cases and controls, the population's risk if it is known. They are then weighted to it.
    prevalence: float | None = None
    #: The cases and the controls in all, if this is only some of them.
    given_arms: tuple[float, float] | None = None
    #: Further fits that the results of one study share.
    kept: Recent = field(default_factory=Recent, repr=False)

    #: What the share of its cases that a change avoids is called.
    fraction = "paf"

    @property
    def ratio_name(self) -> str:
        return "odds_ratio" if self.retrospective else "rate_ratio" if self.rates else "risk_ratio"

    @property
    def has_risks(self) -> bool:
        """Or rates: whether everybody can be compared with and without an exposure."""
        return not self.retrospective

    @property
    def counts_non_cases(self) -> bool:
        """Whether a want of non-cases leaves its ratios unsure."""
        return not self.rates

    def covariance(self, totals: list[Total]) -> Array:
        return self.variance.of(totals)

    def refitted(self, equations: Equations) -> Study | None:
        """The same model under other weights or outcomes, if it has a solution."""
        state = equations.approach(self.state)
        return None if state is None else replace(self, equations=equations, state=state)

    def replicated(self) -> Iterator[Study | None]:
        """The study under each of its survey's replicate weights."""
        survey, equations = self.sampling.survey, self.equations
        assert survey is not None and survey.replicates is not None
        weights = (equations.weights * factors for factors in replicate_factors(survey))
        fits = (self.refitted(replace(equations, weights=each)) for each in weights)
        if survey.replicates.size > _MOST_KEPT:
            return fits
        return iter(self.kept.get((type(self).__name__, equations), lambda: list(fits)))

    def to_population(self, cases: Estimate) -> dict[str, Estimate]:
        """For a survey, the cases avoided as a weighted count."""
        survey = self.sampling.survey
        return {} if survey is None else {"attributable_cases": cases * survey.weights.mean()}

    @property
    def variance(self) -> Variance:
        return Variance(self.equations, self.state, self.sampling, self.design in RETROSPECTIVE)

    @property
    def retrospective(self) -> bool:
        """Whether it has odds ratios but no risks, so that its totals are sums over the cases."""
        return self.design in RETROSPECTIVE and self.prevalence is None

    @cached_property
    def arms(self) -> tuple[float, float]:
        weights, outcome = self.equations.weights, self.equations.outcome
        return self.given_arms or (float(weights @ outcome), float(weights @ (1 - outcome)))

    @property
    def _to_population(self) -> float:
        """What undoes the sampling by outcome in the intercept."""
        if self.prevalence is None:
            return 0.0
        cases, controls = self.arms
        return float(np.log(self.prevalence / (1 - self.prevalence) * controls / cases))

    def per_row(self, values: Array) -> Array:
        """Values given for the fit's rows, on the rows here."""
        return values if self.source is None else values[self.source]

    def people(self, among: Array | None) -> Array:
        """How many people each row holds, unweighted."""
        people = ones_unless(self.sampling.frequencies, len(self.equations.outcome))
        return people if among is None else people * among

    def population(self, among: Array | None) -> Array | None:
        """Of these rows, those that totals are summed over; None for all."""
        return among

    def adopt(self, change: Change) -> Shift:
        """A change to the fit's design in the terms used here, if the data bear on its effect."""
        shift, separation = self.as_shift(change), self.separation
        if not self.leaks(change):
            return shift
        patterns = change.patterns[np.unique(shift.index)]
        whole = self.basis if separation is None else separation.whole
        if (undetermined := whole.undetermined(patterns, change.columns)).any():
            raise _undetermined(self.design, np.array(self.names)[undetermined])
        return shift if separation is None else replace(shift, ends=self._ends(separation, shift))

    def as_shift(self, change: Change) -> Shift:
        return Shift(change, self.per_row(change.index), self.basis.axes[change.columns])

    def leaks(self, change: Change) -> bool:
        """Whether a change touches what the fitted rows leave open, and so has to be checked."""
        return bool(
            self.basis.unseen.size and self.basis.leaking(change.patterns, change.columns).any()
        )

    def _ends(self, separation: Separation, shift: Shift) -> Array | None:
        """None if the coefficients that run off matter only in rows that stay separated."""
        change, unseen, outcome = shift.change, self.basis.unseen, self.equations.outcome
        leaking = self.basis.leaking(change.patterns, change.columns)[shift.index]
        if not leaking.any():
            return None
        if separation.rows.all():
            others = np.setdiff1d(np.arange(len(self.names)), change.columns)
            if separates_everybody(separation, others):
                raise _predicted_without_exposure(separation.terms(self.names))
        leaks = (change.patterns @ unseen[change.columns])[shift.index[leaking]]
        of_change = np.zeros(len(outcome))
        of_change[leaking] = _with_the_rest(separation.ends(leaks, unseen), outcome[~leaking])
        # A case's weight in Bruzzi's formula needs the change itself, not just where it leads.
        if self.design == "matched" or (self.retrospective and outcome[leaking].any()):
            return of_change
        before = np.where(separation.rows, np.where(outcome > 0, 1.0, -1.0), 0.0)
        observed = separation.equations.exog[leaking] @ (separation.whole.coordinates @ unseen)
        after = before.copy()
        after[leaking] = _with_the_rest(
            separation.ends(observed + leaks, unseen), outcome[~leaking]
        )
        if separation.rows[leaking].all() and (after == before).all():
            return None
        return of_change if self.retrospective else after

    def effect_of(self, shift: Shift, among: Array | None = None) -> Array:
        """A shift's summed change in the linear predictor, as a row of gradients."""
        weights, pinned = self._weights(among), self.equations.pinned
        return shift.weighted_sum(weights if pinned is None else weights * ~pinned)[None]

    def count_sets(self, among: Array | None) -> int | None:
        """How many matched sets these rows belong to; None for another design."""
        if not isinstance(self.equations, Conditional):
            return None
        return int(np.count_nonzero(np.bincount(self.equations.sets.codes, self.people(among))))

    def predicted(self, shift: Shift | None) -> Array:
        """Each row's expected cases after a shift."""
        if shift is None:
            return self._after(slice(None), None, self.equations.exog)[0]
        change = shift.by_pattern(self.state.params)[shift.index]
        return self._after(slice(None), change, self.equations.exog, shift.ends)[0]

    def _after(
        self, rows: slice, change: Array | None, exog: Matrix, ends: Array | None = None
    ) -> tuple[Array, Array]:
        """Expected cases after a change in the linear predictor, and their slope in it.

        `exog` is the design of these rows.
        """
        family = self.equations.family
        as_fitted = not self.retrospective and self.prevalence is None
        if change is None and family.link is None and as_fitted:
            # Under the canonical link the slope is the variance, which spares an exponential.
            mean = self.state.fitted[rows]
            return mean, mean * (1 - mean) if family.binomial else mean
        if not self.retrospective:
            offset = np.broadcast_to(self.equations.offset, len(self.state.fitted))[rows]
            offset = offset + self._to_population if self.prevalence else offset
            linear = exog @ self.state.params + offset + (0 if change is None else change)
            mean, slope = family.mean_and_slope(linear)
            if ends is None:
                mean, slope = self.equations.pin(rows, mean, slope)
                return mean, slope
            highest = np.inf if family.link_name == "log" else 1.0
            return _at_ends(mean, ends[rows], highest), slope * (ends[rows] == 0)
        # Bruzzi: each case stands for exp(change) cases in the changed population.
        outcome = self.equations.outcome[rows]
        cases = outcome if change is None else outcome * np.exp((outcome > 0) * change)
        if ends is not None:
            # Where only controls run off upwards, no cases stand for infinitely many each.
            cases = np.where((outcome > 0) | ~(ends[rows] <= 0), _at_ends(cases, ends[rows]), 0.0)
        return cases, cases

    def cases(self, shift: Shift | None = None, among: Array | None = None) -> Total:
        """The cases expected after a shift, among some of the rows."""
        exog = self.equations.exog
        parts, gradient = np.empty(exog.shape[0]), self._flat()
        changes = np.zeros(0) if shift is None else shift.by_pattern(self.state.params)
        ends = None if shift is None else shift.ends
        # Allocating whole columns for each step would take longer than the arithmetic.
        for rows in blocks(len(parts), _BLOCK):
            weights = self._weights(among, rows)
            change = None if shift is None else changes.take(shift.index[rows])
            block = None if self.retrospective else exog[rows]
            expected, slope = self._after(rows, change, block, ends)
            np.multiply(expected, weights, out=parts[rows])
            slope = slope * weights
            if block is not None:
                gradient += slope @ block
            if shift is not None:
                gradient += shift.weighted_sum(slope, rows)
        value = float(parts.sum())
        if self.sampling.within_sets:
            parts = self._weights(among) * (1 if shift is None else np.exp(changes)[shift.index])
        return Total(value, parts, gradient)

    def mixed_cases(
        self, shifts: list[Shift], chosen: Array, mixtures: Array, among: Array | None
    ) -> list[Total]:
        """Weighted sums of the cases expected after many combinations of shifts, in one pass.

        `chosen` is (combinations, shifts), and `mixtures` is (sums, combinations).
        """
        exog, axes = self.equations.exog, np.vstack([shift.axes for shift in shifts])
        active = np.repeat(chosen, [len(shift.axes) for shift in shifts], axis=1)
        coefficients = active * (axes @ self.state.params)
        values, parts = np.zeros(len(mixtures)), np.empty((len(mixtures), exog.shape[0]))
        gradients, through = np.zeros((len(mixtures), exog.shape[1])), np.zeros(active.shape)
        for rows in blocks(exog.shape[0], max(128, _CELLS // max(active.shape))):
            moved = np.hstack([shift.patterns[shift.index[rows]] for shift in shifts])
            changes, weights = coefficients @ moved.T, self._weights(among, rows)
            block = exog[rows]
            expected, slopes = self._after(rows, changes, block)
            parts[:, rows] = mixtures @ expected * weights
            values += parts[:, rows].sum(axis=1)
            through += slopes @ (moved * weights[:, None])
            if not self.retrospective:
                gradients += (mixtures @ slopes * weights) @ block
            if self.sampling.within_sets:
                parts[:, rows] = mixtures @ np.exp(changes) * weights
        gradients += mixtures @ (through * active) @ axes
        return [Total(*each) for each in zip(values.tolist(), parts, gradients, strict=True)]

    def combination(self, terms: Array) -> Total:
        """Of the coefficients: no sum over rows, but with a gradient all the same."""
        return Total(float(terms @ self.state.params), np.zeros(len(self.state.fitted)), terms)

    def at_risk(self, among: Array | None = None) -> Total:
        """People, or person-time for rates."""
        parts = self._weights(among)
        parts = parts * np.exp(self.equations.offset) if self.rates else parts
        return Total(float(parts.sum()), parts, self._flat())

    def _weights(self, among: Array | None, rows: slice = slice(None)) -> Array:
        weights = self.equations.weights[rows]
        if self.prevalence is not None:
            (cases, controls), outcome = self.arms, self.equations.outcome[rows]
            shares = (
                self.prevalence / cases * outcome,
                (1 - self.prevalence) / controls * (1 - outcome),
            )
            weights = weights * (shares[0] + shares[1]) * (cases + controls)
        return weights if among is None else weights * among[rows]

    def _flat(self) -> Array:
        return np.zeros(len(self.state.params))


def _with_the_rest(ends: Array, unmoved: Array) -> Array:
    """Rows with no sure end join the others, if those all go as the unmoved people's outcomes do.

    With no unexposed cases, a person who is older than any of the unexposed is such a row.
    """
    sure = np.unique(ends[~np.isnan(ends)]).tolist()
    if len(unmoved) and sure in ([-1], [1]) and ((unmoved > 0) == (sure[0] > 0)).all():
        return np.full_like(ends, sure[0])
    return ends


def _at_ends(finite: Array, ends: Array, highest: float = np.nan) -> Array:
    return np.select([ends == 0, ends < 0, ends > 0], [finite, 0.0, highest], np.nan)


def _predicted_without_exposure(terms: list[str]) -> NotEstimableError:
    return NotEstimableError(
        "Everybody's outcome is predicted perfectly without the exposure (separation, by "
        f"{listing(terms)}), so the data say nothing of its effect. Remove any term that restates "
        "the outcome, or merge categories."
    )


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
