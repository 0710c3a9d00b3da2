"""Screens and interactions with adjust=, and models with a known outcome prevalence."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from model_data import cohort, jackknife_se, matched, people
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import epiar

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
HEART = epiar.datasets.load("heart")
BOTH = ["smoking", "hypertension"]


def test_a_screen_is_one_model_for_each_exposure():
    frame = cohort().assign(dose=lambda d: d.x + d.z).rename(columns={"z": "ever drank"})
    frame.loc[:9, "sex"] = None
    reference = {"dose": 0, "age": epiar.at_most(50), "level": "never"}
    adjust = {"ever drank": "age + sex", "dose": ["age"], "age": "1", "level": "sex"}
    found = frame.ar.screen(
        "y", list(adjust)[:3], design="cohort", adjust=adjust, reference=reference
    )
    for name, terms in {
        "ever drank": "Q('ever drank') + age + sex",
        "dose": "C(dose) + age",
        "age": "age",
    }.items():
        alone = frame.ar.adjusted(f"y ~ {terms}", name, design="cohort", reference=reference)
        assert_allclose(found[name].conf_int(), alone.conf_int())
    assert [each.nobs for each in found.values()] == [390, 400, 400]
    results, codings = found.summary().tables[:2]
    assert "Estimates" in results.title and codings.data[1][3] == "age and sex"


def test_a_screen_by_subgroup_of_sets_and_with_a_cap():
    frame = matched(80)
    found = frame.ar.screen("y", ["x", "z"], design="matched", groups="set", adjust="age", by="sex")
    alone = frame.ar.adjusted("y ~ z + age", "z", design="matched", groups="set", by="sex")
    assert_allclose(found.params.loc["z"], alone.params)
    mixed = cohort().ar.screen(
        "y", ["x", "age"], design="cohort", reference={"age": epiar.at_most(50)}
    )
    assert [type(each) for each in mixed.values()] == [epiar.TableResult, epiar.ModelResult]
    assert "[age] The ratio is the ratio among the exposed" in str(mixed)


def test_an_exposure_that_cannot_be_estimated_is_nan():
    with pytest.warns(epiar.EpiarWarning, match="1 of 2.*nobody"):
        found = cohort().assign(none=0).ar.screen("y", ["none", "x"], design="cohort", adjust="age")
    assert found.params["paf"].isna().tolist() == [True, False]
    assert (
        "Nothing can be estimated" in str(found)
        and "not estimable" in epiar.risk_factor_table(found).values
    )


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"adjust": {"x": "age"}}, "no entry for 'z'"),
        ({"adjust": {"x": "age", "z": "1", "zz": "1"}}, "Unknown column in adjust="),
        ({"adjust": "y ~ age"}, "terms of a formula"),
        ({"adjust": "age", "strata": "sex"}, "no strata="),
        ({"adjust": "age", "estimator": "standardized"}, "Unknown keyword"),
        ({"adjust": "aeg"}, "aeg"),
        ({"reference": {"absent": 0}}, "Unknown column in reference="),
    ],
)
def test_screen_refusals(keywords, words):
    with pytest.raises(epiar.InputError, match=words):
        cohort().ar.screen("y", ["x", "z"], design="cohort", **keywords)


def test_adjusted_interaction_check_values():
    result = HEART.ar.interaction(
        "case", BOTH, design="case_control", adjust="hyperlipoproteinaemia"
    )
    rows = ["ratio_first", "ratio_second", "ratio_both", "reri"]
    assert_allclose(result.params[rows], [1.81311, 0.99734, 3.15731, 1.34686], atol=5e-6)
    assert result.params["tau"] == pytest.approx(result.fit.params.filter(like=":").item())
    assert pickle.loads(pickle.dumps(result)).interpret() == result.interpret()


@given(
    st.lists(st.integers(1, 40), min_size=8, max_size=8),
    st.sampled_from(["cohort", "case_control"]),
)
def test_adjusting_for_nothing_gives_the_table(counts, design):
    cells = (
        pd.MultiIndex.from_product([[0, 1]] * 3, names=["a", "b", "y"])
        .to_frame(index=False)
        .assign(n=counts)
    )
    table, model = (
        cells.ar.interaction("y", ["a", "b"], design=design, freq="n", adjust=x)
        for x in (None, "1")
    )
    # The synergy index is a ratio of differences, which may be 0 but for rounding.
    rows = table.params.index.drop(["synergy_index", "cin"])
    found, expected = (each.summary_frame().loc[rows] for each in (model, table))
    assert found["method"].equals(expected["method"]) and model.table.equals(table.table)
    assert_allclose(found["estimate"], expected["estimate"], atol=1e-7)
    rows = rows.drop(["miettinen_ratio", "paf_if_independent"])
    assert_allclose(
        found.loc[rows].iloc[:, 1:4], expected.loc[rows].iloc[:, 1:4], rtol=1e-5, atol=1e-7
    )


@pytest.mark.sweep
def test_errors_of_an_interaction_span_its_three_fits():
    frame = cohort(80)
    x, z, age, one = frame.x, frame.z, frame.age, np.ones(80)

    def estimate(weights):
        def totals(design, *changes):
            fit = sm.GLM(
                frame.y, np.c_[design(x, z)], sm.families.Binomial(), var_weights=weights
            ).fit(tol=1e-13)
            return [fit.predict(np.c_[design(a * one, b * one)]) @ weights for a, b in changes]

        cases = frame.y @ weights
        r00, r10, r01, r11 = totals(
            lambda a, b: (one, age, a, b, a * b), (0, 0), (1, 0), (0, 1), (1, 1)
        )
        (first,), (second,) = (
            totals(lambda a, b: (one, age, a), (0, 0)),
            totals(lambda a, b: (one, age, b), (0, 0)),
        )
        return np.array(
            [
                (r11 - r10 - r01) / r00 + 1,
                1 - first * second / cases**2,
                r00 * cases / first / second,
            ]
        )

    result = frame.ar.interaction("y", ["x", "z"], design="cohort", adjust="age")
    rows = ["reri", "paf_if_independent", "miettinen_ratio"]
    assert_allclose(result.params[rows], estimate(one), rtol=1e-6)
    assert_allclose(result.bse[rows], jackknife_se(estimate, range(80)), rtol=1e-3)


@pytest.mark.parametrize("sets", [25, 300])
def test_interaction_in_matched_sets(sets):
    frame = matched(sets, sizes=(4, 5))
    result = frame.ar.interaction("y", ["x", "z"], design="matched", groups="set", adjust="age")
    fit = sm.ConditionalLogit.from_formula("y ~ 0 + x * z + age", frame, groups="set").fit(
        method="newton"
    )
    assert result.params["tau"] == pytest.approx(fit.params["x:z"], rel=1e-4)
    assert result.summary_frame().loc["reri", "method"] == "mover"
    alone = [frame.ar.adjusted(f"y ~ {x} + age", x, design="matched", groups="set") for x in "xz"]
    left = [1 - each.params["paf"] for each in alone]
    assert result.params["paf_if_independent"] == pytest.approx(1 - np.prod(left))
    if_uncorrelated = np.hypot(alone[0].bse["paf"] * left[1], alone[1].bse["paf"] * left[0])
    assert result.bse["paf_if_independent"] == pytest.approx(if_uncorrelated, rel=0.25)


def test_an_interaction_pools_levels_and_is_bootstrapped():
    coding = {
        "reference": {"level": "never"},
        "exposed": {"level": ["former", "current"]},
        "design": "cohort",
    }
    table, model = (
        cohort().ar.interaction("y", ["level", "z"], adjust=x, **coding) for x in (None, "1")
    )
    assert_allclose(model.params, table.params, rtol=1e-6)
    rows = ["reri", "paf_if_independent"]
    found = model.conf_int(0.3, "bootstrap", rows, n_resamples=199)
    assert (
        np.abs(found - table.conf_int(0.3, "bootstrap", rows)).max(axis=1) < 0.4 * table.bse[rows]
    ).all()


@pytest.mark.parametrize("design", ["cohort", "case_control"])
def test_an_interaction_with_an_empty_cell(design):
    frame = cohort().assign(y=lambda d: d.y * (1 - d.x * (1 - d.z)))
    table, model = (
        frame.ar.interaction("y", ["x", "z"], design=design, adjust=x) for x in (None, "1")
    )
    rows = ["ratio_first", "ratio_second", "ratio_both", "reri"]
    assert_allclose(model.params[rows], table.params[rows], atol=1e-7)
    assert model.conf_int().isna().all(axis=None) and "separation" in str(model)


def test_interaction_refusals():
    def analyse(frame, design="case_control", **keywords):
        return frame.ar.interaction("y", ["x", "z"], design=design, **keywords)

    with pytest.raises(epiar.NotEstimableError, match="all four"):
        analyse(cohort().query("x + z < 2"), adjust="age")
    with pytest.raises(epiar.NotEstimableError, match="differ between people"):
        analyse(cohort(), adjust="age + age:x")
    with pytest.raises(epiar.InputError, match="groups="):
        analyse(cohort(), design="matched")


def test_known_prevalence_check_values():
    formula, known = (
        "case ~ smoking + hypertension + hyperlipoproteinaemia",
        {"design": "case_control", "outcome_prevalence": 0.2},
    )
    for result in (
        HEART.ar.adjusted(formula, "smoking", **known),
        epiar.from_model(smf.logit(formula, HEART).fit(disp=0), "smoking", **known),
    ):
        assert_allclose(result.params[["paf", "par"]], [0.300011, 0.060103], atol=5e-7)
        assert "rare" not in str(result) + result.interpret()
    with pytest.raises(epiar.InputError, match="only to the case_control"):
        HEART.ar.adjusted(formula, "smoking", design="cohort", outcome_prevalence=0.2)


@given(st.lists(st.integers(1, 60), min_size=4, max_size=4), st.floats(0.001, 0.9))
def test_known_prevalence_without_covariates_is_the_table(counts, prevalence):
    table = np.reshape(counts, (2, 2))
    model = people(table).ar.adjusted(
        "y ~ x", "x", design="case_control", outcome_prevalence=prevalence
    )
    expected = epiar.case_control(table, outcome_prevalence=prevalence)
    rows = ["paf", "par", "risk_ratio", "odds_ratio", "risk_difference", "case_exposure"]
    assert_allclose(model.params[rows], expected.params[rows], atol=1e-7)
    assert_allclose(model.bse[rows], expected.bse[rows], rtol=1e-6)
    assert_allclose(
        model.conf_int().loc["par"], prevalence * model.conf_int().loc["paf"], rtol=1e-4, atol=1e-9
    )


def test_known_prevalence_takes_cases_and_controls_as_separate_samples():
    frame = cohort(100)
    exog = np.c_[np.ones(100), frame.x, frame.age]

    def estimate(weights):
        params = (
            sm.GLM(frame.y, exog, sm.families.Binomial(), var_weights=weights).fit(tol=1e-13).params
        )
        cases, controls = weights @ frame.y, weights @ (1 - frame.y)
        offset = logit(0.3) + np.log(controls / cases)
        weights = weights * np.where(frame.y, 0.3 / cases, 0.7 / controls)
        risk, without = (
            expit(each @ params + offset) @ weights for each in (exog, exog * [1, 0, 1])
        )
        return np.array([1 - without / risk, risk - without])

    result = frame.ar.adjusted("y ~ x + age", "x", design="case_control", outcome_prevalence=0.3)
    assert_allclose(result.bse[["paf", "par"]], jackknife_se(estimate, range(100)), rtol=1e-3)
    rare = frame.ar.adjusted("y ~ x + age", "x", design="case_control", outcome_prevalence=1e-9)
    assert rare.params["risk_ratio"] == pytest.approx(rare.params["odds_ratio"])
