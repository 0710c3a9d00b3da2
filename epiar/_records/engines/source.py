"""What a frame must be able to count. Everything that gives the counts a meaning is shared."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from epiar._core.checks import Array
from epiar._records.values.variable import Distinct

#: Id columns, each with the user's codes for missing.
Ids = Mapping[Hashable, frozenset[Hashable]]

#: The kinds of people in a matched set, in the order in which they are counted.
MEMBERS = ("exposed_cases", "unexposed_cases", "unknown_cases", "exposed", "unexposed")
EXAMPLES = 5


@dataclass(frozen=True, eq=False)
class Tally:
    """A frame reduced to cells: the combinations of raw values that occur in it."""

    #: By column: its raw values, and each cell's position among them (-1 for null).
    values: dict[Hashable, Array]
    positions: dict[Hashable, Array]
    rows: Array
    #: Each cell's sums of a numeric time column and of its square. Good times are tallied as 1.
    time: Array | None = None
    #: Whether the cell's rows lack a set id.
    without_id: Array | None = None

    def distinct(self, name: Hashable, missing: frozenset[Hashable] = frozenset()) -> Distinct:
        rows = np.bincount(self.positions[name] + 1, self.rows, len(self.values[name]) + 1)
        return Distinct(name, self.values[name], rows[1:].astype(np.int64), missing)

    def read(self, name: Hashable, lookup: Array) -> Array:
        return lookup[self.positions[name]]


@dataclass(frozen=True, eq=False)
class SetPlan:
    """How to read one-row-per-person records: lookups over the values of the latest tally."""

    ids: Ids
    outcome: tuple[Hashable, Array]
    exposures: dict[Hashable, Array]
    freq: tuple[Hashable, Array] | None
    by: dict[Hashable, Array]


@dataclass(frozen=True, eq=False)
class Patterns:
    """Matched sets reduced to their make-up."""

    #: For each ``by`` column, the pattern's label code.
    subgroups: list[Array]
    #: Shape (patterns, kinds of `MEMBERS`).
    members: Array
    sets: Array
    #: If each pattern is one set, the number of its first row.
    units: Array | None = None


class SetColumns(Protocol):
    """Matched sets, each being the rows with one id in one subgroup."""

    def patterns(self) -> Patterns: ...

    def crowded_ids(self) -> list[tuple[Any, ...]]:
        """The lowest ids of sets with several cases."""

    def shared_ids(self) -> tuple[int, int]:
        """Of the ids found in several subgroups, how many have a case in one, and in more."""

    def split_ids(self) -> list[tuple[Any, ...]]:
        """The lowest ids found in several subgroups with a case in only one."""


class ColumnNames(list[Hashable]):
    """A list that finds a name at once, as a screen looks up thousands among thousands."""

    def __init__(self, names: Iterable[Hashable]):
        super().__init__(names)
        self.counts = Counter(self)
        self.positions = {name: position for position, name in enumerate(self)}

    def __contains__(self, name: object) -> bool:
        return is_hashable(name) and name in self.counts


class Source(ABC):
    columns: ColumnNames
    text_columns: ColumnNames
    #: Of the columns that `rows` has fetched, the durations whose months were taken as 30 days.
    in_months: frozenset[Hashable] = frozenset()
    #: Whether each cell of a tally is one row, and each pattern one set.
    keeps_rows = False

    @cached_property
    def named(self) -> dict[Hashable, None]:
        """The columns that analyses have asked for so far."""
        return {}

    @abstractmethod
    def head(self, rows: int) -> pd.DataFrame:
        """The first rows, only ever used to explain an error."""

    @abstractmethod
    def categories(self, name: Hashable) -> list[Any] | None:
        """The values of an ordered categorical, in their order."""

    @abstractmethod
    def tally(
        self,
        names: Sequence[Hashable],
        time: tuple[Hashable, frozenset[Hashable]] | None = None,
        ids: Ids | None = None,
    ) -> Tally:
        """Count rows by raw value. `time` is a column with its codes for missing."""

    @abstractmethod
    def sets(self, plan: SetPlan) -> SetColumns: ...

    @abstractmethod
    def rows(self, names: Sequence[Hashable]) -> tuple[pd.DataFrame, Array | None]:
        """For a model: pandas' own rows, or an engine's distinct ones and how often each occurs."""


def kind_of_member(outcome: Array, exposure: Array) -> Array:
    """The position in `MEMBERS`, or the one after for somebody who is left out; -1 is missing."""
    case, control = outcome == 1, outcome == 0
    kinds = [
        case & (exposure > 0),
        case & (exposure == 0),
        case & (exposure < 0),
        control & (exposure > 0),
        control & (exposure == 0),
    ]
    return np.select(kinds, range(len(MEMBERS)), len(MEMBERS))


def numeric_codes(missing: frozenset[Hashable]) -> list[float]:
    return [code for code in missing if isinstance(code, int | float)]
