"""The measures of a time-to-event study: from its hazards, and by a given time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._designs.models.augmented import summed_up
from epiar._designs.models.estimates import ModelEstimates
from epiar._designs.models.interventions import NO_ADDITION, Intervention
from epiar._designs.sample import Augmented
from epiar._designs.survival.augmented import totals_with_half_events
from epiar._designs.survival.estimators import Followed, Hazards, Risks
from epiar._designs.survival.proportional import proportional_hazards
from epiar._designs.tables.association import Test
from epiar._variance.delta import Estimate, constant, counted

#: Fewer events than this say too little for a Wald interval, or to choose a time by.
FEW_EVENTS = 10
# Wald-type intervals hold up from so many events in each exposure group.
_SPARSE_BELOW = 30


@dataclass(frozen=True, eq=False)
class FollowUpEstimates(ModelEstimates):
    estimator: Followed

    @property
    def end(self) -> float | None:
        """The time up to which events are counted; None for all of follow-up."""
        return None

    @property
    def one_row_each(self) -> Array | None:
        if (person := self.estimator.follow_up.person) is None:
            return self.among
        among = np.ones(len(person), dtype=bool) if self.among is None else self.among
        return among & ~pd.Series(np.where(among, person, -1)).duplicated().to_numpy()

    def counts(self, rows: Array | bool = True) -> Array:
        """Unweighted events and person-time."""
        people = self.estimator.people(self.among) * rows
        return np.array([people @ each for each in self.estimator.follow_up.window(self.end)])

    @property
    def population(self) -> Array:
        estimator = self.estimator
        if estimator.follow_up.time_varying:
            return estimator.weights(self.among) * estimator.follow_up.window(None)[1]
        return estimator.weights(self.among if self.end is not None else self.one_row_each)

    @cached_property
    def penalised(self) -> list[str]:
        """Where coefficients diverge, only the hazard ratio itself is taken to its limit."""
        names = self._ordinary(True) if self.intervention.separated else ()
        return [name for name in names if name != "hazard_ratio"]

    def _sparse_below(self, measure: str) -> float:
        always = (
            measure in ("paf", "par", "hazard_paf", "attributable_cases") and not self.of_one_level
        )
        return np.inf if always else _SPARSE_BELOW

    def _augmented_fit(self) -> Augmented:
        totals = totals_with_half_events(self.estimator, self.intervention, self.among)
        return self._summed_up(totals or dict.fromkeys(self._tracked, constant(np.nan)))

    def _summed_up(self, totals: dict[str, Estimate]) -> Augmented:
        found = summed_up(totals, self.estimator, self.intervention, self.among)
        return replace(found, estimates=found.estimates | self._measures(totals))


@dataclass(frozen=True, eq=False)
class HazardEstimates(FollowUpEstimates):
    estimator: Hazards

    @property
    def ratio(self) -> None:
        return None

    def _measures(self, totals: dict[str, Estimate]) -> dict[str, Estimate]:
        found = super()._measures(totals)
        named = {"hazard_paf": found["paf"]}
        if "log_odds_ratio" in totals:
            named["hazard_ratio"] = totals["log_odds_ratio"].exp()
        elif "ratio_in_exposed" in found:
            named["ratio_in_exposed"] = found["ratio_in_exposed"]
        return named

    def _summed_up(self, totals: dict[str, Estimate]) -> Augmented:
        """A hazard ratio is as unsure as a ratio of the two groups' counts of events."""
        found = super()._summed_up(totals)
        if "hazard_ratio" not in found.estimates:
            return found
        ratio, exposed = found.estimates["hazard_ratio"].value, totals["exposed"].value
        first, second = (
            each / each.value for each in counted([exposed, totals["cases"].value - exposed])
        )
        return replace(found, compared=(first * ratio, second))

    def _ordinary(self, track: bool) -> dict[str, Estimate]:
        found = super()._ordinary(track)
        if self.intervention.removal.limits is not None and "hazard_ratio" in found:
            ratio = found["hazard_ratio"]
            found["hazard_ratio"] = ratio.chain(np.where(ratio.value > 1, np.inf, 0.0), np.nan)
        return found

    @cached_property
    def limiting_values(self) -> dict[str, Array]:
        return {n: x.value for n, x in self._ordinary(True).items() if n not in self.penalised}

    def why_not(self, measure: str) -> str:
        if measure == "hazard_ratio":
            return (
                "the model has no single hazard ratio, as the exposure has several values or "
                "interacts with another term; see levels(), or the coefficients in .fit"
            )
        return "it needs a time, as in res.at(10)"

    @cached_property
    def _for_risks(self) -> Intervention:
        if reason := self.estimator.follow_up.why_no_risks:
            raise NotEstimableError(reason)
        estimable, intervention = (
            self.estimator.at(np.inf).estimable,
            replace(self.intervention, common_change=None),
        )
        try:
            return intervention.restated(estimable)
        except NotEstimableError:
            notes = [*intervention.notes, NO_ADDITION]
            return replace(intervention, addition=None, notes=notes).restated(estimable)

    @cached_property
    def proportional(self) -> Test:
        return proportional_hazards(self.estimator, self.intervention.removal)

    def check_risks(self) -> None:
        self._for_risks  # noqa: B018

    def at(self, time: float) -> RiskEstimates:
        return RiskEstimates(self.estimator.at(time), self.among, self._for_risks)

    @quietly
    def event_times(self) -> Array:
        """The time of each event for which there are risks, in order."""
        estimator, removal = self.estimator, self._for_risks.removal
        curves, follow_up = estimator.curves, estimator.follow_up
        needed = estimator.at(np.inf).needed(removal, self.among)
        if not needed.any():
            return np.zeros(0)
        rows = follow_up.cases_by(curves.horizon.of(needed, curves.ended()))
        if not len(rows):
            curves.horizon.obstacle(needed, np.inf)  # which explains an empty risk set
        people = estimator.people(None)[rows]
        # A row of counts may hold millions, and only the spread of the times matters.
        return np.repeat(
            follow_up.exits[rows], np.ceil(people * min(1, 1e6 / max(people.sum(), 1))).astype(int)
        )

    def usual_times(self) -> list[float]:
        """Up to four round times, by which there are enough events and still enough people."""
        times = self.event_times()
        if not len(times):
            return []
        first, last = times[min(FEW_EVENTS, len(times)) - 1], times[(len(times) - 1) * 98 // 100]
        start, unit = (
            self.estimator.follow_up.start or 0.0,
            self.estimator.follow_up.clock.round_unit(last),
        )
        if last > start:
            sizes = np.outer(
                10.0 ** (np.floor(np.log10((last - start) / unit)) + np.arange(-2, 1)), [1, 2, 5]
            )
            for size in sizes.ravel() * unit:
                multiples = np.arange(np.ceil(first / size), np.floor(last / size + 1e-9) + 1)
                if 0 < len(multiples) <= 4:
                    return [float(f"{each:.12g}") for each in multiples * size]
        return [float(times[-1])]


@dataclass(frozen=True, eq=False)
class RiskEstimates(FollowUpEstimates):
    estimator: Risks

    @property
    def end(self) -> float:
        return self.estimator.time

    @cached_property
    def obstacle(self) -> str | None:
        """Why nothing can be estimated by this time."""
        estimator = self.estimator
        return estimator.obstacle(None, self.among) or estimator.obstacle(
            self.intervention.removal, self.among
        )

    def _measures(self, totals: dict[str, Estimate]) -> dict[str, Estimate]:
        cases, everybody = totals["cases"], totals["at_risk"]
        risks = {
            "risk": cases / everybody,
            "risk_at_reference": (cases - totals["avoided"]) / everybody,
        }
        found = super()._measures(totals) | risks
        return {name: x * np.nan for name, x in found.items()} if self.obstacle else found

    @cached_property
    def limiting_values(self) -> dict[str, Array]:
        return {}

    @property
    def n_averaged(self) -> float:
        """The number of people whose risks are averaged."""
        return float(self.estimator.people(self.estimator.population(self.among)).sum())

    @property
    def events_so_far(self) -> float:
        return float(
            self.estimator.people(self.among)[self.estimator.follow_up.cases_by(self.end)].sum()
        )

    def _events(self) -> Array:
        """A Cox model's ratio rests on the events of all times, and a curve on those so far."""
        estimator = self.estimator
        return (
            estimator.follow_up.window(estimator.time)[0] * 1.0
            if estimator.model_free
            else super()._events()
        )

    def why_not(self, measure: str) -> str:
        if measure.startswith("hazard_"):
            return "it belongs to no one time, so it is in the result that at() was called on"
        return super().why_not(measure)
