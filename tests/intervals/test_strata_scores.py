"""Score intervals for strata: the stratified difference, and strata that are matched sets."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from model_data import matched, people_in_sets
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import epiar

Z = stats.norm.ppf(0.975)


def limits(result, measure="risk_difference", **options):
    return result.conf_int(measure=measure, **options).to_numpy()[0]


# R's ratesci::scoreci, stratified, with Mantel-Haenszel weights and skew=FALSE.
@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ([[[3, 17], [0, 20]], [[2, 23], [0, 24]], [[1, 14], [0, 16]]], [0.0348, 0.2030]),
        ([[[1, 49], [0, 60]], [[1, 50], [0, 45]]], [-0.0164, 0.0699]),
        ([[[0, 50], [0, 60]], [[0, 51], [0, 45]]], [-0.0358, 0.0372]),
        ([[[5, 0], [0, 6]], [[4, 0], [0, 4]]], [0.631, 1]),
    ],
)
def test_agrees_with_ratesci(tables, expected):
    assert_allclose(limits(epiar.cohort(tables)), expected, atol=5e-4 if expected[1] == 1 else 5e-5)


@given(st.lists(st.integers(0, 9), min_size=4, max_size=4), st.sampled_from([0, 10**6]))
def test_one_stratum_has_the_tables_interval(counts, more):
    table = np.reshape(counts, (2, 2)) + np.array([0, more])
    assume(table.sum(axis=1).all())
    alone = limits(epiar.cohort(table))
    with_empty = epiar.cohort([table, [[0, 0], [1, 3]]])
    assert_allclose(limits(with_empty), alone, rtol=1e-6, atol=1e-8 * np.ptp(alone))


def test_a_rate_difference_against_a_search():
    events, time = np.array([[3, 0], [1, 4], [0, 0]]), np.array([[10.0, 40], [25, 30], [5, 9]])
    weights = time.prod(axis=1) / time.sum(axis=1)

    def statistic(difference):
        variance = 0.0
        for counts, times, weight in zip(events, time, weights, strict=True):

            def loss(rate, counts=counts, times=times):
                means = np.array([rate + difference, rate]) * times
                return np.sum(means - special.xlogy(counts, means))

            bounds = max(0, -difference), 5
            rate = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-12}).x
            variance += weight**2 * ((rate + difference) / times[0] + rate / times[1])
        return weights @ (-np.diff(events / time)[:, 0] - difference) / np.sqrt(variance)

    frame = pd.DataFrame(
        {"y": events.ravel(), "t": time.ravel(), "x": [1, 0] * 3, "s": np.repeat([0, 1, 2], 2)}
    )
    for unit in (1, 1e9):
        result = frame.assign(t=frame.t * unit).ar.cohort("y", "x", person_time="t", strata="s")
        found = limits(result, "rate_difference") * unit
        assert_allclose([statistic(limit) for limit in found], [Z, -Z], rtol=1e-6)


@pytest.mark.parametrize(
    "frame", [people_in_sets([[3, 6], [0, 6]]), matched(40)], ids=["pairs", "sets"]
)
def test_sets_given_as_strata_get_the_matched_intervals(frame):
    result, sets = (
        frame.ar.case_control("y", "x", strata="set"),
        frame.ar.matched(outcome="y", exposure="x", groups="set"),
    )
    assert_allclose(result.conf_int(), sets.conf_int())
    assert any("taken as matched sets" in note for note in result.notes)
    assert any(
        "use df.ar.matched" in note for note in frame.ar.cohort("y", "x", strata="set").notes
    )


def test_broken_pairs_still_count_their_cases():
    frame = people_in_sets([[3, 6], [1, 6]]).sort_values(["y", "set"]).iloc[2:-1]
    result = frame.ar.case_control("y", "x", strata="set")
    row = result.summary_frame().loc["paf"]
    assert row["method"] == "score" and row.ci_lower < row.estimate < row.ci_upper
    assert_allclose(limits(result, "paf", alpha=0.9999), row.estimate, atol=1e-3)


def test_nearly_pairs_are_augmented_as_the_conditional_logit_is():
    frame = people_in_sets([[3, 6], [0, 6]])
    model = frame.ar.adjusted("y ~ x", "x", design="matched", groups="set")
    # Two pairs in which nobody is exposed share an id.
    merged = frame.assign(set=frame.set.replace({14: 13})).ar.case_control("y", "x", strata="set")
    assert merged.summary_frame().loc["paf", "method"] == "augmented"
    assert_allclose(limits(merged, "paf"), limits(model, "paf"), atol=1e-3)
    with pytest.raises(epiar.InputError, match="Unknown method"):
        limits(merged, "paf", method="score")


def test_subgroups_are_sets_or_strata_each_in_its_own_right():
    pairs = people_in_sets([[3, 6], [1, 6]])
    frame = pd.concat(
        [pairs.assign(g=0), pairs.assign(g=1), pairs.assign(g=2, y=pairs.y | (pairs.set == 0))]
    )
    found = frame.ar.case_control("y", "x", strata="set", by="g")
    assert found.summary_frame(measure="paf")["method"].tolist() == ["score", "score", "augmented"]
    assert_allclose(found.conf_int(), pd.concat([each.conf_int() for each in found.values()]))


def test_a_limit_that_equals_the_estimate_but_for_rounding_gets_no_note():
    frame = pd.DataFrame({"y": [0, 12], "x": [1, 0], "t": [1000, 1300]})
    assert not any(
        "does not contain" in note for note in frame.ar.cohort("y", "x", person_time="t").notes
    )
