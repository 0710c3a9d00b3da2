"""A simulated cohort in which x acts through a yes/no, a graded and a measured mediator."""

import numpy as np
import pandas as pd
from scipy.special import expit

COHORT = {"design": "cohort"}
FORMULA = "y ~ x * a + g + m + I(m**2) + age"
GRAPH = ["a ~ x + age", "g ~ x + a + age", "m ~ x * age + a + g"]


def study(n=600, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.normal(size=n)
    x = rng.binomial(1, expit(0.4 * age - 0.3))
    a = rng.binomial(1, expit(x + 0.3 * age - 1))
    grade = np.digitize(0.6 * x + 0.5 * a + rng.logistic(size=n), [0, 1.2])
    m = rng.normal(0.5 * x + 0.4 * a + 0.2 * grade)
    hazard = np.exp(0.3 * x + 0.5 * a + 0.2 * grade + 0.3 * m + 0.3 * age) / 35
    event, end = rng.exponential(1 / hazard), rng.uniform(3, 8, n)
    frame = pd.DataFrame({"x": x, "a": a, "g": np.array(["low", "mid", "top"])[grade], "m": m})
    return frame.assign(
        age=age,
        y=1 * (event < end),
        t=np.minimum(event, end),
        w=rng.uniform(1, 3, n),
        sex=rng.binomial(1, 0.5, n),
        z=rng.binomial(1, 0.3, n),
    )
