"""One 2x2 table against Walter's, Shapla and Islam's and Park's figures, and against peers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import Z, constrained_statistic, numerical_covariance
from scipy import integrate, stats
from statsmodels.stats import rates
from statsmodels.stats.contingency_tables import Table2x2
from studies import CHOLESTEROL, OESTROGEN, UNMATCHED, limits, people_of, reference

import epiar

COLUMNS, ROWS, TOTAL = [[0, 2], [1, 3]], [[0, 1], [2, 3]], [[0, 1, 2, 3]]
SAMPLINGS = [
    ("case_control", {"outcome_prevalence": 0.2}, COLUMNS),
    ("cohort", {"exposure_prevalence": 0.3}, ROWS),
    ("cross_sectional", {}, TOTAL),
]


def by_hand(cells, outcome_prevalence=None, exposure_prevalence=None):
    table = np.reshape(cells, (2, 2)) / np.sum(cells)
    if (f := outcome_prevalence) is not None:
        table = table / table.sum(axis=0) * [f, 1 - f]
    if (t := exposure_prevalence) is not None:
        table = table / table.sum(axis=1, keepdims=True) * [[t], [1 - t]]
    (p1, p0), overall = table[:, 0] / table.sum(axis=1), table[:, 0].sum()
    return {
        "paf": 1 - p0 / overall,
        "par": overall - p0,
        "risk_ratio": p1 / p0,
        "odds_ratio": p1 * (1 - p0) / (p0 * (1 - p1)),
        "risk_difference": p1 - p0,
        "relative_difference": (p1 - p0) / (1 - p0),
        "case_exposure": table[0, 0] / overall,
    }


@pytest.mark.parametrize(
    ("design", "table", "known", "paf", "variance"),
    [
        ("case_control", OESTROGEN, {}, 0.219512, 0.00181597),
        ("case_control", OESTROGEN, {"outcome_prevalence": 0.05}, 0.210851, 0.00171288),
        ("cohort", CHOLESTEROL, {"exposure_prevalence": 0.3}, 0.341486, 0.00766347),
    ],
)
def test_walters_variances(design, table, known, paf, variance):
    records = getattr(people_of(table).ar, design)("y", "x", **known)
    for res in (getattr(epiar, design)(table, **known), records):
        assert res.params["paf"] == pytest.approx(paf, abs=5e-7)
        assert res.bse["paf"] ** 2 == pytest.approx(variance, abs=5e-9)


def test_case_control_intervals():
    res = epiar.case_control(OESTROGEN)
    assert_allclose(limits(res, "paf"), [0.135183, 0.303644], atol=5e-7)
    assert_allclose(limits(res, "paf", "walter"), [0.130959, 0.297843], atol=5e-7)
    # Walter: Sheps' difference in a cohort has the same algebra, with the table transposed.
    sheps = limits(epiar.cohort(np.transpose(OESTROGEN)), "relative_difference", "walter")
    assert_allclose(sheps, [0.130959, 0.297843], atol=5e-7)


@pytest.mark.parametrize("design", ["cohort", "cross_sectional"])
@pytest.mark.parametrize(
    ("measure", "estimate", "wald", "number", "inverted", "delta"),
    [
        ("risk_difference", 0.06033, (0.0346, 0.0861), "ein", (11.615, 28.925), (9.497, 23.651)),
        ("par", 0.03432, (0.0196, 0.0491), "pin", (20.382, 51.076), (16.621, 41.652)),
        ("paf", 0.49579, (0.3047, 0.6869), "cin", (1.4559, 3.2820), (1.2396, 2.7944)),
        ("afe", 0.63351, (0.4564, 0.8107), "ecin", (1.2336, 2.1913), (1.1371, 2.0199)),
    ],
)
def test_impact_numbers(design, measure, estimate, wald, number, inverted, delta):
    res = getattr(epiar.datasets.load("cholesterol").ar, design)("chd", "high_cholesterol")
    assert res.params[measure] == pytest.approx(estimate, abs=5e-6)
    assert res.params[number] == 1 / res.params[measure]
    assert_allclose(limits(res, measure, "wald"), wald, atol=5e-5)
    assert_allclose(limits(res, number, "wald"), inverted, rtol=6e-5)
    assert_allclose(limits(res, number, "delta"), delta, rtol=6e-5)


def test_cross_sectional_intervals():
    res = epiar.cross_sectional(CHOLESTEROL)
    assert_allclose(limits(res, "paf"), [0.282799, 0.660159], atol=5e-7)
    assert_allclose(limits(res, "par"), [0.019534, 0.049547], atol=5e-7)
    assert_allclose(limits(res, "risk_ratio", "wald"), [1.4097, 4.0475], atol=5e-5)


@pytest.mark.sweep
@pytest.mark.parametrize("row", list(reference("rare_events").itertuples(index=False)), ids=str)
def test_rare_events(row):
    table = [[row.x1, row.n1 - row.x1], [row.x0, row.n0 - row.x0]]
    found = epiar.confint(table, row.measure, design="cohort", method=row.method)
    assert_allclose(found, [row.low, row.high], atol=2e-5, rtol=0)


def test_parks_other_figures():
    res = epiar.cohort([[6, 44], [9, 21]])
    assert_allclose(limits(res, "risk_ratio", "noether"), [0.1737, 1.1836], atol=1e-4)
    assert_allclose(limits(res, "risk_ratio", "log"), [0.1580, 1.0123], atol=1e-4)
    assert_allclose(limits(res, "risk_difference", "wald"), [-0.3671, 0.0071], atol=1e-4)
    sparse = epiar.cohort([[1, 9], [2, 18]])
    assert_allclose(limits(sparse, "risk_ratio", "noether"), [0.1694, np.inf], atol=1e-4)
    assert_allclose(limits(sparse, "risk_difference"), [-0.2312, 0.3261], atol=1e-4)
    none = epiar.cohort([[0, 48], [0, 64]]).compare("risk_difference").loc["wald"]
    assert np.isnan(none["ci_lower"])
    assert "method='score'" in none["note"]


def test_zero_cell_correction():
    res = epiar.cohort([[0, 72], [2, 96]])
    spread = np.sqrt(1 / 0.5 - 1 / 72 + 1 / 2 - 1 / 98)
    expected = 0.5 / 72 / (2 / 98) * np.exp(np.array([-Z, Z]) * spread)
    assert_allclose(limits(res, "risk_ratio", "log", correction=0.5), expected)
    assert_allclose(limits(res, "afe", "log_complement", correction=0.5), 1 - 1 / expected)
    haldane = Table2x2(np.array([[0, 72], [2, 96]]) + 0.5).oddsratio_confint()
    assert_allclose(limits(res, "odds_ratio", "log", correction=0.5), haldane)
    full = epiar.cohort(CHOLESTEROL)
    assert_allclose(limits(full, "risk_ratio", correction=0.5), limits(full, "risk_ratio"))


@pytest.mark.parametrize(("design", "known", "margins"), SAMPLINGS)
def test_covariance_follows_the_sampling(design, known, margins):
    res, names = getattr(epiar, design)(OESTROGEN, **known), list(by_hand(OESTROGEN))
    expected = numerical_covariance(
        lambda n: list(by_hand(n, **known).values()), OESTROGEN, margins
    )
    assert_allclose(res.params[names], list(by_hand(OESTROGEN, **known).values()))
    assert_allclose(res.cov_params().loc[names, names], expected, rtol=1e-6, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("design", "known", "margins"), SAMPLINGS)
@pytest.mark.parametrize(
    "table",
    [
        [[6, 4], [3, 9]],
        [[0, 7], [3, 5]],
        [[5, 0], [2, 6]],
        [[4, 3], [0, 8]],
        [[2, 5], [9, 0]],
        [[7, 0], [0, 4]],
    ],
    ids=str,
)
def test_score_agrees_with_a_general_optimiser(design, known, margins, table):
    res, n = getattr(epiar, design)(table, **known), np.sum(table)
    for measure in by_hand(OESTROGEN):
        plain = measure in ("paf", "par", "case_exposure")
        for limit in limits(res, measure):
            # With an empty cell, the estimate and one limit lie at the edge of what is possible.
            if np.isfinite(limit) and limit != pytest.approx(res.params[measure]):
                found = constrained_statistic(
                    table,
                    margins,
                    lambda p, m=measure, x=limit: np.arctan(by_hand(p, **known)[m]) - np.arctan(x),
                    starts=4,
                )
                assert found == pytest.approx(Z**2 * (1 if plain else n / (n - 1)), abs=2e-3), (
                    measure
                )


@pytest.mark.slow
@pytest.mark.parametrize("table", [[[0, 5], [0, 4]], [[5, 0], [4, 0]]], ids=str)
@pytest.mark.parametrize("measure", ["paf", "par", "risk_difference"])
def test_score_when_nobody_or_everybody_is_a_case(table, measure):
    for limit in limits(epiar.cross_sectional(table), measure):
        if limit < 1:
            found = constrained_statistic(table, TOTAL, lambda p, x=limit: by_hand(p)[measure] - x)
            assert found == pytest.approx(
                Z**2 * (9 / 8 if measure == "risk_difference" else 1), abs=2e-3
            )


@pytest.mark.slow
@pytest.mark.parametrize(
    "table", [[[1, 0], [0, 1]], [[2, 0], [0, 9]], [[1, 0], [1, 8]], [[2, 1], [0, 3]]], ids=str
)
def test_par_limit_is_the_edge_of_the_set_even_where_the_best_fit_jumps(table):
    low = limits(epiar.cross_sectional(table), "par")[0]
    inside, outside = (
        constrained_statistic(table, TOTAL, lambda p, x=x: by_hand(p)["par"] - x, starts=12)
        for x in (low + 1e-3, low - 1e-3)
    )
    assert inside < Z**2 < outside


@pytest.mark.parametrize(
    "table", [OESTROGEN, [[0, 7], [3, 5]], [[900, 4000], [700, 5100]]], ids=str
)
def test_odds_ratio_and_tests_agree_with_scipy(table):
    res = epiar.case_control(table)
    peer = stats.contingency.odds_ratio(table).confidence_interval()
    assert_allclose(limits(res, "odds_ratio", "exact"), peer, rtol=1e-7)
    (a, b), (c, d) = table
    high = stats.nchypergeom_fisher(
        a + b + c + d, a + b, a + c, limits(res, "odds_ratio", "midp")[1]
    )
    assert high.cdf(a) - high.pmf(a) / 2 == pytest.approx(0.025)
    assert res.pvalues["paf"] == pytest.approx(
        stats.chi2_contingency(table, correction=False).pvalue
    )
    assert res.tests.loc["Fisher exact", "pvalue"] == stats.fisher_exact(table).pvalue


@pytest.mark.sweep
@pytest.mark.parametrize("prior", [1.0, 0.5, (1, 4)])
@pytest.mark.parametrize(
    "table", [[[6, 4], [3, 9]], [[0, 7], [3, 5]], [[40, 0], [0, 300]]], ids=str
)
@pytest.mark.parametrize(("design", "known", "margins"), SAMPLINGS)
def test_bayes_agrees_with_posterior_draws(design, known, margins, table, prior):
    rng, size = np.random.default_rng(0), 400_000
    cells, (p, q) = np.ravel(table), np.broadcast_to(prior, 2)
    if margins == COLUMNS:
        t1, t2 = (rng.beta(cells[i] + p, cells[j] + q, size) for i, j in margins)
        overall, unexposed = 0.2, 0.2 * (1 - t1) / (0.2 * (1 - t1) + 0.8 * (1 - t2))
    else:
        exposed, unexposed = (rng.beta(cells[i] + p, cells[j] + q, size) for i, j in ROWS)
        share = known.get("exposure_prevalence") or rng.beta(*np.sum(table, axis=1) + 1, size)
        overall = share * exposed + (1 - share) * unexposed
    res = getattr(epiar, design)(table, **known)
    for measure, draws in (("paf", 1 - unexposed / overall), ("par", overall - unexposed)):
        low, high = limits(res, measure, "bayes", prior=prior)
        assert_allclose([(draws < low).mean(), (draws > high).mean()], 0.025, atol=1e-3)


def test_bayes_when_one_group_is_far_larger():
    high = limits(epiar.cohort([[1, 4], [2 * 10**6, 8 * 10**6]]), "risk_difference", "bayes")[1]
    tail = integrate.quad(stats.beta(2, 5).pdf, high + 0.2, 1)[0]
    assert tail == pytest.approx(0.025, abs=1e-6)


def test_two_rays_are_shown():
    res = epiar.cohort([[5, 45], [4, 46]])
    low, high = limits(res, "risk_difference")
    assert limits(res, "ein").tolist() == [-np.inf, np.inf]
    lines = str(res).splitlines()
    row = next(i for i, line in enumerate(lines) if "(ein)" in line)
    assert lines[row].split()[-3:-1] == ["-inf", f"{1 / low:.2f}"]
    assert lines[row + 1].split() == ["or", f"{1 / high:.2f}", "inf"]


@pytest.mark.parametrize("measure", ["risk_ratio", "risk_difference", "par", "pin", "ein"])
def test_case_control_yields_no_risks(measure):
    res = epiar.case_control(OESTROGEN)
    assert measure not in res.params
    with pytest.raises(epiar.NotEstimableError, match="outcome_prevalence"):
        res.conf_int(measure=measure)


@pytest.mark.parametrize("design", UNMATCHED)
def test_crosstabs_and_own_tables_are_read_by_label(design):
    people, analyse = people_of(OESTROGEN), getattr(epiar, design)
    res = analyse(OESTROGEN)
    own = getattr(people.ar, design)("y", "x")
    crosstabs = [pd.crosstab(people.x, people.y, margins=margins) for margins in (False, True)]
    for table in (*crosstabs, res.table, own.table, res.to_statsmodels()):
        assert_allclose(analyse(table).params, res.params)
        assert_allclose(epiar.confint(table, "paf", design=design), limits(res, "paf"))
    assert_allclose(epiar.confint(crosstabs, "paf", design=design)[0], limits(res, "paf")[0])


def test_an_empty_group_is_an_error_alone_and_one_warning_among_others():
    with pytest.raises(epiar.NotEstimableError, match="no exposed people"):
        epiar.cohort([[0, 0], [3, 4]])
    with pytest.raises(epiar.NotEstimableError, match="no cases"):
        epiar.confint([[0, 5], [0, 4]], "paf", design="case_control")
    tables = [OESTROGEN, [[0, 0], [3, 4]], [[2, 5], [0, 0]]]
    with pytest.warns(epiar.EpiarWarning, match="2 of 3") as caught:
        low, _ = epiar.confint(tables, "risk_ratio", design="cohort")
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert np.isnan(low).tolist() == [False, True, True]
    with pytest.warns(epiar.EpiarWarning, match="2 of 3") as caught:
        found = people_of(tables).ar.cohort("y", "x", by="s")
    assert len(caught) == 1
    assert found.params.iloc[1:].isna().all(axis=None)
    assert found.conf_int().loc[1].isna().all(axis=None)
    assert_allclose(found[0].params, epiar.cohort(OESTROGEN).params)
    assert "no exposed people" in str(found)


def test_screen_drops_rows_only_for_the_exposure_that_lacks_them():
    people = people_of(OESTROGEN).assign(nobody=0, coded=lambda d: d.x.map({1: 1, 0: 2}))
    people.iloc[:10, people.columns.get_loc("coded")] = 9
    with pytest.warns(epiar.EpiarWarning, match="nobody"):
        found = people.ar.screen(
            "y", ["x", "coded", "nobody"], design="cohort", reference={"coded": 2}, na_values=9
        )
    assert [found[name].nobs for name in found] == [366, 356, 366]
    assert_allclose(found["coded"].params, people.iloc[10:].ar.cohort("y", "x").params)
    assert found.params.loc["nobody"].isna().all()
    with pytest.raises(epiar.InputError, match="'strata'"):
        people.ar.screen("y", ["x"], design="cohort", stata="s")


def test_person_time():
    frame = pd.DataFrame({"x": [1, 0], "events": [41, 15], "years": [28010.0, 19017.0]})
    res = frame.ar.cohort("events", "x", person_time="years")
    counts = 41, 28010, 15, 19017
    assert res.params["paf"] == pytest.approx(1 - 15 / 19017 / (56 / 47027))
    assert "risk_ratio" not in res.params
    assert_allclose(
        limits(res, "rate_ratio"), rates.confint_poisson_2indep(*counts, "score"), rtol=1e-6
    )
    for limit in limits(res, "rate_difference"):
        peer = rates.test_poisson_2indep(*counts, limit, method="score", compare="diff")
        assert peer.pvalue == pytest.approx(0.05)
    # R 4.2, poisson.test(c(41, 15), c(28010, 19017))
    exact = limits(res, "rate_ratio", "exact")
    assert_allclose(exact, [1.005684063, 3.609300311], rtol=1e-6)
    assert res.tests.loc["Exact binomial", "pvalue"] == pytest.approx(0.04085203)
    excess = 28010 / 47027 * (exact - 1)
    assert_allclose(limits(res, "paf", "exact"), excess / (1 + excess))
    assert res.bse["rate_difference"] ** 2 == pytest.approx(41 / 28010**2 + 15 / 19017**2)
    none = frame.assign(events=0).ar.cohort("events", "x", person_time="years")
    assert_allclose(limits(none, "rate_difference"), [-(Z**2) / 19017, Z**2 / 28010])
