"""The result of one analysis, pooled over imputed copies of a study."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.errors import NotEstimableError, warn
from epiar._core.progress import progress, watched
from epiar._designs.models.coefficients import CoefficientTable
from epiar._designs.sample import Sample
from epiar._intervals.inference import Inference, MethodChoice, Names, as_names
from epiar._intervals.rubin import Imputed
from epiar._report.wording.imputed import ImputationSource, ImputedWording
from epiar._report.wording.imputed_notes import not_pooled, which
from epiar._report.wording.imputed_survival import ImputedHazardWording
from epiar._results.coefficients import pooled_coefficients
from epiar._results.collection import ResultCollection
from epiar._results.frames import frame_of_shares, with_notes
from epiar._results.levels import Level, describe
from epiar._results.result import Result
from epiar._results.survival import SurvivalResult, plot_over_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PooledResult(Result):
    """One analysis pooled over imputations by Rubin's rules. It comes from `epiar.pool`.

    It adds `missing_information` and `imputations` to what every result offers, and has `levels`,
    `by_exposure`, `partition`, `pathways`, `coefficients` and `at` where the results that were
    pooled do. Its interval methods are ``mover``, which keeps the shape of each imputation's
    default interval, and ``rubin``.
    """

    _sample: Imputed

    def __init__(self, members: Mapping[Hashable, Result], source: ImputationSource):
        sound = (each for each in members.values() if not each._wording.fault())
        self._first: Any = next(sound, next(iter(members.values())))
        sample = Imputed([each._sample for each in members.values()])
        super().__init__(sample, replace(self._first._reading, notes=()))
        self._members: dict[Hashable, Any] = dict(members)
        self._source, self._exposures = source, getattr(self._first, "_exposures", [])

    @cached_property
    def _wording(self) -> ImputedWording:
        timed = isinstance(self._first, SurvivalResult)
        members = {label: each._wording for label, each in self._members.items()}
        kind = ImputedHazardWording if timed else ImputedWording
        return kind(self._inference, self._reading, members, self._source)

    @property
    def nobs(self) -> int:
        """The number of people used in each imputation; their mean, if that varies."""
        return round(sum(each.nobs for each in self._members.values()) / len(self._members))

    @property
    def imputations(self) -> ResultCollection[Result]:
        """The results that were pooled, each with its own table or fit."""
        return ResultCollection(self._members, [self._source.column or "imputation"])

    @property
    def missing_information(self) -> pd.DataFrame:
        """What the missing values cost each measure, in columns ``fmi``, ``df`` and ``mc_error``.

        ``fmi`` is the fraction of missing information, and ``df`` the degrees of freedom of the
        limits and p-value. ``mc_error`` is the standard deviation of the estimate over further
        sets of as many imputations.
        """
        measures = list(self._sample.measures)
        frame = pd.DataFrame([self._sample.information(each) for each in measures], measures)
        return frame[["fmi", "df", "mc_error"]]

    def coverage(
        self, measure: str = "paf", methods: Names = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """Not available, as it would take the imputation model."""
        raise NotEstimableError(
            "The coverage of pooled limits depends on the imputation model, which epiar does not "
            "have. For that of one completed study, call coverage() on one of .imputations."
        )

    def _require(self, method: str, kind: str) -> None:
        if fault := self._wording.fault():
            raise NotEstimableError(f"Nothing can be estimated: {fault}")
        if not hasattr(self._first, method):
            raise NotEstimableError(
                f"{method}() needs {kind}, and each result that was pooled is a "
                f"{type(self._first).__name__}."
            )

    def _coefficients(self) -> CoefficientTable:
        self._require("coefficients", "a model")
        return pooled_coefficients(list(self._of_each(lambda each: each._coefficients()).values()))

    def _prevalence(self, level: Level | None) -> float:
        def of(member: Result) -> float:
            own = level and next(x for x in member._levels() if x.label == level.label)
            return member._prevalence(own)

        return float(np.mean(list(self._of_each(of).values())))

    def _per_increment(self, size: float) -> Sample:
        parts = list(self._of_each(lambda each: each._per_increment(size)).values())
        return Imputed(parts, parts[0].ratio)

    def _of_each(self, ask: Callable[[Any], Any]) -> dict[Hashable, Any]:
        found = {}
        for label, member in progress(self._members.items(), "Imputations"):
            try:
                found[label] = ask(member)
            except NotEstimableError as error:
                if not found:
                    raise
                raise NotEstimableError(f"In imputation {words.label(label)}: {error}") from error
        return found

    def _pooled(self, found: dict[Hashable, Any]) -> Any:
        """What each imputation gave, a result or a collection of them, pooled."""
        first = next(iter(found.values()))
        if isinstance(first, Result):
            return PooledResult(found, self._source)
        by_key = {key: self._pooled({i: each[key] for i, each in found.items()}) for key in first}
        return first._alike(by_key)

    @watched("Exposures")
    def by_exposure(self) -> ResultCollection[PooledResult]:
        """Each exposure of a joint model removed alone, and pooled."""
        self._require("by_exposure", "a model, as from df.ar.adjusted")
        return self._each_alone

    @cached_property
    def _each_alone(self) -> ResultCollection[PooledResult]:
        return self._pooled(self._of_each(lambda each: each.by_exposure()))

    @watched("Times")
    def at(self, time: Any) -> Any:
        """A time-to-event result's measures by a time, pooled; a collection for a list of times."""
        self._require("at", "a time-to-event analysis, as from df.ar.survival")
        return self._pooled(self._of_each(lambda each: each.at(time)))

    def _at_each(self, times: list[float]) -> ResultCollection[Result]:
        return self._pooled(self._of_each(lambda each: each._at_each(times)))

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
        """A forest plot, as `Result.plot` draws; for time to event, the paf against time."""
        measures = ["paf"] if measure is None else as_names(measure)
        if isinstance(self._first, SurvivalResult) and not {*measures} & {*self._sample.measures}:
            self._require("at", "a time-to-event analysis")
            return plot_over_time(self, self._first._sample, measures, alpha, method, ax, options)
        return super().plot(measure, alpha=alpha, method=method, ax=ax, **options)

    def _warn_of_gaps(self, name: str, sample: Imputed) -> None:
        """A frame of numbers has no notes to explain a NaN."""
        for note in not_pooled(sample, list(self._members), sample.bases):
            warn(f"For {name}: {note}")

    @watched("Levels")
    def levels(self, alpha: float = 0.05, method: MethodChoice = None) -> pd.DataFrame:
        """Each exposure level's pooled ratio to the reference, and its share of the fraction.

        Shares that sum to the fraction in each imputation sum to the pooled one; see `epiar.pool`.
        Takes the arguments of `summary_frame`, and is indexed by level and measure.
        """
        self._require("levels", "one exposure")
        names = self._first.levels().index.names[:-1]  # which refuses an exposure without any
        return describe(self._levels(), names, alpha, method)

    def _levels(self) -> list[Level]:
        return self._found_levels

    @cached_property
    def _found_levels(self) -> list[Level]:
        found = self._of_each(lambda each: {level.label: level for level in each._levels()})
        levels = []
        for label in dict.fromkeys(label for each in found.values() for label in each):
            own = [each.get(label) for each in found.values()]
            measures = max((list(each.samples) for each in own if each), key=len)
            lacking = np.array([not each or list(each.samples) != measures for each in own])
            if lacking.any():
                raise NotEstimableError(
                    f"Level {label!r} cannot be pooled: in {which(list(found), lacking)} nobody "
                    "has it, or too few to compare. Merge it with a neighbouring level."
                )
            samples = {}
            for measure in measures:
                parts = [each.samples[measure] for each in own]
                is_share = measure == self._sample.fraction
                samples[measure] = (
                    self._sample.share(parts) if is_share else Imputed(parts, measure)
                )
                self._warn_of_gaps(f"level {label!r}", samples[measure])
            levels.append(Level(label, np.array([each.counts for each in own]), samples))
        if not levels:
            return []
        counts = self._wording.mean_counts(np.stack([np.asarray(x.counts) for x in levels], axis=1))
        return [level._replace(counts=own) for level, own in zip(levels, counts, strict=True)]

    @watched("Shares")
    def partition(
        self, order: Sequence[str] | None = None, *, alpha: float = 0.05, method: str | None = None
    ) -> pd.DataFrame:
        """Divide the pooled joint fraction among its exposures, as `ModelResult.partition` does.

        The sequential shares sum to the pooled fraction, and so do the average ones.
        """
        self._require("partition", "a model with several exposures, as from df.ar.adjusted")
        index = self._first.partition(order).index  # which checks the order too
        steps = tuple(index.unique("exposure"))
        found = self._of_each(lambda each: each._shares(steps))
        rows = {}
        for kind, name in progress(index, "Pooling the shares"):
            sample = self._sample.share([each[kind, name].sample for each in found.values()])
            self._warn_of_gaps(f"the {kind} share of {name}", sample)
            rows[kind, name] = Inference(sample)
        return frame_of_shares(rows, list(index.names), alpha, method, {})

    @watched("Pathways")
    def pathways(self, *, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """The pooled total fraction and its pathways, as `ModelResult.pathways` gives them.

        Parameters
        ----------
        alpha : float
            0.05 for 95% limits.
        method : {"mover", "rubin"}, optional

        Returns
        -------
        DataFrame
            Indexed by ``pathway``. The direct and indirect rows still sum to the total.
        """
        self._require("pathways", "a model with mediators=")
        notes, samples = self._first._notes_on_pathways(), self._wording.pathways
        for name, sample in samples.items():
            if sample.values[sample.fraction] != 0:  # which the notes explain
                self._warn_of_gaps(f"the pathway {name!r}", sample)  # type: ignore[arg-type]
        rows = {name: Inference(sample) for name, sample in samples.items()}
        return with_notes(frame_of_shares(rows, ["pathway"], alpha, method, {}), notes)
