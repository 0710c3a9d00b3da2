"""The result of a matched study."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.errors import NotEstimableError
from epiar._designs.tables.association import Test, chi_squared
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.sampling import Sampling
from epiar._intervals.inference import MethodChoice
from epiar._records.counts import PeopleCounts, SetCounts
from epiar._records.placement import TablePlacement
from epiar._records.values.spelling import level
from epiar._report.wording.matched import MatchedWording
from epiar._results.counted import CountedResult
from epiar._results.levels import Level, describe, of_sets
from epiar._results.table import TableResult


class MatchedResult(CountedResult):
    """The result of a matched case-control study. See `Result` for the common members."""

    _sample: Matched

    def __init__(self, counts: SetCounts, estimator: str | None = None):
        tables = counts.tables or (np.zeros((2, 2)),)
        sample = Matched.of(tables, "mantel_haenszel" if estimator is None else estimator)
        super().__init__(sample, counts.reading)
        self._counts = counts

    @cached_property
    def _wording(self) -> MatchedWording:
        return MatchedWording(self._inference, self._reading)

    @property
    def _placement(self) -> TablePlacement | None:
        return self._counts.placement

    @property
    def nobs(self) -> int:
        """The number of people used."""
        return int(self._sample.people().sum())

    @property
    def n_sets(self) -> int:
        """The number of matched sets used."""
        return int(self._sample.n_sets)

    @property
    def table(self) -> pd.DataFrame:
        """Sets by the case's exposure and by how many controls are exposed."""
        sample, labels = self._sample, [self._reading.exposed, self._reading.unexposed]
        columns: pd.Index
        if sample.sizes == (1,):
            columns = pd.Index(labels, name="control")
        elif len(sample.sizes) == 1:
            columns = pd.Index(sample.exposed_controls, name="controls exposed")
        else:
            columns = pd.MultiIndex.from_arrays(
                [sample.controls, sample.exposed_controls], names=["controls", "controls exposed"]
            )
        return pd.DataFrame(sample.counts.astype(np.int64), pd.Index(labels, name="case"), columns)

    def to_statsmodels(self) -> Any:
        """A ``SquareTable`` of pairs, or a ``StratifiedTable`` with a stratum for each set."""
        from statsmodels.stats.contingency_tables import SquareTable, StratifiedTable

        sample = self._sample
        if sample.sizes == (1,):
            return SquareTable(sample.counts.copy(), shift_zeros=False)
        case = np.repeat([1, 0], sample.controls.size)
        controls, exposed = np.tile(sample.controls, 2), np.tile(sample.exposed_controls, 2)
        kinds = np.array([[case, exposed], [1 - case, controls - exposed]], dtype=float)
        return StratifiedTable(np.repeat(kinds, sample.counts.ravel().astype(np.int64), axis=-1))

    def levels(self, alpha: float = 0.05, method: MethodChoice = None) -> pd.DataFrame:
        """Each exposure level's odds ratio to the reference, and its share of the paf.

        A level's odds ratio comes from the members of each set who are at that level or at the
        reference. Its share is its part of the cases times 1 - 1 / that ratio, so the shares come
        near the paf, which pools the levels, but do not sum to it exactly. In a model they do.

        Takes the arguments of `summary_frame`, and is indexed by level and measure.
        """
        if fault := self._wording.fault():
            raise NotEstimableError(f"Nothing can be estimated: {fault}")
        if self._counts.factors > 1:
            raise NotEstimableError(
                "Several factors were pooled as one exposure. For each one's part, use "
                "df.ar.adjusted(..., design='matched').by_exposure()."
            )
        named = self._reading.labelled and not self._reading.per_set
        return describe(
            self._levels(), [self._reading.exposure if named else "level"], alpha, method
        )

    def _levels(self) -> list[Level]:
        if self._counts.levels:
            return [of_sets(self._sample, level) for level in self._counts.levels]
        samples = dict.fromkeys(["odds_ratio", "paf"], self._sample)
        return [Level(level(self._reading.exposed), self._sample.people()[0], samples)]

    def _prevalence(self, level: Level | None) -> float:
        controls = self._sample.people()[:, 1]
        return float((np.asarray(level.counts)[1] if level else controls[0]) / controls.sum())

    def unmatched(self) -> TableResult:
        """The same people as an ordinary case-control study, for comparison only.

        Examples
        --------
        >>> import epiar
        >>> epiar.matched([[12, 43], [7, 121]]).unmatched().params[["odds_ratio", "paf"]].round(3)
        odds_ratio    3.709
        paf           0.220
        dtype: float64
        """
        caution = "The matching is ignored, which biases estimates, usually towards no effect."
        reading = replace(self._reading, notes=(*self._reading.notes, caution))
        counts = PeopleCounts(self._sample.people()[None, ::-1], reading=reading)
        return TableResult(counts, Sampling("case_control"))

    def _tests(self) -> dict[str, Test]:
        name = "McNemar" if self._sample.sizes == (1,) else "Mantel-Haenszel"
        return {name: chi_squared(self.tvalues["paf"] ** 2)}
