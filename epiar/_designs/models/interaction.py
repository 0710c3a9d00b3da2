"""Two factors together, adjusted by a model."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._designs.models.building import build_estimator
from epiar._designs.models.estimator import DesignChange, Estimator
from epiar._designs.models.exposures import Exposure
from epiar._designs.models.from_totals import FromTotals
from epiar._designs.models.interventions import change_to, log_odds_between
from epiar._designs.models.measures import for_population
from epiar._designs.models.observations import Rows
from epiar._designs.tables.interaction import interaction_measures
from epiar._formulas.changes import Change
from epiar._formulas.design import Formula
from epiar._variance.delta import Estimate
from epiar._variance.sampling import Resample


@dataclass(frozen=True, eq=False)
class InteractionEstimates(FromTotals):
    #: To everybody having neither factor, the first alone, the second alone, and both.
    changes: list[DesignChange]
    #: For each factor, a fit that omits the other, and the change that removes the factor.
    alone: list[tuple[Estimator, DesignChange]]
    #: Cases and non-cases, in the order of `changes`.
    counts: Array

    analysis = "interaction"

    @property
    def ratio(self) -> None:
        return None

    @property
    def has_empty_cell(self) -> bool:
        return self.separated

    def _changes(self) -> list[DesignChange]:
        return self.changes

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        estimator, (neither, *others) = self.estimator, self.changes
        totals = [estimator.cases(), estimator.cases(neither)]
        for fit, removal in self.alone:
            totals += [fit.cases(), fit.cases(removal)]
        if estimator.over_cases:
            totals += [estimator.combination(_log_odds(neither, each)) for each in others]
        else:
            totals += [estimator.cases(each) for each in others]
        cases, left, cases1, left1, cases2, left2, *effects = estimator.estimated(totals, track)
        ratios = [each.exp() if estimator.over_cases else each / left for each in effects]
        if self.separated and estimator.over_cases:
            ratios = [self._in_the_limit(ratio, group) for group, ratio in enumerate(ratios, 1)]
        found = interaction_measures(ratios, left / cases, left1 / cases1 * (left2 / cases2))
        found |= for_population(estimator, cases - left)
        # A variance at the limit would leave out the very cell that is empty.
        return {n: x.chain(x.value, np.nan) for n, x in found.items()} if self.separated else found

    def _in_the_limit(self, ratio: Estimate, group: int) -> Estimate:
        of_formula, null_space = self.changes[0].of_formula, self.estimator.basis.null_space
        gap = (
            self.changes[group].of_formula.patterns[self.changes[group].index[0]]
            - of_formula.patterns[self.changes[0].index[0]]
        )
        assert self.estimator.separation is not None
        (end,) = self.estimator.separation.limits(
            gap[None] @ null_space[of_formula.columns], null_space
        )
        return ratio if end == 0 else ratio.chain(np.exp(end * np.inf), np.nan)

    def _under(self, refit: Estimator) -> FromTotals | None:
        resample, alone = Resample(refit.equations.weights, refit.equations.outcome), []
        for fit, removal in self.alone:
            if (found := fit.refitted(resample)) is None:
                return None
            alone.append((found, removal))
        return replace(self, estimator=refit, alone=alone)

    def why_not(self, measure: str) -> str:
        return "an interaction analysis does not estimate it"


def _log_odds(start: DesignChange, end: DesignChange) -> Array:
    if (terms := log_odds_between(start, end, None)) is None:
        raise NotEstimableError(
            "The factors interact with a term of adjust=, so their odds ratios differ between "
            "people. Remove that term, or give its column in by=."
        )
    return terms


def interaction_of(
    estimator: Estimator, formula: Formula, rows: Rows, exposures: list[Exposure]
) -> InteractionEstimates:
    first, second = exposures
    values = product(*((each.reference, each.only_other) for each in (second, first)))
    changes = [change_to(formula, {first.name: x, second.name: z}) for z, x in values]
    group = estimator.per_row(first.differs + 2 * second.differs)
    people, outcome = estimator.people(None), estimator.equations.outcome
    counts = np.transpose([np.bincount(group, people * arm, 4) for arm in (outcome, 1 - outcome)])

    alone: list[tuple[Estimator, DesignChange]] = []
    removals = [change_to(formula, {each.name: each.reference}) for each in exposures]
    for own, other in (removals, removals[::-1]):
        kept = np.setdiff1d(np.arange(len(formula.names)), other.columns)
        fit = build_estimator(
            formula.with_columns(kept), estimator.equations.family, rows, estimator.design, None
        )
        fit, left = replace(fit, sampling=estimator.sampling), np.isin(own.columns, kept)
        of_formula = Change(
            own.patterns[:, left], own.index, np.searchsorted(kept, own.columns[left])
        )
        alone.append((fit, fit.estimable(of_formula)))
    return InteractionEstimates(
        estimator, None, [estimator.estimable(each) for each in changes], alone, counts
    )
