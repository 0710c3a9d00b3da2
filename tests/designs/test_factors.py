"""Exposure levels, several factors, and published figures."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from oracles import Z, numerical_covariance
from studies import UNMATCHED, limits

import epiar
from epiar._designs.tables.interaction import Interaction
from epiar._designs.tables.sampling import Sampling
from epiar._intervals import interval

FACTORS = ["hyperlipoproteinaemia", "smoking", "hypertension"]
LEVELS = ["never", "light", "heavy"]
# Made-up cases and non-cases at each level.
COUNTS = np.array([[30, 170], [45, 105], [40, 60]])


def with_levels(counts, design="case_control", **keywords):
    cells = np.reshape(counts, (-1, 3, 2))
    rows = [(s, LEVELS[x], 1 - y, n) for (s, x, y), n in np.ndenumerate(cells)]
    frame = pd.DataFrame(rows, columns=["s", "x", "y", "n"])
    return getattr(frame.ar, design)(
        "y", "x", freq="n", reference="never", exposed=LEVELS[1:], **keywords
    )


def test_walters_table_3():
    heart = epiar.datasets.load("heart")
    found = [*heart.ar.screen("case", FACTORS, design="case_control").values()]
    found.append(heart.ar.case_control("case", FACTORS))
    assert [res.table.to_numpy().ravel().tolist() for res in found] == [
        [59, 55, 87, 228],
        [96, 136, 50, 147],
        [55, 85, 91, 198],
        [131, 201, 15, 82],
    ]
    assert [round(res.params["odds_ratio"], 2) for res in found] == [2.81, 2.08, 1.41, 3.56]
    assert [round(100 * res.params["paf"]) for res in found] == [26, 34, 11, 65]


def test_levels_follow_walter():
    def by_hand(cells):
        a, b = np.reshape(cells, (3, 2)).T
        return (a[1:] * b[0] - b[1:] * a[0]) / (a.sum() * b[0])

    res = with_levels(COUNTS)
    shares = res.levels().xs("paf", level="measure")
    assert list(shares.index) == LEVELS[1:]
    assert_allclose(shares["estimate"], by_hand(COUNTS))
    covariance = numerical_covariance(by_hand, COUNTS, [[0, 2, 4], [1, 3, 5]])
    assert_allclose(shares["std_err"] ** 2, np.diag(covariance))
    heavy = res.levels().loc[("heavy", "odds_ratio"), ["ci_lower", "ci_upper"]]
    assert_allclose(heavy.astype(float), limits(epiar.case_control(COUNTS[[2, 0]]), "odds_ratio"))


@pytest.mark.parametrize(
    ("design", "keywords"),
    [
        *((design, {}) for design in UNMATCHED),
        ("case_control", {"outcome_prevalence": 0.1}),
        ("cohort", {"exposure_prevalence": 0.2}),
        ("cohort", {"strata": "s", "estimator": "standardized"}),
    ],
)
def test_shares_sum_to_the_paf_and_removal_avoids_it(design, keywords):
    res = with_levels([COUNTS, COUNTS[::-1] + 40], design, **keywords)
    assert res.levels().xs("paf", level="measure")["estimate"].sum() == pytest.approx(
        res.params["paf"]
    )
    removal = res.shift({"never": 1})
    assert_allclose(removal.iloc[0, :2].astype(float), [res.params["paf"], res.bse["paf"]])
    assert removal.loc["remaining_paf", "estimate"] == 0


def test_shift_is_walters_equations_12_and_13():
    new = np.array([0.6, 0.3, 0.1])

    def by_hand(cells):
        a, b = np.reshape(cells, (3, 2)).T
        old, ratio = b / b.sum(), a * b[0] / (b * a[0])
        return [(old - new) @ ratio / (old @ ratio), (new @ ratio - 1) / (new @ ratio)]

    found = with_levels(COUNTS).shift(dict(zip(LEVELS, new, strict=True)))
    assert_allclose(found["estimate"], by_hand(COUNTS))
    covariance = numerical_covariance(by_hand, COUNTS, [[0, 2, 4], [1, 3, 5]])
    assert_allclose(found["std_err"] ** 2, np.diag(covariance))
    one_stratum = with_levels([COUNTS, 0 * COUNTS], strata="s").shift(
        dict(zip(LEVELS, new, strict=True))
    )
    assert_allclose(one_stratum.iloc[:, :4], found.iloc[:, :4])


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ({"never": 0.5, "light": 0.4}, "sum to 0.9"),
        ({"never": 0.5, "ligt": 0.5}, "Did you mean 'light'"),
        ({"never": 1.5, "light": -0.5}, "0 or more"),
        ([0.5, 0.5], "dict by level"),
    ],
)
def test_bad_shares(shares, message):
    with pytest.raises(epiar.InputError, match=message):
        with_levels(COUNTS).shift(shares)


# Chance alone can set off the warning, which is about the pooled paf and not these figures.
@pytest.mark.filterwarnings("ignore:The exposed levels are pooled as one")
@pytest.mark.slow
@pytest.mark.parametrize("design", UNMATCHED)
@pytest.mark.parametrize(("strata", "size"), [(1, 900), (3, 400), (250, 6)])
def test_levels_and_shift_cover_in_simulation(design, strata, size):
    rng, new, ratios = np.random.default_rng(2), np.array([0.6, 0.3, 0.1]), np.array([1, 1.6, 2.5])
    tilt = np.linspace(0, 0.2, strata)[:, None]
    shares = [0.5, 0.3, 0.2] + tilt * [-1, 0, 1]
    cases = shares * ratios * (0.12 + tilt / 2)
    if design == "case_control":
        cases /= cases.sum(axis=1, keepdims=True)
    by_level = cases.sum(axis=0) / cases.sum() * (1 - 1 / ratios)
    truth = [ratios[1], by_level[1], ratios[2], by_level[2]]
    truth += [1 - (1 - by_level.sum()) * (new @ ratios), 1 - 1 / (new @ ratios)]
    hits = []
    for _ in range(600):
        if design == "case_control":
            counts = np.stack([rng.multinomial(size // 2, p) for p in (cases, shares)], axis=-1)
        else:
            cells = np.stack([cases, shares - cases], axis=-1).ravel() / strata
            counts = rng.multinomial(strata * size, cells)
        res = with_levels(counts, design, strata="s" if strata > 1 else None)
        found = pd.concat([res.levels(), res.shift(dict(zip(LEVELS, new, strict=True)))])
        hits.append((found["ci_lower"] <= truth) & (truth <= found["ci_upper"]))
    assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.03)


def test_walters_interaction_test():
    heart = epiar.datasets.load("heart")
    res = heart.ar.interaction("case", FACTORS[1:], design="case_control")
    found = [res.params["tau"], res.bse["tau"] ** 2, res.tvalues["tau"]]
    assert_allclose(found, [0.56894, 0.20107, 1.2688], rtol=4e-5)
    fit = smf.logit("case ~ smoking * hypertension", heart).fit(disp=0)
    assert res.tests.iloc[0]["pvalue"] == pytest.approx(fit.pvalues.iloc[3])
    first, second, both = np.exp([*fit.params.iloc[1:3], fit.params.iloc[1:].sum()])
    reri = both - first - second + 1
    additive = res.params[["reri", "attributable_proportion", "synergy_index"]]
    assert_allclose(additive, [reri, reri / both, (both - 1) / (first + second - 2)])
    slope = np.array([0, both - first, both - second, both])
    assert res.bse["reri"] ** 2 == pytest.approx(slope @ fit.cov_params() @ slope)
    own = heart.ar.screen("case", FACTORS[1:], design="case_control").params["paf"]
    joint = heart.ar.case_control("case", FACTORS[1:]).params["paf"]
    assert res.params["miettinen_ratio"] == pytest.approx((1 - joint) / (1 - own).prod())


@pytest.mark.parametrize("design", UNMATCHED)
def test_interaction_intervals_cover_in_simulation(design):
    shares, risks = np.array([0.4, 0.25, 0.2, 0.15]), np.array([0.06, 0.15, 0.12, 0.36])
    expected, sampling = (
        1500 * shares[:, None] * np.stack([risks, 1 - risks], axis=-1),
        Sampling(design),
    )
    truth = Interaction(expected, sampling).values
    assert design == "case_control" or truth["reri"] == pytest.approx(6 - 2.5 - 2 + 1)
    studies = Interaction(sampling.draw(expected, np.random.default_rng(3), 4000), sampling)
    for measure, value in truth.items():
        covered = interval(studies, measure).contains(value).mean()
        assert covered == pytest.approx(0.95, abs=0.018), measure


def test_interaction_refusals():
    heart = epiar.datasets.load("heart")
    with pytest.raises(epiar.InputError, match="exactly two"):
        heart.ar.interaction("case", FACTORS, design="cohort")
    with pytest.raises(epiar.InputError, match="groups="):
        heart.ar.interaction("case", FACTORS[1:], design="matched")
    with pytest.raises(epiar.NotEstimableError, match="nobody has both"):
        heart.query("smoking + hypertension < 2").ar.interaction(
            "case", FACTORS[1:], design="cohort"
        )


def test_published_formulas_recover_a_table():
    table = with_levels(COUNTS, "cohort")
    ratios = table.levels().xs("risk_ratio", level="measure")["estimate"]
    population, cases = COUNTS.sum(axis=1) / COUNTS.sum(), COUNTS[:, 0] / COUNTS[:, 0].sum()
    for share in ({"exposure_prevalence": population[1:]}, {"case_exposure": cases[1:]}):
        res = epiar.from_published(ratios, cases=115, **share)
        names = ["paf", "afe", "risk_ratio", "case_exposure"]
        assert_allclose(res.params[names], table.params[names])
        assert res.params["attributable_cases"] == pytest.approx(115 - 450 * 30 / 200)
        assert res.conf_int().isna().all(axis=None)
        assert "taken as exact" in res.notes[0]


def test_one_uncertain_input_passes_its_own_limits_through():
    ends = np.array([1.2, 4.1])
    res = epiar.from_published(2, risk_ratio_ci=ends, exposure_prevalence=0.3)
    assert_allclose(limits(res, "paf"), 0.3 * (ends - 1) / (1 + 0.3 * (ends - 1)), atol=1e-4)
    res = epiar.from_published(2, case_exposure=0.4, case_exposure_ci=(0.3, 0.55))
    assert_allclose(limits(res, "paf"), [0.15, 0.275], atol=1e-4)


def test_published_standard_error():
    ends = 2 * np.exp(np.array([-Z, Z]) * 0.2)
    res = epiar.from_published(2, risk_ratio_ci=ends, case_exposure=0.4, n=150)
    assert res.bse["paf"] ** 2 == pytest.approx(0.5**2 * 0.24 / 150 + (0.4 / 2) ** 2 * 0.2**2)


@pytest.mark.slow
@pytest.mark.parametrize("share", ["exposure_prevalence", "case_exposure"])
def test_published_intervals_cover_in_simulation(share):
    rng, ratios, shares = np.random.default_rng(4), np.array([1.5, 3.0]), np.array([0.3, 0.2])
    truth, hits = epiar.from_published(ratios, **{share: shares}).params["paf"], []
    for _ in range(400):
        noise = 0.15 * rng.standard_normal(3)
        seen = ratios * np.exp(noise[1:] - noise[0])
        ends = seen[:, None] * np.exp(np.array([-Z, Z]) * 0.15 * 2**0.5)
        survey = rng.multinomial(200, [*shares, 0.5])[:2] / 200
        low, high = limits(
            epiar.from_published(seen, risk_ratio_ci=ends, n=200, **{share: survey}), "paf"
        )
        hits.append(low <= truth <= high)
    assert np.mean(hits) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "either"),
        ({"exposure_prevalence": 30}, "between 0 and 1"),
        ({"exposure_prevalence": [0.3, 0.2]}, "for each of the 1"),
        ({"case_exposure": 0.3, "risk_ratio_ci": (2.5, 3)}, "between the two"),
        ({"case_exposure": 0.3, "risk_ratio_ci": (1, 2, 3)}, "one \\(low, high\\)"),
        ({"case_exposure": 0.3, "exposure_prevalence_ci": (0.2, 0.4)}, "case_exposure_ci"),
        ({"case_exposure": 0.3, "case_exposure_ci": (0.2, 0.4), "n": 50}, "not both"),
    ],
)
def test_bad_published_figures(keywords, message):
    with pytest.raises(epiar.InputError, match=message):
        epiar.from_published(2, **keywords)


def test_a_level_without_cases_gets_no_wald_interval():
    res = with_levels([[30, 170], [45, 105], [0, 8]], "cohort")
    with pytest.warns(epiar.EpiarWarning, match="'heavy' has no cases"):
        found = res.levels()
    assert found["ci_lower"].isna().tolist() == [False, False, False, True]
    with pytest.warns(epiar.EpiarWarning, match="'heavy' has no cases"):
        assert res.shift({"never": 0.5, "heavy": 0.5})["ci_lower"].isna().all()
    assert res.shift({"never": 0.5, "light": 0.5})["ci_lower"].notna().all()


def test_merging_levels_whose_mix_varies_between_strata_is_flagged():
    counts = [[[100, 9900], [180, 8820], [100, 900]], [[10, 990], [20, 980], [1800, 16200]]]
    with pytest.warns(epiar.EpiarWarning, match="level by level the paf is 0.819"):
        res = with_levels(counts, "cohort", strata="s")
    assert res.shift({"never": 1})["estimate"].iloc[0] == pytest.approx(1 - 400 / 2210)


def test_the_attributable_proportion_may_exceed_one():
    cases = np.array([100, 40, 50, 90])
    frame = pd.DataFrame({"a": [0, 1] * 4, "b": [0, 0, 1, 1] * 2, "y": [1] * 4 + [0] * 4})
    frame["n"] = [*cases, *(1000 - cases)]
    res = frame.ar.interaction("y", ["a", "b"], design="cohort", freq="n")
    low, high = limits(res, "attributable_proportion")
    assert low < res.params["attributable_proportion"] == pytest.approx(1 / 0.9)
    assert high > 1.2


def test_a_published_limit_of_one_is_on_the_edge_of_significance():
    res = epiar.from_published(1.2, risk_ratio_ci=(1.0, 1.9), exposure_prevalence=0.3)
    assert res.pvalues["paf"] == pytest.approx(0.05)
    assert limits(res, "paf")[0] == 0
    assert "inconclusive" in res.interpret()
    assert "taken as exact" in res.interpret()
