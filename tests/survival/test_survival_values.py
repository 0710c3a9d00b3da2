"""Time to event against R's survival package, plain sums and identities."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohorts import real, simulated
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import epiar
from epiar._designs.survival import augmented, kernel

# Estimates from R's survival, and standard errors from a plain infinitesimal jackknife.
CASES = json.loads((Path(__file__).parent / "check_values.json").read_text())
FORMULA = "status ~ x + u + z"


def same(first, second, tolerance=1e-8):
    assert_allclose(first.params, second.params, rtol=tolerance)
    assert_allclose(first.bse, second.bse, rtol=tolerance)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_check_values(case):
    df = real(case["data"])
    res = df.ar.survival(case["formula"], case["exposure"], **case["keywords"])
    found = res.at(case["times"]) if case["times"] else res
    factor = np.sqrt(len(df) / (len(df) - 1)) if "weights" in case["keywords"] else 1
    for measure, (estimates, errors) in case["expected"].items():
        assert_allclose(found.params[measure], estimates, atol=1e-10, rtol=0)
        assert_allclose(found.bse[measure] / factor, errors, atol=1e-10, rtol=0)


def test_hazard_ratio_and_proportional_hazards_are_those_of_coxph_and_cox_zph():
    df, formula = real("rotterdam"), "death ~ nodepos + age + size_group"
    res = df.ar.survival(formula, "nodepos", time="dtime", strata="meno")
    assert res.params["hazard_ratio"] == pytest.approx(2.23545427005, rel=1e-8)
    assert res.bse["hazard_ratio"] / 2.23545427005 == pytest.approx(0.06210461304382, rel=1e-7)
    assert res.fit.bse[res.fit.model.exog_names.index("nodepos")] == pytest.approx(0.06330798713785)
    assert_allclose(res.tests.iloc[0], [9.08118496623, 1, 2.58252657596e-03], rtol=1e-7)
    size = df.ar.survival(formula, "size_group", time="dtime", strata="meno", reference="<=20")
    assert_allclose(size.tests.iloc[0, :2], [7.08567708093, 2], rtol=1e-7)
    df = real("flchain").assign(
        entry=lambda d: (d.age * 365.25).round(), exit=lambda d: d.entry + d.futime
    )
    late = df.ar.survival("death ~ flc + sex", "flc", time="exit", entry="entry")
    assert late.tests.iloc[0, 0] == pytest.approx(26.38159312787, rel=1e-7)


def test_several_rows_for_each_person_are_clustered_as_by_coxph():
    df = real("heart")
    res = df.ar.survival(
        "event ~ transplant + age + surgery", "transplant", time="stop", entry="start", id="id"
    )
    ratio, people = 1.016225837334, df["id"].nunique()
    assert res.params["hazard_ratio"] == pytest.approx(ratio, rel=1e-8)
    assert res.bse["hazard_ratio"] == pytest.approx(
        ratio * 0.3093096926468 * np.sqrt(people / (people - 1))
    )
    assert "103 people in 172 rows" in str(res.summary())
    with pytest.raises(epiar.NotEstimableError, match="one row for each person"):
        res.at(100)


def test_splitting_follow_up_changes_no_hazard():
    df = simulated().assign(person=lambda d: d.index, entry=0.0)
    cut = df.time / 3
    split = pd.concat([df.assign(time=cut, status=0), df.assign(entry=cut)])
    whole = df.ar.survival(FORMULA, "x", time="time", cluster="person")
    same(split.ar.survival(FORMULA, "x", time="time", entry="entry", id="person"), whole)


def plain_risk(df, causes, end, x):
    """Breslow's baselines from PHReg's coefficients, and each person's risk jump by jump."""
    exog, moved = df[["x", "u", "z"]], df[["x", "u", "z"]].assign(x=x)
    slopes = [PHReg(df.time, exog, df.status == c).fit(tol=1e-12).params for c in causes]
    free, risk = np.ones(len(df)), 0.0
    for time in np.unique(df.time[(df.status > 0) & (df.time <= end)]):
        hazards = [
            np.exp(moved @ b)
            * ((df.time == time) & (df.status == c)).sum()
            / np.exp(exog @ b)[df.time >= time].sum()
            for c, b in zip(causes, slopes, strict=True)
        ]
        risk += free * hazards[0] / sum(hazards) * -np.expm1(-sum(hazards))
        free = free * np.exp(-sum(hazards))
    return risk.mean()


@pytest.mark.filterwarnings("ignore:So many events are tied")
@settings(max_examples=6)
@given(st.integers(0, 1000), st.integers(1, 3))
def test_risks_are_sums_over_jumps(seed, causes):
    df, codes = simulated(seed, causes=causes, digits=0), list(range(1, causes + 1))
    found = (
        df.ar.survival(FORMULA, "x", time="time", ties="breslow", competing=codes[1:] or None)
        .at(4)
        .params
    )
    observed, without, with_it = (plain_risk(df, codes, 4, x) for x in (df.x, 0, 1))
    expected = [observed, without, 1 - without / observed, with_it / without, with_it - without]
    names = ["risk", "risk_at_reference", "paf", "risk_ratio", "risk_difference"]
    assert_allclose(found[names], expected, rtol=1e-6)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("formula", "exposure", "keywords"),
    [
        ("status ~ x * z + u", "x", {"competing": [2, 3], "entry": "entry", "start": 0.5}),
        (
            FORMULA,
            ["x", "z"],
            {"non_event": [0, 2, 3], "event": 1, "reference": {"z": epiar.at_most(0)}},
        ),
        (
            "status ~ x",
            "x",
            {"competing": [2, 3], "estimator": "kaplan_meier", "entry": "entry", "start": 0.5},
        ),
    ],
)
def test_standard_errors_are_derivatives_in_the_weights(formula, exposure, keywords):
    df = simulated(3, 240, causes=3).assign(family=lambda d: d.index % 12)

    def numbers(weights):
        res = df.assign(w=weights).ar.survival(
            formula, exposure, time="time", strata="site", weights="w", cluster="family", **keywords
        )
        return pd.concat([res.params, res.at(3).params]), pd.concat([res.bse, res.at(3).bse])

    bumps = [1e-5 * df.w * (df.family == family) for family in range(12)]
    slopes = np.array([(numbers(df.w + b)[0] - numbers(df.w - b)[0]) / 2e-5 for b in bumps])
    assert_allclose(numbers(df.w)[1], np.sqrt((slopes**2).sum(axis=0) * 12 / 11), rtol=1e-5)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("causes", "digits", "spread"), [(2, 6, 1), (4, 6, 1), (2, 1, 1), (3, 2, 4), (9, 6, 1)]
)
def test_large_competing_risks_equal_the_exact_sums(causes, digits, spread, monkeypatch):
    df = simulated(1, 2500 if causes < 5 else 9000, causes, digits, spread)

    def risks(most):
        monkeypatch.setattr(kernel, "_MOST_EXACT", most)
        res = df.ar.survival(FORMULA, "x", time="time", competing=list(range(2, causes + 1)))
        found = res.at([0.5, 7 if causes < 5 else 5])
        found.bse  # noqa: B018
        compressed = res._sample.estimator.curves._after(None)[2][0].interpolation is not None
        assert compressed == (most == 0)
        return found

    same(risks(0), risks(10**9))


@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([0.3, 1, 3]))
def test_people_unlike_those_of_a_decomposition_still_get_exact_values(seed, causes, spread):
    rng = np.random.default_rng(seed)
    jumps = rng.exponential(1e-3, (causes, 400))
    path = kernel.Path(jumps.cumsum(axis=1) - jumps, jumps)
    usual = kernel.interpolation_for(rng.lognormal(0, 0.5, (causes, 1000)), path)
    others = rng.lognormal(0.5, spread, (causes, 1000))
    others[:, :3] *= [1e-6, 1e3, 1e6]
    found, _ = kernel.Kernel(others, path, usual).products(np.eye(800), np.ones((1, 1000)))
    assert usual is not None
    assert_allclose(found, path.exact(others), rtol=0, atol=1e-8)


@pytest.mark.parametrize("estimator", ["cox", "kaplan_meier"])
def test_counts_equal_repeated_rows(estimator):
    df = simulated(causes=2).assign(n=lambda d: d.index % 4)
    keywords = {"time": "time", "competing": 2, "estimator": estimator}
    counted = df.ar.survival("status ~ x", "x", freq="n", **keywords)
    repeated = df.loc[df.index.repeat(df.n)].ar.survival("status ~ x", "x", **keywords)
    same(counted, repeated)
    same(counted.at(3), repeated.at(3))
    assert_allclose(counted.at(3).conf_int(), repeated.at(3).conf_int(), rtol=1e-7)
    assert_allclose(counted.tests, repeated.tests)


def test_without_censoring_the_curves_give_the_table():
    df = simulated().assign(status=1)
    curves = df.ar.survival("status ~ x", "x", time="time", estimator="kaplan_meier").at(3)
    table = df.assign(case=df.time <= 3 + 1e-9).ar.cross_sectional("case", "x")
    names = ["paf", "par", "risk_ratio", "risk_difference"]
    assert_allclose(curves.params[names], table.params[names])
    assert_allclose(curves.bse[names], table.bse[names])
    model = df.assign(case=df.time <= 3 + 1e-9).ar.adjusted("case ~ x", "x", design="cohort")
    ratios = [each._sample.augmented.estimates["risk_ratio"].value for each in (curves, model)]
    assert ratios[0] == pytest.approx(ratios[1])


def test_the_causes_share_out_the_risk_of_any():
    df = simulated(causes=2)

    def risk(**codes):
        res = df.ar.survival("status ~ x", "x", time="time", estimator="kaplan_meier", **codes)
        return res.at(4).params[["risk", "risk_at_reference"]]

    assert_allclose(risk(event=1, competing=2) + risk(event=2, competing=1), risk(event=[1, 2]))


def test_many_strata_equal_statsmodels():
    df = simulated(people=600)
    ours = df.ar.survival(FORMULA, "x", time="time", strata="family")
    theirs = PHReg(
        df.time.round(1), df[["x", "u", "z"]], df.status, strata=df.family, ties="efron"
    ).fit()
    assert_allclose(ours.fit.params, theirs.params, rtol=1e-6)
    assert_allclose(ours.fit.bse, theirs.bse, rtol=1e-6)


@given(st.floats(1e-4, 1e4), st.floats(-1e3, 1e3), st.integers(0, 100))
@settings(max_examples=10)
def test_units_origins_and_row_order_do_not_matter(unit, origin, seed):
    df = simulated()
    other = df.assign(time=df.time * unit, z=df.z * unit + origin * unit).sample(
        frac=1, random_state=seed
    )
    first, second = (each.ar.survival(FORMULA, "x", time="time") for each in (df, other))
    same(first.at(3), second.at(3 * unit), 1e-6)


def test_a_category_without_events_is_as_if_its_people_had_no_risk():
    df = simulated(people=500)
    df.loc[df.arm == "a", "status"] = 0
    whole = df.ar.survival(f"{FORMULA} + arm", "x", time="time")
    rest = df[df.arm != "a"].ar.survival(f"{FORMULA} + arm", "x", time="time")
    same(whole, rest, 1e-6)
    assert whole.at(3).params["paf"] == pytest.approx(rest.at(3).params["paf"])
    assert whole.at(3).bse["paf"] == pytest.approx(rest.at(3).bse["paf"], rel=1e-5)
    assert any("limiting value" in note for note in whole.notes)


def test_the_halves_are_those_of_a_poisson_model(monkeypatch):
    """With every event at one time, Breslow's model is Poisson's with equal person-time."""
    df = simulated(people=80).assign(time=1.0)
    cox = df.ar.survival("status ~ x", "x", time="time", ties="breslow")._sample.augmented
    (events0, events1), (people0, people1) = (
        df.groupby("x").status.agg(["sum", "size"]).T.to_numpy()
    )
    ratio = (events1 + 0.5) / people1 / ((events0 + 0.5) / people0)
    assert cox.estimates["hazard_ratio"].value == pytest.approx(ratio)
    share = (events1 + 0.5) / (events0 + events1 + 1)
    assert cox.estimates["hazard_paf"].value == pytest.approx(share * (1 - 1 / ratio))
    real_parts = (
        df.status - np.where(df.x, (events1 + 0.5) / people1, (events0 + 0.5) / people0)
    ) ** 2
    variance = (real_parts.groupby(df.x).sum() + 0.5) @ np.array(
        [events0 + 0.5, events1 + 0.5]
    ) ** -2.0
    of_the_model = 1 / (events0 + 0.5) + 1 / (events1 + 0.5)
    assert (
        variance < of_the_model == pytest.approx(cox.estimates["hazard_ratio"].log().std_err ** 2)
    )
    monkeypatch.setattr(augmented, "_shortfall", lambda *_: 0)
    cox = df.ar.survival("status ~ x", "x", time="time", ties="breslow")._sample.augmented
    assert cox.estimates["hazard_ratio"].log().std_err == pytest.approx(np.sqrt(variance))


@pytest.mark.parametrize("kinds", [1, 2, 4])
def test_a_decomposition_from_a_few_kinds_of_people_is_checked_for_others(kinds):
    rng = np.random.default_rng(kinds)
    jumps = rng.exponential(1e-3, (2, 400))
    path = kernel.Path(jumps.cumsum(axis=1) - jumps, jumps)
    few = kernel.interpolation_for(np.tile(rng.lognormal(0, 0.5, (2, kinds)), 1000), path)
    others = rng.lognormal(0, 1, (2, 300))
    found, _ = kernel.Kernel(others, path, few).products(np.eye(800), np.ones((1, 300)))
    assert few is not None
    assert_allclose(found, path.exact(others), rtol=0, atol=1e-8)
