"""p-values that agree with the default interval, and that interval where data are sparse."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epiar


def model_of(*cells, design="cohort"):
    frame = pd.DataFrame({"y": [1, 0, 1, 0], "x": [1, 1, 0, 0], "n": cells})
    return frame.ar.adjusted("y ~ x", "x", design=design, freq="n")


@pytest.mark.parametrize("cells", [(1, 199, 200, 9800), (3, 17, 20, 980)])
def test_a_p_value_is_near_fishers(cells):
    exact = stats.fisher_exact(np.reshape(cells, (2, 2)))[1]
    assert exact / 2 < model_of(*cells).pvalues["paf"] < 2 * exact


@pytest.mark.filterwarnings("ignore:Separation")
@given(
    st.tuples(st.integers(0, 12), *[st.integers(1, 300)] * 3),
    st.sampled_from(["cohort", "case_control"]),
    st.sampled_from([0.01, 0.05, 0.3]),
)
def test_a_p_value_is_small_just_when_the_interval_excludes_no_effect(cells, design, alpha):
    result = model_of(*cells, design=design)
    limits = result.conf_int(alpha)
    for measure in {"paf", "pfp", "afe", "par", "risk_difference"} & {*limits.dropna().index}:
        low, high = limits.loc[measure]
        assert (result.pvalues[measure] < alpha) == (low > 0 or high < 0), measure


@pytest.mark.parametrize("scale", [10, 100, 1000])
def test_a_huge_statistic_lies_between_walds_and_pearsons(scale):
    cells = np.array([300, 700, 100, 900]) * scale
    result = model_of(*cells)
    paf, error = result.params["paf"], result.bse["paf"]
    pearson = stats.chi2_contingency(cells.reshape(2, 2), correction=False).statistic ** 0.5
    assert -np.log1p(-paf) * (1 - paf) / error < result.tvalues["paf"] < pearson


def test_one_more_exposed_event_lowers_the_p_value():
    found = []
    for a in (9, 10):
        frame = pd.DataFrame(
            {
                "x": [1] * (a + 1) + [0] * 201,
                "y": [1] * a + [0] + [1] * 200 + [0],
                "t": np.r_[np.linspace(0.1, 9.9, a), 10, np.linspace(0.05, 9.95, 200), 10],
                "n": [1] * a + [200 - a] + [1] * 200 + [9800],
            }
        )
        found.append(frame.ar.survival("y ~ x", "x", time="t", freq="n").at(10).pvalues["paf"])
    assert found[1] < found[0] < 0.05


def sparse_survey(rng, n=2000):
    frame = pd.DataFrame({name: rng.binomial(1, 0.05, n) for name in "xy"})
    frame = frame.assign(w=rng.lognormal(0, 0.7, n), unit=frame.index % 30)
    design = epiar.Survey("w", strata="stratum", cluster="unit")
    return frame.assign(stratum=frame.unit // 2).ar.cross_sectional("y", "x", survey=design), 0


def sparse_imputations(rng):
    *seen, missing = rng.multinomial(
        2000, np.outer([0.045, 0.855, 0.1], [0.05, 0.95]).ravel()
    ).reshape(3, 2)
    draws = rng.binomial(missing, rng.beta(seen[0] + 0.5, seen[1] + 0.5, (5, 2)))
    return epiar.pool([epiar.cross_sectional(np.add(seen, [x, missing - x])) for x in draws]), 0


def overdispersed(rng, n=120):
    x, t = rng.binomial(1, 0.3, n), rng.uniform(1, 3, n)
    events = rng.poisson(0.6 * rng.gamma(0.7, 1 / 0.7, n) * 2.0**x * t)
    return pd.DataFrame({"x": x, "t": t, "k": events}).ar.cohort(
        "k", "x", person_time="t"
    ), 0.3 / 1.3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::epiar.EpiarWarning")
@pytest.mark.parametrize("simulated", [sparse_survey, sparse_imputations, overdispersed])
def test_coverage_and_length(simulated):
    rng, found, count = np.random.default_rng(1), [], 800
    for _ in range(count):
        result, truth = simulated(rng)
        low, high = result.conf_int(measure="paf").iloc[0]
        found.append((low <= truth <= high, (high - low) / (2 * 1.96 * result.bse["paf"])))
    covered, lengths = np.transpose(found)
    assert covered.mean() > 0.935 - 2 * np.sqrt(0.935 * 0.065 / count)
    assert np.nanmedian(lengths) < 1.3
