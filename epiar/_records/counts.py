"""What is left of a study once its records are counted."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from epiar._core.checks import Array
from epiar._records.placement import TablePlacement


class ExposureValues(NamedTuple):
    """One exposure's values. A measurement has phrases, such as "above 25", in their place."""

    name: str
    exposed: tuple[Hashable, ...]
    reference: Hashable


@dataclass(frozen=True)
class Reading:
    """How the user's columns and values were read, in words for the summary."""

    outcome: str = "outcome"
    event: str = "yes"
    non_event: str = "no"
    exposure: str = "exposure"
    exposed: str = "exposed"
    unexposed: str = "unexposed"
    #: The same for each exposure apart; empty where there is no column to name.
    exposures: tuple[ExposureValues, ...] = ()
    #: False when the counts came as a bare array, so the words above are only placeholders.
    labelled: bool = False
    #: One row per matched set: no column holds the outcome, and several hold the exposure.
    per_set: bool = False
    #: Several exposures: `exposed` and `unexposed` then name their columns.
    joint: bool = False
    #: What was left out, such as ``(3, "rows with a missing exposure")``.
    dropped: tuple[tuple[int, str], ...] = ()
    notes: tuple[str, ...] = ()
    #: The frame's rows (or people, or sets) before any were dropped; None without a frame.
    size: int | None = None
    #: How many of those were dropped for a missing value.
    incomplete: int = 0


@dataclass(frozen=True, eq=False)
class PeopleCounts:
    """An unmatched study, by stratum and exposure level."""

    #: Shape (strata, levels, 2): cases, then non-cases. Level 0 is the reference.
    #: With person-time, the second column is not used.
    cells: Array
    #: One label per level. For several factors, a tuple with each factor's value.
    levels: tuple[Hashable, ...] = ("unexposed", "exposed")
    #: One label per stratum (a tuple for several columns), or None without strata.
    strata: tuple[Hashable, ...] | None = None
    strata_names: tuple[str, ...] = ()
    #: Person-time, shape (strata, levels).
    time: Array | None = None
    #: Where rows are people with events y and time t: the sums of y², y t and t², on a last axis.
    squares: Array | None = None
    #: Whether rows were read as cells of a person-time table.
    aggregated: bool = False
    #: If they were so read for being few, though they look like people: `squares` all the same.
    squares_if_people: Array | None = None
    #: The exposure columns, and for each level which of them are at an exposed value.
    factors: tuple[str, ...] = ("exposure",)
    present: tuple[tuple[bool, ...], ...] = ((False,), (True,))
    #: People counted, or None where rows need not be people (aggregated person-time).
    people: int | None = None
    reading: Reading = field(default_factory=Reading)
    #: Each row's place in `cells`, if the rows were kept apart.
    placement: TablePlacement | None = None

    @property
    def strata_labels(self) -> tuple[Hashable, ...]:
        return self.strata or tuple(range(len(self.cells)))

    def without_strata(self) -> "PeopleCounts":
        merged = {
            name: sums.sum(axis=0, keepdims=True)
            for name in ("cells", "time", "squares")
            if (sums := getattr(self, name)) is not None
        }
        return replace(self, strata=None, strata_names=(), **merged)


@dataclass(frozen=True, eq=False)
class LevelSets:
    """One exposed level of a matched study."""

    label: Hashable
    #: As for `SetCounts`, of the members who are at this level or at the reference.
    tables: tuple[Array, ...]
    cases: float
    controls: float


@dataclass(frozen=True, eq=False)
class SetCounts:
    """A matched study: one 2 x (R+1) table for each number of controls R, smallest first.

    Rows are sets with an exposed and an unexposed case; columns have R, ..., 0 controls exposed.
    """

    tables: tuple[Array, ...]
    reading: Reading = field(default_factory=Reading)
    #: Only for one exposure with several exposed levels.
    levels: tuple[LevelSets, ...] = ()
    factors: int = 1
    #: Each set's place in the tables side by side, if the sets were kept apart.
    placement: TablePlacement | None = None
