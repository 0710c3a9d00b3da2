"""The columns of a time-to-event study: times, and a status with competing causes."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.phrases import AboutColumn, Phrase
from epiar._core.words import either, listing
from epiar._records.counts import Reading
from epiar._records.for_models.typed_columns import Column, read_amount, read_outcome
from epiar._records.for_models.values_by_row import is_missing
from epiar._records.values.spelling import as_list, for_column, is_number, key, tidy

_DAY = pd.Timedelta(days=1)
_YEAR = 365.25
_THIRD_CODE = (
    "A third code is either a competing cause or censoring, and the two give different risks. With "
    "competing=[code], people who have it can no longer have the outcome, as after death from "
    "another cause. With non_event=[all the other codes], they are censored: the risk is then that "
    "of a world in which nobody has it, which is higher."
)
_UNITS = {unit: unit for unit in ("year", "month", "week", "day", "hour")} | {"yr": "year"}


@dataclass(frozen=True)
class Clock:
    """The time scale. Timedeltas are held as days."""

    name: str
    entry: str | None = None
    timedeltas: bool = False
    #: Whether the times were held in single precision, and are taken as they were written.
    single: bool = False

    def read(self, value: Any, keyword: str) -> float:
        if isinstance(value, datetime.timedelta | np.timedelta64):
            if not self.timedeltas:
                raise InputError(
                    f"{self.name} holds numbers, so {keyword} must be a number in the same unit; "
                    f"got {value!r}."
                )
            if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] == "generic":
                raise InputError(
                    f"The timedelta for {keyword} has no unit. Give one, as in "
                    "np.timedelta64(5, 'D')."
                )
            try:
                value = pd.Timedelta(value) / _DAY
            except ValueError:
                raise InputError(
                    f"Months and years vary in length, so give {keyword} in days; got {value!r}."
                ) from None
        elif self.timedeltas and not (is_number(value) and value == 0):
            raise InputError(
                f"{self.name} holds timedeltas, so {keyword} must be one too, such as "
                f"pd.Timedelta(days=365); got {value!r}."
            )
        if (
            isinstance(value, bool)
            or not isinstance(tidy(value), int | float)
            or not 0 <= value < np.inf
        ):
            raise InputError(
                f"{keyword} must be a time on the scale of {self.name}, 0 or more; got {value!r}."
            )
        time = float(str(value))  # which takes a float32 as it was written
        return float(_as_written(np.array([time]))[0]) if self.single and _is_single(time) else time

    def write(self, time: float) -> Any:
        return time * _DAY if self.timedeltas else time

    def number(self, time: float) -> str:
        return f"{time:,.7g}" + (" days" if self.timedeltas else "")

    def say(self, time: float) -> str:
        return self._moment(time, "" if self.timedeltas else f"{self.name} = ")

    def _moment(self, time: float, opening: str = "") -> str:
        said = _Moment(opening + self.number(time))
        said.clock, said.time = self, time
        return said

    def in_prose(self, time: float) -> str:
        """As in "10 years", "day 30" or "age 80", so far as the column's name tells."""
        number, unit = f"{time:,.7g}", self.unit
        if "age" in self._words and not {"since", "from", "after"} & {*self._words}:
            return f"age {number}" + (f" {unit}s" if unit not in (None, "year") else "")
        if unit is None:
            return f"time {number}"
        if unit in self._words and not self.timedeltas:  # which may be a calendar's
            return f"{unit} {time:.7g}"
        return f"{number} {unit}{'s' * (time != 1)}"

    def period(self, start: float | None, end: float) -> str:
        if not start:
            return Phrase("by {}", self.say(end))
        return Phrase("from {} to {}", self.say(start), self._moment(end))

    @property
    def _words(self) -> list[str]:
        return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", self.name)]

    @property
    def unit(self) -> str | None:
        if self.timedeltas:
            return "day"
        named = {_UNITS.get(word.removesuffix("s")) for word in self._words} - {None}
        return named.pop() if len(named) == 1 else None

    def round_unit(self, longest: float) -> float:
        return _YEAR if self.timedeltas and longest > 2 * _YEAR else 1.0


class _Moment(AboutColumn):
    clock: Clock
    time: float

    def in_prose(self, name_of: Callable[[str], str]) -> str:
        return replace(self.clock, name=name_of(self.clock.name)).in_prose(self.time)


class Status(NamedTuple):
    outcome: Column
    reading: Reading
    #: 0 for censored, 1 for the outcome, and from 2 up for the competing causes.
    causes: Column
    #: The codes of each competing cause, in words.
    competing: list[str]


def read_times(
    frame: pd.DataFrame, time: Hashable, entry: Hashable, na_values: Any
) -> tuple[Clock, dict[str, Column]]:
    by_name = na_values if isinstance(na_values, Mapping) else None
    named = {
        role: frame[name] for role, name in (("time", time), ("entry", entry)) if name is not None
    }
    columns, kinds = {}, set()
    for role, column in named.items():
        kind = infer_dtype(column, skipna=True)
        if column.dtype.kind == "M" or kind.startswith(("date", "period")):
            raise InputError(
                f"The {role} column {column.name!r} holds dates. Subtract the origin of time, as "
                f"in (df[{column.name!r}] - df['start_date']).dt.days; for age, subtract the date "
                "of birth."
            )
        if timedeltas := column.dtype.kind == "m" or kind.startswith("timedelta"):
            column = pd.to_timedelta(column) / _DAY
        kinds.add(timedeltas)
        columns[role] = read_amount(column, role, by_name, whole=False)
    if len(kinds) > 1:
        raise InputError(
            f"One of {time!r} and {entry!r} holds timedeltas and the other numbers. Give both in "
            "one unit."
        )
    # In single precision 0.3 is a little more, and would come after at(0.3).
    single = [role for role in columns if _is_single(columns[role].values)]
    if len(single) < len(columns):  # whose exits may equal entries to the last digit
        single = [role for role in single if np.asarray(named[role].dropna()).dtype == np.float32]
    for role in single:
        columns[role] = replace(columns[role], values=_as_written(columns[role].values))
    clock = Clock(str(time), None if entry is None else str(entry), kinds.pop(), bool(single))
    return clock, columns


@quietly
def _is_single(times: Any) -> bool:
    return np.array_equal(np.asarray(times, dtype=np.float32).astype(float), times, equal_nan=True)


def _as_written(times: Array) -> Array:
    fractional, written = times % 1 > 0, times.copy()
    positions, distinct = pd.factorize(times[fractional])
    written[fractional] = distinct.astype(np.float32).astype(str).astype(float)[positions]
    return written


def read_status(
    column: pd.Series,
    event: Any,
    non_event: Any,
    competing: Any,
    na_values: Any,
    copies: Array | None,
) -> Status:
    codes = {"event": event, "non_event": non_event}
    listed = [as_list(each) for each in as_list(competing)]
    _check_competing(column, listed, codes, na_values)
    causes, names, absent = np.zeros(len(column), dtype=np.intp), [], is_missing(column)
    for each in listed:
        if (rows := is_missing(column, each) & ~absent).any():
            names.append(either(map(tidy, each)))
            causes[rows] = len(names) + 1
    if competing is not None and not names and not absent.all():
        raise InputError(
            f"competing={competing!r} names no value of {column.name!r}, which has "
            f"{listing(map(repr, map(tidy, column.dropna().unique())), 10)}."
        )
    rest = causes == 0
    others = column if rest.all() else column[rest]
    try:
        read, reading = read_outcome(
            others, False, codes, na_values, None if copies is None else copies[rest]
        )
    except InputError as error:
        if 2 < len({key(value) for value in others[~is_missing(others, na_values)].unique()}) <= 20:
            raise InputError(f"{error} {_THIRD_CODE}") from None
        raise
    outcome = np.zeros(len(column), dtype=np.int8)
    outcome[rest] = read.values
    causes[outcome == 1] = 1
    return Status(
        replace(read, values=outcome, missing=outcome < 0),
        reading,
        Column(causes, np.zeros(len(causes), dtype=bool)),
        names,
    )


def _check_competing(
    column: pd.Series, listed: list[list[Any]], codes: dict[str, Any], na_values: Any
) -> None:
    own = [key(value) for each in listed for value in each]
    for keyword, values in {**codes, "na_values": na_values}.items():
        for value in as_list(for_column(values, column.name)):
            if key(value) in own:
                raise InputError(
                    f"{value!r} is named both in competing= and in {keyword}=. Each code has one "
                    "meaning."
                )
    if len(set(own)) < len(own):
        raise InputError("competing= names a code twice. Each code is one cause.")
