"""What the accessor's methods do: count the records, then analyse the counts."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from epiar._calls.analyse import analyse_people, each_subgroup, names_of, with_failures
from epiar._calls.keywords import (
    By,
    CohortKeywords,
    FollowUpKeywords,
    InStrata,
    MatchedKeywords,
    OutcomePrevalence,
    Rates,
    ReadingKeywords,
    Request,
    SamplingKeywords,
)
from epiar._calls.signatures import changed, refuse, some_of
from epiar._core.checks import check_design
from epiar._core.errors import InputError, unknown
from epiar._core.progress import progress
from epiar._core.ranges import Range
from epiar._designs.tables.sampling import Sampling
from epiar._records.frames.long_files import open_study
from epiar._records.frames.people import count_people
from epiar._records.frames.sets import count_sets
from epiar._records.values.spelling import for_column
from epiar._results.collection import ResultCollection
from epiar._results.interaction import InteractionResult
from epiar._results.matched import MatchedResult
from epiar._results.result import Result

#: Counts, or a dict of them by subgroup, and the function that analyses one.
Prepared = tuple[Any, Callable[[Any], Any]]


def _prepare_matched(frame: Any, estimator: str | None = None, **reading: Any) -> Prepared:
    return count_sets(frame, **reading), partial(MatchedResult, estimator=estimator)


def _prepare_unmatched(
    frame: Any,
    design: str,
    estimator: str | None = None,
    standard: Any = None,
    outcome_prevalence: float | None = None,
    exposure_prevalence: float | None = None,
    **reading: Any,
) -> Prepared:
    rates = reading.get("person_time") is not None
    if rates and design != "cohort":
        raise InputError("person_time= applies only to design='cohort'.")
    sampling = Sampling(design, outcome_prevalence, exposure_prevalence, rates)
    analyse = partial(analyse_people, sampling=sampling, estimator=estimator, standard=standard)
    counts = count_people(frame, **reading)
    if isinstance(counts, dict) and reading.get("strata") is not None:
        # A subgroup that lost every row has no strata, yet is a stratified result like the rest.
        counts = {
            key: replace(each, strata=each.strata or ("none",)) for key, each in counts.items()
        }
    return counts, analyse


def _is_sampled(request: Mapping[str, Any]) -> bool:
    """Whether it has weights, clusters or a survey, which counts cannot hold."""
    return any(request.get(name) is not None for name in SamplingKeywords.__annotations__)


def from_sets(request: Request) -> Any:
    if _is_sampled(request):
        from epiar._calls.by_model import table_by_model  # statsmodels is slow to import

        return table_by_model(request)
    counts, analyse = _prepare_matched(request["frame"], **some_of(request, MatchedKeywords, By))
    return each_subgroup(counts, analyse, request["by"])


def from_people(request: Request) -> Any:
    """A table's result, a stratified one, a model's, or a collection of them."""
    if _is_sampled(request):
        from epiar._calls.by_model import table_by_model  # statsmodels is slow to import

        return table_by_model(request)
    counts, analyse = _prepare_unmatched(
        request["frame"],
        request["design"],
        outcome=request["outcome"],
        exposure=request["exposure"],
        **some_of(request, CohortKeywords, OutcomePrevalence, InStrata, By),
    )
    return each_subgroup(counts, analyse, request["by"])


def interaction(
    request: Request, exposures: Sequence[Hashable]
) -> InteractionResult | ResultCollection[InteractionResult]:
    sampling = Sampling(request["design"])
    if len(_distinct(exposures)) != 2:
        raise InputError(f"exposures must list exactly two columns; got {exposures!r}.")
    request = changed(request, exposure=list(exposures))
    if request["time"] is None:
        refuse("describes follow-up, so it needs time=", request, FollowUpKeywords)
    modelled = (
        request["adjust"],
        request["groups"],
        request["time"],
        *some_of(request, Rates).values(),
    )
    if any(x is not None for x in modelled) or _is_sampled(request) or sampling.design == "matched":
        from epiar._calls.by_model import interaction_by_model  # statsmodels is slow to import

        return interaction_by_model(request)
    reading = some_of(request, ReadingKeywords, By)
    counts = count_people(request["frame"], request["outcome"], request["exposure"], **reading)
    analyse = partial(InteractionResult._of_counts, sampling=sampling)
    return each_subgroup(counts, analyse, request["by"])


def screen(
    frame: Any,
    outcome: Hashable,
    exposures: Sequence[Hashable],
    design: str,
    adjust: Any,
    **keywords: Any,
) -> ResultCollection[Result]:
    check_design(design)
    exposures, frame = _distinct(exposures), open_study(frame, keywords.get("by"))
    if "exposure_prevalence" in keywords:
        raise InputError(
            "One exposure_prevalence cannot serve several exposures. Use df.ar.cohort."
        )
    for keyword, setting in {**keywords, "adjust": adjust}.items():
        by_column = isinstance(setting, Mapping) and keyword != "standard"
        for name in set(setting if by_column else ()) - set(frame.columns):
            raise unknown(f"column in {keyword}=", name, exposures)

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
        if adjust is None and not (capped or _is_sampled(own) or "time" in own):
            by_subgroup = _screen_table(frame, outcome, exposure, design, own)
        else:
            from epiar._calls.by_model import screen_one

            by_subgroup = screen_one(frame, outcome, exposure, design, adjust, own)
        for key, result in by_subgroup.items():
            within = key if isinstance(key, tuple) else (key,)
            found[exposure if keywords.get("by") is None else (exposure, *within)] = result
    return with_failures(found, ["exposure", *names_of(keywords.get("by"))])


def _screen_table(
    frame: Any, outcome: Hashable, exposure: Hashable, design: str, keywords: dict[str, Any]
) -> dict[Hashable, Result]:
    prepare: Callable[..., Prepared] = partial(_prepare_unmatched, design=design)
    counter: Callable[..., Any] = count_people
    allowed = ["estimator", "standard", "outcome_prevalence"]
    if design == "matched":
        prepare, counter, allowed = _prepare_matched, count_sets, ["estimator"]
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


def _distinct(exposures: Any) -> list[Hashable]:
    columns = [exposures] if isinstance(exposures, str) else list(exposures)
    if not columns or len(set(columns)) < len(columns):
        raise InputError(f"exposures must list columns, each once; got {exposures!r}.")
    return columns
