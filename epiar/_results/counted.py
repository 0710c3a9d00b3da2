"""What results that hold counts have in common."""

from typing import Any

import numpy as np
import pandas as pd

from epiar._core.errors import NotEstimableError, warn
from epiar._coverage.of_strata import StrataPopulation
from epiar._coverage.tally import tally, tally_simulated
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.strata import Strata
from epiar._designs.tables.table import Table
from epiar._intervals.inference import Names
from epiar._records.placement import TablePlacement
from epiar._report.notes import POOR_TRUTH
from epiar._results.result import Result


class CountedResult(Result):
    _sample: Matched | Table | Strata

    @property
    def _placement(self) -> TablePlacement | None:
        """Each unit's cell in the sample's counts, if the rows were kept apart."""
        raise NotImplementedError

    def _z(self, measure: str) -> float:
        return float(self._sample.score_statistic()) if self._sample.defined else np.nan

    def coverage(
        self, measure: str = "paf", methods: Names = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        if fault := self._wording.fault():
            raise NotEstimableError(f"There are no estimates to take as the truth: {fault}")
        if self._sample.has_empty_cell:
            warn(POOR_TRUTH)
        if isinstance(self._sample, Strata):
            if not np.isfinite(self._sample.with_halves.counts).all():
                raise NotEstimableError(
                    "There are no estimates to take as the truth: the study has no cases, or no "
                    "stratum with both groups."
                )
            population = StrataPopulation(self._sample)
            return tally_simulated(self._sample, population, measure, methods, alpha, **options)
        return tally(self._sample, measure, methods, alpha, **options)

    coverage.__doc__ = Result.coverage.__doc__
