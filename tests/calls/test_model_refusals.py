"""Nothing that is wrong yields a number that looks fine."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from model_data import cohort, matched

import epiar
from epiar import InputError, NotEstimableError

# The fits here are meant to be bad, and statsmodels says so in many ways.
pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
BINOMIAL = sm.families.Binomial()


def logit(formula="y ~ x + age", frame=None, **options):
    return smf.logit(formula, cohort() if frame is None else frame).fit(disp=0, **options)


def refused(error, words, fit, exposure="x", design="cohort", **options):
    with pytest.raises(error, match=words):
        epiar.from_model(fit, exposure, design=design, **options)


def test_exposure_not_in_the_formula():
    refused(InputError, "'z' is not in the formula", logit(), "z")
    refused(InputError, "'y' is not in the formula", logit(), "y")
    refused(InputError, "not in the formula", logit("y ~ C(x)"), "C(x)[T.1]")
    refused(InputError, "exposure", logit(), None)
    refused(InputError, "twice", logit(), ["x", "x"])


def test_fit_without_a_formula():
    frame = cohort()
    fit = sm.Logit(frame.y, sm.add_constant(frame[["x"]])).fit(disp=0)
    refused(InputError, "without a formula", fit)


def test_unsupported_fits():
    frame = cohort()
    refused(InputError, "OLS model is not supported", smf.ols("y ~ x", frame).fit())
    refused(InputError, "Gaussian family", smf.glm("y ~ x", frame).fit())
    refused(InputError, r"Call \.fit\(\)", smf.logit("y ~ x", frame))
    refused(InputError, "penalised", smf.logit("y ~ x", frame).fit_regularized(alpha=1, disp=0))
    model = smf.glm("y ~ x + z", frame, family=BINOMIAL)
    refused(InputError, "penalised", model.fit_regularized(alpha=0.01))
    refused(InputError, "constrained", model.fit_constrained("x = z"))
    emptied = logit()
    emptied.remove_data()
    refused(InputError, "remove_data", emptied)


def test_model_must_suit_the_design():
    frame = cohort()
    probit = sm.families.Binomial(sm.families.links.Probit())
    for model in (
        smf.probit("y ~ x", frame),
        smf.poisson("y ~ x", frame),
        smf.glm("y ~ x", frame, family=probit),
    ):
        refused(NotEstimableError, "only the logit link", model.fit(disp=0), design="case_control")
    refused(NotEstimableError, "intercept", logit("y ~ 0 + x + age"), design="case_control")
    refused(InputError, "conditional logit", logit(), design="matched")
    refused(InputError, "Unknown design", logit(), design="cohorts")
    conditional = sm.ConditionalLogit.from_formula("y ~ 0 + x", matched(30), groups="set").fit()
    refused(InputError, "design='matched'", conditional, design="case_control")


def test_an_extreme_fitted_value_is_not_separation():
    frame = cohort()
    frame.loc[frame.index[frame.y == 0][0], "age"] = -3000
    assert epiar.from_model(logit(frame=frame), "x", design="cohort").bse["paf"] > 0


def test_non_convergence():
    refused(NotEstimableError, "did not converge", logit(maxiter=1))
    refused(NotEstimableError, "did not converge", logit(method="nm", maxiter=20))
    model = sm.ConditionalLogit.from_formula("y ~ 0 + x + age", matched(60), groups="set")
    refused(NotEstimableError, "did not converge", model.fit(maxiter=1), design="matched")


def test_a_log_binomial_fit_at_its_boundary():
    frame = cohort().assign(y=lambda d: d.y | (d.age > 60))
    family = sm.families.Binomial(sm.families.links.Log())
    with pytest.raises(NotEstimableError, match="did not converge"):
        frame.ar.adjusted("y ~ x + age", "x", design="cohort", family=family)


@pytest.mark.parametrize("values", [("no", "yes"), (False, True)])
def test_an_outcome_that_patsy_reversed(values):
    frame = cohort()
    frame["y"] = np.array(values)[frame.y]
    refused(InputError, "not the value that marks", smf.glm("y ~ x", frame, family=BINOMIAL).fit())


def test_a_text_outcome_the_right_way_round():
    frame, expected = cohort(), epiar.from_model(logit(), "x", design="cohort").params["paf"]
    for values, event in ((("control", "case"), None), (("sain", "malade"), "malade")):
        coded = frame.assign(y=np.array(values)[frame.y])
        fit = smf.glm("y ~ x + age", coded, family=BINOMIAL).fit()
        result = epiar.from_model(fit, "x", design="cohort", event=event)
        assert result.params["paf"] == pytest.approx(expected)
    refused(InputError, "event=", fit)
    refused(InputError, "not the value that marks", fit, event="sain")
    refused(InputError, "event=0", logit(), event=0)


def test_outcomes_that_are_not_risks_or_counts():
    frame = cohort()
    refused(InputError, "1 and 2", smf.poisson("I(y + 1) ~ x", frame).fit(disp=0))
    refused(InputError, "count of events", smf.poisson("dose ~ x", frame).fit(disp=0))
    refused(InputError, "not all 0 and 1", logit("I(age / 100) ~ x"))


def test_references_are_never_guessed():
    frame = cohort()
    refused(InputError, "reference=", logit("y ~ level"), "level")
    refused(InputError, "reference=", logit("y ~ dose"), "dose")
    refused(InputError, "reference=", logit("y ~ sex"), "sex")
    refused(InputError, "reference=", logit(frame=frame.assign(x=frame.x + 1)))
    refused(InputError, "reference", logit(frame=frame.assign(x=frame.x + 1)), reference=0)
    refused(InputError, "Did you mean 'never'", logit("y ~ level"), "level", reference="nevr")
    refused(InputError, "number", logit("y ~ dose"), "dose", reference="low")
    refused(InputError, "dict", logit("y ~ x + z"), ["x", "z"], reference=[0, 0])
    refused(InputError, "Unknown column", logit(), reference={"height": 3})


def test_two_spellings_of_one_value_in_a_fit():
    frame = cohort()
    frame["x"] = np.where(frame.x, "yes", np.where(frame.z, "No", "no"))
    refused(InputError, "different categories", logit(frame=frame), reference="no")
    frame["x"] = frame.x.replace("No", "")
    refused(InputError, "missing", logit(frame=frame), reference="no")


def test_values_that_the_formula_cannot_take(engine):
    refused(InputError, "cannot be applied", logit("y ~ bs(dose, df=4)"), "dose", reference=-5)
    refused(InputError, "cannot be applied", logit("y ~ np.log(dose)"), "dose", reference=0)
    refused(InputError, "cannot be applied", logit("y ~ C(site % 3)"), "site", reference=0.5)
    unseen = lambda d: d.assign(level="other")  # noqa: E731
    refused(InputError, "cannot be applied", logit("y ~ level"), "level", scenario=unseen)


@pytest.mark.parametrize(
    "term", ["I(dose - dose.mean())", "I(dose > dose.median())", "I(dose / np.std(dose))"]
)
def test_a_term_that_looks_at_other_rows(term, engine):
    refused(InputError, "depends on other rows", logit(f"y ~ {term}"), "dose", reference=5)


def test_a_term_that_reaches_outside_the_frame():
    df = cohort()
    refused(InputError, "bare names", smf.logit("y ~ x + I(df.x * age) + age", df).fit(disp=0))


def test_a_frame_changed_after_the_fit():
    frame = cohort()
    fit = logit(frame=frame)
    frame.loc[5, "x"] = 1 - frame.loc[5, "x"]
    refused(InputError, "changed after the fit", fit)


def test_a_counterfactual_that_nobody_has():
    frame = cohort().assign(x=lambda d: np.where(d.level == "current", 1, d.x))
    with pytest.raises(NotEstimableError, match="do not determine"):
        frame.ar.adjusted("y ~ x * level", "x", design="cohort")
    with pytest.raises(NotEstimableError, match="do not determine"):
        frame.assign(twin=frame.x).ar.adjusted("y ~ x + twin", "x", design="cohort")


def test_bad_scenarios():
    fit = logit()
    refused(InputError, "function", fit, scenario={"x": 0})
    refused(InputError, "same rows", fit, scenario=lambda d: d[d.x == 0])
    refused(InputError, "same rows", fit, scenario=lambda d: d.sort_values("age"))
    refused(InputError, "same rows", fit, scenario=lambda d: None)
    shuffled = lambda d: d.sort_values("age", ignore_index=True)  # noqa: E731
    refused(InputError, "reorders the rows", fit, scenario=shuffled)
    refused(InputError, "changes none", fit, scenario=lambda d: d.assign(z=0))
    refused(InputError, "cannot be applied", fit, scenario=lambda d: d.assign(x=np.nan))
    refused(InputError, "not both", fit, scenario=lambda d: d.assign(x=0), reference=0)


def test_a_sandwich_of_zero_is_refused():
    refused(NotEstimableError, "More clusters", logit("y ~ x"), cluster="x")
    table = pd.DataFrame({"deaths": [630, 101], "x": [1, 0], "years": [14e4, 4e4]})
    fit = smf.glm("deaths ~ x", table, family=sm.families.Poisson(), exposure=table.years).fit()
    refused(NotEstimableError, "aggregated=True", fit, aggregated=False)


def test_bad_weights_and_clusters():
    frame = cohort()
    fit = smf.glm("y ~ x", frame, family=BINOMIAL, freq_weights=frame.w).fit()
    refused(InputError, "not whole numbers", fit)
    refused(NotEstimableError, "two clusters", logit(frame=frame.assign(site=1)), cluster="site")
    refused(InputError, "missing", logit(frame=frame.assign(site=np.nan)), cluster="site")
    two_way = logit(cov_type="cluster", cov_kwds={"groups": frame[["site", "z"]].to_numpy()})
    refused(InputError, "Two-way", two_way)
    refused(InputError, "aggregated=True", logit(), aggregated=True)
    with pytest.raises(InputError, match="within one cluster"):
        matched().ar.adjusted("y ~ x", "x", design="matched", groups="set", cluster="z")
    with pytest.raises(InputError, match="same for everyone in a set"):
        matched().ar.adjusted("y ~ x", "x", design="matched", groups="set", weights="age")


@pytest.mark.parametrize("term", ["np.where(age > 50, 'old', None)", "pd.cut(age, [50, 99])"])
def test_a_term_with_one_category_and_gaps(term):
    with pytest.raises(epiar.InputError, match="missing values"):
        cohort().ar.adjusted(f"y ~ x + {term}", "x", design="cohort")
