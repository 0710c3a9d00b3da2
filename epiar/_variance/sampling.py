"""How a study's rows were drawn, which decides covariance, degrees of freedom and resampling.

These designs draw with replacement, and their sandwiches are not centred. So they hold for ratios
of totals, whose influence values sum to 0, and for totals that `centred` has prepared.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from epiar._core.arrays import ones_unless, redraw
from epiar._core.checks import Array
from epiar._core.matrices import row_blocks
from epiar._records.placement import ByUnit, Placement
from epiar._records.survey.design import SurveyDesign
from epiar._variance.delta import check_one_sample
from epiar._variance.influence import Coefficients, Influence, Total, influence_of

Kind = TypeVar("Kind", bound="SamplingDesign")
#: A variance from fewer clusters than this is poorly estimated.
FEW_CLUSTERS = 10
_MANY_CLUSTERS = 30


class Resample(NamedTuple):
    """The study's rows under other weights, or for cells of a table with other counts."""

    weights: Array
    outcome: Array


def effective_number(sizes: Array, copies: Array | float = 1.0) -> float:
    """Kish's: how many equal terms would make a sum as even as these do."""
    return float(np.sum(copies * sizes) ** 2 / np.sum(copies * sizes**2))


def sum_of_squares(values: Array) -> Array:
    # The copy avoids BLAS's routine for A @ A.T, which is slow with so few rows.
    return values @ values.copy().T


@dataclass(frozen=True, eq=False, kw_only=True)
class SamplingDesign(ABC):
    """Wherever a method takes `model`, that is the outcome's fitted model."""

    #: How many identical people each row holds; None for one each.
    frequencies: Array | None = None
    weighted: bool = False
    #: The mean of the user's sampling weights, which a fit scales to 1.
    mean_weight: float = 1.0
    df: float = np.inf
    #: Whether the user named a variance, even if it is the one that would be used anyway.
    chosen: bool = False
    #: Stands for these rows, so that totals over other rows refuse to mix with theirs.
    sample: object = field(default_factory=object, repr=False)
    placement: Placement | None = field(default=None, repr=False)

    def covariance(self, totals: Sequence[Total], model: Coefficients) -> Array:
        for total in totals:
            check_one_sample(self.sample, total.sample)
        return self._covariance(totals, model)

    def _covariance(self, totals: Sequence[Total], model: Coefficients) -> Array:
        return self.sandwich(influence_of(totals, len(model.equations.outcome)), model)

    def contributions(self, total: Total, model: Coefficients) -> ByUnit:
        """By unit of the whole frame. They give the correlation with another fit's totals."""
        assert self.placement is not None
        return self.placement.contributions(self._influence(total, model), self.frequencies)

    def _influence(self, total: Total, model: Coefficients) -> Array:
        return influence_of([total], len(model.equations.outcome))(slice(None))[0]

    @abstractmethod
    def sandwich(self, influence: Influence, model: Coefficients) -> Array:
        """The design-based covariance of statistics with these influence values."""

    @abstractmethod
    def resample(self, model: Coefficients, rng: np.random.Generator) -> Resample:
        """One bootstrap resample, drawn as the study was."""

    def centred(self, total: Total, people: Array) -> Total:
        """A total whose variance allows for the number of draws being fixed."""
        assert total.terms is not None
        draws = people if self.units is None else 1 / np.bincount(self.units)[self.units]
        return replace(total, terms=total.terms - draws * (total.value / draws.sum()))

    def robust(self, gradients: Array, model: Coefficients) -> Array:
        """The sandwich of some combinations of the coefficients."""
        return self.sandwich(model.influence(gradients), model)

    def for_domain(self, rows: Array, model: Coefficients, effect: Array | None) -> SamplingDesign:
        """With the degrees of freedom of a subgroup, given its `effect` if that is finite."""
        return self

    def as_a(self, kind: type[Kind], **further: Any) -> Kind:
        """The same rows under another design."""
        return kind(**{f.name: getattr(self, f.name) for f in fields(SamplingDesign)} | further)

    @property
    def offers_bootstrap(self) -> bool:
        return True

    @property
    def of_coefficients_alone(self) -> bool:
        """Whether its variance is that of the fit as a whole, pseudo-observations included."""
        return False

    def bootstrap_caution(self, model: Coefficients) -> str | None:
        return None

    # What a summary says of the design, and what a simulation needs to draw it again.

    @property
    def units(self) -> Array | None:
        """The group of each row, numbered from 0, if rows were drawn in groups."""
        return None

    @property
    def clusters(self) -> Array | None:
        """The same, if the user named them as clusters or primary units."""
        return None

    @property
    def survey(self) -> SurveyDesign | None:
        return None

    @property
    def cells(self) -> bool:
        """Whether rows are cells of a person-time table, not people."""
        return False

    @property
    def clustered(self) -> bool:
        """By ``cluster=`` or its like, rather than by a survey."""
        return self.clusters is not None and self.survey is None

    @property
    def design_based(self) -> bool:
        """Whether a model's own variance would be wrong even if the model were right."""
        return self.weighted or self.clustered

    @property
    def n_units(self) -> int:
        assert self.units is not None
        return int(self.units.max()) + 1

    def effective_clusters(self, model: Coefficients, effect: Array) -> float:
        """Their effective number, by their shares of an effect's model-based variance."""
        equations, fitted = model.equations, model.state.fitted
        shares = model.per_case(effect)[0] ** 2 * equations.family.variance(fitted)
        return effective_number(np.bincount(np.asarray(self.clusters), shares * equations.weights))

    def may_beat_the_model(self, model: Coefficients, effect: Array) -> bool:
        """Whether a sandwich below the model's variance is credible, as over many clusters."""
        return (
            self.clusters is not None and self.effective_clusters(model, effect) >= _MANY_CLUSTERS
        )

    def squared_scores(self, effect: Array, model: Coefficients) -> Array:
        """For one effect, the sum over people of w² U², and of w U² as if weights were counts.

        Their ratio puts the model's variance, which does take weights for counts, on the scale
        of the sandwich, whatever the weights depend on.
        """
        squares = model.influence(effect)(slice(None))[0] ** 2
        as_sampled = squares if self.frequencies is None else squares / self.frequencies
        return np.array([as_sampled.sum(), (squares / model.equations.weights).sum()])


@dataclass(frozen=True, eq=False, kw_only=True)
class IndependentRows(SamplingDesign):
    """The sandwich of Huber (1967) and White (1982); with weights, times n / (n - 1)."""

    def sandwich(self, influence: Influence, model: Coefficients) -> Array:
        covariance: Any = 0.0
        for rows in row_blocks(model.equations.exog):  # which stay in the cache
            values = influence(rows)
            if self.frequencies is not None:
                values = values / np.sqrt(self.frequencies[rows])
            covariance += sum_of_squares(values)
        if not self.weighted:
            return covariance
        people = self._people(model).sum()
        return covariance * people / (people - 1)

    def resample(self, model: Coefficients, rng: np.random.Generator) -> Resample:
        equations, people = model.equations, self._people(model)
        drawn = sum(redraw(people * arm, rng, 1)[0] for arm in self._arms(equations.outcome))
        return Resample(equations.weights * drawn / people, equations.outcome)

    def _people(self, model: Coefficients) -> Array:
        return ones_unless(self.frequencies, len(model.equations.outcome))

    def _arms(self, outcome: Array) -> list[Any]:
        return [1.0]


@dataclass(frozen=True, eq=False, kw_only=True)
class CasesAndControls(IndependentRows):
    """Two samples of fixed sizes. No measure depends on those, so the sandwich is the same."""

    def _arms(self, outcome: Array) -> list[Any]:
        return [outcome, 1 - outcome]


@dataclass(frozen=True, eq=False, kw_only=True)
class Units(SamplingDesign):
    """The study's own units have several rows each: matched sets, or a person's follow-up."""

    of_row: Array

    @property
    def units(self) -> Array:
        return self.of_row

    def sandwich(self, influence: Influence, model: Coefficients) -> Array:
        by_unit = np.array([np.bincount(self.of_row, each) for each in influence(slice(None))])
        count = self.n_units
        return sum_of_squares(by_unit) * (count / (count - 1) if self.design_based else 1.0)

    def resample(self, model: Coefficients, rng: np.random.Generator) -> Resample:
        return resample_whole(self.of_row, model, rng)


@dataclass(frozen=True, eq=False, kw_only=True)
class Clusters(Units):
    """The sandwich of Liang and Zeger (1986) times G / (G - 1), with t limits on G - 1 df."""

    @property
    def clusters(self) -> Array:
        return self.of_row

    def for_domain(self, rows: Array, model: Coefficients, effect: Array | None) -> SamplingDesign:
        count = np.inf if effect is None else np.ceil(self.effective_clusters(model, effect))
        if not count < min(FEW_CLUSTERS, (self.df + 1) / 2):
            return self
        return replace(self, df=max(count - 1, 1))


def resample_whole(groups: Array, model: Coefficients, rng: np.random.Generator) -> Resample:
    times = redraw(np.ones(groups.max() + 1), rng, 1)[0][groups]
    return Resample(model.equations.weights * times, model.equations.outcome)
