"""The result of an analysis of two factors together."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly
from epiar._core.errors import NotEstimableError
from epiar._designs.tables.association import Test, chi_squared
from epiar._designs.tables.interaction import Interaction
from epiar._designs.tables.sampling import Sampling
from epiar._intervals.wald import p_value, wald_statistic
from epiar._records.counts import PeopleCounts, Reading
from epiar._report.wording.interaction import InteractionWording
from epiar._results.collection import of_one_study
from epiar._results.result import Result

if TYPE_CHECKING:
    from epiar._designs.models.coefficients import CoefficientTable
    from epiar._designs.models.interaction import InteractionEstimates
    from epiar._results.model import ModelResult
    from epiar._results.survival import SurvivalResult


class InteractionResult(Result):
    """Two factors together. See `Result` for the common members.

    With R10, R01 and R11 the ratios (``ratio_first``, ``ratio_second``, ``ratio_both``) against
    people with neither factor:

    - ``interaction_ratio`` is R11 / (R10 R01), and ``tau`` its logarithm, which Walter tests;
    - ``reri`` is R11 - R10 - R01 + 1, and ``attributable_proportion`` is ``reri`` / R11;
    - ``synergy_index`` is (R11 - 1) / (R10 + R01 - 2);
    - ``paf`` is for both factors removed, ``paf_if_independent`` is 1 - (1 - paf1)(1 - paf2) from
      each factor's own crude paf, and ``miettinen_ratio`` is (1 - paf) / ((1 - paf1)(1 - paf2)).
      In a model, paf1 and paf2 each come from a fit that omits the other factor.

    With ``time=`` the ratios are hazard ratios and the fraction is ``hazard_paf``; `at` gives the
    same measures from risks. A Cox model has no ``paf_if_independent`` or ``miettinen_ratio``.
    """

    _sample: Interaction | InteractionEstimates

    def __init__(
        self,
        sample: Interaction | InteractionEstimates,
        reading: Reading,
        factors: Sequence[str],
        joint: ModelResult | None = None,
    ):
        """`joint` is for both factors removed together, if they are in a model."""
        super().__init__(sample, reading)
        self._factors, self._joint = factors, joint

    @cached_property
    def _wording(self) -> InteractionWording:
        model = None if self._joint is None else self._joint._wording
        return InteractionWording(self._inference, self._reading, self._factors, model)

    @classmethod
    def _of_counts(cls, counts: PeopleCounts, sampling: Sampling) -> InteractionResult:
        cells = np.zeros((4, 2))
        for (first, second), row in zip(counts.present, counts.cells.sum(axis=0), strict=True):
            cells[first + 2 * second] += row
        return cls(Interaction(cells, sampling), counts.reading, counts.factors)

    @property
    def fit(self) -> Any:
        """The fitted model, if there is one: a statsmodels results object."""
        if self._joint is None:
            raise AttributeError("Only an interaction with adjust= has a fit.")
        return self._joint.fit

    @property
    def nobs(self) -> int:
        """The number of people used."""
        return int(self._sample.counts.sum()) if self._joint is None else self._joint.nobs

    @property
    def table(self) -> pd.DataFrame:
        """Unweighted cases and non-cases, or events and person-time, by combination of factors."""
        groups, counts, reading = self._wording.groups(), self._sample.counts, self._reading
        if self._wording.has_rates:
            frame = pd.DataFrame(counts, groups, self._wording.count_headings())
            return frame.astype({frame.columns[0]: np.int64})
        columns = pd.Index([reading.event, reading.non_event], name=reading.outcome)
        return pd.DataFrame(counts.astype(np.int64), groups, columns)

    @property
    def _by_hazards(self) -> bool:
        return self._sample.fraction == "hazard_paf"

    def _coefficients(self) -> CoefficientTable:
        return super()._coefficients() if self._joint is None else self._joint._coefficients()

    def at(self, time: Any) -> Any:
        """The interaction of the four standardised risks by a time, for an analysis with ``time=``.

        Parameters
        ----------
        time : number or timedelta, or a list of them
            On the scale of ``time=``.

        Returns
        -------
        InteractionResult, or for a list a ResultCollection by time
            Its ratios are risk ratios, and its ``paf`` is for both factors removed.

        Raises
        ------
        NotEstimableError
            If the analysis had no ``time=``.
        """
        if not self._by_hazards:
            raise NotEstimableError("at() needs the result of an interaction with time=.")
        found = cast("SurvivalResult", self._joint).at(time)
        if isinstance(found, Result):
            return self._from_risks(found)
        return of_one_study({key: self._from_risks(x) for key, x in found.items()}, ["time"])

    def _from_risks(self, joint: Any) -> InteractionResult:
        sample = cast("InteractionEstimates", self._sample).at(joint._sample)
        return InteractionResult(sample, self._reading, self._factors, joint)

    @quietly
    def _tests(self) -> dict[str, Test]:
        names = {
            "tau": f"Multiplicative ({'Walter' if self._joint is None else 'Wald'})",
            "reri": "Additive (Wald, on reri)",
        }
        sample, tests = self._sample, {}
        for measure, name in names.items():
            z = float(wald_statistic(sample.estimates[measure], measure))
            tests[name] = chi_squared(z**2)._replace(pvalue=p_value(z, sample.df))
        return tests
