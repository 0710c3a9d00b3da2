"""Counts of an unmatched study, from one row per person or per group of like people."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.phrases import Aside
from epiar._records.counts import PeopleCounts, Reading
from epiar._records.engines.arrays import rank_codes, rank_rows
from epiar._records.frames.cells import (
    Cells,
    check_request,
    column_names,
    members_of,
    name_exposure,
    swap_notes,
)
from epiar._records.frames.dropped import Gap, Ledger
from epiar._records.frames.long_files import open_study
from epiar._records.frames.totals import refuse_totals
from epiar._records.placement import TablePlacement
from epiar._records.values.blanks import doubt_blanks
from epiar._records.values.coding import Coding, code_outcome
from epiar._records.values.events import (
    FEWEST_PEOPLE,
    check_aggregated,
    counts_events,
    doubt_counts,
    look_like_people,
    read_event_counts,
    time_by_cell,
)
from epiar._records.values.labels import merge_ids
from epiar._records.values.spelling import missing_keys


def count_people(
    frame: Any,
    outcome: Hashable,
    exposure: Any,
    *,
    strata: Any = None,
    person_time: Hashable | None = None,
    aggregated: bool | None = None,
    freq: Hashable | None = None,
    event: Any = None,
    non_event: Any = None,
    reference: Any = None,
    exposed: Any = None,
    na_values: Any = None,
    missing: str = "drop",
    by: Any = None,
) -> PeopleCounts | dict[Hashable, PeopleCounts]:
    """Cases and non-cases by stratum and exposure level; with `by`, a dict by subgroup."""
    factors, strata, by_names = column_names(exposure), column_names(strata), column_names(by)
    if not factors or (by is not None and not by_names):
        raise InputError(f"{'by' if factors else 'exposure'}= must name at least one column.")
    check_aggregated(aggregated)
    if aggregated and person_time is None:
        raise InputError(
            "aggregated=True is for a table of events and person-time, and needs person_time=. "
            "Give counts of people in freq=."
        )
    source = open_study(frame, by_names)
    roles = {
        "outcome": [outcome],
        "exposure": factors,
        "strata": strata,
        "freq": [] if freq is None else [freq],
        "person_time": [] if person_time is None else [person_time],
        "by": by_names,
    }
    check_request(source, roles, missing, reference=reference, exposed=exposed, na_values=na_values)
    names = list(dict.fromkeys([outcome, *factors, *strata, *roles["freq"], *by_names]))
    no_time = missing_keys(na_values, person_time, coded=False)
    tally = source.tally(names, None if person_time is None else (person_time, no_time))
    cells = Cells(source, tally, na_values)

    outcomes = cells.variable([outcome], "outcome")
    coded = event is not None or non_event is not None
    event_counts = person_time is not None and not coded and counts_events(outcomes.keys)
    case_coding = None if event_counts else code_outcome(outcomes, event, non_event)
    codings = cells.exposures(factors, reference, exposed)
    codes = [tally.read(name, each.lookups[0]) for name, each in zip(factors, codings, strict=True)]
    layers, subgroups = cells.grouping(strata), cells.subgroups(by_names)
    notes = [*swap_notes(outcomes, codings), *dict.fromkeys(layers.notes + subgroups.notes)]
    if case_coding:
        events = tally.read(outcome, case_coding.lookups[0])
        no_event_label, event_label = case_coding.zero, case_coding.others
    else:
        table_cells = rank_rows([c + 1 for c in (*codes, layers.of_cell, subgroups.of_cell)])[0]
        one_per_cell = sum(outcomes.rows.values()) <= len(table_cells)
        if aggregated is None and one_per_cell and freq is None:
            aggregated = True
        lookup, note = read_event_counts(outcomes, bool(aggregated) or one_per_cell)
        events = tally.read(outcome, np.nan_to_num(lookup, nan=-1))
        no_event_label, event_label = "no event", "events"
        notes.append(note)

    copies = np.ones(len(events)) if freq is None else tally.read(freq, cells.frequencies(freq))
    people = tally.rows * copies
    time = time_squared = None
    if person_time is not None:
        time, time_squared = time_by_cell(tally, person_time, no_time) * copies
    no_exposure = np.maximum.reduce(codes) < 0
    if freq is not None:
        refuse_totals(cells, freq, no_exposure & (events < 0), by_names)
    elif event_counts:
        refuse_totals(cells, person_time, no_exposure, by_names, is_time=True)
    if freq is not None and time is not None:
        notes.append(
            Aside(f"{person_time!r} was read as each person's time, and multiplied by {freq!r}.")
        )

    ledger = Ledger(subgroups, tally.rows)
    ledger.weigh(people)
    ledger.drop(np.isnan(copies), Gap("with a missing count"))
    unit = "rows" if freq is None else "people"
    ledger.drop(events < 0, Gap("with a missing outcome"), unit, people)
    ledger.drop(np.minimum.reduce(codes) < 0, Gap("with a missing exposure"), unit, people)
    ledger.drop(layers.of_cell < 0, Gap("with a missing stratum"), unit, people)
    if time is not None:
        ledger.drop(np.isnan(time), Gap("with missing person-time"), unit, people)
    kept = ledger.kept & (people > 0)
    ledger.close(missing, anything_left=bool(kept.any()))

    blank = tally.read(outcome, merge_ids(tally.values[outcome])[0]) < 0
    notes += doubt_blanks(
        outcome, np.nan_to_num(people), blank, events == 0, non_event, time, time_squared
    )
    if event_counts and not aggregated:
        notes += doubt_counts(outcome, events[kept], people[kept])

    level_of_cell, combinations = _exposure_levels(codes, codings, kept)
    levels = tuple(_level_label(row, codings) for row in combinations)
    results = {}
    members = members_of(np.where(kept, subgroups.of_cell, -1), len(subgroups.labels))
    for subgroup, here in enumerate(members):
        seen, stratum = rank_codes(layers.of_cell[here])
        labels = tuple(layers.labels[each] for each in seen.tolist()) if strata else ()
        shape = (max(len(seen), 1), len(levels))
        place = stratum * len(levels) + level_of_cell[here]
        cases = _add_up(place, people[here] * events[here], shape)
        others = _add_up(place, people[here] * (events[here] == 0) * (not event_counts), shape)
        follow_up = None if time is None else _add_up(place, time[here], shape)
        if follow_up is not None:
            _refuse_timeless_events(cases, follow_up, levels, labels, person_time)
        repeated = events[here].max(initial=0) > 1
        few = people[here].sum() < FEWEST_PEOPLE
        as_cells = bool(repeated and few if aggregated is None else aggregated)
        squares = None
        if repeated and not aggregated and time is not None and time_squared is not None:
            parts = people[here] * events[here] ** 2, events[here] * time[here], time_squared[here]
            squares = np.stack([_add_up(place, part, shape) for part in parts], axis=-1)
            if as_cells and not look_like_people(
                people[here], events[here], time[here].sum(), time_squared[here].sum(), cases.size
            ):
                squares = None
        placement = None
        if source.keeps_rows:
            column, noise = 1 * (events[here] == 0), np.sqrt(people[here])
            if time is not None and follow_up is not None:
                expected = time[here] / people[here] * _rates(cases, follow_up)[place]
                column *= 0
                noise *= np.sqrt(events[here]) if as_cells else events[here] - expected
            placement = TablePlacement(here, (stratum, level_of_cell[here], column), noise)
        reading = Reading(
            outcome=str(outcome),
            event=event_label,
            non_event=no_event_label,
            **name_exposure(factors, codings),
            labelled=True,
            dropped=ledger.report(subgroup),
            notes=tuple(notes),
        )
        results[subgroups.labels[subgroup]] = PeopleCounts(
            cells=np.stack([cases, others], axis=-1),
            levels=levels,
            strata=labels or None,
            strata_names=tuple(map(str, strata)) if labels else (),
            time=follow_up,
            squares=None if as_cells else squares,
            squares_if_people=squares if as_cells else None,
            aggregated=as_cells,
            factors=tuple(map(str, factors)),
            present=tuple(tuple(code > 0 for code in row) for row in combinations),
            people=None if event_counts else int(people[here].sum()),
            reading=ledger.with_size(reading, subgroup),
            placement=placement,
        )
    return results if by_names else results[None]


def _exposure_levels(
    codes: Sequence[Array], codings: Sequence[Coding], kept: Array
) -> tuple[Array, list[list[int]]]:
    """Each cell's level, and each level's code in every factor."""
    if len(codes) == 1:
        return codes[0], [[code] for code in range(len(codings[0].labels))]
    # The all-reference combination comes first even if nobody has it.
    combinations, rank = rank_rows([np.append(each[kept], 0) for each in codes])
    level_of_cell = np.zeros(len(kept), dtype=np.intp)
    level_of_cell[kept] = rank[:-1]
    nobody_exposed = len(combinations) == 1
    return level_of_cell, combinations.tolist() + ([[1] * len(codes)] if nobody_exposed else [])


def _level_label(codes: Sequence[int], codings: Sequence[Coding]) -> Hashable:
    labels = tuple(coding.labels[code] for code, coding in zip(codes, codings, strict=True))
    return labels if len(labels) > 1 else labels[0]


def _rates(events: Array, time: Array) -> Array:
    return (events / np.where(time > 0, time, 1)).ravel()


def _add_up(place: Array, amounts: Array, shape: tuple[int, int]) -> Array:
    return np.bincount(place, amounts, minlength=shape[0] * shape[1]).astype(float).reshape(shape)


def _refuse_timeless_events(
    cases: Array,
    time: Array,
    levels: Sequence[Hashable],
    strata: Sequence[Hashable],
    name: Hashable,
) -> None:
    for stratum, level in np.argwhere((cases > 0) & (time == 0))[:1]:
        where = f" in stratum {strata[stratum]!r}" if strata else ""
        raise InputError(
            f"Exposure level {levels[level]!r}{where} has events but no person-time, so its rate "
            f"is undefined. Check {name!r}: people with an event need some time at risk."
        )
