"""Unmatched records against counts made one row at a time."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from epiar import EpiarWarning, InputError
from epiar._records.frames.people import count_people


def records(rows, columns="y x"):
    return pd.DataFrame(rows, columns=columns.split())


FOUR = records([(1, 1, 5), (0, 1, 6), (1, 0, 7), (0, 0, 8)], "y x n")
MAYBE = st.sampled_from([0, 1, None])


@given(
    st.lists(
        st.tuples(MAYBE, MAYBE, st.sampled_from([-5, 9, 10**15, None]), st.integers(0, 3)),
        max_size=40,
    ),
    st.sampled_from(["Int64", "float64", "category", object, "string"]),
)
def test_everybody_is_counted_or_reported(rows, dtype):
    rows = [(1, 1, 9, 1), *rows]
    # A blank row that holds half of everybody is refused, as a totals row.
    assume(all(2 * n != sum(r[3] for r in rows) for y, x, _, n in rows if y is x is None))
    frame = records(rows, "y x s n").astype("Int64").astype(dtype)
    frame.index = [0] * len(frame)
    before = frame.copy()
    counts = count_people(frame, "y", "x", strata="s", freq="n")

    expected = Counter()
    for y, x, s, n in rows:
        if None not in (y, x, s):
            expected[s, x, 1 - y] += n
    found = {(int(counts.strata[s]), x, y): n for (s, x, y), n in np.ndenumerate(counts.cells) if n}
    assert found == +expected
    assert counts.people == expected.total()
    assert counts.people + sum(n for n, _ in counts.reading.dropped) == sum(r[3] for r in rows)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("dtype", ["int64", "float64", "string", "category"])
@pytest.mark.parametrize("strata", [3, 40_000])
def test_frames_longer_than_a_block(dtype, strata):
    rng = np.random.default_rng(1)
    y, x, s = (rng.integers(0, size, 140_000) for size in (2, 2, strata))
    x[:135_000] = 0  # a value that first appears late
    expected = np.zeros((strata, 2, 2))
    np.add.at(expected, (s, x, 1 - y), 1)
    frame = pd.DataFrame({"y": y, "x": x, "s": s * 7 - 3}).astype(dtype)
    counts = count_people(frame, "y", "x", strata="s")
    np.testing.assert_array_equal(counts.cells, expected[np.unique(s)])


@pytest.mark.parametrize("dtype", [str, "string", object])
def test_rare_values_in_long_text_are_seen(dtype):
    frame = records([("yes", "no"), ("no", "yes")] * 70_000).astype(dtype)
    frame.loc[[11, 13, 15], "x"] = ["NO ", None, "n"]
    counts = count_people(frame, "y", "x")
    assert counts.cells.tolist() == [[[70_000, 2], [0, 69_997]]]
    frame.loc[70_001, "x"] = "maybe"
    with pytest.raises(InputError, match=r"'maybe' \(1 row\)"):
        count_people(frame, "y", "x")


def test_dropped_rows_are_reported_once_each_or_raise():
    frame = records(
        [(1, 1, "a"), (None, None, "a"), (0, "", "a"), (0, ".", ""), (0, 0, "")], "y x s"
    )
    assert count_people(frame, "y", "x", strata="s").reading.dropped == (
        (1, "row with a missing outcome"),
        (2, "rows with a missing exposure"),
        (1, "row with a missing stratum"),
    )
    with pytest.raises(InputError, match=r"2 rows with a missing exposure.*missing='drop'"):
        count_people(frame, "y", "x", missing="raise")


def test_plain_na_values_leave_strata_and_counts_alone():
    frame = records([(1, 1, 9, 9), (9, 0, 9, 1), (0, 0, 8, 2)], "y x age n")
    assert count_people(frame, "y", "x", strata="age", freq="n", na_values=9).people == 11
    codes = {"y": 9, "age": [8]}
    assert count_people(frame, "y", "x", strata="age", freq="n", na_values=codes).people == 9


def test_levels_keep_the_order_of_exposed():
    frame = records([(1, "never", 1), (1, "former", 2), (1, "Current", 3)], "y x n")
    counts = count_people(
        frame, "y", "x", freq="n", reference="never", exposed=["former", "current"]
    )
    assert counts.levels == ("never", "former", "Current")
    assert counts.cells[0, :, 0].tolist() == [1, 2, 3]
    assert counts.present == ((False,), (True,), (True,))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, r"reference=0, exposed=\[1, 9\]"),
        ({"reference": 0}, r"na_values=\[9\].*reference=0, exposed=\[1, 9\]"),
        ({"reference": 0, "exposed": [1]}, "Neither reference= nor exposed= names 9"),
        ({"exposed": [1]}, "reference="),
        ({"reference": 0, "exposed": [1, 9, 2]}, "exposed=2 is not among them"),
        ({"reference": 0, "exposed": [0, 1, 9]}, "twice"),
        ({"reference": 0, "exposed": [1, 1, 9]}, "twice"),
        ({"reference": 0, "exposed": []}, "empty"),
        ({"reference": {"z": 0}}, "Unknown column in reference="),
    ],
)
def test_a_third_level_never_counts_as_exposed_by_accident(keywords, message):
    with pytest.raises(InputError, match=message):
        count_people(records([(1, 0), (0, 1), (0, 9)]), "y", "x", **keywords)


def test_exposed_alone_settles_two_values():
    counts = count_people(records([(1, 1), (0, 2)]), "y", "x", exposed=1)
    assert counts.levels == (2, 1)
    assert counts.cells.tolist() == [[[0, 1], [1, 0]]]


def test_genotypes_are_not_spellings_of_one_another():
    frame = records([(1, "AA"), (1, "Aa"), (0, "aa")])
    counts = count_people(frame, "y", "x", reference="aa", exposed=["Aa", "AA"])
    assert counts.cells.tolist() == [[[0, 1], [1, 0], [1, 0]]]


@pytest.mark.parametrize("rows", [40, 40_000])
def test_a_continuous_exposure(rows):
    frame = pd.DataFrame({"y": np.arange(rows) % 2, "x": np.linspace(18, 35, rows)})
    with pytest.raises(InputError, match=r"'x' looks continuous.*adjusted"):
        count_people(frame, "y", "x", reference=18)


def test_an_empty_level_is_still_there():
    assert count_people(records([(1, "yes")]), "y", "x").cells.tolist() == [[[0, 0], [1, 0]]]
    assert count_people(records([(1, "a")]), "y", "x", reference="a").levels == ("a", "not a")
    both = count_people(records([(1, 0, 0)], "y a b"), "y", ["a", "b"])
    assert both.levels == ((0, 0), (1, 1))


def test_several_factors_list_observed_combinations_after_the_reference():
    frame = records([(1, 2, "no"), (0, 1, "yes"), (1, 1, "yes"), (0, 1, None)], "y a b")
    counts = count_people(frame, "y", ["a", "b"], reference={"a": 1})
    assert counts.levels == ((1, "no"), (1, "yes"), (2, "no"))
    assert counts.present == ((False, False), (False, True), (True, False))
    assert counts.cells.tolist() == [[[0, 0], [1, 1], [1, 0]]]
    assert counts.reading.dropped == ((1, "row with a missing exposure"),)
    with pytest.raises(InputError, match=r"dicts by column, as in reference=\{'a'"):
        count_people(frame, "y", ["a", "b"])


def test_subgroups_are_decoded_together_and_keep_their_own_account():
    rows = [(1, 2, "m"), (0, 2, " M"), (0, 2, "m"), (1, 1, "f"), (None, 1, "f"), (1, 1, None)]
    groups = count_people(records(rows, "y x sex"), "y", "x", reference=1, by="sex")
    assert list(groups) == ["f", "m"]
    assert groups["m"].cells.tolist() == [[[0, 0], [1, 2]]]
    assert groups["f"].cells.tolist() == [[[1, 0], [0, 0]]]
    homeless = (1, "row with a missing sex (in no subgroup)")
    assert groups["m"].reading.dropped == (homeless,)
    assert groups["f"].reading.dropped == ((1, "row with a missing outcome"), homeless)
    assert "letter case" in groups["m"].reading.notes[0]


def test_labels_sort_as_people_expect():
    frame = records([(1, 1, "10", "old"), (1, 1, "2", "young"), (0, 1, "2", "old")], "y x a b")
    frame["b"] = pd.Categorical(frame["b"], ["young", "unused", "old"], ordered=True)
    expected = [("2", "young"), ("2", "old"), ("10", "old")]
    assert list(count_people(frame, "y", "x", by=["a", "b"])) == expected
    assert list(count_people(frame, "y", "x", strata=["a", "b"]).strata) == expected
    frame["c"] = pd.cut([50, 5, 50], [0, 9, 99])
    assert [each.left for each in count_people(frame, "y", "x", strata="c").strata] == [0, 9]


def test_a_subgroup_that_lost_every_row_is_kept_empty():
    groups = count_people(records([(1, 1, "a"), (None, 1, "b")], "y x g"), "y", "x", by="g")
    assert groups["b"].cells.tolist() == [[[0, 0], [0, 0]]]


def test_swapped_columns_are_noticed():
    counts = count_people(records([("yes", "case"), ("no", "control")]), "y", "x")
    assert "swapped" in counts.reading.notes[0]


@pytest.mark.parametrize(
    ("frame", "keywords", "message"),
    [
        (FOUR.iloc[:0], {}, "no rows"),
        (FOUR.iloc[:0].astype(object), {"person_time": "n"}, "no rows"),
        (FOUR, {"missing": "ignore"}, "Choose from: 'drop', 'raise'"),
        (FOUR, {"strata": "x"}, "named twice"),
        (FOUR, {"by": []}, "at least one column"),
        (FOUR.assign(n=0), {"freq": "n"}, "every count"),
        (FOUR.assign(n=None), {"strata": "n"}, "Nothing is left.*4 rows with a missing stratum"),
        (FOUR.assign(n=-FOUR.n), {"freq": "n"}, r"negative value \(-8\)"),
        (FOUR.assign(n=FOUR.n / 2), {"freq": "n"}, "fractional"),
    ],
)
def test_bad_requests(frame, keywords, message):
    with pytest.raises(InputError, match=message):
        count_people(frame, "y", "x", **keywords)


class TestPersonTime:
    @pytest.mark.parametrize("dtype", ["float64", "Float32", "string", "category"])
    def test_people(self, dtype):
        frame = records([(1, 1, 2.5), (0, 1, 1.0), (1, 0, 4.0), (1, 0, 0.0), (0, 0, None)], "y x t")
        counts = count_people(frame.astype({"t": dtype}), "y", "x", person_time="t")
        assert counts.cells[0, :, 0].tolist() == [2, 1]
        assert counts.time.tolist() == [[4, 3.5]]
        assert counts.people == 4
        assert counts.reading.dropped == ((1, "row with missing person-time"),)

    def test_counts_of_events_are_announced(self):
        counts = count_people(records([(2, 1, 90), (1, 0, 80)], "y x t"), "y", "x", person_time="t")
        assert counts.cells[0, :, 0].tolist() == [1, 2]
        assert counts.people is None
        assert "number of events" in counts.reading.notes[0]

    def test_recurrent_events(self):
        frame = pd.DataFrame({"y": [0, 1, 2, 3] * 10, "x": [0, 1] * 20, "t": 1})
        with pytest.warns(EpiarWarning, match="look like status codes"):
            counts = count_people(frame, "y", "x", person_time="t")
        assert counts.cells[0, :, 0].tolist() == [20, 40]

    @pytest.mark.parametrize("values", [[1, 2], [1, 2, 9] * 8, [0, 1, 9] * 8])
    def test_codes_do_not_pass_as_counts(self, values):
        frame = pd.DataFrame({"y": values * 2, "x": [0] * len(values) + [1] * len(values), "t": 1})
        with pytest.raises(InputError, match="look like codes"):
            count_people(frame, "y", "x", person_time="t")
        counts = count_people(frame, "y", "x", person_time="t", event=1, na_values=9)
        assert counts.cells[0, :, 0].tolist() == [values.count(1)] * 2

    def test_freq_multiplies_time_and_says_so(self):
        counts = count_people(FOUR.assign(t=2), "y", "x", person_time="t", freq="n")
        assert counts.time.tolist() == [[30, 22]]
        assert "multiplied" in counts.reading.notes[0]

    @pytest.mark.parametrize("code", [1, -9, 999])
    def test_a_code_for_missing_time(self, code):
        frame = FOUR.assign(t=[2, code, 3, 4])
        counts = count_people(frame, "y", "x", person_time="t", na_values={"t": code})
        assert counts.time.tolist() == [[7, 2]]

    def test_decimal_commas(self):
        frame = FOUR.assign(t=["1,5", "1,250", "2", "3"])
        assert count_people(frame, "y", "x", person_time="t").time.tolist() == [[5, 2.75]]

    @pytest.mark.parametrize(
        ("time", "message"),
        [
            ([5, -1, 1, 1], "negative"),
            ([5, np.inf, 1, 1], "infinite"),
            ([0, 0, 1, 1], "level 1 has events but no person-time"),
            (["1,250", "3", "1", "1"], "could be 1.25 or 1250"),
            (pd.to_timedelta([1, 2, 3, 4], unit="D"), "durations"),
        ],
    )
    def test_bad_time(self, time, message):
        with pytest.raises(InputError, match=message):
            count_people(FOUR.assign(t=time), "y", "x", person_time="t")
