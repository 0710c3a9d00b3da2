"""The distinct values of an outcome or exposure, gathered from one column or several."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._records.values.spelling import fold, is_number, is_total, level, natural_order

Role = Literal["outcome", "exposure"]

TOTALS_CURE = (
    "Leave it out: read the file with skipfooter=1 (and engine='python' in read_csv), "
    "or use df.iloc[:-1]."
)
_MOST_SHOWN = 12
#: Values are read one by one, so a measurement on millions of rows must be refused before that.
_MOST_READ = 20_000


@dataclass(frozen=True, eq=False)
class Distinct:
    """A column's raw values with the rows that hold each. Values with no rows are ignored."""

    name: Hashable
    values: Array
    rows: Array
    #: The user's codes for missing, as keys.
    missing: frozenset[Hashable] = frozenset()

    def present(self) -> Iterable[tuple[int, Any]]:
        """The position and reading of each value that occurs and is not missing."""
        for position in np.flatnonzero(self.rows).tolist():
            value = level(self.values[position])
            if value is not None and fold(value) not in self.missing:
                yield position, value


def commonest(spellings: Counter[Any]) -> Any:
    """Ties are settled by the text, so that row order and engine cannot matter."""
    return min(spellings, key=lambda spelling: (-spellings[spelling], str(spelling)))


def listed(values: Iterable[Any]) -> str:
    return ", ".join(repr(value) for value in values)


class Variable:
    """Values by key, each with its usual spelling and its number of rows."""

    def __init__(self, columns: Sequence[Distinct], role: Role, title: str | None = None) -> None:
        self.columns = columns
        self.role = role
        self.in_table = title is not None
        names = listed(column.name for column in columns)
        self.title = title or f"{role} column{'s' if len(columns) > 1 else ''} {names}"
        self._keys: list[dict[int, Hashable]] = []
        spellings: dict[Hashable, Counter[Any]] = {}
        for column in columns:
            if (count := int(np.count_nonzero(column.rows))) > _MOST_READ:
                raise self.continuous(count)
            self._keys.append({})
            for position, value in column.present():
                self._keys[-1][position] = key = fold(value)
                if column.values.dtype == np.float32 and isinstance(value, float):
                    value = float(str(column.values[position]))  # 162.9, as it was written
                spellings.setdefault(key, Counter())[value] += int(column.rows[position])
        self.keys = sorted(spellings, key=natural_order)
        self.label = {key: commonest(spellings[key]) for key in self.keys}
        self.rows = {key: spellings[key].total() for key in self.keys}

    def lookups(self, code_of: dict[Hashable, int]) -> list[Array]:
        """For each column, every raw value's code; -1 is missing, and nulls index the last."""
        tables = []
        for column, keys in zip(self.columns, self._keys, strict=True):
            table = np.full(len(column.values) + 1, -1, dtype=np.int32)
            table[list(keys)] = [code_of[key] for key in keys.values()]
            tables.append(table)
        return tables

    def inventory(self) -> str:
        """The opening sentence of an error: the column, and its values with their counts."""
        shown = [
            repr(self.label[key])
            + (
                ""
                if self.in_table
                else f" ({self.rows[key]:,} row{'s' if self.rows[key] > 1 else ''})"
            )
            for key in self.keys[:_MOST_SHOWN]
        ]
        if len(self.keys) > _MOST_SHOWN:
            shown.append(f"and {len(self.keys) - _MOST_SHOWN:,} more")
        return f"The values in the {self.title} are {', '.join(shown)}."

    def continuous(self, count: int) -> InputError:
        model = (
            ", or model it with df.ar.adjusted(..., reference=)" if self.role == "exposure" else ""
        )
        return InputError(
            f"The {self.title} looks continuous: it has {count:,} different values, and a table "
            f"needs categories. Cut it, as in df[{self.columns[0].name!r}] >= threshold or "
            f"pd.cut{model}."
        )

    def misread(self) -> str | None:
        """The cause, where a value betrays a row that is not a record."""
        names = {fold(level(column.name)) for column in self.columns}
        for key in self.keys:
            label = self.label[key]
            if self.rows[key] <= len(self.columns) and is_total(label):
                return f"{label!r} looks like a totals row. {TOTALS_CURE}"
            if isinstance(key, str) and key in names and len(self.keys) > 2:
                return (
                    f"{label!r} is also the column's name, so the header may be repeated among the "
                    "records. Skip those lines with skiprows=[...]."
                )
        for column in self.columns:
            numbers = [(v, int(column.rows[i])) for i, v in column.present() if is_number(v)]
            largest, rows = max(numbers, default=(0, 0))
            others = sum(value * count for value, count in numbers if value != largest)
            if len(numbers) > 2 and rows == 1 and largest == others:
                return (
                    f"{largest!r} is the sum of the other rows, so it looks like a totals row. "
                    + TOTALS_CURE
                )
        return None
