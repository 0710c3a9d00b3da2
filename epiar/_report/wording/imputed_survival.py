"""The wording of pooled hazards, which quotes risks by time that have to be pooled too."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property

from epiar._core.errors import NotEstimableError
from epiar._intervals.inference import Inference
from epiar._intervals.rubin import Imputed
from epiar._report.section import Section
from epiar._report.sentences import Finding
from epiar._report.style import Style
from epiar._report.wording.imputed import ImputedWording
from epiar._report.wording.survival_hazards import HazardWording


class ImputedHazardWording(ImputedWording):
    like: HazardWording

    @cached_property
    def _speaker(self) -> HazardWording:
        """One imputation's wording, with the pooled risks in place of its own."""
        speaker = copy(self.like)
        speaker._by_time = self.fault() or self._risks()
        return speaker

    def _risks(self) -> dict[float, Inference] | str:
        first, members = self.like.sample, self.sample.members
        try:
            return {
                time: Inference(
                    Imputed([each.at(time) for each in members])  # type: ignore[attr-defined]
                )
                for time in first.usual_times()
            }
        except NotEstimableError as error:
            return str(error)

    def sections_after(self, style: Style) -> list[Section]:
        return [*self._speaker.sections_after(style), *super().sections_after(style)]

    def _findings(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        return self._speaker.sentences(findings, alpha)
