"""Totals and their influence values: all that a sampling design needs to know of an estimator.

A total is T = sum of w g(x; b) over rows, where b are fitted parameters. Row i's influence value is
its own term w g, plus dT/db times its influence on b (Binder 1983; Graubard and Fears 2005).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from epiar._core.checks import Array
from epiar._fits.equations import Conditional, Equations, State
from epiar._variance.delta import check_one_sample

#: From some rows to their weighted influence values, with a row for each of several statistics.
#: It is a function so that a large study can be visited block by block.
Influence = Callable[[slice], Array]


class Parameters(Protocol):
    """Something that was estimated from the rows, and on which totals depend."""

    def influence(self, gradients: Array) -> Influence:
        """On the statistics that have these gradients, one in each row."""


@dataclass(frozen=True)
class Coefficients:
    """Those of a regression. A row's influence on them is its score over the information."""

    equations: Equations
    state: State

    def influence(self, gradients: Array) -> Influence:
        return self.equations.score_contributions(self.state, self.per_score(gradients))

    def per_score(self, gradients: Array) -> Array:
        """The gradients times the inverse of the information."""
        return np.linalg.solve(self.state.information.T, gradients.T).T

    def model_based(self, gradients: Array) -> Array:
        """The delta method with the inverse of the information."""
        return self.per_score(gradients) @ gradients.T

    def per_case(self, gradients: Array) -> Array:
        """What one more case in each row would do, under a canonical link."""
        equations = self.equations
        found = np.array([equations.exog @ each for each in self.per_score(gradients)])
        if isinstance(equations, Conditional):
            return np.array([equations.sets.centred(each, self.state.fitted) for each in found])
        return found


@dataclass(frozen=True, eq=False)
class Total:
    """A linearised value. Sums and multiples of totals carry their influence values along."""

    value: float
    #: Each row's own weighted term; None if it is no sum over rows, as a coefficient is not.
    terms: Array | None
    gradients: Mapping[Parameters, Array]
    #: The `SamplingDesign.sample` of its rows.
    sample: object

    def __add__(self, other: Total) -> Total:
        return self._with(other, np.add)

    def __sub__(self, other: Total) -> Total:
        return self._with(other, np.subtract)

    def __mul__(self, factor: float) -> Total:
        terms = None if self.terms is None else self.terms * factor
        gradients = {each: gradient * factor for each, gradient in self.gradients.items()}
        return Total(self.value * factor, terms, gradients, self.sample)

    def _with(self, other: Total, operation: np.ufunc) -> Total:
        check_one_sample(self.sample, other.sample)
        terms = self.terms
        if other.terms is not None:
            terms = operation(0.0 if terms is None else terms, other.terms)
        gradients = dict(self.gradients)
        for parameters, gradient in other.gradients.items():
            gradients[parameters] = operation(gradients.get(parameters, 0.0), gradient)
        return Total(float(operation(self.value, other.value)), terms, gradients, self.sample)

    def given(self, parameters: Parameters) -> Total:
        """The same total if these parameters were known."""
        others = {each: found for each, found in self.gradients.items() if each != parameters}
        return replace(self, gradients=others)


def parameters_of(totals: Sequence[Total]) -> list[Parameters]:
    return list(dict.fromkeys(each for total in totals for each in total.gradients))


def gradients_in(parameters: Parameters, totals: Sequence[Total]) -> Array:
    """A row for each total, of which at least one must depend on these parameters."""
    return np.array(np.broadcast_arrays(*(each.gradients.get(parameters, 0.0) for each in totals)))


def influence_of(totals: Sequence[Total], length: int) -> Influence:
    """`length` is the number of rows."""
    through = [each.influence(gradients_in(each, totals)) for each in parameters_of(totals)]

    def of(rows: slice) -> Array:
        found = through[0](rows) if through else np.zeros((len(totals), len(range(length)[rows])))
        for further in through[1:]:
            found = found + further(rows)
        for each, total in zip(found, totals, strict=True):
            if total.terms is not None:
                each += total.terms[rows]
        return found

    return of
