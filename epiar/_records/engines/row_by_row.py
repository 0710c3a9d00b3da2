"""A frame whose rows are kept apart while they are counted, so that each one's cell is known."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from epiar._core.arrays import ones_unless
from epiar._core.checks import Array
from epiar._records.engines.arrays import Digits, cell_numbers
from epiar._records.engines.in_pandas import PandasSets, PandasSource
from epiar._records.engines.source import Patterns, SetPlan
from epiar._records.placement import first_rows


class RowByRow(PandasSource):
    keeps_rows = True

    def __init__(self, frame: pd.DataFrame, copies: Array | None) -> None:
        """`copies` says how often each row occurs, for the distinct rows of another engine."""
        super().__init__(frame)
        self._copies = copies

    def _cross(
        self, digits: Sequence[Digits], amounts: Array | None
    ) -> tuple[list[Array], Array, Array | None]:
        rows = ones_unless(self._copies, len(self._frame)).astype(np.int64)
        sums = None if amounts is None else np.array([amounts * 1.0, amounts**2.0]) * rows
        return [digit.codes.astype(np.int64) for digit in digits], rows, sums

    def rows(self, names: Sequence[Hashable]) -> tuple[pd.DataFrame, Array | None]:
        return super().rows(names)[0], self._copies

    def sets(self, plan: SetPlan) -> PandasSets:
        assert self._copies is None
        return _SetBySet(**vars(super().sets(plan)))


class _SetBySet(PandasSets):
    def patterns(self) -> Patterns:
        real = self.members.any(axis=0)
        units = first_rows(cell_numbers([self.set_of_row]), self.set_of_row.size)[real]
        subgroups = [self._by_set(each)[real] for each in self.subgroups]
        members = self.members.T[real].astype(np.int64)
        return Patterns(subgroups, members, np.ones(len(units), dtype=np.int64), units)
