"""Every analysis and every way of sampling, for the common tests. A new one is one more line."""

import numpy as np
import pandas as pd
from scipy.special import expit

import epiar

COHORT, FORMULA, BOTH = {"design": "cohort"}, "y ~ x + z + age", ["x", "z"]
FOLLOWED = {"time": "t", **COHORT}
GRAPH = {"mediators": ["z ~ x + age", "m ~ x + z + age"]}
SETS = {"design": "matched", "groups": "set"}

#: Those with a formula, from a frame `d`, the exposure `x` and the keywords of its sampling.
MODELS = {
    "logistic": lambda d, x, **k: d.ar.adjusted(FORMULA, x, **COHORT, **k),
    "Poisson": lambda d, x, **k: d.ar.adjusted(FORMULA, x, person_time="t", **COHORT, **k),
    "Bruzzi": lambda d, x, **k: d.ar.adjusted(FORMULA, x, design="case_control", **k),
    "conditional": lambda d, x, **k: d.ar.adjusted("case ~ x + z + age", x, **SETS, **k),
    "Cox": lambda d, x, **k: d.ar.survival(FORMULA, x, time="t", **k),
    "Cox risks": lambda d, x, **k: d.ar.survival(FORMULA, x, time="t", **k).at(4),
    "competing risks": lambda d, x, **k: (
        d.assign(y=d.y + 2 * (1 - d.y) * (d.t < 4))
        .ar.survival(FORMULA, x, time="t", competing=2, **k)
        .at(4)
    ),
    "doubly robust": lambda d, x, **k: d.ar.adjusted(FORMULA, x, propensity="age", **COHORT, **k),
    "mediators": lambda d, x, **k: d.ar.adjusted(f"{FORMULA} + m", x, **GRAPH, **COHORT, **k),
    "mediators, Cox risks": lambda d, x, **k: d.ar.survival(
        f"{FORMULA} + m", x, time="t", **GRAPH, **k
    ).at(4),
}
ANALYSES = {name: lambda d, f=f, **k: f(d, "x", **k) for name, f in MODELS.items()} | {
    "cohort": lambda d, **k: d.ar.cohort("y", "x", **k),
    "rates": lambda d, **k: d.ar.cohort("y", "x", person_time="t", **k),
    "strata": lambda d, **k: d.ar.cohort("y", "x", strata="z", **k),
    "cross-section": lambda d, **k: d.ar.cross_sectional("y", "x", **k),
    "case-control": lambda d, **k: d.ar.case_control("y", "x", **k),
    "matched": lambda d, **k: d.ar.matched(outcome="case", exposure="x", groups="set", **k),
    "Kaplan-Meier": lambda d, **k: d.ar.survival(
        "y ~ x", "x", time="t", estimator="kaplan_meier", **k
    ).at(4),
    "interaction": lambda d, **k: d.ar.interaction("y", BOTH, **COHORT, **k),
    "interaction, adjusted": lambda d, **k: d.ar.interaction(
        "y", BOTH, adjust="age", **COHORT, **k
    ),
    "interaction, rates": lambda d, **k: d.ar.interaction(
        "y", BOTH, person_time="t", **COHORT, **k
    ),
    "interaction, Cox": lambda d, **k: d.ar.interaction("y", BOTH, adjust="age", **FOLLOWED, **k),
    "interaction, Cox risks": lambda d, **k: d.ar.interaction("y", BOTH, **FOLLOWED, **k).at(4),
    "screen": lambda d, **k: _of_x(d.ar.screen("y", BOTH, adjust="age", **COHORT, **k)),
    "screen, Cox": lambda d, **k: _of_x(
        d.ar.screen("y", BOTH, adjust="age", **FOLLOWED, **k).at(4)
    ),
}
MATCHED = ("conditional", "matched")
#: Without weights or clusters these have no model, and their p-values come from a score test.
OF_COUNTS = ("cohort", "rates", "strata", "cross-section", "case-control", "matched", "interaction")
WITHOUT_A_COUNT = (*MATCHED, "Bruzzi", "case-control", "Cox", "interaction, Cox")

_SITES = 40
SAMPLINGS = {
    "plain": {},
    "weights": {"weights": "w"},
    "clusters": {"cluster": "site"},
    "weights and clusters": {"weights": "w", "cluster": "site"},
    "survey": {"survey": epiar.Survey("w", strata="region", cluster="site")},
    "replicates": {
        "survey": epiar.Survey("w", replicates=[f"r{i}" for i in range(8)], scale=7 / 8, df=30)
    },
}


def _of_x(screen):
    """Under by=, the exposure is the first part of each key."""
    if "x" in screen:
        return screen["x"]
    return epiar.ResultCollection({k[1]: x for k, x in screen.items() if k[0] == "x"}, ["sex"])


def study(n=800, seed=0):
    """A simulated cohort, whose rows also form sets of four with one case each."""
    rng, sets = np.random.default_rng(seed), np.arange(n) // 4
    age = rng.integers(-2, 3, n) / 2
    x, z = rng.binomial(1, expit(0.5 * age - 0.5)), rng.binomial(1, 0.4, n)
    log_ratio = 0.7 * x + 0.5 * z + 0.3 * age
    event, end = rng.exponential(25 / np.exp(log_ratio)), rng.uniform(3, 8, n)
    chance = (log_ratio + rng.gumbel(size=n)).reshape(-1, 4)
    frame = pd.DataFrame({"x": x, "z": z, "age": age, "y": 1 * (event < end), "set": sets})
    frame = frame.assign(
        t=np.minimum(event, end),
        case=1 * (chance == chance.max(axis=1, keepdims=True)).ravel(),
        w=rng.uniform(20, 60, n // 4)[sets],
        site=sets % _SITES,
        region=sets % _SITES // 10,
        sex=sets // _SITES % 2,
        m=rng.normal(0.5 * x + 0.3 * z + 0.5 * frame.y).round(1),
    )
    return with_replicates(frame)


def with_replicates(frame):
    return frame.assign(**{f"r{i}": frame.w * (frame.site % 8 != i) * 8 / 7 for i in range(8)})


def fraction(result):
    return "paf" if "paf" in result.params else "hazard_paf"
