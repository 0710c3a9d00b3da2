"""A result stays the same when its frame is changed in place, as MICEData changes its own."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from imputed_data import copies

import epiar

TERMS = "smoke + diet + center(bmi) + age"
EXPOSURES = ["smoke", "diet", "bmi"]
REFERENCE = {"diet": "a", "bmi": epiar.at_most(25)}
CALLS = {
    "adjusted": lambda df: df.ar.adjusted(
        f"case ~ {TERMS}", EXPOSURES, design="cohort", reference=REFERENCE
    ),
    "weighted": lambda df: df.ar.adjusted(
        f"case ~ {TERMS}",
        EXPOSURES,
        design="cohort",
        reference=REFERENCE,
        weights="weight",
        cluster="set",
    ),
    "survey": lambda df: df.ar.adjusted(
        f"case ~ {TERMS}",
        EXPOSURES,
        design="cohort",
        reference=REFERENCE,
        survey=epiar.Survey("weight", cluster="clinic"),
    ),
    "rates": lambda df: df.ar.adjusted(
        f"case ~ {TERMS}", EXPOSURES, design="cohort", reference=REFERENCE, person_time="years"
    ),
    "matched": lambda df: df.ar.adjusted(
        f"first ~ {TERMS}", EXPOSURES, design="matched", reference=REFERENCE, groups="set"
    ),
    "survival": lambda df: df.ar.survival(
        f"case ~ {TERMS}", EXPOSURES, time="years", reference=REFERENCE, weights="weight"
    ),
    "from_model": lambda df: epiar.from_model(
        smf.logit(f"case ~ {TERMS}", df).fit(disp=0),
        EXPOSURES,
        design="cohort",
        reference=REFERENCE,
    ),
    "from_phreg": lambda df: epiar.from_model(
        smf.phreg(f"years ~ {TERMS}", df, status=df["case"]).fit(),
        EXPOSURES,
        design="cohort",
        reference=REFERENCE,
    ),
}


def scramble(frame):
    rng = np.random.default_rng(5)
    for place, name in enumerate(frame):
        values = frame[name].to_numpy()[rng.permutation(len(frame))]
        frame.iloc[np.arange(len(frame)), place] = values * 2 if name == "bmi" else values


def lazy_numbers(res):
    alone = res.by_exposure()
    frames = [res.summary_frame(), res.partition(), alone.summary_frame(), alone["diet"].levels()]
    frames += [res.at(3).summary_frame()] if hasattr(res, "at") else []
    numbers = [frame.iloc[:, :4].to_numpy().ravel() for frame in frames]
    return np.concatenate([*numbers, np.asarray(res.fit.params), np.asarray(res.fit.bse)])


@pytest.mark.sweep
@pytest.mark.parametrize("pickled", [False, True])
@pytest.mark.parametrize("kind", ["floats", "categorical"])
@pytest.mark.parametrize("call", CALLS)
def test_models(call, kind, pickled):
    (frame,) = copies(1, n=400)
    frame = frame.astype({"smoke": float, "case": float, "first": float}).copy()
    if kind == "categorical":
        frame = frame.astype({"diet": "category", "smoke": int, "case": int})
    expected, res = lazy_numbers(CALLS[call](frame.copy())), CALLS[call](frame)
    scramble(frame)
    res = pickle.loads(pickle.dumps(res)) if pickled else res
    np.testing.assert_allclose(lazy_numbers(res), expected, rtol=1e-9)


def test_the_fit_keeps_its_own_rows():
    (frame,) = copies(1, n=400)
    before, res = frame.copy(), CALLS["rates"](frame)
    scramble(frame)
    np.testing.assert_array_equal(res.fit.model.endog, before["case"])
    np.testing.assert_array_equal(res.fit.model.data.frame["bmi"], before["bmi"])


def test_tables():
    def analyse(df):
        return df.ar.cohort("case", "diet", reference="a", exposed=["b", "c"], person_time="years")

    (frame,) = copies(1, n=400)
    expected, res = analyse(frame.copy()), analyse(frame)
    scramble(frame)
    pd.testing.assert_frame_equal(res.levels(), expected.levels())
    pd.testing.assert_frame_equal(res.summary_frame(), expected.summary_frame())
