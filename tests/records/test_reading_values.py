"""Which values are read without being told, which are refused, and what the refusal says."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epiar import InputError
from epiar._records.for_models.typed_columns import read_amount
from epiar._records.for_models.values_by_row import (
    is_missing,
    read_binary,
    read_labels,
    require_columns,
)

PAIRS = [
    ("1", "0"),
    ("1.0", "0.0"),
    ("1,0", "0,0"),
    ("\N{FULLWIDTH DIGIT ONE}", "\N{FULLWIDTH DIGIT ZERO}"),
    ("yes", "no"),
    ("y", "n"),
    ("true", "false"),
    ("t", "f"),
    ("+", "-"),
    ("positive", "negative"),
    ("pos", "neg"),
    ("present", "absent"),
    ("case", "control"),
    ("case", "ctrl"),
    ("exposed", "unexposed"),
    ("exposed", "non-exposed"),
    ("ever", "never"),
    ("ill", "well"),
]


def codes(values, dtype=None, role="exposure", **keywords):
    column = pd.Series(values, dtype=dtype, name="x")
    return read_binary(column, role=role, **keywords).codes.tolist()


@pytest.mark.parametrize("role", ["outcome", "exposure"])
@pytest.mark.parametrize(("yes", "no"), PAIRS)
def test_known_words_are_read_whichever_comes_first(yes, no, role):
    assert codes([yes, no, no], role=role) == [1, 0, 0]
    assert codes([no, yes, yes], role=role) == [0, 1, 1]
    assert codes([yes], role=role) == [1]
    assert codes([no], role=role) == [0]


@given(st.data(), st.sampled_from(PAIRS), st.lists(st.sampled_from([1, 0, -1]), max_size=20))
def test_case_spaces_and_bytes_never_matter(data, pair, truth):
    truth = [1, *truth]
    spaces = st.sampled_from(["", " ", "\t", "\xa0", "\u200b", "\u202f ", "\0"])
    values = []
    for code in truth:
        blank = data.draw(st.sampled_from(["", "NA", "n/a", "."]))
        word = data.draw(st.sampled_from([str.upper, str.title, str]))(
            blank if code < 0 else pair[1 - code]
        )
        text = data.draw(spaces) + word + data.draw(spaces)
        values.append(text.encode() if data.draw(st.booleans()) else text)
    assert codes(values, object) == truth


@pytest.mark.parametrize(
    "dtype", ["int8", "uint64", "int64", "float32", "bool", "category", object, "Sparse[int]"]
)
def test_zero_and_one_in_any_dtype(dtype):
    assert codes([1, 0, 0], dtype) == [1, 0, 0]


@pytest.mark.parametrize(
    "dtype", ["float64", "Int8", "Float64", "boolean", "category", "int64[pyarrow]", object]
)
def test_the_null_of_any_dtype_is_missing(dtype):
    if "pyarrow" in str(dtype):
        pytest.importorskip("pyarrow")
    assert codes([1, None, 0], dtype) == [1, -1, 0]


def test_mixed_objects():
    values = [True, "FALSE", Decimal("1.00"), np.int8(0), pd.NA, pd.NaT, np.nan, b"1\0"]
    assert codes(values, object) == [1, 0, 1, 0, -1, -1, -1, 1]


def test_category_order_and_unused_categories_are_ignored():
    dtype = pd.CategoricalDtype(["yes", "refused", "no"], ordered=True)
    assert codes(["yes", "no"], dtype) == [1, 0]


@pytest.mark.parametrize(
    "values",
    [
        [1, 2],
        [2],
        [1, -1],
        [0, 1, 9],
        ["oui", "non"],
        ["yes", "no", "unknown"],
        ["1", "-"],
        ["0", "1", "-"],
        ["pos", "neg", "-"],
        ["yes", "no", "0"],
        ["F", "M"],
    ],
)
@pytest.mark.parametrize("role", ["outcome", "exposure"])
def test_anything_else_is_refused(values, role):
    with pytest.raises(InputError, match=f"{role} column 'x'"):
        codes(values, role=role)


def test_complete_codings_may_mix():
    assert codes(["yes", "N", "1", "0", "Y"]) == [1, 0, 1, 0, 1]


def test_a_refusal_gives_the_values_their_counts_and_the_keyword():
    with pytest.raises(InputError, match=r"1 \(2 rows\), 2 \(1 row\).*event=1 or event=2"):
        codes([2, 1, 1], role="outcome")
    with pytest.raises(InputError, match="reference='non' or reference='oui'"):
        codes(["oui", "non"])
    with pytest.raises(InputError, match=r"na_values=\[9\]"):
        codes([0, 1, 9])


def test_event_names_the_case_and_reference_the_unexposed():
    assert codes([1, 2], role="outcome", named=1) == [1, 0]
    assert codes([1, 2], role="exposure", named=1) == [0, 1]
    assert codes([1, 0], role="outcome", named=0) == [0, 1]
    assert codes(["OUI ", "non", "Oui"], named="Non") == [1, 0, 1]
    assert codes(["Y", "yes", "N"], named="yes") == [0, 0, 1]
    assert codes([b"2", b"1"], named=2.0) == [0, 1]


def test_a_third_value_is_refused_until_na_values_removes_it():
    with pytest.raises(InputError, match="na_values"):
        codes([1, 2, 9], role="outcome", named=2)
    assert codes(["1", "2", "9.0"], role="outcome", named=2, na_values=9) == [0, 1, -1]
    assert codes(["yes", "Unknown "], na_values={"x": "unknown", "z": "yes"}) == [1, -1]


@pytest.mark.parametrize(("values", "named"), [([1, 2], 3), (["oui"], "nn"), (["yes", "no"], 0)])
def test_a_named_value_must_occur(values, named):
    with pytest.raises(InputError, match="is not among them"):
        codes(values, named=named)


def test_one_reference_is_named_not_several():
    with pytest.raises(InputError, match="takes one value"):
        codes([1, 2, 3], role="exposure", named=[1, 2])


def test_labels_are_the_usual_spelling():
    column = read_binary(pd.Series([" Yes", "YES", "Yes", "No"]), role="outcome")
    assert (column.one, column.zero, column.codes.dtype) == ("Yes", "No", np.int8)
    assert read_binary(pd.Series([1.0, 1.0]), role="outcome").zero == "0"


def test_a_column_with_no_values_is_an_error():
    with pytest.raises(InputError, match="Every value in the exposure column 'x' is missing"):
        codes([None, " "])


def test_lists_in_a_column_are_an_error():
    with pytest.raises(InputError, match="one plain value"):
        codes([[1], [0]])


def test_is_missing():
    assert is_missing(pd.Series(["a", " ", "N/A", None, "9"]), 9).tolist() == [0, 1, 1, 1, 1]
    assert is_missing(pd.Series([1.5, None, 9], dtype="Float64"), ["9"]).tolist() == [0, 1, 1]
    assert is_missing(pd.Series([True, False])).tolist() == [0, 0]
    assert is_missing(pd.Series(pd.to_datetime(["2020-01-01", None]))).tolist() == [0, 1]


def test_ids_merge_spaces_and_nothing_else():
    found, labels = read_labels(pd.Series(["b 1", " b\xa01", "B 1", "01", 1, "1 ", ""]))
    assert labels == ["01", "1", "B 1", "b 1"]
    assert found.tolist() == [3, 3, 2, 0, 1, 1, -1]


def test_numeric_ids_stay_exact_and_have_no_gaps():
    found, labels = read_labels(pd.Series([2**62 + 1, 2**62, None], dtype="Int64"))
    assert (found.tolist(), labels) == ([1, 0, -1], [2**62, 2**62 + 1])
    found, labels = read_labels(pd.Series([7, -3, 7]))
    assert (found.tolist(), labels) == ([1, 0, 1], [-3, 7])


def frequencies(column):
    return read_amount(column, "freq", None, whole=True).values


def test_frequencies():
    found = frequencies(pd.Series(["3", " 2,0", "", "0"]))
    np.testing.assert_array_equal(found, [3, 2, np.nan, 0])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-1, "negative"),
        (0.5, "fractional"),
        (np.inf, "infinite"),
        ("<5", "must hold numbers"),
        ("1,000", "could be 1 or 1000"),
        ("1.000", "could be 1 or 1000"),
    ],
)
def test_bad_frequencies(value, message):
    with pytest.raises(InputError, match=message):
        frequencies(pd.Series([2, value], name="n"))


def test_require_columns():
    frame = pd.DataFrame({"Smoker": [1], "id": [1]}).set_index("id")
    assert require_columns(frame, ["Smoker"]) is None
    with pytest.raises(InputError, match="Did you mean 'Smoker'"):
        require_columns(frame, ["smokr"])
    with pytest.raises(InputError, match="reset_index"):
        require_columns(frame, ["id"])
    with pytest.raises(InputError, match="got a Series"):
        require_columns(frame, [frame["Smoker"]])
    with pytest.raises(InputError, match="no rows"):
        require_columns(frame.iloc[:0], ["Smoker"])
