"""Which statsmodels fits can be used, and with which designs."""

from typing import Any

import numpy as np
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.discrete_model import Logit, Poisson, Probit
from statsmodels.genmod import families
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM

from epiar._errors import InputError, NotEstimableError
from epiar._models.equations import LOGIT, Family
from epiar._models.matched_logit import MatchedLogit

CONDITIONAL = (ConditionalLogit, MatchedLogit)
_FIXED_FAMILIES = {
    Logit: LOGIT,
    Probit: Family(True, "probit", families.links.Probit()),
    Poisson: Family(False, "log"),
    ConditionalLogit: LOGIT,
    MatchedLogit: LOGIT,
}
_SUPPORTED = (
    "Use Logit, Probit, Poisson or ConditionalLogit, or GLM or GEE with the binomial or Poisson "
    "family."
)


def check_fit(fit: Any) -> None:
    if not hasattr(fit, "params") or not hasattr(fit, "model"):
        cure = "Call .fit() on the model first." if hasattr(fit, "fit") else _SUPPORTED
        raise InputError(f"Expected a fitted statsmodels model; got a {type(fit).__name__}. {cure}")
    # Subclasses such as OrdinalGEE and GLMGam solve other equations, so the type must be exact.
    if type(fit.model) not in (*_FIXED_FAMILIES, GLM, GEE):
        raise InputError(f"A {type(fit.model).__name__} model is not supported. {_SUPPORTED}")
    penalised = type(fit).__name__.startswith(("L1", "Regularized"))
    if penalised or hasattr(fit, "constraints") or getattr(fit.model, "constraint", None):
        raise InputError(
            "A penalised or constrained fit is not supported, as the sandwich variance does not "
            "hold for it. Use a plain .fit()."
        )
    if fit.model.endog is None:
        raise InputError("The fit has lost its data to remove_data(). Fit the model again.")


def family_of(model: Any) -> Family:
    return _FIXED_FAMILIES.get(type(model)) or read_family(model.family)


def read_family(family: Any) -> Family:
    if type(family) not in (families.Binomial, families.Poisson):
        raise InputError(f"The {type(family).__name__} family is not supported. {_SUPPORTED}")
    binomial = type(family) is families.Binomial
    # By name, since statsmodels derives its probit and cloglog links from its logit link.
    name = type(family.link).__name__.lower()
    canonical = name == ("logit" if binomial else "log")
    return Family(binomial, name, None if canonical else family.link)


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
            f"A {describe(family)} model cannot be used with case-control data: only the logit "
            "link has coefficients that do not depend on how many controls were sampled. Fit a "
            "logistic model."
        )


def describe(family: Family) -> str:
    return f"{'binomial' if family.binomial else 'Poisson'} ({family.link_name} link)"


def name_model(model: Any) -> str:
    if isinstance(model, CONDITIONAL):
        return "conditional logit"
    if isinstance(model, GEE):
        return f"{describe(family_of(model))} GEE, {type(model.cov_struct).__name__.lower()}"
    return describe(family_of(model))


def reports_convergence(fit: Any) -> bool:
    """What the optimiser said. Statsmodels' conditional logit keeps no record of it."""
    returned = getattr(fit, "mle_retvals", None) or {}
    return bool(np.all(returned.get("converged", getattr(fit, "converged", True))))
