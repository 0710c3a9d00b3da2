"""Small-sample intervals for strata and models, from the fit with half counts added.

1 - paf is q1 / q2: the unexposed share of cases, over that share once exposure has no effect. The
two are nearly independent, so limits for each as a binomial share combine well (Donner and Zou).
"""

from collections.abc import Callable

import numpy as np

from epiar._core.checks import Array
from epiar._designs.measures import CASES
from epiar._designs.sample import Augmented, Sample
from epiar._intervals.effective_counts import (
    Ends,
    Limiter,
    log_limits,
    odds_limits,
    quotient_limits,
    rate_limits,
    risk_limits,
    share_limits,
)
from epiar._intervals.registry import register
from epiar._intervals.wald import as_normal
from epiar._variance.delta import Estimate
from epiar._variance.products import lower_product

# The variance of the logarithm of a risk that is known, as with outcome_prevalence=.
_KNOWN = 1e-12
_FITTED = ("standardized", "model")


def _augmented(
    measures: list[str], analyses: tuple[str, ...]
) -> Callable[[Callable[[Augmented, str, float], Ends]], Callable[..., Ends]]:
    """Register limits that are a function of the augmented estimates alone."""

    def decorate(limits: Callable[[Augmented, str, float], Ends]) -> Callable[..., Ends]:
        def method(sample: Sample, measure: str, alpha: float) -> Ends:
            found = limits(sample.augmented, measure, as_normal(alpha, sample.small_sample_df))
            return _stretched(found, sample.values[measure])

        method.__doc__ = limits.__doc__
        return register("augmented", measures, analyses=analyses, source="epiar")(method)

    return decorate


def _stretched(limits: Ends, estimate: Array) -> Ends:
    """To take in the estimate, if there is one."""
    low, high = limits
    return np.where(estimate < low, estimate, low), np.where(estimate > high, estimate, high)


def _log_variance(estimate: Estimate) -> Array:
    return estimate.covariance(estimate) / estimate.value**2


def _paf_limits(fit: Augmented, alpha: float) -> Ends:
    left = 1 - fit.estimates["paf"]
    total = np.maximum(_log_variance(left), fit.least_variance)
    wald = log_limits(left.value, total, alpha)
    if fit.unexposed is None:
        return 1 - wald[1], 1 - wald[0]
    q1, q2, v1 = fit.unexposed.value, fit.unexposed.value / left.value, _log_variance(fit.unexposed)
    v2 = np.maximum(v1 + total - 2 * fit.unexposed.covariance(left) / (q1 * left.value), 1e-6 * v1)
    scale = total / (v1 + v2)  # takes up their correlation, so the Wald variance is kept
    lowest, highest = quotient_limits(
        q1, share_limits(q1, v1 * scale, alpha), q2, share_limits(q2, v2 * scale, alpha)
    )
    if fit.halfway:
        lowest, highest = np.sqrt(lowest * wald[0]), np.sqrt(highest * wald[1])
    return 1 - highest, 1 - lowest


@_augmented(["paf", "hazard_paf"], ("strata", *_FITTED))
def paf(fit: Augmented, measure: str, alpha: float) -> Ends:
    """With half counts added, Beta limits for the two shares whose ratio is 1 - paf, combined."""
    return _paf_limits(fit, alpha)


def _times_risk(fit: Augmented, risk: Estimate, alpha: float) -> Ends:
    fraction = fit.estimates["paf"]
    correlation = np.nan_to_num(fraction.covariance(risk) / (fraction.std_err * risk.std_err))
    correlation = correlation.clip(-1, 1)
    limiter = rate_limits if fit.unbounded else risk_limits
    ends = limiter(risk.value, np.maximum(_log_variance(risk), _KNOWN), alpha)
    low, high = _paf_limits(fit, alpha)
    return (
        lower_product(fraction.value, low, risk.value, ends, correlation),
        -lower_product(-fraction.value, -high, risk.value, ends, -correlation),
    )


@_augmented(["par"], ("strata", *_FITTED))
def par(fit: Augmented, measure: str, alpha: float) -> Ends:
    """The limits of the paf combined with those of everybody's risk; it excludes 0 if they do."""
    assert fit.risk is not None
    return _times_risk(fit, fit.risk, alpha)


@_augmented([CASES], ("model",))
def attributable_cases(fit: Augmented, measure: str, alpha: float) -> Ends:
    """The limits of the paf combined with those of all the cases; it excludes 0 if they do."""
    assert fit.risk is not None
    size, error = fit.population
    low, high = _times_risk(fit, fit.risk * error, alpha)
    return size * low, size * high


def _two_sides(fit: Augmented, measure: str) -> tuple[Estimate, Estimate, Limiter] | None:
    """The two risks, rates or odds that a measure compares, and what gives limits for each."""
    if fit.compared is not None and measure != "ratio_in_exposed":
        first, second = fit.compared
        if measure == "odds_ratio":
            odds = first / (1 - first)
            return odds, odds / fit.estimates[measure], odds_limits
        return first, second, risk_limits if measure.startswith("risk") else rate_limits
    if fit.unexposed is None:
        return None
    exposure_odds = 1 / fit.unexposed - 1
    return exposure_odds, exposure_odds / fit.estimates[measure], odds_limits


def _apart(
    first: Estimate, second: Estimate, limits: Limiter, scale: Array, alpha: float
) -> list[Ends]:
    """Limits for each, with `scale` on both variances to take up their correlation."""
    variances = _log_variance(first), _log_variance(second)
    return [
        limits(each.value, scale * np.maximum(variance, 1e-6 * sum(variances)), alpha)
        for each, variance in zip((first, second), variances, strict=True)
    ]


@_augmented(["odds_ratio", "risk_ratio", "rate_ratio", "hazard_ratio", "ratio_in_exposed"], _FITTED)
def ratio(fit: Augmented, measure: str, alpha: float) -> Ends:
    """With half counts added, Beta or Gamma limits for the two things compared, combined."""
    estimate, sides = fit.estimates[measure], _two_sides(fit, measure)
    if sides is None or (fit.weighted and not fit.unpenalised):
        limits = log_limits(estimate.value, _log_variance(estimate), alpha)
    else:
        first, second, _ = sides
        scale = _log_variance(estimate) / (_log_variance(first) + _log_variance(second))
        of_first, of_second = _apart(*sides, scale, alpha)
        limits = quotient_limits(first.value, of_first, second.value, of_second)
    return _stretched(limits, fit.unpenalised.get(measure, np.array(np.nan)))


@_augmented(["risk_difference", "rate_difference"], _FITTED)
def difference(fit: Augmented, measure: str, alpha: float) -> Ends:
    """With half counts added, Beta or Gamma limits for the two things compared, combined."""
    gap, sides = fit.estimates[measure], _two_sides(fit, measure)
    assert sides is not None
    first, second, _ = sides
    scale = gap.covariance(gap) / (first.covariance(first) + second.covariance(second))
    (low1, high1), (low0, high0) = _apart(*sides, scale, alpha)
    return (
        gap.value - np.hypot(first.value - low1, high0 - second.value),
        gap.value + np.hypot(high1 - first.value, second.value - low0),
    )


@register("augmented", ["case_exposure"], analyses=("strata", *_FITTED), source="epiar")
def case_exposure(sample: Sample, measure: str, alpha: float) -> Ends:
    """With half counts added, Beta limits for a share of the effective number of cases."""
    added, share = sample.augmented.estimates[measure], sample.values[measure]
    plain = sample.estimates[measure]  # for strata of which none holds both groups
    size, unaugmented = (x.value * (1 - x.value) / x.covariance(x) for x in (added, plain))
    size = np.maximum(np.where(np.isnan(size), unaugmented + 1, size), 1)
    middle = (share * (size - 1) + 0.5) / size
    limits = share_limits(
        middle, (1 - middle) / (middle * size), as_normal(alpha, sample.small_sample_df)
    )
    return _stretched(limits, share)
