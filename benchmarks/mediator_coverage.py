"""Coverage and length of the limits of `pathways`, in simulated studies.

The exposure x affects a yes-or-no mediator a, both affect a measurement m, and all three affect
the outcome. The truth is counted in four million people, whose mediators are drawn again from the
same random numbers. ``python -m benchmarks.mediator_coverage [studies]`` prints the table of
docs/coverage.md.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import epiar

FORMULA, MEDIATORS = "y ~ x + a + m + age", ["a ~ x + age", "m ~ x + a + age"]
ROWS, END = ["total", "direct", "indirect", "through a", "through m"], 10


class Design(NamedTuple):
    #: "risk", "rate", "cox" or "competing".
    outcome: str
    cases: int = 100
    share_exposed: float = 0.4
    #: The log ratios are multiplied by this.
    strength: float = 1.0
    baseline: float = -3.0
    sampling: str = ""


DESIGNS = {
    "Cohort": Design("risk"),
    "Cohort, 400 cases": Design("risk", 400),
    "Cohort, 50 cases": Design("risk", 50),
    "Cohort, 10% exposed": Design("risk", share_exposed=0.1),
    "Cohort, 70% exposed": Design("risk", share_exposed=0.7),
    "Cohort, a common outcome": Design("risk", baseline=-1.5),
    "Cohort, a protective exposure": Design("risk", strength=-1, baseline=-2),
    "Cases and controls": Design("risk", baseline=-5, sampling="controls"),
    "Survey with 30 clusters": Design("risk", sampling="survey"),
    "Person-time": Design("rate"),
    "Cox model": Design("cox"),
    "Cox model, 10% exposed": Design("cox", share_exposed=0.1),
    "Cox model, 70% exposed": Design("cox", share_exposed=0.7),
    "Cox model, competing risks": Design("competing"),
}


def people(design, n, seed, removed_in=()):
    """`removed_in` names those of a, m and y that see nobody exposed."""
    rng = np.random.default_rng(seed)
    age, tilt = rng.normal(size=n), np.log(design.share_exposed / (1 - design.share_exposed))
    x = 1 * (rng.random(n) < expit(tilt + 0.4 * age))
    seen = {name: 0 if name in removed_in else x for name in "amy"}
    a = 1 * (rng.random(n) < expit(-1 + 0.9 * seen["a"] + 0.3 * age))
    m = 0.5 * seen["m"] + 0.4 * a + 0.2 * age + rng.gamma(4, 0.5, n) - 2  # skewed
    linear = design.baseline + design.strength * (0.4 * seen["y"] + 0.5 * a + 0.4 * m) + 0.3 * age
    other = np.exp(-1.5 + 0.3 * seen["y"] + 0.2 * m + 0.5 * age) * (design.outcome == "competing")
    frame = pd.DataFrame({"x": x, "a": a, "m": m, "age": age, "other": other})
    own = np.exp(linear)
    if design.outcome in ("risk", "rate"):
        return frame.assign(risk=expit(linear) if design.outcome == "risk" else own)
    return frame.assign(own=own, risk=own / (own + other) * -np.expm1(-own - other))


def truth(design, n=4_000_000):
    """The fractions, and the risk as observed."""
    whole, total, direct, a, m = (
        people(design, n, 0, removed_in).risk.mean() for removed_in in ("", "amy", "y", "a", "m")
    )
    avoided = whole - total, whole - direct, direct - total, whole - a, whole - m
    return np.array(avoided) / whole, whole


def analysed(design, risk, rng):
    n = round(design.cases / risk * (2 if design.sampling else 1))
    d, graph = people(design, n, rng), {"mediators": MEDIATORS}
    if design.outcome in ("cox", "competing"):
        time = rng.exponential(END / (d.own + d.other))
        cause = np.where(rng.random(n) < d.own / (d.own + d.other), 1, 2)
        censored = np.minimum(rng.exponential(10 * END, n), 1.05 * END)
        d = d.assign(t=np.minimum(time, censored), y=cause * (time < censored))
        competing = 2 if design.outcome == "competing" else None
        return d.ar.survival(FORMULA, "x", time="t", competing=competing, **graph).at(END)
    if design.outcome == "rate":
        d = d.assign(t=rng.uniform(0.5, 1.5, n)).assign(y=lambda d: rng.poisson(d.t * d.risk))
        return d.ar.adjusted(FORMULA, "x", design="cohort", person_time="t", **graph)
    d = d.assign(y=1 * (rng.random(n) < d.risk))
    if design.sampling == "controls":
        d = d[d.groupby("y").cumcount() < np.where(d.y, 1, 2) * design.cases]
        return d.ar.adjusted(FORMULA, "x", design="case_control", outcome_prevalence=risk, **graph)
    if design.sampling == "survey":
        d = d.assign(w=np.where(d.age > 0, 1.5, 3), site=np.arange(n) % 30)
        d = d[rng.random(n) < 1 / d.w].assign(stratum=lambda d: d.site // 2)
        graph["survey"] = epiar.Survey("w", strata="stratum", cluster="site")
    return d.ar.adjusted(FORMULA, "x", design="cohort", **graph)


def simulate(name, studies, seed=1):
    """Each row's coverage; and the total's mean length, and that over 3.92 times its spread."""
    design, rng, frames = DESIGNS[name], np.random.default_rng(seed), []
    fractions, risk = truth(design)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(studies):
            try:
                found = analysed(design, risk, rng).pathways()
                frames.append(found.loc[ROWS, ["estimate", "ci_lower", "ci_upper"]].to_numpy())
            except epiar.NotEstimableError:  # which counts as a miss
                frames.append(np.full((len(ROWS), 3), np.nan))
    estimate, low, high = np.transpose(frames, (2, 0, 1))
    length = np.nanmean((high - low)[:, 0])
    covered = np.mean((low <= fractions) & (fractions <= high), axis=0)
    return [*covered, length, length / (3.92 * np.nanstd(estimate[:, 0]))]


def main(studies=1000):
    print(f"| Study | {' | '.join(ROWS)} | length | over the spread |")
    print("| --- " * (len(ROWS) + 3) + "|")
    with ProcessPoolExecutor() as workers:
        results = workers.map(simulate, DESIGNS, [studies] * len(DESIGNS))
        for name, (*figures, ratio) in zip(DESIGNS, results, strict=True):
            cells = " | ".join(f"{each:.3f}" for each in figures)
            print(f"| {name} | {cells} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
