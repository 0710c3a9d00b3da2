"""A model that epiar solved, as a statsmodels result."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
import patsy
import statsmodels.formula
from statsmodels.base.model import Model
from statsmodels.genmod.generalized_linear_model import GLM

from epiar._core.checks import Array
from epiar._core.errors import filtered_warnings
from epiar._core.matrices import cross_products, dense
from epiar._designs.models.estimator import Estimator
from epiar._formulas.design import Formula, alike
from epiar._formulas.from_r import uses_formulaic
from epiar._formulas.learning import LearntFormula
from epiar._records.engines.in_pandas import Kinds
from epiar._records.for_models.records import Records
from epiar._statsmodels.covariance import DESIGN_BASED
from epiar._statsmodels.formula import columns_of
from epiar._statsmodels.matched_logit import MatchedLogit

# In a fit, coefficients that diverge stop where their rows are this far out on the link's scale,
# with about the standard error that an optimiser would leave them.
_FAR, _VAST = 25.0, 1e4


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Whether a model is sound is judged by epiar, which says so in its own words."""
    with filtered_warnings("ignore", module="statsmodels|epiar"), np.errstate(all="ignore"):
        yield


@contextmanager
def _under_engine(formulaic: bool) -> Iterator[None]:
    """The formula engine of the analysis, whichever statsmodels has been set to since."""
    if formulaic == uses_formulaic():
        yield
        return
    options = statsmodels.formula.options
    current, options.formula_engine = options.formula_engine, "formulaic" if formulaic else "patsy"
    try:
        yield
    finally:
        options.formula_engine = current


class OwnFit:
    """It is built when first asked for, as statsmodels takes longer to set up than epiar to fit."""

    def __init__(
        self,
        formula: LearntFormula,
        estimator: Estimator,
        records: Records,
        outcome: str,
        kinds: Kinds | None,
        family: Any,
    ):
        """`records` are the user's rows, and `kinds` says which row of the study each became."""
        self._formula, self._study, self._family = formula, estimator, _fresh(family)
        self._records, self._outcome = records, outcome
        self._row = slice(None) if kinds is None else kinds.of_row
        self._fit: Any = None

    def formula(self) -> Formula:
        return self._formula

    def get(self) -> Any:
        if self._fit is None:
            with _without_warnings(), _under_engine(self._formula.formulaic):
                clusters = self._records.extras.get("cluster")
                self._fit = _results_of(self._model(), self._formula, self._study, clusters)
        return self._fit

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fit": None}

    def _model(self) -> Any:
        extras, weights = self._records.extras, self._records.extras.get("weights")
        if weights is not None:
            weights = weights / np.average(weights, weights=self._records.copies)
        if "groups" in extras:
            data = self._build(Model, {}, hasconst=False).data
            return MatchedLogit(data, pd.factorize(extras["groups"])[0], weights)
        amounts = {
            "freq_weights": self._records.people,
            "var_weights": weights,
            "exposure": extras.get("person_time"),
        }
        return self._build(GLM, amounts, family=self._family)

    def _build(self, kind: Any, amounts: dict[str, Array | None], **options: Any) -> Any:
        records, formula = self._records, self._formula
        # The user's functions may be gone by now, or give other values. The design is at hand.
        with suppress(Exception):
            on_every_row = {key: _spread(values, records.fitted) for key, values in amounts.items()}
            model = _from_formula(kind, formula, records, **on_every_row, **options)
            if len(model.exog.T) == len(formula.names) and all(
                alike(found, formula.fitted_column(column)[self._row])
                for found, column in zip(model.exog.T, columns_of(model, formula), strict=True)
            ):
                return model
        index = records.frame.index[slice(None) if records.fitted is None else records.fitted]
        exog = pd.DataFrame(dense(formula.exog[self._row]), index, formula.names)
        outcome = pd.Series(records.to_fit(self._outcome), index, name=self._outcome)
        return kind(outcome, exog, **amounts, **options)


def _spread(values: Array | None, fitted: Array | None) -> Array | None:
    if values is None or fitted is None:
        return values
    spread = np.ones(len(fitted))
    spread[fitted] = values
    return spread


def _from_formula(kind: Any, formula: LearntFormula, records: Records, **options: Any) -> Any:
    # statsmodels 0.15 takes a dict for either engine; earlier versions know only patsy.
    modern, namespace = hasattr(statsmodels.formula, "options"), dict(formula.namespace)
    environment = namespace if modern else patsy.EvalEnvironment([namespace])
    missing = "raise" if records.fitted is None else "drop"
    frame = records.frame.copy()  # which the user may then change
    return kind.from_formula(formula.text, frame, eval_env=environment, missing=missing, **options)


def _results_of(model: Any, formula: Formula, estimator: Estimator, clusters: Array | None) -> Any:
    """statsmodels' results at the study's coefficients, design-based where the study is."""
    sampling, separation, axes = estimator.sampling, estimator.separation, estimator.basis.axes
    design_based = sampling.design_based
    params = axes @ estimator.state.params
    if design_based:
        covariance = sampling.robust(axes, estimator.model)
    else:
        covariance = axes @ np.linalg.solve(_expected_information(estimator), axes.T)
    if separation is not None:
        farthest = np.abs(formula.exog @ params).max()
        params = params + separation.direction * (_FAR + 2 * farthest)
        covariance += np.outer(separation.direction, separation.direction) * _VAST**2
    onto = _onto_model_columns(model, formula, estimator)
    params, covariance = onto @ params, onto @ covariance @ onto.T

    if isinstance(model, MatchedLogit):
        fit = model.results(params, covariance)
    else:
        fit = model.fit(start_params=params, maxiter=0)
    results = fit._results
    results.normalized_cov_params, results.converged = covariance, True
    # Recorded as statsmodels records them, so that from_model(res.fit) finds the same design.
    if design_based:
        results.cov_type = "cluster" if sampling.clustered else "HC1"
        results.cov_kwds = {
            "groups": clusters,
            "description": DESIGN_BASED,
            "survey": sampling.survey,
        }
        results.cov_params_default = covariance
    if np.isfinite(sampling.df):
        results.use_t, results.df_resid_inference = True, sampling.df
    return fit


def _expected_information(estimator: Estimator) -> Array:
    """What statsmodels' own fit inverts. Under the usual links it is the observed one."""
    equations, family = estimator.equations, estimator.equations.family
    if family.link is None and not family.alpha:
        return estimator.state.information
    mean, slope = equations.at_limits(slice(None), *family.mean_and_slope(estimator.state.linear))
    weights = equations.weights * slope**2 / family.variance(mean)
    return cross_products(equations.exog, weights)


def _onto_model_columns(model: Any, formula: Formula, estimator: Estimator) -> Array:
    """From coefficients of the formula's columns to equivalent ones, as the model has them."""
    basis = estimator.basis if estimator.separation is None else estimator.separation.whole
    if isinstance(model, MatchedLogit):  # which has left the redundant columns out
        kept = columns_of(model, formula)
        scales = basis.scales[kept]
        return (
            np.linalg.pinv(basis.coordinates[:, kept] / scales)
            @ basis.coordinates
            / scales[:, None]
        )
    # The shortest of the equivalent vectors, as statsmodels' pseudoinverse gives.
    null_space = np.linalg.qr(basis.null_space)[0]
    return (np.eye(len(null_space)) - null_space @ null_space.T)[columns_of(model, formula)]


def _fresh(family: Any) -> Any:
    """A family keeps state from its last model."""
    return type(family)(family.link, *([family.alpha] if hasattr(family, "alpha") else []))
