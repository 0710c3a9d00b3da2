"""The wording of one unmatched table, and what strata share with it."""

from __future__ import annotations

import numpy as np

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.phrases import Note, Phrase
from epiar._designs.tables.of_counts import cells_of
from epiar._designs.tables.strata import Strata
from epiar._designs.tables.table import NO_CASES, NO_CONTROLS, Table, collapse
from epiar._intervals.inference import Inference
from epiar._records.counts import PeopleCounts
from epiar._report.notes import RARE_OUTCOME, ROWS_ARE_CELLS, ROWS_ARE_PEOPLE
from epiar._report.section import Section
from epiar._report.style import Style
from epiar._report.titles import VARIANCE
from epiar._report.wording.counted import CountedWording

_MOST_LEVELS_SHOWN = 16
_SHARE_IS_FIXED = Note(
    "The limits of the paf take the exposed share of person-time as fixed.",
    "A model from df.ar.adjusted allows for its sampling error too.",
)


class UnmatchedWording(CountedWording):
    sample: Table | Strata

    def __init__(self, inference: Inference, counts: PeopleCounts):
        super().__init__(inference, counts.reading)
        self.counts, self.sampling, self.cells = counts, self.sample.sampling, cells_of(counts)

    def table_fault(self, table: Table) -> str | None:
        for fault, holds in table.faults().items():
            if holds:
                hint = "event=" if fault in (NO_CASES, NO_CONTROLS) else "reference="
                return Note(
                    f"the study has {fault}.", f"Check the data, and {hint} if a value was misread."
                )
        return None

    def facts(self) -> list[tuple[str, str]]:
        cases, others = self.cells.sum(axis=(0, 1))
        if self.sampling.person_time:
            size = ("Events", Phrase("{} in {} units of person-time", cases, others))
        else:
            size = (
                "People",
                Phrase("{}, of whom {} are cases", cases + others, cases),
            )
        return [
            *self.read_as(),
            size,
            *([(VARIANCE, self._variance())] if self.sampling.person_time else []),
        ]

    def _variance(self) -> str:
        if self.counts.aggregated:
            return "Poisson, for cells of a person-time table"
        if self.sampling.dispersion is None:
            if self.counts.squares is None:
                return "Poisson, as no row has more than one event"
            return "Poisson, as the people show no overdispersion"
        unexposed, exposed = map(float, self.sampling.dispersions(2))
        return Phrase(
            "allows for overdispersion between people: {:#.3g} times the Poisson "
            "variance in the exposed, and {:#.3g} times at the reference",
            exposed,
            unexposed,
        )

    def known(self) -> list[str]:
        sampling = self.sampling
        given = {"outcome": sampling.outcome_prevalence, "exposure": sampling.exposure_prevalence}
        return [f"{of} prevalence {value:g}" for of, value in given.items() if value is not None]

    def read_as(self) -> list[tuple[str, str]]:
        return super().read_as() + [("Known", each) for each in self.known()]

    @property
    def has_rates(self) -> bool:
        return self.sampling.person_time

    def exposure_counts(self) -> Array:
        return collapse(self.cells.sum(axis=0))[::-1]

    @property
    def counts_events(self) -> bool:
        return self.counts.squares is not None

    def overall_rate(self) -> float | None:
        events, time = self.cells.sum(axis=(0, 1))
        return events / time if self.sampling.person_time and time else None

    def prevalence_in(self) -> str:
        known = words.listing(self.known())
        return f"that of the population, given the {known}" if known else super().prevalence_in()

    def opening(self, lead: str = "It analysed") -> list[str]:
        known = [f"The {each} was taken as known." for each in self.known()]
        return super().opening(lead) + known

    def counts_section(self, style: Style) -> Section:
        """Counts by exposure level, with risks or rates where the sample gives them."""
        cells, reading = self.cells.sum(axis=0), self.reading
        labels = [f"Exposed ({words.label(level)})" for level in self.counts.levels]
        labels[0] = f"Reference ({words.label(self.counts.levels[0])})"
        if not 2 < len(cells) <= _MOST_LEVELS_SHOWN:
            cells, labels = collapse(cells)[::-1], ["Unexposed", "Exposed"]
            if reading.labelled:
                labels = [f"Reference ({reading.unexposed})", f"Exposed ({reading.exposed})"]
        header = ["", *self.count_headings()]
        rows = [[label, *map(words.count, row)] for label, row in zip(labels, cells, strict=True)]
        if self.sample.design != "case_control":
            header.append(f"Rate{style.per_time}" if self.sampling.person_time else "Risk")
            sizes = cells[:, 1] if self.sampling.person_time else cells.sum(axis=1)
            for row, cases, size in zip(rows, cells[:, 0], sizes, strict=True):
                like = "rate_difference" if self.sampling.person_time else "risk_difference"
                row += style.row(like, cases / size if size else np.nan)
        return Section("", header, [*rows[1:], rows[0]])

    def brief_counts(self) -> dict[str, str]:
        brief, unit = {}, " / ".join(self.count_headings()).lower()
        groups = zip(("Exposed", "Reference"), collapse(self.cells.sum(axis=0)), strict=True)
        for group, (cases, others) in groups:
            brief[f"{group}: {unit}"] = f"{words.count(cases)} / {words.count(others)}"
            if self.sample.design != "case_control" and not self.sampling.person_time:
                risk = cases / (cases + others) if cases + others else np.nan
                brief[f"{group}: risk"] = words.number(risk)
        return brief

    def design_notes(self) -> list[str]:
        notes = [ROWS_ARE_CELLS] if self.counts.aggregated else []
        if self.counts.squares is not None:
            notes.append(ROWS_ARE_PEOPLE)
        if self.sampling.dispersion is not None and self.sampling.exposure_prevalence is None:
            notes.append(_SHARE_IS_FIXED)
        return notes + self._population_notes()

    def _population_notes(self) -> list[str]:
        if self.sample.ratio == "odds_ratio":
            return [RARE_OUTCOME]
        if self.sample.design == "cohort" and self.sampling.exposure_prevalence is None:
            cure = (
                "If it does not, give exposure_prevalence=."
                if isinstance(self.sample, Table)
                else ""
            )
            return [Note("The sample stands for the population in its share exposed.", cure)]
        return []


class TableWording(UnmatchedWording):
    sample: Table

    def fault(self) -> str | None:
        return self.table_fault(self.sample)

    def sections_before(self, style: Style) -> list[Section]:
        return [self.counts_section(style)]

    def notes(self) -> list[str]:
        a, b, c, d = self.sample.cells
        others = "controls" if self.sample.design == "case_control" else "non-cases"
        reasons = {
            "There are no cases": a + c == 0,
            "Everyone is a case": b + d == 0,
            "There are no exposed cases": a == 0,
            "There are no unexposed cases": c == 0,
            f"There are no exposed {others}": b == 0,
            f"There are no unexposed {others}": d == 0,
        }
        reason = next((text for text, holds in reasons.items() if holds), "")
        return self.missing_estimates(reason) + self.design_notes()
