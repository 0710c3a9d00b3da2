"""The mediators with their fitted models, in causal order."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._designs.models.interventions import SetTo
from epiar._fits.basis import Basis
from epiar._fits.mediators import MediatorFit
from epiar._formulas.changes import NewValues
from epiar._formulas.design import Formula
from epiar._formulas.parsing import place_of
from epiar._formulas.steps import term_with_step
from epiar._formulas.usage import use_of

#: The most combinations of the discrete mediators' levels that are summed over.
MOST_BRANCHES = 256
#: The models that see a change: mediators by name, and the outcome's as None. None is for all.
SeenBy = Collection[str | None] | None


@dataclass(frozen=True, eq=False)
class Mediator:
    name: str
    #: The right side of its formula, as written.
    terms: str
    formula: Formula
    basis: Basis
    fit: MediatorFit
    #: What each row's weight is multiplied by in this model.
    standing: Array

    @property
    def is_measured(self) -> bool:
        return self.fit.is_linear

    @property
    def branches(self) -> int:
        return len(self.fit.outcome)

    @property
    def kind(self) -> str:
        return {1: "linear", 2: "logistic"}.get(self.branches, "multinomial logistic")

    @cached_property
    def causes(self) -> list[str]:
        return sorted(self.formula.variables(), key=lambda name: place_of(name, self.terms))

    @cached_property
    def column(self) -> pd.Series:
        return self.formula.column(self.name)

    @cached_property
    def levels(self) -> list[tuple[int, SetTo]]:
        """For each level, a row that has it and the rule that gives it to everybody."""
        rows = self.fit.outcome.argmax(axis=1)
        return list(zip(rows, map(SetTo, self.column.take(rows)), strict=True))

    def diverging(self) -> list[str]:
        """The columns of its design whose coefficients have no finite estimate."""
        if self.is_measured:
            return []
        sizes = np.abs(self.fit.diverging() @ self.basis.axes.T * self.basis.scales)
        found = sizes.max(axis=0, initial=0) > 1e-3 * sizes.max(initial=0)
        return np.array(self.formula.names)[found].tolist()


class Populations(NamedTuple):
    """How much each row counts in a mediator's model, beside its weight.

    A measurement's shift holds person by person, so it is learnt from everybody. The change in the
    chances of a mediator's levels holds only on average, so it has to be learnt from the very
    people, or person-time, that a total sums over: follow-up thins out the levels at high risk.
    """

    everybody: Array
    summed_over: Array


@dataclass(frozen=True, eq=False)
class Graph:
    mediators: tuple[Mediator, ...]
    outcome: Formula
    #: The columns that any result of this analysis sets.
    exposures: tuple[str, ...]

    @classmethod
    def fitted(
        cls,
        formulas: Mapping[str, tuple[str, Formula]],
        outcome: Formula,
        exposures: Sequence[str],
        weights: Array,
        populations: Populations,
    ) -> Graph:
        """`formulas` holds each mediator's terms as written and as learnt, causes first."""
        every, mediators = [*(formula for _, formula in formulas.values()), outcome], []
        for name, (terms, formula) in formulas.items():
            values = _as_modelled(formula.column(name), every)
            standing = populations.everybody if len(values) == 1 else populations.summed_over
            mediators.append(_fitted(name, terms, formula, values, weights, standing))
        return cls(tuple(mediators), outcome, tuple(exposures))

    def summed_over(self, weights: Array, rows: Array) -> Graph:
        """The same graph, for totals over other rows."""
        mediators = (
            x
            if x.is_measured
            else _fitted(x.name, x.terms, x.formula, x.fit.outcome, weights, rows)
            for x in self.mediators
        )
        return replace(self, mediators=tuple(mediators))

    def reweighted(self, weights: Array) -> Graph | None:
        mediators = []
        for each in self.mediators:
            if (fit := each.fit.reweighted(weights * each.standing)) is None:
                return None
            mediators.append(replace(each, fit=fit))
        return replace(self, mediators=tuple(mediators))

    def responding(
        self, settings: Mapping[str, NewValues], seen_by: SeenBy = None
    ) -> list[Mediator]:
        """Those that move when some columns are set. One that is set to a value does not."""
        found: dict[str, Mediator] = {}
        for each in self.mediators:
            own = settings.get(each.name)
            if seen_by is None and isinstance(own, SetTo) and own.is_one_value:
                continue
            seen = settings if seen_by is None or each.name in seen_by else ()
            if not {*seen, *found}.isdisjoint(each.causes):
                found[each.name] = each
        return list(found.values())


def _fitted(
    name: str, terms: str, formula: Formula, values: Array, weights: Array, standing: Array
) -> Mediator:
    exog, counted = formula.exog, standing > 0
    basis, standing = Basis.of(exog if counted.all() else exog[counted]), standing / standing.mean()
    if (fit := MediatorFit.of(basis.express(exog), values, weights * standing)) is None:
        raise NotEstimableError(
            f"The model of the mediator {name!r} did not converge. Merge its rare levels, or "
            "simplify its formula."
        )
    return Mediator(name, terms, formula, basis, fit, standing)


def _as_modelled(column: pd.Series, formulas: Sequence[Formula]) -> Array:
    """A row of measurements, or a row of indicators for each level."""
    name, (codes, levels) = str(column.name), pd.factorize(column)
    if len(levels) == 1:
        raise NotEstimableError(
            f"The mediator {name!r} is {levels.tolist()[0]!r} for everybody, so nothing can act "
            "through it. Take it out of the formulas."
        )
    as_categories = use_of(name, [code for each in formulas for code in each.codes]).as_categories
    if len(levels) > 2 and column.dtype.kind in "iuf" and not as_categories:
        for term in filter(None, (term_with_step(each, name) for each in formulas)):
            raise InputError(
                f"The term {term} is a step in the measured mediator {name!r}, which would make "
                "the variance wrong. Write a smooth term, or put the categories in a column of "
                "their own and make that the mediator."
            )
        return column.to_numpy(dtype=float)[None]
    if len(levels) > MOST_BRANCHES:
        raise InputError(
            f"The mediator {name!r} is taken as {len(levels):,} categories. If it is a "
            "measurement, convert it to numbers; otherwise merge some of them."
        )
    return (codes == np.arange(len(levels))[:, None]) * 1.0
