"""Run interval methods over a sample space, and add up how they did."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly
from epiar._core.checks import Array, check_alpha, check_draws, check_whole
from epiar._core.errors import InputError, NotEstimableError
from epiar._core.progress import Progress, progress
from epiar._core.seeds import generator, read_seed
from epiar._coverage.of_models import ModelPopulation
from epiar._coverage.of_strata import StrataPopulation
from epiar._coverage.space import Space, enumerated, simulated
from epiar._designs.measures import MEASURES, base_of
from epiar._designs.sample import Sample
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.table import Table
from epiar._intervals import Cost, Limits, Method, check_options, find, interval, offered

COLUMNS = [
    "coverage",
    "mean_length",
    "p_undefined",
    "miss_below",
    "miss_above",
    "unconditional_coverage",
    "p_unbounded",
    "mc_error",
]

# By a method's cost: the most tables to sum over, the studies to simulate past that, and the
# tables to hand it at once.
_BUDGETS = {
    Cost.MICROSECONDS: (1_000_000, 100_000, 8192),
    Cost.MILLISECONDS: (20_000, 10_000, 256),
    Cost.SLOW: (2_000, 2_000, 16),
}
_SIMULATIONS_PER_CHUNK = 200_000
_MOST_SIMULATIONS = 100_000_000


@quietly
def true_value(truth: Sample, measure: str) -> float:
    known = MEASURES[measure]
    if known.kind == "impact_number":
        base = base_of(measure, truth.ratio) or measure
        return float(known.derive(np.float64(true_value(truth, base))))
    value = float(truth.values[measure])
    if np.isnan(value):
        raise NotEstimableError(
            f"{measure!r} has no true value in this scenario, as a group that it needs has "
            "probability 0. Give that group some probability."
        )
    # Rounding must not decide whether an interval that ends at "no effect" covers it.
    return known.null if measure != "rate_difference" and abs(value - known.null) < 1e-13 else value


def _sums(limits: Limits, value: float, probability: Array) -> Array:
    """Probabilities of an interval, a hit, a miss below, a bounded interval; and summed length."""
    length = limits.high - limits.low
    exists, bounded, below = ~np.isnan(limits.low), np.isfinite(length), limits.high < value
    if limits.gap is not None:
        # A value between two rays is missed by the ray on its own side of 0.
        below = below | (limits.gap[0] < value) & (value < 0)
    parts = exists, limits.contains(value), below, bounded, np.where(bounded, length, 0.0)
    return np.array([np.einsum("i,i->", np.ravel(part), probability) for part in parts])


@quietly
def _run(
    truth: Matched | Table,
    space: Space,
    measure: str,
    methods: list[Method],
    alpha: float,
    options: dict[str, Any],
) -> Array:
    value, step = true_value(truth, measure), _BUDGETS[methods[0].cost][2]
    sums = np.zeros((len(methods), 5))
    for start in progress(range(0, len(space.tables), step), "Coverage"):
        rows = slice(start, start + step)
        batch = truth.with_counts(space.tables[rows])
        for total, method in zip(sums, methods, strict=True):
            limits = interval(batch, measure, method.name, alpha, **options)
            total += _sums(limits, value, space.probability[rows])
    return sums / space.probability.sum()


@quietly
def _row(sums: Array, simulations: int) -> list[float]:
    exists, hit, below, bounded, length = sums
    coverage = hit / exists
    error = (
        np.sqrt(max(coverage * (1 - coverage), 0) / (exists * simulations)) if simulations else 0.0
    )
    misses = np.maximum([below / exists, (exists - hit - below) / exists], 0)
    return [
        coverage,
        length / bounded,
        max(1 - exists, 0),
        *misses,
        hit,
        max(exists - bounded, 0),
        error,
    ]


def tally(
    truth: Matched | Table,
    measure: str,
    methods: str | Sequence[str] | None,
    alpha: float,
    *,
    max_tables: int | None = None,
    n_simulations: int | None = None,
    seed: Any = 0,
    **options: Any,
) -> pd.DataFrame:
    """Coverage by method, for studies whose expected counts are those of `truth`."""
    chosen = _choose(truth, measure, methods, alpha, options)
    options["seed"] = seed = read_seed(seed)
    rows: dict[str, list[float]] = {}
    for cost in sorted({method.cost for method in chosen}):
        alike = [method for method in chosen if method.cost == cost]
        limit, simulations, _ = _BUDGETS[cost]
        if max_tables is not None:
            limit = check_whole("max_tables", max_tables, least=0)
        if n_simulations is not None:
            simulations = check_draws("n_simulations", n_simulations, _MOST_SIMULATIONS)
        if (space := enumerated(truth, limit)) is not None:
            sums, simulations = _run(truth, space, measure, alike, alpha, options), 0
        else:
            rng, sums = generator(seed), np.zeros((len(alike), 5))
            for start in progress(range(0, simulations, _SIMULATIONS_PER_CHUNK), "Simulating"):
                space = simulated(truth, min(_SIMULATIONS_PER_CHUNK, simulations - start), rng)
                share = space.simulations / simulations
                sums += share * _run(truth, space, measure, alike, alpha, options)
        rows |= {m.name: _row(total, simulations) for m, total in zip(alike, sums, strict=True)}
    return _frame({method.name: rows[method.name] for method in chosen})


def tally_simulated(
    study: Sample,
    population: StrataPopulation | ModelPopulation,
    measure: str,
    methods: str | Sequence[str] | None,
    alpha: float,
    *,
    n_simulations: int | None = None,
    seed: Any = 0,
    **options: Any,
) -> pd.DataFrame:
    """Coverage by method in simulated studies. One that cannot be analysed has no interval."""
    chosen = _choose(study, measure, methods, alpha, options)
    count = population.simulations if n_simulations is None else n_simulations
    count = check_draws("n_simulations", count, _MOST_SIMULATIONS)
    options["seed"] = seed = read_seed(seed)
    value, sums = true_value(population.truth, measure), np.zeros((len(chosen), 5))
    with Progress("Simulating", count) as bar, np.errstate(all="ignore"):
        for size, batch in population.studies(count, generator(seed)):
            if batch is not None and measure in batch.measures:
                for total, method in zip(sums, chosen, strict=True):
                    limits = interval(batch, measure, method.name, alpha, **options)
                    total += _sums(limits, value, np.ones(size))
            bar.update(size)
    return _frame(
        {m.name: _row(total / count, count) for m, total in zip(chosen, sums, strict=True)}
    )


def _choose(
    study: Sample,
    measure: str,
    methods: str | Sequence[str] | None,
    alpha: float,
    options: dict[str, Any],
) -> list[Method]:
    check_alpha(alpha)
    if measure not in study.measures and study.gives(measure):
        raise NotEstimableError(
            f"Coverage is not computed for {measure}. See that of par, or with person-time of paf, "
            "whose limits it takes over."
        )
    if methods is None:
        chosen = list(offered(study, measure).values())
        chosen = [m for m in chosen if m.cost == Cost.MICROSECONDS or m is chosen[0]]
    else:
        names = dict.fromkeys([methods] if isinstance(methods, str) else methods)
        chosen = [find(study, measure, name) for name in names]
    if not chosen:
        raise InputError("methods is empty. Name some, or leave it out for all the quick ones.")
    check_options(options, chosen)
    return chosen


def _frame(rows: dict[str, list[float]]) -> pd.DataFrame:
    return pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="method"), COLUMNS, dtype=float
    )
