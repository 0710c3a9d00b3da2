"""Equal-tailed posterior intervals under independent beta priors, by quadrature."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.roots import solve
from epiar._designs.tables.table import Table
from epiar._intervals.pivots import ratio_pivot
from epiar._intervals.registry import COHORTS, UNMATCHED, Cost, register

# Posterior mass left out of each tail, relative to the tail probability sought.
_NEGLECTED = 1e-8
_FINE, _COARSE = np.polynomial.legendre.leggauss(96), np.polynomial.legendre.leggauss(32)
_TABLES_PER_CHUNK = 256


def _posterior(hits: Array, misses: Array, prior: tuple[float, float], tail: float) -> Array:
    """Rows of (a, b, lowest logit, highest logit) that describe beta distributions."""
    a, b = np.ravel(hits) + prior[0], np.ravel(misses) + prior[1]
    ends = [
        special.logit(np.maximum(special.betaincinv(*ab, tail), 1e-150)) for ab in ((a, b), (b, a))
    ]
    return np.stack([a, b, ends[0], -ends[1]], axis=-1)


def _cdf(beta: Array, p: Array) -> Array:
    return special.betainc(beta[..., 0], beta[..., 1], np.clip(p, 0, 1))


def _ends(beta: Array) -> tuple[Array, Array]:
    return special.expit(beta[..., 2]), special.expit(beta[..., 3])


def _integral(
    beta: Array, first: Array, last: Array, function: Callable[[Array], Array], rule: Any
) -> Array:
    """The mean of `function(p)` over first < p < last, times the mass there.

    Nodes lie on the logit scale, where a beta density is smooth whatever its parameters.
    """
    low, high = (
        np.clip(special.logit(np.clip(p, 0, 1)), beta[..., 2], beta[..., 3])[..., None]
        for p in (first, last)
    )
    logit = low + (high - low) * (rule[0] + 1) / 2
    log_density = beta[..., :1] * special.log_expit(logit) + beta[..., 1:2] * special.log_expit(
        -logit
    )
    weights = rule[1] * np.exp(log_density - log_density.max(axis=-1, keepdims=True))
    mean = (weights * function(special.expit(logit))).sum(axis=-1) / weights.sum(axis=-1)
    return mean * (_cdf(beta, last) - _cdf(beta, first))


def _ratio_cdf(x: Array, first: Array, second: Array, rule: Any = _FINE) -> Array:
    """P(p1 / p0 ≤ x). Only the stretch of p0 where the answer is in doubt needs nodes."""
    x = np.maximum(x, 1e-300)
    start, stop = (end / x for end in _ends(first))
    doubt = _integral(
        second, start, stop, lambda p: _cdf(first[..., None, :], p * x[..., None]), rule
    )
    return doubt + 1 - _cdf(second, stop)


def _difference_cdf(x: Array, first: Array, second: Array, rule: Any = _FINE) -> Array:
    start, stop = (end - x for end in _ends(first))
    doubt = _integral(
        second, start, stop, lambda p: _cdf(first[..., None, :], p + x[..., None]), rule
    )
    return doubt + 1 - _cdf(second, stop)


def _ratio_range(first: Array, second: Array) -> tuple[Array, Array]:
    return _ends(first)[0] / _ends(second)[1], _ends(first)[1] / _ends(second)[0]


def _difference_range(first: Array, second: Array) -> tuple[Array, Array]:
    return _ends(first)[0] - _ends(second)[1], _ends(first)[1] - _ends(second)[0]


def _product_cdf(
    x: Array, share: Array, effect_cdf: Callable[[Array], Array], low: Array, high: Array
) -> Array:
    """P(share × effect ≤ x), for an effect that lies between `low` and `high`."""
    near, far = np.where(x > 0, high, low), np.where(x > 0, low, high)
    start = np.where(near * x > 0, x / near, 1.0)
    stop = np.where(far * x > 0, x / far, 1.0)
    doubt = _integral(share, start, stop, lambda p: effect_cdf(x[:, None] / p), _COARSE)
    return doubt + np.where(x > 0, _cdf(share, start), 1 - _cdf(share, stop))


def _quantile(
    cdf: Callable[..., Array], level: float, low: Array, high: Array, *betas: Array
) -> Array:
    def excess(place: Array, low: Array, high: Array, *betas: Array) -> Array:
        # On the probit scale the function is nearly straight, so few steps are needed.
        found = np.clip(cdf(low + place * (high - low), *betas), 1e-300, 1 - 1e-16)
        return special.ndtri(found) - special.ndtri(level)

    places = np.empty(len(low))
    for start in range(0, len(low), _TABLES_PER_CHUNK):
        rows = slice(start, start + _TABLES_PER_CHUNK)
        data = [each[rows] for each in (low, high, *betas)]
        places[rows] = solve(excess, 0.0, 1.0, *data, tolerance=1e-9)
    return low + places * (high - low)


def _ratio_lower(first: Array, second: Array, level: float) -> Array:
    low, high = np.log(_ratio_range(first, second))
    return np.exp(
        _quantile(lambda x, *b: _ratio_cdf(np.exp(x), *b), level, low, high, first, second)
    )


def _difference_lower(first: Array, second: Array, level: float) -> Array:
    return _quantile(_difference_cdf, level, *_difference_range(first, second), first, second)


def _par_cdf(x: Array, first: Array, second: Array, share: Array) -> Array:
    def effect(value: Array) -> Array:
        return _difference_cdf(value, first[:, None], second[:, None], _COARSE)

    return _product_cdf(x, share, effect, *_difference_range(first, second))


def _paf_cdf(x: Array, first: Array, second: Array, share: Array) -> Array:
    """x is -log(1 - paf) = log(1 + share × (ratio - 1))."""

    def effect(value: Array) -> Array:
        return _ratio_cdf(1 + value, first[:, None], second[:, None], _COARSE)

    low, high = _ratio_range(first, second)
    return _product_cdf(np.expm1(x), share, effect, low - 1, high - 1)


def _with_unknown_share(measure: str, betas: list[Array], level: float) -> Array:
    first, second, share = betas
    effects = (
        np.subtract(_ratio_range(first, second), 1)
        if measure == "paf"
        else _difference_range(first, second)
    )
    corners = [end * effect for end in _ends(share) for effect in effects]
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    if measure == "par":
        return _quantile(_par_cdf, level, low, high, *betas)
    low = np.maximum(low, -1 + 1e-15)
    return -np.expm1(-_quantile(_paf_cdf, level, np.log1p(low), np.log1p(high), *betas))


def _check_prior(prior: Any) -> tuple[float, float]:
    try:
        a, b = np.broadcast_to(np.asarray(prior, dtype=float), 2)
    except (TypeError, ValueError):
        a = b = np.nan
    if not (0.1 <= a < np.inf and 0.1 <= b < np.inf):
        raise InputError(
            "prior must be the beta parameters (a, b), or one number for both, each at least "
            f"0.1: 1 is uniform and 0.5 is Jeffreys'. Got {prior!r}."
        )
    return a, b


@register(
    "bayes",
    ["risk_ratio", "risk_difference", "relative_difference"],
    designs=COHORTS,
    cost=Cost.MILLISECONDS,
    source="Park et al. 2012",
)
@register(
    "bayes", ["paf", "par"], designs=UNMATCHED, cost=Cost.MILLISECONDS, source="Park et al. 2012"
)
def bayes(sample: Table, measure: str, alpha: float, prior: Any = 1.0) -> tuple[Array, Array]:
    """Equal tails of the posterior, with an independent beta prior on each proportion."""
    prior, level, sampling = _check_prior(prior), alpha / 2, sample.sampling
    tail = max(level * _NEGLECTED, 1e-14)
    a, b, c, d = sample.cells

    def posteriors(cells: tuple[Array, ...], prior: tuple[float, float]) -> list[Array]:
        return [_posterior(cells[i], cells[i + 1], prior, tail) for i in range(0, len(cells), 2)]

    if measure in ("paf", "par") and sampling.fixed == "total":
        # `prior` is about risks; the share exposed keeps a uniform one.
        betas = posteriors((a, b, c, d), prior) + posteriors((a + b, c + d), (1.0, 1.0))
        low, high = (_with_unknown_share(measure, betas, at) for at in (level, 1 - level))
    elif measure == "risk_difference" or (measure == "par" and sampling.fixed == "rows"):
        first, second = posteriors((a, b, c, d), prior)
        scale = (sampling.exposure_prevalence or 1.0) if measure == "par" else 1.0
        low = scale * _difference_lower(first, second, level)
        high = -scale * _difference_lower(second, first, level)
    else:
        pivot = ratio_pivot(sample, measure)
        # These pivots count the unexposed or the non-cases, so the prior is reversed.
        reversed_ = sampling.fixed == "columns" or measure == "relative_difference"
        first, second = posteriors(pivot.cells, prior[::-1] if reversed_ else prior)
        low, high = pivot.carry(
            (_ratio_lower(first, second, level), 1 / _ratio_lower(second, first, level))
        )
    return low.reshape(sample.shape), high.reshape(sample.shape)
