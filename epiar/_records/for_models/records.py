"""The rows for one fit, and the same with identical rows made one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._records.counts import Reading
from epiar._records.engines.in_pandas import Kinds, kinds_of_row
from epiar._records.placement import Placement
from epiar._records.survey.design import SurveyDesign

#: Fewer rows are fitted in a moment as they are.
FEWEST_ROWS_GROUPED = 50_000


@dataclass(frozen=True, eq=False)
class Records:
    frame: pd.DataFrame
    #: Arrays by keyword, for the rows to fit: freq, weights, person_time, groups and cluster.
    extras: dict[str, Array]
    reading: Reading
    #: Why these rows cannot be fitted, if there are none.
    fault: str = ""
    #: The rows to fit, if the frame has others, without an outcome, for terms to look back at.
    fitted: Array | None = None
    #: How many of the user's rows each stands for; None for one each.
    copies: Array | None = None
    #: The frame's text columns as numbers, which are quicker to group.
    codes: dict[Hashable, Array] = field(default_factory=dict)
    survey: SurveyDesign | None = None
    placement: Placement | None = None

    @property
    def count(self) -> int:
        """The number of the user's rows to fit."""
        if self.copies is not None:
            return int(self.copies.sum())
        return len(self.frame) if self.fitted is None else int(self.fitted.sum())

    @property
    def people(self) -> Array | None:
        """How many people each row holds; None for one each."""
        freq = self.extras.get("freq")
        if freq is None or self.copies is None:
            return self.copies if freq is None else freq
        return freq * self.copies

    def to_fit(self, name: Hashable) -> Array:
        values = self.frame[name].to_numpy()
        return values if self.fitted is None else values[self.fitted]

    def grouped(
        self, names: Sequence[Hashable], more: Iterable[pd.Series]
    ) -> tuple[Records, Kinds | None]:
        """One row for those that agree in the named columns, in the extras and in `more`."""
        if len(self.frame) < FEWEST_ROWS_GROUPED or self.copies is not None or self.survey:
            return self, None
        keys = [self.codes.get(name, self.frame[name]) for name in names]
        keys += [*self.extras.values(), *more]
        kinds = kinds_of_row([pd.Series(key, copy=False) for key in keys])
        if kinds is None:
            return self, None
        frame = self.frame[list(names)].take(kinds.first).reset_index(drop=True)
        extras = {role: values[kinds.first] for role, values in self.extras.items()}
        placement = self.placement and replace(self.placement, kinds=kinds.of_row)
        copies = np.bincount(kinds.of_row)
        return Records(frame, extras, self.reading, copies=copies, placement=placement), kinds
