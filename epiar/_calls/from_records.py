"""What the accessor's methods do: count the records, then analyse the counts."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from epiar._calls.analyse import analyse_people, each_subgroup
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
from epiar._core.errors import InputError
from epiar._designs.tables.sampling import Sampling
from epiar._records.frames.people import count_people
from epiar._records.frames.sets import count_sets
from epiar._results.collection import ResultCollection
from epiar._results.interaction import InteractionResult
from epiar._results.matched import MatchedResult

#: Counts, or a dict of them by subgroup, and the function that analyses one.
Prepared = tuple[Any, Callable[[Any], Any]]


def prepare_matched(frame: Any, estimator: str | None = None, **reading: Any) -> Prepared:
    return count_sets(frame, **reading), partial(MatchedResult, estimator=estimator)


def prepare_unmatched(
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


def is_sampled(request: Mapping[str, Any]) -> bool:
    """Whether it has weights, clusters or a survey, which counts cannot hold."""
    return any(request.get(name) is not None for name in SamplingKeywords.__annotations__)


def from_sets(request: Request) -> Any:
    if is_sampled(request):
        from epiar._calls.by_model import table_by_model  # statsmodels is slow to import

        return table_by_model(request)
    counts, analyse = prepare_matched(request["frame"], **some_of(request, MatchedKeywords, By))
    return each_subgroup(counts, analyse, request["by"])


def from_people(request: Request) -> Any:
    """A table's result, a stratified one, a model's, or a collection of them."""
    if is_sampled(request):
        from epiar._calls.by_model import table_by_model  # statsmodels is slow to import

        return table_by_model(request)
    counts, analyse = prepare_unmatched(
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
    if len(distinct_exposures(exposures)) != 2:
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
    if any(x is not None for x in modelled) or is_sampled(request) or sampling.design == "matched":
        from epiar._calls.by_model import interaction_by_model  # statsmodels is slow to import

        return interaction_by_model(request)
    reading = some_of(request, ReadingKeywords, By)
    counts = count_people(request["frame"], request["outcome"], request["exposure"], **reading)
    analyse = partial(InteractionResult._of_counts, sampling=sampling)
    return each_subgroup(counts, analyse, request["by"])


def distinct_exposures(exposures: Any) -> list[Hashable]:
    columns = [exposures] if isinstance(exposures, str) else list(exposures)
    if not columns or len(set(columns)) < len(columns):
        raise InputError(f"exposures must list columns, each once; got {exposures!r}.")
    return columns
