"""Whose risks are averaged: those at risk at the start, each person once."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cohorts import real, simulated
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import epiar
from epiar import EpiarWarning, InputError, NotEstimableError

FORMULA = "status ~ x + u + z"


def numbers(res):
    return res.summary_frame().iloc[:, :4].astype(float)


def split(df, cuts=(1, 2, 3, 4, 5, 6, 7)):
    """A row for each period that a person enters, with the status in the last."""
    edges = np.array([0, *cuts, np.inf])
    pieces = [
        df.assign(begin=low, end=df.time.clip(upper=high), status=df.status * (df.time <= high))
        for low, high in zip(edges[:-1] + 1e-3 * (edges[:-1] > 0), edges[1:] + 1e-3, strict=True)
    ]
    rows = pd.concat(pieces).query("end > begin").rename_axis("person").reset_index()
    return rows.sample(frac=1, random_state=0)


def test_risks_from_a_start_are_those_of_rs_survival():
    df, keywords = real("flchain"), {"time": "exit", "entry": "entry", "start": 23741}
    res = df.ar.survival("death ~ flc + male + mgus", "flc", **keywords).at(29220)
    found = res.params["paf"], res.bse["paf"], res.params["risk"]
    assert_allclose(found, [0.072129, 0.007232, 0.299965], atol=5e-7)
    assert "averaged over the 3,074 people at risk at time 23,741" in res.interpret()
    old = df.ar.survival("death ~ flc + male + mgus", "flc", among="entrants", **keywords)
    assert old.at(29220).params["paf"] == pytest.approx(0.107540, abs=5e-7)
    with pytest.raises(InputError, match="differ in among="):
        epiar.pool([res, old.at(29220)])


@given(st.integers(0, 1000), st.floats(0.5, 3))
@settings(max_examples=5)
def test_without_censoring_the_risks_can_be_counted(seed, start):
    df = simulated(seed, people=600).assign(status=1)
    alive = df[df.time > start + 1e-6]
    died = alive.time <= 4.05
    res = df.ar.survival("status ~ x", "x", time="time", start=start, estimator="kaplan_meier")
    counted = [died.mean(), 1 - died[alive.x == 0].mean() / died.mean()]
    assert_allclose(res.at(4.05).params[["risk", "paf"]], counted)


def test_a_cox_model_leaves_out_those_who_have_died():
    rng = np.random.default_rng(0)
    x = rng.binomial(1, 0.4, 40_000)
    time = rng.exponential(1 / (0.05 * 4.0**x))
    df = pd.DataFrame({"x": x, "t": time.clip(max=11), "y": time < 11})
    counted = 1 - (time[(time > 5) & (x == 0)] <= 10).mean() / (time[time > 5] <= 10).mean()
    paf = df.ar.survival("y ~ x", "x", time="t", start=5).at(10).params["paf"]
    assert paf == pytest.approx(counted, abs=1e-3) == pytest.approx(0.304, abs=2e-3)


def test_every_part_of_a_result_has_the_same_people():
    df = simulated(people=600)
    keywords = {"time": "time", "entry": "entry", "start": 1.05}
    at_risk = df[(df.entry <= 1.05) & (df.time > 1.05)]
    joint = df.ar.survival(FORMULA, ["x", "u"], **keywords).at(4)
    assert_allclose(joint.partition().estimate.groupby("share").sum(), joint.params["paf"])
    parts = df.ar.survival(FORMULA, ["x", "u"], subgroups="site", **keywords).at(4).params
    shares = at_risk.site.value_counts(normalize=True)
    assert parts["par"] @ shares == pytest.approx(joint.params["par"])
    survey = epiar.Survey("w", cluster="family")
    res = df.assign(w=100 * df.w).ar.survival(FORMULA, "x", survey=survey, **keywords).at(4)
    people = 100 * at_risk.w.sum()
    assert res.params["attributable_cases"] == pytest.approx(res.params["par"] * people)


@pytest.mark.parametrize("among", ["at_risk", "entrants"])
def test_from_model_takes_among(among):
    df = simulated()
    fit = smf.phreg("time ~ x + z", df, status="status", ties="efron").fit()
    ours = df.ar.survival("status ~ x + z", "x", time="time", start=2, among=among)
    theirs = epiar.from_model(fit, "x", start=2, among=among)
    assert_allclose(numbers(theirs.at(4)), numbers(ours.at(4)), rtol=1e-6)


def test_among_is_checked():
    df = simulated()
    with pytest.raises(InputError, match="'at_risk', 'entrants'"):
        df.ar.survival(FORMULA, "x", time="time", among="all")
    fit = smf.logit("status ~ x", df).fit(disp=0)
    with pytest.raises(InputError, match="among= applies only to a PHReg fit"):
        epiar.from_model(fit, "x", design="cohort", among="entrants")


def test_strata_and_subgroups_with_nobody_at_the_start():
    df = simulated(people=600)
    late = 20 * (df.site == "south")
    df, keywords = df.assign(entry=late, time=df.time + late), {"time": "time", "entry": "entry"}
    free = {"estimator": "kaplan_meier", **keywords}
    both = df.ar.survival("status ~ x", "x", strata="site", start=0, **free).at(3)
    north = df[df.site == "north"].ar.survival("status ~ x", "x", **free).at(3)
    assert_allclose(both.params, north.params)
    parts = df.ar.survival(FORMULA, "x", subgroups="site", start=0, **keywords)
    with pytest.warns(EpiarWarning, match="none of these people is at risk"):
        assert parts.at(3).params["paf"].isna().tolist() == [False, True]
    assert "hazard_paf" in str(parts["south"])


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        (FORMULA, {"competing": 2}),
        (FORMULA, {"competing": 2, "start": 1.5, "strata": "site"}),
        (FORMULA, {"competing": 2, "start": 1.5, "among": "entrants", "cluster": "family"}),
        ("status ~ x", {"competing": 2, "estimator": "kaplan_meier", "weights": "w"}),
    ],
)
def test_split_follow_up_gives_the_risks_of_one_row_each(formula, keywords):
    df = simulated(causes=2)
    whole = df.ar.survival(formula, "x", time="time", **keywords).at(4)
    rows = split(df).ar.survival(formula, "x", time="end", entry="begin", id="person", **keywords)
    assert_allclose(numbers(rows.at(4)), numbers(whole), rtol=1e-6)
    assert rows.at(4).nobs == len(df)


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({"z": lambda d: d.z + d.begin}, {}, "z changes over time"),
        ({"late": lambda d: d.begin > 2}, {"strata": "late"}, "the stratum changes over time"),
        ({"status": lambda d: d.status | (d.person == 3)}, {}, "further rows after one"),
        ({}, {"scenario": lambda d: d.assign(x=d.x * (d.begin < 2))}, "rows of one person"),
    ],
)
def test_what_changes_over_time_defines_no_risk(change, keywords, message):
    rows = split(simulated()).assign(**change)
    res = rows.ar.survival(FORMULA, "x", time="end", entry="begin", id="person", **keywords)
    assert "see at()" not in " ".join(res.notes)
    with pytest.raises(NotEstimableError, match=message):
        res.at(4)


@pytest.mark.parametrize(
    "keywords",
    [
        {"time": "end", "entry": "begin", "cluster": "person"},
        {"time": "end", "entry": "begin", "survey": epiar.Survey("w", cluster="person")},
        {"time": "end", "cluster": "person"},
        {"time": "length", "cluster": "person"},
    ],
)
def test_split_rows_in_clusters_are_warned_of(keywords):
    df = simulated()
    rows = split(df.assign(time=df.time + 0.05)).assign(length=lambda d: (d.end - d.begin).round(2))
    with pytest.warns(EpiarWarning, match="pieces of one person's follow-up.* in id="):
        res = rows.ar.survival(FORMULA, "x", **keywords)
    assert "pieces of one person's follow-up" in res.interpret()


def test_clusters_of_different_people_are_not():
    eyes = real("retinopathy").ar.survival("status ~ trt", "trt", time="futime", cluster="id")
    kidneys = real("kidney").ar.survival(
        "status ~ sex", "sex", reference=1, time="time", cluster="id"
    )
    late = simulated().ar.survival(FORMULA, "x", time="time", entry="entry", cluster="family")
    assert not [n for res in (eyes, kidneys, late) for n in res.notes if "pieces" in n]
