"""The accessor's keywords, as types for editors and as one value to pass on."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

import pandas as pd

if TYPE_CHECKING:
    from epiar._records.survey.description import Survey

Columns = Hashable | Sequence[Hashable]
#: The same, but never None.
Named = str | int | Sequence[Hashable]


class Shared(NamedTuple):
    """The keywords that every analysis of records takes."""

    by: Columns
    freq: Hashable
    event: Any
    non_event: Any
    reference: Any
    exposed: Any
    na_values: Any
    missing: str


# The overloads name the keywords that decide the kind of result, and take the rest from here.
class ReadingKeywords(TypedDict, total=False):
    freq: Hashable
    event: Any
    non_event: Any
    reference: Any
    exposed: Any
    na_values: Any
    missing: str


class MatchedKeywords(ReadingKeywords, total=False):
    case: Hashable
    control: Columns
    outcome: Hashable
    exposure: Columns
    groups: Columns
    estimator: str | None


class UnmatchedKeywords(ReadingKeywords, total=False):
    estimator: str | None
    standard: Any


class CaseControlKeywords(UnmatchedKeywords, total=False):
    outcome_prevalence: float | None


class CohortKeywords(UnmatchedKeywords, total=False):
    exposure_prevalence: float | None
    person_time: Hashable
    aggregated: bool | None


class InteractionKeywords(ReadingKeywords, total=False):
    survey: Survey | None
    adjust: str | Sequence[str] | None
    groups: Columns


class ModelKeywords(ReadingKeywords, total=False):
    survey: Survey | None
    scenario: Callable[[pd.DataFrame], pd.DataFrame] | None
    groups: Columns
    weights: Hashable
    cluster: Columns
    person_time: Hashable
    aggregated: bool | None
    family: Any
    outcome_prevalence: float | None


class SurvivalKeywords(ReadingKeywords, total=False):
    survey: Survey | None
    entry: Hashable
    start: Any
    among: str
    id: Columns
    strata: Columns
    competing: Any
    ties: str
    estimator: str
    scenario: Callable[[pd.DataFrame], pd.DataFrame] | None
    weights: Hashable
    cluster: Columns


class FitKeywords(TypedDict, total=False):
    survey: Survey | None
    start: Any
    among: str
    id: Columns
    reference: Any
    scenario: Callable[[pd.DataFrame], pd.DataFrame] | None
    cluster: Columns
    event: Any
    non_event: Any
    aggregated: bool | None
    outcome_prevalence: float | None
