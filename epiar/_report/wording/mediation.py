"""What an analysis with mediators says of its graph, its pathways and its assumptions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiar._core.phrases import Aside, Note, Phrase
from epiar._core.words import confidence, listing
from epiar._designs.mediation.estimators import NO_CASES_LEFT
from epiar._designs.mediation.pathways import Pathways
from epiar._designs.models.estimates import ModelEstimates
from epiar._intervals.inference import Inference
from epiar._intervals.registry import find
from epiar._report.labels import UserLabels
from epiar._report.section import Section
from epiar._report.style import Style

_FEWEST_CASES, _FEWEST_VALUES, _MOST_LISTED = 100, 6, 40

ASSUMPTIONS = [
    "The mediators' formulas must be right too, and hold every common cause of the exposure, the "
    "mediators and the outcome.",
    "Anything in the formulas that the exposure affects must have a formula of its own.",
]
_OWN_RESIDUAL = (
    "How far a person's mediator lies from its prediction must not depend on the exposure."
)
_TWO_WORLDS = (
    "The split into pathways compares two states of the world at once, which no trial could test."
)
_DO_NOT_ADD = (
    "The direct and indirect fractions sum to the total. A fraction through a mediator shuts one "
    "pathway and leaves the others open, so those do not sum to the indirect one."
)


@dataclass(frozen=True, eq=False)
class MediationWording:
    sample: ModelEstimates
    pathways: Pathways
    labels: UserLabels

    @cached_property
    def _set(self) -> list[str]:
        return list(self.pathways.removal.of_formula.settings)

    @property
    def responding(self) -> list[str]:
        return [each.name for each in self.pathways.mediators]

    def _named(self, names: list[str]) -> str:
        return listing(map(self.labels.name, names), _MOST_LISTED)

    def held_fixed(self) -> list[str]:
        """The columns that the formulas in use read, and that stay as observed."""
        graph, moved = self.pathways.estimator.graph, {*self._set, *self.responding}
        read = [x for each in self.pathways.mediators for x in each.causes]
        return [x for x in dict.fromkeys([*graph.outcome.variables(), *read]) if x not in moved]

    def arrows(self, outcome: str) -> str:
        """Among the exposures, the mediators and the outcome; the confounders are left out."""
        graph = self.pathways.estimator.graph
        causes = {self.labels.name(each.name): each.causes for each in graph.mediators}
        causes[self.labels.name(outcome)] = graph.outcome.variables()
        names = [each.name for each in graph.mediators]
        said = []
        for cause in (*(x for x in graph.exposures if x not in names), *names):
            effects = [effect for effect, own in causes.items() if cause in own]
            said.append(f"{self.labels.name(cause)} affects {listing(effects, _MOST_LISTED)}")
        return "; ".join(said)

    def facts(self, outcome: str) -> list[tuple[str, str]]:
        mediators = self.pathways.estimator.graph.mediators
        numbers = [f" {i}" for i in range(1, len(mediators) + 1)] if mediators[1:] else [""]
        models = [
            (f"Mediator{number}", f"{each.kind}: {each.name} ~ {' '.join(each.terms.split())}")
            for number, each in zip(numbers, mediators, strict=True)
        ]
        return [*models, ("Graph", self.arrows(outcome))]

    def total_in_words(self) -> str:
        mediators = self.pathways.estimator.graph.mediators
        if not self.responding and any({*self._set} & {*each.causes} for each in mediators):
            return (
                "The factors that act through each other are all set to their references, so the "
                "joint effect needs no mediator's model."
            )
        if not self.responding:
            return f"No mediator depends on {self._named(self._set)}, so the effect is all direct."
        return (
            f"The estimates are of the total effect, including what passes through "
            f"{self._named(self.responding)}."
        )

    def notes(self) -> list[str]:
        sample, notes = self.sample, [self.total_in_words()]
        if not self.responding:
            return notes
        if np.isnan(sample.values.get("paf", 0.0)) and sample.counts()[0]:
            notes += [] if getattr(sample, "obstacle", None) else [NO_CASES_LEFT]
        if (cases := sample.counts()[0]) < _FEWEST_CASES:
            notes.append(
                Phrase(
                    "With mediators and only {} cases, the intervals may be too narrow.",
                    float(cases),
                )
            )
        for each in self.pathways.mediators:
            if each.is_measured and (count := each.column.nunique()) < _FEWEST_VALUES:
                fact = (
                    f"The mediator {each.name} has {count} values, and is taken as a measurement."
                )
                advice = f"For a model of its levels, write C({each.name}) in later formulas."
                notes.append(Note(fact, advice))
        return notes

    def notes_on_pathways(self) -> list[str]:
        graph, setting = self.pathways.estimator.graph, self._named(self._set)
        if not self.responding:
            return [self.total_in_words()]
        notes = [_DO_NOT_ADD, _TWO_WORLDS]
        if {*self._set}.isdisjoint(graph.outcome.variables()):
            notes.append(
                f"The direct fraction is 0 by assumption, as the outcome's formula lacks {setting}."
            )
        notes += [
            f"The fraction through {each.name} is 0 by assumption, as its formula lacks {setting}. "
            "What reaches it from an earlier mediator is counted under that one."
            for each in self.pathways.mediators
            if {*self._set}.isdisjoint(each.causes)
        ]
        return notes

    def asides(self, with_pathways: bool) -> list[str]:
        """For the summary alone, since `interpret` gives the assumptions in its own place."""
        if not self.responding:
            return []
        said = [" ".join(self.assumptions()), *(self.notes_on_pathways() * with_pathways)]
        return list(map(Aside, said))

    def assumptions(self) -> list[str]:
        measured = any(each.is_measured for each in self.pathways.mediators)
        return [*ASSUMPTIONS, *[_OWN_RESIDUAL] * measured] if self.responding else []


def pathways_section(rows: Mapping[str, Inference], style: Style) -> Section:
    lines = []
    for name, inference in rows.items():
        fraction = inference.sample.fraction
        limits = inference.limits(fraction, None, style.alpha)
        figures = map(float, (inference.value(fraction), limits.low, limits.high))
        lines.append([name[0].upper() + name[1:], *style.row(fraction, *figures)])
    sample = rows["total"].sample
    method = find(sample, sample.fraction).name
    title = f"Fractions by pathway ({confidence(style.alpha)} {method} limits)"
    return Section(title, ("", "Estimate", "Lower", "Upper"), lines)
