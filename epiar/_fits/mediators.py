"""The regression of a mediator: linear for a measurement, and multinomial logistic for levels.

With two levels the multinomial model is the logistic one. Both links are canonical, so a row's
score is its design times its weighted residual.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from epiar._core.checks import Array
from epiar._core.matrices import Matrix, along, cross_products, weighted_sums

_NEWTON_STEPS, _HALVINGS = 100, 40
# On the scale of a chi-squared statistic.
_NO_GAIN = 1e-10
# It keeps a step finite when a resample has lost a category.
_RIDGE = 1e-12
# A direction with so little of the information that its column could give has diverged.
_DIVERGED = 1e-8


def chances(linear: Array) -> Array:
    """Of every level, from the log odds of the others against the first, a row for each."""
    linear = np.vstack([np.zeros(linear.shape[1]), linear])
    odds = np.exp(linear - linear.max(axis=0))
    return odds / odds.sum(axis=0)


@dataclass(frozen=True, eq=False)
class MediatorFit:
    exog: Matrix
    #: One row of measurements, or a row of indicators for each level.
    outcome: Array
    weights: Array
    #: A row for each linear predictor.
    params: Array
    #: The design's cross-products under the study's own weights.
    products: Array

    @classmethod
    def of(cls, exog: Matrix, outcome: Array, weights: Array) -> MediatorFit | None:
        start = np.zeros((max(len(outcome) - 1, 1), exog.shape[1]))
        return cls(exog, outcome, weights, start, cross_products(exog, weights))._solved()

    def reweighted(self, weights: Array) -> MediatorFit | None:
        return replace(self, weights=weights)._solved()

    @property
    def is_linear(self) -> bool:
        return len(self.outcome) == 1

    @cached_property
    def linear(self) -> Array:
        return np.array([self.exog @ each for each in self.params])

    @cached_property
    def fitted(self) -> Array:
        return self.linear if self.is_linear else chances(self.linear)

    @cached_property
    def _residuals(self) -> Array:
        return (self.outcome - self.fitted)[-len(self.params) :] * self.weights

    @cached_property
    def _score(self) -> Array:
        return np.concatenate([weighted_sums(self.exog, each) for each in self._residuals])

    @cached_property
    def _all_products(self) -> Array:
        return np.kron(np.eye(len(self.params)), self.products)

    @cached_property
    def _information(self) -> Array:
        ridge = _RIDGE * self._all_products
        if self.is_linear:
            return cross_products(self.exog, self.weights) + ridge
        p, count, width = self.fitted[1:], *self.params.shape
        found = np.empty((count, width, count, width))
        for j, k in combinations_with_replacement(range(count), 2):
            block = cross_products(self.exog, self.weights * p[j] * ((j == k) - p[k]))
            found[j, :, k] = found[k, :, j] = block
        return found.reshape(ridge.shape) + ridge

    def _moved_by(self, step: Array) -> MediatorFit:
        return replace(self, params=self.params + step.reshape(self.params.shape))

    def _solved(self) -> MediatorFit | None:
        """Newton's method until nothing more is gained, even if some coefficients diverge."""
        fit = self
        for count in range(_NEWTON_STEPS):
            step = np.linalg.solve(fit._information, fit._score)
            if not np.isfinite(step).all():
                break
            # A linear model's first step arrives, and its second undoes the ridge.
            if count if self.is_linear else abs(step @ fit._score) < _NO_GAIN:
                return fit._moved_by(step)
            for _ in range(_HALVINGS):
                moved = fit._moved_by(step)
                if moved._score @ step >= -abs(fit._score @ step) / 2:
                    break
                step = step / 2
            fit = moved
        return None

    def diverging(self) -> Array:
        """The directions, as rows, in which a linear predictor has no finite estimate."""
        sizes, directions = linalg.eigh(self._information, self._all_products)
        return directions[:, sizes < _DIVERGED].T.reshape(-1, self.params.shape[1])

    def influence(self, gradients: Array) -> Callable[[slice], Array]:
        """On some statistics, whose gradients run through one linear predictor after another."""
        directions = np.linalg.solve(self._information, gradients.T).T
        products = [along(self.exog, each) for each in np.hsplit(directions, len(self.params))]
        pairs = list(zip(products, self._residuals, strict=True))
        return lambda rows: np.sum([of(rows) * each[rows] for of, each in pairs], axis=0)
