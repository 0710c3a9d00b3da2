"""Matched sets against Nuamah's and Lui's figures, R, and a general-purpose optimiser."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import Z, constrained_statistic, numerical_covariance
from scipy import stats
from statsmodels.stats.contingency_tables import mcnemar
from statsmodels.stats.proportion import proportion_confint
from studies import BLADDER, ENDOMETRIAL, HODGKIN, OESTROGEN, limits, people_of_sets, sets_of

import epiar


def from_sets(counts, **keywords):
    frame = sets_of(counts)
    return frame.ar.matched(case="case", control=list(frame.columns[1:]), **keywords)


def from_people(counts, **keywords):
    return people_of_sets(counts).ar.matched(outcome="y", exposure="x", groups="id", **keywords)


routes = pytest.mark.parametrize("analyse", [epiar.matched, from_sets, from_people])


@routes
@pytest.mark.parametrize(
    ("counts", "estimates", "variances", "score"),
    [
        (
            ENDOMETRIAL,
            (6.142857, 0.837209, 0.251620),
            (0.00440213, 0.00165047),
            (0.169187, 0.331103),
        ),
        (BLADDER, (1.688889, 0.407895, 0.269930), (0.01827645, 0.01062808), (0.044269, 0.448794)),
        (HODGKIN, (1.03125, 0.030303, 0.010781), (0.06225579, 0.00808289), (-0.174227, 0.179100)),
        ([[3, 9], [0, 18]], (np.inf, 1, 0.4), (np.nan, np.nan), (0.200688, 0.576796)),
    ],
)
def test_published_studies(analyse, counts, estimates, variances, score):
    res = analyse(counts)
    assert_allclose(res.params[["odds_ratio", "afe", "paf"]], estimates, atol=5e-7)
    assert_allclose(res.bse[["afe", "paf"]] ** 2, variances, atol=5e-9)
    assert_allclose(res.conf_int().loc["paf"], score, atol=5e-7)


@routes
@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("wald", (0.1720, 0.3312)),
        ("log", (0.1834, 0.3453)),
        ("logit", (0.1805, 0.3391)),
        ("log_complement", (0.1676, 0.3272)),
        ("quadratic", (0.1675, 0.3254)),
    ],
)
def test_luis_five_intervals(analyse, method, expected):
    assert_allclose(analyse(ENDOMETRIAL).conf_int(method=method).loc["paf"], expected, atol=5e-5)


def measures_by_hand(cells, sizes):
    cells = np.reshape(cells, (2, -1))
    r = np.concatenate([[size] * (size + 1) for size in sizes])
    j = np.concatenate([np.arange(size, -1, -1) for size in sizes])
    return cells[0] @ ((r - j) / (r + 1)), cells[1] @ (j / (r + 1)), cells[0].sum() / cells.sum()


def random_tables(seed):
    rng = np.random.default_rng(seed)
    sizes = [(1,), (2,), (3,), (1, 2), (1, 3), (4,)][seed % 6]
    tables = [
        rng.poisson(rng.choice([1, 4, 12]), (2, r + 1)) * (rng.random((2, r + 1)) < 0.7)
        for r in sizes
    ]
    for table in tables:
        table[rng.integers(2), rng.integers(table.shape[1])] += 1
    return [table.tolist() for table in tables]


NEARLY_EMPTY = [
    [[0, 0], [0, 9]],
    [[0, 0], [2, 9]],
    [[0, 0], [30, 2]],
    [[4, 0], [0, 9]],
    [[0, 6], [0, 0]],
    [[5, 0], [0, 0]],
    [[0, 5], [4, 0]],
    [[0, 0, 0], [1, 3, 6]],
    [[0, 0, 0], [0, 7, 0]],
    [[0, 7, 0], [0, 0, 0]],
    [[0, 3, 0, 0], [0, 0, 2, 0]],
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables", [*map(random_tables, range(30)), *([t] for t in NEARLY_EMPTY)], ids=str
)
def test_score_agrees_with_a_general_optimiser(tables):
    res, cells = epiar.matched(tables), np.hstack(tables)
    sizes = [len(table[0]) - 1 for table in tables]

    def constraint(p, measure, x):
        a, b, v = measures_by_hand(p, sizes)
        return (v * (1 - b / a) - x) / (1 + abs(x)) if measure == "paf" else (a - x * b) / (1 + x)

    for measure, edges in (("paf", (-np.inf, 1)), ("odds_ratio", (0, np.inf))):
        for limit, edge in zip(limits(res, measure), edges, strict=True):
            if limit != edge:
                found = constrained_statistic(
                    cells,
                    [list(range(cells.size))],
                    lambda p, m=measure, x=limit: constraint(p, m, x),
                )
                assert found == pytest.approx(Z**2, abs=2e-3)
    a, b, _ = measures_by_hand(cells, sizes)
    assert np.isinf(limits(res, "paf")[0]) == (a == 0)
    assert np.isinf(limits(res, "odds_ratio")[1]) == (b == 0)


def test_whole_covariance_matches_a_numerical_delta_method():
    def measures(cells):
        a, b, v = measures_by_hand(cells, (1, 2))
        paf, afe = v * (1 - b / a), 1 - b / a
        return [paf, afe, a / b, v, 1 - 1 / (1 - paf), 1 - a / b, 1 / paf, 1 / afe]

    tables = [np.array([[3, 15], [6, 13]]), np.array(BLADDER)]
    res, cells = epiar.matched(tables), np.hstack(tables)
    assert list(res.params.index) == [
        "paf",
        "afe",
        "odds_ratio",
        "case_exposure",
        "pfp",
        "pfe",
        "cin",
        "ecin",
    ]
    assert_allclose(res.params, measures(cells))
    expected = numerical_covariance(measures, cells, [list(range(10))])
    assert_allclose(res.cov_params(), expected, rtol=1e-6)


@pytest.mark.parametrize(("method", "peer"), [("score", "wilson"), ("exact", "beta")])
def test_odds_ratio_of_pairs_is_that_of_one_binomial(method, peer):
    share = np.array(proportion_confint(43, 50, method=peer))
    res = epiar.matched(ENDOMETRIAL)
    assert_allclose(limits(res, "odds_ratio", method), share / (1 - share), rtol=1e-8)
    assert_allclose(limits(res, "afe", method), 2 - 1 / share, rtol=1e-8)


@pytest.mark.parametrize(("method", "share"), [("exact", 1), ("midp", 0.5)])
@pytest.mark.parametrize("counts", [ENDOMETRIAL, BLADDER, [[2, 0, 3, 1], [1, 1, 0, 4]]])
def test_conditional_limits_leave_the_stated_tails(counts, method, share):
    table, size = np.array(counts), len(counts[0]) - 1
    observed = table[0, 1:].sum()

    def distribution(odds_ratio):
        mass = np.ones(1)
        for m in range(1, size + 1):
            n = table[0, size - m + 1] + table[1, size - m]
            chance = m * odds_ratio / (m * odds_ratio + size + 1 - m)
            mass = np.convolve(mass, stats.binom.pmf(np.arange(n + 1), n, chance))
        return mass

    low, high = map(distribution, limits(epiar.matched(counts), "odds_ratio", method))
    assert low[observed + 1 :].sum() + share * low[observed] == pytest.approx(0.025)
    assert high[:observed].sum() + share * high[observed] == pytest.approx(0.025)


def test_test_of_association():
    assert epiar.matched(ENDOMETRIAL).pvalues["paf"] == pytest.approx(
        mcnemar(ENDOMETRIAL, exact=False, correction=False).pvalue
    )
    res = epiar.matched(HODGKIN)
    peer = res.to_statsmodels()
    assert res.tvalues["paf"] ** 2 == pytest.approx(peer.test_null_odds().statistic)
    assert peer.oddsratio_pooled == pytest.approx(1.03125)
    assert np.isnan(res.tvalues["case_exposure"])
    assert epiar.matched([[12, 7], [43, 121]]).tvalues["paf"] < 0


@routes
def test_conditional_estimator(analyse):
    res = analyse(BLADDER, estimator="conditional")
    assert res.params["odds_ratio"] == pytest.approx(1.6709, abs=5e-5)
    assert res.params["paf"] == pytest.approx(0.26571, abs=5e-6)
    assert res.summary_frame().loc["paf", "method"] == "log_complement"


def test_ejigou_mchugh_is_nuamahs_formula():
    def formula(cells):
        (_, z11, z10), (z02, z01, _) = np.reshape(cells, (2, 3))
        above = z01 * z10 * (z11 + z02) + z11 * z02 * (z10 + z01)
        return [above / (z01**2 * (z11 + z02) / 2 + 2 * z02**2 * (z10 + z01))]

    res = epiar.matched(BLADDER, estimator="ejigou_mchugh")
    assert res.params["odds_ratio"] == pytest.approx(formula(BLADDER)[0])
    variance = numerical_covariance(formula, BLADDER, [list(range(6))])[0, 0]
    assert res.bse["odds_ratio"] ** 2 == pytest.approx(variance)


@pytest.mark.parametrize("estimator", ["conditional", "ejigou_mchugh"])
@pytest.mark.parametrize("counts", [ENDOMETRIAL, [[3, 9], [0, 18]], [[3, 0], [4, 18]]])
def test_all_estimators_agree_on_pairs(estimator, counts):
    res, plain = epiar.matched(counts, estimator=estimator), epiar.matched(counts)
    assert_allclose(res.params, plain.params, rtol=1e-9)
    assert_allclose(res.bse, plain.bse, rtol=1e-9)


def test_only_pairs_get_luis_correction():
    res = epiar.matched([[3, 9], [0, 18]])
    a, b, c, _ = (np.array([3, 9, 0, 18]) + 0.5) / 32
    paf = (a + b) * (b - c) / b
    moment = ((b - c) ** 2 * a + (b**2 + c * a) ** 2 / b + (a + b) ** 2 * c) / b**2
    half = Z * np.sqrt((moment - paf**2) / 30)
    assert_allclose(limits(res, "paf", "wald"), [paf - half, paf + half])
    assert "0.5 added" in res.compare().loc["wald", "note"]
    triples = epiar.matched([[0, 9, 8], [2, 5, 12]])
    assert limits(triples, "paf", "wald").mean() == pytest.approx(triples.params["paf"])


@pytest.mark.parametrize(
    ("counts", "note"),
    [([[5, 0], [0, 9]], "no discordant sets"), ([[0, 0], [4, 9]], "No case is exposed")],
)
def test_what_cannot_be_estimated_is_said(counts, note):
    res = epiar.matched(counts)
    assert np.isnan(res.params["paf"])
    assert any(note in text and "cannot be estimated" in text for text in res.notes)
    assert "cannot say" in res.interpret()


def test_ignoring_the_matching():
    res = epiar.matched(ENDOMETRIAL).unmatched()
    assert res.table.to_numpy().tolist() == OESTROGEN
    assert res.bse["paf"] ** 2 == pytest.approx(0.00181597, abs=5e-9)
    people = people_of_sets(HODGKIN)
    expected = pd.crosstab(people.x, people.y).to_numpy()[::-1, ::-1]
    assert (epiar.matched(HODGKIN).unmatched().table.to_numpy() == expected).all()


def test_bootstrap_is_seeded_and_near_the_others_in_a_large_study():
    table = np.multiply(BLADDER, 50)
    first, again, other = (
        limits(epiar.matched(table), "paf", "bootstrap", seed=s) for s in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).all()
    assert_allclose(first, limits(epiar.matched(table), "paf"), atol=0.002)


cells = st.one_of(st.integers(0, 6), st.sampled_from([0, 1, 1000, 10**9]))
shapes = st.integers(2, 5).flatmap(lambda k: st.lists(cells, min_size=2 * k, max_size=2 * k))


@given(shapes.filter(any))
def test_score_intervals_exist_nest_and_mirror(flat):
    table = np.reshape(flat, (2, -1))
    res = epiar.matched(table)
    for measure in ("paf", "odds_ratio"):
        wide, narrow = limits(res, measure, alpha=0.01), limits(res, measure, alpha=0.2)
        assert wide[0] <= narrow[0] < narrow[1] <= wide[1]
        assert not (res.params[measure] < narrow[0] or res.params[measure] > narrow[1])
    with np.errstate(divide="ignore"):
        mirrored = 1 / limits(epiar.matched(table[::-1, ::-1]), "odds_ratio")[::-1]
    assert_allclose(limits(res, "odds_ratio"), mirrored, rtol=1e-9)
    assert max(map(len, str(res).splitlines())) <= 80


def test_sets_of_two_hundred_sizes():
    rng = np.random.default_rng(0)
    ids = np.repeat(np.arange(200), np.arange(2, 202))
    case = np.diff(ids, prepend=-1)
    people = pd.DataFrame({"id": ids, "y": case, "x": rng.binomial(1, 0.3 + 0.2 * case)})
    res = people.ar.matched(outcome="y", exposure="x", groups="id")
    strata = people.ar.case_control("y", "x", strata="id")
    assert_allclose(res.params, strata.params)
    for method in ("score", "midp"):
        assert_allclose(limits(res, "odds_ratio", method), limits(strata, "odds_ratio"), rtol=0.03)
