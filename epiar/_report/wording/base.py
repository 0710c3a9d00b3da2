"""What an analysis says about itself, unless its own kind knows better."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epiar._core.checks import Array
from epiar._core.phrases import Phrase, in_a_list, joined
from epiar._designs.measures import MEASURES, PREVENTED
from epiar._intervals.inference import Inference
from epiar._records.counts import Reading
from epiar._report.section import Section
from epiar._report.sentences import Finding, Sides, sentences
from epiar._report.style import Style
from epiar._report.titles import DESIGN_TITLES, EXPOSURE, measure_title


class Wording:
    """It reads a result's numbers, and makes none of its own."""

    def __init__(self, inference: Inference, reading: Reading):
        self.inference, self.sample, self.reading = inference, inference.sample, reading

    def fault(self) -> str | None:
        """Why nothing can be estimated, if so."""
        return None

    def heading(self) -> str:
        return DESIGN_TITLES[self.sample.design]

    def plain_heading(self) -> str:
        """For several results whose own headings differ."""
        return DESIGN_TITLES[self.sample.design]

    def model_name(self) -> str | None:
        return None

    @property
    def weighted(self) -> bool:
        return False

    def read_as(self) -> list[tuple[str, str]]:
        """Which values were read as case and as exposed."""
        reading = self.reading
        if not reading.labelled:
            return []
        outcome = f"{reading.outcome} (case: {reading.event}; non-case: {reading.non_event})"
        exposure = (
            f"{reading.exposure} (exposed: {reading.exposed}; reference: {reading.unexposed})"
        )
        return ([("Outcome", outcome)] if not reading.per_set else []) + [(EXPOSURE, exposure)]

    def facts(self) -> list[tuple[str, str]]:
        """The summary's opening lines, before those about dropped data."""
        return self.read_as()

    def brief_counts(self) -> dict[str, str]:
        """The counts, by heading, that a collection's summary shows in one line."""
        return {}

    def sections_before(self, style: Style) -> list[Section]:
        return []

    def sections_after(self, style: Style) -> list[Section]:
        return []

    def notes(self) -> list[str]:
        """Notes that hold whichever method is chosen."""
        return []

    def test_of_no_effect(self) -> tuple[str, float] | None:
        """Its name and signed statistic, where the rows have methods that can disagree."""
        return None

    def assumptions(self) -> list[str]:
        said = [
            "This reads the association as causal, which assumes no uncontrolled confounding "
            "and no selection or measurement bias."
        ]
        if self.assumes_rare_outcome:
            said.append("It also assumes that the outcome is rare.")
        return said

    @property
    def assumes_rare_outcome(self) -> bool:
        return self.sample.ratio == "odds_ratio"

    @property
    def main_ratio(self) -> str | None:
        """The one that sentences and tables of several results give."""
        return self.sample.ratio

    @property
    def counts_events(self) -> bool:
        """Whether a person can have the outcome more than once."""
        return False

    @property
    def has_rates(self) -> bool:
        """Whether its counts are events and person-time, not cases and non-cases."""
        return False

    def overall_rate(self) -> float | None:
        return None

    def count_headings(self) -> list[str]:
        if self.has_rates:
            return ["Events", "Person-time"]
        controls = self.sample.design in ("case_control", "matched")
        return ["Cases", "Controls" if controls else "Non-cases"]

    def exposure_counts(self) -> Array | None:
        """Counts under `count_headings`: a row for the reference, and one for the exposed."""
        return None

    def size(self) -> str:
        """How many were analysed, as a sentence would say it; empty if that is unknown."""
        if (counts := self.exposure_counts()) is None:
            return ""
        cases, others = counts.sum(axis=0)
        if self.has_rates:
            return Phrase("{} events in {} units of person-time", cases, others)
        return Phrase("{} people, of whom {} were cases", cases + others, cases)

    def sides(self) -> tuple[str, str]:
        """The exposed and the reference, as in "smoke 1" and "0"."""
        reading = self.reading
        if not reading.labelled or reading.per_set:
            return "exposure", "no exposure"
        return (
            f"{reading.exposure} " if not reading.joint else ""
        ) + self.exposed_values(), reading.unexposed

    def exposure(self) -> str:
        reading, exposed = self.reading, self.sides()[0]
        says_so = not reading.labelled or reading.per_set or reading.exposure == Reading.exposure
        return exposed if says_so else f"exposure ({exposed})"

    def exposed_values(self) -> str:
        return self.reading.exposed

    def as_one_level(self) -> str:
        """The exposed, in a table that has no row for the reference."""
        return self.reading.exposed

    def comparison(self) -> str:
        if self.reading.labelled and self.reading.per_set:
            return f"exposure ({self.exposed_values()}) against none ({self.reading.unexposed})"
        return "{} against {}".format(*self.sides())

    def adjusted_for(self) -> list[str]:
        return []

    def adjustment(self) -> str:
        return "adjusted only by the matching" if self.sample.design == "matched" else "unadjusted"

    def allowances(self) -> str:
        """What the intervals allow for, beyond independent people."""
        return ""

    def outcome_value(self) -> str:
        return (
            "as a count of events" if self.reading.event == "events" else f"= {self.reading.event}"
        )

    def opening(self, lead: str = "It analysed") -> list[str]:
        """What was compared with what; and then in whom, in a sentence that begins with `lead`."""
        reading, outcome = self.reading, ""
        if reading.labelled and not reading.per_set:
            outcome = f", for the outcome {reading.outcome} {self.outcome_value()}"
        design = DESIGN_TITLES[self.sample.design].lower()
        said = [f"This {design} compared {self.comparison()}{outcome}, {self.adjustment()}."]
        if size := self.size():
            dropped = "; none were dropped" if reading.labelled else ""
            if self._left_out():
                dropped = ", after dropping " + in_a_list(self._left_out())
            said.append(Phrase("{} {}{}.", lead, size, dropped))
        return said

    def title(self, measure: str) -> str:
        return measure_title(measure)

    def column_title(self, measure: str) -> str:
        """For a line of several results."""
        return "Attributable fraction (paf)" if measure == "paf" else MEASURES[measure].title

    def shown(self) -> list[str]:
        """The measures in the summary: prevented fractions only for a protective factor."""
        values = self.sample.values
        protective = any(values.get(measure, np.nan) > 0 for measure in PREVENTED)
        return [measure for measure in values if protective or measure not in PREVENTED]

    def headline(self) -> list[str]:
        """The measures in a collection's summary; it shows the last one's p-value."""
        return [m for m in (self.main_ratio, self.sample.fraction) if m in self.sample.measures]

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        terms = Sides(*self.sides(), "events" if self.counts_events else "cases", self.exposure())
        findings = {**findings, "paf": findings[self.sample.fraction]}
        return sentences(findings, terms, self.main_ratio, alpha)

    def _left_out(self) -> list[str]:
        return [Phrase("{} {}", count, what) for count, what in self.reading.dropped if count]

    def dropped(self) -> str:
        return joined("; ", self._left_out())
