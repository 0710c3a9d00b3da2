"""A Cox model as a study: its cases as they were counted, and as risks by a given time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from itertools import compress
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.words import listing
from epiar._designs.models.study import Shift, Study
from epiar._designs.survival.curves import CoxCurves, Curves, check_determined
from epiar._designs.survival.follow_up import FollowUp
from epiar._designs.survival.people import changing
from epiar._designs.survival.ties import tied_risks
from epiar._fits.cox import Cox, CoxState
from epiar._fits.cox_solution import CoxFit
from epiar._fits.equations import Equations
from epiar._formulas.changes import Change, together
from epiar._variance.totals import Total


@dataclass(frozen=True, eq=False, kw_only=True)
class Followed(Study):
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
    def model_free(self) -> bool:
        return not isinstance(self.curves, CoxCurves)

    def leaks(self, change: Change) -> bool:
        return bool(self.fit.infinite) or super().leaks(change)

    def adopt(self, change: Change) -> Shift:
        check_determined(self.fit, change, self.names)
        shift = self.as_shift(change)
        if self.fit.infinite and self.fit.runs_off(
            change.patterns[np.unique(change.index)], change.columns
        ):
            if self.sampling.survey is not None:
                raise NotEstimableError(
                    f"The effect of {listing(self.fit.infinite)} is infinite, as when a group has "
                    "no events, and a survey has no method for that. Merge levels."
                )
            return replace(shift, ends=np.zeros(len(shift.index)))
        return shift


@dataclass(frozen=True, eq=False, kw_only=True)
class Hazards(Followed):
    """Each case stands for 1 / its hazard ratio cases at the reference, as in Bruzzi's formula."""

    fraction = "hazard_paf"

    @property
    def retrospective(self) -> bool:
        return True

    @property
    def ratio_name(self) -> str:
        return "hazard_ratio"

    def at(self, time: float) -> Risks:
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        if self.clustered_by_id:  # each has one event at most, as with one row each
            own["sampling"] = replace(self.sampling, clustered=False, df=np.inf)
        return Risks(**own, time=time)


@dataclass(frozen=True, eq=False, kw_only=True)
class Risks(Followed):
    time: float

    def adopt(self, change: Change) -> Shift:
        person = self.follow_up.person
        moves = dict(zip(map(str, change.columns), change.patterns.T, strict=True))
        if person is not None and changing(person, {n: x[change.index] for n, x in moves.items()}):
            raise NotEstimableError(
                "The scenario treats the rows of one person differently, and values that change "
                "over time define no risk. Change each person's rows alike, or report hazard_paf."
            )
        self.curves.check(change)
        return self.as_shift(change) if self.model_free else super().adopt(change)

    def population(self, among: Array | None) -> Array | None:
        rows = self.follow_up.averaged_rows
        if rows is None or among is None:
            return among if rows is None else rows
        return among & rows

    def _weights(self, among: Array | None, rows: slice = slice(None)) -> Array:
        return super()._weights(self.population(among), rows)

    def needed(self, shift: Shift, among: Array | None) -> Array:
        """The curves that these people follow, as observed or after a shift."""
        rows = self.population(among)
        return self.curves.needed(None, rows) | self.curves.needed(shift.change, rows)

    def obstacle(self, shift: Shift | None, among: Array | None) -> str | None:
        """Why there is no risk by this time."""
        curves, follow_up, rows = self.curves, self.follow_up, self.population(among)
        if rows is not None and follow_up.start is not None and not rows.any():
            return f"none of these people is at risk at {follow_up.clock.say(follow_up.start)}."
        needed = curves.needed(_change(shift), rows)
        if found := curves.reach.obstacle(needed, self.time, curves.ended()):
            return found
        if not len(follow_up.cases):
            return "no event comes after start=."
        if not len(follow_up.cases_by(self.time)):
            return f"the first event is at {follow_up.clock.say(follow_up.case_times[0])}."
        return None

    def thin_at(self, shift: Shift, among: Array | None) -> float | None:
        """The time of an event so far that came while very few had entered."""
        curves = self.curves
        if self.follow_up.spells.entry is None:
            return None
        times = self.kept.get(
            curves, lambda: curves.reach.thin_from(curves.sets, self.people(None))
        )
        first = times[self.needed(shift, among)].min(initial=np.inf)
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

    def cases(self, shift: Shift | None = None, among: Array | None = None) -> Total:
        weights = self._weights(among)
        total = self.curves.total(_change(shift), weights, self.time)
        # A sum over nobody is 0, as when none of those at risk at the start is exposed.
        unknown = weights.any() and self.obstacle(shift, among)
        return total._replace(value=np.nan) if unknown else total

    def mixed_cases(
        self, shifts: list[Shift], chosen: Array, mixtures: Array, among: Array | None
    ) -> list[Total]:
        sums: list[Any] = [0.0] * 3
        for pieces, shares in zip(chosen, mixtures.T, strict=True):
            changes = [shift.change for shift in compress(shifts, pieces)]
            total: Any = self.cases(self.as_shift(together(changes)) if changes else None, among)
            sums = [
                so_far + np.outer(shares, more) for so_far, more in zip(sums, total, strict=True)
            ]
        return [Total(value.item(), *rest) for value, *rest in zip(*sums, strict=True)]

    def at_risk(self, among: Array | None = None) -> Total:
        return super().at_risk(among)._replace(gradient=np.zeros(1))

    def gradients(self, totals: list[Total]) -> Array:
        return np.array(np.broadcast_arrays(*(total.gradient for total in totals)))

    def covariance(self, totals: list[Total]) -> Array:
        through_curves = self.curves.influence(self.gradients(totals), self.time)

        def influence(rows: slice) -> Array:
            found = through_curves(rows)
            for each, total in zip(found, totals, strict=True):
                each += total.parts[rows]
            return found

        return self.sampling.spread(influence, self.equations.exog)

    def replicated(self) -> Iterator[Study | None]:
        found: Iterator[Any] = super().replicated()
        return (each and replace(each, time=self.time) for each in found)

    def refitted(self, equations: Equations) -> Risks | None:
        assert isinstance(equations, Cox)
        if (curves := self.curves.reweighted(equations.weights)) is None:
            return None
        state = curves.fits[0].state if isinstance(curves, CoxCurves) else self.state
        return replace(self, equations=equations, state=state, curves=curves)


def _change(shift: Shift | None) -> Change | None:
    return None if shift is None else shift.change
