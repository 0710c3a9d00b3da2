"""df.ar.adjusted reads a frame as the table analyses do."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from model_data import cohort, matched
from numpy.testing import assert_allclose

import epiar
from epiar import InputError


def analyse(frame, formula="y ~ x * sex + age", **options):
    return frame.ar.adjusted(formula, "x", **{"design": "cohort", **options})


def assert_same(result, expected):
    assert_allclose(result.params, expected.params, rtol=1e-7)
    assert_allclose(result.bse, expected.bse, rtol=1e-7)
    assert result.nobs == expected.nobs


def text(result):
    return " ".join(str(result.summary()).split())


@pytest.mark.parametrize(
    "recode",
    [
        lambda v: v.astype(bool),
        lambda v: v.astype("boolean"),
        lambda v: v.astype("Int8"),
        lambda v: v.astype(str),
        lambda v: v.astype(bool).astype(object),
        lambda v: v.map({0: b"N", 1: b"Y"}),
        lambda v: v.map({0: "unexposed", 1: "exposed"}),
        lambda v: pd.Categorical(v, [1, 0, 9]),
        lambda v: np.where(v, np.resize(["Yes", " yes", "Y"], 400), np.resize(["no", "NO "], 400)),
    ],
)
def test_codings_of_outcome_and_exposure(recode, engine):
    frame = cohort()
    recoded = frame.assign(x=recode(frame.x), y=recode(frame.y)).set_axis([7] * 400)
    before = recoded.copy()
    assert_same(analyse(recoded), analyse(frame))
    pd.testing.assert_frame_equal(recoded, before)


def test_a_reference_that_is_an_interval():
    frame = cohort()
    banded = frame.assign(x=pd.cut(frame.x, [-1, 0, 1]))
    assert_same(analyse(banded, reference=pd.Interval(-1, 0)), analyse(frame))


def test_event_and_reference():
    frame = cohort()
    coded = frame.assign(y=2 - frame.y, x=frame.x.map({0: "oui", 1: "non"}))
    result = analyse(coded, event=1, reference="Oui")
    assert_same(result, analyse(frame))
    assert "case: 1; non-case: 2" in text(result) and "exposed: non; reference: oui" in text(result)
    with pytest.raises(InputError, match="event="):
        analyse(coded, reference="oui")
    with pytest.raises(InputError, match="reference="):
        analyse(coded, event=1)


@pytest.mark.parametrize("backend", [None, "numpy_nullable", "pyarrow"])
def test_missing_values_are_dropped_and_counted(backend, engine):
    if backend == "pyarrow":
        pytest.importorskip("pyarrow")
    frame = cohort().round(2)
    messy = frame.astype(object)
    messy.loc[0:1, "y"], messy.loc[1:3, "x"], messy.loc[4, "age"] = 9, None, "."
    messy.loc[5, "sex"], messy.loc[6, "w"], messy.loc[7, "site"] = " ", None, None
    messy.loc[8, "dose"] = None  # not in the model
    messy.loc[10:20, "sex"] = messy.loc[10:20, "sex"].str.upper()
    read = pd.read_csv(io.StringIO(messy.to_csv()), **{"dtype_backend": backend} if backend else {})
    options = {"weights": "w", "cluster": "site"}
    result = analyse(read, na_values=[9], **options)
    assert_same(result, analyse(frame[8:], **options))
    for words in ("2 rows with a missing y", "2 rows with a missing x", "1 row with a missing age"):
        assert words in text(result)
    with pytest.raises(InputError, match="incomplete: 2 rows with a missing y"):
        analyse(read, na_values=[9], missing="raise")


def test_only_a_dict_of_codes_reaches_covariates():
    frame = cohort()
    frame.loc[:2, "age"] = 99
    kept = analyse(frame, na_values=[99])
    assert kept.nobs == 400 and "age has the value 99, which is kept" in text(kept)
    assert_same(analyse(frame, na_values={"age": [99]}), analyse(frame[3:]))


def test_a_word_among_numbers_is_refused():
    frame = cohort().astype({"age": object})
    frame.loc[0, "age"] = "unknown"
    with pytest.raises(InputError, match=r"na_values=\{'age': \['unknown'\]\}"):
        analyse(frame)
    assert_same(analyse(frame, na_values={"age": ["unknown"]}), analyse(cohort()[1:]))


def test_codes_made_into_text_stay_categories():
    frame = cohort().assign(region=lambda d: d.site % 4)
    result = analyse(frame.astype({"region": str}), "y ~ x + region")
    assert_same(result, analyse(frame, "y ~ x + C(region)"))
    assert "read as categories" in text(result)


def test_a_code_for_missing_never_counts_as_exposed_quietly():
    frame = cohort()
    frame.loc[:9, "x"] = 9
    with pytest.raises(InputError, match="na_values="):
        analyse(frame)
    with pytest.warns(epiar.EpiarWarning, match=r"na_values=\[9\]"):
        analyse(frame, reference=0)
    assert_same(analyse(frame, na_values=9), analyse(frame[10:]))


def test_narrow_integers_do_not_overflow():
    frame = cohort().round().astype({"age": "int8"})
    formula = "y ~ x + age + I(age**2)"
    assert_same(analyse(frame, formula), analyse(frame.astype({"age": float}), formula))


def test_matched_sets_with_gaps_counts_and_ids_in_two_columns():
    frame, options = matched(), {"design": "matched", "formula": "y ~ x + z"}
    expected = analyse(frame, groups="set", **options)
    split = frame.assign(centre=frame.set % 3, set=(frame.set // 3).astype(str) + " ")
    assert_same(analyse(split, groups=["centre", "set"], **options), expected)
    counted = frame.value_counts(["set", "y", "x", "z"]).reset_index()
    assert_same(analyse(counted, groups="set", freq="count", **options), expected)
    gap = frame.assign(z=frame.z.mask((frame.set == 0) & (frame.y == 1)))
    result = analyse(gap, groups="set", **options)
    assert_same(result, analyse(frame[frame.set > 0], groups="set", **options))
    assert "in 1 set lacking a case or a control" in text(result)


def test_by_never_parts_a_set():
    frame, options = matched(), {"design": "matched", "groups": "set", "formula": "y ~ x"}
    assert_same(
        analyse(frame, by="sex", **options)["f"], analyse(frame[frame.sex == "f"], **options)
    )
    with pytest.raises(InputError, match="varies within matched sets"):
        analyse(frame, by="z", **options)


def test_a_failure_names_its_subgroup():
    frame = cohort().assign(y=lambda d: d.y * (d.sex == "f"))
    with pytest.warns(epiar.EpiarWarning, match=r"In 'm'.*no cases"):
        analyse(frame, "y ~ x", by="sex")
    with pytest.raises(epiar.NotEstimableError, match=r"In 'm'.*for everybody"):
        analyse(cohort().query("sex == 'm'").assign(x=1), "y ~ x", by="sex")


def test_a_scenario_can_read_any_column():
    frame = cohort().assign(x=lambda d: d.x.map({0: "no", 1: "yes"}))
    quit_young = lambda d: d.assign(x=d.x.where(d.age > 50, "no"))  # noqa: E731
    result = analyse(frame, "y ~ x", scenario=quit_young)
    risk = frame.groupby("x").y.mean()
    avoided = ((frame.x == "yes") & (frame.age <= 50)).sum() * (risk["yes"] - risk["no"])
    assert result.params["paf"] == pytest.approx(avoided / frame.y.sum())


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("Did you mean 'age'", {"formula": "y ~ x + agee"}),
        ("not in the formula", {"formula": "y ~ age"}),
        ("needs an outcome", {"formula": "x + age"}),
        ("cannot be read", {"formula": "y ~ x + (age"}),
        ("one column", {"formula": "I(y > 0) ~ x"}),
        ("cannot also be a term", {"formula": "y ~ x + y"}),
        ("cannot be applied", {"formula": "y ~ x + np.log(age - 50)"}),
        ("cannot be applied", {"formula": "y ~ x + nowhere(age)"}),
        ("infinite values", {"formula": "y ~ x + np.log(z)"}),
        ("needs groups=", {"design": "matched"}),
        ("use cluster=", {"groups": "site"}),
        ("needs design='cohort'", {"design": "case_control", "person_time": "time"}),
        ("only the logit link", {"design": "case_control", "family": sm.families.Poisson()}),
        ("Poisson family", {"person_time": "time", "family": sm.families.Binomial()}),
        ("statsmodels family", {"family": "poisson"}),
        ("not supported", {"family": sm.families.Gaussian()}),
        ("fractional", {"freq": "w"}),
        ("must hold numbers", {"weights": "level"}),
        ("no person-time", {"person_time": "z"}),
        ("in both by=", {"by": "level", "subgroups": "level"}),
        ("missing=", {"missing": "ignore"}),
        ("na_values=", {"na_values": {"agee": [9]}}),
    ],
)
def test_bad_calls(words, options):
    with pytest.raises(InputError, match=words):
        analyse(cohort(), **options)


def test_frames_with_nothing_to_analyse():
    frame = cohort()
    for words, bad in (
        ("no rows", frame[:0]),
        ("Nothing is left", frame.assign(age=np.nan)),
        ("no cases", frame.assign(y=0)),
        ("for everybody", frame.assign(x=0)),
        ("infinite", frame.assign(age=np.inf)),
    ):
        with pytest.raises(InputError, match=words):
            analyse(bad)
