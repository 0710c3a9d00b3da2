"""The wording of a result that is pooled over imputations.

What was compared is told by one imputation's wording. Every figure is pooled, or marked.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._designs.measures import MEASURES
from epiar._intervals.rubin import Imputed
from epiar._intervals.wald import p_value, wald_statistic
from epiar._records.frames.dropped import MANY_DROPPED
from epiar._report.section import Section
from epiar._report.sentences import Finding
from epiar._report.style import Style
from epiar._report.wording.base import Wording
from epiar._report.wording.imputed_notes import (
    IDENTICAL,
    averaged,
    gathered,
    not_pooled,
    of_the_first,
    too_few,
    which,
)

# With fewer in a cell an estimate is far from normal, which Rubin's rules take it to be.
_FEW_IN_A_CELL = 5


class ImputationSource(NamedTuple):
    """Where the imputations came from."""

    #: The column that numbers them; None if they were passed one by one.
    column: str | None = None
    cautions: tuple[str, ...] = ()


class ImputedWording(Wording):
    sample: Imputed

    def __init__(self, members: Mapping[Hashable, Wording], source: ImputationSource):
        self.members, self.source = dict(members), source
        self._sound = [each for each in members.values() if not each.fault()]
        self._sound = self._sound or list(members.values())
        self.like = self._sound[0]
        sample = Imputed([each.sample for each in members.values()])
        super().__init__(sample, replace(self.like.reading, notes=()))

    def fault(self) -> str | None:
        faults = [each.fault() for each in self.members.values()]
        if not any(faults):
            return None
        first = next(filter(None, faults))
        if set(faults) == {first}:
            return first
        where = which(list(self.members), np.array([each == first for each in faults]))
        return f"in {where}, {first} Leaving imputations out would bias the rest."

    def heading(self) -> str:
        return f"{self.like.heading()}, pooled over imputations"

    def read_as(self) -> list[tuple[str, str]]:
        labels, column = [words.label(label) for label in self.members], self.source.column
        listed = words.listing(labels) if len(labels) < 5 else f"{labels[0]} to {labels[-1]}"
        numbered = f", numbered by the column {column} ({listed})" * (column is not None)
        read = [dict(each.read_as()) for each in self._sound]
        return [
            *((name, of_the_first([each.get(name, "") for each in read])) for name in read[0]),
            ("Imputations", f"{len(labels)}{numbered}"),
        ]

    def facts(self) -> list[tuple[str, str]]:
        facts, read = [dict(each.facts()) for each in self._sound], self.read_as()
        others = [name for name in facts[0] if name not in dict(read)]
        return read + [(name, self._fact(name, facts)) for name in others]

    def _fact(self, name: str, facts: list[dict[str, str]]) -> str:
        within = "in each imputation, " * (name == "Variance")
        # A survey counts the rows outside its subpopulation over the whole of a long file.
        if name == "Outside" and self.source.column is not None:
            within = "in all imputations together, "
        return within + averaged([each.get(name, "") for each in facts])

    def dropped(self) -> str:
        return averaged([each.dropped() for each in self._sound])

    def exposure_counts(self) -> Array | None:
        counts = [found for each in self._sound if (found := each.exposure_counts()) is not None]
        return self.mean_counts(np.array(counts)[:, ::-1])[::-1] if counts else None

    def mean_counts(self, counts: Array) -> Array:
        """From (imputations, groups, 2): whole numbers that keep their totals, and person-time."""
        means = counts.mean(axis=0)
        whole = np.diff(np.floor(means.cumsum(axis=0) + 0.5), axis=0, prepend=0)
        return np.where([True, self.count_headings()[1] != "Person-time"], whole, means)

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
                    + "%" * (style.in_percent(measure) and math.isfinite(error)),
                    words.p_value(self.p_value(measure)),
                ]
            )
        header = ("", "fmi", "df", "Monte Carlo error", "p-value")
        return [Section("Fraction of missing information (fmi), and t tests", header, rows)]

    def _pooled_and_shown(self) -> list[str]:
        return [measure for measure in self.shown() if measure in self.sample.bases]

    @quietly
    def _statistic(self, measure: str) -> float:
        base = self.sample.base(measure)
        if np.isnan(MEASURES[base].null):
            return np.nan
        return float(wald_statistic(self.sample.estimates[base], base))

    def p_value(self, measure: str) -> float:
        return p_value(self._statistic(measure), self.sample.information(measure).df)

    def test_of_no_effect(self) -> tuple[str, float] | None:
        if self.like.test_of_no_effect() is None:
            return None
        return f"the p-value of {self.sample.fraction}", self._statistic(self.sample.fraction)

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
        incomplete = (
            "Some rows are incomplete even after imputation, and were dropped. Impute every "
            "column that the analysis uses."
        )
        return [
            *self._cautions(self._pooled_and_shown()),
            *[incomplete] * any(each.reading.incomplete for each in self._sound),
            *self._sparse(),
            *gathered(own),
        ]

    def _sparse(self) -> list[str]:
        columns = 1 if self.count_headings()[0] == "Events" else 2
        thin = []
        for each in self.members.values():
            counts = each.exposure_counts()
            # Nobody need be at a measurement's reference.
            cells = np.zeros(0) if counts is None else counts[counts.any(axis=1), :columns]
            thin.append((cells < _FEW_IN_A_CELL).any())
        note = (
            f"A cell holds fewer than {_FEW_IN_A_CELL} in "
            f"{which(list(self.members), np.array(thin))}, so the pooled limits, which take the "
            "estimates to be normal, are rough."
        )
        return [note] * any(thin)

    def opening(self) -> list[str]:
        if self.fault():
            return []
        (compared, *rest), others = self.like.opening(), [x.opening()[1:] for x in self._sound]
        if len(set(map(len, others))) == 1:
            rest = [averaged(texts) for texts in zip(*others, strict=True)]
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
        return self._findings(findings, alpha) + [missing] * (not np.isnan(fmi))

    def assumption(self) -> str:
        return (
            f"{self.like.assumption()} The imputation model must be right too, which usually "
            "needs values to be missing at random."
        )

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

    def headline(self) -> list[str]:
        return self.like.headline()

    def count_headings(self) -> list[str]:
        return self.like.count_headings()

    def as_one_level(self) -> str:
        return self.like.as_one_level()

    def adjusted_for(self) -> list[str]:
        return self.like.adjusted_for()

    def adjustment(self) -> str:
        return self.like.adjustment()

    def allowances(self) -> str:
        found = averaged([each.allowances() for each in self._sound])
        return found and f"{found} within each imputation"
