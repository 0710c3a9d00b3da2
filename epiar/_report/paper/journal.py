"""A table as a journal sets it, before it is given a format.

It is read from the frame as it now stands, so that a user's edits and selections are kept.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from epiar._core import words

#: The key in ``attrs`` of what the frame's cells cannot hold.
LAYOUT, LEVEL = "layout", "Level"
#: In ems: the space on each side of a cell's text, and the widest label that is not wrapped.
PADDING, _WIDEST_LABEL = 0.5, 17
#: The room for a table in ems of 9 points, on an upright A4 page and on one turned.
UPRIGHT, TURNED = 53, 80
#: A table with no more rows than this is kept on one page.
ROWS_ON_A_PAGE = 30
_GENERAL: dict[str, Any] = {"factors": [], "groups": [], "columns": [], "ending": ""}
_ABBREVIATIONS = {"CI": "confidence interval", "PAF": "population attributable fraction"}
# Unicode has no raised q, and a spreadsheet needs that.
LETTERS = "abcdefghijklmnoprstuvwxyz"
_FIGURE = re.compile(r"[-<]?[\d,]+(\.\d+)?|n/a|varies|")
_PIECES = re.compile(r"\([^()]*\)\S*|\S+(?: %)?")
_BEFORE_THE_POINT = re.compile(r"-?[\d,]*")


class Text(NamedTuple):
    text: str
    #: Of its footnotes, as in "a,c".
    marks: str = ""
    #: In ems.
    indent: float = 0.0
    bold: bool = False


class JournalColumn(NamedTuple):
    #: What spans it and its neighbours; empty for nothing.
    over: Text
    heading: Text
    cells: list[Text]
    #: Whether it holds lone figures, which are set flush right.
    right: bool = False

    @property
    def width(self) -> float:
        """In ems. A heading may wrap, but not within its words or its brackets."""
        pieces = _PIECES.findall(self.heading.text) or [""]
        pieces[-1] += self.heading.marks
        cells = (x.indent + width_of(x.text + x.marks, x.bold) for x in self.cells)
        return max([*cells, *(width_of(x, True) for x in pieces)]) + 2 * PADDING


def width_of(text: str, bold: bool = False) -> float:
    """Roughly, in ems of a face such as Times."""
    narrow, wide = (sum(map(text.count, each)) for each in (" ,.()-fijlrt", "%MWmw"))
    capitals = sum(map(str.isupper, text))
    return (0.5 * len(text) - 0.2 * narrow + 0.3 * wide + 0.2 * capitals) * (1.1 if bold else 1.03)


def wrapped(cell: Text, width: float) -> list[str]:
    """Its lines in a column of this width."""
    room, lines = width - 2 * PADDING - cell.indent + 1e-9, [""]
    if width_of(cell.text, cell.bold) <= room:
        return [cell.text]
    for piece in _PIECES.findall(cell.text):
        if lines[-1] and width_of(f"{lines[-1]} {piece}", cell.bold) > room:
            lines.append("")
        lines[-1] = f"{lines[-1]} {piece}".strip()
    return lines


@dataclass(frozen=True)
class Journal:
    #: The first holds the rows' labels.
    columns: list[JournalColumn]
    notes: list[Text]
    title: str = ""

    @property
    def spans(self) -> list[tuple[Text, int]]:
        """Each upper heading with its number of columns; none if nothing spans."""
        found = [(over, len(list(own))) for over, own in groupby(x.over for x in self.columns)]
        return found if any(over.text for over, _ in found) else []

    @property
    def rows(self) -> list[tuple[Text, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def widths(self) -> list[float]:
        first, *others = (column.width for column in self.columns)
        return [min(first, _WIDEST_LABEL), *others]

    def title_of(self, part: int) -> str:
        return f"{self.title} (continued)".strip() if part else self.title

    def parts(self, room: float) -> list[Journal]:
        """Tables of whole groups that each fit the room, and that repeat the labels."""
        (stub, *others), parts = self.columns, [self.columns[:1]]
        for over, own in groupby(others, lambda column: column.over):
            wider = [*parts[-1], *(group := list(own))]
            if over.text and parts[-1][-1].over.text and sum(Journal(wider, []).widths) > room:
                parts.append([stub, *group])
            else:
                parts[-1] = wider
        return [replace(self, columns=each) for each in parts]


def _letters() -> Iterator[str]:
    for length in (1, 2, 3):
        yield from map("".join, product(LETTERS, repeat=length))


class _Marks:
    """Letters for the footnotes, handed out in the order in which a reader meets them."""

    def __init__(self, table: pd.DataFrame, names: Mapping[str, Collection[str]]):
        """`names` are the table's factors, groups and columns as they now stand."""
        layout = table.attrs.get(LAYOUT, {})
        known, said = layout.get("notes", {}), table.attrs.get("notes", [])
        said = [said] if isinstance(said, str) else said
        merged: dict[str, dict[str, Any]] = {}  # so that one letter serves each place
        for text in (each for each in said if each not in layout.get("unsaid", ())):
            note = known.get(text)
            if note is None or _lost_its_place(note, names, layout["names"]):
                note = _GENERAL | {"text": text}
            if (place := repr([note[kind] for kind in _GENERAL])) in merged:
                note = note | {"text": f"{merged[place]['text']} {note['text']}"}
            merged[place] = note
        self._notes = list(merged.values())
        self._given: dict[int, str] = {}
        self._letters = _letters()

    def of(self, kind: str, name: str) -> str:
        """A note on some factors of some groups is marked at the factors."""
        return self._marks(
            i
            for i, note in enumerate(self._notes)
            if name in note[kind] and not (kind == "groups" and note["factors"])
        )

    def in_cell(self, text: str) -> Text:
        found: list[int] = []
        for i, note in reversed(list(enumerate(self._notes))):
            if note["ending"] and text.endswith(note["ending"]):
                text, found = text.removesuffix(note["ending"]), [i, *found]
        return Text(text, self._marks(found))

    def _marks(self, places: Any) -> str:
        for place in (places := list(places)):
            if place not in self._given:
                self._given[place] = next(self._letters)
        return ",".join(sorted((self._given[i] for i in places), key=lambda x: (len(x), x)))

    def footnotes(self) -> list[Text]:
        """The general ones first. A note on what the table no longer holds is left out."""
        general = [Text(x["text"]) for x in self._notes if not any(map(x.get, _GENERAL))]
        marked = []
        for place, letter in self._given.items():
            note = self._notes[place]
            groups = (
                f"{words.listing(note['groups'], 12)}: "
                if note["factors"] and note["groups"]
                else ""
            )
            marked.append(Text(groups + note["text"], letter))
        return general + marked


def _lost_its_place(
    note: Mapping[str, Any], now: Mapping[str, Collection[str]], before: Mapping[str, Any]
) -> bool:
    """Whether what a note is about may still be there under another name."""
    return any(
        set(note[kind]) - set(names) and (set(names) - set(before[kind]) or not any(names))
        for kind, names in now.items()
    )


def _one_line(value: Any) -> str:
    if isinstance(value, Real) and not isinstance(value, bool):
        return words.count(float(value))
    return re.sub(r"[\x00-\x1f\x7f]+", " ", words.label(value))


def journal_of(table: pd.DataFrame, title: str = "") -> Journal:
    layout = table.attrs.get(LAYOUT, {})

    def typed(value: Any) -> str:
        return layout.get("typed", {}).get(value, words.label(value))

    names = [x if isinstance(x, tuple) else ("", x) for x in table.columns]
    names = [(", ".join(map(typed, x[:-1])), words.label(x[-1])) for x in names]
    level = names.index(("", LEVEL)) if ("", LEVEL) in names else None
    places = [i for i in range(len(names)) if i != level]
    period = layout.get("period", "")
    shown = [layout.get("headings", {}).get(names[i][1], names[i][1]) for i in places]
    factors, groups = [*map(typed, table.index)], [names[i][0] for i in places if names[i][0]]
    marks = _Marks(table, {"factors": factors, "groups": groups, "columns": shown})
    overs, headings = [], []
    for group, _ in (names[i] for i in places):
        text = f"{group}, {period}" if group and period else group
        text = text or period * all(not each for each, _ in names)
        overs.append(Text(_one_line(_capital(text)), marks.of("groups", group), bold=True))
    for heading in shown:
        headings.append(Text(_one_line(heading), marks.of("columns", heading), bold=True))

    rows, previous = [], None
    for label, cells in zip(factors, table.to_numpy(dtype=object), strict=True):
        stub = Text(_one_line(label), marks.of("factors", label))
        if level is not None:
            if label != previous:
                rows.append([stub._replace(bold=True), *[Text("")] * len(places)])
            stub, previous = Text(_one_line(typed(cells[level])), indent=1.0), label
        rows.append([stub, *(marks.in_cell(_one_line(cells[i])) for i in places)])
    stubs, *figures = [[row[i] for row in rows] for i in range(len(places) + 1)]
    name = _one_line(", ".join(str(each) for each in table.index.names if each is not None))
    columns = [JournalColumn(Text(""), Text(_capital(name), bold=True), stubs)]
    columns += [_aligned(*each) for each in zip(overs, headings, figures, strict=True)]
    notes = _abbreviations(headings) + [
        x._replace(text=_one_line(x.text)) for x in marks.footnotes()
    ]
    return Journal(columns, notes, _one_line(title))


def _capital(text: str) -> str:
    """Only for epiar's own words: a user's label stays as it was typed."""
    return text[:1].upper() + text[1:] if text.startswith(("by ", "from ")) else text


def _aligned(over: Text, heading: Text, cells: list[Text]) -> JournalColumn:
    """Estimates that have limits after them are indented until their points are in line."""
    if all(_FIGURE.fullmatch(each.text) for each in cells):
        return JournalColumn(over, heading, cells, right=True)
    leads = [_BEFORE_THE_POINT.findall(each.text)[0] for each in cells]
    sizes = [0.5 * len(x) - 0.25 * x.count(",") - 0.17 * x.count("-") for x in leads]
    cells = [
        cell._replace(indent=max(sizes) - size) if lead else cell
        for cell, lead, size in zip(cells, leads, sizes, strict=True)
    ]
    return JournalColumn(over, heading, cells)


def _abbreviations(headings: Sequence[Text]) -> list[Text]:
    used = {word for each in headings for word in re.findall(r"\w+", each.text)}
    said = [f"{short}, {long}" for short, long in _ABBREVIATIONS.items() if short in used]
    return [Text("; ".join(said) + ".")] if said else []
