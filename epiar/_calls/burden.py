"""The burden in a population, from a table of published figures."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from epiar._calls.from_published import check_correlation
from epiar._core.arrays import quietly
from epiar._core.checks import check_proportion
from epiar._designs.burden.dose_checks import with_mean_ratios
from epiar._intervals.score.path import wilson
from epiar._intervals.wald import z_value
from epiar._records.burden.reading import read_burden
from epiar._records.burden.request import BurdenRequest
from epiar._records.frames.cells import column_names
from epiar._records.values.labels import MOST_SUBGROUPS, check_subgroup_count
from epiar._results.burden import BurdenResult
from epiar._results.collection import ResultCollection, of_one_study


@quietly
def burden(
    frame: Any, correlation: float, input_alpha: float, strata: Any, by: Any, **columns: Any
) -> BurdenResult | ResultCollection[BurdenResult]:
    request = BurdenRequest(strata=column_names(strata), by=column_names(by), **columns)
    z = z_value(check_proportion("input_alpha", input_alpha, "0.05 for 95% limits"))
    check_correlation(correlation)
    table, reading = read_burden(frame, request, z, correlation)
    if (n := table.rows.n) is not None:
        share = table.rows.shares[0]
        shares = np.array([share, *wilson(n * share, n * (1 - share), z**2)])
        shares = np.where(np.isnan(n), share, shares)
        table = replace(table, rows=table.rows._replace(shares=shares))
    if table.rows.doses is not None:
        table, notes = with_mean_ratios(table)
        reading = replace(reading, notes=(*reading.notes, *notes))
    if not request.by:
        return BurdenResult(table, reading)
    group, labels = table.groups(request.by)
    check_subgroup_count(request.by, len(labels), "by", MOST_SUBGROUPS)
    results = (BurdenResult(part, reading) for part in table.split(group))
    return of_one_study(dict(zip(labels, results, strict=True)), list(map(str, request.by)))
