"""A collection computes its members in batches, and gives what each would alone."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epiar
from epiar._intervals import registry

pytestmark = pytest.mark.filterwarnings("ignore::epiar.EpiarWarning")
ANALYSES = {
    "cohort": lambda ar: ar.cohort("y", "x", by="g"),
    "known": lambda ar: ar.case_control("y", "x", outcome_prevalence=0.1, by="g"),
    "rates": lambda ar: ar.cohort("events", "x", person_time="t", aggregated=False, by="g"),
    "strata": lambda ar: ar.cross_sectional("y", "x", strata="s", by="g"),
    "rate strata": lambda ar: ar.cohort(
        "events", "x", person_time="t", strata="s", aggregated=False, by="g"
    ),
    "standard": lambda ar: ar.cohort("y", "x", strata="z", standard={0: 1, 1: 3}, by="g"),
    "standardised": lambda ar: ar.case_control(
        "y", "x", strata="s", estimator="standardized", by="g"
    ),
    "sets": lambda ar: ar.matched(case="y", control=["x", "gappy"], by="g"),
    "pairs": lambda ar: ar.matched(case="y", control="x", estimator="conditional", by="g"),
    "interaction": lambda ar: ar.interaction("y", ["x", "z"], design="cohort", by="g"),
    "screen": lambda ar: ar.screen("y", ["x", "z"], design="case_control", by="g"),
}


def study(seed):
    """Subgroups from a few people to a hundred, so that some have empty cells and some nothing."""
    rng, n = np.random.default_rng(seed), 240
    frame = pd.DataFrame({name: rng.binomial(1, 0.35, n) for name in "yxz"})
    return frame.assign(
        g=np.minimum(rng.geometric(0.35, n), 8),
        s=rng.integers(0, 3, n),
        t=rng.uniform(1, 2, n),
        events=rng.negative_binomial(1, 0.45, n),
        gappy=frame.z.mask(rng.random(n) < 0.1),
    )


def one_by_one(collection, **options):
    return pd.concat([each.summary_frame(**options) for each in collection.values()])


@pytest.mark.sweep
@pytest.mark.parametrize("analysis", ANALYSES)
@settings(max_examples=2)
@given(seed=st.integers(1, 1000))
def test_a_batch_gives_each_members_own_numbers(analysis, seed):
    together, apart = (ANALYSES[analysis](study(seed).ar) for _ in range(2))
    together.summary()  # which hands the batch's limits to the members
    for options in ({}, {"method": "wald", "alpha": 0.1}):
        found, expected = together.summary_frame(**options), one_by_one(apart, **options)
        for frame in (found, one_by_one(together, **options)):
            pd.testing.assert_frame_equal(frame.set_axis(expected.index), expected, rtol=1e-8)
        assert list(found.index.get_level_values("measure")) == list(expected.index)
    assert list(found.droplevel("measure").index.unique()) == list(apart)
    for name in ("params", "bse"):
        rows = [getattr(each, name) for each in apart.values()]
        np.testing.assert_allclose(getattr(together, name), rows, rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("method", ["bootstrap", "bayes", "midp"])
def test_other_methods_too(method):
    results = ANALYSES["cohort"](study(0).ar)
    measure = next(iter(epiar.methods("cohort").query("method == @method").measure))
    options = {"method": method, "measure": measure, "seed": 3}
    expected = one_by_one(results, **options)
    pd.testing.assert_frame_equal(
        results.summary_frame(**options).set_axis(expected.index), expected
    )


def test_like_subgroups_are_one_call_of_a_method(monkeypatch):
    monkeypatch.setattr("epiar._intervals.registry._METHODS", deepcopy(registry._METHODS))
    shapes = []

    @epiar.register_method("cohort", "paf", "watched")
    def watched(tables, alpha):
        shapes.append(tables.shape)
        return np.zeros(tables.shape[:-2]), np.ones(tables.shape[:-2])

    ANALYSES["cohort"](study(0).ar).conf_int(method="watched")
    assert shapes == [(8, 2, 2)]
