"""From records and tables to published figures, and from a result's table back again."""

import pandas as pd
import pytest

import epiar
from epiar import datasets

MATCHED = {"endometrial": 0.251620, "bladder": 0.269930, "hodgkin": 0.010781}


def matched(name, frame=None, **keywords):
    frame = datasets.load(name) if frame is None else frame
    return frame.ar.matched(case="case", control=list(frame.columns[1:]), **keywords)


@pytest.mark.parametrize("name", MATCHED)
def test_a_matched_result_takes_its_table_back(name):
    for result in (matched(name), epiar.matched(matched(name).table)):
        assert result.params["paf"] == pytest.approx(MATCHED[name], abs=1e-6)


@pytest.mark.parametrize("name", MATCHED)
def test_a_table_made_with_another_reference_takes_it_again(name):
    result = matched(name, 1 - datasets.load(name), reference=1)
    again = epiar.matched(result.table, reference=1)
    assert again.params["paf"] == pytest.approx(MATCHED[name], abs=1e-6)


@pytest.mark.parametrize(("strata", "paf"), [(None, 0.34070), ("age", 0.335162)])
def test_an_unmatched_result_takes_its_table_back(strata, paf):
    result = datasets.load("heart_by_age").ar.case_control("case", "smoking", strata=strata)
    assert epiar.case_control(result.table).params["paf"] == pytest.approx(paf, abs=1e-5)


@pytest.mark.parametrize("design", [epiar.cohort, epiar.cross_sectional, epiar.case_control])
def test_bare_counts_come_back_from_their_table_and_from_statsmodels(design):
    result = design([[72, 684], [20, 553]])
    for table in (result.table, result.to_statsmodels()):
        pd.testing.assert_series_equal(design(table).params, result.params)


def test_another_engine():
    pl = pytest.importorskip("polars")
    people = pl.DataFrame(datasets.load("cholesterol").to_dict("list")).lazy()
    result = epiar.ar(people).cohort("chd", "high_cholesterol")
    assert result.params["paf"] == pytest.approx(0.495789, abs=1e-6)


def test_big_endian_columns():
    men = epiar.datasets.load("heart").assign(years=2.5)
    swapped = men.astype(dict.fromkeys(men, ">f8") | {"case": ">i4"})
    for call in (
        lambda d: d.ar.cohort("case", "smoking", strata="hypertension", person_time="years"),
        lambda d: d.ar.adjusted("case ~ smoking + hypertension", "smoking", design="cohort"),
        lambda d: d.ar.adjusted("case ~ smoking", "smoking", design="cohort", by="hypertension"),
    ):
        assert call(swapped).params.to_numpy() == pytest.approx(call(men).params.to_numpy())


def test_columns_labelled_by_tuples():
    men = epiar.datasets.load("heart")
    nested = men.set_axis(pd.MultiIndex.from_product([["a"], men.columns]), axis=1)
    case, smoking, pressure = (("a", name) for name in ("case", "smoking", "hypertension"))
    expected = men.ar.cohort("case", "smoking", by="hypertension").params["paf"].tolist()
    assert nested.ar.cohort(case, smoking, by=pressure).params["paf"].tolist() == expected
    screened = nested.ar.screen(case, [smoking], design="cohort", by=pressure)
    assert screened.params["paf"].tolist() == expected
