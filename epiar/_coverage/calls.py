"""The public calls that measure coverage."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import check_whole
from epiar._core.errors import InputError
from epiar._core.progress import progress
from epiar._coverage.scenarios import scenario
from epiar._coverage.tally import tally
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.of_counts import sample_of
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.table import Table
from epiar._intervals import check_measure

_DEPEND_ON_SHARE_EXPOSED = ("paf", "par", "pfp", "pin", "cin", "case_exposure")


def coverage(
    design: str,
    probabilities: Any,
    n: int | Sequence[int],
    measure: str = "paf",
    methods: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    *,
    outcome_prevalence: float | None = None,
    exposure_prevalence: float | None = None,
    max_tables: int | None = None,
    n_simulations: int | None = None,
    seed: Any = 0,
    **options: Any,
) -> pd.DataFrame:
    """How often each interval method covers the truth, and how long its intervals are.

    The sum over the sample space is exact, apart from tables with a total probability below
    1e-7. Where that would take too many tables, studies are simulated.

    Parameters
    ----------
    design : str
    probabilities : array_like
        In the shape of the design's table; see `scenario`. They sum to 1 overall, or within each
        fixed margin.
    n : int or pair
        The number of sets or people. A pair is (cases, controls) in a case-control study and
        (exposed, unexposed) in a cohort.
    measure, alpha, **options
        As in `Result.conf_int`.
    methods : list of str, optional
        By default the quick ones, which leaves out ``bayes``, ``bootstrap`` and the exact ones.
    outcome_prevalence, exposure_prevalence : float, optional
        Known to the analysis, as in `case_control` and `cohort`.
    max_tables, n_simulations, seed : int, optional
        Simulate past `max_tables` tables. The defaults are 1,000,000 tables and 100,000 simulated
        studies for quick methods, and fewer for the others.

    Returns
    -------
    DataFrame
        By method. ``coverage``, ``miss_below`` (the interval lies below the truth) and
        ``miss_above`` are conditional on the interval existing, and sum to 1. ``p_undefined`` is
        the chance that it does not, which ``unconditional_coverage`` counts as a miss.
        ``mean_length`` is over bounded intervals only; ``p_unbounded`` is the chance of another.
        ``mc_error`` is the standard error of a simulated ``coverage``, and 0 for an exact one.

    Examples
    --------
    >>> import epiar
    >>> cells = epiar.scenario("matched", odds_ratio=4, case_exposure=0.5, p12=0.25)
    >>> epiar.coverage("matched", cells, 50, methods=["wald", "log"]).iloc[:, :3].round(3)
            coverage  mean_length  p_undefined
    method
    wald       0.947        0.454        0.000
    log        0.923        0.505        0.008
    """
    sampling = Sampling(design, outcome_prevalence, exposure_prevalence)
    truth = expected_study(sampling, probabilities, n, measure)
    budget = {"max_tables": max_tables, "n_simulations": n_simulations, "seed": seed}
    return tally(truth, measure, methods, alpha, **budget, **options)


def coverage_grid(
    design: str,
    grid: Mapping[str, Any] | pd.DataFrame,
    measure: str = "paf",
    methods: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    **options: Any,
) -> pd.DataFrame:
    """`coverage` for many scenarios, as one tidy frame.

    Parameters
    ----------
    grid : dict or DataFrame
        ``n`` and the quantities of `scenario`. A dict gives every combination of its lists; a
        frame has one scenario in each row. Write a pair of sizes as a tuple. A cohort with a pair
        of sizes is analysed with its ``exposure_prevalence`` known.
    design, measure, methods, alpha, **options
        As in `coverage`.

    Returns
    -------
    DataFrame
        The grid's columns, ``method``, and the columns of `coverage`.

    Examples
    --------
    >>> import epiar
    >>> grid = {"odds_ratio": [2, 4], "case_exposure": 0.3, "n": [(20, 20), (50, 50)]}
    >>> epiar.coverage_grid("case_control", grid, methods=["score", "wald"]).shape
    (8, 12)
    """
    if isinstance(grid, pd.DataFrame):
        rows = [dict(zip(grid.columns, row, strict=True)) for row in grid.itertuples(index=False)]
    else:
        lists = [_choices(design, name, values) for name, values in grid.items()]
        rows = [dict(zip(grid, values, strict=True)) for values in product(*lists)]
    if not rows or "n" not in rows[0]:
        raise InputError("The grid needs at least one scenario, and each needs its size as 'n'.")
    frames = []
    for row in progress(rows, "Scenarios"):
        quantities = {name: value for name, value in row.items() if name != "n"}
        known = {}
        if design == "cohort" and np.ndim(row["n"]) and "exposure_prevalence" in row:
            known["exposure_prevalence"] = row["exposure_prevalence"]
        cells = scenario(design, **quantities)
        frame = coverage(design, cells, row["n"], measure, methods, alpha, **(options | known))
        frames.append(frame)
    scenarios = [row for row, frame in zip(rows, frames, strict=True) for _ in frame.index]
    return pd.DataFrame(scenarios).join(pd.concat(frames).reset_index())


def _choices(design: str, name: str, values: Any) -> list[Any]:
    takes_pair = name == "n" and design in ("case_control", "cohort")
    one_pair = takes_pair and isinstance(values, tuple) and np.shape(values) == (2,)
    return [values] if np.isscalar(values) or one_pair else list(values)


def expected_study(sampling: Sampling, probabilities: Any, n: Any, measure: str) -> Matched | Table:
    """The study whose counts are those expected, and whose margins are those fixed."""
    cells = _probabilities(sampling, probabilities)
    check_measure(cells, measure)
    design, shares = sampling.design, cells.counts
    pair = np.shape(n) == (2,)
    if pair and design not in ("case_control", "cohort"):
        raise InputError(f"The {design} design fixes only the total: give n as one number.")
    if not pair and sampling.fixed != "total" and design != "matched":
        groups = "(cases, controls)" if design == "case_control" else "(exposed, unexposed)"
        raise InputError(f"This design fixes both groups' sizes: give n as a pair, {groups}.")
    joint = abs(shares.sum() - 1) < 1e-6
    if not pair:
        if not joint:
            raise InputError(
                f"With one total n, the probabilities must sum to 1, not {shares.sum():g}."
            )
        return cells.with_counts(shares / shares.sum() * check_whole("n", n))
    axis = 0 if design == "case_control" else 1
    margins = shares.sum(axis=axis, keepdims=True)
    if not (joint or np.allclose(margins, 1, atol=1e-6)) or not margins.all():
        raise InputError(
            "The probabilities must sum to 1, overall or within each "
            f"{'row' if axis else 'column'}, and leave neither group empty."
        )
    sizes = np.reshape([check_whole("Each size in n", size) for size in n], margins.shape)
    if design == "cohort" and sampling.exposure_prevalence is None:
        if (
            joint
            and measure in _DEPEND_ON_SHARE_EXPOSED
            and not np.allclose(margins, sizes / sizes.sum())
        ):
            raise InputError(
                f"In these probabilities {margins[0, 0]:.3g} of the population is exposed, but n "
                f"exposes another share, so {measure} needs exposure_prevalence=."
            )
        sampling = Sampling(design, groups_fixed=True)
    return Table(shares / margins * sizes, sampling)


def _probabilities(sampling: Sampling, probabilities: Any) -> Matched | Table:
    if isinstance(probabilities, pd.DataFrame):
        raise InputError(
            "probabilities is read by position, and a labelled table may be in another order. Put "
            "the exposed and the cases first, and pass .to_numpy()."
        )
    try:
        several = sampling.design == "matched" and np.ndim(probabilities[0]) == 2
        tables = [np.array(t, dtype=float) for t in (probabilities if several else [probabilities])]
    except (TypeError, ValueError, IndexError):
        raise InputError(
            "probabilities must be numbers in the shape of the design's table."
        ) from None
    for table in tables:
        if sample_of(table, sampling).shape:
            raise InputError("Give one scenario's probabilities; coverage_grid takes several.")
        if not (np.isfinite(table) & (table >= 0)).all():
            raise InputError("This scenario is impossible: a probability is negative or missing.")
    return Matched.of(tables) if several else sample_of(tables[0], sampling)
