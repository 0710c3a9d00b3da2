"""Tied and single-precision times, and what statsmodels keeps of a Cox model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cohorts import real, simulated
from numpy.testing import assert_allclose

import epiar
from epiar import EpiarWarning, InputError
from epiar._statsmodels import proportional_hazards


def risks(df, times, **keywords):
    return df.ar.survival("status ~ x + z", "x", time="time", **keywords).at(times).params


def with_a_strong_competing_cause():
    rng, n = np.random.default_rng(0), 40_000
    x, z = rng.binomial(1, 0.3, n), rng.normal(size=n)
    own = rng.exponential(1 / (0.04 * np.exp(0.7 * x + 0.3 * z)))
    time = np.minimum(own, rng.exponential(1 / (0.12 * np.exp(0.9 * x + 0.4 * z))))
    status = np.where(time > 12, 0, np.where(own == time, 1, 2))
    return pd.DataFrame({"x": x, "z": z, "time": time.clip(max=12), "status": status})


def test_heavy_ties_with_a_competing_cause_are_warned_of_and_the_cures_work():
    exact = with_a_strong_competing_cause()
    yearly = exact.assign(time=np.ceil(exact.time))
    observed = ((exact.status == 1) & (exact.time <= 10)).mean()
    res = yearly.ar.survival("status ~ x + z", "x", time="time", competing=2)
    with pytest.warns(EpiarWarning, match=r"tied .* too low, by about 4\.9%"):
        risk = res.at(10).params["risk"]
    assert 1 - risk / observed == pytest.approx(0.049, abs=0.01)
    assert any("tied" in note for note in res.notes)
    with pytest.warns(EpiarWarning, match="tied"):
        breslow = risks(yearly, 10, competing=2, ties="breslow")["risk"]
    # R's survival 3.5-3 is as low: the mean of survfit's pstate from its multi-state coxph.
    assert breslow == pytest.approx(0.195570826704, abs=1e-8)
    free = yearly.ar.survival("status ~ x", "x", time="time", competing=2, estimator="kaplan_meier")
    assert free.at(10).params["risk"] == pytest.approx(observed)
    weekly = exact.assign(time=np.ceil(exact.time * 52) / 52)
    assert risks(weekly, 10, competing=2)["risk"] == pytest.approx(observed, abs=1e-3)


def test_ties_within_one_cause_matter_only_under_breslows_rule():
    df = real("rotterdam")
    efron, breslow = (
        df.ar.survival("death ~ nodepos", "nodepos", time="years", ties=ties).at(10)
        for ties in ("efron", "breslow")
    )
    assert "tied" not in efron.interpret()
    assert "under Breslow's rule the Cox model's risks are too low" in breslow.interpret()
    large = df.assign(n=10).ar.survival(
        "death ~ nodepos", "nodepos", time="years", ties="breslow", freq="n"
    )
    with pytest.warns(EpiarWarning, match="under Breslow's rule"):
        large.at(10)


@pytest.mark.parametrize(
    "dtypes",
    [
        ["float32"],
        ["Float32"],
        ["float[pyarrow]"],
        [pd.SparseDtype("float32")],
        ["float32", "category"],
        ["float32", "float64"],
    ],
    ids=str,
)
def test_single_precision_times_are_read_as_written(dtypes):
    df = simulated().assign(time=lambda d: d.time.round(1)).query("time <= 5.1")
    narrow = df
    for dtype in dtypes:
        narrow = narrow.astype({"time": dtype})
    times = [1.1, 2.1, 4.3, 5.1]
    expected = risks(df, times)
    single = pd.Series(times, dtype="float32")
    for frame, asked in ((narrow, times), (narrow, single.tolist()), (df, single)):
        assert_allclose(risks(frame, asked), expected)


def test_durations_without_a_fixed_length_are_refused():
    duckdb = pytest.importorskip("duckdb")
    df = simulated().assign(days=lambda d: (100 * d.time).round().astype(int))
    start, end = "date '2000-01-01'", "(date '2000-01-01' + days::int)"
    rows = duckdb.from_df(df[["status", "x", "z", "days"]])
    with pytest.raises(InputError, match="Subtract the two dates"):
        epiar.ar(rows.project(f"*, age({end}, {start}) t")).survival("status ~ x", "x", time="t")
    res = epiar.ar(rows.project(f"*, {end} - {start} t")).survival("status ~ x + z", "x", time="t")
    assert_allclose(res.at(300).params, risks(df, 3))


def test_small_slips_are_named():
    df = simulated()
    with pytest.raises(InputError, match="Every value in the outcome column 'status' is missing"):
        risks(df.assign(status=np.nan), 3, competing=2)
    with pytest.raises(InputError, match="has no unit"):
        risks(df.assign(time=pd.to_timedelta(df.time, "D")), np.timedelta64(5))
    coded = df.assign(status=(df.status * 162.9).astype("float32"))
    res = coded.ar.survival("status ~ x + z", "x", time="time", event=162.9)
    assert_allclose(res.at(3).params, risks(df, 3))
    assert "event: 162.9;" in str(res)


@pytest.mark.parametrize("snapshot", [True, False])
def test_a_model_that_was_fitted_again_does_not_change_an_earlier_fit(snapshot):
    df = simulated()
    model = smf.phreg("time ~ x + z", df, status="status")

    def fitted(**groups):
        fit = model.fit(**groups)
        if not snapshot:  # as in older versions of statsmodels
            vars(fit).pop("groups", None)
        return fit, epiar.from_model(fit, "x").bse

    (plain, plain_errors), (robust, robust_errors) = fitted(), fitted(groups=df.family)
    assert not np.allclose(plain_errors, robust_errors)
    assert_allclose(epiar.from_model(plain, "x").bse, plain_errors)
    for groups in (None, df.index % 7):
        model.fit(groups=groups)
        if "groups" in vars(robust):
            assert_allclose(epiar.from_model(robust, "x").bse, robust_errors)
        else:
            with pytest.raises(InputError, match="Name their column in cluster="):
                epiar.from_model(robust, "x")
    assert_allclose(epiar.from_model(robust, "x", cluster="family").bse, robust_errors)


def test_the_fit_of_counted_rows_holds_everybody(monkeypatch):
    polars = pytest.importorskip("polars")
    df = simulated(digits=0)[["status", "x", "time"]]
    counts = df.value_counts().reset_index()
    whole, *others = (
        epiar.ar(frame).survival("status ~ x", "x", time="time", freq=freq).fit
        for frame, freq in ((df, None), (polars.from_pandas(df), None), (counts, "count"))
    )
    for fit in others:
        assert fit.model.nobs == len(df)
        assert_allclose(fit.baseline_cumulative_hazard, whole.baseline_cumulative_hazard)
    monkeypatch.setattr(proportional_hazards, "_MOST_ROWS_REPEATED", 100)
    with pytest.warns(EpiarWarning, match="PHReg takes no counts"):
        counts.ar.survival("status ~ x", "x", time="time", freq="count").fit  # noqa: B018
