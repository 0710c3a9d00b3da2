"""Estimates that are smooth functions of an estimator's totals, under any sampling design."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.progress import progress
from epiar._core.seeds import LastResamples, Seed
from epiar._designs.measures import with_derived
from epiar._designs.models.estimator import DesignChange, Estimator
from epiar._designs.models.resampling import bootstrapped, if_finite
from epiar._designs.sample import Sample
from epiar._variance.delta import Estimate
from epiar._variance.influence import Total
from epiar._variance.sampling import SamplingDesign
from epiar._variance.survey import ReplicatedSurvey

_FOR_SURVEYS = (
    "A survey is offered no method that assumes simple random sampling, and no bootstrap if it has "
    "replicate weights."
)


@dataclass(frozen=True, eq=False)
class FromTotals(Sample):
    """A subclass states its formulas in `base_estimates`. Refitting gives it the bootstrap and
    replicate weights.
    """

    estimator: Estimator
    #: The rows that the estimates are for; None for all.
    among: Array | None
    _resamples: LastResamples = field(default_factory=LastResamples, init=False, repr=False)

    analysis = "model"
    tested_by_interval = True

    @property
    def design(self) -> str:  # type: ignore[override]
        return self.estimator.design

    @property
    def df(self) -> float:
        return self.estimator.sampling.df

    @property
    def fraction(self) -> str:
        return self.estimator.fraction

    @property
    def one_row_each(self) -> Array | None:
        """Of the rows that the estimates are for, one for each person."""
        return self.among

    @property
    def separated(self) -> bool:
        return any(change.limits is not None for change in self._changes())

    @abstractmethod
    def _changes(self) -> list[DesignChange]:
        """The changes whose effects a resample has to determine."""

    def totals(self) -> Sequence[Total]:
        """Those that the estimates are functions of, in the order of their gradients."""
        raise NotImplementedError

    def linearised(self, measure: str, sampling: SamplingDesign) -> Total:
        """A total with a measure's influence values, as one of this fit's designs needs them."""
        under = self
        if type(sampling) is not type(self.estimator.sampling):
            under = replace(self, estimator=replace(self.estimator, sampling=sampling))
        slopes = self.estimates[measure].gradient
        terms = [total * x for total, x in zip(under.totals(), slopes, strict=True) if x]
        return sum(terms[1:], terms[0])

    def _estimated(self, totals: dict[str, Total], track: bool) -> dict[str, Estimate]:
        found = self.estimator.estimated(list(totals.values()), track)
        return dict(zip(totals, found, strict=True))

    @cached_property
    @quietly
    def estimates(self) -> dict[str, Estimate]:
        return with_derived(self.by_design(), self.ratio)

    def by_design(self) -> dict[str, Estimate]:
        """The base estimates: linearised, unless the design has replicate weights."""
        estimator, survey = self.estimator, self.estimator.sampling
        if not isinstance(survey, ReplicatedSurvey) or self.separated:
            return self.base_estimates()
        full = self._base_values()
        refits, count = estimator.replicated(survey), len(survey.replicates)
        replicates = self._values_in_each(refits, count, "Replicate weights", full)
        return {name: survey.from_replicates(full[name], replicates[name]) for name in full}

    @cached_property
    def values(self) -> dict[str, Array]:
        # Gradients cost little beside a second pass over the rows.
        return {name: estimate.value for name, estimate in self.estimates.items()}

    def replicates(self, n_resamples: int, seed: Seed) -> dict[str, Array]:
        if self.separated:  # and so is every resample
            return dict.fromkeys(self.measures, np.full(n_resamples, np.nan))
        return self._resamples.get(n_resamples, seed, self._resampled)

    @quietly
    def _resampled(self, count: int, rng: np.random.Generator) -> dict[str, Array]:
        refits = bootstrapped(self.estimator, count, rng)
        found = self._values_in_each(refits, count, "Refitting resamples", self._base_values())
        return with_derived(found, self.ratio)

    def _base_values(self) -> dict[str, Array]:
        return {name: each.value for name, each in self.base_estimates(track=False).items()}

    def _under(self, refit: Estimator) -> FromTotals | None:
        """The same estimates from a refit; None if there are none."""
        return replace(self, estimator=refit)

    def _values_in_each(
        self, refits: Iterable[Estimator | None], count: int, label: str, like: dict[str, Array]
    ) -> dict[str, Array]:
        failed = {name: np.full_like(value, np.nan) for name, value in like.items()}
        found = (x and self._under(x) for x in if_finite(self.estimator, refits, self._changes()))
        draws = []
        for each in progress(found, label, count):
            draws.append(each._base_values() if each else failed)
        return {name: np.array([draw[name] for draw in draws]) for name in failed}

    @property
    def failed_replicates(self) -> int:
        """Of a survey's replicate weights, how many give no estimate though the full ones do."""
        if not isinstance(self.estimator.sampling, ReplicatedSurvey) or self.separated:
            return 0
        estimate = self.estimates[self.fraction]
        return 0 if np.isnan(estimate.value) else int(np.isnan(estimate.gradient).sum())

    def withholds(self, method: str, measure: str) -> bool:
        if method == "augmented":
            return not self.estimator.takes_half_counts
        return method == "bootstrap" and not self.estimator.sampling.offers_bootstrap

    @property
    def restriction(self) -> str:
        return _FOR_SURVEYS if self.estimator.sampling.survey else ""
