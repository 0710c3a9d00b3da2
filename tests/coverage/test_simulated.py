"""Coverage for strata and models, simulated from a study's own fit."""

import itertools

import numpy as np
import pandas as pd
import pytest
from model_data import cohort, matched, people, people_in_sets
from numpy.testing import assert_allclose

import epiar
from epiar._coverage.of_models import ModelPopulation, analysed_alike
from epiar._coverage.of_strata import StrataPopulation
from epiar._fits.matched_sets import Sets
from epiar._intervals import interval

TABLES = [[[12, 20], [6, 40]], [[9, 10], [8, 30]]]
FRAME = cohort(200).assign(w=lambda d: 1 + d.z, clinic=np.arange(200) % 25, t=lambda d: d.age / 50)
MODELS = {
    "cohort": (FRAME, {"design": "cohort"}),
    "case_control": (FRAME, {"design": "case_control"}),
    "matched": (matched(40, most_cases=2), {"design": "matched", "groups": "set"}),
    "weights": (FRAME, {"design": "cohort", "weights": "w"}),
    "clusters": (FRAME, {"design": "cohort", "cluster": "clinic"}),
    "person_time": (FRAME, {"design": "cohort", "person_time": "t"}),
}


def close(found, expected):
    assert (np.abs(found["coverage"] - expected) < 3.5 * found["mc_error"]).all()


def test_a_crude_model_has_the_exact_coverage_of_its_table():
    table = [[4, 8], [6, 30]]
    model = people(table).ar.adjusted("y ~ x", "x", design="case_control")
    found = model.coverage(methods="wald", alpha=0.3, n_simulations=300)
    close(found, epiar.case_control(table).coverage(methods="wald", alpha=0.3)["coverage"])


@pytest.mark.parametrize("design", ["cohort", "case_control"])
def test_one_stratum_has_the_exact_coverage_of_its_table(design):
    table, analyse = [[4, 8], [6, 30]], getattr(epiar, design)
    close(
        analyse([table]).coverage(methods="wald"),
        analyse(table).coverage(methods="wald")["coverage"],
    )


def test_pairs_as_strata_have_the_exact_coverage_of_pairs():
    table = [[3, 9], [2, 12]]
    found = (
        people_in_sets(table).ar.case_control("y", "x", strata="set").coverage(n_simulations=4000)
    )
    assert found.index[0] == "score"
    close(found.loc[["score"]], epiar.matched(table).coverage(methods="score")["coverage"])


@pytest.mark.parametrize("estimator", ["mantel_haenszel", "standardized"])
@pytest.mark.parametrize("measure", ["paf", "par", "risk_ratio", "risk_difference", "ein"])
def test_large_strata_cover_at_the_stated_level(estimator, measure):
    result = epiar.cohort(np.multiply(TABLES, 100), estimator=estimator)
    close(result.coverage(measure, n_simulations=2000).iloc[:1], 0.95)


def test_the_truth_for_strata_has_one_ratio():
    for result, ratio in (
        (epiar.cohort(TABLES), "risk_ratio"),
        (epiar.case_control(TABLES), "odds_ratio"),
    ):
        truth = StrataPopulation(result._sample).truth
        assert_allclose(truth.tables.values[ratio], result.params[ratio])


@pytest.mark.parametrize("name", MODELS)
def test_a_simulated_study_is_analysed_as_its_frame_would_be(name):
    frame, keywords = MODELS[name]
    result = frame.ar.adjusted("y ~ x + age", "x", **keywords)
    formula = result._fit.formula()
    rows = ModelPopulation(result._sample, formula)._draw(np.random.default_rng(0))
    drawn = frame.iloc[rows.source].assign(y=rows.outcome, set=rows.groups, clinic=rows.clusters)
    drawn = drawn.assign(w=rows.weights)
    if rows.frequencies is not None:
        drawn = drawn.iloc[np.repeat(np.arange(len(drawn)), rows.frequencies.astype(int))]
    expected = drawn.ar.adjusted("y ~ x + age", "x", **keywords).conf_int().loc["paf"]
    found = interval(analysed_alike(result._sample, formula, rows), "paf")
    assert_allclose([found.low, found.high], expected, rtol=1e-7)
    if name in ("cohort", "case_control"):
        assert len(drawn) == 200 and (name == "cohort" or drawn.y.sum() == frame.y.sum())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The simulated outcomes are independent")
@pytest.mark.parametrize("name", MODELS)
def test_models_cover_at_the_stated_level(name):
    frame, keywords = MODELS[name]
    larger = pd.concat([frame.assign(set=frame.get("set", 0) + 1000 * i) for i in range(4)])
    close(larger.ar.adjusted("y ~ x + age", "x", **keywords).coverage(methods="augmented"), 0.95)


def test_cases_are_drawn_within_sets_by_the_conditional_model():
    linear, count = np.array([0.0, 1.0, -0.5, 2.0]), 20_000
    sets = Sets.arrange(np.repeat(np.arange(count), 4), np.tile([1.0, 1, 0, 0], count))
    drawn = sets.draw_cases(np.tile(linear, count), np.random.default_rng(0)).reshape(-1, 4)
    pairs = [list(pair) for pair in itertools.combinations(range(4), 2)]
    chances = np.array([np.exp(linear[pair].sum()) for pair in pairs])
    assert (drawn.sum(axis=1) == 2).all()
    assert_allclose(
        [drawn[:, pair].all(axis=1).mean() for pair in pairs], chances / chances.sum(), atol=0.01
    )


def test_seeds_and_columns():
    for result in (epiar.cohort(TABLES), FRAME.ar.adjusted("y ~ x", "x", design="cohort")):
        first, again, other = (result.coverage(n_simulations=8, seed=seed) for seed in (1, 1, 2))
        assert first.equals(again) and not first.equals(other)
        assert first.index[0] == "augmented"
        assert first.columns.equals(epiar.cohort(TABLES[0]).coverage().columns)


def test_what_the_simulation_cannot_show_is_said():
    with pytest.warns(epiar.EpiarWarning, match="correlation"):
        FRAME.ar.adjusted("y ~ x", "x", design="cohort", cluster="clinic").coverage(n_simulations=2)
    empty = [[9, 7], [0, 20]]
    for result in (
        people(empty).ar.adjusted("y ~ x", "x", design="cohort"),
        epiar.cohort([empty] * 2),
    ):
        with pytest.warns(epiar.EpiarWarning, match="poor truth"):
            assert result.coverage(n_simulations=10).loc["augmented", "p_undefined"] == 0


def test_weights_that_depend_on_the_outcome_keep_their_cases():
    frame = people([[30, 40], [20, 110]]).assign(w=lambda d: 50 - 49 * d.y)
    result = frame.ar.adjusted("y ~ x", "x", design="cohort", weights="w")
    found = result.coverage(methods="augmented", n_simulations=40)
    assert found["mean_length"].item() == pytest.approx(
        np.ptp(result.conf_int().loc["paf"]), rel=0.15
    )
