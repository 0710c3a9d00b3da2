"""The public calls that start from tables of counts."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from epiar._calls.analyse import analyse_people, checked
from epiar._core.checks import Array, check_counts, check_design
from epiar._core.errors import InputError, NotEstimableError, warn
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.of_counts import sample_of
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.table import collapse
from epiar._intervals import check_options, find, interval
from epiar._records.tables.matched import read_matched_table
from epiar._records.tables.unmatched import read_table
from epiar._results.matched import MatchedResult
from epiar._results.stratified import StratifiedResult
from epiar._results.table import TableResult


def matched(table: Any, *, estimator: str | None = None, reference: Any = None) -> MatchedResult:
    """Analyse a matched case-control study from its counts of sets.

    Parameters
    ----------
    table : array_like, shape (2, R + 1), or a list of them
        Rows: case exposed, case unexposed. Columns: R, ..., 0 controls exposed. A list holds one
        table for each number of controls. A labelled table is oriented by its labels.
    estimator : {"mantel_haenszel", "conditional", "ejigou_mchugh"}
        For the odds ratio. The last two have Wald-type intervals by default, not ``score``.
    reference : optional
        The label that means unexposed, if the table's labels do not show it.

    Examples
    --------
    >>> import epiar
    >>> epiar.matched([[12, 43], [7, 121]]).summary_frame(measure="paf").round(4)
         estimate  std_err  ci_lower  ci_upper method
    paf    0.2516   0.0406    0.1692    0.3311  score
    """
    return checked(MatchedResult(read_matched_table(table, reference=reference), estimator))


def _unmatched(
    table: Any, sampling: Sampling, estimator: str | None, standard: Any, **reading: Any
) -> TableResult | StratifiedResult:
    counts = read_table(table, **reading)
    return checked(analyse_people(counts, sampling, estimator, standard))


def case_control(
    table: Any,
    *,
    outcome_prevalence: float | None = None,
    estimator: str | None = None,
    standard: Any = None,
    zeros_first: bool | None = None,
    event: Any = None,
    non_event: Any = None,
    reference: Any = None,
) -> TableResult | StratifiedResult:
    """Analyse a case-control study from its counts.

    Parameters
    ----------
    table : array_like, DataFrame, Table2x2 or StratifiedTable
        ``[[a, b], [c, d]]``: rows exposed, unexposed; columns cases, controls. A list of them is
        strata. A labelled table, such as a ``pd.crosstab``, is oriented by its labels.
    outcome_prevalence : float, optional
        The population's risk of the outcome, if known. It gives the measures of risk, and lifts
        the assumption of a rare outcome.
    estimator : {"mantel_haenszel", "standardized"}
        How strata are pooled.
    standard : dict or list, optional
        For "standardized": the share of cases that each stratum stands for; by default its own.
    zeros_first : bool, optional
        Required for a ``StratifiedTable``, which has no labels: True if the unexposed and the
        non-cases come first, as after its ``from_data``.
    event, non_event, reference : optional
        The labels that mean case, non-case and unexposed, if the table's labels do not show it.
        The first two take lists too.

    Examples
    --------
    >>> import epiar
    >>> epiar.case_control([[55, 19], [128, 164]]).conf_int().loc["paf"].round(4).tolist()
    [0.1352, 0.3036]
    """
    sampling = Sampling("case_control", outcome_prevalence=outcome_prevalence)
    return _unmatched(
        table,
        sampling,
        estimator,
        standard,
        zeros_first=zeros_first,
        event=event,
        non_event=non_event,
        reference=reference,
    )


def cohort(
    table: Any,
    *,
    exposure_prevalence: float | None = None,
    estimator: str | None = None,
    standard: Any = None,
    zeros_first: bool | None = None,
    event: Any = None,
    non_event: Any = None,
    reference: Any = None,
) -> TableResult | StratifiedResult:
    """Analyse a cohort study from its counts.

    Parameters
    ----------
    table, estimator, standard, zeros_first, event, non_event, reference
        As in `case_control`; the columns are people with and without the outcome.
    exposure_prevalence : float, optional
        The share of the population exposed. Without it the sample stands for the population.

    Examples
    --------
    >>> import epiar
    >>> res = epiar.cohort([[72, 684], [20, 553]], exposure_prevalence=0.3)
    >>> res.params[["risk_ratio", "paf"]].round(4).tolist()
    [2.7286, 0.3415]
    """
    sampling = Sampling("cohort", exposure_prevalence=exposure_prevalence)
    return _unmatched(
        table,
        sampling,
        estimator,
        standard,
        zeros_first=zeros_first,
        event=event,
        non_event=non_event,
        reference=reference,
    )


def cross_sectional(
    table: Any,
    *,
    estimator: str | None = None,
    standard: Any = None,
    zeros_first: bool | None = None,
    event: Any = None,
    non_event: Any = None,
    reference: Any = None,
) -> TableResult | StratifiedResult:
    """Analyse a cross-sectional study from its counts.

    Parameters
    ----------
    table, estimator, standard, zeros_first, event, non_event, reference
        As in `case_control`; the columns are people with and without the outcome.

    Examples
    --------
    >>> import epiar
    >>> epiar.cross_sectional([[72, 684], [20, 553]]).conf_int().loc["ein"].round(1).tolist()
    [11.5, 29.1]
    """
    sampling = Sampling("cross_sectional")
    return _unmatched(
        table,
        sampling,
        estimator,
        standard,
        zeros_first=zeros_first,
        event=event,
        non_event=non_event,
        reference=reference,
    )


def confint(
    tables: Any,
    measure: str,
    *,
    design: str,
    method: str | None = None,
    alpha: float = 0.05,
    outcome_prevalence: float | None = None,
    exposure_prevalence: float | None = None,
    **options: Any,
) -> tuple[Array, Array]:
    """Confidence limits for many tables at once, each analysed alone.

    Parameters
    ----------
    tables : array_like, shape (..., 2, 2)
        Laid out as for `case_control`, or (..., 2, R + 1) as for `matched`.
    measure, design, method, alpha, **options
        As in `Result.conf_int`.
    outcome_prevalence, exposure_prevalence : float, optional
        As in `case_control` and `cohort`.

    Returns
    -------
    low, high : ndarray
        NaN where the interval does not exist. Tables that cannot be analysed at all, such as one
        with nobody exposed, also bring one warning.

    Examples
    --------
    >>> import epiar
    >>> tables = [[[6, 44], [9, 21]], [[2, 50], [0, 64]]]
    >>> low, high = epiar.confint(tables, "risk_ratio", design="cohort")
    >>> low.round(3), high.round(3)
    (array([0.161, 0.648]), array([0.989,   inf]))
    """
    check_design(design)
    counts = check_counts(_oriented(tables, design), "tables")
    sample = sample_of(counts, Sampling(design, outcome_prevalence, exposure_prevalence))
    check_options(options, [find(sample, measure, method)])
    undefined = ~sample.defined
    if undefined.any():
        faults = {"no sets": undefined} if isinstance(sample, Matched) else sample.faults()
        first = tuple(int(i) for i in np.argwhere(undefined)[0])
        fault = next(text for text, holds in faults.items() if holds[first])
        if not sample.shape:
            raise NotEstimableError(f"Nothing can be estimated: the table has {fault}.")
        warn(
            f"{undefined.sum():,} of {undefined.size:,} tables cannot be analysed, and their "
            f"limits are NaN. The first, at index {first}, has {fault}."
        )
    limits = interval(sample, measure, method, alpha, **options)
    return limits.low[()], limits.high[()]


def _is_labelled(table: Any) -> bool:
    rows = table if isinstance(table, list | tuple) else ()
    signs = ("columns", "table", "elements")
    return any(hasattr(table, sign) for sign in signs) or any(
        isinstance(r, pd.Series) for r in rows
    )


def _oriented(tables: Any, design: str) -> Any:
    """Labelled tables are read by their labels, here as everywhere."""
    if _is_labelled(tables):
        if design != "matched":
            counts = read_table(tables)
            return collapse(counts.cells)[0 if counts.strata is None else slice(None)]
        first, *others = read_matched_table(tables).tables
        if others:
            raise InputError("confint takes sets of one size. For several, use epiar.matched.")
        return first
    if isinstance(tables, list | tuple) and any(map(_is_labelled, tables)):
        return [_oriented(table, design) for table in tables]
    return tables
