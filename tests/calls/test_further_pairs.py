"""Weights in tables, follow-up in interactions and screens, cases avoided, and coefficients."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cohorts import real
from estimators import study
from numpy.testing import assert_allclose
from scipy import stats

import epiar
from epiar import EpiarWarning, InputError, NotEstimableError

STUDY, CASES = study(), "attributable_cases"
RATIOS = ["ratio_first", "ratio_second", "ratio_both"]
COHORT = {"design": "cohort"}


def test_a_weighted_table_has_the_weighted_risks():
    sums = STUDY.assign(cases=STUDY.w * STUDY.y).groupby("x")[["cases", "w"]].sum()
    risks, overall = sums.cases / sums.w, sums.cases.sum() / sums.w.sum()
    for call in (STUDY.ar.cohort, STUDY.ar.cross_sectional):
        found = call("y", "x", weights="w").params
        assert_allclose(found[["paf", "risk_ratio"]], [1 - risks[0] / overall, risks[1] / risks[0]])


def test_interaction_in_a_cox_model_as_in_r():
    """tests/reference/cox_interaction.R makes the figures."""
    women, keywords = real("rotterdam"), {"adjust": "age", "time": "dtime", **COHORT}
    result = women.ar.interaction("death", ["nodepos", "grade3"], **keywords)
    assert_allclose(
        result.params[[*RATIOS, "reri"]], [2.580475, 1.553946, 4.095481, 0.961060], atol=6e-7
    )
    assert result.bse["reri"] == pytest.approx(0.261321, abs=6e-7)
    assert result.table["Events"].sum() == women.death.sum() and "Hazard ratio, both" in str(result)

    def risk(nodepos, grade3):
        everybody = {"nodepos": nodepos, "grade3": grade3}
        changed = women.ar.survival(
            "death ~ nodepos * grade3 + age", time="dtime", scenario=lambda d: d.assign(**everybody)
        )
        return changed.at(3000).params

    neither, *others = (risk(*each) for each in [(0, 0), (1, 0), (0, 1), (1, 1)])
    expected = [each["risk_at_reference"] / neither["risk_at_reference"] for each in others]
    assert_allclose(result.at(3000).params[[*RATIOS, "paf"]], [*expected, neither["paf"]])
    assert list(result.at([1000, 3000])) == [1000, 3000]


def test_interaction_of_rates():
    sums = STUDY.groupby(["z", "x"])[["y", "t"]].sum()
    rates = (sums.y / sums.t).to_numpy()
    result = STUDY.ar.interaction("y", ["x", "z"], person_time="t", **COHORT)
    assert_allclose(result.params[RATIOS], rates[1:] / rates[0])
    assert_allclose(result.table, sums)


def test_a_cox_screen_is_a_model_for_each_factor():
    found = STUDY.ar.screen("y", ["x", "z"], adjust="age", time="t", **COHORT).at(4)
    for name, result in found.items():
        alone = STUDY.ar.survival(f"y ~ {name} + age", name, time="t").at(4)
        assert_allclose(result.conf_int(), alone.conf_int())


def test_by_together_with_subgroups():
    found = STUDY.ar.adjusted("y ~ x + z", "x", by="sex", subgroups="z", **COHORT)
    assert found.params.index.names == ["sex", "z"] and len(found) == 4
    for (sex, z), result in found.items():
        alone = STUDY[STUDY.sex == sex].ar.adjusted("y ~ x + z", "x", subgroups="z", **COHORT)
        assert_allclose(result.conf_int(), alone[z].conf_int())


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda d: d.ar.case_control("y", "x", person_time="t"), "only a cohort"),
        (lambda d: d.ar.cohort("y", "x", time="t"), "follow-up"),
        (lambda d: d.ar.cohort("y", "x", subgroups="z"), "by="),
        (lambda d: d.ar.cohort("y", "x", weights="w", exposure_prevalence=0.3), "cannot go with"),
        (lambda d: d.ar.survival("y ~ x", "x", time="t", propensity="z"), "no meaning"),
        (lambda d: d.ar.interaction("y", ["x", "z"], design="case_control", time="t"), "cohort"),
        (lambda d: d.ar.interaction("y", ["x", "z"], entry="t", **COHORT), "needs time="),
        (lambda d: d.ar.interaction("y", ["x", "z"], **COHORT).at(3), "time="),
        (lambda d: d.ar.cohort("y", "x").coefficients(), "no model"),
        (lambda d: d.ar.cohort("y", "x").coverage(CASES), "that of par"),
        (lambda d: d.ar.cohort("y", "x", strata="z").coverage(CASES), "that of par"),
        (lambda d: d.ar.cohort("y", "x", weights="w").coverage(CASES), "that of par"),
    ],
)
def test_a_pair_with_no_meaning_is_explained(call, cause):
    with pytest.raises(InputError, match=cause):
        call(STUDY)


def test_attributable_cases_of_tables():
    result = epiar.cohort([[30, 70], [20, 180]])
    assert CASES not in result.summary_frame().index
    assert result.summary_frame(measure=CASES).estimate.item() == pytest.approx(30 - 100 * 20 / 200)
    assert_allclose(*(result.compare(m).iloc[:, :2] * k for m, k in [(CASES, 1), ("par", 300)]))
    rates = STUDY.ar.cohort("y", "x", person_time="t")
    (c, time0), (a, time1) = STUDY.groupby("x")[["y", "t"]].sum().to_numpy()
    row = rates.summary_frame(measure=CASES).iloc[0]
    assert row.estimate == pytest.approx(a - c * time1 / time0)
    assert row.std_err**2 == pytest.approx(a + c * (time1 / time0) ** 2)
    by_sex = STUDY.ar.cohort("y", "x", by="sex")
    sizes = STUDY.groupby("sex").size().to_numpy()[:, None]
    assert_allclose(by_sex.conf_int(measure=CASES), by_sex.conf_int(measure="par") * sizes)
    assert "Attributable cases" in str(by_sex.summary(measure=CASES))
    with pytest.raises(NotEstimableError, match="population's cases"):
        STUDY.ar.cohort("y", "x", exposure_prevalence=0.2).conf_int(measure=CASES)


@pytest.mark.parametrize("sampling", [{}, {"cluster": "site"}])
def test_coefficients_as_in_statsmodels(sampling):
    model, formula = smf.glm, "y ~ x + C(region) + age"
    robust = {"cov_type": "HC0"}
    if sampling:
        robust = {
            "cov_type": "cluster",
            "cov_kwds": {"groups": STUDY.site, "use_correction": False},
        }
    fit = model(formula, STUDY, family=sm.families.Binomial()).fit(**robust)
    result = STUDY.ar.adjusted(formula, "x", **COHORT, **sampling)
    found = result.coefficients().loc[fit.params.index]
    errors = fit.bse * (np.sqrt(40 / 39) if sampling else 1)
    reach = errors * (stats.t(39) if sampling else stats.norm).isf(0.025)
    expected = np.transpose([fit.params, errors, fit.params - reach, fit.params + reach])
    assert_allclose(found.iloc[:, :4], expected, rtol=1e-6)
    ratios = result.coefficients(exponentiate=True).loc[fit.params.index]
    assert_allclose(ratios.iloc[:, [0, 2, 3]], np.exp(expected[:, [0, 2, 3]]), rtol=1e-6)


def test_coefficients_of_cox_and_conditional_models_are_their_ratios():
    sets = STUDY.ar.adjusted("case ~ x + age", "x", design="matched", groups="set")
    cox = STUDY.ar.survival("y ~ x + age", "x", time="t", weights="w")
    for result, ratio in ((sets, "odds_ratio"), (cox, "hazard_ratio")):
        found = result.coefficients(exponentiate=True)
        assert list(found.index) == ["x", "age"]
        assert_allclose(
            found.iloc[0, :4].tolist(),
            result.summary_frame(0.05, "log", ratio).iloc[0, :4].tolist(),
        )
    assert cox.at(4).coefficients().equals(cox.coefficients())


def test_coefficients_that_are_infinite_or_redundant():
    frame = STUDY.assign(none=1 * ((STUDY.y == 0) & (STUDY.site < 3)), twice=2 * STUDY.age)
    formula = "y ~ x + none + age + twice"
    for result in (
        frame.ar.adjusted(formula, "x", **COHORT),
        frame.ar.survival(formula, "x", time="t"),
    ):
        with pytest.warns(EpiarWarning, match="no finite coefficient for none, age and twice"):
            found = result.coefficients()["estimate"]
        assert found["none"] == -np.inf and np.isnan(found["age"]) and np.isfinite(found["x"])


@pytest.mark.filterwarnings("ignore:.*There are only 3 imputations")
def test_pooled_coefficients_follow_rubins_rules():
    copies = [STUDY.assign(x=STUDY.x.mask(STUDY.site == i, 1)) for i in range(3)]
    members = [each.ar.adjusted("y ~ x + age", "x", **COHORT, by="sex") for each in copies]
    frames = np.array([each.coefficients().iloc[:, :2] for each in members])
    added = 4 / 3 * frames[..., 0].var(axis=0, ddof=1)
    mean, total = frames[..., 0].mean(axis=0), (frames[..., 1] ** 2).mean(axis=0) + added
    lower = mean - stats.t.isf(0.025, 2 * (total / added) ** 2) * np.sqrt(total)
    found = epiar.pool(members).coefficients()
    assert found.index.names == ["sex", "term"]
    assert_allclose(found.iloc[:, :3], np.transpose([mean, np.sqrt(total), lower]))
