"""Studies simulated from one model's own fit, and analysed as it was."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly, redraw
from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._designs.models.added_weights import weights_by_outcome
from epiar._designs.models.building import build_study
from epiar._designs.models.cautions import for_subgroup, with_sound_variance
from epiar._designs.models.estimates import ModelSample
from epiar._designs.models.formulas import measures_from, totals_of
from epiar._designs.models.halves import with_halves
from epiar._designs.models.observations import Rows
from epiar._designs.models.study import RETROSPECTIVE
from epiar._designs.sample import Estimated, Sample
from epiar._fits.equations import Conditional
from epiar._fits.matched_sets import Sets
from epiar._formulas.design import Formula
from epiar._variance.delta import constant
from epiar._variance.totals import FEWEST_SETS_DRAWN


class ModelPopulation:
    """The study's rows stand for the population, and its fitted values are their true risks.

    A simulated study draws its covariates from those rows, as the intervals allow for that too.
    """

    #: The number of studies to simulate unless the user says.
    simulations = 1000

    @quietly
    def __init__(self, sample: ModelSample, formula: Formula):
        self._sample, self._formula, study = sample, formula, sample.study
        contrast = sample.contrast
        if contrast.separated:
            pieces = with_halves(study, contrast, sample.among)
            if pieces is None:
                raise NotEstimableError("The model has no finite fit to take as the truth.")
            study = pieces[0]
            contrast = contrast.restated(study.as_shift)
        self._study = study
        self._means = study.state.fitted if study.rates else np.clip(study.state.fitted, 0, 1)
        expected = replace(study, equations=replace(study.equations, outcome=self._means))
        totals = totals_of(expected, contrast, sample.among)
        found = measures_from({n: constant(t.value) for n, t in totals.items()}, expected, contrast)
        self.truth = Estimated(found, sample.ratio)

    def studies(self, count: int, rng: np.random.Generator) -> Iterator[tuple[int, Sample | None]]:
        for _ in range(count):
            yield 1, analysed_alike(self._sample, self._formula, self._draw(rng))

    def _draw(self, rng: np.random.Generator) -> Rows:
        """`source` numbers the study's rows."""
        study, sampling = self._study, self._study.sampling
        people = study.people(None)
        if sampling.units is not None:
            rows = self._whole_units(rng)
        elif sampling.cells:
            rows = self._rows(np.arange(len(people)), rng)
        elif study.rates:
            rows = self._rows(
                rng.choice(len(people), round(people.sum()), p=people / people.sum()), rng
            )
        else:
            rows = self._by_counts(rng)
        if sampling.weighted and rows.weights is None:
            rows.weights = (study.equations.weights / people)[rows.source]
        if np.ndim(study.equations.offset):
            rows.offset = np.asarray(study.equations.offset)[rows.source]
        elif study.rates and study.equations.family.link_name == "log":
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
        study, people = self._study, self._study.people(None)
        # Weights may depend on the outcome, as when all cases are taken but few of the others.
        weights = np.array(weights_by_outcome(study))
        expected = study.equations.weights * [self._means, 1 - self._means] / weights
        if study.design in RETROSPECTIVE:
            sizes = people @ study.equations.outcome, people @ (1 - study.equations.outcome)
            arms = zip(expected, sizes, strict=True)
            counts = np.ravel([redraw(arm * size / arm.sum(), rng, 1) for arm, size in arms])
        else:
            counts = redraw(expected * people.sum() / expected.sum(), rng, 1).ravel()
        kept = np.flatnonzero(counts)
        drawn = weights.ravel()[kept] if study.sampling.weighted else None
        return Rows(1.0 * (kept < len(people)), counts[kept], drawn, source=kept % len(people))

    def _whole_units(self, rng: np.random.Generator) -> Rows:
        study, sampling = self._study, self._study.sampling
        everyone = np.repeat(np.arange(len(self._means)), np.rint(study.people(None)).astype(int))
        units, count = np.asarray(sampling.units)[everyone], sampling.count(0)
        fixed = count < FEWEST_SETS_DRAWN and not sampling.clustered
        drawn = np.arange(count) if fixed else rng.integers(count, size=count)
        sizes = np.bincount(units)
        unit = np.repeat(np.arange(count), sizes[drawn])
        place = np.arange(len(unit)) - (np.cumsum(sizes[drawn]) - sizes[drawn])[unit]
        source = everyone[np.argsort(units, kind="stable")][
            (np.cumsum(sizes) - sizes)[drawn][unit] + place
        ]

        equations = study.equations
        if isinstance(equations, Conditional):
            sets = pd.factorize(unit * len(equations.sets.sizes) + equations.sets.codes[source])[0]
            pinned = None if equations.pinned is None else equations.pinned[source]
            observed = equations.outcome[source]
            linear = equations.linear(study.state.params)[source]
            outcome = Sets.arrange(sets, observed, pinned).draw_cases(linear, rng)
            rows = Rows(
                outcome if pinned is None else outcome + observed * pinned,
                groups=sets,
                source=source,
            )
        else:
            rows = self._rows(source, rng)
        rows.clusters = unit if sampling.clustered else None
        return rows


@quietly
def analysed_alike(sample: ModelSample, formula: Formula, rows: Rows) -> ModelSample | None:
    """The same analysis of other people, whose `source` is their rows in this study.

    None if it would be refused.
    """
    study, contrast, source = sample.study, sample.contrast, np.asarray(rows.source)
    exposed = contrast.exposed[source]
    among = None if sample.among is None else sample.among[source]
    if not (exposed.any() and rows.outcome.any()) or (among is not None and not among.any()):
        return None
    rows = replace(rows, source=source if study.source is None else study.source[source])
    try:
        study = build_study(
            formula, study.equations.family, rows, study.design, study.sampling.cells
        )
        study = replace(study, prevalence=sample.study.prevalence)
        contrast = replace(
            contrast.restated(study.adopt),
            exposed=exposed,
            alike=None if contrast.alike is None else contrast.alike[source],
            by_exposure=tuple(each[source] for each in contrast.by_exposure),
        )
        study, _ = with_sound_variance(study, contrast.removal, keep_sandwich=False)
    except NotEstimableError:
        return None
    return ModelSample(
        study if among is None else for_subgroup(study, contrast.removal, among), among, contrast
    )
