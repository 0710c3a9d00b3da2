"""Every keyword of the public calls, declared once with its type and any default other than None.

A call lists its groups in `takes`. Editors read them from its overloads, ``help()`` from the
signature that `takes` builds, and the analysis from a `Request`.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

import pandas as pd

if TYPE_CHECKING:
    from epiar._records.survey.description import Survey

Columns = Hashable | Sequence[Hashable]
#: The same, but never None.
Named = str | int | Sequence[Hashable]
Scenario = Callable[[pd.DataFrame], pd.DataFrame]


# These decide the kind of result, so the overloads name them.


class By(TypedDict, total=False):
    by: Columns


class Subgroups(TypedDict, total=False):
    subgroups: Columns


class InStrata(TypedDict, total=False):
    strata: Columns


class OutcomeCodes(TypedDict, total=False):
    event: Any
    non_event: Any


class Reference(TypedDict, total=False):
    reference: Any


class ReadingKeywords(OutcomeCodes, Reference, total=False):
    exposed: Any
    na_values: Any
    missing: Annotated[str, "drop"]
    freq: Hashable


class Clustering(TypedDict, total=False):
    cluster: Columns
    survey: "Survey | None"


class SamplingKeywords(Clustering, total=False):
    weights: Hashable


class Aggregated(TypedDict, total=False):
    aggregated: bool | None


class Rates(Aggregated, total=False):
    person_time: Hashable


class OutcomePrevalence(TypedDict, total=False):
    outcome_prevalence: float | None


class Groups(TypedDict, total=False):
    groups: Columns


class ScenarioKeyword(TypedDict, total=False):
    scenario: Scenario | Mapping[Any, Scenario] | None


class Mediators(TypedDict, total=False):
    mediators: str | Sequence[str] | None


class Population(TypedDict, total=False):
    start: Any
    among: Annotated[str, "at_risk"]
    id: Columns


class FollowUpKeywords(Population, InStrata, total=False):
    entry: Hashable
    competing: Any
    ties: Annotated[str, "efron"]
    estimator: Annotated[str | None, "cox"]


# The keywords of each call.


class MatchedKeywords(ReadingKeywords, Groups, total=False):
    case: Hashable
    control: Columns
    outcome: Hashable
    exposure: Columns
    estimator: str | None


class UnmatchedKeywords(ReadingKeywords, total=False):
    estimator: str | None
    standard: Any


class CaseControlKeywords(UnmatchedKeywords, OutcomePrevalence): ...


class CohortKeywords(UnmatchedKeywords, Rates, total=False):
    exposure_prevalence: float | None


# With a sampling design, a table is analysed by a model.


class SampledMatched(MatchedKeywords, SamplingKeywords): ...


class SampledUnmatched(UnmatchedKeywords, InStrata, SamplingKeywords): ...


class SampledCaseControl(CaseControlKeywords, InStrata, SamplingKeywords): ...


class SampledCohort(CohortKeywords, InStrata, SamplingKeywords): ...


class InteractionKeywords(
    ReadingKeywords, SamplingKeywords, Groups, Rates, FollowUpKeywords, total=False
):
    adjust: str | Sequence[str] | None
    time: Hashable


class ModelKeywords(
    ReadingKeywords,
    SamplingKeywords,
    ScenarioKeyword,
    Groups,
    Rates,
    OutcomePrevalence,
    Mediators,
    total=False,
):
    family: Any
    propensity: str | Sequence[str] | None


class SurvivalKeywords(
    ReadingKeywords, SamplingKeywords, ScenarioKeyword, FollowUpKeywords, Mediators
): ...


class FitKeywords(
    OutcomeCodes, Reference, ScenarioKeyword, Clustering, Aggregated, OutcomePrevalence, Population
): ...


class _Cases(TypedDict):
    cases: Hashable


class BurdenKeywords(_Cases, InStrata, Reference, total=False):
    risk_ratio: Hashable
    risk_ratio_ci: Sequence[Hashable] | None
    exposure_prevalence: Hashable
    exposure_prevalence_ci: Sequence[Hashable] | None
    case_exposure: Hashable
    case_exposure_ci: Sequence[Hashable] | None
    n: Hashable
    level: Hashable
    factor: Hashable
    outcome: Hashable
    target: Hashable | Mapping[Any, float]
    reduction: Hashable | Mapping[Any, Hashable]
    target_exposure: Hashable | Callable[[Any], Any] | Mapping[Any, Any]
    exposure: Hashable
    increment: Hashable | Mapping[Any, float]
    exposure_sd: Hashable | Mapping[Any, Hashable]
    distribution: str | Mapping[Any, str] | None
    exposure_range: Sequence[float | None] | Mapping[Any, Sequence[float | None]] | None
    curve: Any
    communality: Hashable | Mapping[Any, Hashable]
    ratio_id: Hashable
    prevalence_id: Hashable
    correlation: Annotated[float, 0.5]
    input_alpha: Annotated[float, 0.05]


class Request(By, Subgroups, SampledMatched, SampledCohort, ModelKeywords, InteractionKeywords):
    """One analysis of records. It has every keyword, which is None if its call lacks it."""

    frame: Any
    design: str
    formula: str
