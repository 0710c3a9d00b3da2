"""The wording of a matched study."""

from __future__ import annotations

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.phrases import Phrase
from epiar._designs.tables.matched import Matched
from epiar._report.labels import says
from epiar._report.notes import RARE_OUTCOME
from epiar._report.section import Section
from epiar._report.style import Style
from epiar._report.wording.counted import CountedWording

_ESTIMATORS = {"conditional": "conditional maximum likelihood", "ejigou_mchugh": "Ejigou-McHugh"}
_WIDEST_TABLE = 10


class MatchedWording(CountedWording):
    sample: Matched

    def comparison(self) -> str:
        reading = self.reading
        if not (reading.labelled and reading.per_set) or says(True, reading.exposed):
            return super().comparison()
        return f"exposure ({reading.exposed}) against none ({reading.unexposed})"

    def fault(self) -> str | None:
        return None if self.sample.defined else "there is no set with a case and a control."

    def facts(self) -> list[tuple[str, str]]:
        sizes = self.sample.sizes
        shape = f"1:{sizes[0]}" + (f" to 1:{sizes[-1]}" if len(sizes) > 1 else "")
        sets, people = float(self.sample.n_sets), self.sample.people().sum()
        size = Phrase("{} matched {}, {} people", sets, shape, people)
        facts = [*self.read_as(), ("Sets", size)]
        if self.sample.estimator in _ESTIMATORS:
            facts.append(("Estimator", _ESTIMATORS[self.sample.estimator]))
        return facts

    def exposure_counts(self) -> Array:
        return self.sample.people()[::-1]

    def size(self) -> str:
        people = self.sample.people().sum()
        return Phrase("{} people in {} matched sets", people, float(self.sample.n_sets))

    def sections_before(self, style: Style) -> list[Section]:
        sample, reading = self.sample, self.reading
        labels = [reading.exposed, reading.unexposed]
        if reading.labelled:
            labels = [f"exposed ({reading.exposed})", f"reference ({reading.unexposed})"]
        cases = [f"Case {label}" for label in labels]

        def rows(counts: Array, suffix: str = "", width: int = 0) -> list[list[str]]:
            return [
                [case + suffix, *[""] * (width - len(row)), *map(words.count, row)]
                for case, row in zip(cases, counts, strict=True)
            ]

        if sample.sizes == (1,):
            return [Section("", ["Pairs", *(f"Control {x}" for x in labels)], rows(sample.counts))]
        most = sample.sizes[-1]
        if most > _WIDEST_TABLE:
            header = ["People (sets are in .table)", "Cases", "Controls"]
            people = zip(labels, sample.people(), strict=True)
            return [Section("", header, [[x, *map(words.count, row)] for x, row in people])]
        body = []
        for size in sample.sizes:
            suffix = f", 1:{size}" if len(sample.sizes) > 1 else ""
            body += rows(sample.counts[:, sample.controls == size], suffix, most + 1)
        return [Section("", ["Sets, by controls exposed", *map(str, range(most, -1, -1))], body)]

    def notes(self) -> list[str]:
        cases = self.sample.counts.sum(axis=-1)
        for_harm, for_benefit = (self.sample.counts * self.sample.weights).sum(axis=-1)
        reasons = {
            "No case is exposed": cases[0] == 0,
            "There are no discordant sets": for_harm + for_benefit == 0,
            "Every case is exposed": cases[1] == 0,
            "No exposed case has an unexposed control": for_harm == 0,
            "No unexposed case has an exposed control": for_benefit == 0,
        }
        reason = next((text for text, holds in reasons.items() if holds), "")
        return [*self.missing_estimates(reason), RARE_OUTCOME]
