"""Each of many exposures in turn."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from epiar._calls.analyse import names_of, with_failures
from epiar._calls.from_records import (
    Prepared,
    distinct_exposures,
    is_sampled,
    prepare_matched,
    prepare_unmatched,
)
from epiar._calls.keywords import SamplingKeywords
from epiar._core.checks import check_design
from epiar._core.errors import (
    EpiarWarning,
    InputError,
    NotEstimableError,
    filtered_warnings,
    unknown,
)
from epiar._core.progress import progress
from epiar._core.ranges import Range
from epiar._records.engines.in_pandas import PandasSource
from epiar._records.engines.row_by_row import RowByRow
from epiar._records.engines.source import Source
from epiar._records.frames.long_files import open_study
from epiar._records.frames.people import count_people
from epiar._records.frames.sets import count_sets
from epiar._records.values.spelling import for_column
from epiar._results.collection import ResultCollection
from epiar._results.counted import CountedResult
from epiar._results.result import Result


def screen(
    frame: Any,
    outcome: Hashable,
    exposures: Sequence[Hashable],
    design: str,
    adjust: Any,
    **keywords: Any,
) -> ResultCollection[Result]:
    check_design(design)
    exposures, source = distinct_exposures(exposures), open_study(frame, keywords.get("by"))
    if "exposure_prevalence" in keywords:
        raise InputError(
            "One exposure_prevalence cannot serve several exposures. Use df.ar.cohort."
        )
    for keyword, setting in {**keywords, "adjust": adjust}.items():
        by_column = isinstance(setting, Mapping) and keyword != "standard"
        for name in setting if by_column else ():
            if name not in source.columns:
                raise unknown(f"column in {keyword}=", name, exposures)
    analyse = partial(_each_exposure, outcome, exposures, design, adjust, keywords)
    found = analyse(source)
    # A model of pandas' own rows knows which they were. Counts and an engine's rows do not.
    in_pandas = isinstance(source, PandasSource)
    unplaced = [key for key, x in found.items() if isinstance(x, CountedResult) or not in_pandas]
    if unplaced:
        again = _Retraced(source, analyse, keywords)
        for key in unplaced:
            found[key]._retraced = partial(again.result, key)
    return found


class _Retraced:
    """The same screen of rows that are kept apart. It is run only if exposures are compared."""

    def __init__(
        self,
        source: Source,
        analyse: Callable[[Source], ResultCollection[Result]],
        keywords: Mapping[str, Any],
    ):
        coded = keywords.get("na_values")
        names = [*source.named, *(coded if isinstance(coded, Mapping) else ())]
        self._names, self._analyse = list(dict.fromkeys(names)), analyse
        self._matched = keywords.get("groups") is not None
        self._source: Source | None = source
        if isinstance(source, PandasSource):
            self._source = source.snapshot(self._names)

    def __getstate__(self) -> dict[str, Any]:
        kept = self._source if isinstance(self._source, PandasSource) else None
        return self.__dict__ | {"_source": kept}

    def result(self, key: Hashable) -> Result:
        return self._results[key]

    @cached_property
    def _results(self) -> ResultCollection[Result]:
        if self._source is None:
            raise NotEstimableError(
                "To compare the exposures of a screen, its rows must be read again, and a pickle "
                "does not keep the frame of another engine. Run the screen again."
            )
        frame, copies = self._source.rows(self._names)
        if copies is not None and self._matched:
            frame, copies = _one_row_each(frame, copies), None
        with filtered_warnings("ignore", category=EpiarWarning):  # which the user has had
            return self._analyse(RowByRow(frame, copies))


def _one_row_each(frame: pd.DataFrame, copies: np.ndarray) -> pd.DataFrame:
    return frame.take(np.repeat(np.arange(len(frame)), copies)).reset_index(drop=True)


def _each_exposure(
    outcome: Hashable,
    exposures: list[Hashable],
    design: str,
    adjust: Any,
    keywords: dict[str, Any],
    source: Source,
) -> ResultCollection[Result]:
    found: dict[Hashable, Any] = {}
    for exposure in progress(exposures, "Exposures"):
        own = dict(keywords)
        by_subgroup: Mapping[Hashable, Any]
        for name in ("reference", "exposed"):
            if isinstance(own.get(name), Mapping):
                own[name] = {exposure: own[name][exposure]} if exposure in own[name] else None
        for name in ("time", *SamplingKeywords.__annotations__):
            if own.get(name) is None:
                own.pop(name, None)
        capped = isinstance(for_column(own.get("reference"), exposure), Range)
        if adjust is None and not (capped or is_sampled(own) or "time" in own):
            by_subgroup = _screen_table(source, outcome, exposure, design, own)
        else:
            from epiar._calls.by_model import screen_one  # statsmodels is slow to import

            by_subgroup = screen_one(source, outcome, exposure, design, adjust, own)
        for key, result in by_subgroup.items():
            within = key if isinstance(key, tuple) else (key,)
            found[exposure if keywords.get("by") is None else (exposure, *within)] = result
    return with_failures(found, ["exposure", *names_of(keywords.get("by"))])


def _screen_table(
    frame: Any, outcome: Hashable, exposure: Hashable, design: str, keywords: dict[str, Any]
) -> dict[Hashable, Result]:
    prepare: Callable[..., Prepared] = partial(prepare_unmatched, design=design)
    counter: Callable[..., Any] = count_people
    allowed = ["estimator", "standard", "outcome_prevalence"]
    if design == "matched":
        prepare, counter, allowed = prepare_matched, count_sets, ["estimator"]
    allowed += list(inspect.signature(counter).parameters)[1:]
    for name in set(keywords) - set(allowed):
        raise unknown(
            f"keyword for a {design} screen:",
            name,
            [*allowed, "adjust", "time", *SamplingKeywords.__annotations__],
        )
    counts, analyse = prepare(frame, outcome=outcome, exposure=[exposure], **keywords)
    by_subgroup = counts if isinstance(counts, dict) else {None: counts}
    return {key: analyse(each) for key, each in by_subgroup.items()}
