"""Tables are oriented by their labels, and by position only where they have none."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from statsmodels.stats.contingency_tables import SquareTable, StratifiedTable, Table2x2

from epiar import InputError, datasets
from epiar._records.tables.matched import read_matched_table
from epiar._records.tables.unmatched import read_table

TABLE = [[72, 684], [20, 553]]
PAIRS = [[12, 43], [7, 121]]
BY_AGE = [[[8, 27], [2, 34]], [[36, 43], [15, 41]], [[36, 45], [19, 37]], [[16, 21], [14, 35]]]


def read(table, **keywords):
    """Back in the layout of the papers, with the exposed first."""
    return read_table(table, **keywords).cells[:, ::-1].tolist()


def matched(table, **keywords):
    return [each.tolist() for each in read_matched_table(table, **keywords).tables]


def labelled(rows, columns, counts=TABLE):
    return pd.DataFrame(counts, index=rows, columns=columns)


def test_bare_tables():
    counts = read_table(TABLE)
    assert counts.cells.tolist() == [[[20, 553], [72, 684]]]
    assert (counts.strata, counts.people, counts.reading.labelled) == (None, 1329, False)
    assert read(BY_AGE) == read(np.array(BY_AGE)) == BY_AGE
    assert read([[553, 20], [684, 72]], zeros_first=True) == [TABLE]


@given(
    st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=30),
    st.sampled_from([(0, 1), (False, True), ("no", "yes"), ("-", "+"), ("unexposed", "exposed")]),
    st.sampled_from([(0, 1), (False, True), ("control", "case"), ("well", "ill")]),
    st.sampled_from([{}, {"margins": True}, {"margins": True, "margins_name": "Gesamt"}]),
)
def test_a_crosstab_reads_like_its_records(rows, exposures, outcomes, margins):
    assume(len(set(rows)) > 1)
    table = pd.crosstab(
        pd.Series([exposures[x] for x, _ in rows], name="x"),
        pd.Series([outcomes[y] for _, y in rows], name="y"),
        **margins,
    )
    expected = [[[rows.count((x, y)) for y in (True, False)] for x in (True, False)]]
    assert read(table) == expected


def test_labels_are_kept_and_may_be_named():
    table = labelled([1, 2], ["mort", "vivant"]).rename_axis(index="tabac", columns="etat")
    counts = read_table(table, reference=2, event="mort")
    assert counts.cells.tolist() == [[[20, 553], [72, 684]]]
    assert (counts.levels, counts.reading.exposure, counts.reading.event) == (
        (2, 1),
        "tabac",
        "mort",
    )


def test_each_table_in_a_list_is_oriented_by_its_own_labels():
    table = labelled(["yes", "no"], ["yes", "no"])
    assert read([table, table.iloc[::-1], TABLE, table.iloc[:1, ::-1]]) == [
        *[TABLE] * 3,
        [[72, 684], [0, 0]],
    ]


def test_strata_on_the_outer_rows():
    men = datasets.load("heart_by_age")
    table = pd.crosstab([men.age, men.smoking], men.case, margins=True)
    assert read(table) == BY_AGE
    assert read_table(table).strata == ("30-39", "40-49", "50-59", "60-69")


def test_a_transposed_table_is_turned_where_its_labels_are_plain():
    for table in (
        labelled(["yes", "no"], ["case", "ctrl"]),
        labelled(["exposed", "unexposed"], [1, 0]),
    ):
        assert read(table.T) == [TABLE]
        assert "transposed" in read_table(table.T).reading.notes[0]


def test_a_table_that_only_seems_transposed_is_refused_until_confirmed():
    table = labelled([1, 0], [1, 0]).rename_axis(index="case", columns="smoking")
    with pytest.raises(InputError, match=r"table\.T"):
        read_table(table)
    assert read(table, event=1, reference=0) == [TABLE]


def test_missing_labels_are_dropped_and_reported():
    counts = read_table(labelled(["yes", "no", np.nan], [1, 0], [*TABLE, [2, 3]]))
    assert counts.people == 1329
    assert counts.reading.dropped == ((5, "people with a missing outcome or exposure"),)


@pytest.mark.parametrize("dtype", [int, float])
def test_table2x2_gives_its_unshifted_counts(dtype):
    assert read(Table2x2(np.array([[3, 0], [1, 9]], dtype=dtype))) == [[[3, 0], [1, 9]]]


def test_labels_inside_a_table2x2():
    people = datasets.load("cholesterol")
    assert read(Table2x2.from_data(people[["high_cholesterol", "chd"]])) == [TABLE]
    men = datasets.load("heart")
    assert read(Table2x2.from_data(men[["smoking", "case"]])) == [[[96, 136], [50, 147]]]
    assert read(Table2x2(labelled(["exposed", "unexposed"], ["case", "control"]))) == [TABLE]


def test_a_stratified_table_needs_zeros_first():
    table = StratifiedTable.from_data("smoking", "case", "age", datasets.load("heart_by_age"))
    with pytest.raises(InputError, match="zeros_first=True"):
        read_table(table)
    assert read(table, zeros_first=True) == BY_AGE
    sparse = [[[3, 0], [1, 9]], TABLE]
    assert read(StratifiedTable(sparse, shift_zeros=True), zeros_first=False) == sparse


@pytest.mark.parametrize(
    ("table", "keywords", "message"),
    [
        ([1, 2, 3, 4], {}, r"shape \(4,\)"),
        ([[1, 2, 3], [4, 5, 9]], {}, "without totals"),
        ([[1, 2], [3]], {}, "equal length"),
        ([], {}, "shape"),
        ([[1, -2], [3, 4]], {}, "negative"),
        ([[1, 0.5], [3, 4]], {}, "fractional"),
        (TABLE, {"reference": 0}, "has none"),
        (TABLE, {"zeros_first": "no"}, "True or False"),
        (pd.DataFrame(TABLE), {}, "default numbers"),
        (Table2x2(pd.DataFrame(TABLE)), {}, "default numbers"),
        (pd.DataFrame(TABLE, columns=["case", "control"]), {}, "default numbers"),
        (pd.DataFrame({"x": ["yes", "no"], "case": [1, 2]}), {}, "index_col"),
        (pd.Series([1, 2]), {}, "unstack"),
        (labelled([1, 2], [1, 0]), {}, "reference=1 or reference=2"),
        (labelled([1, 0], ["a", "b"]), {}, "event='a' or event='b'"),
        (labelled([0, 1, 9], [1, 0], [*TABLE, [1, 1]]), {"reference": 0}, "Two values"),
        (labelled([1, 0, "Total"], [1, 0], [*TABLE, [92, 1]]), {}, "not the sum"),
        (labelled(["exposed", "unexposed"], ["exposed", "unexposed"]), {}, r"epiar\.matched"),
    ],
)
def test_bad_tables(table, keywords, message):
    with pytest.raises(InputError, match=message):
        read_table(table, **keywords)


def test_matched_tables_of_one_size_are_merged_and_the_smallest_come_first():
    triples = [[4, 8, 17], [9, 21, 18]]
    assert matched(PAIRS) == [PAIRS]
    assert matched([triples, PAIRS, np.array(PAIRS)]) == [[[24, 86], [14, 242]], triples]


def test_crosstabs_of_pairs():
    pairs = datasets.load("endometrial")
    table = pd.crosstab(pairs.case, pairs.ctrl)
    assert matched(table) == matched(table.T) == matched(SquareTable(table)) == [PAIRS]
    assert matched(pd.crosstab(pairs.case, pairs.ctrl, margins=True)) == [PAIRS]
    assert matched(pd.crosstab(2 - pairs.case, 2 - pairs.ctrl), reference=2) == [PAIRS]
    assert matched(table.loc[:, [0]]) == [[[0, 43], [0, 121]]]
    assert matched(SquareTable(np.array([[3.0, 9], [0, 18]]))) == [[[3, 9], [0, 18]]]


def test_columns_that_count_exposed_controls():
    sets = datasets.load("bladder")
    table = pd.crosstab(sets.case.map({1: "yes", 0: "no"}), sets.ctrl1 + sets.ctrl2)
    assert matched(table) == [[[31, 42, 17], [11, 23, 12]]]
    assert "out of 2" in read_matched_table(table).reading.notes[0]
    assert matched(table[[0, 2]]) == [[[31, 0, 17], [11, 0, 12]]]


@pytest.mark.parametrize(
    ("table", "keywords", "message"),
    [
        ([[1], [2]], {}, r"2 x \(R\+1\)"),
        ([[1, 2, 3]] * 3, {}, "without totals"),
        (PAIRS, {"reference": 0}, "has none"),
        (pd.DataFrame(PAIRS), {}, "default numbers"),
        (labelled([1, 2], [1, 2]), {}, "reference="),
        (labelled([1, 0], [1, 2]), {}, "could be codes"),
        (labelled([1, 0], [0, 1, 9], [[1, 2, 3]] * 2), {}, "could be codes"),
        (labelled(["yes", "no"], ["case", "control"]), {}, "lost the matching"),
        (labelled(["no", "yes"], pd.Index([1, 0], name="controls exposed")), {}, "reference="),
    ],
)
def test_bad_matched_tables(table, keywords, message):
    with pytest.raises(InputError, match=message):
        read_matched_table(table, **keywords)
