"""Surveys against R's survey package (4.1), and their errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cohorts import real
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import epiar
from epiar import EpiarWarning, InputError, NotEstimableError, Survey

FORMULA = "HI_CHOL ~ RIAGENDR + agecat + C(race)"
UNITS = {"strata": "SDMVSTRA", "cluster": "SDMVPSU"}
DESIGN = Survey("WTMEC2YR", **UNITS)
MEASURES = ["paf", "attributable_cases", "risk_ratio"]
# Estimates, standard errors and degrees of freedom: svytotal with svycontrast, withReplicates with
# mse=TRUE, and svycoxph.
FROM_R = {
    "domain": (
        [0.2831919953, 152438.9633, 1.668084816],
        [0.1625366433, 114295.4369, 0.5251780762],
        14,
    ),
    "finite clusters": (
        [0.1018181421, 2915587.47, 1.221878834],
        [0.02809514643, 783508.6709, 0.06866743046],
        16,
    ),
    "finite strata": (
        [0.1018181421, 2915587.47, 1.221878834],
        [0.03342621669, 962932.8346, 0.08097910485],
        7831,
    ),
    "certainty": (
        [0.1029948102, 2872177.797, 1.22569447],
        [0.03295922629, 879040.3547, 0.08160051441],
        15,
    ),
    "adjust": (
        [0.1029948102, 2872177.797, 1.22569447],
        [0.03560750498, 925675.0185, 0.08810140974],
        15,
    ),
    "fay": (
        [0.09286855678, 2659313.9, 1.198477035],
        [0.0360450533, 982981.1048, 0.08579148312],
        15,
    ),
    "svycoxph": ([0.8867495445], [0.1205873392], 11),
    "jackknife cox": (
        [2.619545968, 0.4011198188, 544.2039481],
        [0.213114055, 0.02969013785, 41.20502709],
        12,
    ),
}


@pytest.fixture
def df():
    return epiar.datasets.load("nhanes")


def adjusted(df, survey=DESIGN, formula=FORMULA, **keywords):
    keywords = {"design": "cross_sectional", "reference": 1, **keywords}
    return df.ar.adjusted(formula, "RIAGENDR", survey=survey, **keywords)


def crude(df, survey=DESIGN, **keywords):
    return df.ar.cross_sectional("HI_CHOL", "RIAGENDR", reference=1, survey=survey, **keywords)


def as_in_r(res, name):
    estimates, errors, df = FROM_R[name]
    assert_allclose(res.params[MEASURES], estimates, rtol=1e-8)
    assert_allclose(res.bse[MEASURES], errors, rtol=1e-7)
    reach = stats.t.isf(0.025, df) * errors[1]
    assert_allclose(
        res.conf_int(method="wald").loc["attributable_cases"],
        estimates[1] + np.array([-reach, reach]),
        rtol=1e-6,
    )


def jackknife(df, weight, strata, cluster):
    columns, scales = {}, []
    for (stratum, unit), _ in df.groupby([strata, cluster]):
        inside = df[strata] == stratum
        n = df[cluster][inside].nunique()
        columns[f"r{len(columns)}"] = df[weight].mask(
            inside, df[weight] * (df[cluster] != unit) * n / (n - 1)
        )
        scales.append((n - 1) / n)
    return df.assign(**columns), Survey(weight, replicates=list(columns), scale=scales)


@pytest.mark.parametrize(
    ("formula", "measure", "estimate", "linearised", "replicated"),
    [
        (FORMULA, "paf", 0.0928686, 0.0366426, 0.0366634),
        (FORMULA, "attributable_cases", 2659314, 1006778, 1007612),
        ("HI_CHOL ~ RIAGENDR", "paf", 0.1018181, 0.0343846, 0.0343796),
    ],
)
def test_check_values(df, formula, measure, estimate, linearised, replicated):
    for (frame, survey), error in (
        ((df, DESIGN), linearised),
        (jackknife(df, "WTMEC2YR", *UNITS.values()), replicated),
    ):
        res = adjusted(frame, survey, formula)
        assert_allclose([res.params[measure], res.bse[measure]], [estimate, error], rtol=2e-6)
        assert "t limits on 16 df" in str(res)


def test_the_summary_and_limits(df):
    res = adjusted(df)
    assert res.conf_int(method="log_complement").loc["paf"].round(3).tolist() == [0.012, 0.167]
    assert res.pvalues["paf"] == pytest.approx(2 * stats.t.sf(res.tvalues["paf"], 16))
    text = str(res)
    assert "31 primary units in 15 strata" in text and "2,659,314" in text
    assert f"{df.WTMEC2YR[df.HI_CHOL.notna()].sum():,.0f}" in text
    assert "2,659,314" in res.interpret() and "16 degrees of freedom" in res.interpret()
    assert_allclose(pickle.loads(pickle.dumps(res)).conf_int(), res.conf_int())
    for method in ("score", "exact"):
        with pytest.raises(InputError, match="simple random sampling"):
            res.conf_int(method=method)
    with pytest.raises(NotEstimableError, match="not simulated for a survey"):
        res.coverage()


def test_a_domain_keeps_the_units_that_it_misses(df):
    inside = (df.race == 3) & (df.agecat == "(59,Inf]")
    not_asked = df.assign(part=inside, HI_CHOL=df.HI_CHOL.where(inside, 9))
    res = crude(not_asked, Survey("WTMEC2YR", subpopulation="part", **UNITS))
    as_in_r(res, "domain")
    assert f"{(~inside).sum():,} rows not in part" in str(res)
    as_in_r(crude(df.assign(WTMEC2YR=df.WTMEC2YR * inside)), "domain")
    as_in_r(crude(df.assign(HI_CHOL=df.HI_CHOL.where(inside))), "domain")
    as_in_r(crude(df.assign(part=inside), by="part")[True], "domain")
    as_in_r(
        adjusted(df.assign(part=inside), formula="HI_CHOL ~ RIAGENDR * part", subgroups="part")[
            True
        ],
        "domain",
    )


def test_a_finite_population(df):
    """The numbers of units in the population are made up."""
    df = df.assign(units=df.SDMVSTRA - 72, people=df.SDMVSTRA * 20)
    df["share"] = df.groupby("SDMVSTRA").SDMVPSU.transform("nunique") / df.units
    for fpc in ("units", "share"):
        as_in_r(crude(df, Survey("WTMEC2YR", fpc=fpc, **UNITS)), "finite clusters")
    as_in_r(crude(df, Survey("WTMEC2YR", fpc="people", strata="SDMVSTRA")), "finite strata")


@pytest.mark.parametrize("lonely", ["certainty", "adjust"])
def test_a_stratum_with_one_unit(df, lonely):
    df = df[(df.SDMVSTRA != 83) | (df.SDMVPSU != 2)]
    with pytest.raises(InputError, match=r"Stratum 83 has only one.*'adjust'.*'certainty'"):
        crude(df)
    res = crude(df, Survey("WTMEC2YR", lonely=lonely, **UNITS))
    assert any("Strata with one unit" in note for note in res.notes)
    if lonely == "certainty":
        return as_in_r(res, lonely)
    # R 4.1 centres a lonely unit at 0. That is the mean of all units for a ratio, but not a total.
    assert_allclose(res.bse[MEASURES[::2]], FROM_R[lonely][1][::2], rtol=1e-7)
    assert res.bse["attributable_cases"] > FROM_R["certainty"][1][1]
    return None


def test_fays_method(df):
    signs = linalg.hadamard(16)[:, df.SDMVSTRA.rank(method="dense").astype(int)] * np.where(
        df.SDMVPSU == 1, 1, -1
    )
    columns = {f"r{i}": df.WTMEC2YR * (1 + 0.7 * each) for i, each in enumerate(signs)}
    res = adjusted(
        df.assign(**columns), Survey("WTMEC2YR", replicates=list(columns), scale=1 / (16 * 0.7**2))
    )
    as_in_r(res, "fay")
    with pytest.raises(InputError, match="no bootstrap"):
        res.conf_int(method="bootstrap")


def test_cox_models():
    df = real("rotterdam").assign(psu=lambda d: d.pid % 7)
    df["part"] = (df.age > 45) & ~((df.psu == 0) & (df.meno == 1))
    survey = Survey("w", strata="meno", cluster="psu", subpopulation="part")
    res = df.ar.survival(
        "death ~ nodepos + age + size_group", "nodepos", time="dtime", survey=survey
    )
    (slope,), (error,), degrees = FROM_R["svycoxph"]
    expected = slope + stats.t.isf(0.025, degrees) * error * np.array([-1, 1])
    assert_allclose(np.log(res.conf_int().loc["hazard_ratio"]), expected, rtol=1e-7)
    assert "attributable_cases" in res.at(1826).params and "14 primary units" in str(res)
    frame, replicated = jackknife(df, "w", "meno", "psu")
    res = frame.ar.survival(
        "death ~ nodepos + age", "nodepos", time="dtime", ties="breslow", survey=replicated
    )
    later = res.at([365, 1826])[1826]
    for numbers, expected in zip(("params", "bse"), FROM_R["jackknife cox"], strict=False):
        found = [getattr(res, numbers)["hazard_ratio"], *getattr(later, numbers)[MEASURES[:2]]]
        assert_allclose(found, expected, rtol=1e-6)


def test_every_part_of_a_result_has_the_design(df):
    """A jackknife is close to linearisation, and shares none of its arithmetic."""
    df = df.assign(old=df.agecat.isin(["(39,59]", "(59,Inf]"]))
    references = {"RIAGENDR": 1, "race": 3}

    def errors(frame, survey):
        keywords = {"design": "cross_sectional", "reference": references, "survey": survey}
        joint = frame.ar.adjusted(FORMULA, ["RIAGENDR", "race"], **keywords)
        both = frame.ar.interaction("HI_CHOL", ["RIAGENDR", "old"], **keywords)
        assert both.tests.pvalue.iloc[0] == pytest.approx(
            2 * stats.t.sf(abs(both.tvalues["tau"]), 16)
        )
        parts = [
            joint.bse,
            joint.partition().std_err,
            joint.by_exposure()["race"].levels().std_err,
            both.bse.drop("cin"),
            joint.fit.bse,
        ]
        assert "survey's weights and design" in " ".join(
            epiar.risk_factor_table(joint).attrs["notes"]
        )
        return np.concatenate(parts)

    assert_allclose(
        errors(df, DESIGN), errors(*jackknife(df, "WTMEC2YR", *UNITS.values())), rtol=0.06
    )


def test_tables_are_the_weighted_ones(df):
    counts = df.assign(n=(df.WTMEC2YR * 1000).round())
    for exposure, keywords in (
        ("race", {"reference": 3, "exposed": [1, 2, 4]}),
        ("RIAGENDR", {"reference": 1, "strata": "agecat", "estimator": "standardized"}),
    ):
        ours = df.ar.cross_sectional("HI_CHOL", exposure, survey=DESIGN, **keywords)
        table = counts.ar.cross_sectional("HI_CHOL", exposure, freq="n", **keywords)
        assert_allclose(ours.params[["paf", "par"]], table.params[["paf", "par"]], rtol=1e-6)
    screened = df.ar.screen(
        "HI_CHOL", ["RIAGENDR"], design="cross_sectional", reference=1, survey=DESIGN
    )
    assert_allclose(screened["RIAGENDR"].bse, crude(df).bse)
    screened = df.ar.screen(
        "HI_CHOL",
        ["RIAGENDR"],
        design="cohort",
        reference=1,
        survey=DESIGN,
        adjust="agecat + C(race)",
    )
    assert_allclose(screened["RIAGENDR"].bse, adjusted(df).bse)
    with pytest.raises(InputError, match="exposed="):
        df.ar.cross_sectional("HI_CHOL", "race", reference=3, survey=DESIGN)


@pytest.mark.parametrize("keyword", ["var_weights", "freq_weights"])
def test_a_weighted_fit(df, keyword):
    df = df.assign(adult=df.agecat != "(0,19]")
    survey = Survey("WTMEC2YR", subpopulation="adult", **UNITS)
    formula, weights = "HI_CHOL ~ RIAGENDR + C(race)", df.WTMEC2YR * df.adult / 1e4
    fit = smf.glm(formula, df, family=sm.families.Binomial(), **{keyword: weights}).fit()
    own, keywords = adjusted(df, survey, formula), {"design": "cross_sectional", "reference": 1}
    assert_allclose(
        epiar.from_model(fit, "RIAGENDR", survey=survey, **keywords).conf_int(),
        own.conf_int(),
        rtol=1e-5,
    )
    assert_allclose(epiar.from_model(own.fit, "RIAGENDR", **keywords).conf_int(), own.conf_int())
    assert "363 rows that the fit left out" in str(
        epiar.from_model(fit, "RIAGENDR", survey=survey, **keywords)
    )
    with pytest.raises(InputError, match="was not weighted by"):
        epiar.from_model(fit, "RIAGENDR", survey=DESIGN, **keywords)


def test_bare_weights_and_clusters_are_a_survey_of_one_stratum(df):
    df = df.dropna().assign(unit=lambda d: d.SDMVSTRA * 10 + d.SDMVPSU)
    for cluster in ("unit", None):
        bare = adjusted(df, None, weights="WTMEC2YR", cluster=cluster)
        assert_allclose(
            adjusted(df, Survey("WTMEC2YR", cluster=cluster)).bse[bare.bse.index], bare.bse
        )


def test_the_bootstrap_draws_units_within_strata(df):
    res = crude(df.iloc[::4])
    draws = res._sample.replicates(399, 0)
    for measure in MEASURES[:2]:
        assert draws[measure].std() == pytest.approx(res.bse[measure], rel=0.1)


@settings(max_examples=8)
@given(st.floats(1e-3, 1e3), st.integers(0, 99))
def test_the_scale_of_weights_the_order_of_rows_and_unit_names_do_not_matter(factor, seed):
    df = epiar.datasets.load("nhanes").iloc[::3]
    other = df.assign(
        WTMEC2YR=df.WTMEC2YR * factor,
        SDMVPSU=df.SDMVSTRA.astype(str) + "/" + df.SDMVPSU.astype(str),
    )
    found = crude(other.sample(frac=1, random_state=seed)).bse[MEASURES]
    assert_allclose(found / [1, factor, 1], crude(df).bse[MEASURES], rtol=1e-7)


def test_an_empty_cell_has_an_interval_and_a_failed_replicate_is_reported(df):
    rare = df.assign(HI_CHOL=df.HI_CHOL.mask(df.RIAGENDR == 2, 0))
    res = crude(rare)
    low, high = res.conf_int().loc["paf"]
    assert res.params["risk_ratio"] == 0 and low <= res.params["paf"] < high < 0
    rare.loc[(df.RIAGENDR == 2).idxmax(), "HI_CHOL"] = 1
    with pytest.warns(EpiarWarning, match="Under 1 of the replicate weights"):
        assert np.isnan(crude(*jackknife(rare, "WTMEC2YR", *UNITS.values())).bse["paf"])


def first_row(value):
    return lambda column: column.mask(column.index == 0, value)


@pytest.mark.parametrize(
    ("column", "change", "keywords", "message"),
    [
        ("WTMEC2YR", first_row(np.nan), {}, "weight 'WTMEC2YR' is missing in 1 row"),
        ("WTMEC2YR", first_row(-1), {}, "negative"),
        ("WTMEC2YR", lambda c: c * 0, {}, "nothing to analyse"),
        ("SDMVPSU", first_row(np.nan), {}, r"unit id \(SDMVPSU\) is missing"),
        ("SDMVSTRA", first_row(np.nan), {}, r"stratum \(SDMVSTRA\) is missing"),
        ("race", lambda c: c, {"subpopulation": "race"}, "must be yes or no"),
        ("race", lambda c: c + 5, {"fpc": "race"}, "varies within a stratum"),
        ("race", lambda c: c * 0 + 2, {"fpc": "race"}, "less than the number of units"),
        ("race", lambda c: c, {"fpc": "absent"}, "no column 'absent'"),
    ],
)
def test_a_faulty_design_is_refused(df, column, change, keywords, message):
    with pytest.raises(InputError, match=message):
        crude(df.assign(**{column: change(df[column])}), Survey("WTMEC2YR", **UNITS, **keywords))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"replicates": ["a", "b"]}, "need scale=.*Fay"),
        ({"replicates": ["a", "b"], "scale": [1, 1, 1]}, "each of the 2"),
        ({"replicates": ["a", "b"], "scale": 1, "strata": "s"}, "already hold"),
        ({"replicates": "a", "scale": 1}, "two or more"),
        ({"scale": 1}, "replicates="),
        ({"lonely": "average"}, "certainty"),
        ({"df": 0}, "1 or more"),
        ({"subpopulation": pd.Series([True])}, "name of a column"),
    ],
)
def test_a_faulty_description_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        Survey("w", **keywords)


def test_what_cannot_go_with_a_survey(df):
    for keyword in ("weights", "cluster", "freq"):
        with pytest.raises(InputError, match=f"{keyword}= cannot go with survey="):
            adjusted(df, **{keyword: "SDMVPSU"})
    with pytest.raises(InputError, match=r"takes an epiar\.Survey"):
        adjusted(df, "WTMEC2YR")
    with pytest.raises(InputError, match="multiply each by"):
        crude(df.assign(a=0.5, b=1.5), Survey("WTMEC2YR", replicates=["a", "b"], scale=1))
    with pytest.raises(NotEstimableError, match="no degrees of freedom"):
        crude(df.assign(WTMEC2YR=df.WTMEC2YR * (df.SDMVPSU == 1)))


def test_an_exposure_that_lies_in_one_unit_is_warned_of(df):
    df = df.assign(one=(df.SDMVSTRA == 75) & (df.SDMVPSU == 1))
    with pytest.warns(EpiarWarning, match="rests mostly on a few of the clusters"):
        df.ar.cohort("HI_CHOL", "one", survey=DESIGN)
    with pytest.warns(EpiarWarning, match="fewer than 10 clusters"):
        parts = adjusted(df, formula="HI_CHOL ~ RIAGENDR * one", subgroups="one")
    assert parts[True].conf_int().isna().all(axis=None)
    frame, survey = jackknife(df, "WTMEC2YR", *UNITS.values())
    with pytest.warns(EpiarWarning, match="scale= is wrong"):
        crude(frame, Survey("WTMEC2YR", replicates=survey.replicates, scale=1 / 31))
