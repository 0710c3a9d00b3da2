"""A joint model taken apart: by exposure, by level, and with ranges as references."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from model_data import cohort, jackknife_se, matched
from numpy.testing import assert_allclose

import epiar

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
FORMULA = "y ~ x + level + z + age"
REFERENCE = {"level": "never", "age": epiar.at_most(55)}
DESIGNS = {
    "cohort": (cohort(), {"design": "cohort"}),
    "case_control": (cohort(), {"design": "case_control"}),
    "known": (cohort(), {"design": "case_control", "outcome_prevalence": 0.1}),
    "clusters": (cohort().assign(c=np.arange(400) % 40), {"design": "cohort", "cluster": "c"}),
    "rates": (cohort().assign(t=np.arange(400) % 3 + 1), {"design": "cohort", "person_time": "t"}),
    "matched": (
        matched(100).assign(
            level=lambda d: np.resize(["never", "former", "current", "never", "former"], len(d))
        ),
        {"design": "matched", "groups": "set"},
    ),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_each_exposure_is_as_if_it_had_been_named_alone(name):
    frame, keywords = DESIGNS[name]
    analyse = lambda exposure: frame.ar.adjusted(FORMULA, exposure, reference=REFERENCE, **keywords)  # noqa: E731
    joint = pickle.loads(pickle.dumps(analyse(["x", "level", "age"])))
    for exposure, result in joint.by_exposure().items():
        pd.testing.assert_frame_equal(result.summary_frame(), analyse(exposure).summary_frame())
        assert result.interpret() == analyse(exposure).interpret()
    levels = joint.by_exposure()["level"].levels()
    shares = levels.xs("paf", level="measure")
    assert shares["estimate"].sum() == pytest.approx(analyse("level").params["paf"])
    assert set(shares["method"]) == {"log_complement"}
    assert joint.partition().loc["average", "estimate"].sum() == pytest.approx(joint.params["paf"])


def test_levels_are_standardised_directly():
    frame = pd.DataFrame(
        {"arm": np.repeat(["a", "b", "c"], 4), "z": [0, 0, 1, 1] * 3, "y": [1, 0] * 6}
    )
    frame["n"] = [10, 90, 20, 80, 15, 85, 30, 70, 20, 80, 40, 60]
    found = frame.ar.adjusted(
        "y ~ arm * z", "arm", design="cohort", reference="a", freq="n"
    ).levels()
    assert found.index.names == ["arm", "measure"]
    assert_allclose(found["estimate"], [1.5, 0.075, 15 / 135, 2, 0.15, 30 / 135])


def test_a_levels_ratio_and_share_have_the_jackknifes_errors():
    frame = cohort(100)
    found = frame.ar.adjusted(
        "y ~ level + age", "level", design="cohort", reference="never"
    ).levels()
    observed, former, never, moved = (
        smf.glm("y ~ level + age", frame).exog * 1.0 for _ in range(4)
    )
    former[:, 1:3], never[:, 1:3] = (1, 0), (0, 1)
    moved[frame.level == "former", 1:3] = 0, 1

    def estimate(weights):
        fit = sm.GLM(frame.y, observed, sm.families.Binomial(), var_weights=weights).fit(tol=1e-13)
        a, b, c, d = (fit.predict(each) @ weights for each in (former, never, moved, observed))
        return np.array([a / b, (a - b) / weights.sum(), 1 - c / d])

    assert_allclose(found.loc["former", "estimate"], estimate(np.ones(100)), rtol=1e-6)
    assert_allclose(found.loc["former", "std_err"], jackknife_se(estimate, range(100)), rtol=1e-3)


def test_odds_ratios_by_level_are_the_coefficients():
    fit = smf.logit("y ~ C(level, Treatment('never')) + age", cohort()).fit(disp=0)
    result = epiar.from_model(fit, "level", design="case_control", reference="never")
    assert_allclose(
        result.levels().xs("odds_ratio", level="measure")["estimate"], np.exp(fit.params.iloc[1:3])
    )
    modified = cohort().ar.adjusted(
        "y ~ level * z", "level", design="case_control", reference="never"
    )
    assert set(modified.levels().index.get_level_values("measure")) == {"ratio_in_exposed", "paf"}


def test_a_level_without_cases_has_limits_and_spares_the_others():
    frame = cohort()
    frame.loc[frame.index[frame.y == 0][:9], "level"] = "rare"
    with pytest.warns(epiar.EpiarWarning, match="penalised"):
        found = frame.ar.adjusted(
            "y ~ level", "level", design="case_control", reference="never"
        ).levels()
    assert found.loc[("rare", "odds_ratio"), ["estimate", "ci_lower"]].tolist() == [0, 0]
    assert found[["ci_lower", "ci_upper"]].notna().all(axis=None)
    assert found.loc["former", "method"].tolist() == ["log", "log_complement"]


def test_numbered_levels_without_categories_are_called_a_trend():
    frame = cohort().assign(dose=lambda d: d.x + d.z)
    for term, is_trend in (("dose", True), ("C(dose)", False), ("dose + I(dose ** 2)", False)):
        result = frame.ar.adjusted(f"y ~ {term}", "dose", design="case_control", reference=0)
        one, two = result.levels().xs("odds_ratio", level="measure")["estimate"]
        assert np.isclose(one**2, two) == is_trend == ("as a trend" in result.interpret())


def test_what_has_no_levels_says_where_to_look():
    analyse = lambda *a, **k: cohort().ar.adjusted(FORMULA, *a, design="cohort", **k)  # noqa: E731
    with pytest.raises(epiar.NotEstimableError, match="by_exposure"):
        analyse(["x", "z"]).levels()
    with pytest.raises(epiar.NotEstimableError, match="dose_response"):
        analyse("age", reference=REFERENCE).levels()
    with pytest.raises(epiar.NotEstimableError, match="scenario"):
        analyse(scenario=lambda d: d.assign(x=0)).by_exposure()


@given(
    st.integers(32, 50),
    st.floats(50.5, 68),
    st.sampled_from(["cohort", "case_control"]),
    st.integers(0, 2),
)
def test_a_range_is_the_scenario_that_clips(low, high, design, kind):
    frame = cohort().assign(age=lambda d: d.age.astype(int))
    reference, ends = [
        (epiar.at_most(high), (None, high)),
        (epiar.at_least(low), (low, None)),
        (epiar.between(low, high), (low, high)),
    ][kind]
    fit = smf.logit("y ~ x + age + I(age ** 2)", frame).fit(disp=0)
    clipped = frame.age.astype(float).clip(*ends)
    found = epiar.from_model(fit, "age", design=design, reference=reference)
    expected = epiar.from_model(fit, design=design, scenario=lambda d: d.assign(age=clipped))
    assert_allclose(
        [found.params["paf"], found.bse["paf"]], [expected.params["paf"], expected.bse["paf"]]
    )
    if design == "case_control":
        assert found.params["case_exposure"] == pytest.approx(
            (clipped != frame.age)[frame.y == 1].mean()
        )


def test_ranges_that_cannot_be_meant():
    analyse = lambda name, ref: cohort().ar.adjusted(FORMULA, name, design="cohort", reference=ref)  # noqa: E731
    for call, words in (
        (lambda: epiar.between(25, 18), "lower limit first"),
        (lambda: epiar.at_most("140"), "finite number"),
        (lambda: analyse("level", epiar.at_most(1)), "for a measurement"),
        (lambda: analyse("age", epiar.at_most(140)), "Nobody's age is above 140"),
        (lambda: analyse("age", {"aeg": epiar.at_most(50)}), "Did you mean 'age'"),
        (
            lambda: cohort().ar.cohort("y", "age", reference=epiar.at_most(50)),
            "is for df.ar.adjusted",
        ),
    ):
        with pytest.raises(epiar.InputError, match=words):
            call()
    assert "extrapolation" in analyse("age", epiar.at_most(20)).interpret()


def test_published_levels():
    ratios, shares = np.array([1.2, 1.5]), np.array([0.3, 0.2])
    limits = [(1.0, 1.44), (1.2, 1.9)]
    found = epiar.from_published(ratios, risk_ratio_ci=limits, exposure_prevalence=shares).levels()
    excess = shares * (ratios - 1)
    assert_allclose(found.xs("paf", level="measure")["estimate"], excess / (1 + excess.sum()))
    assert_allclose(
        found.xs("risk_ratio", level="measure")[["ci_lower", "ci_upper"]], limits, rtol=2e-3
    )
    of_cases = (
        epiar.from_published(ratios, case_exposure=shares).levels().xs("paf", level="measure")
    )
    assert_allclose(of_cases["estimate"], shares * (1 - 1 / ratios))


def test_matched_levels_are_those_of_the_sets_as_strata():
    frame = DESIGNS["matched"][0].iloc[3:]
    frame = frame[frame.groupby("set").y.transform("nunique") == 2]
    coding = {"reference": "never", "exposed": ["former", "current"]}
    found = frame.ar.matched(outcome="y", exposure="level", groups="set", **coding).levels()
    strata = frame.ar.case_control("y", "level", strata="set", **coding).levels()
    assert_allclose(found["estimate"], strata["estimate"])
    assert_allclose(found["std_err"], strata["std_err"], rtol=0.1)
    members = frame.sort_values("y", ascending=False).assign(
        place=lambda d: d.groupby("set").cumcount()
    )
    wide = members.pivot(index="set", columns="place", values="level")
    assert_allclose(
        wide.ar.matched(case=0, control=[1, 2, 3], **coding).levels().iloc[:, :4], found.iloc[:, :4]
    )
    pairs = epiar.matched([[12, 43], [7, 121]])
    assert_allclose(
        pairs.levels().iloc[:, :4], pairs.summary_frame(measure=["odds_ratio", "paf"]).iloc[:, :4]
    )
