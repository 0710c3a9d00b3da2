"""Published shares and limits of 0 or 1."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.proportion import proportion_confint

import epiar


def levin(ratios, shares):
    excess = np.dot(shares, np.subtract(ratios, 1))
    return excess / (1 + excess)


@given(st.lists(st.integers(0, 3), min_size=2, max_size=5).filter(any), st.booleans())
def test_any_shares_follow_the_formulas(counts, among_cases):
    shares = np.divide(counts, sum(counts))[1:]
    ratios = np.array([1.5, 0.7, 3.0, 2.0][: len(shares)])
    name = "case_exposure" if among_cases else "exposure_prevalence"
    limits = np.column_stack([ratios / 1.2, ratios * 1.3])
    result = epiar.from_published(ratios, risk_ratio_ci=limits, n=200, **{name: shares})
    expected = shares @ (1 - 1 / ratios) if among_cases else levin(ratios, shares)
    assert result.params["paf"] == pytest.approx(expected, abs=1e-12)
    low, high = result.conf_int().loc["paf"]
    assert low <= expected + 1e-12 and expected - 1e-12 <= high
    assert "paf" in str(result.summary()) and result.interpret()


@pytest.mark.parametrize(
    ("share", "limits"), [(0.02, (0, 0.05)), (0, (0, 0.1)), (0.95, (0.9, 1)), (1, (0.9, 1))]
)
def test_a_shares_limits_carry_over(share, limits):
    result = epiar.from_published(2, exposure_prevalence=share, exposure_prevalence_ci=limits)
    assert_allclose(result.conf_int().loc["paf"], [levin(2, p) for p in limits], atol=1e-5)


@pytest.mark.parametrize(("share", "limits"), [(1, (1.04, 2.5)), (0.3, (0, 4)), (0.05, (0, 1.6))])
def test_a_ratios_limits_carry_over(share, limits):
    result = epiar.from_published(1.5, risk_ratio_ci=limits, exposure_prevalence=share)
    assert_allclose(result.conf_int().loc["risk_ratio"], limits, atol=1e-3)
    expected = [levin(limit, share) for limit in limits]
    assert_allclose(result.conf_int().loc["paf"], expected, atol=1e-4)


def test_nobody_exposed_in_a_sample():
    result = epiar.from_published(2, exposure_prevalence=0, n=50)
    most = proportion_confint(0, 50, method="wilson")[1]
    assert_allclose(result.conf_int().loc["paf"], [0, levin(2, most)], atol=1e-5)


def test_an_empty_band_changes_nothing():
    both = epiar.from_published(
        [1.2, 2],
        risk_ratio_ci=[(1, 1.4), (1.5, 2.7)],
        exposure_prevalence=[0, 0.3],
        exposure_prevalence_ci=[(0, 0), (0.2, 0.4)],
    )
    one = epiar.from_published(
        2, risk_ratio_ci=(1.5, 2.7), exposure_prevalence=0.3, exposure_prevalence_ci=(0.2, 0.4)
    )
    assert_allclose(both.conf_int(), one.conf_int())


def test_shares_that_hold_everybody_vary_as_a_multinomial():
    ratios, shares = [1.1, 2.0], [0.4, 0.6]
    result = epiar.from_published(ratios, exposure_prevalence=shares, n=400)
    expected = [levin(ratios, [1 - p, p]) for p in proportion_confint(240, 400, method="wilson")]
    assert_allclose(result.conf_int().loc["paf"], expected, atol=1e-4)


def test_what_is_still_refused():
    with pytest.raises(epiar.InputError, match="summing to 1 or less"):
        epiar.from_published([1.1, 1.2], exposure_prevalence=[0.6, 0.5])
    with pytest.raises(epiar.InputError, match="no lower limit"):
        epiar.from_published(0.2, risk_ratio_ci=(0, 1), case_exposure=0.1)
