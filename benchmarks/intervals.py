"""Intervals, coverage and the import."""

import subprocess
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from statsmodels.stats.proportion import confint_proportions_2indep

import epiar
from benchmarks.timing import Row, best_of
from tests.oracles import exact_difference, lui_coverage

LUI = ["wald", "log", "logit", "log_complement", "quadratic"]


def _speedup(work: str, beside: str, ours: float, theirs: float, target: float) -> Row:
    return Row(work, beside, theirs / ours, target, detail=f"{ours:.3f} s against {theirs:.2f} s")


def score_ratios() -> Row:
    drawn = np.random.default_rng(0).integers(1, 500, (110_000, 2, 2))
    tables = np.unique(drawn, axis=0)[:100_000]

    def loop() -> None:
        for (a, b), (c, d) in tables.tolist():
            confint_proportions_2indep(a, a + b, c, c + d, method="score", compare="ratio")

    ours = best_of(lambda: epiar.confint(tables, "risk_ratio", design="cohort"))
    work = "`epiar.confint`, `score` risk ratio, 100,000 distinct tables"
    return _speedup(work, "a loop over statsmodels'", ours, best_of(loop, 1), 20)


def exact() -> Row:
    table = [[54, 46], [20, 80]]
    ours = best_of(lambda: epiar.confint(table, "risk_difference", design="cohort", method="exact"))
    theirs = best_of(lambda: exact_difference(54, 100, 20, 100), 1)
    work = "`exact` difference, 54/100 v 20/100"
    return _speedup(work, "the tests' plain NumPy search", ours, theirs, 20)


def coverage() -> Row:
    grid = pd.read_csv("tests/data/pair_coverage.csv").iloc[:, :4].drop_duplicates()
    ours = best_of(lambda: epiar.coverage_grid("matched", grid, methods=LUI))
    theirs = best_of(lambda: [lui_coverage(*row) for row in grid.itertuples(index=False)], 1)
    work = "coverage of Lui's five methods over his 72 scenarios"
    return _speedup(work, "full NumPy enumeration", ours, theirs, 10)


def importing() -> Row:
    def seconds(module: str) -> float:
        code = (
            f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
        )
        return float(subprocess.check_output([sys.executable, "-c", code]))

    ours, theirs = np.min([[seconds("epiar"), seconds("pandas")] for _ in range(9)], axis=0)
    detail = f"{ours:.3f} s against {theirs:.3f} s"
    return Row("`import epiar`", "`import pandas`", ours / theirs, 1.3, False, detail)


def run() -> Iterator[Row]:
    for benchmark in (score_ratios, exact, coverage, importing):
        yield benchmark()
