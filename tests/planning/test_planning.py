"""Planning against Nuamah's grid, Walter's formulas and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from studies import reference

import epiar
from epiar import planning


@pytest.mark.parametrize("measure", ["paf", "afe"])
def test_nuamahs_grid(measure):
    grid = reference("matching_efficiency").query("measure == @measure")
    scenario = grid["odds_ratio"], grid["case_exposure"]
    for r in range(2, 6):
        found = planning.relative_efficiency(*scenario, r, r - 1, grid["cost_ratio"], measure)
        assert_allclose(found, grid[f"re_{r}_vs_{r - 1}"], atol=1e-5, rtol=0)
    best = planning.optimal_controls(*scenario, grid["cost_ratio"], measure)
    assert best.tolist() == grid["optimal"].tolist()


def test_the_classical_rules_are_the_case_of_no_effect():
    controls = np.arange(1, 7)
    at_null = planning.relative_efficiency(1, 0.3, controls, 2, [[1], [3]])
    assert_allclose(at_null, planning.walter_efficiency(controls, 2, [[1], [3]]))
    assert_allclose(
        planning.walter_efficiency(controls, 2, 1e12), planning.ury_efficiency(controls, 2)
    )
    assert planning.optimal_controls(1, 0.3, cost_ratio=9) == planning.square_root_rule(9) == 3


def test_walters_rule_with_censoring():
    c, lost = 1 / 6, 0.3

    def printed(r1, r2):
        above = r1 * (c * r2 + 1) * (r2 * (1 - lost) + 1 + lost)
        return above / (r2 * (c * r1 + 1) * (r1 * (1 - lost) + 1 + lost))

    assert planning.walter_efficiency(4, 2, 6, lost) == pytest.approx(printed(4, 2))
    best = optimize.minimize_scalar(lambda r: -printed(r, 1), bounds=(1, 10)).x
    assert planning.square_root_rule(6, lost) == pytest.approx(best, abs=1e-4)


def test_walters_null_variances():
    t, f = 0.3, 0.05
    found = planning.compare_designs(exposure_prevalence=t, outcome_prevalence=f)["variance"]
    a3, a6, a9 = 4 * t * (1 - f) ** 2 / (1 - t), 4 * t**2 * (1 - f) / f, t * (1 - f) / (f * (1 - t))
    assert_allclose(found, [a3, a6, a9])


def test_best_design_keeps_to_the_budget_and_beats_other_allocations():
    plans = planning.best_design(
        5000, risk_ratio=2, exposure_prevalence=0.25, outcome_prevalence=0.05, case_cost=4
    )
    assert plans["cost"].between(4980, 5000).all()
    assert plans["std_err"].is_monotonic_increasing
    cases, controls = 0.4, 0.25 * 0.92 / 0.95

    def std_err(n1):
        n2 = 5000 - 4 * n1
        terms = cases / (n1 * (1 - cases)) + controls / (n2 * (1 - controls))
        return 0.95 * 0.8**2 * (1 - controls) / (1 - cases) * np.sqrt(terms)  # Walter's A2

    best = std_err(np.arange(1, 1250)).min()
    assert plans.loc["case_control", "std_err"] == pytest.approx(best, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("target", [{"width": 0.35}, {"power": 0.8}], ids=str)
@pytest.mark.parametrize(
    ("design", "quantities"),
    [
        ("matched", {"odds_ratio": 3, "case_exposure": 0.4}),
        ("matched", {"odds_ratio": 0.4, "case_exposure": 0.2, "controls": 3}),
        ("case_control", {"odds_ratio": 2, "exposure_prevalence": 0.2}),
        ("cohort", {"risk_ratio": 2.5, "unexposed_risk": 0.05, "exposure_prevalence": 0.3}),
        ("cross_sectional", {"risk_ratio": 2, "unexposed_risk": 0.1, "exposure_prevalence": 0.3}),
    ],
)
def test_a_plan_delivers_in_an_independent_simulation(design, quantities, target):
    pair = design in ("case_control", "cohort")
    plan = planning.sample_size(design, allocation=2 if pair else 1, **target, **quantities)
    rng, cells = np.random.default_rng(99), epiar.scenario(design, **quantities)
    if pair:
        groups = cells.T if design == "case_control" else cells
        draws = [rng.multinomial(n, p / p.sum(), 8000) for n, p in zip(plan.n, groups, strict=True)]
        tables = np.stack(draws, axis=2 if design == "case_control" else 1)
    else:
        tables = rng.multinomial(plan.n, cells.ravel(), 8000).reshape(-1, *cells.shape)
    known = {"exposure_prevalence": 0.3} if design == "cohort" else {}
    low, high = epiar.confint(tables, "paf", design=design, **known)
    if "width" in target:
        assert np.mean(high - low) == pytest.approx(0.35, rel=0.015)
    else:
        assert np.mean(low > 0 if plan.paf > 0 else high < 0) == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: planning.relative_efficiency(2, 1.2, 2), "case_exposure"),
        (lambda: planning.relative_efficiency(2, 0.2, 1.5), "whole number"),
        (lambda: planning.relative_efficiency(2, 0.2, 2, measure="par"), "no risks"),
        (lambda: planning.optimal_controls([1, 2], [0.1, 0.2, 0.3]), "broadcast"),
        (lambda: planning.square_root_rule(2, censoring=1), "below 1"),
        (lambda: planning.sample_size("matched", odds_ratio=2, case_exposure=0.3), "one target"),
        (
            lambda: planning.sample_size("matched", power=0.8, odds_ratio=1, case_exposure=0.3),
            "other than 1",
        ),
        (
            lambda: planning.sample_size("matched", width=1e-9, odds_ratio=2, case_exposure=0.3),
            "Relax",
        ),
        (
            lambda: planning.sample_size("cohort", power=0.8, risk_ratio=2, unexposed_risk=0.1),
            "exposure_prevalence",
        ),
        (
            lambda: planning.compare_designs(
                exposure_prevalence=0.1, outcome_prevalence=0.5, risk_ratio=9
            ),
            "impossible",
        ),
    ],
)
def test_impossible_plans(call, message):
    with pytest.raises(epiar.InputError, match=message):
        call()
