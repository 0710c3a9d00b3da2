"""Summaries, sentences and plots, as a reader meets them."""

import csv
import io
import pickle
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable
from studies import CHOLESTEROL, ENDOMETRIAL, SMOKING_BY_AGE, limits, people_of

import epiar
from epiar._core.words import number

matplotlib.use("agg")
AWKWARD = ["<b>bold</b>", "=1+1", "50% & a_b", "$x$ {y} \\z #", '@"a", b']


def awkward():
    people = people_of(SMOKING_BY_AGE)
    frame = pd.DataFrame(
        {AWKWARD[4]: people.y, "x": people.x, "+s": people.s.map(AWKWARD.__getitem__)}
    )
    strata = frame.ar.cohort(AWKWARD[4], "x", strata="+s")
    return strata, frame.ar.cohort(AWKWARD[4], "x", by="+s")


def summaries():
    strata, subgroups = awkward()
    return [strata.summary(), subgroups.summary(), epiar.summary_table(subgroups)]


@pytest.mark.parametrize("summary", summaries(), ids=["strata", "subgroups", "side by side"])
def test_labels_stay_text(summary):
    assert isinstance(summary, Summary)
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(summary.as_html())
    assert "b" not in tags
    assert set(AWKWARD[:4]) <= set(texts)
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert {"'=1+1", AWKWARD[2]} <= set(cells)
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]
    for escaped in (
        r"50\% \& a\_b",
        r"\$x\$ \{y\} \textbackslash{}z \#",
        r"\textless{}b\textgreater{}",
    ):
        assert escaped in summary.as_latex()


@given(st.text("ab W", min_size=1, max_size=200).filter(str.strip), st.sampled_from([1, 10**9]))
def test_text_keeps_to_eighty_columns(name, scale):
    frame = pd.DataFrame(
        {name + "x": [1, 1, 0, 0], "y": [1, 0, 1, 0], "n": np.multiply([3, 4, 1, 9], scale)}
    )
    frame["s"] = name
    for keywords in ({"strata": "s"}, {"by": "s"}):
        text = str(frame.ar.cohort("y", name + "x", freq="n", **keywords))
        assert max(map(len, text.splitlines())) <= 80


@given(st.floats(-1e12, 1e12).filter(lambda x: abs(x) > 1e-12))
def test_numbers_keep_three_digits(value):
    assert float(number(value).replace(",", "")) == pytest.approx(value, rel=5.1e-3)


def test_a_limit_near_one_shows_which_side_it_is_on():
    assert [number(x) for x in (1.002, 0.99973, 1.0)] == ["1.002", "0.9997", "1.00"]


def test_summary_says_what_was_read_and_dropped():
    frame = people_of(CHOLESTEROL)
    frame = frame.assign(
        x=frame.x.map({1: "Ever", 0: "Never"}), y=frame.y.map({1: "ill", 0: "well"})
    )
    frame.iloc[:3, 1] = None
    text = str(frame.ar.cohort("y", "x"))
    for phrase in (
        "case: ill",
        "exposed: Ever",
        "Reference (Never)",
        "Dropped:   3 rows",
        "stands for",
    ):
        assert phrase in text


def test_prevented_fractions_appear_only_for_a_protective_factor():
    assert "Prevented" not in str(epiar.cohort(CHOLESTEROL))
    protective = epiar.cohort(CHOLESTEROL[::-1])
    assert "Prevented fraction, exposed" in str(protective)
    assert protective.params["paf"] < 0


def test_interpretations():
    harmful = epiar.cohort(CHOLESTEROL).interpret()
    assert "49.6% (95% CI 28.3% to 66.0%) are attributable" in harmful
    assert "one case caused for every 16.6 exposed people (95% CI 11.5 to 29.1)" in harmful
    protective = epiar.cohort(CHOLESTEROL[::-1]).interpret()
    assert "one case prevented for every 16.6 exposed people (95% CI 11.5 to 29.1)" in protective
    assert "attributable" not in protective
    inconclusive = epiar.cohort([[5, 45], [4, 46]]).interpret()
    assert "inconclusive" in inconclusive
    assert "for every" not in inconclusive
    assert "rare" in epiar.matched(ENDOMETRIAL).interpret()
    assert "no conclusion" in epiar.cohort([[5, 45], [0, 46]]).interpret(method="wald")


@pytest.fixture
def ax():
    return Figure().subplots()


def spans(ax):
    return [
        line.get_xdata()
        for line in ax.lines
        if len(line.get_xdata()) == 2 and line.get_linestyle() == "-"
    ]


def test_forest_draws_the_intervals(ax):
    res = epiar.matched(ENDOMETRIAL)
    assert res.plot(ax=ax, method="quadratic") is ax
    assert_allclose(spans(ax), [limits(res, "paf", "quadratic"), limits(res, "afe")])
    with pytest.raises(epiar.InputError, match="share an axis"):
        res.plot(["paf", "odds_ratio"], ax=ax)


def test_unbounded_limits_are_arrows(ax):
    epiar.cohort([[2, 50], [0, 64]]).plot("risk_ratio", ax=ax)
    (arrow,) = [line for line in ax.lines if line.get_marker() == ">"]
    assert arrow.get_xdata()[0] == ax.get_xlim()[1]
    assert ax.get_xscale() == "log"


def test_strata_and_subgroups_keep_their_labels():
    for res, extra in zip(awkward(), (["Crude", "Adjusted"], []), strict=True):
        ax = res.plot(ax=Figure().subplots())
        assert [label.get_text() for label in ax.get_yticklabels()] == sorted(AWKWARD[:4]) + extra
        ax.figure.savefig(io.BytesIO())


def test_methods_compared(ax):
    res = epiar.matched(ENDOMETRIAL)
    assert_allclose(spans(epiar.plots.compare(res, ax=ax)), res.compare().iloc[:, :2])


def test_shares_by_level_and_by_factor():
    heart, factors = epiar.datasets.load("heart"), ["smoking", "hypertension"]
    model = heart.ar.adjusted("case ~ smoking + hypertension", factors, design="case_control")
    for res, parts in ((heart.ar.case_control("case", factors), 3), (model, 2)):
        ax = epiar.plots.shares(res, ax=Figure().subplots())
        points = [line.get_xdata()[0] for line in ax.lines if line.get_marker() in ("s", "D")]
        assert len(points) == parts + 1
        assert sum(points[:-1]) == pytest.approx(points[-1])


def test_coverage_and_efficiency_curves(ax):
    grid = {"odds_ratio": [2, 4], "case_exposure": 0.4, "n": [(10, 10), (20, 20)]}
    frame = epiar.coverage_grid("case_control", grid, methods=["wald"])
    curve = epiar.plots.coverage(frame, ax=ax).lines[0]
    assert list(curve.get_xdata()) == [20, 40]
    assert_allclose(curve.get_ydata(), frame.groupby("n")["unconditional_coverage"].min())
    curve = epiar.plots.efficiency(2, 0.3, [1, 5], ax=Figure().subplots()).lines[1]
    assert_allclose(
        curve.get_ydata(), epiar.planning.relative_efficiency(2, 0.3, range(1, 6), 1, 5)
    )


@pytest.mark.parametrize("method", ["log", "logit"])
def test_an_interval_that_cannot_contain_zero_is_not_read_as_a_finding(method):
    res = epiar.case_control([[30, 28], [70, 72]])
    assert "inconclusive" in res.interpret(method=method)
    assert "by its construction" in res.compare().loc[method, "note"]
    with pytest.raises(epiar.InputError, match="never contains 0"):
        epiar.planning.sample_size(
            "matched", power=0.8, odds_ratio=3, case_exposure=0.5, method=method
        )


def test_a_correction_is_claimed_only_where_it_applies():
    for table, applied in (([[0, 45], [30, 15]], True), ([[45, 0], [30, 15]], False)):
        note = epiar.cohort(table).compare("risk_ratio", correction=0.5).loc["log", "note"]
        assert ("correction" in note) == applied


def test_edits_to_a_summarys_tables_are_kept():
    summary = epiar.cohort([[30, 70], [10, 90]]).summary()
    del summary.tables[-1][-1]
    summary.tables[-1][1][1].data = "edited"
    summary.tables[-1].title = "Retitled"
    summary.tables.append(SimpleTable([["added"]], ["heading"]))
    for each in (summary, pickle.loads(pickle.dumps(summary))):
        for text in (each.as_text(), each.as_html(), each.as_latex(), each.as_csv()):
            assert "Fisher" not in text
            assert all(word in text for word in ("edited", "Retitled", "added", "heading"))
