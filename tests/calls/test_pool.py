"""What epiar.pool takes, refuses and warns of."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from imputed_data import copies, original, stacked
from statsmodels.imputation.mice import MICEData

import epiar
from epiar import EpiarWarning, InputError, NotEstimableError

COPIES = copies()
LONG = stacked(COPIES)
any_number = pytest.mark.filterwarnings("ignore:.*There are only .* imputations")


def table(df, **keywords):
    return df.ar.cohort("case", "smoke", **keywords)


def model(df, formula="case ~ smoke + age", **keywords):
    return df.ar.adjusted(formula, "smoke", **{"design": "cohort", **keywords})


def hazards(df, **keywords):
    return df.ar.survival("case ~ smoke + age", "smoke", time="years", **keywords)


def fitted(df):
    return epiar.from_model(smf.logit("case ~ smoke", df).fit(disp=0), "smoke", design="cohort")


def sets(df, **keywords):
    return df.ar.matched(outcome="first", exposure="smoke", groups="set", **keywords)


@pytest.mark.parametrize(
    ("one", "other", "aspect"),
    [
        (table, model, "kind"),
        (table, lambda df: df.ar.cross_sectional("case", "smoke"), "kind"),
        (table, lambda df: df.ar.cohort("case", "drink"), "exposure"),
        (table, lambda df: df.ar.cohort("first", "smoke"), "outcome"),
        (table, lambda df: table(df, event=0), "outcome"),
        (table, lambda df: table(df, reference=1), "reference"),
        (table, lambda df: table(df, strata="sex"), "adjustment"),
        (table, lambda df: table(df, exposure_prevalence=0.2), "known"),
        (table, lambda df: table(df, person_time="years"), "measures"),
        (
            lambda df: table(df, strata="sex", standard={0: 1, 1: 1}),
            lambda df: table(df, strata="sex", standard={0: 1, 1: 2}),
            "standard weights",
        ),
        (sets, lambda df: sets(df, estimator="conditional"), "estimator"),
        (model, lambda df: model(df, "case ~ smoke * age"), "model"),
        (model, lambda df: model(df, weights="weight"), "weights or clusters"),
        (model, lambda df: model(df, subgroups="sex")[0], "population"),
        (
            lambda df: model(df, survey=epiar.Survey("weight", cluster="clinic")),
            lambda df: model(df, survey=epiar.Survey("weight", cluster="set")),
            "survey",
        ),
        (hazards, lambda df: hazards(df, ties="breslow"), "model"),
        (hazards, lambda df: hazards(df, start=1), "start"),
        (lambda df: hazards(df).at(2), lambda df: hazards(df).at(3), "kind"),
    ],
)
def test_different_analyses_are_refused(one, other, aspect):
    with pytest.raises(
        InputError, match=f"1 and 3 are of different analyses: they differ in {aspect}"
    ):
        epiar.pool([one(COPIES[0]), one(COPIES[1]), other(COPIES[2])])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda df: [], "two or more imputations; got 0"),
        (lambda df: table(df), "two or more imputations; got 1"),
        (lambda df: [table(df)], "two or more imputations; got 1"),
        (lambda df: df, "Cannot pool a DataFrame"),
        (lambda df: [df, df], "Cannot pool a DataFrame"),
        (lambda df: [epiar.from_published(2, exposure_prevalence=0.2)] * 2, "PublishedResult"),
        (lambda df: table(df, by="sex"), r"sex 0 and 1 differ in length \(534 and 266\)"),
        (lambda df: [model(df), model(df[1:])], "Subgroups are not imputations"),
        (lambda df: [fitted(df), fitted(df[1:])], "Subgroups are not imputations"),
        (lambda df: [sets(df), sets(df[4:])], "Subgroups are not imputations"),
        (lambda df: [epiar.cohort([[5, n], [3, 20]]) for n in (9, 10)], "differ in length"),
        (lambda df: model(df, subgroups="sex"), "subgroups of one fit"),
        (lambda df: df.ar.screen("case", ["smoke", "drink"], design="cohort"), "in exposure"),
        (lambda df: hazards(df).at([2, 3]), "different analyses"),
        (lambda df: [table(df), table(df, by="sex")], "not all divided by the same"),
        (lambda df: table(df, by=["sex", "first"]), "Name the column that numbers"),
    ],
)
def test_what_are_no_imputations_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        epiar.pool(make(COPIES[0]))


@any_number
def test_counted_rows_are_as_long_as_their_people():
    cells = [x.groupby(["case", "smoke", "diet"]).size().reset_index(name="n") for x in COPIES]
    cells[0] = cells[0].groupby(["case", "smoke"], as_index=False)["n"].sum()
    expected = epiar.pool(map(table, COPIES)).params["paf"]
    for call in (table, lambda df, freq: model(df, "case ~ smoke", freq=freq)):
        found = epiar.pool([call(each, freq="n") for each in cells])
        assert found.params["paf"] == pytest.approx(expected)


@pytest.mark.parametrize("call", [table, model, hazards, sets])
@pytest.mark.parametrize("column", [".imp", "_mi_m", "copy"])
def test_the_incomplete_original_is_refused(call, column):
    long = stacked([original(COPIES[0]), *COPIES[:2]], column, start=0)
    with pytest.raises(InputError, match=rf"incomplete original.*df\[df\['{column}'\] != 0\]"):
        epiar.pool(call(long, by=column))


@pytest.mark.parametrize("call", [table, fitted])
def test_the_original_is_found_in_a_list_too(call):
    with pytest.raises(InputError, match=r"Imputation 3 .* incomplete original"):
        epiar.pool(map(call, [*COPIES[:2], original(COPIES[0])]))


@any_number
def test_an_original_whose_gaps_were_recoded_does_not_pass_silently():
    long = stacked([original(COPIES[0]), *COPIES], "copy", start=0)
    long["smoke"] = long["smoke"] > 0
    with pytest.warns(EpiarWarning, match="Imputation 0 was pooled"):
        res = epiar.pool(table(long, by="copy"))
    assert "Imputation 0 was pooled" in str(res)
    with pytest.raises(InputError, match="0 marks the incomplete original"):
        epiar.pool(table(long.rename(columns={"copy": ".imp"}), by=".imp"))


@any_number
def test_rows_that_stay_incomplete_are_reported():
    res = epiar.pool([model(each.assign(age=each["age"].mask(each.index < 90))) for each in COPIES])
    assert "90 rows with a missing age" in str(res)
    assert any("incomplete even after imputation" in note for note in res.notes)
    assert "epiar.pool" not in str(res)


def test_identical_results_are_warned_of():
    one = table(COPIES[0])
    with pytest.warns(EpiarWarning, match="same estimates.*MICEData"):
        res = epiar.pool([one, one, table(COPIES[0][::-1])])
    expected = one.conf_int(method="log_complement").loc["paf"]
    np.testing.assert_allclose(res.conf_int(method="rubin").loc["paf"], expected)
    np.testing.assert_allclose(res.conf_int().loc["paf"], one.conf_int().loc["paf"])


def test_few_imputations_are_warned_of_until_there_are_enough():
    many = [table(each) for each in copies(100)]
    with pytest.warns(EpiarWarning, match=r"only 5 imputations .* Make \d+0 or more"):
        epiar.pool(many[:5])
    assert not any("imputations" in note for note in epiar.pool(many).notes)


@any_number
@pytest.mark.parametrize("column", ["sex", "drink"])
def test_subgroups_within_imputations(column):
    """The second column is imputed, so that its subgroups vary in size."""
    ways = [
        epiar.pool(model(LONG, by=["imputation", column])),
        epiar.pool(
            model(LONG.rename(columns={"imputation": "i"}), by=[column, "i"]), imputation="i"
        ),
        epiar.pool([model(each, by=column) for each in COPIES]),
    ]
    for value in (0, 1):
        pars = [model(each[each[column] == value]).params["par"] for each in COPIES]
        for found in ways:
            assert found.params.index.names == [column]
            assert found[value].params["par"] == pytest.approx(np.mean(pars))
    assert "numbered by the column imputation" in str(ways[0])


@any_number
def test_a_screen_subgroups_of_one_fit_and_times():
    screen = epiar.pool(
        LONG.ar.screen("case", ["smoke", "drink"], design="cohort", by="imputation")
    )
    assert screen["smoke"].params.equals(epiar.pool(map(table, COPIES)).params)
    assert epiar.risk_factor_table(screen).index.unique().tolist() == ["smoke", "drink"]
    fits = [model(each, subgroups="sex") for each in COPIES]
    assert epiar.pool(fits)[1].params.equals(epiar.pool([each[1] for each in fits]).params)
    by_sex = hazards(LONG, by=["imputation", "sex"])
    pd.testing.assert_frame_equal(
        epiar.pool(by_sex).at([2, 4]).params, epiar.pool(by_sex.at([2, 4])).params
    )


@any_number
@pytest.mark.filterwarnings("ignore:1 of .* results are NaN")
@pytest.mark.parametrize("call", [table, model, hazards])
def test_an_imputation_that_fails_is_not_left_out(call):
    broken = LONG["imputation"] == 2
    with pytest.raises(NotEstimableError, match="in imputation 2, "):
        epiar.pool(call(LONG.assign(smoke=LONG["smoke"].mask(broken, 0)), by="imputation"))
    long = LONG.assign(smoke=LONG["smoke"].mask(broken & (LONG["sex"] == 1), 0))
    with pytest.warns(EpiarWarning, match="1 of 2 results are NaN"):
        found = epiar.pool(call(long, by=["imputation", "sex"]))
    assert found.params.isna().all(axis=1).tolist() == [False, True]
    assert "in imputation 2, " in found[1].notes[-1]
    assert "in imputation 2, " in found.interpret()
    assert "n/a" in str(found)
    assert "n/a" in str(found[1])


@any_number
def test_a_survey_s_subpopulation_may_be_imputed():
    survey = epiar.Survey("weight", cluster="clinic", subpopulation="drink")
    apart = epiar.pool([model(each, survey=survey) for each in COPIES])
    long = epiar.pool(model(LONG, survey=survey, by="imputation"))
    pd.testing.assert_frame_equal(long.summary_frame(), apart.summary_frame())
    with pytest.raises(InputError, match="differ in length"):
        epiar.pool(model(COPIES[0], survey=survey, by="sex"))


@any_number
def test_a_long_file_is_not_one_large_survey():
    frames = [each.assign(person=each.index) for each in COPIES]
    people = epiar.Survey("weight", strata="sex")
    with pytest.raises(InputError, match="none of its primary units"):
        epiar.pool(table(stacked(frames), survey=people, by="imputation"))
    named = epiar.Survey("weight", strata="sex", cluster="person")
    pd.testing.assert_frame_equal(
        epiar.pool(table(stacked(frames), survey=named, by="imputation")).summary_frame(),
        epiar.pool([table(each, survey=people) for each in frames]).summary_frame(),
    )


def test_a_subgroup_that_an_imputation_lacks():
    long = LONG.assign(drink=LONG["drink"].mask(LONG["imputation"] == 2, 0))
    with pytest.raises(InputError, match="no result for 1 in imputation 2"):
        epiar.pool(table(long, by=["imputation", "drink"]))


def test_the_column_must_be_one_of_by():
    with pytest.raises(InputError, match="Unknown column in imputation= 'imp'"):
        epiar.pool(table(LONG, by="imputation"), imputation="imp")
    with pytest.raises(InputError, match="Leave it out for a list"):
        epiar.pool(list(map(table, COPIES)), imputation="imp")


@any_number
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_mice_data_needs_no_copies():
    imputer = MICEData(original(COPIES[0])[["case", "smoke", "drink", "age"]].astype(float))

    def analyse(df):
        return df.ar.adjusted("case ~ smoke + drink + age", ["smoke", "drink"], design="cohort")

    live, kept = [], []
    for _ in range(3):
        imputer.update_all()
        live.append(analyse(imputer.data))
        kept.append(analyse(imputer.data.copy()))
    pd.testing.assert_frame_equal(epiar.pool(live).partition(), epiar.pool(kept).partition())


def matched_model(df):
    return model(df, "first ~ smoke", design="matched", groups="set")


@pytest.mark.parametrize("call", [table, model, hazards, fitted, sets, matched_model])
@pytest.mark.parametrize(("missing", "noted"), [(80, False), (84, True)])
def test_losing_over_a_tenth_of_the_rows_points_to_imputation(call, missing, noted):
    frame = COPIES[0].assign(smoke=COPIES[0]["smoke"].mask(COPIES[0].index < missing))
    assert any("epiar.pool" in note for note in call(frame).notes) == noted


@pytest.mark.parametrize("call", [sets, matched_model])
def test_a_case_with_a_missing_value_costs_its_whole_set(call):
    frame = COPIES[0]
    lost = (frame.index < 100) & (frame["first"] == 1)
    assert "epiar.pool" in str(call(frame.assign(smoke=frame["smoke"].mask(lost))))


def test_rows_that_are_left_out_on_purpose_do_not_point_there():
    frame = COPIES[0].assign(weight=COPIES[0]["weight"].mask(COPIES[0].index < 300, 0))
    frame.loc[790:, "age"] = np.nan
    assert "epiar.pool" not in str(model(frame, weights="weight"))


def test_a_long_file_without_by_is_warned_of():
    heart = epiar.datasets.load("heart")
    long = pd.concat([heart.assign(**{".imp": i}) for i in (1, 2)])
    with pytest.warns(epiar.EpiarWarning, match="counted several times"):
        long.ar.case_control("case", "smoking")
    with pytest.warns(epiar.EpiarWarning, match="counted several times"):
        long.ar.adjusted("case ~ smoking", "smoking", design="case_control")
    assert len(long.ar.case_control("case", "smoking", by=".imp")) == 2
