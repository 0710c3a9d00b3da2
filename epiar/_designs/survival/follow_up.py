"""When each row was at risk, and how far in time that supports a risk."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._core.phrases import Phrase
from epiar._core.words import listing
from epiar._designs.survival.people import first_and_last_rows
from epiar._fits.risk_sets import RiskSets, Spells
from epiar._records.for_models.follow_up import Clock

# Times closer than this share of their mean differ only by rounding, as in R's survival.
_ROUNDING = float(np.sqrt(np.finfo(float).eps))
_FEW_AT_RISK = 5
#: Risks that are averaged over fewer people describe no population.
FEW_AVERAGED = 30
#: Whose risks are averaged: those at risk at the start, or everybody who entered at any time.
STANDARDS = ("at_risk", "entrants")


@dataclass(frozen=True, eq=False)
class FollowUp:
    spells: Spells
    #: 0 for censored, 1 for the outcome, and from 2 up for the competing causes.
    causes: Array
    clock: Clock
    #: Risks are counted after this.
    start: float | None
    strata_names: list[str]
    strata_labels: list[str]
    #: The codes of each competing cause, in words.
    competing: list[str]
    has_ids: bool
    #: The person of each row, if some have several.
    person: Array | None
    #: One of `STANDARDS`.
    standard: str = "at_risk"
    #: The terms, strata and the like that change within some person.
    time_varying: tuple[str, ...] = ()

    @cached_property
    def present(self) -> dict[str, int]:
        """The competing causes that these rows have, by name."""
        counts = np.bincount(self.causes, minlength=len(self.competing) + 2)
        return {name: code for code, name in enumerate(self.competing, 2) if counts[code]}

    @cached_property
    def slack(self) -> float:
        return _ROUNDING * float(self.spells.times.mean())

    @property
    def origin(self) -> float:
        return -np.inf if self.start is None else self.start + self.slack

    @cached_property
    def exits(self) -> Array:
        return self.spells.times[self.spells.exit]

    @cached_property
    def last_rows(self) -> Array:
        return first_and_last_rows(self.spells, self.person)[1]

    @cached_property
    def averaged_rows(self) -> Array | None:
        """The standard population, with one row for each of its people; None for all rows."""
        spells, rows = self.spells, first_and_last_rows(self.spells, self.person)[0]
        if self.standard == "at_risk" and self.start is not None:
            rows = self.exits > self.origin
            if spells.entry is not None:
                rows &= spells.times[spells.entry] <= self.origin
        return None if rows.all() else rows

    @cached_property
    def cases(self) -> Array:
        """The rows with the outcome after the start, by time."""
        rows = np.flatnonzero((self.causes == 1) & (self.exits > self.origin))
        return rows[np.argsort(self.exits[rows])]

    @cached_property
    def case_times(self) -> Array:
        return self.exits[self.cases]

    def cases_by(self, end: float) -> Array:
        return self.cases[: np.searchsorted(self.case_times, end + self.slack, "right")]

    def window(self, end: float | None) -> tuple[Array, Array]:
        """Each row's events and time at risk, from the start up to `end`; all of them for None."""
        spells, exits, events = self.spells, self.exits, self.causes == 1
        entries = 0.0 if spells.entry is None else spells.times[spells.entry]
        if end is None:
            return events, exits - entries
        events = events & (exits > self.origin) & (exits <= end + self.slack)
        return events, np.maximum(np.minimum(exits, end) - np.maximum(entries, self.start or 0), 0)

    @cached_property
    def why_no_risks(self) -> str | None:
        spells, clock = self.spells, self.clock
        if self.time_varying:
            return (
                f"Risks need terms that stay the same within each person, but "
                f"{listing(self.time_varying)} changes over time and so defines no risk. Keep the "
                "baseline values in one row for each person, or report hazard_paf."
            )
        if self.person is not None and self.causes[~self.last_rows].any():
            return (
                "Risks are of a first event, but some people have further rows after one. Keep "
                "each person's rows up to their first event, or report hazard_paf."
            )
        if spells.entry is None:
            return None
        if self.start is None:
            return (
                "Risks with delayed entry need start=, the time that they count from. "
                + self._choose_start(spells.entry)
            )
        if self.averaged_rows is not None and not self.averaged_rows.any():
            return (
                f"Nobody is left at risk at {clock.say(self.start)}, so no risk can be counted "
                f"from that start=. {self._choose_start(spells.entry)}"
            )
        return None

    def _choose_start(self, entry: Array) -> str:
        times, number = self.spells.times, self.clock.number
        moves = (np.bincount(each, minlength=len(times)) for each in (entry, self.spells.exit))
        first, enough = entry.min(), (np.cumsum(np.subtract(*moves)) >= FEW_AVERAGED).argmax()
        later = f", and {FEW_AVERAGED} are at risk at {number(times[enough])}"
        return (
            "Choose one at which many are at risk; the first entry is at "
            f"{number(times[first])}{later if enough > first else ''}."
        )


def spells_of(exits: Array, entries: Array | None, strata: Array) -> Spells:
    both = exits if entries is None else np.concatenate([exits, entries])
    distinct, place = np.unique(both, return_inverse=True)
    apart = np.append(True, np.diff(distinct) > _ROUNDING * distinct.mean())
    place = (np.cumsum(apart) - 1)[place]
    exit_, entry = place[: len(exits)], None if entries is None else place[len(exits) :]
    if entries is not None and (empty := exit_ <= entry).any():
        row = empty.argmax()
        raise InputError(
            f"In {empty.sum():,} of the rows the time is not after the entry (such as entry "
            f"{entries[row]:g} and time {exits[row]:g}). Both must be on one scale, such as age. "
            "Remove rows with no follow-up, or lengthen them by half a day."
        )
    return Spells(distinct[apart], exit_, entry, strata)


class Horizon:
    """How long each stratum, or each cell of one, has somebody at risk."""

    def __init__(self, follow_up: FollowUp, groups: Array, labels: list[str]):
        self._follow_up, self._labels = follow_up, labels
        spells, exits, start = follow_up.spells, follow_up.exits, follow_up.origin
        self.last = np.zeros(len(labels))
        np.maximum.at(self.last, groups, exits)
        #: The first time after the start at which nobody is at risk, though some come later.
        self.gap = np.full(len(labels), np.inf)
        if spells.entry is not None:
            rows = pd.DataFrame(
                {"group": groups, "entry": spells.times[spells.entry], "exit": exits}
            )
            rows = rows[exits > start].sort_values("entry")
            covered = rows.groupby("group")["exit"].cummax().groupby(rows["group"]).shift()
            covered = covered.fillna(follow_up.start or 0.0)
            late = rows["entry"] > covered + follow_up.slack
            np.minimum.at(self.gap, rows["group"][late].to_numpy(), covered[late].to_numpy())

    def thin_from(self, sets: RiskSets, people: Array) -> Array:
        """By group, the first event after the start among a handful, before many more enter."""
        found, at_risk = np.full(len(self.last), np.inf), sets.over_rows(people)
        if sets.before is None:
            return found
        steps = pd.DataFrame(
            {"group": sets.stratum[sets.jump], "time": sets.time[sets.jump], "n": at_risk}
        )
        later = steps[::-1].groupby("group")["n"].cummax()[::-1]
        thin = steps[
            (at_risk < _FEW_AT_RISK)
            & (later >= 4 * at_risk)
            & (steps["time"] > self._follow_up.origin)
        ]
        np.minimum.at(found, thin["group"].to_numpy(), thin["time"].to_numpy())
        return found

    def of(self, needed: Array, ended: Array | bool) -> float:
        return float(np.minimum(np.where(ended, np.inf, self.last), self.gap)[needed].min())

    def obstacle(self, needed: Array, time: float, ended: Array | bool = False) -> str | None:
        """Why these groups give no risk by `time`. Those that `ended` have nobody event-free."""
        follow_up, say = self._follow_up, self._follow_up.clock.say
        if (broken := needed & (self.gap + follow_up.slack < time)).any():
            group = int(np.where(broken, self.gap, np.inf).argmin())
            raise NotEstimableError(
                f"Nobody{self._where(group)} is left at risk at {say(self.gap[group])}, so the "
                "risk past then is not identified. Choose a later start=, an earlier time, or "
                "wider strata."
            )
        if (short := needed & (self.last + follow_up.slack < time) & ~np.asarray(ended)).any():
            group = int(np.where(short, self.last, np.inf).argmin())
            return Phrase("follow-up{} ends at {}.", self._where(group), say(self.last[group]))
        return None

    def _where(self, group: int) -> str:
        return f" with {self._labels[group]}" if self._labels[group] else ""
