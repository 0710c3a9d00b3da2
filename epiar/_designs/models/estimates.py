"""The measures that a regression model gives for one change in exposure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._designs.measures import MEASURES
from epiar._designs.models.augmented import augmented_fit, summed_up
from epiar._designs.models.estimator import SAMPLED_BY_OUTCOME, DesignChange
from epiar._designs.models.from_totals import FromTotals
from epiar._designs.models.interventions import Intervention
from epiar._designs.models.measures import measures_from, totals_of
from epiar._designs.sample import Augmented, Sample
from epiar._fits.equations import Correlated
from epiar._records.values.events import FEWEST_PEOPLE
from epiar._variance.delta import Estimate, constant
from epiar._variance.dispersion import ExpectedSandwich, expected_sandwich
from epiar._variance.influence import Total

# With so many in every cell, half counts would move a limit by about 1% of a standard error.
_NO_HALF_COUNTS_FROM = 2000
# With so many degrees of freedom for a dispersion, t limits are within 1% of normal ones.
_DISPERSION_KNOWN_FROM = 120
# The Wald-type intervals of these measures hold up from so many in every cell.
_SPARSE_BELOW = {
    **dict.fromkeys(["odds_ratio", "risk_ratio", "rate_ratio", "ratio_in_exposed"], 5),
    **dict.fromkeys(["risk_difference", "rate_difference", "case_exposure"], 30),
}


@dataclass(frozen=True, eq=False)
class ModelEstimates(FromTotals):
    intervention: Intervention
    #: Whether its fraction is only the impact of moving one level's people to the reference.
    of_one_level: bool = False

    @property
    def ratio(self) -> str | None:
        if self.intervention.is_scenario:
            return None
        return (
            "odds_ratio"
            if self.estimator.over_cases and self.intervention.common_change is not None
            else "ratio_in_exposed"
        )

    def counting_cases(self) -> Sample | None:
        if self.estimator.over_cases or self.estimator.prevalence is not None:
            return None
        return replace(self, estimator=replace(self.estimator, count_asked=True))

    @cached_property
    def _overdispersion(self) -> ExpectedSandwich | None:
        estimator, removal = self.estimator, self.intervention.removal
        if not estimator.rates or estimator.sampling.of_coefficients_alone or self.separated:
            return None
        effect = estimator.effect_of(removal, self.among)
        return expected_sandwich(estimator.model, effect, estimator.people(None))

    @property
    def small_sample_df(self) -> float:
        return self.df if self._overdispersion is None else min(self.df, self._overdispersion.df)

    def _changes(self) -> list[DesignChange]:
        return self.intervention.changes

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        if not self.intervention.separated:
            return self._ordinary(track)
        # A variance at the limit would leave out the very cell that is empty.
        return {
            name: estimate.chain(estimate.value, 1.0 if name == "case_exposure" else np.nan)
            for name, estimate in self._ordinary(track).items()
        } | {name: self._penalised_estimate(name, track) for name in self.penalised}

    def _penalised_estimate(self, measure: str, track: bool) -> Estimate:
        like = self._ordinary(track)[measure]
        return like.chain(self.augmented.estimates[measure].value, np.nan)

    @cached_property
    @quietly
    def limiting_values(self) -> dict[str, Array]:
        """The ordinary estimates, or what they tend to; NaN where they tend to nothing definite."""
        return {name: estimate.value for name, estimate in self._ordinary(True).items()}

    @cached_property
    def penalised(self) -> list[str]:
        """The measures whose estimate is the augmented fit's, for want of a limiting value."""
        if not self.intervention.separated:
            return []
        return [
            name
            for name, value in self.limiting_values.items()
            if np.isnan(value) or (np.isinf(value) and MEASURES[name].kind != "ratio")
        ]

    def _ordinary(self, track: bool) -> dict[str, Estimate]:
        return self._measures(self._tracked if track else self._sums(track=False))

    def _measures(self, totals: dict[str, Estimate]) -> dict[str, Estimate]:
        return measures_from(totals, self.estimator, self.intervention)

    def _events(self) -> Array:
        """By row, the cases that the estimates rest on."""
        return self.estimator.equations.outcome

    @cached_property
    def _tracked(self) -> dict[str, Estimate]:
        return self._sums(track=True)

    def totals(self) -> list[Total]:
        return list(totals_of(self.estimator, self.intervention, self.among).values())

    def _sums(self, track: bool) -> dict[str, Estimate]:
        return self._estimated(totals_of(self.estimator, self.intervention, self.among), track)

    def counts(self, rows: Array | bool = True) -> Array:
        """Unweighted cases and non-cases in some rows; for rates, events and person-time."""
        people, equations = self.estimator.people(self.among) * rows, self.estimator.equations
        others = np.exp(equations.offset) if self.estimator.rates else 1 - equations.outcome
        return np.array([people @ equations.outcome, np.sum(people * others)])

    @property
    def population(self) -> Array:
        """How much of the population, or of its time at risk, each row stands for."""
        estimator = self.estimator
        weights, equations = estimator.weights(self.among), estimator.equations
        if estimator.rates:
            return weights * np.exp(equations.offset)
        return weights * (1 - equations.outcome) if estimator.over_cases else weights

    @cached_property
    def smallest_cell(self) -> float:
        """The fewest cases, or non-cases, among those with or without any one exposure."""
        if self.intervention.separated:
            return 0.0
        among, outcome = self.intervention.focus(self.among), self._events()
        people = self.estimator.people(among)
        one_each = among is None and self.estimator.sampling.frequencies is None  # which is quicker
        cases = outcome if one_each else people * outcome
        everybody, cells = np.array([cases.sum(), len(people) if one_each else people.sum()]), []
        for exposed in self.intervention.by_exposure:
            own = np.array(
                [cases @ exposed, np.count_nonzero(exposed) if one_each else people @ exposed]
            )
            for events, size in (own, everybody - own):
                if size:  # nobody need be at a measurement's reference
                    cells += (
                        [events, size - events] if self.estimator.counts_non_cases else [events]
                    )
        return float(min(cells, default=np.inf))

    @property
    def has_empty_cell(self) -> bool:
        return self.intervention.separated or (
            self.intervention.two_valued and self.smallest_cell == 0
        )

    def preferred(self, measure: str) -> tuple[str, ...]:
        # A subgroup's few exposed cases stand for too many if the odds ratio is everybody's.
        unsuited = (
            self.estimator.over_cases
            and self.among is not None
            and self.intervention.compared is None
        )
        if not self.intervention.separated and (
            self.estimator.sampling.chosen
            or unsuited
            or isinstance(self.estimator.equations, Correlated)
        ):
            return ()
        if measure == "ratio_in_exposed" and self.intervention.exposed.all():
            measure = "paf"  # of which it is then a mere transform
        sparse = self.smallest_cell < self._sparse_below(measure)
        unsure = not self.of_one_level and self.small_sample_df < min(
            self.df, _DISPERSION_KNOWN_FROM
        )
        return ("augmented",) if sparse or unsure else ()

    def _sparse_below(self, measure: str) -> float:
        if self.of_one_level and not self.intervention.separated:
            return 0
        return _SPARSE_BELOW.get(measure, np.inf)

    @cached_property
    @quietly
    def augmented(self) -> Augmented:
        many = self.smallest_cell >= _NO_HALF_COUNTS_FROM
        fit = self._summed_up(self._tracked) if many else self._augmented_fit()
        if (expected := self._overdispersion) and expected.people < FEWEST_PEOPLE:
            fit = replace(fit, least_variance=self._raised_to(expected.variance))
        if "population" in self._tracked:  # the real one, without the added people
            fit = replace(
                fit, population=(self._tracked["population"].value.item(), fit.population[1])
            )
        return (
            replace(fit, unpenalised=self.limiting_values) if self.intervention.separated else fit
        )

    def _raised_to(self, expected: float) -> Array:
        """The variance of log(1 - paf) if the effect's sandwich were as expected. Over a few
        people it is too small when it misses the ones with many events.
        """
        estimator, left = self.estimator, (1 - self._measures(self._tracked)["paf"]).log()
        effect = estimator.effect_of(self.intervention.removal, self.among)
        found = estimator.sampling.robust(effect, estimator.model).item()
        return np.nan_to_num(left.covariance(left) * expected / found)

    def _summed_up(self, totals: dict[str, Estimate]) -> Augmented:
        return summed_up(totals, self.estimator, self.intervention, self.among)

    def _augmented_fit(self) -> Augmented:
        found = augmented_fit(self.estimator, self.intervention, self.among)
        return found or self._summed_up(dict.fromkeys(self._tracked, constant(np.nan)))

    def why_not(self, measure: str) -> str:
        estimator = self.estimator
        risks = ("par", "pin", "ein", "risk_ratio", "risk_difference")
        rates = ("rate_ratio", "rate_difference")
        if measure == "attributable_cases":
            return "a study of cases and controls does not count a population's cases"
        if estimator.over_cases and measure in risks + rates:
            return (
                "a study that samples cases and controls yields no risks or rates, unless "
                "outcome_prevalence= gives an unmatched one its risks"
            )
        if not (estimator.over_cases or estimator.has_risks) and measure in risks:
            return "only the risk at the reference is estimated; see ratio_in_exposed"
        if estimator.rates and measure in risks:
            return "a model of event counts yields rates, not risks"
        if not estimator.rates and measure in rates:
            return "rates need a Poisson model with person-time"
        if self.intervention.is_scenario:
            return "a scenario does not divide people into exposed and unexposed"
        if measure == "odds_ratio":
            if estimator.design not in SAMPLED_BY_OUTCOME:
                return "a cohort's risks are compared directly; see the coefficients in .fit"
            return (
                "the model has no single odds ratio, as the exposure has several levels or "
                "factors or interacts with another term; see the coefficients in .fit"
            )
        if measure in risks + rates:
            return "it needs one exposure with two values; see levels() or ratio_in_exposed"
        return super().why_not(measure)
