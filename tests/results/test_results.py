"""The result object, the registry and the package's surface."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.contingency_tables import SquareTable
from studies import BLADDER, CHOLESTEROL, ENDOMETRIAL, HODGKIN, SMOKING_BY_AGE, limits, people_of

import epiar
from epiar._intervals import registry


def every_kind():
    heart = epiar.datasets.load("heart").assign(years=2.5)
    return {
        "pairs": epiar.matched(ENDOMETRIAL),
        "sets": epiar.matched(HODGKIN, estimator="conditional"),
        "table": epiar.cohort(CHOLESTEROL),
        "strata": epiar.case_control(SMOKING_BY_AGE),
        "rates": heart.ar.cohort("case", "smoking", person_time="years"),
        "interaction": heart.ar.interaction("case", ["smoking", "hypertension"], design="cohort"),
        "published": epiar.from_published(2, risk_ratio_ci=(1.5, 2.7), exposure_prevalence=0.2),
        "model": heart.ar.adjusted(
            "case ~ smoking + hypertension", "smoking", design="case_control"
        ),
    }


@pytest.fixture(scope="module", params=list(every_kind()))
def res(request):
    return every_kind()[request.param]


def test_members_line_up(res):
    measures = list(res.params.index)
    for each in (res.bse, res.tvalues, res.pvalues, res.conf_int(), res.summary_frame()):
        assert list(each.index) == measures
    assert list(res.conf_int().columns) == [0, 1]
    assert list(res.summary_frame().columns) == [
        "estimate",
        "std_err",
        "ci_lower",
        "ci_upper",
        "method",
    ]
    assert list(res.compare().columns) == ["ci_lower", "ci_upper", "length", "note"]
    assert_allclose(np.diag(res.cov_params()), res.bse**2)
    assert "causal" in res.interpret()
    assert max(map(len, repr(res).splitlines())) <= 80
    assert res._repr_html_() == res.summary().as_html()


def test_pickles(res):
    before = str(res)
    assert str(pickle.loads(pickle.dumps(res))) == before
    assert str(pickle.loads(pickle.dumps(res.summary()))) == before


def test_changing_what_a_result_returns_leaves_it_alone(res):
    before = str(res)
    for returned in (res.params, res.conf_int(), getattr(res, "table", res.bse)):
        returned.iloc[0] = 99
    assert str(res) == before


def test_results_chain_onward():
    results = every_kind()
    for table in (summary_col(list(results.values())), epiar.summary_table(results)):
        assert "0.25" in str(table)
    assert max(map(len, str(epiar.summary_table(results)).splitlines())) <= 80


def test_a_result_holds_counts_not_records():
    res = people_of(np.multiply(CHOLESTEROL, 20)).ar.cohort("y", "x")
    assert len(pickle.dumps(res)) < 5000


def test_choosing_methods():
    res = epiar.matched(ENDOMETRIAL)
    assert list(res.conf_int(method="quadratic").index) == ["paf", "pfp", "cin"]
    assert list(res.conf_int(method="exact").index) == ["afe", "odds_ratio", "pfe", "ecin"]
    chosen = res.summary_frame(method={"paf": "wald", "afe": "midp"})["method"]
    assert chosen.tolist() == ["wald", "midp", *["score"] * 6]
    assert "bootstrap" not in res.compare().index
    assert list(res.compare(methods=["bootstrap"], seed=3).index) == ["bootstrap"]
    assert_allclose(limits(res, "afe", "log_complement"), 1 - 1 / limits(res, "odds_ratio", "log"))
    assert_allclose(limits(res, "pfp"), np.sort(1 - 1 / (1 - limits(res, "paf"))))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "walld"}, "Did you mean 'wald'.*'score'"),
        ({"method": {"paf": "exact"}}, "Choose from: 'score'"),
        ({"method": {"pfa": "wald"}}, "Unknown measure"),
        ({"method": ["wald", "log"]}, "compare"),
        *(({"alpha": alpha}, "between 0 and 1") for alpha in (0, 1, 95, np.nan, "wald")),
        ({"gamma": 0.01}, "not used"),
        ({"method": "bootstrap", "n_resamples": 10}, "too few"),
        ({"method": "bootstrap", "seed": -1}, "seed"),
    ],
)
@pytest.mark.parametrize("call", ["conf_int", "summary", "summary_frame", "interpret"])
def test_bad_arguments(call, keywords, message):
    with pytest.raises(ValueError, match=message):
        getattr(epiar.matched(ENDOMETRIAL), call)(**keywords)


def test_options_reach_their_methods_everywhere():
    res, options = epiar.cohort([[6, 44], [9, 21]]), {"gamma": 0.01}
    found = limits(res, "risk_difference", "berger_boos", **options)
    assert (found != limits(res, "risk_difference", "berger_boos")).all()
    compared = res.compare("risk_difference", ["berger_boos"], **options)
    assert_allclose(compared.iloc[0, :2].astype(float), found)
    assert f"{found[0]:.3f}" in str(res.summary(method="berger_boos", **options))


def test_tables_go_out_and_come_back():
    for counts in (ENDOMETRIAL, BLADDER):
        res = epiar.matched(counts)
        assert res.table.to_numpy().tolist() == counts
        assert_allclose(epiar.matched(res.table).params, res.params)
    square = epiar.matched([[3, 9], [0, 18]]).to_statsmodels()
    assert isinstance(square, SquareTable)
    assert square.table.tolist() == [[3, 9], [0, 18]]
    assert (epiar.matched(HODGKIN).nobs, epiar.matched(HODGKIN).n_sets) == (27 * 2 + 77 * 3, 104)


def test_subgroups_equal_separate_analyses():
    people = people_of(SMOKING_BY_AGE).assign(half=lambda d: d.s // 2, odd=lambda d: d.s % 2)
    found = people.ar.case_control("y", "x", by=["half", "odd"])
    assert list(found) == [(0, 0), (0, 1), (1, 0), (1, 1)]
    alone = epiar.case_control(SMOKING_BY_AGE[2])
    assert_allclose(found.params.loc[1, 0], alone.params)
    assert_allclose(found.conf_int(method="wald").loc[1, 0], alone.conf_int(method="wald"))
    assert found.summary_frame().index.names == ["half", "odd", "measure"]
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_each_measure_has_one_default():
    listed = epiar.methods()
    assert list(listed.columns) == ["design", "measure", "method", "default", "source"]
    assert (listed.groupby(["design", "measure"])["default"].sum() == 1).all()
    for design in ("matched", "case_control", "cohort", "cross_sectional"):
        assert epiar.methods(design, "paf").query("default")["method"].item() == "score"
    defaults = (
        epiar.methods("cohort", analysis="strata").query("default").set_index("measure")["method"]
    )
    assert defaults[["paf", "risk_ratio", "par"]].tolist() == ["augmented", "score", "augmented"]


def test_a_users_method_gets_the_seed_as_it_was_given(monkeypatch):
    monkeypatch.setattr(registry, "_METHODS", {k: dict(v) for k, v in registry._METHODS.items()})
    received = []

    @epiar.register_method("cohort", "risk_difference", "drawn")
    def drawn(tables, alpha, seed=0):
        received.append(seed)
        half_width = np.full(tables.shape[:-2], 0.5)
        return -half_width, half_width

    res = epiar.cohort([[2, 3], [1, 4]])
    for seed in (None, 7, np.random.default_rng(1), np.random.SeedSequence(1)):
        received.clear()
        res.compare("risk_difference", methods=["drawn"], seed=seed)
        if not isinstance(seed, np.random.SeedSequence):
            res.coverage("risk_difference", methods=["drawn"], seed=seed)
        assert received
        assert all(each is seed for each in received)


def test_a_users_method_works_everywhere(monkeypatch):
    monkeypatch.setattr(registry, "_METHODS", {k: dict(v) for k, v in registry._METHODS.items()})

    @epiar.register_method("cohort", "risk_ratio", "band", source="made up")
    def band(tables, alpha, factor=2):
        risks = tables[..., 0] / tables.sum(axis=-1)
        ratio = risks[..., 0] / risks[..., 1]
        return ratio / factor, ratio * factor

    res = epiar.cohort([[20, 80], [10, 90]])
    assert_allclose(
        res.conf_int(method="band", factor=4).loc[["risk_ratio", "afe"]], [[0.5, 8], [-1, 0.875]]
    )
    assert res.compare("risk_ratio").loc["band", "length"] == 3
    assert "band" in str(res.summary(method="band"))
    assert 0.9 < res.coverage("risk_ratio").loc["band", "coverage"] < 0.95
    assert (
        epiar.methods("cohort", "ecin")
        .iloc[:, 2:]
        .values.tolist()
        .count(["band", False, "made up"])
        == 1
    )
    with pytest.raises(epiar.InputError, match="built-in"):
        epiar.register_method("cohort", "paf", "score")
    epiar.register_method("cohort", "paf", "blind")(lambda tables, alpha: (0.0, 1.0))
    with pytest.raises(epiar.InputError, match="exposure_prevalence"):
        epiar.cohort(CHOLESTEROL, exposure_prevalence=0.3).conf_int(method="blind")
    with pytest.raises(epiar.InputError, match="shape"):
        epiar.confint([CHOLESTEROL] * 2, "paf", design="cohort", method="blind")


@pytest.mark.parametrize("kind", ["table", "model"])
def test_a_fresh_seed_gives_fresh_resamples(kind):
    men = epiar.datasets.load("heart")
    result = men.ar.cohort("case", "smoking")
    if kind == "model":
        result = men.ar.adjusted("case ~ smoking", "smoking", design="cohort")

    def limits(seed):
        return result.conf_int(method="bootstrap", n_resamples=79, seed=seed)

    rng = np.random.default_rng(3)
    assert limits(rng).equals(limits(3))
    for seed in (None, rng):
        first = limits(seed)
        assert not first.equals(limits(seed))
        # The measures of one call share their resamples.
        assert first.loc["pfp", 0] == pytest.approx(1 - 1 / (1 - first.loc["paf", 1]))
