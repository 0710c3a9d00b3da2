"""The wording of a fraction from published figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from epiar._core import words
from epiar._core.checks import Array
from epiar._designs.published import Published
from epiar._intervals.inference import Inference
from epiar._records.counts import Reading
from epiar._report.section import Section
from epiar._report.sentences import Finding, stated
from epiar._report.style import Style
from epiar._report.wording.base import Wording


class Given(NamedTuple):
    """The published figures: as a table, and each level's ratio and share."""

    table: Section
    ratios: Array
    shares: Array


class PublishedWording(Wording):
    sample: Published

    def __init__(self, inference: Inference, reading: Reading, inputs: Given):
        super().__init__(inference, reading)
        self.inputs = inputs

    def heading(self) -> str:
        return "Published figures"

    def plain_heading(self) -> str:
        return self.heading()

    def facts(self) -> list[tuple[str, str]]:
        formula = "Miettinen's" if self.sample.among_cases else "Levin's"
        facts = [("Formula", formula)]
        if self.sample.cases is not None:
            facts.append(("Cases", f"{words.count(self.sample.cases)} in all, taken as exact"))
        return facts

    def sections_before(self, style: Style) -> list[Section]:
        return [self.inputs.table]

    def adjustment(self) -> str:
        return "adjusted as the published ratios were"

    def prevalence_in(self) -> str:
        return f"the published share of the {'cases' if self.sample.among_cases else 'population'}"

    def opening(self, lead: str = "It analysed") -> list[str]:
        formula, whose = (
            ("Miettinen's", "cases") if self.sample.among_cases else ("Levin's", "the population")
        )
        ratios, shares = (
            words.listing(f"{x:g}" for x in each)
            for each in (self.inputs.ratios, self.inputs.shares)
        )
        several = "s" if len(self.inputs.ratios) > 1 else ""
        return [
            f"This compares exposure against no exposure by {formula} formula, from the published "
            f"risk ratio{several} {ratios}, with {shares} of {whose} exposed."
        ]

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        said = super().sentences(findings, alpha)
        if (cases := findings.get("attributable_cases")) and cases.low > 0:
            said.append(f"That comes to {stated(cases, 'attributable_cases', alpha, ' cases')}.")
        return said
