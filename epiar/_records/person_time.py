"""Follow-up time, and outcomes that count events."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from epiar._checks import Array
from epiar._errors import InputError
from epiar._records.amounts import read_amounts
from epiar._records.source import Tally
from epiar._records.values import is_number
from epiar._records.variable import Variable

#: With this many rows, a handful of values that skip 0, or leap from 1 to 7, are codes.
_MANY_ROWS = 20


def time_by_cell(tally: Tally, name: Hashable, missing: frozenset[Hashable]) -> Array:
    """Each cell's total time; NaN where it is missing."""
    # A numeric column arrives summed, with its codes for missing already applied.
    column = tally.distinct(name, missing if tally.time is None else frozenset())
    each = tally.read(name, read_amounts(column, "person_time", whole=False))
    if tally.time is None:
        return each * tally.rows
    return np.where(each > 0, tally.time, each)


def counts_events(outcome: Variable, event: Any) -> bool:
    numbers = [word for word in outcome.keys if is_number(word)]
    mostly_numbers = 2 * len(numbers) > len(outcome.keys)
    return event is None and mostly_numbers and not set(numbers) <= {0, 1}


def looks_like_codes(values: set[float], rows: int) -> bool:
    """Whether an outcome's whole numbers, some above 1, are codes rather than counts of events."""
    without_zero = len(values) <= 4 and 0 not in values
    leaping = len(values) <= 6 and min(values - {0, 1}) >= 7 and min(values) <= 1
    return rows >= _MANY_ROWS and (without_zero or leaping)


def read_event_counts(outcome: Variable, table_cells: int) -> tuple[Array, str]:
    """A lookup of each raw value's events, and the note that says they were read as counts.

    `table_cells` is the number of rows that a fully aggregated table would have.
    """
    events = read_amounts(outcome.columns[0], "outcome", whole=True)
    values = set(events[~np.isnan(events)].tolist())
    rows = sum(outcome.rows.values())
    if rows > table_cells and (values <= {1, 2} or looks_like_codes(values, rows)):
        raise InputError(
            f"{outcome.inventory()} These look like codes, not numbers of events. Name the value "
            "that marks a case with event=, and codes for missing with na_values=. If they are "
            "numbers of events, add them and the time up by exposure (and stratum) first."
        )
    return events, (
        f"{outcome.columns[0].name!r} was read as the number of events in each row "
        f"({min(values):,.0f} to {max(values):,.0f}). If its values are codes, pass event= and "
        "na_values=."
    )
