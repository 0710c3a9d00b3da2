"""Who is at risk at each event time, located once so that every sum is a cumulative one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.matrices import Matrix, sums_by

_MOST_STRATA_LOOPED = 64
_MOST_STEPS = 20_000_000


@dataclass(frozen=True, eq=False)
class Spells:
    """Rows that are at risk after `entry` and up to `exit`, both positions in `times`."""

    times: Array
    exit: Array
    entry: Array | None
    #: Numbered from 0, each in use.
    strata: Array

    @cached_property
    def n_strata(self) -> int:
        return int(self.strata.max()) + 1


@dataclass(frozen=True, eq=False)
class RiskSets:
    """The baseline's jumps, stratum by stratum, each stratum opening with an empty one.

    A jump has one step under Breslow's rule. Under Efron's it has one for each case, and the tied
    cases leave the risk set bit by bit.
    """

    #: By jump.
    time: Array
    stratum: Array
    #: By row: the last jump up to its exit, and up to its entry.
    last: Array
    before: Array | None
    #: The rows that end in the event.
    cases: Array
    #: By step: its jump, the share of the tied cases that has left, and 1 / its jump's steps.
    jump: Array
    gone: Array
    share: Array
    efron: bool

    @classmethod
    def of(cls, spells: Spells, events: Array, people: Array, efron: bool) -> RiskSets:
        width, cases = len(spells.times) + 1, np.flatnonzero(events)
        first = spells.strata.astype(np.int64) * width + 1
        exits = first + spells.exit
        keys = np.union1d(exits[cases], np.arange(spells.n_strata) * width)
        last = _last_up_to(keys, exits)
        before = None if spells.entry is None else _last_up_to(keys, first + spells.entry)
        tied = np.bincount(last[cases], people[cases], len(keys)).round().astype(np.int64)
        steps = tied if efron else np.minimum(tied, 1)
        if steps.sum() > _MOST_STEPS:
            raise InputError(
                f"Efron's rule takes events one by one, and there are {steps.sum():,}; the limit "
                f"is {_MOST_STEPS:,}. Pass ties='breslow'."
            )
        jump = np.repeat(np.arange(len(keys)), steps)
        gone = (np.arange(len(jump)) - (np.cumsum(steps) - steps)[jump]) / steps[jump]
        stratum, place = np.divmod(keys, width)
        time = np.append(-np.inf, spells.times)[place]
        return cls(time, stratum, last, before, cases, jump, gone, 1 / steps[jump], efron)

    @cached_property
    def bounds(self) -> Array:
        """Where each stratum's jumps begin, and the end."""
        return np.append(np.flatnonzero(np.isneginf(self.time)), len(self.time))

    @cached_property
    def own(self) -> Array:
        """The jump of each case."""
        return self.last[self.cases]

    @cached_property
    def _thinned(self) -> bool:
        return bool(self.gone.any())

    def by_jump(self, steps: Array) -> Array:
        return np.bincount(self.jump, steps, len(self.time))

    def running(self, jumps: Array, backwards: bool = False) -> Array:
        """Cumulative sums that start afresh in each stratum, so that none blurs another."""
        way = slice(None, None, -1 if backwards else 1)
        if len(self.bounds) > _MOST_STRATA_LOOPED:
            sums = pd.Series(jumps[way]).groupby(self.stratum[way]).cumsum(skipna=False)
            return sums.to_numpy()[way]
        found = np.empty_like(jumps)
        for start, end in pairwise(self.bounds):
            np.cumsum(jumps[start:end][way], out=found[start:end][way])
        return found

    def of_cases(self, rows: Array) -> Array:
        """By step, the sum of `rows` over the cases of its jump."""
        return np.bincount(self.own, rows[self.cases], len(self.time))[self.jump]

    def over_rows(self, rows: Array) -> Array:
        """By step, the sum of `rows` over those at risk."""
        leaving = np.bincount(self.last, rows, len(self.time))
        if self.before is not None:
            leaving -= np.bincount(self.before, rows, len(self.time))
        sums = self.running(leaving, backwards=True)[self.jump]
        return sums - self.gone * self.of_cases(rows) if self._thinned else sums

    def over_design(self, exog: Matrix, weights: Array) -> Array:
        """The same for each weighted column of a design, as (columns, steps)."""
        count = len(self.time)
        leaving = sums_by(exog, self.last, count, weights)
        if self.before is not None:
            leaving -= sums_by(exog, self.before, count, weights)
        sums = np.empty((len(leaving), len(self.jump)))
        for found, each in zip(sums, leaving, strict=True):
            found[:] = self.running(each, backwards=True)[self.jump]
        if self._thinned:
            tied = sums_by(exog[self.cases], self.own, count, weights[self.cases])
            sums -= self.gone * tied[:, self.jump]
        return sums

    def over_steps(self, steps: Array) -> Array:
        """By row, the sum of `steps` over those at which it is at risk."""
        running = self.running(self.by_jump(steps))
        sums = running.take(self.last)
        if self.before is not None:
            sums -= running.take(self.before)
        if self._thinned:
            sums[self.cases] -= self.by_jump(steps * self.gone)[self.own]
        return sums

    def at_own(self, steps: Array) -> Array:
        """By case, the mean of `steps` over those of its jump."""
        return self.by_jump(steps * self.share)[self.own]

    def within(self, start: float, end: float) -> Array:
        """By jump, whether it is after `start` and no later than `end`."""
        return (self.time > start) & (self.time <= end)


def _last_up_to(keys: Array, wanted: Array) -> Array:
    size = max(keys[-1], wanted.max()) + 1
    if size > 8 * len(wanted):
        return np.searchsorted(keys, wanted, "right") - 1
    return (np.cumsum(np.bincount(keys, minlength=size)) - 1)[wanted]
