"""The result of a burden from published figures."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from epiar._core import words
from epiar._core.checks import check_alpha
from epiar._core.errors import InputError, NotEstimableError, unknown
from epiar._core.progress import watched
from epiar._designs.burden.sample import Burden
from epiar._intervals.burden import statistic
from epiar._intervals.inference import MethodChoice, Names, as_names
from epiar._records.burden.table import BurdenTable
from epiar._records.counts import Reading
from epiar._records.frames.cells import column_names
from epiar._report.burden import parts
from epiar._report.burden.bars import draw_bars
from epiar._report.wording.burden import BurdenWording
from epiar._results.collection import ResultCollection, of_one_study
from epiar._results.frames import labelled_index
from epiar._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 60


class BurdenResult(Result):
    """The result of ``df.ar.burden``. See `Result` for the common members.

    With ``target=``, ``attributable_cases`` and ``paf`` are the cases and the fraction avoided.
    """

    _sample: Burden

    def __init__(self, table: BurdenTable, reading: Reading):
        self._table, self._exposures = table, table.factors_in_use
        super().__init__(
            Burden(table), replace(reading, exposure=words.listing(self._exposures) or "none")
        )

    @cached_property
    def _wording(self) -> BurdenWording:
        return BurdenWording(self._inference, self._reading)

    @property
    def nobs(self) -> int:
        """0, as a burden rests on published figures rather than on people's records."""
        return 0

    def _z(self, measure: str) -> float:
        return statistic(self._sample)

    def _methods(self, method: MethodChoice, measure: Names) -> dict[str, str]:
        chosen = self._inference.choose(method, measure, {})
        return {name: chosen[name].name for name in (parts.MEASURES if measure is None else chosen)}

    def _frame(
        self, found: parts.Parts, alpha: float, method: MethodChoice, measure: Names
    ) -> pd.DataFrame:
        methods = self._methods(method, measure)
        frame = found.frame(methods, alpha)
        keys = [label for label in found.labels for _ in methods]
        return frame.set_axis(labelled_index(keys, found.names, frame.index.tolist()))

    @watched("Strata")
    def by_stratum(
        self, alpha: float = 0.05, method: MethodChoice = None, measure: Names = None
    ) -> pd.DataFrame:
        """Each stratum's attributable cases, which sum to the total, and its own paf.

        Outcomes are added up; for each one, pass ``by=`` to ``df.ar.burden``. Takes the arguments
        of `summary_frame`, and is indexed by stratum and measure.
        """
        if not self._table.strata:
            raise NotEstimableError(
                "This burden has no strata. Name them in strata=, or use by= for each outcome."
            )
        found = parts.of_cells(self._table, self._table.strata, check_alpha(alpha))
        return self._frame(found, alpha, method, measure)

    @watched("Levels")
    def levels(
        self, alpha: float = 0.05, method: MethodChoice = None, measure: Names = None
    ) -> pd.DataFrame:
        """Each level's attributable cases and its share of the paf, which sum to its factor's.

        Takes the arguments of `summary_frame`, and is indexed by any factor, level and measure.
        """
        self._require_factor()
        return self._frame(parts.of_levels(self._table), alpha, method, measure)

    @property
    def _has_exposures(self) -> bool:
        return bool(self._exposures)

    def _require_factor(self) -> None:
        if not self._has_exposures:
            raise NotEstimableError(
                "No risk factor was given for this outcome, so it has no parts."
            )

    def by_exposure(self) -> ResultCollection[BurdenResult]:
        """Each factor removed alone, as a share of all the cases.

        One case can be due to several factors, so these do not add up to the joint figure.
        """
        self._require_factor()
        return self._each_alone

    @cached_property
    def _each_alone(self) -> ResultCollection[BurdenResult]:
        tables, name = self._table.by_factor(), self._table.request.factor
        results = {factor: BurdenResult(each, self._reading) for factor, each in tables.items()}
        return of_one_study(results, ["factor" if name is None else str(name)])

    @watched("Plotting")
    def plot(
        self,
        measure: Names = None,
        *,
        by: Hashable | list[Hashable] = None,
        alpha: float = 0.05,
        method: MethodChoice = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Bars of attributable cases with their limits, by part and in all. Needs Matplotlib.

        Parameters
        ----------
        measure : str, optional
            Another measure, such as "paf".
        by : column name or list, optional
            The column of factors or of levels, or any of the strata and the outcome. By default
            the first that has several values of: factors, outcomes, strata and levels.
        alpha, method, **options
            As in `summary_frame`.
        ax : Axes, optional
            By default a new figure.
        """
        measures = as_names(parts.MEASURES[0] if measure is None else measure)
        if len(measures) != 1:
            raise InputError("The bars show one measure. Name it, as in plot('paf').")
        methods = self._methods(method, None) | self._methods(method, measure)
        methods = {measures[0]: methods[measures[0]]}
        frame = self.summary_frame(alpha, methods, measures, **options)
        labels = ["Joint" if len(self._exposures) > 1 else "Total"]
        if found := self._bars(column_names(by), alpha):
            frame = pd.concat([found.frame(methods, alpha), frame])
            alone = self._table.request.factor in found.names
            labels = [*map(words.label, found.labels), labels[0] if alone else "Total"]
        ax = draw_bars(frame, labels, measures[0], ax)
        limits = f", {words.confidence(alpha)} CI" if self._sample.sources else ""
        ax.set_xlabel(self._wording.title(measures[0]) + limits)
        ax.set_ylabel(words.label(tuple(found.names)) if found else "", parse_math=False)
        return ax

    def _bars(self, by: list[Hashable], alpha: float) -> parts.Parts | None:
        table, request = self._table, self._table.request
        if not by:
            return next(self._wording.breakdowns(alpha, _MOST_BARS), None)
        if by == [request.factor]:
            found = parts.of_factors(table)
        elif by in ([request.level], [request.exposure]):
            found = parts.of_levels(table)
        else:
            for name in by:
                if name not in table.cells:
                    alone = [x for x in (request.factor, request.level) if x is not None]
                    raise unknown(
                        "column for by=", name, [*table.cells, *(alone if len(by) == 1 else [])]
                    )
            found = parts.of_cells(table, by, alpha)
        if len(found.labels) > _MOST_BARS:
            raise InputError(
                f"by= would draw {len(found.labels):,} bars, and the limit is {_MOST_BARS}. Use a "
                "coarser column, or plot the figures of by_stratum() yourself."
            )
        return found
