"""Many rows are grouped or kept by column, and many categories are sparse. No number changes."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from model_data import cohort, matched, standardised_paf
from numpy.testing import assert_allclose
from scipy import sparse

import epiar
from epiar._core.tall import Tall

BINOMIAL = sm.families.Binomial()


def coarse(n=3000, seed=0):
    """Few kinds of row, and doses whose distinct values have other quantiles than the rows'."""
    frame = cohort(n, seed)
    return frame.assign(
        age=frame.age // 10 * 10,
        dose=frame.dose.round(),
        time=frame.time.round(),
        w=frame.w.round(),
        site=frame.site % 12,
    ).set_axis(np.arange(n)[::-1])


def as_if_large(patch):
    patch.setattr("epiar._records.for_models.records.FEWEST_ROWS_GROUPED", 0)
    patch.setattr(Tall, "FEWEST_ROWS", 0)
    patch.setattr("epiar._fits.equations._FEWEST_PILOT_ROWS", 20)


def design_of(result):
    return result._fit.formula().exog


TERMS = {
    "dose + sex": True,
    "bs(dose, df=5) + center(dose):x": True,
    "standardize(dose):x + C(level, Sum)": True,
    "I(dose - dose.mean()):x": False,
    "pd.qcut(dose, 3)": False,
    "scale(dose):x": False,
    "I(z.groupby(site).cumsum())": False,
}


@pytest.mark.sweep
@pytest.mark.parametrize("terms", TERMS)
def test_grouped_rows_give_statsmodels_model_of_all_the_rows(terms, engine, monkeypatch):
    def scale(values):
        return values / values.mean() - 1

    as_if_large(monkeypatch)
    frame, formula = coarse(), f"y ~ x + {terms}"
    if engine == "formulaic":
        formula = formula.replace("pd.qcut(dose, 3)", "I(dose > dose.median())")
        formula = formula.replace("scale(dose)", "I(dose / dose.mean())")  # predict has its own
    result = frame.ar.adjusted(formula, "x", design="cohort")
    assert (design_of(result).shape[0] < 500) == TERMS[terms]
    expected = smf.glm(formula, frame, family=BINOMIAL).fit(tol=1e-12)
    assert result.params["paf"] == pytest.approx(standardised_paf(expected, frame, x=0), rel=1e-8)
    pd.testing.assert_series_equal(result.fit.params, expected.params, rtol=1e-6)
    pd.testing.assert_series_equal(result.fit.bse, expected.bse, rtol=1e-6)
    pd.testing.assert_series_equal(result.fit.predict(frame), expected.fittedvalues, rtol=1e-6)


def test_a_scenario_sees_every_row(monkeypatch):
    as_if_large(monkeypatch)
    frame = coarse()
    capped = np.where(
        frame.sex == "f", frame.dose.clip(upper=frame.dose.quantile(0.75)), frame.dose
    )
    result = frame.ar.adjusted(
        "y ~ x + dose",
        design="cohort",
        scenario=lambda d: d.assign(
            dose=d.dose.mask(d.sex == "f", d.dose.clip(upper=d.dose.quantile(0.75)))
        ),
    )
    expected = standardised_paf(smf.logit("y ~ x + dose", frame).fit(disp=0), frame, dose=capped)
    assert design_of(result).shape[0] < 500
    assert result.params["paf"] == pytest.approx(expected, rel=1e-8)


@settings(max_examples=15)
@given(
    seed=st.integers(0, 99),
    design=st.sampled_from(["cohort", "case_control"]),
    options=st.dictionaries(
        st.sampled_from(["weights", "cluster", "freq", "subgroups", "by"]), st.none(), max_size=2
    ),
    rates=st.booleans(),
)
def test_grouping_changes_no_summary(seed, design, options, rates):
    frame = coarse(seed=seed)
    frame.loc[::17, "z"] = np.nan
    columns = {"weights": "w", "cluster": "site", "freq": "w", "subgroups": "sex", "by": "sex"}
    options = {key: columns[key] for key in options if key != "by" or "subgroups" not in options}
    if rates and design == "cohort":
        options["person_time"] = "time"
    formula = ("events" if "person_time" in options else "y") + " ~ x * z"
    plain = frame.ar.adjusted(formula, "x", design=design, **options)
    with pytest.MonkeyPatch.context() as patch:
        as_if_large(patch)
        grouped = frame.ar.adjusted(formula, "x", design=design, **options)
    pd.testing.assert_frame_equal(grouped.summary_frame(), plain.summary_frame(), rtol=1e-7)
    assert str(grouped.summary()) == str(plain.summary())


def test_the_fit_is_of_the_rows_and_functions_as_they_were():
    frame, knots, limit = coarse(), [3], [40]

    def old(age):
        return age > limit[0]

    formulas = ["y ~ x + bs(dose, knots=knots)", "y ~ x + old(age)"]
    expected, results = [], []
    for formula in formulas:
        expected.append(smf.logit(formula, frame).fit(disp=0))
        results.append(frame.ar.adjusted(formula, "x", design="cohort"))
    frame.loc[:, ["y", "x", "dose"]] = 1
    knots[0], limit[0] = 5, 55
    for result, fit in zip(results, expected, strict=True):
        for each in (pickle.loads(pickle.dumps(result)), result):
            pd.testing.assert_series_equal(each.fit.params, fit.params, rtol=1e-6)
            assert each.fit.llf == pytest.approx(fit.llf)
            assert each.fit is each.fit


def centres(seed, count=40):
    """Small centres, some with no cases, beside columns that are redundant or ill conditioned."""
    frame = cohort(800, seed)
    centre = np.random.default_rng(seed).integers(0, count, 800)
    y = frame.y * (centre % 7 != seed % 7)
    return frame.assign(
        y=y, events=frame.events * y, centre=centre, north=centre < 9, year=frame.age + 1950
    )


@pytest.mark.slow
@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    seed=st.integers(0, 99),
    terms=st.sampled_from(
        [
            "C(centre) + age",
            "C(centre, Sum) + north",
            "0 + C(centre) + year + I(year ** 2)",
            "C(centre) + age:C(centre % 5) + x:sex",
        ]
    ),
    kind=st.sampled_from(
        [
            ("y", "cohort", {}),
            ("y", "case_control", {"cluster": "site"}),
            ("events", "cohort", {"person_time": "time"}),
        ]
    ),
)
def test_a_sparse_design_changes_no_estimate(seed, terms, kind, engine):
    def analyse():
        outcome, design, options = kind
        return centres(seed).ar.adjusted(
            f"{outcome} ~ x + z + {terms}", ["x", "z"], design=design, **options
        )

    plain = analyse()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("epiar._calls.model_fitting.check_width", lambda *_: True)
        found = analyse()
    assert sparse.issparse(design_of(found))
    pd.testing.assert_frame_equal(found.summary_frame(), plain.summary_frame(), rtol=1e-6)
    pd.testing.assert_frame_equal(found.partition(), plain.partition(), rtol=1e-6)


def test_a_factor_with_hundreds_of_centres_against_a_fit_that_profiles_them_out():
    """In a Poisson model, each centre's rate is its events over their expectation."""
    rng, n = np.random.default_rng(2), 30_000
    frame = pd.DataFrame({"centre": rng.integers(0, 600, n), "time": rng.uniform(1, 2, n)})
    frame["x"] = rng.binomial(1, 0.2 + frame.centre / 1500)
    frame["y"] = rng.binomial(1, 0.02 * (1 + frame.x) * (1 + frame.centre / 300))
    ratio, by_centre = 1.0, frame.y.groupby(frame.centre).transform("sum")
    for _ in range(60):
        rate = by_centre / (frame.time * ratio**frame.x).groupby(frame.centre).transform("sum")
        ratio = (frame.y @ frame.x) / ((rate * frame.time) @ frame.x)
    result = frame.ar.adjusted("y ~ x + C(centre)", "x", design="cohort", person_time="time")
    assert sparse.issparse(design_of(result))
    assert_allclose(
        result.params[["rate_ratio", "paf"]],
        [ratio, frame.x[frame.y == 1].mean() * (1 - 1 / ratio)],
        rtol=1e-8,
    )
    assert f"{(by_centre == 0).sum():,} people is predicted perfectly" in " ".join(result.notes)


def test_a_wide_factor_that_was_matched_on_is_left_out():
    frame = matched(3000).assign(centre=lambda d: d["set"] // 5)
    wide, plain = (
        frame.ar.adjusted(f"y ~ x + {terms}", "x", design="matched", groups="set")
        for terms in ("age + C(centre)", "age")
    )
    pd.testing.assert_frame_equal(wide.summary_frame(), plain.summary_frame())
    assert "and 593 more" in wide.notes[0]


def test_a_wide_factor_is_refused_where_it_cannot_stay_sparse():
    frame = cohort(100_000).assign(centre=np.arange(100_000) % 800)
    with pytest.raises(epiar.InputError, match=r"800 categories.*limit for 100,000 rows is 707"):
        frame.ar.adjusted("y ~ x + C(centre, Helmert)", "x", design="cohort")
    with pytest.raises(epiar.InputError, match="vary within matched sets come to 800"):
        frame.assign(set=frame.index // 10).ar.adjusted(
            "y ~ x + C(centre)", "x", design="matched", groups="set"
        )
