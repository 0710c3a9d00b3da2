"""Estimates and standard errors against refits by statsmodels, and against R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from model_data import cohort, jackknife_se, matched
from numpy.testing import assert_allclose
from scipy.optimize import root
from scipy.special import expit

import epiar

links = sm.families.links


def designs(fit, frame):
    """The design as observed, with nobody exposed, and with everybody."""
    build = lambda data: smf.glm(fit.model.formula, data).exog  # noqa: E731
    return [build(data) for data in (frame, frame.assign(x=0), frame.assign(x=1))]


@pytest.mark.sweep
@pytest.mark.parametrize("link", [links.Logit, links.Probit, links.CLogLog])
def test_cohort_measures_match_the_jackknife(link):
    frame, family = cohort(90, seed=2), sm.families.Binomial(link())
    fit = smf.glm("y ~ x * age + z", frame, family=family).fit(tol=1e-13)
    matrices, x = designs(fit, frame), frame.x.to_numpy()

    def estimate(w):
        model = sm.GLM(frame.y.to_numpy(), matrices[0], family=family, var_weights=w)
        params = root(lambda b: model.score(b, scale=1.0), fit.params.to_numpy(), tol=1e-12).x
        risks = [family.link.inverse(matrix @ params) for matrix in matrices]
        seen, none, every = (np.average(risk, weights=w) for risk in risks)
        afe = 1 - (w * x) @ risks[1] / ((w * x) @ risks[0])
        return np.array([1 - none / seen, seen - none, every / none, every - none, afe])

    names = ["paf", "par", "risk_ratio", "risk_difference", "afe"]
    result = epiar.from_model(fit, "x", design="cohort")
    assert_allclose(result.params[names], estimate(np.ones(90)), rtol=1e-6)
    assert_allclose(result.bse[names], jackknife_se(estimate, range(90)), rtol=1e-4)


def test_case_control_subgroup_matches_the_jackknife():
    frame = cohort(90, seed=2)
    fit = smf.logit("y ~ x * age + z", frame).fit(disp=0)
    seen, none, _ = designs(fit, frame)
    counted = ((frame.y == 1) & (frame.sex == "m")).to_numpy()

    def estimate(w):
        model = sm.GLM(frame.y.to_numpy(), seen, family=sm.families.Binomial(), var_weights=w)
        params = model.fit(start_params=fit.params.to_numpy(), tol=1e-13).params
        return 1 - np.average(np.exp((none - seen) @ params), weights=w * counted)

    result = epiar.from_model(fit, "x", design="case_control", subgroups="sex")["m"]
    assert result.params["paf"] == pytest.approx(estimate(np.ones(90)))
    assert result.bse["paf"] == pytest.approx(jackknife_se(estimate, range(90)), rel=1e-5)


def test_rates_with_clusters_match_the_jackknife():
    frame = cohort()
    model = smf.poisson("events ~ x + age", frame, offset=np.log(frame.time))
    fit = model.fit(disp=0, cov_type="cluster", cov_kwds={"groups": frame.site})
    matrices, time = designs(fit, frame), frame.time.to_numpy()

    def estimate(w):
        refit = sm.GLM(model.endog, model.exog, sm.families.Poisson(), exposure=time, var_weights=w)
        params = refit.fit(tol=1e-13).params
        seen, none, every = ((w * time) @ np.exp(matrix @ params) for matrix in matrices)
        return np.array([1 - none / seen, every / none, (every - none) / (w @ time)])

    names = ["paf", "rate_ratio", "rate_difference"]
    result = epiar.from_model(fit, "x", design="cohort")
    assert_allclose(result.params[names], estimate(np.ones(400)))
    expected = jackknife_se(estimate, frame.site) * np.sqrt(40 / 39)
    assert_allclose(result.bse[names], expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_matched_sets_match_the_jackknife(weighted):
    frame = matched(40, seed=4, sizes=(3, 5), most_cases=2)
    frame["w"] = 1 + frame.set % 3 if weighted else 1
    theirs = sm.ConditionalLogit.from_formula("y ~ 0 + x + z", frame, groups="set")
    first_rows = frame.drop_duplicates("set").index

    def estimate(w):
        w = w * frame.w.to_numpy()
        score = lambda b: sum(  # noqa: E731
            w[row] * theirs.score_grp(group, b) for group, row in enumerate(first_rows)
        )
        log_ratio = root(score, [1.0, 0.5], tol=1e-12).x[0]
        return 1 - np.average(np.exp(-log_ratio * frame.x), weights=w * frame.y)

    weights = "w" if weighted else None
    result = frame.ar.adjusted("y ~ x + z", "x", design="matched", groups="set", weights=weights)
    expected = jackknife_se(estimate, frame.set) * (np.sqrt(40 / 39) if weighted else 1)
    assert result.params["paf"] == pytest.approx(estimate(np.ones(len(frame))))
    assert result.bse["paf"] == pytest.approx(expected, rel=1e-5)


def test_the_leave_one_out_jackknife_is_close():
    frame = cohort(500)
    fit = smf.logit("y ~ x + age", frame).fit(disp=0)
    seen, none, _ = designs(fit, frame)
    estimates = []
    for kept in ~np.eye(500, dtype=bool):
        params = sm.Logit(fit.model.endog[kept], seen[kept]).fit(fit.params, disp=0).params
        estimates.append(1 - expit(none[kept] @ params).sum() / frame.y[kept].sum())
    result = epiar.from_model(fit, "x", design="cohort")
    assert result.bse["paf"] == pytest.approx(np.std(estimates) * np.sqrt(499), rel=0.02)


# R's survey 4.1-1, on svydesign(ids = ~site or ~1, weights = ~w). The first formula's figures are
# svycontrast of weighted totals, with no model; the second's are svytotal of svyglm's linearised
# fraction; the last figure is svyglm's standard error for x.
@pytest.mark.parametrize(
    ("formula", "cluster", "paf", "se", "coefficient_se"),
    [
        ("y ~ x * sex", "site", 0.446045330561, 0.0672660588361, None),
        ("y ~ x * sex", None, 0.446045330561, 0.0884385451041, None),
        ("y ~ x + age + sex", "site", 0.409601388631, 0.081173821971, 0.2880238669210),
        ("y ~ x + age + sex", None, 0.409601388631, 0.101994041923, 0.3488131740482),
    ],
)
def test_weights_and_clusters_match_r_survey(formula, cluster, paf, se, coefficient_se):
    frame = pd.read_csv(Path(__file__).parents[1] / "data" / "simulated_survey.csv")
    frame["w"] *= 1000  # the scale of sampling weights is immaterial
    result = frame.ar.adjusted(formula, "x", design="cross_sectional", weights="w", cluster=cluster)
    again = epiar.from_model(result.fit, "x", design="cross_sectional")
    assert (result.params["paf"], result.bse["paf"]) == pytest.approx((paf, se), rel=1e-7)
    assert again.bse["paf"] == pytest.approx(se, rel=1e-7)
    assert result.nobs == 300
    if coefficient_se:
        assert result.fit.bse["x"] == pytest.approx(coefficient_se, rel=1e-6)


def test_frequencies_with_weights_and_clusters_equal_repeated_rows():
    frame = cohort().assign(n=np.resize([1, 2, 3], 400))
    repeated = frame.loc[frame.index.repeat(frame.n)]
    for options in ({"weights": "w"}, {"cluster": "site"}, {"weights": "w", "cluster": "site"}):
        short = frame.ar.adjusted("y ~ x + age", "x", design="cohort", freq="n", **options)
        long = repeated.ar.adjusted("y ~ x + age", "x", design="cohort", **options)
        assert_allclose(short.bse, long.bse, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:weights not implemented")
@pytest.mark.parametrize("structure", ["Independence", "Exchangeable", "Autoregressive"])
@pytest.mark.parametrize("weighted", [False, True])
def test_gee_has_statsmodels_robust_variance(structure, weighted):
    frame = cohort()
    frame["events"] += np.random.default_rng(0).poisson(frame.site % 3)
    options = {"grid": True} if structure == "Autoregressive" else {}
    shared = getattr(sm.cov_struct, structure)(**options)
    settings = {"family": sm.families.Poisson(), "cov_struct": shared}
    weights = frame.w.to_numpy() if weighted else None
    fit = smf.gee("events ~ x + age", "site", frame, weights=weights, **settings).fit()
    smf.gee("y ~ x", "site", frame, **settings).fit()  # overwrites the shared structure
    result = epiar.from_model(fit, "x", design="cohort")
    ratio = result.params["rate_ratio"]
    assert ratio == pytest.approx(np.exp(fit.params["x"]))
    # Weights make the bread asymmetric, and statsmodels leaves its second slice untransposed.
    robust = fit.cov_robust @ np.linalg.solve(fit.cov_naive, fit.cov_naive.T)
    assert result.bse["rate_ratio"] / ratio == pytest.approx(np.sqrt(robust[1, 1] * 40 / 39))


def test_person_time_is_found_in_every_kind_of_fit():
    frame, formula, poisson = cohort(), "events ~ x + age", sm.families.Poisson
    expected = frame.ar.adjusted(formula, "x", design="cohort", person_time="time", cluster="site")
    half = {"exposure": frame.time**0.5, "offset": np.log(frame.time) / 2}
    for fit in (
        smf.poisson(formula, frame, **half).fit(disp=0),
        smf.glm(formula, frame, family=poisson(), **half).fit(),
        smf.gee(formula, "site", frame, family=poisson(), exposure="time").fit(),
    ):
        result = epiar.from_model(fit, "x", design="cohort", cluster="site")
        assert_allclose(result.params, expected.params, rtol=1e-6)
        assert_allclose(result.bse, expected.bse, rtol=1e-6)


def test_cluster_can_be_named_after_the_fit():
    frame = cohort()
    fit = smf.logit("y ~ x + age", frame).fit(disp=0)
    gee = smf.gee("y ~ x + age", "site", frame, family=sm.families.Binomial()).fit()
    named = epiar.from_model(fit, "x", design="cohort", cluster="site")
    assert_allclose(named.bse, epiar.from_model(gee, "x", design="cohort").bse, rtol=1e-6)


def test_copying_people_within_their_clusters_adds_no_information():
    frame = cohort()
    once = frame.ar.adjusted("y ~ x + age", "x", design="cohort", cluster="site")
    thrice = pd.concat([frame] * 3).ar.adjusted("y ~ x + age", "x", design="cohort", cluster="site")
    assert_allclose(thrice.bse, once.bse, rtol=1e-6)


@pytest.mark.slow
def test_the_default_interval_covers_the_true_fraction():
    def draw(rng, n):
        age = rng.normal(size=n)
        x = rng.binomial(1, expit(age))
        return pd.DataFrame({"age": age, "x": x, "y": rng.binomial(1, expit(-2 + x + age))})

    rng = np.random.default_rng(0)
    everyone = draw(rng, 4_000_000)
    truth = 1 - expit(-2 + everyone.age).mean() / expit(-2 + everyone.x + everyone.age).mean()
    results = (draw(rng, 600).ar.adjusted("y ~ x + age", "x", design="cohort") for _ in range(1000))
    low, high = np.transpose([result.conf_int().loc["paf"] for result in results])
    assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.95, abs=0.02)
