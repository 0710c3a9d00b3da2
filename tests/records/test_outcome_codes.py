"""An outcome with more than two codes, in every call that reads one."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import epiar


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.binomial(1, 0.3, 2000), "z": rng.binomial(1, 0.5, 2000)})
    frame["years"], frame["set"] = rng.uniform(1, 10, 2000), np.arange(2000) // 4
    frame["status"] = np.where(frame.index % 4, rng.choice([0, 2], 2000), rng.choice([1, 3], 2000))
    return frame


CALLS = {
    "cohort": lambda d, **k: d.ar.cohort("status", "x", **k),
    "rates": lambda d, **k: d.ar.cohort("status", "x", person_time="years", strata="z", **k),
    "case_control": lambda d, **k: d.ar.case_control("status", "x", **k),
    "cross_sectional": lambda d, **k: d.ar.cross_sectional("status", "x", by="z", **k),
    "matched": lambda d, **k: d.ar.matched(outcome="status", exposure="x", groups="set", **k),
    "interaction": lambda d, **k: d.ar.interaction("status", ["x", "z"], design="cohort", **k),
    "screen": lambda d, **k: d.ar.screen("status", ["x", "z"], design="cohort", **k),
    "adjusted": lambda d, **k: d.ar.adjusted("status ~ x + z", "x", design="cohort", **k),
    "poisson": lambda d, **k: d.ar.adjusted(
        "status ~ x", "x", design="cohort", person_time="years", **k
    ),
    **{
        f"{name} table": lambda d, name=name, **k: getattr(epiar, name)(
            pd.crosstab(d.x, d.status), **k
        )
        for name in ("cohort", "case_control", "cross_sectional")
    },
}


@pytest.mark.sweep
@pytest.mark.parametrize("name", CALLS)
def test_codes_equal_a_recoded_column(people, name):
    expected = CALLS[name](people.assign(status=people.status % 2)).conf_int()
    for frame, codes in (
        (people, {"event": [1, 3], "non_event": [0, 2]}),
        (people, {"event": (1, 3, 5), "non_event": {0, 2, 4}}),
        (people.replace({"status": {3: 1}}), {"event": 1, "non_event": [0, 2]}),
        (people.replace({"status": {3: 1}}), {"non_event": [0, 2]}),
        (people.replace({"status": {2: 0}}), {"event": [1, 3]}),
    ):
        pd.testing.assert_frame_equal(CALLS[name](frame, **codes).conf_int(), expected)


@pytest.mark.parametrize("name", [name for name in CALLS if "table" not in name])
def test_the_error_offers_both_cures(people, name):
    with pytest.raises(epiar.InputError, match=r"non_event=\[0, 2\].*na_values=\[2\]"):
        CALLS[name](people.replace({"status": {3: 1}}), event=1)


def test_the_summary_lists_the_codes(people):
    result = CALLS["rates"](people, event=[1, 3], non_event=[0, 2])
    assert "case: 1, 3; non-case: 0, 2" in str(result.summary())


@pytest.mark.parametrize(
    ("words", "codes"),
    [
        (r"non_event=\[0, 2\]", {"event": [1, 3], "non_event": 0}),
        ("twice", {"event": [1, 3], "non_event": [0, 2, "3"]}),
        ("is empty", {"event": []}),
        ("not among them", {"event": [7, 8], "non_event": [0, 2]}),
        ("List those that mark a case", {"non_event": [0, 2]}),
        ("and in na_values=", {"event": [1, 3], "non_event": [0, 2], "na_values": 2}),
    ],
)
def test_codes_that_do_not_account_for_everyone(people, words, codes):
    with pytest.raises(epiar.InputError, match=words):
        CALLS["cohort"](people, **codes)


@pytest.mark.parametrize("shares", [[0.8, 0.15, 0.05], [0.7, 0.06, 0.24], [0.7, 0.1, 0.1, 0.1]])
def test_codes_read_as_counts_bring_a_warning(people, shares):
    frame = people.assign(status=np.random.default_rng(0).choice(len(shares), 2000, p=shares))
    fit = smf.poisson("status ~ x", frame, exposure=frame.years).fit(disp=0)
    for call in (
        lambda: frame.ar.cohort("status", "x", person_time="years"),
        lambda: CALLS["poisson"](frame),
        lambda: epiar.from_model(fit, "x", design="cohort"),
    ):
        with pytest.warns(epiar.EpiarWarning, match="look like status codes.*non_event="):
            assert call().params["rate_ratio"] == pytest.approx(np.exp(fit.params["x"]))


@pytest.mark.parametrize(
    "held",
    [
        {0: 839, 1: 251, 2: 97, 999: 13},
        {0: 1006, 1: 31, 2: 152, 3: 11},
        {1: 698, 2: 249, 3: 123, 4: 120, 5: 10},
    ],
    ids=str,
)
def test_other_patterns_of_codes(people, held):
    frame = people[:1200].assign(status=np.repeat(list(held), list(held.values())))
    for name in ("rates", "poisson"):
        with pytest.warns(epiar.EpiarWarning, match="look like status codes"):
            CALLS[name](frame)


def test_counts_held_as_text(people):
    frame = people.assign(status=np.random.default_rng(0).poisson(3, 2000))
    found, expected = (CALLS["poisson"](f).params for f in (frame.astype({"status": str}), frame))
    pd.testing.assert_series_equal(found, expected)


@pytest.mark.parametrize("mean", [0.4, 1, 3])
def test_counts_that_thin_out_bring_none(people, mean):
    frame = people.assign(status=np.random.default_rng(0).poisson(mean, 2000))
    assert not any("codes" in note for note in CALLS["rates"](frame).notes)


def test_a_fit_must_agree_with_the_codes(people):
    frame = people.assign(y=people.status % 2)
    frame["text"] = frame.y.map({1: "malade", 0: "sain"})
    fit = smf.logit("y ~ x", frame).fit(disp=0)
    expected = epiar.from_model(fit, "x", design="cohort", event=[1], non_event=[0]).params["paf"]
    text = smf.glm("text ~ x", frame, family=sm.families.Binomial()).fit()
    found = epiar.from_model(text, "x", design="cohort", non_event=["sain"])
    assert found.params["paf"] == pytest.approx(expected)
    counts = smf.poisson("status ~ x", frame).fit(disp=0)
    for each, codes in ((fit, {"non_event": 1}), (counts, {"event": 1, "non_event": [0, 2, 3]})):
        with pytest.raises(epiar.InputError, match="cannot change that"):
            epiar.from_model(each, "x", design="cohort", **codes)
