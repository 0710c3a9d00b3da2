"""The datasets against the tables that their sources print."""

import pandas as pd
import pytest

from epiar import InputError, datasets


@pytest.mark.parametrize(
    ("name", "controls", "printed"),
    [
        ("endometrial", 1, [[12, 43], [7, 121]]),
        ("bladder", 2, [[31, 42, 17], [11, 23, 12]]),
        ("hodgkin", 1, [[3, 5], [6, 13]]),
        ("hodgkin", 2, [[4, 8, 17], [9, 21, 18]]),
    ],
)
def test_matched_studies(name, controls, printed):
    sets = datasets.load(name)
    sets = sets[sets.count(axis=1) == controls + 1]
    table = pd.crosstab(sets.case, sets.drop(columns="case").sum(axis=1))
    assert table.to_numpy()[::-1, ::-1].tolist() == printed


@pytest.mark.parametrize(
    ("name", "exposure", "outcome", "printed"),
    [
        ("cholesterol", "high_cholesterol", "chd", [[72, 684], [20, 553]]),
        ("heart", "hyperlipoproteinaemia", "case", [[59, 55], [87, 228]]),
        ("heart", "smoking", "case", [[96, 136], [50, 147]]),
        ("heart", "hypertension", "case", [[55, 85], [91, 198]]),
        ("heart_by_age", "smoking", "case", [[96, 136], [50, 147]]),
    ],
)
def test_margins(name, exposure, outcome, printed):
    people = datasets.load(name)
    assert pd.crosstab(people[exposure], people[outcome]).to_numpy()[::-1, ::-1].tolist() == printed


def test_age_totals():
    men = datasets.load("heart_by_age")
    assert pd.crosstab(men.case, men.age).to_numpy().tolist() == [
        [61, 84, 82, 56],
        [10, 51, 55, 30],
    ]


@pytest.mark.parametrize("name", datasets.names())
def test_each_load_is_fresh_and_described(name):
    frame = datasets.load(name)
    frame.iloc[0, 0] = 7
    assert datasets.load(name).iloc[0, 0] == 1
    assert list(datasets.describe(name).columns) == list(frame.columns)
    assert "Source: " in str(datasets.describe(name))


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(InputError, match=r"Did you mean 'hodgkin'.*'bladder'"):
        datasets.load("hodgkins")
