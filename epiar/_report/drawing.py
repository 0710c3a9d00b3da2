"""Matplotlib drawing, from tidy frames."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiar._core.errors import InputError
from epiar._designs.measures import MEASURES
from epiar._report.style import Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Okabe and Ito's palette, which colour-blind readers can tell apart; markers repeat the message.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<P>X"
GREY = "#777777"


def axes(ax: Axes | None, height: float = 3.8, width: float = 7.5) -> Axes:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("Plots need Matplotlib: pip install matplotlib") from error
        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def view_of(values: np.ndarray, null: float, log: bool) -> tuple[float, float]:
    """Axis limits around every finite value and the line of no effect."""
    with np.errstate(divide="ignore", invalid="ignore"):
        points = np.append(values, null)
        points = np.log(points) if log else points
    points = points[np.isfinite(points)]
    low, high = (points.min(), points.max()) if points.size else (0.0, 1.0)
    margin = 0.1 * (high - low) or 0.5
    ends = low - margin, high + margin
    return (np.exp(ends[0]), np.exp(ends[1])) if log else ends


def draw_frame(
    frame: pd.DataFrame,
    measures: Sequence[str],
    alpha: float,
    ax: Axes | None,
    pooled: int = 0,
) -> Axes:
    """A line for each row of a `summary_frame`, with its figures on the right.

    The last `pooled` rows sum up the others, and are drawn as diamonds.
    """
    known = [MEASURES[measure] for measure in measures]
    if len({(each.kind == "ratio", each.kind == "impact_number") for each in known}) > 1:
        raise InputError(
            f"{', '.join(measures)} cannot share an axis. Plot ratios, fractions and impact "
            "numbers separately."
        )
    ax = axes(ax, 1.1 + 0.36 * len(frame))
    numbers = frame[["estimate", "ci_lower", "ci_upper"]].to_numpy(dtype=float)
    log = known[0].kind == "ratio" and not (numbers < 0).any()
    left, right = view_of(numbers.ravel(), known[0].null, log)
    if log:
        plain_log_axis(ax, right / left)
    if np.isfinite(known[0].null):
        ax.axvline(known[0].null, color=GREY, linewidth=0.8, linestyle="--")
    for row, line in enumerate(numbers):
        draw_line(ax, row, line, (left, right), summary=row >= len(frame) - pooled)

    rows = np.arange(len(frame))
    ax.set(xlim=(left, right), ylim=(len(frame) - 0.4, -0.6))
    ax.set_yticks(rows, [str(label) for label in frame.index], parse_math=False)
    write_beside(ax, quoted_rows(frame, measures, Style()))
    name = known[0].title if len(set(measures)) == 1 else "Estimate"
    ax.set_xlabel(f"{name}, {100 * (1 - alpha):.10g}% CI")
    return ax


def draw_line(
    ax: Axes,
    row: float,
    line: np.ndarray,
    view: tuple[float, float],
    summary: bool,
    series: dict[str, Any] | None = None,
) -> None:
    """An estimate and its interval, with an arrow where that leaves the view."""
    (estimate, low, high), (left, right) = line, view
    series = series or {"color": COLOURS[summary], "marker": "D" if summary else "s"}
    colour = series["color"]
    ax.plot(np.clip([low, high], left, right), [row, row], color=colour, linewidth=1.6)
    for beyond, edge, arrow in ((low < left, left, "<"), (high > right, right, ">")):
        if beyond:
            ax.plot(edge, row, arrow, color=colour, markersize=7, clip_on=False)
    if left <= estimate <= right:
        ax.plot(estimate, row, linestyle="", markersize=6, **series)


def write_beside(ax: Axes, texts: Sequence[str], heights: Sequence[float] | None = None) -> None:
    """Each line's figures, on the right."""
    figures = ax.secondary_yaxis("right")
    figures.set_yticks(heights or range(len(texts)), texts, fontsize="small")
    figures.spines["right"].set_visible(False)
    for side in (ax, figures):
        side.tick_params(axis="y", length=0, pad=8)
    ax.spines["left"].set_visible(False)


def plain_log_axis(ax: Axes, span: float, axis: Any = None) -> None:
    """The x axis, unless another is given."""
    from matplotlib import ticker

    axis = ax.xaxis if axis is None else axis
    ax.set(**{f"{axis.axis_name}scale": "log"})
    if span < 6:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if span < 300 else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def quoted_rows(frame: pd.DataFrame, measures: Sequence[str], style: Style) -> list[str]:
    """Each row of a tidy frame as "estimate (lower to upper)". One measure may serve all rows."""
    rows = frame[["estimate", "ci_lower", "ci_upper"]].to_numpy(dtype=float)
    return [style.with_limits(measure, *row) for measure, row in zip(cycle(measures), rows)]
