"""Coverage against recomputed tables and brute-force sums."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import lui_coverage
from scipy import stats
from studies import HODGKIN, reference

import epiar

LUI = ["wald", "log", "logit", "log_complement", "quadratic"]
SCENARIO = ["odds_ratio", "case_exposure", "p12", "n"]


@pytest.mark.sweep
@pytest.mark.parametrize(
    "n", [20, 50, *(pytest.param(n, marks=pytest.mark.slow) for n in (100, 200))]
)
def test_luis_grid(n):
    expected = reference("pair_coverage").query("n == @n")
    found = epiar.coverage_grid(
        "matched", expected[SCENARIO].drop_duplicates(), methods=[*LUI, "score"]
    )
    assert found["method"].tolist() == expected["method"].tolist()
    for column in ("coverage", "mean_length", "p_undefined"):
        given = expected[column].notna().to_numpy()
        assert_allclose(found[column][given], expected[column][given], atol=1e-4, rtol=0)
    assert found.query("method == 'score'")["coverage"].min() >= 0.94
    assert (found["mc_error"] == 0).all()


def test_luis_183_pairs():
    cells = epiar.scenario("matched", odds_ratio=6.14, case_exposure=0.30, p12=0.24)
    found = epiar.coverage("matched", cells, 183, methods=LUI).round(3)
    assert found["coverage"].tolist() == [0.948, 0.953, 0.956, 0.949, 0.950]
    assert found["mean_length"].tolist() == [0.158, 0.161, 0.158, 0.159, 0.157]


def test_skipping_changes_nothing_that_matters():
    cells = epiar.scenario("matched", odds_ratio=3, case_exposure=0.4, p12=0.3)
    found = epiar.coverage("matched", cells, 60, methods=LUI)[["coverage", "mean_length"]]
    assert_allclose(found, list(lui_coverage(3, 0.4, 0.3, 60).values()), atol=2e-7)


@pytest.mark.parametrize(
    ("measure", "cells", "n", "expected"),
    [
        ("ein", [[0.45, 0.15], [0.1, 0.3]], 150, 0.932),
        ("ein", [[0.45, 0.15], [0.1, 0.3]], 500, 0.947),
        ("ecin", [[0.45, 0.15], [0.06, 0.34]], 150, 0.922),
    ],
)
def test_impact_numbers_by_delta(measure, cells, n, expected):
    found = epiar.coverage("cross_sectional", cells, n, measure, "delta", max_tables=3_000_000)
    assert found.loc["delta", "mc_error"] == 0
    assert found.loc["delta", "coverage"] == pytest.approx(expected, abs=5e-4)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("design", "cells", "n", "measure", "truth"),
    [
        ("cohort", [[0.3, 0.7], [0.1, 0.9]], (4, 3), "risk_ratio", 3),
        ("case_control", [[0.6, 0.2], [0.4, 0.8]], (3, 4), "paf", 0.5),
        ("cross_sectional", [[0.3, 0.2], [0.1, 0.4]], 4, "paf", 0.5),
        ("matched", [[0.1, 0.2, 0.2], [0.1, 0.1, 0.3]], 3, "paf", 0.25),
    ],
)
@pytest.mark.parametrize("method", ["score", "log"])
def test_every_column_against_a_loop_over_results(design, cells, n, measure, truth, method):
    cells, rows = np.array(cells), []
    for flat in itertools.product(range(np.max(n) + 1), repeat=cells.size):
        table = np.reshape(flat, cells.shape)
        groups = {"cohort": lambda t: t, "case_control": np.transpose}.get(
            design, lambda t: [t.ravel()]
        )
        sizes = np.atleast_1d(n)
        if [group.sum() for group in groups(table)] == list(sizes):
            mass = np.prod(list(map(stats.multinomial.pmf, groups(table), sizes, groups(cells))))
            try:
                rows.append(
                    (mass, *getattr(epiar, design)(table).conf_int(0.2, method, measure).iloc[0])
                )
            except epiar.NotEstimableError:
                rows.append((mass, np.nan, np.nan))
    mass, low, high = np.transpose(rows)
    exists, bounded = ~np.isnan(low), np.isfinite(high - low)
    hit = mass @ ((low <= truth) & (truth <= high))
    expected = {
        "coverage": hit / (mass @ exists),
        "mean_length": np.average((high - low)[bounded], weights=mass[bounded]),
        "p_undefined": mass @ ~exists,
        "miss_below": mass @ (high < truth) / (mass @ exists),
        "miss_above": mass @ (low > truth) / (mass @ exists),
        "unconditional_coverage": hit,
        "p_unbounded": mass @ (exists & ~bounded),
        "mc_error": 0,
    }
    found = epiar.coverage(design, cells, n, measure, [method], alpha=0.2).loc[method]
    assert found.to_dict() == pytest.approx(expected, abs=1e-9)


def test_two_rays_cover_as_their_base_interval_does():
    cells = epiar.scenario("cohort", risk_ratio=1.5, unexposed_risk=0.2)
    base, number = (
        epiar.coverage("cohort", cells, (30, 30), m, "score") for m in ("risk_difference", "ein")
    )
    assert number["coverage"].item() == pytest.approx(base["coverage"].item())


def test_simulation_is_seeded_and_within_its_error():
    cells = epiar.scenario("case_control", odds_ratio=2, exposure_prevalence=0.3)
    exact = epiar.coverage("case_control", cells, (40, 80))
    first, again = (
        epiar.coverage("case_control", cells, (40, 80), max_tables=0, seed=5) for _ in "12"
    )
    assert first.equals(again)
    assert first["mc_error"].between(1e-4, 2e-3).all()
    assert ((first["coverage"] - exact["coverage"]).abs() < 4 * first["mc_error"]).all()


def test_a_huge_study_is_simulated_but_a_rare_outcome_is_still_summed():
    found = epiar.coverage("cross_sectional", [[0.2, 0.3], [0.1, 0.4]], 10**9, methods="wald")
    assert found["mc_error"].item() > 0
    assert found["coverage"].item() == pytest.approx(0.95, abs=0.003)
    rare = epiar.scenario("cohort", risk_ratio=2, unexposed_risk=1e-6)
    assert (
        epiar.coverage("cohort", rare, (10**7, 10**7), "risk_ratio", "score")["mc_error"].item()
        == 0
    )


def test_a_result_takes_its_own_estimates_as_the_truth():
    table = np.array([[12, 18], [5, 35]])
    found = epiar.cohort(table, exposure_prevalence=0.2).coverage()
    rows = table / table.sum(axis=1, keepdims=True)
    assert_allclose(
        found, epiar.coverage("cohort", rows, (30, 40), exposure_prevalence=0.2), atol=1e-9
    )
    options = {"methods": "wald", "n_simulations": 2000}
    cells = [np.divide(each, 104) for each in HODGKIN]
    assert_allclose(
        epiar.matched(HODGKIN).coverage(**options), epiar.coverage("matched", cells, 104, **options)
    )


def test_person_time_exact_covers():
    frame = pd.DataFrame({"x": [1, 0], "events": [6, 3], "years": [100.0, 150.0]})
    found = frame.ar.cohort("events", "x", person_time="years").coverage("rate_ratio")
    assert 0.95 < found.loc["exact", "coverage"] < 0.995
    assert found.loc["log", "p_undefined"] == pytest.approx(1 - (1 - np.exp(-6)) * (1 - np.exp(-3)))


@pytest.mark.parametrize("method", ["bayes", "bootstrap", "exact"])
def test_slow_methods_run_when_named(method):
    cells = [[0.5, 0.5], [0.4, 0.6]]
    found = epiar.coverage("cohort", cells, (5, 5), "risk_difference", method)
    assert (0.95 if method == "exact" else 0.85) < found.loc[method, "coverage"] < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("matched", [[0.5, 0.5], [0.5, 0.5]], 10), "sum to 1"),
        (("matched", [[0.6, 0.5], [-0.1, 0]], 10), "impossible"),
        (("matched", [[0.25] * 2] * 2, (10, 10)), "one number"),
        (("matched", [[0.25] * 2] * 2, 0), "1 or more"),
        (("case_control", [[0.25] * 2] * 2, 10), "as a pair"),
        (("cohort", [[0.25] * 2] * 2, (10, 30)), "exposure_prevalence"),
        (("cohort", [[0.2, 0.2, 0.1]] * 2, 10), "Expected shape"),
        (("cross_sectional", [[0, 0.5], [0, 0.5]], 10), "no true value"),
        (("case_control", [[0.5] * 2] * 2, (9, 9), "risk_ratio"), "no risks"),
    ],
)
def test_impossible_scenarios(arguments, message):
    with pytest.raises(epiar.InputError, match=message):
        epiar.coverage(*arguments)


@pytest.mark.parametrize(
    ("design", "quantities", "message"),
    [
        ("matched", {"odds_ratio": 2, "case_exposure": 0.8, "p12": 0.5}, "at most 0.4"),
        ("matched", {"odds_ratio": 2}, "one of"),
        ("cohort", {"risk_ratio": 3, "unexposed_risk": 0.5}, "risk of 1.5"),
        ("cohort", {"odds_ratio": 3}, "takes risk_ratio"),
    ],
)
def test_impossible_quantities(design, quantities, message):
    with pytest.raises(epiar.InputError, match=message):
        epiar.scenario(design, **quantities)
