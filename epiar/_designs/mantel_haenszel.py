"""Mantel-Haenszel estimates, with variances that hold for sparse strata as well as large ones.

The delta method alone fails when strata are tiny, so each pooled effect brings a variance of
its own, and a ratio also its covariance with the numbers of cases. Only the correlations
between different effects come from the delta method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiar._checks import Array
from epiar._designs.delta import Estimate, add_up, correlated
from epiar._designs.sampling import Sampling


@dataclass(frozen=True)
class Pooled:
    """An effect `above / below`. For a ratio, variances are those of its logarithm."""

    above: Estimate
    below: Estimate
    variance: Array
    #: For a ratio x: Var(above - x * below) / x, which the score interval needs.
    spread: Array | None = None
    #: Covariances with the exposed cases, the unexposed cases and the non-cases.
    with_counts: tuple[Any, Any, Any] | None = None


def _share(part: Any, whole: Array) -> Any:
    """`part / whole`, with nothing from a stratum that is empty."""
    return part / np.where(whole > 0, whole, 1.0)


def _total_over(part: Estimate, size: Estimate) -> Estimate:
    return (part / size).where(size.value > 0).total()


def _odds_ratio(*cells: Estimate) -> Pooled:
    """Variance by Robins, Breslow and Greenland; spread by Sato."""
    size = add_up(cells)
    above, below = _total_over(cells[0] * cells[3], size), _total_over(cells[1] * cells[2], size)
    a, b, c, d = (cell.value for cell in cells)
    r, s, p, q, unit = (_share(x, size.value) for x in (a * d, b * c, a + d, b + c, 1.0))
    variance = (
        (p * r).sum(-1) / above.value**2
        + (p * s + q * r).sum(-1) / (above.value * below.value)
        + (q * s).sum(-1) / below.value**2
    ) / 2
    spread = ((q + unit) * r + (p + unit) * s).sum(-1)
    return Pooled(above, below, variance, spread, (1.0, -1.0, 0.0))


def _risk_ratio(a: Estimate, b: Estimate, c: Estimate, d: Estimate) -> Pooled:
    """Variance by Greenland and Robins."""
    size = a + b + c + d
    above, below = _total_over(a * (c + d), size), _total_over(c * (a + b), size)
    n, n1, n0 = size.value, a.value + b.value, c.value + d.value
    spread = _share(a.value * d.value * n1 + b.value * c.value * n0, n**2).sum(-1)
    # Each stratum's covariances are estimated without bias, however small it is.
    exposed = 1 - _share(a.value * c.value, n).sum(-1) / below.value
    unexposed = -_share(a.value * d.value, n).sum(-1) / above.value
    with_counts = (exposed, unexposed, -exposed - unexposed)
    return Pooled(above, below, spread / (above.value * below.value), spread, with_counts)


def _rate_ratio(a: Estimate, t1: Estimate, c: Estimate, t0: Estimate) -> Pooled:
    """Variance by Greenland and Robins."""
    above, below = _total_over(a * t0, t1 + t0), _total_over(c * t1, t1 + t0)
    spread = _share((a.value + c.value) * t1.value * t0.value, (t1 + t0).value ** 2).sum(-1)
    return Pooled(above, below, spread / (above.value * below.value), spread, (1.0, -1.0, 0.0))


def _risk_difference(*cells: Estimate) -> Pooled:
    """Variance by Sato."""
    size, exposed, unexposed = add_up(cells), cells[0] + cells[1], cells[2] + cells[3]
    above = _total_over(cells[0] * unexposed - cells[2] * exposed, size)
    below = _total_over(exposed * unexposed, size)
    a, b, c, d = (cell.value for cell in cells)
    n, n1, n0 = size.value, exposed.value, unexposed.value
    p = _share(n1**2 * c - n0**2 * a + n1 * n0 * (n0 - n1) / 2, n**2).sum(-1)
    q = _share(a * d + b * c, 2 * n).sum(-1)
    return Pooled(above, below, (above.value / below.value * p + q) / below.value**2)


def _rate_difference(a: Estimate, t1: Estimate, c: Estimate, t0: Estimate) -> Pooled:
    """Linear in the counts, so the delta method is exact."""
    above, below = _total_over(a * t0 - c * t1, t1 + t0), _total_over(t1 * t0, t1 + t0)
    return Pooled(above, below, above.covariance(above) / below.value**2)


POOLED: dict[str, Callable[..., Pooled]] = {
    "odds_ratio": _odds_ratio,
    "risk_ratio": _risk_ratio,
    "rate_ratio": _rate_ratio,
    "risk_difference": _risk_difference,
    "rate_difference": _rate_difference,
}


def pool(
    cells: Array, sampling: Sampling, wanted: list[tuple[str, int]], track: bool
) -> tuple[list[Estimate], Estimate, list[Estimate]]:
    """Pool (..., strata, levels, 2) counts for each wanted (measure, level) against level 0.

    Returns the cases at each level, the non-cases and the effects, with their joint covariance.
    """
    cases, others = sampling.population(cells, track)
    totals = [count.total() for count in (*cases, add_up(others))]
    pooled = [POOLED[name](cases[i], others[i], cases[0], others[0]) for name, i in wanted]
    plain = totals + [effect.above / effect.below for effect in pooled]
    first = len(totals)
    if track:
        covariance = np.array([[x.covariance(y) for y in plain] for x in plain])
        for row, ((name, level), effect) in enumerate(zip(wanted, pooled, strict=True), first):
            scale = plain[row].value if effect.spread is not None else 1.0
            variance = effect.variance * scale**2
            stretch = np.sqrt(variance / covariance[row, row])
            covariance[row] *= stretch
            covariance[:, row] *= stretch
            covariance[row, row] = variance
            if name == sampling.ratio and effect.with_counts is not None:
                for column, value in zip((level, 0, first - 1), effect.with_counts, strict=True):
                    covariance[row, column] = covariance[column, row] = value * scale
        # Beside an infinite ratio, a paf must not get the variance of its other factor alone.
        plain = [
            each.chain(each.value, np.where(np.isfinite(each.value), 1.0, np.nan))
            for each in correlated([each.value for each in plain], covariance)
        ]
    return plain[: first - 1], plain[first - 1], plain[first:]
