"""The result of one unmatched table."""

from __future__ import annotations

from typing import Any

import pandas as pd

from epiar._core.errors import NotEstimableError
from epiar._designs.tables.association import Test, table_tests
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.strata import Strata
from epiar._designs.tables.table import Table, collapse
from epiar._records.counts import PeopleCounts
from epiar._report.section import Section
from epiar._results.unmatched import UnmatchedResult, cells_of, with_dispersion


class TableResult(UnmatchedResult):
    """The result of an unmatched study without strata. See `Result` for the common members."""

    _sample: Table

    def __init__(self, counts: PeopleCounts, sampling: Sampling):
        cells = cells_of(counts)
        sampling = with_dispersion(sampling, cells, counts.squares)
        super().__init__(Table(collapse(cells.sum(axis=0)), sampling), counts)

    @property
    def table(self) -> pd.DataFrame:
        """The counts: rows exposed, unexposed; columns cases, non-cases (or person-time)."""
        labels = [self._reading.exposed, self._reading.unexposed]
        return self._labelled(self._sample.counts, pd.Index(labels, name=self._reading.exposure))

    def to_statsmodels(self) -> Any:
        """A ``Table2x2`` of the counts, with no shift for empty cells."""
        from statsmodels.stats.contingency_tables import Table2x2

        if self._sampling.person_time:
            raise NotEstimableError("statsmodels has no table for person-time. Use .table.")
        return Table2x2(self._sample.counts.copy(), shift_zeros=False)

    def _by_level(self) -> Strata:
        # With one stratum, standardising gives the crude estimates.
        return Strata(self._cells, self._sampling, "standardized")

    def _fault(self) -> str | None:
        return self._table_fault(self._sample)

    def _sections_before(self, alpha: float) -> list[Section]:
        return [self._counts_section()]

    def _tests(self) -> dict[str, Test]:
        return table_tests(self._sample)

    def _notes(self) -> list[str]:
        a, b, c, d = self._sample.cells
        others = "controls" if self.design == "case_control" else "non-cases"
        reasons = {
            "There are no cases": a + c == 0,
            "Everyone is a case": b + d == 0,
            "There are no exposed cases": a == 0,
            "There are no unexposed cases": c == 0,
            f"There are no exposed {others}": b == 0,
            f"There are no unexposed {others}": d == 0,
        }
        reason = next((text for text, holds in reasons.items() if holds), "")
        return self._missing_estimates(reason) + self._design_notes()
