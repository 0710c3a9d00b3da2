"""What the results of unmatched studies share, with or without strata."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._designs.tables.of_counts import cells_of
from epiar._designs.tables.strata import Strata
from epiar._designs.tables.table import Table
from epiar._intervals.inference import MethodChoice
from epiar._records.counts import PeopleCounts
from epiar._records.placement import TablePlacement
from epiar._results import levels
from epiar._results.counted import CountedResult
from epiar._results.levels import Level


class UnmatchedResult(CountedResult):
    _sample: Table | Strata

    def __init__(self, sample: Table | Strata, counts: PeopleCounts):
        super().__init__(sample, counts.reading)
        self._counts, self._sampling, self._cells = counts, sample.sampling, cells_of(counts)

    @property
    def _placement(self) -> TablePlacement | None:
        placement = self._counts.placement
        if placement is None or isinstance(self._sample, Strata):
            return placement
        _, level, column = placement.cells
        return placement._replace(cells=(1 * (level == 0), column))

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
        return levels.describe(self._levels(), names, alpha, method)

    def _levels(self) -> list[Level]:
        return levels.of_strata(self._by_level(), self._counts.levels)

    def _prevalence(self, level: Level | None) -> float:
        sampling = self._sampling
        sizes = sampling.denominators(*sampling.population(self._cells.sum(axis=0), track=False))
        shares = np.array([each.value for each in sizes]) / sum(each.value for each in sizes)
        return float(shares[self._counts.levels.index(level.label)] if level else 1 - shares[0])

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
        if fault := self._wording.fault():
            raise NotEstimableError(f"Nothing can be estimated: {fault}")
