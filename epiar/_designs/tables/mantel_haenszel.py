"""Mantel-Haenszel estimates, with variances that hold for sparse strata as well as large ones.

The delta method alone fails when strata are tiny, so each pooled effect brings a variance of
its own, and a ratio also its covariance with the numbers of cases. Only the correlations
between different effects come from the delta method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._designs.tables.sampling import Sampling
from epiar._variance.delta import Estimate, add_up, correlated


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


def _rate_ratio(
    a: Estimate, t1: Estimate, c: Estimate, t0: Estimate, dispersion1: Any, dispersion0: Any
) -> Pooled:
    """Variance by Greenland and Robins, with each group's part times its dispersion."""
    above, below = _total_over(a * t0, t1 + t0), _total_over(c * t1, t1 + t0)
    events = a.value * dispersion0 + c.value * dispersion1
    spread = _share(events * t1.value * t0.value, (t1 + t0).value ** 2).sum(-1)
    with_counts = (dispersion1, -dispersion0, 0.0)
    return Pooled(above, below, spread / (above.value * below.value), spread, with_counts)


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


_POOLED: dict[str, Callable[..., Pooled]] = {
    "odds_ratio": _odds_ratio,
    "risk_ratio": _risk_ratio,
    "rate_ratio": _rate_ratio,
    "risk_difference": _risk_difference,
    "rate_difference": _rate_difference,
}


def pooled_effect(
    name: str, cases: list[Estimate], others: list[Estimate], level: int, sampling: Sampling
) -> Pooled:
    """One measure of a level against level 0."""
    dispersion = sampling.dispersions(len(cases))
    extra = (dispersion[level], dispersion[0]) if name == "rate_ratio" else ()
    return _POOLED[name](cases[level], others[level], cases[0], others[0], *extra)


def pool(
    cells: Array, sampling: Sampling, wanted: list[tuple[str, int]], track: bool
) -> tuple[list[Estimate], Estimate, list[Estimate]]:
    """Pool (..., strata, levels, 2) counts for each wanted (measure, level) against level 0.

    Returns the cases at each level, the non-cases and the effects, with their joint covariance.
    """
    cases, others = sampling.population(cells, track)
    totals = [count.total() for count in (*cases, add_up(others))]
    pooled = [pooled_effect(name, cases, others, i, sampling) for name, i in wanted]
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
                counts = (level, 0, first - 1)
                _enter_covariances(covariance, row, counts, [x * scale for x in effect.with_counts])
        # Beside an infinite ratio, a paf must not get the variance of its other factor alone.
        plain = [
            each.chain(each.value, np.where(np.isfinite(each.value), 1.0, np.nan))
            for each in correlated([each.value for each in plain], covariance)
        ]
    return plain[: first - 1], plain[first - 1], plain[first:]


def _enter_covariances(
    covariance: Array, row: int, counts: tuple[int, int, int], own: list[Array]
) -> None:
    """Enter a ratio's own covariances with the two groups' cases and with the non-cases.

    In sparse data they can explain more than the ratio's whole variance, and then a paf's can be
    negative. There the delta method's correlations stay, which cannot.
    """
    *cases, others = counts
    explained = sum(x**2 / covariance[i, i] for i, x in zip(cases, own, strict=False))
    left = covariance[row, row] * (1 + 1e-9) - explained
    most = np.sqrt(np.fmax(left, 0) * covariance[others, others])
    possible = [*own[:2], np.where(np.abs(own[2]) > most, np.sign(own[2]) * most, own[2])]
    for column, value in zip(counts, possible, strict=True):
        value = np.where(left < 0, covariance[row, column], value)
        covariance[row, column] = covariance[column, row] = value
