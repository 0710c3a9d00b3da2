"""The doubly robust fraction, by augmented inverse probability weighting.

With D = 1 for those at the reference, their chance π of being there and their predicted risk m
there, a person's cases at the reference are estimated by m + D (Y - m) / π. That is consistent if
the model of m or that of π is right (Robins, Rotnitzky and Zhao 1994; Sjölander and Vansteelandt
2011).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._core.matrices import Matrix, dense
from epiar._core.phrases import Note, Phrase
from epiar._core.words import listing
from epiar._designs.models.estimator import DesignChange, Estimator
from epiar._designs.models.regression import Standardised
from epiar._fits.basis import Basis
from epiar._fits.equations import Equations, Independent
from epiar._fits.family import Family
from epiar._fits.solution import find_solution
from epiar._formulas.changes import Change
from epiar._formulas.design import Formula
from epiar._variance.influence import Coefficients, Total
from epiar._variance.sampling import effective_number

_LOGISTIC = Family(binomial=True, link_name="logit")
# Past these, a few people carry the estimate, and Wald limits are doubtful.
_LOW_CHANCE, _MOST_WITH_LOW_CHANCE = 0.025, 0.02
_FEWEST_CASES = 30
_MOST_IMBALANCE = 0.2
_NOT_OFFERED = {
    "levels": "propensity= models who is at the reference, and not who is at each level, so there "
    "are no levels. Leave it out for those.",
    "dose_response": "propensity= models who is at the reference, and not who has each dose, so "
    "there is no curve. Leave it out for that.",
    "coverage": "Coverage is not simulated with propensity=, as it depends on which of the two "
    "models is right. As a check, compare the default interval with method='bootstrap'.",
}


class Overlap(NamedTuple):
    """How well the people at the reference can stand for everybody."""

    smallest_chance: float
    share_with_low_chance: float
    cases: float
    #: Kish's effective number of them, under the weights w / π.
    effective_people: float
    #: The mean of D / π, which should be near 1.
    balance: float


@dataclass(frozen=True, eq=False)
class PropensityModel:
    """The logistic regression of being at the reference. Each set of exposures has its own fit."""

    terms: str
    variables: list[str]
    exog: Matrix
    names: Sequence[str]
    #: By exposure, the rows that are not at its reference.
    exposed: Mapping[str, Array]
    weights: Array
    _fits: dict[bytes, Coefficients] = field(default_factory=dict, repr=False)

    def at_reference(self, change: Change) -> Array:
        """D."""
        return ~np.any([self.exposed[name] for name in change.settings], axis=0)

    def with_exposures(self, names: list[str]) -> PropensityModel:
        """With a further term for each of these."""
        exog = np.column_stack([dense(self.exog), *(self.exposed[name] for name in names)])
        return replace(self, exog=exog, names=[*self.names, *names], _fits={})

    def fitted(self, at_reference: Array, weights: Array) -> Coefficients | None:
        """None if it has no solution under a resample's weights."""
        if (key := np.packbits(at_reference).tobytes()) not in self._fits:
            self._fits[key] = self._solved(at_reference)
        whole = self._fits[key]
        if weights is self.weights:
            return whole
        equations = replace(whole.equations, weights=weights)
        state = equations.approach(whole.state)
        return None if state is None else Coefficients(equations, state)

    def _solved(self, at_reference: Array) -> Coefficients:
        exog = self.exog

        def setup(separated: Array | None) -> tuple[Basis, Equations]:
            basis = Basis.of(exog if separated is None else exog[~separated])
            shared = at_reference * 1.0, 0.0, self.weights, _LOGISTIC
            return basis, Independent(basis.express(exog), *shared, separated=separated)

        found = find_solution(setup, self.names)
        if not found.basis.axes.size:
            raise NotEstimableError(
                "The terms of propensity= tell exactly who is exposed, so nobody at the reference "
                "is like any exposed person. Remove a term that is made from the exposure."
            )
        return Coefficients(found.equations, found.state)


def _chances(fit: Coefficients) -> Array:
    return fit.equations.at_limits(slice(None), fit.state.fitted)[0]


@dataclass(frozen=True, eq=False, kw_only=True)
class DoublyRobust(Standardised):
    propensity: PropensityModel

    takes_half_counts = trusts_formula = False
    # Each combination of exposures has its own π, so they cannot share one pass over the rows.
    mixed_cases, predicts_rows_apart = Estimator.mixed_cases, False
    work_per_prediction = 100

    @classmethod
    def of(
        cls, outcome_model: Estimator, formula: Formula, terms: str, exposed: Mapping[str, Array]
    ) -> DoublyRobust:
        """`formula` is the propensity's, and `terms` its right side as written."""
        if outcome_model.rates:
            raise InputError(
                "propensity= is for a yes-or-no outcome, not for counts of events. Leave it out."
            )
        propensity = PropensityModel(
            terms,
            formula.variables(),
            formula.exog,
            formula.names,
            exposed,
            outcome_model.equations.weights,
        )
        return outcome_model.as_a(cls, propensity=propensity)

    def cases(self, change: DesignChange | None = None, among: Array | None = None) -> Total:
        weights, outcome = self.weights(among), self.equations.outcome
        observed = weights * outcome
        if change is None:
            return self.total(observed.sum(), observed, {})
        at_reference = self.propensity.at_reference(change.of_formula)
        if (fit := self.propensity.fitted(at_reference, self.equations.weights)) is None:
            return self.total(np.nan, observed, {})
        chances = _chances(fit)
        inverse = _inverse(at_reference, chances)
        # The sum of w (1 - D / π) m, with its gradient in the outcome's coefficients.
        predicted = self.weighted_cases(change, weights * (1 - inverse))
        in_propensity = -(weights * inverse * (outcome - self.state.fitted) * (1 - chances))
        gradient = in_propensity @ fit.equations.exog
        return predicted + self.total(observed @ inverse, observed * inverse, {fit: gradient})

    def estimable(self, change: Change) -> DesignChange:
        found = super().estimable(change)
        if found.limits is not None:
            raise NotEstimableError(
                "The exposure's effect is infinite, as when a group has no cases, and the doubly "
                "robust fraction has no method for that. Leave out propensity=."
            )
        at_reference = self.propensity.at_reference(change)
        if (at_reference & change.moved()).any():
            raise NotEstimableError(
                "A term looks at the exposure in other rows, and propensity= models only a row's "
                "own. Leave it out."
            )
        if not at_reference.any():
            raise NotEstimableError(
                "Nobody is at the reference, so propensity= has nobody to weight. Choose a "
                "reference that people have, or leave it out."
            )
        return found

    def overlap(self, change: DesignChange, among: Array | None = None) -> Overlap:
        at_reference, people, weights = (
            self.propensity.at_reference(change.of_formula),
            self.people(among),
            self.weights(among),
        )
        fit = self.propensity.fitted(at_reference, self.equations.weights)
        assert fit is not None
        chances = _chances(fit)
        weighted = weights * _inverse(at_reference, chances)
        return Overlap(
            float(chances[people > 0].min()),
            float(people @ (chances < _LOW_CHANCE) / people.sum()),
            float(people @ (self.equations.outcome * at_reference)),
            effective_number(weighted / self.people(None), people),
            float(weighted.sum() / weights.sum()),
        )

    def cautions(self, change: DesignChange) -> list[str]:
        overlap = self.overlap(change)
        found: list[str] = []
        if overlap.share_with_low_chance > _MOST_WITH_LOW_CHANCE:
            fact = Phrase(
                "For {:.1%} of the people, the chance of being at the reference is under {}, so "
                "the estimate rests on the outcome's model or on a few large weights.",
                overlap.share_with_low_chance,
                str(_LOW_CHANCE),
            )
            found.append(Note(fact, "Leave out the kinds of people who are nearly always exposed."))
        if overlap.cases < _FEWEST_CASES:
            fact = Phrase(
                "Only {} of the cases are at the reference, so the doubly robust intervals may be "
                "too narrow.",
                overlap.cases,
            )
            found.append(Note(fact, "Without propensity=, the default interval allows for that."))
        if abs(overlap.balance - 1) > _MOST_IMBALANCE:
            fact = Phrase(
                "Weighted by the propensity, those at the reference stand for {:.2f} times the "
                "study, so that model seems to fit poorly.",
                overlap.balance,
            )
            found.append(Note(fact, "Add curves or interactions to propensity=."))
        return found + self._confounded_by_exposures(change)

    def _confounded_by_exposures(self, change: DesignChange) -> list[str]:
        """When only some exposures are removed, the others are confounders that π leaves out."""
        removed = change.of_formula.settings
        if not (others := [name for name in self.propensity.exposed if name not in removed]):
            return []
        try:
            wider = replace(self, propensity=self.propensity.with_exposures(others)).cases(change)
        except NotEstimableError:
            return []
        totals = [self.cases(), self.cases(change), wider]
        cases, *left = self.estimated(totals)
        own, other = (1 - each / cases for each in left)
        if not abs(own.value - other.value) > max(own.std_err, other.std_err):
            return []
        fact = Phrase(
            "The fraction of {} alone is not doubly robust, as the propensity model leaves out {}: "
            "with that it would be {:.3f} and not {:.3f}, so the outcome's model seems wrong.",
            listing(sorted(removed)),
            listing(others),
            float(other.value),
            float(own.value),
        )
        advice = "Add the exposures' interaction to the formula, or analyse this one on its own "
        return [Note(fact, advice + "with the others in propensity=.")]

    def why_not(self, output: str) -> str | None:
        return _NOT_OFFERED.get(output)

    @property
    def has_risks(self) -> bool:
        """Not of everybody being exposed, which would need that chance to stay above 0 too."""
        return False

    @property
    def specification(self) -> dict[str, Any]:
        return {"propensity": self.propensity.terms.replace(" ", "")}


def _inverse(at_reference: Array, chances: Array) -> Array:
    """D / π."""
    return np.divide(1, chances, out=np.zeros(len(chances)), where=at_reference)
