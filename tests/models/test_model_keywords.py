"""Keywords that `adjusted` shares with the table analyses behave as they do there."""

import pytest
from numpy.testing import assert_allclose

import epiar


def test_a_subgroup_without_a_solution_is_nan_with_one_warning():
    men = epiar.datasets.load("heart_by_age")
    men = men[~((men.age == "30-39") & (men.case == 1) & (men.smoking == 0))]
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
