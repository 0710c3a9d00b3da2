"""What the results of unmatched studies share, with or without strata."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epiar._checks import Array
from epiar._counts import PeopleCounts
from epiar._designs.delta import Estimate, add_up
from epiar._designs.sample import Estimated, Sample, quietly
from epiar._designs.strata import Strata
from epiar._designs.table import Table, collapse
from epiar._errors import InputError, NotEstimableError, unknown
from epiar._intervals import find, interval
from epiar._results import words
from epiar._results.counted import CountedResult
from epiar._results.notes import RARE_OUTCOME
from epiar._results.result import FRAME_COLUMNS
from epiar._results.section import Section
from epiar._results.selection import MethodChoice, choose

_MOST_LEVELS_SHOWN = 16


@quietly
def row_of(
    sample: Sample, measure: str, method: str | None, alpha: float, **options: Any
) -> list[Any]:
    """One line of a tidy frame; arrays for a batch."""
    estimate, limits = (
        sample.estimates[measure],
        interval(sample, measure, method, alpha, **options),
    )
    numbers = [estimate.value, estimate.std_err, limits.low, limits.high]
    return [*(np.asarray(x)[()] for x in numbers), find(sample, measure, method).name]


class UnmatchedResult(CountedResult):
    _sample: Table | Strata

    def __init__(self, sample: Table | Strata, counts: PeopleCounts):
        super().__init__(sample, counts.reading)
        self._counts, self._sampling = counts, sample.sampling
        self._cells = cells_of(counts)

    @property
    def nobs(self) -> int:
        """The number of people used; with person-time, the number of records."""
        if self._sampling.person_time:
            return int(self._counts.people or self._cells[..., 0].sum())
        return int(self._cells.sum())

    def _by_level(self) -> Strata:
        raise NotImplementedError

    def _columns(self) -> list[str]:
        if self._sampling.person_time:
            return ["events", "person-time"]
        if self._reading.labelled:
            return [self._reading.event, self._reading.non_event]
        return ["case", "control"] if self.design == "case_control" else ["yes", "no"]

    def _labelled(self, cells: Array, index: pd.Index) -> pd.DataFrame:
        frame = pd.DataFrame(cells, index, pd.Index(self._columns(), name=self._reading.outcome))
        whole = self._columns()[: 1 if self._sampling.person_time else 2]
        return frame.astype(dict.fromkeys(whole, np.int64))

    def _table_fault(self, table: Table) -> str | None:
        for fault, holds in table.faults().items():
            if holds:
                hint = "reference=" if "exposed" in fault else "event="
                cure = f"Check the data, and {hint} if a value was misread."
                return f"the study has {fault}. {cure}"
        return None

    def _facts(self) -> list[tuple[str, str]]:
        cases, others = self._cells.sum(axis=(0, 1))
        if self._sampling.person_time:
            size = ("Events", f"{words.count(cases)} in {words.count(others)} units of person-time")
        else:
            size = (
                "People",
                f"{words.count(cases + others)}, of whom {words.count(cases)} are cases",
            )
        known = [
            ("Known", f"{name.replace('_', ' ')} {value:g}")
            for name in ("outcome_prevalence", "exposure_prevalence")
            if (value := getattr(self._sampling, name)) is not None
        ]
        return [*self._read_as(), size, *known]

    def _count_headings(self) -> list[str]:
        if self._sampling.person_time:
            return ["Events", "Person-time"]
        return ["Cases", "Controls" if self.design == "case_control" else "Non-cases"]

    def _counts_section(self) -> Section:
        """Counts by exposure level, with risks or rates where the sample gives them."""
        cells, reading = self._cells.sum(axis=0), self._reading
        labels = [f"Exposed ({words.label(level)})" for level in self._counts.levels]
        labels[0] = f"Reference ({words.label(self._counts.levels[0])})"
        if not 2 < len(cells) <= _MOST_LEVELS_SHOWN:
            cells, labels = collapse(cells)[::-1], ["Unexposed", "Exposed"]
            if reading.labelled:
                labels = [f"Reference ({reading.unexposed})", f"Exposed ({reading.exposed})"]
        header = ["", *self._count_headings()]
        rows = [[label, *map(words.count, row)] for label, row in zip(labels, cells, strict=True)]
        if self.design != "case_control":
            header.append("Rate" if self._sampling.person_time else "Risk")
            sizes = cells[:, 1] if self._sampling.person_time else cells.sum(axis=1)
            for row, cases, size in zip(rows, cells[:, 0], sizes, strict=True):
                row.append(words.number(cases / size if size else np.nan))
        return Section("", header, [*rows[1:], rows[0]])

    def _brief_counts(self) -> dict[str, str]:
        brief, unit = {}, " / ".join(self._count_headings()).lower()
        groups = zip(("Exposed", "Reference"), collapse(self._cells.sum(axis=0)), strict=True)
        for group, (cases, others) in groups:
            brief[f"{group}: {unit}"] = f"{words.count(cases)} / {words.count(others)}"
            if self.design != "case_control" and not self._sampling.person_time:
                risk = cases / (cases + others) if cases + others else np.nan
                brief[f"{group}: risk"] = words.number(risk)
        return brief

    def _design_notes(self) -> list[str]:
        if self._sample.ratio == "odds_ratio":
            return [RARE_OUTCOME]
        if self.design == "cohort" and self._sampling.exposure_prevalence is None:
            cure = " If it does not, give exposure_prevalence=." * isinstance(self._sample, Table)
            return [f"The sample stands for the population in its share exposed.{cure}"]
        return []

    @quietly
    def levels(self, alpha: float = 0.05, method: MethodChoice = None) -> pd.DataFrame:
        """Each exposure level's ratio to the reference, and its share of the paf.

        A level's share is the fraction of all cases that are attributable to it. The shares sum
        to the paf, exactly except under Mantel-Haenszel, which pools each level separately.

        Parameters
        ----------
        alpha : float
        method : str or dict, optional
            A Wald-type method. By default ``log_complement`` for the shares, and for the ratios
            ``score`` in a single table and ``log`` with strata or a known outcome prevalence.

        Returns
        -------
        DataFrame
            Indexed by level and measure, with the columns of `summary_frame`.

        Examples
        --------
        >>> import epiar
        >>> heart = epiar.datasets.load("heart")
        >>> res = heart.ar.case_control("case", ["smoking", "hypertension"])
        >>> shares = res.levels().xs("paf", level="measure")["estimate"]
        >>> bool(abs(shares.sum() - res.params["paf"]) < 1e-12)
        True
        """
        self._require_estimates()
        name, rows = self._sampling.ratio, []
        ratios, shares, _ = self._by_level().by_level()
        for level, (ratio, share) in enumerate(zip(ratios, shares, strict=True), start=1):
            both = Estimated({"paf": share, name: ratio})
            chosen = self._methods(both, method)
            own: Sample = both
            if isinstance(self._sample, Table) and self._sampling.outcome_prevalence is None:
                own = Table(self._cells[0, [level, 0]], self._sampling)
            rows += [
                row_of(own, name, chosen[name], alpha),
                row_of(both, "paf", chosen["paf"], alpha),
            ]
        keys = [level for level in self._counts.levels[1:] for _ in range(2)]
        names = self._counts.factors if self._reading.labelled else ["level"]
        return pd.DataFrame(
            rows, words.index(keys, names, [name, "paf"] * len(ratios)), FRAME_COLUMNS
        )

    @staticmethod
    def _methods(sample: Sample, method: MethodChoice) -> dict[str, str | None]:
        """The method that the user named for each measure, if any."""
        chosen = choose(sample, method, None, keep_all=False)
        named = set(method) if isinstance(method, Mapping) else set(chosen) if method else set()
        return {m: chosen[m].name if m in named else None for m in sample.measures}

    @quietly
    def shift(
        self, shares: Mapping[Any, float], alpha: float = 0.05, method: MethodChoice = None
    ) -> pd.DataFrame:
        """The effect of moving the population to new shares of the exposure levels.

        Walter's equations 12 and 13. With strata, every stratum moves to the same shares, and each
        level's ratio is taken to be the same in all.

        Parameters
        ----------
        shares : dict
            The new share of each level, the reference included. They sum to 1, and a level that
            is left out gets 0.
        alpha, method
            As in `levels`.

        Returns
        -------
        DataFrame
            ``impact_fraction``, the fraction of today's cases avoided, and ``remaining_paf``, with
            the columns of `summary_frame`.

        Examples
        --------
        >>> import epiar
        >>> res = epiar.case_control([[96, 136], [50, 147]])
        >>> res.shift({"unexposed": 0.8, "exposed": 0.2})["estimate"].round(3)
        impact_fraction    0.199
        remaining_paf      0.177
        Name: estimate, dtype: float64
        """
        self._require_estimates()
        new = self._new_shares(shares)
        ratios, _, paf = self._by_level().by_level()
        terms: list[Estimate] = [paf * 0.0 + new[0]]
        for level, share, ratio in zip(self._counts.levels[1:], new[1:], ratios, strict=True):
            if share > 0:
                if not np.isfinite(ratio.value):
                    raise NotEstimableError(
                        f"Level {level!r} has no finite ratio in these data, so it cannot be given "
                        "a share. Merge it with a neighbouring level."
                    )
                terms.append(ratio * share)
        mean_ratio = add_up(terms)
        both = Estimated(
            {"impact_fraction": 1 - (1 - paf) * mean_ratio, "remaining_paf": 1 - 1 / mean_ratio}
        )
        rows = [row_of(both, m, name, alpha) for m, name in self._methods(both, method).items()]
        return pd.DataFrame(rows, list(both.measures), FRAME_COLUMNS)

    def _new_shares(self, shares: Mapping[Any, float]) -> Array:
        levels = self._counts.levels
        if not hasattr(shares, "items"):
            raise InputError(f"Give the new shares as a dict by level: {words.listing(levels)}.")
        new = weights_by_label(shares, levels, "level", "The new shares")
        if abs(new.sum() - 1) > 1e-6:
            raise InputError(
                f"The new shares sum to {new.sum():g}, not 1. Give the share of every level that "
                f"keeps people, including the reference, {levels[0]!r}."
            )
        return new / new.sum()

    def _require_estimates(self) -> None:
        if fault := self._fault():
            raise NotEstimableError(f"Nothing can be estimated: {fault}")


def cells_of(counts: PeopleCounts) -> Array:
    """Counts as the designs take them: any person-time stands in the second column."""
    if counts.time is None:
        return counts.cells.astype(float)
    return np.stack([counts.cells[..., 0], counts.time], axis=-1).astype(float)


def weights_by_label(
    weights: Mapping[Any, float], labels: tuple[Hashable, ...], kind: str, name: str
) -> Array:
    """Weights in the order of `labels`, 0 for those left out. Case and spaces do not matter."""

    def plain(label: Hashable) -> str:
        return words.label(label).strip().casefold()

    places: dict[Any, int] = {plain(label): i for i, label in enumerate(labels)}
    places |= {label: i for i, label in enumerate(labels)}
    found = np.zeros(len(labels))
    for label, weight in weights.items():
        place = places.get(label, places.get(plain(label)))
        if place is None:
            raise unknown(kind, label, labels[:30])
        if not isinstance(weight, int | float | np.number) or not 0 <= weight < np.inf:
            raise InputError(f"{name} must be numbers, 0 or more; {label!r} has {weight!r}.")
        found[place] += weight
    return found
