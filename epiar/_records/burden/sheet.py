"""A spreadsheet's columns as numbers and labels, and errors that name the row at fault."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError, warn
from epiar._records.burden.request import BurdenRequest, is_constant
from epiar._records.burden.table import Coded
from epiar._records.engines.in_pandas import encode_column
from epiar._records.frames.cells import EMPTY, open_frame
from epiar._records.frames.headers import check_columns
from epiar._records.values.amounts import refuse_ambiguous
from epiar._records.values.labels import merge_groups
from epiar._records.values.spelling import is_number, is_total, level, tidy
from epiar._records.values.variable import TOTALS_CURE, Distinct

_DASHES = re.compile("[-\N{EN DASH}\N{EM DASH}\N{HORIZONTAL ELLIPSIS}.]+")
_REFERENCE = re.compile(r"(1([.,]0*)? ?)?\(?ref(erence|erent|\.)?\)?", re.IGNORECASE)
_WITH_LIMITS = re.compile(r"\(?\d.*\d ?(\(|to|-|\N{EN DASH}|, |;) ?\d.*")


class Sheet:
    """The named columns, without the rows that are empty in all of them.

    A frame other than the table itself lists its own `figures` and `labels`, and has a `title`.
    """

    def __init__(
        self,
        frame: Any,
        request: BurdenRequest,
        figures: Sequence[Hashable] = (),
        labels: Sequence[Hashable] = (),
        title: str = "",
    ):
        self.request, self._source, self._title = request, open_frame(frame), title
        names = [*labels, *figures] if title else request.columns(self._source.columns)
        check_columns(self._source, names)
        names = list(dict.fromkeys(names))
        rows, repeats = self._source.rows(names)
        #: Other engines keep no order, so their rows are known only by their labels.
        self._numbered = repeats is None
        if repeats is not None:
            rows = rows.take(np.repeat(np.arange(len(rows)), repeats))
        empty = np.ones(len(rows), dtype=bool)
        for name in names:
            if empty.any():
                empty &= _is_blank(rows[name])
        self._rows, self.empty_rows = rows[~empty] if empty.any() else rows, int(empty.sum())
        if not len(self._rows):
            raise InputError(f"There are no rows{title}." if title else EMPTY)
        self.notes: list[str] = []
        self.labels = {
            name: self.coded(name) for name in (labels if title else request.label_columns)
        }

    def __len__(self) -> int:
        return len(self._rows)

    def without(self, rows: Array) -> Sheet:
        """Its notes are still this sheet's."""
        if not rows.any():
            return self
        rest = copy(self)
        rest._rows = self._rows[~rows]
        rest.labels = {name: x.take(np.flatnonzero(~rows)) for name, x in self.labels.items()}
        for name in {self.request.factor, self.request.level} - {None}:
            rest.labels[name] = rest.labels[name].in_use()
        return rest

    @property
    def factors(self) -> list[Any]:
        """In the order of their codes. Without a column of factors, the only one is None."""
        return [None] if self.request.factor is None else self.labels[self.request.factor].labels

    def has_unnamed(self, name: Hashable) -> bool:
        """Whether the frame has this column, though no keyword names it."""
        columns = self._source.columns
        return name in columns and name not in self.request.columns(columns)

    def blank(self, name: Hashable) -> Array:
        """Whether each cell is empty, or holds a dash."""
        return _is_blank(self._rows[name], dashes=True)

    def is_constant(self, value: Any) -> bool:
        return is_constant(value, self._source.columns)

    def codes(self, name: Hashable) -> Array:
        """A label column's codes; all alike if it was not named."""
        return np.zeros(len(self), dtype=np.intp) if name is None else self.labels[name].codes

    def coded(self, name: Hashable) -> Coded:
        raw = encode_column(self._rows[name])
        rows = np.bincount(raw.positions() + 1, minlength=len(raw.values) + 1)[1:]
        found = merge_groups(Distinct(name, raw.values, rows), self._source.categories(name))
        self.notes += found.notes
        return Coded(raw.translate(found.lookup), found.labels)

    def numbers(self, name: Any, *, shares: bool = False, reference: float | None = None) -> Array:
        """NaN where blank. With `shares`, "30%" is 0.3; a cell that says "ref" is `reference`."""
        if self.is_constant(name):
            if isinstance(name, str) and not shares:
                raise InputError(
                    f"There is no column {name!r}, and only a share may be given in per cent. For "
                    "doses that are 15% lower, use target_exposure=lambda x: 0.85 * x."
                )
            number = float(name[:-1]) / 100 if isinstance(name, str) else float(name)
            values = np.full(len(self), number)
        elif (column := self._rows[name]).dtype.kind in "iuf":
            values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            values = self._from_text(name, shares, reference)
        self.refuse(np.isinf(values), lambda _: f"{name!r} is infinite", "Give a finite number.")
        return values

    def _from_text(self, name: Hashable, shares: bool, reference: float | None) -> Array:
        raw = encode_column(self._rows[name])
        positions, numbers = raw.positions(), np.full(len(raw.values) + 1, np.nan)
        plain, in_per_cent = {}, False
        for position in np.unique(positions[positions >= 0]).tolist():
            cell = tidy(raw.values[position])
            text = cell if isinstance(cell, str) else ""
            if cell is None or _DASHES.fullmatch(text):
                continue
            if reference is not None and _REFERENCE.fullmatch(text):
                numbers[position] = reference
            elif shares and text.endswith("%") and is_number(percent := level(text[:-1])):
                numbers[position], in_per_cent = percent / 100, True
            elif is_number(number := level(cell)):
                numbers[position], plain[position] = number, cell
            else:
                where = self.where(positions == position)
                raise InputError(f"{name!r} holds {cell!r} in {where}. {_not_a_number(name, cell)}")
        refuse_ambiguous(f"The column {name!r}", list(plain.values()), False)
        if in_per_cent:
            self.refuse(
                np.isin(positions, list(plain)) & (numbers[positions] != 0),
                lambda _: f"{name!r} is in per cent, but has no % sign",
                "Write all its values the same way.",
            )
        return numbers[positions]

    def where(self, bad: Array) -> str:
        """The first of these rows, as its owner would look for it."""
        row, others = int(bad.argmax()), int(bad.sum()) - 1
        labels = ", ".join(
            f"{name} {each.labels[each.codes[row]]!r}"
            for name, each in self.labels.items()
            if each.codes[row] >= 0
        )
        place = f"the row at index {self._rows.index[row]}" if self._numbered else "a row"
        place += self._title
        return (
            place + (f" ({labels})" if labels else "") + (f" and {others:,} more" if others else "")
        )

    def refuse(self, bad: Array, fault: Callable[[int], str], cure: str) -> None:
        """`fault` says what is wrong with the row at a position."""
        if bad.any():
            raise InputError(f"{fault(int(bad.argmax()))} in {self.where(bad)}. {cure}")

    def refuse_blanks(
        self, name: Hashable, blank: Array, cure: str = "", merged: bool = True
    ) -> None:
        """`merged` is whether a blank is likely to stand for the value above it."""
        fill = (
            f"Only if merged cells left it so, fill it down: df[{name!r}] = df[{name!r}].ffill()."
        )
        other = "If the row is a heading, a footnote or a totals row, leave it out."
        self.refuse(
            blank,
            lambda _: f"{name!r} is blank",
            " ".join(filter(None, [cure, fill * merged, other])),
        )

    def caution(self, note: str) -> None:
        warn(note)
        self.notes.append(note)

    def unused_that_differ(self, one: int, other: int) -> list[Hashable]:
        """The columns that were not named, and tell two rows apart."""
        used = self.request.columns(self._source.columns)
        pair = self._rows.iloc[[one, other]].astype(str)
        return [name for name, (a, b) in pair.items() if name not in used and a != b]


def _is_blank(column: pd.Series[Any], dashes: bool = False) -> Array:
    if column.dtype.kind in "iufb":
        return column.isna().to_numpy()
    raw = encode_column(column)
    blank = [
        cell is None or (dashes and bool(_DASHES.fullmatch(str(cell))))
        for cell in map(tidy, raw.values)
    ]
    return raw.translate(np.array([*blank, True]))


def _not_a_number(name: Hashable, cell: Any) -> str:
    if is_total(cell):
        return f"That looks like a totals row. {TOTALS_CURE}"
    if cell == tidy(name):
        return "The header seems to be repeated among the rows: skip it with skiprows=[...]."
    if isinstance(cell, str) and _WITH_LIMITS.fullmatch(cell):
        return "Put a figure, its lower limit and its upper limit in three columns."
    return (
        "It must be a number: correct it, or read the file with the thousands= and decimal= that "
        "it was written with."
    )
