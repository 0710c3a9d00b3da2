"""A frame opened for a model: its formula, and the part that each column plays."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._calls.keywords import OutcomeCodes, Request
from epiar._calls.mediator_reading import read_mediators
from epiar._calls.model_analysis import check_in_formula, exposure_names
from epiar._calls.model_fitting import Terms
from epiar._calls.signatures import some_of
from epiar._core.checks import Array
from epiar._core.errors import InputError, unknown
from epiar._core.ranges import Range
from epiar._designs.models.estimator import SAMPLED_BY_OUTCOME
from epiar._designs.models.exposures import references_by_name
from epiar._formulas.as_written import Written, right_side
from epiar._formulas.pinning import check_suits_distinct_rows
from epiar._formulas.usage import misread_from_r
from epiar._formulas.width import refuse_ids
from epiar._records.for_models.complete_rows import Roles, read_records
from epiar._records.for_models.records import Records
from epiar._records.for_models.values_by_row import (
    read_pooled,
    read_reference,
    read_subgroups,
    refuse_totals_rows,
)
from epiar._records.frames.cells import EMPTY, check_codes, check_missing, column_names
from epiar._records.frames.headers import check_columns
from epiar._records.frames.long_files import open_study
from epiar._records.survey.description import Survey
from epiar._records.survey.design import SurveyDesign, check_survey, read_survey
from epiar._records.values.spelling import for_column

_AMOUNTS, _IDS = ("freq", "weights", "person_time"), ("groups", "cluster", "id")


class ExposureCoding(Enum):
    """How an exposure's values are to be taken."""

    AS_WRITTEN = auto()
    #: Each must be named, in ``reference`` or ``exposed``, if there are more than two.
    AS_IN_A_TABLE = auto()
    #: The same, and the exposed ones are then pooled.
    YES_OR_NO = auto()


class Opened(NamedTuple):
    terms: Terms
    frame: pd.DataFrame
    copies: Array | None
    roles: Roles
    request: Request

    def records(self, **roles: Any) -> Iterator[tuple[Hashable, Records]]:
        """Those of each subgroup, with some `Roles` changed."""
        request, own = self.request, replace(self.roles, **roles)
        codes = some_of(request, OutcomeCodes)
        return read_records(
            self.frame, self.copies, own, codes, request["na_values"], request["missing"]
        )


def open_model(
    request: Request, coding: ExposureCoding, further: Sequence[Hashable] = ()
) -> Opened:
    """The caller reads the `further` columns."""
    frame, freq, na_values = request["frame"], request["freq"], request["na_values"]
    reference, exposed, scenario = request["reference"], request["exposed"], request["scenario"]
    subgroups, by = column_names(request["subgroups"]), column_names(request["by"])
    survey: Any = request["survey"]
    source = open_study(frame, by)
    check_missing(request["missing"])
    names = exposure_names(request)
    written = Written(request["formula"], source.columns)
    propensity = _read_propensity(request, written, names, source.columns)
    mediators = read_mediators(request, written, names, source.columns)
    read = _with_terms_of(
        written, [*filter(None, [propensity]), *mediators.values()], source.columns
    )
    outcome, variables = written.outcome, read.variables
    columns: Mapping[str, Any] = request
    amounts = {role: columns[role] for role in _AMOUNTS if columns[role] is not None}
    keys = {role: found for role in _IDS if (found := column_names(columns[role]))}
    named = [
        *amounts.values(),
        *(name for each in keys.values() for name in each),
        *by,
        *subgroups,
        *further,
    ]
    if survey is not None:
        named += check_survey(
            survey, freq=freq, weights=amounts.get("weights"), cluster=keys.get("cluster")
        )._columns
    check_columns(source, [outcome, *variables, *named])
    check_in_formula(names, variables if mediators else written.variables, written.text)
    _check_roles(outcome, variables, by, subgroups, na_values, source.columns)
    if exposed is not None and scenario is not None:
        raise InputError("Give exposed= or scenario=, not both: each says what is to change.")
    if scenario is not None and not isinstance(frame, pd.DataFrame):
        raise InputError(
            "A scenario may look at every row, as a cap at a quantile does, and only distinct rows "
            "come back from this engine. Convert the columns to pandas. If the scenario treats "
            "each row alone, you can first count the distinct rows and pass the counts in freq=."
        )
    check_codes(source, na_values, [outcome, *names], [*variables, *by, *subgroups, *further])
    used = source.columns if scenario is not None else [outcome, *variables, *named]
    frame, copies = source.rows(list(dict.fromkeys(used)))
    for name in source.in_months.intersection(further):
        raise InputError(
            f"Column {name!r} holds intervals in months or years, as age() gives, and those vary "
            "in length. Subtract the two dates instead, as in end_date - start_date."
        )
    if survey is not None and len(frame):
        frame, survey = _subpopulation(frame, copies, survey, na_values)
        copies = None
    _check_rows(read, frame, copies)
    references = references_by_name(names, reference, source.columns)
    if coding is ExposureCoding.YES_OR_NO:
        for name in names:
            pooled, references[name] = read_pooled(
                frame[name], references[name], for_column(exposed, name), na_values, copies
            )
            frame = frame.assign(**{name: pooled})
    elif exposed is not None or coding is ExposureCoding.AS_IN_A_TABLE:
        references = _references_from(frame, copies, references, exposed, na_values)
    if freq is not None:
        refuse_totals_rows(source, freq, by, na_values)
    if subgroups:
        read_subgroups(frame, subgroups, "subgroups")  # so as to refuse too many before fitting
    # A scenario may read any column, as in d.assign(smoke=d.smoke * (d.age > 60)).
    carried = subgroups if scenario is None else list(frame.columns.drop_duplicates(keep=False))
    roles = Roles(
        outcome=outcome,
        references=references,
        covariates=[name for name in variables if name not in names],
        amounts=amounts,
        ids=keys,
        by=by,
        carried=list(carried),
        counts_events=False,
        formula=read,
        survey=survey,
    )
    return Opened(
        Terms(written, references, scenario, subgroups, read, propensity, mediators),
        frame,
        copies,
        roles,
        request,
    )


def _read_propensity(
    request: Request, written: Written, exposures: list[str], columns: list[Hashable]
) -> Written | None:
    if request["propensity"] is None:
        return None
    terms = right_side("propensity", request["propensity"]) or "1"
    propensity = written.with_terms(terms, columns)
    ranges = [
        name for name in exposures if isinstance(for_column(request["reference"], name), Range)
    ]
    obstacles = {
        "a study of cases and controls, whose sampling distorts who is exposed": request["design"]
        in SAMPLED_BY_OUTCOME,
        "person_time=, as it is for a yes-or-no outcome": request["person_time"] is not None,
        "scenario=, as it needs people who are seen at a reference value": request["scenario"]
        is not None,
        "a range as the reference, as it needs people who are seen at one value": bool(ranges),
    }
    for obstacle in filter(obstacles.get, obstacles):
        raise InputError(f"propensity= cannot go with {obstacle}. Leave it out.")
    for name in {written.outcome, *exposures} & {*propensity.variables}:
        raise InputError(
            f"propensity= lists the confounders that predict exposure, as in 'age + sex', so it "
            f"cannot hold {name!r}, which is the outcome or an exposure."
        )
    return propensity


def _with_terms_of(written: Written, others: list[Written], columns: list[Hashable]) -> Written:
    terms = " + ".join(f"({each.right_side})" for each in (written, *others))
    return written.with_terms(terms, columns) if others else written


def _subpopulation(
    frame: pd.DataFrame, copies: Array | None, survey: Survey, na_values: Any
) -> tuple[pd.DataFrame, SurveyDesign]:
    """The other rows are not read further, as they often hold codes for "not asked"."""
    if copies is not None:  # without clusters, each row is a unit
        frame = frame.take(np.repeat(np.arange(len(frame)), copies)).reset_index(drop=True)
    drawn, inside = read_survey(frame, survey, na_values)
    if inside.all():
        return frame, drawn
    return frame[inside], drawn.of_rows(inside)


def _check_rows(formula: Written, frame: pd.DataFrame, copies: Array | None) -> None:
    if not len(frame):
        raise InputError(EMPTY)
    for code in formula.codes:
        if misread := misread_from_r(code, frame):
            raise InputError(misread)
    rows = len(frame) if copies is None else int(copies.sum())
    refuse_ids((name for name in formula.variables if formula.use_of(name).plain), frame, rows)
    if copies is not None:
        check_suits_distinct_rows(formula, frame, rows)


def _references_from(
    frame: pd.DataFrame,
    copies: Array | None,
    references: dict[str, Any],
    exposed: Any,
    na_values: Any,
) -> dict[str, Any]:
    """Each exposure's reference, given that `exposed` must account for all its other values."""
    names, references = list(references), dict(references)
    listed = list(exposed) if isinstance(exposed, Mapping) else names
    if not references or not set(listed) <= set(names):
        raise InputError(f"exposed= lists the values of an exposure, which here are {names}.")
    for name in listed:
        own = for_column(exposed, name)
        references[name] = read_reference(frame[name], references[name], own, na_values, copies)
    return references


def _check_roles(
    outcome: str,
    variables: list[str],
    by: list[Hashable],
    subgroups: list[Hashable],
    na_values: Any,
    columns: list[Hashable],
) -> None:
    if outcome in variables or outcome in by or outcome in subgroups:
        raise InputError(f"The outcome {outcome!r} cannot also be a term or define subgroups.")
    for name in set(by) & set(subgroups):
        raise InputError(
            f"{name!r} is in both by= (a model for each of its values) and subgroups= (one model "
            "for all of them). Give it in one."
        )
    for name in na_values if isinstance(na_values, Mapping) else ():
        if name not in columns:
            raise unknown("column in na_values=", name, [outcome, *variables])
