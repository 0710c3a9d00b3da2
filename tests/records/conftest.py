"""The Parquet files in a module's `path` fixture, opened in pandas and in each other engine."""

import os
import shutil

import pandas as pd
import pytest


@pytest.fixture(scope="module")
def in_pandas(path):
    return pd.read_parquet(path, dtype_backend="numpy_nullable")


@pytest.fixture(
    scope="module",
    params=[
        "polars",
        "polars lazy",
        "duckdb",
        pytest.param("dask", marks=pytest.mark.slow),
        pytest.param("spark", marks=pytest.mark.slow),
    ],
)
def in_engine(request, path):
    files = str(path / "*.parquet")
    if request.param.startswith("polars"):
        lazy = pytest.importorskip("polars").scan_parquet(files)
        yield lazy if request.param.endswith("lazy") else lazy.collect()
    elif request.param == "duckdb":
        with pytest.importorskip("duckdb").connect() as connection:
            yield connection.read_parquet(files)
    elif request.param == "dask":
        yield pytest.importorskip("dask.dataframe").read_parquet(
            files, dtype_backend="numpy_nullable"
        )
    else:
        yield from in_spark(path)


def in_spark(path):
    sql = pytest.importorskip("pyspark.sql")
    if not (shutil.which("java") or os.environ.get("JAVA_HOME")):
        pytest.skip("Spark needs Java")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        spark = (
            sql.SparkSession.builder.master("local[2]")
            .config("spark.driver.bindAddress", "127.0.0.1")
            .config("spark.driver.host", "127.0.0.1")
            .config("spark.ui.enabled", "false")
            .config("spark.sql.shuffle.partitions", "2")
            .config("spark.sql.warehouse.dir", str(path.parent / "warehouse"))
            .getOrCreate()
        )
        yield spark.read.parquet(str(path))
        spark.stop()
