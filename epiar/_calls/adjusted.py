"""Fit a model to a frame and estimate from it, in one call."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from statsmodels.genmod import families

from epiar._calls.analyse import Failure, with_failures
from epiar._calls.keywords import Columns, Shared
from epiar._calls.model_analysis import check_in_formula, exposure_names
from epiar._calls.model_fitting import Model
from epiar._core.checks import Array
from epiar._core.errors import InputError, unknown
from epiar._designs.models.exposures import references_by_name
from epiar._designs.tables.sampling import Sampling
from epiar._formulas.as_written import Written
from epiar._formulas.pinning import check_suits_distinct_rows
from epiar._formulas.scenarios import Scenario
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
from epiar._records.frames.cells import EMPTY, check_missing, column_names, open_frame
from epiar._records.frames.headers import check_columns
from epiar._records.values.events import check_aggregated
from epiar._records.values.spelling import for_column
from epiar._results.collection import ResultCollection
from epiar._results.model import ModelResult
from epiar._results.result import Result
from epiar._statsmodels.supported import check_suits_design, read_family


def adjusted(
    frame: Any, shared: Shared, formula: str, exposure: str | Sequence[str] | None, **keywords: Any
) -> ModelResult | ResultCollection[Result]:
    """What ``df.ar.adjusted`` does; its docstring describes the arguments."""
    model, studies = prepare(frame, shared, formula, exposure, **keywords)
    by = column_names(shared.by)
    return fit_each(model.fit, studies, by) if by else model.fit(next(studies)[1])


def prepare(
    frame: Any,
    shared: Shared,
    formula: str,
    exposure: str | Sequence[str] | None,
    *,
    design: str,
    scenario: Scenario | None = None,
    groups: Columns = None,
    weights: Hashable = None,
    cluster: Columns = None,
    person_time: Hashable = None,
    aggregated: bool | None = None,
    family: Any = None,
    subgroups: Columns = None,
    outcome_prevalence: float | None = None,
    pool_levels: bool = False,
) -> tuple[Model, Iterator[tuple[Hashable, Records]]]:
    """The model, and the records of each subgroup. `pool_levels` makes each exposure yes or no."""
    by, freq, event, non_event, reference, exposed, na_values, missing = shared
    source = open_frame(frame)
    Sampling(design, outcome_prevalence)  # which checks both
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
    references = references_by_name(names, reference, source.columns)
    if pool_levels:
        for name in names:
            pooled, references[name] = read_pooled(
                frame[name], references[name], for_column(exposed, name), na_values, copies
            )
            frame = frame.assign(**{name: pooled})
    elif exposed is not None:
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
        ids=ids,
        by=by,
        carried=list(carried),
        counts_events=not read_family(family).binomial,
        formula=written,
    )
    codes = {"event": event, "non_event": non_event}
    studies = read_records(frame, copies, roles, codes, na_values, missing)
    model = Model(
        written, family, design, references, scenario, subgroups, aggregated, outcome_prevalence
    )
    return model, studies


def fit_each(
    fit: Callable[[Records], Any], studies: Iterable[tuple[Hashable, Records]], by: list[Hashable]
) -> ResultCollection[Result]:
    found: dict[Hashable, Result | Failure] = {}
    for label, records in studies:
        try:
            found[label] = fit(records)
        except InputError as error:
            found[label] = Failure(records.reading, error)
    return with_failures(found, [str(name) for name in by])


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
