"""How much more people's numbers of events vary than Poisson counts would."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._variance.influence import Coefficients
from epiar._variance.sampling import effective_number

# A group with fewer events says little of its own spread, so it has at least everybody's.
_FEW_EVENTS = 20
_MOST_ROUNDS = 500
# An estimate of the kurtosis is itself too unsure to justify fewer.
_FEWEST_DF = 3.0


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The variance of a total of events over its mean, which is 1 or more."""

    #: Shape (levels, ...), with the reference first.
    by_level: Array
    #: Of all the exposed levels together.
    exposed: Array
    #: Its degrees of freedom in each level's comparison with the reference. In the reference's own
    #: place are those for all the exposed levels together.
    df: Array

    def of(self, levels: int) -> Array:
        return np.array([self.by_level[0], self.exposed]) if levels == 2 else self.by_level

    def at(self, index: tuple[int, ...]) -> Dispersion:
        """That of one study in a batch."""
        by_level, df = (np.moveaxis(each, 0, -1)[index] for each in (self.by_level, self.df))
        return Dispersion(by_level, self.exposed[index], df)

    def of_level(self, level: int) -> Dispersion:
        return Dispersion(self.by_level[[0, level]], self.by_level[level], self.df[[level, level]])


@quietly
def estimate_dispersion(cells: Array, squares: Array) -> Dispersion | None:
    """Each level's squared residuals over its events; None if no level exceeds Poisson.

    `cells` is (..., strata, levels, 2): events y and time t. `squares` is (..., strata, levels, 3):
    the sums over people of y², y t and t².
    """
    events, time = np.moveaxis(cells, -1, 0)
    yy, yt, tt = np.moveaxis(squares, -1, 0)
    rates = _rates(events, time)
    residuals = (yy - 2 * rates * yt + rates**2 * tt).sum(axis=-2)
    totals = expected = events.sum(axis=-2)
    if events.shape[-2] > 1:
        # Fitting a rate to each stratum shrinks the residuals, by much if strata are tiny.
        fitted_away = _over(rates**2 * tt, events.sum(axis=-1, keepdims=True))
        expected = np.maximum(totals - fitted_away.sum(axis=-2), 1e-6 * totals)
    everybody = _over(residuals.sum(axis=-1), expected.sum(axis=-1))[..., None]
    own = _over(residuals, expected)
    own = np.where(totals < _FEW_EVENTS, np.maximum(own, everybody), own)
    repeated = (yy > events).any(axis=(-2, -1))[..., None]
    by_level = np.where(repeated, np.maximum(own, 1), 1.0)
    if (by_level == 1).all():
        return None
    shares = totals[..., 1:] + 1e-12
    exposed = np.average(by_level[..., 1:], axis=-1, weights=shares)

    def with_all_exposed(sums: Array) -> Array:
        return np.concatenate([sums, sums[..., 1:].sum(axis=-1, keepdims=True)], axis=-1)

    counts, times, squared = (with_all_exposed(each.sum(axis=-2)) for each in (events, time, tt))
    dispersions = np.concatenate([by_level, np.asarray(exposed)[..., None]], axis=-1)
    df = _satterthwaite(
        np.maximum(counts, 0.5), np.maximum(_over(times**2, squared), 1), dispersions
    )
    df = np.roll(df, 1, axis=-1)
    return Dispersion(np.moveaxis(by_level, -1, 0), np.asarray(exposed), np.moveaxis(df, -1, 0))


def _noise(mean: Array, dispersion: Array) -> Array:
    """The relative variance of one squared residual of a negative binomial count.

    That is 2 plus its kurtosis, times the share of its variance that is estimated: the excess.
    """
    return (2 + 6 * (dispersion - 1) / mean + 1 / (mean * dispersion)) * (1 - 1 / dispersion)


def _satterthwaite(events: Array, people: Array, dispersions: Array) -> Array:
    """The df of each later group's log rate ratio to the first (Satterthwaite 1946)."""
    variances = dispersions / events
    # The last group repeats the exposed. One with few events leans on everybody's dispersion.
    all_events, everybody = (x[..., :1] + x[..., -1:] for x in (events, people))
    own = _noise(events / people, dispersions) / people
    shared = _noise(all_events / everybody, dispersions) / everybody
    noises = variances**2 * np.where(events < _FEW_EVENTS, shared, own)
    df = 2 * (variances[..., :1] + variances[..., 1:]) ** 2 / (noises[..., :1] + noises[..., 1:])
    return np.maximum(df, _FEWEST_DF)


class ExpectedSandwich(NamedTuple):
    """What a negative binomial model expects of the sandwich for one effect."""

    variance: float
    df: float
    #: The effective number of people that it rests on.
    people: float


@quietly
def expected_sandwich(model: Coefficients, effect: Array, people: Array) -> ExpectedSandwich | None:
    """None if the counts are not overdispersed."""
    counts, means = model.equations.outcome, model.state.fitted
    excess = people @ ((counts - means) ** 2 - counts) / (people @ means**2)
    if counts.max() <= 1 or not excess > 0:
        return None
    dispersions = 1 + excess * means
    per_event = model.per_case(effect)[0] * model.equations.weights / people
    variances = per_event**2 * means * dispersions
    total, noise = people @ variances, np.nansum(people * variances**2 * _noise(means, dispersions))
    return ExpectedSandwich(
        total, max(2 * total**2 / noise, _FEWEST_DF), effective_number(variances, people)
    )


def _over(above: Array, below: Array) -> Array:
    return np.where(below > 0, above / below, 0.0)


def _rates(events: Array, time: Array) -> Array:
    """The Poisson fit of a rate for each stratum times a ratio for each level."""
    by_stratum, by_level = events.sum(axis=-1, keepdims=True), events.sum(axis=-2, keepdims=True)
    ratios = np.ones_like(by_level)
    for _ in range(_MOST_ROUNDS):
        baseline = _over(by_stratum, (time * ratios).sum(axis=-1, keepdims=True))
        last, ratios = ratios, _over(by_level, (time * baseline).sum(axis=-2, keepdims=True))
        if np.allclose(ratios, last, rtol=1e-8, atol=0):
            break
    return baseline * ratios
