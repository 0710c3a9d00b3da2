"""The fraction over a confounder's strengths, and the spread of a bias analysis's draws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.words import confidence
from epiar._designs.bias.confounding import Confounder, e_value, of_yes_or_no, worst_case
from epiar._report.drawing import COLOURS, GREY, axes
from epiar._report.sentences import Finding
from epiar._report.style import Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _BINS = 200, 80
# The grid reaches this far past the strengths that matter, but no further than the second figure.
_MARGIN, _STRONGEST = 1.6, 30.0


def draw_strengths(
    shares: tuple[float, float],
    confounder: Confounder,
    limit: float,
    alpha: float,
    ax: Axes | None,
) -> Axes:
    """`shares` are `CaseShares`, and `limit` the bias factor that takes a limit to 0, or NaN."""
    from matplotlib.colors import CenteredNorm
    from matplotlib.lines import Line2D

    (exposed, expected), ax = shares, axes(ax, 5.2, 7)
    to_zero, own = np.divide(exposed, expected), confounder.ratio.centre
    needed = e_value(to_zero)
    reach = min(_MARGIN * max(needed, own, 1 / own, 2), max(_STRONGEST, _MARGIN * own))
    if confounder.prevalence is not None:
        in_exposed, in_unexposed = (each.centre for each in confounder.prevalence)
        across, point = np.linspace(0, 1, _POINTS), (in_exposed, own)
        up = np.linspace(1, reach, _POINTS) if own >= 1 else np.linspace(1 / reach, 1, _POINTS)
        factors = of_yes_or_no(up[:, None], across, in_unexposed)
        ax.set_xlabel(
            f"Prevalence of the confounder in the exposed ({in_unexposed:g} in the unexposed)"
        )
    else:
        point = (confounder.imbalance.centre, own) if confounder.imbalance else (np.nan, np.nan)
        across = up = np.linspace(1, np.fmax(reach, _MARGIN * point[0]), _POINTS)
        factors = worst_case(up[:, None], across) ** (1 if to_zero >= 1 else -1)
        groups = (
            "exposed than in the unexposed" if to_zero >= 1 else "unexposed than in the exposed"
        )
        ax.set_xlabel(f"How many times more common the confounder is in the {groups}")
    fractions = exposed - expected * factors
    filled = ax.contourf(across, up, fractions, 12, cmap="RdBu", norm=CenteredNorm(), alpha=0.75)
    worst = "" if confounder.prevalence else ", at worst"
    ax.figure.colorbar(filled, ax=ax, label=f"Population attributable fraction{worst}")
    handles = []
    lines: list[tuple[float, Any, str]] = [
        (to_zero, "-", "The fraction is 0"),
        (limit, "--", f"Its {confidence(alpha)} limit is 0"),
    ]
    for factor, dashes, name in lines:
        if factor != 1 and factors.min() < factor < factors.max():
            ax.contour(across, up, factors, [factor], colors="black", linestyles=dashes)
            handles.append(Line2D([], [], color="black", linestyle=dashes, label=name))
    if confounder.prevalence is None and 1 < needed < up[-1]:
        handles += ax.plot(needed, needed, "ko", label=f"E-value, {needed:.2f}")
    if not np.isnan(point[0]):
        handles += ax.plot(*point, "D", color="white", markeredgecolor="black", label="As supposed")
    ax.set_ylabel("The confounder's risk ratio for the outcome")
    if handles:
        ax.legend(handles=handles, frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax


def draw_draws(
    total: Array, intervals: dict[str, Finding], measure: str, title: str, ax: Axes | None
) -> Axes:
    """A histogram of the draws, with each of some intervals under it."""
    ax, style = axes(ax, 4.2), Style()
    ends = np.append(
        np.quantile(total, [0.002, 0.998], method="inverted_cdf"), list(intervals.values())
    )
    low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    margin = 0.04 * (high - low) or 0.05
    view = low - margin, high + margin
    counts, edges = np.histogram(total, _BINS, view)
    ax.stairs(3 * counts / counts.max(), edges, fill=True, color=COLOURS[0], alpha=0.45)
    places = -0.6 * np.arange(1, len(intervals) + 1)
    for place, (name, found) in zip(places, intervals.items(), strict=True):
        colour = COLOURS[0] if name.startswith("Corrected") else "black"
        ax.plot(np.clip(found[1:], *view), [place, place], color=colour, linewidth=1.5)
        ax.plot(found.value, place, "s", color=colour)
    if view[0] < 0 < view[1] and measure != "case_exposure":
        ax.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    ax.set_yticks([1.5, *places], ["Draws", *intervals])
    figures = ax.secondary_yaxis("right")
    figures.set_yticks(places, [style.with_limits(measure, *each) for each in intervals.values()])
    figures.tick_params(length=0)
    figures.spines["right"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    ax.set(xlim=view, ylim=(places[-1] - 0.5, 3.15), xlabel=title)
    return ax
