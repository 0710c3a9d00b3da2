"""What a burden says, draws and hands on."""

import pickle
from inspect import signature

import numpy as np
import pandas as pd
import pytest
from burden_tables import (
    BASIC,
    LEVELS,
    PRESSURE,
    burden,
    by_age_and_sex,
    by_level,
    cases_with_limits,
    mixed_burden,
    one_row,
)
from numpy.testing import assert_allclose

import epiar
from epiar._calls.keywords import BurdenKeywords

FRUIT = pd.DataFrame({"sex": ["men", "women"], "deaths": [900, 500]}).assign(
    rr=0.8, low=0.7, high=0.9, p=0.5
)


def two_factors(**keywords):
    frame = pd.concat([by_level().assign(factor="smoking"), FRUIT.assign(factor="fruit")])
    return burden(frame, LEVELS, factor="factor", **keywords)


def said(result):
    """The summary and the paragraph, each on one line."""
    return " ".join(str(result).split()), result.interpret()


def test_the_finding_and_the_bias_of_levins_formula():
    result = burden(by_age_and_sex())
    assert type(result) is epiar.BurdenResult
    assert "Of the total of 4,620 (deaths), 900 (95% CI 719 to 1,09" in result.interpret()
    for text in said(result):
        assert "2 distinct ratios" in text
        assert (
            "biased if a ratio was adjusted for a confounder that is not among the strata" in text
        )
        assert "No limits were given for exposure_prevalence" in text
    among_cases = burden(by_age_and_sex(), exposure_prevalence=None, case_exposure="p")
    assert not any("Levin" in text for text in said(among_cases))


def test_without_limits_the_estimate_is_reported():
    result = burden(by_age_and_sex(), risk_ratio_ci=None)
    assert result.conf_int().isna().all(axis=None)
    assert result.by_stratum()["ci_lower"].isna().all()
    assert "900 are attributable to exposure: 19.5%." in result.interpret()
    assert all("so the estimate has no interval" in text for text in said(result))


def test_policies_and_protection():
    assert "Cases avoided 571" in said(burden(by_age_and_sex(), target=0.05))[0]
    protective = burden(FRUIT, strata="sex")
    assert "there would be 156 (95% CI 74 to 247) more" in protective.interpret()
    assert "10.0% (95% CI 5.0% to 15.0%) of those" in protective.interpret()
    assert "would add 156" in burden(FRUIT, strata="sex", target=0).interpret()
    assert "would be avoided" in burden(FRUIT, strata="sex", target=1).interpret()


def test_a_joint_figure_states_its_assumption():
    joint = two_factors()
    notes = " ".join(epiar.risk_factor_table(joint).attrs["notes"])
    for text in (*said(joint), notes):
        assert "exposures are independent, and that their ratios multiply" in text
    assert "adjusted for the others" not in notes
    assert "independent" not in joint.by_exposure()["fruit"].interpret()


def test_the_table_of_risk_factors():
    table = epiar.risk_factor_table(two_factors())
    assert table.index.tolist() == ["fruit", *["smoking"] * 3, "Joint"]
    assert table["Level"].tolist() == ["exposed", "current", "former", "All exposed", "Any factor"]
    fruit = ["0.80 (0.70 to 0.90)", "-11.1 (-17.6 to -5.3)", "-156 (-247 to -74)"]
    assert table.iloc[0, 1:].tolist() == fruit
    joint = 1400 - (900 / 2.95 + 500 / 2.06) / 0.9
    assert table["Attributable cases (95% CI)"].iloc[-1].startswith(f"{joint:.0f} (")
    assert table["Risk ratio (95% CI)"].iloc[1] == "varies"
    assert any("ratios differ between rows" in note for note in table.attrs["notes"])
    with pytest.warns(epiar.EpiarWarning, match="several levels or factors"):
        policy = two_factors(target=0.1)
    assert "avoided at the target" in " ".join(epiar.risk_factor_table(policy).attrs["notes"])
    with pytest.raises(epiar.InputError, match="one model"):
        epiar.risk_factor_table(two_factors(), shares=True)


def test_the_common_members():
    frame = by_level()
    result = burden(frame, LEVELS, n=500)
    before = str(result)
    frame["p"] = 0.0
    assert str(pickle.loads(pickle.dumps(result))) == before
    assert len(pickle.dumps(result)) < 20_000
    assert max(map(len, before.splitlines())) <= 80
    assert_allclose(np.diag(result.cov_params()), result.bse**2)
    assert result.compare("attributable_cases").index.tolist() == ["propagation", "wald"]
    columns = ["estimate", "std_err", "ci_lower", "ci_upper", "method"]
    for parts, name in ((result.by_stratum(), "sex"), (result.levels(), "level")):
        assert (parts.columns.tolist(), parts.index.names) == (columns, [name, "measure"])
    assert "Attributable cases" in str(epiar.summary_table({"smoking": result}))


def test_subtotals_are_the_subgroups_alone():
    frame = by_age_and_sex()
    frame.loc[frame["age"] == "35-54", "deaths"] = 0
    subgroups = burden(frame, by="age")
    alone = burden(frame[frame["age"] == "75+"])
    assert_allclose(cases_with_limits(subgroups["75+"]), cases_with_limits(alone))
    assert "35-54: " in subgroups.interpret() and "no cases to attribute" in subgroups.interpret()
    assert "2,800" in str(subgroups)


def test_bars_show_the_cases_and_their_limits():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    result = burden(by_age_and_sex())
    ax = result.plot(by="sex")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["men", "women", "Total"]
    assert_allclose([bar.get_width() for bar in ax.patches], [600, 299.572, 899.572], atol=1e-3)
    assert_allclose(ax.collections[0].get_segments()[-1][:, 0], [719, 1094], atol=2)
    assert len(result.plot("paf", method="wald").patches) == 7
    assert len(burden(by_age_and_sex(), risk_ratio_ci=None).plot().patches) == 7
    joint = [label.get_text() for label in two_factors().plot().get_yticklabels()]
    assert joint == ["fruit", "smoking", "Joint"]
    with pytest.raises(epiar.InputError, match="Did you mean 'sex'"):
        result.plot(by="sexx")
    pyplot.close("all")


def test_from_published_points_here_for_strata():
    levels = epiar.from_published([3, 3], exposure_prevalence=[0.3, 0.2])
    assert "not as strata" in levels.interpret() and "df.ar.burden" in " ".join(levels.notes)
    for keywords in (
        {"exposure_prevalence": [0.6, 0.5]},
        {"case_exposure": [0, 0], "cases": [5, 9]},
    ):
        with pytest.raises(epiar.InputError, match=r"df\.ar\.burden"):
            epiar.from_published([3, 3], **keywords)


def test_the_overloads_name_every_keyword():
    taken = set(signature(epiar.Accessor.burden).parameters) - {"self", "by"}
    assert taken == set(BurdenKeywords.__annotations__) >= set(BASIC)


def test_a_curve_is_drawn_over_its_doses():
    frame = one_row(mean=135, sd=18, rr=1.4, low=1.2, high=1.6)
    result = burden(frame, PRESSURE, risk_ratio_ci=("low", "high"), target_exposure=lambda x: x - 5)
    ax = epiar.plots.dose_response(result)
    dose, ratio = ax.lines[0].get_data()
    assert_allclose(ratio, 1.4 ** (np.maximum(dose - 115, 0) / 10))
    band = ax.collections[0].get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(1.6 ** ((dose[-1] - 115) / 10))
    for bars, mean in zip(ax.patches, (135, 130), strict=True):
        heights, edges, _ = bars.get_data()
        assert np.average((edges[1:] + edges[:-1]) / 2, weights=heights) == pytest.approx(
            mean, abs=0.2
        )


def test_the_curve_of_one_factor_among_several():
    result = mixed_burden()
    legend = epiar.plots.dose_response(result, "sbp").get_legend()
    assert {"old, heart", "young, stroke"} < {text.get_text() for text in legend.get_texts()}
    for name, message in ((None, "Name the factor"), ("smoking", "factor with a dose")):
        with pytest.raises(epiar.InputError, match=message):
            epiar.plots.dose_response(result, name)
