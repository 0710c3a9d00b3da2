"""A model on another engine, from distinct rows, is the model that pandas fits to every row."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from model_data import cohort, matched, standardised_paf
from numpy.testing import assert_allclose

import epiar

pytest.importorskip("narwhals")
pytest.importorskip("pyarrow")
LIMIT = "epiar._records.engines.in_engine.MOST_DISTINCT_ROWS"


def registry():
    """Untidy, and with ages so skewed that the distinct ones have other quantiles."""
    frame, rng = cohort(3000), np.random.default_rng(1)
    spelt = rng.choice(["Yes", "yes ", "YES"], 3000, p=[0.2, 0.7, 0.1])
    return frame.assign(
        age=np.minimum(30 + 3 * rng.geometric(0.3, 3000), 90),
        smoker=np.where(rng.random(3000) < 0.05, ".", np.where(frame.x, spelt, "no")),
        z=frame.z.astype("Int8").mask(rng.random(3000) < 0.1),
        time=frame.time.round(),
        w=frame.w.round(),
        n=rng.integers(0, 4, 3000),
        flag=frame.y == 1,
        set=np.arange(3000) // 5 + 2**60,
        **{"body mass": frame.dose.round().astype("float32")},
    )


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("registry")
    registry().to_parquet(folder / "0.parquet")
    return folder


MODELS = {
    "untidy": ("flag ~ smoker + z + age + sex", "smoker", {}),
    "splines": ("y ~ x * bs(age, df=5) + center(body mass):x", "x", {}),
    "levels": ("y ~ level + x", ["level", "x"], {"reference": {"level": "never"}, "by": "sex"}),
    "survey": ("y ~ x + age", "x", {"weights": "w", "cluster": "site", "subgroups": "sex"}),
    "rates": ("events ~ x + standardize(age):z", "x", {"person_time": "time", "freq": "n"}),
    "sets": (
        "y ~ x + cr(age, df=3, constraints='center')",
        "x",
        {"design": "matched", "groups": "set"},
    ),
}


@pytest.mark.parametrize("model", MODELS)
def test_results_equal_those_of_pandas(model, in_engine, in_pandas):
    formula, exposure, options = MODELS[model]
    options = {"design": "cohort", **options}
    theirs, ours = (
        epiar.ar(f).adjusted(formula, exposure, **options) for f in (in_engine, in_pandas)
    )
    pd.testing.assert_frame_equal(theirs.summary_frame(), ours.summary_frame(), rtol=1e-7)
    assert str(theirs.summary()) == str(ours.summary())


@pytest.fixture
def in_polars():
    return pytest.importorskip("polars").from_pandas(registry())


@pytest.mark.sweep
@pytest.mark.parametrize(
    "term",
    [
        "center(age)",
        "I(center(age) ** 2)",
        "standardize(np.log(age))",
        "bs(age, 4)",
        "bs(center(age), df=6, degree=2, include_intercept=True)",
        "bs(age, knots=[40])",
        "cr(age, df=3)",
        "cr(age, df=3, constraints='center')",
        "cc(age, df=3, constraints='center')",
    ],
)
def test_stateful_terms_learn_from_every_row(term, in_polars, engine):
    formula, frame = f"y ~ x:{term} + sex", registry()
    expected = smf.glm(formula, frame, family=sm.families.Binomial()).fit(tol=1e-12)
    result = epiar.ar(in_polars).adjusted(formula, "x", design="cohort")
    assert result.params["paf"] == pytest.approx(standardised_paf(expected, frame, x=0), rel=1e-7)
    fit = pickle.loads(pickle.dumps(result.fit))
    assert_allclose(fit.predict(frame), expected.predict(frame), rtol=1e-6)
    assert fit.llf == pytest.approx(expected.llf)


def test_a_partition_and_a_seeded_bootstrap_ignore_the_order_of_rows(in_polars):
    def shares(frame):
        result = epiar.ar(frame).adjusted("y ~ x * z + age", ["x", "z"], design="cohort")
        return result.partition(), result.partition(method="bootstrap", n_resamples=39, seed=1)

    found = shares(in_polars)
    pd.testing.assert_frame_equal(found[0], shares(registry())[0])
    pd.testing.assert_frame_equal(found[1], shares(in_polars.reverse())[1])


@pytest.mark.parametrize(
    "term",
    [
        "I(age - age.mean())",
        "pd.qcut(age, 3)",
        "I(x.groupby(set).cumsum())",
        "sqrt(age)",
        "outside",
        "te(cr(age, df=3), cr(time, df=3))",
        "standardize(age, ddof=1)",
        "I(age.where(lambda a: a > a.mean(), 0))",
    ],
)
def test_terms_that_need_every_row_are_refused(term, in_polars):
    sqrt, outside = (lambda values: values.rank()), np.arange(3000.0)  # noqa: F841
    with pytest.raises(epiar.InputError, match="may depend on other rows"):
        epiar.ar(in_polars).adjusted(f"y ~ x + {term}", "x", design="cohort")


def test_a_scenario_is_refused(in_polars):
    with pytest.raises(epiar.InputError, match="scenario may look at every row"):
        epiar.ar(in_polars).adjusted("y ~ x", design="cohort", scenario=lambda d: d.assign(x=0))


@pytest.mark.parametrize("limit", [100, 2000])
def test_too_many_distinct_rows_are_refused_unfetched(limit, in_engine, monkeypatch):
    from epiar._records.engines import in_engine as module

    fetch, sizes = module._fetch, []

    def watched(query):
        sizes.append(len(answer := fetch(query)))
        return answer

    monkeypatch.setattr(module, "_fetch", watched)
    monkeypatch.setattr(LIMIT, limit)
    with pytest.raises(epiar.InputError, match=r"'dose' has the most different values.*round it"):
        epiar.ar(in_engine).adjusted("y ~ x + dose", "x", design="cohort")
    assert set(sizes) == {1}
    epiar.ar(in_engine).adjusted("y ~ x + sex", "x", design="cohort")
    assert sizes[-1] == 8


def test_errors_count_the_engines_rows(in_polars):
    for formula, exposure, options in [
        ("level ~ x", "x", {}),
        ("y ~ smoker", "smoker", {"missing": "raise"}),
        ("y ~ x + agee", "x", {}),
    ]:
        messages = []
        for frame in (in_polars, registry()):
            with pytest.raises(epiar.InputError) as caught:
                epiar.ar(frame).adjusted(formula, exposure, design="cohort", **options)
            messages.append(str(caught.value))
        assert messages[0] == messages[1]


def test_identical_controls_stay_in_their_set():
    frame = matched(sizes=(5,))[["set", "y", "x"]]
    options = {"design": "matched", "groups": "set"}
    found = epiar.ar(pytest.importorskip("polars").from_pandas(frame)).adjusted(
        "y ~ x", "x", **options
    )
    table = frame.ar.matched(outcome="y", exposure="x", groups="set", estimator="conditional")
    assert (found.nobs, found.params["paf"]) == (750, pytest.approx(table.params["paf"]))


def test_dates_durations_and_categories():
    duckdb = pytest.importorskip("duckdb")
    frame = registry()[["y", "x", "age", "level"]]  # noqa: F841
    rows = duckdb.sql(
        "select y, x, age, level::enum('never', 'former', 'current') as level, "
        "date '2000-01-01' + 99 * age::int as seen, "
        "to_days(nullif(age, 36)::int) + to_months(x::int) as waited from frame"
    )
    for term in (
        "seen.dt.year",
        "waited.dt.days",
        "level.cat.codes",
        "pd.cut(age, right=False, bins=[0, 40, 99])",
    ):
        theirs, ours = (
            epiar.ar(f).adjusted(f"y ~ x + {term}", "x", design="cohort") for f in (rows, rows.df())
        )
        pd.testing.assert_frame_equal(theirs.summary_frame(), ours.summary_frame())


def test_codes_of_categories_with_no_order_are_refused(in_polars):
    frame = in_polars.cast({"level": pytest.importorskip("polars").Categorical})
    with pytest.raises(epiar.InputError, match="no fixed order"):
        epiar.ar(frame).adjusted("y ~ x + level.cat.codes", "x", design="cohort")
