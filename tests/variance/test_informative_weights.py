"""Weights that depend on the outcome or the exposure, and replicate weights. All simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hadamard

import epiar
from epiar import EpiarWarning

#: The chances of being sampled: the unexposed and the exposed, by non-cases and cases.
CHANCES = {
    "case-cohort": (0.01, [[0.03, 1], [0.03, 1]]),
    "stratified case-cohort": (0.01, [[0.01, 1], [0.2, 1]]),
    "exposed oversampled": (0.1, [[0.02, 0.02], [1, 1]]),
    "cases undersampled": (0.5, [[1, 0.1], [1, 0.1]]),
}


def sampled(design, people=40_000):
    (rate, chances), rng = CHANCES[design], np.random.default_rng(1)
    x, z = rng.binomial(1, 0.1, people), rng.normal(size=people)
    time = rng.exponential(1 / (rate * 2.0**x * np.exp(0.3 * z)))
    chance = np.array(chances)[x, 1 * (time < 1)]
    df = pd.DataFrame({"x": x, "z": z, "t": time.clip(max=1), "y": time < 1, "w": 1 / chance})
    return df[rng.random(people) < chance]


def case_cohort():
    rng, n = np.random.default_rng(0), 50_000
    x, z = rng.binomial(1, 0.3, n), rng.normal(size=n)
    time = rng.exponential(1 / (0.0003 * np.exp(np.log(2) * x + 0.3 * z)))
    cohort = pd.DataFrame({"x": x, "z": z, "t": time.clip(max=10), "y": 1 * (time < 10)})
    df = cohort[(cohort.y == 1) | cohort.index.isin(rng.choice(n, 600, replace=False))]
    return df.assign(w=np.where(df.y == 1, 1, (cohort.y == 0).sum() / (df.y == 0).sum()))


def test_a_case_cohort_study_has_the_limits_of_the_bootstrap():
    res = case_cohort().ar.survival("y ~ x + z", "x", time="t", weights="w")
    # From 1,000 bootstrap refits of R's weighted coxph.
    assert_allclose(res.conf_int().loc["hazard_paf"], [0.165, 0.366], atol=0.01)
    assert_allclose(res.at(10).conf_int().loc["paf"], [0.165, 0.366], atol=0.01)
    assert "are attributable to" in res.at(10).interpret()


@pytest.mark.parametrize("design", CHANCES)
def test_in_a_large_study_the_default_is_as_long_as_the_wald_type(design):
    df, timed = sampled(design), {"time": "t", "weights": "w"}
    cox = df.ar.survival("y ~ x + z", "x", **timed)
    for res, measures in (
        (cox, ["hazard_paf", "hazard_ratio"]),
        (cox.at(1), ["paf", "par"]),
        (df.ar.survival("y ~ x", "x", estimator="kaplan_meier", **timed).at(1), ["paf", "par"]),
        (df.ar.adjusted("y ~ x + z", "x", design="cohort", weights="w"), ["paf", "par"]),
        (
            df.assign(t=1).ar.adjusted("y ~ x", "x", design="cohort", person_time="t", weights="w"),
            ["paf"],
        ),
    ):
        ours, wald = (res.conf_int(method=m, measure=measures) for m in ("augmented", "wald"))
        assert_allclose(ours[1] - ours[0], wald[1] - wald[0], rtol=0.1)
        assert (np.abs(ours - wald).max(axis=1) < 0.2 * (wald[1] - wald[0])).all()


@pytest.mark.parametrize("estimator", ["cox", "kaplan_meier"])
def test_counts_with_weights_equal_repeated_rows(estimator):
    df = sampled("stratified case-cohort", 4000).assign(n=lambda d: d.index % 3 + 1)
    keywords = {"time": "t", "weights": "w", "estimator": estimator}
    counted = df.assign(w=7 * df.w).ar.survival("y ~ x", "x", freq="n", **keywords)
    repeated = df.loc[df.index.repeat(df.n)].ar.survival("y ~ x", "x", **keywords)
    assert_allclose(counted.at(1).conf_int(), repeated.at(1).conf_int(), rtol=1e-6)


def test_replicates_of_a_case_cohort_study_bring_no_warning():
    df = case_cohort()
    groups = np.arange(len(df)) % 20
    replicates = {f"r{k}": df.w * (groups != k) * 20 / 19 for k in range(20)}
    survey = epiar.Survey("w", replicates=list(replicates), scale=19 / 20)
    res = df.assign(**replicates).ar.survival("y ~ x + z", "x", time="t", survey=survey)
    plain = df.ar.survival("y ~ x + z", "x", time="t", weights="w")
    assert_allclose(res.bse, plain.bse, rtol=0.35)


def with_successive_differences():
    rng, n = np.random.default_rng(2), 2800
    x = rng.binomial(1, 0.3, n)
    df = pd.DataFrame({"x": x, "y": rng.binomial(1, 0.12 * (1 + x)), "w": rng.integers(20, 300, n)})
    signs, row = hadamard(128)[:, :80], np.arange(n) % 126 + 1
    weights = np.round(df.w.to_numpy()[:, None] * (1 + 2**-1.5 * (signs[row] - signs[row + 1])))
    names = [f"REPWTP{k}" for k in range(1, 81)]
    survey = epiar.Survey("w", replicates=names, scale=4 / 80)
    return pd.concat([df, pd.DataFrame(weights, columns=names)], axis=1), survey


def test_negative_replicate_weights_give_the_error_of_rs_survey():
    df, survey = with_successive_differences()
    df.loc[5, "REPWTP4"] = -12
    res = df.ar.cross_sectional("y", "x", survey=survey)
    assert_allclose([res.params["paf"], res.bse["paf"]], [0.2835, 0.0336], atol=5e-5)


def test_a_case_with_a_negative_replicate_weight_counts_against_the_risk():
    df, survey = with_successive_differences()
    df = df.head(600).assign(t=lambda d: np.where(d.y, (d.index + 1) / 1000, 1))
    names = list(survey.replicates[:8])
    df.loc[df.index[df.y == 1][:3], names[1]] = -400
    survey = epiar.Survey("w", replicates=names, scale=0.5, df=30)
    weights, unexposed = df[["w", *names]], df.x == 0
    risks = weights.T @ df.y / weights.sum()
    pafs = 1 - weights[unexposed].T @ df.y[unexposed] / weights[unexposed].sum() / risks
    error = np.sqrt(0.5 * ((pafs[names] - pafs["w"]) ** 2).sum())
    free = df.ar.survival("y ~ x", "x", time="t", estimator="kaplan_meier", survey=survey)
    assert free.at(1).bse["paf"] == pytest.approx(error)
    assert df.ar.cross_sectional("y", "x", survey=survey).bse["paf"] == pytest.approx(error)
    cox = df.ar.survival("y ~ x", "x", time="t", survey=survey)
    assert cox.at(1).bse["paf"] == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize(
    ("columns", "factor", "message"),
    [
        (["REPWTP7"], 100, "'REPWTP7' sums to 100 times the full weights"),
        (["REPWTP7"], 2, "'REPWTP7' sums to"),
        (["REPWTP7", "REPWTP9"], 0.001, "and 1 more is far off too"),
        ([f"REPWTP{k}" for k in range(1, 81)], 0.4, "all sum to about 0.4 times"),
    ],
)
def test_a_replicate_whose_total_is_far_off_is_warned_of(columns, factor, message):
    df, survey = with_successive_differences()
    df[columns] *= factor
    with pytest.warns(EpiarWarning, match=message) as caught:
        res = df.ar.cross_sectional("y", "x", survey=survey)
    assert str(caught[0].message) in res.notes


@pytest.mark.parametrize(("mean", "counted"), [(1, False), (1e6, False), (30, True)])
def test_rescaled_weights_give_no_count_of_cases(mean, counted):
    df = epiar.datasets.load("nhanes")
    df["w"] = mean * df.WTMEC2YR / df.WTMEC2YR.mean()
    survey = epiar.Survey("w", strata="SDMVSTRA", cluster="SDMVPSU")
    res = df.ar.cross_sectional("HI_CHOL", "RIAGENDR", reference=1, survey=survey)
    assert res.params["paf"] == pytest.approx(0.1018181, abs=1e-7)
    assert "attributable_cases" in res.params
    assert "Attributable cases" in str(res.summary(measure="attributable_cases"))
    with pytest.warns(EpiarWarning, match="identical|the same"):
        pooled = epiar.pool([res, res])
    for each in (res, pooled):
        assert ("Attributable cases" in str(each)) == ("Population:" in str(each)) == counted
        assert ("attributable number" in each.interpret()) == counted
        assert any("seem to be rescaled" in note for note in each.notes) != counted


@pytest.mark.filterwarnings("ignore:Separation leaves no ordinary")
@pytest.mark.parametrize("analysis", ["logistic", "cox", "kaplan_meier"])
def test_no_exposed_cases_in_a_stratified_case_cohort_study_prove_no_protection(analysis):
    """With 20 cases and 10% exposed, none is exposed in one null study in eight."""
    df = sampled("stratified case-cohort", 2200).query("not (x and y)")
    if analysis == "logistic":
        res = df.ar.adjusted("y ~ x", "x", design="cohort", weights="w")
    else:
        res = df.ar.survival("y ~ x", "x", time="t", weights="w", estimator=analysis).at(1)
    assert 15 < df.y.sum() < 25
    assert res.conf_int().loc["paf", 1] > 0


def test_a_replicate_of_nobody_is_refused():
    df, survey = with_successive_differences()
    with pytest.raises(epiar.InputError, match="'REPWTP3' stands for nobody"):
        df.assign(REPWTP3=0).ar.cross_sectional("y", "x", survey=survey)
