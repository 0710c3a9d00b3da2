"""Intervals under informative weights: ``python -m benchmarks.weighted_coverage [replicates]``.

Each simulated cohort is followed for one unit of time, with a normal confounder that raises the
hazard by a third for each standard deviation. People are then sampled with a chance that depends on
their outcome, their exposure, both or neither, and weighted by its inverse. The default interval of
the paf is set beside the Wald-type one, ``log_complement``, for coverage and for median length.
"""

import sys
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import epiar

#: The risk of the unexposed, and the chances of being sampled: a row for the unexposed and one for
#: the exposed, of non-cases and cases.
DESIGNS = {
    "case-cohort": (0.01, [[0.03, 1], [0.03, 1]]),
    "case-cohort, stratified by exposure": (0.01, [[0.015, 1], [0.15, 1]]),
    "exposed oversampled": (0.1, [[0.1, 0.1], [1, 1]]),
    "exposed non-cases undersampled": (0.01, [[0.1, 1], [0.03, 1]]),
    "unrelated weights": (0.1, [[0.1, 0.1], [0.1, 0.1]]),
    "cases undersampled": (0.3, [[1, 0.25], [1, 0.25]]),
}
CASES, EXPOSED, RATIOS = (40, 300), (0.05, 0.3), (1, 3)
_NODES, _MASS = np.polynomial.hermite_e.hermegauss(40)


def draw(design: str, cases: int, exposed: float, ratio: float, rng: Any) -> tuple[Any, float]:
    """A study with about so many cases, and its population's paf."""
    rate, chances = DESIGNS[design][0], np.array(DESIGNS[design][1])
    risks = -np.expm1(-rate * np.outer([1, ratio], np.exp(0.3 * _NODES))) @ _MASS / _MASS.sum()
    shares = np.array([1 - exposed, exposed])
    people = round(cases / (shares * risks @ chances[:, 1]))
    x, z = rng.binomial(1, exposed, people), rng.normal(size=people)
    time = rng.exponential(1 / (rate * ratio**x * np.exp(0.3 * z)))
    chance = chances[x, 1 * (time < 1)]
    if design == "unrelated weights":
        chance = np.minimum(chance * rng.lognormal(-0.245, 0.7, people), 1)
    df = pd.DataFrame({"x": x, "z": z, "t": time.clip(max=1), "y": 1 * (time < 1), "w": 1 / chance})
    return df[rng.random(people) < chance], 1 - risks[0] / (shares @ risks)


def analyses(df: Any) -> dict[str, Any]:
    timed = {"time": "t", "weights": "w"}
    return {
        "Cox": lambda: df.ar.survival("y ~ x + z", "x", **timed).at(1),
        "Kaplan-Meier": lambda: df.ar.survival("y ~ x", "x", **timed, estimator="kaplan_meier").at(
            1
        ),
        "logistic": lambda: df.ar.adjusted("y ~ x + z", "x", design="cohort", weights="w"),
    }


def beside_wald(res: Any, truth: float, wald: str = "log_complement") -> tuple[bool, bool, float]:
    """Whether the default and Wald-type intervals hold the paf, and the ratio of their lengths."""
    (low, high), (wald_low, wald_high) = (
        res.conf_int(measure="paf", method=method).iloc[0] for method in (None, wald)
    )
    held = low <= truth <= high, wald_low <= truth <= wald_high
    return *held, (high - low) / (wald_high - wald_low)


def summed_up(rows: list[Any]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["analysis", "default", "wald", "length"])
    return table.groupby("analysis").agg({"default": "mean", "wald": "mean", "length": "median"})


def simulate(design: str, cases: int, exposed: float, ratio: float, count: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng([cases, int(100 * exposed), int(ratio)]), []
    for _ in range(count):
        df, truth = draw(design, cases, exposed, ratio, rng)
        for name, analyse in analyses(df).items():
            try:
                res = analyse()
            except epiar.NotEstimableError:
                continue
            rows.append((name, *beside_wald(res, truth)))
    return summed_up(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", epiar.EpiarWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 500
    settings = list(product(DESIGNS, CASES, EXPOSED, RATIOS))
    table = pd.concat(
        {each: simulate(*each, count) for each in settings},
        names=["design", "cases", "exposed", "ratio"],
    )
    print(table.unstack().round(3).to_string())
    print(table.groupby(["analysis", "cases"]).agg(["min", "max"]).round(3).to_string())
