"""A model's measures from its augmented fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._designs.models.estimator import Estimator
from epiar._designs.models.interventions import Intervention, pattern_of_all
from epiar._designs.models.measures import measures_from, totals_of
from epiar._designs.models.pseudo_observations import as_expected, with_pseudo_observations
from epiar._designs.models.regression import KnownPrevalence
from epiar._designs.sample import Augmented
from epiar._variance.delta import Estimate, correlated
from epiar._variance.influence import Total
from epiar._variance.model_based import WithinSets


def augmented_fit(
    estimator: Estimator, intervention: Intervention, among: Array | None
) -> Augmented | None:
    """None if the fit with pseudo-observations has no solution."""
    samples = with_pseudo_observations(estimator, intervention, among)
    no_cases = estimator.over_cases and not estimator.people(among) @ estimator.equations.outcome
    if samples is None or no_cases:
        return None
    if known := [each for each in samples if isinstance(each, KnownPrevalence)]:
        arms = tuple(np.sum([each.arms for each in known], axis=0))
        samples = [replace(each, all_arms=arms) for each in known]
    real = samples[0]
    intervention = intervention.restated(real.express)
    own = [totals_of(each, intervention, among) for each in samples]
    values = {name: sum(totals[name].value for totals in own) for name in own[0]}
    # All the samples share the parameters, so a total's gradient is the sum of theirs.
    gradients: dict[str, list[Any]] = {
        name: [
            sum(
                totals[name].gradients.get(each, 0.0)
                for totals, each in zip(own, alike, strict=True)
            )
            for alike in zip(*(sample.parameters for sample in samples), strict=True)
        ]
        for name in values
    }
    if "log_odds_ratio" in values:  # which is no sum over rows
        values["log_odds_ratio"] = own[0]["log_odds_ratio"].value
        gradients["log_odds_ratio"][0] = intervention.log_odds_ratio()

    def covariance_from(sample: Estimator, totals: dict[str, Total] | None = None) -> Array:
        totals = totals or totals_of(sample, intervention, among)
        whole = (dict(zip(sample.parameters, each, strict=True)) for each in gradients.values())
        return sample.covariance(
            [replace(x, gradients=each) for x, each in zip(totals.values(), whole, strict=True)]
        )

    covariance = covariance_from(real, own[0])
    if not real.sampling.of_coefficients_alone:
        added = sum(map(covariance_from, samples[1:], own[1:]))
        covariance = covariance + added
        if _needs_floor(real, intervention):
            expected = sum(map(covariance_from, as_expected(real))) + added
            of_paf = {"avoided": values["cases"], "cases": -values["avoided"]}  # up to a factor
            slopes = np.array([of_paf.get(name, 0.0) for name in values])
            covariance *= np.fmax(slopes @ expected @ slopes / (slopes @ covariance @ slopes), 1)
    found = dict(zip(values, correlated(list(values.values()), covariance), strict=True))
    return summed_up(found, real, intervention, among)


def _needs_floor(estimator: Estimator, intervention: Intervention) -> bool:
    """Where a few extreme people carry the estimate, a sandwich is too small if they are absent."""
    sampling = estimator.sampling
    if (
        not estimator.equations.family.binomial
        or isinstance(sampling, WithinSets)
        or sampling.weighted
        or estimator.prevalence is not None
        or intervention.two_valued
    ):
        return False
    return intervention.is_scenario or not estimator.over_cases


def summed_up(
    total: dict[str, Estimate],
    estimator: Estimator,
    intervention: Intervention,
    among: Array | None,
) -> Augmented:
    # For cases and controls, the few people free of several exposures would set the limits alone.
    joint = estimator.over_cases and len(intervention.by_exposure) > 1
    rows = estimator.population(among)
    all_exposed = intervention.exposed.all(where=True if rows is None else rows)
    unexposed = None if joint or all_exposed else 1 - total["exposed"] / total["cases"]
    risk = compared = None
    if "at_risk" in total:
        risk = total["cases"] / total["at_risk"]
    population: tuple[float, Estimate | float] = 1.0, 1.0
    if "population" in total:
        population = (
            total["population"].value.item(),
            total["population"] / total["population"].value,
        )
    elif estimator.counts_cases:
        risk, population = total["cases"], (estimator.sampling.mean_weight, 1.0)
    if "gained" in total:
        without = total["remaining"] / total["at_risk"]
        compared = without + total["gained"] / total["at_risk"], without
    # With several odds ratios q2 is no plain share of controls, and its limits reach too far.
    halfway = (
        estimator.over_cases and pattern_of_all(intervention.removal, intervention.exposed) is None
    )
    return Augmented(
        measures_from(total, estimator, intervention),
        unexposed,
        risk,
        compared,
        halfway=halfway,
        weighted=estimator.sampling.weighted,
        population=population,
        unbounded=estimator.rates or estimator.over_cases,
    )
