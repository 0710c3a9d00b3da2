"""Summaries of several results: a line for each, or a column."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epiar._core import words
from epiar._core.errors import unknown
from epiar._designs.measures import MEASURES
from epiar._intervals.inference import MethodChoice, Names, as_names
from epiar._report.section import Section
from epiar._report.summary import all_notes, caption, report
from epiar._report.titles import measure_title
from epiar._report.wording.base import Wording

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Entry(NamedTuple):
    wording: Wording
    nobs: int
    p_value: Callable[[str], float]


def one_line_each(
    entries: Mapping[Hashable, Entry],
    names: str,
    alpha: float,
    method: MethodChoice,
    options: dict[str, Any],
) -> Summary:
    first = next(iter(entries.values())).wording
    measures = first.headline()
    cells, notes = _cells(entries, measures, alpha, method, options)
    rows = [
        [
            words.label(key),
            *[words.count(entry.nobs)] * (not first.brief_counts()),
            *(cells[key][measure] for measure in measures),
            words.p_value(entry.p_value(measures[-1])),
        ]
        for key, entry in entries.items()
    ]
    spelled = [MEASURES[m].title if m != "paf" else "Attributable fraction (paf)" for m in measures]
    facts = dict.fromkeys(fact for entry in entries.values() for fact in entry.wording.read_as())
    counts = {key: entry.wording.brief_counts() for key, entry in entries.items()}
    count_rows = [[words.label(key), *row.values()] for key, row in counts.items() if row]
    sections = [
        Section("", (), [(f"{name}:", text) for name, text in facts], (0, 1)),
        Section("", (names, *first.brief_counts()), count_rows),
        Section(
            caption(alpha),
            (names, *["People"] * (not first.brief_counts()), *spelled, "p-value"),
            rows,
        ),
    ]
    return report(f"{first.heading()}, by {names}", sections, notes)


def side_by_side(
    entries: Mapping[Hashable, Entry],
    alpha: float,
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
        measures = as_names(measure)
        available = dict.fromkeys(
            m for entry in entries.values() for m in entry.wording.sample.measures
        )
        for name in set(measures) - set(available):
            raise unknown("measure", name, available)
    cells, notes = _cells(entries, measures, alpha, method, options)
    rows = [[measure_title(m), *(cells[key][m] for key in entries)] for m in measures]
    people = [
        words.count(nobs) if nobs and wording.sample.ratio != "rate_ratio" else ""
        for wording, nobs, _ in entries.values()
    ]
    rows.append(["People", *people])
    header = ["", *(words.label(key) for key in entries)]
    return report(caption(alpha), [Section("", header, rows)], notes)


def _said_once(by_key: Mapping[Hashable, list[str]]) -> list[str]:
    """Each text once, with the results that it is about unless it is about all."""
    keys: dict[str, list[str]] = {}
    for key, texts in by_key.items():
        for text in dict.fromkeys(texts):
            keys.setdefault(text, []).append(words.label(key).replace(", ", "/"))
    return [
        text if len(named) == len(by_key) else f"[{words.listing(named, 12)}] {text}"
        for text, named in keys.items()
    ]


def _cells(
    entries: Mapping[Hashable, Entry],
    measures: Sequence[str],
    alpha: float,
    method: MethodChoice,
    options: dict[str, Any],
) -> tuple[dict[Hashable, dict[str, str]], list[str]]:
    """Each estimate with its limits as text, and the notes that go with them."""
    cells: dict[Hashable, dict[str, str]] = {}
    notes, methods = {}, {}
    theirs = {m for entry in entries.values() for m in entry.wording.sample.measures}
    for key, (wording, _, _) in entries.items():
        wanted, measured = method, wording.sample.measures
        if isinstance(method, Mapping):
            wanted = {m: n for m, n in method.items() if m in measured or m not in theirs}
        own = dict(options)  # so that a fresh seed is settled for each result
        chosen = wording.inference.choose(wanted, None, own)
        rows = {measure: chosen[measure] for measure in measures if measure in chosen}
        cells[key] = dict.fromkeys(measures, "")
        for measure, how in rows.items():
            limits = wording.inference.limits(measure, how.name, alpha, **own)
            value = float(wording.sample.values[measure])
            cells[key][measure] = words.with_limits(value, float(limits.low), float(limits.high))
            if limits.gap is not None and not np.isnan(limits.gap[0]):
                below, above = (words.number(float(end)) for end in limits.gap)
                cells[key][measure] = f"{words.number(value)} (below {below} or above {above})"
        by_method: dict[str, list[str]] = {}
        for measure, how in rows.items():
            by_method.setdefault(how.name, []).append(measure)
        used = "; ".join(f"{name} for {words.listing(of, 12)}" for name, of in by_method.items())
        methods[key] = [
            f"Intervals: {next(iter(by_method)) if len(by_method) == 1 else used}."
        ] * bool(used)
        dropped = [f"Dropped: {wording.dropped()}."] * bool(wording.dropped())
        notes[key] = dropped + all_notes(wording, rows, alpha, own)
    return cells, _said_once(methods) + _said_once(notes)
