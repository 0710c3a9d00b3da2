"""A table's bias analysis, beside a loop that draws and corrects one table at a time."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

import epiar
from benchmarks.timing import Row, best_of, times_faster

TABLE, DRAWS = np.array([[96, 136], [50, 147]]), 100_000


def with_epiar() -> np.ndarray:
    priors = {"sensitivity": stats.beta(85, 15), "specificity": stats.beta(95, 5)}
    return epiar.case_control(TABLE).bias(**priors, n_draws=DRAWS).conf_int().to_numpy()[0]


def with_loop() -> np.ndarray:
    rng, fractions = np.random.default_rng(0), []
    for _ in range(DRAWS):
        se, sp, seen = rng.beta(85, 15), rng.beta(95, 5), rng.gamma(TABLE + 0.5)
        exposed = (seen[0] / seen.sum(axis=0) + sp - 1) / (se + sp - 1)
        if 0 < exposed.min() <= exposed.max() < 1:
            fractions.append(1 - (1 - exposed[0]) / (1 - exposed[1]))
    return np.quantile(fractions, [0.025, 0.975])


def run() -> Iterator[Row]:
    assert np.allclose(with_epiar(), with_loop(), atol=0.01)
    ours = best_of(with_epiar)
    yield Row(f"`bias` for a table, {DRAWS:,} draws", "seconds", ours, 1, at_least=False)
    yield times_faster("the same", "a loop over the draws", ours, best_of(with_loop, 1), None)
