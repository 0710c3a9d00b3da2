"""The result of an analysis of two factors together."""

from __future__ import annotations

import numpy as np
import pandas as pd

from epiar._designs.tables.association import Test, chi_squared
from epiar._designs.tables.interaction import Interaction
from epiar._designs.tables.sampling import Sampling
from epiar._records.counts import PeopleCounts
from epiar._report.wording.interaction import InteractionWording
from epiar._results.result import Result


class InteractionResult(Result):
    """Two factors together. See `Result` for the common members.

    With R10, R01 and R11 the ratios (``ratio_first``, ``ratio_second``, ``ratio_both``) against
    people with neither factor:

    - ``interaction_ratio`` is R11 / (R10 R01), and ``tau`` its logarithm, which Walter tests;
    - ``reri`` is R11 - R10 - R01 + 1, and ``attributable_proportion`` is ``reri`` / R11;
    - ``synergy_index`` is (R11 - 1) / (R10 + R01 - 2);
    - ``paf`` is for both factors removed, ``paf_if_independent`` is 1 - (1 - paf1)(1 - paf2) from
      each factor's own crude paf, and ``miettinen_ratio`` is (1 - paf) / ((1 - paf1)(1 - paf2)).
    """

    _sample: Interaction
    _wording: InteractionWording

    def __init__(self, counts: PeopleCounts, sampling: Sampling):
        cells = np.zeros((4, 2))
        for (first, second), row in zip(counts.present, counts.cells.sum(axis=0), strict=True):
            cells[first + 2 * second] += row
        super().__init__(InteractionWording(Interaction(cells, sampling), counts))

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
        z = self.tvalues
        return {
            "Multiplicative (Walter)": chi_squared(z["tau"] ** 2),
            "Additive (Wald, on reri)": chi_squared(z["reri"] ** 2),
        }
