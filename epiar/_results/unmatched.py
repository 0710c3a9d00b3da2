"""What the results of unmatched studies share, with or without strata."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.strata import Strata
from epiar._designs.tables.table import Table, collapse
from epiar._intervals.inference import MethodChoice
from epiar._records.counts import PeopleCounts
from epiar._report.notes import RARE_OUTCOME, ROWS_ARE_CELLS, ROWS_ARE_PEOPLE
from epiar._report.section import Section
from epiar._results import levels
from epiar._results.counted import CountedResult
from epiar._variance.dispersion import estimate_dispersion

_MOST_LEVELS_SHOWN = 16


class UnmatchedResult(CountedResult):
    _sample: Table | Strata

    def __init__(self, sample: Table | Strata, counts: PeopleCounts):
        super().__init__(sample, counts.reading)
        self._counts, self._sampling = counts, sample.sampling
        self._cells = cells_of(counts)

    @property
    def nobs(self) -> int:
        """The number of people used; with person-time, the number of records."""
        if self._sampling.person_time:
            return int(self._counts.people or self._cells[..., 0].sum())
        return int(self._cells.sum())

    def _by_level(self) -> Strata:
        raise NotImplementedError

    def _columns(self) -> list[str]:
        if self._sampling.person_time:
            return ["events", "person-time"]
        if self._reading.labelled:
            return [self._reading.event, self._reading.non_event]
        return ["case", "control"] if self.design == "case_control" else ["yes", "no"]

    def _labelled(self, cells: Array, index: pd.Index) -> pd.DataFrame:
        frame = pd.DataFrame(cells, index, pd.Index(self._columns(), name=self._reading.outcome))
        whole = self._columns()[: 1 if self._sampling.person_time else 2]
        return frame.astype(dict.fromkeys(whole, np.int64))

    def _table_fault(self, table: Table) -> str | None:
        for fault, holds in table.faults().items():
            if holds:
                hint = "reference=" if "exposed" in fault else "event="
                cure = f"Check the data, and {hint} if a value was misread."
                return f"the study has {fault}. {cure}"
        return None

    def _facts(self) -> list[tuple[str, str]]:
        cases, others = self._cells.sum(axis=(0, 1))
        if self._sampling.person_time:
            size = ("Events", f"{words.count(cases)} in {words.count(others)} units of person-time")
        else:
            size = (
                "People",
                f"{words.count(cases + others)}, of whom {words.count(cases)} are cases",
            )
        return [
            *self._read_as(),
            size,
            *[("Variance", self._variance())] * self._sampling.person_time,
        ]

    def _variance(self) -> str:
        if self._counts.aggregated:
            return "Poisson, for cells of a person-time table"
        if self._sampling.dispersion is None:
            if self._counts.squares is None:
                return "Poisson, as no row has more than one event"
            return "Poisson, as the people show no overdispersion"
        unexposed, exposed = map(words.number, self._sampling.dispersions(2))
        return (
            f"allows for overdispersion between people: {exposed} times the Poisson variance in "
            f"the exposed, and {unexposed} times at the reference"
        )

    def _read_as(self) -> list[tuple[str, str]]:
        return super()._read_as() + [
            ("Known", f"{name.replace('_', ' ')} {value:g}")
            for name in ("outcome_prevalence", "exposure_prevalence")
            if (value := getattr(self._sampling, name)) is not None
        ]

    def _count_headings(self) -> list[str]:
        if self._sampling.person_time:
            return ["Events", "Person-time"]
        return ["Cases", "Controls" if self.design == "case_control" else "Non-cases"]

    def _counts_section(self) -> Section:
        """Counts by exposure level, with risks or rates where the sample gives them."""
        cells, reading = self._cells.sum(axis=0), self._reading
        labels = [f"Exposed ({words.label(level)})" for level in self._counts.levels]
        labels[0] = f"Reference ({words.label(self._counts.levels[0])})"
        if not 2 < len(cells) <= _MOST_LEVELS_SHOWN:
            cells, labels = collapse(cells)[::-1], ["Unexposed", "Exposed"]
            if reading.labelled:
                labels = [f"Reference ({reading.unexposed})", f"Exposed ({reading.exposed})"]
        header = ["", *self._count_headings()]
        rows = [[label, *map(words.count, row)] for label, row in zip(labels, cells, strict=True)]
        if self.design != "case_control":
            header.append("Rate" if self._sampling.person_time else "Risk")
            sizes = cells[:, 1] if self._sampling.person_time else cells.sum(axis=1)
            for row, cases, size in zip(rows, cells[:, 0], sizes, strict=True):
                row.append(words.number(cases / size if size else np.nan))
        return Section("", header, [*rows[1:], rows[0]])

    def _brief_counts(self) -> dict[str, str]:
        brief, unit = {}, " / ".join(self._count_headings()).lower()
        groups = zip(("Exposed", "Reference"), collapse(self._cells.sum(axis=0)), strict=True)
        for group, (cases, others) in groups:
            brief[f"{group}: {unit}"] = f"{words.count(cases)} / {words.count(others)}"
            if self.design != "case_control" and not self._sampling.person_time:
                risk = cases / (cases + others) if cases + others else np.nan
                brief[f"{group}: risk"] = words.number(risk)
        return brief

    def _design_notes(self) -> list[str]:
        notes = [ROWS_ARE_CELLS] * self._counts.aggregated
        notes += [ROWS_ARE_PEOPLE] * (self._counts.squares is not None)
        return notes + self._population_notes()

    def _population_notes(self) -> list[str]:
        if self._sample.ratio == "odds_ratio":
            return [RARE_OUTCOME]
        if self.design == "cohort" and self._sampling.exposure_prevalence is None:
            cure = " If it does not, give exposure_prevalence=." * isinstance(self._sample, Table)
            return [f"The sample stands for the population in its share exposed.{cure}"]
        return []

    def levels(self, alpha: float = 0.05, method: MethodChoice = None) -> pd.DataFrame:
        """Each exposure level's ratio to the reference, and its share of the paf.

        A level's share is the fraction of all cases that are attributable to it. The shares sum
        to the paf, exactly except under Mantel-Haenszel, which pools each level separately.

        Parameters
        ----------
        alpha : float
        method : str or dict, optional
            By default ``log_complement`` for the shares, and for the ratios ``score`` in a single
            table and ``log`` with strata or a known outcome prevalence. A Wald-type interval is
            NaN, with a warning, for a level with an empty cell.

        Returns
        -------
        DataFrame
            Indexed by level and measure, with the columns of `summary_frame`.

        Examples
        --------
        >>> import epiar
        >>> heart = epiar.datasets.load("heart")
        >>> res = heart.ar.case_control("case", ["smoking", "hypertension"])
        >>> shares = res.levels().xs("paf", level="measure")["estimate"]
        >>> bool(abs(shares.sum() - res.params["paf"]) < 1e-12)
        True
        """
        self._require_estimates()
        names = self._counts.factors if self._reading.labelled else ("level",)
        return levels.describe(self._by_level(), self._counts.levels, names, alpha, method)

    def shift(
        self, shares: Mapping[Any, float], alpha: float = 0.05, method: MethodChoice = None
    ) -> pd.DataFrame:
        """The effect of moving the population to new shares of the exposure levels.

        Walter's equations 12 and 13. With strata, every stratum moves to the same shares, and each
        level's ratio is taken to be the same in all.

        Parameters
        ----------
        shares : dict
            The new share of each level, the reference included. They sum to 1, and a level that
            is left out gets 0.
        alpha, method
            As in `levels`.

        Returns
        -------
        DataFrame
            ``impact_fraction``, the fraction of today's cases avoided, and ``remaining_paf``, with
            the columns of `summary_frame`.

        Examples
        --------
        >>> import epiar
        >>> res = epiar.case_control([[96, 136], [50, 147]])
        >>> res.shift({"unexposed": 0.8, "exposed": 0.2})["estimate"].round(3)
        impact_fraction    0.199
        remaining_paf      0.177
        Name: estimate, dtype: float64
        """
        self._require_estimates()
        return levels.shift(self._by_level(), self._counts.levels, shares, alpha, method)

    def _require_estimates(self) -> None:
        if fault := self._fault():
            raise NotEstimableError(f"Nothing can be estimated: {fault}")


def cells_of(counts: PeopleCounts) -> Array:
    """Counts as the designs take them: any person-time stands in the second column."""
    if counts.time is None:
        return counts.cells.astype(float)
    return np.stack([counts.cells[..., 0], counts.time], axis=-1).astype(float)


def with_dispersion(sampling: Sampling, cells: Array, squares: Array | None) -> Sampling:
    found = None if squares is None else estimate_dispersion(cells, squares)
    return replace(sampling, dispersion=found)
