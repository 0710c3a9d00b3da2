"""Who does the counting: pandas, or Polars, DuckDB, Dask and Spark."""
