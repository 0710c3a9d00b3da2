"""What every design offers to the interval methods and the results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from epiar._core.arrays import blocks, quietly
from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.progress import progress
from epiar._core.seeds import LastResamples, Seed
from epiar._designs.measures import CASES, with_derived
from epiar._variance.delta import Estimate, constant

Counted = TypeVar("Counted", bound="CountSample")

# Bounds the memory of a bootstrap over many strata.
_CELLS_PER_CHUNK = 2_000_000
# The share of a count by which it is moved to find a slope.
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Augmented:
    """A study's estimates with half a case and half a non-case added to each exposure group."""

    estimates: dict[str, Estimate]
    #: The unexposed share of cases; None where 1 - paf is not taken as a ratio of two shares.
    unexposed: Estimate | None
    #: The risk of everybody, and the two risks or rates that a difference compares.
    risk: Estimate | None = None
    compared: tuple[Estimate, Estimate] | None = None
    #: A floor under the variance of log(1 - paf).
    least_variance: Array | float = 0.0
    #: Whether the limits of the paf lie halfway to the Wald ones, on the scale of log(1 - paf).
    halfway: bool = False
    #: Whether a risk may be unsure for want of non-cases, so that it is no binomial share.
    weighted: bool = False
    #: For a number of cases: the population's size, with its relative error as that of a 1.
    population: tuple[float, Estimate | float] = (1.0, 1.0)
    #: Whether `risk` is a rate or a count, and so has no upper bound.
    unbounded: bool = False
    #: Under separation, what the ordinary estimates tend to.
    unpenalised: dict[str, Array] = field(default_factory=dict)


class Sample(ABC):
    """One study, or a batch of studies of one shape, together with how it was sampled."""

    design: str
    #: With the design, selects the interval methods: see `epiar.methods`.
    analysis: str

    @property
    def df(self) -> float:
        """The degrees of freedom of the standard errors."""
        return np.inf

    def df_of(self, measure: str) -> float:
        return self.df

    @property
    def small_sample_df(self) -> Array | float:
        """Those of its small-sample intervals, which also allow for an estimated dispersion."""
        return self.df

    #: Whether its p-values come from the default interval, not from a test of its own.
    tested_by_interval = False

    @property
    def fraction(self) -> str:
        """The measure that is its attributable fraction."""
        return "paf"

    @property
    @abstractmethod
    def ratio(self) -> str | None:
        """The ratio that `afe` and `pfe` rest on, if there is one."""

    @abstractmethod
    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        """The measures that derive from no other. Gradients may be left out without `track`."""

    @cached_property
    @quietly
    def estimates(self) -> dict[str, Estimate]:
        return with_derived(self.base_estimates(), self.ratio)

    @cached_property
    @quietly
    def values(self) -> dict[str, Array]:
        """The estimates alone, without the cost of their gradients."""
        base = {name: each.value for name, each in self.base_estimates(track=False).items()}
        return with_derived(base, self.ratio)

    @cached_property
    def measures(self) -> tuple[str, ...]:
        return tuple(self.values)

    def holding(self, measure: str) -> Sample:
        """The sample that estimates a measure: this one, unless it does so only on request."""
        if measure != CASES or measure in self.measures:
            return self
        return self._with_cases or self

    @cached_property
    def _with_cases(self) -> Sample | None:
        return self.counting_cases()

    def counting_cases(self) -> Sample | None:
        """The same study with its number of attributable cases, if it has one."""
        return None

    def gives(self, measure: str) -> bool:
        return measure in self.holding(measure).measures

    @property
    def defined(self) -> Array:
        """False for the studies of a batch that cannot be analysed at all."""
        return np.array(True)

    def for_wald(self, measure: str, correction: float = 0.0) -> Sample:
        """The sample that Wald-type intervals use: this one, unless empty cells are filled."""
        return self

    @cached_property
    def augmented(self) -> Augmented:
        raise NotImplementedError

    def preferred(self, measure: str) -> tuple[str, ...] | None:
        """The methods to take first for a base measure, if the study itself decides that."""
        return None

    def withholds(self, method: str, measure: str) -> bool:
        """Whether a method of its kind of analysis does not suit this study."""
        return False

    @property
    def restriction(self) -> str:
        """Why it lacks methods that a user might expect, if it does."""
        return ""

    @property
    def has_empty_cell(self) -> bool:
        """Whether one study lacks a kind of observation that its estimates turn on."""
        return False

    @property
    def zero_by_design(self) -> bool:
        """Whether nothing is removed, so that the fraction is 0 without any doubt."""
        return False

    def why_not(self, measure: str) -> str:
        """Why this sample does not identify a measure."""
        return "this analysis does not estimate it"

    def replicates(self, n_resamples: int, seed: Seed) -> dict[str, Array]:
        """Each measure in bootstrap resamples of one study, drawn as the study was."""
        raise NotEstimableError("This result holds no data to resample. Use method='wald'.")

    def each(self) -> list[Sample]:
        """The studies of a batch, one by one."""
        return [self]

    @property
    def shape(self) -> tuple[int, ...]:
        return ()


@dataclass(frozen=True, eq=False)
class Estimated(Sample):
    """Estimates made elsewhere, so that they can be given Wald-type intervals."""

    given: dict[str, Estimate]
    rests_on: str | None = None
    design = "cohort"  # any design: the Wald-type methods are the same in all
    analysis = "derived"

    @property
    def ratio(self) -> str | None:
        return self.rests_on

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        return self.given


class Undefined(Sample):
    """A study in which nothing can be estimated, with the measures of its siblings."""

    def __init__(self, like: Sample):
        self.design, self.analysis = like.design, like.analysis
        self._ratio, self._measures = like.ratio, like.measures
        self._preferred = {measure: like.preferred(measure) for measure in like.measures}
        self.like, self._fraction = like, like.fraction
        self._withheld = {m for m in ("augmented", "bootstrap") if like.withholds(m, like.fraction)}

    def withholds(self, method: str, measure: str) -> bool:
        return method in self._withheld

    def counting_cases(self) -> Sample | None:
        return Undefined(self.like.holding(CASES)) if self.like.gives(CASES) else None

    @property
    def fraction(self) -> str:
        return self._fraction

    @property
    def ratio(self) -> str | None:
        return self._ratio

    @property
    def defined(self) -> Array:
        return np.array(False)

    def preferred(self, measure: str) -> tuple[str, ...] | None:
        return self._preferred[measure]

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        return dict.fromkeys(self._measures, constant(np.nan))


@dataclass(frozen=True, eq=False)
class CountSample(Sample):
    """A sample that is an array of counts, with leading batch axes."""

    counts: Array
    _resamples: LastResamples = field(default_factory=LastResamples, init=False, repr=False)

    #: How many trailing axes of `counts` make up one study.
    study_axes = 2

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Counts of `size` resamples of one study."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.counts.shape[: -self.study_axes]

    @cached_property
    def measures(self) -> tuple[str, ...]:
        # An empty batch tells which measures there are without computing any.
        empty = np.zeros((0, *self.counts.shape[-self.study_axes :]))
        return tuple((self.with_counts(empty) if self.shape else self).values)

    def with_counts(self: Counted, counts: Array) -> Counted:
        return replace(self, counts=np.asarray(counts, dtype=float))

    @property
    def batch_key(self) -> Hashable:
        """Equal for the studies that can make up one batch."""
        return type(self), self.counts.shape

    def batch_of(self, alike: Sequence[Any]) -> CountSample:
        return self.with_counts(np.array([study.counts for study in alike]))

    def each(self) -> list[Sample]:
        if not self.shape:
            return [self]
        return [self.with_counts(self.counts[index]) for index in np.ndindex(self.shape)]

    def replicates(self, n_resamples: int, seed: Seed) -> dict[str, Array]:
        return self._resamples.get(n_resamples, seed, self._resampled)

    @quietly
    def slopes(self, measure: str, centred: bool) -> Array:
        """What one more in each cell does to one study's measure, by central differences.

        If `centred`, the total is fixed, so that one more there is one fewer anywhere.
        """
        flat = self.counts.ravel()
        cells, alike = np.unique(self._like_cells(), return_inverse=True)
        found = np.zeros(len(cells))
        for part in blocks(len(cells), max(1, _CELLS_PER_CHUNK // len(flat))):
            steps = _STEP * flat * (np.arange(len(flat)) == cells[part, None])
            moved = np.reshape([flat + steps, flat - steps], (-1, *self.counts.shape))
            above, below = self.with_counts(moved).holding(measure).values[measure].reshape(2, -1)
            found[part] = (above - below) / (2 * steps.sum(axis=1))
        found = np.where(flat > 0, found[alike], 0.0)
        return (found - centred * np.average(found, weights=flat)).reshape(self.counts.shape)

    def _like_cells(self) -> Array:
        """For each cell, the first that is sure to have the same slope."""
        return np.arange(self.counts.size)

    def _resampled(self, count: int, rng: np.random.Generator) -> dict[str, Array]:
        step = max(1, _CELLS_PER_CHUNK // self.counts.size)
        chunks = []
        for start in progress(range(0, count, step), "Resampling"):
            chunks.append(self.with_counts(self.draw(rng, min(step, count - start))).values)
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def in_batches(studies: Sequence[Sample]) -> list[tuple[list[int], Sample]]:
    """The positions of studies that are alike, with their batch. A lone study stays as it is."""
    kinds: dict[Hashable, list[int]] = {}
    for position, study in enumerate(studies):
        key = study.batch_key if isinstance(study, CountSample) else position
        kinds.setdefault(key, []).append(position)
    batches = []
    for positions in kinds.values():
        batch = studies[positions[0]]
        if isinstance(batch, CountSample) and len(positions) > 1:
            batch = batch.batch_of([studies[position] for position in positions])
        batches.append((positions, batch))
    return batches
