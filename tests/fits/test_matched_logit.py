from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_data import matched
from numpy.testing import assert_allclose
from scipy.special import softmax
from statsmodels.base.model import LikelihoodModel
from statsmodels.discrete.conditional_models import ConditionalLogit

import epiar
from epiar._fits.matched_sets import Sets


def analyse(frame, formula="y ~ x + z + age", **options):
    return frame.ar.adjusted(formula, "x", design="matched", groups="set", **options)


@pytest.mark.parametrize("most_cases", [1, 3])
def test_fit_agrees_with_statsmodels(most_cases):
    frame = matched(80, sizes=(2, 4, 6), most_cases=most_cases)
    model = ConditionalLogit.from_formula("y ~ 0 + x + z + age", frame, groups="set")
    theirs, ours = model.fit(method="newton"), analyse(frame).fit
    assert isinstance(ours.model, LikelihoodModel)
    pd.testing.assert_series_equal(ours.params, theirs.params, rtol=1e-7)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-4)  # their Hessian is numerical
    assert ours.llf == pytest.approx(theirs.llf, rel=1e-10)
    elsewhere = np.array([0.3, -0.2, 0.01])
    assert_allclose(ours.model.score(elsewhere), model.score(elsewhere))
    assert "Conditional Logit" in str(ours.summary())


def test_fit_agrees_with_r():
    # survival 3.5-3: clogit(y ~ x + z + age + strata(set), method = "exact")
    fit = analyse(pd.read_csv(Path(__file__).parents[1] / "data" / "simulated_sets.csv")).fit
    assert_allclose(fit.params, [1.3521784353817, 0.7439622751352, 0.0478722493826], rtol=1e-8)
    assert_allclose(fit.bse, [0.319922260662, 0.303898410421, 0.015536432927], rtol=1e-8)
    assert fit.llf == pytest.approx(-84.6014238135)


@given(st.integers(2, 7), st.data(), st.integers(0, 10**6), st.sampled_from([1.0, 400.0]))
def test_recursion_equals_listing_every_choice_of_cases(size, data, seed, scale):
    cases = data.draw(st.integers(1, size - 1))
    rng = np.random.default_rng(seed)
    exog, linear = rng.normal(size=(size, 2)), scale * rng.normal(size=size)
    outcome = rng.permutation(np.arange(size) < cases).astype(float)
    choices = np.array([np.isin(range(size), c) for c in combinations(range(size), cases)])
    chance = softmax(choices @ linear)
    deviations = choices @ exog - chance @ choices @ exog

    sets = Sets.arrange(np.zeros(size, dtype=int), outcome)
    _, chances, information = sets.likelihood(exog, linear, np.ones(size))
    assert_allclose(chances, chance @ choices, atol=1e-9)
    assert_allclose(information, deviations.T * chance @ deviations, atol=1e-9)


def test_large_strata_approach_the_unconditional_fit():
    frame = matched(3, sizes=(900,), most_cases=400, seed=1)
    conditional = analyse(frame)
    unconditional = frame.ar.adjusted("y ~ x + z + age + C(set)", "x", design="case_control")
    assert conditional.params["paf"] == pytest.approx(unconditional.params["paf"], abs=0.002)
    assert conditional.bse["paf"] > 0


@pytest.mark.parametrize(
    "formula", ["y ~ 0 + x + z + age", "y ~ 0 + C(x) + z + age", "y ~ sex + C(x) + z + age"]
)
def test_intercept_and_matched_terms_make_no_difference(formula, engine):
    frame = matched()
    result, plain = analyse(frame, formula), analyse(frame)
    assert_allclose(result.params, plain.params, rtol=1e-7)
    assert_allclose(result.bse, plain.bse, rtol=1e-7)
    assert ("constant within" in " ".join(str(result.summary()).split())) == ("sex" in formula)


def test_a_matched_variable_can_still_modify_the_effect():
    frame = matched(300)
    together = analyse(frame, "y ~ x * sex", subgroups="sex")
    for sex in "fm":
        alone = analyse(frame[frame.sex == sex], "y ~ x")
        assert together[sex].params["paf"] == pytest.approx(alone.params["paf"])
        assert together[sex].bse["paf"] == pytest.approx(alone.bse["paf"])


@pytest.mark.parametrize("formula", ["y ~ sex + age", "y ~ sex", "y ~ sex * age"])
def test_an_exposure_that_was_matched_on_is_refused(formula):
    with pytest.raises(epiar.NotEstimableError, match="matched on"):
        matched().ar.adjusted(formula, "sex", design="matched", groups="set", reference="f")


def test_sets_without_a_case_or_a_control_are_dropped_and_reported():
    frame = matched()
    lone = frame[frame.y == 1].head(3).assign(set=[-1, -2, -2])
    result = analyse(pd.concat([frame, lone]))
    assert_allclose(result.params, analyse(frame).params)
    assert (result.nobs, result.n_sets) == (len(frame), 150)
    assert "3 people in 2 sets" in " ".join(str(result.summary()).split())


def test_statsmodels_own_conditional_logit_gives_the_same_result():
    frame = matched()
    fit = ConditionalLogit.from_formula("y ~ 0 + x + z + age", frame, groups="set").fit()
    theirs, ours = epiar.from_model(fit, "x", design="matched"), analyse(frame)
    assert_allclose(theirs.params, ours.params, rtol=1e-3)  # as far as BFGS goes
    assert_allclose(theirs.bse, ours.bse, rtol=1e-3)
    assert_allclose(epiar.from_model(ours.fit, "x", design="matched").bse, ours.bse)


def test_a_covariate_far_from_zero_does_not_overflow():
    frame = matched(most_cases=2)
    assert_allclose(analyse(frame.assign(age=frame.age + 1e7)).bse, analyse(frame).bse, rtol=1e-6)
