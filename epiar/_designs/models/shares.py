"""Several fractions of one study's cases, estimated together as a batch."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from epiar._core.checks import Array
from epiar._core.seeds import Seed
from epiar._designs.models.from_totals import FromTotals
from epiar._designs.sample import Sample
from epiar._variance.delta import Estimate, stack
from epiar._variance.influence import Total


@dataclass(frozen=True, eq=False)
class Shares(FromTotals):
    @property
    @abstractmethod
    def shares(self) -> Sequence[Hashable]:
        """Their names."""

    @abstractmethod
    def _avoided(self) -> list[Total]:
        """The cases that each stands for."""

    @property
    def ratio(self) -> None:
        return None

    def by_name(self) -> dict[Any, Sample]:
        return {name: _OneShare(self, position) for position, name in enumerate(self.shares)}

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        totals = [*self._avoided(), self.estimator.cases(None, self.among)]
        *shares, all_cases = self.estimator.estimated(totals, track)
        return {self.fraction: stack([share / all_cases for share in shares])}


class _OneShare(Sample):
    """One share as the interval methods see it. All of them use the same resamples."""

    analysis = "model"

    def __init__(self, shares: Shares, position: int) -> None:
        self._shares, self._position, self.design = shares, position, shares.design

    @property
    def df(self) -> float:
        return self._shares.df

    @property
    def fraction(self) -> str:
        return self._shares.fraction

    @property
    def ratio(self) -> None:
        return None

    def withholds(self, method: str, measure: str) -> bool:
        return method == "augmented" or self._shares.withholds(method, measure)

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        return {self.fraction: self._shares.estimates[self.fraction][self._position]}

    def replicates(self, n_resamples: int, seed: Seed) -> dict[str, Array]:
        shares = self._shares.replicates(n_resamples, seed)[self.fraction]
        return {self.fraction: shares[:, self._position]}
