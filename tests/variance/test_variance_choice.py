"""A variance that the user asked for, and variances over few sets, clusters or rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from model_data import cohort, matched
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import epiar

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
BINOMIAL, POISSON = sm.families.Binomial, sm.families.Poisson


def districts(seed=3, rows=40):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": np.resize([0, 1], rows), "time": 1000.0, "n": 600})
    frame["cases"] = rng.binomial(600, expit(-2.4 + 0.7 * frame.x + rng.normal(0, 0.5, rows)))
    return frame.assign(rest=frame.n - frame.cases, share=frame.cases / frame.n)


def log_se(result, measure):
    return result.bse[measure] / result.params[measure]


@pytest.mark.parametrize("rows", [40, 80])
@pytest.mark.parametrize(
    "options",
    [
        {"scale": "X2"},
        {"scale": "dev", "use_t": True},
        {"scale": 3.0},
        {"cov_type": "HC0"},
        {"cov_type": "HC3"},
        {"cov_type": "HC0", "cov_kwds": {"scaling_factor": 2}},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
    ],
    ids=str,
)
def test_the_ratio_has_the_fits_own_limits(options, rows):
    frame = districts(rows=rows)
    for model, design, ratio in (
        (
            smf.glm("cases ~ x", frame, family=POISSON(), exposure=frame.time),
            "cohort",
            "rate_ratio",
        ),
        (smf.glm("cases + rest ~ x", frame, family=BINOMIAL()), "case_control", "odds_ratio"),
        (
            smf.glm("share ~ x", frame, family=BINOMIAL(), var_weights=frame.n),
            "case_control",
            "odds_ratio",
        ),
    ):
        fit = model.fit(**{k: dict(v) if isinstance(v, dict) else v for k, v in options.items()})
        if options == {"scale": "X2"} and "rest" in model.formula:
            continue  # statsmodels has this one wrong: see the next test
        result = epiar.from_model(fit, "x", design=design)
        assert_allclose(result.conf_int().loc[ratio], np.exp(fit.conf_int().loc["x"]), rtol=1e-6)
        assert result.pvalues[ratio] == pytest.approx(fit.pvalues["x"], rel=1e-4)


def test_pearsons_scale_with_two_outcome_columns():
    frame = districts()
    right = smf.glm("share ~ x", frame, family=BINOMIAL(), var_weights=frame.n).fit(scale="X2")
    fit = smf.glm("cases + rest ~ x", frame, family=BINOMIAL()).fit(scale="X2")
    assert right.scale == pytest.approx(fit.pearson_chi2 / fit.df_resid)  # as R's quasibinomial
    with pytest.warns(epiar.EpiarWarning, match="leaves out the number of people"):
        result = epiar.from_model(fit, "x", design="case_control")
    assert log_se(result, "odds_ratio") == pytest.approx(right.bse["x"], rel=1e-5)


def test_a_bootstrap_of_people_cannot_follow_a_scale():
    fit = smf.glm("y ~ x", cohort(), family=BINOMIAL()).fit(scale=9.0)
    with pytest.warns(epiar.EpiarWarning, match="bootstrap does not use"):
        epiar.from_model(fit, "x", design="cohort").conf_int(method="bootstrap", n_resamples=39)


def test_an_effect_that_rests_on_a_few_of_many_clusters():
    frame = cohort(2000).assign(few=lambda d: d.site < 2)
    with pytest.warns(epiar.EpiarWarning, match="a few of the clusters"):
        frame.ar.adjusted("y ~ few", "few", design="cohort", cluster="site")
    options = {"design": "cohort", "cluster": "site", "subgroups": "few"}
    with pytest.warns(epiar.EpiarWarning, match="In subgroup True"):
        found = frame.ar.adjusted("y ~ x * few", "x", **options)
    assert "t limits on 1 df" in str(found[True]) and "t limits on 39 df" in str(found[False])
    assert "t limits on 39 df" in str(frame.ar.adjusted("y ~ x + few", "x", **options)[True])


def test_a_scale_multiplies_the_variance_of_the_paf():
    frame = districts()
    model = smf.glm("cases ~ x", frame, family=POISSON(), exposure=frame.time)
    plain, scaled = (
        epiar.from_model(model.fit(scale=s, tol=1e-13), "x", design="cohort") for s in (1.0, 9.0)
    )
    assert_allclose(scaled.bse, 3 * plain.bse)
    assert "with a scale of 9" in str(scaled.summary())


@pytest.mark.slow
@pytest.mark.parametrize("design", ["cohort", "case_control"])
def test_the_paf_of_overdispersed_groups_has_the_right_standard_error(design):
    found = []
    for seed in range(150):
        fit = smf.glm("cases + rest ~ x", districts(seed), family=BINOMIAL()).fit(cov_type="HC0")
        result = epiar.from_model(fit, "x", design=design)
        found.append([result.params["paf"], result.bse["paf"]])
    estimates, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.15)


def test_the_bootstrap_draws_overdispersed_groups_whole():
    fit = smf.glm("cases + rest ~ x", districts(), family=BINOMIAL()).fit(cov_type="HC0")
    result = epiar.from_model(fit, "x", design="case_control")
    limits = result.conf_int(0.2, "bootstrap", "odds_ratio", n_resamples=299)
    assert_allclose(limits, result.conf_int(0.2, measure="odds_ratio"), rtol=0.06)


@pytest.mark.parametrize("kind", ["bias_reduced", "naive"])
def test_a_gees_covariance(kind):
    frame = cohort().assign(site=lambda d: d.site % 12)
    fit = smf.gee("y ~ x + age", "site", frame, family=BINOMIAL()).fit(cov_type=kind)
    result = epiar.from_model(fit, "x", design="case_control")
    assert log_se(result, "odds_ratio") == pytest.approx(fit.bse["x"])


def test_a_variance_that_cannot_be_honoured_brings_a_warning():
    frame, two = cohort(), districts(rows=2)
    for words, fit, options in (
        (
            "sampling weights",
            smf.glm("y ~ x", frame, family=BINOMIAL(), var_weights=frame.w).fit(scale="X2"),
            {},
        ),
        (
            "cluster= takes",
            smf.glm("y ~ x", frame, family=BINOMIAL()).fit(scale=2.0),
            {"cluster": "site"},
        ),
        ("every row exactly", smf.glm("cases ~ x", two, family=POISSON()).fit(cov_type="HC0"), {}),
    ):
        with pytest.warns(epiar.EpiarWarning, match=f"is not used.*{words}"):
            result = epiar.from_model(fit, "x", design="cohort", **options)
        assert result.bse["paf"] > 0.01 and any(words in note for note in result.notes)


def test_two_large_sets_match_r():
    # survival::clogit(y ~ x + strata(centre), method = "exact")
    cells = pd.DataFrame({"centre": [0] * 4 + [1] * 4, "x": [1, 1, 0, 0] * 2, "y": [1, 0] * 4})
    frame = cells.loc[cells.index.repeat([30, 20, 20, 30, 33, 22, 21, 31])]
    result = frame.ar.adjusted("y ~ x", "x", design="matched", groups="centre")
    assert_allclose(result.conf_int().loc["odds_ratio"], [1.273, 3.849], atol=5e-4)
    assert result.pvalues["odds_ratio"] == pytest.approx(0.0049, abs=5e-5)
    pooled = frame.ar.case_control("y", "x", strata="centre")
    assert result.bse["paf"] == pytest.approx(pooled.bse["paf"], rel=0.01)
    with pytest.warns(epiar.EpiarWarning, match="too few"):
        result.conf_int(method="bootstrap", measure="paf", n_resamples=39)


def test_one_set_is_a_table():
    cells = pd.DataFrame({"x": [1, 1, 0, 0], "y": [1, 0] * 2, "n": [96, 136, 50, 147], "set": 1})
    result = cells.ar.adjusted("y ~ x", "x", design="matched", groups="set", freq="n")
    table = epiar.case_control([[96, 136], [50, 147]])
    assert_allclose(result.bse[["paf", "odds_ratio"]], table.bse[["paf", "odds_ratio"]], rtol=0.01)


def test_shares_and_subgroups_of_large_sets():
    frame = matched(4, sizes=(200,), most_cases=80)
    joint = frame.ar.adjusted("y ~ x + z", ["x", "z"], design="matched", groups="set")
    apart = frame.ar.adjusted("y ~ x + z + C(set)", ["x", "z"], design="case_control")
    assert_allclose(joint.partition().std_err, apart.partition().std_err, rtol=0.05)


@pytest.mark.parametrize("clusters", [5, 10, 40])
def test_clusters_give_t_limits(clusters, recwarn):
    frame = cohort().assign(site=lambda d: d.site % clusters)
    joint = frame.ar.adjusted("y ~ x + z", ["x", "z"], design="cohort", cluster="site")
    assert any("clusters" in str(each.message) for each in recwarn) == (clusters < 10)
    t = stats.t(clusters - 1)
    for rows in (
        joint.summary_frame(method="wald").loc[["paf", "par"]],
        joint.partition(method="wald"),
    ):
        assert_allclose(rows.ci_upper - rows.estimate, t.isf(0.025) * rows.std_err)
    assert joint.pvalues["paf"] == pytest.approx(2 * t.sf(abs(joint.tvalues["paf"])))
    half = joint.fit.conf_int()[1] - joint.fit.params
    assert_allclose(half, t.isf(0.025) * joint.fit.bse)


def test_an_effect_that_rests_on_a_few_rows_has_at_least_the_poisson_variance():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"x": [1, 1] + [0] * 58, "events": [200, 201, *rng.poisson(100, 58)], "t": 1.0}
    )
    result = frame.ar.adjusted("events ~ x", "x", design="cohort", person_time="t")
    expected = np.sqrt((1 / frame.groupby("x").events.sum()).sum())
    assert log_se(result, "rate_ratio") == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("sets", [2, 5, 12, 50, 75, 200])
@pytest.mark.parametrize(("share", "ratio"), [(0.15, 3.0)])
def test_coverage_with_any_number_of_sets(sets, share, ratio):
    """Simulated studies of 100 or more cases, two controls to a case; exposure varies by set."""
    rng, replicates = np.random.default_rng(sets), 1000
    cases = np.diff(np.linspace(0, max(sets, 100), sets + 1).round()).astype(int)
    odds = share / (1 - share) * np.exp(np.linspace(-0.5, 0.5, sets))
    frame = pd.DataFrame({"set": np.repeat(np.tile(np.arange(sets), 2), np.r_[cases, 2 * cases])})
    frame["y"] = (frame.index < cases.sum()).astype(int)
    chance = expit(np.log(odds[frame.set] * ratio**frame.y))
    truth = [ratio, chance[frame.y == 1].mean() * (1 - 1 / ratio)]
    hits, widths = [], []
    for _ in range(replicates):
        study = frame.assign(x=rng.binomial(1, chance))
        result = study.ar.adjusted("y ~ x", "x", design="matched", groups="set")
        low, high = result.conf_int(measure=["odds_ratio", "paf"]).to_numpy().T
        hits.append((low <= truth) & (truth <= high))
        widths.append((high[0] - low[0]) / np.ptp(np.exp(result.fit.conf_int().loc["x"])))
    assert np.mean(hits, axis=0).min() >= 0.93
    assert max(widths) <= 1.15
