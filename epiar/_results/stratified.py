"""The result of an unmatched study, adjusted by strata."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._designs.tables.association import Test, informative, strata_tests
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.strata import Strata
from epiar._intervals import check_options
from epiar._intervals.inference import MethodChoice, Names, choose
from epiar._records.counts import PeopleCounts
from epiar._report.section import Section
from epiar._report.titles import measure_title
from epiar._results.frames import labelled_index
from epiar._results.levels import row_of, weights_by_label
from epiar._results.result import FRAME_COLUMNS, Result, draw_frame, quoted_rows
from epiar._results.table import TableResult
from epiar._results.unmatched import UnmatchedResult, cells_of, with_dispersion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STRATA_SHOWN = 15
# Past this, each level has too few people to be pooled alone.
_MOST_LEVELS = 16
# Fewer than this many in a denominator, and a stratum's own estimate is biased.
_SMALL = 10


class StratifiedResult(UnmatchedResult):
    """The result of an unmatched study with strata. See `Result` for the common members."""

    _sample: Strata

    def __init__(
        self, counts: PeopleCounts, sampling: Sampling, estimator: str, standard: Any = None
    ):
        self._labels = counts.strata or tuple(range(len(counts.cells)))
        self._names = counts.strata_names or ("stratum",)
        self._absent: list[Hashable] = []
        weights = None if standard is None else self._weights(standard, counts)
        cells = cells_of(counts)
        sampling = with_dispersion(sampling, cells, counts.squares)
        super().__init__(Strata(cells, sampling, estimator, weights), counts)
        if self._absent:
            self._sample = replace(self._sample, counts=self._cells * 0)

    def _weights(self, standard: Any, counts: PeopleCounts) -> Array:
        if not hasattr(standard, "items"):
            # Only numbered strata, as from a list of tables, have an order that the user can see.
            if np.ndim(standard) != 1 or self._labels != tuple(range(1, len(standard) + 1)):
                raise InputError(
                    f"standard= needs a weight for each of the {len(self._labels)} strata, by "
                    f"name. Give a dict: {self._listing(np.ones(len(self._labels), dtype=bool))}."
                )
            standard = dict(zip(self._labels, standard, strict=True))
        weights, absent = weights_by_label(standard, self._labels, "The weights in standard=")
        self._absent = [label for label in absent if standard[label] > 0]
        unnamed = np.isnan(weights) & counts.cells.any(axis=(1, 2))
        if unnamed.any() and not self._absent:
            raise InputError(
                f"standard= has no weight for {self._listing(unnamed)}. Give every stratum one; "
                "0 leaves it out."
            )
        weights = np.nan_to_num(weights)
        if not (weights.any() or self._absent):
            raise InputError("The weights in standard= are all 0. Give some stratum a weight.")
        return weights / (weights.sum() or 1)

    def _listing(self, chosen: Array) -> str:
        return words.listing(repr(self._labels[i]) for i in np.flatnonzero(chosen))

    @property
    def table(self) -> pd.DataFrame:
        """The counts by stratum and exposure."""
        strata = labelled_index([label for label in self._labels for _ in range(2)], self._names)
        exposure = [self._reading.exposed, self._reading.unexposed] * len(self._labels)
        levels = [strata.get_level_values(i) for i in range(strata.nlevels)]
        index = pd.MultiIndex.from_arrays(
            [*levels, pd.Index(exposure, name=self._reading.exposure)]
        )
        return self._labelled(self._sample.tables.counts.reshape(-1, 2), index)

    def to_statsmodels(self) -> Any:
        """A ``StratifiedTable``, with the exposed and the cases first."""
        from statsmodels.stats.contingency_tables import StratifiedTable

        if self._sampling.person_time:
            raise NotEstimableError("statsmodels has no table for person-time. Use .table.")
        return StratifiedTable(np.moveaxis(self._sample.tables.counts, 0, -1))

    def crude(self) -> TableResult:
        """The same people with the strata ignored."""
        counts = self._counts
        merged = {
            name: sums.sum(axis=0, keepdims=True)
            for name in ("cells", "time", "squares")
            if (sums := getattr(counts, name)) is not None
        }
        return TableResult(replace(counts, strata=None, strata_names=(), **merged), self._sampling)

    def by_stratum(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        measure: Names = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Each stratum analysed alone: by default its ratio and its paf, with score intervals.

        Takes the arguments of `summary_frame`, and is indexed by stratum and measure.
        """
        tables, squares = self._sample.tables, self._counts.squares
        if squares is not None:
            alone = with_dispersion(self._sampling, self._cells[:, None], squares[:, None])
            tables = replace(tables, sampling=alone)
        chosen = choose(tables, method, measure, keep_all=True)
        if measure is None:
            chosen = {m: chosen[m] for m in (self._sampling.ratio, "paf")}
        check_options(options, chosen.values())
        frames = [
            pd.DataFrame(
                dict(zip(FRAME_COLUMNS, row_of(tables, m, how.name, alpha, **options), strict=True))
            )
            for m, how in chosen.items()
        ]
        keys = [label for label in self._labels for _ in chosen]
        index = labelled_index(keys, self._names, list(chosen) * len(self._labels))
        return pd.concat(frames).sort_index(kind="stable").set_axis(index)

    @quietly
    def confounding(self) -> pd.DataFrame:
        """Walter's split of the crude paf into a part due to confounding and a remainder.

        The confounding part is the crude paf that would be seen if the exposure had no effect in
        any stratum. The remainder is not an adjusted paf and can be far from one: in the example
        it is 0.486, where the Mantel-Haenszel estimate is 0.335.

        Examples
        --------
        >>> import epiar
        >>> df = epiar.datasets.load("heart_by_age")
        >>> df.ar.case_control("case", "smoking", strata="age").confounding()["estimate"].round(3)
        crude          0.341
        confounding   -0.145
        remainder      0.486
        Name: estimate, dtype: float64
        """
        self._require_estimates()
        a, b, c, d = self._sample.tables.cells
        size1, size0 = self._sampling.denominators([a, c], [b, d])
        if (undefined := (c == 0) & (a > 0)).any():
            raise NotEstimableError(
                "Walter's decomposition divides by each stratum's unexposed cases, and there are "
                f"none in {self._listing(undefined)}. Merge strata, or compare with .crude()."
            )
        without_effect = np.where(c > 0, a * size0 / c, size1).sum()
        confounding = 1 - c.sum() * (without_effect + size0.sum()) / (size0.sum() * (a + c).sum())
        crude = float(self._sample.crude.values["paf"])
        adjusted = words.number(self.params["paf"])
        rows = {
            "crude": (crude, "the paf with the strata ignored"),
            "confounding": (confounding, "the crude paf if exposure had no effect"),
            "remainder": (
                crude - confounding,
                f"caution: not the adjusted paf, which is {adjusted}",
            ),
        }
        return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "note"])

    def plot(
        self,
        measure: Names = None,
        *,
        alpha: float = 0.05,
        method: MethodChoice = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """A forest plot of one measure (the paf) in each stratum, crude and adjusted.

        `method` applies to the adjusted line. A list of measures draws their adjusted values.
        """
        if not isinstance(measure, str | None):
            return super().plot(measure, alpha=alpha, method=method, ax=ax, **options)
        measure, shown = measure or "paf", self._largest()
        adjusted = self.summary_frame(alpha, method, measure, **options)
        strata = self.by_stratum(alpha, measure=measure).iloc[shown]
        frame = pd.concat([strata, self.crude().summary_frame(alpha, measure=measure), adjusted])
        labels = [*(words.label(self._labels[i]) for i in shown), "Crude", "Adjusted"]
        ax = draw_frame(frame.set_axis(labels), [measure], alpha, ax, pooled=2)
        part = f" ({len(shown)} of {len(self._labels):,})" * (len(shown) < len(self._labels))
        ax.set_ylabel(", ".join(self._names) + part, parse_math=False)
        return ax

    def _largest(self) -> Array:
        """The strata to show, in their own order: those with most cases."""
        cases = self._cells[..., 0].sum(axis=-1)
        return np.sort(np.argsort(-cases, kind="stable")[:_MOST_STRATA_SHOWN])

    def _by_level(self) -> Strata:
        return self._sample

    def _z(self, measure: str) -> float:
        # The Mantel-Haenszel test knows nothing of the user's weights.
        if self._sample.standard is not None:
            return Result._z(self, measure)
        return super()._z(measure)

    def _fault(self) -> str | None:
        if self._absent:
            return (
                f"standard= gives weight to {words.listing(map(repr, self._absent))}, where there "
                f"are no data. The strata are {words.listing(map(repr, self._labels), 12)}."
            )
        if fault := self._table_fault(self._sample.crude):
            return fault
        if (undefined := self._sample.cannot_standardize()).any():
            lacking = (
                "cases or an unexposed group"
                if self._sample.standard is not None
                else (
                    "unexposed controls" if self.design == "case_control" else "an unexposed group"
                )
            )
            return (
                f"standardising is undefined in stratum {self._listing(undefined)}, for lack of "
                f"{lacking}. Merge strata, or use Mantel-Haenszel (estimator='mantel_haenszel')."
            )
        return None

    def _cautions(self) -> list[str]:
        """The notes that are also worth a warning."""
        return [] if self._fault() else self._small_strata() + self._mixed_levels()

    def _small_strata(self) -> list[str]:
        if self._sample.estimator != "standardized":
            return []
        a, _, c, d = self._sample.tables.cells
        (reference,) = self._sampling.denominators([c], [d])
        small = (a + c > 0) & (reference < _SMALL) & (not self._sampling.person_time)
        if self._sample.standard is not None:
            small = (self._sample.standard > 0) & (small | (a + c < _SMALL))
        elif self._sampling.person_time:
            small = (a + c > 0) & (a + c < _SMALL) & (np.median(a + c) < _SMALL)
        caution = (
            f"Standardising is biased in small strata, such as {self._listing(small)}. "
            "Mantel-Haenszel, the default estimator, is not."
        )
        return [caution] * bool(small.any())

    @quietly
    def _mixed_levels(self) -> list[str]:
        """Merging exposed levels biases a pooled ratio if their mix varies between strata."""
        if self._sample.analysis != "strata" or not 2 < len(self._counts.levels) <= _MOST_LEVELS:
            return []
        by_level = float(self._sample.by_level()[2].value)
        caution = (
            "The exposed levels are pooled as one, but their mix differs between strata: level by "
            f"level the paf is {words.number(by_level)}. Prefer that figure, from .shift(), or "
            "estimator='standardized'."
        )
        return [caution] * bool(abs(by_level - self.params["paf"]) > self.bse["paf"] / 2)

    def _facts(self) -> list[tuple[str, str]]:
        how = "pooled by Mantel-Haenszel"
        if self._sample.estimator == "standardized":
            how = "standardised to " + (
                "their cases" if self._sample.standard is None else "the given weights"
            )
        of = f" of {words.listing(self._counts.strata_names)}" * bool(self._counts.strata_names)
        return [*super()._facts(), ("Strata", f"{words.count(len(self._labels))}{of}, {how}")]

    def _sections_before(self, alpha: float) -> list[Section]:
        tables, ratio = self._sample.tables, self._sampling.ratio
        shown = self._largest()
        rows = [
            [
                words.label(self._labels[i]),
                *(" / ".join(map(words.count, row)) for row in tables.counts[i]),
                *(words.number(tables.values[measure][i]) for measure in (ratio, "paf")),
            ]
            for i in shown
        ]
        title = f"{' / '.join(self._count_headings()).capitalize()} by stratum"
        if len(shown) < len(self._labels):
            title += f" (the {len(shown)} with most cases; .by_stratum() has all)"
        header = [", ".join(self._names), "Exposed", "Reference", measure_title(ratio), "paf"]
        if self._sample.standard is not None:
            header.append("Weight")
            for row, weight in zip(rows, self._sample.standard[shown], strict=True):
                row.append(words.number(weight))
        return [self._counts_section(), Section(title, header, rows)]

    def _sections_after(self, alpha: float) -> list[Section]:
        measures = [self._sampling.ratio, "paf"]
        rows = []
        for name, result in (("Crude", self.crude()), ("Adjusted", self)):
            frame = result.summary_frame(alpha, measure=measures)
            rows.append([name, *quoted_rows(frame), ", ".join(dict.fromkeys(frame["method"]))])
        return [Section("", ["", measure_title(measures[0]), "paf", "Method"], rows, (0, 3))]

    def _tests(self) -> dict[str, Test]:
        return strata_tests(self._sample)

    def _assumption(self) -> str:
        adjusted = words.listing(self._counts.strata_names) or "the strata"
        return f"The estimates are adjusted for {adjusted}. {super()._assumption()}"

    def _notes(self) -> list[str]:
        tables, notes = self._sample.tables, self._cautions()
        useful = informative(tables)
        if not useful.all() and self._sample.defined:
            notes.append(
                f"No information on the ratio comes from {words.count((~useful).sum())} of the "
                f"strata ({self._listing(~useful)}), for lack of cases or of a group to compare. "
                "Their people still count in the totals."
            )
        if useful.sum() > 1 and np.median(tables.counts[useful][..., 0].sum(axis=-1)) < 5:
            notes.append("Most strata have under 5 cases, so tests of equal ratios are unreliable.")
        elif (self.tests["pvalue"].iloc[1:2] < 0.05).any() and self._sample.analysis == "strata":
            notes.append(
                "The ratio seems to differ between strata, and Mantel-Haenszel assumes that it "
                "does not. Consider estimator='standardized', or by=."
            )
        if self._sample.standard is not None:
            notes.append("The weights are each stratum's share of cases, not of the population.")
        ratio = self._sample.values[self._sampling.ratio]
        reason = "" if 0 < ratio < np.inf else f"The pooled ratio is {words.number(ratio)}"
        if np.isnan(ratio):
            reason = "No stratum has cases, and both groups to compare"
        return self._missing_estimates(reason) + notes + self._design_notes()
