"""A cohort's rows and design made into an estimator: a Cox model for each cause."""

from __future__ import annotations

from dataclasses import replace

from scipy import sparse

from epiar._core.arrays import ones_unless, varies_within
from epiar._core.errors import InputError
from epiar._core.matrices import dense, most_dense_columns
from epiar._designs.models.building import sampling_of
from epiar._designs.models.observations import Rows
from epiar._designs.models.separated import separated_categories
from epiar._designs.survival.competing import Competing
from epiar._designs.survival.curves import Curves, OneCause
from epiar._designs.survival.estimators import Hazards
from epiar._designs.survival.follow_up import FollowUp
from epiar._designs.survival.model_free import ModelFree
from epiar._designs.survival.people import changing
from epiar._fits.cox_solution import CoxFit, fit_cox
from epiar._fits.risk_sets import RiskSets
from epiar._formulas.design import Formula


def build_hazards(
    formula: Formula, rows: Rows, follow_up: FollowUp, efron: bool, model_free: bool
) -> Hazards:
    length, width = formula.exog.shape
    if width > (most := most_dense_columns(length)):
        raise InputError(
            f"The model has {width:,} coefficients, and the limit for {length:,} rows is {most:,}. "
            "Give a factor with many categories in strata=."
        )
    names, weights = tuple(formula.names), rows.scaled_weights()
    exog = dense(formula.exog) if sparse.issparse(formula.exog) else formula.exog
    person = follow_up.person
    by_id = person is not None and rows.clusters is None and rows.survey is None
    if person is not None:
        units = rows.survey.units.of_row if rows.survey and rows.survey.units else rows.clusters
        if units is not None and varies_within(person, units):
            raise InputError(
                "Each person must lie within one cluster, but some ids span several. A Survey "
                "without primary units needs the id as its cluster=."
            )
        rows = replace(rows, clusters=person if rows.clusters is None else rows.clusters)
        columns = dict(zip(names, dense(exog).T, strict=True)) | {
            "the stratum": follow_up.spells.strata
        }
        if rows.offset is not None:
            columns["the offset"] = rows.offset
        follow_up = replace(follow_up, time_varying=changing(person, columns))
    people, offset = (
        ones_unless(rows.frequencies, len(weights)),
        0.0 if rows.offset is None else rows.offset,
    )
    competing = {} if model_free or follow_up.why_no_risks else follow_up.present
    causes = {"the outcome": 1} | {
        f"the competing cause {n}": code for n, code in competing.items()
    }
    fits = [
        fit_cox(
            exog,
            names,
            RiskSets.of(follow_up.spells, follow_up.causes == cause, people, efron),
            weights,
            offset,
            name,
        )
        for name, cause in causes.items()
    ]
    fits = [_with_causes_named(fit, formula) for fit in fits]
    curves: Curves
    if model_free:
        curves = ModelFree(follow_up, dense(exog), formula.frame(formula.variables()), weights)
    else:
        curves = (OneCause if len(fits) == 1 else Competing)(follow_up, fits, names)
    fit, sampling = fits[0], sampling_of(rows, "cohort", False, False)
    return Hazards(
        "cohort",
        fit.equations,
        fit.state,
        sampling,
        fit.basis,
        names,
        follow_up=follow_up,
        fit=fit,
        curves=curves,
        clustered_by_id=by_id,
    )


def _with_causes_named(fit: CoxFit, formula: Formula) -> CoxFit:
    if not fit.infinite:
        return fit
    eventless = fit.equations.outcome == 0
    return replace(fit, infinite=separated_categories(formula, fit.infinite, eventless))
