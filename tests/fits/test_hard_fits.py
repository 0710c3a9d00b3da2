"""Categories with no cases or only cases, links with an edge, and negative binomial counts."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import assume, given
from hypothesis import strategies as st
from model_data import cohort, jackknife_se, matched, standardised_paf
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit

import epiar

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels", "ignore:The .* link function does")
links = sm.families.links


def with_rare_level(frame, outcome, name="rare", count=4):
    rows = frame[frame.y == outcome].groupby("x").head(count // 2).index
    return frame.assign(level=frame.level.mask(frame.index.isin(rows), name))


def test_a_site_without_cases_matches_r():
    # R 4.2: glm(y ~ x + site, binomial), then averaged predictions.
    rng = np.random.default_rng(5)
    frame = pd.DataFrame({"x": rng.binomial(1, 0.4, 800), "site": rng.choice(list("abcd"), 800)})
    frame["y"] = rng.binomial(1, expit(-1.5 + 0.7 * frame.x))
    frame = pd.concat([frame, pd.DataFrame({"x": [0, 1, 0, 1, 0], "site": "e", "y": 0})])
    result = frame.ar.adjusted("y ~ x + site", "x", design="cohort")
    assert_allclose(result.params[["paf", "risk_ratio"]], [0.2202, 1.787], rtol=2e-4)
    assert "5 people is predicted perfectly by site[T.e]" in " ".join(result.notes)
    assert result.nobs == 805 and result.fit.params["site[T.e]"] < -20


@pytest.mark.sweep
@pytest.mark.parametrize("link", [links.Logit, links.Probit, links.CLogLog])
@pytest.mark.parametrize("name", ["a reference", "rare"])
@pytest.mark.parametrize("outcome", [0, 1])
@pytest.mark.parametrize("terms", ["x + level + age", "x * level + age"])
def test_the_estimate_is_the_limit(link, name, outcome, terms):
    frame, family = with_rare_level(cohort(), outcome, name), sm.families.Binomial(link())
    fit = smf.glm(f"y ~ {terms}", frame, family=family).fit()
    expected = 1 - fit.predict(frame.assign(x=0)).sum() / fit.fittedvalues.sum()
    ours = frame.ar.adjusted(f"y ~ {terms}", "x", design="cohort", family=family)
    for result in (ours, epiar.from_model(fit, "x", design="cohort")):
        assert result.params["paf"] == pytest.approx(expected, abs=1e-5)
    assert_allclose(ours.fit.fittedvalues, fit.fittedvalues, atol=1e-5)
    assert_allclose(epiar.from_model(ours.fit, "x", design="cohort").bse, ours.bse, rtol=1e-6)


def test_the_standard_error_at_the_limit_matches_the_jackknife():
    frame = with_rare_level(with_rare_level(cohort(90, seed=2), 0, "none"), 1, "all")
    free = ~frame.level.isin(["none", "all"]).to_numpy()
    seen, none = (smf.glm("y ~ x + level", d[free]).exog for d in (frame, frame.assign(x=0)))

    def estimate(w):
        model = sm.GLM(frame.y[free].to_numpy(), seen, sm.families.Binomial(), var_weights=w[free])
        avoided = w[free] @ (expit(seen @ (b := model.fit(tol=1e-13).params)) - expit(none @ b))
        return avoided / (w @ frame.y)

    result = frame.ar.adjusted("y ~ x + level", "x", design="cohort")
    assert result.bse["paf"] == pytest.approx(jackknife_se(estimate, range(90)), rel=1e-5)


@pytest.mark.parametrize("outcome", [0, 1])
def test_cases_and_controls_in_a_separated_category(outcome):
    frame = with_rare_level(cohort(), outcome)
    rest = smf.logit("y ~ x + level", frame[frame.level != "rare"]).fit(disp=0)
    result = frame.ar.adjusted("y ~ x + level", "x", design="case_control")
    assert_allclose(
        result.conf_int().loc["odds_ratio"], np.exp(rest.conf_int().loc["x"]), rtol=0.01
    )
    share = frame.x[frame.y == 1].mean()
    assert result.params["paf"] == pytest.approx(share * (1 - np.exp(-rest.params["x"])))


def test_other_fits_with_a_separated_category():
    frame = with_rare_level(cohort(), 0).assign(events=lambda d: d.events * (d.level != "rare"))
    formula = "y ~ x + age + level"
    for fit in (
        smf.logit(formula, frame).fit(disp=0),
        smf.logit(formula, frame).fit(disp=0, method="bfgs", maxiter=500),
        smf.glm("events ~ x + level", frame, family=sm.families.Poisson()).fit(),
        smf.gee(formula, "site", frame, family=sm.families.Binomial()).fit(),
    ):
        expected = 1 - fit.predict(frame.assign(x=0)).sum() / fit.predict(frame).sum()
        result = epiar.from_model(fit, "x", design="cohort")
        assert result.params["paf"] == pytest.approx(expected, abs=1e-4)
        assert result.bse["paf"] > 0


@pytest.mark.parametrize("outcome", [0, 1])
@pytest.mark.parametrize("most_cases", [1, 3])
def test_a_separated_category_in_matched_sets(outcome, most_cases):
    frame = matched(sizes=(4, 5), most_cases=most_cases)
    frame["rare"] = frame.index.isin(frame.index[frame.y == outcome][:3]).astype(int)
    # In the limit those people's outcome is certain, and they drop out of their sets.
    rest = frame[frame.rare == 0].ar.adjusted("y ~ x + z", "x", design="matched", groups="set")
    result = frame.ar.adjusted("y ~ x + z + rare", "x", design="matched", groups="set")
    for read in (lambda r: r.params["odds_ratio"], lambda r: r.bse["odds_ratio"]):
        assert read(result) == pytest.approx(read(rest))
    assert result.fit.bse["x"] == pytest.approx(rest.fit.bse["x"])
    assert result.params["case_exposure"] == pytest.approx(frame.x[frame.y == 1].mean())


def test_resamples_in_which_a_small_category_is_separated_still_count():
    frame = cohort()
    frame.loc[[frame.y.idxmax(), frame.y.idxmin()], "level"] = "rare"
    result = frame.ar.adjusted("y ~ x + level", "x", design="cohort")
    limits = result.conf_int(0.2, "bootstrap", "paf", n_resamples=199)
    assert_allclose(limits, result.conf_int(0.2, measure="paf"), atol=0.4 * result.bse["paf"])


def steep_cohort(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.binomial(1, 0.5, 500), "z": rng.uniform(0, 1, 500)})
    return frame.assign(y=rng.binomial(1, np.exp(-1.5 + 0.5 * frame.x + 0.85 * frame.z)))


LOG = sm.families.Binomial(links.Log())


def test_a_log_binomial_model_matches_r():
    # R 4.2: glm(y ~ x + z, binomial("log"), start = ...).
    result = steep_cohort(4).ar.adjusted("y ~ x + z", "x", design="cohort", family=LOG)
    assert result.params["risk_ratio"] == pytest.approx(1.860, abs=5e-4)
    assert_allclose(np.exp(result.fit.conf_int().loc["x"]), [1.511, 2.291], atol=5e-4)


@given(st.integers(0, 10_000))
def test_a_log_binomial_solution_inside_the_edge_is_found(seed):
    frame = steep_cohort(seed)
    exog, y = np.column_stack([np.ones(500), frame.x, frame.z]), frame.y.to_numpy()

    def deviance(params):
        linear = np.minimum(exog @ params, -1e-12)
        return -np.mean(np.where(y, linear, np.log(-np.expm1(linear))))

    edge = optimize.LinearConstraint(exog, ub=0)
    best = optimize.minimize(deviance, [-1, 0, 0], method="SLSQP", constraints=edge, tol=1e-13).x
    assume((exog @ best).max() < -1e-3)
    result = frame.ar.adjusted("y ~ x + z", "x", design="cohort", family=LOG)
    assert_allclose(result.fit.params, best, atol=1e-4)


@pytest.mark.parametrize("link", [links.Identity, links.Cauchy, links.LogLog])
def test_other_links_are_fitted_as_statsmodels_fits_them(link):
    frame, family = steep_cohort(1), sm.families.Binomial(link())
    theirs = smf.glm("y ~ x + z", frame, family=family).fit(tol=1e-13)
    ours = frame.ar.adjusted("y ~ x + z", "x", design="cohort", family=family).fit
    assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-5)


def test_a_raw_cubic_in_calendar_year():
    frame = cohort().assign(year=lambda d: 1950 + d.age)
    expected = frame.ar.adjusted("y ~ x + bs(year, df=3)", "x", design="cohort")
    result = frame.ar.adjusted("y ~ x + year + I(year**2) + I(year**3)", "x", design="cohort")
    assert_allclose(result.bse, expected.bse, rtol=1e-5)


def frail(seed=0):
    frame, rng = cohort(600), np.random.default_rng(seed)
    means = frame.time * np.exp(-0.5 + 0.5 * frame.x + 0.3 * frame.z)
    return frame.assign(events=rng.poisson(means * rng.gamma(1, 1, 600)))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((sm.NegativeBinomial, {"loglike_method": name}) for name in ("nb2", "nb1", "geometric")),
        *((sm.NegativeBinomialP, {"p": power}) for power in (1, 2)),
    ],
)
def test_negative_binomial_fits(kind, options):
    frame = frail()
    fit = kind.from_formula("events ~ x + z", frame, exposure=frame.time, **options).fit(disp=0)
    result = epiar.from_model(fit, "x", design="cohort")
    ratio = np.exp(fit.params["x"])
    assert result.params["rate_ratio"] == pytest.approx(ratio)
    assert_allclose(result.conf_int().loc["rate_ratio"], np.exp(fit.conf_int().loc["x"]))
    share = np.average(frame.x, weights=fit.predict())
    assert result.params["paf"] == pytest.approx(share * (1 - 1 / ratio))
    assert "negative binomial" in str(pickle.loads(pickle.dumps(result)).summary())


@pytest.mark.filterwarnings("ignore:The variance asked for")
@pytest.mark.parametrize("seed", range(8))
def test_a_negative_binomial_fit_without_overdispersion(seed):
    frame = frail().assign(events=lambda d: np.random.default_rng(seed).poisson(1 + d.x))
    fit = smf.negativebinomial("events ~ x", frame).fit(disp=0, maxiter=500)
    result = epiar.from_model(fit, "x", design="cohort")
    poisson = smf.poisson("events ~ x", frame).fit(disp=0)
    assert_allclose(result.conf_int().loc["rate_ratio"], np.exp(poisson.conf_int().loc["x"]), 0.02)


def test_the_negative_binomial_family():
    frame, family = frail(), sm.families.NegativeBinomial(alpha=0.8)
    fit = smf.glm("events ~ x + z", frame, family=family, exposure=frame.time).fit(cov_type="HC0")
    ours = frame.ar.adjusted(
        "events ~ x + z", "x", design="cohort", person_time="time", family=family
    )
    for result in (ours, epiar.from_model(fit, "x", design="cohort")):
        assert_allclose(result.conf_int().loc["rate_ratio"], np.exp(fit.conf_int().loc["x"]), 1e-5)


def test_a_gee_whose_nested_structure_was_used_again():
    frame, structure = cohort().assign(ward=lambda d: d.index % 2), sm.cov_struct.Nested()
    options = {"family": sm.families.Binomial(), "cov_struct": structure, "dep_data": "0 + ward"}
    fit = smf.gee("y ~ x", "site", frame, **options).fit()
    smf.gee("y ~ z", "site", frame[:200], **options).fit()
    result = epiar.from_model(fit, "x", design="case_control")
    expected = fit.bse["x"] * np.sqrt(40 / 39)
    assert result.bse["odds_ratio"] / result.params["odds_ratio"] == pytest.approx(expected, 1e-4)


def test_a_result_from_statsmodels_conditional_logit_pickles():
    fit = sm.ConditionalLogit.from_formula("y ~ 0 + x", matched(40), groups="set").fit()
    copy = pickle.loads(pickle.dumps(epiar.from_model(fit, "x", design="matched")))
    assert copy.fit.model.loglike(fit.params) == pytest.approx(fit.llf)


def test_fits_that_are_not_what_they_seem():
    frame, binomial = cohort().assign(rest=3), sm.families.Binomial()
    gee = smf.gee("y ~ x", "site", frame, family=binomial, cov_struct=sm.cov_struct.Exchangeable())
    sets = matched(40)
    for words, design, fit in (
        ("penalised", "cohort", gee.fit_regularized(0.001)),
        (
            "two outcome columns",
            "cohort",
            smf.gee("y + rest ~ x", "site", frame, family=binomial).fit(),
        ),
        (
            "ignores freq_weights=",
            "cohort",
            smf.logit("y ~ x", frame, freq_weights=frame.site).fit(disp=0),
        ),
        (
            "ignores weights=",
            "matched",
            sm.ConditionalLogit.from_formula(
                "y ~ 0 + x", sets, groups="set", weights=sets.set
            ).fit(),
        ),
    ):
        with pytest.raises(epiar.InputError, match=words):
            epiar.from_model(fit, "x", design=design)
    fit = smf.glm("y ~ x", frame, family=binomial, weights=frame.w).fit()
    with pytest.warns(epiar.EpiarWarning, match="GLM ignores weights="):
        result = epiar.from_model(fit, "x", design="cohort")
    assert result.params["paf"] == pytest.approx(standardised_paf(fit, frame, x=0))
