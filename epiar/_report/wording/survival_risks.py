"""The wording of the risks by one time."""

from __future__ import annotations

import math
from collections.abc import Mapping

from epiar._core.phrases import Phrase
from epiar._designs.survival.estimates import FEW_EVENTS, RiskEstimates
from epiar._report.sentences import Finding
from epiar._report.style import Style
from epiar._report.titles import DESIGN_TITLES
from epiar._report.wording.base import Wording
from epiar._report.wording.model_notes import meaning
from epiar._report.wording.survival import (
    FollowedWording,
    population_notes,
    risk_cautions,
    ties_note,
)


class RiskWording(FollowedWording):
    sample: RiskEstimates

    @property
    def _when(self) -> str:
        return self.by_time(self.sample.end)

    def period(self) -> str:
        return str(self.prose(self._when))

    def fault(self) -> str | None:
        return self.sample.obstacle

    def heading(self) -> str:
        return f"{DESIGN_TITLES['cohort']}, risks {self._when}"

    def _events(self) -> str:
        return Phrase("{} events {}", self.sample.events_so_far, self._when)

    def _fitted_to(self) -> str:
        estimator = self.sample.estimator
        return Phrase("all {} events", float(estimator.people(None) @ estimator.equations.outcome))

    def facts(self) -> list[tuple[str, str]]:
        facts = super().facts()
        if not self.model_free:
            facts.insert(1, ("Fitted to", self._fitted_to()))
        return facts

    def opening(self, lead: str = "It analysed") -> list[str]:
        said = super().opening(lead)
        if not self.model_free:
            said.append(
                Phrase(
                    "The estimates come from a Cox model that was fitted to {} of the "
                    "whole follow-up.",
                    self._fitted_to(),
                )
            )
        return said

    def in_model(self) -> str:
        if not self.model_free:
            return super().in_model()
        return f"by {self.curves} curves"

    def read_as(self) -> list[tuple[str, str]]:
        return super().read_as()[self.model_free :]

    def assumptions(self) -> list[str]:
        if not self.model_free:
            return super().assumptions()
        return [
            *Wording.assumptions(self),
            "It also needs censoring that says nothing of the outcome within each curve.",
        ]

    def _of_the_fit(self) -> list[str]:
        return [] if self.model_free else super()._of_the_fit()

    def cautions(self) -> list[str]:
        """The notes that are worth a warning."""
        sample = self.sample
        found: list[str] = []
        if (events := sample.events_so_far) < FEW_EVENTS:
            found.append(
                Phrase(
                    "Only {} of the events came {}, so the intervals may be too narrow.",
                    events,
                    self._when,
                )
            )
        found += risk_cautions(sample)
        addition = sample.intervention.addition
        if addition and (reason := sample.estimator.obstacle(addition, sample.among)):
            found.append(Phrase("The risk ratio and difference are NaN, as {}", reason))
        return found

    def notes(self) -> list[str]:
        return [
            *super().notes(),
            *dict.fromkeys([*self.cautions(), *ties_note(self.sample)]),
            *meaning(self.sample),
            *population_notes(self.sample),
        ]

    def study_notes(self) -> list[str]:
        return [*super().study_notes(), *self.cautions(), *population_notes(self.sample)]

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        said, percent = super().sentences(findings, alpha), Style(percent=True)
        if math.isnan(findings["risk"].value):
            return said
        observed, changed = (
            percent.row("risk", findings[m].value)[0] for m in ("risk", "risk_at_reference")
        )
        change = "under the scenario" if self.is_scenario else "with everyone at the reference"
        return [f"The risk was {observed}, and would have been {changed} {change}.", *said]
