"""Whether some results are one analysis of imputed copies of one study."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from epiar._core import words
from epiar._core.errors import InputError
from epiar._core.phrases import Note
from epiar._designs.models.from_totals import FromTotals
from epiar._designs.tables.interaction import Interaction
from epiar._designs.tables.table import UnmatchedSample
from epiar._records.frames.long_files import has_original, may_number_copies
from epiar._records.survey.design import SurveyDesign
from epiar._results.counted import CountedResult
from epiar._results.failed import FailedFit
from epiar._results.interaction import InteractionResult
from epiar._results.model import ModelResult
from epiar._results.result import Result
from epiar._results.stratified import StratifiedResult
from epiar._statsmodels.held import HeldFit
from epiar._variance.model_based import GivenCovariance

_POOLED = (CountedResult, ModelResult, InteractionResult, FailedFit)

#: Each imputation's results: one, or one for each subgroup or exposure.
Copies = Mapping[Hashable, Sequence[Result]]


def check_kinds(copies: Copies) -> None:
    for result in (result for results in copies.values() for result in results):
        if not isinstance(result, _POOLED):
            raise InputError(
                f"A {type(result).__name__} cannot be pooled. Pass the analysis of each imputed "
                "copy of a study's records, all in one call."
            )


def _zero(copies: Copies) -> Hashable:
    return next((label for label in copies if str(label) in ("0", "0.0")), None)


def check_original(copies: Copies, column: str | None) -> list[str]:
    """Refuse the incomplete original. Returns a caution if it may be among them all the same."""
    incomplete = {
        label: sum(each._reading.incomplete for each in results)
        for label, results in copies.items()
    }
    zero = _zero(copies)
    worst = max(incomplete, key=incomplete.__getitem__)
    others = {count for label, count in incomplete.items() if label != worst}
    cure = "Leave it out" + (
        f", as in df[df[{column!r}] != {zero!r}]" if column is not None and zero is not None else ""
    )
    if zero is not None and has_original(column):
        raise InputError(
            f"In the column {column}, 0 marks the incomplete original, which is no imputation. "
            f"{cure}."
        )
    if incomplete[worst] > max(others) and (worst == zero or len(others) == 1):
        raise InputError(
            f"Imputation {words.label(worst)} has missing values that the others lack, so it "
            f"seems to be the incomplete original. {cure if worst == zero else 'Leave it out'}."
        )
    # A column made from an incomplete one, such as bmi > 30, shows no gaps.
    caution = Note(
        "Imputation 0 was pooled with the rest, though in a file from mice or Stata "
        "it is the incomplete original.",
        f"{cure}; or, if it is a real imputation, number them from 1.",
    )
    return [caution] if zero is not None else []


def _size(result: Result) -> int:
    if result._reading.size is not None:
        return result._reading.size
    # Counts that came without a frame. Events are no measure of size, as they may be imputed.
    return 0 if result._wording.has_rates else result.nobs


def _survey(result: Result) -> SurveyDesign | None:
    sample = result._sample
    return sample.estimator.sampling.survey if isinstance(sample, FromTotals) else None


def _outside(results: Sequence[Result]) -> int:
    """The rows outside a survey's subpopulation, which only the size of a user's fit includes."""
    for result in results:
        if (survey := _survey(result)) and not isinstance(getattr(result, "_fit", 0), HeldFit):
            return sum(count for count, _ in survey.outside)
    return 0


def check_sizes(copies: Copies, column: str | None) -> None:
    surveys = (_survey(result) for results in copies.values() for result in results)
    if may_number_copies(column) and any(x and x.described.subpopulation for x in surveys):
        return  # the subpopulation may be imputed, and its outsiders are not counted by copy
    sizes = {label: sum(map(_size, each)) + _outside(each) for label, each in copies.items()}
    (first, size), *_ = sizes.items()
    for label in sizes:
        if sizes[label] != size:
            name = column or "result"
            several = len(copies[first]) > 1
            figures = f" ({size:,} and {sizes[label]:,})" if not several else ""
            raise InputError(
                f"The frames behind {name} {words.label(first)} and {words.label(label)} differ "
                f"in length{figures}, so they are no imputed copies of one study. Subgroups are "
                "not imputations: each copy must hold everybody, as in Stata's style flong. For a "
                "subgroup of an imputed column, name that column in by= and pool the collections."
                + (
                    " And leave out 0, if that is the incomplete original."
                    if _zero(copies) is not None
                    else ""
                )
            )


def check_not_subgroups(members: Mapping[Hashable, Result]) -> None:
    seen: dict[int, Any] = {}
    for result in members.values():
        if isinstance(result, ModelResult):
            among = result._sample.among
            if seen.setdefault(id(result._origin), among) is not among:
                raise InputError(
                    "These results are subgroups of one fit, and subgroups are not imputations. "
                    "Give the column that numbers the imputations in by=, not in subgroups=."
                )


def check_survey_units(members: Mapping[Hashable, Result]) -> None:
    """A long file's copies must share their units, or it is read as one survey m times as large."""
    drawn = [each.units for each in map(_survey, members.values()) if each and each.units]
    for one, other in pairwise(drawn):
        if one.strata is other.strata and not np.isin(one.of_row, other.of_row).any():
            raise InputError(
                "These results share one survey design but none of its primary units, so their "
                "variances are those of subgroups, not of imputations. For a long file, name each "
                "person's id in the Survey's cluster=, or analyse each copy on its own."
            )


def _description(result: Result) -> dict[str, Any]:
    """What was asked for, without whatever imputed values could change."""
    sample, reading = result._sample, result._reading
    found: dict[str, Any] = {
        "kind": (
            sample.design,
            type(sample) if isinstance(sample, FromTotals | Interaction) else None,
            getattr(sample, "end", None),
        ),
        "exposure": reading.exposure,
        "reference": reading.unexposed,
        "outcome": reading.labelled and not reading.per_set and (reading.outcome, reading.event),
    }
    model = result._joint if isinstance(result, InteractionResult) else result
    if isinstance(model, ModelResult):
        found |= _of_model(model)
    elif isinstance(sample, UnmatchedSample):
        standard, sampling = getattr(sample, "standard", None), sample.sampling
        found |= {
            "adjustment": isinstance(result, StratifiedResult) and result._names,
            "known prevalence": sampling.outcome_prevalence or sampling.exposure_prevalence,
            "estimator": getattr(sample, "estimator", None),
            "standard weights": None if standard is None else np.round(standard, 12).tolist(),
        }
    else:
        found["estimator"] = getattr(sample, "estimator", None)
    return found | {"measures": sample.measures}


def _of_model(result: ModelResult) -> dict[str, Any]:
    sample, described = result._sample, result._origin.model
    estimator, sampling = sample.estimator, sample.estimator.sampling
    allowed_for = {
        "weights": sampling.weighted,
        "clusters": sampling.clustered,
        "the fit's own variance": isinstance(sampling, GivenCovariance) and sampling.asked,
    }
    found = {
        "model": (described.kind, described.formula.replace(" ", "")),
        "scenario": sample.intervention.changed,
        "known prevalence": estimator.prevalence,
        "population": "everybody" if sample.among is None else "a subgroup",
        "survey": sampling.survey and repr(sampling.survey.described),
        "weights or clusters": tuple(filter(allowed_for.get, allowed_for)),
    }
    return found | estimator.specification


def check_same_analysis(members: Mapping[Hashable, Result]) -> None:
    described = {k: _description(x) for k, x in members.items() if not x._wording.fault()}
    first = next(iter(described), None)
    for label, own in described.items():
        for aspect in {**described[first], **own}:
            both = [each.get(aspect) or None for each in (described[first], own)]
            if both[0] != both[1]:
                if aspect == "kind":
                    both = [members[each]._wording.heading() for each in (first, label)]
                both = [words.label(each or "none") for each in both]
                raise InputError(
                    f"Results {words.label(first)} and {words.label(label)} are of different "
                    f"analyses: they differ in {aspect} ({both[0]!r} against {both[1]!r}). Run "
                    "the same call on each imputed copy."
                )
