"""Simulated studies, and estimates worked out without epiar, for the tests of models."""

import numpy as np
import pandas as pd
from scipy.special import expit

import epiar  # noqa: F401


def cohort(n=400, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.uniform(30, 70, n)
    sex = rng.choice(["f", "m"], n)
    x = rng.binomial(1, expit((age - 55) / 15))
    z = rng.binomial(1, 0.3 + 0.2 * x)
    dose = rng.gamma(3, 1, n)
    level = rng.choice(["never", "former", "current"], n)
    linear = -2.3 + 0.9 * x + 0.6 * z + (age - 50) / 30 + 0.1 * dose + 0.5 * (level == "current")
    time = rng.uniform(0.5, 3, n)
    return pd.DataFrame(
        {
            "y": rng.binomial(1, expit(linear)),
            "x": x,
            "z": z,
            "age": age,
            "sex": sex,
            "dose": dose,
            "level": level,
            "time": time,
            "events": rng.poisson(time * np.exp(linear)),
            "site": rng.integers(0, 40, n),
            "w": rng.uniform(0.5, 3, n),
        }
    )


def matched(sets=150, seed=0, sizes=(2, 3, 4), most_cases=1):
    rng = np.random.default_rng(seed)
    size = rng.choice(sizes, sets)
    group = np.repeat(np.arange(sets), size)
    n = len(group)
    frame = pd.DataFrame(
        {
            "set": group,
            "x": rng.binomial(1, 0.4, n),
            "z": rng.binomial(1, 0.4, n),
            "age": rng.normal(50, 10, n),
            "sex": rng.choice(["f", "m"], sets)[group],
        }
    )
    liability = 0.9 * frame.x + 0.5 * frame.z + frame.age / 30 + rng.gumbel(size=n)
    cases = np.minimum(rng.integers(1, most_cases + 1, sets), size - 1)
    frame["y"] = (liability.groupby(group).rank(ascending=False) <= cases[group]).astype(int)
    return frame.sample(frac=1, random_state=seed).reset_index(drop=True)


def people(table):
    """One row for each person of [[a, b], [c, d]]."""
    cells = pd.DataFrame({"x": [1, 1, 0, 0], "y": [1, 0, 1, 0]})
    return cells.loc[cells.index.repeat(np.ravel(table))].reset_index(drop=True)


def people_in_sets(table):
    """One row for each person of a 2 x (R+1) table of matched sets."""
    controls = len(table[0]) - 1
    kinds = [
        [1 - row] + [1] * (controls - column) + [0] * column
        for (row, column), count in np.ndenumerate(table)
        for _ in range(count)
    ]
    return pd.DataFrame(
        {
            "set": np.repeat(np.arange(len(kinds)), controls + 1),
            "y": np.tile([1] + [0] * controls, len(kinds)),
            "x": np.ravel(kinds),
        }
    )


def standardised_paf(fit, frame, **changed):
    return 1 - fit.predict(frame.assign(**changed)).sum() / fit.predict(frame).sum()


def bruzzi_paf(fit, frame, **changed):
    cases = frame[frame.y == 1]
    risk, reference = fit.predict(cases), fit.predict(cases.assign(**changed))
    return 1 - (reference / (1 - reference) / (risk / (1 - risk))).mean()


def jackknife_se(estimate, units, step=1e-4):
    """The infinitesimal jackknife: `estimate(weights)` differentiated in each unit's weight."""
    units = np.asarray(units)
    slopes = [
        (estimate(1 + step * (units == unit)) - estimate(1 - step * (units == unit))) / (2 * step)
        for unit in np.unique(units)
    ]
    return np.sqrt(np.sum(np.square(slopes), axis=0))
