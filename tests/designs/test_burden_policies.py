"""Relative cuts, tied ratios, outcomes without a factor, and communality."""

import numpy as np
import pandas as pd
import pytest
from burden_tables import (
    BASIC,
    EVERYTHING,
    burden,
    cases_with_limits,
    everything,
    mixed,
    mixed_burden,
    one_row,
    plain_total,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import epiar

ONE = BASIC | {"strata": None}
CANCERS = ONE | {"outcome": "site", "factor": "factor"}


def cancers():
    rows = [
        ("lung", "smoking", 9.0, 7.0, 11.5, 0.2, 30_000),
        ("colon", "smoking", 1.2, 1.1, 1.3, 0.2, 20_000),
        ("colon", "obesity", 1.4, 1.3, 1.5, 0.3, 20_000),
        ("uterus", "obesity", 2.5, 2.2, 2.8, 0.3, 8000),
    ]
    frame = pd.DataFrame(rows, columns=["site", "factor", "rr", "low", "high", "p", "deaths"])
    return frame, pd.concat([pd.DataFrame([{"site": "bone", "deaths": 42_000}]), frame])


@pytest.mark.parametrize("cut", [0.15, "15%", "cut", "text"])
@pytest.mark.parametrize("share", ["exposure_prevalence", "case_exposure"])
def test_a_cut_avoids_its_share_of_the_burden_and_of_its_limits(cut, share):
    frame = one_row(
        rr=1.9, low=1.623, high=2.177, p=0.12, a=0.0612, b=0.1788, cut=0.15, text="15 %"
    )
    base = ONE | {"exposure_prevalence": None, share: "p", f"{share}_ci": ("a", "b")}
    result = burden(frame, base, reduction=cut)
    for method in (None, "wald"):
        whole = cases_with_limits(burden(frame, base), method)
        assert_allclose(cases_with_limits(result, method), 0.15 * whole, rtol=1e-9)
    if share == "exposure_prevalence":  # from a million plain draws
        assert_allclose(result.conf_int().loc["paf"], [0.0073, 0.0227], atol=5e-4)


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_a_cut_is_a_target_in_the_estimate(seed):
    frame = everything(seed)
    frame["cut"] = np.random.default_rng(seed).uniform(0, 1, len(frame))
    expected = plain_total(frame.assign(target=frame["p"] * (1 - frame["cut"])), target=True)
    assert burden(frame, EVERYTHING, reduction="cut").params["attributable_cases"] == pytest.approx(
        expected
    )


def test_each_factor_may_have_its_own_kind_of_policy():
    frame, _ = cancers()
    both = burden(frame, CANCERS, reduction={"smoking": 0.5}, target={"obesity": 0.1})
    assert_allclose(both.params, burden(frame.assign(to=0.1), CANCERS, target="to").params)
    only = burden(frame, CANCERS, reduction={"smoking": 0.5}).by_exposure()
    assert only["obesity"].params["paf"] == 0
    assert only["smoking"].params["paf"] == pytest.approx(
        both.by_exposure()["smoking"].params["paf"]
    )


def test_ratios_from_one_estimate_give_the_totals_at_their_own_limits():
    log = np.linspace(0.9, 0.3, 14)
    frame = pd.DataFrame({"age": range(25, 95, 5), "deaths": np.linspace(100, 1500, 14).round()})
    frame = frame.assign(
        rr=np.exp(log), low=np.exp(log / 2), high=np.exp(1.5 * log), p=0.3, study=1
    )
    expected = [
        frame["deaths"] @ (1 - 1 / (1 + 0.3 * (frame[x] - 1))) for x in ("rr", "low", "high")
    ]
    tied, apart = (burden(frame, strata="age", ratio_id=x) for x in ("study", None))
    assert_allclose(cases_with_limits(tied), expected, rtol=1e-6)
    assert_allclose(cases_with_limits(tied)[1:], [881, 2808], atol=0.5)
    assert "come from one estimate, so they rise and fall together" in tied.interpret()
    assert "The 14 ratios in different strata are taken to be independent" in apart.interpret()
    assert "ratio_id=" in str(apart)
    correlation = burden(frame, strata=None, by="age", ratio_id="study").cov_params().to_numpy()
    assert np.linalg.matrix_rank(correlation) == 1


@pytest.mark.parametrize("blank", [np.nan, "-", ""])
def test_an_outcome_without_a_factor_stays_in_the_total(blank):
    some, every = cancers()
    result, without = (
        burden(every.astype(object).where(every.notna(), blank), CANCERS),
        burden(some, CANCERS),
    )
    assert_allclose(cases_with_limits(result), cases_with_limits(without))
    assert (round(result.params["paf"], 3), round(without.params["paf"], 3)) == (0.238, 0.410)
    assert list(result.by_exposure()) == ["obesity", "smoking"]
    assert "No risk factor was given for 'bone', whose cases (42,000)" in result.interpret()


def test_an_outcome_without_a_factor_among_subtotals():
    by_site = burden(cancers()[1], CANCERS, by="site")
    assert by_site["bone"].params["paf"] == 0
    assert {site for site, _ in by_site.by_exposure()} == {"lung", "colon", "uterus"}
    table = epiar.risk_factor_table(by_site, wide=True)
    assert table.loc["All outcomes"].iloc[-1].startswith("23.8")
    assert "No risk factor" in epiar.risk_factor_table(by_site).to_string()
    assert "no risk factor" in by_site.interpret()
    for method in (by_site["bone"].levels, by_site["bone"].by_exposure):
        with pytest.raises(epiar.NotEstimableError, match="No risk factor"):
            method()


def test_communality_on_the_nine_factors_of_mukadam():
    fractions = np.array([19.1, 5.1, 2.0, 23.0, 13.9, 10.1, 6.5, 5.9, 3.2]) / 100
    shared = np.array([64, 57, 60, 46, 51, 59, 27, 46, 70]) / 100
    frame = pd.DataFrame(
        {"factor": list("abcdefghi"), "p": fractions / (1 - fractions), "h": shared}
    )
    frame, base = frame.assign(rr=2, low=1.5, high=2.5, deaths=100), ONE | {"factor": "factor"}
    plain = burden(frame, base)
    assert plain.params["paf"] == pytest.approx(0.618081, abs=5e-7)
    for given_as in ("h", dict(zip(frame["factor"], shared, strict=True))):
        result = burden(frame, base, communality=given_as)
        assert result.params["paf"] == pytest.approx(0.354372, abs=5e-7)
    pd.testing.assert_frame_equal(result.by_exposure().contrast(), plain.by_exposure().contrast())
    assert "a convention" in result.interpret()
    assert "a convention" in epiar.risk_factor_table(result)._repr_html_()
    assert "communality (Norton et al. 2014)" in result.methods_text()
    assert "independent" not in result.interpret() + result.methods_text()


def test_a_subgroups_only_factor_is_not_shown_with_its_weight():
    lung = burden(cancers()[0], CANCERS, by="site", communality=0.5)["lung"]
    shown = epiar.risk_factor_table(lung)["PAF, % (95% CI)"].str.split().str[0]
    assert shown.to_dict() == {"smoking": "61.5", "Joint": "30.8"}


def test_every_policy_is_named():
    result = mixed_burden(
        reduction={"smoking": 0.15},
        target_exposure={"sbp": lambda x: x - 5, "air": epiar.at_most(15)},
    )
    expected = (
        "air: doses brought to at most 15; sbp: doses 5 lower; smoking: prevalence cut by 15%"
    )
    for text in (" ".join(str(result).split()), result.interpret(), result.methods_text()):
        assert expected in text
    assert (
        "sbp: doses 10% lower; smoking: unchanged"
        in mixed_burden(target_exposure=lambda x: 0.9 * x).interpret()
    )
    assert "Cases avoided" in epiar.risk_factor_table(result).to_string()


def test_a_comparison_with_nothing_is_the_others_own_interval():
    by_site = burden(cancers()[1], CANCERS, by="site")
    found = by_site.contrast("bone").loc[("lung", "bone"), ["ci_lower", "ci_upper"]]
    assert_allclose(found.to_numpy(float), by_site["lung"].conf_int().loc["paf"], rtol=1e-6)
    assert by_site.homogeneity()["df"] == 3
    assert "is not needed" in str(by_site["bone"])


def test_a_factor_without_ids_keeps_the_usual_rule():
    frame = mixed()
    some = frame.assign(id=frame["id"].where(frame["factor"] == "sbp"))
    frame.loc[frame["factor"] == "air", "id"] = "air"
    found, expected = (mixed_burden(each, ratio_id="id") for each in (some, frame))
    assert_allclose(found.bse, expected.bse)
    assert (
        "Several factors have the same id"
        in mixed_burden(frame.assign(id=1), ratio_id="id").interpret()
    )
