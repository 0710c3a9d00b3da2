"""Studies simulated from one model's own fit, and analysed as it was."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly, redraw
from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._designs.models.building import build_estimator
from epiar._designs.models.estimates import ModelEstimates
from epiar._designs.models.estimator import SAMPLED_BY_OUTCOME
from epiar._designs.models.half_counts import weights_by_outcome
from epiar._designs.models.measures import measures_from, totals_of
from epiar._designs.models.observations import Rows
from epiar._designs.models.pseudo_observations import with_pseudo_observations
from epiar._designs.models.variance_checks import for_subgroup, with_sound_variance
from epiar._designs.sample import Estimated, Sample
from epiar._fits.equations import Conditional
from epiar._fits.matched_sets import Sets
from epiar._formulas.design import Formula
from epiar._variance.delta import constant
from epiar._variance.model_based import FEWEST_SETS_DRAWN


class ModelPopulation:
    """The study's rows stand for the population, and its fitted values are their true risks.

    A simulated study draws its covariates from those rows, as the intervals allow for that too.
    """

    #: The number of studies to simulate unless the user says.
    simulations = 1000

    @quietly
    def __init__(self, sample: ModelEstimates, formula: Formula):
        self._sample, self._formula, estimator = sample, formula, sample.estimator
        intervention = sample.intervention
        if intervention.separated:
            pieces = with_pseudo_observations(estimator, intervention, sample.among)
            if pieces is None:
                raise NotEstimableError("The model has no finite fit to take as the truth.")
            estimator = pieces[0]
            intervention = intervention.restated(estimator.express)
        self._study = estimator
        self._means = (
            estimator.state.fitted if estimator.rates else np.clip(estimator.state.fitted, 0, 1)
        )
        expected = replace(estimator, equations=replace(estimator.equations, outcome=self._means))
        totals = totals_of(expected, intervention, sample.among)
        found = measures_from(
            {n: constant(t.value) for n, t in totals.items()}, expected, intervention
        )
        self.truth = Estimated(found, sample.ratio)

    def studies(self, count: int, rng: np.random.Generator) -> Iterator[tuple[int, Sample | None]]:
        for _ in range(count):
            yield 1, analysed_alike(self._sample, self._formula, self._draw(rng))

    def _draw(self, rng: np.random.Generator) -> Rows:
        """`source` numbers the study's rows."""
        estimator, sampling = self._study, self._study.sampling
        people = estimator.people(None)
        if sampling.units is not None:
            rows = self._whole_units(rng)
        elif sampling.cells:
            rows = self._rows(np.arange(len(people)), rng)
        elif estimator.rates:
            rows = self._rows(
                rng.choice(len(people), round(people.sum()), p=people / people.sum()), rng
            )
        else:
            rows = self._by_counts(rng)
        if sampling.weighted and rows.weights is None:
            rows.weights = (estimator.equations.weights / people)[rows.source]
        if np.ndim(estimator.equations.offset):
            rows.offset = np.asarray(estimator.equations.offset)[rows.source]
        elif estimator.rates and estimator.equations.family.link_name == "log":
            rows.offset = np.zeros(len(rows.outcome))  # so that counts of 0 and 1 still give rates
        return rows

    def _rows(self, source: Array, rng: np.random.Generator) -> Rows:
        means, family = self._means[source], self._study.equations.family
        if not self._study.rates:
            return Rows(1.0 * (rng.random(len(source)) < means), source=source)
        if family.alpha:
            size = np.maximum(means, 1e-300) ** (2 - family.power) / family.alpha
            means = rng.gamma(size, means / size)
        return Rows(1.0 * rng.poisson(means), source=source)

    def _by_counts(self, rng: np.random.Generator) -> Rows:
        estimator, people = self._study, self._study.people(None)
        # Weights may depend on the outcome, as when all cases are taken but few of the others.
        weights = np.array(weights_by_outcome(estimator))
        expected = estimator.equations.weights * [self._means, 1 - self._means] / weights
        if estimator.design in SAMPLED_BY_OUTCOME:
            sizes = people @ estimator.equations.outcome, people @ (1 - estimator.equations.outcome)
            arms = zip(expected, sizes, strict=True)
            counts = np.ravel([redraw(arm * size / arm.sum(), rng, 1) for arm, size in arms])
        else:
            counts = redraw(expected * people.sum() / expected.sum(), rng, 1).ravel()
        kept = np.flatnonzero(counts)
        drawn = weights.ravel()[kept] if estimator.sampling.weighted else None
        return Rows(1.0 * (kept < len(people)), counts[kept], drawn, source=kept % len(people))

    def _whole_units(self, rng: np.random.Generator) -> Rows:
        estimator, sampling = self._study, self._study.sampling
        everyone = np.repeat(
            np.arange(len(self._means)), np.rint(estimator.people(None)).astype(int)
        )
        units, count = np.asarray(sampling.units)[everyone], sampling.n_units
        fixed = count < FEWEST_SETS_DRAWN and not sampling.clustered
        drawn = np.arange(count) if fixed else rng.integers(count, size=count)
        sizes = np.bincount(units)
        unit = np.repeat(np.arange(count), sizes[drawn])
        place = np.arange(len(unit)) - (np.cumsum(sizes[drawn]) - sizes[drawn])[unit]
        source = everyone[np.argsort(units, kind="stable")][
            (np.cumsum(sizes) - sizes)[drawn][unit] + place
        ]

        equations = estimator.equations
        if isinstance(equations, Conditional):
            sets = pd.factorize(unit * len(equations.sets.sizes) + equations.sets.codes[source])[0]
            separated = None if equations.separated is None else equations.separated[source]
            observed = equations.outcome[source]
            linear = estimator.state.linear[source]
            outcome = Sets.arrange(sets, observed, separated).draw_cases(linear, rng)
            rows = Rows(
                outcome if separated is None else outcome + observed * separated,
                groups=sets,
                source=source,
            )
        else:
            rows = self._rows(source, rng)
        rows.clusters = unit if sampling.clustered else None
        return rows


@quietly
def analysed_alike(sample: ModelEstimates, formula: Formula, rows: Rows) -> ModelEstimates | None:
    """The same analysis of other people, whose `source` is their rows in this study.

    None if it would be refused.
    """
    estimator, intervention, source = sample.estimator, sample.intervention, np.asarray(rows.source)
    exposed = intervention.exposed[source]
    among = None if sample.among is None else sample.among[source]
    if not (exposed.any() and rows.outcome.any()) or (among is not None and not among.any()):
        return None
    rows = replace(rows, source=source if estimator.source is None else estimator.source[source])
    try:
        estimator = build_estimator(
            formula,
            estimator.equations.family,
            rows,
            estimator.design,
            estimator.sampling.cells,
            prevalence=estimator.prevalence,
        )
        intervention = replace(
            intervention.restated(estimator.estimable),
            exposed=exposed,
            alike=None if intervention.alike is None else intervention.alike[source],
            by_exposure=tuple(each[source] for each in intervention.by_exposure),
        )
        estimator, _ = with_sound_variance(estimator, intervention.removal, keep_sandwich=False)
    except NotEstimableError:
        return None
    return ModelEstimates(
        estimator if among is None else for_subgroup(estimator, intervention.removal, among),
        among,
        intervention,
    )
