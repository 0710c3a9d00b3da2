"""Tables of published figures as people type them: read right, or refused by name."""

import io

import numpy as np
import pandas as pd
import pytest
from burden_tables import BASIC, LEVELS, burden, by_age_and_sex, by_level, cases_with_limits
from numpy.testing import assert_allclose

import epiar

SIMPLE, SMOKING = by_age_and_sex(), by_level()
DOSE = {"exposure": "p", "increment": 1, "reference": 0, "exposure_prevalence": None}


def changed(frame, row, **values):
    frame = frame.astype(dict.fromkeys(values, object))
    frame.loc[row, list(values)] = list(values.values())
    return frame.infer_objects()


def with_row(frame, **values):
    return pd.DataFrame([*frame.to_dict("records"), values])


def with_total(deaths=4620, **labels):
    return with_row(SIMPLE, rr=2.8, low=2.2, high=3.5, p=0.2, deaths=deaths, **labels)


@pytest.mark.parametrize(
    "frame",
    [
        SMOKING.query("level != 'never'"),
        SMOKING.drop(index=3),
        SMOKING.fillna(1.0),
        SMOKING.astype(object).map(lambda x: "\N{EN DASH}" if pd.isna(x) else x),
        changed(changed(SMOKING, 0, rr="1.00 (ref)", low="ref"), 3, rr="Reference"),
        changed(SMOKING, 0, p=None),
        changed(SMOKING, 0, p=0.46),
        SMOKING.assign(p=["45%", "35 %", "20%", "65%", "20,0%", "15%"]),
        SMOKING.assign(rr=["1", "2,0", "9,0", "1", " 1,8", "7"]),
        changed(SMOKING, 1, sex=" Men"),
        SMOKING.convert_dtypes(),
        SMOKING.astype({"sex": "category", "level": "category", "deaths": "category"}),
        SMOKING.set_axis([0] * 6),
    ],
)
def test_forms_of_one_table(frame):
    before = frame.copy()
    result = burden(frame, LEVELS, n=300)
    men, women = 0.35 * 1 + 0.2 * 8, 0.2 * 0.8 + 0.15 * 6
    expected = 900 * men / (1 + men) + 500 * women / (1 + women)
    assert result.params["attributable_cases"] == pytest.approx(expected)
    assert_allclose(result.bse, burden(SMOKING, LEVELS, n=300).bse)
    pd.testing.assert_frame_equal(frame, before)


def test_a_named_reference_needs_no_ratio():
    blank = SMOKING.assign(rr=SMOKING["rr"].where(SMOKING["level"] != "never"))
    result = burden(blank, LEVELS, reference="Never")
    assert_allclose(result.params, burden(SMOKING, LEVELS).params)
    assert "The rows of 'never' were read as the reference." in result.notes


def test_empty_rows_are_reported():
    text = SIMPLE.to_csv(index=False).replace("women", ",,,,,,\nwomen", 1) + " ,,,,,,\n"
    result = burden(pd.read_csv(io.StringIO(text)))
    assert result.params["paf"] == pytest.approx(0.194713, abs=5e-7)
    assert "2 empty rows" in str(result)


def test_shares_that_rounding_takes_past_one_are_scaled():
    frame = pd.DataFrame({"level": [1, 2, 3], "p": [0.334, 0.333, 0.334], "rr": [1.5, 2, 3]})
    result = burden(frame, LEVELS, strata=None, cases=10, risk_ratio_ci=None)
    assert result.params["paf"] == pytest.approx(1 - 1.001 / (frame["p"] @ frame["rr"]))
    assert "scaled to sum to 1" in result.interpret()


@pytest.mark.parametrize(
    ("frame", "keywords", "message"),
    [
        (SIMPLE.assign(p=SIMPLE["p"] * 100), BASIC, "'p' is 30 .* in per cent, divide"),
        (changed(SIMPLE, 2, p="10%"), BASIC, "has no % sign"),
        (SIMPLE, BASIC | {"target": 5}, "target is 5 .* per cent"),
        (SIMPLE, BASIC | {"risk_ratio_ci": ("high", "low")}, "swapped"),
        (changed(SIMPLE, 4, low=3.29, high=1.9), BASIC, "swapped .* index 4 .*'55-74'.*'women'"),
        (changed(SIMPLE, 1, rr=30), BASIC, "risk_ratio 30 lies outside its limits"),
        (
            SIMPLE.assign(a=0.09, b=0.4),
            BASIC | {"exposure_prevalence_ci": ("a", "b")},
            "exposure_prevalence 0.08 lies outside",
        ),
        (changed(SIMPLE, 1, rr=-0.2), BASIC, "not its logarithm"),
        (changed(SIMPLE, 1, high=np.inf), BASIC, "infinite"),
        (changed(SIMPLE, 1, rr="3.0 (2.4-3.75)"), BASIC, "three columns"),
        (changed(SIMPLE, 2, deaths="1,500"), BASIC, "thousands=','"),
        (changed(SIMPLE, 2, deaths="<5"), BASIC, "'<5' .* must be a number"),
        (changed(SIMPLE, 2, deaths=-9), BASIC, "0 or more"),
        (SIMPLE.assign(deaths=0), BASIC, "no cases"),
        (SIMPLE.iloc[:0], BASIC, "no rows"),
        (changed(SMOKING, 1, p=0.9).drop(index=0), LEVELS, "sum to 1.1 .* cannot pass 1"),
        (changed(SMOKING, 0, p=0.55), LEVELS, "sum to 1.1 "),
        (SMOKING.drop(index=1), LEVELS, "sum to 0.65 .* missing level"),
        (SMOKING.assign(goal=0.4), LEVELS | {"target": "goal"}, "'goal' sum to 1.2"),
        (SMOKING.iloc[:4], LEVELS, "no exposed one"),
        (SMOKING, LEVELS | {"reference": "former"}, "other than exactly 1"),
        (SMOKING, LEVELS | {"reference": "nevr"}, "Did you mean 'never'"),
        (pd.concat([SIMPLE, SIMPLE.iloc[[2]]]), BASIC, "duplicated.*'75\\+'"),
        (SIMPLE, BASIC | {"strata": "age"}, "duplicated.*They differ in 'sex'"),
        (SMOKING, LEVELS | {"level": None}, "duplicated.*They differ in 'level'"),
        (with_total(sex="Total", age="Total"), BASIC, "totals row"),
        (with_total(sex="Both", age="All ages"), BASIC, "totals row"),
        (with_total(2600, sex="men", age="All ages"), BASIC, "totals row"),
        (with_total(320, sex="Persons", age="35-54"), BASIC, "totals row"),
        (with_row(SIMPLE, sex="TOTAL:", deaths=4620), BASIC, "totals row"),
        (with_row(SIMPLE, deaths=4620), BASIC, "totals row"),
        (
            pd.concat([SIMPLE.assign(site="lung"), SIMPLE.assign(site="All cancers", deaths=5000)]),
            BASIC | {"outcome": "site"},
            "'All cancers' .* totals row",
        ),
        (with_row(SMOKING, sex="men", level="All", p=1, deaths=900), LEVELS, "totals row"),
        (changed(SIMPLE, 1, sex=None), BASIC, "'sex' is blank .* merged cells .*ffill"),
        (changed(SIMPLE, 1, rr=None), BASIC, "'rr' is blank .* merged cells"),
        (changed(SIMPLE, 1, low=None, high=None), BASIC, "'low' is blank .* merged cells"),
        (changed(SMOKING, 1, deaths=None), LEVELS, "'deaths' is blank .* merged cells"),
        (changed(SMOKING, 1, level=None), LEVELS, "'level' is blank"),
        (changed(SMOKING, 0, deaths=90), LEVELS, "'deaths' differs .* stratum and outcome"),
        (SIMPLE, BASIC | {"strata": "sex", "level": "age"}, "'deaths' differs .* strata="),
        (SMOKING.assign(n=[45, 35, 20] * 2), LEVELS | {"n": "n"}, "whole sample"),
        (SIMPLE.assign(low=0), BASIC | DOSE, "lower limit is 0"),
        (SIMPLE, BASIC | DOSE | {"increment": 0.001}, "same units"),
    ],
)
def test_faulty_tables_are_refused_by_name(frame, keywords, message):
    with pytest.raises(epiar.InputError, match=message):
        burden(frame, keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"case_exposure": "p"}, "either"),
        ({"exposure_prevalence": None}, "either"),
        ({"exposure_prevalence": None, "case_exposure": "p", "target": "p"}, "target= cannot"),
        ({"case_exposure_ci": ("low", "high")}, "other kind"),
        ({"n": 50, "exposure_prevalence_ci": ("p", "p")}, "not both"),
        ({"n": 0.5}, "whole number"),
        ({"risk_ratio_ci": "low"}, "two columns"),
        ({"cases": "death"}, "Did you mean 'deaths'"),
        ({"cases": 4620}, "for one stratum"),
        ({"strata": SIMPLE["age"]}, "by its label"),
        ({"level": "age"}, "named twice"),
        ({"strata": "sex", "level": "age", "by": "age"}, "levels\\(\\)"),
        ({"increment": 10}, "exposure="),
        ({"reference": epiar.at_most(5)}, "exposure="),
        ({"exposure": "p", "increment": 10}, "reference="),
        (DOSE | {"target": 0.1}, "For a lower dose"),
        (DOSE | {"reference": "low"}, "number or a cap"),
        (DOSE | {"increment": 0}, "not above 0"),
        ({"correlation": 1}, "correlation"),
        ({"input_alpha": 95}, "input_alpha"),
    ],
)
def test_keywords_that_cannot_be_used(keywords, message):
    with pytest.raises(epiar.InputError, match=message):
        burden(SIMPLE, **keywords)


def test_names_that_only_sound_like_totals():
    sites = {"ALL": 1, "All other sites": 9, "lung": 5}
    frame = pd.concat(SIMPLE.assign(site=s, deaths=SIMPLE["deaths"] * k) for s, k in sites.items())
    factors = pd.concat([frame.assign(factor="Total cholesterol"), frame.assign(factor="salt")])
    alone = burden(factors, outcome="site", factor="factor").by_exposure()["Total cholesterol"]
    assert alone.params["attributable_cases"] == pytest.approx(15 * 899.572)
    subgroups = burden(with_total(sex="Total", age="Total"), by="sex")
    assert list(subgroups) == ["men", "Total", "women"]


@pytest.mark.parametrize(
    ("frame", "keywords", "message"),
    [
        (with_total(sex="men", age="35+"), BASIC, "'35\\+' are the sum of all the others"),
        (with_total(2600, sex="men", age="35+"), BASIC, "sum of all the others"),
        (changed(SMOKING, 1, sex="male").drop(index=[0, 3]), LEVELS, "'male' and 'men' have"),
        (SMOKING, BASIC | {"strata": ["sex", "level"]}, "Every value of 'level' has the same"),
        (SIMPLE.assign(deaths=[200, 900, 1.5, 120, 600, 1.3]), BASIC, "marks thousands"),
    ],
)
def test_suspicious_tables_are_warned_of(frame, keywords, message):
    with pytest.warns(epiar.EpiarWarning, match=message) as caught:
        result = burden(frame, keywords)
    assert str(caught[0].message) in result.notes


def test_other_engines():
    polars = pytest.importorskip("polars")
    pytest.importorskip("narwhals")
    frame = polars.read_csv(SMOKING.to_csv(index=False).encode())
    found = epiar.ar(frame).burden(**LEVELS)
    assert_allclose(cases_with_limits(found), cases_with_limits(burden(SMOKING, LEVELS)))
    with pytest.raises(epiar.InputError, match="duplicated"):
        epiar.ar(polars.concat([frame, frame.tail(1)])).burden(**LEVELS)


TWO = pd.DataFrame({"f": ["smoking", "obesity"], "p": [0.3, 0.28], "rr": [3, 1.8], "d": 1000})
NAMES = {"cases": "d", "risk_ratio": "rr", "factor": "f", "exposure_prevalence": "p"}


def test_a_policy_for_one_factor_leaves_the_others_alone():
    res = TWO.ar.burden(**NAMES, target={"Smoking": 0.05})
    assert res.params["attributable_cases"] == pytest.approx(1000 * (1 - 1.1 / 1.6))
    assert "Cases avoided (95% CI)" in epiar.risk_factor_table(res)
    assert "Cases avoided" in str(res.by_exposure())
    with pytest.raises(epiar.InputError, match=r"fillna\(df\['p'\]\)") as error:
        TWO.assign(t=[0.05, None]).ar.burden(**NAMES, target="t")
    assert "ffill" not in str(error.value)
    with pytest.raises(epiar.InputError, match="Did you mean 'smoking'"):
        TWO.ar.burden(**NAMES, target={"smokin": 0.05})


def test_one_target_that_may_not_be_meant_is_warned_of():
    with pytest.warns(epiar.EpiarWarning, match="several levels or factors"):
        TWO.ar.burden(**NAMES, target=0.05)
    with pytest.warns(epiar.EpiarWarning, match="raises it in"):
        TWO.ar.burden(**NAMES, target={"obesity": 0.3})


def test_a_yes_or_no_factor_beside_a_dose():
    rows = TWO.assign(f=["pm", "smoking"], dose=[20, 1], p=[1, 0.3], rr=[1.08, 2])
    dose = {**NAMES, "exposure": "dose", "increment": {"pm": 10, "smoking": 1}}
    res = rows.ar.burden(**dose, reference={"pm": epiar.at_most(5), "smoking": 0})
    assert res.params["paf"] == pytest.approx(1 - 1 / (1.08**1.5 * 1.3))
    with pytest.warns(epiar.EpiarWarning, match="No dose of 'smoking' passes"):
        rows.ar.burden(**dose, reference=epiar.at_most(5))
    with pytest.raises(epiar.InputError, match="no entry for the factor 'smoking'"):
        rows.ar.burden(**dose, reference={"pm": epiar.at_most(5)})


def test_a_level_that_one_stratum_lacks_is_named():
    rows = pd.DataFrame({"sex": ["m", "m", "f"], "level": ["former", "current", "former"]})
    rows = rows.assign(f="smoking", p=0.2, rr=[2, 3, 2], d=[100, 100, 80])
    with pytest.warns(epiar.EpiarWarning, match="no row for the level 'current' with sex 'f'"):
        rows.ar.burden(**NAMES, strata="sex", level="level")
