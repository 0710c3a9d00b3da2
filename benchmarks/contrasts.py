"""Coverage and length of `contrast`, and the size of its test and of `homogeneity`.

Every study is simulated, with 30 cases expected in each group, and analysed by the public calls.
``python -m benchmarks.contrasts [studies]`` prints the table of docs/coverage.md.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import epiar

CASES, RISK, LARGE = 30, 0.1, 1000
COHORT = {"design": "cohort"}


def cohort(rng, groups, unequal, size=1, share=0.3, ratio=2.5, clusters=None):
    """With `unequal`, the first group has more exposure to x, and x is more common than z."""
    n = round(size * groups * CASES / RISK)
    g, age = np.arange(n) % groups, rng.normal(size=n)
    site = np.arange(n) // groups % (clusters or 1)
    habit = 0.7 * rng.normal(size=n) + (0.4 * _by_site(rng, site, size) if clusters else 0)
    tilt = np.log(share / (1 - share)) + 0.3 * age + habit
    x = rng.random(n) < expit(tilt + unequal * (g == 0))
    z, v = rng.random((2, n)) < expit(tilt)
    # Odds ratios that vary by site make the subgroups of a site go together.
    own = np.log(ratio) + (0.4 * _by_site(rng, site, size) if clusters else 0)
    linear = own * x + np.log(ratio) * (1 * z + v) + 0.3 * age
    scale = np.exp(linear) / np.exp(linear).mean()
    times = rng.exponential(10 / (-1.15 * np.log1p(-RISK) * scale))
    frame = pd.DataFrame({"g": g, "age": age, "x": x, "z": z, "v": v, "site": site})
    frame["w"] = rng.choice([10.0, 20.0, 30.0], n)
    return frame.assign(y=times < 10, t=np.minimum(times, 10), stratum=site // 2)


def _by_site(rng, site, size):
    return rng.normal(size=len(site))[site if size == 1 else slice(None)]


def cases_and_controls(rng, groups, unequal, size=1, **keywords):
    frame = cohort(rng, groups, unequal, 3 * size, **keywords)
    order = frame.groupby(["g", "y"]).cumcount()
    return frame[order < np.where(frame.y, CASES, 2 * CASES) * size]


def pairs(rng, groups, unequal, size=1):
    g = np.arange(groups * CASES * size) % groups
    share = expit(-0.85 + unequal * (g == 0))
    case = rng.random(len(g)) < 2.5 * share / (1 + 1.5 * share)
    return pd.DataFrame({"g": g, "case": case, "control": rng.random(len(g)) < share})


def imputed(frame, rng, analyse):
    """A fifth of x is missing at random, and is drawn from a logistic model of a resample."""
    from statsmodels.api import Logit

    terms = np.c_[pd.get_dummies(frame.g), frame[["y", "z", "v", "age"]]].astype(float)
    known, copies = rng.random(len(frame)) > 0.2, []
    fit = Logit(frame.x[known].to_numpy(float), terms[known]).fit(disp=0)
    for _ in range(10 if len(frame) < 10_000 else 2):
        chance = expit(terms @ rng.multivariate_normal(fit.params, fit.cov_params()))
        copies.append(
            analyse(frame.assign(x=frame.x.where(known, rng.random(len(frame)) < chance)))
        )
    return epiar.pool(copies)


class Design(NamedTuple):
    groups: int
    analyse: object
    draw: object = cohort
    keywords: dict = {}  # noqa: RUF012
    #: False where the members cannot be equal unless the exposure has no effect.
    can_be_equal: bool = True


def _by(frame, rng=None, **keywords):
    return frame.ar.adjusted("y ~ x + age", "x", **COHORT, **{"by": "g"} | keywords)


SURVEY = epiar.Survey("w", strata="stratum", cluster="site")
FACTORS = ["x", "z", "v"]
DESIGNS = {
    "Cohort tables, 2 groups": Design(2, lambda d, _: d.ar.cohort("y", "x", by="g")),
    "Cohort tables, 5 groups": Design(5, lambda d, _: d.ar.cohort("y", "x", by="g")),
    "Cohort tables, 3 groups, 10% exposed": Design(
        3, lambda d, _: d.ar.cohort("y", "x", by="g"), keywords={"share": 0.1}
    ),
    "Cohort tables, 3 groups, 60% exposed": Design(
        3, lambda d, _: d.ar.cohort("y", "x", by="g"), keywords={"share": 0.6}
    ),
    "Case-control tables, 3 groups": Design(
        3, lambda d, _: d.ar.case_control("y", "x", by="g"), cases_and_controls
    ),
    "Matched pairs, 3 groups": Design(
        3, lambda d, _: d.ar.matched(case="case", control="control", by="g"), pairs
    ),
    "A logistic model in each of 3 groups": Design(3, _by),
    "A Cox model in each of 2 groups": Design(
        2, lambda d, _: d.ar.survival("y ~ x + age", "x", time="t", by="g").at(8)
    ),
    "3 groups in the same 30 clusters": Design(
        3, lambda d, _: _by(d, cluster="site"), keywords={"clusters": 30}
    ),
    "4 groups of a survey, 15 degrees of freedom": Design(
        4, lambda d, _: _by(d, survey=SURVEY), keywords={"clusters": 30}
    ),
    "3 subgroups of one model": Design(3, lambda d, _: _by(d, by=None, subgroups="g")),
    "3 factors of one model": Design(
        1, lambda d, _: d.ar.adjusted("y ~ x + z + v + age", FACTORS, **COHORT).by_exposure()
    ),
    "3 factors of one case-control model": Design(
        1,
        lambda d, _: d.ar.adjusted("y ~ x + z + v", FACTORS, design="case_control").by_exposure(),
        cases_and_controls,
    ),
    "3 factors of a crude screen": Design(1, lambda d, _: d.ar.screen("y", FACTORS, **COHORT)),
    "2 times of one Cox model": Design(
        2,
        lambda d, _: d.ar.survival("y ~ x + age", "x", time="t").at([5, 9]),
        can_be_equal=False,
    ),
    "2 groups, 10 imputations": Design(2, lambda d, rng: imputed(d, rng, _by)),
}


def _analysed(design, rng, unequal, size=1):
    frame = design.draw(rng, design.groups, unequal, size, **design.keywords)
    return design.analyse(frame, rng)


def simulate(name, studies, seed=0):
    """The first member less the second, by each method."""
    design, rng, rows = DESIGNS[name], np.random.default_rng(seed), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        truth = np.mean([-np.diff(_analysed(design, rng, 1, LARGE).params.paf)[0] for _ in "ab"])
        for _ in range(studies):
            unequal, row = _analysed(design, rng, 1), {}
            equal = _analysed(design, rng, 0) if design.can_be_equal else None
            for method in ("mover", "wald"):
                found = unequal.contrast(method=method).iloc[0]
                row["covers", method] = found.ci_lower <= truth <= found.ci_upper
                row["length", method] = found.ci_upper - found.ci_lower
                if equal is not None:
                    row["contrast", method] = equal.contrast(method=method).pvalue.iloc[0] < 0.05
                    test = equal.homogeneity(method=None if method == "mover" else method)
                    row["homogeneity", method] = test.pvalue < 0.05
            rows.append(row)
    found = pd.DataFrame(rows, columns=pd.MultiIndex.from_tuples(rows[0])).astype(float)
    return found.mean().mask(found.columns.get_level_values(0) == "length", found.median())


def main(studies=2000):
    print("| Members | Coverage | Length | Size of `contrast` | Size of `homogeneity` |")
    print("| --- | --- | --- | --- | --- |")
    with ProcessPoolExecutor() as workers:
        results = workers.map(simulate, DESIGNS, [studies] * len(DESIGNS))
        for name, found in zip(DESIGNS, results, strict=True):
            cells = [
                "{:.3f} ({:.3f})".format(*found[column][["mover", "wald"]])
                if column in found
                else ""
                for column in ("covers", "length", "contrast", "homogeneity")
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
