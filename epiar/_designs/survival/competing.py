"""Everybody's risk of the outcome by a time, from a Cox model for each cause."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiar._core.checks import Array
from epiar._core.recent import Recent
from epiar._designs.models.estimator import DesignChange
from epiar._designs.models.mixtures import Mixtures, Slopes
from epiar._designs.survival.curves import CoxCurves, RiskSum, relative_hazards
from epiar._designs.survival.kernel import Interpolation, Kernel, Path, interpolation_for
from epiar._formulas.changes import Change
from epiar._records.frames.cells import members_of
from epiar._variance.influence import Influence


@dataclass(frozen=True, eq=False)
class _Stratum:
    number: int
    rows: Array | slice
    #: The outcome's jumps, and every cause's baseline at them.
    times: Array
    path: Path
    #: For each cause: its own jumps, and how many of the outcome's come before, and up to, each.
    places: list[tuple[Array, Array, Array]]

    def risks(
        self, kernel: Kernel, relative: Array, weights: Array, end: float
    ) -> tuple[Array, Array, Array]:
        """Some people's risks by `end`, and their slopes in each cause's linear predictor.

        Last come, for each row of `weights`, the sums over people that `add_slopes` needs.
        """
        (before, jumps), own = self.path, relative[0]
        hazards = jumps[0] * (self.times <= end)
        by_jump = np.block([[hazards, 0 * hazards], [hazards * before, hazards * jumps]])
        by_person = weights[:, None] * np.vstack([own, own * relative])
        by_person = by_person.reshape(len(weights) * (len(relative) + 1), len(own))
        over_jumps, sums = kernel.products(by_jump, by_person)
        risks, slopes = over_jumps[0] * own, over_jumps[1:] * -own * relative
        slopes[0] += risks
        return risks, slopes, sums.reshape(len(weights), -1, 2, len(hazards))

    def add_slopes(self, in_jumps: list[Array], sums: Array, end: float) -> None:
        """One total's slopes in each cause's own jumps."""
        passed = self.times <= end
        hazards, (direct, *through) = self.path.jumps[0] * passed, sums
        for slopes, (mean, tilted), (jumps, earlier, up_to) in zip(
            in_jumps, through, self.places, strict=True
        ):
            later = np.append(np.cumsum((hazards * mean)[::-1])[::-1], 0)
            tied = np.append(hazards * tilted, 0)[earlier] * (up_to > earlier)
            slopes[jumps] = -later[up_to] - tied
        in_jumps[0][self.places[0][0]] += direct[0] * passed


class Competing(CoxCurves):
    """A gradient is, cause after cause, in the coefficients and then in each jump."""

    @cached_property
    def _strata(self) -> list[_Stratum]:
        spells, origin, strata = self.follow_up.spells, self.follow_up.origin, []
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
            path = Path(np.array(before), np.array(jumps))
            strata.append(_Stratum(stratum, rows_or_all, times, path, places))
        return strata

    @cached_property
    def _shared(self) -> Recent:
        return Recent(1)

    def _interpolations(self) -> list[Interpolation | None]:
        """By stratum, for the people as observed. It serves for most of them after a change."""

        def found() -> list[Interpolation | None]:
            observed = np.array([fit.state.relative for fit in self.fits])
            return [interpolation_for(observed[:, each.rows], each.path) for each in self._strata]

        return self._shared.get(None, found)

    def _after(
        self, change: Change | None
    ) -> tuple[list[DesignChange | None], Array, list[Kernel]]:
        changes, relatives = zip(*(relative_hazards(fit, change) for fit in self.fits), strict=True)
        relative = np.array(relatives)
        pairs = zip(self._strata, self._interpolations(), strict=True)
        kernels = [Kernel(relative[:, each.rows], each.path, shared) for each, shared in pairs]
        return list(changes), relative, kernels

    def total(self, change: Change | None, weights: Array, time: float) -> RiskSum:
        changes, relative, kernels = self._recent.get(change, lambda: self._after(change))
        terms, in_linear, sums = np.zeros(len(weights)), np.zeros(relative.shape), []
        for stratum, kernel in zip(self._strata, kernels, strict=True):
            rows = stratum.rows
            if not (kernel.is_kept or (counted := weights[rows] != 0).all()):
                rows, kernel = np.arange(len(weights))[rows][counted], kernel.for_only(counted)
            terms[rows], in_linear[:, rows], (own,) = stratum.risks(
                kernel, relative[:, rows], weights[None, rows], time + self.follow_up.slack
            )
            sums.append(own)
        terms *= weights
        in_linear *= weights
        in_params = [
            linear @ fit.state.exog + (0 if expressed is None else expressed.weighted_sum(linear))
            for fit, expressed, linear in zip(self.fits, changes, in_linear, strict=True)
        ]
        return RiskSum(float(terms.sum()), terms, self._gradient(in_params, sums, time))

    def risks(self, change: Change, time: float) -> tuple[Array, Array]:
        _, relative, kernels = self._recent.get(change, lambda: self._after(change))
        risks, slopes = np.zeros(relative.shape[1]), np.zeros(relative.shape)
        for stratum, kernel in zip(self._strata, kernels, strict=True):
            own, end = relative[:, stratum.rows], time + self.follow_up.slack
            risks[stratum.rows], slopes[:, stratum.rows], _ = stratum.risks(
                kernel, own, own[:1], end
            )
        return risks, slopes

    def mixed(self, mixtures: Mixtures, weights: Array, time: float) -> list[RiskSum]:
        shape, end = (mixtures.count, len(weights)), time + self.follow_up.slack
        observed = np.array([fit.state.relative for fit in self.fits])
        coefficients = [fit.basis.axes @ fit.state.params for fit in self.fits]
        terms, slopes = np.zeros(shape), [Slopes(*shape, fit.basis.axes) for fit in self.fits]
        sums = [np.zeros((shape[0], len(observed) + 1, 2, len(x.times))) for x in self._strata]
        interpolations = self._interpolations()
        for block in mixtures.blocks():
            relative = np.exp([block.moved(each) for each in coefficients])
            relative *= observed[:, None, block.rows]
            risks, in_linear = np.zeros(relative.shape[1:]), np.zeros(relative.shape)
            strata, of_rows = self.follow_up.spells.strata[block.rows], weights[block.rows]
            for stratum, interpolation, own in zip(self._strata, interpolations, sums, strict=True):
                if not len(here := np.flatnonzero(strata == stratum.number)):
                    continue
                theirs = relative[:, :, here].reshape(len(observed), -1)
                mixed = (block.weights[:, :, None] * of_rows[here]).reshape(len(block.sums), -1)
                found = stratum.risks(
                    Kernel(theirs, stratum.path, interpolation), theirs, mixed, end
                )
                risks[:, here] = found[0].reshape(-1, len(here))
                in_linear[:, :, here] = found[1].reshape(len(observed), -1, len(here))
                own[block.sums] += found[2]
            block.add(terms, risks * of_rows)
            for each, linear in zip(slopes, in_linear, strict=True):
                each.add(block, linear * of_rows)
        in_params = [
            x.in_coefficients(f.state.exog) for x, f in zip(slopes, self.fits, strict=True)
        ]
        return [
            RiskSum(
                float(own.sum()),
                own,
                self._gradient([x[i] for x in in_params], [x[i] for x in sums], time),
            )
            for i, own in enumerate(terms)
        ]

    def _gradient(self, in_params: list[Array], sums: list[Array], time: float) -> Array:
        """From slopes in the coefficients with the baselines held fixed, which they do move."""
        in_jumps = [np.zeros(len(fit.state.sets.time)) for fit in self.fits]
        for stratum, own in zip(self._strata, sums, strict=True):
            stratum.add_slopes(in_jumps, own, time + self.follow_up.slack)
        gradient = []
        for fit, direct, slopes in zip(self.fits, in_params, in_jumps, strict=True):
            state = fit.state
            gradient += [direct - state.means @ (slopes[state.sets.jump] * state.hazards), slopes]
        return np.concatenate(gradient)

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
            directions = np.linalg.solve(state.information, in_params.T).T
            found += state.scores(directions, in_jumps[:, state.sets.jump] * state.inverse)
        return lambda rows: found[:, rows]

    def by_step(self, gradients: Array, time: float) -> Array:
        return self._apart(gradients)[1][:, self.fits[0].state.sets.jump]
