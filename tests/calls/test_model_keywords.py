"""Keywords that `adjusted` shares with the table analyses behave as they do there."""

import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import epiar


def test_a_subgroup_without_a_solution_is_nan_with_one_warning():
    men = epiar.datasets.load("heart_by_age")
    men = men[~((men.age == "30-39") & (men.smoking == 0))]
    with pytest.warns(epiar.EpiarWarning, match="1 of 4.*30-39") as caught:
        found = men.ar.adjusted("case ~ smoking", "smoking", design="case_control", by="age")
    assert len(caught) == 1
    assert found.conf_int().loc["30-39"].isna().all(axis=None)
    assert "Nothing can be estimated" in str(found)
    assert "Nothing can be estimated" in str(found["30-39"])
    assert_allclose(found.params["paf"].iloc[1:], [0.3974, 0.2344, 0.2533], atol=5e-5)


def test_exposed_refuses_a_stray_code():
    men = epiar.datasets.load("heart").assign(dose=lambda d: d.smoking + d.hypertension)
    keywords = {"design": "case_control", "reference": 0, "exposed": [1, 2]}
    res = men.ar.adjusted("case ~ C(dose)", "dose", **keywords)
    table = men.ar.case_control("case", ["smoking", "hypertension"])
    assert res.params["paf"] == pytest.approx(table.params["paf"])
    men.loc[::40, "dose"] = 9
    with pytest.raises(epiar.InputError, match="9"):
        men.ar.adjusted("case ~ C(dose)", "dose", **keywords)
    assert men.ar.adjusted("case ~ C(dose)", "dose", na_values=9, **keywords).nobs == 418


@pytest.fixture
def men():
    return epiar.datasets.load("heart_by_age").assign(years=2.0, sex="m")


@pytest.mark.parametrize("coding", [{1: 0, 0: 1}, {1: "no", 0: "yes"}, {1: 2, 0: 1}], ids=str)
def test_exposed_alone_sets_the_reference(men, coding):
    men["x"] = men.smoking.map(coding)
    res = men.ar.adjusted("case ~ x", "x", design="case_control", exposed=[coding[1]])
    assert res.params["paf"] == pytest.approx(0.34070, abs=5e-6)


def test_a_scenario_can_use_the_users_own_series(men):
    men = men.sample(frac=1, random_state=0)
    men.loc[men.index[0], "smoking"] = None
    old = men.age >= "50"
    found = [
        men.ar.adjusted("case ~ smoking + age", design="cohort", scenario=scenario).params["paf"]
        for scenario in (
            lambda d: d.assign(smoking=d.smoking.mask(old, 0)),
            lambda d: d.assign(smoking=d.smoking.mask(d.age.astype(str) >= "50", 0)),
        )
    ]
    assert found[0] == found[1]


@pytest.mark.parametrize("strays", [[9], [7, 8, 9]], ids=str)
def test_outcome_codes_are_not_counts_of_events(men, strays):
    men.loc[: len(strays) - 1, "case"] = strays
    with pytest.raises(epiar.InputError, match="coded 0, 1"):
        men.ar.adjusted("case ~ smoking", "smoking", design="cohort", person_time="years")
    with pytest.raises(epiar.InputError, match="look like codes"):
        men.ar.cohort("case", "smoking", person_time="years")


@pytest.mark.parametrize("label", ["Total", "All ages"])
def test_totals_rows_are_refused(men, label):
    both = pd.concat([men.astype({"age": str}), men.assign(age=label)])
    counts = both.value_counts(["age", "smoking", "case"]).reset_index(name="n")
    with pytest.raises(epiar.InputError, match="totals rows"):
        counts.ar.adjusted("case ~ smoking + age", "smoking", design="cohort", freq="n")
    with pytest.raises(epiar.InputError, match="totals rows"):
        counts.ar.cohort("case", "smoking", strata="age", freq="n")


def test_a_comparison_with_text_that_matches_nobody_is_flagged(men):
    men["age"] = men.age.astype(str) + " "
    with pytest.warns(epiar.EpiarWarning, match="adjusts for nothing"):
        men.ar.adjusted("case ~ smoking + I(age == '60-69 ')", "smoking", design="cohort")


def test_a_subgroup_with_no_complete_row_is_nan(men):
    men["smoking"] = men.smoking.where(men.age != "30-39")
    with pytest.warns(epiar.EpiarWarning, match="nothing is left"):
        found = men.ar.adjusted("case ~ smoking", "smoking", design="cohort", by="age")
    assert found.params["paf"].isna().tolist() == [True, False, False, False]


def test_a_modifier_centred_by_its_mean(men):
    men["decade"] = men.age.astype(str).str[0].astype(int)
    centred, plain = (
        men.ar.adjusted(f"case ~ smoking * {term}", "smoking", design="cohort").params
        for term in ("I(decade - decade.mean())", "decade")
    )
    assert_allclose(centred, plain, rtol=1e-7)


def test_a_grouped_outcome_the_wrong_way_round():
    counts = pd.DataFrame({"x": [1, 0, 0], "cases": [96, 20, 30], "controls": [136, 70, 77]})
    fit = sm.GLM.from_formula("controls + cases ~ x", counts, family=sm.families.Binomial()).fit()
    with pytest.raises(epiar.InputError, match=r"cases \+ controls"):
        epiar.from_model(fit, "x", design="case_control")
