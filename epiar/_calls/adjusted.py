"""Fit a model to a frame and estimate from it, in one call."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from statsmodels.genmod import families

from epiar._calls.analyse import collected
from epiar._calls.keywords import Columns, Shared
from epiar._calls.model_analysis import check_in_formula, exposure_names
from epiar._calls.model_fitting import Model
from epiar._core.checks import Array, check_design
from epiar._core.errors import InputError, unknown
from epiar._designs.models.exposures import references_by_name
from epiar._formulas.as_written import Written
from epiar._formulas.pinning import check_suits_distinct_rows
from epiar._formulas.scenarios import Scenario
from epiar._formulas.usage import misread_from_r
from epiar._formulas.width import refuse_ids
from epiar._records.counts import Reading
from epiar._records.for_models.complete_rows import Roles, read_records
from epiar._records.for_models.records import Records
from epiar._records.for_models.values_by_row import (
    read_reference,
    read_subgroups,
    refuse_totals_rows,
)
from epiar._records.frames.cells import EMPTY, check_missing, column_names, open_frame
from epiar._records.frames.headers import check_columns
from epiar._records.values.events import check_aggregated
from epiar._records.values.spelling import for_column
from epiar._results.collection import ResultCollection
from epiar._results.model import FailedFit, ModelResult
from epiar._results.result import Result
from epiar._statsmodels.supported import check_suits_design, read_family


def adjusted(
    frame: Any,
    shared: Shared,
    formula: str,
    exposure: str | Sequence[str] | None,
    *,
    design: str,
    scenario: Scenario | None,
    groups: Columns,
    weights: Hashable,
    cluster: Columns,
    person_time: Hashable,
    aggregated: bool | None,
    family: Any,
    subgroups: Columns,
) -> ModelResult | ResultCollection[Result]:
    """What ``df.ar.adjusted`` does; its docstring describes the arguments."""
    by, freq, event, non_event, reference, exposed, na_values, missing = shared
    source = open_frame(frame)
    check_design(design)
    check_missing(missing)
    check_aggregated(aggregated)
    family = _choose_family(family, design, groups is not None, person_time is not None)
    names = exposure_names(exposure, reference, scenario)
    subgroups, by = column_names(subgroups), column_names(by)
    written = Written(formula, source.columns)
    outcome, variables = written.outcome, written.variables
    amounts = {"freq": freq, "weights": weights, "person_time": person_time}
    amounts = {role: name for role, name in amounts.items() if name is not None}
    ids = {"groups": column_names(groups), "cluster": column_names(cluster)}
    ids = {role: columns for role, columns in ids.items() if columns}
    named = [*amounts.values(), *(name for each in ids.values() for name in each), *by, *subgroups]
    check_columns(source, [outcome, *variables, *named])
    check_in_formula(names, variables, written.text)
    _check_roles(outcome, variables, by, subgroups, na_values, source.columns)
    if exposed is not None and scenario is not None:
        raise InputError("Give exposed= or scenario=, not both: each says what is to change.")
    if scenario is not None and not isinstance(frame, pd.DataFrame):
        raise InputError(
            "A scenario may look at every row, as a cap at a quantile does, and only distinct rows "
            "come back from this engine. Convert the columns to pandas. If the scenario treats "
            "each row alone, you can first count the distinct rows and pass the counts in freq=."
        )
    frame, copies = source.rows(list(dict.fromkeys([outcome, *variables, *named])))
    _check_rows(written, frame, copies)
    if exposed is not None:
        reference = _references_from(frame, copies, names, reference, exposed, na_values)
    if freq is not None:
        refuse_totals_rows(source, freq, by, na_values)
    if subgroups:
        read_subgroups(frame, subgroups, "subgroups")  # so as to refuse too many before fitting
    # A scenario may read any column, as in d.assign(smoke=d.smoke * (d.age > 60)).
    carried = subgroups if scenario is None else list(frame.columns.drop_duplicates(keep=False))
    references = references_by_name(names, reference)
    roles = Roles(
        outcome=outcome,
        references=references,
        covariates=[name for name in variables if name not in names],
        amounts=amounts,
        ids=ids,
        by=by,
        carried=list(carried),
        counts_events=not read_family(family).binomial,
        formula=written,
    )
    codes = {"event": event, "non_event": non_event}
    studies = read_records(frame, copies, roles, codes, na_values, missing)
    model = Model(written, family, design, references, scenario, subgroups, aggregated)
    return _each_subgroup(model, studies, by) if by else model.fit(next(studies)[1])


def _each_subgroup(
    model: Model, studies: Iterable[tuple[Hashable, Records]], by: list[Hashable]
) -> ResultCollection[Result]:
    results: dict[Hashable, Result] = {}
    failures: dict[Hashable, tuple[Reading, InputError]] = {}
    labels = []
    for label, records in studies:
        labels.append(label)
        try:
            result = model.fit(records)
            assert isinstance(result, ModelResult)  # by= excludes subgroups=
            results[label] = result
        except InputError as error:
            failures[label] = records.reading, error
    for label, (reading, fault) in failures.items():
        if not results:
            raise type(fault)(f"No subgroup of by= can be analysed. In {label!r}: {fault}")
        results[label] = FailedFit(next(iter(results.values())), reading, str(fault))
    return collected({label: results[label] for label in labels}, [str(name) for name in by])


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
    names: list[str],
    reference: Any,
    exposed: Any,
    na_values: Any,
) -> dict[str, Any]:
    """Each exposure's reference, given that `exposed` must account for all its other values."""
    references = references_by_name(names, reference)
    listed = list(exposed) if isinstance(exposed, Mapping) else names
    if not references or not set(listed) <= set(names):
        raise InputError(f"exposed= lists the values of an exposure, which here are {names}.")
    for name in listed:
        own = for_column(exposed, name)
        references[name] = read_reference(frame[name], references[name], own, na_values, copies)
    return references


def _choose_family(family: Any, design: str, has_sets: bool, has_time: bool) -> Any:
    if has_sets and design != "matched":
        raise InputError(
            "groups= names matched sets, and needs design='matched'. For people who were sampled "
            "in groups, use cluster=."
        )
    if design == "matched" and not has_sets:
        raise InputError("design='matched' needs groups=, the column of set ids.")
    if has_time and design != "cohort":
        raise InputError(f"person_time= needs design='cohort'; got {design!r}.")
    if family is None:
        return families.Poisson() if has_time else families.Binomial()
    if not isinstance(family, families.Family):
        raise InputError(
            f"family must be a statsmodels family, such as sm.families.Poisson(); got {family!r}."
        )
    read = read_family(family)
    check_suits_design(read, False, "case_control" if design == "matched" else design)
    if has_time and (read.binomial or read.link_name != "log"):
        raise InputError("person_time= needs the Poisson family with its log link, the default.")
    return family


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
    if by and subgroups:
        raise InputError(
            "Give by= (one model for each subgroup) or subgroups= (one model for all), not both. "
            "Each takes a list of columns."
        )
    for name in na_values if isinstance(na_values, Mapping) else ():
        if name not in columns:
            raise unknown("column in na_values=", name, [outcome, *variables])
