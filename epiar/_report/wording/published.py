"""The wording of a fraction from published figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from epiar._core import words
from epiar._designs.published import Published
from epiar._records.counts import Reading
from epiar._report.section import Section
from epiar._report.sentences import Finding, stated
from epiar._report.style import Style
from epiar._report.wording.base import Wording


class PublishedWording(Wording):
    sample: Published

    def __init__(self, sample: Published, inputs: Section, notes: Sequence[str]):
        super().__init__(sample, Reading(notes=tuple(notes)))
        self.inputs = inputs

    def heading(self) -> str:
        return "Published figures"

    def facts(self) -> list[tuple[str, str]]:
        formula = "Miettinen's" if self.sample.among_cases else "Levin's"
        facts = [("Formula", formula)]
        if self.sample.cases is not None:
            facts.append(("Cases", f"{words.count(self.sample.cases)} in all, taken as exact"))
        return facts

    def sections_before(self, style: Style) -> list[Section]:
        return [self.inputs]

    def adjustment(self) -> str:
        return "adjusted as the published ratios were"

    def opening(self) -> list[str]:
        formula, whose = (
            ("Miettinen's", "cases") if self.sample.among_cases else ("Levin's", "the population")
        )
        ratios, shares = (
            words.listing(row[i].split()[0] for row in self.inputs.rows) for i in (1, 2)
        )
        several = "s" * (len(self.inputs.rows) > 1)
        return [
            f"This compares exposure against no exposure by {formula} formula, from the published "
            f"risk ratio{several} {ratios}, with {shares} of {whose} exposed."
        ]

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        said = super().sentences(findings, alpha)
        if (cases := findings.get("attributable_cases")) and cases.low > 0:
            said.append(f"That comes to {stated(cases, 'attributable_cases', alpha, ' cases')}.")
        return said
