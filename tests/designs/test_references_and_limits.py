"""A reference that moves people both ways, and inputs too large to be what was meant."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from model_data import cohort, standardised_paf
from scipy.special import expit

import epiar


@pytest.fixture
def pressures():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"sbp": rng.normal(128, 15, 4000), "x": rng.binomial(1, 0.3, 4000)})
    return frame.assign(y=rng.binomial(1, expit(-6 + 0.03 * frame.sbp)))


def test_a_reference_that_moves_people_both_ways(pressures):
    raised = f"raises it for {(pressures.sbp < 140).sum():,} people"
    with pytest.warns(epiar.EpiarWarning, match=raised):
        result = pressures.ar.adjusted("y ~ sbp", "sbp", design="cohort", reference=140)
    paf = standardised_paf(smf.logit("y ~ sbp", pressures).fit(disp=0), pressures, sbp=140)
    said = result.interpret()
    assert f"If everyone had sbp of 140, there would be {-paf:.1%} more cases" in said
    assert "protect" not in said and "Prevented" not in str(result.summary())
    with pytest.warns(epiar.EpiarWarning, match=raised):
        joint = pressures.ar.adjusted(
            "y ~ sbp + x", ["x", "sbp"], design="cohort", reference={"sbp": 140}
        )
    assert "If everyone had no x and sbp of 140," in joint.interpret()


def test_a_measurement_held_as_categories(pressures):
    frame = pressures.assign(sbp=pressures.sbp.round().astype("category"))
    with pytest.warns(epiar.EpiarWarning, match="raises it"):
        result = frame.ar.adjusted(
            "y ~ I(sbp.astype(float))", "sbp", design="cohort", reference=140
        )
    assert "If everyone had sbp of 140" in result.interpret()


def test_references_that_move_people_one_way(pressures):
    frame = pressures.assign(band=pressures.index % 3)
    for term, exposure, reference, as_if in (
        ("I(sbp > 140)", "sbp", 120, False),
        ("sbp", "sbp", 60, False),
        ("C(band)", "band", 1, False),
        ("sbp", "sbp", 200, True),
    ):
        result = frame.ar.adjusted(f"y ~ {term}", exposure, design="cohort", reference=reference)
        assert ("If everyone had" in result.interpret()) == as_if


@pytest.fixture(scope="module")
def registry():
    frame = cohort(30_000)
    days = pd.Timestamp("2015-01-01") + pd.to_timedelta(frame.index % 400, "D")
    return frame.assign(person=[f"P{i}" for i in frame.index], day=days, text=days.astype(str))


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("person", "person has 30,000 categories.*cluster="),
        ("C(age)", r"C\(age\) has 30,000 categories"),
        ("C(site):C(day)", r"C\(day\) has 400 categories"),
        ("day", r"day holds dates.*day.dt.year"),
        ("text", "text holds dates"),
    ],
)
def test_ids_and_dates_as_covariates(registry, term, words):
    with pytest.raises(epiar.InputError, match=words):
        registry.ar.adjusted(f"y ~ x + {term}", "x", design="cohort")


def test_a_part_of_a_date_is_a_covariate_like_any_other(registry):
    result = registry.ar.adjusted("y ~ x + day.dt.month", "x", design="cohort")
    assert len(result.fit.params) == 3


@pytest.mark.parametrize(
    ("column", "words"),
    [("age", "'age' looks continuous.*pd.cut"), ("person", "30,000 subgroups of 'person'")],
)
def test_too_many_subgroups(registry, column, words):
    for call in (
        lambda: registry.ar.cohort("y", "x", by=column),
        lambda: registry.ar.matched(case="y", control="x", by=column),
        lambda: registry.ar.screen("y", ["x", "z"], design="cohort", by=column),
        lambda: registry.ar.adjusted("y ~ x", "x", design="cohort", by=column),
        lambda: registry.ar.adjusted("y ~ x", "x", design="cohort", subgroups=column),
    ):
        with pytest.raises(epiar.InputError, match=words):
            call()


def test_subgroups_too_small_for_a_model_each(registry):
    frame = registry.assign(income=registry.index % 2000, sas=registry.day.dt.strftime("%d%b%Y"))
    frame["daily"] = pd.Timestamp("2015-01-01") + pd.to_timedelta(frame.income, "D")
    for words, formula, by in (
        ("2,000 subgroups of 'income'", "y ~ x", "income"),
        ("person has 30,000", "y ~ x + person", "site"),
        ("sas holds dates", "y ~ x + sas", None),
    ):
        with pytest.raises(epiar.InputError, match=words):
            frame.ar.adjusted(formula, "x", design="cohort", by=by)
    with pytest.raises(epiar.InputError, match="2,000 subgroups of 'daily'"):
        frame.ar.cohort("y", "x", by="daily")


def test_too_many_resamples():
    frame = cohort()
    table = frame.ar.cohort("y", "x")
    for result in (
        table,
        frame.ar.cohort("y", "x", strata="z"),
        frame.ar.adjusted("y ~ x", "x", design="cohort"),
    ):
        with pytest.raises(epiar.InputError, match="n_resamples=1,000,000,000 is past the limit"):
            result.conf_int(method="bootstrap", n_resamples=10**9)
    with pytest.raises(epiar.InputError, match="n_simulations"):
        table.coverage(n_simulations=10**10)


def test_a_set_too_large_to_condition_on():
    cells = pd.DataFrame({"x": [1, 1, 0, 0], "y": [1, 0] * 2, "n": 10_000, "set": 1})
    with pytest.raises(epiar.InputError, match="design='case_control'"):
        cells.ar.adjusted("y ~ x", "x", design="matched", groups="set", freq="n")
