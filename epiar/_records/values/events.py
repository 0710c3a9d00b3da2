"""Follow-up time, and outcomes that count events."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError, warned
from epiar._core.phrases import Aside, Note
from epiar._records.engines.source import Tally
from epiar._records.values.amounts import read_amounts
from epiar._records.values.spelling import is_number
from epiar._records.values.variable import Variable

#: With this many rows, a handful of values that skip 0, or leap from 1 to 7, are codes.
_MANY_ROWS = 20
#: Fewer rows of counts than this are seldom people, and say little of their own spread.
FEWEST_PEOPLE = 50
_MOST_CODES = 8
# People's follow-up seldom has a coefficient of variation above 1, or a mean above this in years.
_MOST_VARIATION, _LONGEST_LIFE = 1.5, 100
_MOST_EVENTS, _WIDER_THAT_SHOWS = 20, 1.1
CODES_CURE = (
    "If they are codes, list those that mark a case in event=, the other outcomes in non_event=, "
    "and any for missing in na_values=."
)


def time_by_cell(tally: Tally, name: Hashable, missing: frozenset[Hashable]) -> Array:
    """Each cell's sums of time and of squared time, as two rows; NaN where it is missing."""
    # A numeric column arrives summed, with its codes for missing already applied.
    column = tally.distinct(name, missing if tally.time is None else frozenset())
    each = tally.read(name, read_amounts(column, "person_time", whole=False))
    if tally.time is None:
        return np.array([each, each**2]) * tally.rows
    return np.where(each > 0, tally.time, each)


def check_aggregated(aggregated: Any) -> None:
    if aggregated is not None and not isinstance(aggregated, bool | np.bool_):
        raise InputError(f"aggregated must be True, False or None; got {aggregated!r}.")


def counts_events(values: Collection[Hashable]) -> bool:
    """Whether an outcome's distinct values are mostly numbers, and not just 0 and 1."""
    numbers = set(filter(is_number, values))
    return 2 * len(numbers) > len(values) and not numbers <= {0, 1}


def are_codes(values: set[float], rows: int) -> bool:
    """Whether an outcome's whole numbers, some above 1, can only be codes."""
    without_zero = len(values) <= 4 and 0 not in values
    leaping = len(values) <= 6 and min(values - {0, 1}) >= 7 and min(values) <= 1
    return rows >= _MANY_ROWS and (without_zero or leaping)


def _look_like_codes(values: Array, held: Array) -> bool:
    """Counts start at 0, rise to one peak and thin out. `held` is the people with each value."""
    if not 2 <= len(values) <= _MOST_CODES or values[-1] <= 1:
        return False
    last, before, everybody = held[-1], held[-2], held.sum()
    leaps = values[-1] - values[-2] > 1
    # The people expected at the next count, were the tail to go on falling as a Poisson one does.
    beyond = last**2 / before * values[-1] / (values[-1] + 1)
    crowded = values[-1] == 3 and last >= 0.02 * everybody
    common = last >= 5 and (leaps or crowded or (beyond >= 4 and last >= 10))
    ends_abruptly = (last >= 3 if values[-1] == 2 else common) and values[-1] < 100
    sides = np.minimum(np.maximum.accumulate(held), np.maximum.accumulate(held[::-1])[::-1])
    dips = ((sides >= 10) & (sides - held > 3 * np.sqrt(sides + held))).any()
    stray = values[-1] >= 5 * values[-2] + 4
    odd = dips or stray or (values[0] > 0 and values[-1] < 10)
    return bool(ends_abruptly or (everybody >= FEWEST_PEOPLE and odd))


def doubt_counts(name: Hashable, events: Array, people: Array) -> tuple[str, ...]:
    """Warn if people's numbers of events look like codes, and return that as a note."""
    values, position = np.unique(events, return_inverse=True)
    if not _look_like_codes(values, np.bincount(position, people)):
        return ()
    caution = Note(
        f"{name!r} was read as each person's number of events, but its values ("
        f"{', '.join(f'{value:g}' for value in values)}) look like status codes.",
        f"{CODES_CURE}",
    )
    return warned(caution)


def look_like_people(rows: Array, events: Array, time: float, squares: float, fitted: int) -> bool:
    """Whether a few rows of counts resemble people more than the cells of a table.

    So many `rows` have each number of `events`; `time` and its `squares` are summed over all, and
    the analysis fits so many rates. Cells are few beside those, differ widely in their person-time,
    often have many events, and seldom have none.
    """
    count = rows.sum()
    mean = time / count
    variation = np.sqrt(max(squares / count - mean**2, 0)) / mean
    large = rows @ (events > _MOST_EVENTS) > count / 2
    if count < 3 * fitted or variation > _MOST_VARIATION or large:
        return False
    lifelike = count >= _MANY_ROWS and mean <= _LONGEST_LIFE
    return bool(lifelike or variation < 0.1 or rows @ (events == 0) >= 0.1 * count)


def cells_or_people(variance_ratio: float) -> tuple[str, ...]:
    """A caution, if reading as people would multiply the variance by enough to show."""
    if not variance_ratio > _WIDER_THAT_SHOWS**2:
        return ()
    return (
        Note(
            "The rows were read as cells of a person-time table, as there are under "
            f"{FEWEST_PEOPLE}, but they look like people, for whom the intervals would be "
            f"about {np.sqrt(variance_ratio):.1f} times as wide.",
            "If each row is one person, pass aggregated=False; if rows are cells, aggregated=True.",
        ),
    )


def read_event_counts(outcome: Variable, is_table: bool) -> tuple[Array, str]:
    """A lookup of each raw value's events, and the note that says they were read as counts."""
    events = read_amounts(outcome.columns[0], "outcome", whole=True)
    values = set(events[~np.isnan(events)].tolist())
    if not is_table and (values <= {1, 2} or are_codes(values, sum(outcome.rows.values()))):
        raise InputError(
            f"{outcome.inventory()} These look like codes, not numbers of events. {CODES_CURE} If "
            "rows are cells of a person-time table, pass aggregated=True."
        )
    return events, Aside(
        f"{outcome.columns[0].name!r} was read as the number of events in each row "
        f"({min(values):,.0f} to {max(values):,.0f})."
    )
