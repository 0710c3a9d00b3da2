"""The wording of an unmatched study with strata."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.phrases import Aside, Note, Phrase
from epiar._designs.tables.association import informative, strata_tests
from epiar._designs.tables.of_counts import table_of
from epiar._designs.tables.strata import Strata
from epiar._intervals.inference import Inference
from epiar._records.counts import PeopleCounts
from epiar._report.drawing import quoted_rows
from epiar._report.section import Section
from epiar._report.style import Style
from epiar._report.titles import measure_title
from epiar._report.wording.unmatched import UnmatchedWording

_MOST_STRATA_SHOWN = 15
# Past this, each level has too few people to be pooled alone.
_MOST_LEVELS = 16
# Fewer than this many in a denominator, and a stratum's own estimate is biased.
_SMALL = 10


class StrataWording(UnmatchedWording):
    sample: Strata

    def __init__(self, inference: Inference, counts: PeopleCounts, absent: Sequence[Hashable]):
        """`absent` are the strata that have a weight in ``standard=`` but no data."""
        super().__init__(inference, counts)
        self.strata, self.absent = counts.strata_labels, absent
        self.names = counts.strata_names or ("stratum",)

    def listing(self, chosen: Array) -> str:
        return words.listing(repr(self.strata[i]) for i in np.flatnonzero(chosen))

    def largest(self) -> Array:
        """The strata to show, in their own order: those with most cases."""
        cases = self.cells[..., 0].sum(axis=-1)
        return np.sort(np.argsort(-cases, kind="stable")[:_MOST_STRATA_SHOWN])

    def fault(self) -> str | None:
        if self.absent:
            return Note(
                f"standard= gives weight to {words.listing(map(repr, self.absent))}, where "
                "there are no data.",
                f"The strata are {words.listing(map(repr, self.strata), 12)}.",
            )
        if fault := self.table_fault(self.sample.crude):
            return fault
        if (undefined := self.sample.cannot_standardize()).any():
            lacking = (
                "cases or an unexposed group"
                if self.sample.standard is not None
                else (
                    "unexposed controls"
                    if self.sample.design == "case_control"
                    else "an unexposed group"
                )
            )
            return Note(
                f"standardising is undefined in stratum {self.listing(undefined)}, for lack "
                f"of {lacking}.",
                "Merge strata, or use Mantel-Haenszel (estimator='mantel_haenszel').",
            )
        return None

    def cautions(self) -> list[str]:
        """The notes that are also worth a warning."""
        return [] if self.fault() else self._small_strata() + self._mixed_levels()

    def _small_strata(self) -> list[str]:
        if self.sample.estimator != "standardized":
            return []
        a, _, c, d = self.sample.tables.cells
        (reference,) = self.sampling.denominators([c], [d])
        small = (a + c > 0) & (reference < _SMALL) & (not self.sampling.person_time)
        if self.sample.standard is not None:
            small = (self.sample.standard > 0) & (small | (a + c < _SMALL))
        elif self.sampling.person_time:
            small = (a + c > 0) & (a + c < _SMALL) & (np.median(a + c) < _SMALL)
        caution = Note(
            f"Standardising is biased in small strata, such as {self.listing(small)}.",
            "Mantel-Haenszel, the default estimator, is not.",
        )
        return [caution] if small.any() else []

    @quietly
    def _mixed_levels(self) -> list[str]:
        """Merging exposed levels biases a pooled ratio if their mix varies between strata."""
        if self.sample.analysis != "strata" or not 2 < len(self.counts.levels) <= _MOST_LEVELS:
            return []
        by_level = float(self.sample.by_level()[2].value)
        gap = abs(by_level - self.inference.value("paf"))
        caution = Note(
            Phrase(
                "The exposed levels are pooled as one, but their mix differs between "
                "strata: level by level the paf is {}.",
                by_level,
            ),
            "Prefer that figure, from .shift(), or estimator='standardized'.",
        )
        return [caution] if gap > self.inference.std_err("paf") / 2 else []

    def facts(self) -> list[tuple[str, str]]:
        how = "pooled by Mantel-Haenszel"
        if self.sample.estimator == "standardized":
            how = "standardised to " + (
                "their cases" if self.sample.standard is None else "the given weights"
            )
        of = f" of {words.listing(self.counts.strata_names)}" if self.counts.strata_names else ""
        return [*super().facts(), ("Strata", Phrase("{}{}, {}", len(self.strata), of, how))]

    def sections_before(self, style: Style) -> list[Section]:
        tables, ratio = self.sample.tables, self.sampling.ratio
        shown = self.largest()
        rows = [
            [
                words.label(self.strata[i]),
                *(" / ".join(map(words.count, row)) for row in tables.counts[i]),
                *(style.row(measure, tables.values[measure][i])[0] for measure in (ratio, "paf")),
            ]
            for i in shown
        ]
        title = f"{' / '.join(self.count_headings()).capitalize()} by stratum"
        if len(shown) < len(self.strata):
            title += f" (the {len(shown)} with most cases; .by_stratum() has all)"
        header = [", ".join(self.names), "Exposed", "Reference", measure_title(ratio), "paf"]
        if self.sample.standard is not None:
            header.append("Weight")
            for row, weight in zip(rows, self.sample.standard[shown], strict=True):
                row.append(words.number(weight))
        return [self.counts_section(style), Section(title, header, rows)]

    def sections_after(self, style: Style) -> list[Section]:
        measures = [self.sampling.ratio, "paf"]
        crude, rows = Inference(table_of(self.counts.without_strata(), self.sampling)), []
        for name, inference in (("Crude", crude), ("Adjusted", self.inference)):
            frame = inference.frame(inference.choose(None, measures, {}), style.alpha, {})
            rows.append(
                [
                    name,
                    *quoted_rows(frame, measures, style),
                    ", ".join(dict.fromkeys(frame["method"])),
                ]
            )
        return [Section("", ["", measure_title(measures[0]), "paf", "Method"], rows, (0, 3))]

    def adjustment(self) -> str:
        how = "by Mantel-Haenszel" if self.sample.analysis == "strata" else "by standardising"
        names = words.listing(map(self.labels.name, self.counts.strata_names), 30)
        return f"adjusted for {names or 'the strata'} {how}"

    @quietly
    def test_of_no_effect(self) -> tuple[str, float]:
        return "the Mantel-Haenszel test", float(self.sample.score_statistic())

    def _ratios_differ(self) -> bool:
        _, equal_ratios, *_ = strata_tests(self.sample).values()
        return equal_ratios.pvalue < 0.05

    def _one_case_each(self) -> bool:
        cases = self.cells[..., 0].sum(axis=-1)
        return len(cases) >= _SMALL and bool((cases == 1).all())

    def notes(self) -> list[str]:
        tables, notes = self.sample.tables, self.cautions()
        useful = informative(tables)
        if not useful.all() and self.sample.defined:
            notes.append(
                Aside(
                    Phrase(
                        "No information on the ratio comes from {} of the strata ({}), for "
                        "lack of cases or of a group to compare. Their people still count in "
                        "the totals.",
                        (~useful).sum(),
                        self.listing(~useful),
                    )
                )
            )
        if self.sample.are_sets:
            notes.append(
                "No stratum has more than one case, so they are taken as matched sets, with the "
                "score intervals of df.ar.matched."
            )
        elif self.sampling.has_risks and self._one_case_each():
            notes.append(
                Note(
                    "Every stratum has exactly one case.",
                    "If they are matched sets of a case and its controls, these risks mean "
                    "nothing: use df.ar.matched.",
                )
            )
        if useful.sum() > 1 and np.median(tables.counts[useful][..., 0].sum(axis=-1)) < 5:
            notes.append(
                Aside("Most strata have under 5 cases, so tests of equal ratios are unreliable.")
            )
        elif self.sample.analysis == "strata" and self._ratios_differ():
            notes.append(
                Note(
                    "The ratio seems to differ between strata, and Mantel-Haenszel assumes that "
                    "it does not.",
                    "Consider estimator='standardized', or by=.",
                )
            )
        if self.sample.standard is not None:
            notes.append("The weights are each stratum's share of cases, not of the population.")
        ratio = self.sample.values[self.sampling.ratio]
        reason = "" if 0 < ratio < np.inf else Phrase("The pooled ratio is {}", ratio)
        if np.isnan(ratio):
            reason = "No stratum has cases, and both groups to compare"
        return self.missing_estimates(reason) + notes + self.design_notes()
