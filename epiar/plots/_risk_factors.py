"""The table of risk factors as a forest plot."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epiar._core import words
from epiar._core.errors import InputError
from epiar._core.progress import watched
from epiar._designs.measures import MEASURES
from epiar._intervals.inference import MethodChoice
from epiar._report import drawing
from epiar._report.labels import UserLabels, says
from epiar._report.paper.grid import Grid, GridRow
from epiar._report.paper.lines import (
    Cell,
    Line,
    by_hazards,
    cell_text,
    main_ratio,
    p_text,
    ratio_text,
    read_decimals,
)
from epiar._results.factor_grid import grid_of
from epiar._results.factor_lines import TableRequest
from epiar._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: In inches: a line's height, a panel's width, and a character's in the small type.
_LINE, _PANEL, _CHARACTER = 0.21, 3.0, 0.07
_LONGEST_LABEL = 40
_STARRED = {"ratio_in_exposed": "*"}


class _Row(NamedTuple):
    label: str
    #: A line for each group; none for a factor's heading.
    lines: dict[str, Line]
    bold: bool = False
    #: Which factor it belongs to, counted from 0.
    factor: int = 0

    @property
    def height(self) -> float:
        lines = max(len(self.lines), self.label.count("\n") + 1)
        return lines + 0.4 * (len(self.lines) > 1)


@watched("Plotting")
def risk_factors(
    results: Result | Mapping[Any, Result],
    *,
    wide: bool = False,
    alpha: float = 0.05,
    method: MethodChoice = None,
    increment: Mapping[Any, float] | None = None,
    decimals: int | Mapping[str, int] | None = None,
    labels: Mapping[Any, str] | None = None,
    sort: str | None = None,
    independent: bool = False,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """`epiar.risk_factor_table` as a forest plot.

    A factor is named once, with its levels below it. One with only two values takes one row.

    Parameters
    ----------
    results : result, or dict of them
        A joint model, a screen, a burden, or results of one design by name.
    wide : bool
        For a collection: a series of points for each subgroup or time, and each factor's p-value
        for the difference between them.
    alpha, method, increment, decimals, labels, sort, independent, **options
        As in `epiar.risk_factor_table`.
    ax : Axes, optional
        A subplot, whose place the panels share. By default a new figure.

    Returns
    -------
    Axes
        The panel of the fractions. That of the ratios is beside it, if there are ratios to show.

    Examples
    --------
    >>> import epiar
    >>> heart, factors = epiar.datasets.load("heart"), ["smoking", "hypertension"]
    >>> joint = heart.ar.adjusted("case ~ smoking + hypertension", factors, design="case_control")
    >>> epiar.plots.risk_factors(joint).figure.savefig("figure1.pdf")  # doctest: +SKIP
    """
    places, steps = read_decimals(decimals), {} if increment is None else increment
    request = TableRequest(alpha, method, UserLabels(labels), sort, options, increment=steps)
    grid = grid_of(results, request, wide, independent)
    rows, ratio = _rows(grid), main_ratio(grid.lines)
    lines = [line for row in rows for line in row.lines.values()]
    limits = f"({words.confidence(alpha)} CI)"
    fraction = MEASURES["hazard_paf" if by_hazards(lines) else "paf"].title
    fraction = "Fraction of cases avoided" if grid.avoided else fraction
    title = f"{fraction} {grid.period}".strip()
    panels = [_Panel("paf", f"{title}, % {limits}", lambda x: cell_text(x.paf, places["paf"]))]
    if any(line.ratio and not np.isnan(line.ratio.value) for line in lines):
        starred = any(x.ratio and x.ratio.measure == "ratio_in_exposed" != ratio for x in lines)
        title = f"{grid.ratio_title} {limits}" + "\n* among the exposed" * starred
        panels.append(
            _Panel("ratio", title, lambda x: ratio_text(x, places["ratio"], ratio, _STARRED))
        )

    axes, tops = _axes(ax, rows, panels, grid), np.cumsum([0, *(row.height for row in rows)])
    groups = [name for name, block in grid.blocks.items() if not block.failed]
    for panel, own in zip(panels, axes, strict=True):
        _draw(own, panel, rows, tops, groups)
    first, middles = axes[0], (tops[:-1] + tops[1:]) / 2
    first.set_yticks(middles, [row.label for row in rows], parse_math=False, fontsize="small")
    _flush_left(first, rows)
    if grid.p_values:
        _write_p_values(
            first, rows, middles, list(dict.fromkeys(x.stub.factor for x in grid.rows)), grid
        )
    if list(grid.blocks) != [""]:
        _legend(first, groups)
    return first


class _Panel(NamedTuple):
    #: The field of a `Line` that it shows.
    of: str
    title: str
    text: Callable[[Line], str]


def _rows(grid: Grid) -> list[_Row]:
    rows = []
    for number, (factor, found) in enumerate(groupby(grid.rows, lambda row: row.stub.factor)):
        own = list(found)
        if (label := _in_one_row(factor, own)) is not None:
            rows.append(_Row(_wrapped(label), own[-1].lines, True, number))
            continue
        rows.append(_Row(_wrapped(factor), {}, True, number))
        for stub, lines in own:
            shown = {"": stub} if stub.reference else lines
            rows.append(_Row(_wrapped(stub.level, "    "), shown, False, number))
    return rows


def _in_one_row(factor: str, rows: Sequence[GridRow]) -> str | None:
    """The label of a factor that needs no more."""
    first, last = rows[0].stub, rows[-1].stub
    if len(rows) == 1:
        return f"{factor}: {last.level}" if last.level else factor
    if len(rows) > 2 or not first.reference:
        return None
    plain = says(True, last.level) and says(False, first.level)
    return factor if plain else f"{factor}: {last.level} against {first.level}"


def _wrapped(label: str, indent: str = "") -> str:
    return textwrap.fill(label, _LONGEST_LABEL, initial_indent=indent, subsequent_indent=indent)


def _axes(
    ax: Axes | None, rows: Sequence[_Row], panels: Sequence[_Panel], grid: Grid
) -> list[Axes]:
    lines = [line for row in rows for line in row.lines.values()]
    longest = max(len(part) for row in rows for part in row.label.split("\n") or [""])
    beside = sum(max(len(panel.text(line)) for line in lines) + 4 for panel in panels)
    width = _PANEL * len(panels) + _CHARACTER * (longest + beside + 12 * bool(grid.p_values)) + 0.4
    height = 1.1 + _LINE * sum(row.height for row in rows) + 0.35 * (len(grid.blocks) > 1)
    first = drawing.axes(ax, height, max(width, 6.5))
    if len(panels) == 1:
        return [first]
    if (place := first.get_subplotspec()) is None:
        raise InputError("ax must be a subplot, as from plt.subplots(), since it is split in two.")
    halves = place.subgridspec(1, 2, width_ratios=(5, 4))
    first.set_subplotspec(halves[0])
    return [first, drawing.axes(first.figure.add_subplot(halves[1]))]


def _draw(ax: Axes, panel: _Panel, rows: Sequence[_Row], tops: Any, groups: list[str]) -> None:
    log = panel.of == "ratio"
    null, factor, placed = 1.0 * log, 1 if log else 100, []
    for row, top in zip(rows, tops, strict=False):
        own = sorted(row.lines, key=list(dict.fromkeys([*groups, *row.lines])).index)
        start = top + (row.height - len(own)) / 2 + 0.5
        placed += [(start + i, group, row.lines[group]) for i, group in enumerate(own)]
    cells: list[Cell | None] = [getattr(line, panel.of) for *_, line in placed]
    numbers = factor * np.array([[np.nan] * 3 if cell is None else cell[1:4] for cell in cells])
    view = drawing.view_of(numbers.ravel(), null, log)
    if log:
        drawing.plain_log_axis(ax, view[1] / view[0])
    ax.axvline(null, color=drawing.GREY, linewidth=0.8, linestyle="--")
    for (height, group, line), figures in zip(placed, numbers, strict=True):
        if line.reference and log:
            ax.plot(null, height, "s", color=drawing.GREY, markersize=5, fillstyle="none")
        elif not np.isnan(figures).all():
            series = drawing.style(groups.index(group)) if group else None
            drawing.draw_line(ax, height, figures, view, line.total, series)
    for number, together in groupby(range(len(rows)), lambda i: rows[i].factor):
        places = list(together)
        if number % 2 == 0:
            ax.axhspan(
                tops[places[0]], tops[places[-1] + 1], color="#f0f0f0", zorder=0, linewidth=0
            )
    ax.set(xlim=view, ylim=(tops[-1], 0), yticks=[])
    drawing.write_beside(ax, [panel.text(x) for *_, x in placed], [x for x, *_ in placed])
    # A title that is wider than its panel would run into the next one's.
    ax.set_xlabel(
        "\n".join(textwrap.fill(x, 34) for x in panel.title.split("\n")), parse_math=False
    )


def _flush_left(ax: Axes, rows: Sequence[_Row]) -> None:
    """So that the levels' indents show."""
    ticks = ax.get_yticklabels()
    for tick, row in zip(ticks, rows, strict=True):
        tick.set(fontweight="bold" if row.bold else "normal", horizontalalignment="left")
    widest = max(tick.get_window_extent().width for tick in ticks)
    ax.tick_params(axis="y", pad=widest * 72 / ax.figure.dpi + 8)


def _write_p_values(
    ax: Axes, rows: Sequence[_Row], middles: Any, factors: list[str], grid: Grid
) -> None:
    """Right of the fractions' own figures, beside each factor's last row."""
    figures = max(x.get_window_extent().width for x in ax.child_axes[0].get_yticklabels())
    place = {"xytext": (figures * 72 / ax.figure.dpi + 48, 0), "textcoords": "offset points"}
    style: dict[str, Any] = {"ha": "right", "fontsize": "small", "annotation_clip": False, **place}
    for number, middle in {row.factor: x for row, x in zip(rows, middles, strict=True)}.items():
        text = p_text(grid.p_values.get(factors[number]))
        ax.annotate(text, (1, middle), xycoords=("axes fraction", "data"), va="center", **style)
    ax.annotate("p for\ndifference", (1, 1), xycoords="axes fraction", va="bottom", **style)


def _legend(ax: Axes, groups: list[str]) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **drawing.style(i)) for i in range(len(groups))]
    across = max(1, min(len(groups), 48 // (max(map(len, groups)) + 7)))
    legend = ax.legend(
        handles,
        [" "] * len(groups),  # Matplotlib would hide a label that begins with an underscore
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=across,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
    )
    for text, group in zip(legend.get_texts(), groups, strict=True):
        text.set(text=group, parse_math=False)
