"""Adjusted fractions beside statsmodels' own fits, on simulated data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from matplotlib import pyplot
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit

import epiar
from benchmarks.timing import Row, best_of, times_faster

TERMS = "smoke + age + bmi"


def _people(rows: int) -> tuple[pd.DataFrame, pd.Series]:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "smoke": rng.binomial(1, 0.3, rows),
            "age": rng.normal(55, 10, rows),
            "bmi": rng.normal(26, 4, rows),
        }
    )
    log_odds = 0.7 * frame.smoke + 0.03 * frame.age + 0.05 * frame.bmi - 5
    return frame, log_odds


def _matched() -> Row:
    frame, log_odds = _people(80_000)
    frame["set"] = np.arange(len(frame)) // 4
    liability = log_odds + np.random.default_rng(1).gumbel(size=len(frame))
    frame["case"] = (liability == liability.groupby(frame["set"]).transform("max")).astype(int)
    frame = frame.sample(frac=1, random_state=0)

    def ours() -> object:
        result = frame.ar.adjusted(f"case ~ {TERMS}", "smoke", design="matched", groups="set")
        return result.conf_int()

    def theirs() -> object:
        return ConditionalLogit.from_formula(f"case ~ 0 + {TERMS}", frame, groups="set").fit()

    work = "`df.ar.adjusted`, 20,000 matched sets of 4, 3 covariates"
    return times_faster(
        work, "statsmodels' `ConditionalLogit`", best_of(ours, 5), best_of(theirs, 1), 50
    )


def _from_model() -> Row:
    frame, log_odds = _people(1_000_000)
    frame["case"] = np.random.default_rng(1).binomial(1, expit(log_odds))
    model = smf.logit(f"case ~ {TERMS}", frame)
    fit = model.fit(disp=0)
    ours = best_of(lambda: epiar.from_model(fit, "smoke", design="cohort").conf_int())
    theirs = best_of(lambda: model.fit(disp=0))
    beside = "the fit itself (`Logit.fit`, without building the design)"
    row = times_faster("`from_model`, 1 million rows", beside, ours, theirs, None)
    whole = best_of(lambda: smf.logit(f"case ~ {TERMS}", frame).fit(disp=0))
    return replace(row, detail=f"{row.detail}; {whole:.2f} s for `smf.logit(...).fit()`")


def _paper() -> Row:
    rng, rows, names = np.random.default_rng(1), 14_000, [f"x{i}" for i in range(6)]
    frame, log_odds = _people(rows)
    frame = frame.assign(**{name: rng.binomial(1, 0.3, rows) for name in names})
    frame = frame.assign(sbp=rng.normal(135, 20, rows), diet=rng.choice(["a", "b", "c"], rows))
    frame["case"] = rng.binomial(1, expit(log_odds + 0.3 * frame[names].sum(axis=1)))
    factors = [*names, "smoke", "diet", "sbp", "bmi"]
    formula = f"case ~ bs(age, df=4) + {' + '.join(factors)}"
    reference = {"diet": "a", "sbp": epiar.at_most(140), "bmi": epiar.between(18.5, 25)}

    def ours() -> None:
        joint = frame.ar.adjusted(formula, factors, design="cohort", reference=reference)
        epiar.risk_factor_table(joint)
        pyplot.close(epiar.plots.risk_factors(joint).figure)

    def refits() -> None:
        for _ in factors:
            smf.logit(formula, frame).fit(disp=0)

    work, seconds = "The fit, table and figure for 10 factors, 14,000 people", best_of(ours)
    detail = f"ten bare refits by statsmodels take {best_of(refits, 1):.2f} s"
    return Row(work, "1 second", seconds, 2, False, detail)


def run() -> Iterator[Row]:
    yield _paper()
    yield _matched()
    yield _from_model()
