"""Strata against Walter's figures, statsmodels, R's epiR, identities and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import numerical_covariance
from statsmodels.stats.contingency_tables import StratifiedTable
from studies import SMOKING_BY_AGE, UNMATCHED, limits, people_of, people_of_sets

import epiar
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.strata import Strata
from epiar._intervals import interval

# Doll and Hill's British doctors: coronary deaths and person-years by age, smokers first.
DOCTORS = pd.DataFrame(
    {
        "age": np.repeat(range(5), 2),
        "smoker": [1, 0] * 5,
        "deaths": [32, 2, 104, 12, 206, 28, 186, 28, 102, 31],
        "years": [52407, 18790, 43248, 10673, 28612, 5710, 12663, 2585, 5317, 1462],
    }
)


def by_age(**keywords):
    frame = epiar.datasets.load("heart_by_age")
    return frame.ar.case_control("case", "smoking", strata="age", **keywords)


def test_walters_table_4():
    for res in (by_age(), epiar.case_control(SMOKING_BY_AGE)):
        assert_allclose(res.params[["odds_ratio", "paf"]], [2.039672, 0.335162], atol=5e-7)
        assert (res.bse / res.params)["odds_ratio"] ** 2 == pytest.approx(0.0468979, abs=5e-8)
        assert res.bse["paf"] ** 2 == pytest.approx(0.00752553, abs=5e-9)
    res = by_age(estimator="standardized")
    assert res.params["paf"] == pytest.approx(0.323096, abs=5e-7)
    assert res.bse["paf"] ** 2 == pytest.approx(0.00822375, abs=5e-9)
    strata = res.by_stratum().xs("paf", level="measure")["estimate"]
    assert_allclose(strata, [0.6412, 0.3974, 0.2344, 0.2533], atol=5e-5)


def test_walters_decomposition():
    assert_allclose(by_age().confounding()["estimate"], [0.34070, -0.14506, 0.48575], atol=5e-6)
    heart = epiar.datasets.load("heart")
    split = heart.ar.case_control("case", "hypertension", strata="smoking").confounding()
    assert_allclose(split["estimate"], [0.10914, 0.01155, 0.09759], atol=5e-6)
    assert "not the adjusted paf" in split.loc["remainder", "note"]


def test_with_no_effect_in_any_stratum_the_crude_paf_is_all_confounding():
    split = epiar.cohort([[[40, 60], [8, 12]], [[2, 18], [10, 90]]]).confounding()["estimate"]
    assert split["crude"] > 0.3
    assert split["remainder"] == pytest.approx(0, abs=1e-12)


def test_agrees_with_statsmodels_on_china_smoking():
    tables = sm.datasets.china_smoking.load_pandas().data.to_numpy().reshape(-1, 2, 2)
    peer, res = StratifiedTable(list(tables)), epiar.cohort(tables)
    assert res.params["odds_ratio"] == pytest.approx(peer.oddsratio_pooled)
    assert res.params["risk_ratio"] == pytest.approx(peer.riskratio_pooled)
    assert_allclose(limits(res, "odds_ratio", "log"), peer.oddsratio_pooled_confint())
    for name, test in (
        ("Mantel-Haenszel", peer.test_null_odds()),
        ("Equal odds ratios (Breslow-Day)", peer.test_equal_odds()),
    ):
        assert res.tests.loc[name, "statistic"] == pytest.approx(test.statistic)
        assert res.tests.loc[name, "pvalue"] == pytest.approx(test.pvalue, abs=1e-12)
    assert res.to_statsmodels().oddsratio_pooled == peer.oddsratio_pooled


def test_agrees_with_epir():
    """Figures from epi.2by2 in R's epiR 2.0.57."""
    res = epiar.cohort(SMOKING_BY_AGE)
    assert_allclose(limits(res, "risk_ratio", "log"), [1.197113759, 2.097955421])
    assert res.params["risk_difference"] == pytest.approx(0.1509034015)
    assert_allclose(limits(res, "risk_difference", "wald"), [0.06357233009, 0.2382344729])
    rates = DOCTORS.ar.cohort("deaths", "smoker", person_time="years", strata="age")
    assert_allclose(limits(rates, "rate_ratio", "log"), [1.154703101, 1.757784185])
    assert_allclose(limits(rates, "rate_difference", "wald"), [0.0005374776835, 0.001750359968])


def test_equal_rate_ratios_is_close_to_a_poisson_models_lack_of_fit():
    rates = DOCTORS.ar.cohort("deaths", "smoker", person_time="years", strata="age")
    fit = sm.GLM.from_formula(
        "deaths ~ smoker + C(age)", DOCTORS, family=sm.families.Poisson(), exposure=DOCTORS.years
    ).fit()
    assert_allclose(rates.tests.loc["Equal rate ratios"].iloc[:2], [fit.pearson_chi2, 4], rtol=0.01)


@given(st.lists(st.integers(0, 12), min_size=4, max_size=4).filter(lambda n: n[1] + n[2] > 0))
def test_pairs_as_strata_equal_the_matched_analysis(flat):
    pairs = np.reshape(flat, (2, 2))
    res = people_of_sets(pairs).ar.case_control("y", "x", strata="id")
    assert_allclose(res.params, epiar.matched(pairs).params, rtol=1e-9)
    assert_allclose(res.cov_params(), epiar.matched(pairs).cov_params(), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("estimator", ["mantel_haenszel", "standardized"])
@pytest.mark.parametrize("design", UNMATCHED)
@given(st.lists(st.integers(10, 500), min_size=4, max_size=4))
def test_one_stratum_gives_the_crude_estimates_and_covariance(design, estimator, flat):
    table, analyse = np.reshape(flat, (2, 2)), getattr(epiar, design)
    # The empty stratum makes the pooling formulas run.
    res, crude = analyse([table, 0 * table], estimator=estimator), analyse(table)
    names = [name for name in res.params.index if not name.endswith("in")]
    assert_allclose(res.params[names], crude.params[names], atol=1e-12)
    assert_allclose(
        res.cov_params().loc[names, names], crude.cov_params().loc[names, names], atol=1e-10
    )


@pytest.mark.parametrize("estimator", ["mantel_haenszel", "standardized"])
def test_one_stratum_of_person_time(estimator):
    one = DOCTORS[DOCTORS.age == 2].ar
    res = one.cohort("deaths", "smoker", person_time="years", strata="age", estimator=estimator)
    crude = one.cohort("deaths", "smoker", person_time="years")
    assert_allclose(res.params, crude.params)
    assert_allclose(res.cov_params(), crude.cov_params())


def test_cohort_check_value():
    assert epiar.cohort([[[400, 100], [200, 300]], [[0, 0], [0, 0]]]).bse[
        "paf"
    ] ** 2 == pytest.approx(0.000741, abs=5e-7)


def test_stratified_table_from_data():
    people = people_of(SMOKING_BY_AGE).reset_index(drop=True)
    table = StratifiedTable.from_data("x", "y", "s", people)
    assert_allclose(epiar.case_control(table, zeros_first=True).params, by_age().params)
    with pytest.raises(epiar.InputError, match="zeros_first"):
        epiar.case_control(table)


def test_a_standard_of_the_users_choice():
    weights = np.array([0.4, 0.3, 0.2, 0.1])

    def by_hand(cells):
        a, b, c, d = np.reshape(cells, (4, 4)).T
        expected, scale = (a + b) * c / (c + d), weights / (a + c)
        paf = 1 - c / (c + d) / ((a + c) / (a + b + c + d))
        difference = scale @ (a - expected) / (scale @ (a + b))
        return [weights @ paf, scale @ a / (scale @ expected), difference]

    names = ["paf", "risk_ratio", "risk_difference"]
    res = people_of(SMOKING_BY_AGE).ar.cohort(
        "y", "x", strata="s", standard={3: 1, 2: 2, 1: 3, 0: 4}
    )
    assert_allclose(res.params[names], by_hand(SMOKING_BY_AGE))
    expected = numerical_covariance(by_hand, SMOKING_BY_AGE, [list(range(16))])
    assert_allclose(res.cov_params().loc[names, names], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"outcome_prevalence": 0.1}, "cannot serve several strata"),
        ({"standard": {"30-39": 1}}, "no weight for '40-49'"),
        ({"standard": {"30-49": 1}}, "weight to '30-49'.*strata are '30-39'"),
        ({"standard": [1, 2, 3, 4]}, "each of the 4 strata"),
        ({"standard": {"30-39": -1}}, "0 or more"),
        ({"standard": [1, 2, 3, 4], "estimator": "mantel_haenszel"}, "standardized"),
        ({"estimator": "standardised"}, "Did you mean 'standardized'"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(epiar.InputError, match=message):
        by_age(**keywords)


def test_strata_without_information_are_reported():
    tables = [*SMOKING_BY_AGE, [[0, 5], [0, 7]], [[3, 4], [0, 0]], [[0, 0], [0, 0]]]
    res = epiar.case_control(tables)
    assert res.params["odds_ratio"] == pytest.approx(2.039672)
    assert any("3 of the strata" in note for note in res.notes)
    assert res.tests.iloc[1]["df"] == 3
    with pytest.raises(epiar.NotEstimableError, match="Mantel-Haenszel"):
        epiar.case_control(tables, estimator="standardized")


def test_standardising_warns_in_small_strata():
    with pytest.warns(epiar.EpiarWarning, match="biased in small strata"):
        epiar.case_control([[[3, 2], [1, 4]], [[2, 2], [2, 3]]], estimator="standardized")


def test_an_infinite_pooled_ratio_names_methods_that_work():
    res = people_of_sets([[3, 9], [0, 18]]).ar.case_control("y", "x", strata="id")
    assert "method='score' gives one" in res.compare().loc["log_complement", "note"]
    matched = epiar.matched([[3, 9], [0, 18]])
    assert_allclose(limits(res, "odds_ratio", "score"), limits(matched, "odds_ratio"))
    low, high = limits(res, "paf", "bonferroni")
    assert low < limits(matched, "paf")[0] < limits(matched, "paf")[1] < high


def test_summary_stays_short_with_ten_thousand_strata():
    tables = np.random.default_rng(0).poisson(1.0, (10_000, 2, 2))
    res = epiar.cohort(tables)
    lines = str(res).splitlines()
    assert len(lines) < 80
    assert max(map(len, lines)) <= 80
    assert len(res.by_stratum()) == 20_000


def simulated_strata(kind, strata, size, rng, studies):
    """Confounded strata with a common effect; returns counts and their expectation."""
    position = np.linspace(0, 1, strata)
    share, risk = 0.25 + 0.4 * position, 0.1 + 0.2 * position
    groups = np.stack([1 - share, share], axis=-1)
    if kind == "case_control":
        cases = groups * [1, 2] / (groups @ [1, 2])[:, None]
        numbers = size // 3, size - size // 3
        draws = [
            rng.multinomial(n, p, (studies, strata))
            for n, p in zip(numbers, (cases, groups), strict=True)
        ]
        return np.stack(draws, axis=-1), np.stack(
            [numbers[0] * cases, numbers[1] * groups], axis=-1
        )
    risks = risk[:, None] * [1, 2] if kind != "risk_difference" else risk[:, None] + [0, 0.15]
    if kind == "person_time":
        expected = np.stack([size * groups * risks, size * groups], axis=-1)
        draws = np.broadcast_to(expected, (studies, *expected.shape)).copy()
        draws[..., 0] = rng.poisson(draws[..., 0])
        return draws, expected
    cells = groups[..., None] * np.stack([risks, 1 - risks], axis=-1)
    draws = rng.multinomial(strata * size, cells.ravel() / strata, studies)
    return draws.reshape(studies, strata, 2, 2), size * cells


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*UNMATCHED, "person_time", "risk_difference"])
@pytest.mark.parametrize(
    ("strata", "size", "estimator"),
    [(4, 300, "mantel_haenszel"), (4, 300, "standardized"), (300, 4, "mantel_haenszel")],
)
def test_intervals_cover_in_simulation(kind, strata, size, estimator):
    sampling = Sampling(kind if kind in UNMATCHED else "cohort", person_time=kind == "person_time")
    draws, expected = simulated_strata(kind, strata, size, np.random.default_rng(1), 2000)
    truth = Strata(expected, sampling, estimator).values
    studies = Strata(draws.astype(float), sampling, estimator)
    # Each pooled effect is tested where it really is the same in every stratum.
    measures = [
        m for m in truth if m != "risk_difference" and (m != "odds_ratio" or kind == "case_control")
    ]
    assert kind == "risk_difference" or truth[sampling.ratio] == pytest.approx(2)
    methods = [(m, None) for m in (["risk_difference"] if kind == "risk_difference" else measures)]
    if estimator == "mantel_haenszel" and kind != "risk_difference":
        methods.append((sampling.ratio, "score"))
        if ("ein", None) in methods:
            # Its score interval assumes one difference, which these strata do not share.
            methods[methods.index(("ein", None))] = "ein", "wald"
            assert interval(studies, "ein").contains(truth["ein"]).mean() > 0.95 - 0.018
    for measure, method in methods:
        covered = interval(studies, measure, method).contains(truth[measure]).mean()
        assert covered == pytest.approx(0.95, abs=0.018), measure


def test_bootstrap_resamples_people_in_large_strata_and_tiny_strata_whole():
    large = epiar.cohort(np.multiply(SMOKING_BY_AGE, 10))
    pairs = people_of_sets([[120, 430], [70, 1210]]).ar.case_control("y", "x", strata="id")
    for res in (large, pairs):
        found = limits(res, "paf", "bootstrap", n_resamples=999)
        assert_allclose(found, limits(res, "paf"), atol=0.25 * res.bse["paf"])


def test_one_large_stratum_among_tiny_ones_is_never_left_out_of_a_resample():
    tiny = [[[1, 2], [1, 2]], [[0, 3], [1, 2]], [[1, 2], [0, 3]]] * 10
    res = epiar.cohort([[[300, 700], [200, 800]], *tiny])
    assert_allclose(limits(res, "risk_ratio", "bootstrap"), limits(res, "risk_ratio"), rtol=0.03)


def test_a_standard_keeps_every_measure_about_one_population():
    res = epiar.cohort([[[100, 900], [20, 980]], [[300, 700], [500, 500]]], standard=[1, 1])
    assert res.params["paf"] == pytest.approx(res.params["case_exposure"] * res.params["afe"])
    assert (res.params[["paf", "par", "risk_difference"]] > 0).all()
    assert res.pvalues["paf"] < 0.001
    unchanged = res.shift({"unexposed": 0.5, "exposed": 0.5})
    assert unchanged.loc["impact_fraction", "estimate"] == pytest.approx(0, abs=1e-12)


def test_a_subgroup_that_lacks_a_weighted_stratum_is_nan():
    people = people_of(SMOKING_BY_AGE * 3).assign(part=lambda d: d.s // 4, s=lambda d: d.s % 4)
    people = people[(people.part != 1) | (people.s != 2)]
    people = people.assign(x=people.x.where(people.part != 2))
    with pytest.warns(epiar.EpiarWarning, match="2 of 3"):
        found = people.ar.cohort(
            "y", "x", strata="s", by="part", standard=dict.fromkeys(range(4), 1)
        )
    assert found.params["paf"].isna().tolist() == [False, True, True]
    assert "Nothing can be estimated" in str(found[1]) + str(found[2]) + str(found)
    assert found[2].by_stratum()["estimate"].isna().all()


def test_no_exposed_cases():
    table = [[0, 50], [9, 40]]
    crude = epiar.cohort(table)
    assert epiar.cohort([table]).bse["paf"] == crude.bse["paf"]
    res = epiar.cohort([table, table])
    assert_allclose(res.params[["paf", "par"]], crude.params[["paf", "par"]])
    assert "unreliable" in res.compare("risk_difference").loc["wald", "note"]
    assert "no conclusion" in epiar.cohort(
        [[[0, 4], [15, 85]]] * 2, estimator="standardized"
    ).interpret(method="log_complement")


def test_a_sparse_paf_never_has_a_negative_variance():
    strata = [
        [[0, 3], [4, 7]],
        [[0, 1], [1, 4]],
        [[1, 1], [0, 6]],
        [[0, 5], [5, 3]],
        [[0, 4], [3, 2]],
    ]
    low, high = epiar.cohort(strata).conf_int(method="log_complement").loc["paf"]
    assert low < -0.336 < high
    counts = np.random.default_rng(0).multinomial(12, [0.21, 0.49, 0.027, 0.273], (20_000, 5))
    for design, measures in (("cohort", ["paf", "par"]), ("case_control", ["paf"])):
        sample = Strata(counts.reshape(-1, 5, 2, 2).astype(float), Sampling(design))
        regular = np.isfinite(sample.estimates[sample.ratio].std_err)
        assert regular.mean() > 0.5
        for measure in measures:
            assert (sample.estimates[measure].std_err[regular] > 0).all()
