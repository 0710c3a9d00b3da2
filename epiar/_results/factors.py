"""The table that goes in a paper: each risk factor and level, and then all of them together."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from epiar._core.progress import watched
from epiar._intervals.inference import MethodChoice
from epiar._report.labels import UserLabels
from epiar._report.paper.lines import read_decimals
from epiar._results.factor_grid import grid_of
from epiar._results.factor_lines import TableRequest
from epiar._results.result import Result


@watched("Risk factors")
def risk_factor_table(
    results: Result | Mapping[Any, Result],
    *,
    wide: bool = False,
    alpha: float = 0.05,
    method: MethodChoice = None,
    shares: bool = False,
    prevalence: bool = False,
    attributable_cases: bool = False,
    increment: Mapping[Any, float] | None = None,
    decimals: int | Mapping[str, int] | None = None,
    labels: Mapping[Any, str] | None = None,
    sort: str | None = None,
    independent: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """A row for each risk factor and level, with its counts, ratio and attributable fraction.

    A level's fraction is its share of the factor's, which stands in the row "All exposed". A
    capped or continuous factor has one row, with the counts of the exposed and their
    ``ratio_in_exposed``. A joint result ends with the row "Joint". Counts are unweighted.

    Parameters
    ----------
    results : result, or dict of them
        A joint model, a screen, or results of one design by name.
    wide : bool
        Set the members of a collection side by side, with a block of columns for each subgroup or
        time, and a p-value for the difference between their fractions. That is from
        `ResultCollection.contrast` for two, and `ResultCollection.homogeneity` for more. A burden
        with ``outcome=`` gets a row for each outcome and a column for each factor.
    alpha, method, **options
        As in `Result.summary`.
    shares : bool
        Add each factor's average share of a joint fraction; see `ModelResult.partition`.
    prevalence : bool
        Add the share of the population at each level. It uses any weights. It is that of the
        controls in a case-control study, and that of the person-time for rates.
    attributable_cases : bool
        Add the number of attributable cases: the study's own, or with weights its population's.
    increment : dict, optional
        By measurement, a unit for which to give its ratio, as in ``{"sbp": 10}``. The model must
        take that measurement as a straight line.
    decimals : int or dict, optional
        By default ``{"ratio": 2, "paf": 1}``.
    labels : dict, optional
        New names, by column or by ``(column, value)``, for the factors, their levels, the groups
        and the footnotes. Label a time column with its unit, as in ``{"t": "years"}``. The keys
        ``True`` and ``False`` name the levels of every yes-or-no factor. The dict may hold other
        columns too.
    sort : {None, "paf", "name"}
        The order of the factors: as given, from the largest fraction, or by their labels.
    independent : bool
        For a wide table of results that you put together: state that they come from different
        people. Without it such a table has no p-values.

    Returns
    -------
    DataFrame
        All text, indexed by factor. With `wide`, its columns have the group as their first level.
        ``attrs["notes"]`` holds sentences for its footnotes. A notebook shows it as a journal
        would.

    See Also
    --------
    save_table : Write it as Word, Excel, HTML, LaTeX or Markdown.
    epiar.plots.risk_factors : The same as a forest plot.

    Examples
    --------
    >>> import epiar
    >>> heart, factors = epiar.datasets.load("heart"), ["smoking", "hypertension"]
    >>> joint = heart.ar.adjusted("case ~ smoking + hypertension", factors, design="case_control")
    >>> epiar.risk_factor_table(joint).iloc[-1].tolist()
    ['Any factor', '113', '185', '', '41.8 (21.3 to 56.7)']
    """
    places, steps = read_decimals(decimals), {} if increment is None else increment
    request = TableRequest(
        alpha,
        method,
        UserLabels(labels),
        sort,
        options,
        shares,
        prevalence,
        attributable_cases,
        steps,
    )
    return grid_of(results, request, wide, independent).as_frame(alpha, places)
