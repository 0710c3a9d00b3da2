"""The mean ratio over a stratum's doses, the integral of R(x) f(x), now and under a policy.

A published ratio or curve has one standard normal error z, and log R(x) is linear in it on either
side of 0. So each row's integral is worked out once along z, and a draw only looks it up.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from epiar._core.arrays import blocks
from epiar._core.checks import Array
from epiar._records.burden.distributions import POINT
from epiar._records.burden.polyline import LEAST_TURN, Polyline
from epiar._records.burden.table import BurdenTable, Doses, MeanRatios, kinds

#: The integral is taken at this many steps of z on either side of 0, and is linear beyond them.
_STEP, _STEPS = 0.125, 32
#: Gauss-Legendre nodes on each piece; and on each of very many pieces, which are short.
_NODES, _FEWER_NODES, _MANY_CORNERS = 12, 5, 100
#: Nodes at once, so that they stay in the processor's cache.
_AT_ONCE = 2**15
#: Keeps the wildest draws finite.
_LARGEST_LOG = 300


class Alike(NamedTuple):
    """Some rows of one factor that have the same curve, or none, and the same kind of spread."""

    rows: Array
    doses: Doses
    curve: Polyline | None
    #: Per increment: the logarithms of the ratios and of their limits.
    per_increment: Array
    #: A function of the dose, each row's shift, or None.
    change: Polyline | Array | None

    def log_ratios(self, dose: Array) -> Array:
        """At doses by row: log R, and then what it is at the two published limits."""
        reference = np.clip(dose, *self.doses.reference[:, :, None])
        if self.curve is None:
            power = (dose - reference) / self.doses.increment[:, None]
            return self.per_increment[:, :, None] * power
        return np.array([self.curve(dose, i) - self.curve(reference, i) for i in range(3)])

    def changed(self, dose: Array) -> Array:
        if isinstance(self.change, Polyline):
            return self.change(dose)
        return dose if self.change is None else dose + self.change[:, None]

    def corners(self) -> Array:
        """The doses at which R(x) or R(s(x)) is not smooth; by row, if they differ."""
        own = np.unique(self.doses.reference[np.isfinite(self.doses.reference)])
        if self.curve is not None:
            own = np.union1d(own, [*self.curve.x[[0, -1]], *self.curve.corners()])
        if self.change is None:
            return own[None]
        if not isinstance(self.change, Polyline):
            return np.hstack([own + 0 * self.change[:, None], own - self.change[:, None]])
        bends = self.change.corners(LEAST_TURN)
        return np.unique(np.concatenate([own, bends, *map(self.change.crossings, own)]))[None]

    def nodes(self, corners: Array) -> tuple[Array, Array]:
        """By row, doses in rising order and the logarithms of their weights, which sum to 1."""
        if self.doses.family[0] == POINT:
            return self.doses.mean[:, None], np.zeros((len(self.rows), 1))
        rows, kind = next(self.doses.distributions())
        edges = self.doses.edges(rows, kind)
        inside = np.clip(kind.to_scale(corners), edges[:, :1], edges[:, -1:])
        edges = np.sort(np.hstack([edges, inside]))
        edges = edges[:, np.diff(edges, prepend=-np.inf).any(axis=0)]
        nodes, weights = leggauss(_NODES if corners.shape[1] < _MANY_CORNERS else _FEWER_NODES)
        half = np.diff(edges)[:, :, None] / 2
        places = (edges[:, :-1, None] + half * (1 + nodes)).reshape(len(rows), -1)
        logs = kind.log_density(places) + np.log(half * weights).reshape(len(rows), -1)
        logs -= logs.max(axis=1, keepdims=True)
        return kind.to_dose(places), logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))

    def take(self, part: slice) -> Alike:
        change = self.change[part] if isinstance(self.change, np.ndarray) else self.change
        doses = self.doses.take(np.arange(len(self.rows))[part])
        return Alike(self.rows[part], doses, self.curve, self.per_increment[:, part], change)


def groups_of(table: BurdenTable) -> Iterator[Alike]:
    rows, doses = table.rows, table.rows.doses
    assert doses is not None
    kind = kinds(rows.factor, doses.curve, doses.family)
    order = np.argsort(kind, kind="stable")
    for members in np.split(order, np.cumsum(np.bincount(kind))[:-1]):
        own, policy = doses.take(members), table.policies[rows.factor[members[0]]]
        change = None
        if policy is not None and policy.keyword == "target_exposure":
            assert rows.new_dose is not None
            by_function = isinstance(policy.setting, Polyline) and own.family[0] != POINT
            change = policy.setting if by_function else rows.new_dose[members] - own.mean
        curve = table.curves[own.curve[0]] if own.curve[0] >= 0 else None
        yield Alike(members, own, curve, np.log(rows.ratios[:, members]), change)


def in_blocks(group: Alike) -> Iterator[tuple[Alike, Array, Array]]:
    """Parts of a group, each with its nodes."""
    point = group.doses.family[0] == POINT
    corners = np.zeros((1, 0)) if point else group.corners()
    width = 1 if point else _NODES * (corners.shape[1] + _NODES)
    for part in blocks(len(group.rows), 1 + _AT_ONCE // width):
        some = group.take(part)
        yield some, *some.nodes(corners[part] if len(corners) > 1 else corners)


def empty_means(table: BurdenTable) -> MeanRatios:
    """Ratios of 1. Where nobody's dose has a spread, one step each way is exact."""
    rows = table.rows
    steps = _STEPS if rows.doses is not None and (rows.doses.family != POINT).any() else 1
    states, length = 1 + (rows.new_dose is not None), len(rows.cell)
    return MeanRatios(np.zeros((states, 2 * steps + 1, length)), np.zeros((states, length)))


def integrate(means: MeanRatios, part: Alike, dose: Array, log_weights: Array, z: float) -> None:
    """Fill in these rows. `z` is the deviate of the published limits."""
    steps, ones = means.logs.shape[1] // 2, np.ones(dose.shape[1])
    for state, at in enumerate([dose] if part.change is None else [dose, part.changed(dose)]):
        log, low, high = part.log_ratios(at)
        terms = np.exp(log_weights + log)
        # So that a ratio of 1 for everybody has a mean of exactly 1.
        terms /= (np.exp(log_weights) @ ones)[:, None]
        sums = np.empty((2 * steps + 1, len(dose)))
        sums[:] = np.where(log.any(axis=1), terms @ ones, 1.0)
        for side, limit in ((-1, low), (1, high)):
            if (limit != log).any():
                growth = np.exp(np.minimum((limit - log) * (_STEP / z), _LARGEST_LOG))
                grown = terms.copy()
                for step in range(1, steps + 1):
                    grown *= growth
                    sums[steps + side * step] = grown @ ones
        means.logs[state][:, part.rows] = np.clip(np.log(sums), -_LARGEST_LOG, _LARGEST_LOG)
        means.slopes[state, part.rows] = (terms * (high - low)) @ ones / (2 * z * sums[steps])


def mean_ratios_at(logs: Array, deviates: Array) -> list[Array]:
    """From `MeanRatios.logs`, at deviates that have the rows on their last axis."""
    steps, place = logs.shape[1] // 2, deviates / _STEP
    if steps == 1:
        return [
            np.exp(
                now + place * ((above - below) / 2) + np.abs(place) * ((above + below) / 2 - now)
            )
            for below, now, above in logs
        ]
    step = np.clip(np.floor(place), -steps, steps - 1)
    before, rows, beyond = step.astype(np.intp) + steps, np.arange(logs.shape[2]), place - step
    ends = ((each[before, rows], each[before + 1, rows]) for each in logs)
    return [np.exp(low + beyond * (high - low)) for low, high in ends]
