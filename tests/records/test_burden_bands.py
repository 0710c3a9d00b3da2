"""Age bands that overlap, rates among counts, and targets that differ only by rounding."""

from itertools import pairwise

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import epiar

# Made-up figures, laid out as an export of the Global Burden of Disease study.
DEATHS = {"50-54 years": 410, "55-59 years": 620, "60-64 years": 906, "65-69 years": 1251}
DEATHS["70+ years"] = 5200


def table(deaths):
    return pd.DataFrame(
        {"age_name": list(deaths), "val": list(deaths.values()), "rr": 2, "p": 0.25}
    )


def burden(df, **keywords):
    keywords = {"strata": "age_name", **keywords}
    return df.ar.burden(cases="val", risk_ratio="rr", exposure_prevalence="p", **keywords)


def numbered(labels):
    return table({label: 100 + 37 * i**2 for i, label in enumerate(labels)})


@pytest.mark.parametrize(
    "labels",
    [
        ["55+ years", *DEATHS],
        ["50-69 years", *DEATHS],
        ["<20 years", "15-19 years", "20-24 years"],
        ["Under 5", "1 to 4", "5 to 9"],
        ["<1 year", "Early Neonatal", "1-4 years"],
        ["1-4 years", "12-23 months", "5-9 years"],
        ["80 plus", "85-89", "75-79"],
        ["15\N{EN DASH}49", "45\N{EN DASH}54", "55 and over"],
        ["Y_GE65", "Y65-69", "Y60-64"],
        [pd.Interval(40, 70), pd.Interval(50, 60), pd.Interval(70, 80)],
    ],
    ids=lambda labels: str(labels[0]),
)
def test_bands_that_overlap_are_warned_of(labels):
    with pytest.warns(epiar.EpiarWarning, match="overlaps .* counted twice") as caught:
        res = burden(numbered(labels))
    assert f"!= {labels[0]!r}]" in str(caught[0].message)
    assert str(caught[0].message) in res.notes
    assert len(burden(numbered(labels), strata=None, by="age_name")) == len(labels)


@pytest.mark.parametrize(
    "labels",
    [
        ["<28 days", "1-5 months", "6-11 months", "12-23 months", "2-4 years", "5-9 years"],
        ["Early Neonatal", "Late Neonatal", "Post Neonatal", "1 to 4", "95 plus"],
        ["0", "1-4", "5-64", ">64"],
        ["2019-20", "2020-21", "2021-22"],
        ["2010-11", "2010-12", "2011-01"],
    ],
)
def test_bands_that_do_not_overlap(labels):
    df = numbered(labels)
    assert burden(df).params["attributable_cases"] == pytest.approx(0.2 * df.val.sum())


@given(st.lists(st.integers(1, 99), min_size=2, max_size=8, unique=True), st.booleans())
def test_any_cut_of_age_is_quiet(cuts, touching):
    cuts = sorted(cuts)
    middle = [f"{a}-{b - (not touching)}" for a, b in pairwise(cuts)]
    df = numbered([f"<{cuts[0]}", *middle, f"{cuts[-1]}+"])
    assert not [note for note in burden(df).notes if "overlaps" in note]


def test_an_id_beside_the_band_does_not_hide_an_overlap():
    df = numbered(["55+ years", *DEATHS]).assign(age_id=range(6))
    with pytest.warns(epiar.EpiarWarning, match="overlaps"):
        burden(df, strata=["age_id", "age_name"])


def test_each_outcome_may_have_its_own_bands():
    both = pd.concat([table(DEATHS).assign(cause="a"), numbered(["<55", "55+"]).assign(cause="b")])
    found = burden(both, outcome="cause").params["attributable_cases"]
    assert found == pytest.approx(1677.4 + 0.2 * 237)


def test_rates_among_the_counts_are_refused():
    with pytest.raises(epiar.InputError, match=r"'Age-standardized' .* holds a rate"):
        burden(table(DEATHS | {"Age-standardized": 55.7}))
    metrics = pd.concat([table(DEATHS).assign(metric=each) for each in ("Number", "Rate")])
    with pytest.raises(epiar.InputError, match=r"'Rate' .* holds a rate"):
        burden(metrics, strata=["age_name", "metric"])


def test_a_target_that_differs_by_rounding_is_no_change():
    df = numbered("abc").assign(p=[0.3, 0.22, 0.1], goal=[0.3, 0.22, 0.05])
    df = df.assign(low=df.p - 0.03, high=df.p + 0.03)
    exact, *rounded = (
        burden(each, exposure_prevalence_ci=("low", "high"), target="goal").conf_int()
        for each in (df, df.astype({"p": "float32"}), df.assign(goal=[1 - 0.7, 1 - 0.78, 0.05]))
    )
    for limits in rounded:
        assert_allclose(limits, exact, rtol=1e-5)
