"""A survey's design, read from the whole frame and kept whole for any part of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.arrays import varies_within
from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._records.for_models.clusters import doubt_spellings, doubt_stages
from epiar._records.for_models.typed_columns import read_amount
from epiar._records.for_models.values_by_row import read_binary, read_ids, read_subgroups
from epiar._records.frames.cells import column_names
from epiar._records.frames.dropped import counted
from epiar._records.survey.description import Survey
from epiar._records.survey.weights import can_count_people, check_replicates

_KEEP_THE_ROW = "Every row of a survey belongs to its design, analysed or not."


@dataclass(frozen=True, eq=False)
class PrimaryUnits:
    #: By row, its primary unit; by unit, its stratum; by stratum, the share of its units sampled.
    of_row: Array
    strata: Array
    sampled: Array

    def in_use(self, rows: Array | None) -> tuple[int, int]:
        """How many units, and how many strata, hold these rows."""
        units = np.unique(self.of_row if rows is None else self.of_row[rows])
        return len(units), len(np.unique(self.strata[units]))


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """Arrays by row are for the rows in hand. All else is of the whole survey."""

    described: Survey
    weights: Array
    units: PrimaryUnits | None
    #: (replicates, rows)
    replicates: Array | None
    #: Why the frame's other rows are outside the subpopulation, and how many.
    outside: tuple[tuple[int, str], ...] = ()
    #: Doubts about the design's columns, of which the user was warned.
    notes: tuple[str, ...] = ()
    #: Whether the weights can be numbers of people, and were not rescaled.
    counts_people: bool = True

    def of_rows(self, rows: Array | slice) -> SurveyDesign:
        units = self.units and replace(self.units, of_row=self.units.of_row[rows])
        replicates = None if self.replicates is None else self.replicates[:, rows]
        return replace(self, weights=self.weights[rows].copy(), units=units, replicates=replicates)


def check_survey(survey: Any, **others: Any) -> Survey:
    """`others` are the keywords that a survey leaves no room for."""
    if not isinstance(survey, Survey):
        raise InputError(
            "survey= takes an epiar.Survey, as in epiar.Survey('weight', strata='stratum', "
            f"cluster='psu'); got {survey!r}."
        )
    for keyword, value in others.items():
        if value is not None:
            raise InputError(
                f"{keyword}= cannot go with survey=, which itself says how the rows were sampled. "
                "Leave it out."
            )
    return survey


def read_survey(frame: pd.DataFrame, survey: Survey, na_values: Any) -> tuple[SurveyDesign, Array]:
    """The design for every row, and which rows are in the subpopulation."""
    by_name = na_values if isinstance(na_values, Mapping) else None
    weights = _amounts(frame[survey.weights], "weight", by_name)
    inside, outside = np.ones(len(frame), dtype=bool), []
    if (name := survey.subpopulation) is not None:
        try:
            codes = read_binary(frame[name], role="outcome", na_values=by_name).codes
        except InputError:
            raise InputError(
                f"The subpopulation column {name!r} must be yes or no, such as True and False or 1 "
                "and 0. Make one, as in df.assign(adult=df.age >= 20)."
            ) from None
        inside = codes == 1
        outside += [(codes == 0, f"not in {name}"), (codes < 0, f"with a missing {name}")]
    outside.append((inside & (weights == 0), "with a weight of 0"))
    if not (inside := inside & (weights > 0)).any():
        raise InputError(
            "No row has a positive weight and is in the subpopulation, so there is nothing to "
            "analyse."
        )
    account = tuple((int(rows.sum()), why) for rows, why in outside if rows.any())
    units = replicates = None
    if survey.replicates is None:
        units, notes = _units(frame, survey, by_name)
    else:
        # Some are negative by design, as in the American Community Survey.
        columns = (frame[name] for name in survey.replicates)
        replicates = np.array([_amounts(x, "replicate weight", by_name, True) for x in columns])
        notes = check_replicates(survey, weights, replicates)
    drawn = SurveyDesign(
        survey, weights, units, replicates, account, notes, can_count_people(weights)
    )
    return drawn, inside


def _amounts(column: pd.Series, what: str, na_values: Any, signed: bool = False) -> Array:
    read = read_amount(column, what, na_values, whole=False, signed=signed)
    if read.missing.any():
        cure = "Fill it in, or give a weight of 0 to rows that stand for nobody."
        raise InputError(
            f"The {what} {column.name!r} is missing in {counted(read.missing.sum(), 'rows')}. "
            f"{_KEEP_THE_ROW} {cure}"
        )
    return np.asarray(read.values)


def _units(
    frame: pd.DataFrame, survey: Survey, na_values: Any
) -> tuple[PrimaryUnits, tuple[str, ...]]:
    names, clusters = column_names(survey.strata), column_names(survey.cluster)
    found = read_subgroups(frame, names, "strata", na_values, most=len(frame))
    ids = read_ids(frame, clusters, na_values) if clusters else np.arange(len(frame))
    for what, columns, codes in (("stratum", names, found.of_cell), ("unit id", clusters, ids)):
        if lacking := int((codes < 0).sum()):
            raise InputError(
                f"The {what} ({words.either(columns)}) is missing in {counted(lacking, 'rows')}. "
                f"{_KEEP_THE_ROW} Fill it in, or remove rows that were never sampled."
            )
    of_row, width = found.of_cell.astype(np.int64), int(ids.max()) + 1
    keys, unit = np.unique(of_row * width + ids, return_inverse=True)
    sizes = np.bincount(keys // width, minlength=len(found.labels))
    notes = (
        *doubt_spellings(frame, names, of_row),
        *doubt_spellings(frame, clusters, unit, of_row),
        *doubt_stages(frame, clusters, ids, strata=of_row),
    )
    sampled = np.zeros(len(sizes))
    if survey.fpc is not None:
        sampled = _sampled(_amounts(frame[survey.fpc], "fpc", na_values), of_row, sizes, survey)
    if len(keys) == 1:
        raise InputError("A variance needs at least two primary units; the survey has one.")
    if (lonely := (sizes == 1) & (sampled < 1)).any() and survey.lonely == "raise":
        named = words.listing(repr(found.labels[i]) for i in np.flatnonzero(lonely))
        raise InputError(
            f"Stratum {named} has only one primary unit, so its variance cannot be estimated. If "
            "the frame was filtered, pass it whole and use subpopulation=. Otherwise merge the "
            "stratum with a similar one, or pass lonely='adjust' (its distance from the mean of "
            "all units, which is cautious) or lonely='certainty' (it adds no variance)."
        )
    return PrimaryUnits(unit, keys // width, sampled), notes


def _sampled(fpc: Array, strata: Array, sizes: Array, survey: Survey) -> Array:
    by_stratum = np.ones(len(sizes))
    by_stratum[strata] = fpc
    if varies_within(strata, fpc):
        raise InputError(
            f"The fpc {survey.fpc!r} varies within a stratum. It is the stratum's number of units "
            "in the population."
        )
    if (fpc <= 1).all():
        return by_stratum
    if (by_stratum < sizes).any():
        raise InputError(
            f"In some strata the fpc {survey.fpc!r} is less than the number of units sampled. Give "
            "each stratum's number of units in the population, or all as the shares sampled."
        )
    return sizes / by_stratum
