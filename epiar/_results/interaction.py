"""The result of an analysis of two factors together."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiar._designs.tables.association import Test, chi_squared
from epiar._designs.tables.interaction import Interaction
from epiar._designs.tables.sampling import Sampling
from epiar._records.counts import PeopleCounts
from epiar._report.wording.interaction import InteractionWording
from epiar._results.result import Result

if TYPE_CHECKING:
    from epiar._designs.models.interaction import InteractionEstimates
    from epiar._statsmodels.writing import OwnFit


class InteractionResult(Result):
    """Two factors together. See `Result` for the common members.

    With R10, R01 and R11 the ratios (``ratio_first``, ``ratio_second``, ``ratio_both``) against
    people with neither factor:

    - ``interaction_ratio`` is R11 / (R10 R01), and ``tau`` its logarithm, which Walter tests;
    - ``reri`` is R11 - R10 - R01 + 1, and ``attributable_proportion`` is ``reri`` / R11;
    - ``synergy_index`` is (R11 - 1) / (R10 + R01 - 2);
    - ``paf`` is for both factors removed, ``paf_if_independent`` is 1 - (1 - paf1)(1 - paf2) from
      each factor's own crude paf, and ``miettinen_ratio`` is (1 - paf) / ((1 - paf1)(1 - paf2)).
      With ``adjust=``, paf1 and paf2 each come from a fit that omits the other factor.
    """

    _sample: Interaction | InteractionEstimates
    _wording: InteractionWording

    def __init__(self, wording: InteractionWording, fit: OwnFit | None = None):
        super().__init__(wording)
        self._fit = fit

    @classmethod
    def _of_counts(cls, counts: PeopleCounts, sampling: Sampling) -> InteractionResult:
        cells = np.zeros((4, 2))
        for (first, second), row in zip(counts.present, counts.cells.sum(axis=0), strict=True):
            cells[first + 2 * second] += row
        return cls(InteractionWording(Interaction(cells, sampling), counts.reading, counts.factors))

    @property
    def fit(self) -> Any:
        """With ``adjust=``, the fitted model: a statsmodels results object."""
        if self._fit is None:
            raise AttributeError("Only an interaction with adjust= has a fit.")
        return self._fit.get()

    @property
    def nobs(self) -> int:
        """The number of people used."""
        return int(self._sample.counts.sum())

    @property
    def table(self) -> pd.DataFrame:
        """Cases and non-cases by combination of the factors."""
        columns = pd.Index(
            [self._reading.event, self._reading.non_event], name=self._reading.outcome
        )
        return pd.DataFrame(self._sample.counts.astype(np.int64), self._wording.groups(), columns)

    def _tests(self) -> dict[str, Test]:
        names = {
            "tau": f"Multiplicative ({'Wald' if self._fit else 'Walter'})",
            "reri": "Additive (Wald, on reri)",
        }
        tests = {m: chi_squared(self._t_value(m) ** 2) for m in names}
        return {names[m]: test._replace(pvalue=self._p_value(m)) for m, test in tests.items()}
