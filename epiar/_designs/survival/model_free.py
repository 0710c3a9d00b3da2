"""Risks from a Kaplan-Meier or Aalen-Johansen curve for each exposure group of each stratum."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.recent import Recent
from epiar._designs.models.half_counts import HalfCounts
from epiar._designs.survival.curves import Curves, RiskSum
from epiar._designs.survival.follow_up import FollowUp, Horizon
from epiar._fits.risk_sets import RiskSets
from epiar._formulas.changes import Change
from epiar._records.values.spelling import tidy
from epiar._variance.influence import Influence

_MOST_GROUPS = 64


class ModelFree(Curves):
    """An exposure group is a distinct row of the design. A gradient is in each cell's risk."""

    def __init__(self, follow_up: FollowUp, exog: Array, columns: pd.DataFrame, weights: Array):
        """`columns` are those that the design was made from."""
        strata = follow_up.spells.strata
        kinds = pd.DataFrame(exog).groupby(list(range(exog.shape[1]))).ngroup().to_numpy()
        if (count := kinds.max() + 1) > _MOST_GROUPS:
            raise NotEstimableError(
                f"estimator='kaplan_meier' needs a curve for each exposure group, and the formula "
                f"makes {count:,}. Cut a measurement into a few groups, or use the Cox estimator."
            )
        first = np.unique(kinds, return_index=True)[1]
        self._kinds, self._designs, self._recent = kinds, exog[first], Recent()
        self._keys, self._cells = np.unique(strata * count + kinds, return_inverse=True)
        values = columns.take(first).to_dict("records")
        self._described = [
            " and ".join(f"{n} {tidy(v)}" for n, v in each.items()) for each in values
        ]
        self.follow_up = follow_up
        self.horizon = Horizon(follow_up, self._cells, [self._label(key) for key in self._keys])
        spells = replace(follow_up.spells, strata=self._cells)
        self._sets = RiskSets.of(spells, follow_up.causes > 0, np.ones(len(exog)), efron=False)
        #: By cell: the weights of the added cases and non-cases, and of the people whom they join.
        self._added: Array = np.zeros((2, len(self._keys)))
        self._added_squares: Array = self._added
        self._sizes: Array = np.ones(len(self._keys))
        self._weigh(weights)
        # Later entrants would count for nothing on a curve that has already reached 0.
        emptied = self._sets.jump[self._any == 1]
        cells, times = self._sets.stratum[emptied], self._sets.time[emptied]
        early = times < self.horizon.last[cells]
        np.minimum.at(self.horizon.gap, cells[early], times[early])

    @property
    def sets(self) -> RiskSets:
        return self._sets

    def _label(self, key: int) -> str:
        stratum, kind = divmod(key, len(self._designs))
        return " and ".join(
            filter(None, [self._described[kind], self.follow_up.strata_labels[stratum]])
        )

    def _weigh(self, weights: Array) -> None:
        sets, causes = self._sets, self.follow_up.causes
        events, at_risk = sets.of_cases(weights), sets.over_rows(weights)
        counted = (events != 0) & sets.within(self.follow_up.origin, np.inf)[sets.jump]
        self._weights, self._inverse = weights, np.where(counted, 1 / at_risk, 0.0)
        self._own, self._any = (
            sets.of_cases(weights * (causes == 1)) * self._inverse,
            events * self._inverse,
        )
        self._any[self._any > 1 - 1e-10] = 1
        # The smallest float stands for a curve at 0, which sums would otherwise turn into NaN.
        free = sets.running(sets.by_jump(np.log(np.maximum(1 - self._any, 5e-324))))
        self._before = np.exp(free)[sets.jump - 1]
        self._ended = free[sets.bounds[1:] - 1] < -700
        self._empty = np.bincount(self._cells, weights) == 0

    def reweighted(self, weights: Array) -> ModelFree:
        curves = copy(self)
        curves._weigh(weights)
        return curves

    def ended(self) -> Array:
        return self._ended

    def groups(self, change: Change | None) -> Array:
        return (
            self._cells
            if change is None
            else self._recent.get(change, lambda: self._cells_after(change))
        )

    def check(self, change: Change) -> None:
        self.groups(change)

    def _cells_after(self, change: Change) -> Array:
        count = len(self._designs)
        pairs, of_row = np.unique(
            change.index.astype(np.int64) * count + self._kinds, return_inverse=True
        )
        moved = self._designs[pairs % count]
        moved[:, change.columns] += change.patterns[pairs // count]
        kinds, scale = np.full(len(pairs), -1), 1e-9 * np.abs(self._designs).max(axis=0)
        for kind, design in enumerate(self._designs):
            kinds[(np.abs(moved - design) <= scale).all(axis=1)] = kind
        if (kinds < 0).any():
            raise NotEstimableError(
                "estimator='kaplan_meier' takes each person's new risk from people who have the "
                "new values, and nobody has them. Choose an observed reference, or use the Cox "
                "estimator."
            )
        keys = self.follow_up.spells.strata * count + kinds[of_row]
        if len(absent := np.setdiff1d(keys, self._keys)):
            raise NotEstimableError(
                f"Nobody has {self._label(absent[0])}, so that stratum has no curve to compare "
                "with. Merge strata, or use the Cox estimator."
            )
        return np.searchsorted(self._keys, keys)

    def _risks(self, time: float) -> tuple[Array, Array]:
        """By step, whether it has passed; and by jump, the risk up to it or up to `time`."""
        sets = self._sets
        passed = sets.time[sets.jump] <= time + self.follow_up.slack
        return passed, sets.running(sets.by_jump(self._before * self._own * passed))

    def _by_cell(self, time: float) -> Array:
        risks = self._risks(time)[1][self._sets.bounds[1:] - 1]
        cases, others = self._added
        return risks + (cases * (1 - risks) - others * risks) / self._sizes_with_added

    @property
    def _sizes_with_added(self) -> Array:
        return self._sizes + self._added.sum(axis=0)

    def with_half_counts(self, added: HalfCounts, time: float) -> ModelFree:
        """With cases and non-cases added.

        A cell's size is its mean weight at risk, with those who had an event put back.
        """
        follow_up, curves = self.follow_up, copy(self)
        start = follow_up.start or 0.0
        failed = (follow_up.causes > 0) & (follow_up.exits > follow_up.origin)
        followed = follow_up.window(time)[1] + failed * np.maximum(time - follow_up.exits, 0)
        curves._added, curves._added_squares = (
            np.array([np.bincount(self._cells, arm) for arm in each])
            for each in (added.weights, added.squares)
        )
        sizes = self._weights * (followed / (time - start) if time > start else 1)
        # A cell that nobody is followed in, and that gets no half count, keeps its risk of 0.
        curves._sizes = np.maximum(np.bincount(self._cells, sizes), 1e-100)
        return curves

    def covariance_of_added(self, gradients: Array, time: float) -> Array:
        risks, (cases, others) = self._by_cell(time), self._added_squares
        variances = (cases * (1 - risks) ** 2 + others * risks**2) / self._sizes_with_added**2
        return (gradients * variances) @ gradients.T

    def total(self, change: Change | None, weights: Array, time: float) -> RiskSum:
        risks, cells = self._by_cell(time), self.groups(change)
        terms, shares = risks[cells] * weights, np.bincount(cells, weights, len(risks))
        return RiskSum(np.nan if shares[self._empty].any() else float(terms.sum()), terms, shares)

    def influence(self, gradients: Array, time: float) -> Influence:
        sets, (passed, running) = self._sets, self._risks(time)
        later = (running[sets.bounds[1:] - 1][sets.stratum] - running)[sets.jump]
        # Slopes in the hazards of the outcome and of any event. Where all fail, no weight moves it.
        in_own = self._before * passed * self._inverse
        in_any = np.where(self._any < 1, -later / (1 - self._any), 0.0) * self._inverse
        on_risk = -sets.over_steps(in_own * self._own + in_any * self._any)
        is_outcome = self.follow_up.causes[sets.cases] == 1
        on_risk[sets.cases] += sets.at_own(in_own) * is_outcome + sets.at_own(in_any)
        on_risk *= self._weights * (self._sizes / self._sizes_with_added)[self._cells]
        return lambda rows: gradients[:, self._cells[rows]] * on_risk[rows]
