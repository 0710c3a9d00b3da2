"""A model that says no more than a table must give the table's numbers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from model_data import cohort, people, people_in_sets
from numpy.testing import assert_allclose

import epiar

links = sm.families.links
cells = st.integers(2, 60)
tables = st.tuples(cells, cells, cells, cells).filter(lambda t: t[0] * t[3] != t[1] * t[2])


def assert_same(result, expected, rtol=1e-6):
    shared = result.params.index.intersection(expected.params.index)
    assert {"paf", "afe"} <= set(shared)
    assert_allclose(result.params[shared], expected.params[shared], rtol=rtol)
    assert_allclose(result.bse[shared], expected.bse[shared], rtol=rtol)


def test_case_control_table():
    result = people([[55, 19], [128, 164]]).ar.adjusted("y ~ x", "x", design="case_control")
    assert result.params["paf"] == pytest.approx(0.219512, abs=5e-7)
    assert result.bse["paf"] ** 2 == pytest.approx(0.00181597, abs=5e-9)
    assert result.params["odds_ratio"] == pytest.approx(55 * 164 / (19 * 128))
    woolf = sm.stats.Table2x2([[55, 19], [128, 164]]).oddsratio_confint()
    assert_allclose(result.conf_int().loc["odds_ratio"], woolf)


def test_endometrial_pairs():
    frame = people_in_sets([[12, 43], [7, 121]])
    result = frame.ar.adjusted("y ~ x", "x", design="matched", groups="set")
    assert result.params["paf"] == pytest.approx(0.251620, abs=5e-7)
    assert result.bse["paf"] ** 2 == pytest.approx(0.00165047, abs=5e-9)
    assert result.bse["afe"] ** 2 == pytest.approx(0.00440213, abs=5e-9)
    assert_allclose(
        result.conf_int(method="log_complement").loc["paf"], [0.1676, 0.3272], atol=5e-5
    )


def test_larger_sets_agree_with_the_conditional_estimator():
    table = [[31, 42, 17], [11, 23, 12]]
    result = people_in_sets(table).ar.adjusted("y ~ x", "x", design="matched", groups="set")
    assert result.params["odds_ratio"] == pytest.approx(1.6709, abs=5e-5)
    assert result.params["paf"] == pytest.approx(0.26571, abs=5e-6)
    assert_same(result, epiar.matched(table, estimator="conditional"))


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize(
    "build",
    [
        smf.logit,
        smf.probit,
        smf.poisson,
        *(
            lambda formula, frame, link=link: smf.glm(
                formula, frame, family=sm.families.Binomial(link())
            )
            for link in (links.Log, links.Identity, links.CLogLog, links.LogLog, links.Cauchy)
        ),
    ],
)
def test_every_link_gives_the_cross_sectional_table(build):
    fit = build("y ~ x", people([[72, 684], [20, 553]])).fit(disp=0, tol=1e-12)
    result = epiar.from_model(fit, "x", design="cross_sectional")
    wald = result.conf_int(method="wald")
    assert result.params["paf"] == pytest.approx(0.495789, abs=5e-7)
    assert_allclose(wald.loc["paf"], [0.3047, 0.6869], atol=5e-5)
    assert_allclose(wald.loc["risk_ratio"], [1.4097, 4.0475], atol=5e-5)
    assert_allclose(wald.loc["risk_difference"], [0.0346, 0.0861], atol=5e-5)
    assert_allclose(wald.loc["par"], [0.0196, 0.0491], atol=5e-5)
    assert_allclose(wald.loc["afe"], [0.4564, 0.8107], atol=5e-5)
    assert_allclose(wald.loc["ein"], [11.615, 28.925], atol=5e-4)


@given(tables, st.sampled_from(["cohort", "cross_sectional", "case_control"]))
def test_any_table(counts, design):
    table = np.reshape(counts, (2, 2))
    result = people(table).ar.adjusted("y ~ x", "x", design=design)
    assert_same(result, getattr(epiar, design)(table))


@given(tables.filter(lambda t: t[1] != t[2]))
def test_any_pairs(counts):
    table = np.reshape(counts, (2, 2))
    result = people_in_sets(table).ar.adjusted("y ~ x", "x", design="matched", groups="set")
    assert_same(result, epiar.matched(table))


@pytest.mark.parametrize("design", ["cohort", "case_control"])
def test_every_way_of_grouping_people_gives_the_same(design, engine):
    frame = cohort()
    expected = frame.ar.adjusted("y ~ x + z + sex", "x", design=design)
    counted = frame.value_counts(["y", "x", "z", "sex"]).reset_index()
    counted.loc[len(counted)] = [1, 0, 0, "m", 0]
    grouped = frame.groupby(["x", "z", "sex"]).y.agg(cases="sum", n="size").reset_index()
    grouped = grouped.assign(rest=grouped.n - grouped.cases, share=grouped.cases / grouped.n)
    binomial = sm.families.Binomial
    models = [
        smf.glm("y ~ x + z + sex", counted, family=binomial(), freq_weights=counted["count"]),
        smf.glm("cases + rest ~ x + z + sex", grouped, family=binomial()),
        smf.glm("share ~ x + z + sex", grouped, family=binomial(), var_weights=grouped.n),
    ]
    results = [epiar.from_model(model.fit(), "x", design=design) for model in models]
    results.append(counted.ar.adjusted("y ~ x + z + sex", "x", design=design, freq="count"))
    for result in results:
        assert_same(result, expected)
        assert result.nobs == len(frame)


def test_a_person_time_table_has_poisson_variance():
    table = pd.DataFrame({"deaths": [630, 101], "x": [1, 0], "years": [142247.0, 39220.0]})
    result = table.ar.adjusted("deaths ~ x", "x", design="cohort", person_time="years")
    ratio = (630 / 142247) / (101 / 39220)
    assert result.params["rate_ratio"] == pytest.approx(ratio)
    assert result.bse["rate_ratio"] == pytest.approx(ratio * np.sqrt(1 / 630 + 1 / 101))
    assert result.params["rate_difference"] == pytest.approx(630 / 142247 - 101 / 39220)
    assert result.bse["rate_difference"] ** 2 == pytest.approx(630 / 142247**2 + 101 / 39220**2)
    assert result.params["paf"] == pytest.approx(630 / 731 * (1 - 1 / ratio))
    assert result.bse["paf"] == pytest.approx(
        (1 - result.params["paf"]) * (1 / 101 - 1 / 731) ** 0.5
    )
    assert "par" not in result.params and "risk_ratio" not in result.params


def test_aggregated_chooses_between_the_poisson_and_the_sandwich_variance():
    frame = cohort()
    model = smf.poisson("events ~ x + age", frame, exposure=frame.time)
    for aggregated, cov_type in ((True, "nonrobust"), (False, "HC0"), (None, "HC0")):
        fit = model.fit(disp=0, cov_type=cov_type)
        result = epiar.from_model(fit, "x", design="cohort", aggregated=aggregated)
        log_se = result.bse["rate_ratio"] / result.params["rate_ratio"]
        assert log_se == pytest.approx(fit.bse["x"])


@given(st.integers(0, 1000), st.sampled_from(["cohort", "case_control"]))
def test_the_paf_is_the_exposed_share_of_cases_times_their_fraction(seed, design):
    frame = cohort(seed=seed)
    params = frame.ar.adjusted("y ~ x * age + z", "x", design=design).params
    assert params["case_exposure"] == pytest.approx(frame.x[frame.y == 1].mean())
    assert params["paf"] == pytest.approx(params["case_exposure"] * params["afe"])


@pytest.mark.parametrize("design", ["cohort", "case_control"])
@pytest.mark.parametrize("formula", ["y ~ x + age", "y ~ x * age + C(level)"])
def test_copies_of_a_study_only_shrink_its_standard_errors(formula, design):
    # Enough rows for several of the blocks in which large models are summed.
    study, copies = cohort(1001), 36
    once = study.ar.adjusted(formula, "x", design=design)
    many = pd.concat([study] * copies).ar.adjusted(formula, "x", design=design)
    assert_allclose(many.params, once.params, rtol=1e-7)
    assert_allclose(many.bse * np.sqrt(copies), once.bse, rtol=1e-7)
