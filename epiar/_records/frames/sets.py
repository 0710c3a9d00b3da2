"""Counts of a matched study, from one row per set or one row per person."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pandas.api.types import is_hashable

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._records.counts import Reading, SetCounts
from epiar._records.engines.source import (
    MEMBERS,
    Patterns,
    SetColumns,
    SetPlan,
    Source,
    kind_of_member,
)
from epiar._records.frames.cells import (
    Cells,
    Grouping,
    check_request,
    column_names,
    name_exposure,
    swap_notes,
)
from epiar._records.frames.dropped import Gap, Ledger, counted
from epiar._records.frames.long_files import open_study
from epiar._records.frames.set_tables import Complete, collect, with_levels
from epiar._records.frames.totals import refuse_totals
from epiar._records.values.coding import code_exposure, code_outcome
from epiar._records.values.spelling import key, missing_keys
from epiar._records.values.variable import listed

_LAYOUTS = (
    "For one row per set, pass case= and control=, the columns with their exposures. For one row "
    "per person, pass outcome=, exposure= and groups=, the column of set ids."
)
_ROWS_SEARCHED = 1000


@dataclass(frozen=True)
class _Options:
    freq: Hashable | None
    by: list[Hashable]
    reference: Any
    exposed: Any
    na_values: Any
    missing: str

    def check(self, source: Source, **roles: list[Hashable]) -> list[Hashable]:
        """Check the request, and return the columns to tally."""
        roles |= {"freq": [] if self.freq is None else [self.freq], "by": self.by}
        settings = {name: getattr(self, name) for name in ("reference", "exposed", "na_values")}
        check_request(source, roles, self.missing, **settings)
        roles.pop("groups", None)
        return [name for names in roles.values() for name in names]


def count_sets(
    frame: Any,
    *,
    case: Hashable | None = None,
    control: Any = None,
    outcome: Hashable | None = None,
    exposure: Any = None,
    groups: Any = None,
    freq: Hashable | None = None,
    event: Any = None,
    non_event: Any = None,
    reference: Any = None,
    exposed: Any = None,
    na_values: Any = None,
    missing: str = "drop",
    by: Any = None,
) -> SetCounts | dict[Hashable, SetCounts]:
    """Matched sets by number of controls and exposure; with `by`, a dict by subgroup."""
    wide = {"case": case, "control": control}
    long = {"outcome": outcome, "exposure": exposure, "groups": groups}
    codes = {"event": event, "non_event": non_event}
    _check_layout(wide, long, codes)
    options = _Options(freq, column_names(by), reference, exposed, na_values, missing)
    if by is not None and not options.by:
        raise InputError("by= must name at least one column.")
    source = open_study(frame, by)
    if case is not None:
        results = _from_sets(source, case, column_names(control), options)
    else:
        factors, ids = column_names(exposure), column_names(groups)
        results = _from_people(source, outcome, factors, ids, codes, options)
    return results if options.by else results[None]


def _check_layout(wide: dict[str, Any], long: dict[str, Any], codes: dict[str, Any]) -> None:
    given = [name for name, value in (wide | long).items() if column_names(value)]
    given += [name for name, value in codes.items() if value is not None]
    layout = wide if given and given[0] in wide else long
    if layout is wide and not set(given) <= set(wide):
        keywords = ", ".join(f"{name}=" for name in given)
        raise InputError(f"{keywords} mix the two layouts of matched data. {_LAYOUTS}")
    absent = " and ".join(f"{name}=" for name in layout if name not in given)
    if absent:
        raise InputError(f"{absent} must be given too. {_LAYOUTS}" if given else _LAYOUTS)


def _from_sets(
    source: Source, case: Hashable, controls: list[Hashable], options: _Options
) -> dict[Hashable, SetCounts]:
    _refuse_values_as_columns(source, case, controls)
    tally = source.tally(options.check(source, case=[case], control=controls))
    cells = Cells(source, tally, options.na_values)
    names = [case, *controls]
    coding = code_exposure(
        cells.variable(names, "exposure"),
        _one_setting("reference", options.reference, names),
        _one_setting("exposed", options.exposed, names),
    )
    codes = np.array([tally.read(*pair) for pair in zip(names, coding.lookups, strict=True)])
    sets = tally.rows.astype(float)
    if options.freq is not None:
        sets *= tally.read(options.freq, cells.frequencies(options.freq))
        refuse_totals(cells, options.freq, codes.max(axis=0) < 0, options.by)
    subgroups = cells.subgroups(options.by)
    known = (codes[1:] >= 0).sum(axis=0)
    ledger = Ledger(subgroups, tally.rows)
    ledger.weigh(sets)
    ledger.drop(np.isnan(sets), Gap("with a missing count"))
    ledger.drop(codes[0] < 0, Gap("with a missing case exposure"), "sets", sets)
    ledger.drop(known == 0, "with no control", "sets", sets)
    kept = ledger.kept & (sets > 0)
    ledger.close(options.missing, anything_left=bool(kept.any()))

    def recount(new: Array) -> Complete:
        case, *others = _recoded(codes, new)
        known = (np.array(others) >= 0).sum(axis=0)
        subgroup = np.where(kept & (case >= 0) & (known > 0), subgroups.of_cell, -1)
        return Complete(subgroup, case > 0, (np.array(others) > 0).sum(axis=0), known, sets)

    complete = recount(np.arange(len(coding.labels)))
    reading = Reading(
        per_set=True,
        event="case",
        non_event="control",
        exposure=", ".join(map(str, names)),
        exposed=coding.others,
        unexposed=coding.zero,
        labelled=True,
        notes=tuple(subgroups.notes),
    )
    results = with_levels(collect(complete, subgroups, ledger, reading), coding.labels, recount)
    return {label: _note_blanks(counts, len(controls)) for label, counts in results.items()}


def _note_blanks(counts: SetCounts, columns: int) -> SetCounts:
    smaller = int(sum(table.sum() for table in counts.tables if table.shape[1] <= columns))
    if not smaller:
        return counts
    note = f"A blank or missing control made {counted(smaller, 'sets')} smaller."
    return replace(counts, reading=replace(counts.reading, notes=(*counts.reading.notes, note)))


def _one_setting(keyword: str, setting: Any, names: Sequence[Hashable]) -> Any:
    if not isinstance(setting, Mapping):
        return setting
    values = [setting[name] for name in names if name in setting]
    if any(value != values[0] for value in values):
        raise InputError(
            f"The case's and the controls' columns hold one exposure, so {keyword}= must be the "
            "same for all of them. If they are coded differently, recode one first."
        )
    return values[0] if values else None


def _refuse_values_as_columns(source: Source, case: Hashable, controls: list[Hashable]) -> None:
    names = [name for name in (case, *controls) if isinstance(name, str | int)]
    wanted = {key(name) for name in names if name not in source.columns}
    if not wanted:
        return
    head = source.head(_ROWS_SEARCHED)
    both = {key(name) for name in names}
    holders = []
    for column, values in head.items():
        found = [key(value) for value in values if is_hashable(value)]
        seen = set(found) - {None}
        # A name that occurs once among other values is more likely a header further down.
        if seen & wanted and (seen <= both or sum(each in wanted for each in found) > 1):
            holders.append((len(seen ^ both), column))
    if holders:
        column = min(holders, key=lambda holder: holder[0])[1]
        raise InputError(
            f"{listed(names)} are values in column {column!r}, but case= and control= name "
            "columns. With one row per person, call "
            f"df.ar.matched(outcome={column!r}, exposure=..., groups=..., event={case!r})."
        )


def _from_people(
    source: Source,
    outcome: Hashable,
    factors: list[Hashable],
    groups: list[Hashable],
    codes: dict[str, Any],
    options: _Options,
) -> dict[Hashable, SetCounts]:
    names = options.check(source, outcome=[outcome], exposure=factors, groups=groups)
    ids = {name: missing_keys(options.na_values, name, coded=False) for name in groups}
    tally = source.tally(names, ids=ids)
    cells = Cells(source, tally, options.na_values)
    outcomes = cells.variable([outcome], "outcome")
    case_coding = code_outcome(outcomes, **codes)
    codings = cells.exposures(factors, options.reference, options.exposed)
    subgroups = cells.subgroups(options.by)
    plan = SetPlan(
        ids=ids,
        outcome=(outcome, case_coding.lookups[0]),
        exposures={name: each.lookups[0] for name, each in zip(factors, codings, strict=True)},
        freq=None if options.freq is None else (options.freq, cells.frequencies(options.freq)),
        by={name: column.lookup for name, column in subgroups.columns.items()},
    )

    is_case = tally.read(*plan.outcome)
    exposures = [tally.read(*pair) for pair in plan.exposures.items()]
    unknown = np.minimum.reduce(exposures) < 0
    people = tally.rows * (tally.read(*plan.freq) if plan.freq else 1.0)
    unit = "people" if plan.freq else "rows"
    ledger = Ledger(subgroups, tally.rows)
    ledger.weigh(people)
    ledger.drop(np.isnan(people), Gap("with a missing count"))
    ledger.drop(is_case < 0, Gap("with a missing outcome"), unit, people)
    if tally.without_id is not None:
        ledger.drop(tally.without_id, Gap("with a missing set id"), unit, people)
    ledger.drop(unknown & (is_case == 0), Gap("with a missing exposure"), "controls", people)
    if not (ledger.kept & (people > 0)).any():
        ledger.close(options.missing, anything_left=False)

    sets = source.sets(plan)
    if plan.freq:
        refuse_totals(cells, options.freq, (is_case < 0) & unknown, options.by)
    notes = [*swap_notes(outcomes, codings), *subgroups.notes]
    if not set(options.by) <= set(groups):
        notes += _check_subgroups(sets, groups, options.by)
    patterns = sets.patterns()
    kinds = kind_of_member(is_case, np.where(unknown, -1, np.maximum.reduce(exposures)))
    expected = np.bincount(kinds[ledger.kept], people[ledger.kept], minlength=len(MEMBERS))
    if not np.array_equal(patterns.sets @ patterns.members, expected):
        raise InputError(
            "The frame gave different people when it was read a second time, so its sets cannot be "
            "counted. If it is a query that samples, or its files are changing, store it first."
        )
    complete = _complete_sets(sets, patterns, groups, subgroups, ledger, case_coding.others)
    ledger.close(options.missing, anything_left=bool((complete.subgroup >= 0).any()))
    reading = Reading(
        outcome=str(outcome),
        event=case_coding.others,
        non_event=case_coding.zero,
        **name_exposure(factors, codings),
        labelled=True,
        notes=tuple(notes),
    )
    results = collect(complete, subgroups, ledger, reading)
    if len(factors) > 1:
        return {key: replace(counts, factors=len(factors)) for key, counts in results.items()}

    def recount(new: Array) -> Complete:
        again = source.sets(
            replace(plan, exposures={factors[0]: _recoded(codings[0].lookups[0], new)})
        )
        return _complete_sets(
            again, again.patterns(), groups, subgroups, Ledger(subgroups, tally.rows), ""
        )

    return with_levels(results, codings[0].labels, recount)


def _recoded(codes: Array, new: Array) -> Array:
    return np.where(codes < 0, -1, new[codes])


def _name_ids(ids: list[tuple[Any, ...]]) -> str:
    return listed(each if len(each) > 1 else each[0] for each in ids)


def _check_subgroups(sets: SetColumns, groups: list[Hashable], by: list[Hashable]) -> list[str]:
    """Tell ids that start again in each subgroup from sets whose members are in different ones."""
    split, restarted = sets.shared_ids()
    if split and split >= restarted:
        raise InputError(
            f"{listed(by)} varies within {counted(split, 'sets')} (ids "
            f"{_name_ids(sets.split_ids())}), so by= would part cases from their controls. Give "
            "every member the value of the set's case first. If set ids start again in each "
            f"subgroup, pass groups={list(dict.fromkeys(by + groups))!r}."
        )
    return (
        ["Set ids recur across subgroups, and were read as different sets."]
        if restarted > 0
        else []
    )


def _complete_sets(
    sets: SetColumns,
    patterns: Patterns,
    groups: list[Hashable],
    subgroups: Grouping,
    ledger: Ledger,
    event: str,
) -> Complete:
    exposed_case, unexposed_case, unknown_case, exposed, unexposed = patterns.members.T
    cases = exposed_case + unexposed_case + unknown_case
    if (cases > 1).any():
        strata = groups if len(groups) > 1 else groups[0]
        raise InputError(
            f"Found {counted(int(patterns.sets[cases > 1].sum()), 'sets')} with several cases "
            f"(ids {_name_ids(sets.crowded_ids())}), reading {event!r} as a case. A matched set "
            "has one. Check event=, repeated rows and ids that start again in each centre; if the "
            f"sets do hold several cases, use df.ar.case_control(..., strata={strata!r})."
        )
    subgroup = np.zeros(len(cases), dtype=np.intp)
    if patterns.subgroups:
        position = {tuple(codes): i for i, codes in enumerate(subgroups.codes.tolist())}
        subgroup[:] = [position[tuple(row)] for row in np.transpose(patterns.subgroups).tolist()]
    for unusable, reason in (
        (cases == 0, "with no case"),
        (unknown_case > 0, Gap("with a missing case exposure")),
        (exposed + unexposed == 0, "with no control"),
    ):
        unusable = unusable & (subgroup >= 0)
        ledger.record(subgroup[unusable], patterns.sets[unusable], "sets", reason)
        subgroup[unusable] = -1
    return Complete(
        subgroup, exposed_case > 0, exposed, exposed + unexposed, patterns.sets, patterns.units
    )
