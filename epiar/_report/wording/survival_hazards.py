"""The wording of a Cox model's own measures, with the risks at a few times beside them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property

from epiar._core import words
from epiar._core.errors import NotEstimableError
from epiar._core.phrases import Aside, Note, Phrase
from epiar._designs.survival.estimates import HazardEstimates
from epiar._intervals.inference import Inference
from epiar._intervals.registry import find
from epiar._report.section import Section
from epiar._report.sentences import Finding, of_ratio, stated
from epiar._report.style import Style
from epiar._report.wording.survival import (
    FollowedWording,
    population_notes,
    risk_cautions,
    ties_note,
)

NOT_A_SHARE = Note(
    "The hazard-based fraction is not the share of cases prevented by a given time.",
    "It is named hazard_paf, and averages 1 - 1 / hazard ratio over the cases, so it depends on "
    "follow-up and censoring.",
)
_DOUBTFUL = 0.05
_BY_TIME = ("paf", "risk", "risk_at_reference")


def _penalised(inferences: Iterable[Inference]) -> bool:
    return any(getattr(each.sample, "penalised", ()) for each in inferences)


def by_time_section(rows: Mapping[str, Inference], style: Style) -> Section:
    """The paf with its limits, and the two risks, at each of some times."""
    lines = []
    for time, inference in rows.items():
        paf, *risks = (float(inference.value(measure)) for measure in _BY_TIME)
        limits = inference.limits("paf", None, style.alpha)
        shown = style.row("paf", paf, float(limits.low), float(limits.high))
        lines.append([time, *shown, *(style.row("risk", risk)[0] for risk in risks)])
    header = ("", "paf", "Lower", "Upper", "Risk", "At reference")
    used = words.listing(dict.fromkeys(find(each.sample, "paf").name for each in rows.values()))
    return Section(
        "Population attributable fraction by time "
        f"({'penalised; ' if _penalised(rows.values()) else ''}{used} limits)",
        header,
        lines,
    )


class HazardWording(FollowedWording):
    sample: HazardEstimates

    @property
    def main_ratio(self) -> str | None:
        return next((m for m in self.sample.measures if m != "hazard_paf"), None)

    @cached_property
    def _by_time(self) -> dict[float, Inference] | str:
        """The usual times; or why there are no risks."""
        try:
            found = {time: self.sample.at(time) for time in self.sample.usual_times()}
        except NotEstimableError as error:
            return str(error)
        return {time: Inference(sample) for time, sample in found.items()}

    def sections_after(self, style: Style) -> list[Section]:
        rows = self._by_time
        if isinstance(rows, str) or not rows:
            return []
        return [by_time_section({self.by_time(time): x for time, x in rows.items()}, style)]

    def _not_proportional(self) -> list[str]:
        if not (p_value := self.sample.proportional.pvalue) < _DOUBTFUL:
            return []
        shown = Phrase("{:.4f}", p_value) if p_value >= 1e-4 else words.p_value(p_value)
        if self.mediation and self.mediation.responding:
            said = "A hazard ratio of the exposure or a mediator seems to change with time"
            return [Phrase(said + " (p-value {}).", shown)]
        fact = Phrase("The hazard ratio seems to change with time (p-value {}).", shown)
        if self.model_free or not self.sample.estimator.has_risks:
            return [fact]
        return [Note(fact, "Compare the figures by time with estimator='kaplan_meier'.")]

    def study_notes(self) -> list[str]:
        return [NOT_A_SHARE, *super().study_notes(), *self._not_proportional()]

    def notes(self) -> list[str]:
        rows = self._by_time
        pointer = "" if isinstance(rows, str) else " For that share, see at()."
        notes: list[str] = [Note(NOT_A_SHARE.fact, NOT_A_SHARE.advice + pointer), *super().notes()]
        if self.model_free:
            notes.append(
                Aside("Only the figures by time are model-free; the others come from a Cox model.")
            )
        notes += self._not_proportional()
        if "ratio_in_exposed" in self.sample.measures:
            notes.append(
                Aside(
                    "The ratio among the exposed is the harmonic mean of the exposed cases' "
                    "hazard ratios."
                )
            )
        if self.sample.intervention.raises:
            notes.append(
                Aside(
                    "The reference raises some people's values, so a negative fraction does not "
                    "mean that the exposure protects."
                )
            )
        if isinstance(rows, str):
            return [*notes, Aside(rows)]
        if not rows:
            return notes
        last = self.sample.at(self.sample.usual_times()[-1])
        notes += dict.fromkeys([*risk_cautions(last), *ties_note(last)])
        return notes + [Aside(note) for note in population_notes(last)]

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        ratio, paf, said = self.main_ratio, findings["hazard_paf"], []
        if ratio == "ratio_in_exposed":
            said.append(
                f"The exposed cases' mean hazard ratio was {stated(findings[ratio], ratio, alpha)}."
            )
        elif ratio is not None:
            said += of_ratio(findings[ratio], ratio, self.sides(), "events", alpha)
        if math.isnan(paf.value):
            return [*said, "These data give no hazard-based attributable fraction."]
        said.append(
            f"The hazard-based attributable fraction is {stated(paf, 'hazard_paf', alpha)}."
        )
        if not (math.isnan(paf.low) or paf.excludes(0)):
            said.append("The finding is inconclusive, as the data also fit no effect.")
        if not isinstance(self._by_time, str) and self._by_time:
            time, inference = list(self._by_time.items())[-1]
            limits = inference.limits("paf", None, alpha)
            found = Finding(*map(float, (inference.value("paf"), limits.low, limits.high)))
            name = "penalised attributable" if _penalised([inference]) else "attributable"
            said.append(
                f"Of the cases {self.prose(self.by_time(time))}, the {name} fraction is "
                f"{stated(found, 'paf', alpha)}."
            )
        return said
