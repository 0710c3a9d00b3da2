"""Sequential and average (Shapley) shares of the joint fraction of several exposures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from epiar._core.checks import Array
from epiar._core.seeds import Seed
from epiar._designs.models.estimates import Refitted
from epiar._designs.sample import Sample
from epiar._formulas.shifts import Shift
from epiar._variance.delta import Estimate
from epiar._variance.totals import Total

#: A share's kind ("sequential" or "average") and its exposure.
Share = tuple[str, str]


def share_weights(order: Sequence[str], removed: frozenset[str]) -> dict[Share, float]:
    """How much the fraction for removing these exposures counts towards each share."""
    count, size = len(order), len(removed)
    weights = {}
    for position, name in enumerate(order):
        after, before = removed == set(order[: position + 1]), removed == set(order[:position])
        weights["sequential", name] = float(after) - float(before)
    for name in order:
        # The share of all orders in which `name` completes this set, or comes right after it.
        weights["average", name] = (
            1 / (count * comb(count - 1, size - 1))
            if name in removed
            else -1 / (count * comb(count - 1, size))
        )
    return weights


@dataclass(frozen=True, eq=False)
class Partition(Refitted):
    """All the shares at once, as a batch of fractions."""

    order: tuple[str, ...]
    #: The shift for each non-empty set of exposures.
    removals: Mapping[frozenset[str], Shift]

    @property
    def ratio(self) -> None:
        return None

    @property
    def shares(self) -> list[Share]:
        return list(share_weights(self.order, frozenset(self.order)))

    def _shifts(self) -> list[Shift]:
        return [shift for removed, shift in self.removals.items() if len(removed) == 1]

    def apart(self) -> list[Sample]:
        return [_OneShare(self, position) for position in range(len(self.shares))]

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        cases = self.study.cases(None, self.among)
        values = np.zeros(len(self.shares))
        parts = np.zeros((len(self.shares), len(cases.parts)))
        gradients = np.zeros((len(self.shares), len(cases.gradient)))
        for removed, shift in self.removals.items():
            avoided = cases.less(self.study.cases(shift, self.among))
            weights = np.array(list(share_weights(self.order, removed).values()))[:, None]
            values += weights[:, 0] * avoided.value
            parts += weights * avoided.parts
            gradients += weights * avoided.gradient
        totals = {str(i): Total(values[i], parts[i], gradients[i]) for i in range(len(values))}
        *shares, all_cases = self._estimated({**totals, "cases": cases}, track).values()
        fractions = [share / all_cases for share in shares]
        value = np.array([fraction.value for fraction in fractions])
        gradient = np.stack([fraction.gradient for fraction in fractions], axis=-1)
        noise = None if all_cases.noise is None else all_cases.noise[..., None]
        return {"paf": Estimate(value, gradient, noise)}


class _OneShare(Sample):
    """One share as the interval methods see it. All of them use the same resamples."""

    analysis = "model"

    def __init__(self, partition: Partition, position: int) -> None:
        self._partition, self._position, self.design = partition, position, partition.design

    @property
    def df(self) -> float:
        return self._partition.df

    @property
    def ratio(self) -> None:
        return None

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        shares, position = self._partition.estimates["paf"], self._position
        noise = None if shares.noise is None else shares.noise[..., 0]
        return {"paf": Estimate(shares.value[position], shares.gradient[:, position], noise)}

    def replicates(self, n_resamples: int, seed: Seed) -> dict[str, Array]:
        return {"paf": self._partition.replicates(n_resamples, seed)["paf"][:, self._position]}
