"""One factor's burden, as the lines of a table of risk factors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._designs import published
from epiar._designs.burden.sample import Burden
from epiar._intervals.inference import Inference
from epiar._intervals.wald import z_value
from epiar._records.burden.table import BurdenTable
from epiar._report.burden.descriptions import dose_reference
from epiar._report.burden.parts import count_levels
from epiar._report.paper.lines import ALL_EXPOSED, ANY_FACTOR, Cell, Line
from epiar._report.wording.burden import BurdenWording
from epiar._variance.delta import constant

CellOf = Callable[[Inference, str], Cell]


def _line(label: Any, inference: Inference, cell: CellOf, table: BurdenTable) -> Line:
    paf, cases = (cell(inference, measure) for measure in ("paf", "attributable_cases"))
    return Line("", label, None, None, paf, attributable=cases, avoided=table.request.is_policy)


def whole_burden(wording: BurdenWording, cell: CellOf) -> Line:
    label = ANY_FACTOR if wording.sample.table.is_joint else ALL_EXPOSED
    label = label if wording.factors else "No risk factor"
    return _line(label, wording.inference, cell, wording.sample.table)


def burden_lines(
    wording: BurdenWording, cell: CellOf, alpha: float, prevalence: bool
) -> list[Line]:
    """The last holds the factor's whole burden. `cell` applies the user's choice of method."""
    table, whole = wording.sample.table, whole_burden(wording, cell)
    rows, levels = table.rows, np.unique(table.rows.level).tolist()

    def described(line: Line, own: Array, with_ratio: bool = True) -> Line:
        with_ratio &= not np.isnan(rows.ratios[0, own]).all()
        ratio = _ratio(table, rows.ratios[:, own], alpha) if with_ratio else None
        return line._replace(
            ratio=ratio,
            varies=ratio is not None and bool(np.isnan(ratio.value)),
            prevalence=_share(table, own) if prevalence and not rows.dosed.any() else None,
        )

    if table.is_joint or not wording.factors:
        return [whole]
    every = np.ones(len(rows.level), dtype=bool)
    if rows.dosed.any():
        return [described(whole._replace(level=dose_reference(table, wording.factors[0])), every)]
    if count_levels(table) == 1:
        return [described(whole._replace(level=table.levels[levels[0]]), every)]
    lines = [
        described(
            _line(table.levels[level], Inference(Burden(table, counted=own)), cell, table), own
        )
        for level in levels
        for own in [rows.level == level]
    ]
    return [*lines, described(whole._replace(total=True), every, with_ratio=False)]


def _share(table: BurdenTable, rows: Array) -> float:
    """The published share; not a number if the cells have several."""
    cells, place = np.unique(table.rows.cell[rows], return_inverse=True)
    shares = np.bincount(place, table.rows.shares[0, rows], len(cells))
    return float(shares[0]) if np.ptp(shares) < 1e-12 else np.nan


def _ratio(table: BurdenTable, ratios: Array, alpha: float) -> Cell:
    """The published ratio; not a number if the rows have several."""
    figures = np.full(3, np.nan)
    if not np.ptp(ratios, axis=1).any():
        centre, below, above = published.log_ratio_spreads(ratios[:, 0], table.z)
        logs = centre + z_value(alpha) * np.array([0, -below, above])
        figures = published.ratio_at(constant(logs), centre, ratios[1, 0] == 0).value
    value, low, high = figures.tolist()
    low, high = (low, high) if low < high else (np.nan, np.nan)
    return Cell("risk_ratio", value, low, high, "propagation")
