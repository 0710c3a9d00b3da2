"""The rows, weights, clusters and coefficients of a user's statsmodels fit."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.cov_struct import Independence, Nested
from statsmodels.genmod.generalized_estimating_equations import GEE

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._designs.models.building import Fitted
from epiar._designs.models.estimator import Estimator
from epiar._designs.models.observations import Rows, check_outcome, is_binary, is_whole, unless_ones
from epiar._fits.family import Family
from epiar._formulas.design import Formula
from epiar._records.engines.arrays import without_sas_zeros
from epiar._records.for_models.complete_rows import in_complete_set
from epiar._statsmodels.covariance import honour
from epiar._statsmodels.formula import columns_of
from epiar._statsmodels.supported import CONDITIONAL, coefficients, reports_convergence


def read_rows(
    model: Any, family: Family, outcome_name: str, clusters: Array | None, aggregated: bool | None
) -> Rows:
    rows = Rows(without_sas_zeros(np.asarray(model.endog, dtype=float)), offset=offset_of(model))
    if isinstance(model, (GEE, *CONDITIONAL)):
        rows.groups = pd.factorize(np.asarray(model.groups))[0]
        rows.weights = unless_ones(getattr(model, "weights", None))
    else:
        rows.frequencies = unless_ones(getattr(model, "freq_weights", None))
        rows.weights = unless_ones(getattr(model, "var_weights", None))
    rows.frequencies, rows.weights = map(without_sas_zeros, (rows.frequencies, rows.weights))
    rows.clusters = clusters
    _check_weights(rows)

    trials = _trials(model, family, rows)
    if trials is not None:
        _ungroup(rows, trials)
    if rows.weights is not None:
        if _is_correlated(model) and not rows.weights.all():
            raise InputError("Some weights are 0. Remove those rows and fit the GEE again.")
        rows.keep(rows.weights > 0, "rows", "with a weight of 0")
    if rows.frequencies is not None:
        rows.select(np.flatnonzero(rows.frequencies))
    if isinstance(model, CONDITIONAL) and rows.groups is not None:
        rows.keep(
            in_complete_set(rows.groups, rows.outcome),
            "people",
            "in sets lacking a case or a control",
        )
    check_outcome(outcome_name, rows, family, aggregated, len(rows.outcome))
    return rows


def offset_of(model: Any) -> Array | None:
    # statsmodels keeps `exposure` as its logarithm.
    parts = [getattr(model, name, None) for name in ("offset", "exposure")]
    given = [np.asarray(part, dtype=float) for part in parts if part is not None]
    return sum(given, np.zeros(len(model.endog))) if given else None


def clusters_of(fit: Any) -> Array | None:
    if isinstance(fit.model, GEE):
        return pd.factorize(np.asarray(fit.model.groups))[0]
    if not str(getattr(fit, "cov_type", "")).lower().startswith("cluster"):
        return None
    groups = np.squeeze(np.asarray(fit.cov_kwds["groups"]))
    if groups.shape != (len(fit.model.endog),):
        raise InputError(
            "The fit's clusters are not one id for each row that it used. Two-way clustering is "
            "not supported: name one column in cluster=."
        )
    return pd.factorize(groups)[0]


def _check_weights(rows: Rows) -> None:
    for values in (rows.frequencies, rows.weights):
        if values is not None and not (np.isfinite(values) & (values >= 0)).all():
            raise InputError("The fit has negative or missing weights. Weights are 0 or more.")
    if rows.frequencies is not None and not is_whole(rows.frequencies):
        raise InputError(
            "The fit's freq_weights are not whole numbers, so they do not count people. Pass "
            "sampling weights as var_weights, or as weights= in df.ar.adjusted."
        )


def _trials(model: Any, family: Family, rows: Rows) -> Array | None:
    """The people in each row of grouped binomial data, in either way statsmodels takes it."""
    trials = unless_ones(getattr(model, "n_trials", None))
    if not family.binomial or rows.groups is not None:
        return None
    if trials is None and rows.weights is not None and not is_binary(rows.outcome):
        trials, rows.weights = rows.weights, None
    if trials is None:
        return None
    cases = trials * rows.outcome
    if not (is_whole(trials) and is_whole(cases) and ((cases >= 0) & (cases <= trials)).all()):
        raise InputError(
            "Grouped binomial data needs whole numbers of cases and of non-cases, and someone in "
            "every row. Otherwise code the outcome as 1 for a case and 0 for a non-case."
        )
    return trials


def _ungroup(rows: Rows, trials: Array) -> None:
    """Split each row into one of cases and one of non-cases."""
    cases = np.round(trials * rows.outcome)
    rows.select(np.tile(np.arange(len(trials)), 2))
    counts = np.concatenate([cases, np.round(trials) - cases])
    rows.frequencies = counts if rows.frequencies is None else counts * rows.frequencies
    rows.outcome, rows.grouped = np.repeat([1.0, 0.0], len(trials)), True


def _is_correlated(model: Any) -> bool:
    return isinstance(model, GEE) and type(model.cov_struct) is not Independence


def solution_of(fit: Any, formula: Formula) -> Fitted:
    # A column of the formula that the model left out has a coefficient of 0.
    params = np.zeros(len(formula.names))
    params[columns_of(fit.model, formula)] = coefficients(fit)
    correlation = _working_correlation(fit) if _is_correlated(fit.model) else None
    return Fitted(params, reports_convergence(fit), correlation)


def with_requested_variance(
    estimator: Estimator, fit: Any, formula: Formula, rows: Rows, own_clusters: bool
) -> tuple[Estimator, list[str]]:
    if estimator.sampling.survey is not None:
        return estimator, []
    many_in_a_row = rows.grouped or estimator.sampling.cells
    wholes = (
        pd.factorize(estimator.per_row(np.arange(len(formula.exog))))[0] if many_in_a_row else None
    )
    coordinates = estimator.basis.coordinates[:, columns_of(fit.model, formula)]
    sampling, cautions = honour(fit, estimator.sampling, coordinates, wholes, own_clusters)
    return replace(estimator, sampling=sampling), cautions


def _working_correlation(fit: Any) -> tuple[Any, tuple[Array, ...]]:
    # Copied, since users share one structure between fits and each fit overwrites it.
    model, structure = copy(fit.model), copy(fit.model.cov_struct)
    if isinstance(structure, Nested):  # which keeps more than its dep_params
        structure.initialize(model)
        model.update_cached_means(coefficients(fit))
        structure.update(coefficients(fit))
    model.data = model.cov_struct = None
    structure.model, structure.dep_params = model, fit.fit_history["dep_params"][-1]
    return structure, tuple(model.group_indices[label] for label in model.group_labels)
