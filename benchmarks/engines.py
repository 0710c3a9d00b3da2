"""100 million rows of Parquet on other engines: the peak memory of the whole process."""

import importlib.util
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

import epiar
from benchmarks.timing import Row, in_own_process, peak_bytes

FILES = 50
ROWS_PER_FILE = 2_000_000
MOST_GIGABYTES = 2
FACTORS = ("diabetes", "obese", "smoker")
ENGINES = {"polars": "Polars (lazy)", "duckdb": "DuckDB", "dask": "Dask (threads)"}
DESIGNS = {
    "cohort": "`cohort` with 20 strata",
    "matched": "`matched`, 25 million sets of 4",
    "adjusted": "`adjusted` for age, sex, region and 3 yes/no factors",
}
#: Grouping 25 million sets takes DuckDB and Dask many minutes on a small machine.
RUNS = (
    ("polars", "cohort"),
    ("duckdb", "cohort"),
    ("dask", "cohort"),
    ("polars", "matched"),
    ("polars", "adjusted"),
    ("duckdb", "adjusted"),
)


def write_registry(folder: Path) -> None:
    """Sets of a case and three controls, shuffled within each file."""
    rng = np.random.default_rng(3)
    for part in range(FILES):
        order = rng.permutation(ROWS_PER_FILE) + part * ROWS_PER_FILE
        case = order % 4 == 0
        exposed = rng.random(ROWS_PER_FILE) < np.where(case, 0.4, 0.25)
        columns = {
            "id": order // 4,
            "case": case.astype(np.int8),
            "exposed": exposed.astype(np.int8),
            "region": rng.integers(20, size=ROWS_PER_FILE, dtype=np.int8),
            "age": rng.integers(18, 100, size=ROWS_PER_FILE, dtype=np.int8),
            "sex": pa.array(["female", "male"]).take(rng.integers(2, size=ROWS_PER_FILE)),
            **{name: rng.random(ROWS_PER_FILE) < 0.2 for name in FACTORS},
        }
        parquet.write_table(pa.table(columns), folder / f"{part}.parquet")


def open_registry(engine: str, folder: Path) -> Any:
    files = str(folder / "*.parquet")
    if engine == "polars":
        return importlib.import_module("polars").scan_parquet(files)
    if engine == "dask":
        return importlib.import_module("dask.dataframe").read_parquet(files)
    # DuckDB takes most of the machine's memory unless it is told to spill to disk.
    settings = {"memory_limit": "1GB", "temp_directory": str(folder / "spill")}
    connection = importlib.import_module("duckdb").connect(config=settings)
    connection.execute("SET enable_progress_bar = false")
    return connection.read_parquet(files)


def measure(engine: str, design: str, folder: Path) -> dict[str, float]:
    study = epiar.ar(open_registry(engine, folder))
    start = time.perf_counter()
    if design == "cohort":
        result = study.cohort("case", "exposed", strata="region")
    elif design == "adjusted":
        formula = f"case ~ exposed + bs(age, df=4) + sex + C(region) + {' + '.join(FACTORS)}"
        result = study.adjusted(formula, "exposed", design="cohort")
    else:
        result = study.matched(outcome="case", exposure="exposed", groups="id")
    paf, seconds = result.params["paf"], time.perf_counter() - start
    if result.nobs != FILES * ROWS_PER_FILE:
        raise RuntimeError(f"{engine} counted {result.nobs} people.")
    return {"gigabytes": peak_bytes() / 1e9, "seconds": seconds, "paf": paf}


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        write_registry(Path(folder))
        for engine, design in RUNS:
            if not importlib.util.find_spec(engine):
                continue
            found = in_own_process("engines", engine, design, folder)
            yield Row(
                f"Peak memory, {DESIGNS[design]}, 100 million rows of Parquet, {ENGINES[engine]}",
                "1 GB",
                found["gigabytes"],
                MOST_GIGABYTES,
                at_least=False,
                detail=f"{found['seconds']:.1f} s, paf {found['paf']:.6f}",
            )


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], sys.argv[2], Path(sys.argv[3]))))
