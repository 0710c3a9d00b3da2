"""Containers that carry labels are read by them or refused; codes for missing match as stored."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import contingency
from statsmodels.stats.contingency_tables import Table2x2

import epiar

MEN = epiar.datasets.load("heart")


def test_scipys_crosstab():
    res = epiar.case_control(contingency.crosstab(MEN.smoking, MEN.case))
    assert res.table.to_numpy().tolist() == [[96, 136], [50, 147]]


def test_other_labelled_containers_are_refused():
    table = pd.crosstab(MEN.smoking, MEN.case)
    for container in (
        pl.DataFrame({"control": [136, 147], "case": [96, 50]}),
        [table.loc[1], table.loc[0]],
    ):
        with pytest.raises(epiar.InputError, match="labels would be lost"):
            epiar.case_control(container)
        with pytest.raises(epiar.InputError, match="labels would be lost"):
            epiar.confint(container, "paf", design="case_control")


def test_pairs_with_the_cases_on_the_columns_inside_a_statsmodels_table():
    pairs = epiar.datasets.load("endometrial")
    res = epiar.matched(Table2x2(pd.crosstab(pairs.ctrl, pairs.case)))
    assert res.table.to_numpy().tolist() == [[12, 43], [7, 121]]


def test_a_reversed_reference_makes_counting_columns_ambiguous():
    sets = epiar.datasets.load("bladder")
    with pytest.raises(epiar.InputError, match="unclear which controls"):
        epiar.matched(pd.crosstab(sets.case, sets.ctrl1 + sets.ctrl2), reference=1)


@pytest.mark.parametrize("engine", [lambda frame: frame, pl.from_pandas], ids=["pandas", "polars"])
def test_codes_for_missing_match_as_they_are_stored(engine):
    years = np.where(np.arange(429) < 29, 99.9, 2).astype(np.float32)
    study = epiar.ar(engine(MEN.assign(t=years)))
    assert study.cohort("case", "smoking", person_time="t", na_values={"t": 99.9}).nobs == 400
    people = pd.DataFrame(
        {"id": ["000", "000", "001", "001"], "y": [1, 0, 1, 0], "x": [1, 0, 1, 0]}
    )
    res = epiar.ar(engine(people)).matched(
        outcome="y", exposure="x", groups="id", na_values={"id": "000"}
    )
    assert res.n_sets == 1
