"""What every result of a time-to-event analysis says about its study and its fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiar._core import words
from epiar._core.phrases import Note, Phrase
from epiar._designs.survival.curves import CoxCurves
from epiar._designs.survival.estimates import FollowUpEstimates, RiskEstimates
from epiar._designs.survival.follow_up import FEW_AVERAGED
from epiar._records.for_models.follow_up import Clock
from epiar._records.frames.dropped import counted
from epiar._report.titles import DESIGN_TITLES
from epiar._report.wording.base import Wording
from epiar._report.wording.model import ModelWording, variance_facts
from epiar._report.wording.model_notes import FEW_CASES_PER_COEFFICIENT, penalised_note
from epiar._report.wording.survey import survey_notes

# Biases, in standard errors, that take a 95% interval's coverage down to 93.5% and to 50%.
_SHOWS, _MISSES = 0.36, 1.96


class FollowedWording(ModelWording):
    sample: FollowUpEstimates

    @property
    def model_free(self) -> bool:
        return self.sample.estimator.model_free

    @property
    def curves(self) -> str:
        return "Aalen-Johansen" if self.sample.estimator.follow_up.competing else "Kaplan-Meier"

    @property
    def counts_events(self) -> bool:
        estimator = self.sample.estimator
        person = estimator.follow_up.person
        return person is not None and np.bincount(person, estimator.equations.outcome).max() > 1

    def heading(self) -> str:
        return f"{DESIGN_TITLES['cohort']}, time to event"

    @property
    def has_rates(self) -> bool:
        return True

    @property
    def clock(self) -> Clock:
        clock = self.sample.estimator.follow_up.clock
        return replace(clock, name=self.labels.name(clock.name))

    @property
    def _yes_or_no(self) -> bool:
        return super()._yes_or_no and not self.sample.estimator.follow_up.competing

    def by_time(self, end: float) -> str:
        follow_up = self.sample.estimator.follow_up
        return follow_up.clock.period(follow_up.start, end)

    def study_notes(self) -> list[str]:
        return FollowedWording.notes(self)

    def read_as(self) -> list[tuple[str, str]]:
        *models, _, exposure = super().read_as()
        reading, follow_up = self.reading, self.sample.estimator.follow_up
        competing = f"; competing: {', '.join(follow_up.competing)}" if follow_up.competing else ""
        censored = reading.non_event if (follow_up.causes == 0).any() else "nobody"
        status = f"event: {reading.event}{competing}; censored: {censored}"
        clock = follow_up.clock
        time = (
            clock.name
            + (", in days" if clock.timedeltas else "")
            + (f", from entry at {clock.entry}" if clock.entry else "")
        )
        facts = [*models, ("Outcome", f"{reading.outcome} ({status})"), ("Time", time), exposure]
        if follow_up.strata_names:
            facts.append(("Strata", words.listing(follow_up.strata_names, 20)))
        if self.model_free:
            facts.append(
                (
                    "Risks",
                    f"{self.curves}, in each exposure group"
                    + (" and stratum" if follow_up.strata_names else ""),
                )
            )
        return facts

    def _people(self) -> str:
        estimator, among = self.sample.estimator, self.sample.among
        rows = (
            Phrase(" in {} rows", estimator.people(among).sum())
            if estimator.follow_up.person is not None
            else ""
        )
        return Phrase("{} people{}", estimator.people(self.sample.one_row_each).sum(), rows)

    def _events(self) -> str:
        events, time = self.sample.counts()
        unit = self.clock.unit
        return Phrase(
            "{} events in {} {}",
            events,
            time,
            f"person-{unit}s" if unit else "units of person-time",
        )

    def size(self) -> str:
        return Phrase("{}, with {}", self._people(), self._events())

    def facts(self) -> list[tuple[str, str]]:
        return [
            *self.read_as(),
            ("Analysed", self.size()),
            *variance_facts(self.sample),
        ]

    def adjusted_for(self) -> list[str]:
        strata = map(self.labels.name, self.sample.estimator.follow_up.strata_names)
        return list(dict.fromkeys([*super().adjusted_for(), *strata]))

    def adjustment(self) -> str:
        others = words.listing(self.adjusted_for(), 40)
        return f"{f'adjusted for {others}' if others else 'unadjusted,'} {self.in_model()}"

    def in_model(self) -> str:
        return (
            "in a cause-specific Cox model"
            if self.sample.estimator.follow_up.competing
            else "in a Cox model"
        )

    def person_time(self) -> str:
        return f"Person-{self.clock.unit}s" if self.clock.unit else super().person_time()

    def prevalence_in(self) -> str:
        if self.sample.estimator.follow_up.time_varying:
            return super().prevalence_in()
        return f"the {'weighted ' * self.weighted}share of the people at the start"

    def assumptions(self) -> list[str]:
        return [
            *Wording.assumptions(self),
            "It also needs proportional hazards, and censoring that "
            "says nothing of the outcome given the model's terms.",
            *self._of_mediators(),
        ]

    def notes(self) -> list[str]:
        sample, follow_up = self.sample, self.sample.estimator.follow_up
        notes = [
            *sample.intervention.notes,
            *self._of_the_fit(),
            *self._mediation_notes(),
            *survey_notes(sample, self.reading),
        ]
        if follow_up.clock.entry and not follow_up.has_ids:
            notes.append(
                Note(
                    "Each row was taken as one person.",
                    "If people have several rows, name them with id=.",
                )
            )
        if sample.among is not None and not (self.model_free and sample.end is not None):
            notes.append(self._of_a_subgroup())
        return notes

    def _of_the_fit(self) -> list[str]:
        sample, notes = self.sample, []
        estimator = sample.estimator
        if sample.intervention.separated:
            notes += [
                Note(
                    f"The effect of {words.listing(estimator.fit.infinite)} is infinite "
                    "(separation), as when a group has no events.",
                    "There are no standard errors.",
                ),
                *penalised_note(sample),
            ]
        fits = estimator.curves.fits if isinstance(estimator.curves, CoxCurves) else [estimator.fit]
        causes = [
            "the outcome",
            *(f"the competing cause {name}" for name in estimator.follow_up.present),
        ]
        for fit, cause in zip(fits, causes, strict=False):
            events, width = (
                float(estimator.people(None) @ fit.equations.outcome),
                len(fit.state.params),
            )
            if fit.infinite and not (fit is estimator.fit and sample.intervention.separated):
                notes.append(
                    Phrase(
                        "In the model of {}, the coefficient of {} is infinite, as when a "
                        "category has no events; its limiting value is used.",
                        cause,
                        words.listing(fit.infinite),
                    )
                )
            if events < FEW_CASES_PER_COEFFICIENT * width:
                notes.append(
                    Phrase(
                        "There are only {} events of {} for {} coefficients, so estimates may "
                        "be biased and intervals too narrow.",
                        events,
                        cause,
                        width,
                    )
                )
        return notes


def population_notes(sample: RiskEstimates) -> list[str]:
    follow_up = sample.estimator.follow_up
    notes: list[str] = []
    if follow_up.standard == "at_risk":
        if _leaves_people_out(sample):
            notes.append(Phrase("Risks are averaged over {}.", _those_at_risk(sample)))
    elif follow_up.clock.entry:
        notes.append(
            "Risks are standardised to the entrants, whose covariates may differ from those of "
            "the population at the start."
        )
    elif follow_up.start:
        notes.append(
            "Risks are for people who are event-free at the start, standardised to everybody "
            "enrolled."
        )
    if follow_up.competing:
        notes.append(
            "Risks allow for the competing causes, and removing the exposure changes those too."
        )
    return notes


def _leaves_people_out(sample: RiskEstimates) -> bool:
    return bool(sample.n_averaged < sample.estimator.people(sample.one_row_each).sum())


def _those_at_risk(sample: RiskEstimates) -> str:
    follow_up = sample.estimator.follow_up
    people = counted(round(sample.n_averaged), "people")
    return Phrase("the {} at risk at {}", people, follow_up.clock.say(follow_up.start or 0))


def risk_cautions(sample: RiskEstimates) -> list[str]:
    """What makes the risks by a time doubtful, and is worth a warning."""
    found = _thin_start(sample)
    if sample.n_averaged < FEW_AVERAGED and _leaves_people_out(sample):
        found.append(
            Note(
                Phrase(
                    "The estimates describe only {}, who may not be typical.",
                    _those_at_risk(sample),
                ),
                "Choose a start= at which more are at risk, or pass among='entrants'.",
            )
        )
    # Breslow's rule is asked for by name, to match other programs, so it is allowed more.
    return found + ties_note(sample, _SHOWS if sample.estimator.follow_up.present else _MISSES)


def ties_note(sample: RiskEstimates, least_bias: float = _SHOWS) -> list[str]:
    lost, bias = sample.estimator.lost_to_ties()
    if bias <= least_bias:
        return []
    cause, cure = "that under Breslow's rule", "Use ties='efron'."
    if sample.estimator.follow_up.present:
        cause = "with those of competing causes that"
        cure = "Give finer times, or use estimator='kaplan_meier', which ties do not affect."
    fact = Phrase(
        "So many events are tied {} the Cox model's risks are too low, by about {:.2g}% of their "
        "size, and their intervals may miss.",
        cause,
        100 * lost,
    )
    return [Note(fact, cure)]


def _thin_start(sample: RiskEstimates) -> list[str]:
    if (time := sample.estimator.thin_at(sample.intervention.removal, sample.among)) is None:
        return []
    return [
        Note(
            Phrase(
                "An event at {} came while very few had entered, so it weighs heavily on all "
                "later risks.",
                sample.estimator.follow_up.clock.say(time),
            ),
            "Choose a later start=.",
        )
    ]
