"""An exposure whose coefficient is infinite: limiting estimates, or else penalised ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import assume, given
from hypothesis import strategies as st
from model_data import bruzzi_paf, cohort, people, people_in_sets, standardised_paf
from numpy.testing import assert_allclose

import epiar

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
EMPTY_CELLS = [
    [[9, 0], [5, 20]],
    [[9, 7], [0, 20]],
    [[9, 0], [0, 20]],
    [[0, 9], [5, 20]],
    [[4, 5], [7, 0]],
]
RISKS = ["paf", "par", "risk_ratio", "risk_difference", "afe", "case_exposure"]


def penalised(frame, formula, exposure="x", **keywords):
    with pytest.warns(epiar.EpiarWarning, match="penalised"):
        return frame.ar.adjusted(formula, exposure, **keywords)


@pytest.mark.sweep
@pytest.mark.parametrize("table", EMPTY_CELLS)
@pytest.mark.parametrize("link", ["Logit", "Probit", "CLogLog"])
def test_a_cohort_has_the_estimates_of_its_table(table, link):
    family, frame = sm.families.Binomial(getattr(sm.families.links, link)()), people(table)
    own = frame.ar.adjusted("y ~ x", "x", design="cohort", family=family)
    theirs = epiar.from_model(smf.glm("y ~ x", frame, family=family).fit(), "x", design="cohort")
    for result in (own, theirs, pickle.loads(pickle.dumps(own))):
        assert_allclose(result.params[RISKS], epiar.cohort(table).params[RISKS], atol=1e-7)
        assert_allclose(result.conf_int(), own.conf_int(), rtol=1e-6)
    assert own.conf_int().notna().all(axis=None) and own.bse[RISKS[:-1]].isna().all()
    assert any("limiting values" in note for note in own.notes)
    assert_allclose(own.fit.predict(), frame.groupby("x").y.transform("mean"), atol=1e-6)


@pytest.mark.parametrize("design", ["cohort", "case_control"])
@pytest.mark.parametrize(
    "outcome", [lambda d: d.y * d.x, lambda d: d.x], ids=["partial", "complete"]
)
def test_no_unexposed_case_gives_a_paf_of_one(design, outcome):
    result = cohort(80).assign(y=outcome).ar.adjusted("y ~ x + age", "x", design=design)
    frame = result.summary_frame()
    ratio = frame.loc["risk_ratio" if design == "cohort" else "odds_ratio"]
    assert (frame.loc[["paf", "afe"], ["estimate", "ci_upper"]] == 1).all(axis=None)
    assert 1 < ratio.ci_lower < ratio.ci_upper == ratio.estimate == np.inf
    assert "here are no unexposed cases" in " ".join(result.notes)
    assert "method='augmented' gives one" in result.compare().loc["log_complement", "note"]
    assert result.conf_int(method="bootstrap", measure="paf").isna().all(axis=None)


@pytest.mark.parametrize("formula", ["y ~ x + age", "y ~ x * sex + age"])
def test_limits_are_what_a_long_fit_approaches(formula):
    women = (cohort().sex == "f") | ("sex" not in formula)
    for frame, design, paf in (
        (cohort().assign(y=lambda d: d.y * ~(women & (d.x == 1))), "cohort", standardised_paf),
        (cohort().assign(y=lambda d: d.y * ~(women & (d.x == 0))), "cohort", standardised_paf),
        (cohort().assign(y=lambda d: d.y | (women & (d.x == 1))), "case_control", bruzzi_paf),
    ):
        fit = smf.glm(formula, frame.astype({"y": int}), family=sm.families.Binomial()).fit()
        result = frame.ar.adjusted(formula, "x", design=design)
        assert result.params["paf"] == pytest.approx(paf(fit, frame, x=0), abs=1e-6)


@pytest.mark.parametrize("table", [[[0, 9], [5, 20]], [[4, 5], [7, 0]]])
def test_without_a_finite_limit_the_paf_is_that_of_the_table_with_halves(table):
    result = penalised(people(table), "y ~ x", design="case_control")
    (a, b), (c, d) = np.array(table) + 0.5
    assert result.params["odds_ratio"] == 0
    assert result.params["paf"] == pytest.approx(a / (a + c) * (1 - b * c / (a * d)))
    assert result.params["case_exposure"] == table[0][0] / (table[0][0] + table[1][0])
    assert result.summary().as_csv().count("(paf), penalised") == 1
    assert "penalised" in result.interpret()
    theirs = epiar.case_control(table).conf_int().loc["odds_ratio"]
    assert_allclose(result.conf_int().loc["odds_ratio"], theirs, rtol=0.35)


def test_matched_sets():
    frame = people_in_sets([[3, 9], [0, 18]])
    own = frame.ar.adjusted("y ~ x", "x", design="matched", groups="set")
    assert own.params[["paf", "odds_ratio"]].tolist() == [0.4, np.inf]
    fit = sm.ConditionalLogit.from_formula("y ~ 0 + x", frame, groups="set").fit()
    assert_allclose(epiar.from_model(fit, "x", design="matched").conf_int(), own.conf_int())
    assert own.fit.params["x"] > 20
    reverse = penalised(frame, "y ~ x", design="matched", groups="set", reference=1)
    assert reverse.params["paf"] == pytest.approx(18.5 / 31 * (1 - 9.5 / 0.5), rel=0.01)


def test_a_measurement_that_separates_together_with_the_exposure():
    frame = cohort().assign(y=lambda d: d.age + 5 * d.x > 55)
    result = penalised(frame, "y ~ x + age", design="cohort")
    low, high = result.conf_int().loc["paf"]
    assert 0 < low < 1 - (frame.age > 55).sum() / frame.y.sum() < high


@pytest.mark.parametrize("design", ["cohort", "case_control"])
def test_a_covariate_that_restates_the_outcome_is_refused(design):
    with pytest.raises(epiar.NotEstimableError, match=r"without the exposure.*died"):
        cohort().assign(died=lambda d: d.y).ar.adjusted("y ~ x + died", "x", design=design)


def test_a_level_without_cases():
    frame = cohort()
    frame.loc[frame.index[frame.y == 0][:4], "level"] = "rare"
    result = frame.ar.adjusted("y ~ level", "level", design="cohort", reference="never")
    assert result.params["paf"] == pytest.approx(
        1 - frame.y[frame.level == "never"].mean() / frame.y.mean()
    )
    result = penalised(frame, "y ~ level", "level", design="case_control", reference="never")
    unexposed, everyone = frame[frame.level == "never"].y.value_counts(), frame.y.value_counts()
    shares = (unexposed + 0.5) / (everyone + 1)
    assert result.params["paf"] == pytest.approx(1 - shares[1] / shares[0])
    joint = frame.ar.adjusted(
        "y ~ level + x", ["level", "x"], design="cohort", reference={"level": "never"}
    )
    with pytest.raises(epiar.NotEstimableError, match=r"no partition.*level"):
        joint.partition()


@given(st.lists(st.integers(0, 4), min_size=8, max_size=8))
def test_a_saturated_model_standardises_whichever_cells_are_empty(counts):
    table = np.reshape(counts, (2, 2, 2))  # by x, z and y
    cases, sizes = table[..., 1], table.sum(axis=-1)
    assume(sizes.all() and table.sum(axis=0).all(axis=1).any())
    cells = pd.MultiIndex.from_product([[0, 1]] * 3, names=["x", "z", "y"]).to_frame(index=False)
    result = cells.assign(n=counts).ar.adjusted("y ~ x * z", "x", design="cohort", freq="n")
    nobody, everybody = (cases / sizes) @ sizes.sum(axis=0)
    assert result.params["paf"] == pytest.approx(1 - nobody / cases.sum(), abs=1e-8)
    assert result.params["risk_difference"] == pytest.approx(
        (everybody - nobody) / sizes.sum(), abs=1e-8
    )
    assert result.conf_int().notna().all(axis=None)


def test_p_values_agree_with_the_intervals():
    result = people([[9, 7], [0, 20]]).ar.adjusted("y ~ x", "x", design="cohort")
    for measure, null in (("paf", 0), ("risk_ratio", 1), ("risk_difference", 0)):
        at_p = result.conf_int(result.pvalues[measure], measure=measure)
        assert at_p.iloc[0, 0] == pytest.approx(null, abs=1e-6)


def test_a_link_without_limits_is_refused():
    family = sm.families.Binomial(sm.families.links.Identity())
    with pytest.raises(epiar.NotEstimableError, match="identity link"):
        people([[9, 7], [0, 20]]).ar.adjusted("y ~ x", "x", design="cohort", family=family)


@pytest.mark.parametrize(("link", "age"), [("Probit", 14), ("CLogLog", 6), ("LogLog", 50)])
def test_a_risk_that_rounds_to_one_keeps_its_pull(link, age):
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.arange(600) % 2, "age": [age, *rng.normal(size=599)]})
    frame["y"] = rng.binomial(1, family.link.inverse(frame.x + frame.age - 1))
    result = frame.ar.adjusted("y ~ x + age", "x", design="cohort", family=family)
    assert result.fit.predict().max() > 1 - 1e-15
    wald = result.conf_int(method="log_complement").loc["paf"]
    assert_allclose(result.conf_int().loc["paf"], wald, atol=0.02)


def cells(*counts, **columns):
    return pd.DataFrame({"x": [1, 1, 0, 0], "y": [1, 0, 1, 0], "n": counts, **columns})


@pytest.mark.parametrize(
    "counts",
    [
        (20, 0, 30, 2000),
        (5, 0, 10, 1000),
        (20, 0, 0, 5000),
        (20, 1, 30, 20_000),
        (20, 5, 30, 10**7),
    ],
)
def test_a_vast_ratio_is_solved(counts):
    result = cells(*counts).ar.adjusted("y ~ x", "x", design="cohort", freq="n")
    table = cells(*counts).ar.cohort("y", "x", freq="n")
    assert result.params["paf"] == pytest.approx(table.params["paf"])
    assert_allclose(result.conf_int().loc["paf"], table.conf_int().loc["paf"], atol=0.07)


@pytest.mark.filterwarnings("ignore:Separation leaves")
@pytest.mark.parametrize("formula", ["y ~ x + age + C(site)", "y ~ x * age"])
@pytest.mark.parametrize("seed", range(3))
def test_no_unexposed_case_among_other_terms(formula, seed):
    frame = cohort(240, seed).assign(y=lambda d: d.y * d.x, site=np.arange(240) % 40)
    frame = frame[frame.groupby("site").x.transform("nunique") == 2]
    result = frame.ar.adjusted(formula, "x", design="cohort")
    assert result.params[["paf", "risk_ratio"]].tolist() == [1, np.inf]
    assert result.conf_int().notna().all(axis=None)


def test_strong_evidence_has_a_p_value():
    result = cells(117, 0, 23, 160).ar.adjusted("y ~ x", "x", design="case_control", freq="n")
    assert (result.pvalues[["paf", "odds_ratio"]] < 1e-40).all()


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + C(s)", "y ~ x * C(s)"])
def test_a_part_of_the_exposed_does_not_stand_for_all_of_them(formula):
    frame = pd.concat([cells(0, 30, 20, 70, s=s) for s in range(10)])
    keywords = {"design": "case_control", "freq": "n"}
    subgroup = penalised(frame, formula, subgroups="s", **keywords)[0]
    assert subgroup.params["paf"] == pytest.approx(-30 / 70, abs=0.05)
    one_in_ten = penalised(
        frame, formula, None, scenario=lambda d: d.assign(x=d.x * (d.s > 0)), **keywords
    )
    assert one_in_ten.params["paf"] == pytest.approx(-3 / 70, abs=0.005)


def test_a_risk_that_is_unsure_for_want_of_non_cases_is_no_binomial_share():
    frame = cells(20, 1, 30, 100, w=[1, 1000, 1, 1000])
    found = frame.ar.adjusted("y ~ x", "x", design="cohort", freq="n", weights="w").conf_int()
    assert_allclose(found.loc["risk_ratio"], found.loc["ratio_in_exposed"])
    assert found.loc["risk_ratio", 0] > 5
