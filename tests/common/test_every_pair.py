"""What must hold for every analysis under every way of sampling."""

import pickle
from itertools import permutations, product

import numpy as np
import pytest
from estimators import (
    ANALYSES,
    MATCHED,
    MODELS,
    OF_COUNTS,
    SAMPLINGS,
    WITHOUT_A_COUNT,
    fraction,
    study,
    with_replicates,
)
from numpy.testing import assert_allclose

import epiar
from epiar._designs.measures import MEASURES

STUDY = study()
CASES = "attributable_cases"
each_analysis = pytest.mark.parametrize("name", ANALYSES)


def pairs(names=ANALYSES, samplings=SAMPLINGS, quick=("weights and clusters",), without=()):
    without = {*without, *product(MATCHED, ["survey", "replicates"])}
    return pytest.mark.parametrize(
        ("name", "sampling"),
        [
            pytest.param(name, sampling, marks=() if sampling in quick else pytest.mark.sweep)
            for name, sampling in product(names, samplings)
            if (name, sampling) not in without
        ],
    )


def analyse(name, sampling, frame=STUDY, **keywords):
    return ANALYSES[name](frame, **SAMPLINGS[sampling], **keywords)


def assert_same(first, second, rtol=1e-6, without=()):
    frames = [x.summary_frame().drop(list(without), errors="ignore") for x in (first, second)]
    assert frames[0]["method"].equals(frames[1]["method"])
    assert_allclose(*(each.iloc[:, :4] for each in frames), rtol=rtol, atol=1e-9)


@pairs(quick=("plain", "survey"))
def test_every_output_works(name, sampling):
    result = analyse(name, sampling)
    frame = result.summary_frame()
    assert list(frame) == ["estimate", "std_err", "ci_lower", "ci_upper", "method"]
    row = frame.loc[fraction(result)]
    assert row.ci_lower < row.estimate < row.ci_upper and row.std_err > 0
    assert_allclose(np.diag(result.cov_params()), result.bse**2)
    assert "Estimate" in str(result) and "95% CI" in result.interpret()
    assert result.compare()["length"].notna().any() and result.nobs == len(STUDY)
    assert_same(result, pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize("name", MATCHED)
def test_matched_sets_refuse_a_survey(name):
    with pytest.raises(epiar.InputError, match="not for matched sets"):
        analyse(name, "survey")


@pytest.mark.parametrize("name", [name for name in ANALYSES if name not in MATCHED])
@pytest.mark.parametrize("sampling", ["plain", "weights and clusters"])
def test_counts_equal_repeated_rows(name, sampling):
    counted = STUDY.assign(n=1 + np.arange(len(STUDY)) % 3)
    repeated = counted.loc[counted.index.repeat(counted.n)]
    assert_same(analyse(name, sampling, counted, freq="n"), analyse(name, sampling, repeated))


@pairs(samplings=[each for each in SAMPLINGS if each not in ("plain", "clusters")])
def test_the_scale_of_the_weights_changes_only_the_count(name, sampling):
    scaled = with_replicates(STUDY.assign(w=STUDY.w * 7))
    first, second = analyse(name, sampling), analyse(name, sampling, scaled)
    assert_same(first, second, without=[CASES])
    if name not in WITHOUT_A_COUNT:
        counts = [
            each.summary_frame(measure=CASES).iloc[0, :4].astype(float) for each in (first, second)
        ]
        assert_allclose(7 * counts[0], counts[1], rtol=1e-6)


@pairs()
def test_the_order_of_the_rows_changes_nothing(name, sampling):
    shuffled = STUDY.sample(frac=1, random_state=1)
    assert_same(analyse(name, sampling), analyse(name, sampling, shuffled))


@pytest.mark.parametrize("name", [name for name in ANALYSES if name not in MATCHED])
def test_a_survey_of_one_stratum_equals_clusters(name):
    survey = ANALYSES[name](STUDY, survey=epiar.Survey("w", cluster="site"))
    clusters = analyse(name, "weights and clusters")
    assert_allclose(survey.bse[clusters.bse.index], clusters.bse, rtol=1e-7)
    # A survey centres its units' totals, which differ from 0 only by the added half counts.
    assert_same(survey, clusters, rtol=2e-4, without=[CASES])
    if name not in WITHOUT_A_COUNT:
        counts = [
            each.summary_frame(measure=CASES).iloc[0, :2].astype(float)
            for each in (survey, clusters)
        ]
        assert_allclose(*counts, rtol=1e-7)


@pairs(MODELS)
def test_average_shares_are_the_mean_over_orders(name, sampling):
    def removing(*exposures):
        result = MODELS[name](STUDY, list(exposures), **SAMPLINGS[sampling])
        return result, result.params[fraction(result)]

    (joint, both), shares = removing("x", "z"), {"x": 0.0, "z": 0.0}
    for first, second in permutations(shares):
        alone = removing(first)[1]
        shares[first] += alone / 2
        shares[second] += (both - alone) / 2
        assert joint.by_exposure()[first].params[fraction(joint)] == pytest.approx(alone)
    assert joint.partition().loc["average", "estimate"].to_dict() == pytest.approx(shares)


@pairs(without=product(OF_COUNTS, ["plain"]))
def test_a_p_value_is_the_level_at_which_the_default_interval_reaches_no_effect(name, sampling):
    result = analyse(name, sampling, study(400, seed=2))
    for measure, p_value in (
        result.pvalues.drop(["pin", "ein", "cin", "ecin"], errors="ignore").dropna().items()
    ):
        null = MEASURES[measure].null
        limits = result.conf_int(p_value, measure=measure).iloc[0]
        assert np.abs(limits - null).min() < 1e-6 * (limits[1] - limits[0]), measure
        assert np.sign(result.tvalues[measure]) == np.sign(result.params[measure] - null)


@pairs(samplings=["plain", "weights", "clusters", "weights and clusters"])
def test_by_equals_each_subgroup_alone(name, sampling):
    frame = study(1600)
    for sex, result in analyse(name, sampling, frame, by="sex").items():
        assert_same(result, analyse(name, sampling, frame[frame.sex == sex]))


@pairs()
@pytest.mark.filterwarnings("ignore:There are only 3 imputations")
def test_pooling(name, sampling):
    rows = np.arange(len(STUDY))
    copies = [STUDY.assign(x=STUDY.x.mask(rows % 40 == i, 1 - STUDY.x)) for i in range(3)]
    members = [analyse(name, sampling, each) for each in copies]
    pooled, measure = epiar.pool(members), fraction(members[0])
    logs = [np.log1p(-each.params[measure]) for each in members]
    assert pooled.params[measure] == pytest.approx(-np.expm1(np.mean(logs)))
    lengths = pooled.compare(measure)["length"]
    assert lengths["mover"] == pytest.approx(lengths["rubin"], rel=0.1)
    assert abs(pooled.conf_int(pooled.pvalues[measure], measure=measure).iloc[0, 0]) < 1e-6
    assert "imputations" in str(pooled) and "imputations" in pooled.interpret()
    if name not in WITHOUT_A_COUNT:
        counts = [x.summary_frame(measure=CASES).iloc[0] for x in (pooled, *members)]
        assert counts[0].estimate == pytest.approx(np.mean([x.estimate for x in counts[1:]]))
        assert counts[0].ci_lower < counts[0].estimate < counts[0].ci_upper


@pairs(quick=("plain", "weights"))
def test_attributable_cases_are_the_fraction_of_the_cases(name, sampling):
    result, survey = analyse(name, sampling), "survey" in SAMPLINGS[sampling]
    if name in WITHOUT_A_COUNT:
        if CASES not in result.params:
            with pytest.raises(
                epiar.NotEstimableError, match=r"by outcome|population's cases|a time"
            ):
                result.conf_int(measure=CASES)
        return
    assert (CASES in result.params) == survey
    weights = STUDY.w if survey or "weights" in SAMPLINGS[sampling] else np.ones(len(STUDY))
    count, paf = (result.summary_frame(measure=m).iloc[0] for m in (CASES, "paf"))
    if "risk" in result.params:
        assert count.estimate == pytest.approx(result.params["par"] * weights.sum())
    elif name != "interaction, Cox risks":
        assert count.estimate == pytest.approx(paf.estimate * (weights @ STUDY.y))
    assert 0 < count.ci_lower < count.estimate < count.ci_upper
    assert count.ci_upper - count.ci_lower == pytest.approx(4 * count.std_err, rel=0.1)
    assert "Attributable cases" in str(result.summary(measure=["paf", CASES]))
    if sampling == "plain" and "par" in result.params:
        par = result.summary_frame(measure="par").iloc[0, :4].astype(float)
        assert_allclose(count.iloc[:4].astype(float), par * len(STUDY), rtol=1e-7)


def oversampled_cases():
    """All the cases, and a fifth of the others with five times the weight."""
    frame = study(16_000, seed=3).assign(site=lambda d: np.arange(len(d)) % 400)
    frame = frame[(frame.y == 1) | (frame.set % 5 == 0)]
    return with_replicates(
        frame.assign(w=np.where(frame.y == 1, 20.0, 100.0), region=frame.site // 100)
    )


@pytest.mark.parametrize("informative", [False, True])
@pairs(quick=("weights",))
def test_in_a_large_study_the_default_interval_is_as_long_as_the_wald_one(
    name, sampling, informative
):
    if informative and name in MATCHED:
        pytest.skip("the weights of matched sets belong to whole sets")
    result = analyse(name, sampling, oversampled_cases() if informative else study(6000, seed=3))
    frame = result.summary_frame()
    wald = {"paf": "log_complement", "hazard_paf": "log_complement", "par": "wald", "reri": "wald"}
    for measure, method in wald.items():
        if measure in frame.index:
            low, high = result.conf_int(method=method, measure=measure).iloc[0]
            assert frame.ci_upper[measure] - frame.ci_lower[measure] == pytest.approx(
                high - low, rel=0.1
            )


@pairs(samplings=["plain", "weights and clusters", "survey"], quick=())
def test_the_bootstrap_agrees_with_the_standard_error(name, sampling):
    result = analyse(name, sampling)
    measure = fraction(result)
    low, high = result.conf_int(0.32, "bootstrap", measure, n_resamples=200).iloc[0]
    assert (high - low) / 2 == pytest.approx(result.bse[measure], rel=0.25)


@each_analysis
def test_a_keyword_with_no_meaning_is_explained(name):
    keyword = "cases" if name.startswith("screen") else "risk_ratio"
    with pytest.raises(epiar.InputError, match=keyword):
        ANALYSES[name](STUDY, **{keyword: "w"})
