"""The lines of one or more groups side by side, and the frame of text that users get."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._designs.measures import MEASURES
from epiar._report.paper.footnotes import PREVALENCE_RATIO, Footnote, footnotes
from epiar._report.paper.html import as_html
from epiar._report.paper.journal import LAYOUT, LEVEL, journal_of
from epiar._report.paper.lines import (
    ALL_EXPOSED,
    GroupLines,
    Line,
    by_hazards,
    cell_text,
    main_ratio,
    p_text,
    ratio_text,
)
from epiar._report.style import Style
from epiar._report.wording.base import Wording

P_VALUE = "p-value"


class PaperTable(pd.DataFrame):
    """A DataFrame of text that a notebook shows as a journal would print it."""

    @property
    def _constructor(self) -> type[PaperTable]:
        return PaperTable

    def _repr_html_(self) -> Any:
        if self.index.name is None or self.index.name != self.attrs.get(LAYOUT, {}).get("stub"):
            return pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        return as_html(journal_of(self))


class GridRow(NamedTuple):
    #: The first of its lines, which names it.
    stub: Line
    #: By group; those that lack it are absent.
    lines: dict[str, Line]


@dataclass(frozen=True, eq=False)
class Grid:
    #: By group; under "" for a table without groups.
    blocks: Mapping[str, GroupLines]
    #: By factor, that of the difference between the groups' fractions.
    p_values: Mapping[str, float] = field(default_factory=dict)
    #: What the rows are, if they are a burden's outcomes and the groups are its factors.
    outcomes: str = ""
    #: Those outcomes, in order.
    order: Sequence[str] = ()
    #: How many groups each p-value compares.
    compared: Collection[int] = ()

    @property
    def lines(self) -> list[Line]:
        return [line for block in self.blocks.values() for line in block.lines]

    @cached_property
    def rows(self) -> list[GridRow]:
        if list(self.blocks) == [""]:
            return [GridRow(line, {"": line}) for line in self.lines]
        by_factor: dict[str, dict[Any, dict[str, Line]]] = {name: {} for name in self.order}
        # The fullest block has the order that the others follow.
        for group, block in sorted(self.blocks.items(), key=lambda x: -len(x[1].lines)):
            seen: Counter[Any] = Counter()
            for line in (each for each in block.lines if not block.failed_in(each.factor)):
                seen[name := (line.factor, line.level)] += 1
                by_factor.setdefault(line.factor, {}).setdefault((name, seen[name]), {})[group] = (
                    line
                )
        for line in (each for each in self.lines if each.factor and each.factor not in by_factor):
            by_factor[line.factor] = {None: {"": line}}  # as it failed in every group
        return [row for own in by_factor.values() for row in _with_total(list(own.values()))]

    def p_value(self, row: int) -> float | None:
        """A factor's stands in its last row, beside its whole fraction."""
        factor = self.rows[row].stub.factor
        last = row + 1 == len(self.rows) or self.rows[row + 1].stub.factor != factor
        return self.p_values.get(factor) if last else None

    @property
    def _sound(self) -> list[Wording]:
        wordings = [each for block in self.blocks.values() for each in block.wordings.values()]
        return [each for each in wordings if not each.fault()] or wordings

    @property
    def period(self) -> str:
        """The time of all its risks, if they share one."""
        periods = {each.period() for each in self._sound}
        return periods.pop() if len(periods) == 1 else ""

    @property
    def ratio_title(self) -> str:
        ratio = main_ratio(self.lines)
        of_prevalences = ratio == "risk_ratio" and all(
            each.sample.design == "cross_sectional" for each in self._sound
        )
        return "Prevalence ratio" if of_prevalences else MEASURES[ratio].title

    @property
    def avoided(self) -> bool:
        return any(line.avoided for line in self.lines)

    def _columns(self, alpha: float, places: Mapping[str, int]) -> list[_Column]:
        lines, first, limits = self.lines, self._sound[0], f" ({words.confidence(alpha)} CI)"
        ratio, found = main_ratio(lines), []

        def add(of: str, heading: str, text: Callable[[Any], str], shown: str = "") -> None:
            if of == "paf" or any(getattr(line, of) is not None for line in lines):
                found.append(_Column(of, heading, shown or heading, text))

        for i, heading in enumerate(first.count_headings()):
            shown = first.person_time() if heading == "Person-time" else ""
            add("counts", heading, lambda x, i=i: _count_text(x, i), shown)  # type: ignore[misc]
        add("prevalence", "Prevalence, %", lambda x: _prevalence_text(x, places["paf"]))
        if not (self.outcomes or first.sample.analysis == "bias"):
            heading, shown = MEASURES[ratio].title + limits, self.ratio_title + limits
            found.append(
                _Column("ratio", heading, shown, lambda x: ratio_text(x, places["ratio"], ratio))
            )
        fraction = "Avoided" if self.avoided else "Hazard-based PAF" if by_hazards(lines) else "PAF"
        add("paf", f"{fraction}, %{limits}", lambda x: cell_text(x.paf, places["paf"]))
        add("share", f"Average share, %{limits}", lambda x: cell_text(x.share, places["paf"]))
        cases = "Cases avoided" if self.avoided else "Attributable cases"
        add("attributable", cases + limits, _cases_text)
        return found

    def notes(self) -> list[Footnote]:
        notes = footnotes(self.blocks)
        if self.p_values:
            tests = ["from the two groups' limits (MOVER)"] * (2 in self.compared)
            tests += ["by a Wald test of homogeneity"] * (max(self.compared) > 2)
            test = ", or for more groups ".join(tests)
            text = f"The p-value is for a difference between the fractions in that row, {test}."
            notes.insert(0, Footnote(text, columns=("p_value",)))
        if self.outcomes and any(len(row.lines) < len(self.blocks) for row in self.rows):
            notes.append(Footnote("A cell is blank where no ratio links the two."))
        return notes

    def as_frame(self, alpha: float, places: Mapping[str, int]) -> PaperTable:
        typed: dict[str, str] = {}

        def inert(label: str) -> str:
            typed[words.inert(label)] = label
            return words.inert(label)

        wide, columns = list(self.blocks) != [""], self._columns(alpha, places)
        cells: dict[tuple[str, str], list[str]] = {}
        if not self.outcomes:
            cells["", LEVEL] = [inert(row.stub.level) for row in self.rows]
        for group, block in self.blocks.items():
            for column in columns:
                cells[inert(group), column.shown if wide else column.heading] = [
                    column.text(row.lines[group])
                    if group in row.lines
                    else "n/a"
                    * bool(column.of == "paf" and row.stub.paf and block.failed_in(row.stub.factor))
                    for row in self.rows
                ]
        if self.p_values:
            cells["", P_VALUE] = [p_text(self.p_value(row)) for row in range(len(self.rows))]
        stub = self.outcomes or "Risk factor"
        index = pd.Index([inert(row.stub.factor) for row in self.rows], name=stub)
        table = PaperTable(cells, index)
        table.columns = table.columns if wide else table.columns.get_level_values(1)
        notes, named = self.notes(), {"p_value": [P_VALUE]}
        for column in columns:
            named.setdefault(column.of, []).append(column.shown)
        if self.ratio_title == "Prevalence ratio" and wide:
            notes = [note for note in notes if note.text != PREVALENCE_RATIO]
        table.attrs["notes"] = [note.in_full for note in notes]
        # Plain lists and dicts, which pandas can compare, copy and write to Parquet.
        table.attrs[LAYOUT] = {
            "stub": stub,
            "period": self.period,
            "names": {
                "factors": [row.stub.factor for row in self.rows],
                "groups": list(self.blocks),
                "columns": [P_VALUE, *(column.shown for column in columns)],
            },
            "typed": {text: label for text, label in typed.items() if text != label},
            "headings": {column.heading: column.shown for column in columns},
            "unsaid": [PREVALENCE_RATIO] * (self.ratio_title == "Prevalence ratio"),
            "notes": {
                note.in_full: {
                    "text": note.text,
                    "factors": list(note.factors),
                    "groups": list(note.groups),
                    "columns": [x for name in note.columns for x in named.get(name, ())],
                    "ending": note.ending,
                }
                for note in notes
            },
        }
        return table


class _Column(NamedTuple):
    #: The field of a `Line` that it shows.
    of: str
    #: In the frame of a table without groups, whose headings programs may rely on.
    heading: str
    shown: str
    text: Callable[[Line], str]


def _with_total(levels: Sequence[dict[str, Line]]) -> list[GridRow]:
    """A factor's rows. In a group with one exposed level, that level's figures are the total."""
    rows = [GridRow(next(iter(each.values())), each) for each in levels]
    rows.sort(key=lambda row: row.stub.total)
    if rows[-1].stub.level == ALL_EXPOSED:
        own = {group: line for row in rows for group, line in row.lines.items() if line.paf}
        for group in set(own) - set(rows[-1].lines):
            rows[-1].lines[group] = own[group]._replace(ratio=None, total=True)
    return rows


def _count_text(line: Line, place: int) -> str:
    return "" if line.counts is None else words.count(line.counts[place])


def _prevalence_text(line: Line, decimals: int) -> str:
    if line.prevalence is None:
        return ""
    return (
        "varies"
        if np.isnan(line.prevalence)
        else words.fixed(100 * line.prevalence, decimals, keep_sign=False)
    )


def _cases_text(line: Line) -> str:
    if line.counts is None and line.attributable:  # a burden's may be in thousands, or be rates
        return Style().with_limits(*line.attributable[:4])
    return cell_text(line.attributable, 0)
