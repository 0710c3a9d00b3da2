"""Blanks that are not missing at all: the status, or the time, of people who had no event."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import warned
from epiar._core.phrases import Note, Phrase
from epiar._records.values.spelling import as_list, for_column, key
from epiar._records.values.vocabulary import family_of, side_of

# Fewer blanks than this share of the rows are ordinary missing values.
_MANY = 0.1
_FEWEST_UNTIMED = 20
# In standard errors: by how much their follow-up must outlast that of the recorded non-cases.
_CLEARLY_LONGER = 3


class BlankDoubt(Note):
    """A note that the missing values may not be missing, so that imputing them is bad advice."""


def doubt_blanks(
    name: Hashable,
    people: Array,
    blank: Array,
    non_case: Array,
    non_event: Any,
    time: Array | None = None,
    time_squared: Array | None = None,
) -> tuple[str, ...]:
    """Warn if dropping the incomplete rows seems to drop the survivors, and return that as a note.

    The arrays are by row, or by cell with sums over its `people`. A missing time is NaN.
    """
    # Without times, a handful of rows that are all cases give no estimate to be misled by.
    if not people @ non_case and people @ blank >= (_FEWEST_UNTIMED if time is None else 1):
        return _of_status(name, people @ blank, "and no other row is free of the event")
    if time is None or time_squared is None:
        codes = [key(code) for code in as_list(for_column(non_event, name))]
        says_no = any(family_of(code) and not side_of(code) for code in codes)
        # One number is the "no" of a question that only some people were asked.
        only_causes = not says_no and (len(codes) > 1 or any(isinstance(c, str) for c in codes))
        if only_causes and people @ blank > max(people @ non_case, _FEWEST_UNTIMED):
            return _of_status(name, people @ blank, "more than all those in non_event=")
        return ()
    if people @ blank > people @ ~blank:  # whose time is blank too, if it is that of a death
        return _of_status(name, people @ blank, "more than half of all")
    timed = ~np.isnan(time)
    untimed, cases = people @ (non_case & ~timed), ~(blank | non_case)
    if untimed > people @ (non_case & timed) and people @ (cases & ~timed) < _MANY * (
        people @ cases
    ):
        text = Note(
            Phrase(
                "The time is missing for {:,.0f} of the {:,.0f} people without the "
                "event, though it is known for the cases, and dropping them biases every "
                "estimate.",
                untimed,
                people @ non_case,
            ),
            "Give them the time at which their follow-up ended.",
        )
        return warned(BlankDoubt(text.fact, text.advice))
    blank, non_case = blank & timed, non_case & timed
    if (count := people @ blank) <= _MANY * (people @ timed):
        return ()
    if count > people @ non_case:
        return _of_status(name, count, "more than are recorded as free of the event")
    sizes, sums, squares = (
        np.array([each[blank].sum(), each[non_case].sum()]) for each in (people, time, time_squared)
    )
    means = sums / sizes
    error = np.sqrt(np.sum(np.maximum(squares / sizes - means**2, 0) / sizes))
    if means[0] - means[1] > _CLEARLY_LONGER * error + 1e-9 * means[0]:
        return _of_status(name, count, "who were followed longer than those free of the event")
    return ()


def _of_status(name: Hashable, count: Any, sign: str) -> tuple[str, ...]:
    text = Note(
        Phrase(
            "{!r} is blank for {:,.0f} {}, {}, so dropping them may have dropped the survivors.",
            name,
            count,
            "person" if count == 1 else "people",
            sign,
        ),
        "If a blank means no event, as a cause of death is blank for the living, "
        f"fill it in first: df[{name!r}].fillna(0). If it means unknown, remove those "
        "rows first.",
    )
    return warned(BlankDoubt(text.fact, text.advice))
