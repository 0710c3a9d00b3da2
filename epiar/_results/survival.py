"""The results of a time-to-event study."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._core.errors import InputError, NotEstimableError, warn
from epiar._core.progress import watched
from epiar._designs.measures import MEASURES
from epiar._designs.models.coefficients import CoefficientTable
from epiar._designs.survival.estimates import HazardEstimates, RiskEstimates
from epiar._designs.tables.association import Test
from epiar._intervals.inference import MethodChoice, Names, as_names
from epiar._report.curves import draw_curves
from epiar._report.wording.survival_hazards import HazardWording
from epiar._report.wording.survival_risks import RiskWording
from epiar._results.collection import ResultCollection, of_one_study
from epiar._results.model import ModelResult
from epiar._results.result import Result

if TYPE_CHECKING:
    import datetime

    from matplotlib.axes import Axes

_MOST_POINTS = 60


class _Followed(ModelResult):
    def coverage(
        self, measure: str = "paf", methods: Names = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """Not computed for time to event; the manual gives simulated figures."""
        return Result.coverage(self)


class _AtTime(_Followed):
    _sample: RiskEstimates
    _wording: RiskWording
    _WORDING = RiskWording

    def __init__(self, whole: SurvivalResult, time: float):
        super().__init__(whole._sample.at(time), whole._reading, whole._origin, whole._exposures)
        self._whole = whole
        if whole._retraced is not None:
            self._retraced = partial(_retraced_at, whole._retraced, time)

    def _coefficients(self) -> CoefficientTable:
        return self._whole._coefficients()

    @cached_property
    def _each_alone(self) -> ResultCollection[Any]:
        alone = self._whole.by_exposure().items()
        return of_one_study(
            {name: _AtTime(each, self._sample.end) for name, each in alone}, ["exposure"]
        )


def _retraced_at(whole: Callable[[], Any], time: float) -> Result:
    return _AtTime(whole(), time)


class SurvivalResult(_Followed):
    """Attributable fractions from time-to-event data.

    It comes from ``df.ar.survival``, and from `epiar.from_model` with a ``PHReg`` fit. Its own
    measures are ``hazard_ratio`` and ``hazard_paf``; `at` gives those that need a time. The
    members of `ModelResult` work on both, except ``coverage``.
    """

    _sample: HazardEstimates
    _SAMPLE, _WORDING = HazardEstimates, HazardWording

    def _tests(self) -> dict[str, Test]:
        return {"Proportional hazards": self._sample.proportional}

    @overload
    def at(self, time: float | datetime.timedelta) -> ModelResult: ...
    @overload
    def at(self, time: Iterable[Any]) -> ResultCollection[ModelResult]: ...
    @quietly
    @watched("Times")
    def at(self, time: Any) -> ModelResult | ResultCollection[ModelResult]:
        """The risks by a time, as observed and at the reference, and the fractions from them.

        Parameters
        ----------
        time : number or timedelta, or a list of them
            On the scale of ``time=``. Events at that very time count.

        Returns
        -------
        ModelResult, or for a list a ResultCollection by time
            With ``paf``, ``par``, ``risk``, ``risk_at_reference``, the standardised ``risk_ratio``
            and ``risk_difference``, and the impact numbers. Before the first event or past
            follow-up they are NaN, with a warning.
        """
        follow_up, several = self._sample.estimator.follow_up, is_list_like(time)
        found: dict[Hashable, _AtTime] = {}
        if isinstance(time, pd.Series | pd.Index) and np.asarray(time).dtype == np.float32:
            time = np.asarray(time).astype(str).astype(float).tolist()  # as they were written
        for each in time if several else [time]:
            end = follow_up.clock.read(each, "the time")
            if follow_up.start is not None and end <= follow_up.start:
                raise InputError(
                    f"Risks are counted from {follow_up.clock.say(follow_up.start)}, so the time "
                    f"must be later; got {each!r}. Give it on that scale, not as a duration."
                )
            found[each] = _AtTime(self, end)
        if not found:
            raise InputError("The list of times is empty. Give some, as in at([1, 5, 10]).")
        self._warn_of(list(found.values()))
        return of_one_study(found, ["time"]) if several else next(iter(found.values()))

    def _warn_of(self, results: list[_AtTime]) -> None:
        clock = self._sample.estimator.follow_up.clock
        faulty: dict[str, list[str]] = {}
        for each in results:
            if fault := each._wording.fault():
                faulty.setdefault(fault, []).append(clock.number(each._sample.end))
        for fault, times in faulty.items():
            warn(f"The estimates at {words.listing(times)} are NaN, as {fault}")
        cautions = [each._wording.cautions() for each in results if not each._wording.fault()]
        for caution in next(filter(None, cautions), []):
            warn(caution)

    @watched("Plotting")
    def plot(
        self,
        measure: Names = None,
        *,
        alpha: float = 0.05,
        method: MethodChoice = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """The paf against time with its pointwise band, or other measures of `at`.

        ``hazard_ratio`` and ``hazard_paf`` have no time, and give a forest plot. Takes the
        arguments of `summary_frame`, and draws on `ax` or on a new figure. Needs Matplotlib.
        """
        measures = ["paf"] if measure is None else as_names(measure)
        if any(each.startswith("hazard_") for each in measures):
            return super().plot(measure, alpha=alpha, method=method, ax=ax, **options)
        return plot_over_time(self, self._sample, measures, alpha, method, ax, options)

    def _at_each(self, times: list[float]) -> ResultCollection[Result]:
        return of_one_study({time: _AtTime(self, time) for time in times}, ["time"])


@quietly
def plot_over_time(
    result: Any,
    sample: HazardEstimates,
    measures: list[str],
    alpha: float,
    method: MethodChoice,
    ax: Axes | None,
    options: dict[str, Any],
) -> Axes:
    if any(each in MEASURES and MEASURES[each].kind == "impact_number" for each in measures):
        raise InputError(
            "An impact number has no bounded band to draw. Plot par, risk_difference or paf, of "
            "which it is the reciprocal."
        )
    events, clock = np.unique(sample.event_times()), sample.estimator.follow_up.clock
    if not len(events):
        raise NotEstimableError("No event comes after start=, so there is no curve to draw.")
    if not (steps := len(events) <= _MOST_POINTS):
        shares = np.linspace(0, 1, _MOST_POINTS // 2)
        evenly = np.searchsorted(events, events[0] + shares * np.ptp(events), "right") - 1
        events = events[np.union1d(evenly, (shares * (len(events) - 1)).astype(int))]
    by_time = result._at_each(times := events.tolist())
    frame, title = (
        by_time.summary_frame(alpha, method, measures, **options),
        by_time[times[-1]]._wording.title,
    )
    curves = {title(m): frame.xs(m, level="measure") for m in measures}
    known = MEASURES[measures[0]]
    ax = draw_curves(times, curves, steps, known.null, ax)
    ax.set_xlim(sample.estimator.follow_up.start or 0, times[-1])
    ax.set_xlabel(clock.name + (" (days)" if clock.timedeltas else ""), parse_math=False)
    name = (
        title(measures[0])
        if len(measures) == 1
        else "Risk"
        if known.kind == "share"
        else "Estimate"
    )
    ax.set_ylabel(f"{name}, {words.confidence(alpha)} CI")
    return ax
