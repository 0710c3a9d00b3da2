"""The functions of `epiar.plots`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.checks import check_whole
from epiar._core.errors import InputError, unknown
from epiar._designs.measures import MEASURES
from epiar._report import drawing
from epiar._report.drawing import draw_frame
from epiar._report.labels import UserLabels
from epiar._results.result import Result
from epiar.planning._matching import relative_efficiency

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def compare(
    result: Result,
    measure: str | None = None,
    methods: Sequence[str] | None = None,
    alpha: float = 0.05,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """One measure's interval by each method. Takes the arguments of `Result.compare`."""
    measure = measure or result._sample.fraction
    frame = result.compare(measure, methods, alpha, **options)
    return draw_frame(frame.assign(estimate=result.params[measure]), [measure], alpha, ax)


def shares(
    result: Result, alpha: float = 0.05, method: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The paf split by level (``levels``), or by factor for a joint model (``partition``)."""
    fraction = result._sample.fraction
    joint = len(getattr(result, "_exposures", ())) > 1
    if joint and hasattr(result, "partition"):
        parts = result.partition(alpha=alpha, method=method).loc["average"]
    elif hasattr(result, "levels"):
        parts = result.levels(alpha, method).xs(fraction, level="measure")
    else:
        raise InputError("Shares come from an exposure's levels, or from a model's factors.")
    names = words.label(tuple(name for name in parts.index.names if name))
    parts = parts.set_axis([words.label(key) for key in parts.index])
    total = result.summary_frame(alpha, method, fraction).set_axis(["All"])
    ax = draw_frame(pd.concat([parts, total]), [fraction], alpha, ax, pooled=1)
    ax.set_ylabel(names, parse_math=False)
    share = "Average share" if joint else "Share"
    ax.set_xlabel(f"{share} of all cases, {words.confidence(alpha)} CI")
    return ax


def pathways(
    result: Any,
    alpha: float = 0.05,
    method: str | None = None,
    *,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """The direct and indirect fractions, those through each mediator, and the total.

    Parameters
    ----------
    result : result
        One analysis with ``mediators=``. It may be pooled; for time to event, use ``at(time)``.
    alpha, method, **options
        As in `ModelResult.pathways`.
    labels : dict, optional
        New names for the mediators, by column.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
    """
    if not (isinstance(result, Result) and hasattr(result, "pathways")):
        raise InputError(
            "Pass one result from a model with mediators=. Of a collection, plot each member."
        )
    frame, fraction = (
        result.pathways(alpha=alpha, method=method, **options),
        result._sample.fraction,
    )
    name, (total, direct, indirect, *through) = UserLabels(labels).name, frame.index
    titles = {f"through {x}": f"Through {name(x)}" for x in (y.partition(" ")[2] for y in through)}
    titles |= {direct: "Direct", indirect: "Indirect", total: "Total"}
    ax = draw_frame(frame.loc[list(titles)].rename(index=titles), [fraction], alpha, ax, pooled=1)
    if through:  # above the line, the rows overlap and do not add up
        ax.axhline(len(through) - 0.5, color=drawing.GREY, linewidth=0.5)
    return ax


def coverage(
    frame: pd.DataFrame,
    column: str = "unconditional_coverage",
    alpha: float = 0.05,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Coverage against sample size, a line per method, from an `epiar.coverage_grid` frame.

    Where several scenarios share a size, the worst is drawn. A pair of sizes counts as its sum.
    """
    if not {"n", "method"} <= set(frame.columns):
        raise InputError("Pass the frame that epiar.coverage_grid returns.")
    if column not in ("coverage", "unconditional_coverage"):
        raise unknown("column", column, ["unconditional_coverage", "coverage"])
    ax = drawing.axes(ax)
    sized = frame.assign(n=[np.sum(n) for n in frame["n"]])
    for index, (method, rows) in enumerate(sized.groupby("method", sort=False)):
        worst = rows.groupby("n")[column].min()
        ax.plot(worst.index, worst, label=method, markersize=4, **drawing.style(index))
    ax.axhline(1 - alpha, color=drawing.GREY, linewidth=0.8, linestyle="--")
    name = column.replace("_", " ")
    several = sized.duplicated(["n", "method"]).any()
    ax.set(xlabel="Sample size", ylabel=f"Worst {name}" if several else name.capitalize())
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def efficiency(
    odds_ratio: float,
    case_exposure: float,
    cost_ratio: float | Sequence[float] = 1,
    measure: str = "paf",
    max_controls: int = 5,
    *,
    ax: Axes | None = None,
) -> Axes:
    """`planning.relative_efficiency` against controls per case, a line per cost ratio."""
    controls = np.arange(1, check_whole("max_controls", max_controls) + 1)
    costs = np.atleast_1d(cost_ratio)
    curves = relative_efficiency(odds_ratio, case_exposure, controls, 1, costs[:, None], measure)
    ax = drawing.axes(ax)
    for index, (cost, curve) in enumerate(zip(costs, curves, strict=True)):
        ax.plot(controls, curve, label=f"{cost:g}", **drawing.style(index))
    ax.axhline(1, color=drawing.GREY, linewidth=0.8, linestyle="--")
    ax.set(
        xlabel="Controls per case", xticks=controls, ylabel="Efficiency beside pairs, at equal cost"
    )
    ax.set_title(MEASURES[measure].title, loc="left", fontsize="medium")
    ax.legend(
        title="Cost of a case,\nin controls", frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
    )
    return ax


def risk_curves(
    result: Result, alpha: float = 0.05, method: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The risk against time, as observed and at the reference, from ``df.ar.survival``."""
    if not hasattr(result, "at"):
        raise InputError("Risk curves need a result of df.ar.survival, before at() is called.")
    return result.plot(["risk", "risk_at_reference"], alpha=alpha, method=method, ax=ax)
