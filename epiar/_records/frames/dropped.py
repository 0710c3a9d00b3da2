"""The account of what was left out of each subgroup, and why."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.phrases import AboutColumn, Aside, Phrase
from epiar._records.counts import Reading
from epiar._records.frames.cells import Grouping
from epiar._records.values.blanks import BlankDoubt

_SINGULAR = {"rows": "row", "people": "person", "sets": "set", "controls": "control"}
_MANY = 0.1
MANY_DROPPED = Aside(
    f"Missing values cost over {_MANY:.0%} of the rows, and those that are left may not be "
    "typical. Consider multiple imputation: see epiar.pool."
)


class Gap(str):
    """A reason for dropping rows that imputation could mend."""


class _GapInColumn(Gap, AboutColumn):
    column: str

    def in_prose(self, name_of: Callable[[str], str]) -> str:
        return str(missing_in(name_of(self.column)))


class InNoSubgroup(str):
    """Said of rows that every subgroup's account lists, though they belong to none."""


def missing_in(column: str) -> Gap:
    gap = _GapInColumn(f"with a missing {column}")
    gap.column = column
    return gap


def counted(count: int, unit: str) -> str:
    return Phrase("{} {}", count, _SINGULAR[unit] if count == 1 else unit)


class Ledger:
    """Each cell is dropped once, for the first reason that applies to it."""

    def __init__(self, subgroups: Grouping, rows: Array) -> None:
        self._subgroups = subgroups
        self._rows = rows
        self._entries: list[tuple[Array, str, str]] = []
        self.kept = subgroups.of_cell >= 0
        self._homeless = int(rows[~self.kept].sum())
        self._cell_sizes = rows

    def weigh(self, sizes: Array) -> None:
        """Say how many people, or sets, each cell holds, if that is not its number of rows."""
        self._cell_sizes = np.nan_to_num(sizes)

    def drop(
        self, cells: Array, reason: str, unit: str = "rows", sizes: Array | None = None
    ) -> None:
        if not cells.any():
            return
        cells = cells & self.kept
        sizes = self._rows if sizes is None else sizes
        self.record(self._subgroups.of_cell[cells], sizes[cells], unit, reason)
        self.kept = self.kept & ~cells

    def record(self, subgroups: Array, sizes: Array, unit: str, reason: str) -> None:
        totals = np.bincount(subgroups, sizes, minlength=len(self._subgroups.labels))
        self._entries.append((totals.astype(np.int64), unit, reason))

    def report(self, subgroup: int | None = None) -> tuple[tuple[int, str], ...]:
        """For one subgroup, or for the whole frame."""
        entries = [
            (int(totals.sum() if subgroup is None else totals[subgroup]), unit, reason)
            for totals, unit, reason in self._entries
        ]
        names = " or ".join(str(name) for name in self._subgroups.columns)
        entries.append(
            (self._homeless, "rows", InNoSubgroup(f"with a missing {names} (in no subgroup)"))
        )
        return tuple(each for n, unit, reason in entries for each in left_out(n, reason, unit))

    @cached_property
    def _sizes(self) -> Array:
        subgroups, sizes = self._subgroups, self._cell_sizes
        if len(subgroups.labels) == 1 and not self._homeless:  # a model may have millions of cells
            return sizes.sum(keepdims=True)
        return np.bincount(subgroups.of_cell + 1, sizes, len(subgroups.labels) + 1)[1:]

    def with_size(self, reading: Reading, subgroup: int, used: float | None = None) -> Reading:
        """`used` is for matched sets, where a missing value can take others with it."""
        incomplete = excluded = 0
        for totals, unit, reason in self._entries:
            if isinstance(reason, Gap):
                incomplete += int(totals[subgroup])
            elif unit != "sets":  # such as a weight of 0, which no imputation would bring back
                excluded += int(totals[subgroup])
        size = round(self._sizes[subgroup])
        lost = incomplete if used is None or not incomplete else size - excluded - used
        return with_size(reading, size, incomplete, lost / max(size - excluded, 1))

    def close(self, missing: str, *, anything_left: bool) -> None:
        if not anything_left:
            raise InputError(nothing_left(self.report()))
        refuse_incomplete(self.report(), missing)


def with_size(reading: Reading, size: int, incomplete: int, share_lost: float) -> Reading:
    notes = reading.notes
    if share_lost > _MANY and not any(isinstance(note, BlankDoubt) for note in notes):
        notes += (MANY_DROPPED,)
    return replace(reading, size=size, incomplete=incomplete, notes=notes)


def _account(dropped: Iterable[tuple[int, str]]) -> str:
    return "; ".join(f"{count:,} {what}" for count, what in dropped)


def nothing_left(dropped: Sequence[tuple[int, str]]) -> str:
    if not dropped:
        return "Nothing is left to analyse: every count in freq= is 0."
    return (
        f"Nothing is left to analyse after dropping {_account(dropped)}. Check the columns that "
        "were named, and na_values=."
    )


def refuse_incomplete(dropped: Sequence[tuple[int, str]], missing: str) -> None:
    if dropped and missing == "raise":
        raise InputError(
            f"The data are incomplete: {_account(dropped)}. Fill in the gaps, or pass "
            "missing='drop' to leave these out."
        )


def left_out(count: Any, reason: str, unit: str = "rows") -> list[tuple[int, str]]:
    """An entry for `Reading.dropped`, or none if nothing was."""
    what = Phrase("{} {}", _SINGULAR[unit] if count == 1 else unit, reason)
    return [(int(count), what)] if count else []
