"""Sequential and average (Shapley) shares of the joint fraction of several exposures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, compress, product
from math import comb
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.seeds import Seed
from epiar._core.words import listing
from epiar._designs.models.estimator import DesignChange, Estimator
from epiar._designs.models.from_totals import FromTotals
from epiar._designs.models.interventions import change_to
from epiar._designs.sample import Sample
from epiar._formulas.changes import mentioned_by_term, together
from epiar._formulas.design import Formula
from epiar._variance.delta import Estimate, stack
from epiar._variance.influence import Total

#: A share's kind ("sequential" or "average") and its exposure.
Share = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Removals:
    """Every set of some exposures, set to their references.

    A term changes only with the exposures that it reads, so a few pieces make up all the changes.
    """

    estimator: Estimator
    among: Array | None
    names: tuple[str, ...]
    pieces: list[DesignChange]
    #: For each piece, the exposures that its terms read and those of them that it removes.
    keys: list[tuple[frozenset[str], frozenset[str]]]

    def avoided(self, weights: Mapping[frozenset[str], Array]) -> list[Total]:
        """Sums of the cases that removing each set would avoid, with a weight in each sum."""
        sets, mixtures = [*weights, frozenset()], -np.transpose(list(weights.values()))
        chosen = np.array([_pieces_of(removed, self.keys) for removed in sets])
        mixtures = np.column_stack([mixtures, -mixtures.sum(axis=1)])
        return self.estimator.mixed_cases(self.pieces, chosen, mixtures, self.among)

    def sequential(self, order: Sequence[str]) -> list[Total]:
        steps = np.eye(len(order)) - np.eye(len(order), k=1)
        return self.avoided({frozenset(order[: i + 1]): step for i, step in enumerate(steps)})

    @cached_property
    def average(self) -> dict[str, Total]:
        count = len(self.names)

        def weight(name: str, removed: frozenset[str]) -> float:
            """The share of all orders in which `name` completes this set, or comes right after."""
            if name in removed:
                return 1 / (count * comb(count - 1, len(removed) - 1))
            return -1 / (count * comb(count - 1, len(removed)))

        weights = {
            removed: np.array([weight(name, removed) for name in self.names])
            for removed in _subsets(self.names)
        }
        return dict(zip(self.names, self.avoided(weights), strict=True))


def _subsets(names: Sequence[str]) -> list[frozenset[str]]:
    sizes = range(1, len(names) + 1)
    return [frozenset(some) for size in sizes for some in combinations(names, size)]


def _pieces_of(
    removed: frozenset[str], keys: Iterable[tuple[frozenset[str], frozenset[str]]]
) -> list[bool]:
    return [removed & read == own for read, own in keys]


def removals_of(
    estimator: Estimator, among: Array | None, formula: Formula, references: Mapping[str, Any]
) -> Removals:
    names, terms = tuple(references), mentioned_by_term(formula, references)
    changes = {}
    for read in dict.fromkeys(terms.values()):
        alike = [term for term in terms if terms[term] == read]
        for removed in _subsets([name for name in names if name in read]):
            values = {name: references[name] for name in names if name in removed}
            changes[read, removed] = change_to(formula, values, alike)
    if any(
        map(estimator.needs_check, changes.values())
    ):  # a piece may be inestimable though their sum is not
        for removed in _subsets(names):
            change = together(list(compress(changes.values(), _pieces_of(removed, changes))))
            if estimator.estimable(change).limits is not None:
                raise NotEstimableError(
                    f"There is no partition, as the effect of {listing(sorted(removed))} has no "
                    "finite estimate (separation). Merge levels that have no cases or only cases."
                )
    return Removals(
        estimator, among, names, list(map(estimator.express, changes.values())), list(changes)
    )


@dataclass(frozen=True, eq=False)
class Partition(FromTotals):
    """All the shares at once, as a batch of fractions."""

    order: tuple[str, ...]
    removals: Removals

    @property
    def ratio(self) -> None:
        return None

    @property
    def shares(self) -> list[Share]:
        return list(product(("sequential", "average"), self.order))

    def _changes(self) -> list[DesignChange]:
        return self.removals.pieces

    def apart(self) -> list[Sample]:
        return [_OneShare(self, position) for position in range(len(self.shares))]

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        removals = self.removals
        if removals.estimator is not self.estimator:  # a resample
            removals = replace(removals, estimator=self.estimator)
        avoided = [*removals.sequential(self.order), *map(removals.average.__getitem__, self.order)]
        totals = {str(position): total for position, total in enumerate(avoided)}
        cases = self.estimator.cases(None, self.among)
        *shares, all_cases = self._estimated({**totals, "cases": cases}, track).values()
        return {self.fraction: stack([share / all_cases for share in shares])}


class _OneShare(Sample):
    """One share as the interval methods see it. All of them use the same resamples."""

    analysis = "model"

    def __init__(self, partition: Partition, position: int) -> None:
        self._partition, self._position, self.design = partition, position, partition.design

    @property
    def df(self) -> float:
        return self._partition.df

    @property
    def fraction(self) -> str:
        return self._partition.fraction

    @property
    def ratio(self) -> None:
        return None

    def withholds(self, method: str, measure: str) -> bool:
        return method == "augmented" or self._partition.withholds(method, measure)

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        return {self.fraction: self._partition.estimates[self.fraction][self._position]}

    def replicates(self, n_resamples: int, seed: Seed) -> dict[str, Array]:
        shares = self._partition.replicates(n_resamples, seed)[self.fraction]
        return {self.fraction: shares[:, self._position]}
