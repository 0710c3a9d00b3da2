"""Wide tables, their files and figures, and the words for a paper."""

import pickle
import re
import shutil
import subprocess
import sys
from html import unescape
from pathlib import Path

import docx
import matplotlib
import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from burden_tables import EVERYTHING, everything
from estimators import ANALYSES, BOTH, COHORT, MATCHED, MODELS, SAMPLINGS, study
from hypothesis import given
from hypothesis import strategies as st
from imputed_data import copies
from matplotlib import pyplot

import epiar

matplotlib.use("agg")
FRAME = study().assign(years=lambda d: d.t, dose=lambda d: d.x + d.z * d.x, g=lambda d: d.set % 3)
FACTORS = {"dose": 0, "z": 0, "age": epiar.at_most(0)}
SEXES = {("sex", 0): "Men", ("sex", 1): "Women"}
FORMULA = "y ~ C(dose) + z + age"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def cox(frame=FRAME, **keywords):
    return frame.ar.survival(FORMULA, list(FACTORS), time="years", reference=FACTORS, **keywords)


def logistic(frame=FRAME, design="cohort", **keywords):
    return frame.ar.adjusted(FORMULA, list(FACTORS), design=design, reference=FACTORS, **keywords)


def wide():
    return epiar.risk_factor_table(cox(by="sex").at(4), wide=True, labels=SEXES)


def first_figure(text):
    return float(text.split()[0].replace(",", ""))


def test_a_wide_table_holds_each_groups_own_table_and_the_contrasts():
    groups, table = cox(by="sex").at(4), wide()
    for key, title in zip(groups, SEXES.values(), strict=True):
        alone = epiar.risk_factor_table(groups[key])
        assert table[title].to_numpy().tolist() == alone.iloc[:, 1:].to_numpy().tolist()
        assert table.index.equals(alone.index)
    expected = [*groups.by_exposure().contrast(within="exposure").pvalue, *groups.contrast().pvalue]
    shown = table["", "p-value"]
    assert shown.ne("").tolist() == [False] * 3 + [True, False, True, True, True]
    assert shown[shown != ""].tolist() == [f"{each:.3f}" for each in expected]


def test_more_groups_are_tested_together_and_times_are_named():
    groups = logistic(by="g")
    table = epiar.risk_factor_table(groups, wide=True)
    assert table.columns.unique(0).tolist() == ["", "g 0", "g 1", "g 2"]
    assert table.iloc[-1, -1] == f"{groups.homogeneity().pvalue:.3f}"
    times = epiar.risk_factor_table(cox().at([2, 5]), wide=True)
    assert times.columns.unique(0).tolist() == ["", "by 2 years", "by 5 years"]


def test_a_screen_by_subgroup_and_results_that_the_user_put_together():
    screen = FRAME.ar.screen("y", BOTH, by="sex", **COHORT)
    table = epiar.risk_factor_table(screen, wide=True)
    assert table.index.tolist() == ["x", "x", "z", "z"]
    assert table.iloc[3, -1] == f"{screen.contrast(within='exposure').pvalue.iloc[1]:.3f}"
    own = {"Men": logistic(FRAME[FRAME.sex == 0]), "Women": logistic(FRAME[FRAME.sex == 1])}
    expected = epiar.risk_factor_table(logistic(by="sex"), wide=True, labels=SEXES)
    assert epiar.risk_factor_table(own, wide=True, independent=True).equals(expected)
    assert epiar.risk_factor_table(own, wide=True).equals(expected.iloc[:, :-1])
    for results in (logistic(), logistic().by_exposure()):
        with pytest.raises(epiar.InputError, match="have none"):
            epiar.risk_factor_table(results, wide=True)


def test_a_group_that_lacks_a_level_or_failed():
    frame = FRAME[(FRAME.g != 0) | (FRAME.dose != 2)].assign(y=lambda d: d.y * (d.g != 2))
    with pytest.warns(epiar.EpiarWarning, match="results are NaN"):
        groups = logistic(frame, by="g")
    table = epiar.risk_factor_table(groups, wide=True)
    lacking = table["g 0", "PAF, % (95% CI)"].loc["dose"].tolist()
    assert lacking[2] == "" and lacking[3] == lacking[1] != ""
    assert set(table["g 2"].to_numpy().ravel()) == {"", "n/a"}
    assert any(note.startswith("[g 2] Nothing can be") for note in table.attrs["notes"])
    assert (
        epiar.plots.risk_factors(groups, wide=True).get_legend().get_texts()[-1].get_text() == "g 1"
    )


def test_a_burden_has_outcomes_by_factors():
    frame = everything(0).query("factor != 'factor 1' or site != 'lung'")
    whole, sites = frame.ar.burden(**EVERYTHING), frame.ar.burden(**EVERYTHING, by="site")
    table = epiar.risk_factor_table(sites, wide=True, attributable_cases=True)
    assert table.equals(epiar.risk_factor_table(whole, wide=True, attributable_cases=True))
    assert table.index.tolist() == ["colon", "lung", "All outcomes"]
    assert table.loc["lung", "factor 1"].tolist() == ["", ""]
    for (site, factor), paf in sites.by_exposure().params["paf"].items():
        assert first_figure(table.loc[site, factor].iloc[0]) == round(100 * paf, 1)
    assert first_figure(table.iloc[-1, -2]) == round(100 * whole.params["paf"], 1)


@pytest.mark.parametrize(
    ("analyse", "weights"),
    [
        (lambda: logistic(), 1.0),
        (lambda: logistic(**SAMPLINGS["survey"]), FRAME.w),
        (lambda: logistic(design="case_control"), 1 - FRAME.y),
        (lambda: logistic(person_time="t"), FRAME.t),
        (lambda: cox(weights="w"), FRAME.w),
        (lambda: cox(start=3.5).at(6), FRAME.t > 3.5),
        (lambda: FRAME.ar.cohort("y", "dose", reference=0, exposed=[1, 2], strata="sex"), 1.0),
        (lambda: FRAME.ar.case_control("y", "dose", reference=0, exposed=[1, 2]), 1 - FRAME.y),
        (
            lambda: FRAME.ar.matched(
                outcome="case", exposure="dose", groups="set", reference=0, exposed=[1, 2]
            ),
            1 - FRAME.case,
        ),
    ],
)
def test_prevalence_is_of_the_population_that_the_study_stands_for(analyse, weights):
    table = epiar.risk_factor_table(analyse(), prevalence=True)
    shares = FRAME.assign(weight=weights * 1.0).groupby("dose").weight.sum()
    shares = 100 * np.array([*shares, shares[1:].sum()]) / shares.sum()
    assert table.loc["dose", "Prevalence, %"].tolist() == [f"{each:.1f}" for each in shares]


def test_attributable_cases():
    for keywords, cases in (({}, FRAME.y.sum()), (SAMPLINGS["survey"], FRAME.w @ FRAME.y)):
        joint = logistic(**keywords)
        found = epiar.risk_factor_table(joint, attributable_cases=True).iloc[:, -1]
        assert first_figure(found.iloc[-1]) == round(cases * joint.params["paf"])
        assert sum(map(first_figure, found.iloc[1:3])) == pytest.approx(
            first_figure(found.iloc[3]), abs=1
        )
    rescaled = logistic(FRAME.assign(w=FRAME.w / FRAME.w.mean()), **SAMPLINGS["survey"])
    for result in (logistic(design="case_control"), cox(), rescaled):
        with pytest.raises(epiar.NotEstimableError, match="attributable_cases="):
            epiar.risk_factor_table(result, attributable_cases=True)


def test_a_ratio_per_unit():
    def shown(result):
        table = epiar.risk_factor_table(result, increment={"age": 2}, decimals=4)
        assert table.loc["age", "Level"].tolist() == ["per 2", "above 0"]
        return [float(x) for x in re.findall(r"[\d.]+", table.loc["age"].iloc[0, 3])]

    fit = smf.logit(FORMULA, FRAME).fit(disp=0, cov_type="HC0")
    odds = np.exp(2 * np.array([fit.params["age"], *fit.conf_int().loc["age"]]))
    assert shown(logistic(design="case_control")) == pytest.approx(odds, abs=1e-4)
    risks = fit.predict(FRAME.assign(age=FRAME.age + 2)).mean() / FRAME.y.mean()
    assert shown(logistic())[0] == pytest.approx(risks, abs=1e-4)
    hazards = smf.phreg("t ~ C(dose) + z + age", FRAME, status=FRAME.y, ties="efron").fit()
    assert shown(cox())[0] == pytest.approx(np.exp(2 * hazards.params[-1]), abs=1e-4)
    curved = FRAME.ar.adjusted("y ~ age + I(age**2)", "age", reference=epiar.at_most(0), **COHORT)
    for result, increment, message in (
        (curved, {"age": 1}, "curved"),
        (logistic(), {"dose": 1}, "categories"),
        (logistic(), {"aeg": 1}, "Did you mean 'age'"),
        (logistic(), {"age": 0}, "other than 0"),
        (FRAME.ar.cohort("y", "x"), {"x": 1}, "needs a model"),
    ):
        with pytest.raises(epiar.InputError, match=message):
            epiar.risk_factor_table(result, increment=increment)


def test_a_survey_with_imputation_reaches_a_table_a_figure_and_a_test(tmp_path):
    design, reference = epiar.Survey("weight", cluster="clinic"), {"bmi": epiar.at_most(25)}
    keywords = {"design": "cross_sectional", "survey": design, "reference": reference, "by": "sex"}
    frames = [each.assign(weight=100 * each.weight) for each in copies(30, 400)]
    each = [x.ar.adjusted("case ~ smoke + bmi", ["smoke", "bmi"], **keywords) for x in frames]
    by_sex = epiar.pool(each)
    options = {"prevalence": True, "attributable_cases": True, "increment": {"bmi": 5}}
    table = epiar.risk_factor_table(by_sex, wide=True, **options)
    smokers = [np.average(x.smoke, weights=x.weight * x.sex) for x in frames]
    assert table["sex 1", "Prevalence, %"].iloc[1] == f"{100 * np.mean(smokers):.1f}"
    assert table.iloc[-1, -1] == f"{by_sex.contrast().pvalue.iloc[0]:.3f}"
    assert ("sex 0", "Prevalence ratio (95% CI)") in table
    epiar.save_table(table, tmp_path / "t.docx", title="Table 2")
    paragraphs = [x.text for x in docx.Document(tmp_path / "t.docx").paragraphs]
    assert paragraphs[:2] == ["Table 2", "Table 2 (continued)"]
    for said in ("imputed 30 times", "17 primary units", "Rubin's rules, with t limits"):
        assert said in by_sex.methods_text()


def rendered(table):
    """The notebook's rows, and its footnotes, with each mark after a caret."""
    html = table._repr_html_().replace("<sup>", "^")

    def texts(tags, within):
        found = re.findall(rf"<({tags})\b[^>]*>(.*?)</\1>", within, re.S)
        return [unescape(re.sub("<[^>]+>", "", text)) for _, text in found]

    return [texts("td|th", row) for row in html.split("<tr")[1:]], texts("p", html)


def test_the_notebooks_view():
    table = pickle.loads(pickle.dumps(wide()))
    (over, headings, *rows), notes = rendered(table)
    assert isinstance(table, pd.DataFrame)
    assert over == ["", "Men, by 4 years^a", "Women, by 4 years^b", ""]
    assert headings[:3] == ["Risk factor", "Events", "Person-years"]
    assert [row[0] for row in rows[:6]] == ["dose", "0", "1", "2", "All exposed", "z"]
    marks = {mark for row in (over, headings, *rows) for x in row for mark in x.split("^")[1:]}
    assert marks == {note[1] for note in notes if note[0] == "^"}
    among = next(note[1] for note in notes if "among the exposed" in note)
    assert rows[-3][3].endswith(f")^{among}")
    assert f"{(FRAME.sex == 1).sum()} people" in next(x for x in notes if x.startswith("^b"))


def test_the_view_follows_edits_and_gives_way_to_pandas():
    table = epiar.risk_factor_table(logistic(design="cross_sectional"))
    assert "Risk ratio (95% CI)" in table and "Prevalence ratio" in table._repr_html_()
    table = table.drop(index="age", columns="Non-cases")
    table.iloc[0, 1], table.attrs["notes"] = "mine", [*table.attrs["notes"], "Mine too."]
    rows, notes = rendered(table)
    assert rows[2][:2] == ["0", "mine"] and "Mine too." in notes[1]
    assert "among the exposed" not in " ".join(notes)
    assert 'class="dataframe"' in table.T._repr_html_()


AWKWARD = "=1+1 & 50% <b>_x_|{y}# \\z ≥2"


def awkward():
    labels = {"z": AWKWARD, ("dose", 1): "1-2", ("dose", 2): "+3", ("sex", 1): "@W", "age": "[a]"}
    return epiar.risk_factor_table(logistic(by="sex"), wide=True, labels=labels)


def test_word_and_excel_hold_every_cell_and_footnote_as_text(tmp_path):
    table, title = awkward(), "=Table 1"
    for ending in ("docx", "xlsx"):
        epiar.save_table(table, tmp_path / f"t.{ending}", title=title)
    document, sheet = (
        docx.Document(tmp_path / "t.docx"),
        openpyxl.load_workbook(tmp_path / "t.xlsx"),
    )
    paragraphs = [p for row in document.tables[0].rows for x in row.cells for p in x.paragraphs]
    in_word = {p.runs[0].text for p in paragraphs if p.runs} | {p.text for p in document.paragraphs}
    cells = [cell for row in sheet.active for cell in row if cell.value]
    assert {cell.data_type for cell in cells} == {"s"}
    figures = {x.removesuffix(" among the exposed") for x in table.iloc[:, 1:].to_numpy().ravel()}
    for texts in (in_word, {cell.value for cell in cells}):
        assert {title, AWKWARD, "1-2", "+3", "@W"} | figures - {""} <= texts
        assert all(x.split("] ")[-1] in " ".join(texts) for x in table.attrs["notes"])


def test_markup_is_escaped(tmp_path):
    for ending in ("html", "md", "tex"):
        epiar.save_table(awkward(), tmp_path / f"t.{ending}", title="A & B")
    html, markdown, latex = (
        (tmp_path / f"t.{x}").read_text("utf-8") for x in ("html", "md", "tex")
    )
    assert (
        "<b>" not in html + markdown
        and AWKWARD in unescape(html)
        and "'" + AWKWARD not in unescape(html)
    )
    widths = {len(re.split(r"(?<!\\)\|", x)) for x in markdown.splitlines() if x.startswith("|")}
    assert widths == {awkward().shape[1] + 2}
    assert r"=1+1 \& 50\% \textless{}b\textgreater{}\_x\_" in latex and latex.isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_alone_and_in_a_document(tmp_path):
    epiar.save_table(awkward(), tmp_path / "t.tex", title="Table 1. β & μ")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,longtable}"
        r"\begin{document}\input{t}\typeout{Goes on}\end{document}"
    )
    for name in ("t", "paper"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", name]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
        assert done.returncode == 0, done.stdout
    assert "Goes on" in done.stdout


@given(st.text(st.characters(exclude_categories=["Cs", "Cc", "Cn"]), min_size=1, max_size=12))
def test_any_label_survives_excel(tmp_path_factory, label):
    table = epiar.risk_factor_table({"f": epiar.cohort([[30, 70], [10, 90]])}, labels={"f": label})
    epiar.save_table(table, path := tmp_path_factory.mktemp("sheet") / "t.xlsx")
    assert openpyxl.load_workbook(path).active["A2"].value == label


def test_what_save_table_refuses(tmp_path, monkeypatch):
    table = epiar.risk_factor_table(logistic())
    for given_table, name, message in (
        (table, "t.doc", ".docx"),
        (logistic(), "t.md", "DataFrame"),
    ):
        with pytest.raises(epiar.InputError, match=message):
            epiar.save_table(given_table, tmp_path / name)
    for module, ending in (("docx", "docx"), ("openpyxl", "xlsx")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=f"pip install .*{module}"):
            epiar.save_table(table, tmp_path / f"t.{ending}")
    assert not list(tmp_path.iterdir())


def test_the_plot_groups_its_rows_and_has_a_series_for_each_group():
    groups = logistic(by="sex")
    ax = epiar.plots.risk_factors(groups, wide=True, labels=SEXES)
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    assert names == [
        "dose",
        "    0",
        "    1",
        "    2",
        "    All exposed",
        "z",
        "age: above 0",
        "Joint: Any factor",
    ]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Men", "Women"]
    for key, marker in enumerate("os"):
        points = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == marker]
        assert points[-1] == pytest.approx(100 * groups[key].params["paf"]) and len(points) == 6


def test_no_panel_is_empty_and_no_titles_overprint():
    burden = (
        everything(0)
        .assign(rr=lambda d: d.rr * (1 + 0.1 * (d.sex == "men")))
        .ar.burden(**EVERYTHING)
    )
    assert len(epiar.plots.risk_factors(burden).figure.axes) == 1
    for as_wide in (False, True):
        figure = epiar.plots.risk_factors(cox(by="sex"), wide=as_wide).figure
        figure.canvas.draw()
        left, right = (ax.xaxis.label.get_window_extent() for ax in figure.axes)
        assert 0 < left.x0 < left.x1 < right.x0 < right.x1 < figure.bbox.x1


def test_an_interpretation_reads_as_a_paper():
    labels = {"y": "death", "z": "smoking", "age": "age at entry", "t": "months"}
    frame = FRAME.assign(age=FRAME.age.mask(FRAME.index < 3))
    said = frame.ar.survival("y ~ z + age", "z", time="t").at(4).interpret(labels=labels)
    assert said.startswith(
        "This cohort study compared people with smoking against those without, with death by 4 "
        "months as the outcome, adjusted for age at entry in a Cox model."
    )
    assert "3 rows with a missing age at entry" in said and "attributable to smoking" in said
    assert cox(by="sex").interpret(labels=SEXES).startswith("Men: ")
    with pytest.raises(epiar.InputError, match="labels="):
        cox().interpret(labels=["death"])


@pytest.mark.parametrize(
    ("column", "said"),
    [("fu_days", "4 days"), ("AgeAtExit", "age 4"), ("week", "week 4"), ("stage", "time 4")],
)
def test_a_time_is_named_by_its_column(column, said):
    result = FRAME.assign(**{column: FRAME.t}).ar.survival("y ~ x", "x", time=column)
    assert f"by {said} as the outcome" in result.at(4).interpret()


BIBLIOGRAPHY = (Path(__file__).parents[2] / "docs/bibliography.md").read_text("utf-8")


def check_citations(text):
    entries = BIBLIOGRAPHY.replace("*", "").split("\n- ")
    names = r"[A-Z][\w'-]+(?:(?:,| and) [A-Z][\w'-]+)*"
    cited = re.findall(rf"({names})(?: et al\.)? \(?((?:19|20)\d\d)\b", text)
    assert cited
    for authors, year in cited:
        first, *others = re.split(", | and ", authors)
        found = (x for x in entries if x.startswith(first) and f"({year})" in x)
        assert any(all(name in x for name in others) for x in found), (authors, year)


@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis_has_its_words(name):
    for sampling in ("plain", "clusters" if name in MATCHED else "survey"):
        result = ANALYSES[name](FRAME, **SAMPLINGS[sampling])
        text = result.methods_text()
        check_citations(text)
        assert f"epiar {epiar.__version__}" in text and ("survey" in text) == (sampling == "survey")
        assert not re.search(r"\w = \w|[a-z]_[a-z]", text + result.interpret())


def test_the_methods_paragraph():
    frame = FRAME.assign(age=FRAME.age.mask(FRAME.index < 7))
    result = MODELS["logistic"](frame, "x", cluster="site")
    text = result.methods_text(0.1, labels={"x": "smoking", "y": "death"})
    limits = result.conf_int(0.1, "log_complement").loc["paf"]
    for part in (
        "of death for smoking",
        "cohort study with clusters",
        "logistic regression model, adjusted for z and age",
        "left out 7 rows with a missing age",
        "90% confidence intervals",
        "The augmented interval is epiar's own",
        "conventional limits {:.1%} to {:.1%}".format(*limits),
    ):
        assert part in text
    assert "epiar's own" not in result.methods_text(method="log_complement")
    screen = FRAME.ar.screen("y", BOTH, adjust={"x": "age", "z": "1"}, **COHORT).methods_text()
    assert "that of x was adjusted for age; that of z was unadjusted" in screen
    for other in (
        everything(0).ar.burden(**EVERYTHING, by="site"),
        epiar.from_published(2, risk_ratio_ci=(1.5, 2.7), case_exposure=0.3),
        MODELS["Cox risks"](FRAME, None, scenario={"ban": lambda d: d.assign(x=0)}),
        cox(subgroups="g").at([2, 4]),
    ):
        check_citations(other.methods_text())


def test_a_wide_table_of_some_of_a_burdens_factors_shows_no_others():
    whole = everything(0).ar.burden(**EVERYTHING)
    table = epiar.risk_factor_table(whole, wide=True)
    one = epiar.risk_factor_table(whole.by_exposure()["factor 1"], wide=True)
    parts = everything(0).ar.burden(**EVERYTHING, by="site").by_exposure()
    assert one.equals(table[["factor 1"]])
    assert epiar.risk_factor_table(parts, wide=True).equals(table.iloc[:-1, :-1])


def test_a_factor_that_fails_in_one_group_keeps_its_rows():
    with pytest.warns(epiar.EpiarWarning, match="results are NaN"):
        screen = FRAME.assign(x=FRAME.x * (FRAME.g > 0)).ar.screen("y", BOTH, by="g", **COHORT)
    table = epiar.risk_factor_table(screen, wide=True)
    assert table.index.tolist() == ["x", "x", "z", "z"]
    assert table["g 0", "PAF, % (95% CI)"].iloc[1] == "n/a" and table.iloc[1, -1]
    assert "(MOVER), or for more groups by a Wald test" in table.attrs["notes"][0]


def test_names_that_could_be_mistaken():
    for labels in ({"z": "dose"}, {"z": "Joint"}, dict.fromkeys(SEXES, "People")):
        with pytest.raises(epiar.InputError, match="name of its own"):
            epiar.risk_factor_table(logistic(by="sex"), wide=True, labels=labels)
    letters = FRAME.sex.map({0: "f", 1: "m"})
    for name in ("time", "exposure"):
        groups = cox(FRAME.assign(**{name: letters}), by=name).at(4)
        assert epiar.risk_factor_table(groups, wide=True).columns.unique(0).tolist() == [
            "",
            "f",
            "m",
        ]


def test_a_footnote_outlives_the_renaming_of_its_row_or_group():
    table = wide()
    size = f"{(FRAME.sex == 0).sum()} people"
    for changed in (table.rename(columns={"Men": "Males"}), table["Men"]):
        assert "[Men] The analysis had " + size in " ".join(rendered(changed)[1])
    assert "[Men]" not in " ".join(rendered(table.drop(columns="Men", level=0))[1])


def test_the_methods_paragraph_says_only_what_is_so():
    policies = {name: lambda d, name=name: d.assign(**{name: 0}) for name in BOTH}
    text = MODELS["logistic"](FRAME, None, scenario=policies).methods_text()
    assert "a change in x or in z" in text and "model of x, z and age" in text
    design = epiar.Survey("w", cluster="site", subpopulation="sex")
    assert "subpopulation sex" in logistic(survey=design).methods_text()
    assert "interval" not in epiar.from_published(2, exposure_prevalence=0.3).methods_text()
    gappy = FRAME.assign(sex=FRAME.sex.mask(FRAME.index < 33))
    for keyword in ("by", "subgroups"):
        assert (
            len(re.findall("33 (rows|people)", logistic(gappy, **{keyword: "sex"}).methods_text()))
            == 1
        )
    mixed = FRAME.ar.screen("y", ["x", "age"], reference={"age": epiar.at_most(0)}, **COHORT)
    assert mixed.methods_text().count("epiar's own") == 2
    air = pd.DataFrame({"deaths": [100], "pm": [9.0], "rr": [1.1]})
    keywords = {"cases": "deaths", "risk_ratio": "rr", "increment": 10, "reference": 5}
    assert (
        "log-linear in the dose (pm per 10"
        in air.ar.burden(**keywords, exposure="pm").methods_text()
    )
