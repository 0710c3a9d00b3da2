"""Intervals from an estimate and its standard error, on one scale or another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._designs.measures import MEASURES, base_of
from epiar._designs.sample import Estimated, Sample
from epiar._designs.tables.matched import Matched
from epiar._intervals.registry import ANALYSES, UNMATCHED, WALD_DEFAULTS, register
from epiar._variance.delta import Estimate


class Scale(NamedTuple):
    """An increasing transform, its inverse and its derivative."""

    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    kinds: tuple[str, ...]
    formula: str
    source: str


SCALES = {
    "wald": Scale(
        lambda x: x,
        lambda x: x,
        np.ones_like,
        ("fraction", "ratio", "difference", "share"),
        "Estimate ± z × standard error, cut at the edge of the measure's range.",
        "Walter 1976; Lui 2001",
    ),
    "log": Scale(
        np.log,
        np.exp,
        lambda x: 1 / x,
        ("fraction", "ratio"),
        "Wald limits for log x; needs x > 0. Woolf's interval for an odds ratio.",
        "Katz et al. 1978; Lui 2001",
    ),
    "logit": Scale(
        special.logit,
        special.expit,
        lambda x: 1 / (x * (1 - x)),
        ("fraction", "share"),
        "Wald limits for log(x / (1 - x)); needs 0 < x < 1.",
        "Leung and Kupper 1981; Lui 2001",
    ),
    "log_complement": Scale(
        lambda x: -np.log1p(-x),
        lambda x: -np.expm1(-x),
        lambda x: 1 / (1 - x),
        ("fraction",),
        "Wald limits for log(1 - x); needs x < 1.",
        "Walter 1975; Fleiss 1979; Lui 2001",
    ),
}

#: For a fraction these cannot contain 0, so they say nothing on whether there is an effect.
ALWAYS_POSITIVE = ("log", "logit")

# A fraction this close to 0 is an exact 0 that rounding has moved.
_ROUNDING = 1e-14


def z_value(alpha: Any) -> Any:
    return -special.ndtri(alpha / 2)


def critical_value(alpha: float, df: float) -> float:
    """Student's t, which is z for infinite degrees of freedom."""
    return z_value(alpha) if np.isinf(df) else float(-special.stdtrit(df, alpha / 2))


def p_value(statistic: float, df: float) -> float:
    """Two-sided, from Student's t."""
    below = -abs(statistic)
    return float(2 * (special.ndtr(below) if np.isinf(df) else special.stdtr(df, below)))


def as_normal(alpha: Any, df: Array | float) -> Any:
    """The level at which normal limits are as wide as Student's."""
    if np.isinf(df).all():
        return alpha
    return np.where(np.isinf(df), alpha, 2 * special.ndtr(special.stdtrit(df, alpha / 2)))[()]


def scale_of(measure: str) -> Scale:
    """That of its default Wald-type interval."""
    return SCALES[WALD_DEFAULTS.get(MEASURES[measure].kind, "wald")]


def wald_statistic(estimate: Estimate, measure: str) -> Array:
    """The z for no effect that agrees with the measure's default Wald-type interval."""
    known = MEASURES[measure]
    scale = scale_of(measure)
    distance = scale.forward(estimate.value) - scale.forward(known.null)
    return distance / (estimate.std_err * scale.slope(estimate.value))


def check_correction(correction: Any) -> float:
    if not isinstance(correction, int | float) or not 0 <= correction < 1:
        raise InputError(
            f"correction must be at least 0 and below 1, such as 0.5; got {correction!r}."
        )
    return float(correction)


def _on_scale(scale: Scale) -> Callable[..., tuple[Array, Array]]:
    def limits(
        sample: Sample, measure: str, alpha: float, correction: float = 0.0
    ) -> tuple[Array, Array]:
        estimate = sample.for_wald(measure, check_correction(correction)).estimates[measure]
        value = estimate.value
        if MEASURES[measure].kind == "fraction":
            value = np.where(np.abs(value) < _ROUNDING, 0.0, value)
        centre = scale.forward(value)
        centre = np.where(np.isfinite(centre), centre, np.nan)
        half = critical_value(alpha, sample.df) * estimate.std_err * scale.slope(value)
        return scale.back(centre - half), scale.back(centre + half)

    limits.__doc__ = scale.formula
    return limits


for _name, _scale in SCALES.items():
    _measures = [name for name, each in MEASURES.items() if each.kind in _scale.kinds]
    _ratios = [m for m in _measures if MEASURES[m].kind == "ratio" or m in ("afe", "pfe")]
    _shared: dict[str, Any] = {"source": _scale.source, "inherited": False}
    _limits = _on_scale(_scale)
    register(
        _name,
        _measures,
        analyses=(*ANALYSES, Estimated.analysis),
        without=["correction"],
        **_shared,
    )(_limits)
    register(_name, _ratios, designs=UNMATCHED, analyses=ANALYSES[:2], **_shared)(_limits)


@register(
    "delta",
    [name for name, measure in MEASURES.items() if measure.kind == "impact_number"],
    analyses=ANALYSES,
    source="Shapla and Islam",
)
def delta(sample: Sample, measure: str, alpha: float) -> tuple[Array, Array]:
    """The Wald interval on the impact number's own scale."""
    estimate = sample.for_wald(measure).estimates[measure]
    half = critical_value(alpha, sample.df) * estimate.std_err
    low, high = estimate.value - half, estimate.value + half
    # No impact number lies between the reciprocals of the ends of its base's range.
    base = MEASURES[base_of(measure, sample.ratio) or measure]
    below, above = 1 / base.low + 0.0, 1 / base.high
    return (
        np.where((below < low) & (low < above), above, low),
        np.where((below < high) & (high < above), below, high),
    )


@register(
    "quadratic",
    ["paf"],
    designs=["matched"],
    analyses=["table", "other_estimator"],
    source="Lui 2001",
)
def quadratic(sample: Matched, measure: str, alpha: float) -> tuple[Array, Array]:
    """The x with (L - x)² ≤ z² (s² + (L² - x²) / N), for estimate L, standard error s, N sets."""
    estimate = sample.for_wald(measure).estimates[measure]
    z = z_value(alpha)
    pull = z**2 / sample.n_sets
    half = np.sqrt((pull * estimate.value) ** 2 + (1 + pull) * (z * estimate.std_err) ** 2)
    return (estimate.value - half) / (1 + pull), (estimate.value + half) / (1 + pull)
