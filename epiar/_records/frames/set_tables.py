"""Usable matched sets gathered into tables, overall and by level of exposure."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiar._core.checks import Array
from epiar._records.counts import LevelSets, Reading, SetCounts
from epiar._records.frames.cells import Grouping, members_of
from epiar._records.frames.dropped import Ledger
from epiar._records.placement import TablePlacement


@dataclass(frozen=True, eq=False)
class Complete:
    """Usable sets by their make-up; every field is an array with one entry for each."""

    subgroup: Array
    case_exposed: Array
    exposed_controls: Array
    controls: Array
    sets: Array
    #: If each entry is one set, the number of its first row.
    units: Array | None = None


#: The sets once each level's code is replaced by its entry in a table; -1 is missing.
Recount = Callable[[Array], Complete]


def collect(
    complete: Complete, subgroups: Grouping, ledger: Ledger, reading: Reading
) -> dict[Hashable, SetCounts]:
    results = {}
    for subgroup, tables in enumerate(_tables(complete, len(subgroups.labels))):
        used = sum(table.sum() * (1 if reading.per_set else table.shape[1]) for table in tables)
        own = ledger.with_size(replace(reading, dropped=ledger.report(subgroup)), subgroup, used)
        results[subgroups.labels[subgroup]] = SetCounts(
            tables, own, placement=_placement(complete, subgroup)
        )
    return results


def _placement(complete: Complete, subgroup: int) -> TablePlacement | None:
    if complete.units is None:
        return None
    here = complete.subgroup == subgroup
    sizes, size = np.unique(complete.controls[here], return_inverse=True)
    column = np.cumsum(sizes + 1)[size] - 1 - complete.exposed_controls[here]
    cells = 1 - complete.case_exposed[here], column
    return TablePlacement(complete.units[here], cells, np.ones(len(column)))


def with_levels(
    results: dict[Hashable, SetCounts], labels: Sequence[Hashable], recount: Recount
) -> dict[Hashable, SetCounts]:
    """`labels` has the reference first."""
    if len(labels) <= 2:
        return results
    codes, found = np.arange(len(labels)), []
    for code in codes[1:]:
        against_reference = recount(np.select([codes == code, codes == 0], [1, 0], -1))
        each = recount(1 * (codes == code))
        cases, controls = (
            np.bincount(each.subgroup + 1, each.sets * count, len(results) + 1)[1:]
            for count in (each.case_exposed, each.exposed_controls)
        )
        parts = zip(_tables(against_reference, len(results)), cases, controls, strict=True)
        found.append([LevelSets(labels[code], *part) for part in parts])
    return {
        key: replace(counts, levels=levels)
        for (key, counts), levels in zip(results.items(), zip(*found, strict=True), strict=True)
    }


def _tables(complete: Complete, subgroups: int) -> Iterator[tuple[Array, ...]]:
    for here in members_of(complete.subgroup, subgroups):
        tables = []
        # A subgroup that lost all its sets still has a table, of no pairs.
        for size in np.unique(complete.controls[here]).tolist() or [1]:
            alike = here[complete.controls[here] == size]
            table = np.zeros((2, size + 1))
            place = (1 - complete.case_exposed[alike], size - complete.exposed_controls[alike])
            np.add.at(table, place, complete.sets[alike])
            tables.append(table)
        yield tuple(tables)
