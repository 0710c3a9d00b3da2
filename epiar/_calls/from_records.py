"""What the accessor's methods do: count the records, then analyse the counts."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from epiar._calls.analyse import analyse_people, each_subgroup, names_of, with_failures
from epiar._calls.keywords import Columns, Shared
from epiar._core.checks import check_design
from epiar._core.errors import InputError, unknown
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


def from_sets(
    frame: Any, shared: Shared, estimator: str | None, **columns: Columns
) -> MatchedResult | ResultCollection[MatchedResult]:
    counts, analyse = _prepare_matched(frame, estimator, **columns, **shared._asdict())
    return each_subgroup(counts, analyse, shared.by)


def from_people(
    frame: Any, shared: Shared, design: str, survey: Any = None, **keywords: Any
) -> Any:
    """A table's result, a stratified one, a survey's, or a collection of them."""
    if survey is not None:
        from epiar._calls.by_model import table_of_survey

        return table_of_survey(frame, shared, design, survey, **keywords)
    counts, analyse = _prepare_unmatched(frame, design, **keywords, **shared._asdict())
    return each_subgroup(counts, analyse, shared.by)


def interaction(
    frame: Any,
    shared: Shared,
    design: str,
    outcome: Hashable,
    exposures: Sequence[Hashable],
    adjust: Any,
    groups: Columns,
    survey: Any,
) -> InteractionResult | ResultCollection[InteractionResult]:
    sampling = Sampling(design)
    if len(_distinct(exposures)) != 2:
        raise InputError(f"exposures must list exactly two columns; got {exposures!r}.")
    if any(each is not None for each in (adjust, groups, survey)) or design == "matched":
        pass

        return with_adjust.interaction(
            frame, shared, design, outcome, list(exposures), adjust, groups, survey
        )
    counts = count_people(frame, outcome, list(exposures), **shared._asdict())
    return each_subgroup(
        counts, partial(InteractionResult._of_counts, sampling=sampling), shared.by
    )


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
    for exposure in exposures:
        own = dict(keywords)
        by_subgroup: Mapping[Hashable, Any]
        for name in ("reference", "exposed"):
            if isinstance(own.get(name), Mapping):
                own[name] = {exposure: own[name][exposure]} if exposure in own[name] else None
        if own.get("survey") is None:
            own.pop("survey", None)
        capped = isinstance(for_column(own.get("reference"), exposure), Range)
        if adjust is None and not capped and "survey" not in own:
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
        raise unknown(f"keyword for a {design} screen:", name, [*allowed, "adjust"])
    counts, analyse = prepare(frame, outcome=outcome, exposure=[exposure], **keywords)
    by_subgroup = counts if isinstance(counts, dict) else {None: counts}
    return {key: analyse(each) for key, each in by_subgroup.items()}


def _distinct(exposures: Any) -> list[Hashable]:
    columns = [exposures] if isinstance(exposures, str) else list(exposures)
    if not columns or len(set(columns)) < len(columns):
        raise InputError(f"exposures must list columns, each once; got {exposures!r}.")
    return columns
