"""The ratio against a measurement."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._core.checks import Array, check_alpha
from epiar._core.errors import InputError, unknown
from epiar._core.progress import watched
from epiar._core.ranges import Range
from epiar._designs.measures import MEASURES
from epiar._formulas.usage import use_of
from epiar._intervals.wald import critical_value
from epiar._records.values.spelling import is_number
from epiar._report import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from epiar._results.burden import BurdenResult
    from epiar._results.model import ModelResult

_DOSES, _BARS = 41, 40
# The curve leaves out this share of the people at each end, where it is least sure.
_TAIL = 0.01


@quietly
@watched("Plotting")
def dose_response(
    result: ModelResult | BurdenResult,
    exposure: str | None = None,
    *,
    reference: float | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """The ratio against a measurement, with its pointwise band and the measurement's histogram.

    The ratio compares everybody at a value with everybody at the reference: by standardised risks
    or rates, or for cases and controls by the odds ratio. The band has Wald limits for its
    logarithm. The curve runs from the 1st to the 99th percentile.

    For a burden, it draws the published ratio or curve over the population's doses, and over
    those that a policy would leave. Strata are weighted by their cases, since the table does not
    hold their populations. Up to four curves are drawn with their bands.

    Parameters
    ----------
    result : ModelResult or BurdenResult
        A model with a measurement among its terms, or a burden with a dose.
    exposure : str, optional
        A numeric column of the model, or a factor of the burden. It is needed unless the result
        has just one.
    reference : float, optional
        Where the ratio is 1. By default the exposure's reference value or limit, or the middle of
        its range; for another column, its median. A burden keeps its own.
    alpha : float, default 0.05
        The band has a confidence level of 1 - `alpha`.
    ax : Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    from epiar._designs.models.levels import ratios_along  # statsmodels is slow to import
    from epiar._results.burden import BurdenResult
    from epiar.plots._risk_curve import draw_risk_curve

    if isinstance(result, BurdenResult):
        if reference is not None:
            raise InputError("A burden is drawn against its own reference. Leave out reference=.")
        return draw_risk_curve(result._table, exposure, check_alpha(alpha), ax)
    name, column, reference = _measurement(result, exposure, reference)
    sample = result._sample
    values, people = sample.estimator.per_row(column), sample.estimator.people(sample.among)
    order = np.argsort(values)
    shares = np.cumsum(people[order]) / people.sum()
    low, median, high = values[order][np.searchsorted(shares, [_TAIL, 0.5, 1 - _TAIL])]
    reference = median if reference is None else reference
    doses = np.union1d(np.linspace(min(low, reference), max(high, reference), _DOSES), [reference])
    kind, ratios = ratios_along(sample, result._fit.formula(), name, doses, reference)
    curve = np.array([each.value for each in ratios])
    spread = np.array([each.log().covariance(each.log()) for each in ratios])
    factor = np.exp(critical_value(check_alpha(alpha), sample.df) * np.sqrt(np.maximum(spread, 0)))

    ax, colour = drawing.axes(ax, 4.2), drawing.COLOURS[0]
    ax.plot(doses, curve, color=colour)
    ax.fill_between(doses, curve / factor, curve * factor, color=colour, alpha=0.2, linewidth=0)
    ax.axhline(1, color=drawing.GREY, linewidth=0.8, linestyle="--")
    ax.plot(reference, 1, "o", color=colour, markerfacecolor="white")
    bottom, top = drawing.view_of(np.concatenate([curve / factor, curve * factor]), 1.0, log=True)
    drawing.plain_log_axis(ax, top / bottom, ax.yaxis)
    ax.set(xlim=(doses[0], doses[-1]), ylim=(bottom * (bottom / top) ** 0.2, top))

    counts, edges = np.histogram(values, _bins(values, doses[0], doses[-1]), weights=people)
    heights = 0.16 * counts / counts.max()
    ax.bar(
        edges[:-1],
        heights,
        np.diff(edges),
        align="edge",
        color="#c8c8c8",
        linewidth=0,
        transform=ax.get_xaxis_transform(),
    )
    ax.set_xlabel(f"{name} (bars: its distribution)", parse_math=False)
    ax.set_ylabel(f"{MEASURES[kind].title} against {reference:g}, {words.confidence(alpha)} CI")
    return ax


def _bins(values: Array, low: float, high: float) -> Array:
    """For whole numbers, equally many of them in each bin."""
    if (values % 1 != 0).any():
        return np.linspace(low, high, _BARS + 1)
    width = np.ceil((high - low + 1) / _BARS)
    return np.arange(np.floor(low) - 0.5, high + width, width)


def _measurement(result: Any, name: str | None, reference: Any) -> tuple[str, Array, float | None]:
    if not hasattr(result, "_references"):
        raise InputError(
            "A dose-response curve needs one result of df.ar.adjusted, from_model or df.ar.burden."
        )
    formula, references = result._fit.formula(), result._references
    if name is None and len(references) != 1:
        raise InputError(
            f"Name the column to plot: one of {words.listing(formula.variables(), 20)}."
        )
    name = next(iter(references)) if name is None else name
    if name not in (*formula.variables(), *references):
        raise unknown("column of the model", name, formula.variables())
    column = formula.column(name)
    if (
        column.dtype.kind not in "iuf"
        or column.nunique() <= 2
        or use_of(name, formula.codes).as_categories
    ):
        raise InputError(
            f"{name} is no measurement in this model. See levels(), or plots.risk_factors."
        )
    reference = references.get(name) if reference is None else reference
    if isinstance(reference, Range):
        reference = np.mean(reference.ends)
    if reference is not None and not (is_number(reference) and np.isfinite(reference)):
        raise InputError(f"reference must be a number; got {reference!r}.")
    return name, column.to_numpy(dtype=float), reference
