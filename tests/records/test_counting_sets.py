"""Matched records, in both layouts, against counts made one set at a time."""

import tracemalloc
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epiar import InputError
from epiar._records.frames.sets import count_sets

LONG = {"outcome": "y", "exposure": "x", "groups": "id"}
MAYBE = st.sampled_from([0, 1, None])
SETS = st.lists(st.tuples(MAYBE, st.lists(MAYBE, max_size=3)), max_size=15)


def people(rows, columns="id y x"):
    return pd.DataFrame(rows, columns=columns.split())


def tables(counts):
    return [table.tolist() for table in counts.tables]


def by_hand(sets):
    found = Counter()
    for case, controls in sets:
        known = [each for each in controls if each is not None]
        if case is not None and known:
            found[len(known), case, sum(known)] += 1
    return [
        [[found[size, case, exposed] for exposed in range(size, -1, -1)] for case in (1, 0)]
        for size in sorted({size for size, _, _ in found})
    ]


@given(
    SETS,
    st.sampled_from([lambda i: i, lambda i: 2**62 - i * 10**15, lambda i: i / 2, "s{}".format]),
    st.integers(0, 100),
)
def test_both_layouts_give_the_tables_counted_by_hand(sets, name, seed):
    sets = [(1, [0]), *sets]
    wide = pd.DataFrame(
        [[case, *(rest + [None] * 3)[:3]] for case, rest in sets], columns=[*"abcd"]
    )
    rows = [(name(i), 1, case) for i, (case, _) in enumerate(sets)]
    rows += [(name(i), 0, each) for i, (_, controls) in enumerate(sets) for each in controls]
    long = people(rows).sample(frac=1, random_state=seed)
    for counts in (count_sets(wide, case="a", control=[*"bcd"]), count_sets(long, **LONG)):
        assert tables(counts) == by_hand(sets)
        lost = sum(n for n, why in counts.reading.dropped if why.startswith("set"))
        assert lost + sum(table.sum() for table in counts.tables) == len(sets)


def test_every_reason_for_dropping_is_shown():
    frame = people(
        [
            *[(1, 1, 1), (1, 0, 0), (1, 0, None), (1, None, 1)],
            *[(2, 0, 1), (3, 1, 1), (4, 1, None), (4, 0, 1), (None, 1, 1), (None, 1, 0)],
        ]
    )
    counts = count_sets(frame, **LONG)
    assert tables(counts) == [[[0, 1], [0, 0]]]
    assert counts.reading.dropped == (
        (1, "row with a missing outcome"),
        (2, "rows with a missing set id"),
        (1, "control with a missing exposure"),
        (1, "set with no case"),
        (1, "set with a missing case exposure"),
        (1, "set with no control"),
    )
    with pytest.raises(InputError, match="1 set with no case"):
        count_sets(frame, **LONG, missing="raise")


def test_a_blank_control_is_noted_but_is_not_an_error():
    frame = pd.DataFrame({"a": [1, 0], "b": [None, 1], "c": [0, 1]})
    counts = count_sets(frame, case="a", control=["b", "c"], missing="raise")
    assert tables(counts) == [[[0, 1], [0, 0]], [[0, 0, 0], [1, 0, 0]]]
    assert counts.reading.notes == ("A blank or missing control made 1 set smaller.",)


def test_case_and_control_columns_are_one_variable():
    frame = pd.DataFrame({"a": [2, 2], "b": [1, 1], "n": [3, 4]})
    assert tables(count_sets(frame, case="a", control="b", reference=1, freq="n")) == [
        [[0, 7], [0, 0]]
    ]
    with pytest.raises(InputError, match="columns 'a', 'b'"):
        count_sets(frame, case="a", control="b")
    with pytest.raises(InputError, match="same for all"):
        count_sets(frame, case="a", control="b", reference={"a": 1, "b": 2})


def test_several_cases_name_the_sets_and_the_way_out():
    frame = people([(i, y, 1) for i in range(9, 0, -1) for y in (1, 0, i > 2)])
    message = (
        r"7 sets with several cases \(ids 3, 4, 5, 6, 7\).*case_control\(\.\.\., strata='id'\)"
    )
    with pytest.raises(InputError, match=message):
        count_sets(frame, **LONG)


@pytest.mark.parametrize("size", [255, 256, 300])
def test_large_sets(size):
    frame = people([(1, 1, 1)] + [(1, 0, 0)] * size)
    weighted = people([(1, 1, 1, 1), (1, 0, 0, size)], "id y x n")
    expected = [[[0] * size + [1], [0] * (size + 1)]]
    assert tables(count_sets(frame, **LONG)) == expected
    assert tables(count_sets(weighted, **LONG, freq="n")) == expected


def test_freq_counts_people_within_a_set():
    frame = people([(1, 1, 1, 1), (1, 1, 0, 0), (1, 0, 1, 2), (1, 0, 0, 1)], "id y x n")
    assert tables(count_sets(frame, **LONG, freq="n")) == [[[0, 1, 0, 0], [0, 0, 0, 0]]]
    with pytest.raises(InputError, match="several cases"):
        count_sets(frame.assign(n=2), **LONG, freq="n")


def test_any_of_several_exposures_counts():
    frame = people([(1, 1, 0, "yes"), (1, 0, 0, "no"), (1, 0, 1, None)], "id y a b")
    counts = count_sets(frame, outcome="y", exposure=["a", "b"], groups="id")
    assert tables(counts) == [[[0, 1], [0, 0]]]
    assert counts.reading.dropped == ((1, "control with a missing exposure"),)


def test_ids_differing_by_spaces_are_one_set_and_nine_is_an_id():
    frame = people([(9, 1, 1), ("9\xa0", 0, 0), (" 9", 0, 9)])
    assert tables(count_sets(frame, **LONG, na_values=9)) == [[[0, 1], [0, 0]]]


RESTARTING = people(
    [(1, 1, 1, "a"), (1, 0, 0, "a"), (1, 1, 0, "b"), (1, 0, 1, "b"), (1, 0, 1, "c")], "id y x site"
)


@pytest.mark.parametrize("groups", ["id", ["site", "id"]])
def test_ids_may_restart_in_each_subgroup(groups):
    found = count_sets(RESTARTING, outcome="y", exposure="x", groups=groups, by="site")
    assert {site: tables(counts) for site, counts in found.items()} == {
        "a": [[[0, 1], [0, 0]]],
        "b": [[[0, 0], [1, 0]]],
        "c": [[[0, 0], [0, 0]]],
    }
    assert found["c"].reading.dropped == ((1, "set with no case"),)


def test_several_columns_make_one_id():
    counts = count_sets(RESTARTING, outcome="y", exposure="x", groups=["site", "id"])
    assert tables(counts) == [[[0, 1], [1, 0]]]


def test_by_never_splits_a_set():
    frame = people([(7, 1, 1, "f"), (7, 0, 0, "f"), (7, 0, 0, "m")], "id y x sex")
    with pytest.raises(InputError, match=r"'sex' varies within 1 set \(ids 7\)"):
        count_sets(frame, **LONG, by="sex")


def test_huge_sparse_ids_need_little_memory():
    ids = np.repeat(np.arange(1000, dtype=np.uint64) * 10**16, 2)
    frame = pd.DataFrame({"id": ids, "y": [1, 0] * 1000, "x": [1, 0] * 1000})
    tracemalloc.start()
    counts = count_sets(frame, **LONG)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert tables(counts) == [[[0, 1000], [0, 0]]]
    assert peak < 1_000_000


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "For one row per set"),
        ({"case": "y"}, "control= must be given"),
        ({"case": "y", "control": []}, "control= must be given"),
        ({"outcome": "y", "exposure": "x"}, "groups= must be given"),
        ({"case": "y", "control": "x", "groups": "id"}, "mix the two layouts"),
        ({"case": "y", "control": "x", "event": 1}, "mix the two layouts"),
        ({"case": "y", "control": "y"}, "named twice"),
        ({"case": "y", "control": "ids"}, "Did you mean 'id'"),
        ({"case": "case", "control": "control"}, r"values in column 'role'.*outcome='role'"),
        ({"case": 1, "control": 0}, r"values in column 'y'"),
        ({"outcome": "y", "exposure": "x", "groups": "person"}, "Nothing is left.*no case"),
    ],
)
def test_bad_requests(keywords, message):
    rows = [(1, 1, 1, "Case", 1), (1, 0, 0, "Control", 2), (2, 1, 0, "Case", 3)]
    with pytest.raises(InputError, match=message):
        count_sets(people(rows, "id y x role person"), **keywords)


def test_an_empty_frame():
    with pytest.raises(InputError, match="no rows"):
        count_sets(RESTARTING.iloc[:0], **LONG)
