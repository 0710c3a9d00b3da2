"""Each person's chance of being event-free through each jump, without visiting every pair.

With relative hazards r by cause, baselines H before a jump and h at it, that chance at a share u
of the way through the jump is exp(-r (H + u h)). Risks need its mean over u, and their gradients
the mean of u times it. Both are mixtures of exp(-r H) at some points of the baselines' path, about
thirty for each cause, which a cross approximation finds (Bebendorf 2000). Everybody is
checked at further points, and those who fail get a decomposition of their own, or exact values.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epiar._core.arrays import blocks
from epiar._core.checks import Array
from epiar._core.progress import Progress, tick

#: Up to so many pairs of a person and a jump, the exact values are as quick.
_MOST_EXACT = 200_000
# So many numbers stay in the cache, and so many are worth keeping for other times.
_CELLS, _MOST_KEPT = 1 << 16, 5_000_000
_CANDIDATES, _CANDIDATES_PER_CAUSE, _PROBES, _CHECKS = 150, 70, 24, 4
# A check sees a few points, so it is stricter than the error that is allowed at all of them.
_RANK_TOLERANCE, _MOST_AT_A_CHECK, _MOST_ERROR = 5e-11, 5e-10, 5e-9

# Past this, rounding would decide.
_MOST_STAKE = 1e3
_JITTER = 0.05
_THROUGH_A_JUMP = np.append(np.geomspace(1e-4, 0.1, 12), np.linspace(0.2, 1, 9))


class Path(NamedTuple):
    """The cumulative baselines before each jump, and their rise at it; a row for each cause."""

    before: Array
    jumps: Array

    def stakes(self, relative: Array) -> Array:
        """How many times over an error in each person's values would reach their risk's slopes."""
        return np.maximum(relative[0] * self._total[0] * np.maximum(self._total @ relative, 1), 1)

    @property
    def _total(self) -> Array:
        return self.before[:, -1] + self.jumps[:, -1]

    def exact(self, relative: Array) -> Array:
        """The two means, as (2 * jumps, people). `relative` is (causes, people)."""
        free, size = np.exp(-self.before.T @ relative), np.maximum(self.jumps.T @ relative, 1e-300)
        lost = -np.expm1(-size)
        mean, series = lost / size, 1 / 2 - size / 3 + size**2 / 8 - size**3 / 30
        tilted = np.where(size < 2e-3, series, (mean - 1 + lost) / size)
        return np.vstack([free * mean, free * tilted])


class Interpolation(NamedTuple):
    #: (points, causes). The first are mixed, and the rest are checks.
    points: Array
    #: From the values at the first points: (2 * jumps, those), and (checks, those).
    mixtures: Array
    checks: Array

    def values(self, relative: Array, path: Path) -> tuple[Array, Array]:
        """At the points that are mixed, and whether each person passes the checks."""
        values, at_checks = np.split(np.exp(-self.points @ relative), [self.checks.shape[1]])
        errors = np.abs(self.checks @ values - at_checks).max(axis=0)
        return values, errors * path.stakes(relative) < _MOST_AT_A_CHECK


class Kernel:
    """The matrix of `Path.exact` for some people, to multiply by."""

    def __init__(
        self, relative: Array, path: Path, interpolation: Interpolation | None, is_own: bool = False
    ):
        """`is_own` says that the interpolation was made for these very people."""
        self._is_own = is_own
        self._relative, self._path, self.interpolation = relative, path, interpolation
        self._kept: list[tuple[slice, Array]] = []
        #: The people who fail the checks, with a kernel of their own.
        self._others: tuple[Array, Kernel] | None = None

    def for_only(self, people: Array) -> Kernel:
        return Kernel(self._relative[:, people], self._path, self.interpolation)

    @property
    def is_kept(self) -> bool:
        """Whether it is small enough for its values to be kept for other times."""
        mixed = self.interpolation.mixtures.shape[1] if self.interpolation else None
        return self._relative.shape[1] * (mixed or 2 * self._path.jumps.shape[1]) <= _MOST_KEPT

    def products(self, by_jump: Array, by_person: Array) -> tuple[Array, Array]:
        """From (sums, 2 * jumps) to (sums, people), and from (others, people) the other way."""
        mixtures = self.interpolation.mixtures if self.interpolation else None
        factors = by_jump if mixtures is None else by_jump @ mixtures
        over_jumps = np.empty((len(by_jump), by_person.shape[1]))
        over_people = np.zeros((len(by_person), factors.shape[1]))
        for people, block in self._kept or self._blocks(factors.shape[1]):
            over_jumps[:, people] = factors @ block
            over_people += by_person[:, people] @ block.T
        if mixtures is not None:
            over_people = over_people @ mixtures.T
        if self._others is not None:
            others, kernel = self._others
            over_jumps[:, others], theirs = kernel.products(by_jump, by_person[:, others])
            over_people += theirs
        return over_jumps, over_people

    def _blocks(self, width: int) -> Iterator[tuple[slice, Array]]:
        count, kept = self._relative.shape[1], []
        passed = np.ones(count, dtype=bool)
        with Progress("Competing risks", count) as bar:
            for people in blocks(count, max(16, _CELLS // width)):
                relative = self._relative[:, people]
                if self.interpolation is None:
                    block = self._path.exact(relative)
                else:
                    block, passed[people] = self.interpolation.values(relative, self._path)
                    block[:, np.flatnonzero(~passed[people])] = 0
                if self.is_kept:
                    kept.append((people, block))
                yield people, block
                bar.update(block.shape[1])
        if self._others is None and len(others := np.flatnonzero(~passed)):
            theirs = self._relative[:, others]
            # If nobody passed even their own decomposition, a further one might never end.
            hopeless = self._is_own and not passed.any()
            own = None if hopeless else interpolation_for(theirs, self._path)
            self._others = others, Kernel(theirs, self._path, own, is_own=True)
        self._kept = kept


def interpolation_for(relative: Array, path: Path) -> Interpolation | None:
    """None if the exact values are as quick, or if no decomposition is accurate."""
    (causes, people), jumps = relative.shape, path.jumps.shape[1]
    if people * jumps <= _MOST_EXACT or jumps <= _PROBES or not np.isfinite(relative).all():
        return None
    count, rng = max(_CANDIDATES, _CANDIDATES_PER_CAUSE * (causes - 1)), np.random.default_rng(0)
    places, steep = _spaced(jumps, _CANDIDATES), np.arange(1)
    # Decomposing takes about as long as the exact values of count³ / 40 pairs.
    while count < people and count**2 * min(count, jumps) < 40 * people * jumps:
        candidates = _candidates(relative, count, rng)
        places = np.union1d(places, np.linspace(0, jumps - 1, count).round().astype(int))
        found = _decomposed(candidates, path, places, steep)
        probes = candidates[:, rng.choice(candidates.shape[1], _PROBES)]
        values, passed = found.values(probes, path)
        errors = np.abs(found.mixtures @ values[:, passed] - path.exact(probes[:, passed]))
        by_jump = errors.max(axis=1, initial=0).reshape(2, -1).max(axis=0)
        # With too few candidates, the points fit those and nobody else.
        roomy = len(values) < 0.7 * candidates.shape[1]
        if roomy and passed.mean() > 0.5 and by_jump.max() < _MOST_ERROR:
            return found
        worst, count = np.argsort(-by_jump), count * 3 // 2
        places, steep = np.union1d(places, worst[:_CANDIDATES]), np.union1d(steep, worst[:_PROBES])
    return None


def _candidates(relative: Array, count: int, rng: np.random.Generator) -> Array:
    """People from all through each cause's range, with more at its ends, and others at random."""
    people = relative.shape[1]
    ends = [*relative.argmin(axis=1), *relative.argmax(axis=1)]
    pool = np.append(np.arange(0, people, max(1, people // 20_000)), ends)
    ranks = _spaced(len(pool), count // (2 * len(relative)))
    spread = [pool[np.argsort(each[pool])[ranks]] for each in relative]
    at_random = relative[:, rng.choice(people, count * 2 // 3, replace=False)]
    # A few kinds of people would be fitted exactly everywhere, and leave no point to check at.
    at_random = at_random * rng.lognormal(0, _JITTER, at_random.shape)
    return np.hstack([np.unique(relative[:, np.ravel(spread)], axis=1), at_random])


def _decomposed(relative: Array, path: Path, places: Array, steep: Array) -> Interpolation:
    """It is exact for as many of these people as it has points, and close for the others.

    The points are sought at the jumps in `places`, and all through those that are `steep`.
    """
    before, jumps = path.before[:, places].T, path.jumps[:, places].T
    # Where events are heavily tied, a jump is a long stretch of the path.
    within = np.linspace(0, 1, max(1, 3 * _CANDIDATES // len(places)))
    finely = (path.before[:, steep].T + u * path.jumps[:, steep].T for u in _THROUGH_A_JUMP)
    points = np.vstack([*finely, *(before + u * jumps for u in within)])
    stakes = np.minimum(path.stakes(relative), _MOST_STAKE)
    people, order = _pivots(np.exp(-relative.T @ points.T) * stakes[:, None])
    chosen, rank = relative[:, people], len(people)
    points = points[[*order, 0]]  # a check at the first point, where nobody has yet vanished
    values, at_checks = np.split(np.exp(-points @ chosen), [rank])
    found = np.linalg.solve(values.T, np.vstack([path.exact(chosen), at_checks]).T).T
    return Interpolation(points, *np.split(found, [2 * path.jumps.shape[1]]))


def _pivots(residuals: Array) -> tuple[list[int], list[int]]:
    """Rows and columns from which the others follow, by elimination with complete pivoting.

    The columns end with a few more, which are the worst fitted.
    """
    rows, columns, further = [], [], 0
    while further < _CHECKS:
        at = max(residuals.argmax(), residuals.argmin(), key=lambda each: abs(residuals.flat[each]))
        row, column = divmod(int(at), residuals.shape[1])
        columns.append(column)
        if further or not abs(pivot := residuals[row, column]) >= _RANK_TOLERANCE:
            further += 1
            residuals[:, column] = 0
            continue
        tick()
        rows.append(row)
        residuals -= np.outer(residuals[:, column], residuals[row] / pivot)
    return rows, columns


def _spaced(length: int, count: int) -> Array:
    """Positions that lie evenly, and ever closer towards both ends."""
    near = np.geomspace(1, length, count // 3 + 2) - 1
    spread = np.concatenate([near, length - 1 - near, np.linspace(0, length - 1, count // 3 + 2)])
    return spread.round().astype(int).clip(0, length - 1)
