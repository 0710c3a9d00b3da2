"""How one model's design moves when its columns stand at other values, and its slope in them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.recent import Recent
from epiar._designs.models.interventions import terms_by_exposures
from epiar._formulas.changes import Change, NewValues, change_of, together
from epiar._formulas.design import Formula


@dataclass(frozen=True, eq=False)
class Standing:
    """A column as it now stands."""

    values: NewValues
    #: For a measured mediator: the step of a central difference, which is 0 where it has not
    #: moved, and its values a step above and a step below.
    step: Array | None = None
    beside: tuple[pd.Series, ...] = ()
    #: For a discrete one: the rule that gives everybody this level, and the rows that take it.
    level: tuple[NewValues, Array] | None = None
    _ruled: Recent = field(default_factory=Recent, init=False, repr=False)

    @classmethod
    def measured(cls, values: pd.Series, step: Array) -> Standing:
        return cls(values, step, (values + step, values - step))

    def under(self, rule: Any) -> Standing:
        """After a rule, such as a cap, is applied to what it has moved to."""
        return self._ruled.get(
            rule, lambda: Standing(rule(self.values), self.step, tuple(map(rule, self.beside)))
        )


class Shift(NamedTuple):
    change: Change
    #: By measured mediator, the design's derivative in it: a piece for each group of terms.
    slopes: dict[str, list[Change]]

    def slope_in(self, name: str, coefficients: Array) -> Array:
        """Of the linear predictors whose coefficients are these rows."""
        return np.sum([moved_by(each, coefficients) for each in self.slopes[name]], axis=0)


def moved_by(change: Change, coefficients: Array) -> Array:
    """The change in some linear predictors, a row for each."""
    return (coefficients[:, change.columns] @ change.patterns.T).take(change.index, axis=1)


class Shifts:
    """Those of one formula. Only the terms that read a changed column are built again."""

    def __init__(self, formula: Formula):
        self._formula, self._pieces, self._groups = formula, Recent(16), Recent()
        self._variables = formula.variables()

    def to(self, standing: Mapping[str, Standing]) -> Shift:
        read = tuple(name for name in self._variables if name in standing)
        groups = self._groups.get(read, partial(terms_by_exposures, self._formula, read))
        pieces, slopes = [], dict[str, list[Change]]()
        for names, terms in groups.items():
            own = {name: standing[name] for name in read if name in names}
            piece = self._pieces.get((*terms, *own.items()), partial(self._of_terms, terms, own))
            pieces.append(piece.change)
            for name, each in piece.slopes.items():
                slopes.setdefault(name, []).extend(each)
        return Shift(together(pieces), slopes)

    def _of_terms(self, terms: list[Any], standing: Mapping[str, Standing]) -> Shift:
        (name, first), *others = standing.items()
        if first.level is not None and not others:  # everybody's change is kept between branches
            rule, rows = first.level
            return Shift(self._change(terms, {name: rule}).only_in(rows), {})
        values, slopes = {name: each.values for name, each in standing.items()}, {}
        for name, each in standing.items():
            if each.step is not None:
                up, down = (self._change(terms, values | {name: x}) for x in each.beside)
                width = np.where(each.step > 0, 2 * each.step, np.inf)[:, None]
                slope = (up.patterns[up.index] - down.patterns[down.index]) / width
                slopes[name] = [Change(slope, np.arange(len(slope)), up.columns)]
        return Shift(self._change(terms, values), slopes)

    def _change(self, terms: list[Any], values: Mapping[str, NewValues]) -> Change:
        formula, (name, new), *others = self._formula, *values.items()
        if all(map(callable, values.values())):  # as in many branches and sets of exposures
            key = (*values.items(), *map(list(formula.terms).index, terms))
            return formula.removals.get(key, partial(change_of, formula, values, terms))
        bare = [formula.terms[term] for term in terms] == [[name]] and name in formula.names
        if others or not (bare and isinstance(new, pd.Series)):
            return change_of(formula, values, terms)
        # A column that enters as it is needs no formula engine.
        column = formula.names.index(name)
        moved = new.to_numpy(dtype=float) - formula.fitted_column(column)
        return Change(moved[:, None], np.arange(len(moved)), np.array([column]))
