"""The variance that a user asked statsmodels for, where it is not the one that epiar would use."""

from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.genmod.generalized_estimating_equations import GEE

from epiar._core.checks import Array
from epiar._core.phrases import Note
from epiar._statsmodels.supported import NEGATIVE_BINOMIAL
from epiar._variance.model_based import GivenCovariance, not_used
from epiar._variance.sampling import SamplingDesign

#: Marks the variance of a fit that epiar wrote.
DESIGN_BASED = "Design-based."
_OF_NEGATIVE_BINOMIAL = "the fit's own, negative binomial"


def honour(
    fit: Any, sampling: SamplingDesign, coordinates: Array, wholes: Array | None, own_clusters: bool
) -> tuple[SamplingDesign, list[str]]:
    """The sampling with the fit's covariance where that was asked for, and what could not be had.

    `coordinates` takes the fit's coefficients to the study's. `wholes` numbers the fit's rows, if
    each holds many people. `own_clusters` says that ``cluster=`` was given to epiar.
    """
    if getattr(fit, "use_t", False) and not sampling.clustered and fit.df_resid > 0:
        sampling = replace(sampling, df=float(fit.df_resid))
    sampling = replace(sampling, chosen=_names_a_variance(fit))
    name, model_based = _request(fit, grouped=wholes is not None)
    if name is None:
        return sampling, []
    count = coordinates.shape[1]
    covariance = _covariance(fit)[:count, :count]
    cautions: list[str] = []
    if model_based and (scale := _scale_with_trials(fit)) is not None:
        covariance = covariance * scale / fit.scale
        name = f"quasi-binomial, with a scale of {scale:.3g}"
        cautions.append(
            Note(
                f"With two outcome columns, statsmodels' scale='X2' ({fit.scale:.3g}) leaves "
                "out the number of people in each row, so the fit's own limits are too "
                "narrow.",
                f"Pearson's X² over its degrees of freedom ({scale:.3g}) is used instead.",
            )
        )
    if own_clusters:
        obstacle = "cluster= takes its place"
    elif model_based and sampling.weighted:
        obstacle = "it does not hold with sampling weights"
    elif covariance.shape != (count, count) or not np.isfinite(covariance).all():
        obstacle = "statsmodels could not estimate it"
    else:
        asked = name != _OF_NEGATIVE_BINOMIAL
        sampling = replace(sampling, chosen=sampling.chosen or asked)
        matrix = coordinates @ covariance @ coordinates.T
        given = {"matrix": matrix, "name": name, "asked": asked, "wholes": wholes}
        return sampling.as_a(GivenCovariance, design=sampling, **given), cautions
    implied = own_clusters and name == _OF_NEGATIVE_BINOMIAL
    return sampling, ([not_used(name, obstacle)] if not implied else [])


def _scale_with_trials(fit: Any) -> float | None:
    """Pearson's scale, if the fit has statsmodels' own, which ignores the rows' sizes."""
    model = fit.model
    if np.all(getattr(model, "n_trials", 1) == 1) or fit.df_resid <= 0:
        return None
    terms = model.freq_weights * model.var_weights * (model.endog - fit.mu) ** 2
    terms /= model.family.variance(fit.mu) * fit.df_resid
    return float(terms @ model.n_trials) if np.isclose(terms.sum(), fit.scale, rtol=1e-4) else None


def _request(fit: Any, grouped: bool) -> tuple[str | None, bool]:
    """Its name, if there is one to honour, and whether it takes the model's variance as right."""
    kind = str(getattr(fit, "cov_type", "nonrobust"))
    factor = (getattr(fit, "cov_kwds", None) or {}).get("scaling_factor")
    name = f"the fit's own, cov_type={kind!r}"
    if (factor or getattr(fit.model, "scaling_factor", 1)) != 1:
        return f"{name} with a scaling factor", False
    if isinstance(fit.model, GEE):
        return None if kind == "robust" else name, kind == "naive"
    if kind.lower() in ("nonrobust", "eim", "oim"):
        if isinstance(fit.model, NEGATIVE_BINOMIAL):
            return _OF_NEGATIVE_BINOMIAL, True
        scale = float(getattr(fit, "scale", 1.0))
        return None if scale == 1 else f"the fit's own, with a scale of {scale:.3g}", True
    # Over individuals or clusters these are the sandwich that epiar computes anyway.
    usual = kind.lower() == "cluster" or (kind.upper() in ("HC0", "HC1") and not grouped)
    return None if usual else name, False


def _names_a_variance(fit: Any) -> bool:
    if (getattr(fit, "cov_kwds", None) or {}).get("description") == DESIGN_BASED:
        return False
    usual = ("robust",) if isinstance(fit.model, GEE) else ("nonrobust", "eim", "oim")
    return str(getattr(fit, "cov_type", "nonrobust")).lower() not in usual


def asks_for_sandwich(fit: Any) -> bool:
    return str(getattr(fit, "cov_type", "")).upper().startswith("HC")


def _covariance(fit: Any) -> Array:
    try:
        return np.asarray(fit.cov_params(), dtype=float)
    except ValueError:  # the Hessian could not be inverted
        return np.zeros((0, 0))
