"""Attributable fractions from a model that is already fitted."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from statsmodels.duration.hazard_regression import PHReg

from epiar._calls.from_phreg import from_proportional_hazards
from epiar._calls.keywords import FitKeywords, Named, Population, Request, Subgroups
from epiar._calls.model_analysis import (
    Analysis,
    check_in_formula,
    check_sampling,
    exposure_names,
    with_warnings,
)
from epiar._calls.signatures import refuse, request_of, takes
from epiar._core.arrays import quietly
from epiar._core.checks import DESIGNS, Array
from epiar._core.errors import InputError
from epiar._core.words import either
from epiar._designs.models.building import build_estimator
from epiar._designs.models.cautions import term_cautions
from epiar._designs.models.exposures import references_by_name
from epiar._formulas.design import Formula
from epiar._formulas.scenarios import Scenarios, run_scenarios
from epiar._records.counts import Reading
from epiar._records.for_models.clusters import doubt_spellings, doubt_stages
from epiar._records.for_models.values_by_row import read_ids, require_columns
from epiar._records.frames.cells import column_names
from epiar._records.frames.dropped import left_out
from epiar._results.collection import ResultCollection
from epiar._results.model import ModelResult
from epiar._results.survival import SurvivalResult
from epiar._statsmodels.covariance import asks_for_sandwich
from epiar._statsmodels.doubts import doubt_data
from epiar._statsmodels.formula import formula_of
from epiar._statsmodels.held import HeldFit
from epiar._statsmodels.outcome import name_outcome
from epiar._statsmodels.reading import clusters_of, read_rows, solution_of, with_requested_variance
from epiar._statsmodels.supported import (
    CONDITIONAL,
    check_fit,
    check_suits_design,
    family_of,
    name_model,
)
from epiar._statsmodels.survey import survey_of, survey_rows

if TYPE_CHECKING:
    from typing_extensions import Unpack

_LEFT_OUT = "that the fit left out for missing values"


@overload
def from_model(
    fit: Any,
    exposure: str | Sequence[str] | None = None,
    *,
    design: str,
    subgroups: None = None,
    **keywords: Unpack[FitKeywords],
) -> ModelResult: ...
@overload
def from_model(
    fit: Any,
    exposure: str | Sequence[str] | None = None,
    *,
    design: str,
    subgroups: Named,
    **keywords: Unpack[FitKeywords],
) -> ResultCollection[ModelResult]: ...
@overload
def from_model(
    fit: Any,
    exposure: str | Sequence[str] | None = None,
    *,
    design: None = None,
    subgroups: None = None,
    **keywords: Unpack[FitKeywords],
) -> SurvivalResult: ...
@overload
def from_model(
    fit: Any,
    exposure: str | Sequence[str] | None = None,
    *,
    design: None = None,
    subgroups: Named,
    **keywords: Unpack[FitKeywords],
) -> ResultCollection[SurvivalResult]: ...
@takes(FitKeywords, Subgroups)
@quietly
def from_model(
    fit: Any,
    exposure: str | Sequence[str] | None = None,
    *,
    design: str | None = None,
    **keywords: Any,
) -> ModelResult | ResultCollection[ModelResult]:
    """Adjusted attributable fractions from a fitted statsmodels formula model.

    The model is not refitted. Its own rows, weights, offset and clusters are used, and so is a
    variance that it was asked for with ``scale=`` or ``cov_type=``.

    Parameters
    ----------
    fit : statsmodels results
        A ``Logit``, ``Probit``, ``Poisson``, ``NegativeBinomial`` or ``ConditionalLogit``, or a
        binomial, Poisson or negative binomial ``GLM`` or ``GEE``, made from a formula.
        ``freq_weights`` count people, and ``var_weights`` on individual outcomes are sampling
        weights. Or a ``PHReg``, of which only the data and coefficients are used.
    exposure : str or list of str
        The column, or several that are removed together. Not needed with `scenario`.
    design : {"cohort", "cross_sectional", "case_control", "matched"}
        Case-control data need the logit link, and matched sets a conditional logit. A ``PHReg``
        fit needs none.
    reference : value or dict, optional
        The unexposed value; a dict by column for several exposures. Codings such as 0/1 and
        yes/no need none. For a measurement it may be `at_most`, `at_least` or `between`.
    scenario : callable or dict of them, optional
        A function from the frame to a changed frame. ``paf`` is then its impact fraction. The
        changed values are taken as exact, even by the bootstrap. A dict of functions by name gives
        a result for each, ready for `ResultCollection.contrast`.
    subgroups : str or list of str, optional
        Columns of the fit's frame: one result for each subgroup, from this one model.
    cluster : str or list of str, optional
        A column of cluster ids, in place of those of a GEE or of ``cov_type="cluster"``.
    event, non_event : value or list, optional
        The values that mark a case and a non-case, for a text outcome that cannot be read without
        them. They must agree with the fit.
    aggregated : bool, optional
        For a Poisson model, whether rows are cells of a person-time table rather than people.
        By default they are when there are fewer than 50 rows and some count exceeds 1.
    outcome_prevalence : float, optional
        For a case-control study, the population's risk of the outcome. It gives the measures of
        risk, and lifts the assumption of a rare outcome.
    survey : Survey, optional
        The design, in columns of the fit's frame. The fit must be a ``GLM`` with the survey's
        weights as ``var_weights`` or ``freq_weights``.
    start, among, id : optional
        For a ``PHReg`` fit, as in ``df.ar.survival``.

    Returns
    -------
    ModelResult or ResultCollection
        A collection with `subgroups` or several scenarios. A ``PHReg`` fit gives a
        `SurvivalResult`.

    Raises
    ------
    NotEstimableError
        For non-convergence, or a change whose effect the data do not determine.

    Notes
    -----
    In a cohort or cross-section, ``paf`` is one minus the sum of the fitted risks at the
    reference over their sum as observed. For cases and controls it is one minus the mean,
    over cases, of exp(linear predictor at the reference - as observed), which is Bruzzi's formula.
    The variance is the sandwich over the model's scores and these sums together.

    Examples
    --------
    >>> import epiar
    >>> import pandas as pd
    >>> import statsmodels.formula.api as smf
    >>> cells = pd.DataFrame({"case": [1, 0, 1, 0], "estrogen": [1, 1, 0, 0]})
    >>> df = cells.loc[cells.index.repeat([55, 19, 128, 164])]
    >>> fit = smf.logit("case ~ estrogen", df).fit(disp=0)
    >>> res = epiar.from_model(fit, "estrogen", design="case_control")
    >>> print(f"{res.params['paf']:.4f} (standard error {res.bse['paf']:.4f})")
    0.2195 (standard error 0.0426)
    """
    check_fit(fit)
    request = request_of(None, keywords, exposure=exposure, design=design)
    names, scenario = exposure_names(request), request["scenario"]
    formula = formula_of(fit.model)
    ids = {"cluster": column_names(request["cluster"]), "id": column_names(request["id"])}
    check_in_formula(names, formula.variables(), formula.text)
    require_columns(
        formula.whole_frame, [*column_names(request["subgroups"]), *ids["cluster"], *ids["id"]]
    )
    compared: Mapping[str, Any] | Scenarios = references_by_name(
        names, request["reference"], formula.whole_frame.columns
    )
    if scenario is not None:
        variables = formula.variables(), formula.outcome_variables()
        compared = run_scenarios(scenario, formula.rows_for_scenario(), *variables)
    read, notes = _ids(formula, ids)
    reading = Reading(
        labelled=True,
        dropped=tuple(left_out(formula.rows_dropped, _LEFT_OUT)),
        notes=notes + doubt_data(fit.model, formula),
        incomplete=formula.rows_dropped,
    )
    analyse = from_proportional_hazards if isinstance(fit.model, PHReg) else _from_regression
    return analyse(fit, request, formula, compared, reading, read)


def _from_regression(
    fit: Any,
    request: Request,
    formula: Formula,
    compared: Mapping[str, Any] | Scenarios,
    reading: Reading,
    ids: Mapping[str, Array],
) -> Any:
    refuse("applies only to a PHReg fit", request, Population)
    model, design, aggregated = fit.model, request["design"], request["aggregated"]
    if design is None:
        raise InputError(
            f"Say how the study was sampled with design=: {either(map(repr, DESIGNS))}."
        )
    check_sampling(request)
    family, own_clusters = family_of(model, fit), "cluster" in ids
    check_suits_design(family, isinstance(model, CONDITIONAL), design)
    outcome, event, non_event = name_outcome(model, family, request["event"], request["non_event"])
    reading = replace(reading, outcome=outcome, event=event, non_event=non_event)
    if found := survey_of(fit, formula, request["survey"], own_clusters):
        survey, inside, incomplete = found
        rows = survey_rows(model, family, outcome, survey, inside)
        dropped, notes = tuple(left_out(incomplete, _LEFT_OUT)), reading.notes + survey.notes
        reading = replace(reading, dropped=dropped, notes=notes, incomplete=incomplete)
    else:
        clusters = ids["cluster"] if own_clusters else clusters_of(fit)
        rows = read_rows(model, family, outcome, clusters, aggregated)

    fitted, prevalence = solution_of(fit, formula), request["outcome_prevalence"]
    solve = partial(build_estimator, formula, family, rows, design, aggregated, fitted, prevalence)
    analysis = Analysis.of(formula, rows, reading, compared, solve)
    estimator, unused = with_requested_variance(
        analysis.estimator, fit, formula, rows, own_clusters
    )
    cautions = term_cautions(formula, users_fit=True) + unused
    results = replace(analysis, estimator=estimator).results(
        request,
        HeldFit.of(fit, formula),
        (name_model(model, family), formula.text),
        cautions,
        keep_sandwich=asks_for_sandwich(fit),
    )
    return with_warnings(results)


def _ids(
    formula: Formula, columns: Mapping[str, Sequence[Hashable]]
) -> tuple[dict[str, Array], tuple[str, ...]]:
    """Each row's cluster and id, where they were named, and any doubts about them."""
    found: dict[str, Array] = {}
    notes: tuple[str, ...] = ()
    for role, names in columns.items():
        if not names:
            continue
        frame = formula.frame(names)
        found[role] = codes = read_ids(frame, names)
        if (codes < 0).any():
            raise InputError(
                f"The {'cluster id' if role == 'cluster' else role} is missing in "
                f"{np.sum(codes < 0):,} rows that the fit used. Fill it "
                "in, or drop those rows and fit again."
            )
        notes += doubt_spellings(frame, names, codes)
        if role == "cluster":
            notes += doubt_stages(frame, names, codes)
    return found, notes
