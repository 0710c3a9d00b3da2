"""Which statsmodels fits can be used, and with which designs."""

from typing import Any

import numpy as np
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.discrete_model import (
    Logit,
    NegativeBinomial,
    NegativeBinomialP,
    Poisson,
    Probit,
)
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod import families
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM

from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError, warn
from epiar._fits.family import LOGIT, Family
from epiar._statsmodels.matched_logit import MatchedLogit

CONDITIONAL = (ConditionalLogit, MatchedLogit)
NEGATIVE_BINOMIAL = (NegativeBinomial, NegativeBinomialP)
_FIXED_FAMILIES = {
    Logit: LOGIT,
    Probit: Family(True, "probit", families.links.Probit()),
    Poisson: Family(False, "log"),
    ConditionalLogit: LOGIT,
    MatchedLogit: LOGIT,
}
_SUPPORTED = (
    "Use Logit, Probit, Poisson, NegativeBinomial, ConditionalLogit or PHReg, or GLM or GEE with "
    "the binomial, Poisson or negative binomial family."
)
_WEIGHTS = ("weights", "freq_weights", "var_weights")
_WEIGHTS_USED = {GLM: _WEIGHTS[1:], GEE: _WEIGHTS[:1], MatchedLogit: _WEIGHTS[:1]}


def check_fit(fit: Any) -> None:
    if not hasattr(fit, "params") or not hasattr(fit, "model"):
        cure = "Call .fit() on the model first." if hasattr(fit, "fit") else _SUPPORTED
        raise InputError(f"Expected a fitted statsmodels model; got a {type(fit).__name__}. {cure}")
    # Subclasses such as OrdinalGEE and GLMGam solve other equations, so the type must be exact.
    if type(fit.model) not in (*_FIXED_FAMILIES, *NEGATIVE_BINOMIAL, GLM, GEE, PHReg):
        raise InputError(f"A {type(fit.model).__name__} model is not supported. {_SUPPORTED}")
    penalised = type(fit).__name__.startswith(("L1", "Regularized"))
    # A penalised GEE is marked only by keeping no history of its working correlation.
    penalised |= type(fit.model) is GEE and not fit.fit_history.get("dep_params")
    if penalised or hasattr(fit, "constraints") or getattr(fit.model, "constraint", None):
        raise InputError(
            "A penalised or constrained fit is not supported, as the sandwich variance does not "
            "hold for it. Use a plain .fit()."
        )
    if fit.model.endog is None:
        raise InputError("The fit has lost its data to remove_data(). Fit the model again.")
    _check_weights_were_used(fit.model)


def _check_weights_were_used(model: Any) -> None:
    """statsmodels keeps a keyword that a model does not know, and fits without it."""
    ignored = set(_WEIGHTS).intersection(model._init_keys) - set(_WEIGHTS_USED.get(type(model), ()))
    for name in sorted(ignored):
        values = getattr(model, name, None)
        if values is None or np.all(values == 1):
            continue
        fault = (
            f"statsmodels' {type(model).__name__} ignores {name}=, so this fit is unweighted. Use "
            "df.ar.adjusted with weights= or freq=, or a GLM with var_weights= or freq_weights=."
        )
        # Where the keyword is one that epiar reads, the fit and the fractions would disagree.
        if (name == "weights") == isinstance(model, (GEE, *CONDITIONAL)):
            raise InputError(fault)
        warn(fault)


def coefficients(fit: Any) -> Array:
    """Without the alpha that a negative binomial fit puts last."""
    return np.asarray(fit.params, dtype=float)[: fit.model.exog.shape[1]]


def family_of(model: Any, fit: Any = None) -> Family:
    if isinstance(model, NEGATIVE_BINOMIAL):
        method = getattr(model, "loglike_method", None)
        power = {"nb1": 1, "nb2": 2, "geometric": 2}.get(method or "") or model.parameterization
        alpha = 1.0 if method == "geometric" else float(np.asarray(fit.params)[-1])
        return Family(False, "log", alpha=max(alpha, 1e-7), power=power)
    return _FIXED_FAMILIES.get(type(model)) or read_family(model.family)


def read_family(family: Any) -> Family:
    if type(family) not in (families.Binomial, families.Poisson, families.NegativeBinomial):
        raise InputError(f"The {type(family).__name__} family is not supported. {_SUPPORTED}")
    binomial = type(family) is families.Binomial
    # By name, since statsmodels derives its probit and cloglog links from its logit link.
    name = type(family.link).__name__.lower()
    canonical = name == ("logit" if binomial else "log")
    return Family(binomial, name, None if canonical else family.link, getattr(family, "alpha", 0))


def check_suits_design(family: Family, conditional: bool, design: str) -> None:
    if conditional and design != "matched":
        raise InputError(f"A conditional logit needs design='matched'; got {design!r}.")
    if design == "matched" and not conditional:
        raise InputError(
            "design='matched' needs a conditional logit, as any other model ignores the sets. Use "
            "df.ar.adjusted(formula, exposure, design='matched', groups=...). For a "
            "frequency-matched study, put the matching variables in the formula and use "
            "design='case_control'."
        )
    if design == "case_control" and not (family.binomial and family.link_name == "logit"):
        raise NotEstimableError(
            f"A {describe_family(family)} model cannot be used with case-control data: only the "
            "logit link has coefficients that do not depend on how many controls were sampled. "
            "Fit a logistic model."
        )


def describe_family(family: Family) -> str:
    counts = "negative binomial" if family.alpha else "Poisson"
    return f"{'binomial' if family.binomial else counts} ({family.link_name} link)"


def name_model(model: Any, family: Family) -> str:
    if isinstance(model, CONDITIONAL):
        return "conditional logit"
    if isinstance(model, GEE):
        return f"{describe_family(family)} GEE, {type(model.cov_struct).__name__.lower()}"
    return describe_family(family)


def reports_convergence(fit: Any) -> bool:
    """What the optimiser said. Statsmodels' conditional logit keeps no record of it."""
    if isinstance(fit.model, NEGATIVE_BINOMIAL) and family_of(fit.model, fit).alpha < 1e-2:
        return True  # without overdispersion, log alpha diverges while the rest is solved
    returned = getattr(fit, "mle_retvals", None) or {}
    return bool(np.all(returned.get("converged", getattr(fit, "converged", True))))
