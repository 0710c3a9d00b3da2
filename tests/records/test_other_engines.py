"""Every engine gives the counts, and the errors, that pandas gives."""

import dataclasses
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from epiar import InputError, ar
from epiar._records.frames.people import count_people
from epiar._records.frames.sets import count_sets

pytestmark = pytest.mark.filterwarnings("ignore:.events. was read as")
pytest.importorskip("narwhals")
pa = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")


def registry():
    """Sets of three with every kind of untidiness, as an Arrow table."""
    rng, sets = np.random.default_rng(7), 120
    number = np.repeat(np.arange(sets), 3)
    case = np.tile([1, 0, 0], sets)

    def some(values, shares=None):
        return [values[i] for i in rng.choice(len(values), 3 * sets, p=shares)]

    def spelled(choices, codes):
        return [choices[code][rng.integers(len(choices[code]))] for code in codes]

    columns = {
        "id": [None if i == 5 else 2**60 + i for i in number.tolist()],
        "small id": number.astype(float),
        "name": [rng.choice(["s {}", " s\xa0{} ", "s {}", "NA"]).format(i) for i in number],
        "local id": number % 60,
        "site": spelled([["North", "north "], ["South", "SOUTH", "South"]], number // 60),
        "case": case,
        "flag": case == 1,
        "status": spelled([["Control", "ctrl", "control ", ""], ["case", "CASE"]], case),
        "x": some([0, 1, None], [0.5, 0.4, 0.1]),
        "x.float": some([0.0, 1.0, np.nan, None, 9.0]),
        "smoker": some(["Yes", "no\xa0", " yes", "NO", ".", None]),
        "coded": some([1, 2]),
        "dose": some(["none", "low", "high"]),
        "raw": some([b"Y", b"N ", b""]),
        "truth": some([True, False, None]),
        "rows": some([0, 1, 2, 7, None]),
        "copies": [str(1 if each else rng.integers(4)) for each in case],
        "time": some([0.0, 0.25, 1.5, 30.0, 999.0, np.nan, None]),
        "text time": some(["1,5", "2", ""]),
        "events": some([0, 1, 2, 3, 5]),
        "balance": some([-2.0, -1.0, 3.0]),
        "bmi": rng.normal(25, 3, 3 * sets),
        "band": [None if i % 11 == 0 else int(i % 3) for i in number],
    }
    table = pa.table(columns).take(rng.permutation(3 * sets))
    return table.append_column("category", table["smoker"].dictionary_encode())


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("registry")
    for part in range(3):
        parquet.write_table(registry().slice(120 * part, 120), folder / f"{part}.parquet")
    return folder


def plain(value):
    if dataclasses.is_dataclass(value):
        return [plain(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, dict):
        return plain(tuple(value.items()))
    if isinstance(value, tuple):
        return [plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def people(outcome, exposure, **keywords):
    return count_people, {"outcome": outcome, "exposure": exposure, **keywords}


def sets(outcome, exposure, groups, **keywords):
    return count_sets, {"outcome": outcome, "exposure": exposure, "groups": groups, **keywords}


STUDIES = {
    "numbers": people("case", "x"),
    "text": people("status", "smoker", strata=["site", "band"]),
    "types": people("flag", ["truth", "category", "raw"]),
    "floats": people("case", "x.float", na_values=9, freq="rows", by="band"),
    "levels": people("coded", "dose", event=2, reference="none", exposed=["low", "high"]),
    "aggregated": people("case", "x", freq="rows", strata="category"),
    "time": people("case", "x", person_time="time", na_values={"time": 999}, by="site"),
    "events": people("events", "x", person_time="text time", freq="rows"),
    "wide": (count_sets, {"case": "x", "control": ["truth", "x.float"], "na_values": 9}),
    "huge ids": sets("case", "x", "id"),
    "text ids": sets("status", "category", "name"),
    "float ids": sets(
        "flag", ["truth", "x.float"], "small id", na_values={"x.float": 9, "small id": 3}
    ),
    "bytes": sets("case", "raw", ["site", "id"], freq="copies"),
    "restarting ids": sets("case", "smoker", "local id", by="site"),
    "subgroups": sets("case", "x", "id", by=["band", "site"]),
}
MISTAKES = {
    "unknown column": people("case", "smokr"),
    "unread coding": people("case", "coded"),
    "third value": people("x.float", "x"),
    "continuous": people("case", "bmi"),
    "negative time": people("case", "x", person_time="balance"),
    "negative count": people("case", "x", freq="balance"),
    "missing": people("case", "x", missing="raise"),
    "several cases": sets("case", "x", "local id"),
    "split sets": sets("case", "x", "name", by="dose"),
    "values as columns": (count_sets, {"case": "low", "control": "high"}),
}


@pytest.mark.parametrize("study", STUDIES)
def test_counts_equal_those_of_pandas(study, in_pandas, in_engine):
    count, keywords = STUDIES[study]
    assert plain(count(in_engine, **keywords)) == plain(count(in_pandas, **keywords))


@pytest.mark.parametrize("mistake", MISTAKES)
def test_errors_equal_those_of_pandas(mistake, in_pandas, in_engine):
    count, keywords = MISTAKES[mistake]
    with pytest.raises(InputError) as expected:
        count(in_pandas, **keywords)
    with pytest.raises(InputError) as found:
        count(in_engine, **keywords)
    assert str(found.value) == str(expected.value)


@pytest.mark.parametrize("study", ["huge ids", "text ids", "bytes", "restarting ids"])
def test_sets_counted_in_several_passes(study, in_pandas, in_engine, monkeypatch):
    monkeypatch.setattr("epiar._records.engines.in_engine.ROWS_PER_PASS", 200)
    count, keywords = STUDIES[study]
    assert plain(count(in_engine, **keywords)) == plain(count(in_pandas, **keywords))


def test_only_counts_come_back(in_engine, monkeypatch):
    from epiar._records.engines import in_engine as module

    fetch, sizes = module._fetch, []

    def watched(query):
        answer = fetch(query)
        sizes.append(len(answer))
        return answer

    monkeypatch.setattr(module, "_fetch", watched)
    count_sets(in_engine, outcome="case", exposure="coded", groups="small id", reference=1)
    count_people(in_engine, "case", "coded", person_time="bmi", reference=1)
    assert sizes == [4, 6, 4]


@pytest.mark.slow
def test_dask_on_several_processes(path, in_pandas):
    distributed = pytest.importorskip("distributed")
    frame = pytest.importorskip("dask.dataframe").read_parquet(path, dtype_backend="numpy_nullable")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    )
    with cluster, distributed.Client(cluster) as client:
        assert len({*client.run(os.getpid).values(), os.getpid()}) == 3
        for count, keywords in (STUDIES["text"], STUDIES["text ids"]):
            assert plain(count(frame, **keywords)) == plain(count(in_pandas, **keywords))


def test_an_enum_orders_subgroups():
    pl = pytest.importorskip("polars")
    age = pl.Series(["old", "young"], dtype=pl.Enum(["young", "old"]))
    frame = pl.DataFrame({"y": [1, 0], "x": [1, 0], "age": age})
    assert list(count_people(frame, "y", "x", by="age")) == ["young", "old"]
    with pytest.raises(InputError, match="no rows"):
        count_people(frame.clear(), "y", "x")


def test_a_query_that_changes_between_readings_is_refused():
    pl = pytest.importorskip("polars")
    readings = iter([[1, 0], [0, 0]])
    frame = pl.LazyFrame({"id": [1, 1], "y": [1, 0]}).with_columns(
        x=pl.col("y").map_batches(lambda _: pl.Series(next(readings)), return_dtype=pl.Int64)
    )
    with pytest.raises(InputError, match="second time"):
        count_sets(frame, outcome="y", exposure="x", groups="id")


def test_something_that_is_not_a_frame():
    with pytest.raises(InputError, match="got a dict"):
        count_people({"y": [1], "x": [1]}, "y", "x")


def test_pandas_frames_import_nothing_heavy():
    script = (
        "import sys, epiar.datasets, epiar._records.frames.people as records;"
        "records.count_people(epiar.datasets.load('heart'), 'case', 'smoking');"
        "print(sorted({'narwhals', 'scipy', 'statsmodels'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_overdispersion_and_outcome_codes(in_engine, in_pandas):
    for outcome, codes in (("events", {}), ("events", {"event": [1, 5], "non_event": [0, 2, 3]})):
        options = {"person_time": "time", "strata": "band", "na_values": {"time": 999}, **codes}
        theirs, ours = (ar(f).cohort(outcome, "x", **options) for f in (in_engine, in_pandas))
        pd.testing.assert_frame_equal(theirs.summary_frame(), ours.summary_frame())
        assert ("allows for overdispersion" in str(theirs.summary())) == (not codes)


def test_unusual_column_types():
    duckdb, polars = pytest.importorskip("duckdb"), pytest.importorskip("polars")
    query = "select i // 2 s, i % 2 y, i % 3 = 0 x, {} g from range(40) t(i)"
    options = {"outcome": "y", "exposure": "x", "groups": "s", "by": "g"}
    frame = duckdb.sql(query.format("i // 20")).df()
    expected = np.sort(frame.ar.matched(**options).params["paf"])
    by_uuid = ar(duckdb.sql(query.format("md5((i // 20)::varchar)::uuid"))).matched(**options)
    wide = ar(polars.from_pandas(frame).cast(polars.Int128)).matched(**options)
    for found in (by_uuid, wide):
        np.testing.assert_allclose(np.sort(found.params["paf"]), expected)
    with pytest.raises(InputError, match="to the nanosecond"):
        ar(duckdb.sql(query.format("make_timestamp_ns(i // 20)"))).matched(**options)
