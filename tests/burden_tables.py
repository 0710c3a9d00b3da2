"""Made-up tables of published figures, and the burden's formulas as plain loops."""

from itertools import product

import numpy as np
import pandas as pd

import epiar

BASIC = {
    "cases": "deaths",
    "risk_ratio": "rr",
    "risk_ratio_ci": ("low", "high"),
    "exposure_prevalence": "p",
    "strata": ["age", "sex"],
}
LEVELS = BASIC | {"strata": "sex", "level": "level"}
EVERYTHING = BASIC | {"level": "level", "factor": "factor", "outcome": "site"}


def by_age_and_sex():
    return pd.DataFrame(
        {
            "sex": ["men"] * 3 + ["women"] * 3,
            "age": ["35-54", "55-74", "75+"] * 2,
            "rr": [3.0] * 3 + [2.5] * 3,
            "low": [2.4] * 3 + [1.9] * 3,
            "high": [3.75] * 3 + [3.29] * 3,
            "p": [0.30, 0.22, 0.10, 0.25, 0.18, 0.08],
            "deaths": [200, 900, 1500, 120, 600, 1300],
        }
    )


def by_level():
    """With a row for the reference."""
    return pd.DataFrame(
        [
            ("men", "never", 1.0, None, None, 0.45, 900),
            ("men", "former", 2.0, 1.5, 2.7, 0.35, 900),
            ("men", "current", 9.0, 7.0, 11.5, 0.20, 900),
            ("women", "never", 1.0, None, None, 0.65, 500),
            ("women", "former", 1.8, 1.3, 2.5, 0.20, 500),
            ("women", "current", 7.0, 5.0, 9.8, 0.15, 500),
        ],
        columns=["sex", "level", "rr", "low", "high", "p", "deaths"],
    )


def everything(seed):
    """Strata, outcomes, and factors with one to three levels, some protective. Shuffled."""
    rng, rows = np.random.default_rng(seed), []
    strata, sites = list(product(["young", "old"], ["men", "women"])), ["lung", "colon"]
    deaths = {cell: rng.uniform(10, 1000) for cell in product(strata, sites)}
    for factor in range(rng.integers(1, 4)):
        levels = rng.integers(1, 4)
        ratios = {site: np.exp(rng.normal(0.4, 0.6, levels)) for site in sites}
        for stratum in strata:
            shares, targets = rng.dirichlet(np.full(levels + 1, 4), 2)
            for site, i in product(sites, range(levels)):
                figures = ratios[site][i], shares[i], targets[i], deaths[stratum, site]
                rows.append((*stratum, site, f"factor {factor}", i + 1, *figures))
    names = ["age", "sex", "site", "factor", "level", "rr", "p", "target", "deaths"]
    frame = pd.DataFrame(rows, columns=names).sample(frac=1, random_state=rng)
    return frame.assign(low=frame["rr"] / 1.3, high=frame["rr"] * 1.3)


def burden(frame, base=BASIC, **changes):
    return frame.ar.burden(**base | changes)


def cases_with_limits(result, method=None):
    frame = result.summary_frame(method=method, measure="attributable_cases")
    return frame[["estimate", "ci_lower", "ci_upper"]].to_numpy()[0]


def plain_total(frame, ratios=None, shares=None, *, target=False, among_cases=False):
    """Of a table like `everything`. `ratios` and `shares` may hold an array of draws by row."""
    ratios = frame["rr"].to_numpy() if ratios is None else ratios
    shares = frame["p"].to_numpy() if shares is None else shares
    cells, deaths = {}, {}
    for i, row in enumerate(frame.itertuples()):
        deaths[row.age, row.sex, row.site] = row.deaths
        factors = cells.setdefault((row.age, row.sex, row.site), {})
        factors.setdefault(row.factor, []).append((ratios[i], shares[i], row.target * target))
    total = 0
    for cell, factors in cells.items():
        left = 1
        for levels in factors.values():
            if among_cases:
                left = left * (1 - sum(v * (1 - 1 / r) for r, v, _ in levels))
            else:
                after = 1 + sum(t * (r - 1) for r, _, t in levels)
                left = left * after / (1 + sum(p * (r - 1) for r, p, _ in levels))
        total = total + deaths[cell] * (1 - left)
    return total


SPREAD = {"cases": "deaths", "exposure": "mean", "exposure_sd": "sd"}
PRESSURE = SPREAD | {"risk_ratio": "rr", "increment": 10, "reference": epiar.at_most(115)}
MIXED = PRESSURE | {
    "strata": ["age", "sex"],
    "outcome": "site",
    "factor": "factor",
    "level": "level",
    "exposure_prevalence": "p",
    "risk_ratio_ci": ("low", "high"),
    "distribution": {"air": "gamma"},
    "reference": {"sbp": epiar.at_most(115), "air": epiar.at_most(5)},
}


def one_row(**figures):
    return pd.DataFrame([{"deaths": 1000, **figures}])


def air_curve():
    points = pd.DataFrame({"dose": [0, 5, 10, 20, 40, 80], "ratio": [1, 1, 1.12, 1.25, 1.4, 1.55]})
    return points.assign(low=points["ratio"] ** 0.6, high=points["ratio"] ** 1.5)


def mixed():
    """A dose with a ratio attenuated by age, one on a curve, levels, and a site with no factor."""
    rows = []
    for (old, age), (man, sex) in product(enumerate(["young", "old"]), enumerate(["f", "m"])):
        stratum = {"age": age, "sex": sex}
        for site, log in (("heart", 0.31 - 0.1 * old), ("stroke", 0.45 - 0.15 * old)):
            cell = stratum | {"site": site, "deaths": 900 * log + 700 * old + 130 * man}
            ratio = dict(
                zip(["rr", "low", "high"], np.exp(log * np.array([1, 0.7, 1.4])), strict=True)
            )
            rows += [
                cell | {"factor": "sbp", "mean": 124 + 11 * old + man, "sd": 15} | ratio,
                cell | {"factor": "air", "mean": 14 + man, "sd": 6},
                cell | {"factor": "smoking", "level": "former", "p": 0.3 + 0.05 * old}
                | {"rr": 1.3, "low": 1.1, "high": 1.5},
                cell | {"factor": "smoking", "level": "current", "p": 0.15 + 0.1 * man}
                | {"rr": 2.5, "low": 2.0, "high": 3.1},
            ]  # fmt: skip
        rows.append(stratum | {"site": "other", "deaths": 510 + 300 * old + 7 * man})
    frame = pd.DataFrame(rows)
    return frame.assign(id=frame["factor"] + frame["site"] + frame["level"].fillna(""))


def mixed_burden(frame=None, **changes):
    return burden(
        mixed() if frame is None else frame, MIXED | {"curve": {"air": air_curve()}}, **changes
    )
