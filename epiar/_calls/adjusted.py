"""Fit a model to a frame and estimate from it, in one call."""

from __future__ import annotations

import builtins
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import patsy.builtins
from statsmodels.genmod import families

from epiar._calls.analyse import collected
from epiar._calls.from_model import analyse, check_in_formula, exposure_names
from epiar._calls.keywords import Columns, Shared
from epiar._core.checks import check_design
from epiar._core.errors import InputError, NotEstimableError, unknown
from epiar._designs.models.contrasts import Scenario
from epiar._designs.models.exposures import references_by_name
from epiar._formulas.expressions import misread_from_r, use_of
from epiar._formulas.spelling import for_engine, respell
from epiar._formulas.text import caller_namespace, check_formula, split_formula
from epiar._formulas.trial import check_width, refuse_ids
from epiar._records import read_reference, refuse_totals_rows, require_columns
from epiar._records.counts import Reading
from epiar._records.engines.arrays import in_native_order
from epiar._records.frames.cells import column_names
from epiar._records.frames.rows import Records, Roles, read_records
from epiar._records.frames.terms import read_subgroups
from epiar._records.values.events import check_aggregated
from epiar._records.values.spelling import for_column
from epiar._results.collection import ResultCollection
from epiar._results.model import FailedFit, ModelResult
from epiar._results.result import Result
from epiar._statsmodels.outcome import check_outcome
from epiar._statsmodels.supported import check_suits_design, read_family
from epiar._statsmodels.writing import build_model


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
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            "Regression models need the rows in pandas. Select the columns that the model uses "
            "and convert them, as with .to_pandas(), .df() or .compute()."
        )
    check_design(design)
    if missing not in ("drop", "raise"):
        raise unknown("value for missing=", missing, ("drop", "raise"))
    family = _choose_family(family, design, groups is not None, person_time is not None)
    names = exposure_names(exposure, reference, scenario)
    subgroups, by = column_names(subgroups), column_names(by)
    check_aggregated(aggregated)
    check_formula(formula)
    namespace = caller_namespace(formula)
    formula = respell(formula, frame.columns, namespace)
    parts = split_formula(formula)
    outcome, variables = parts.outcome, parts.variables
    for code in parts.codes:
        if misread := misread_from_r(code, frame):
            raise InputError(misread)
    variables = [name for name in variables if name in frame or not _is_constant(name, namespace)]
    amounts = {"freq": freq, "weights": weights, "person_time": person_time}
    amounts = {role: name for role, name in amounts.items() if name is not None}
    ids = {"groups": column_names(groups), "cluster": column_names(cluster)}
    ids = {role: columns for role, columns in ids.items() if columns}
    named = [*amounts.values(), *(name for each in ids.values() for name in each), *by, *subgroups]
    require_columns(frame, [outcome, *variables, *named])
    frame = _in_native_order(frame)
    check_in_formula(names, variables, formula)
    _check_roles(outcome, variables, by, subgroups, na_values, frame)

    refuse_ids((name for name in variables if use_of(name, parts.codes).plain), frame)
    if exposed is not None:
        if scenario is not None:
            raise InputError("Give exposed= or scenario=, not both: each says what is to change.")
        reference = _references_from(frame, names, reference, exposed, na_values)
    if freq is not None:
        refuse_totals_rows(frame, freq, by, na_values)

    # A scenario may read any column, as in d.assign(smoke=d.smoke * (d.age > 60)).
    carried = subgroups if scenario is None else list(frame.columns.drop_duplicates(keep=False))
    roles = Roles(
        outcome=outcome,
        references=references_by_name(names, reference),
        covariates=[name for name in variables if name not in names],
        amounts=amounts,
        ids=ids,
        by=by,
        carried=list(carried),
        counts_events=not read_family(family).binomial,
        codes=parts.codes,
        namespace=namespace,
    )

    def estimate(records: Records) -> ModelResult | ResultCollection:
        if records.fault:
            raise NotEstimableError(records.fault)
        outcomes = records.frame[outcome].dropna().to_numpy()
        check_outcome(outcome, outcomes, read_family(family), aggregated)
        check_width(parts.terms, records.frame, namespace)
        model, notes = build_model(for_engine(formula), records, family, namespace)
        return analyse(
            model,
            names,
            design=design,
            reference=reference,
            scenario=scenario,
            subgroups=subgroups,
            aggregated=aggregated,
            reading=replace(records.reading, notes=records.reading.notes + notes),
            clusters=records.extras.get("cluster"),
        )

    if subgroups:
        read_subgroups(frame, subgroups, "subgroups")  # so as to refuse too many before fitting
    studies = read_records(
        frame, roles, {"event": event, "non_event": non_event}, na_values, missing
    )
    if not by:
        return estimate(next(studies)[1])
    results: dict[Hashable, Result] = {}
    failures: dict[Hashable, tuple[Reading, InputError]] = {}
    labels = []
    for label, records in studies:
        labels.append(label)
        try:
            result = estimate(records)
            assert isinstance(result, ModelResult)  # by= excludes subgroups=
            results[label] = result
        except InputError as error:
            failures[label] = records.reading, error
    for label, (reading, fault) in failures.items():
        if not results:
            raise type(fault)(f"No subgroup of by= can be analysed. In {label!r}: {fault}")
        results[label] = FailedFit(next(iter(results.values())), reading, str(fault))
    return collected({label: results[label] for label in labels}, [str(name) for name in by])


def _in_native_order(frame: pd.DataFrame) -> pd.DataFrame:
    swapped = [name for name, dtype in frame.dtypes.items() if not getattr(dtype, "isnative", True)]
    frame = frame.copy(deep=False) if swapped else frame
    for name in swapped:
        frame[name] = in_native_order(frame[name])
    return frame


def _references_from(
    frame: pd.DataFrame, names: list[str], reference: Any, exposed: Any, na_values: Any
) -> dict[str, Any]:
    """Each exposure's reference, given that `exposed` must account for all its other values."""
    references = references_by_name(names, reference)
    listed = list(exposed) if isinstance(exposed, Mapping) else names
    if not references or not set(listed) <= set(names):
        raise InputError(f"exposed= lists the values of an exposure, which here are {names}.")
    for name in listed:
        own = for_column(exposed, name)
        references[name] = read_reference(frame[name], references[name], own, na_values)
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


def _is_constant(name: str, namespace: Mapping[str, Any]) -> bool:
    """Whether a name is a module, a contrast, a list of knots or the like, rather than data."""
    if name in namespace:
        return not isinstance(namespace[name], pd.Series | pd.DataFrame)
    return name == "contr" or name in patsy.builtins.__all__ or hasattr(builtins, name)


def _check_roles(
    outcome: str,
    variables: list[str],
    by: list[Hashable],
    subgroups: list[Hashable],
    na_values: Any,
    frame: pd.DataFrame,
) -> None:
    if outcome in variables or outcome in by or outcome in subgroups:
        raise InputError(f"The outcome {outcome!r} cannot also be a term or define subgroups.")
    if by and subgroups:
        raise InputError(
            "Give by= (one model for each subgroup) or subgroups= (one model for all), not both. "
            "Each takes a list of columns."
        )
    for name in na_values if isinstance(na_values, Mapping) else ():
        if name not in frame:
            raise unknown("column in na_values=", name, [outcome, *variables])
