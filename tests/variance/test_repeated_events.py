"""People's repeated events vary more than Poisson counts do. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import epiar

pytestmark = pytest.mark.filterwarnings("ignore:.events. was read as")


def people(seed=0, n=600, strata=3, shape=1.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.binomial(1, 0.4, n), "years": rng.uniform(0.5, 3, n)})
    frame["site"] = np.arange(n) % strata
    rate = np.exp(-0.5 + 0.5 * frame.x + 0.3 * (frame.site % 3)) * rng.gamma(shape, 1 / shape, n)
    return frame.assign(events=rng.poisson(frame.years * rate))


def analyse(frame, **options):
    return frame.ar.cohort("events", "x", person_time="years", **options)


def text(result):
    return " ".join(str(result.summary()).split())


def test_standard_errors_are_the_sandwich_over_people():
    frame = people(n=6000)
    sums = frame.groupby("x")[["events", "years"]].sum()
    rates = sums.events / sums.years
    squares = ((frame.events - frame.x.map(rates) * frame.years) ** 2).groupby(frame.x).sum()
    spread, result = np.sqrt((squares / sums.events**2).sum()), analyse(frame)
    assert result.bse["rate_ratio"] == pytest.approx(rates[1] / rates[0] * spread)
    assert result.bse["rate_difference"] ** 2 == pytest.approx((squares / sums.years**2).sum())
    wald = rates[1] / rates[0] * np.exp(np.array([-1.96, 1.96]) * spread)
    for method in ("score", "log", "exact", "midp", "bootstrap"):
        assert_allclose(result.conf_int(method=method).loc["rate_ratio"], wald, rtol=0.01)
    lengths = result.compare("rate_difference", ["score", "wald"]).length
    assert lengths["score"] == pytest.approx(lengths["wald"], rel=0.01)
    assert "allows for overdispersion" in text(result) and "Exact" not in text(result)


@pytest.mark.parametrize("estimator", ["mantel_haenszel", "standardized"])
def test_strata_agree_with_the_model(estimator):
    frame = people(n=3000)
    model = frame.ar.adjusted("events ~ x + C(site)", "x", design="cohort", person_time="years")
    result = analyse(frame, strata="site", estimator=estimator)
    assert result.bse["rate_ratio"] == pytest.approx(model.bse["rate_ratio"], rel=0.02)
    assert result.tvalues["rate_ratio"] == pytest.approx(model.tvalues["rate_ratio"], rel=0.05)
    assert_allclose(result.crude().conf_int(), analyse(frame).conf_int())
    apart = analyse(frame, by="site").summary_frame(measure=["rate_ratio", "paf"])
    assert_allclose(result.by_stratum().iloc[:, :4], apart.iloc[:, :4])
    resampled = result.by_stratum(method="bootstrap", measure="paf", n_resamples=999)
    assert_allclose(resampled.ci_lower, apart.xs("paf", level="measure").ci_lower, atol=0.02)


def test_each_level_has_its_own_dispersion():
    frame = people(n=3000).assign(x=lambda d: d.x * (1 + d.site // 2))
    levels = analyse(frame, reference=0, exposed=[1, 2]).levels()
    alone = analyse(frame[frame.x != 1], reference=0).summary_frame().loc["rate_ratio"]
    assert_allclose(
        levels.loc[2, "rate_ratio"].iloc[:4].astype(float), alone.iloc[:4].astype(float)
    )


def test_counted_rows_and_time_as_text():
    frame = people().round()
    counted = frame.value_counts().reset_index()
    for result in (analyse(counted, freq="count"), analyse(frame.astype({"years": str}))):
        assert_allclose(result.conf_int(), analyse(frame).conf_int())


def test_cells_stay_poisson():
    frame = people()
    sums = frame.groupby("x")[["events", "years"]].sum()
    cells = frame.groupby(["x", frame.index % 10])[["events", "years"]].sum().reset_index()
    for result in (analyse(cells), analyse(frame, aggregated=True), analyse(sums.reset_index())):
        log_se = result.bse["rate_ratio"] / result.params["rate_ratio"]
        assert log_se == pytest.approx(np.sqrt((1 / sums.events).sum()))
        assert "Poisson, for cells" in text(result)
    assert "allows for overdispersion" in text(analyse(cells, aggregated=False))
    with pytest.raises(epiar.InputError, match="needs person_time="):
        frame.ar.cohort("x", "site", aggregated=True)


def test_yes_or_no_outcomes_keep_the_poisson_limits():
    frame = people().assign(events=lambda d: d.events > 0, years=lambda d: d.years**4)
    assert_allclose(analyse(frame).conf_int(), analyse(frame, aggregated=True).conf_int())


def test_an_empty_group_keeps_a_finite_limit():
    frame = people().assign(events=lambda d: d.events * d.x)
    low, high = analyse(frame).conf_int().loc["rate_ratio"]
    assert 1 < low < analyse(frame, aggregated=True).conf_int().loc["rate_ratio", 0]
    assert high == np.inf


@given(st.integers(0, 10**6), st.sampled_from([0.1, 1, 100]), st.sampled_from([None, "site"]))
def test_limits_only_ever_widen(seed, shape, strata):
    frame = people(seed, n=60, shape=shape)
    assume(frame.events.between(2, 6).any() and frame.events.min() == 0)
    wide, poisson = (analyse(frame, strata=strata, aggregated=a).conf_int() for a in (False, True))
    rows = ["paf", "rate_ratio", "rate_difference"]
    assert not (wide[0] > poisson[0] + 1e-9)[rows].any()
    assert not (wide[1] < poisson[1] - 1e-9)[rows].any()


def test_coverage_simulates_the_overdispersion():
    found = analyse(people()).coverage("rate_ratio", n_simulations=4000).loc["score"]
    assert found.coverage == pytest.approx(0.95, abs=0.015) and found.mc_error > 0


@pytest.mark.slow
@pytest.mark.parametrize(("n", "strata"), [(600, 1), (100, 1), (600, 3), (600, 150)])
def test_the_rate_ratio_covers(n, strata):
    options = {"strata": "site"} if strata > 1 else {}
    studies = (analyse(people(seed, n, strata), **options) for seed in range(1500))
    low, high = np.transpose([each.conf_int(measure="rate_ratio").iloc[0] for each in studies])
    covered = np.mean((low < np.exp(0.5)) & (np.exp(0.5) < high))
    assert covered >= 0.93


def test_attributable_events_allow_for_each_groups_own_dispersion():
    rng, x = np.random.default_rng(0), np.repeat([0, 1], [1400, 600])
    events = rng.poisson(rng.gamma(0.5, 2, 2000) * 5.0**x)
    result = analyse(pd.DataFrame({"x": x, "years": 1.0, "events": events}))
    row = result.summary_frame(measure="attributable_cases").iloc[0]
    error = 600 * np.sqrt(events[x == 1].var() / 600 + events[x == 0].var() / 1400)
    assert row.std_err == pytest.approx(error)
    assert row.ci_upper - row.ci_lower == pytest.approx(2 * 1.96 * error, rel=0.05)


def test_a_model_warns_if_few_overdispersed_people_carry_the_effect():
    frame = people(n=80).assign(x=lambda d: 1 * (d.index < 6))
    with pytest.warns(epiar.EpiarWarning, match="rests on only a few people"):
        frame.ar.adjusted("events ~ x", "x", design="cohort", person_time="years")
