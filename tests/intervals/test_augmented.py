"""The augmented interval, against check values and against ordinary fits to data with halves."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import assume, given
from hypothesis import strategies as st
from model_data import cohort, jackknife_se, matched, people, people_in_sets
from numpy.testing import assert_allclose
from scipy import stats

import epiar
from epiar._designs.models import estimates

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
ORDINARY = [[[4, 2], [6, 18]], [[3, 1], [2, 9]]]
NO_UNEXPOSED_CASE = [[[8, 10], [0, 10]], [[7, 6], [0, 4]]]


def in_strata(tables):
    return pd.concat([people(t).assign(s=i) for i, t in enumerate(tables)], ignore_index=True)


def limits(result, measure="paf", **options):
    return result.conf_int(measure=measure, **options).to_numpy()[0]


# From a separate NumPy implementation of the recipe in docs/methods.md.
@pytest.mark.parametrize(
    ("tables", "design", "of_strata", "of_model"),
    [
        (ORDINARY, "case_control", [0.09795, 0.68118], [0.09866, 0.68123]),
        (ORDINARY, "cohort", [0.03554, 0.56200], [0.03629, 0.55948]),
        (NO_UNEXPOSED_CASE, "case_control", [0.57636, 1], [0.57675, 1]),
        (NO_UNEXPOSED_CASE, "cohort", [0.38580, 1], [0.38734, 1]),
    ],
)
def test_check_values(tables, design, of_strata, of_model):
    assert_allclose(limits(getattr(epiar, design)(tables)), of_strata, atol=5e-6)
    frame = in_strata(tables)
    assert_allclose(limits(frame.ar.adjusted("y ~ x + s", "x", design=design)), of_model, atol=5e-6)
    fit = smf.glm("y ~ x + s", frame, family=sm.families.Binomial()).fit()
    assert_allclose(limits(epiar.from_model(fit, "x", design=design)), of_model, atol=5e-6)


def test_check_value_for_pairs():
    result = people_in_sets([[3, 6], [0, 6]]).ar.adjusted(
        "y ~ x", "x", design="matched", groups="set"
    )
    assert_allclose(limits(result), [0.07678, 0.80150], atol=5e-6)


@pytest.mark.sweep
@pytest.mark.parametrize("link", ["Logit", "Probit", "CLogLog", "LogLog", "Cauchy"])
def test_the_augmented_fit_is_an_ordinary_one_of_the_people_with_halves(link):
    frame, family = cohort(30), sm.families.Binomial(getattr(sm.families.links, link)())
    halves = 0.5 / frame.groupby("x").x.transform("size")
    split = pd.concat(
        [frame.assign(y=1, n=frame.y + halves), frame.assign(y=0, n=1 - frame.y + halves)]
    )

    def paf(times):
        weights = split.n.to_numpy() * times
        fit = smf.glm("y ~ x + age", split, family=family, var_weights=weights).fit(tol=1e-14)
        return 1 - fit.predict(split.assign(x=0)) @ weights / (fit.predict(split) @ weights)

    result = frame.ar.adjusted("y ~ x + age", "x", design="cohort", family=family)
    found = result._sample.augmented.estimates["paf"]
    assert found.value == pytest.approx(paf(1), rel=1e-6)
    if link == "Probit":
        assert found.std_err == pytest.approx(
            jackknife_se(lambda w: paf(1 + (w - 1) / np.sqrt(split.n.to_numpy())), range(60)),
            rel=1e-3,
        )


@given(st.integers(0, 12), st.integers(0, 12), st.sampled_from([0.2, 1.0, 7.0]))
def test_person_time_gives_beta_limits_for_the_unexposed_share_of_events(exposed, unexposed, time):
    assume(exposed + unexposed > 1)
    cells = pd.DataFrame({"y": [exposed, unexposed], "x": [1, 0], "t": [time, 1.0]})
    low = stats.beta.ppf(0.025, unexposed + 1 / 3, exposed + 2 / 3)
    high = stats.beta.ppf(0.975, unexposed + 2 / 3, exposed + 1 / 3)
    share = unexposed / (exposed + unexposed)
    expected = 1 - np.array([max(high, share), min(low, share)]) * (1 + time)
    keywords = {"person_time": "t", "aggregated": True}
    model = cells.ar.adjusted("y ~ x", "x", design="cohort", **keywords)
    strata = pd.concat([cells.assign(s=0), cells.assign(s=1, y=0)]).ar.cohort(
        "y", "x", strata="s", **keywords
    )
    assert_allclose(limits(model), expected, atol=1e-4)
    assert_allclose(limits(strata), expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore:Separation leaves")
@given(
    st.lists(st.integers(0, 6), min_size=8, max_size=8), st.sampled_from(["cohort", "case_control"])
)
def test_every_row_has_nested_limits_around_its_estimate(counts, design):
    tables = np.reshape(counts, (2, 2, 2))
    assume(tables.sum(axis=2).all() and tables.sum(axis=1).all())
    model = in_strata(tables).ar.adjusted("y ~ x + s", "x", design=design)
    for result in (model, getattr(epiar, design)(tables)):
        wide, narrow = result.summary_frame(0.01), result.summary_frame(0.1)
        assert (wide.ci_lower <= narrow.ci_lower).all() and (narrow.ci_upper <= wide.ci_upper).all()
        inside = (narrow.ci_lower <= narrow.estimate + 1e-12) & (
            narrow.estimate - 1e-12 <= narrow.ci_upper
        )
        assert inside[np.isfinite(narrow.estimate)].all()
        if "par" in narrow.index:
            ends = narrow[["ci_lower", "ci_upper"]]
            assert (np.sign(ends.loc["par"]) == np.sign(ends.loc["paf"])).all()


@pytest.mark.parametrize("design", ["cohort", "case_control"])
def test_large_studies_have_the_wald_limits(design):
    counts = cohort().assign(n=2000)
    for result in (
        counts.ar.adjusted("y ~ x + age", "x", design=design, freq="n"),
        getattr(counts.ar, design)("y", "x", strata="sex", freq="n"),
        getattr(counts.ar, design)("y", "x", strata="sex", freq="n", estimator="standardized"),
    ):
        rows = result.conf_int(method="augmented").index.drop(
            ["cin", "ein", "pin", "ecin"], errors="ignore"
        )
        gap = (
            result.conf_int(method="augmented").loc[rows] - result.conf_int(method="wald").loc[rows]
        )
        assert (gap.abs().max(axis=1) < 0.03 * result.bse[rows]).all()


def test_leaving_the_halves_out_of_a_large_study_moves_no_limit_visibly(monkeypatch):
    counts = people([[1, 1], [1, 1]]).assign(n=[2000, 9000, 2000, 30_000])
    without = counts.ar.adjusted("y ~ x", "x", design="cohort", freq="n")
    quick = limits(without)
    monkeypatch.setattr(estimates, "_NO_HALF_COUNTS_FROM", np.inf)
    full = limits(counts.ar.adjusted("y ~ x", "x", design="cohort", freq="n"))
    assert 0 < np.abs(quick - full).max() < 0.02 * without.bse["paf"]


def test_counts_and_people_and_scaled_weights_agree():
    frame = cohort(80).assign(n=np.arange(80) % 3 + 1)
    analyse = lambda d, **k: d.ar.adjusted("y ~ x + age", "x", design="cohort", **k).conf_int()  # noqa: E731
    assert_allclose(
        analyse(frame, freq="n"), analyse(frame.loc[frame.index.repeat(frame.n)]), rtol=1e-7
    )
    assert_allclose(
        analyse(frame, weights="n"), analyse(frame.assign(n=frame.n * 1e4), weights="n"), rtol=1e-7
    )


def test_few_clusters_widen_it_as_t_does():
    frame = cohort(6000).assign(clinic=np.arange(6000) % 12)
    result = frame.ar.adjusted("y ~ x + age", "x", design="cohort", cluster="clinic")
    assert_allclose(
        limits(result), limits(result, method="log_complement"), atol=0.08 * result.bse["paf"]
    )


def test_a_subgroup_with_its_own_coefficients_has_its_own_interval():
    frame = cohort(120)
    together = frame.ar.adjusted("y ~ sex * (x + age)", "x", design="cohort", subgroups="sex")
    apart = frame.ar.adjusted("y ~ x + age", "x", design="cohort", by="sex")
    assert_allclose(together.conf_int(measure="paf"), apart.conf_int(measure="paf"), atol=2e-3)


def test_sets_with_several_cases_are_close_to_strata():
    frame = matched(12, sizes=(12,), most_cases=5)
    model = frame.ar.adjusted("y ~ x", "x", design="matched", groups="set")
    assert_allclose(limits(model), limits(frame.ar.case_control("y", "x", strata="set")), atol=0.05)


def defaults(result):
    return result.summary_frame()["method"]


def test_a_model_keeps_wald_limits_for_rows_that_are_well_filled():
    def of(table):
        return defaults(people(table).ar.adjusted("y ~ x", "x", design="cohort"))

    rows = ["paf", "pfp", "cin", "par", "pin", "risk_ratio", "afe", "risk_difference", "ein"]
    assert of([[30, 40], [30, 90]])[rows].tolist() == [
        *["augmented"] * 5,
        "log",
        "log_complement",
        "wald",
        "wald",
    ]
    assert of([[5, 40], [30, 90]])[rows[5:]].tolist() == [
        "log",
        "log_complement",
        "augmented",
        "augmented",
    ]
    assert set(of([[4, 40], [30, 90]])) == {"augmented"}


@pytest.mark.parametrize("asked", [{"scale": "X2"}, {"cov_type": "HC1"}, {"cov_type": "cluster"}])
def test_a_variance_that_was_asked_for_keeps_log_complement(asked):
    frame = cohort()
    if asked == {"cov_type": "cluster"}:
        asked = asked | {"cov_kwds": {"groups": np.arange(400) % 40}}
    fit = smf.glm("y ~ x + age", frame, family=sm.families.Binomial()).fit(**asked)
    result = epiar.from_model(fit, "x", design="cohort")
    assert defaults(result)[["paf", "par"]].tolist() == ["log_complement", "wald"]
    assert_allclose(
        limits(result, method="augmented"), limits(result), atol=0.3 * result.bse["paf"]
    )


def test_a_results_own_fit_gives_the_same_default():
    result = (
        cohort()
        .assign(c=np.arange(400) % 40)
        .ar.adjusted("y ~ x + age", "x", design="cohort", cluster="c")
    )
    again = epiar.from_model(result.fit, "x", design="cohort")
    assert_allclose(again.conf_int(), result.conf_int(), rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(result)).conf_int(), result.conf_int())


def test_shares_keep_log_complement():
    joint = cohort().ar.adjusted("y ~ x + z + age", ["x", "z"], design="cohort")
    assert set(joint.partition()["method"]) == {"log_complement"}
    with pytest.raises(epiar.InputError, match="Unknown method"):
        joint.partition(method="augmented")
    levels = (
        cohort()
        .ar.cohort("y", "level", strata="sex", reference="never", exposed=["former", "current"])
        .levels()
    )
    assert set(levels.xs("paf", level="measure")["method"]) == {"log_complement"}


def test_rows_that_disagree_get_a_note():
    def of(table):
        result = people(table).ar.adjusted("y ~ x", "x", design="cohort")
        frame = result.summary_frame().loc[["paf", "risk_ratio", "risk_difference"]]
        verdicts = {*(frame.ci_lower > [0, 1, 0]), result.pvalues["paf"] < 0.05}
        return len(verdicts) > 1, any("but not by" in note for note in result.notes)

    found = [of([[cases, 20 - cases], [20, 180]]) for cases in range(2, 10)]
    assert {(True, True), (False, False)} == set(found)


def test_opposite_findings_get_a_note():
    tables = [[[300, 700], [5, 95]], [[10, 90], [2000, 2000]]]
    result = in_strata(tables).ar.adjusted("y ~ x * s", "x", design="cohort")
    assert any("but protection by risk_ratio" in note for note in result.notes)


def test_if_everybody_is_exposed_the_ratio_follows_the_paf():
    result = cohort(100).ar.adjusted("y ~ x + age", "age", design="cohort", reference=30)
    assert_allclose(limits(result, "ratio_in_exposed"), 1 / (1 - limits(result)))
