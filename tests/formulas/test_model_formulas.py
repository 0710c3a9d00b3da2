"""The counterfactual goes through the formula, on the rows that the fit used."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from model_data import bruzzi_paf, cohort, standardised_paf
from numpy.testing import assert_allclose

import epiar

pytestmark = [
    pytest.mark.usefixtures("engine"),
    pytest.mark.filterwarnings("ignore:The reference sets everyone's"),
]


@pytest.fixture
def native_ordering(engine, monkeypatch):
    """statsmodels' default ordering of formulaic's terms cannot fit the models that use this."""
    if engine == "formulaic":
        monkeypatch.setattr(statsmodels.formula.options, "ordering", "degree")


def logit(formula, frame):
    return smf.logit(formula, frame).fit(disp=0)


@pytest.mark.parametrize(
    ("terms", "changed"),
    [
        ("C(x) * sex + age", {"x": 0}),
        ("C(x, Sum) * age", {"x": 0}),
        ("x + x:bs(age, df=4) + bs(age, df=4)", {"x": 0}),
        ("sex / x + I(age - age.mean())", {"x": 0}),
        ("x + age", {"x": 1}),
        ("level * z + age", {"level": "never"}),
        ("0 + C(level) + age", {"level": "former"}),
        ("I(level == 'current') + age", {"level": "never"}),
        ("bs(dose, df=5) + age", {"dose": 1.5}),
        ("cr(dose, df=3, constraints='center') + x", {"dose": 1.5}),
        ("center(dose) * x + I(center(dose) ** 2)", {"dose": 1}),
        ("standardize(age) + np.log(dose)", {"age": 40, "dose": 1}),
        ("x * z + level", {"x": 0, "z": 0, "level": "never"}),
        ("Q('pack years') + age", {"pack years": 1}),
    ],
)
def test_fraction_equals_statsmodels_own_predictions(terms, changed):
    frame = cohort()
    frame["pack years"] = frame.dose
    fit = logit(f"y ~ {terms}", frame)
    for design, expected in (("cohort", standardised_paf), ("case_control", bruzzi_paf)):
        result = epiar.from_model(fit, list(changed), design=design, reference=changed)
        assert result.params["paf"] == pytest.approx(expected(fit, frame, **changed), rel=1e-9)
    direct = frame.ar.adjusted(f"y ~ {terms}", list(changed), design=design, reference=changed)
    assert_allclose(direct.bse, result.bse, rtol=1e-5)


def test_the_callers_own_function_can_be_used():
    def capped(values):
        return np.minimum(values, 4)

    frame = cohort()
    plain = frame.assign(dose=capped(frame.dose))
    expected = plain.ar.adjusted("y ~ dose", "dose", design="cohort", reference=1)
    result = frame.ar.adjusted("y ~ capped(dose)", "dose", design="cohort", reference=1)
    assert_allclose(result.bse, expected.bse)


@pytest.mark.usefixtures("native_ordering")
def test_backticks(engine):
    frame = cohort()
    expected = frame.ar.adjusted("y ~ x + age", "x", design="cohort")
    frame = frame.rename(columns={"x": "ever smoked", "y": "lung-cancer"})
    formula = "`lung-cancer` ~ `ever smoked` + age"
    assert_allclose(frame.ar.adjusted(formula, "ever smoked", design="cohort").bse, expected.bse)
    if engine == "formulaic":
        result = epiar.from_model(logit(formula, frame), "ever smoked", design="cohort")
        assert_allclose(result.bse, expected.bse, rtol=1e-6)


@pytest.mark.parametrize(
    "recode",
    [
        lambda x: x.astype(bool),
        lambda x: x.astype(float),
        lambda x: x.astype("category"),
        lambda x: x.map({0: "unexposed", 1: "exposed"}),
        lambda x: pd.Categorical(x.map({0: "No", 1: "Yes"}), ["Yes", "No"], ordered=True),
    ],
)
def test_the_coding_of_the_exposure_makes_no_difference(recode):
    frame = cohort()
    expected = epiar.from_model(logit("y ~ x * age", frame), "x", design="cohort")
    fit = logit("y ~ x * age", frame.assign(x=recode(frame.x)))
    result = epiar.from_model(fit, "x", design="cohort")
    assert_allclose(result.params, expected.params, rtol=1e-7)
    assert_allclose(result.bse, expected.bse, rtol=1e-7)


@pytest.mark.usefixtures("native_ordering")
@pytest.mark.parametrize("kind", ["logit", "glm", "gee"])
@pytest.mark.parametrize("labels", [np.arange(400) % 7, np.zeros(400), np.arange(400)[::-1]])
def test_rows_that_the_fit_dropped(kind, labels):
    def analyse(frame):
        formula, binomial = "y ~ x + np.log(dose) + sex", sm.families.Binomial()
        with np.errstate(invalid="ignore"):
            if kind == "gee":
                model = smf.gee(formula, "site", frame, family=binomial)
            elif kind == "glm":
                model = smf.glm(
                    formula, frame, family=binomial, var_weights=frame.w, missing="drop"
                )
            else:
                model = smf.logit(formula, frame)
        fit = model.fit() if kind == "gee" else model.fit(disp=0)
        return epiar.from_model(fit, "x", design="cohort", subgroups="level")["never"]

    frame = cohort().astype({"y": float, "x": float})
    frame.loc[[3, 50], "y"] = frame.loc[[0, 51, 399], "x"] = np.nan
    frame.loc[[7, 8], "dose"] = -1  # missing only once the formula has taken its logarithm
    frame.loc[9, "w"] = np.nan if kind == "glm" else 1
    complete = frame.dropna().query("dose > 0").reset_index(drop=True)
    result, expected = analyse(frame.set_axis(labels)), analyse(complete)
    assert_allclose(result.params, expected.params)
    assert_allclose(result.bse, expected.bse)
    assert f"{400 - len(complete)} rows" in str(result.summary())


def test_subset():
    frame = cohort()
    fit = smf.logit("y ~ x + age", frame, subset=frame.sex == "f").fit(disp=0)
    expected = standardised_paf(fit, frame[frame.sex == "f"], x=0)
    assert epiar.from_model(fit, "x", design="cohort").params["paf"] == pytest.approx(expected)


def test_scenario_gives_an_impact_fraction():
    frame = cohort().set_axis(np.arange(400) // 2)
    before = frame.copy()

    def campaign(data):
        data["dose"] = data.dose.clip(upper=3)
        data.loc[data.level == "current", "level"] = "former"
        return data

    fit = logit("y ~ bs(dose, df=4) + level * x", frame)
    result = epiar.from_model(fit, design="cohort", scenario=campaign)
    expected = 1 - fit.predict(campaign(frame.reset_index())).sum() / frame.y.sum()
    assert result.params["paf"] == pytest.approx(expected)
    assert "afe" not in result.params and "risk_ratio" not in result.params
    assert "impact fraction" in " ".join(str(result.summary()).split())
    pd.testing.assert_frame_equal(frame, before)


def test_a_scenario_that_removes_the_exposure_is_the_paf():
    frame = cohort()
    paf = frame.ar.adjusted("y ~ x * age", "x", design="cohort")
    same = frame.ar.adjusted("y ~ x * age", "x", design="cohort", scenario=lambda d: d.assign(x=0))
    assert_allclose(same.conf_int(), paf.conf_int().loc[same.params.index])


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_redundant_and_badly_scaled_columns_make_no_difference():
    frame = cohort()
    frame["year"] = 1950 + frame.age
    frame["kind"] = pd.Categorical(frame.sex, ["f", "m", "unused"])
    expected = frame.ar.adjusted("y ~ x + age + I(age**2) + sex", "x", design="cohort")
    formula = "y ~ x + year + I(year**2) + kind + sex"
    fit = smf.glm(formula, frame, family=sm.families.Binomial()).fit()
    assert_allclose(epiar.from_model(fit, "x", design="cohort").bse, expected.bse, rtol=1e-5)


def test_only_measures_that_exist_are_given():
    def measures(formula, exposure, design, **options):
        return set(cohort().ar.adjusted(formula, exposure, design=design, **options).params.index)

    assert "odds_ratio" in measures("y ~ x + age", "x", "case_control")
    assert not {"odds_ratio", "par", "risk_ratio"} & measures("y ~ x * age", "x", "case_control")
    assert "odds_ratio" not in measures("y ~ dose", "dose", "case_control", reference=1)
    assert "risk_ratio" not in measures("y ~ level", "level", "cohort", reference="never")
    assert {"risk_ratio", "par", "afe", "pin", "ein"} <= measures("y ~ x * age", "x", "cohort")


def test_a_threshold_decides_who_is_exposed():
    frame = cohort()
    result = frame.ar.adjusted("y ~ I(dose > 3)", "dose", design="cohort", reference=1)
    expected = frame.assign(x=frame.dose > 3).ar.adjusted("y ~ x", "x", design="cohort")
    assert_allclose(result.params, expected.params[result.params.index])


@pytest.mark.parametrize("design", ["cohort", "case_control"])
def test_order_of_rows_makes_no_difference(design):
    frame = cohort(200)
    expected = frame.ar.adjusted("y ~ x * sex + age", "x", design=design, cluster="site").bse

    @settings(max_examples=5)
    @given(st.integers(0, 1000))
    def check(seed):
        shuffled = frame.sample(frac=1, random_state=seed)
        result = shuffled.ar.adjusted("y ~ x * sex + age", "x", design=design, cluster="site")
        assert_allclose(result.bse, expected, rtol=1e-7)

    check()
