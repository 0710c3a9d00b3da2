"""The wording of a result that is pooled over imputations.

What was compared is told by one imputation's wording. Every figure is pooled, or marked.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.phrases import Note, fact_of, in_a_list
from epiar._designs.measures import MEASURES
from epiar._designs.sample import Sample
from epiar._intervals.inference import Inference
from epiar._intervals.rubin import Imputed
from epiar._records.counts import Reading
from epiar._records.frames.dropped import MANY_DROPPED
from epiar._report.labels import UserLabels
from epiar._report.section import Section
from epiar._report.sentences import Finding
from epiar._report.style import Style
from epiar._report.titles import OUTSIDE, VARIANCE
from epiar._report.wording.base import Wording
from epiar._report.wording.imputed_notes import (
    IDENTICAL,
    for_all,
    gathered,
    not_pooled,
    said_for_all,
    too_few,
    which,
)
from epiar._report.wording.mediation import pathways_section

# With fewer in a cell an estimate is far from normal, which Rubin's rules take it to be.
_FEW_IN_A_CELL = 5


class ImputationSource(NamedTuple):
    """Where the imputations came from."""

    #: The column that numbers them; None if they were passed one by one.
    column: str | None = None
    cautions: tuple[str, ...] = ()


class ImputedWording(Wording):
    sample: Imputed

    def __init__(
        self,
        inference: Inference,
        reading: Reading,
        members: Mapping[Hashable, Wording],
        source: ImputationSource,
    ):
        super().__init__(inference, reading)
        self.members, self.source = dict(members), source
        self._sound = [each for each in members.values() if not each.fault()]
        self._sound = self._sound or list(members.values())
        self.like = self._sound[0]

    def labelled(self, labels: UserLabels) -> ImputedWording:
        members = {label: each.labelled(labels) for label, each in self.members.items()}
        other = type(self)(self.inference, self.reading, members, self.source)
        other.labels = labels
        return other

    def period(self) -> str:
        return self.like.period()

    def fault(self) -> str | None:
        faults = [each.fault() for each in self.members.values()]
        if not any(faults):
            return None
        first = next(filter(None, faults))
        if set(faults) == {first}:
            return first
        where = which(list(self.members), np.array([each == first for each in faults]))
        return Note(
            f"in {where}, {fact_of(first)}",
            f"{getattr(first, 'advice', '')} Leaving imputations out would bias the rest.".lstrip(),
        )

    def heading(self) -> str:
        return f"{self.like.heading()}, pooled over imputations"

    def read_as(self) -> list[tuple[str, str]]:
        labels, column = [words.label(label) for label in self.members], self.source.column
        listed = words.listing(labels) if len(labels) < 5 else f"{labels[0]} to {labels[-1]}"
        numbered = f", numbered by the column {column} ({listed})" if column is not None else ""
        read = [dict(each.read_as()) for each in self._sound]
        return [
            *((name, for_all([each.get(name, "") for each in read])) for name in read[0]),
            ("Imputations", f"{len(labels)}{numbered}"),
        ]

    def facts(self) -> list[tuple[str, str]]:
        facts, read = [dict(each.facts()) for each in self._sound], self.read_as()
        others = [name for name in facts[0] if name not in dict(read)]
        return read + [(name, self._fact(name, facts)) for name in others]

    def _fact(self, name: str, facts: list[dict[str, str]]) -> str:
        within = "in each imputation, " if name == VARIANCE else ""
        # A survey counts the rows outside its subpopulation over the whole of a long file.
        if name == OUTSIDE and self.source.column is not None:
            within = "in all imputations together, "
        return within + for_all([each.get(name, "") for each in facts])

    def left_out(self, of_a_subgroup: bool | None = None) -> list[str]:
        found = for_all([in_a_list(each.left_out(of_a_subgroup)) for each in self._sound])
        return [found] if found else []

    def dropped(self) -> str:
        return for_all([each.dropped() for each in self._sound])

    def exposure_counts(self) -> Array | None:
        counts = [found for each in self._sound if (found := each.exposure_counts()) is not None]
        return self.mean_counts(np.array(counts)[:, ::-1])[::-1] if counts else None

    def mean_counts(self, counts: Array) -> Array:
        """From (imputations, groups, 2): whole numbers that keep their totals, and person-time."""
        means = counts.mean(axis=0)
        whole = np.diff(np.floor(means.cumsum(axis=0) + 0.5), axis=0, prepend=0)
        return np.where([True, not self.has_rates], whole, means)

    def overall_rate(self) -> float | None:
        return self.like.overall_rate()  # which only chooses a round unit

    def sections_after(self, style: Style) -> list[Section]:
        rows = []
        for measure in self._pooled_and_shown():
            found = self.sample.information(measure)
            error = found.mc_error * style.factor(measure)
            df = f"{found.df:,.1f}" if found.df < 1000 else "over 1,000"
            rows.append(
                [
                    style.title(measure, self.title(measure)),
                    words.fixed(found.fmi, 3),
                    "n/a" if np.isnan(found.df) else df,
                    words.number(error)
                    + ("%" if style.in_percent(measure) and math.isfinite(error) else ""),
                    words.p_value(self.inference.p_value(measure)),
                ]
            )
        header = ("", "fmi", "df", "Monte Carlo error", "p-value")
        sections = [Section("Fraction of missing information (fmi), and t tests", header, rows)]
        if not self.fault() and getattr(self.like, "shows_pathways", False):
            pooled = {name: Inference(each) for name, each in self.pathways.items()}
            sections.insert(0, pathways_section(pooled, style))
        return sections

    @cached_property
    def pathways(self) -> dict[str, Sample]:
        found = [getattr(each, "pathways", {}) for each in self.members.values()]
        return {name: self.sample.share([each[name] for each in found]) for name in found[0]}

    def _pooled_and_shown(self) -> list[str]:
        return [measure for measure in self.shown() if measure in self.sample.bases]

    def test_of_no_effect(self) -> tuple[str, float] | None:
        if self.like.test_of_no_effect() is None:
            return None
        return f"the p-value of {self.sample.fraction}", self.inference.statistic(
            self.sample.fraction
        )

    def _quoted(self) -> list[str]:
        return list(dict.fromkeys([self.sample.fraction, *self.headline()]))

    def cautions(self) -> list[str]:
        """The notes that are also worth a warning."""
        return [] if self.fault() else self._cautions(self._quoted())

    def _cautions(self, measures: list[str]) -> list[str]:
        sample = self.sample
        return [
            *self.source.cautions,
            *([IDENTICAL] if sample.identical else too_few(sample, self._quoted())),
            *not_pooled(sample, list(self.members), measures),
        ]

    def notes(self) -> list[str]:
        own = {
            label: [n for n in (*each.reading.notes, *each.notes()) if n != MANY_DROPPED]
            for label, each in self.members.items()
        }
        incomplete = Note(
            "Some rows are incomplete even after imputation, and were dropped.",
            "Impute every column that the analysis uses.",
        )
        return [
            *self._cautions(self._pooled_and_shown()),
            *([incomplete] if any(each.reading.incomplete for each in self._sound) else []),
            *self._sparse(),
            *gathered(own),
        ]

    def _sparse(self) -> list[str]:
        columns = 1 if self.has_rates else 2
        thin = []
        for each in self.members.values():
            counts = each.exposure_counts()
            # Nobody need be at a measurement's reference.
            cells = np.zeros(0) if counts is None else counts[counts.any(axis=1), :columns]
            thin.append((cells < _FEW_IN_A_CELL).any())
        note = (
            f"A cell holds fewer than {_FEW_IN_A_CELL} in "
            f"{which(list(self.members), np.array(thin))}, so the pooled estimates, which are "
            "taken to be normal between imputations, are rough."
        )
        return [note] if any(thin) else []

    def opening(self, lead: str = "It analysed") -> list[str]:
        if self.fault():
            return []
        (compared, *rest), others = (
            self.like.opening(lead),
            [x.opening(lead)[1:] for x in self._sound],
        )
        if len(set(map(len, others))) == 1:
            rest = [said_for_all(texts) for texts in zip(*others, strict=True)]
        pooled = (
            f"Estimates are pooled over {len(self.members)} imputations of the missing values, "
            "and counts are their rounded means."
        )
        return [compared, *rest, pooled]

    def _findings(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        return self.like.sentences(findings, alpha)

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        fraction = self.sample.fraction
        fmi = self.sample.information(fraction).fmi
        missing = (
            f"The fraction of missing information for the {MEASURES[fraction].title.lower()} "
            f"is {fmi:.2f}."
        )
        return self._findings(findings, alpha) + ([missing] if not np.isnan(fmi) else [])

    def assumptions(self) -> list[str]:
        return [
            *self.like.assumptions(),
            "The imputation model must be right too, which usually "
            "needs values to be missing at random.",
        ]

    def title(self, measure: str) -> str:
        # An estimate that is penalised in any imputation says so.
        return max((each.title(measure) for each in self._sound), key=len)

    def shown(self) -> list[str]:
        anywhere = {measure for each in self._sound for measure in each.shown()}
        return [measure for measure in super().shown() if measure in anywhere]

    @property
    def main_ratio(self) -> str | None:
        return self.like.main_ratio

    @property
    def counts_events(self) -> bool:
        return any(each.counts_events for each in self._sound)

    @property
    def has_rates(self) -> bool:
        return self.like.has_rates

    @property
    def weighted(self) -> bool:
        return self.like.weighted

    def model_name(self) -> str | None:
        return self.like.model_name()

    def headline(self) -> list[str]:
        return self.like.headline()

    def count_headings(self) -> list[str]:
        return self.like.count_headings()

    def as_one_level(self) -> str:
        return self.like.as_one_level()

    def graph(self) -> str:
        return self.like.graph()

    def adjusted_for(self) -> list[str]:
        return self.like.adjusted_for()

    def adjustment(self) -> str:
        return self.like.adjustment()

    def in_model(self) -> str:
        return self.like.in_model()

    def person_time(self) -> str:
        return self.like.person_time()

    def prevalence_in(self) -> str:
        return self.like.prevalence_in()

    def allowances(self) -> str:
        found = for_all([each.allowances() for each in self._sound])
        return found and f"{found} within each imputation"
