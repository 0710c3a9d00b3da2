"""From counts to a result, or to a collection of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from epiar._core import words
from epiar._core.errors import InputError, NotEstimableError, unknown, warn
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.strata import ESTIMATORS
from epiar._records.counts import PeopleCounts, Reading
from epiar._records.frames.cells import column_names
from epiar._records.values.events import cells_or_people
from epiar._results.collection import ResultCollection, of_one_study
from epiar._results.failed import FailedFit
from epiar._results.result import Result
from epiar._results.stratified import StratifiedResult
from epiar._results.table import TableResult
from epiar._variance.dispersion import estimate_dispersion

Counts = TypeVar("Counts")
Analysed = TypeVar("Analysed", bound=Result)


def analyse_people(
    counts: PeopleCounts, sampling: Sampling, estimator: str | None, standard: Any
) -> TableResult | StratifiedResult:
    if estimator is None:
        estimator = "mantel_haenszel" if standard is None else "standardized"
    if estimator not in ESTIMATORS:
        raise unknown("estimator for an unmatched study", estimator, ESTIMATORS)
    if standard is not None and (counts.strata is None or estimator != "standardized"):
        raise InputError("standard= weights strata: it needs strata, and estimator='standardized'.")
    counts = _with_doubt_of_cells(counts)
    known = sampling.outcome_prevalence or sampling.exposure_prevalence
    if counts.strata is None or (known and len(counts.strata) == 1):
        return TableResult(counts, sampling)
    if known:
        raise InputError(
            "One known prevalence cannot serve several strata, as each has its own. Leave it out, "
            "or analyse each stratum with its own prevalence."
        )
    result = StratifiedResult(counts, sampling, estimator, standard)
    for caution in result._wording.cautions():
        warn(caution)
    return result


def _with_doubt_of_cells(counts: PeopleCounts) -> PeopleCounts:
    """Warn if rows that were read as cells would give wider limits as people."""
    if counts.squares_if_people is None or counts.time is None:
        return counts
    events = counts.cells[..., 0]
    found = estimate_dispersion(np.stack([events, counts.time], axis=-1), counts.squares_if_people)
    if found is None:
        return counts
    # The Poisson variance of a log rate ratio is the sum of 1 / events over its two groups.
    poisson = 1 / np.maximum([events[:, 0].sum(), events[:, 1:].sum()], 1)
    cautions = cells_or_people(poisson @ found.of(2) / poisson.sum())
    for caution in cautions:
        warn(caution)
    return replace(counts, reading=replace(counts.reading, notes=counts.reading.notes + cautions))


def checked(result: Analysed) -> Analysed:
    """A single result: an error if nothing in it can be estimated."""
    if fault := result._wording.fault():
        raise NotEstimableError(f"Nothing can be estimated: {fault}")
    return result


def collected(
    results: Mapping[Hashable, Analysed], names: Sequence[str]
) -> ResultCollection[Analysed]:
    """Several results: one warning for all those in which nothing can be estimated."""
    faults = {key: fault for key, result in results.items() if (fault := result._wording.fault())}
    if faults:
        key, fault = next(iter(faults.items()))
        warn(
            f"{len(faults)} of {len(results)} results are NaN "
            f"({words.listing(map(repr, faults))}). In {key!r}, {fault}"
        )
    return of_one_study(results, names)


def names_of(by: Any) -> list[str]:
    return [str(name) for name in column_names(by)]


def each_subgroup(
    counts: Counts | dict[Hashable, Counts], analyse: Callable[[Counts], Analysed], by: Any
) -> Analysed | ResultCollection[Analysed]:
    if not isinstance(counts, dict):
        return checked(analyse(counts))
    return collected({key: analyse(each) for key, each in counts.items()}, names_of(by))


class Failure(NamedTuple):
    reading: Reading
    error: InputError


def with_failures(
    found: Mapping[Hashable, Result | Failure], names: list[str]
) -> ResultCollection[Result]:
    """A model that fails is NaN beside the others, and an error only if all do."""
    sibling = next((each for each in found.values() if isinstance(each, Result)), None)
    results = {}
    for label, each in found.items():
        if isinstance(each, Failure):
            if sibling is None:
                which = "exposure" if names[0] == "exposure" else "subgroup of by="
                raise type(each.error)(f"No {which} can be analysed. In {label!r}: {each.error}")
            each = FailedFit(sibling, each.reading, str(each.error))
        results[label] = each
    return collected(results, names)
