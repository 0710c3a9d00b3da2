"""Doses with a spread, and risk curves, against other programs, closed forms and integrals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from burden_tables import (
    PRESSURE,
    SPREAD,
    air_curve,
    burden,
    cases_with_limits,
    mixed,
    mixed_burden,
    one_row,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import epiar

Z = stats.norm.ppf(0.975)
LIMITS = {"risk_ratio_ci": ("low", "high")}


def paf(frame, base=PRESSURE, **changes):
    return burden(frame, base, **changes).params["paf"]


def frozen(name, mean, sd):
    if name == "lognormal":
        variance = np.log1p((sd / mean) ** 2)
        return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))
    return (
        stats.norm(mean, sd)
        if name == "normal"
        else stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    )


def by_quad(dose, ratio, policy, ends, kinks=()):
    """Over the percentiles, so that no density has to be integrated where it is infinite."""
    low, high = dose.cdf(ends)
    points = [p for p in dose.cdf(kinks) if low < p < high] or None

    def mean(function):
        return integrate.quad(lambda p: function(dose.ppf(p)), low, high, points=points, limit=200)[
            0
        ]

    return 1 - mean(lambda x: ratio(policy(x))) / mean(ratio)


def normal_mean_ratio(mean, sd, ratio, threshold=115):
    slope, u = np.log(ratio) / 10, (mean - threshold) / sd
    above = np.exp(slope * sd * u + (slope * sd) ** 2 / 2) * stats.norm.cdf(u + slope * sd)
    return stats.norm.cdf(-u) + above


@pytest.mark.parametrize(
    ("policy", "expected"),
    [(None, 0.580983), (lambda x: x - 5, 0.143996), ("lower", 0.143996), (130, 0.143996)],
)
def test_blood_pressure_as_healthiar_and_pifpaf(policy, expected):
    frame = one_row(mean=135, sd=18, rr=1.4, lower=130)
    assert paf(frame, target_exposure=policy) == pytest.approx(expected, abs=5e-7)


def test_a_lognormal_tail_decides_the_fraction_as_in_healthiar():
    frame, keywords = one_row(mean=10, sd=10, rr=1.4), {"reference": 0, "distribution": "lognormal"}
    assert paf(frame, **keywords, exposure_range=(0, 60)) == pytest.approx(0.312484, abs=5e-7)
    assert paf(frame, **keywords, exposure_range=(0, 100)) == pytest.approx(0.334413, abs=5e-7)
    with pytest.warns(epiar.EpiarWarning, match="highest doses carry 50%"):
        assert paf(frame, **keywords, exposure_range=(0, 400)) == pytest.approx(0.499669, abs=5e-7)
    with pytest.raises(epiar.InputError, match=r"is infinite.*exposure_range"):
        paf(frame, **keywords)


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        (None, 0.182019),
        (lambda x: min(x, 15), 0.051897),
        (lambda x: x.clip(upper=15), 0.051897),
        (lambda x: x.clip(max=15), 0.051897),
        (epiar.at_most(15), 0.051897),
    ],
)
def test_a_curve_as_healthiar(policy, expected):
    keywords = {"distribution": "gamma", "exposure_range": (0, 80), "reference": epiar.at_most(5)}
    found = paf(
        one_row(mean=20, sd=10), SPREAD, curve=air_curve(), target_exposure=policy, **keywords
    )
    assert found == pytest.approx(expected, abs=6e-7)


@settings(max_examples=40)
@given(st.floats(90, 170), st.floats(0.5, 25), st.floats(0.6, 1.5), st.floats(0, 20))
def test_a_normal_spread_has_a_closed_form(mean, sd, ratio, fall):
    frame = one_row(mean=mean, sd=sd, rr=ratio)
    now, after = (normal_mean_ratio(x, sd, ratio) for x in (mean, mean - fall))
    assert paf(frame) == pytest.approx(1 - 1 / now, abs=1e-9)
    assert paf(frame, target_exposure=lambda x: x - fall) == pytest.approx(
        1 - after / now, abs=1e-8
    )


@pytest.mark.filterwarnings("ignore:.*highest doses")
@settings(max_examples=40)
@given(st.floats(-4, 6), st.floats(-0.9, 0.8))
def test_a_gamma_spread_has_a_closed_form(log_shape, tilt):
    shape = np.exp(log_shape)
    scale, tilt = 10 / shape, tilt / max(1, shape)
    frame = one_row(mean=10, sd=np.sqrt(shape) * scale, rr=np.exp(10 * tilt / scale))
    found = paf(frame, reference=0, distribution="gamma")
    assert found == pytest.approx(1 - (1 - tilt) ** shape, abs=1e-6)


@pytest.mark.parametrize("name", ["normal", "lognormal", "gamma"])
@pytest.mark.parametrize(
    ("policy", "kinks"),
    [
        (lambda x: 0.85 * x, [5 / 0.85, 10 / 0.85, 20 / 0.85, 40 / 0.85]),
        (lambda x: x - 12 if x > 23 else x, [23, 32, 52]),
        (lambda x: x**0.9, np.array([5, 10, 20, 40]) ** (1 / 0.9)),
    ],
)
def test_policies_that_bend_or_jump(name, policy, kinks):
    points = air_curve()

    def ratio(x):
        return np.exp(np.interp(x, points["dose"], np.log(points["ratio"])))

    expected = by_quad(frozen(name, 20, 9), ratio, policy, (1, 70), [*kinks, *points["dose"]])
    keywords = {"distribution": name, "exposure_range": (1, 70), "target_exposure": policy}
    assert paf(one_row(mean=20, sd=9), SPREAD, curve=points, **keywords) == pytest.approx(
        expected, abs=1e-7
    )


def test_a_curve_with_many_points():
    dose = np.linspace(0, 300, 1000)
    points = pd.DataFrame({"dose": dose, "ratio": 1 + np.log1p(dose / 5) / 4})
    fine = np.linspace(0, 300, 300_001)
    ratio = np.exp(np.interp(fine, dose, np.log(points["ratio"])))
    expected = 1 - 1 / np.average(ratio, weights=frozen("gamma", 20, 9).pdf(fine))
    found = paf(one_row(mean=20, sd=9), SPREAD, curve=points, distribution="gamma")
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("policy", [None, lambda x: x - 5])
@pytest.mark.parametrize("sd", [0, 18])
def test_one_ratio_gives_the_fractions_at_its_own_limits(policy, sd):
    frame = one_row(mean=135, sd=sd, rr=1.4, low=1.15, high=1.6)
    result = burden(frame, PRESSURE, **LIMITS, target_exposure=policy)
    expected = [
        1000 * paf(frame, risk_ratio=x, target_exposure=policy) for x in ("rr", "low", "high")
    ]
    assert_allclose(cases_with_limits(result), expected, rtol=2e-4)
    step = 1e-5 * np.log(1.6 / 1.15) / 2 / Z
    moved = [paf(frame.assign(rr=1.4 * np.exp(x)), target_exposure=policy) for x in (step, -step)]
    assert result.bse["paf"] == pytest.approx((moved[0] - moved[1]) / 2e-5, rel=1e-6)


@pytest.mark.parametrize(
    "reference", [115, 100, epiar.at_most(115), epiar.at_least(140), epiar.between(110, 125)]
)
def test_a_straight_curve_is_a_ratio_per_increment(reference):
    """Below its own reference, the curve's upper limit comes from the ratio's lower one."""
    frame = one_row(mean=135, sd=12, rr=1.4, low=1.4 / 1.15, high=1.4 * 1.15)
    power = (np.array([0, 115, 270]) - 115) / 10
    ends = np.sort([(1.4 / 1.15) ** power, (1.4 * 1.15) ** power], axis=0)
    points = pd.DataFrame(
        {"dose": [0, 115, 270], "ratio": 1.4**power, "low": ends[0], "high": ends[1]}
    )
    on_curve = burden(frame, SPREAD, curve=points, reference=reference)
    per_increment = burden(frame, PRESSURE, **LIMITS, reference=reference)
    assert_allclose(cases_with_limits(on_curve), cases_with_limits(per_increment), rtol=1e-7)


def test_new_doses_by_city():
    frame = pd.DataFrame(
        {"city": list("abcd"), "mean": [3.0, 8, 12, 20], "deaths": [100, 200, 300, 400]}
    )
    frame = frame.assign(rr=1.08, new=0.8 * frame["mean"])
    fall = np.maximum(frame["mean"], 5) - np.maximum(frame["new"], 5)
    keywords = {"strata": "city", "exposure_sd": None, "reference": epiar.at_most(5)}
    for policy in ("new", lambda x: 0.8 * x):
        result = burden(frame, PRESSURE, **keywords, target_exposure=policy)
        expected = frame["deaths"] @ (1 - 1.08 ** (-fall / 10))
        assert result.params["attributable_cases"] == pytest.approx(expected)
    assert expected == pytest.approx(20.06, abs=0.005)


def test_the_cases_own_doses_give_what_the_populations_do():
    frame = pd.DataFrame({"mean": [110, 130, 160], "p": [0.5, 0.3, 0.2], "rr": 1.4, "deaths": 90})
    cases = frame["p"] * 1.4 ** (np.maximum(frame["mean"] - 115, 0) / 10)
    frame = frame.assign(v=cases / cases.sum())
    base = PRESSURE | {"exposure_sd": None, "target_exposure": lambda x: x - 20}
    assert paf(frame, base, case_exposure="v") == pytest.approx(
        paf(frame, base, exposure_prevalence="p")
    )


def test_a_spread_among_drinkers():
    frame = one_row(mean=135, sd=18, rr=1.4, p=0.6)
    expected = 1 - 1 / (0.4 + 0.6 * normal_mean_ratio(135, 18, 1.4))
    assert paf(frame, exposure_prevalence="p") == pytest.approx(expected)


def plain_draws(frame, policy, communality, draws=40_000):
    """By cell and factor, the fraction in each draw. The first is at the published figures."""
    rng, points, found = np.random.default_rng(0), air_curve(), {}
    z = {name: np.append(0, rng.standard_normal(draws)) for name in frame["id"].dropna().unique()}
    for site in ("heart", "stroke"):
        own = z[f"smoking{site}current"]
        z[f"smoking{site}former"] = 0.5 * own + np.sqrt(0.75) * z[f"smoking{site}former"]
    grid = np.linspace(-5, 5, 201)

    def log_ratio(figures, at):
        log, low, high = figures
        return log + np.abs(at) * (np.where(at < 0, low, high) - log) / Z

    for (*cell, factor), rows in frame.groupby(["age", "sex", "site", "factor"]):
        row = rows.iloc[0]
        if factor == "smoking":
            excess = sum(
                x.p * (np.exp(log_ratio(np.log([x.rr, x.low, x.high]), z[x.id])) - 1)
                for x in rows.itertuples()
            )
            fraction = excess / (1 + excess) * (0.15 if policy else 1)
        else:
            dose = np.linspace(0, 260, 2601)
            density = frozen("normal" if factor == "sbp" else "gamma", row["mean"], row["sd"]).pdf(
                dose
            )
            means = []
            for x in (dose, 0.9 * dose if policy else 0 * dose):
                if factor == "sbp":
                    logs = np.log(row[["rr", "low", "high"]].to_numpy(float))[:, None]
                    logs = logs * np.maximum(x - 115, 0) / 10
                else:
                    logs = [
                        np.interp(x, points["dose"], np.log(points[c]))
                        for c in ("ratio", "low", "high")
                    ]
                means.append(np.exp(log_ratio(logs, grid[:, None])) @ density)
            fraction = np.interp(z[row["id"]], grid, 1 - means[1] / means[0])
        found.setdefault(tuple(cell), {})[factor] = fraction * (1 - communality)
    deaths = frame.groupby(["age", "sex", "site"])["deaths"].first()
    return {
        c: deaths[c] * (1 - np.prod([1 - x for x in own.values()], axis=0))
        for c, own in found.items()
    }


@pytest.mark.parametrize(("policy", "communality"), [(False, 0), (True, 0), (True, 0.4)])
def test_everything_at_once_against_plain_draws(policy, communality):
    frame, keywords = mixed(), {"ratio_id": "id", "communality": communality or None}
    if policy:
        keywords |= {"reduction": {"smoking": 0.15}, "target_exposure": lambda x: 0.9 * x}
    cells = plain_draws(frame, policy, communality)

    def check(found, draws):
        assert found[0] == pytest.approx(draws[0], rel=1e-5)
        assert_allclose(found[1:], np.percentile(draws, [2.5, 97.5]), atol=0.05 * draws.std())

    result = pickle.loads(pickle.dumps(mixed_burden(**keywords)))
    check(cases_with_limits(result), total := sum(cells.values()))
    assert result.bse["attributable_cases"] == pytest.approx(total.std(), rel=0.03)
    all_cases = frame.drop_duplicates(["age", "sex", "site"])["deaths"].sum()
    assert result.params["paf"] == pytest.approx(total[0] / all_cases, rel=1e-5)
    young_men = result.by_stratum().loc[("young", "m", "attributable_cases")]
    check(
        young_men[["estimate", "ci_lower", "ci_upper"]].to_numpy(float),
        cells["young", "m", "heart"] + cells["young", "m", "stroke"],
    )
    by_age = mixed_burden(**keywords, by="age")
    ages = [sum(x for cell, x in cells.items() if cell[0] == age) for age in by_age]
    for each, draws in zip(by_age.values(), ages, strict=True):
        check(cases_with_limits(each), draws)
    covariance = by_age.cov_params(measure="attributable_cases")
    assert_allclose(covariance, np.cov(ages), rtol=0.06)


def test_a_policy_that_changes_nothing_avoids_nothing():
    frame = one_row(mean=135, sd=18, rr=1.4, low=1.2, high=1.6)
    for policy in ("mean", lambda x: x):
        result = burden(frame, PRESSURE, **LIMITS, target_exposure=policy)
        assert result.params["paf"] == pytest.approx(0, abs=1e-14)


def test_a_dip_beside_the_reference_does_not_cancel_the_arms_of_a_u():
    points = pd.DataFrame(
        {
            "dose": [16, 20, 22.5, 25, 30, 40],
            "ratio": [1.8, 1.1, 1, 0.99, 1.2, 2],
            "low": [1.5, 1.03, 1, 0.95, 1.1, 1.7],
            "high": [2.16, 1.17, 1, 1.03, 1.31, 2.35],
        }
    )
    frame = one_row(mean=24, sd=4)
    alone = (points[["dose"]].assign(ratio=points[x]) for x in ("ratio", "low", "high"))
    expected = [1000 * paf(frame, SPREAD, curve=each) for each in alone]
    assert_allclose(cases_with_limits(burden(frame, SPREAD, curve=points)), expected, rtol=1e-3)


def test_a_curves_reference_is_its_exact_point():
    points = pd.DataFrame(
        {"dose": [18, 22, 40], "ratio": [1, 1, 2], "low": [0.8, 1, 1.7], "high": [1.25, 1, 2.35]}
    )
    own, named = (
        burden(one_row(mean=28, sd=4), SPREAD, curve=points, reference=x) for x in (None, 22)
    )
    assert_allclose(cases_with_limits(own), cases_with_limits(named))


def test_a_policy_with_many_steps():
    steps = np.arange(0, 320, 5)
    ratios, shares = (
        1.4 ** (np.maximum(steps[:-1] - 115, 0) / 10),
        np.diff(stats.norm.cdf(steps, 135, 18)),
    )
    expected = 1 - ratios @ shares / normal_mean_ratio(135, 18, 1.4)
    found = paf(one_row(mean=135, sd=18, rr=1.4), target_exposure=lambda x: np.floor(x / 5) * 5)
    assert found == pytest.approx(expected, abs=1e-7)


def test_a_small_shift_on_a_long_curve_of_rounded_ratios():
    dose, fine = np.linspace(0, 100, 1001), np.linspace(0, 150, 1_500_001)
    points = pd.DataFrame({"dose": dose, "ratio": (1 + np.log1p(dose / 5) / 4).round(2)})
    now, after = (
        np.exp(np.interp(x, dose, np.log(points["ratio"]))) @ frozen("gamma", 20, 9).pdf(fine)
        for x in (fine, fine - 0.3)
    )
    keywords = {"curve": points, "distribution": "gamma", "target_exposure": 19.7}
    assert paf(one_row(mean=20, sd=9), SPREAD, **keywords) == pytest.approx(
        1 - after / now, rel=1e-6
    )


@pytest.mark.parametrize("high", [0.95, 1.0])
def test_a_protective_lognormal_dose_needs_no_range(high):
    frame = one_row(mean=150, sd=120, rr=0.9, low=0.85, high=high)
    base = PRESSURE | {"increment": 100, "reference": 0, "distribution": "lognormal"}
    dose = frozen("lognormal", 150, 120)
    expected = [1000 - 1000 / dose.expect(lambda x, r=r: r ** (x / 100)) for r in (0.9, 0.85, high)]
    assert_allclose(cases_with_limits(burden(frame, base, **LIMITS)), expected, atol=0.1)


def test_clean_air_brings_no_warning():
    base = SPREAD | {"distribution": "gamma"}
    assert 0 < paf(one_row(mean=4, sd=2), base, curve=air_curve()[1:]) < 0.02
    line = {"risk_ratio": "rr", "increment": 10, "reference": epiar.at_most(5)}
    assert 0 < paf(one_row(mean=3, sd=1, rr=1.08), base, **line) < 0.001
