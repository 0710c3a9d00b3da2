"""Pooled results of every kind of analysis, against Rubin's rules written out plainly."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from imputed_data import copies, stacked
from scipy import special, stats

import epiar
from epiar import EpiarWarning, NotEstimableError

pytestmark = pytest.mark.filterwarnings("ignore:.*There are only .* imputations")

COPIES = copies()
FORMULA, FACTORS = "case ~ smoke + diet + bmi + age", ["smoke", "diet", "bmi"]
REFERENCE = {"diet": "a", "bmi": epiar.at_most(25)}
DIET = {"reference": "a", "exposed": ["b", "c"]}
SURVEY = epiar.Survey("weight", cluster="clinic")
CALLS = {
    "table": lambda df, **by: df.ar.cohort("case", "smoke", **by),
    "levels": lambda df, **by: df.ar.case_control("case", "diet", **DIET, **by),
    "rates": lambda df, **by: df.ar.cohort("case", "smoke", person_time="years", **by),
    "strata": lambda df, **by: df.ar.cross_sectional("case", "smoke", strata="sex", **by),
    "standardized": lambda df, **by: df.ar.cohort(
        "case", "diet", strata="sex", estimator="standardized", **DIET, **by
    ),
    "sets": lambda df, **by: df.ar.matched(outcome="first", exposure="smoke", groups="set", **by),
    "model": lambda df, **by: df.ar.adjusted(FORMULA, "smoke", design="cohort", **by),
    "joint": lambda df, **by: df.ar.adjusted(
        FORMULA, FACTORS, design="case_control", reference=REFERENCE, **by
    ),
    "clusters": lambda df, **by: df.ar.adjusted(
        FORMULA, "smoke", design="cohort", cluster="clinic", weights="weight", **by
    ),
    "survey": lambda df, **by: df.ar.adjusted(
        FORMULA, FACTORS, design="cross_sectional", reference=REFERENCE, survey=SURVEY, **by
    ),
    "scenario": lambda df, **by: df.ar.adjusted(
        FORMULA, design="cohort", scenario=lambda d: d.assign(smoke=d.smoke * (d.age > 0)), **by
    ),
    "interaction": lambda df, **by: df.ar.interaction(
        "case", ["smoke", "drink"], design="cohort", adjust="age", **by
    ),
    "survival": lambda df, **by: df.ar.survival(
        FORMULA, FACTORS, time="years", reference=REFERENCE, **by
    ),
}
SCALES = {
    r"paf|hazard_paf|relative_difference|paf_if_independent": (
        lambda x: -np.log(1 - x),
        lambda y: 1 - np.exp(-y),
    ),
    r".*_ratio|ratio_.*|synergy_index": (np.log, np.exp),
    r"case_exposure|risk|risk_at_reference": (lambda x: np.log(x / (1 - x)), special.expit),
    r"par|.*_difference|tau|reri|attributable_.*": (lambda x: x, lambda y: y),
}


def by_hand(measure, estimates, std_errs, complete_df=np.inf):
    """The estimate, limits, degrees of freedom and fmi. Slopes are by a complex step."""
    forward, back = next(pair for key, pair in SCALES.items() if re.fullmatch(key, measure))
    x, m = np.asarray(estimates), len(estimates)
    within = np.mean((std_errs * forward(x + 1e-20j).imag / 1e-20) ** 2)
    increase = (1 + 1 / m) * forward(x).var(ddof=1) / within
    df = (m - 1) * (1 + 1 / increase) ** 2
    if np.isfinite(complete_df):
        observed = (complete_df + 1) / (complete_df + 3) * complete_df / (1 + increase)
        df = df * observed / (df + observed)
    centre, spread = forward(x).mean(), np.sqrt(within * (1 + increase))
    low, high = stats.t.interval(0.95, df, centre, spread)
    return *back(np.array([centre, low, high])), df, (increase + 2 / (df + 3)) / (increase + 1)


def assert_pooled(res, members, complete_df=np.inf):
    frame = res.summary_frame(method="rubin").join(res.missing_information)
    assert list(frame.index) == list(members[0].params.index)
    for measure in frame.index.difference(["afe", "pfe", "pfp", "pin", "ein", "cin", "ecin"]):
        each = np.array([(x.params[measure], x.bse[measure]) for x in members])
        found = frame.loc[measure, ["estimate", "ci_lower", "ci_upper", "df", "fmi"]].astype(float)
        expected = by_hand(measure, *each.T, complete_df)
        np.testing.assert_allclose(found, expected, rtol=1e-6, err_msg=measure)


def pooled(call, frames=COPIES, **keywords):
    members = [CALLS[call](each, **keywords) for each in frames]
    return epiar.pool(members), members


@pytest.mark.parametrize("call", CALLS)
def test_every_analysis(call):
    res, members = pooled(call)
    assert_pooled(res, members, 16 if call in ("clusters", "survey") else np.inf)
    assert type(res) is epiar.PooledResult
    assert (res.nobs, res.design) == (members[0].nobs, members[0].design)
    assert list(res.imputations.values()) == members
    assert "pooled over 6 imputations" in res.interpret()
    np.testing.assert_allclose(np.diag(res.cov_params()), res.bse**2)

    long = epiar.pool(CALLS[call](stacked(COPIES, "copy"), by="copy"))
    pd.testing.assert_frame_equal(long.summary_frame(), res.summary_frame())
    assert "6, numbered by the column copy (1 to 6)" in str(long)
    assert str(pickle.loads(pickle.dumps(res))) == str(res)


def test_derived_measures_inherit():
    res, _ = pooled("table")
    frame = res.summary_frame()[["estimate", "ci_lower", "ci_upper"]]
    np.testing.assert_allclose(frame.loc["afe"], 1 - 1 / frame.loc["risk_ratio"])
    np.testing.assert_allclose(frame.loc["cin"], 1 / frame.loc["paf"].iloc[[0, 2, 1]])
    information = res.missing_information
    assert information.loc["ecin", "df"] == information.loc["risk_ratio", "df"]
    assert res.pvalues["ecin"] == res.pvalues["risk_ratio"] != res.pvalues["paf"]
    slope = 1 / res.params["risk_ratio"] ** 2
    errors = information["mc_error"]
    assert errors["afe"] == pytest.approx(errors["risk_ratio"] * slope)


@pytest.mark.parametrize("measure", ["paf", "risk_ratio", "risk_difference"])
def test_a_limit_reaches_no_effect_at_the_p_value(measure):
    res, _ = pooled("clusters")
    low = res.conf_int(res.pvalues[measure]).loc[measure, 0]
    assert low == pytest.approx(1.0 * (measure == "risk_ratio"), abs=1e-7)


def test_the_covariance_adds_that_between_imputations():
    res, members = pooled("table")
    pair = ["par", "risk_difference"]
    within = np.mean([each.cov_params().loc[pair, pair] for each in members], axis=0)
    between = np.cov([each.params[pair] for each in members], rowvar=False)
    np.testing.assert_allclose(res.cov_params().loc[pair, pair], within + 7 / 6 * between)


@pytest.mark.sweep
@given(st.integers(0, 1000), st.integers(2, 5))
@settings(max_examples=10)
def test_shares_sum_to_the_pooled_whole(seed, count):
    joint, _ = pooled("joint", copies(count, 300, seed))
    sums = joint.partition(["bmi", "smoke", "diet"])["estimate"].groupby("share").sum()
    np.testing.assert_allclose(sums, joint.params["paf"], atol=1e-12)
    for res in (joint.by_exposure()["diet"], pooled("standardized", copies(count, 300, seed))[0]):
        shares = res.levels().xs("paf", level="measure")["estimate"]
        assert shares.sum() == pytest.approx(res.params["paf"], abs=1e-12)


@pytest.mark.parametrize("part", ["levels", "partition"])
def test_parts_are_all_but_those_pooled_alone(part):
    res, members = pooled("levels" if part == "levels" else "joint")
    frame, apart = getattr(res, part)(method="rubin"), [getattr(each, part)() for each in members]
    assert frame.index.equals(apart[0].index)
    for row, found in frame.iterrows():
        measure = row[-1] if part == "levels" else "paf"
        each = np.array([x.loc[row, ["estimate", "std_err"]] for x in apart], dtype=float)
        # The weights that make shares add up move them by a small part of a standard error.
        slack = 0.05 * found["std_err"] if measure == "paf" else 1e-7
        limits = found[["estimate", "ci_lower", "ci_upper"]].astype(float)
        np.testing.assert_allclose(limits, by_hand(measure, *each.T)[:3], atol=slack, rtol=0)


def test_each_exposure_alone_and_the_table_for_a_paper():
    joint, members = pooled("joint")
    for name, res in joint.by_exposure().items():
        assert_pooled(res, [each.by_exposure()[name] for each in members])
    table = epiar.risk_factor_table(joint, shares=True)
    low, high = 100 * joint.conf_int().loc["paf"]
    assert table.iloc[-1, 4] == f"{100 * joint.params['paf']:.1f} ({low:.1f} to {high:.1f})"
    means = stacked(COPIES).groupby("diet")["case"].sum() / 6
    counts = table.loc["diet", "Cases"].astype(int).to_numpy()
    np.testing.assert_allclose(counts[:3], means, atol=1)
    assert counts[:3].sum() == COPIES[0]["case"].sum() == counts[0] + counts[3]
    assert any("pooled over 6 imputations" in note for note in table.attrs["notes"])
    with pytest.raises(epiar.InputError, match="interaction is no single risk factor"):
        epiar.risk_factor_table(pooled("interaction")[0])


def test_parts_and_risks_of_a_survey_have_its_degrees_of_freedom():
    joint, members = pooled("survey")
    assert_pooled(joint.by_exposure()["smoke"], [x.by_exposure()["smoke"] for x in members], 16)
    shares = joint.partition().loc["average"]
    assert shares["estimate"].sum() == pytest.approx(joint.params["paf"])
    reach = np.log((1 - shares["ci_lower"]) / (1 - shares["estimate"]))
    assert (reach / (shares["std_err"] / (1 - shares["estimate"])) > stats.t.isf(0.025, 16)).all()
    assert "Counts are unweighted." in epiar.risk_factor_table(joint).attrs["notes"]
    res, members = pooled("survival", survey=SURVEY)
    assert_pooled(res.at(4), [each.at(4) for each in members], 16)


def test_risks_by_a_time():
    res, members = pooled("survival")
    by_time = res.at([2, 5])
    for time in (2, 5):
        assert_pooled(by_time[time], [each.at(time) for each in members])
    assert res.at(5).params.equals(by_time[5].params)
    for whole, fraction in ((res, "hazard_paf"), (by_time[5], "paf")):
        assert whole.partition().loc["average", "estimate"].sum() == pytest.approx(
            whole.params[fraction]
        )
        diet = whole.by_exposure()["diet"]
        shares = diet.levels().xs(fraction, level="measure")["estimate"]
        assert shares.sum() == pytest.approx(diet.params[fraction])
        assert f"{100 * whole.params[fraction]:.1f}" in epiar.risk_factor_table(whole).iloc[-1, -1]
    with pytest.warns(EpiarWarning, match="follow-up ends"):
        assert res.at(1e4).params.isna().all()


def test_the_risks_that_pooled_hazards_quote_are_pooled_too():
    res, _ = pooled("survival")
    time, percent = re.search(r"by (\d+) years, the .* is ([\d.]+)%", res.interpret()).groups()
    frame = res.at(int(time)).summary_frame().loc["paf"]
    assert percent == f"{100 * frame['estimate']:.1f}"
    assert re.search(rf"years = {time} +{frame['estimate']:.3f} +{frame['ci_lower']:.3f}", str(res))


def test_plots():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    res, _ = pooled("survival", copies(3, 200))
    times, pafs = res.plot().lines[0].get_data()
    assert pafs[10] == pytest.approx(res.at(times[10]).params["paf"])
    for other, measure in ((res, "hazard_paf"), (pooled("table")[0], "paf")):
        assert other.plot(measure).lines[-1].get_xdata()[0] == other.params[measure]
    pyplot.close("all")


def test_an_imputed_outcome_gives_mean_counts():
    frames = [each.assign(case=each["drink"]) for each in COPIES]
    res, _ = pooled("table", frames)
    cases = f"800, of whom about {np.mean([each['case'].sum() for each in frames]):.0f} are cases"
    assert cases in str(res)


TABLES = [[[30, 20], [10, 40]], [[28, 22], [12, 38]], [[31, 19], [9, 41]]]


def test_an_infinite_estimate_is_not_left_out():
    tables = [*TABLES, [[40, 10], [0, 50]]]
    with pytest.warns(EpiarWarning, match="no pooled estimate of paf and risk_ratio.*imputation 4"):
        res = epiar.pool([epiar.cohort(table) for table in tables])
    assert res.summary_frame().loc[["paf", "afe", "risk_ratio"]].iloc[:, :4].isna().all(axis=None)
    assert res.params["risk_difference"] == pytest.approx(np.mean([0.4, 0.32, 0.44, 0.8]))
    assert "unreliable" in res.compare("risk_difference").loc["rubin", "note"]
    assert "cannot say" in res.interpret()
    with pytest.warns(EpiarWarning) as caught:
        assert res.levels()["estimate"].isna().all()
    assert any("For level 'exposed'" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore:Separation")
def test_separation_in_one_imputation_leaves_only_the_default_interval():
    frames = [*COPIES[:3], COPIES[3].assign(smoke=lambda d: d["smoke"] * (1 - d["case"]))]
    members = [CALLS["model"](each) for each in frames]
    with pytest.warns(EpiarWarning, match="no pooled .* imputation 4"):
        res = epiar.pool(members)
    assert res.conf_int(method="rubin").loc["paf"].isna().all()
    low, high = res.conf_int().loc["paf"]
    assert low < min(x.params["paf"] for x in members) and high > res.params["paf"]
    assert res.params["par"] == pytest.approx(np.mean([each.params["par"] for each in members]))
    assert any(note.startswith("In imputation 4: There are no exposed cases") for note in res.notes)


def test_an_estimate_at_the_edge_in_every_imputation_stays_there():
    with pytest.warns(EpiarWarning, match="no pooled interval .* every imputation"):
        res = epiar.pool([epiar.cohort([[30, b], [0, 70 - b]]) for b in (20, 22, 25)])
    assert res.params[["paf", "risk_ratio"]].tolist() == [1, np.inf]
    assert res.conf_int().loc["paf"].isna().all()


def test_a_level_that_one_imputation_lacks():
    frames = [*COPIES[:2], COPIES[2].replace({"diet": {"c": "b"}})]
    res = epiar.pool(
        [
            x.ar.cohort(
                "case",
                ["smoke", "diet"],
                reference={"diet": "a"},
                exposed={"diet": sorted(set(x["diet"]) - {"a"})},
            )
            for x in frames
        ]
    )
    assert res.conf_int().loc["paf"].notna().all()
    with pytest.raises(NotEstimableError, match=r"'c'\) cannot be pooled: in imputation 3"):
        res.levels()


def test_what_the_members_lack_is_refused():
    res, _ = pooled("table")
    for ask in (res.by_exposure, res.partition, lambda: res.at(5)):
        with pytest.raises(NotEstimableError, match="each result that was pooled is a TableResult"):
            ask()
    with pytest.raises(NotEstimableError, match="depends on the imputation model"):
        res.coverage()
    with pytest.raises(epiar.InputError, match="Choose from: 'mover', 'rubin'"):
        res.conf_int(method="score")
    with pytest.raises(NotEstimableError, match="Levels belong to one exposure"):
        pooled("joint")[0].levels()
