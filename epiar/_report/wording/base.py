"""What an analysis says about itself, unless its own kind knows better."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epiar._core import words
from epiar._designs.sample import Sample
from epiar._intervals.inference import Inference
from epiar._records.counts import Reading
from epiar._report.section import Section
from epiar._report.sentences import Finding, sentences
from epiar._report.titles import DESIGN_TITLES, measure_title

PREVENTED = ("pfp", "pfe")


class Wording:
    def __init__(self, sample: Sample, reading: Reading):
        self.sample, self.reading, self.inference = sample, reading, Inference(sample)

    def fault(self) -> str | None:
        """Why nothing can be estimated, if so."""
        return None

    def heading(self) -> str:
        return DESIGN_TITLES[self.sample.design]

    def read_as(self) -> list[tuple[str, str]]:
        """Which values were read as case and as exposed."""
        reading = self.reading
        if not reading.labelled:
            return []
        outcome = f"{reading.outcome} (case: {reading.event}; non-case: {reading.non_event})"
        exposure = (
            f"{reading.exposure} (exposed: {reading.exposed}; reference: {reading.unexposed})"
        )
        return [("Outcome", outcome)] * (not reading.per_set) + [("Exposure", exposure)]

    def facts(self) -> list[tuple[str, str]]:
        """The summary's opening lines, before those about dropped data."""
        return self.read_as()

    def brief_counts(self) -> dict[str, str]:
        """The counts, by heading, that a collection's summary shows in one line."""
        return {}

    def sections_before(self, alpha: float) -> list[Section]:
        return []

    def sections_after(self, alpha: float) -> list[Section]:
        return []

    def notes(self) -> list[str]:
        """Notes that hold whichever method is chosen."""
        return []

    def test_of_no_effect(self) -> tuple[str, float] | None:
        """Its name and signed statistic, where the rows have methods that can disagree."""
        return None

    def assumption(self) -> str:
        return (
            "This reads the association as causal, which assumes no uncontrolled confounding "
            "and no selection or measurement bias."
        )

    def title(self, measure: str) -> str:
        return measure_title(measure)

    def shown(self) -> list[str]:
        """The measures in the summary: prevented fractions only for a protective factor."""
        values = self.sample.values
        protective = any(values.get(measure, np.nan) > 0 for measure in PREVENTED)
        return [measure for measure in values if protective or measure not in PREVENTED]

    def headline(self) -> list[str]:
        """The measures in a collection's summary; it shows the last one's p-value."""
        return [m for m in (self.sample.ratio, "paf") if m in self.sample.measures]

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        named = self.reading.labelled and not self.reading.per_set
        exposure = f"exposure ({self.reading.exposure})" if named else "exposure"
        return sentences(findings, exposure, self.sample.ratio, alpha)

    def dropped(self) -> str:
        return "; ".join(f"{words.count(n)} {what}" for n, what in self.reading.dropped if n)
