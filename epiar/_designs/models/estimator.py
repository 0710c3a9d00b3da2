"""What every estimator supplies: the cases expected under a change, and a refit.

Measures, variances, intervals, partitions and reports are all written on these two.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import compress
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from epiar._core.arrays import ones_unless
from epiar._core.checks import Array
from epiar._core.progress import Progress
from epiar._core.recent import Recent
from epiar._designs.models.mixtures import Mixtures
from epiar._fits.basis import Basis
from epiar._fits.equations import Conditional, Equations, State
from epiar._fits.separation import Separation
from epiar._formulas.changes import Change, together
from epiar._variance.delta import Estimate, constant, correlated
from epiar._variance.influence import Coefficients, Parameters, Total
from epiar._variance.sampling import Resample, SamplingDesign
from epiar._variance.survey import ReplicatedSurvey

Kind = TypeVar("Kind", bound="Estimator")
#: The study designs that fix their numbers of cases and of controls.
SAMPLED_BY_OUTCOME = ("matched", "case_control")
# Rows times replicates, up to which their fits are kept.
_MOST_KEPT = 5_000_000


@dataclass(frozen=True, eq=False)
class DesignChange:
    """A change in the design matrix, in one fit's terms: it adds `patterns[index] @ axes`."""

    #: The same change, on the formula's rows and columns.
    of_formula: Change
    index: Array
    axes: Array
    #: If it rests on coefficients that diverge, each row's `Separation.limits`: of its changed
    #: linear predictor, or for sums over cases of the change itself.
    limits: Array | None = None

    @property
    def patterns(self) -> Array:
        return self.of_formula.patterns

    def by_pattern(self, params: Array) -> Array:
        """The change in the linear predictor."""
        return self.patterns @ (self.axes @ params)

    def weighted_sum(self, weights: Array) -> Array:
        return np.bincount(self.index, weights, len(self.patterns)) @ self.patterns @ self.axes


class ByRow(NamedTuple):
    """Each row's expected cases, unweighted."""

    cases: Array
    #: For each model that they rest on: their slopes in its linear predictor, and its coefficients
    #: of the formula's columns.
    slopes: Array
    coefficients: Array


@dataclass(frozen=True, eq=False)
class Estimator(ABC):
    """A fitted model of the outcome, with the design by which its rows were sampled.

    Wherever a method takes `among`, that marks the rows of a subgroup, or is None for all.
    """

    #: The study design, such as "cohort".
    design: str
    equations: Equations
    state: State
    sampling: SamplingDesign
    basis: Basis
    names: tuple[str, ...]
    #: The formula's row behind each row here; None if they are the same.
    source: Array | None = None
    #: Whether the outcome is a count of events rather than a risk.
    rates: bool = False
    separation: Separation | None = None
    #: Whether the number of attributable cases was asked for. A survey always gives it.
    count_asked: bool = field(default=False, kw_only=True)
    #: Further fits that the results of one study share.
    kept: Recent = field(default_factory=Recent, repr=False)

    #: What the share of its cases that a change avoids is called.
    fraction: ClassVar[str] = "paf"
    #: Whether its totals are sums over the cases, so that it has ratios but no risks or rates.
    over_cases: ClassVar[bool] = False
    #: Whether pseudo-observations added to its model give it a small-sample interval.
    takes_half_counts: ClassVar[bool] = True
    #: Whether a value that changes no term of its formula is as good as the reference.
    trusts_formula: ClassVar[bool] = True
    #: Whether a change in the design is exact, so that a ratio can be read off the coefficients.
    ratios_are_coefficients: ClassVar[bool] = True

    @abstractmethod
    def cases(self, change: DesignChange | None = None, among: Array | None = None) -> Total:
        """The cases expected after a change, or as observed."""

    def refitted(self, resample: Resample) -> Estimator | None:
        """The same estimator under other weights, if its model has a solution."""
        equations = replace(self.equations, weights=resample.weights, outcome=resample.outcome)
        state = equations.approach(self.state)
        return None if state is None else replace(self, equations=equations, state=state)

    def as_a(self, kind: type[Kind], **further: Any) -> Kind:
        """The same fit as another kind of estimator."""
        wanted = {each.name for each in fields(kind) if each.init}
        own = {each.name: getattr(self, each.name) for each in fields(self) if each.name in wanted}
        return kind(**own | further)

    @abstractmethod
    def estimable(self, change: Change) -> DesignChange:
        """A change in this fit's terms; an error if the data do not determine its effect."""

    def express(self, change: Change) -> DesignChange:
        """The same, unchecked."""
        return DesignChange(change, self.per_row(change.index), self.basis.axes[change.columns])

    def coefficient_limits(self) -> Array:
        """For each column: 0 if its coefficient is finite, ±1 if it diverges, or else NaN."""
        basis, separation = self.basis, self.separation
        limits, undetermined = np.zeros(len(self.names)), basis.redundant()
        limits[undetermined] = np.nan
        if separation is not None and (
            diverging := sorted({*undetermined} - {*separation.whole.redundant()})
        ):
            limits[diverging] = separation.limits(basis.null_space[diverging], basis.null_space)
        return limits

    # Further totals.

    def weighted_cases(self, change: DesignChange | None, weights: Array) -> Total:
        """The sum of the model's predictions, under any weights. Mediators need it and `by_row`."""
        raise NotImplementedError

    def by_row(self, change: DesignChange) -> ByRow:
        raise NotImplementedError

    @property
    def predicts_rows_apart(self) -> bool:
        """Whether `mixed_cases` can take each group of rows with combinations of its own."""
        return False

    @property
    def work_per_prediction(self) -> float:
        """The time that a row's prediction takes, beside that of a regression."""
        return 5

    def mixed_cases(self, mixtures: Mixtures, among: Array | None) -> list[Total]:
        """Weighted sums of the cases expected after many combinations of changes.

        Here each combination is one total over all the rows, and enters all the sums. An estimator
        that `predicts_rows_apart` has to replace this.
        """
        count = mixtures.count
        values, terms = np.zeros(count), np.zeros((count, len(self.equations.outcome)))
        gradients: dict[Parameters, Array] = {}
        with Progress("Shares", mixtures.predictions) as bar:
            for rows, chosen, _, weights in mixtures.combinations():
                for marked, own in zip(chosen, weights.T, strict=True):
                    made = [change.of_formula for change in compress(mixtures.changes, marked)]
                    total = self.cases(self.express(together(made)) if made else None, among)
                    values += own * total.value
                    terms += np.outer(own, np.asarray(total.terms))
                    for each, gradient in total.gradients.items():
                        gradients[each] = gradients.get(each, 0.0) + np.outer(own, gradient)
                    bar.update(len(rows))
        return [
            self.total(values[i], terms[i], {each: found[i] for each, found in gradients.items()})
            for i in range(count)
        ]

    def at_risk(self, among: Array | None = None) -> Total:
        """People, or person-time for rates."""
        terms = self.weights(among)
        terms = terms * np.exp(self.equations.offset) if self.rates else terms
        return self.total(terms.sum(), terms, {})

    def population_size(self, among: Array | None = None) -> Total:
        """The people or person-time that the rows stand for, in the units of the user's weights."""
        people = self.people(None)
        return self.sampling.centred(self.at_risk(among), people) * self.sampling.mean_weight

    def combination(self, gradient: Array) -> Total:
        """A linear combination of the coefficients."""
        return self.total(float(gradient @ self.state.params), None, {self.model: gradient})

    def total(
        self, value: float, terms: Array | None, gradients: Mapping[Parameters, Array]
    ) -> Total:
        return Total(float(value), terms, gradients, self.sampling.sample)

    # What the sampling design makes of them.

    @property
    def model(self) -> Coefficients:
        return Coefficients(self.equations, self.state)

    @property
    def parameters(self) -> tuple[Parameters, ...]:
        """All that its totals can depend on."""
        return (self.model,)

    def covariance(self, totals: Sequence[Total]) -> Array:
        return self.sampling.covariance(totals, self.model)

    def estimated(self, totals: Sequence[Total], track: bool = True) -> list[Estimate]:
        """The totals with their covariance, ready for the delta method; or just their values."""
        if not track:
            return [constant(total.value) for total in totals]
        return correlated([total.value for total in totals], self.covariance(totals))

    def replicated(self, survey: ReplicatedSurvey) -> Iterator[Estimator | None]:
        """The estimator under each of its survey's replicate weights."""
        kept: dict[int, Estimator | None] = self.kept.get((type(self), self.equations), dict)
        for position, resample in enumerate(survey.each_replicate(self.model)):
            fit = kept[position] if position in kept else self.refitted(resample)
            if survey.replicates.size <= _MOST_KEPT:
                kept[position] = fit
            yield fit

    # Its rows.

    def per_row(self, values: Array) -> Array:
        """Values given for the formula's rows, on the rows here."""
        return values if self.source is None else values[self.source]

    def people(self, among: Array | None) -> Array:
        """How many people each row holds, unweighted."""
        people = ones_unless(self.sampling.frequencies, len(self.equations.outcome))
        return people if among is None else people * among

    def population(self, among: Array | None) -> Array | None:
        """Of these rows, those that totals are summed over; None for all."""
        return among

    def weights(self, among: Array | None) -> Array:
        """Each row's weight in a total."""
        weights, among = self.equations.weights, self.population(among)
        return weights if among is None else weights * among

    def effect_of(self, change: DesignChange, among: Array | None = None) -> Array:
        """A change's summed effect on the linear predictor, as a row of gradients."""
        weights, separated = self.weights(among), self.equations.separated
        return change.weighted_sum(weights if separated is None else weights * ~separated)[None]

    def count_sets(self, among: Array | None) -> int | None:
        """How many matched sets these rows belong to; None for another design."""
        if not isinstance(self.equations, Conditional):
            return None
        return int(np.count_nonzero(np.bincount(self.equations.sets.codes, self.people(among))))

    # What it can estimate.

    @property
    def specification(self) -> dict[str, Any]:
        """What was asked of it beyond its formula. Results that are pooled must agree in this."""
        return {}

    @property
    def counts_cases(self) -> bool:
        return self.count_asked or self.sampling.survey is not None

    def why_not(self, output: str) -> str | None:
        """Why it has no "levels", "coverage" or "dose_response", if so."""
        return None

    def cautions(self, change: DesignChange) -> list[str]:
        """What makes its own estimate of this change's effect doubtful."""
        return []

    @property
    def ratio_name(self) -> str:
        return "odds_ratio" if self.over_cases else "rate_ratio" if self.rates else "risk_ratio"

    @property
    def has_risks(self) -> bool:
        """Or rates: whether everybody can be compared with and without an exposure."""
        return not self.over_cases

    @property
    def counts_non_cases(self) -> bool:
        """Whether a want of non-cases leaves its ratios unsure."""
        return not self.rates

    @property
    def prevalence(self) -> float | None:
        """The population's risk of the outcome, if that was given."""
        return None
