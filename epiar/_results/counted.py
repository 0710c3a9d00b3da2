"""What results that hold counts have in common."""

from typing import Any

import numpy as np
import pandas as pd

from epiar._core.errors import NotEstimableError, warn
from epiar._coverage.tally import tally
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.strata import Strata
from epiar._designs.tables.table import Table
from epiar._intervals.inference import Names
from epiar._results.result import Result


class CountedResult(Result):
    _sample: Matched | Table | Strata

    def _z(self, measure: str) -> float:
        return float(self._sample.score_statistic()) if self._sample.defined else np.nan

    def coverage(
        self, measure: str = "paf", methods: Names = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        if isinstance(self._sample, Strata):
            return super().coverage(measure, methods, alpha, **options)
        if fault := self._wording.fault():
            raise NotEstimableError(f"There are no estimates to take as the truth: {fault}")
        if self._sample.has_empty_cell:
            warn(
                "An empty cell puts the estimates at the edge of what is possible, so they make a "
                "poor truth. Try epiar.coverage with plausible probabilities instead."
            )
        return tally(self._sample, measure, methods, alpha, **options)

    coverage.__doc__ = Result.coverage.__doc__
