"""The total fraction, and the fractions by which it acts directly and through each mediator."""

from __future__ import annotations

from dataclasses import dataclass

from epiar._designs.mediation.estimators import Mediated
from epiar._designs.mediation.graph import Mediator
from epiar._designs.models.estimates import ModelEstimates
from epiar._designs.models.estimator import DesignChange
from epiar._designs.models.shares import Shares
from epiar._designs.sample import Sample
from epiar._variance.influence import Total


@dataclass(frozen=True, eq=False)
class Pathways(Shares):
    """Direct and indirect are Sjölander's (2018), and "through" O'Connell and Ferguson's (2022)."""

    estimator: Mediated
    removal: DesignChange

    @property
    def mediators(self) -> list[Mediator]:
        return self.estimator.graph.responding(self.removal.of_formula.settings)

    @property
    def shares(self) -> list[str]:
        return ["total", "direct", "indirect", *(f"through {x.name}" for x in self.mediators)]

    def _changes(self) -> list[DesignChange]:
        return [self.removal]

    def _avoided(self) -> list[Total]:
        estimator, removal, among = self.estimator, self.removal, self.among
        observed, total = estimator.cases(None, among), estimator.cases(removal, among)
        direct, *through = (
            estimator.cases_along(removal, among, [model])
            for model in (None, *(each.name for each in self.mediators))
        )
        return [
            observed - total,
            observed - direct,
            direct - total,
            *(observed - x for x in through),
        ]


def pathways_of(sample: Sample) -> Pathways | None:
    """None if the analysis has no mediators."""
    if not (isinstance(sample, ModelEstimates) and isinstance(sample.estimator, Mediated)):
        return None
    return Pathways(sample.estimator, sample.among, sample.intervention.removal)
