"""Whether some results are one analysis of imputed copies of one study."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from epiar._core import words
from epiar._core.errors import InputError
from epiar._designs.models.from_totals import FromTotals
from epiar._records.frames.long_files import has_original, may_number_copies
from epiar._records.survey.design import SurveyDesign
from epiar._report.wording.imputed_notes import without_numbers
from epiar._results.counted import CountedResult
from epiar._results.failed import FailedFit
from epiar._results.interaction import InteractionResult
from epiar._results.model import ModelResult
from epiar._results.result import Result
from epiar._statsmodels.held import HeldFit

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
    cure = "Leave it out" + f", as in df[df[{column!r}] != {zero!r}]" * (
        column is not None and zero is not None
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
    caution = (
        "Imputation 0 was pooled with the rest, though in a file from mice or Stata it is the "
        f"incomplete original. {cure}; or, if it is a real imputation, number them from 1."
    )
    return [caution] * (zero is not None)


def _size(result: Result) -> int:
    if result._reading.size is not None:
        return result._reading.size
    # Counts that came without a frame. Events are no measure of size, as they may be imputed.
    return 0 if result._wording.count_headings()[0] == "Events" else result.nobs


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
            figures = f" ({size:,} and {sizes[label]:,})" * (not several)
            raise InputError(
                f"The frames behind {name} {words.label(first)} and {words.label(label)} differ "
                f"in length{figures}, so they are no imputed copies of one study. Subgroups are "
                "not imputations: each copy must hold everybody, as in Stata's style flong. For a "
                "subgroup of an imputed column, name that column in by= and pool the collections."
                + " And leave out 0, if that is the incomplete original."
                * (_zero(copies) is not None)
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
    wording, sample, reading = result._wording, result._sample, result._reading
    read = {name.lower(): text for name, text in wording.read_as() if name != "Exposure"}
    standard = getattr(sample, "standard", None)
    follow_up = getattr(getattr(sample, "estimator", None), "follow_up", None)
    return {
        "kind": wording.heading(),
        "exposure": reading.exposure,
        "reference": reading.unexposed,
        **read,
        "adjustment": wording.adjustment(),
        "estimator": None if isinstance(sample, FromTotals) else getattr(sample, "estimator", None),
        "standard weights": None if standard is None else np.round(standard, 12).tolist(),
        "time of the risks": getattr(sample, "end", None),
        "start": follow_up and follow_up.start,
        "among=": follow_up and follow_up.start is not None and follow_up.standard,
        "population": "everybody" if getattr(sample, "among", None) is None else "a subgroup",
        "survey": (survey := _survey(result)) and repr(survey.described),
        "weights or clusters": without_numbers(wording.allowances()).replace("# ", ""),
        "measures": ", ".join(sample.measures),
    }


def check_same_analysis(members: Mapping[Hashable, Result]) -> None:
    described = {k: _description(x) for k, x in members.items() if not x._wording.fault()}
    first = next(iter(described), None)
    for label, own in described.items():
        for aspect in {**described[first], **own}:
            both = [str(each.get(aspect) or "none") for each in (described[first], own)]
            if len({text.replace(" ", "") for text in both}) > 1:
                raise InputError(
                    f"Results {words.label(first)} and {words.label(label)} are of different "
                    f"analyses: they differ in {aspect} ({both[0]!r} against {both[1]!r}). Run "
                    "the same call on each imputed copy."
                )
