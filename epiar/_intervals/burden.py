"""Percentiles of a burden over draws of its published figures.

A long table can afford few draws. So each draw's linear approximation, which is exactly normal,
serves as a control: a limit is read at the rank where the approximation passes its own true
percentile, rather than at the nominal rank. Most of the error of simulation then cancels.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from epiar._core.arrays import blocks, quietly
from epiar._core.checks import Array
from epiar._core.progress import Progress
from epiar._designs.burden.sample import STRETCH, Burden
from epiar._intervals.wald import wald_statistic, z_value

_MOST_DRAWS, _FEWEST_DRAWS = 2**16, 2**10
#: Rows times draws, for a table between those bounds.
_WORK = 2**23
_FEWEST_IN_A_TAIL = 25
#: Rows times draws that are worked on at once, to stay in the processor's cache.
_AT_ONCE = 2**16
#: Sources past these, of which the ratios come first, get pseudo-random values.
_QUASI_RANDOM = 64


def _power_of_two(at_most: float) -> int:
    return int(2 ** np.floor(np.log2(at_most)))


def number_of_draws(rows: int, alpha: float = 0.05) -> int:
    affordable = np.clip(_power_of_two(_WORK / rows), _FEWEST_DRAWS, _MOST_DRAWS)
    return int(max(affordable, 2 ** np.ceil(np.log2(2 * _FEWEST_IN_A_TAIL / alpha))))


@lru_cache(maxsize=4)
def _evenly_spread(count: int, sources: int) -> Array:
    from scipy.stats import qmc  # slow to import, and only needed here

    return special.ndtri(qmc.Sobol(sources, bits=30, rng=0).random(count) + 2.0**-31)


def _deviates(sample: Burden, count: int) -> Iterator[tuple[slice, Array]]:
    """Batches of independent deviates. Each is overwritten by the next."""
    even = _evenly_spread(count, min(sample.sources, _QUASI_RANDOM))
    rows = len(sample.table.rows.cell)
    width = rows if sample.shares.sources else max(sample.sources, min(rows, STRETCH))
    size = min(count, _power_of_two(max(1, _AT_ONCE / width)))
    rng, deviates = np.random.default_rng(0), np.empty((size, sample.sources))
    for number, batch in enumerate(blocks(count, size)):
        # Every other batch mirrors the last, which halves the cost of random numbers.
        if sample.sources > _QUASI_RANDOM and number % 2:
            np.negative(deviates, out=deviates)
        elif sample.sources > _QUASI_RANDOM:
            rng.standard_normal(out=deviates)
        deviates[:, :_QUASI_RANDOM] = even[batch]
        yield batch, deviates


def _draw(sample: Burden, count: int) -> tuple[Array, Array]:
    """By group, the sorted totals, and the sorted standard scores of their approximations."""
    gradient = sample.gradient if sample.shape else sample.gradient.toarray()
    totals, scores = np.empty((2, len(sample.cases), count))
    with Progress("Draws", count) as bar:
        for batch, deviates in _deviates(sample, count):
            totals[:, batch], scores[:, batch] = sample.at(deviates), gradient @ deviates.T
            bar.update(len(deviates))
    scores /= sample.std_err[:, None]
    scores[sample.std_err == 0] = special.ndtri((np.arange(count) + 0.5) / count)
    totals.sort()
    scores.sort()
    return totals, scores


def _drawn(sample: Burden, alpha: float) -> tuple[Array, Array]:
    count = number_of_draws(sample.table.length, alpha)
    if count not in sample.drawn:
        sample.drawn[count] = _draw(sample, count)
    return sample.drawn[count]


def _interpolate(value: float, known: Array, wanted: Array) -> Array:
    """Row by row, `wanted` at the rank where `known` passes a value."""
    rows = np.arange(len(known))
    after = np.clip((known < value).sum(axis=1), 1, known.shape[1] - 1)
    part = (value - known[rows, after - 1]) / (known[rows, after] - known[rows, after - 1])
    return wanted[rows, after - 1] + part * (wanted[rows, after] - wanted[rows, after - 1])


def percentiles(sample: Burden, measure: str, alpha: float) -> tuple[Array, Array]:
    if not sample.sources:
        return np.full(sample.shape, np.nan), np.full(sample.shape, np.nan)
    totals, scores = _drawn(sample, alpha)
    varies = totals[:, -1] - totals[:, 0] > 1e-12 * sample.cases
    limits = []
    for side in (-1, 1):
        limit = _interpolate(side * z_value(alpha), scores, totals)
        # A published limit of exactly 1 must not come back as evidence of an effect.
        beyond_zero = (totals < 0 if side < 0 else totals > 0).sum(axis=1)
        limit[np.abs(beyond_zero - totals.shape[1] * alpha / 2) < 1] = 0.0
        limit = np.where(varies, limit, np.nan) / (sample.cases if measure == "paf" else 1)
        limits.append(limit.reshape(sample.shape))
    return limits[0], limits[1]


@quietly
def drift(sample: Burden) -> float:
    """How many standard errors the median of one total's draws lies from its estimate."""
    median = _interpolate(0.0, *_drawn(sample, 0.05)[::-1])
    return float(abs(median - sample.values["attributable_cases"])[0] / sample.std_err[0])


@quietly
def statistic(sample: Burden) -> float:
    """The z at which a limit of one total reaches 0; past the draws, a Wald z that is no less."""
    wald = float(wald_statistic(sample.estimates["paf"], "paf"))
    if np.isnan(wald) or wald == 0:
        return wald
    totals, scores = _drawn(sample, 0.05)
    edge = _FEWEST_IN_A_TAIL // 5
    if totals[0, edge] >= 0:
        return max(wald, -float(scores[0, edge]))
    if totals[0, -edge] <= 0:
        return min(wald, -float(scores[0, -edge]))
    return -float(_interpolate(0.0, totals, scores)[0])
