"""Two factors together, adjusted by a model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._designs.measures import CASES
from epiar._designs.models.building import build_estimator
from epiar._designs.models.estimates import ModelEstimates
from epiar._designs.models.estimator import DesignChange, Estimator
from epiar._designs.models.exposures import Exposure
from epiar._designs.models.from_totals import FromTotals
from epiar._designs.models.interventions import change_to, log_odds_between
from epiar._designs.models.observations import Rows
from epiar._designs.sample import Sample
from epiar._designs.survival.estimators import Hazards
from epiar._designs.tables.interaction import interaction_measures
from epiar._formulas.changes import Change
from epiar._formulas.design import Formula
from epiar._variance.delta import Estimate
from epiar._variance.influence import Total
from epiar._variance.sampling import Resample


@dataclass(frozen=True, eq=False)
class InteractionEstimates(FromTotals):
    #: To everybody having neither factor, the first alone, the second alone, and both.
    changes: list[DesignChange]
    #: For each factor, a fit that omits the other, and the change that removes the factor.
    alone: list[tuple[Estimator, DesignChange]]
    #: Which of those four each row has.
    group: Array
    #: The estimates for both factors removed together, which also count the study.
    joint: ModelEstimates

    analysis = "interaction"

    @property
    def ratio(self) -> None:
        return None

    @property
    def has_empty_cell(self) -> bool:
        return self.separated

    @property
    def end(self) -> float | None:
        """The time up to which risks are counted, if there is one."""
        return getattr(self.joint, "end", None)

    def counting_cases(self) -> Sample | None:
        return self.joint.counting_cases()

    def _changes(self) -> list[DesignChange]:
        return self.changes

    @cached_property
    def counts(self) -> Array:
        """Cases and non-cases, or events and person-time, in the order of `changes`."""
        return np.array([self.joint.counts(self.group == each) for each in range(4)])

    def totals(self) -> list[Total]:
        estimator, (neither, *others) = self.estimator, self.changes
        totals = [estimator.cases(), estimator.cases(neither)]
        if estimator.over_cases:
            totals += [estimator.combination(_log_ratio(neither, each)) for each in others]
        else:
            totals += [estimator.cases(each) for each in others]
        return totals + [fit.cases(each) for fit, removal in self.alone for each in (None, removal)]

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        estimator = self.estimator
        cases, left, first, second, both, *alone = estimator.estimated(self.totals(), track)
        ratios = [x.exp() if estimator.over_cases else x / left for x in (first, second, both)]
        if self.separated and estimator.over_cases:
            ratios = [self._in_the_limit(ratio, group) for group, ratio in enumerate(ratios, 1)]
        product = alone[1] / alone[0] * (alone[3] / alone[2]) if alone else None
        found = interaction_measures(ratios, left / cases, product)
        found[self.fraction] = found.pop("paf")
        if estimator.sampling.survey is not None and not isinstance(estimator, Hazards):
            found[CASES] = (cases - left) * estimator.sampling.mean_weight
        # A variance at the limit would leave out the very cell that is empty.
        return {n: x.chain(x.value, np.nan) for n, x in found.items()} if self.separated else found

    def at(self, joint: ModelEstimates) -> InteractionEstimates:
        """For a Cox model, from the risks behind `joint`."""
        changes = [joint.estimator.estimable(each.of_formula) for each in self.changes]
        return replace(self, estimator=joint.estimator, changes=changes, joint=joint)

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
        if measure in ("paf", CASES) and isinstance(self.estimator, Hazards):
            return "it needs a time, as in res.at(10)"
        if measure == CASES:
            return self.joint.why_not(measure)
        return "an interaction analysis does not estimate it"


def _log_ratio(start: DesignChange, end: DesignChange) -> Array:
    if (terms := log_odds_between(start, end, None)) is None:
        raise NotEstimableError(
            "The factors interact with a term of adjust=, so their ratios differ between "
            "people. Remove that term, or give its column in by=."
        )
    return terms


def interaction_of(
    joint: ModelEstimates, formula: Formula, rows: Rows, exposures: list[Exposure]
) -> InteractionEstimates:
    estimator, (first, second) = joint.estimator, exposures
    values = product(*((each.reference, each.only_other) for each in (second, first)))
    changes = [
        estimator.estimable(change_to(formula, {first.name: x, second.name: z})) for z, x in values
    ]
    group = estimator.per_row(first.differs + 2 * second.differs)
    if not isinstance(estimator, Hazards):
        alone = _each_alone(estimator, formula, rows, exposures)
        return InteractionEstimates(estimator, None, changes, alone, group, joint)
    if any(each.limits is not None for each in changes):
        raise NotEstimableError(
            f"One of the four combinations of {first.name} and {second.name} has no events, so "
            "its hazard ratio has no finite estimate. Analyse the factors one by one, or together "
            "with df.ar.survival."
        )
    return InteractionEstimates(estimator, None, changes, [], group, joint)


def _each_alone(
    estimator: Estimator, formula: Formula, rows: Rows, exposures: list[Exposure]
) -> list[tuple[Estimator, DesignChange]]:
    alone: list[tuple[Estimator, DesignChange]] = []
    removals = [change_to(formula, {each.name: each.reference}) for each in exposures]
    for own, other in (removals, removals[::-1]):
        kept = np.setdiff1d(np.arange(len(formula.names)), other.columns)
        design, family = formula.with_columns(kept), estimator.equations.family
        fit = build_estimator(design, family, rows, estimator.design, None)
        fit, left = replace(fit, sampling=estimator.sampling), np.isin(own.columns, kept)
        change = Change(own.patterns[:, left], own.index, np.searchsorted(kept, own.columns[left]))
        alone.append((fit, fit.estimable(change)))
    return alone
