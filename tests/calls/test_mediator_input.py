"""What an analysis with mediators refuses, and what it says."""

import numpy as np
import pandas as pd
import pytest
from mediated import COHORT, FORMULA, GRAPH, study

import epiar
from epiar import EpiarWarning, InputError, NotEstimableError

STUDY = study().assign(
    positive=lambda d: np.exp(d.m), few=lambda d: d.m.round().clip(0, 3), same=1, twin=lambda d: d.x
)


def run(formula=FORMULA, mediators=GRAPH, df=STUDY, exposure="x", **keywords):
    design = {} if "time" in keywords else COHORT
    call = df.ar.survival if "time" in keywords else df.ar.adjusted
    return call(formula, exposure, mediators=mediators, **design | keywords)


def said(thing):
    return " ".join(str(thing).split())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mediators": ["a ~ x + m", "m ~ g", "g ~ a"]}, "cycle: . -> . -> . -> ."),
        ({"mediators": ["a ~ x + a"]}, "cycle: a -> a"),
        ({"mediators": ["z ~ x"]}, "'z' is in no later formula"),
        ({"mediators": ["a ~ x + agee"]}, "'agee'.*'age'"),
        ({"mediators": ["bmi ~ x"]}, "column in mediators=.*'bmi'"),
        ({"mediators": ["a ~ x", "a ~ age"]}, "two formulas"),
        ({"mediators": ["a ~ x + y"]}, "holds the outcome"),
        ({"mediators": ["y ~ x"]}, "holds the outcome"),
        ({"mediators": ["a", "m"]}, "a formula for each mediator"),
        ({"mediators": {"a": "x"}}, "a formula for each mediator"),
        ({"mediators": ["np.log(positive) ~ x"]}, "mediator's formula.*must be one column"),
        ({"mediators": ["m ~ x + x.groupby(sex).cumsum()"]}, "in other rows"),
        ({"formula": "y ~ x + I(m - m.mean())", "mediators": "m ~ x"}, "depends on other rows"),
        ({"formula": "y ~ x + same", "mediators": "same ~ x"}, "1 for everybody"),
        ({"formula": "y ~ x + a", "mediators": "a ~ x + twin"}, "how the mediator 'a' would"),
        ({"formula": "y ~ np.log(positive)", "mediators": "positive ~ x"}, "make its logarithm"),
        ({"formula": "y ~ x + bs(few, df=3)", "mediators": "few ~ x"}, "lower_bound"),
        ({"exposure": "z"}, "'z' is not in the formula"),
        ({"design": "matched", "groups": "sex"}, "not for matched sets"),
        ({"design": "case_control"}, "needs outcome_prevalence="),
        ({"propensity": "age"}, "not both"),
        ({"person_time": "t", "aggregated": True}, "a row for each person"),
        ({"time": "t", "estimator": "kaplan_meier"}, "needs a model of the outcome"),
        ({"time": "t", "strata": "a"}, "cannot also be in strata="),
        ({"time": "t", "mediators": "m ~ x + t"}, "what is modelled"),
        ({"person_time": "t", "mediators": "m ~ x + t"}, "follows from the outcome"),
        ({"by": "a"}, "cannot also be in by="),
        ({"subgroups": "g"}, "cannot also be in subgroups="),
        ({"exposure": None, "scenario": lambda d: d.assign(m=0)}, "decided twice"),
        ({"df": STUDY.assign(y=STUDY.y * (STUDY.g != "low"))}, "is infinite"),
        ({"df": STUDY.assign(y=STUDY.y * STUDY.x), "time": "t"}, "is infinite"),
    ],
)
def test_what_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        run(**keywords)


@pytest.mark.parametrize(
    "term",
    [
        "I(m > 1)",
        "x:I(m > 3.2)",
        "I(m + 0.2 * (m > 1))",
        "np.floor(m)",
        "np.round(m, 4)",
        "pd.cut(m, [-9, 0, 1, 9])",
        "np.where(m > 1, m, 0)",
    ],
)
def test_a_step_in_a_measured_mediator_is_refused(term):
    assert STUDY.m.max() > 3.2 and pd
    with pytest.raises(InputError, match="is a step in the measured mediator 'm'"):
        run(f"y ~ x + m + {term}", "m ~ x")
    with pytest.raises(InputError, match="is a step"):
        run("y ~ x + a", ["m ~ x", f"a ~ {term}"])


@pytest.mark.parametrize(
    "term",
    [
        "I((m > 1) * (m - 1))",
        "np.sqrt(np.abs(m))",
        "cr(m, df=3, constraints='center')",
        "bs(m, df=4, lower_bound=-9, upper_bound=9)",
        "m:I(age > 0)",
    ],
)
def test_a_bend_is_no_step(term):
    assert run(f"y ~ x + {term}", "m ~ x").bse["paf"] > 0


def test_too_many_branches_are_refused_at_once():
    rng = np.random.default_rng(0)
    df = STUDY.assign(**{f"b{i}": rng.binomial(1, 0.5, len(STUDY)) for i in range(9)})
    with pytest.raises(NotEstimableError, match="512 combinations"):
        run("y ~ " + " + ".join(f"b{i}" for i in range(9)), [f"b{i} ~ x" for i in range(9)], df)


def test_no_cases_left_is_refused():
    """The only exposed people are at low risk, where the common odds ratio misleads."""
    rows = [
        (0, 0, 0, 0, 200), (0, 0, 0, 1, 1), (0, 0, 1, 0, 1), (0, 0, 1, 1, 1),
        (1, 0, 0, 0, 200), (1, 0, 0, 1, 1), (1, 0, 1, 0, 1),
        (1, 1, 0, 0, 1), (1, 1, 1, 0, 1), (1, 1, 1, 1, 1),
        (1, 2, 1, 0, 600), (1, 2, 1, 1, 1), (1, 2, 0, 0, 99), (1, 2, 0, 1, 1),
    ]  # fmt: skip
    df = pd.DataFrame(rows, columns=["x", "c", "a", "y", "n"])
    with pytest.raises(NotEstimableError, match="come to 0 or less"):
        run("y ~ a * I(c == 2)", "a ~ x", df, freq="n")


def test_what_is_warned_of():
    with pytest.warns(EpiarWarning, match="no mediator responds"):
        result = run(mediators="a ~ age")
    assert result.params["paf"] == pytest.approx(run(mediators=None).params["paf"])
    assert result.pathways().estimate["indirect"] == 0
    with pytest.warns(EpiarWarning, match="mediator a, the effect of x is infinite"):
        run("y ~ x + a", "a ~ x + age", STUDY.assign(a=STUDY.a * STUDY.x))
    # An empty cell of a confounder does no harm.
    assert run("y ~ x + a", "a ~ x + sex", STUDY.assign(a=STUDY.a * STUDY.sex)).bse["paf"] > 0


def test_every_model_has_the_same_complete_rows():
    holes = STUDY.assign(z=STUDY.z.mask(STUDY.index < 30), m=STUDY.m.mask(STUDY.index > 579, -99))
    graph = ["m ~ x + z", "a ~ m"]
    found = run("y ~ x + a", graph, holes, na_values={"m": -99})
    assert (
        found.nobs == 550
        and "30 rows" in said(found)
        and "20 " in said(found).partition("Dropped")[2]
    )
    assert found.params.equals(run("y ~ x + a", graph, STUDY[30:580]).params)


def test_the_words():
    result = run()
    text = said(result)
    for expected in (
        "Graph: x affects a, g, m and y; a affects g, m and y; g affects m and y; m affects y",
        "multinomial logistic: g ~ x + a + age",
        "total effect, including what passes through a, g and m",
        "hold every common cause",
        "do not sum to the indirect one",
        f"Through m {result.pathways().estimate['through m']:.3f}",
    ):
        assert expected in text
    assert "too narrow" not in text and "only" in said(run(df=STUDY[:300]))
    assert "few has 4 values, and is taken as a measurement" in said(run("y ~ few", "few ~ x"))
    assert "adjusted for age in a logistic model" in result.interpret()
    methods = result.methods_text(labels={"m": "weight"})
    assert "weight by linear regression on x, age, a and g" in methods
    assert "this step is epiar's own" in methods
    frame = result.pathways()
    assert "do not sum" in said(repr(frame)) and "do not sum" in frame._repr_html_()
    assert "all set to their references" in said(run("y ~ x + a", "a ~ x", exposure=["x", "a"]))
    capped = run(exposure=["x", "m"], reference={"m": epiar.at_most(1)})
    assert "through a, g and m" in said(capped) and "through m" in capped.pathways().index
    assert said(capped.by_exposure()).count("Graph:") == 1
    hazards = run(time="t")
    assert "hazard_ratio" not in hazards.params and "hazard-based" in repr(hazards.pathways())
    assert "Fractions by pathway" in said(hazards.at(4))


def test_what_is_not_offered():
    with pytest.raises(NotEstimableError, match="needs the mediators' formulas"):
        run(mediators=[]).pathways()
    with pytest.raises(NotEstimableError, match="not simulated with mediators="):
        run().coverage()
    with pytest.raises(InputError, match="augmented"):
        run().conf_int(method="augmented")
    with pytest.raises(InputError, match=r"is for df\.ar\.adjusted"):
        STUDY.ar.cohort("y", "x", mediators=GRAPH)
    measured = run(exposure="age", reference=epiar.at_most(0), time="t")
    with pytest.raises(NotEstimableError, match="no single hazard ratio"):
        epiar.plots.dose_response(measured)


def test_the_plot_shows_every_pathway_with_its_limits():
    result = run()
    ax, frame = epiar.plots.pathways(result, labels={"m": "weight"}), result.pathways()
    names = ["Through a", "Through g", "Through weight", "Direct", "Indirect", "Total"]
    assert [each.get_text() for each in ax.get_yticklabels()] == names
    drawn = {round(float(x), 9) for line in ax.lines for x in line.get_xdata()}
    assert {*frame[["estimate", "ci_lower", "ci_upper"]].round(9).to_numpy().ravel()} <= drawn
    with pytest.raises(InputError, match="plot each member"):
        epiar.plots.pathways(run(by="sex"))
