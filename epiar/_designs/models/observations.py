"""What a model holds for each row, whoever fitted it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.arrays import ones_unless
from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._core.words import listing
from epiar._fits.family import Family
from epiar._records.for_models.records import Records
from epiar._records.frames.dropped import left_out
from epiar._records.placement import Placement
from epiar._records.survey.design import SurveyDesign
from epiar._records.values.events import CODES_CURE, are_codes


@dataclass
class Rows:
    """Optional arrays are None where the model has none."""

    outcome: Array
    frequencies: Array | None = None
    weights: Array | None = None
    offset: Array | None = None
    groups: Array | None = None
    clusters: Array | None = None
    source: Array | None = None
    #: Whether each of the fit's rows held a number of cases out of a number of people.
    grouped: bool = False
    dropped: list[tuple[int, str]] = field(default_factory=list)
    survey: SurveyDesign | None = None
    #: What the user's sampling weights were divided by.
    weight_unit: float = 1.0
    placement: Placement | None = None

    def mean_weight(self) -> float:
        """In the user's own units."""
        mean = 1.0 if self.weights is None else np.average(self.weights, weights=self.frequencies)
        return float(mean * self.weight_unit)

    def scaled_weights(self) -> Array:
        """Frequency times sampling weight, which sum to the number of people."""
        people = ones_unless(self.frequencies, len(self.outcome))
        if self.weights is None:
            return people
        return people * self.weights / np.average(self.weights, weights=people)

    def select(self, rows: Array) -> None:
        for name in ("outcome", "frequencies", "weights", "offset", "groups", "clusters"):
            if getattr(self, name) is not None:
                setattr(self, name, getattr(self, name)[rows])
        self.survey = self.survey and self.survey.of_rows(rows)
        self.source = rows if self.source is None else self.source[rows]

    def keep(self, kept: Array, unit: str, why: str) -> None:
        if not kept.all():
            self.dropped += left_out((~kept).sum(), why, unit)
            self.select(np.flatnonzero(kept))


def rows_of(records: Records, outcome: str) -> Rows:
    extras = records.extras
    weights, groups, time = (extras.get(role) for role in ("weights", "groups", "person_time"))
    return Rows(
        records.to_fit(outcome),
        frequencies=unless_ones(records.people),
        weights=None if weights is None else unless_ones(weights / weights.max()),
        offset=None if time is None else np.log(time),
        groups=None if groups is None else pd.factorize(groups)[0],
        clusters=extras.get("cluster"),
        survey=records.survey,
        weight_unit=1.0 if weights is None else weights.max(),
        placement=records.placement,
    )


def unless_ones(values: Any) -> Array | None:
    return None if values is None or np.all(values == 1) else np.asarray(values, dtype=float)


def is_whole(values: Array) -> bool:
    return bool(np.abs(values - np.round(values)).max() < 1e-6)


def is_binary(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def check_outcome(
    name: str, rows: Rows, family: Family, aggregated: bool | None, count: int
) -> None:
    """Individual outcomes: 0 or 1, or else counts under the Poisson family, from `count` rows."""
    outcome = rows.outcome
    if family.binomial and not is_binary(outcome):
        raise InputError(
            f"The outcome {name} runs from {outcome.min():g} to {outcome.max():g} and is not all "
            "0 and 1. Recode it so, or for grouped data write 'cases + non_cases ~ ...'."
        )
    if outcome.min() < 0 or not is_whole(outcome):
        raise InputError(
            f"The outcome {name} must be a count of events. For rates, model the count and pass "
            "the person-time as statsmodels' exposure=."
        )
    if outcome.max() > 1 and not aggregated:
        values = sorted(pd.unique(outcome).tolist())
        if are_codes(set(values), count):
            raise InputError(
                f"The outcome {name} seems to be coded {listing(f'{v:g}' for v in values)}, not "
                f"to count events. {CODES_CURE} For that, use df.ar.adjusted. If rows are cells of "
                "a person-time table, pass aggregated=True."
            )
    timed = rows.offset is not None and not family.binomial
    if not outcome.any() or ((outcome == 1).all() and not timed):
        lacking = "non-cases" if outcome.any() else "cases"
        raise NotEstimableError(f"There are no {lacking} among the rows used, by {name}.")
