"""Exact and mid-p intervals for an odds ratio, given the margins."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from epiar._core.checks import Array
from epiar._core.errors import TooLargeError
from epiar._core.roots import solve
from epiar._designs.tables.matched import Matched, conditional_log_odds
from epiar._designs.tables.table import Table
from epiar._intervals.registry import UNMATCHED, Cost, register

_SHARE_OF_OBSERVED = {"exact": 1.0, "midp": 0.5}
_FORMULAS = {
    "exact": "Inverts two one-sided exact tests that condition on the margins.",
    "midp": "As `exact`, counting half of the observed table's probability.",
}
MAX_SMALLEST_CELL = 10**7
MAX_DISCORDANT_SETS = 10**7
_TERMS_PER_CHUNK = 2_000_000


def _reach(variance: Any) -> Any:
    """How far from its centre a count can matter, at any confidence level in use."""
    return np.ceil(20 * np.sqrt(variance) + 100)


def _log_limits(
    log_mass: Array, observed: Array, level: float, share: float
) -> tuple[Array, Array]:
    """Limits for the log odds that tilts each row of `log_mass`, seen at column `observed`."""

    def excess(tilt: Array, log_mass: Array, steps: Array) -> Array:
        tilted = log_mass + tilt[:, None] * steps
        mass = np.exp(tilted - tilted.max(axis=-1, keepdims=True))
        tail = (mass * np.where(steps == 0, share, steps > 0)).sum(axis=-1) / mass.sum(axis=-1)
        return special.ndtri(np.clip(tail, 1e-300, 1 - 1e-16)) - special.ndtri(level)

    def lower(steps: Array) -> Array:
        at_edge = ~(np.isfinite(log_mass) & (steps < 0)).any(axis=-1)
        return np.where(at_edge, -np.inf, solve(excess, -90.0, 90.0, log_mass, steps))

    steps = np.arange(log_mass.shape[-1], dtype=float) - observed[:, None]
    return lower(steps), -lower(-steps)


def _hypergeometric(a: Array, b: Array, c: Array, d: Array, width: int) -> Array:
    """Log probabilities of moving 1, ..., `width` counts onto the diagonal, relative to none."""
    k = np.arange(width)
    a, b, c, d = (cell[:, None] for cell in (a, b, c, d))
    ratios = np.maximum(b - k, 0) * np.maximum(c - k, 0) / ((a + k + 1) * (d + k + 1))
    return np.cumsum(np.log(ratios), axis=-1)


def _table_limits(sample: Table, level: float, share: float) -> tuple[Array, Array]:
    cells = sample.counts.reshape(-1, 4)
    smallest = cells.min(axis=-1)
    if smallest.max(initial=0) > MAX_SMALLEST_CELL:
        raise _too_large(f"a smallest cell of {MAX_SMALLEST_CELL:,}")
    support = np.maximum(cells[:, [0, 3]].min(axis=-1), cells[:, [1, 2]].min(axis=-1))
    widths = 2 ** np.ceil(np.log2(np.minimum(_reach(smallest), support) + 1))
    limits = np.empty((2, len(cells)))
    for width in np.unique(widths).astype(int):
        alike = np.flatnonzero(widths == width)
        for rows in np.array_split(
            alike, min(alike.size, -(-alike.size * width // _TERMS_PER_CHUNK))
        ):
            a, b, c, d = cells[rows].T
            up, down = _hypergeometric(a, b, c, d, width), _hypergeometric(b, a, d, c, width)
            log_mass = np.hstack([down[:, ::-1], np.zeros((rows.size, 1)), up])
            limits[:, rows] = _log_limits(log_mass, np.full(rows.size, width), level, share)
    return np.exp(limits[0]).reshape(sample.shape), np.exp(limits[1]).reshape(sample.shape)


def _binomial(n: float, log_odds: float) -> tuple[int, Array]:
    """The part of a binomial distribution that matters, up to a factor, and its first count."""
    mean = n * special.expit(log_odds)
    reach = _reach(mean * special.expit(-log_odds))
    k = np.arange(max(0, np.floor(mean - reach)), min(n, np.ceil(mean + reach)))
    log_mass = np.concatenate([[0.0], np.cumsum(np.log((n - k) / (k + 1)) + log_odds)])
    return int(k[0]) if k.size else 0, np.exp(log_mass - log_mass.max())


def _matched_limits(sample: Matched, level: float, share: float) -> tuple[Array, Array]:
    hit, miss, n_exposed, n_unexposed = sample.discordant()
    hits = sample.counts[..., 0, hit]
    totals = hits + sample.counts[..., 1, miss]
    if sample.sizes == (1,):
        return binomial_odds(hits[..., 0], totals[..., 0] - hits[..., 0], level, share)
    if totals.sum(axis=-1).max(initial=0) > MAX_DISCORDANT_SETS:
        raise _too_large(f"{MAX_DISCORDANT_SETS:,} discordant sets")
    studies = np.concatenate([hits.sum(axis=-1, keepdims=True), totals], axis=-1)
    studies, inverse = np.unique(studies.reshape(-1, hit.size + 1), axis=0, return_inverse=True)
    offset = np.log(n_exposed / n_unexposed)
    # The exposed cases are a sum of binomials. Convolve them near the estimate, then tilt.
    centres = conditional_log_odds(
        np.clip(studies[:, 0], 0.25, studies[:, 1:].sum(axis=-1) - 0.25), studies[:, 1:], offset
    )
    limits = np.empty((2, len(studies)))
    for start in range(0, len(studies), 4096):
        rows = slice(start, start + 4096)
        masses, observed = [], []
        for study, centre in zip(studies[rows], centres[rows], strict=True):
            seen = study[1:] > 0
            groups = [(0, np.ones(1)), *map(_binomial, study[1:][seen], centre + offset[seen])]
            firsts, parts = zip(*groups, strict=True)
            masses.append(reduce(np.convolve, parts))
            observed.append(study[0] - sum(firsts))
        padded = np.zeros((len(masses), max(mass.size for mass in masses)))
        for row, mass in zip(padded, masses, strict=True):
            row[: mass.size] = mass
        limits[:, rows] = _log_limits(np.log(padded), np.array(observed), level, share)
    low, high = np.exp(limits + centres)[:, inverse.ravel()]
    return low.reshape(sample.shape), high.reshape(sample.shape)


def binomial_odds(hits: Array, misses: Array, level: float, share: float) -> tuple[Array, Array]:
    """Clopper-Pearson (`share` 1) or mid-p (`share` 0.5) limits for the odds of a hit."""

    def excess(log_odds: Array, x: Array, y: Array) -> Array:
        def at_least(x: Array, y: Array) -> Array:
            # Use whichever of p and 1 - p is small, as only that one is held precisely.
            small = special.expit(-np.abs(log_odds))
            return np.where(
                log_odds < 0, special.betainc(x, y, small), special.betaincc(y, x, small)
            )

        beyond = np.where(y > 0, at_least(x + 1, y + (y == 0)), 0.0) if share < 1 else 0.0
        tail = share * at_least(x + (x == 0), y + 1) + (1 - share) * beyond
        return special.ndtri(np.clip(tail, 1e-300, 1 - 1e-16)) - special.ndtri(level)

    pairs, inverse = np.unique(np.ravel(hits) + 1j * np.ravel(misses), return_inverse=True)
    low, high = (
        np.where(x > 0, np.exp(solve(excess, -90.0, 90.0, x, y)), 0.0)[inverse].reshape(hits.shape)
        for x, y in ((pairs.real, pairs.imag), (pairs.imag, pairs.real))
    )
    return low, 1 / high


def _too_large(limit: str) -> TooLargeError:
    return TooLargeError(
        f"Conditional exact intervals are limited to {limit}. Use method='score', which is "
        "accurate at this size."
    )


def register_both(
    limits: Callable[..., tuple[Array, Array]], measures: list[str], source: str, **where: Any
) -> None:
    """Register `limits(sample, measure, level, share)` as `exact` and as `midp`."""
    for name, share in _SHARE_OF_OBSERVED.items():

        def method(sample: Any, measure: str, alpha: float, *, _share: float = share) -> Any:
            return limits(sample, measure, alpha / 2, _share)

        method.__doc__ = _FORMULAS[name]
        credit = source if name == "exact" else "Lancaster 1961"
        register(name, measures, source=credit, without=["_share"], **where)(method)


register_both(
    lambda sample, _, level, share: _table_limits(sample, level, share),
    ["odds_ratio"],
    designs=UNMATCHED,
    cost=Cost.MILLISECONDS,
    source="Cornfield 1956",
)
register_both(
    lambda sample, _, level, share: _matched_limits(sample, level, share),
    ["odds_ratio"],
    designs=["matched"],
    analyses=["table", "other_estimator"],
    cost=Cost.MILLISECONDS,
    source="Miettinen 1970",
)
