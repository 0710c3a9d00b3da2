"""What an analysis says about itself, unless its own kind knows better."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import TypeVar

import numpy as np

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.phrases import Phrase, in_a_list, in_prose, joined
from epiar._designs.measures import MEASURES, PREVENTED
from epiar._intervals.inference import Inference
from epiar._records.counts import Reading
from epiar._records.frames.dropped import InNoSubgroup
from epiar._records.values.spelling import key
from epiar._report.labels import Sides, UserLabels, says
from epiar._report.section import Section
from epiar._report.sentences import Finding, sentences
from epiar._report.style import Style
from epiar._report.titles import DESIGN_TITLES, EXPOSURE, measure_title

Own = TypeVar("Own", bound="Wording")


class Wording:
    """It reads a result's numbers, and makes none of its own."""

    labels = UserLabels()

    def __init__(self, inference: Inference, reading: Reading):
        self.inference, self.sample, self.reading = inference, inference.sample, reading

    def labelled(self: Own, labels: UserLabels) -> Own:
        """The same wording, with the user's names for columns and values."""
        other = copy(self)
        other.labels = labels
        return other

    def prose(self, text: str) -> str:
        return in_prose(text, self.labels.name)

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

    def each_exposure(self) -> list[Sides]:
        return [self.labels.sides(each) for each in self.reading.exposures]

    def sides(self) -> Sides:
        """Of all the exposures together."""
        each = self.each_exposure()
        if len(each) > 1:
            return Sides("", words.either(x.exposure for x in each), "none of them")
        return each[0] if each else Sides("", "exposure", "no exposure")

    def as_one_level(self) -> str:
        """The exposed, in a table that has no row for the reference."""
        return self.reading.exposed

    def comparison(self) -> str:
        if len(each := self.each_exposure()) < 2:
            return self.sides().against
        listed = "; ".join(x.in_a_list for x in each)
        return f"people with any of {len(each)} exposures against those with none ({listed})"

    def graph(self) -> str:
        """What affects what, in an analysis with mediators."""
        return ""

    def adjusted_for(self) -> list[str]:
        return []

    def adjustment(self) -> str:
        return "adjusted only by the matching" if self.sample.design == "matched" else "unadjusted"

    def in_model(self) -> str:
        """As in "in a logistic model"."""
        return ""

    def person_time(self) -> str:
        """The heading, with its unit if that is known."""
        return "Person-time"

    def prevalence_in(self) -> str:
        """What the prevalence of an exposure is a share of."""
        whole = "the controls" if self.assumes_rare_outcome else "the people"
        whole = "the person-time" if self.has_rates else whole
        return f"the {'weighted ' * self.weighted}share of {whole}"

    def allowances(self) -> str:
        """What the intervals allow for, beyond independent people."""
        return ""

    def outcome(self) -> str:
        """What a case is; empty where no column names it."""
        reading, labels = self.reading, self.labels
        if not reading.labelled or reading.per_set:
            return ""
        name, event = labels.name(reading.outcome), reading.event
        if event == "events":
            return f"the count of {name}"
        if (says(True, event) and self._yes_or_no) or key(event) == key(name):
            return labels.given(reading.outcome, event) or name
        coded = "" if any(map(str.isalpha, event)) else "coded "
        return labels.given(reading.outcome, event) or f"{name} ({coded}{event})"

    @property
    def _yes_or_no(self) -> bool:
        """Whether the outcome's only other value is a plain no."""
        return says(False, self.reading.non_event)

    def period(self) -> str:
        """As in "by 10 years", if its risks are by a time."""
        return ""

    def opening(self, lead: str = "It analysed") -> list[str]:
        """What was compared with what; and then in whom, in a sentence that begins with `lead`."""
        reading, outcome = self.reading, f"{self.outcome()} {self.period()}".strip()
        outcome = outcome and f", with {outcome} as the outcome"
        design = DESIGN_TITLES[self.sample.design].lower()
        said = [f"This {design} compared {self.comparison()}{outcome}, {self.adjustment()}."]
        if size := self.size():
            dropped = "; none were dropped" if reading.labelled else ""
            if self.left_out():
                dropped = ", after dropping " + in_a_list(self.left_out())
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
        cases = "events" if self.counts_events else "cases"
        findings = {**findings, "paf": findings[self.sample.fraction]}
        return sentences(findings, self.sides(), cases, self.main_ratio, alpha)

    def left_out(self, of_a_subgroup: bool | None = None) -> list[str]:
        """Or only the rows that belonged to this subgroup, or only those that belong to none."""
        return [
            Phrase("{} {}", count, what)
            for count, what in self.reading.dropped
            if count
            and of_a_subgroup != isinstance(getattr(what, "parts", [what])[-1], InNoSubgroup)
        ]

    def dropped(self) -> str:
        return joined("; ", self.left_out())
