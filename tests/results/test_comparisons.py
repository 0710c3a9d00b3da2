"""Contrasts, tests of homogeneity and the covariance between a collection's members."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from burden_tables import EVERYTHING, everything
from cohorts import real
from estimators import ANALYSES, BOTH, COHORT, MATCHED, MODELS, SAMPLINGS, fraction, study
from hypothesis import given
from hypothesis import strategies as st
from imputed_data import copies, stacked
from numpy.testing import assert_allclose
from scipy import stats

import epiar

FRAME = study()
NHANES = epiar.Survey("WTMEC2YR", strata="SDMVSTRA", cluster="SDMVPSU")
MODEL = "death ~ nodepos + grade3 + age + C(size)"


def correlation(groups, measure=None):
    covariance = groups.cov_params(measure).to_numpy()
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def by_size():
    return real("rotterdam").ar.adjusted(MODEL, "nodepos", subgroups="size", **COHORT)


def by_race():
    frame = epiar.datasets.load("nhanes")
    return frame.ar.cross_sectional("HI_CHOL", "RIAGENDR", reference=1, by="race", survey=NHANES)


def by_factor():
    return real("rotterdam").ar.adjusted(MODEL, ["nodepos", "grade3"], **COHORT).by_exposure()


def by_time():
    cox = real("rotterdam").ar.survival("death ~ nodepos + age", "nodepos", time="dtime")
    return cox.at([1826, 3652])


# From influence values written out by hand. The survey's is also that of R's svycontrast.
@pytest.mark.parametrize(
    ("analyse", "pair", "expected"),
    [
        (by_factor, ("nodepos", "grade3"), (0.131385, 0.041272, 0.040670)),
        (by_size, (3, 1), (0.025135, 0.020606, 0.038039)),
        (by_time, (3652, 1826), (-0.057194, 0.003519, 0.030807)),
        (by_race, (2, 1), (0.310102, 0.073371, 0.076074)),
    ],
)
def test_differences_have_the_true_standard_error(analyse, pair, expected):
    groups = analyse()
    found = groups.contrast(pair[1]).loc[pair]
    with pytest.warns(epiar.EpiarWarning, match="are correlated"):
        apart = groups.contrast(pair[1], independent=True).loc[pair]
    assert_allclose([found.estimate, found.std_err, apart.std_err], expected, atol=1e-6)
    assert_allclose(np.diag(groups.cov_params()), groups.bse["paf"] ** 2)


def test_homogeneity_on_each_scale():
    groups = by_size()
    assert_allclose(groups.homogeneity(method="wald"), [8.2455, 2, np.exp(-8.2455 / 2)], atol=1e-4)
    left, steps = 1 - groups.params["paf"].to_numpy(), np.array([[-1, 1, 0], [-1, 0, 1]])
    covariance = steps @ (groups.cov_params().to_numpy() / np.outer(left, left)) @ steps.T
    gaps = steps @ np.log(left)
    assert groups.homogeneity().statistic == pytest.approx(gaps @ np.linalg.solve(covariance, gaps))


def test_a_survey_has_hotellings_f():
    groups = FRAME.assign(g=FRAME.set // 40 % 4).ar.cohort("y", "x", by="g", **SAMPLINGS["survey"])
    statistic, count, pvalue = groups.homogeneity()
    assert count == 3 and pvalue == pytest.approx(stats.f.sf(statistic * 34 / 36 / 3, 3, 34))


def test_mover_is_zou_and_donners_formula():
    for groups in (FRAME.ar.cohort("y", "x", by="sex"), FRAME.ar.screen("y", BOTH, **COHORT)):
        for measure, scale in (("paf", lambda x: x), ("risk_ratio", np.log)):
            frame = groups.summary_frame(0.1, measure=measure)
            (a, low_a, high_a), (b, low_b, high_b) = scale(frame.iloc[:, [0, 2, 3]].to_numpy())
            r = correlation(groups, measure)[0, 1]
            below, above = (
                np.sqrt(u**2 + v**2 - 2 * r * u * v)
                for u, v in ((a - low_a, high_b - b), (high_a - a, b - low_b))
            )
            found = groups.contrast(measure=measure, alpha=0.1).iloc[0, [0, 2, 3]].astype(float)
            assert_allclose(scale(found), [a - b, a - b - below, a - b + above])


def test_skewed_limits_do_not_widen_the_difference_of_close_estimates():
    times = study(240, 3).ar.survival("y ~ x + age", "x", time="t").at([3, 6])
    mover, wald = (times.contrast(method=x).iloc[0] for x in ("mover", "wald"))
    assert correlation(times)[0, 1] > 0.99
    assert mover.ci_upper - mover.ci_lower < 1.3 * (wald.ci_upper - wald.ci_lower)


@given(st.lists(st.integers(0, 40), min_size=8, max_size=8), st.sampled_from(["mover", "wald"]))
def test_the_p_value_is_where_a_limit_meets_zero(counts, method):
    a, b = np.reshape(counts, (2, 2, 2)) + np.array([[1, 5], [2, 5]])
    groups = epiar.ResultCollection({"a": epiar.cohort(a), "b": epiar.cohort(b)}, ["study"])
    found = groups.contrast(method=method, independent=True).iloc[0]
    turned = groups.contrast("a", method=method, independent=True).iloc[0]
    assert_allclose([turned.ci_lower, turned.pvalue], [-found.ci_upper, found.pvalue])
    assert (found.pvalue < 0.05) == (found.ci_lower > 0 or found.ci_upper < 0)
    if found.pvalue < 0.99:
        limits = groups.contrast(alpha=found.pvalue, method=method, independent=True).iloc[0]
        assert min(abs(limits.ci_lower), abs(limits.ci_upper)) < 1e-8


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_fit_to_each_subgroup_is_one_fit_that_lets_everything_differ(sampling):
    keywords = COHORT | SAMPLINGS[sampling]
    apart = FRAME.ar.adjusted("y ~ x + z + age", BOTH, by="sex", **keywords).by_exposure()
    together = FRAME.ar.adjusted("y ~ (x + z + age) * sex", BOTH, subgroups="sex", **keywords)
    assert list(apart) == [(0, "x"), (0, "z"), (1, "x"), (1, "z")]
    assert_allclose(correlation(apart), correlation(together.by_exposure()), atol=1e-6)
    assert (correlation(apart)[0, 2] == 0) == (sampling in ("plain", "weights"))


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(
    "keywords",
    [COHORT, {"design": "case_control"}, COHORT | {"time": "t"}, COHORT | {"person_time": "t"}],
)
def test_a_screen_with_one_model_is_that_models_exposures(sampling, keywords):
    keywords = keywords | SAMPLINGS[sampling]
    screen = FRAME.ar.screen("y", BOTH, adjust={"x": "z + age", "z": "x + age"}, **keywords)
    if "time" in keywords:
        del keywords["design"]
        screen, joint = screen.at(4), FRAME.ar.survival("y ~ x + z + age", BOTH, **keywords).at(4)
    else:
        joint = FRAME.ar.adjusted("y ~ x + z + age", BOTH, **keywords)
    assert_allclose(screen.cov_params(), joint.by_exposure().cov_params(), rtol=1e-5)


def gappy(n=240):
    """Two exposures that go together, each missing for some."""
    frame = study(n, 1)
    z = frame.x.where(frame.index % 3 > 0, frame.z)
    return frame.assign(x=frame.x.mask(frame.index % 11 == 0), z=z.mask(frame.index % 7 == 0))


SCREENS = {
    "cohort": ("y", COHORT),
    "cases and controls": ("y", {"design": "case_control"}),
    "a known prevalence": ("y", {"design": "case_control", "outcome_prevalence": 0.1}),
    "rates": ("y", COHORT | {"person_time": "t"}),
    "strata": ("y", COHORT | {"strata": "age"}),
    "standardised": ("y", COHORT | {"strata": "sex", "estimator": "standardized"}),
    "matched": ("case", {"design": "matched", "groups": "set"}),
    "models": ("y", COHORT | {"adjust": "age"}),
    "conditional": ("case", {"design": "matched", "groups": "set", "adjust": "age"}),
}


@pytest.mark.parametrize("name", SCREENS)
def test_a_screens_correlation_is_the_jackknifes(name):
    (outcome, keywords), frame = SCREENS[name], gappy()

    def screen(rows):
        return rows.ar.screen(outcome, BOTH, **keywords)

    units = frame.set if "groups" in keywords else frame.index
    if "adjust" in keywords and "groups" not in keywords:  # which would take long
        frame, units = frame[:120], units[:120]
    left_out = [screen(frame[units != unit]).params["paf"] for unit in np.unique(units)]
    expected = np.corrcoef(np.transpose(left_out))[0, 1]
    assert expected > 0.3 and correlation(screen(frame))[0, 1] == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("measure", ["paf", "risk_ratio", "attributable_cases", "par"])
def test_tables_and_models_of_a_screen_agree(measure):
    frame = gappy().assign(n=lambda d: 1 + d.index % 3)
    tables, models = (frame.ar.screen("y", BOTH, freq="n", adjust=x, **COHORT) for x in (None, "1"))
    repeated = frame.loc[frame.index.repeat(frame.n)].ar.screen("y", BOTH, **COHORT)
    for other in (models, repeated):
        assert_allclose(tables.cov_params(measure), other.cov_params(measure), rtol=1e-6)


def test_a_screen_of_tables_and_models_together():
    keywords = COHORT | {"reference": {"age": epiar.at_most(0)}}
    mixed, models = (FRAME.ar.screen("y", ["x", "age"], adjust=x, **keywords) for x in (None, "1"))
    assert_allclose(mixed.cov_params(), models.cov_params(), rtol=1e-6)


def test_identical_rows_that_were_made_one_are_still_their_people():
    frame = gappy()[["y", "x", "z", "sex", "site"]]
    for keywords in ({}, {"cluster": "site"}):
        keywords |= COHORT | {"adjust": "sex"}
        many = pd.concat([frame] * 250, ignore_index=True).ar.screen("y", BOTH, **keywords)
        counted = frame.assign(n=250).ar.screen("y", BOTH, freq="n", **keywords)
        assert_allclose(many.cov_params(), counted.cov_params(), rtol=1e-6)


@pytest.mark.parametrize("name", ["cohort", "rates", "matched", "models"])
def test_a_screen_in_another_engine(name):
    polars, (outcome, keywords), frame = pytest.importorskip("polars"), SCREENS[name], gappy()
    screen = epiar.ar(polars.from_pandas(frame)).screen(outcome, BOTH, **keywords)
    with pytest.raises(epiar.NotEstimableError, match="Run the screen again"):
        pickle.loads(pickle.dumps(screen)).contrast()
    expected = frame.ar.screen(outcome, BOTH, **keywords).cov_params()
    assert_allclose(screen.cov_params(), expected, rtol=1e-6)


def test_a_screen_keeps_its_rows_as_they_were():
    frame = gappy()
    expected, screen = gappy().ar.screen("y", BOTH, **COHORT), frame.ar.screen("y", BOTH, **COHORT)
    frame.loc[:100, "x"] = 0
    assert_allclose(pickle.loads(pickle.dumps(screen)).cov_params(), expected.cov_params())

    connection = pytest.importorskip("duckdb").connect()
    connection.from_df(gappy()).create("people")
    screen = epiar.ar(connection.table("people")).screen("y", BOTH, **COHORT)
    connection.execute("delete from people where site < 5")
    with pytest.raises(epiar.NotEstimableError, match="have changed"):
        screen.contrast()


def test_a_person_in_two_subgroups_links_them():
    early = FRAME.assign(start=0.0, stop=FRAME.t.clip(upper=3), y=FRAME.y * (FRAME.t <= 3), late=0)
    late = FRAME[FRAME.t > 3].assign(start=3.0, stop=FRAME.t, late=1)
    rows = pd.concat([early, late]).rename_axis("person").reset_index()
    keywords = {"time": "stop", "entry": "start", "id": "person"}
    apart = rows.ar.survival("y ~ x", "x", by="late", **keywords)
    together = rows.ar.survival("y ~ x + x:late", "x", subgroups="late", **keywords)
    assert correlation(apart)[0, 1] != 0
    assert_allclose(correlation(apart), correlation(together), atol=1e-6)


@pytest.mark.parametrize("name", [name for name in ANALYSES if not name.startswith("screen")])
def test_every_analysis_compares_its_subgroups(name):
    for sampling in ("plain", "clusters" if name in MATCHED else "survey"):
        groups = ANALYSES[name](FRAME, by="sex", **SAMPLINGS[sampling])
        measure = fraction(groups[0])
        found, (a, b) = groups.contrast(method="wald").loc[0, 1], groups.params[measure]
        assert found.estimate == pytest.approx(a - b)
        assert found.std_err**2 == pytest.approx([1, -1] @ groups.cov_params() @ [1, -1])
        assert groups.homogeneity(method="wald").pvalue == pytest.approx(found.pvalue)
        assert groups.contrast().pvalue.iloc[0] == pytest.approx(found.pvalue, abs=0.06)


POLICIES = {name: lambda d, name=name: d.assign(**{name: 0}) for name in BOTH}


@pytest.mark.parametrize(
    "name", [name for name in MODELS if not name.startswith(("doubly", "mediators"))]
)
def test_scenarios_from_one_fit(name):
    policies, alone = MODELS[name](FRAME, None, scenario=POLICIES), MODELS[name](FRAME, BOTH)
    assert list(policies) == BOTH
    assert_allclose(policies.cov_params(), alone.by_exposure().cov_params(), rtol=1e-8)


def test_scenarios_with_subgroups_a_users_fit_and_many_rows():
    frame = FRAME.assign(half=FRAME.index % 2)
    found = MODELS["logistic"](frame, None, scenario=POLICIES, by="sex", subgroups="half")
    assert found.params.index.names == ["sex", "scenario", "half"]
    one = MODELS["logistic"](frame[frame.sex == 1], None, scenario=POLICIES["z"], subgroups="half")
    assert_allclose(found[1, "z", 0].params, one[0].params)
    own = MODELS["logistic"](FRAME, None, scenario=POLICIES)
    fit = smf.logit("y ~ x + z + age", FRAME).fit(disp=0)
    theirs = epiar.from_model(fit, scenario=POLICIES, **COHORT)
    many = MODELS["logistic"](pd.concat([FRAME] * 70), None, scenario=POLICIES)
    assert_allclose(theirs.cov_params(), own.cov_params(), rtol=1e-6)
    assert_allclose(70 * many.cov_params(), own.cov_params(), rtol=1e-6)
    for scenario, message in (
        ({}, "a name"),
        (POLICIES | {"idle": lambda d: d}, "scenario 'idle'"),
    ):
        with pytest.raises(epiar.InputError, match=message):
            MODELS["logistic"](FRAME, None, scenario=scenario)


def test_the_difference_is_taken_in_each_imputation():
    def analyse(frame, **keywords):
        keywords |= {"reference": {"bmi": epiar.at_most(25)}, **COHORT}
        return frame.ar.adjusted("case ~ smoke + bmi + age", ["smoke", "bmi"], **keywords)

    frames = copies(20)
    each = pd.concat([analyse(frame).by_exposure().contrast() for frame in frames])
    within, between = (each.std_err**2).mean(), 1.05 * each.estimate.var()
    df, std_err = 19 * (1 + within / between) ** 2, np.sqrt(within + between)
    mean = each.estimate.mean()
    expected = [mean, std_err, mean - stats.t.isf(0.025, df) * std_err]
    long = epiar.pool(analyse(stacked(frames), by="imputation")).by_exposure()
    for pooled in (long, epiar.pool(analyse(frame).by_exposure() for frame in frames)):
        found = pooled.contrast(method="wald").iloc[0]
        assert_allclose(found.iloc[:3].astype(float), expected)
        assert [1, -1] @ pooled.cov_params() @ [1, -1] == pytest.approx(std_err**2)
        assert pooled.contrast().ci_lower.iloc[0] == pytest.approx(found.ci_lower, abs=std_err / 10)


def test_pooled_homogeneity_is_li_raghunathan_and_rubins():
    """Of log odds ratios, from tests/reference/homogeneity.R."""
    cells = pd.DataFrame({"g": np.repeat([0, 1, 2], 4), "x": [1, 1, 0, 0] * 3, "y": [1, 0] * 6})
    counts = np.array([40, 60, 25, 75, 55, 45, 20, 80, 35, 65, 30, 70])
    frames = [cells.assign(n=counts + (np.arange(12) * i) % 5) for i in range(1, 7)]
    frames = [
        frame.assign(n=frame.n + (frame.index == 11) * (630 - frame.n.sum())) for frame in frames
    ]
    pooled = epiar.pool([each.ar.case_control("y", "x", freq="n", by="g") for each in frames])
    statistic, count, pvalue = pooled.homogeneity("odds_ratio")
    assert_allclose([statistic / count, pvalue], [3.778398080, 0.02305250730], rtol=1e-5)


def test_a_burdens_parts_share_their_published_figures():
    frame = everything(0)
    groups = frame.ar.burden(**EVERYTHING | {"strata": "age"}, by="sex")
    whole = frame.ar.burden(**EVERYTHING)
    cases = "attributable_cases"
    assert groups.cov_params(cases).to_numpy().sum() == pytest.approx(whole.bse[cases] ** 2)
    parts = groups.by_exposure()
    for factor, alone in whole.by_exposure().items():
        own = [key for key in parts if key[1] == factor]
        total = parts.cov_params(cases).loc[own, own].to_numpy().sum()
        assert total == pytest.approx(alone.bse[cases] ** 2)


def test_two_burdens_that_rest_on_one_ratio():
    frame = pd.DataFrame(
        {"sex": ["m", "f"], "p": [0.4, 0.2], "n": 100, "rr": 3, "lo": 1.5, "hi": 6}
    )
    keywords = {"cases": "n", "risk_ratio": "rr", "risk_ratio_ci": ("lo", "hi")}
    found = frame.ar.burden(**keywords, exposure_prevalence="p", by="sex").contrast("f").iloc[0]
    ratios = np.array([1.5, 6])
    expected = 1 / (1 + 0.2 * (ratios - 1)) - 1 / (1 + 0.4 * (ratios - 1))
    assert_allclose([found.ci_lower, found.ci_upper], expected, atol=1e-4)


def test_results_that_the_user_put_together():
    a, b = (MODELS["logistic"](study(seed=seed), BOTH) for seed in (1, 2))
    built = epiar.ResultCollection({"2010": a, "2020": b}, ["period"])
    for call in (built.contrast, built.homogeneity, built.cov_params, built.by_exposure().contrast):
        with pytest.raises(epiar.NotEstimableError, match="independent=True"):
            call()
    found = built.contrast(independent=True).loc["2010", "2020"]
    assert found.std_err == pytest.approx(np.hypot(a.bse["paf"], b.bse["paf"]))
    parts = built.by_exposure().cov_params(independent=True).to_numpy()
    assert_allclose(parts[:2, :2], a.by_exposure().cov_params())
    assert not parts[:2, 2:].any()
    with pytest.warns(epiar.EpiarWarning, match="are correlated"):
        epiar.ResultCollection(dict(a.by_exposure()), ["factor"]).contrast(independent=True)


def test_comparisons_within_one_part_of_the_labels():
    groups = MODELS["logistic"](FRAME, BOTH, by="sex").by_exposure()
    found, every = groups.contrast(0, within="exposure"), groups.contrast((0, "z"))
    assert found.index.tolist() == [("x", 1, 0), ("z", 1, 0)]
    assert found.iloc[1].equals(every.iloc[2])
    assert groups.homogeneity(within="sex").index.tolist() == [0, 1]
    for keywords in ({"within": "age"}, {"reference": 5}, {"method": "score"}, {"measure": "x"}):
        with pytest.raises(epiar.InputError, match="Choose from"):
            groups.contrast(**keywords)


def test_empty_cells_and_failed_fits_are_reported():
    frame = FRAME.assign(g=FRAME.index % 3)
    sparse = frame[~((frame.g == 0) & (frame.x == 0) & (frame.y == 1))]
    tables = sparse.ar.cohort("y", "x", by="g")
    assert (tables.contrast(0).ci_upper < 0).all()
    with pytest.warns(epiar.EpiarWarning, match="no standard error"):
        assert np.isnan(tables.homogeneity().pvalue)
    screen = FRAME.assign(z=FRAME.z | FRAME.y).ar.screen("y", BOTH, **COHORT)
    with pytest.warns(epiar.EpiarWarning, match="taken as 0"):
        assert screen.contrast().ci_upper.iloc[0] < 0
    with pytest.warns(epiar.EpiarWarning, match="results are NaN"):
        models = MODELS["logistic"](frame.assign(y=frame.y * (frame.g > 0)), BOTH, by="g")
    with pytest.warns(epiar.EpiarWarning, match="leaves out 0"):
        assert models.homogeneity().df == 1
    with pytest.warns(epiar.EpiarWarning, match="no interval or test for 0 against 1"):
        assert models.contrast().pvalue.isna().tolist() == [True, True, False]
    assert models.by_exposure().params["paf"].isna().sum() == 2


def test_a_ratio_that_the_model_makes_equal_is_not_tested():
    groups = MODELS["Cox"](FRAME, "x", subgroups="sex")
    for call in (groups.contrast, groups.homogeneity):
        with pytest.warns(epiar.EpiarWarning, match="use by="):
            assert np.isnan(call(measure="hazard_ratio")["pvalue"]).all()


def test_a_screen_of_a_few_large_sets_does_not_depend_on_the_order_of_rows():
    frame, keywords = gappy(600).assign(clinic=np.arange(600) % 5), {"adjust": "age"}
    unconditional = frame.ar.screen("y", BOTH, design="case_control", adjust="age + C(clinic)")
    found = [
        correlation(rows.ar.screen("y", BOTH, design="matched", groups="clinic", **keywords))
        for rows in (frame, frame.sample(frac=1, random_state=0))
    ]
    assert_allclose(*found, rtol=1e-6)
    assert_allclose(found[0], correlation(unconditional), atol=0.01)
