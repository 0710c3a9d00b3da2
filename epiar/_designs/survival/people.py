"""People who have several rows of follow-up, and rows that look as if they had."""

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._fits.risk_sets import Spells

# So many clusters of different people would hardly all fit a pattern by chance.
_BEYOND_CHANCE = 10


def people_of(spells: Spells, ids: Array | None) -> Array | None:
    """The person of each row, once it is sure that nobody is at risk twice at a time."""
    if ids is None:
        return None
    person = pd.factorize(ids)[0]
    if person.max() + 1 == len(person):
        return None
    if spells.entry is None:
        raise InputError(
            "Some people have several rows, so entry= must say where each row begins. If the rows "
            "are separate units, such as a person's two eyes, use cluster= in place of id=."
        )
    earlier, later = successive_rows(spells, person)
    if overlaps := np.sum(spells.entry[later] < spells.exit[earlier]):
        raise InputError(
            f"{overlaps:,} of the rows begin before the same person's previous row ends, so that "
            "time would count twice. Remove duplicates, or correct entry= and time=."
        )
    return person


def successive_rows(spells: Spells, groups: Array) -> tuple[Array, Array]:
    """Each pair of a group's rows that end one after the other: the earlier, and the later."""
    order = np.lexsort((spells.exit, groups))
    same = np.diff(groups[order]) == 0
    return order[:-1][same], order[1:][same]


def first_and_last_rows(spells: Spells, person: Array | None) -> tuple[Array, Array]:
    first, last = np.ones((2, len(spells.exit)), dtype=bool)
    if person is not None:
        earlier, later = successive_rows(spells, person)
        first[later] = last[earlier] = False
    return first, last


def changing(person: Array, columns: dict[str, Array]) -> tuple[str, ...]:
    """The names of the columns that change within somebody, by more than rounding."""
    some_row = np.empty(person.max() + 1, dtype=np.intp)
    some_row[person] = np.arange(len(person))
    return tuple(
        name
        for name, values in columns.items()
        if np.abs(values - values[some_row[person]]).max() > 1e-9 * np.abs(values).max()
    )


def look_like_one_person_each(spells: Spells, causes: Array, clusters: Array) -> bool:
    """Whether each cluster's rows seem to be the pieces of one person's follow-up."""
    earlier, later = successive_rows(spells, clusters)
    if spells.entry is not None:
        gaps = spells.entry[later] - spells.exit[earlier]
        return bool((gaps >= 0).all() and ((gaps == 0).any() or len(gaps) >= _BEYOND_CHANCE))
    sizes, events = np.bincount(clusters), np.bincount(clusters, causes > 0)
    if events.max() > 1 or np.sum((sizes > 1) & (events > 0)) < _BEYOND_CHANCE:
        return False
    # Times that run on from row to row leave every event in its cluster's last row.
    steps = spells.exit[later] > spells.exit[earlier]
    if steps.all() and not causes[earlier].any():
        return True
    # Times that start again are whole periods and a remainder, and an event leaves fewer rows.
    whole = spells.exit == np.bincount(spells.exit).argmax()
    return bool(
        np.bincount(clusters, ~whole).max() <= 1 and sizes[events > 0].mean() < 0.9 * sizes.mean()
    )
