"""The tables that a study could yield, with their probabilities."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epiar._core.checks import Array
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.table import Table

#: An exact sum leaves out no more probability than this.
MAX_SKIPPED = 1e-7

_ENTRIES_PER_CHUNK = 2_000_000


class Space(NamedTuple):
    tables: Array
    #: Sums to 1, less what was skipped.
    probability: Array
    #: The number of simulated studies; 0 for an exact sum.
    simulations: int = 0


class _Step(NamedTuple):
    """One cell's distribution, given how many people its margin has left to place."""

    cell: int
    #: The margin's total at its first cell; None further on.
    start: float | None
    chance: float
    #: The cell that takes whoever is then left, at the margin's last step.
    rest: int | None


def _margins(truth: Matched | Table) -> list[list[int]]:
    """The cells of each multinomial sample, by their flat positions."""
    fixed = "total" if isinstance(truth, Matched) else truth.sampling.fixed_in_draws
    return {
        "total": [list(range(truth.counts.size))],
        "rows": [[0, 1], [2, 3]],
        "columns": [[0, 2], [1, 3]],
        "time": [],
    }[fixed]


def _steps(truth: Matched | Table) -> list[_Step]:
    expected, steps = truth.counts.ravel(), []
    for margin in _margins(truth):
        # Rarest first: that keeps the partial tables few.
        cells = sorted(margin, key=lambda cell: expected[cell])
        for i, cell in enumerate(cells[:-1]):
            start = None if i else float(round(expected[cells].sum()))
            rest = cells[-1] if i == len(cells) - 2 else None
            steps.append(_Step(cell, start, expected[cell] / expected[cells[i:]].sum(), rest))
    return steps


def _extend(
    probability: Array,
    left: Array,
    mass: Callable[[Array, Array], Array],
    chance: float,
    floor: float,
    limit: int,
) -> tuple[Array, Array, Array] | None:
    """Every (partial table, next count) with a joint probability above `floor`."""
    sizes, which = np.unique(left, return_inverse=True)
    # Bernstein's inequality: no count outside this window reaches the floor.
    depth = -np.log(floor)
    reach = np.sqrt(2 * depth * sizes.max() * chance) + depth
    first = np.maximum(np.floor(sizes * chance - reach), 0)
    if sizes.size * reach > 4 * limit + 1e5:
        return None
    counts = first[:, None] + np.arange(int(2 * reach) + 2)
    masses = mass(counts, sizes[:, None])
    used = (masses > floor).any(axis=0)
    counts, masses = counts[:, used], masses[:, used]
    found, total, step = [], 0, max(1, _ENTRIES_PER_CHUNK // counts.shape[1])
    for start in range(0, probability.size, step):
        rows = slice(start, start + step)
        joint = probability[rows, None] * masses[which[rows]]
        parent, column = np.nonzero(joint > floor)
        found.append((parent + start, counts[which[parent + start], column], joint[parent, column]))
        if (total := total + parent.size) > limit:
            return None
    parents, values, joints = (np.concatenate(part) for part in zip(*found, strict=True))
    return parents, values, joints


def _above(truth: Matched | Table, floor: float, limit: int) -> Space | None:
    from scipy import stats  # slow to import

    expected = truth.counts.ravel()
    columns: dict[int, Array] = {}
    probability, left = np.ones(1), np.zeros(1)
    poisson = not _margins(truth)
    steps = (
        [_Step(cell, expected[cell], 1.0, None) for cell in (0, 2)] if poisson else _steps(truth)
    )
    for step in steps:
        if step.start is not None:
            left = np.full(probability.size, step.start)

        def mass(counts: Array, size: Array, chance: float = step.chance) -> Array:
            return (
                stats.poisson.pmf(counts, size)
                if poisson
                else stats.binom.pmf(counts, size, chance)
            )

        extended = _extend(probability, left, mass, step.chance, floor, limit)
        if extended is None:
            return None
        parent, count, probability = extended
        columns = {cell: column[parent] for cell, column in columns.items()} | {step.cell: count}
        left = left[parent] - count
        if step.rest is not None:
            columns[step.rest] = left
    cells = [
        columns.get(i, np.broadcast_to(expected[i], probability.shape))
        for i in range(expected.size)
    ]
    # Cells stay contiguous in memory, as the formulas read them one at a time.
    return Space(np.moveaxis(np.reshape(cells, (*truth.counts.shape, -1)), -1, 0), probability)


def _is_overdispersed(truth: Matched | Table) -> bool:
    return isinstance(truth, Table) and truth.sampling.dispersion is not None


def enumerated(truth: Matched | Table, limit: int) -> Space | None:
    """All but the least likely tables, or None if there would be more than `limit`."""
    if _is_overdispersed(truth):
        return None
    floor = MAX_SKIPPED / 300
    while floor > 1e-18 and (space := _above(truth, floor, limit)) is not None:
        skipped = 1 - space.probability.sum()
        if skipped <= MAX_SKIPPED:
            return space
        floor *= 0.4 * MAX_SKIPPED / skipped
    return None


def simulated(truth: Matched | Table, simulations: int, rng: np.random.Generator) -> Space:
    """Simulated studies, each distinct table once."""
    if isinstance(truth, Matched) or _is_overdispersed(truth):
        draws = truth.draw(rng, simulations)
    else:
        draws = truth.sampling.draw(truth.counts, rng, simulations)
    tables, times = np.unique(draws, axis=0, return_counts=True)
    return Space(tables, times / simulations, simulations)
