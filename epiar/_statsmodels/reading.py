"""Turn a statsmodels fit into a study, with the rows, weights and clusters that it used."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.cov_struct import Independence, Nested
from statsmodels.genmod.generalized_estimating_equations import GEE

from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._designs.models.study import Study
from epiar._fits.basis import Basis
from epiar._fits.equations import Conditional, Correlated, Equations, Independent
from epiar._fits.family import Family
from epiar._fits.matched_sets import Sets, informative, varies_within
from epiar._fits.solution import find_solution
from epiar._formulas.formula import Formula, formula_data
from epiar._records.frames.dropped import left_out
from epiar._records.values.events import FEWEST_PEOPLE
from epiar._statsmodels.covariance import honour
from epiar._statsmodels.outcome import check_outcome, is_binary, is_whole
from epiar._statsmodels.supported import CONDITIONAL, coefficients, reports_convergence
from epiar._variance.totals import Sampling, effective_number

# A sandwich over matched sets needs this many in effect, with under two cases in each on average.
_FEWEST_SETS_FOR_SANDWICH = 30


@dataclass
class Rows:
    """What the fit holds for each row. Optional arrays are None where it has none."""

    outcome: Array
    frequencies: Array | None = None
    weights: Array | None = None
    offset: Array | None = None
    groups: Array | None = None
    clusters: Array | None = None
    source: Array | None = None
    #: Whether each of the fit's rows held a number of cases out of a number of people.
    grouped: bool = False
    dropped: list[tuple[int, str]] = field(default_factory=list)

    def select(self, rows: Array) -> None:
        for name in ("outcome", "frequencies", "weights", "offset", "groups", "clusters"):
            if getattr(self, name) is not None:
                setattr(self, name, getattr(self, name)[rows])
        self.source = rows if self.source is None else self.source[rows]

    def keep(self, kept: Array, unit: str, why: str) -> None:
        if not kept.all():
            self.dropped += left_out((~kept).sum(), why, unit)
            self.select(np.flatnonzero(kept))


def read_rows(
    model: Any, family: Family, outcome_name: str, clusters: Array | None, aggregated: bool | None
) -> Rows:
    rows = Rows(np.asarray(model.endog, dtype=float), offset=_offset(model))
    if isinstance(model, (GEE, *CONDITIONAL)):
        rows.groups = pd.factorize(np.asarray(model.groups))[0]
        rows.weights = _unless_ones(getattr(model, "weights", None))
    else:
        rows.frequencies = _unless_ones(getattr(model, "freq_weights", None))
        rows.weights = _unless_ones(getattr(model, "var_weights", None))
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
            informative(rows.groups, rows.outcome), "people", "in sets lacking a case or a control"
        )
    check_outcome(outcome_name, rows.outcome, family, aggregated)
    return rows


def _unless_ones(values: Any) -> Array | None:
    return None if values is None or np.all(values == 1) else np.asarray(values, dtype=float)


def _offset(model: Any) -> Array | None:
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
    trials = _unless_ones(getattr(model, "n_trials", None))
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


def build_study(
    model: Any,
    fit: Any,
    formula: Formula,
    family: Family,
    rows: Rows,
    design: str,
    aggregated: bool | None,
) -> Study:
    """The study at the coefficients of `fit`; without one, the model is fitted here."""
    if design == "case_control" and not formula_data(model).k_constant:
        raise NotEstimableError(
            "A case-control model needs an intercept, which absorbs how many controls were "
            "sampled. Remove the '0 +' or '- 1' from the formula."
        )
    rates = not family.binomial and (rows.offset is not None or rows.outcome.max() > 1)
    if rates and rows.offset is not None and family.link_name != "log":
        raise InputError("A model of counts with an offset needs the log link to yield rates.")
    sampling = _sampling(rows, design, rates, aggregated)

    exog = formula.exog if rows.source is None else formula.exog.take(rows.source, axis=0)
    weights = np.ones(len(exog)) if rows.frequencies is None else rows.frequencies
    if rows.weights is not None:
        weights = weights * rows.weights / np.average(rows.weights, weights=weights)
    shared = (rows.outcome, 0.0 if rows.offset is None else rows.offset, weights, family)

    def setup(pinned: Array | None) -> tuple[Basis, Equations]:
        free = slice(None) if pinned is None else ~pinned
        if design == "matched" and rows.groups is not None:
            sets = Sets.arrange(pd.factorize(rows.groups)[0], rows.outcome, pinned)
            within = sets.within(exog)
            basis = Basis.of(within[free])
            return basis, Conditional(basis.express(within), *shared, sets, pinned=pinned)
        basis = Basis.of(exog[free])
        if _is_correlated(model):
            working = _working_correlation(fit)
            return basis, Correlated(basis.express(exog), *shared, *working, pinned=pinned)
        return basis, Independent(basis.express(exog), *shared, pinned=pinned)

    if fit is None:
        found = find_solution(setup, exog, formula.names)
    else:
        # A column of the formula that the model left out has a coefficient of 0.
        params = np.zeros(len(formula.names))
        params[formula.positions_of(model)] = coefficients(fit)
        converged = reports_convergence(fit)
        found = find_solution(setup, exog, formula.names, params, converged=converged)
    return Study(
        design,
        found.equations,
        found.state,
        sampling,
        found.basis,
        tuple(formula.names),
        rows.source,
        rates,
        found.separation,
    )


def with_requested_variance(
    study: Study, fit: Any, formula: Formula, rows: Rows, own_clusters: bool
) -> tuple[Study, list[str]]:
    many_in_a_row = rows.grouped or study.sampling.cells
    wholes = pd.factorize(study.per_row(np.arange(len(formula.exog))))[0] if many_in_a_row else None
    coordinates = study.basis.coordinates[:, formula.positions_of(fit.model)]
    sampling, cautions = honour(fit, study.sampling, coordinates, wholes, own_clusters)
    return replace(study, sampling=sampling), cautions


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


def _sampling(rows: Rows, design: str, rates: bool, aggregated: bool | None) -> Sampling:
    clustered, weighted = rows.clusters is not None, rows.weights is not None
    units = rows.clusters if clustered else rows.groups
    units = None if units is None else pd.factorize(units)[0]
    if units is not None and rows.groups is not None and varies_within(rows.groups, units):
        group = "matched set" if design == "matched" else "group of the GEE"
        raise InputError(f"Each {group} must lie within one cluster, but some span several.")

    within_sets, df = False, np.inf
    if units is not None:
        cases = np.bincount(units, rows.outcome)
        few = effective_number(cases) < _FEWEST_SETS_FOR_SANDWICH or cases.mean() >= 2
        within_sets = few and not (clustered or weighted)
        if len(cases) == 1 and not within_sets:
            raise NotEstimableError("A variance needs at least two clusters or sets; there is one.")
        if clustered or (few and weighted):
            df = len(cases) - 1

    can_be_cells = rates and not clustered and not weighted
    if aggregated and not can_be_cells:
        raise InputError(
            "aggregated=True is for a Poisson model of a table of events and person-time, without "
            "clusters or sampling weights. Give counts of people as frequency weights instead."
        )
    if aggregated is None:
        people = len(rows.outcome) if rows.frequencies is None else rows.frequencies.sum()
        aggregated = can_be_cells and people < FEWEST_PEOPLE and rows.outcome.max() > 1
    cells = bool(aggregated)
    return Sampling(rows.frequencies, units, clustered, weighted, cells, within_sets, df=df)
