"""Everybody's risk of the outcome by a time, from a Cox model for each cause."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiar._core.checks import Array
from epiar._designs.models.estimator import DesignChange
from epiar._designs.survival.curves import CoxCurves, RiskSum, relative_hazards
from epiar._designs.survival.kernel import Kernel
from epiar._formulas.changes import Change
from epiar._records.frames.cells import members_of
from epiar._variance.influence import Influence

# A kept kernel takes some hundreds of bytes for each person.
_MOST_ROWS_KEPT = 250_000


@dataclass(frozen=True, eq=False)
class _Path:
    """One stratum's baselines at the outcome's jumps, with a row for each cause."""

    rows: Array | slice
    times: Array
    before: Array
    jumps: Array
    #: For each cause: its own jumps, and how many of the outcome's come before, and up to, each.
    places: list[tuple[Array, Array, Array]]


class Competing(CoxCurves):
    """A gradient is, cause after cause, in the coefficients and then in each jump."""

    @cached_property
    def _paths(self) -> list[_Path]:
        spells, origin, paths = self.follow_up.spells, self.follow_up.origin, []
        every = [fit.state.sets for fit in self.fits]
        hazards = [
            sets.by_jump(fit.state.hazards) for fit, sets in zip(self.fits, every, strict=True)
        ]
        for stratum, rows in enumerate(members_of(spells.strata, spells.n_strata)):
            own = [np.arange(*sets.bounds[stratum : stratum + 2]) for sets in every]
            own = [each[sets.time[each] > origin] for each, sets in zip(own, every, strict=True)]
            if not len(times := every[0].time[own[0]]):
                continue
            before, jumps, places = [], [], []
            for sets, hazard, each in zip(every, hazards, own, strict=True):
                theirs = sets.time[each]
                earlier, through = (
                    np.searchsorted(theirs, times, side) for side in ("left", "right")
                )
                before.append(np.append(0, np.cumsum(hazard[each]))[earlier])
                jumps.append(np.append(hazard[each], 0)[earlier] * (through > earlier))
                places.append(
                    (each, np.searchsorted(times, theirs), np.searchsorted(times, theirs, "right"))
                )
            rows_or_all = slice(None) if spells.n_strata == 1 else rows
            paths.append(_Path(rows_or_all, times, np.array(before), np.array(jumps), places))
        return paths

    def _after(
        self, change: Change | None
    ) -> tuple[list[DesignChange | None], Array, list[Kernel]]:
        changes, relatives = zip(*(relative_hazards(fit, change) for fit in self.fits), strict=True)
        relative = np.array(relatives)
        keep = relative.shape[1] <= _MOST_ROWS_KEPT
        kernels = [
            Kernel(relative[:, path.rows], path.before, path.jumps, keep) for path in self._paths
        ]
        return list(changes), relative, kernels

    def total(self, change: Change | None, weights: Array, time: float) -> RiskSum:
        changes, relative, kernels = self._recent.get(change, lambda: self._after(change))
        terms, in_linear = np.zeros(len(weights)), np.zeros(relative.shape)
        in_jumps = [np.zeros(len(fit.state.sets.time)) for fit in self.fits]
        for path, kernel in zip(self._paths, kernels, strict=True):
            passed, own = path.times <= time + self.follow_up.slack, relative[:, path.rows]
            hazards, first = path.jumps[0] * passed, weights[path.rows] * own[0]
            factors = np.block(
                [[hazards, 0 * hazards], [hazards * path.before, hazards * path.jumps]]
            )
            risk, *lost = kernel.over_jumps(factors) * first
            terms[path.rows], in_linear[:, path.rows] = risk, -own * lost
            in_linear[0, path.rows] += risk
            direct, *through = kernel.over_people(np.vstack([first, first * own])).reshape(
                -1, 2, len(hazards)
            )
            for slopes, (mean, tilted), (jumps, earlier, up_to) in zip(
                in_jumps, through, path.places, strict=True
            ):
                later = np.append(np.cumsum((hazards * mean)[::-1])[::-1], 0)
                slopes[jumps] = -later[up_to] - np.append(hazards * tilted, 0)[earlier] * (
                    up_to > earlier
                )
            in_jumps[0][path.places[0][0]] += direct[0] * passed
        gradient = []
        for fit, expressed, linear, slopes in zip(
            self.fits, changes, in_linear, in_jumps, strict=True
        ):
            state = fit.state
            in_params = linear @ state.exog - state.means @ (
                slopes[state.sets.jump] * state.hazards
            )
            gradient += [
                in_params if expressed is None else in_params + expressed.weighted_sum(linear),
                slopes,
            ]
        return RiskSum(float(terms.sum()), terms, np.concatenate(gradient))

    def _apart(self, gradients: Array) -> list[Array]:
        sizes = [(len(fit.state.params), len(fit.state.sets.time)) for fit in self.fits]
        return np.split(gradients, np.cumsum(sizes)[:-1], axis=1)

    def influence(self, gradients: Array, time: float) -> Influence:
        apart, found = (
            self._apart(gradients),
            np.zeros((len(gradients), len(self.follow_up.causes))),
        )
        for fit, in_params, in_jumps in zip(self.fits, apart[::2], apart[1::2], strict=True):
            state = fit.state
            found += np.linalg.solve(state.information, in_params.T).T @ state.scores
            for each, slopes in zip(found, in_jumps, strict=True):
                if slopes.any():
                    each += state.martingale(slopes[state.sets.jump] * state.inverse)
        return lambda rows: found[:, rows]

    def by_step(self, gradients: Array, time: float) -> Array:
        return self._apart(gradients)[1][:, self.fits[0].state.sets.jump]
