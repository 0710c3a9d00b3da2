"""The outcome's estimators again, with mediators that respond to a change in exposure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from epiar._core.arrays import ones_unless
from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._core.phrases import Note
from epiar._core.recent import Recent
from epiar._core.words import listing
from epiar._designs.mediation.g_formula import GFormula
from epiar._designs.mediation.graph import Graph, Populations, SeenBy
from epiar._designs.models.estimator import ByRow, DesignChange, Estimator
from epiar._designs.models.regression import KnownPrevalence, Standardised
from epiar._designs.survival.estimators import Followed, Hazards, Risks
from epiar._designs.survival.people import changing, first_and_last_rows
from epiar._formulas.changes import Change
from epiar._formulas.design import Formula
from epiar._formulas.parsing import mentions
from epiar._formulas.scenarios import Scenarios
from epiar._variance.influence import Total
from epiar._variance.sampling import Resample

NO_CASES_LEFT = Note(
    "With the mediators' response, the cases expected after the change come to 0 or less, as can "
    "happen with very few cases.",
    "Simplify the formulas, or merge rare levels of the mediators.",
)
_NO_COVERAGE = (
    "Coverage is not simulated with mediators=, as that would take each mediator's whole "
    "distribution. As a check, compare the default interval with method='bootstrap'."
)
_NO_HAZARD_RATIO = (
    "With mediators=, an exposure's total effect is no single hazard ratio. Compare risks "
    "instead, as in res.at(10)."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Mediated(Estimator):
    """It comes before an estimator of the outcome, whose predictions it sums over the branches."""

    graph: Graph
    #: In a resample, a fraction that cannot be estimated is NaN and no error.
    is_refit: bool = False
    _totals: Recent = field(default_factory=Recent, init=False, repr=False)

    takes_half_counts = ratios_are_coefficients = False
    # Each set of exposures moves other mediators, so the sets cannot share one pass over the rows.
    mixed_cases, predicts_rows_apart = Estimator.mixed_cases, False
    work_per_prediction = 500

    def cases(self, change: DesignChange | None = None, among: Array | None = None) -> Total:
        if change is None:
            return super().cases(None, among)  # type: ignore[safe-super]
        summed = partial(self.cases_along, change, among)
        return self._totals.get(change, summed) if among is None else summed()

    def cases_along(
        self, change: DesignChange, among: Array | None, seen_by: SeenBy = None
    ) -> Total:
        """The cases expected when only some of the models see a change."""
        weights = self.weights(among)
        found, moves = self.total(0.0, 0 * weights, {}), False

        def outcome(branch: Change, shares: Array) -> ByRow:
            nonlocal found, moves
            moves = moves or bool(weights[branch.moved()].any())
            found += self.weighted_cases(expressed := self.express(branch), shares)
            return self.by_row(expressed)

        try:
            g_formula = GFormula(self.graph, change.of_formula.settings, seen_by)
            if not g_formula.reaches_outcome:
                return self.cases(None, among)
            gradients = g_formula.run(outcome, weights)
        except NotEstimableError:
            if not self.is_refit:
                raise
            return found * np.nan
        if not (moves or any(each.any() for each in gradients.values())):
            return self.cases(None, among)  # exactly, or rounding would pass for an effect
        found += self.total(0.0, 0 * weights, gradients)
        # Branches can have negative weights.
        return found * np.nan if found.value <= 0 < self.cases(None, among).value else found

    def estimable(self, change: Change) -> DesignChange:
        """Its patterns are each row's mean change over the branches, which the checks look at."""
        mean = self._mean_change(change)
        found = super().estimable(mean)  # type: ignore[safe-super]
        if found.limits is not None or (
            self.separation is not None
            and self.basis.inestimable(mean.patterns, mean.columns).any()
        ):
            raise NotEstimableError(
                "The effect of the exposure or of a mediator on the outcome is infinite, as when a "
                "level has no cases or only cases, and mediators= has no method for that. Merge "
                "that level with another."
            )
        if not isinstance(self, Followed) and np.isnan(self.cases(found).value):
            raise NotEstimableError(NO_CASES_LEFT)
        return found

    def _mean_change(self, change: Change) -> Change:
        count, sums = len(self.equations.outcome), dict[int, Array]()
        nothing = ByRow(np.zeros(count), np.zeros((1, count)), np.zeros((1, len(self.names))))

        def outcome(branch: Change, shares: Array) -> ByRow:
            for column, values in zip(branch.columns, branch.patterns.T, strict=True):
                sums[column] = sums.get(column, 0.0) + shares * values[branch.index]
            return nothing

        GFormula(self.graph, change.settings).run(outcome, np.ones(count))
        patterns = np.transpose(list(sums.values()))
        return Change(patterns, np.arange(count), np.array(list(sums)), change.settings)

    def refitted(self, resample: Resample) -> Any:
        found: Any = super().refitted(resample)
        graph = found and self.graph.reweighted(_weights_for_mediators(found))
        return graph and replace(found, graph=graph, is_refit=True)

    def cautions(self, change: DesignChange) -> list[str]:
        settings = change.of_formula.settings
        mediators = self.graph.responding(settings)
        changed, found = [*settings, *(each.name for each in mediators)], list[str]()
        for each in mediators:
            if terms := [x for x in each.diverging() if any(mentions(x, n) for n in changed)]:
                fact = (
                    f"In the model of the mediator {each.name}, the effect of {listing(terms)} is "
                    "infinite, as when nobody in some group has one of its levels, so the "
                    "intervals may be too narrow."
                )
                found.append(Note(fact, "Merge rare levels, or simplify that formula."))
        # The risks by a time may be sound all the same, so this is no refusal.
        if self.over_cases and np.isnan(self.cases(change).value):
            found.append(NO_CASES_LEFT)
        return found

    def why_not(self, output: str) -> str | None:
        if output == "dose_response" and self.over_cases:
            return _NO_HAZARD_RATIO
        return _NO_COVERAGE if output == "coverage" else None

    @property
    def specification(self) -> dict[str, Any]:
        written = (f"{each.name}~{each.terms}".replace(" ", "") for each in self.graph.mediators)
        return super().specification | {"mediators": tuple(sorted(written))}


@dataclass(frozen=True, eq=False, kw_only=True)
class MediatedRegression(Mediated, Standardised):
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class MediatedPrevalence(Mediated, KnownPrevalence):
    """The mediators' models are weighted to the known risk, as the totals are."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MediatedRisks(Mediated, Risks):
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class MediatedHazards(Mediated, Hazards):
    """Each case stands for the sum over its branches of q / the hazard ratio."""

    #: Holds the graph for its risks, which every time shares.
    for_risks: Recent = field(default_factory=Recent, repr=False)

    def at(self, time: float) -> Risks:
        risks = super().at(time)
        rows = ones_unless(risks.population(None), len(self.equations.outcome)) * 1.0
        weights = _weights_for_mediators(self)
        graph = self.for_risks.get(None, partial(self.graph.summed_over, weights, rows))
        return risks.as_a(MediatedRisks, graph=graph)


_WITH_MEDIATORS: dict[type[Estimator], type[Mediated]] = {
    Standardised: MediatedRegression,
    KnownPrevalence: MediatedPrevalence,
    Hazards: MediatedHazards,
}


def with_mediators(
    estimator: Estimator,
    formula: Formula,
    mediators: Mapping[str, tuple[str, Formula]],
    compared: Mapping[str, Any] | Scenarios,
) -> Estimator:
    """`mediators` is as in `Graph.fitted`, and may be empty. `compared` is what is to change."""
    if not mediators:
        return estimator
    if estimator.sampling.cells:
        raise InputError(
            "mediators= needs a row for each person, and these rows are read as cells of a "
            "person-time table. If they are people, pass aggregated=False."
        )
    if isinstance(estimator, Followed) and (person := estimator.follow_up.person) is not None:
        names = {x for name, (_, each) in mediators.items() for x in (name, *each.variables())}
        columns = {x: formula.column(x).factorize()[0] for x in sorted(names)}
        if varying := changing(person, columns):
            raise InputError(
                f"{listing(varying)} changes within a person, and a mediator's formula takes "
                "one value for each. Use the values at the start of follow-up."
            )
    exposures = list(map(str, compared))
    if isinstance(compared, Scenarios):
        exposures = list(dict.fromkeys(name for each in compared.values() for name in each.columns))
    weights, populations = _weights_for_mediators(estimator), _populations(estimator)
    graph = Graph.fitted(mediators, formula, exposures, weights, populations)
    return estimator.as_a(_WITH_MEDIATORS[type(estimator)], graph=graph)


def _weights_for_mediators(estimator: Estimator) -> Array:
    followed = isinstance(estimator, Followed)
    return estimator.equations.weights if followed else estimator.weights(None)


def _populations(estimator: Estimator) -> Populations:
    if not isinstance(estimator, Followed):
        everybody = np.ones(len(estimator.equations.outcome))
        return Populations(everybody, everybody * np.exp(estimator.equations.offset))
    follow_up, state = estimator.follow_up, estimator.state
    # A sum over the cases stands for the time at risk, counted in the baseline hazard.
    return Populations(
        first_and_last_rows(follow_up.spells, follow_up.person)[0] * 1.0,
        np.maximum(state.sets.over_steps(state.hazards), 0),
    )
