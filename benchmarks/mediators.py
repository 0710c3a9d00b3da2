"""Five risk factors that affect each other: pathways and average shares with their limits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

import epiar
from benchmarks.timing import Row, best_of

PEOPLE = 14_000
OTHERS = "age + sex + C(region)"
FORMULA = f"stroke ~ inactive + diet + bmi + diabetes + hypertension + {OTHERS}"
MEDIATORS = [
    f"diet ~ inactive + {OTHERS}",
    f"bmi ~ inactive + diet + {OTHERS}",
    f"diabetes ~ inactive + diet + bmi + {OTHERS}",
    f"hypertension ~ inactive + diet + bmi + diabetes + {OTHERS}",
]
REFERENCE = {
    "inactive": 0,
    "diet": "good",
    "bmi": epiar.at_most(25),
    "diabetes": 0,
    "hypertension": 0,
}


def study(n: int) -> pd.DataFrame:
    """Simulated. Each factor affects all the later ones."""
    rng = np.random.default_rng(0)
    age, inactive = rng.normal(size=n), rng.binomial(1, 0.5, n)
    diet = np.digitize(0.5 * inactive + rng.logistic(size=n), [-0.5, 1])
    bmi = rng.normal(25 + 1.5 * inactive + 0.7 * diet + 0.5 * age, 3.5)
    burden = 0.3 * inactive + 0.2 * diet + 0.08 * (bmi - 25) + 0.4 * age
    diabetes = rng.binomial(1, expit(burden - 2.2))
    hypertension = rng.binomial(1, expit(burden + 0.4 * diabetes - 1))
    return pd.DataFrame(
        {
            "stroke": rng.binomial(1, expit(burden + 0.4 * diabetes + hypertension - 3)),
            "inactive": inactive,
            "diet": np.array(["good", "fair", "poor"])[diet],
            "bmi": bmi,
            "diabetes": diabetes,
            "hypertension": hypertension,
            "age": age,
            "sex": rng.binomial(1, 0.5, n),
            "region": rng.integers(0, 7, n),
        }
    )


def with_epiar(frame: pd.DataFrame) -> list[pd.DataFrame]:
    joint = frame.ar.adjusted(
        FORMULA, list(REFERENCE), design="cohort", reference=REFERENCE, mediators=MEDIATORS
    )
    return [joint.by_exposure().pathways(), joint.partition()]


def run() -> Iterator[Row]:
    frame, more = study(PEOPLE), study(10 * PEOPLE)
    ours, larger = (best_of(lambda d=d: with_epiar(d)) for d in (frame, more))
    fit = best_of(lambda: smf.logit(FORMULA, frame).fit(disp=0))
    work = f"Pathways of five factors and their average shares, {PEOPLE:,} people"
    yield Row(work, "seconds", ours, 3, at_least=False)
    detail = f"{ours:.3f} s against {fit:.3f} s"
    yield Row("the same", "fits of `smf.logit`", ours / fit, 30, at_least=False, detail=detail)
    yield Row("ten times the people", "the same", larger / ours, 12, False, f"{larger:.2f} s")
