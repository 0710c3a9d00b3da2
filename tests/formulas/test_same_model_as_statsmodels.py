"""On clean data, df.ar.adjusted fits statsmodels' model and changes what its predict would."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from model_data import bruzzi_paf, cohort, matched, standardised_paf
from numpy.testing import assert_allclose
from scipy.special import expit

import epiar

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels", "ignore:The design matrix is rank")

GRADES = ["none", "low", "mid", "high"]
DTYPES = {
    "hba1c": ["float64", "float32", "Float32"],
    "age": ["int64", "int8", "uint8", "int16", "Int32", "float32"],
    "grade": [object, "category", pd.CategoricalDtype(GRADES, ordered=True)],
    "stage": [object, "category"],
    "x": ["int64", "int8", "float32", bool, "category"],
}
TERMS = {
    "hba1c": ["hba1c", "I(hba1c >= 5.7)", "I(hba1c == 5.3)", "bs(hba1c, df=4)", "center(hba1c)"],
    "age": [
        "age",
        "np.log(age)",
        "C(age.astype(int) // 20)",
        "I(age > age.median())",
        "np.sqrt(age)",
    ],
    "grade": [
        "grade",
        "C(grade, Sum)",
        "grade.map({'none': 0, 'low': 1, 'mid': 1.5, 'high': 2})",
        "I(grade == 'high')",
        "I(grade.astype('category').cat.codes)",
        "grade.str.len()",
    ],
    "stage": ["stage", "I(stage == '10')", "C(stage, Treatment('2'))"],
    "x": ["x", "C(x)"],
}


def clinic(seed=0, n=500):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "hba1c": rng.normal(5.5, 0.3, n).round(1),
            "age": rng.integers(20, 80, n),
            "grade": rng.choice(["none", "low", "high"], n),
            "stage": rng.choice(["1", "2", "10"], n),
            "x": rng.binomial(1, 0.4, n),
        }
    )
    linear = -1.5 + 0.7 * frame.x + (frame.hba1c >= 5.7) + 0.5 * (frame.grade != "none")
    return frame.assign(y=rng.binomial(1, expit(linear)))


def glm(formula, frame):
    return smf.glm(formula, frame, family=sm.families.Binomial()).fit(tol=1e-12, wls_method="pinv")


def one_of_each(choices):
    return st.fixed_dictionaries({name: st.sampled_from(each) for name, each in choices.items()})


@pytest.mark.sweep
@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(one_of_each(DTYPES), one_of_each(TERMS), st.sampled_from(["x", "grade"]), st.integers(0, 9))
def test_any_formula_on_any_dtypes(dtypes, terms, exposure, seed):
    frame = clinic(seed).astype(dtypes)
    if "astype" in terms["grade"] and dtypes["grade"] is object:
        exposure = "x"  # the codes of text depend on which values occur
    formula = "y ~ " + " + ".join(terms.values())
    reference = {"x": 0, "grade": "none"}[exposure]
    result = frame.ar.adjusted(formula, exposure, design="cohort", reference=reference)
    # patsy cannot take every expression of a nullable column.
    frame = frame.astype({n: d.lower() for n, d in dtypes.items() if str(d)[0] in "FI"})
    theirs = glm(formula, frame)
    assert result.fit.model.exog_names == theirs.model.exog_names
    assert np.array_equal(result.fit.model.exog, theirs.model.exog)
    assert_allclose(result.fit.params, theirs.params, rtol=1e-5, atol=1e-7)
    assert_allclose(result.fit.bse, theirs.bse, rtol=1e-5, atol=1e-7)
    assert result.fit.llf == pytest.approx(theirs.llf)
    changed = pd.Series(reference, frame.index).astype(frame[exposure].dtype)
    expected = standardised_paf(theirs, frame, **{exposure: changed})
    assert result.params["paf"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("term", "dtypes"),
    [
        ("I(hba1c >= 5.7)", {"hba1c": "float32"}),
        ("I(grade.cat.codes)", {"grade": DTYPES["grade"][2]}),
        ("grade.map(scores)", {}),
    ],
)
def test_columns_are_not_retyped(term, dtypes, engine):
    scores = {"none": 0, "low": 1, "high": 2}  # noqa: F841
    frame = clinic().astype(dtypes)
    theirs = smf.logit(f"y ~ x + {term}", frame).fit(disp=0)
    ours = frame.ar.adjusted(f"y ~ x + {term}", "x", design="cohort").fit
    pd.testing.assert_series_equal(ours.params, theirs.params, rtol=1e-7)


def test_the_fit_is_a_whole_statsmodels_result():
    frame, family = cohort(), sm.families.Binomial(sm.families.links.Probit())
    theirs = smf.glm("y ~ x + age", frame, family=family).fit(tol=1e-13)
    ours = frame.ar.adjusted("y ~ x + age", "x", design="cohort", family=family).fit
    for read in (
        lambda fit: fit.conf_int(),
        lambda fit: [fit.aic, fit.deviance, fit.pearson_chi2, fit.llnull],
        lambda fit: fit.get_prediction(frame[:3]).summary_frame(),
        lambda fit: fit.get_influence().cooks_distance[0],
        lambda fit: fit.wald_test("x = 0", scalar=True).pvalue,
    ):
        assert_allclose(read(ours), read(theirs), rtol=1e-5)
    assert "Probit" in str(ours.summary()) and ours.converged


def test_overflow_in_narrow_integers_is_reported():
    frame, formula = clinic().astype({"age": "int8"}), "y ~ x + I(age ** 2)"
    assert "widened from int8" in frame.ar.adjusted(formula, "x", design="cohort").notes[0]
    with pytest.warns(epiar.EpiarWarning, match="overflows in age"):
        epiar.from_model(glm(formula, frame), "x", design="cohort")


def visits(seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": np.repeat(np.arange(150), 5), "x": rng.binomial(1, 0.3, 750)})
    frame["age"] = rng.uniform(30, 70, 750)
    linear = -2 + 0.3 * frame.x + 0.5 * frame.groupby("id").x.cumsum()
    return frame.assign(y=rng.binomial(1, expit(linear)))


HISTORIES = [
    "I(x.groupby(id).cumsum())",
    "I(x.groupby(id).shift(1, fill_value=0))",
    "I(x.groupby(id).transform('mean'))",
    "I(x.groupby(id).cummax())",
    "I(x.rolling(3, min_periods=1).sum())",
    "I(x.shift(1).fillna(0))",
    "center(np.cumsum(x))",
]


@pytest.mark.sweep
@pytest.mark.parametrize("term", HISTORIES)
def test_terms_that_look_at_other_rows(term, engine):
    frame, formula = visits(), f"y ~ x + {term} + age"
    fit = glm(formula, frame)
    seen, none = fit.predict(frame), fit.predict(frame.assign(x=0))
    bruzzi = 1 - (none / (1 - none) / (seen / (1 - seen)))[frame.y == 1].mean()
    for design, paf in (("cohort", 1 - none.sum() / seen.sum()), ("case_control", bruzzi)):
        for result in (
            epiar.from_model(fit, "x", design=design),
            frame.ar.adjusted(formula, "x", design=design),
            frame.ar.adjusted(formula, design=design, scenario=lambda d: d.assign(x=0)),
        ):
            assert result.params["paf"] == pytest.approx(paf)
            assert "odds_ratio" not in result.params


@pytest.mark.parametrize("term", ["I(x.groupby(id).cumsum())", "I(x.groupby(id).shift(1))"])
@pytest.mark.parametrize("index", [np.arange(750)[::-1], np.arange(750) // 5], ids=["own", "twice"])
def test_rows_that_are_not_fitted_are_still_looked_back_at(term, index):
    frame, formula = visits().astype({"y": float}), f"y ~ x + {term} + age"
    frame.loc[::7, "y"] = frame.loc[3::11, "age"] = np.nan
    fit = glm(formula, frame)
    used = fit.fittedvalues.index
    expected = 1 - fit.predict(frame.assign(x=0))[used].sum() / fit.fittedvalues.sum()
    frame = frame.set_axis(index)
    for result in (
        epiar.from_model(glm(formula, frame), "x", design="cohort"),
        epiar.from_model(fit, design="cohort", scenario=lambda d: d.assign(x=0)),
        frame.ar.adjusted(formula, "x", design="cohort"),
        frame.assign(w=2.0).ar.adjusted(formula, "x", design="cohort", weights="w", cluster="id"),
    ):
        assert result.params["paf"] == pytest.approx(expected)
        assert result.nobs == len(used)


def test_history_goes_on_across_subgroups():
    frame = visits().assign(
        late=lambda d: d.index % 5 >= 2, total=lambda d: d.groupby("id").x.cumsum()
    )
    frame = frame.rename(columns={"x": "ever.smoked"})
    options = {"design": "cohort", "by": "late"}
    found = frame.ar.adjusted("y ~ I(ever.smoked.groupby(id).cumsum())", "ever.smoked", **options)
    expected = frame.ar.adjusted("y ~ total", "total", reference=0, **options)
    assert_allclose(
        found.summary_frame(measure="paf").iloc[:, :4],
        expected.summary_frame(measure="paf").iloc[:, :4],
    )


def test_history_of_a_nullable_boolean():
    frame, formula = visits().astype({"x": float}), f"y ~ {HISTORIES[0]}"
    frame.loc[::9, "x"] = np.nan
    expected = frame.ar.adjusted(formula, "x", design="cohort")
    found = frame.astype({"x": "boolean"}).ar.adjusted(formula, "x", design="cohort")
    assert_allclose(found.params, expected.params)


@pytest.mark.parametrize(
    "term", ["code", "I(code.isin(kept))", "code.map(scores)", "I(code == one)"]
)
def test_text_that_looks_like_numbers(term):
    kept, one, scores = ["250.1"], "250.10", {"250.1": 0, "250.10": 1, "401.9": 3}  # noqa: F841
    frame = clinic().assign(
        code=lambda d: d.stage.map({"1": "250.1", "2": "250.10", "10": "401.9"})
    )
    theirs = smf.logit(f"y ~ x + {term}", frame).fit(disp=0)
    ours = frame.ar.adjusted(f"y ~ x + {term}", "x", design="cohort").fit
    pd.testing.assert_series_equal(ours.params, theirs.params, rtol=1e-7)


def test_types_that_statsmodels_cannot_take(engine):
    frame = clinic().assign(month=lambda d: d.index % 4)
    expected = frame.ar.adjusted("y ~ x + C(month) + I(age ** 3)", "x", design="cohort")
    months = pd.period_range("2020-01", periods=4, freq="M")[frame.month]
    frame = frame.assign(month=months, age=frame.age.astype("float16"))
    found = frame.ar.adjusted("y ~ x + month + I(age ** 3)", "x", design="cohort")
    assert_allclose(found.params, expected.params)


def test_groups_in_the_index():
    frame = visits()
    expected = standardised_paf(glm(f"y ~ {HISTORIES[0]}", frame), frame, x=0)
    indexed = frame.set_index("id")
    result = indexed.ar.adjusted("y ~ I(x.groupby(level=0).cumsum())", "x", design="cohort")
    assert result.params["paf"] == pytest.approx(expected)


def test_past_exposure_counts_as_exposure():
    frame = visits()
    params = frame.ar.adjusted(f"y ~ x + {HISTORIES[0]}", "x", design="cohort").params
    ever = frame.groupby("id").x.cumsum() > 0
    risks = glm(f"y ~ x + {HISTORIES[0]}", frame).predict()
    assert params["case_exposure"] == pytest.approx(np.average(ever, weights=risks))
    assert params["paf"] == pytest.approx(params["case_exposure"] * params["afe"])


@pytest.mark.parametrize(
    "term",
    [
        "I(age.rank())",
        "I(age / age.max())",
        "scale(age)",
        "I((age - age.mean()).cumsum())",
        "total(age)",
        "I(age - age.groupby(id).transform('mean'))",
        "I(age.groupby(id).rank())",
        "I(age.groupby(id).transform(scale))",
    ],
)
def test_a_statistic_of_the_changed_column_is_refused(term):
    def scale(values):
        return (values - values.mean()) / values.std()

    def total(values):
        return values.cumsum()

    capped = lambda d: d.assign(age=d.age.clip(upper=50))  # noqa: E731
    with pytest.raises(epiar.InputError, match=r"depends on other rows.*formula itself\."):
        visits().ar.adjusted(f"y ~ {term}", design="cohort", scenario=capped)


@pytest.mark.parametrize("engines", [("formulaic", "patsy"), ("patsy", "formulaic")])
@pytest.mark.parametrize("terms", ["dose + I(dose > 3)", "C(sex) * I(dose > 3) + C(z):dose"])
def test_a_fit_unpickled_under_the_other_engine(engines, terms, monkeypatch):
    pytest.importorskip("formulaic")
    if not hasattr(statsmodels.formula, "options"):
        pytest.skip("this statsmodels has only patsy")
    frame = cohort()
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engines[0])
    fit = smf.logit(f"y ~ {terms}", frame).fit(disp=0)
    expected, saved = bruzzi_paf(fit, frame, dose=0.0), pickle.dumps(fit)
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engines[1])
    result = epiar.from_model(pickle.loads(saved), "dose", design="case_control", reference=0)
    assert result.params["paf"] == pytest.approx(expected)


def test_a_fitted_column_that_the_formula_no_longer_gives():
    fit = smf.logit("y ~ x + age", cohort()).fit(disp=0)
    fit.model.data.orig_exog.columns = ["Intercept", "other", "age"]
    fit.model.data.frame["x"] = 1 - fit.model.data.frame.x
    with pytest.raises(epiar.InputError, match="column other cannot be found"):
        epiar.from_model(fit, "x", design="cohort")


@pytest.mark.parametrize(
    "name", ["ever.smoked", "ever smoked", "2nd dose", "BMI (kg/m2)", "class", "age.x"]
)
def test_awkward_column_names(name, engine):
    frame = cohort()
    expected = frame.ar.adjusted("y ~ x * age + center(dose)", "x", design="cohort")
    frame = frame.rename(columns={"x": name, "y": "lung-cancer", "dose": "pack.years"})
    formula = f"lung-cancer ~ {name}*age + center(pack.years)"
    assert_allclose(frame.ar.adjusted(formula, name, design="cohort").bse, expected.bse)


def test_a_column_named_like_a_term_does_not_replace_it():
    frame = cohort()
    expected = frame.ar.adjusted("y ~ x + x:age", "x", design="cohort")
    result = frame.assign(**{"x:age": 0.0}).ar.adjusted("y ~ x + x:age", "x", design="cohort")
    assert_allclose(result.params, expected.params)


def test_functions_as_r_writes_them(engine):
    frame = matched().assign(stage=lambda d: d.index % 3)
    options = {"design": "matched", "groups": "set"}
    expected = frame.ar.adjusted("y ~ x + np.log(age) + np.sqrt(age) + C(stage)", "x", **options)
    for factor in ("factor", "as.factor"):
        result = frame.ar.adjusted(
            f"y ~ x + log(age) + sqrt(age) + {factor}(stage)", "x", **options
        )
        assert_allclose(result.bse, expected.bse, rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "cure"),
    [
        ("ns(age, df=3)", r"cr\(x, df=3"),
        ("offset(log(time))", "person_time="),
        ("strata(site)", "groups="),
        ("relevel(level, 'never')", "Treatment"),
        ("I(site^2)", r"\*\*"),
        ("I(site^2 + age)", r"\*\*"),
        ("(z + age)^2", r"\*\*"),
        ("(1 | site)", "cluster="),
        ("(1 + z | site)", "cluster="),
    ],
)
def test_what_r_has_and_formulas_lack_names_its_equivalent(term, cure):
    with pytest.raises(epiar.InputError, match=cure):
        cohort().ar.adjusted(f"y ~ x + {term}", "x", design="cohort")


def test_a_caret_in_the_users_own_fit():
    with pytest.warns(epiar.EpiarWarning, match="not a power"):
        epiar.from_model(glm("y ~ x + I(site^2)", cohort()), "x", design="cohort")
