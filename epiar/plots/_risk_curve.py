"""A burden's ratio against the dose, over the population's doses."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.errors import InputError, unknown
from epiar._designs.burden.mean_ratios import Alike, groups_of
from epiar._intervals.wald import z_value
from epiar._records.burden.distributions import POINT
from epiar._records.burden.table import BurdenTable, firsts, kinds
from epiar._records.values.spelling import key
from epiar._report import drawing
from epiar._report.burden import descriptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BARS, _POINTS = 40, 4001
#: The view leaves out this share of the people at each end.
_TAIL = 0.002
#: More strata than these are stood for by an evenly spaced choice of them.
_MOST_STRATA = 500
_MOST_BANDS, _MOST_LINES = 4, 40
#: The height of the tallest bar, as a share of the axes.
_TALLEST = 0.25


def draw_risk_curve(table: BurdenTable, factor: Hashable, alpha: float, ax: Axes | None) -> Axes:
    factor = _factor_with_dose(table, factor)
    table = table.by_factor()[factor]
    now, after, weights = _people(table)
    order = np.argsort(now)
    low, high = now[order][np.searchsorted(np.cumsum(weights[order]), [_TAIL, 1 - _TAIL])]
    assert table.rows.doses is not None
    reference = np.unique(table.rows.doses.reference[np.isfinite(table.rows.doses.reference)])
    shown = [low, high, *reference, *after[(now >= low) & (now <= high)]]
    margin = 0.02 * (np.ptp(shown) or 1.0)
    edges = np.linspace(min(shown) - margin, max(shown) + margin, _BARS + 1)
    doses = np.union1d(np.linspace(min(shown), max(shown), 201), reference)

    ax = drawing.axes(ax, 4.6)
    drawn, banded = _draw_curves(ax, table, doses, z_value(alpha) / table.z)
    ax.axhline(1, color=drawing.GREY, linewidth=0.8, linestyle="--")
    bottom, top = drawing.view_of(drawn, 1.0, log=True)
    drawing.plain_log_axis(ax, top / bottom, ax.yaxis)
    ticks = [x for x in ax.yaxis.get_major_locator().tick_values(bottom, top) if bottom <= x <= top]
    ax.set_yticks(ticks)
    ax.set(xlim=edges[[0, -1]], ylim=(bottom * (bottom / top) ** (1.4 * _TALLEST), top))

    heights = np.array([np.histogram(each, edges, weights=weights)[0] for each in (now, after)])
    heights *= _TALLEST / heights[0].max()
    # A cap piles people up at one dose, which would dwarf everything else.
    cut = " (tallest bar cut short)" * int(heights.max() > _TALLEST * 1.1)
    heights = np.minimum(heights, _TALLEST * 1.1)
    weighted = ", with strata weighted by their cases" * (len(np.unique(table.rows.cell)) > 1)
    on_axes = ax.get_xaxis_transform()
    ax.stairs(heights[0], edges, fill=True, color="#c8c8c8", label="Doses now", transform=on_axes)
    if table.rows.new_dose is not None and (after != now).any():
        ax.stairs(
            heights[1], edges, color="k", label=f"Doses at the target{cut}", transform=on_axes
        )
    if len(ax.get_legend_handles_labels()[0]) > 1:
        for text in ax.legend(frameon=False, fontsize="small", loc="upper left").get_texts():
            text.set_parse_math(False)
    ax.set_xlabel(f"{factor} (bars: its distribution{weighted})", parse_math=False)
    ax.set_ylabel("Risk ratio" + f", {words.confidence(alpha)} CI" * banded)
    return ax


def _factor_with_dose(table: BurdenTable, name: Hashable) -> Hashable:
    dosed = [x for x in table.factors_in_use if descriptions.doses_of(table, x) is not None]
    if not dosed:
        raise InputError("This burden has no dose to draw a curve over. Use its own plot().")
    if name is None and len(dosed) > 1:
        raise InputError(f"Name the factor to plot: one of {words.listing(map(repr, dosed), 20)}.")
    for each in dosed:
        if name is None or key(each) == key(name):
            return each
    raise unknown("factor with a dose", name, dosed)


def _people(table: BurdenTable) -> tuple[Array, Array, Array]:
    """Doses now and under any policy, and the share of the people that each stands for."""
    weight = table.cases[table.rows.cell] * table.rows.shares[0]
    weight = weight if weight.any() else np.ones(len(weight))
    if len(weight) > _MOST_STRATA:
        marks = (np.arange(_MOST_STRATA) + 0.5) / _MOST_STRATA * weight.sum()
        chosen, weight = np.unique(np.searchsorted(np.cumsum(weight), marks), return_counts=True)
        table = replace(table, rows=table.rows.take(chosen))
    found = []
    for group in groups_of(table):
        dose, shares = _finely(group)
        shares = shares * weight[group.rows, None]
        found.append([each.ravel() for each in (dose, group.changed(dose), shares)])
    now, after, shares = np.concatenate(found, axis=1)
    return now, after, shares / shares.sum()


def _finely(group: Alike) -> tuple[Array, Array]:
    doses = group.doses
    if doses.family[0] == POINT:
        return doses.mean[:, None], np.ones((len(doses.mean), 1))
    _, kind = next(doses.distributions())
    ends = np.clip(kind.at_scores(np.array([-4.5, 4.5])), *kind.to_scale(doses.range[:, :, None]))
    low, high = kind.to_dose(ends).T
    edges = np.linspace(low, high, _POINTS, axis=1)
    return (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(doses.below(edges))


def _draw_curves(ax: Axes, table: BurdenTable, doses: Array, widen: float) -> tuple[Array, bool]:
    """One for each distinct ratio or curve. Returns all that was drawn, and whether with bands."""
    rows = table.rows
    assert rows.doses is not None
    kind = kinds(rows.doses.curve, *np.nan_to_num(rows.ratios), rows.doses.increment)
    first = np.sort(firsts(kind))
    few, drawn, banded = len(first) <= _MOST_BANDS, [], False
    places = np.unique(np.linspace(0, len(first) - 1, _MOST_LINES).round().astype(int))
    for place, row in enumerate(first[places]):
        group = next(groups_of(replace(table, rows=rows.take(np.array([row])))))
        log, *limits = group.log_ratios(doses[None])[:, 0]
        band = np.exp(log + widen * (np.array(limits) - log))
        named = len(first) <= len(drawing.COLOURS)
        colour = drawing.COLOURS[place * named]
        if named:
            label = _label(table, kind == kind[row]) if len(first) > 1 else None
        else:
            label = None if place else f"{len(places)} of the table's {len(first):,} curves"
        ax.plot(doses, np.exp(log), color=colour, linewidth=1.6 if named else 0.7, label=label)
        drawn.append(np.exp(log))
        if few and rows.uncertain_ratio[row]:
            ax.fill_between(doses, *band, color=colour, alpha=0.2, linewidth=0)
            drawn, banded = [*drawn, *band], True
    return np.concatenate(drawn), banded


def _label(table: BurdenTable, rows: Array) -> str:
    """By the columns in which these rows have only some of the values."""
    parts = []
    for codes, labels in table.cells.values():
        own, every = (np.unique(codes[x]) for x in (table.rows.cell[rows], table.rows.cell))
        if len(own) < len(every):
            parts.append(words.listing((labels[code] for code in own), 3))
    return ", ".join(parts) or f"Ratio {table.rows.ratios[0, rows][0]:.3g}"
