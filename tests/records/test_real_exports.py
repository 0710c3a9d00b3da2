"""One study through many readers, and the errors for files that were read wrongly."""

import io

import numpy as np
import pandas as pd
import pytest

from epiar import InputError, datasets
from epiar._records.frames.people import count_people
from epiar._records.frames.sets import count_sets

PAIRS = [[12, 43], [7, 121]]
PEOPLE = [[[128, 164], [55, 19]]]


def study():
    people = datasets.load("endometrial").reset_index(names="pair").melt("pair")
    return pd.DataFrame(
        {"pair": people["pair"], "ill": (people["variable"] == "case") * 1, "hrt": people["value"]}
    )


def typed_by_hand():
    """Mixed case, stray and non-breaking spaces, decimal commas and blank rows."""
    people, rng = study(), np.random.default_rng(0)
    spellings = {
        "ill": [["Control", "control ", "CTRL"], ["Case", "\xa0case", "CASE"]],
        "hrt": [["0,0", "0", " 0"], ["1,0", "1", "1\xa0"]],
    }
    for name, words in spellings.items():
        people[name] = [words[value][rng.integers(3)] for value in people[name]]
    people["pair"] = [rng.choice(["P {}", " P {}", "P\xa0{} "]).format(i) for i in people["pair"]]
    return people.reindex([*range(100), -1, -2, *range(100, 366)]).reset_index(drop=True)


def check(frame):
    sets = count_sets(frame, outcome="ill", exposure="hrt", groups="pair")
    assert [table.tolist() for table in sets.tables] == [PAIRS]
    people = count_people(frame, "ill", "hrt")
    assert people.cells.tolist() == PEOPLE
    assert sum(count for count, _ in people.reading.dropped) == len(frame) - 366


@pytest.mark.parametrize("source", [study, typed_by_hand])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dtype_backend": "numpy_nullable"},
        {"dtype_backend": "pyarrow"},
        {"dtype": "category"},
        {"dtype": str, "keep_default_na": False},
    ],
    ids=str,
)
def test_csv(source, options):
    if "pyarrow" in options.values():
        pytest.importorskip("pyarrow")
    check(pd.read_csv(io.StringIO(source().to_csv(index=False)), **options))


@pytest.mark.parametrize("source", [study, typed_by_hand])
def test_excel(source, tmp_path):
    pytest.importorskip("openpyxl")
    source().to_excel(tmp_path / "study.xlsx", index=False)
    check(pd.read_excel(tmp_path / "study.xlsx"))


# The codes run against the labels, so reading by code or by category order would reverse them.
LABELS = {"ill": {1: "Case", 2: "Control"}, "hrt": {1: "Yes", 2: "No", 9: "Refused"}}


def labelled_codes():
    return study().assign(ill=lambda df: 2 - df.ill, hrt=lambda df: 2 - df.hrt)


def test_stata_value_labels(tmp_path):
    labelled_codes().to_stata(tmp_path / "study.dta", write_index=False, value_labels=LABELS)
    check(pd.read_stata(tmp_path / "study.dta"))
    with pytest.raises(InputError, match="event=1 or event=2"):
        check(pd.read_stata(tmp_path / "study.dta", convert_categoricals=False))


def test_spss_value_labels(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    path = str(tmp_path / "study.sav")
    pyreadstat.write_sav(labelled_codes(), path, variable_value_labels=LABELS)
    check(pd.read_spss(path))


@pytest.mark.parametrize("source", [study, typed_by_hand])
def test_sas(source, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    path = str(tmp_path / "study.xpt")
    pyreadstat.write_xport(source().fillna(""), path, file_format_version=5)
    check(pd.read_sas(path, encoding=None))


def test_latin_1_bytes():
    check(typed_by_hand().map(lambda text: text.encode("latin-1"), na_action="ignore"))


CSV = study().to_csv(index=False, lineterminator="\n")


@pytest.mark.parametrize(
    ("text", "wrong", "message", "right"),
    [
        (CSV.replace(",", ";"), {}, "semicolons.*sep=';'", {"sep": ";"}),
        (CSV.replace(",", "\t"), {}, r"tabs.*sep='\\t'", {"sep": "\t"}),
        (CSV, {"sep": ";"}, "commas.*sep=','", {}),
        ("Our study,,\n" + CSV, {}, "title row.*header=1", {"header": 1}),
        ("Our study\n\n" + CSV, {}, "title row.*header=1", {"header": 1}),
        ("Our study,,\n,,\n" + CSV, {}, "title row.*header=2", {"header": 2}),
        (
            "Our study\n" + CSV.replace(",", ";"),
            {},
            "title row.*header=1, sep=';'",
            {"header": 1, "sep": ";"},
        ),
        (CSV, {"header": None}, "header=0", {"header": 0}),
        (
            "\ufeff" + CSV,
            {"encoding": "cp1252"},
            "byte-order mark.*encoding='utf-8-sig'",
            {"encoding": "utf-8-sig"},
        ),
        (CSV.replace(",", ", "), {}, "spaces.*skipinitialspace=True", {"skipinitialspace": True}),
        (
            CSV.replace("\n", ",1\n").replace("hrt,1", "hrt,hrt"),
            {},
            "'hrt' is repeated.*usecols=",
            {"usecols": [0, 1, 2]},
        ),
        (CSV + "Total,183,74\n", {}, "totals row.*skipfooter=1", {"skipfooter": 1}),
        (CSV + ",Total,74\n", {}, "totals row.*skipfooter=1", {"skipfooter": 1}),
        (CSV + "pair,ill,hrt\n", {}, "header may be repeated.*skiprows=", {"skiprows": [367]}),
        (
            CSV.replace("\n", ",\n").replace("hrt,", "hrt"),
            {},
            "index_col=False",
            {"index_col": False},
        ),
        (CSV.split("\n", 1)[1], {}, "header=None", {"header": None, "names": list(study())}),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("ignore::pandas.errors.ParserWarning")
def test_the_error_names_the_cause_and_its_cure_works(text, wrong, message, right):
    with pytest.raises(InputError, match=message):
        check(pd.read_csv(io.BytesIO(text.encode()), **wrong))
    check(pd.read_csv(io.BytesIO(text.encode()), **right))


def test_a_title_is_not_mistaken_for_the_other_matched_layout():
    text = "Our study,\n" + datasets.load("endometrial").to_csv(index=False)
    with pytest.raises(InputError, match="title row"):
        count_sets(pd.read_csv(io.StringIO(text)), case="case", control="ctrl")


def test_columns_that_share_a_name():
    with pytest.raises(InputError, match="'hrt' is repeated"):
        check(pd.concat([study(), study()["hrt"]], axis=1))


def test_repeated_control_columns_may_all_be_named():
    frame = pd.read_csv(io.StringIO("case,ctrl,ctrl\n1,0,1\n"))
    counts = count_sets(frame, case="case", control=["ctrl", "ctrl.1"])
    assert counts.tables[0].tolist() == [[0, 1, 0], [0, 0, 0]]


AGGREGATED = "age,y,x,n\nyoung,1,1,5\nyoung,0,0,6\nold,1,1,7\nold,0,0,8\n"


@pytest.mark.parametrize(
    ("footer", "keywords"),
    [
        ("Total,,,26\n", {}),
        ("All,1,1,12\nAll,0,0,14\n", {"strata": "age"}),
        ("Total,1,1,12\nTotal,0,0,14\n", {}),
    ],
)
def test_totals_among_aggregated_rows(footer, keywords):
    with pytest.raises(InputError, match="totals row"):
        count_people(pd.read_csv(io.StringIO(AGGREGATED + footer)), "y", "x", freq="n", **keywords)


def test_a_stratum_may_be_called_total():
    frame = pd.read_csv(io.StringIO(AGGREGATED + "total,1,1,3\n"))
    assert count_people(frame, "y", "x", freq="n", strata="age").people == 29
