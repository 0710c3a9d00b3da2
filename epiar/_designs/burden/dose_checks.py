"""A table with its mean ratios, and what is refused or doubted on the way to them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError, warned
from epiar._core.phrases import Note
from epiar._designs.burden.mean_ratios import Alike, empty_means, groups_of, in_blocks, integrate
from epiar._records.burden.distributions import GAMMA, LOGNORMAL, NORMAL, POINT
from epiar._records.burden.table import BurdenTable, kinds

#: A mean ratio past e to this power comes from a mistake in units.
_LARGEST_LOG_RATIO = 25
#: The share of people that is the far tail, and how much it may carry without a warning.
_TAIL, _MOST_IN_TAIL = 0.001, 0.05
#: A share of people that is worth a note.
_NOTABLE = 0.05


def with_mean_ratios(table: BurdenTable) -> tuple[BurdenTable, list[str]]:
    means = empty_means(table)
    notes: list[str] = []
    # By row: the shares of its cases that are in excess, and that are the far tail's excess; and
    # the shares of its people whose risk is changed by a negative dose, or held by a curve's end.
    shares = np.zeros((4, len(table.rows.cell)))
    by_skewed_line = np.zeros(len(table.rows.cell), dtype=bool)
    for group in groups_of(table):
        _require_range(table, group)
        by_skewed_line[group.rows] = group.curve is None and group.doses.family[0] > NORMAL
        for part, dose, log_weights in in_blocks(group):
            _check_reach(table, part, dose, log_weights)
            integrate(means, part, dose, log_weights, table.z)
            shares[:, part.rows] = _shares(part, dose, np.exp(log_weights))
        notes += [*_about_range(table, group), *_about_curve(table, group)]
    for code in np.unique(table.rows.factor).tolist():
        rows = np.flatnonzero(table.rows.factor == code)
        notes += _about_tails(table, rows, shares[:, rows], by_skewed_line[rows])
    filled = replace(table, rows=table.rows._replace(mean_ratios=means))
    return filled, list(dict.fromkeys(notes))


def _name(table: BurdenTable, row: int) -> str:
    return repr(table.factors[table.rows.factor[row]])


def _place(table: BurdenTable, row: int) -> str:
    where = table.where(table.rows.cell[row])
    return _name(table, row) + (where and f" with {where}")


def _require_range(table: BurdenTable, group: Alike) -> None:
    """A ratio that rises for ever can outgrow a long tail, and then has no mean."""
    doses, family = group.doses, group.doses.family[0]
    if group.curve is not None or family not in (LOGNORMAL, GAMMA):
        return
    slope = group.per_increment[2] / doses.increment
    endless = slope > 0 if family == LOGNORMAL else slope * doses.sd**2 / doses.mean >= 1
    endless &= np.isinf(doses.range[1]) & np.isfinite(doses.reference[1])
    if endless.any():
        raise InputError(
            f"The mean ratio for {_place(table, group.rows[endless.argmax()])}, or its upper "
            "limit, is infinite: the ratio rises faster with the dose than the distribution's tail "
            "falls. Give the highest dose that anybody has, as in exposure_range=(0, 150), or use "
            "a curve= that levels off."
        )


def _check_reach(table: BurdenTable, part: Alike, dose: Array, log_weights: Array) -> None:
    for at in [dose] if part.change is None else [dose, part.changed(dose)]:
        largest = (part.log_ratios(at) + log_weights).max(axis=2)
        if (wild := ~(np.abs(largest) <= _LARGEST_LOG_RATIO).all(axis=0)).any():
            spread = " Or lower the top of exposure_range=." * int(part.doses.family[0] != POINT)
            raise InputError(
                f"The ratio is beyond belief for {_place(table, part.rows[wild.argmax()])}, where "
                f"the dose is {part.doses.mean[wild.argmax()]:g}. Check that the dose, increment= "
                f"and reference= are in the same units, as must be any spread or target.{spread}"
            )


def _shares(part: Alike, dose: Array, weights: Array) -> list[Array]:
    ratios, after = np.exp(part.log_ratios(dose)[0]), part.changed(dose)
    excess, mean = np.maximum(ratios - 1, 0), (weights * ratios).sum(axis=1)
    above = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1] - weights
    in_tail = np.clip(_TAIL - above, 0, weights)
    lowest = np.minimum(dose, after)
    at_zero = part.log_ratios(np.zeros((len(dose), 1)))[0]
    negative = (
        (lowest < 0) & (part.log_ratios(lowest)[0] != at_zero) & (part.doses.mean > 0)[:, None]
    )
    beyond = np.zeros(dose.shape, dtype=bool)
    if part.curve is not None:
        low, high = part.doses.reference[:, :, None]
        # Beyond an end at which the ratio is 1, a level curve is what anybody would expect.
        first, last = np.where(part.curve.y[0, [0, -1]], part.curve.x[[0, -1]], [-np.inf, np.inf])
        beyond = (dose < np.minimum(first, low)) | (dose > np.maximum(last, high))
    each = weights * excess / mean[:, None], in_tail * excess / mean[:, None]
    return [x.sum(axis=1) for x in (*each, weights * negative, weights * beyond)]


def _about_tails(
    table: BurdenTable, rows: Array, shares: Array, by_skewed_line: Array
) -> Iterator[str]:
    """For the rows of one factor."""
    (excess, tail, negative, beyond), name = shares, _name(table, rows[0])
    weight = table.cases[table.rows.cell[rows]] * table.rows.shares[0, rows]
    # If few pass a threshold, the tail has most of a tiny excess. That is no sign of a long tail.
    carried = (weight * by_skewed_line * (tail > _TAIL)) @ tail / (weight @ excess)
    if carried > _MOST_IN_TAIL or tail.max() > _MOST_IN_TAIL:
        worst = tail.argmax()
        note = Note(
            f"For {_place(table, rows[worst])}, the 0.1% of people with the highest doses carry "
            f"{tail[worst] / excess[worst]:.0%} of the excess risk, so the result depends on where "
            "the doses are taken to end.",
            "Try other values of exposure_range=, or a curve= that levels off.",
        )
        yield from warned(note)
    if negative.max() > _NOTABLE:
        note = Note(
            f"Up to {negative.max():.0%} of a stratum are given a dose of {name} below 0, now or "
            "under the policy, and the ratio goes on changing there.",
            "If no dose can be negative, start exposure_range= at 0, and let no policy go lower.",
        )
        yield note
    if (outside := weight @ beyond / weight.sum()) > _NOTABLE:
        note = Note(
            f"{outside:.0%} of the doses of {name} lie beyond the ends of its curve, where the "
            "ratio is taken to stay level.",
            "Check that both are in the same units, or add points to the curve.",
        )
        yield from warned(note) if outside > 0.5 else [note]


def _about_range(table: BurdenTable, group: Alike) -> Iterator[str]:
    for _, kind in group.doses.distributions():
        low, high = (kind.below(end[:, None])[:, 0] for end in group.doses.range)
        if (cut := 1 - high + low).max() > _NOTABLE:
            note = Note(
                f"exposure_range= cuts off {cut.max():.0%} of the people for "
                f"{_place(table, group.rows[cut.argmax()])}, so the rest no longer have the mean "
                "and spread that were given.",
                "Widen the range or choose another distribution. With several factors, give a dict "
                "of ranges.",
            )
            yield from warned(note)


def _about_curve(table: BurdenTable, group: Alike) -> Iterator[str]:
    if (curve := group.curve) is None:
        return
    name, (low, high) = _name(table, group.rows[0]), group.doses.reference[:, 0]
    ends = np.array([x for x in (low, high) if np.isfinite(x)])
    if np.ptp(curve(np.clip(np.append(curve.x, ends), low, high), 0)) > 0:
        yield Note(
            f"The curve for {name} is taken as level within its reference, though its own ratios "
            "differ there.",
            "To keep its shape and only cap the doses, give a number in reference= and the cap in "
            "target_exposure=.",
        )
    others = np.isin(table.rows.cell, table.rows.cell[group.rows]) & (
        table.rows.factor == table.rows.factor[group.rows[0]]
    )
    covered = np.bincount(kinds(table.rows.cell[others]), table.rows.shares[0, others])
    if curve.x[0] <= 0 and covered.min() < 0.99 and group.log_ratios(np.zeros((1, 1)))[0].any():
        note = Note(
            f"People whom no share of {name} includes are put at its reference, whose risk is not "
            "that of the dose 0.",
            "If they are unexposed, give them a level of their own, with a dose and spread of 0.",
        )
        yield from warned(note)
    if (curve(ends, 1) != curve(ends, 2)).any():
        note = Note(
            f"The curve for {name} has limits at the reference dose too. That part of its error "
            "cancels, so the interval may be too narrow.",
            "If you can, give the ratios and limits against the reference dose.",
        )
        # With no exact point, the limits may be those of a level, which would cancel entirely.
        yield from warned(note) if np.ptp(curve.y, axis=0).all() else [note]
