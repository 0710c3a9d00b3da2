"""The result of one unmatched table."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from epiar._core.errors import NotEstimableError
from epiar._designs.tables.association import Test, table_tests
from epiar._designs.tables.of_counts import table_of
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.strata import Strata
from epiar._designs.tables.table import Table
from epiar._records.counts import PeopleCounts
from epiar._report.wording.unmatched import TableWording
from epiar._results.unmatched import UnmatchedResult


class TableResult(UnmatchedResult):
    """The result of an unmatched study without strata. See `Result` for the common members."""

    _sample: Table

    def __init__(self, counts: PeopleCounts, sampling: Sampling):
        super().__init__(table_of(counts, sampling), counts)

    @cached_property
    def _wording(self) -> TableWording:
        return TableWording(self._inference, self._counts)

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

    def _tests(self) -> dict[str, Test]:
        return table_tests(self._sample)
