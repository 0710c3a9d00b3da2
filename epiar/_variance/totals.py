"""The covariance of a model's totals, for each way in which its study was sampled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epiar._core.checks import Array
from epiar._core.matrices import Matrix, row_blocks
from epiar._fits.equations import Conditional, Equations, State
from epiar._records.survey.drawn import Drawn
from epiar._variance.survey import deviations

#: With fewer matched sets than this, in effect, they are fixed strata rather than a sample.
FEWEST_SETS_DRAWN = 8


class Total(NamedTuple):
    """A weighted sum over rows, each row's part, and the sum's gradient in the coefficients.

    Under `Sampling.within_sets`, a row's part is what it would add if it were a case.
    """

    value: float
    parts: Array
    gradient: Array

    def less(self, other: Total) -> Total:
        return Total(
            self.value - other.value, self.parts - other.parts, self.gradient - other.gradient
        )


class Given(NamedTuple):
    """A covariance of the coefficients that takes the place of their sandwich."""

    covariance: Array
    name: str
    #: Whether the user chose it, so that a bootstrap which cannot follow it should say so.
    asked: bool = False
    #: Whether it is just the inverse of the information.
    of_the_model: bool = False


@dataclass(frozen=True, eq=False)
class Sampling:
    """What was drawn at random, which decides both the variance and the bootstrap."""

    #: How many identical people each row holds.
    frequencies: Array | None = None
    #: The cluster or matched set of each row, numbered from 0.
    units: Array | None = None
    clustered: bool = False
    weighted: bool = False
    #: Rows are cells of a person-time table: only their events are random.
    cells: bool = False
    #: The variance within matched sets is the model's, as a sandwich needs many small sets.
    within_sets: bool = False
    given: Given | None = None
    #: The groups of rows that a bootstrap draws whole, since `given` lets their people go together.
    wholes: Array | None = None
    df: float = np.inf
    #: Whether the user named a variance, even if it is the one that would be used anyway.
    named: bool = False
    survey: Drawn | None = None

    @property
    def clusters(self) -> Array | None:
        """Each row's cluster, or its primary unit if a survey names them."""
        survey = self.survey
        if survey is not None and survey.units is not None and survey.described.cluster is not None:
            return survey.units.of_row
        return self.units if self.clustered else None

    def count(self, rows: int) -> int:
        """The number of independent draws."""
        if self.units is not None:
            return int(self.units.max()) + 1
        return rows if self.frequencies is None else int(self.frequencies.sum())

    def spread(self, influence: Callable[[slice], Array], exog: Matrix) -> Array:
        """The covariance of some totals, from the weighted influence values of any rows."""
        spread: Any = 0.0
        # A unit's rows may lie anywhere. Without units, blocks that stay in the cache are quicker.
        for rows in (
            row_blocks(exog) if self.units is None and self.survey is None else [slice(None)]
        ):
            found = influence(rows)
            if self.survey is not None:
                found = deviations(self.survey, found)
            elif self.units is not None:
                found = np.array([np.bincount(self.units, each) for each in found])
            elif self.frequencies is not None:
                found /= np.sqrt(self.frequencies[rows])
            # The copy avoids BLAS's routine for A @ A.T, which is slow with so few rows.
            spread += found @ found.copy().T
        if self.survey is not None:
            return np.asarray(spread)
        draws = self.count(exog.shape[0])
        return spread * (draws / (draws - 1) if self.clustered or self.weighted else 1.0)


def effective_number(sizes: Array, copies: Array | float = 1.0) -> float:
    """How many equal parts would make a sum as even as these do."""
    return float(np.sum(copies * sizes) ** 2 / np.sum(copies * sizes**2))


@dataclass(frozen=True, eq=False)
class Variance:
    equations: Equations
    state: State
    sampling: Sampling
    retrospective: bool

    def of(self, totals: list[Total]) -> Array:
        """Only a survey's is centred. The others hold for ratios of totals."""
        gradients, given = np.array([total.gradient for total in totals]), self.sampling.given
        parts = [total.parts for total in totals]
        if self.sampling.cells:
            return self.model_based(gradients) if given is None else _spread(gradients, given)
        if self.sampling.within_sets:
            return self._within_sets(gradients, parts)
        if given is not None:
            return self._with_given(gradients, parts, given)
        return self.sandwich(gradients, parts)

    def per_score(self, gradients: Array) -> Array:
        return np.linalg.solve(self.state.information.T, gradients.T).T

    def model_based(self, gradients: Array) -> Array:
        return self.per_score(gradients) @ gradients.T

    def sandwich(self, gradients: Array, parts: list[Array]) -> Array:
        """A row's influence is its own part, plus what it does through the coefficients."""
        per_score = self.per_score(gradients)

        def influence(rows: slice) -> Array:
            found = self.equations.pulls(self.state, per_score, rows)
            for each, own in zip(found, parts, strict=False):
                each += own[rows]
            return found

        return self.sampling.spread(influence, self.equations.exog)

    def squared_scores(self, effect: Array) -> Array:
        """For one effect, the sum over people of w² U², and of w U² as if weights were counts.

        Their ratio puts the model's variance, which does take weights for counts, on the scale
        of the sandwich, whatever the weights depend on.
        """
        weights, people = self.equations.weights, self.sampling.frequencies
        squares = self.equations.pulls(self.state, self.per_score(effect), slice(None))[0] ** 2
        as_sampled = squares if people is None else squares / people
        return np.array([as_sampled.sum(), (squares / weights).sum()])

    def _with_given(self, gradients: Array, parts: list[Array], given: Given) -> Array:
        """The sandwich, with the coefficients' influence rescaled to have the given covariance."""
        information, count = self.state.information, len(parts)
        # In these coordinates the result does not depend on how the columns are scaled.
        white = np.linalg.cholesky((information + information.T) / 2).T
        joint = self.sandwich(np.vstack([np.zeros_like(gradients), white]), parts)
        own, cross, found = joint[:count, :count], joint[:count, count:], joint[count:, count:]
        slopes, wanted = np.linalg.solve(white.T, gradients.T).T, _spread(white, given)
        if self.retrospective and self.sampling.units is None:
            # Sums over cases move with the scores, and that much of them is overdispersed too.
            tied = cross @ _power(found, -1)
            own, cross, slopes = own - tied @ cross.T, 0 * cross, slopes + tied
        shared = slopes @ _power(wanted, 0.5) @ _power(found, -0.5) @ cross.T
        return own + shared + shared.T + slopes @ wanted @ slopes.T

    def _within_sets(self, gradients: Array, parts: list[Array]) -> Array:
        """The model's variance of who the cases are, plus that of whom the sets hold."""
        equations, chances, count = self.equations, self.state.fitted, len(parts)
        assert isinstance(equations, Conditional)
        own, copies = np.array(parts) / equations.weights, equations.weights
        columns = np.vstack([own + self.per_score(gradients) @ equations.exog.T, own]).T
        linear, sets = equations.linear(self.state.params), equations.sets
        within = sets.likelihood(sets.within(columns), linear, equations.weights)[2]
        if effective_number(np.bincount(sets.codes, equations.outcome)) < FEWEST_SETS_DRAWN:
            between = (own * chances * copies) @ own.T - within[count:, count:]
        else:
            expected = np.array([np.bincount(sets.codes, each * chances) for each in own])
            between = (expected * np.bincount(sets.codes, copies) / sets.sizes) @ expected.T
        return within[:count, :count] + between


def _spread(gradients: Array, given: Given) -> Array:
    return gradients @ given.covariance @ gradients.T


def _power(matrix: Array, exponent: float) -> Array:
    """Of a covariance matrix, in the directions that have some variance."""
    sizes, axes = np.linalg.eigh(matrix)
    seen = sizes > 1e-12 * sizes.max()
    return (axes[:, seen] * sizes[seen] ** exponent) @ axes[:, seen].T


def not_used(name: str, obstacle: str) -> str:
    return f"The variance asked for ({name}) is not used, as {obstacle}."
