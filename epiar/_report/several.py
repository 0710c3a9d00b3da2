"""Summaries of several results: a line for each, or a column."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epiar._core import words
from epiar._core.errors import InputError, unknown
from epiar._core.progress import progress
from epiar._designs.measures import MEASURES
from epiar._intervals.inference import MethodChoice, Names, as_names, for_one_of
from epiar._report.section import Section
from epiar._report.style import Style
from epiar._report.summary import all_notes, caption, report
from epiar._report.titles import EXPOSURE, MODEL, measure_title
from epiar._report.wording.base import Wording

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Entry(NamedTuple):
    wording: Wording
    nobs: int
    p_value: Callable[[str], float]


def one_line_each(
    entries: Mapping[Hashable, Entry],
    names: Sequence[str],
    style: Style,
    method: MethodChoice,
    measure: Names,
    options: dict[str, Any],
) -> Summary:
    wordings = {key: entry.wording for key, entry in entries.items()}
    first = next(
        (each for each in wordings.values() if not each.fault()), next(iter(wordings.values()))
    )
    style, of = style.for_rate(first.overall_rate()), ", ".join(names)
    if measure is None:
        columns = {key: each.headline() for key, each in wordings.items()}
        width = max(map(len, columns.values()))
    else:
        columns = dict.fromkeys(entries, _available(entries, measure))
        width = len(as_names(measure))
    cells, notes = _cells(entries, columns, style, method, options, names)
    counts = {key: each.brief_counts() for key, each in wordings.items()}
    counted = all(counts.values())
    rows = [
        [
            words.label(key),
            *([words.count(entry.nobs)] if not counted else []),
            *[""] * (width - len(columns[key])),
            *cells[key].values(),
            words.p_value(entry.p_value(columns[key][-1])) if cells[key][columns[key][-1]] else "",
        ]
        for key, entry in entries.items()
    ]
    titles, differing = _column_titles(columns, width, style, first)
    count_rows = [[words.label(key), *row.values()] for key, row in counts.items() if counted]
    results = Section(
        caption(style.alpha), (of, *(["People"] if not counted else []), *titles, "p-value"), rows
    )
    sections = [Section("", (of, *first.brief_counts()), count_rows), results]
    if names[0] == "exposure":
        sections = [*sections[::-1], *_codings(wordings)]
    else:
        sections.insert(0, _facts(fact for each in wordings.values() for fact in each.read_as()))
    heading = first.heading()
    if any(each.heading() != heading for each in wordings.values() if not each.fault()):
        heading = first.plain_heading()
    return report(f"{heading}, by {of}", sections, differing + notes)


def _column_titles(
    columns: Mapping[Hashable, Sequence[str]], width: int, style: Style, first: Wording
) -> tuple[list[str], list[str]]:
    """A column holds each result's own ratio. If they differ, notes say which is which."""
    titles, notes = [], []
    for place in range(-width, 0):
        held = {key: each[place] for key, each in columns.items() if len(each) >= -place}
        measure, *others = dict.fromkeys(held.values())
        spelled = first.column_title(measure)
        titles.append("Ratio" if others else style.title(measure, spelled))
        if others:
            notes += said_once(
                {k: [f"The ratio is the {MEASURES[m].title.lower()}."] for k, m in held.items()}
            )
    return titles, notes


def _facts(facts: Iterable[tuple[str, str]]) -> Section:
    return Section("", (), [(f"{name}:", text) for name, text in dict.fromkeys(facts)], (0, 1))


def _codings(wordings: Mapping[Hashable, Wording]) -> list[Section]:
    """How each exposure of a screen was read and adjusted, a line for each."""
    read = [each for each in wordings.values() if each.reading.labelled]
    rows = dict.fromkeys(
        (
            each.reading.exposure,
            each.reading.exposed,
            each.reading.unexposed,
            words.listing(each.adjusted_for(), 40),
        )
        for each in read
    )
    facts = [(each, *fact) for each in read for fact in each.read_as() if fact[0] != EXPOSURE]
    models = {text for _, name, text in facts if name == MODEL}
    width = 4 if len(models) > 1 else 3
    header = ("exposure", "Exposed", "Reference", "Adjusted for")[:width]
    return [
        Section("", header, [row[:width] for row in rows], tuple(range(width))),
        _facts(
            (name, str(each.model_name()) if name == MODEL and width == 4 else text)
            for each, name, text in facts
        ),
    ]


def _available(entries: Mapping[Hashable, Entry], measure: str | Sequence[str]) -> list[str]:
    available = dict.fromkeys(
        m for entry in entries.values() for m in entry.wording.sample.measures
    )
    if not as_names(measure):
        raise InputError("measure is empty. Name some measures, or leave it out.")
    for name in set(as_names(measure)) - set(available):
        if not any(entry.wording.sample.gives(name) for entry in entries.values()):
            raise unknown("measure", name, available)
    return as_names(measure)


def side_by_side(
    entries: Mapping[Hashable, Entry],
    style: Style,
    method: MethodChoice,
    measure: Names,
    options: dict[str, Any],
) -> Summary:
    if measure is None:
        shown = {m for entry in entries.values() for m in entry.wording.shown()}
        measures = [
            m for m, known in MEASURES.items() if m in shown and known.kind != "impact_number"
        ]
    else:
        measures = _available(entries, measure)
    rates = (entry.wording.overall_rate() for entry in entries.values())
    style = style.for_rate(next(filter(None, rates), None))
    cells, notes = _cells(entries, dict.fromkeys(entries, measures), style, method, options)
    rows = [
        [style.title(m, measure_title(m)), *(cells[key][m] for key in entries)] for m in measures
    ]
    people = [
        words.count(nobs) if nobs and wording.sample.ratio != "rate_ratio" else ""
        for wording, nobs, _ in entries.values()
    ]
    if any(people):
        rows.append(["People", *people])
    header = ["", *(words.label(key) for key in entries)]
    return report(caption(style.alpha), [Section("", header, rows)], notes)


def said_once(by_key: Mapping[Hashable, list[str]], names: Sequence[str] = ()) -> list[str]:
    """Each text once, with the results that it is about unless it is about all."""
    keys: dict[str, list[str]] = {}
    for key, texts in by_key.items():
        for text in dict.fromkeys(texts):
            keys.setdefault(text, []).append(words.label(key).replace(", ", "/"))
    # A bare number in brackets would look like a citation.
    of = f"{names[0]} " if len(names) == 1 and not any(isinstance(k, str) for k in by_key) else ""
    return [
        text if len(named) == len(by_key) else f"[{of}{words.listing(named, 12)}] {text}"
        for text, named in keys.items()
    ]


def _cells(
    entries: Mapping[Hashable, Entry],
    columns: Mapping[Hashable, Sequence[str]],
    style: Style,
    method: MethodChoice,
    options: dict[str, Any],
    names: Sequence[str] = (),
) -> tuple[dict[Hashable, dict[str, str]], list[str]]:
    """Each estimate with its limits as text, and the notes that go with them."""
    cells: dict[Hashable, dict[str, str]] = {}
    notes, methods, alpha = {}, {}, style.alpha
    theirs = {m for entry in entries.values() for m in entry.wording.sample.measures}
    for key, (wording, _, _) in progress(entries.items(), "Results"):
        wanted, measures = for_one_of(method, wording.sample, theirs), columns[key]
        own = dict(options)  # so that a fresh seed is settled for each result
        rows = wording.inference.choose_among(
            wanted, list(filter(wording.sample.gives, measures)), own
        )
        cells[key] = dict.fromkeys(measures, "")
        for measure, how in rows.items():
            limits = wording.inference.limits(measure, how.name, alpha, **own)
            value = float(wording.inference.value(measure))
            cells[key][measure] = style.with_limits(
                measure, value, float(limits.low), float(limits.high)
            )
            if limits.gap is not None and not np.isnan(limits.gap[0]):
                texts = style.row(measure, value, *map(float, limits.gap))
                cells[key][measure] = "{} (below {} or above {})".format(*texts)
        by_method: dict[str, list[str]] = {}
        for measure, how in rows.items():
            by_method.setdefault(how.name, []).append(measure)
        used = "; ".join(f"{name} for {words.listing(of, 12)}" for name, of in by_method.items())
        methods[key] = (
            [f"Intervals: {next(iter(by_method)) if len(by_method) == 1 else used}."]
            if used
            else []
        )
        dropped = [f"Dropped: {wording.dropped()}."] if wording.dropped() else []
        notes[key] = dropped + all_notes(wording, rows, alpha, own)
    return cells, said_once(methods, names) + said_once(notes, names)
