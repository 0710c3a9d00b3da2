"""Slips in the columns and keywords of doses, curves and policies."""

import numpy as np
import pandas as pd
import pytest
from burden_tables import (
    BASIC,
    PRESSURE,
    SPREAD,
    air_curve,
    burden,
    by_age_and_sex,
    cases_with_limits,
    mixed,
    mixed_burden,
    one_row,
)
from numpy.testing import assert_allclose

import epiar

ROW, AIR, POINTS = one_row(mean=135, sd=18, rr=1.4), one_row(mean=20, sd=10), air_curve()
CURVE = SPREAD | {"curve": POINTS, "distribution": "gamma"}
J_SHAPED = pd.DataFrame({"dose": [0, 10, 30, 90], "ratio": [1, 0.8, 1.1, 1.6]})
SMOKING = by_age_and_sex()


def changed(frame, row, **cells):
    frame = frame.astype(dict.fromkeys(cells, object))
    frame.loc[row, list(cells)] = list(cells.values())
    return frame


@pytest.mark.parametrize(
    ("frame", "keywords", "message"),
    [
        (ROW.assign(sd=-18), PRESSURE, "'sd' is -18 in the row at index 0"),
        (ROW.assign(sd=np.nan), PRESSURE, "'sd' is blank"),
        (ROW.assign(sd="18 (2)"), PRESSURE, "'sd' holds"),
        (ROW, PRESSURE | {"distribution": "gama"}, "gamma"),
        (ROW, PRESSURE | {"exposure_sd": None, "distribution": "gamma"}, "exposure_sd="),
        (ROW.assign(mean=0), PRESSURE | {"distribution": "gamma"}, "mean above 0"),
        (ROW.assign(sd=80), PRESSURE | {"distribution": "gamma"}, "is infinite"),
        (ROW, PRESSURE | {"exposure_range": (200, 90)}, "lowest dose and then"),
        (ROW, PRESSURE | {"exposure_range": 200}, "lowest dose and then"),
        (ROW, PRESSURE | {"exposure_range": (9, 20)}, "lies outside"),
        (ROW.assign(sd=1800), PRESSURE, "same units"),
        (ROW.assign(v=1), PRESSURE | {"case_exposure": "v"}, "in the population"),
        (ROW, PRESSURE | {"reduction": 0.15}, "target_exposure=lambda"),
        (ROW, PRESSURE | {"target_exposure": "15%"}, "only a share"),
        (ROW.assign(to=np.nan), PRESSURE | {"target_exposure": "to"}, "holds no figure"),
        (ROW, PRESSURE | {"target_exposure": lambda x: x - np.mean(x)}, "depends on other doses"),
        (ROW, PRESSURE | {"target_exposure": np.sqrt}, "no number for the dose -"),
        (ROW, PRESSURE | {"target_exposure": lambda x: "low"}, "must take a dose"),
        (ROW, PRESSURE | {"target_exposure": {"bmi": 3}}, "factor in target_exposure="),
        (ROW, PRESSURE | {"curve": POINTS}, "both a curve and a ratio"),
        (ROW, PRESSURE | {"target_exposure": lambda x: x["sbp"]}, "must take a dose"),
        (ROW, PRESSURE | {"target_exposure": lambda x: np.round(x, 2)}, "thousands of doses"),
        (AIR, CURVE | {"curve": POINTS[2:], "reference": epiar.at_most(5)}, "beyond the curve"),
        (AIR, CURVE | {"reference": {"pm": epiar.at_most(15)}}, "factor in reference="),
        (
            AIR.assign(sex="f"),
            CURVE | {"curve": POINTS.assign(sex=["f", "m"] * 3)},
            "each value of 'sex'",
        ),
        (AIR, CURVE | {"curve": [1, 2]}, "is a list"),
        (AIR, CURVE | {"curve": POINTS.rename(columns={"ratio": "rr"})}, "no column 'ratio'"),
        (AIR, CURVE | {"curve": POINTS.drop(columns="high")}, "no column 'high'"),
        (AIR, CURVE | {"curve": POINTS[:1]}, "only one dose"),
        (AIR, CURVE | {"curve": POINTS[:0]}, "no rows of curve="),
        (AIR, CURVE | {"curve": POINTS[2:]}, "reference must be"),
        (AIR, CURVE | {"curve": changed(POINTS, 3, dose=10)}, "dose 10 is repeated .* of curve="),
        (AIR, CURVE | {"curve": changed(POINTS, 3, ratio=None)}, "'ratio' is blank .* index 3 of"),
        (AIR, CURVE | {"curve": changed(POINTS, 3, low=1.5, high=1.1)}, "swapped"),
        (AIR, CURVE | {"curve": POINTS.assign(ratio=np.log(POINTS["ratio"]))}, "its logarithm"),
        (SMOKING, BASIC | {"reduction": 15}, "reduction= is 15 .* per cent"),
        (SMOKING, BASIC | {"reduction": -0.15}, "reduction= is -0.15"),
        (SMOKING.assign(cut=15), BASIC | {"reduction": "cut"}, "'cut' is 15 .* per cent"),
        (changed(SMOKING.assign(cut=0.1), 2, cut=None), BASIC | {"reduction": "cut"}, "0 for no"),
        (SMOKING, BASIC | {"reduction": 0.1, "target": 0.05}, "both state a policy"),
        (SMOKING, BASIC | {"target_exposure": 3}, "is for a dose"),
        (SMOKING, BASIC | {"communality": 0.5}, "several factors"),
    ],
)
def test_slips_are_refused_by_name(frame, keywords, message):
    with pytest.raises(epiar.InputError, match=message):
        burden(frame, keywords)


@pytest.mark.parametrize(
    ("frame", "keywords", "message"),
    [
        (None, {"reduction": 0.15}, "given for a dose"),
        (None, {"reduction": {"smokng": 0.15}}, "smoking"),
        (None, {"target": {"sbp": 0.1}}, "no prevalence"),
        (None, {"target_exposure": {"smoking": 0}}, "has no dose"),
        (None, {"curve": POINTS}, "which of them each curve"),
        (None, {"curve": {("air", "heart"): POINTS}}, "give that row a curve|'rr' is blank"),
        (None, {"curve": {"smoking": POINTS}}, "fits no row"),
        (None, {"communality": {"sbp": 0.5}}, "Every factor needs"),
        (None, {"communality": 64}, "per cent"),
        (mixed().assign(h=np.linspace(0, 1, 36)), {"communality": "h"}, "all its levels"),
        (changed(mixed(), 0, mean=None), {}, "'mean' is blank"),
        (changed(mixed(), 0, sd=None), {}, "'sd' is blank"),
        (changed(mixed(), 2, p=None), {}, "'p' is blank"),
        (
            changed(mixed(), 8, site="heart"),
            {},
            "'factor' is blank .* keeps its cases in the total",
        ),
        (mixed().iloc[[*range(36), 8]], {}, "duplicated"),
    ],
)
def test_slips_among_several_factors_are_refused_by_name(frame, keywords, message):
    with pytest.raises(epiar.InputError, match=message):
        mixed_burden(frame, **keywords)


@pytest.mark.parametrize(
    ("frame", "keywords", "message"),
    [
        (ROW.assign(se=0.4), PRESSURE | {"exposure_sd": "se"}, "standard error"),
        (ROW, PRESSURE | {"exposure_range": (0, 150)}, "cuts off 20%"),
        (ROW, PRESSURE | {"target_exposure": 115}, "is the new mean"),
        (
            AIR.assign(p=0.6),
            CURVE | {"curve": J_SHAPED, "reference": 10, "exposure_prevalence": "p"},
            "level of their own",
        ),
        (ROW, PRESSURE | {"target_exposure": -5}, "new dose of every row"),
        (
            AIR,
            CURVE | {"curve": POINTS.set_axis(["dose", "ratio", "lci", "uci"], axis=1)},
            "rename",
        ),
        (AIR.assign(mean=2000), CURVE, "beyond the ends of its curve"),
        (AIR, CURVE | {"curve": POINTS.eval("low = ratio / 1.1 \n high = ratio * 1.1")}, "cancels"),
    ],
)
def test_doubts_are_warnings(frame, keywords, message):
    with pytest.warns(epiar.EpiarWarning) as caught:
        result = burden(frame, keywords)
    assert any(message in str(each.message) for each in caught)
    assert message in " ".join(str(result).split())


@pytest.mark.parametrize(
    "points",
    [
        POINTS[::-1],
        POINTS.iloc[[3, 0, 5, 1, 4, 2]],
        POINTS.iloc[[0, 1, 2, 2, 3, 4, 5]],
        POINTS.astype(str),
        POINTS.to_dict("list"),
        changed(POINTS, 0, ratio="ref", low="-", high="-"),
        {"mean": POINTS},
    ],
)
def test_untidy_curves_are_read_right(points):
    expected = cases_with_limits(burden(AIR, CURVE))
    assert_allclose(cases_with_limits(burden(AIR, CURVE, curve=points)), expected, rtol=1e-12)


def test_curves_by_outcome_may_be_given_in_four_ways():
    steep = POINTS.assign(**POINTS[["ratio", "low", "high"]] ** 2)
    long = pd.concat([POINTS.assign(site="Heart"), steep.assign(site="stroke")])
    alone = {
        site: mixed_burden(curve={"air": points}, by="site")[site].params["paf"]
        for site, points in (("heart", POINTS), ("stroke", steep))
    }
    for curve in (
        {"air": {"heart": POINTS, "stroke": steep}},
        {("air", "heart"): POINTS, ("air", "stroke"): steep},
        {"air": long},
        long.assign(factor="air"),
    ):
        found = mixed_burden(curve=curve, by="site")
        assert {site: found[site].params["paf"] for site in alone} == pytest.approx(alone)


def test_a_blank_dose_is_a_factor_with_categories():
    frame = mixed().query("factor == 'smoking'")
    plain = burden(frame, outcome="site", level="level", n=900)
    assert_allclose(
        cases_with_limits(mixed_burden(n=900).by_exposure()["smoking"]),
        cases_with_limits(plain),
        rtol=2e-3,
    )
    doses = (mixed_burden(n=n).by_exposure()["sbp"] for n in (900, None))
    assert_allclose(*map(cases_with_limits, doses))


def test_another_engine_reads_the_table_and_its_curve():
    polars = pytest.importorskip("polars")
    frame, points = (polars.DataFrame(x.to_dict("list")) for x in (AIR, POINTS))
    found = epiar.ar(frame).burden(**CURVE | {"curve": points})
    assert_allclose(cases_with_limits(found), cases_with_limits(burden(AIR, CURVE)))
