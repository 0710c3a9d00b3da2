"""The limits of a burden, against `from_published`, plain simulation and differences."""

import numpy as np
import pandas as pd
import pytest
from burden_tables import (
    BASIC,
    EVERYTHING,
    burden,
    by_age_and_sex,
    cases_with_limits,
    everything,
    plain_total,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import epiar

Z = stats.norm.isf(0.025)
ONE = BASIC | {"strata": None, "cases": 1000}
RATIOS = np.array([[1.4, 1.1, 1.9], [0.8, 0.5, 1.1], [3.0, 2.2, 4.5]])


@pytest.mark.parametrize("kind", ["exposure_prevalence", "case_exposure"])
@pytest.mark.parametrize(
    ("shares", "limits", "n"),
    [
        ([0.3], None, None),
        ([0.3], [(0.2, 0.45)], None),
        ([0.02], [(0, 0.05)], None),
        ([0.0], None, 50),
        ([1.0], [(0.9, 1)], None),
        ([0.3, 0.2, 0.1], None, 150),
        ([0.3, 0.2, 0.1], [(0.25, 0.36), (0.1, 0.3), (0.07, 0.15)], None),
        ([0.0, 0.2, 0.1], [(0, 0), (0.1, 0.3), (0.07, 0.15)], None),
        ([0.0, 0.2, 0.1], None, 150),
        ([0.5, 0.3, 0.2], None, 150),
        ([0.3333, 0.3333, 0.3333], None, 150),
    ],
)
def test_one_stratum_is_from_published(kind, shares, limits, n):
    ratios = RATIOS[: len(shares)]
    frame = pd.DataFrame(ratios, columns=["rr", "low", "high"]).assign(p=shares)
    keywords = {"exposure_prevalence": None, kind: "p", "n": n, "correlation": 0.3}
    if limits:
        frame[["p_low", "p_high"]] = limits
        keywords[f"{kind}_ci"] = "p_low", "p_high"
    ours = burden(frame.reset_index(), ONE, level="index", **keywords)
    given = {kind: shares, f"{kind}_ci": limits, "n": n, "correlation": 0.3}
    theirs = epiar.from_published(ratios[:, 0], risk_ratio_ci=ratios[:, 1:], cases=1000, **given)
    assert_allclose(cases_with_limits(ours, "wald"), cases_with_limits(theirs, "wald"), 1e-5, 1e-9)
    # Both are simulations, which agree to a hundredth of the interval's length.
    expected = cases_with_limits(theirs)
    assert_allclose(cases_with_limits(ours), expected, atol=0.01 * np.ptp(expected[1:]))
    if limits is None:
        found, wanted = (x.levels(method="wald").xs("paf", level="measure") for x in (ours, theirs))
        assert_allclose(found.iloc[:, :2], wanted.iloc[:, :2], 1e-5, 1e-9)


def sources_of(frame, n):
    """For each published estimate: its rows, its place among their levels, and its covariance."""
    frame = frame.reset_index(drop=True)
    for _, rows in frame.groupby(["factor", "site"]):
        levels = rows["level"].max()
        spread = (np.log(1.3) / Z) ** 2 * (np.eye(levels) + 1) / 2
        yield "rr", rows, np.log(rows.groupby("level")["rr"].first().to_numpy()), spread
    for _, rows in frame.groupby(["factor", "age", "sex"]):
        p = rows.groupby("level")["p"].first().to_numpy()
        yield "p", rows, np.log(p / (1 - p.sum())), (np.diag(1 / p) + 1 / (1 - p.sum())) / n


def total_at(frame, sources, values, **kind):
    found = {name: np.empty((len(frame), values[0].shape[1])) for name in ("rr", "p")}
    for (name, rows, *_), logs in zip(sources, values, strict=True):
        figures = np.exp(logs) / (1 if name == "rr" else 1 + np.exp(logs).sum(axis=0))
        found[name][rows.index] = figures[rows["level"] - 1]
    return plain_total(frame, found["rr"], found["p"], **kind)


@pytest.mark.sweep
@settings(max_examples=6)
@given(st.integers(0, 10_000), st.booleans())
def test_propagation_agrees_with_plain_simulation(seed, target):
    frame, rng = everything(seed), np.random.default_rng(seed)
    sources = list(sources_of(frame, 200))
    values = [rng.multivariate_normal(mean, spread, 100_000).T for *_, mean, spread in sources]
    totals = total_at(frame, sources, values, target=target)
    result = burden(frame, EVERYTHING, n=200, target="target" if target else None)
    tails = [(totals < limit).mean() for limit in cases_with_limits(result)[1:]]
    assert_allclose(tails, [0.025, 0.975], atol=0.002)  # four standard errors of the simulation


@pytest.mark.sweep
@settings(max_examples=15)
@given(st.integers(0, 10_000), st.booleans())
def test_the_delta_method_agrees_with_differences(seed, target):
    frame, variance = everything(seed), 0.0
    sources = list(sources_of(frame, 200))
    for moved, (*_, spread) in enumerate(sources):
        steps = 1e-5 * np.hstack([np.eye(len(spread)), -np.eye(len(spread))])
        values = [
            mean[:, None] + (steps if i == moved else np.zeros(steps.shape[1]))
            for i, (*_, mean, _) in enumerate(sources)
        ]
        up, down = np.split(total_at(frame, sources, values, target=target), 2)
        variance += (up - down) @ spread @ (up - down) / 2e-5**2
    result = burden(frame, EVERYTHING, n=200, target="target" if target else None)
    assert result.bse["attributable_cases"] == pytest.approx(np.sqrt(variance), rel=1e-6)


@pytest.mark.parametrize("rows", [6, 20_000])
@pytest.mark.parametrize("alpha", [0.05, 0.01])
def test_one_ratio_in_every_row_keeps_its_own_limits(rows, alpha):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"p": rng.uniform(0, 0.5, rows), "deaths": rng.uniform(0, 50, rows)})
    frame = frame.assign(rr=3.0, low=1.5, high=4.0).reset_index()
    result = burden(frame, strata="index", input_alpha=alpha)
    excess = np.outer([0.5, 3.0], frame["p"])
    found = result.conf_int(alpha).loc["attributable_cases"]
    assert_allclose(found, excess / (1 + excess) @ frame["deaths"], rtol=1e-4)


def test_a_long_table_is_the_sum_of_its_copies():
    frame = everything(3)
    sizes = np.arange(1, 10_000 // len(frame))
    copies = pd.concat(frame.assign(town=size, deaths=frame["deaths"] * size) for size in sizes)
    long = burden(copies, EVERYTHING, strata=["town", "age", "sex"], target="target", n=200)
    expected = cases_with_limits(burden(frame, EVERYTHING, target="target", n=200))
    found = cases_with_limits(long) / sizes.sum()
    assert_allclose(found, expected, atol=0.02 * np.ptp(expected[1:]))  # far fewer draws


def test_each_of_many_strata_has_its_own_limits():
    frame = pd.DataFrame({"p": np.linspace(0.01, 0.9, 70), "deaths": np.arange(70.0) + 1})
    frame = frame.assign(rr=np.linspace(2, 3, 70), low=1.5, high=4.0).reset_index().iloc[::-1]
    found = burden(frame, strata="index").by_stratum(measure="paf").droplevel("measure")
    for end, name in (("low", "ci_lower"), ("high", "ci_upper")):
        excess = frame["p"] * (frame[end] - 1)
        assert_allclose(found[name], (excess / (1 + excess)).sort_index(), rtol=1e-4)


def spread(result):
    return result.bse["attributable_cases"]


def test_which_rows_share_a_ratio():
    one = pd.DataFrame([{"rr": 2.0, "low": 1.5, "high": 2.7, "p": 0.3, "deaths": 100, "id": "a"}])
    two = pd.concat([one.assign(part=1), one.assign(part=2)])
    alone = spread(burden(one, strata=None))
    assert spread(burden(two, strata="part")) == pytest.approx(2 * alone)
    assert spread(burden(two, strata=None, outcome="part")) == pytest.approx(2**0.5 * alone)
    joined = burden(two, strata=None, outcome="part", ratio_id="id")
    assert spread(joined) == pytest.approx(2 * alone)


def test_which_rows_share_a_prevalence():
    one = pd.DataFrame({"level": [1, 2], "rr": [2.0, 3.0], "p": [0.3, 0.1], "deaths": 100})
    two = pd.concat([one.assign(part=1), one.assign(part=2)])
    keywords = BASIC | {"risk_ratio_ci": None, "strata": None, "level": "level", "n": 80}
    alone = spread(burden(one, keywords))
    for role in ("strata", "outcome"):
        assert spread(burden(two, keywords, **{role: "part"})) == pytest.approx(2 * alone)
    apart = burden(two, keywords, strata="part", prevalence_id="part")
    assert spread(apart) == pytest.approx(2**0.5 * alone)
    # An outcome that has no ratio for a level still takes the other level's share from one survey.
    absent, null = two.iloc[[0, 1, 3]], two.assign(rr=[2.0, 3.0, 1.0, 3.0])
    found = [spread(burden(each, keywords, outcome="part")) for each in (absent, null)]
    assert found[0] == pytest.approx(found[1])


@pytest.mark.parametrize(("limits", "side"), [((1.3, 1.0, 1.9), 1), ((0.7, 0.5, 1.0), 2)])
def test_a_limit_of_one_is_no_evidence(limits, side):
    frame = by_age_and_sex()
    frame[["rr", "low", "high"]] = limits
    result = burden(frame, n=60)
    assert cases_with_limits(result)[side] == 0
    assert "inconclusive" in result.interpret()
    assert result.pvalues["paf"] == pytest.approx(0.05, abs=0.002)


def test_a_lower_limit_of_zero_carries_over():
    frame = pd.DataFrame([{"rr": 1.5, "low": 0, "high": 4, "p": 0.2}])
    assert_allclose(cases_with_limits(burden(frame, ONE))[1:], [-250, 375], atol=0.1)


def test_the_p_value_is_the_ratios():
    frame = pd.DataFrame([{"rr": 1.5, "low": 1.02, "high": 3.0, "p": 0.1}])
    assert burden(frame, ONE).tvalues["paf"] == pytest.approx(
        Z * np.log(1.5) / np.log(1.5 / 1.02), 1e-4
    )


def test_limits_that_drift_from_the_estimate_are_noted():
    frame = pd.DataFrame({"p": np.linspace(0.03, 0.1, 300), "deaths": np.arange(300), "rr": 1.5})
    small, large = (
        burden(frame.reset_index(), risk_ratio_ci=None, strata="index", n=n) for n in (40, 40_000)
    )
    assert "off centre" in small.interpret()
    assert "off centre" not in large.interpret()


@pytest.mark.parametrize("share", [0.333, 0.3333, 0.33333333])
def test_what_rounding_leaves_over_is_no_reference_group(share):
    found, wanted = (
        epiar.from_published([1.5, 2, 3], exposure_prevalence=[p] * 3, n=200).conf_int().loc["paf"]
        for p in (share, 1 / 3)
    )
    assert_allclose(found, wanted, atol=1e-3)
