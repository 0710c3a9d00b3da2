"""The doubly robust fraction. tests/reference/doubly_robust.R makes the figures from R."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from cohorts import real
from estimators import study
from numpy.testing import assert_allclose
from scipy.special import expit

import epiar
from epiar import EpiarWarning, InputError, NotEstimableError

STUDY = study()


def robust(df=STUDY, formula="y ~ x + age", exposure="x", propensity="age + z", **keywords):
    keywords = {"design": "cohort", **keywords}
    return df.ar.adjusted(formula, exposure, propensity=propensity, **keywords)


def test_the_figures_from_r():
    df = real("rotterdam").assign(big=lambda d: 1 * (d["size"] > 1), w=lambda d: 1 + d.pid % 3)
    others = "age + meno + year"
    one = robust(df, f"death ~ big + {others}", "big", others)
    formula, sampling = f"death ~ big + grade3 + {others}", {"weights": "w", "cluster": "year"}
    two = robust(df, formula, ["big", "grade3"], others, **sampling)
    found = [[each.params["paf"], each.bse["paf"]] for each in (one, two)]
    assert_allclose(found, [[0.255380, 0.022521], [0.425579, 0.044717]], atol=6e-7)
    assert one.summary_frame().loc["paf", "method"] == "log_complement"


def test_it_is_the_formula_on_the_fits_of_statsmodels_in_any_subgroup():
    risks = smf.logit("y ~ x + age", STUDY).fit(disp=0).predict(STUDY.assign(x=0))
    chances = 1 - smf.logit("x ~ age + z", STUDY).fit(disp=0).predict()
    left = risks + (1 - STUDY.x) * (STUDY.y - risks) / chances
    assert robust().params["par"] == pytest.approx((STUDY.y - left).mean())
    for sex, result in robust(propensity=["age", "z"], subgroups="sex").items():
        own = STUDY.sex == sex
        assert result.params["paf"] == pytest.approx(1 - left[own].sum() / STUDY.y[own].sum())
    weights = (1 / chances)[STUDY.x == 0]
    text = " ".join(str(robust()).split())
    assert f"among {weights.sum() ** 2 / (weights**2).sum():.0f} people in effect" in text
    assert f"{STUDY.y[STUDY.x == 0].sum()} cases at the reference" in text
    assert f"being there is {chances.min():.3g}" in text


@pytest.mark.parametrize(("outcome", "propensity"), [("z + I(z**2)", "z"), ("z", "z + I(z**2)")])
def test_either_model_may_be_wrong(outcome, propensity):
    rng, frame = np.random.default_rng(0), STUDY.iloc[:0, :0]
    z = rng.integers(-4, 5, 200_000) / 2
    x = rng.binomial(1, expit(-1 + 0.3 * z + 0.5 * z**2))
    risk, without = (expit(-2.2 + 0.7 * each + 0.3 * z + 0.4 * z**2) for each in (x, 0))
    frame, truth = frame.assign(x=x, z=z, y=rng.binomial(1, risk)), 1 - without.sum() / risk.sum()
    result = robust(frame, f"y ~ x + {outcome}", propensity=propensity)
    assert abs(result.params["paf"] - truth) < 3 * result.bse["paf"] < 0.025
    assert frame.ar.adjusted("y ~ x + z", "x", design="cohort").params["paf"] > truth + 0.05


def test_a_row_that_only_the_propensity_lacks_is_dropped_and_counted():
    gaps = STUDY.assign(z=STUDY.z.mask(STUDY.index < 5))
    assert_allclose(robust(gaps).params, robust(STUDY[5:]).params)
    assert "5 rows with a missing z" in str(robust(gaps))


def test_people_who_are_never_exposed_do_no_harm():
    frame = STUDY.assign(x=STUDY.x * STUDY.z)
    assert 0 < robust(frame, "y ~ x + z").bse["paf"] < 0.1


def test_a_table_has_the_ratio_among_the_exposed():
    result = robust()
    table = epiar.risk_factor_table(result)
    assert (
        table.filter(like="Ratio among the exposed")
        .iloc[0, 0]
        .startswith(f"{result.params['ratio_in_exposed']:.2f}")
    )
    assert "at least one of the two models" in result.interpret()


def test_poor_overlap_and_few_cases_are_warned_of():
    nearly_all = STUDY.x.mask((STUDY.age == 1) & (STUDY.index > 5), 1)
    with pytest.warns(EpiarWarning, match="chance of being at the reference is under 0.025"):
        robust(STUDY.assign(x=nearly_all), propensity="C(age)")
    with pytest.warns(EpiarWarning, match=r"Only \d+ of the cases are at the reference"):
        robust(STUDY[:120])
    with pytest.warns(EpiarWarning, match="stand for .* times the study"):
        robust(STUDY.assign(x=STUDY.x * STUDY.z), propensity="0 + z")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"design": "case_control"}, "cases and controls"),
        ({"design": "matched", "groups": "set"}, "cases and controls"),
        ({"person_time": "t"}, "person_time="),
        ({"exposure": None, "scenario": lambda d: d.assign(x=0)}, "scenario="),
        ({"exposure": "age", "reference": epiar.at_most(0), "propensity": "z"}, "a range"),
        ({"exposure": "age", "reference": -2, "propensity": "z"}, "Nobody is at the reference"),
        ({"propensity": "x + age"}, "cannot hold 'x'"),
        ({"propensity": "x ~ age"}, "terms of a formula"),
        ({"propensity": "agee"}, "agee"),
        ({"propensity": "copy"}, "exactly who is exposed"),
    ],
)
def test_what_has_no_meaning_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        robust(STUDY.assign(copy=STUDY.x), **keywords)


def test_outputs_that_would_not_be_doubly_robust_are_refused():
    for output in ("levels", "coverage"):
        with pytest.raises(NotEstimableError, match="propensity="):
            getattr(robust(), output)()
    with pytest.raises(InputError, match="Unknown method"):
        robust().conf_int(method="augmented")
    with pytest.raises(InputError, match="differ in propensity"):
        epiar.pool([robust(), robust(propensity="age")])


def test_who_is_at_the_reference_does_not_depend_on_the_outcomes_formula():
    frame = STUDY.assign(dose=STUDY.x * (1 + STUDY.z))
    risks = smf.logit("y ~ I(dose > 1) + age", frame).fit(disp=0).predict(frame.assign(dose=0))
    chances = 1 - smf.logit("x ~ age", frame).fit(disp=0).predict()
    avoided = (frame.y - risks - (1 - frame.x) * (frame.y - risks) / chances).sum()
    found = robust(frame, "y ~ I(dose > 1) + age", "dose", "age", reference=0).params
    assert_allclose(found[["paf", "afe"]], avoided / np.array([frame.y.sum(), frame.y @ frame.x]))


def test_one_exposure_that_confounds_another_is_warned_of():
    rng, n = np.random.default_rng(0), 5000
    z = rng.integers(2, size=n)
    x = rng.binomial(1, 0.3 + 0.2 * z)
    u = rng.binomial(1, 0.1 + 0.7 * x)
    frame = STUDY.iloc[:0, :0].assign(x=x, u=u, z=z, y=rng.binomial(1, 0.05 + 0.3 * (x | u)))
    joint = robust(frame, "y ~ x + u + z", ["x", "u"], "z")
    for parts in (joint.by_exposure, joint.partition):
        with pytest.warns(EpiarWarning, match="alone is not doubly robust"):
            parts()


def test_a_code_for_missing_in_the_propensity_is_warned_of():
    with pytest.warns(EpiarWarning, match="999"):
        robust(STUDY.assign(score=(STUDY.site + 1).mask(STUDY.index < 30, 999)), propensity="score")
