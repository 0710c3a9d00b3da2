"""The estimators of a Cox model: its cases as they were counted, and as risks by a given time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.phrases import Phrase
from epiar._designs.models.estimator import ByRow, DesignChange, Estimator
from epiar._designs.models.mixtures import Mixtures
from epiar._designs.models.regression import Bruzzi
from epiar._designs.survival.curves import CoxCurves, Curves, CurvesAt, RiskSum, check_determined
from epiar._designs.survival.follow_up import FollowUp
from epiar._designs.survival.people import changing
from epiar._designs.survival.ties import tied_risks
from epiar._fits.cox import Cox, CoxState
from epiar._fits.cox_solution import CoxFit
from epiar._formulas.changes import Change
from epiar._variance.influence import Total
from epiar._variance.sampling import Resample, Units
from epiar._variance.survey import ReplicatedSurvey


@dataclass(frozen=True, eq=False, kw_only=True)
class Followed(Estimator):
    equations: Cox = field(kw_only=False)
    state: CoxState = field(kw_only=False)
    follow_up: FollowUp
    #: As it was fitted to the study itself, which a resample is not.
    fit: CoxFit
    curves: Curves
    #: Whether its only clusters are the rows of one person.
    clustered_by_id: bool = False

    @property
    def counts_non_cases(self) -> bool:
        return False

    @property
    def has_risks(self) -> bool:
        return self.follow_up.why_no_risks is None

    @property
    def specification(self) -> dict[str, Any]:
        follow_up = self.follow_up
        return {
            "time": (follow_up.clock.name, follow_up.clock.entry),
            "competing causes": follow_up.competing,
            "strata": follow_up.strata_names,
            "estimator": "kaplan_meier" if self.model_free else "cox",
            "start": follow_up.start,
            "among=": follow_up.start is not None and follow_up.standard,
        }

    @property
    def model_free(self) -> bool:
        return not isinstance(self.curves, CoxCurves)

    def coefficient_limits(self) -> Array:
        limits, sides = super().coefficient_limits(), np.sign(self.basis.axes @ self.state.params)
        for column in np.flatnonzero(limits == 0):
            if self.fit.diverges(np.ones((1, 1)), np.array([column])):
                limits[column] = sides[column]
        return limits

    def estimable(self, change: Change) -> DesignChange:
        check_determined(self.fit, change, self.names)
        found = self.express(change)
        if self.fit.infinite and self.fit.diverges(
            change.patterns[np.unique(change.index)], change.columns
        ):
            return replace(found, limits=np.zeros(len(found.index)))
        return found


@dataclass(frozen=True, eq=False, kw_only=True)
class Hazards(Followed, Bruzzi):
    """Each case stands for 1 / its hazard ratio cases at the reference, as in Bruzzi's formula."""

    fraction = "hazard_paf"

    @property
    def ratio_name(self) -> str:
        return "hazard_ratio"

    def at(self, time: float) -> Risks:
        sampling = self.sampling
        if self.clustered_by_id:  # each has one event at most, as with one row each
            sampling = sampling.as_a(Units, of_row=sampling.units, df=np.inf)
        return self.as_a(Risks, sampling=sampling, time=time)


@dataclass(frozen=True, eq=False, kw_only=True)
class Risks(Followed):
    time: float

    def estimable(self, change: Change) -> DesignChange:
        person = self.follow_up.person
        moves = dict(zip(map(str, change.columns), change.patterns.T, strict=True))
        if person is not None and changing(person, {n: x[change.index] for n, x in moves.items()}):
            raise NotEstimableError(
                "The scenario treats the rows of one person differently, and values that change "
                "over time define no risk. Change each person's rows alike, or report hazard_paf."
            )
        self.curves.check(change)
        return self.express(change) if self.model_free else super().estimable(change)

    def population(self, among: Array | None) -> Array | None:
        rows = self.follow_up.averaged_rows
        if rows is None or among is None:
            return among if rows is None else rows
        return among & rows

    def needed(self, change: DesignChange, among: Array | None) -> Array:
        """The curves that these people follow, as observed or after a change."""
        rows = self.population(among)
        return self.curves.needed(None, rows) | self.curves.needed(change.of_formula, rows)

    def obstacle(self, change: DesignChange | None, among: Array | None) -> str | None:
        """Why there is no risk by this time."""
        curves, follow_up, rows = self.curves, self.follow_up, self.population(among)
        if rows is not None and follow_up.start is not None and not rows.any():
            return Phrase(
                "none of these people is at risk at {}.", follow_up.clock.say(follow_up.start)
            )
        needed = curves.needed(_change(change), rows)
        if found := curves.horizon.obstacle(needed, self.time, curves.ended()):
            return found
        if not len(follow_up.cases):
            return "no event comes after start=."
        if not len(follow_up.cases_by(self.time)):
            return Phrase("the first event is at {}.", follow_up.clock.say(follow_up.case_times[0]))
        return None

    def thin_at(self, change: DesignChange, among: Array | None) -> float | None:
        """The time of an event so far that came while very few had entered."""
        curves = self.curves
        if self.follow_up.spells.entry is None:
            return None
        times = self.kept.get(
            curves, lambda: curves.horizon.thin_from(curves.sets, self.people(None))
        )
        first = times[self.needed(change, among)].min(initial=np.inf)
        return float(first) if first <= self.time + self.follow_up.slack else None

    def lost_to_ties(self) -> tuple[float, float]:
        """How far tied times put the risk too low: as a share of it, and in standard errors."""
        follow_up, sets, people = self.follow_up, self.fit.equations.sets, self.people(None)
        if self.model_free or (sets.efron and not follow_up.present):
            return 0.0, 0.0
        risks = self.kept.get(
            follow_up, lambda: tied_risks(follow_up, self.equations.weights, people, sets.efron)
        )
        modelled, untied = risks.by(self.time + follow_up.slack)
        if not untied > modelled:
            return 0.0, 0.0
        lost, events = 1 - modelled / untied, people[follow_up.cases_by(self.time)].sum()
        return lost, lost * np.sqrt(events / max(1 - modelled, 1e-12))

    @property
    def curves_by_time(self) -> CurvesAt:
        return CurvesAt(self.curves, self.time)

    def cases(self, change: DesignChange | None = None, among: Array | None = None) -> Total:
        summed = partial(self.curves.total, _change(change), self.weights(among), self.time)
        if change is None and among is None and isinstance(self.curves, CoxCurves):
            # Every exposure and level is compared with this.
            return self._as_total(self.curves.observed.get(self.time, summed), None, None)
        return self._as_total(summed(), change, among)

    def weighted_cases(self, change: DesignChange | None, weights: Array) -> Total:
        value, terms, gradient = self.curves.total(_change(change), weights, self.time)
        return self.total(value, terms, {self.curves_by_time: gradient})

    def by_row(self, change: DesignChange) -> ByRow:
        assert isinstance(self.curves, CoxCurves)
        coefficients = np.array([fit.basis.axes @ fit.state.params for fit in self.curves.fits])
        return ByRow(*self.curves.risks(change.of_formula, self.time), coefficients)

    def _as_total(self, risks: RiskSum, change: DesignChange | None, among: Array | None) -> Total:
        # A sum over nobody is 0, as when none of those at risk at the start is exposed.
        unknown = self.weights(among).any() and self.obstacle(change, among)
        value, terms, gradient = risks
        return self.total(np.nan if unknown else value, terms, {self.curves_by_time: gradient})

    @property
    def predicts_rows_apart(self) -> bool:
        return not self.model_free

    @property
    def work_per_prediction(self) -> float:
        if not isinstance(self.curves, CoxCurves):
            return super().work_per_prediction
        return 1 + 15 * (len(self.curves.fits) - 1)

    def mixed_cases(self, mixtures: Mixtures, among: Array | None) -> list[Total]:
        if not isinstance(self.curves, CoxCurves):
            return super().mixed_cases(mixtures, among)
        found = self.curves.mixed(mixtures, self.weights(among), self.time)
        return [self._as_total(each, None, among) for each in found]

    def replicated(self, survey: ReplicatedSurvey) -> Iterator[Estimator | None]:
        found: Iterator[Any] = super().replicated(survey)
        return (each and replace(each, time=self.time) for each in found)

    def refitted(self, resample: Resample) -> Risks | None:
        if (curves := self.curves.reweighted(resample.weights)) is None:
            return None
        state = curves.fits[0].state if isinstance(curves, CoxCurves) else self.state
        equations = replace(self.equations, weights=resample.weights)
        return replace(self, equations=equations, state=state, curves=curves)


def _change(change: DesignChange | None) -> Change | None:
    return None if change is None else change.of_formula
