"""Totals rows in aggregated data, which would count everybody twice."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._records.engines.source import Tally
from epiar._records.frames.cells import Cells
from epiar._records.values.amounts import read_amounts
from epiar._records.values.events import time_by_cell
from epiar._records.values.spelling import is_total, missing_keys, tidy
from epiar._records.values.variable import TOTALS_CURE

#: A table typed or exported with its totals is short; in longer ones only named columns are seen.
_MOST_ROWS_SEARCHED = 10_000
#: Printed totals may be rounded, or include a few people of unknown group.
_SLACK = 0.01
_TOTAL_OF = re.compile(r"(all|total) .+|both sexes|persons", re.IGNORECASE)


def refuse_totals(
    cells: Cells, size: Hashable, blank: Array, by: Sequence[Hashable], *, is_time: bool = False
) -> None:
    """Refuse rows whose `size` column adds up the others, if they are `blank` or say "Total".

    A total among the subgroups in `by` is only one more subgroup.
    """
    missing = missing_keys(cells.na_values, size, coded=False)

    def halves(tally: Tally, groups: Array, slack: float) -> Array:
        if is_time:
            sizes = time_by_cell(tally, size, missing)[0]
        else:
            counts = read_amounts(tally.distinct(size, missing), "freq", whole=True)
            sizes = tally.rows * tally.read(size, counts)
        sums = np.bincount(groups, np.nan_to_num(sizes))
        return (sums > 0) & np.isclose(2 * sums, sums.sum(), rtol=slack, atol=0)

    rows = cells.tally.rows
    if rows.sum() <= 2:
        return
    if (blank & (rows == 1) & halves(cells.tally, np.arange(len(rows)), 1e-9)).any():
        raise InputError(
            f"One row has no exposure, and its {size!r} is the sum of all the others, so it looks "
            f"like a totals row. {TOTALS_CURE}"
        )
    for name in cells.source.text_columns:
        if name == size or name in by:
            continue
        tally = cells.tally
        if name not in tally.values:
            if rows.sum() > _MOST_ROWS_SEARCHED:
                continue
            try:
                request = ([name], (size, missing)) if is_time else ([name, size], None)
                tally = cells.source.tally(*request)
            except InputError:
                continue  # a column of lists, which the analysis does not use
        for position in np.flatnonzero(halves(tally, tally.positions[name] + 1, _SLACK)[1:]):
            label = tidy(tally.values[name][position])
            if is_total(label) or (isinstance(label, str) and _TOTAL_OF.fullmatch(label)):
                raise InputError(
                    f"The rows where {name!r} is {label!r} add up all the others, so they look "
                    "like totals rows and everybody would count twice. Leave them out: "
                    f"df[df[{name!r}] != {label!r}], or skipfooter= when reading the file."
                )
