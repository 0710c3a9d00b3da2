"""Fit the model that a design calls for, on records that are ready."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import patsy
import statsmodels.formula
from statsmodels.base.model import Model
from statsmodels.genmod.generalized_linear_model import GLM

from epiar._errors import InputError, NotEstimableError
from epiar._models.matched_logit import MatchedLogit
from epiar._models.records import Records
from epiar._models.sets import varies_within
from epiar._results.words import listing

# IRLS stops on the deviance, which is flat near the solution. Its default solver goes astray
# when columns are redundant.
_SETTINGS = {"atol": 1e-10, "rtol": 1e-13, "wls_method": "pinv"}


def fit_records(
    formula: str, records: Records, family: Any, namespace: dict[str, Any]
) -> tuple[Any, tuple[str, ...]]:
    """The fit, and notes on it. Whether it is sound is judged afterwards, as for any fit."""
    extras = records.extras
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", module="statsmodels|epiar")
        if "groups" in extras:
            fit, notes = _fit_matched(formula, records, namespace)
        else:
            fit, notes = _fit_glm(formula, records, family, namespace), ()
    # Recorded as statsmodels records them, so that from_model(res.fit) finds the same design.
    if "cluster" in extras:
        fit._results.cov_type = "cluster"
        fit._results.cov_kwds = {"groups": extras["cluster"], "description": "Design-based."}
    elif "weights" in extras:
        fit._results.cov_type = "HC1"
        fit._results.cov_kwds = {"description": "Design-based."}
    return fit, notes


def _from_formula(
    kind: Any, formula: str, frame: pd.DataFrame, namespace: dict[str, Any], **options: Any
) -> Any:
    # statsmodels 0.15 takes a dict for either engine; earlier versions know only patsy.
    modern = hasattr(statsmodels.formula, "options")
    environment = namespace if modern else patsy.EvalEnvironment([namespace])
    try:
        model = kind.from_formula(formula, frame, eval_env=environment, missing="raise", **options)
    except Exception as error:  # a formula runs the user's own code
        raise InputError(
            f"The formula cannot be applied to the data: {str(error).splitlines()[0].rstrip('.')}. "
            "Check its spelling, and that no transform gives missing or infinite values, as "
            "np.log does at 0 and below."
        ) from error
    if not np.isfinite(model.exog).all():
        raise InputError("The formula gives infinite values, as np.log does at 0.")
    return model


def _fit_glm(formula: str, records: Records, family: Any, namespace: dict[str, Any]) -> Any:
    extras = records.extras
    weights = extras.get("weights")
    model = _from_formula(
        GLM,
        formula,
        records.frame,
        namespace,
        family=type(family)(family.link),  # a family keeps state from its last model
        freq_weights=extras.get("freq"),
        var_weights=None if weights is None else weights / weights.mean(),
        exposure=extras.get("person_time"),
    )
    try:
        return model.fit(**_SETTINGS)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise NotEstimableError(
            f"The model did not converge ({str(error).rstrip('.')}). Use the logit link, and "
            "rescale covariates that have very large values."
        ) from error


def _fit_matched(
    formula: str, records: Records, namespace: dict[str, Any]
) -> tuple[Any, tuple[str, ...]]:
    groups, weights = pd.factorize(records.extras["groups"])[0], records.extras.get("weights")
    if weights is not None and varies_within(groups, weights):
        raise InputError(
            "In a matched study the weight must be the same for everyone in a set, as whole sets "
            "are sampled. Give each member the weight of its case."
        )
    data = _from_formula(Model, formula, records.frame, namespace, hasconst=False).data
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
    return model.fit(), tuple(notes)
