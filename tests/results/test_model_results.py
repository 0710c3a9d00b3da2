"""Subgroups, partitions, the bootstrap, and what a model's result does afterwards."""

import pickle
import subprocess
import sys
from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from model_data import cohort, jackknife_se, matched, people, standardised_paf
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.iolib.summary2 import summary_col

import epiar

FACTORS = {"x": 0, "z": 0, "level": "never"}


def text(result):
    return " ".join(str(result.summary()).split())


def joint(frame, design="cohort", **options):
    formula = "y ~ x * z + level + age"
    return frame.ar.adjusted(formula, list(FACTORS), design=design, reference=FACTORS, **options)


def test_subgroups_share_one_model_and_by_fits_one_each():
    frame = cohort()
    fit = smf.logit("y ~ x + age", frame).fit(disp=0)
    shared = frame.ar.adjusted("y ~ x + age", "x", design="cohort", subgroups=["sex", "z"])
    apart = frame.ar.adjusted("y ~ x + age", "x", design="cohort", by=["sex", "z"])
    assert list(shared) == list(apart) == [("f", 0), ("f", 1), ("m", 0), ("m", 1)]
    for label, part in frame.groupby(["sex", "z"]):
        own = smf.logit("y ~ x + age", part).fit(disp=0)
        assert shared[label].params["paf"] == pytest.approx(standardised_paf(fit, part, x=0))
        assert apart[label].params["paf"] == pytest.approx(standardised_paf(own, part, x=0))
        assert shared[label].nobs == apart[label].nobs == len(part)
    assert "by sex, z" in text(shared)


def test_people_in_no_subgroup_stay_in_the_model_and_are_reported():
    frame = cohort()
    frame.loc[:4, "sex"] = None
    result = frame.ar.adjusted("y ~ x + age", "x", design="cohort", subgroups="sex")
    assert result["f"].fit.nobs == 400 and result["f"].nobs + result["m"].nobs == 395
    assert "5 people are in the model but in no subgroup" in text(result)


def test_a_subgroup_with_nobody_exposed_or_no_cases_has_no_interval():
    frame = cohort().assign(group=lambda d: np.where(d.x == 0, "a", np.where(d.y, "b", "c")))
    result = frame.ar.adjusted("y ~ x + age", "x", design="case_control", subgroups="group")
    assert result["a"].params["paf"] == 0 and np.isnan(result["c"].params["paf"])
    assert result.conf_int(measure="paf")[0].isna().tolist() == [True, False, True]
    assert "no cases" in text(result["c"])


@settings(max_examples=10)
@given(
    st.integers(0, 1000), st.sampled_from(["cohort", "case_control"]), st.permutations([*FACTORS])
)
def test_each_kind_of_share_sums_to_the_joint_fraction(seed, design, order):
    result = joint(cohort(seed=seed), design)
    shares = result.partition(order)
    assert_allclose(shares.estimate.groupby("share").sum(), result.params["paf"], atol=1e-12)


def test_shares_match_every_order_of_removal_and_the_jackknife():
    frame = cohort(120, seed=3)
    result = joint(frame)

    def design(removed):
        changed = frame.assign(**{name: FACTORS[name] for name in removed})
        dummies = [changed.level == "former", changed.level == "current"]
        columns = [changed.x, changed.z, changed.x * changed.z, changed.age, *dummies]
        return np.column_stack([np.ones(120), *columns]).astype(float)

    orders = list(permutations(FACTORS))
    matrices = {frozenset(o[:k]): design(o[:k]) for o in orders for k in range(4)}

    def estimate(w):
        model = sm.GLM(frame.y.values, matrices[frozenset()], sm.families.Binomial(), var_weights=w)
        params = model.fit(tol=1e-13).params
        left = {key: w @ expit(matrix @ params) / (w @ frame.y) for key, matrix in matrices.items()}
        gains = [
            [
                left[frozenset(o[: o.index(n)])] - left[frozenset(o[: o.index(n) + 1])]
                for n in FACTORS
            ]
            for o in orders
        ]
        return np.concatenate([gains[0], np.mean(gains, axis=0)])

    shares = result.partition()
    assert list(shares.index) == [(kind, n) for kind in ("sequential", "average") for n in FACTORS]
    assert_allclose(shares.estimate, estimate(np.ones(120)), rtol=1e-6)
    assert_allclose(shares.std_err, jackknife_se(estimate, range(120)), rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"method": "bootstrap", "n_resamples": 99, "seed": 1}])
def test_the_first_sequential_share_is_that_exposures_own_fraction(options):
    frame = cohort()
    alone = frame.ar.adjusted("y ~ x * z + level + age", "z", design="cohort")
    first = joint(frame).partition(["z", "x", "level"], **options).loc["sequential", "z"]
    expected = alone.summary_frame(**{"method": "log_complement"} | options).loc["paf"]
    assert_allclose(first.iloc[:4].astype(float), expected.iloc[:4].astype(float), rtol=1e-7)


def test_partition_refusals():
    with pytest.raises(epiar.NotEstimableError, match="at least two exposures"):
        cohort().ar.adjusted("y ~ x", "x", design="cohort").partition()
    with pytest.raises(epiar.InputError, match="order must list"):
        joint(cohort()).partition(["x", "z"])


def _gee():
    options = {"family": sm.families.Binomial(), "cov_struct": sm.cov_struct.Exchangeable()}
    fit = smf.gee("y ~ x + age", "site", cohort(1500), **options).fit()
    return epiar.from_model(fit, "x", design="cohort")


def _clustered_copies():
    frame = pd.concat([cohort(1000)] * 4)
    return frame.ar.adjusted("y ~ x + age", "x", design="cohort", cluster="site", weights="w")


STUDIES = {
    "cohort": lambda: cohort(1500).ar.adjusted("y ~ x * age", "x", design="cohort"),
    "counted": lambda: (
        cohort(1500)
        .value_counts(["y", "x", "z"])
        .reset_index()
        .ar.adjusted("y ~ x + z", "x", design="case_control", freq="count")
    ),
    "matched": lambda: matched(600).ar.adjusted("y ~ x + z", "x", design="matched", groups="set"),
    "cells": lambda: pd.DataFrame({"d": [630, 101], "x": [1, 0], "t": [14e4, 4e4]}).ar.adjusted(
        "d ~ x", "x", design="cohort", person_time="t"
    ),
    "clusters": _clustered_copies,
    "gee": _gee,
}


@pytest.mark.sweep
@pytest.mark.parametrize("name", STUDIES)
def test_the_bootstrap_agrees_with_the_sandwich(name):
    result = STUDIES[name]()
    measures = ["paf", "afe"]
    limits = result.conf_int(0.2, "bootstrap", measures, n_resamples=299, seed=1)
    gap = (limits - result.conf_int(0.2, measure=measures)).div(result.bse[measures], axis=0)
    assert gap.abs().max(axis=None) < 0.35  # a quantile of 299 draws has a standard error of 0.1


def test_the_bootstrap_is_seeded():
    def limits(seed):
        result = cohort().ar.adjusted("y ~ x + age", "x", design="cohort")
        return result.conf_int(method="bootstrap", n_resamples=59, seed=seed)

    assert limits(1).equals(limits(1)) and not limits(1).equals(limits(2))


def test_a_case_control_bootstrap_keeps_the_numbers_of_cases_and_controls():
    result = people([[15, 9], [12, 64]]).ar.adjusted("y ~ x", "x", design="case_control")
    exposed_cases = 27 * result._sample.replicates(50, 0)["case_exposure"]
    assert_allclose(exposed_cases, exposed_cases.round())


def test_separated_resamples_widen_the_interval():
    result = people([[15, 9], [1, 24]]).ar.adjusted("y ~ x", "x", design="cohort")
    limits = result.conf_int(method="bootstrap", n_resamples=99).loc["paf"]
    assert limits.tolist() == [-np.inf, 1]


@pytest.mark.parametrize("name", STUDIES)
def test_results_pickle_and_describe_themselves(name, engine):
    result = STUDIES[name]()
    copy = pickle.loads(pickle.dumps(result))
    assert text(copy) == text(result)
    assert_allclose(copy.fit.params, result.fit.params)
    assert "attributable" in result.interpret()
    assert_allclose(np.diag(result.cov_params()), result.bse**2)
    assert "<table" in result._repr_html_()


def test_a_partition_survives_pickling(engine):
    result = joint(cohort())
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(result)).partition(), result.partition()
    )


def test_a_result_loads_where_the_formulas_function_does_not_exist():
    def capped(values):
        return np.minimum(values, 4)

    halved = lambda d: d.assign(dose=d.dose / 2)  # noqa: E731
    result = cohort().ar.adjusted("y ~ capped(dose)", design="cohort", scenario=halved)
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).conf_int().loc['paf', 0])"
    run = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(result), capture_output=True
    )
    assert float(run.stdout) == result.conf_int().loc["paf", 0]
    assert "fewer cases" in result.interpret()


def test_summary_col_sets_models_beside_tables():
    frame = cohort()
    crude, adjusted = (
        frame.ar.cohort("y", "x"),
        frame.ar.adjusted("y ~ x + age", "x", design="cohort"),
    )
    table = summary_col([crude, adjusted], model_names=["crude", "adjusted"]).tables[0]
    assert table.loc["paf"].tolist() == [f"{each.params['paf']:.4f}" for each in (crude, adjusted)]


def test_the_summary_says_what_was_done():
    said = text(joint(cohort(), weights="w", cluster="site"))
    for words in (
        "binomial (logit link): y ~ x * z + level + age",
        "level = current and former",
        "level = never",
        "sandwich, over 40 clusters, with sampling weights",
    ):
        assert words in said


def test_cautions():
    frame = cohort()
    with pytest.warns(epiar.EpiarWarning, match="only 2 clusters"):
        assert "only 2 clusters" in text(
            frame.ar.adjusted("y ~ x", "x", design="cohort", cluster="z")
        )
    assert "extrapolation" in text(
        frame.ar.adjusted("y ~ age", "age", design="cohort", reference=0)
    )
    few = people([[4, 20], [2, 30]]).ar.adjusted("y ~ x", "x", design="cohort")
    assert "only 6 cases for 2 coefficients" in text(few)
    steep = frame.assign(y=frame.y | (frame.age > 60))
    poisson = steep.ar.adjusted("y ~ x + age", "x", design="cohort", family=sm.families.Poisson())
    assert "risks outside 0 to 1" in text(poisson)


@pytest.mark.parametrize("design", ["cohort", "case_control", "matched"])
def test_shares_are_those_of_separate_joint_fractions(design):
    frame = matched(400).assign(v=lambda d: d.index % 3 == 0, dose=lambda d: d.age / 20)
    formula = "y ~ x * z + z:dose + I(v * dose ** 2) + v"
    options = {"design": design, "groups": "set" if design == "matched" else None}
    reference = {"x": 0, "z": 0, "v": False, "dose": frame.dose.min()}

    @cache
    def paf(names):
        own = {name: reference[name] for name in names}
        return (
            frame.ar.adjusted(formula, list(own), reference=own, **options).params["paf"]
            if own
            else 0
        )

    def gain(order, name):
        before = frozenset(order[: order.index(name)])
        return paf(before | {name}) - paf(before)

    result, order = (
        frame.ar.adjusted(formula, list(reference), reference=reference, **options),
        ["v", "z", "dose", "x"],
    )
    result.partition()
    shares = result.partition(order).estimate
    assert_allclose(shares["sequential"][order], [gain(order, name) for name in order], atol=1e-12)
    averages = [np.mean([gain(each, name) for each in permutations(order)]) for name in order]
    assert_allclose(shares["average"][order], averages, atol=1e-12)


def test_a_partition_is_computed_once(monkeypatch):
    result = joint(cohort())
    first = result.partition()
    monkeypatch.delattr("epiar._designs.models.regression.Regression.mixed_cases")
    edited = result.partition()
    edited.iloc[:, 0] = 0
    pd.testing.assert_frame_equal(result.partition(), first)
    assert (result.partition(alpha=0.2).ci_lower > first.ci_lower).all()


def test_a_partition_needs_every_subset_to_be_determined():
    frame = cohort().assign(z=lambda d: d.x)
    result = frame.ar.adjusted("y ~ x + z", ["x", "z"], design="cohort")
    with pytest.raises(epiar.NotEstimableError, match="do not determine"):
        result.partition()
