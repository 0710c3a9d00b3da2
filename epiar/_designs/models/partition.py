"""Sequential and average (Shapley) shares of the joint fraction of several exposures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, compress, product
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.progress import progress
from epiar._core.words import listing
from epiar._designs.models.estimator import DesignChange, Estimator
from epiar._designs.models.interventions import piece_of, terms_by_exposures
from epiar._designs.models.mixtures import Combinations, Mixtures
from epiar._designs.models.shapley import Group, Profiles, weighted_sets
from epiar._designs.models.shares import Shares
from epiar._formulas.changes import Change, together
from epiar._formulas.design import Formula
from epiar._variance.influence import Total

#: A share's kind ("sequential" or "average") and its exposure.
Share = tuple[str, str]
#: The exposures that some terms read, and those of them that are removed.
Key = tuple[frozenset[str], frozenset[str]]

# Work is counted in a regression's predictions of one row, and this many take a few minutes.
_MOST_WORK = 1e10
# So many sets for each row, which are all those of ten exposures, are never refused.
_SETS_ALWAYS_TAKEN = 1024
# What a further set costs however few rows need it, in rows.
_ROWS_PER_SET, _ROWS_PER_PASS = 8, 2000


@dataclass(frozen=True, eq=False)
class Removals:
    """Every set of some exposures, set to their references.

    A term changes only with the exposures that it reads, so a few pieces make up all the changes.
    """

    estimator: Estimator
    among: Array | None
    names: tuple[str, ...]
    pieces: list[DesignChange]
    #: (exposures, pieces): those that a piece's terms read, and those that it removes.
    reads: Array
    removes: Array
    groups: list[Group]

    def _chosen(self, exposures: Array, removed: Array) -> Array:
        """The pieces that make up each set. `removed` is (sets, these exposures)."""
        reads, removes = self.reads[exposures], self.removes[exposures]
        # A piece needs all that it removes to be removed, and nothing else that it reads.
        return removed @ (2.0 * removes - reads) == self.removes.sum(axis=0)

    def sequential(self, order: Sequence[str]) -> list[Total]:
        count, rows = len(order), _rows_of(self.estimator, self.among)
        exposures = np.array([self.names.index(name) for name in order])
        chosen = self._chosen(exposures, np.tri(count + 1, count, -1))
        steps = np.eye(count, count + 1) - np.eye(count, count + 1, 1)
        each = [Combinations(rows, chosen, np.arange(count), steps)]
        mixtures = Mixtures(self.pieces, count, len(chosen) * len(rows), each.__iter__)
        return self.estimator.mixed_cases(mixtures, self.among)

    @cached_property
    def average(self) -> dict[str, Total]:
        def each() -> Iterator[Combinations]:
            for rows, exposures in self.groups:
                for removed, weights in weighted_sets(len(exposures)):
                    yield Combinations(rows, self._chosen(exposures, removed), exposures, weights)

        predictions = sum(len(rows) * 2 ** len(exposures) for rows, exposures in self.groups)
        mixtures = Mixtures(self.pieces, len(self.names), predictions, each)
        return dict(zip(self.names, self.estimator.mixed_cases(mixtures, self.among), strict=True))


def removals_of(
    estimator: Estimator, among: Array | None, formula: Formula, references: Mapping[str, Any]
) -> Removals:
    names = tuple(references)
    changes: dict[Key, Change] = {}
    for read, terms in terms_by_exposures(formula, references).items():
        if 2 ** len(read) > _SETS_ALWAYS_TAKEN:
            raise NotEstimableError(
                f"A partition would take too long, as one term of the formula reads {len(read)} "
                "of the exposures and would be built for every set of them. Give each exposure "
                "terms of its own, or partition fewer."
            )
        for removed in _subsets([name for name in names if name in read]):
            changes[read, removed] = piece_of(formula, references, removed, terms)
    groups = _groups(estimator, _rows_of(estimator, among), names, changes)
    _check_determined(estimator, names, changes)
    reads, removes = (
        np.array([[name in key[side] for key in changes] for name in names]) for side in (0, 1)
    )
    pieces = list(map(estimator.express, changes.values()))
    return Removals(estimator, among, names, pieces, reads, removes, groups)


def _rows_of(estimator: Estimator, among: Array | None) -> Array:
    rows = estimator.population(among)
    return np.arange(len(estimator.equations.outcome)) if rows is None else np.flatnonzero(rows)


def _subsets(names: Sequence[str]) -> Iterable[frozenset[str]]:
    sizes = range(1, len(names) + 1)
    return (frozenset(some) for size in sizes for some in combinations(names, size))


def _moved_by(name: str, changes: Mapping[Key, Change], length: int) -> Array:
    """The rows in which removing an exposure changes a term, whichever others were removed."""
    moved = np.zeros(length, dtype=bool)
    for (read, removed), change in changes.items():
        if removed == {name}:
            moved |= change.moved()
        elif name in removed:
            before = changes[read, removed - {name}]
            moved |= (change.patterns[change.index] != before.patterns[before.index]).any(axis=1)
    return moved


def _groups(
    estimator: Estimator, rows: Array, names: Sequence[str], changes: Mapping[Key, Change]
) -> list[Group]:
    """The rows with the exposures that their average shares involve, unless that is too much."""
    if not estimator.predicts_rows_apart:
        _check_work(estimator, np.array([len(rows)]), np.exp2([len(names)]), _ROWS_PER_PASS)
        return [Group(rows, np.arange(len(names)))]
    length = len(next(iter(changes.values())).index)
    has = np.array([estimator.per_row(_moved_by(name, changes, length)) for name in names])
    profiles = Profiles.of(has, rows)
    _check_work(estimator, profiles.sizes, profiles.sets, _ROWS_PER_SET)
    return profiles.groups()


def _check_work(estimator: Estimator, sizes: Array, sets: Array, overhead: int) -> None:
    """`sizes` are numbers of rows, and `sets` how many sets of exposures each of those needs."""
    work = estimator.work_per_prediction * (sizes + overhead) @ sets
    if work > _MOST_WORK and sizes @ sets > _SETS_ALWAYS_TAKEN * sizes.sum():
        why = (
            f"people have up to {np.log2(sets.max()):.0f} of the exposures at once"
            if estimator.predicts_rows_apart
            else "this estimator takes every set of the exposures for everybody"
        )
        raise NotEstimableError(
            f"A partition would take too long, as {why}. It needs {sizes @ sets:.2g} predictions, "
            f"{work / _MOST_WORK:.3g} times the most that is attempted. Combine related exposures "
            "into one, or leave some out of exposure=. by_exposure() gives each fraction alone."
        )


def _check_determined(
    estimator: Estimator, names: Sequence[str], changes: Mapping[Key, Change]
) -> None:
    """A piece may have no estimate though their sum has, so the sets that hold it are tried."""
    doubted: set[str] = set()
    for (read, _), change in changes.items():
        with suppress(NotEstimableError):
            if estimator.estimable(change).limits is None:
                continue
        doubted |= read
    sets = _subsets([name for name in names if name in doubted])
    for removed in progress(sets, "Checking the sets", 2 ** len(doubted) - 1):
        made = (removed & read == own for read, own in changes)
        change = together(list(compress(changes.values(), made)))
        if estimator.estimable(change).limits is not None:
            raise NotEstimableError(
                f"There is no partition, as the effect of {listing(sorted(removed))} has no "
                "finite estimate (separation). Merge levels that have no cases or only cases."
            )


@dataclass(frozen=True, eq=False)
class Partition(Shares):
    order: tuple[str, ...]
    removals: Removals

    @property
    def shares(self) -> list[Share]:
        return list(product(("sequential", "average"), self.order))

    def _changes(self) -> list[DesignChange]:
        return self.removals.pieces

    def _avoided(self) -> list[Total]:
        removals = self.removals
        if removals.estimator is not self.estimator:  # a resample
            removals = replace(removals, estimator=self.estimator)
        return [*removals.sequential(self.order), *map(removals.average.__getitem__, self.order)]
