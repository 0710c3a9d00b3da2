"""What a model's summary says about the study and about its own estimates."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.phrases import Phrase, in_a_list
from epiar._core.ranges import Range
from epiar._designs.measures import bases_of
from epiar._designs.mediation.pathways import pathways_of
from epiar._designs.models.doubly_robust import DoublyRobust
from epiar._designs.models.estimates import ModelEstimates
from epiar._designs.models.estimator import Estimator
from epiar._designs.models.exposures import Exposure
from epiar._designs.sample import Sample
from epiar._intervals.inference import Inference
from epiar._records.counts import ExposureValues, Reading
from epiar._records.values.spelling import tidy
from epiar._report.section import Section
from epiar._report.sentences import Finding, stated
from epiar._report.style import Style
from epiar._report.titles import MODEL, VARIANCE
from epiar._report.wording.base import Wording
from epiar._report.wording.mediation import MediationWording, pathways_section
from epiar._report.wording.model_notes import estimate_notes, study_notes
from epiar._report.wording.survey import design_in_words, survey_facts, survey_notes
from epiar._variance.model_based import GivenCovariance, WithinSets

MODEL_NAMES = {
    "binomial (logit link)": "logistic",
    "conditional logit": "conditional logistic",
    "Poisson (log link)": "Poisson",
}
_STANDARDISED = ("risk_ratio", "rate_ratio", "risk_difference", "rate_difference")
_SCENARIO_TITLES = {
    "paf": "Impact fraction of the scenario (paf)",
    "par": "Risk removed by the scenario (par)",
    "risk_at_reference": "Risk under the scenario",
    "hazard_paf": "Hazard-based impact fraction",
}


class Described(NamedTuple):
    """A model in words."""

    #: Such as "conditional logit".
    kind: str
    formula: str
    #: The columns of its right-hand side.
    variables: list[str]
    #: The columns of ``by``, within which it was fitted.
    by: list[str]


class ModelWording(Wording):
    sample: ModelEstimates

    def __init__(
        self, inference: Inference, reading: Reading, model: Described, exposures: list[Exposure]
    ):
        super().__init__(inference, reading)
        self.model, self.exposures = model, exposures

    @property
    def main_ratio(self) -> str | None:
        standardised = [m for m in ("risk_ratio", "rate_ratio") if m in self.sample.measures]
        return next(iter(standardised), self.sample.ratio)

    @property
    def counts_events(self) -> bool:
        estimator = self.sample.estimator
        return estimator.equations.outcome.max() > 1 and not estimator.sampling.cells

    @property
    def has_rates(self) -> bool:
        return self.sample.estimator.rates

    def count_headings(self) -> list[str]:
        estimator = self.sample.estimator
        if estimator.rates and not np.ndim(estimator.equations.offset):
            return ["Events", self._units.capitalize()]
        return super().count_headings()

    @property
    def _units(self) -> str:
        """Rows in clusters may be one person's visits."""
        return "records" if self.sample.estimator.sampling.clustered else "people"

    def outcome(self) -> str:
        if self.sample.estimator.equations.outcome.max() > 1:
            return f"the count of {self.labels.name(self.reading.outcome)}"
        return super().outcome()

    def exposure_counts(self) -> Array:
        exposed = self.sample.intervention.exposed
        return np.array([self.sample.counts(rows) for rows in (~exposed, exposed)])

    def overall_rate(self) -> float | None:
        if not self.sample.estimator.rates:
            return None
        events, time = self.sample.counts()
        return events / time

    def size(self) -> str:
        estimator, among = self.sample.estimator, self.sample.among
        people, (cases, others) = estimator.people(among).sum(), self.sample.counts()
        size: str
        if estimator.rates:
            size = Phrase("{} events", cases)
            if np.ndim(estimator.equations.offset):
                size += Phrase(" in {} units of person-time", others)
            return (
                size
                if estimator.sampling.cells
                else Phrase("{} {}, with {}", people, self._units, size)
            )
        size = super().size()
        if estimator.sampling.clustered:
            size = Phrase("{} records, of which {} were cases", people, cases)
        if sets := estimator.count_sets(among):
            size += Phrase(", in {} matched sets", sets)
        return size

    def model_name(self) -> str:
        return self.model.kind

    @property
    def weighted(self) -> bool:
        return self.sample.estimator.sampling.weighted

    @property
    def assumes_rare_outcome(self) -> bool:
        return self.sample.estimator.ratio_name == "odds_ratio"

    def as_one_level(self) -> str:
        if self.is_scenario:
            return "moved by the scenario"
        if len(self.exposures) > 1 or isinstance(self.exposures[0].reference, Range):
            return super().as_one_level()
        every_value = (
            self.sample.intervention.exposed
            == self.sample.estimator.per_row(self.exposures[0].differs)
        ).all()
        return f"other than {self.reading.unexposed}" + (
            ", in the model's terms" if not every_value else ""
        )

    def comparison(self) -> str:
        if not self.is_scenario:
            return super().comparison()
        changed = words.listing(map(self.labels.name, self.sample.intervention.changed or ()))
        return f"the study as observed against a scenario that changes {changed}"

    def adjusted_for(self) -> list[str]:
        own = self.sample.intervention.changed or [each.name for each in self.exposures]
        matching = ["the matching"] if self.sample.design == "matched" else []
        weighting = self.doubly_robust.propensity.variables if self.doubly_robust else []
        variables = dict.fromkeys([*self.model.variables, *weighting])
        if self.mediation:
            fixed = self.mediation.held_fixed()
            variables = dict.fromkeys(name for name in (*variables, *fixed) if name in fixed)
        return [self.labels.name(name) for name in variables if name not in own] + matching

    @property
    def doubly_robust(self) -> DoublyRobust | None:
        estimator = self.sample.estimator
        return estimator if isinstance(estimator, DoublyRobust) else None

    @property
    def mediation(self) -> MediationWording | None:
        pathways = pathways_of(self.sample)
        return MediationWording(self.sample, pathways, self.labels) if pathways else None

    def graph(self) -> str:
        return self.mediation.arrows(self.reading.outcome) if self.mediation else ""

    @property
    def shows_pathways(self) -> bool:
        mediation = self.mediation
        return bool(mediation and mediation.responding and self.sample.fraction == "paf")

    @cached_property
    def pathways(self) -> dict[str, Sample]:
        return self.mediation.pathways.by_name() if self.mediation else {}

    def sections_after(self, style: Style) -> list[Section]:
        if self.fault() or not self.shows_pathways:
            return []
        return [pathways_section({x: Inference(each) for x, each in self.pathways.items()}, style)]

    def _mediation_notes(self) -> list[str]:
        mediation = self.mediation
        return [*mediation.notes(), *mediation.asides(self.shows_pathways)] if mediation else []

    def _further_models(self) -> list[tuple[str, str]]:
        if self.doubly_robust:
            terms = self.doubly_robust.propensity.terms
            return [("Propensity", f"logistic: at the reference ~ {terms}")]
        return self.mediation.facts(self.reading.outcome) if self.mediation else []

    def adjustment(self) -> str:
        others = words.listing(self.adjusted_for(), 40)
        return f"adjusted for {others} {self.in_model()}" if others else "unadjusted"

    def in_model(self) -> str:
        model = MODEL_NAMES.get(self.model.kind, self.model.kind)
        if self.doubly_robust:
            model = f"doubly robust analysis, with a {model} model of the outcome and a propensity"
        return f"in a {model} model"

    def prevalence_in(self) -> str:
        if (known := self.sample.estimator.prevalence) is None:
            return super().prevalence_in()
        return f"that of the population, given the outcome prevalence {known:g}"

    def allowances(self) -> str:
        sampling = self.sample.estimator.sampling
        if sampling.survey is not None:
            design = Phrase(
                "{}; {:g} degrees of freedom", design_in_words(sampling.survey), sampling.df
            )
            return Phrase("the survey's weights and design ({})", design)
        found: list[str] = [Phrase("{} clusters", sampling.n_units)] if sampling.clustered else []
        if sampling.weighted:
            found.append("the sampling weights")
        if isinstance(sampling, GivenCovariance) and sampling.asked:
            found.append("the variance that the fit was given")
        return in_a_list(found)

    def opening(self, lead: str = "It analysed") -> list[str]:
        known = self.sample.estimator.prevalence
        return super().opening(lead) + (
            [f"The outcome prevalence {known} was taken as known."] if known else []
        )

    def study_notes(self) -> list[str]:
        return study_notes(self.sample) + survey_notes(self.sample, self.reading)

    @property
    def is_scenario(self) -> bool:
        return self.sample.intervention.is_scenario

    @property
    def _is_change(self) -> bool:
        """Whether the comparison is with another state of the world, not with no exposure."""
        return self.is_scenario or self.sample.intervention.raises

    def heading(self) -> str:
        heading, sampling = super().heading(), self.sample.estimator.sampling
        if sampling.survey is not None:
            heading += ", from a survey"
        if self.mediation:
            return f"{heading}, with mediators"
        if sampling.design_based and not self.adjusted_for():
            return heading
        return f"{heading}, {'doubly robust' if self.doubly_robust else 'adjusted by a model'}"

    def read_as(self) -> list[tuple[str, str]]:
        outcome, exposure = super().read_as()
        if self.sample.estimator.equations.outcome.max() > 1:
            outcome = ("Outcome", f"{self.reading.outcome} (a count of events)")
        prevalence = self.sample.estimator.prevalence
        known = [] if prevalence is None else [("Known", f"outcome prevalence {prevalence:g}")]
        if self.is_scenario:
            exposure = (
                "Scenario",
                f"changes {words.listing(self.sample.intervention.changed or ())}",
            )
        model = MODEL, f"{self.model.kind}: {self.model.formula}"
        return [model, *self._further_models(), outcome, exposure, *known]

    def facts(self) -> list[tuple[str, str]]:
        facts = self.read_as() + _study_facts(self.sample)
        if self.doubly_robust:
            found = self.doubly_robust.overlap(self.sample.intervention.removal, self.sample.among)
            said = (
                "{} cases at the reference, among {:,.0f} people in effect; the smallest chance "
                "of being there is {:.3g}"
            )
            facts.append(
                (
                    "Overlap",
                    Phrase(said, found.cases, found.effective_people, found.smallest_chance),
                )
            )
        return facts

    def notes(self) -> list[str]:
        notes = estimate_notes(self.sample, self._of_a_subgroup())
        return notes + self._mediation_notes() + survey_notes(self.sample, self.reading)

    def _of_a_subgroup(self) -> str:
        by = f" with the same {words.listing(self.model.by)}" if self.model.by else ""
        return f"Estimates are for the subgroup's people, from one model fitted to everyone{by}."

    def title(self, measure: str) -> str:
        sample = self.sample
        penalised = any(
            each in sample.penalised for each in (measure, *bases_of(measure, sample.ratio))
        )
        return self._title(measure) + (", penalised" if penalised else "")

    def _title(self, measure: str) -> str:
        if self.is_scenario and measure in _SCENARIO_TITLES:
            return _SCENARIO_TITLES[measure]
        title = super().title(measure)
        return f"{title}, standardised" if measure in _STANDARDISED else title

    def test_of_no_effect(self) -> tuple[str, float] | None:
        name = self.sample.fraction
        return f"the p-value of {name}", self.inference.statistic(name)

    def shown(self) -> list[str]:
        hidden, survey = (
            ["pfp", "pfe"] if self._is_change else [],
            self.sample.estimator.sampling.survey,
        )
        if survey is not None and not survey.counts_people:
            hidden.append("attributable_cases")
        return [measure for measure in super().shown() if measure not in hidden]

    def assumptions(self) -> list[str]:
        needed = "at least one of the two models" if self.doubly_robust else "the model"
        return [
            *super().assumptions(),
            f"It also needs {needed} to be right.",
            *self._of_mediators(),
        ]

    def _of_mediators(self) -> list[str]:
        return self.mediation.assumptions() if self.mediation else []

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        said, count = self._of_fraction(findings, alpha), findings.get("attributable_cases")
        if count is None or math.isnan(count.value) or "attributable_cases" not in self.shown():
            return said
        return [
            *said,
            "In the population that the survey stands for, the attributable number of cases is "
            f"{stated(count, 'attributable_cases', alpha)}.",
        ]

    def _of_fraction(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        if not self._is_change:
            return super().sentences(findings, alpha)
        found = findings["paf"]
        values = words.listing((each.at_reference for each in self.each_exposure()), 12)
        change = "under the scenario" if self.is_scenario else f"if everyone had {values},"
        if math.isnan(found.value):
            return [f"These data cannot say what would happen {change.rstrip(',')}."]
        size, way = (found, "fewer") if found.value >= 0 else (found.negated(), "more")
        cases = f" {way} {'events' if self.counts_events else 'cases'}"
        said = (
            f"{change[0].upper()}{change[1:]} there would be {stated(size, 'paf', alpha, cases)}."
        )
        return [said] if found.excludes(0) else [said, "The data do not rule out no change."]


def _values(exposure: Exposure) -> ExposureValues:
    values = tuple(map(tidy, exposure.levels))
    if isinstance(exposure.reference, Range):
        values = (exposure.others,)
    elif not 0 < len(values) <= 8:
        values = ("as observed",)
    return ExposureValues(exposure.name, values, exposure.at_reference)


def _named(exposure: Exposure, values: str) -> str:
    equals = "" if isinstance(exposure.reference, Range) else "= "
    return f"{exposure.name} {equals}{values}"


def _at_reference(exposure: Exposure) -> str:
    return _named(exposure, exposure.at_reference)


def with_exposures(reading: Reading, exposures: list[Exposure]) -> Reading:
    if len(exposures) == 1:
        (only,) = exposures
        exposed, unexposed = only.others, only.at_reference
    else:
        exposed = " or ".join(_named(each, each.others) for each in exposures)
        unexposed = " and ".join(map(_at_reference, exposures))
    names = ", ".join(each.name for each in exposures)
    return replace(
        reading,
        exposure=names,
        exposed=exposed,
        unexposed=unexposed,
        joint=len(exposures) > 1,
        exposures=tuple(map(_values, exposures)),
    )


def _study_facts(sample: ModelEstimates) -> list[tuple[str, str]]:
    estimator = sample.estimator
    people = estimator.people(sample.among)
    cases = float(people @ estimator.equations.outcome)
    if estimator.sampling.cells:
        facts = [("Events", Phrase("{} in {} cells", cases, people.sum()))]
    else:
        kind = "events" if estimator.rates else "cases"
        facts = [("People", Phrase("{} ({} {})", people.sum(), cases, kind))]
    if estimator.rates and np.ndim(estimator.equations.offset):
        time = float(people @ np.exp(estimator.equations.offset))
        facts.append(("Person-time", Phrase("{}", time)))
    if sets := estimator.count_sets(sample.among):
        facts.append(("Sets", Phrase("{}", sets)))
    return facts + variance_facts(sample)


def variance_facts(sample: ModelEstimates) -> list[tuple[str, str]]:
    estimator = sample.estimator
    return [
        *survey_facts(estimator.sampling.survey, sample.one_row_each),
        (VARIANCE, _variance(estimator)),
    ]


def _variance(estimator: Estimator) -> str:
    sampling = estimator.sampling
    t_limits = f"; t limits on {sampling.df:g} df" if np.isfinite(sampling.df) else ""
    if sampling.survey is not None:
        return ("linearised" if sampling.survey.units else "by replication") + t_limits
    if isinstance(sampling, GivenCovariance):
        return sampling.name + t_limits
    if sampling.cells:
        counts = "negative binomial" if estimator.equations.family.alpha else "Poisson"
        return f"{counts}, with person-time fixed{t_limits}"
    if isinstance(sampling, WithinSets):
        return "model-based within sets"
    over = "matched sets" if estimator.design == "matched" else "people"
    if sampling.clustered:
        over = Phrase("{} clusters", sampling.n_units)
    return (
        Phrase("sandwich, over {}", over)
        + (", with sampling weights" if sampling.weighted else "")
        + t_limits
    )
