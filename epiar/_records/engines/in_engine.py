"""Counting a Polars, DuckDB, Dask or Spark frame where it lives, through Narwhals."""

import math
import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._records.engines.in_pandas import encode_column
from epiar._records.engines.source import (
    EXAMPLES,
    MEMBERS,
    ColumnNames,
    Ids,
    Patterns,
    SetPlan,
    Source,
    Tally,
    numeric_codes,
)
from epiar._records.values.spelling import INVISIBLE, MISSING_WORDS, SAS_ZERO, key, tidy

Query: TypeAlias = "nw.LazyFrame[Any]"

ROWS_PER_PASS = 10_000_000
MOST_DISTINCT_ROWS = 1_000_000
#: Each pass reads the data again, so without a cap time would grow with the square of the rows.
_MOST_PASSES = 16
#: Everything that ``str.split`` takes for a space, since the engines' own \s differ.
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))


class EngineSource(Source):
    def __init__(self, frame: Any) -> None:
        wrapped = nw.from_native(frame, pass_through=True)
        if not isinstance(wrapped, nw.DataFrame | nw.LazyFrame):
            raise InputError(
                "Records must be a pandas, Polars, DuckDB, Dask or Spark frame; got a "
                f"{type(frame).__name__}. For a table of counts, use epiar.cohort and its like."
            )
        engine, native = wrapped.implementation, wrapped.to_native()
        if engine.is_spark_like() or engine.is_duckdb():
            # These take a dot in a name for a path into a struct, so columns get plain names.
            self.columns = ColumnNames(native.columns)
            plain = [f"column{i}" for i in range(len(self.columns))]
            by_place = ", ".join(f"#{i} AS {name}" for i, name in enumerate(plain, start=1))
            renamed = native.project(by_place) if engine.is_duckdb() else native.toDF(*plain)
            wrapped = nw.from_native(renamed)
        else:
            self.columns = ColumnNames(wrapped.collect_schema().names())
            if engine.is_polars():  # which takes "*" and "^a.*$" for patterns
                plain_names = {name: f"column{i}" for i, name in enumerate(self.columns)}
                wrapped = nw.from_native(native.lazy().rename(plain_names))
        self._frame: Query = wrapped.lazy()
        schema = self._frame.collect_schema()
        self._names = dict(zip(self.columns, schema.names(), strict=True))
        self._schema = dict(zip(self.columns, schema.dtypes(), strict=True))
        text = (nw.String, nw.Categorical, nw.Enum, nw.Binary)
        self.text_columns = ColumnNames(n for n, dtype in self._schema.items() if dtype in text)
        self._values: dict[Hashable, Array] = {}
        self._rows = 0

    def head(self, rows: int) -> pd.DataFrame:
        # PyArrow cannot hand Polars' widest integers to pandas, nor older PyArrow its categories.
        kinds = (nw.Categorical, nw.Enum, nw.Int128, nw.UInt128)
        coded = [name for name, dtype in self._schema.items() if dtype in kinds]
        first = self._frame.head(rows)
        return _fetch(first.with_columns(*map(self._column, coded)) if coded else first).set_axis(
            self.columns, axis=1
        )

    def categories(self, name: Hashable) -> list[Any] | None:
        dtype = self._schema[name]
        return list(dtype.categories) if isinstance(dtype, nw.Enum) else None

    def _column(self, name: Hashable) -> nw.Expr:
        """The column with its categories spelled out and NaN as null, as pandas sees it."""
        column, dtype = nw.col(self._names[name]), self._schema[name]
        if dtype.is_nested():
            raise InputError(
                f"Column {name!r} must hold one plain value in each row, not lists or dicts."
            )
        if dtype in (nw.Categorical, nw.Enum) and not self._frame.implementation.is_dask():
            return column.cast(nw.String)
        if dtype in (nw.Int128, nw.UInt128):
            return column.cast(nw.Int64)
        if dtype == nw.Unknown and self._frame.implementation.is_duckdb():
            return column.cast(nw.String)  # such as a UUID
        if dtype == nw.Float64:
            column = nw.when(column == SAS_ZERO).then(0.0).otherwise(column)
        return column.fill_nan(None) if dtype.is_float() else column

    def _time(self, name: Hashable, missing: frozenset[Hashable]) -> tuple[nw.Expr, nw.Expr]:
        """What to tally, which is 1 for every good time, and what to sum."""
        time = self._column(name).cast(nw.Float64)
        if codes := numeric_codes(missing):
            time = nw.when(~time.is_in([float(code) for code in codes])).then(time)
        good = ((time > 0) & (time < np.inf)).fill_null(False)
        return nw.when(good).then(1.0).otherwise(time), time

    def _id(self, name: Hashable, missing: frozenset[Hashable]) -> tuple[nw.Expr, nw.Expr]:
        """A set id without its stray spaces, and whether it is missing."""
        dtype = self._schema[name]
        # Ids stay in the engine, so 128-bit ones need not fit a narrower type.
        column = nw.col(self._names[name]) if dtype.is_integer() else self._column(name)
        if dtype.is_numeric():
            codes = [c for c in numeric_codes(missing) if isinstance(c, int) or dtype.is_float()]
            codes = [float(code) for code in codes] if dtype.is_float() else codes
            return column, column.is_null() | _among(column, codes) if codes else column.is_null()
        text = (
            column.cast(nw.String)
            .str.replace_all(rf"[\x00{INVISIBLE}]", "")
            .str.replace_all(f"[{_SPACES}]+", " ")
            .str.strip_chars(" ")
        )
        words = sorted(MISSING_WORDS | {str(key(code)).lower() for code in missing})
        padded = [f"0*{code}" for code in missing if isinstance(code, int) and code >= 0]
        gone = column.is_null() | _among(text.str.to_lowercase(), words)
        return text, gone | text.str.contains(f"^({'|'.join(padded)})$") if padded else gone

    def tally(
        self,
        names: Sequence[Hashable],
        time: tuple[Hashable, frozenset[Hashable]] | None = None,
        ids: Ids | None = None,
    ) -> Tally:
        columns = {name: self._column(name) for name in names}
        summed = {}
        if time and self._schema[time[0]].is_numeric():
            columns[time[0]], summed["time"] = self._time(*time)
            summed["squares"] = summed["time"] * summed["time"]
        elif time:
            columns[time[0]] = self._column(time[0])
        # Names of our own, so that the user's cannot collide with them or need quoting.
        keys = {f"key{i}": column for i, column in enumerate(columns.values())}
        if ids:
            keys["without_id"] = _any([self._id(*pair)[1] for pair in ids.items()])
        totals = [nw.len().alias("rows"), *(nw.col(name).sum() for name in summed)]
        cells = _fetch(_group(self._frame.select(**keys, **summed), list(keys)).agg(*totals))
        encoded = {
            name: encode_column(cells[f"key{i}"].rename(str(name)))
            for i, name in enumerate(columns)
        }
        self._values = {name: each.values for name, each in encoded.items()}
        self._rows = int(cells["rows"].sum())
        return Tally(
            self._values,
            {name: each.positions() for name, each in encoded.items()},
            cells["rows"].to_numpy(dtype=np.int64),
            cells[list(summed)].to_numpy(dtype=float, na_value=np.nan).T if summed else None,
            cells["without_id"].to_numpy(dtype=bool) if ids else None,
        )

    def rows(self, names: Sequence[Hashable]) -> tuple[pd.DataFrame, Array]:
        keys = {f"key{i}": name for i, name in enumerate(names)}
        used = self._frame.select(**{key: self._column(name) for key, name in keys.items()})
        # The first rows give a measurement away, before the engine has to hold all its values.
        for part in (used.head(2 * MOST_DISTINCT_ROWS), used):
            _check_distinct_rows(part, keys)
        found = _fetch(_group(used, list(keys)).agg(nw.len()))
        frame = pd.DataFrame(
            {name: self._as_in_pandas(name, found[key]) for key, name in keys.items()}
        )
        # Engines return groups in any order, and a seeded bootstrap must not depend on it.
        order = frame.sort_values(frame.columns.tolist()).index.to_numpy()
        return frame.take(order).reset_index(drop=True), found["len"].to_numpy(dtype=np.int64)[
            order
        ]

    def _as_in_pandas(self, name: Hashable, column: "pd.Series[Any]") -> "pd.Series[Any]":
        """With the type that converting the frame would give it, but no whole number rounded."""
        if not isinstance(column.dtype, pd.ArrowDtype) or column.dtype.kind in "iub":
            return column
        values = pa.array(column)
        if pa.types.is_interval(values.type):  # DuckDB's, whose months it takes as 30 days
            spans = values.to_pylist()
            if any(span and span[0] for span in spans):
                self.in_months |= {name}
            return pd.Series(
                [x and pd.Timedelta(days=30 * x[0] + x[1], nanoseconds=x[2]) for x in spans],
                dtype="m8[ns]",
            )
        column = values.to_pandas(date_as_object=False)
        if (order := self.categories(name)) is not None:
            return column.astype(pd.CategoricalDtype(order, ordered=True))
        return column.astype("category") if self._schema[name] == nw.Categorical else column

    def _where(self, name: Hashable, chosen: Array) -> nw.Expr:
        """Whether a row holds one of the chosen values; `chosen` lies over a lookup."""
        column, values = self._column(name), self._values[name][chosen[:-1]].tolist()
        in_duckdb = self._frame.implementation.is_duckdb()
        if in_duckdb and any(getattr(value, "nanosecond", 0) for value in values):
            raise InputError(
                f"Column {name!r} holds times to the nanosecond, which DuckDB cannot be asked "
                "to match. Truncate them to the day or the second, or cast the column to text."
            )
        return _among(column, values) if values else column.is_null() & ~column.is_null()

    def _number(self, name: Hashable, lookup: Array) -> nw.Expr:
        """Each row's entry in a lookup of whole numbers, or 0 where that is missing.

        It is built bit by bit, which needs no join, no parsing of text and few expressions.
        """
        whole = np.maximum(np.nan_to_num(lookup), 0).astype(np.int64)
        bits = range(max(int(whole.max()).bit_length(), 1))
        terms = [self._where(name, whole >> bit & 1 == 1).cast(nw.Int64) * 2**bit for bit in bits]
        return reduce(operator.add, terms)

    def sets(self, plan: SetPlan) -> "EngineSets":
        outcome, codes = plan.outcome
        case, control = self._where(outcome, codes == 1), self._where(outcome, codes == 0)
        known = _all([self._where(name, codes >= 0) for name, codes in plan.exposures.items()])
        some = _any([self._where(name, codes > 0) for name, codes in plan.exposures.items()])
        kinds = [
            case & known & some,
            case & known & ~some,
            case & ~known,
            control & known & some,
            control & known & ~some,
        ]
        members = [kind.cast(nw.Int32) for kind in kinds]
        if plan.freq:
            members = [each * self._number(*plan.freq) for each in members]
        id_columns = [self._id(*pair) for pair in plan.ids.items()]
        ids = {f"id{i}": column for i, (column, _) in enumerate(id_columns)}
        by = {f"by{i}": self._number(*pair) for i, pair in enumerate(plan.by.items())}
        usable = [~absent for _, absent in id_columns]
        usable += [self._where(name, codes >= 0) for name, codes in plan.by.items()]
        columns = {**ids, **by, **dict(zip(MEMBERS, members, strict=True))}
        people = self._frame.filter(*usable)
        parts = [
            _group(part.select(**columns), [*ids, *by])
            .agg(*(nw.col(kind).sum() for kind in MEMBERS))
            .with_columns(*(nw.col(kind).cast(nw.Int64) for kind in MEMBERS))
            .filter(_total(MEMBERS) > 0)
            for part in self._passes(people, dict(zip(plan.ids, ids.values(), strict=True)))
        ]
        return EngineSets(parts, list(ids), list(by))

    def _passes(self, people: Query, ids: dict[Hashable, nw.Expr]) -> list[Query]:
        """Shares of the rows that keep each id whole, since grouping holds every set in memory."""
        passes = min(math.ceil(self._rows / ROWS_PER_PASS), _MOST_PASSES)
        if passes == 1 or self._frame.implementation.is_spark_like():
            return [people]
        candidates = []
        for name, column in ids.items():
            numeric = self._schema[name].is_numeric()
            ending = (column % 127).cast(nw.Int64) if numeric else column.str.tail(2)
            found = _fetch(_group(people.select(ending=ending), ["ending"]).agg(nw.len()))
            candidates.append((ending, found.sort_values("len")["ending"].tolist()))
        ending, values = max(candidates, key=lambda candidate: len(candidate[1]))
        shares = [values[start::passes] for start in range(min(passes, len(values)))]
        return [people.filter(ending.is_in(share)) for share in shares]


@dataclass(frozen=True, eq=False)
class EngineSets:
    #: Queries with one row per set, never fetched. No id is in two of them.
    parts: list[Query]
    ids: list[str]
    by: list[str]

    def _fetch_all(self, question: Callable[[Query], Query]) -> pd.DataFrame:
        return pd.concat([_fetch(question(part)) for part in self.parts], ignore_index=True)

    def patterns(self) -> Patterns:
        found = self._fetch_all(lambda sets: _group(sets, [*self.by, *MEMBERS]).agg(nw.len()))
        return Patterns(
            [found[name].to_numpy(dtype=np.int64) for name in self.by],
            found[list(MEMBERS)].to_numpy(dtype=np.int64),
            found["len"].to_numpy(dtype=np.int64),
        )

    def _lowest_ids(self, choose: Callable[[Query], Query]) -> list[tuple[Any, ...]]:
        def lowest(sets: Query) -> Query:
            # Narwhals' top_k fails on a DuckDB 1 relation from the user's own connection.
            return choose(sets).select(self.ids).unique().sort(self.ids).head(EXAMPLES)

        rows = self._fetch_all(lowest).itertuples(index=False)
        return sorted(tuple(map(tidy, row)) for row in rows)[:EXAMPLES]

    def crowded_ids(self) -> list[tuple[Any, ...]]:
        return self._lowest_ids(lambda sets: sets.filter(_total(MEMBERS[:3]) > 1))

    def _shared(self, sets: Query) -> Query:
        pieces = sets.with_columns(with_case=(_total(MEMBERS[:3]) > 0).cast(nw.Int64))
        by_id = _group(pieces, self.ids).agg(nw.len(), nw.col("with_case").sum())
        return by_id.filter(nw.col("len") > 1).with_columns(nw.col("with_case").cast(nw.Int64))

    def shared_ids(self) -> tuple[int, int]:
        found = self._fetch_all(
            lambda sets: _group(self._shared(sets), ["with_case"]).agg(nw.len())
        )
        with_case, ids = (found[name].to_numpy(dtype=np.int64) for name in ("with_case", "len"))
        return int(ids[with_case == 1].sum()), int(ids[with_case > 1].sum())

    def split_ids(self) -> list[tuple[Any, ...]]:
        return self._lowest_ids(lambda sets: self._shared(sets).filter(nw.col("with_case") == 1))


def _check_distinct_rows(rows: Query, keys: dict[str, Hashable]) -> None:
    def count(columns: list[str]) -> int:
        return int(_fetch(_group(rows, columns).agg(nw.len()).select(nw.len()))["len"].iloc[0])

    if count(list(keys)) > MOST_DISTINCT_ROWS:
        values = {name: count([key]) for key, name in keys.items()}
        finest = max(values, key=values.__getitem__)
        raise InputError(
            f"The model's columns make more than {MOST_DISTINCT_ROWS:,} distinct rows, which is "
            f"the limit for fetching them from the engine. {finest!r} has the most different "
            f"values, {values[finest]:,} or more: round it or band it there. If it is an id, or "
            "must stay exact, convert the model's columns to pandas."
        )


def _group(frame: Query, keys: list[str]) -> Any:
    return frame.group_by(keys, drop_null_keys=False)


def _among(column: nw.Expr, values: list[Any]) -> nw.Expr:
    return column.is_in(values).fill_null(False)


def _any(conditions: list[nw.Expr]) -> nw.Expr:
    return reduce(operator.or_, conditions)


def _all(conditions: list[nw.Expr]) -> nw.Expr:
    return reduce(operator.and_, conditions)


def _total(names: Sequence[str]) -> nw.Expr:
    return reduce(operator.add, map(nw.col, names))


def _fetch(query: Query) -> pd.DataFrame:
    """Run a query whose answer is small. Arrow dtypes keep integers exact beside nulls."""
    streaming: dict[str, Any] = {"engine": "streaming"} if query.implementation.is_polars() else {}
    answer = query.collect(**streaming)
    if answer.implementation.is_pandas():
        return answer.to_native().reset_index(drop=True)
    return answer.to_arrow().to_pandas(types_mapper=pd.ArrowDtype)
