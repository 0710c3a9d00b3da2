"""The statsmodels model that a design calls for, and its results once it is solved."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import patsy
import statsmodels.formula
from statsmodels.base.model import Model
from statsmodels.genmod.generalized_linear_model import GLM

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.words import listing
from epiar._designs.models.study import Study
from epiar._fits.matched_sets import varies_within
from epiar._formulas.formula import Formula
from epiar._records.frames.rows import Records
from epiar._statsmodels.matched_logit import MatchedLogit

# In a fit, coefficients that run off stop where their rows are this far out on the link's scale,
# with about the standard error that an optimiser would leave them.
_FAR, _VAST = 25.0, 1e4


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Whether a model is sound is judged by epiar, which says so in its own words."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", module="statsmodels|epiar")
        yield


def build_model(
    formula: str, records: Records, family: Any, namespace: dict[str, Any]
) -> tuple[Any, tuple[str, ...]]:
    """The model, not yet fitted, and notes on it."""
    with _without_warnings():
        if "groups" in records.extras:
            return _matched_model(formula, records, namespace)
        return _glm(formula, records, family, namespace), ()


def results_of(model: Any, formula: Formula, study: Study, clusters: Array | None) -> Any:
    """statsmodels' results at the study's coefficients, design-based where the study is."""
    sampling, separation, axes = study.sampling, study.separation, study.basis.axes
    design_based = sampling.clustered or sampling.weighted
    params = axes @ study.state.params
    if design_based:
        covariance = study.variance.sandwich(axes, [])
    else:
        covariance = axes @ np.linalg.solve(_expected_information(study), axes.T)
    if separation is not None:
        farthest = np.abs(formula.exog @ params).max()
        params = params + separation.direction * (_FAR + 2 * farthest)
        covariance += np.outer(separation.direction, separation.direction) * _VAST**2
    onto = _onto_model_columns(model, formula, study)
    params, covariance = onto @ params, onto @ covariance @ onto.T

    with _without_warnings():
        if isinstance(model, MatchedLogit):
            fit = model.results(params, covariance)
        else:
            fit = model.fit(start_params=params, maxiter=0)
    results = fit._results
    results.normalized_cov_params, results.converged = covariance, True
    # Recorded as statsmodels records them, so that from_model(res.fit) finds the same design.
    if design_based:
        results.cov_type = "cluster" if sampling.clustered else "HC1"
        results.cov_kwds = {"groups": clusters, "description": "Design-based."}
        results.cov_params_default = covariance
    if np.isfinite(sampling.df):
        results.use_t, results.df_resid_inference = True, sampling.df
    return fit


def _expected_information(study: Study) -> Array:
    """What statsmodels' own fit inverts. Under the usual links it is the observed one."""
    equations, family = study.equations, study.equations.family
    if family.link is None and not family.alpha:
        return study.state.information
    linear = equations.linear(study.state.params)
    mean, slope = equations.pin(slice(None), *family.mean_and_slope(linear))
    weights = equations.weights * slope**2 / family.variance(mean)
    return (equations.exog.T * weights) @ equations.exog


def _onto_model_columns(model: Any, formula: Formula, study: Study) -> Array:
    """From coefficients of the formula's columns to equivalent ones, as the model has them."""
    basis = study.basis if study.separation is None else study.separation.whole
    if isinstance(model, MatchedLogit):  # which has left the redundant columns out
        kept = formula.positions_of(model)
        scales = basis.scales[kept]
        return (
            np.linalg.pinv(basis.coordinates[:, kept] / scales)
            @ basis.coordinates
            / scales[:, None]
        )
    # The shortest of the equivalent vectors, as statsmodels' pseudoinverse gives.
    unseen = np.linalg.qr(basis.unseen)[0]
    return np.eye(len(unseen)) - unseen @ unseen.T


def _from_formula(
    kind: Any, formula: str, records: Records, namespace: dict[str, Any], **options: Any
) -> Any:
    # statsmodels 0.15 takes a dict for either engine; earlier versions know only patsy.
    modern = hasattr(statsmodels.formula, "options")
    environment = namespace if modern else patsy.EvalEnvironment([namespace])
    fitted = records.fitted
    options["missing"] = "raise" if fitted is None else "drop"
    try:
        model = kind.from_formula(formula, records.frame, eval_env=environment, **options)
        if fitted is not None and len(model.endog) < fitted.sum():
            raise ValueError("a term gives missing values")
    except Exception as error:  # a formula runs the user's own code
        raise InputError(
            f"The formula cannot be applied to the data: {str(error).splitlines()[0].rstrip('.')}. "
            "Check its spelling, and that no transform gives missing or infinite values, as "
            "np.log does at 0 and below."
        ) from error
    if not np.isfinite(model.exog).all():
        raise InputError("The formula gives infinite values, as np.log does at 0.")
    return model


def _fresh(family: Any) -> Any:
    """A family keeps state from its last model."""
    return type(family)(family.link, *([family.alpha] if hasattr(family, "alpha") else []))


def _glm(formula: str, records: Records, family: Any, namespace: dict[str, Any]) -> Any:
    def on_every_row(role: str) -> Array | None:
        values = records.extras.get(role)
        if values is not None and role == "weights":
            values = values / values.mean()
        if values is None or records.fitted is None:
            return values
        spread = np.ones(len(records.fitted))
        spread[records.fitted] = values
        return spread

    return _from_formula(
        GLM,
        formula,
        records,
        namespace,
        family=_fresh(family),
        freq_weights=on_every_row("freq"),
        var_weights=on_every_row("weights"),
        exposure=on_every_row("person_time"),
    )


def _matched_model(
    formula: str, records: Records, namespace: dict[str, Any]
) -> tuple[Any, tuple[str, ...]]:
    groups, weights = pd.factorize(records.extras["groups"])[0], records.extras.get("weights")
    if weights is not None and varies_within(groups, weights):
        raise InputError(
            "In a matched study the weight must be the same for everyone in a set, as whole sets "
            "are sampled. Give each member the weight of its case."
        )
    data = _from_formula(Model, formula, records, namespace, hasconst=False).data
    model = MatchedLogit(data, groups, None if weights is None else weights / weights.mean())
    notes = []
    for kind, why in (("constant", "constant within every set"), ("redundant", "redundant")):
        names = [
            name for name, each in model.dropped.items() if each == kind and name != "Intercept"
        ]
        if names:
            notes.append(f"Left out of the model, being {why}: {listing(names)}.")
    if crowded := int((np.bincount(groups, model.endog) > 1).sum()):
        notes.append(
            f"{crowded:,} of the sets have several cases. If set ids start again in each centre, "
            "name both columns in groups=."
        )
    return model, tuple(notes)
