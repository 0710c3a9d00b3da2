"""Variances that trust a model, for studies with too few independent draws for a sandwich."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiar._core.checks import Array
from epiar._fits.equations import Conditional
from epiar._records.placement import FEWEST_SETS_DRAWN
from epiar._variance.influence import (
    Coefficients,
    Influence,
    Total,
    gradients_in,
    parameters_of,
)
from epiar._variance.sampling import (
    CasesAndControls,
    IndependentRows,
    Resample,
    SamplingDesign,
    Units,
    effective_number,
    resample_whole,
)


def _per_case(models: Sequence[object], totals: Sequence[Total]) -> Array | float:
    """What one more case in each row would do to some totals, through these fits."""
    fits = [each for each in models if isinstance(each, Coefficients)]
    return sum((each.per_case(gradients_in(each, totals)) for each in fits), 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class PoissonCells(IndependentRows):
    """Cells of a person-time table: only their events are random (Breslow and Day 1987)."""

    @property
    def cells(self) -> bool:
        return True

    @property
    def of_coefficients_alone(self) -> bool:
        return True

    def _covariance(self, totals: Sequence[Total], model: Coefficients) -> Array:
        if (fits := parameters_of(totals)) == [model]:
            return model.model_based(gradients_in(model, totals))
        effects, equations = np.asarray(_per_case(fits, totals)), model.equations
        return (
            effects * equations.family.variance(model.state.fitted) * equations.weights
        ) @ effects.T

    def _influence(self, total: Total, model: Coefficients) -> Array:
        noise = np.sqrt(model.equations.outcome) * model.equations.weights
        return np.ravel(_per_case(parameters_of([total]), [total])) * noise

    def resample(self, model: Coefficients, rng: np.random.Generator) -> Resample:
        means, weights, alpha = (
            model.state.fitted,
            model.equations.weights,
            model.equations.family.alpha,
        )
        means = rng.gamma(1 / alpha, alpha * means) if alpha else means
        return Resample(weights, rng.poisson(means * weights) / weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class WithinSets(Units):
    """Few matched sets: the conditional model's variance of who the cases are, plus the variance
    of whom the sets hold. A total's term for a row is what the row would add if it were a case.
    """

    def _covariance(self, totals: Sequence[Total], model: Coefficients) -> Array:
        equations, chances, count = model.equations, model.state.fitted, len(totals)
        assert isinstance(equations, Conditional)
        copies, sets = equations.weights, equations.sets
        own = np.array([0 * copies if x.terms is None else x.terms for x in totals]) / copies
        own += _per_case([each for each in parameters_of(totals) if each != model], totals)
        through_model = model.per_score(gradients_in(model, totals)) @ equations.exog.T
        columns = sets.within(np.vstack([own + through_model, own]).T)
        within = sets.likelihood(columns, model.state.linear, copies)[2]
        if effective_number(np.bincount(sets.codes, equations.outcome)) < FEWEST_SETS_DRAWN:
            between = (own * chances * copies) @ own.T - within[count:, count:]
        else:
            expected = np.array([np.bincount(sets.codes, each * chances) for each in own])
            between = (expected * np.bincount(sets.codes, copies) / sets.sizes) @ expected.T
        return within[:count, :count] + between

    def _influence(self, total: Total, model: Coefficients) -> Array:
        """Centred within each set, so that it holds row by row as well as summed over a set."""
        own = 0.0 if total.terms is None else total.terms * model.equations.outcome
        per_case = np.ravel(_per_case(parameters_of([total]), [total]))
        return own + per_case * model.state.residuals

    def bootstrap_caution(self, model: Coefficients) -> str | None:
        if effective_number(np.bincount(self.of_row, model.equations.outcome)) < FEWEST_SETS_DRAWN:
            return (
                "The bootstrap draws whole sets, and there are too few for it to be trusted. "
                "Use the default interval."
            )
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenCovariance(SamplingDesign):
    """A design in which a covariance of the coefficients takes the place of their sandwich."""

    design: SamplingDesign
    #: None for the inverse of the information.
    matrix: Array | None
    name: str
    #: Whether the user asked for it, so that a bootstrap which cannot follow it should say so.
    asked: bool = False
    #: The groups of rows that a bootstrap draws whole, since it lets their people go together.
    wholes: Array | None = None

    @property
    def units(self) -> Array | None:
        return self.design.units

    @property
    def clusters(self) -> Array | None:
        return self.design.clusters

    @property
    def cells(self) -> bool:
        return self.design.cells

    @property
    def of_coefficients_alone(self) -> bool:
        return True

    def of(self, gradients: Array, model: Coefficients) -> Array:
        if self.matrix is None:
            return model.model_based(gradients)
        return gradients @ self.matrix @ gradients.T

    def sandwich(self, influence: Influence, model: Coefficients) -> Array:
        return self.design.sandwich(influence, model)

    def _influence(self, total: Total, model: Coefficients) -> Array:
        return self.design._influence(total, model)

    def _covariance(self, totals: Sequence[Total], model: Coefficients) -> Array:
        """The sandwich, with the coefficients' influence rescaled to have the given covariance."""
        gradients, information, count = (
            gradients_in(model, totals),
            model.state.information,
            len(totals),
        )
        if self.cells:
            return self.of(gradients, model)
        # In these coordinates the result does not depend on how the columns are scaled.
        white = np.linalg.cholesky((information + information.T) / 2).T
        coefficients = [Total(0.0, None, {model: each}, self.sample) for each in white]
        joint = self.design.covariance([*(x.given(model) for x in totals), *coefficients], model)
        own, cross, found = joint[:count, :count], joint[:count, count:], joint[count:, count:]
        slopes, wanted = np.linalg.solve(white.T, gradients.T).T, self.of(white, model)
        if isinstance(self.design, CasesAndControls):
            # Sums over cases move with the scores, and that much of them is overdispersed too.
            tied = cross @ _power(found, -1)
            own, cross, slopes = own - tied @ cross.T, 0 * cross, slopes + tied
        shared = slopes @ _power(wanted, 0.5) @ _power(found, -0.5) @ cross.T
        return own + shared + shared.T + slopes @ wanted @ slopes.T

    def resample(self, model: Coefficients, rng: np.random.Generator) -> Resample:
        if self.wholes is not None and self.units is None:
            return resample_whole(self.wholes, model, rng)
        return self.design.resample(model, rng)

    def for_domain(self, rows: Array, model: Coefficients, effect: Array | None) -> SamplingDesign:
        own = self.design.for_domain(rows, model, effect)
        return self if own is self.design else replace(self, design=own, df=own.df)

    def bootstrap_caution(self, model: Coefficients) -> str | None:
        if self.asked and self.wholes is None:
            return f"The bootstrap does not use the variance asked for ({self.name})."
        return None


def _power(matrix: Array, exponent: float) -> Array:
    """Of a covariance matrix, in the directions that have some variance."""
    sizes, axes = np.linalg.eigh(matrix)
    seen = sizes > 1e-12 * sizes.max()
    return (axes[:, seen] * sizes[seen] ** exponent) @ axes[:, seen].T


def not_used(name: str, obstacle: str) -> str:
    return f"The variance asked for ({name}) is not used, as {obstacle}."
