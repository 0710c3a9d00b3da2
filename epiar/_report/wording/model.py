"""What a model's summary says about the study and about its own estimates."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._designs.measures import bases_of
from epiar._designs.models.estimates import ModelSample
from epiar._designs.models.study import Study
from epiar._designs.sample import Sample, Undefined
from epiar._intervals.wald import wald_statistic
from epiar._records.counts import Reading
from epiar._records.frames.dropped import counted
from epiar._records.values.spelling import tidy
from epiar._report.notes import RARE_OUTCOME, ROWS_ARE_CELLS, ROWS_ARE_PEOPLE
from epiar._report.sentences import Finding, quoted, sentences
from epiar._report.wording.base import Wording

_FEW_CASES_PER_COEFFICIENT = 5
_SCENARIO_TITLES = {
    "paf": "Impact fraction of the scenario (paf)",
    "par": "Risk removed by the scenario (par)",
}


class ModelWording(Wording):
    sample: ModelSample

    def __init__(
        self, sample: ModelSample, reading: Reading, description: str, references: Mapping[str, Any]
    ):
        super().__init__(sample, reading)
        self.description, self.references = description, references

    @property
    def _is_scenario(self) -> bool:
        return self.sample.contrast.is_scenario

    @property
    def _is_change(self) -> bool:
        """Whether the comparison is with another state of the world, not with no exposure."""
        return self._is_scenario or self.sample.contrast.raises

    def heading(self) -> str:
        return f"{super().heading()}, adjusted by a model"

    def read_as(self) -> list[tuple[str, str]]:
        outcome, exposure = super().read_as()
        if self.sample.study.equations.outcome.max() > 1:
            outcome = ("Outcome", f"{self.reading.outcome} (a count of events)")
        if self._is_scenario:
            exposure = ("Scenario", f"changes {words.listing(self.sample.contrast.changed or ())}")
        return [("Model", self.description), outcome, exposure]

    def facts(self) -> list[tuple[str, str]]:
        return self.read_as() + _study_facts(self.sample)

    def notes(self) -> list[str]:
        return _estimate_notes(self.sample)

    def title(self, measure: str) -> str:
        sample = self.sample
        penalised = any(
            each in sample.penalised for each in (measure, *bases_of(measure, sample.ratio))
        )
        return self._title(measure) + ", penalised" * penalised

    def _title(self, measure: str) -> str:
        if self._is_scenario and measure in _SCENARIO_TITLES:
            return _SCENARIO_TITLES[measure]
        title = super().title(measure)
        return f"{title}, standardised" if measure.startswith(("risk_", "rate_")) else title

    @quietly
    def test_of_no_effect(self) -> tuple[str, float]:
        return "the Wald p-value of paf", float(wald_statistic(self.sample.estimates["paf"], "paf"))

    def shown(self) -> list[str]:
        return [m for m in super().shown() if not (self._is_change and m in ("pfp", "pfe"))]

    def assumption(self) -> str:
        said = f"{super().assumption()} It also needs the model to be right."
        return " ".join([*penalised_note(self.sample), said])

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        if not self._is_change:
            ratios = [
                name for name in ("risk_ratio", "rate_ratio", "odds_ratio") if name in findings
            ]
            exposure = f"exposure ({self.reading.exposure})"
            return sentences(findings, exposure, next(iter(ratios), None), alpha)
        found = findings["paf"]
        values = (f"{name} = {tidy(value)}" for name, value in self.references.items())
        change = (
            "under the scenario"
            if self._is_scenario
            else f"if everyone had {words.listing(values, 12)},"
        )
        if math.isnan(found.value):
            return [f"These data cannot say what would happen {change.rstrip(',')}."]
        size = found if found.value >= 0 else Finding(-found.value, -found.high, -found.low)
        said = (
            f"{change[0].upper()}{change[1:]} there would be {words.percent(size.value)} "
            f"{'fewer' if found.value >= 0 else 'more'} cases {quoted(size, alpha, words.percent)}."
        )
        return [said] if found.excludes(0) else [said, "The data do not rule out no change."]


class FailedWording(Wording):
    def __init__(self, like: Sample, reading: Reading, reason: str):
        super().__init__(Undefined(like), replace(reading, labelled=False))
        self._reason = reason

    def fault(self) -> str:
        return self._reason[:1].lower() + self._reason[1:]


def _study_facts(sample: ModelSample) -> list[tuple[str, str]]:
    study = sample.study
    people = study.people(sample.among)
    cases = words.count(float(people @ study.equations.outcome))
    if study.sampling.cells:
        facts = [("Events", f"{cases} in {words.count(people.sum())} cells")]
    else:
        kind = "events" if study.rates else "cases"
        facts = [("People", f"{words.count(people.sum())} ({cases} {kind})")]
    if study.rates and np.ndim(study.equations.offset):
        time = float(people @ np.exp(study.equations.offset))
        facts.append(("Person-time", words.count(time)))
    if sets := study.count_sets(sample.among):
        facts.append(("Sets", words.count(sets)))
    return [*facts, ("Variance", _variance(study))]


def _variance(study: Study) -> str:
    sampling = study.sampling
    t_limits = f"; t limits on {sampling.df:g} df" * bool(np.isfinite(sampling.df))
    if sampling.given is not None:
        return sampling.given.name + t_limits
    if sampling.cells:
        counts = "negative binomial" if study.equations.family.alpha else "Poisson"
        return f"{counts}, with person-time fixed{t_limits}"
    if sampling.within_sets:
        return "model-based within sets"
    over = "matched sets" if study.design == "matched" else "people"
    if sampling.clustered:
        over = f"{words.count(sampling.count(0))} clusters"
    return f"sandwich, over {over}" + ", with sampling weights" * sampling.weighted + t_limits


@quietly
def _estimate_notes(sample: ModelSample) -> list[str]:
    notes = [
        *sample.contrast.notes,
        *_meaning(sample),
        *_separation(sample),
        *_cautions(sample.study),
    ]
    if sample.among is not None:
        notes.append("Estimates are for the subgroup's people, from one model fitted to everyone.")
        if not sample.study.equations.outcome[sample.among].any():
            notes.append("This subgroup has no cases.")
    if impossible := _impossible_risks(sample):
        notes.append(
            f"With its {sample.study.equations.family.link_name} link the model predicts risks "
            f"outside 0 to 1 for {words.count(impossible)} people. The logit link avoids this."
        )
    return notes


def _meaning(sample: ModelSample) -> list[str]:
    study, notes = sample.study, []
    if sample.contrast.is_scenario:
        notes.append(
            "Here paf is the scenario's impact fraction: the share of cases that it would avoid."
        )
    if sample.contrast.raises:
        notes.append(
            "Here paf is the share of cases avoided if everyone had the reference value, including "
            "those now below it. A negative one does not mean that the exposure protects."
        )
    if study.retrospective:
        notes.append(RARE_OUTCOME)
    else:
        weighted = "weighted " * study.sampling.weighted
        notes.append(f"The {weighted}sample stands for the population, exposure included.")
    if "ratio_in_exposed" in sample.measures:
        notes.append(
            "The ratio among the exposed is their cases over the cases that they would have had "
            "at the reference."
        )
    return notes


def penalised_note(sample: ModelSample) -> list[str]:
    note = (
        f"Separation leaves no ordinary estimate of {words.listing(sample.penalised)}, so a "
        "penalised one is given, from the fit with half a case and half a non-case added to each "
        "exposure group. In very sparse data it can lie on the wrong side of no effect."
    )
    return [note] * bool(sample.penalised)


def _separation(sample: ModelSample) -> list[str]:
    study, separation = sample.study, sample.study.separation
    if separation is None:
        return []
    count = counted(
        round(study.people(separation.rows).sum()), "rows" if study.sampling.cells else "people"
    )
    cause = (
        sample.contrast.separated
        and not sample.contrast.is_scenario
        and _empty_cell(study, sample.contrast.exposed)
    ) or (
        f"The outcome of {count} is predicted "
        f"perfectly by {words.listing(separation.terms(study.names))}, as when a "
        "category has no cases or only cases"
    )
    said = f"{cause} (separation). Some coefficients are infinite"
    if "paf" not in sample.penalised:
        said += ", and the estimates are their limiting values"
    said += ". There are no standard errors." if sample.contrast.separated else "."
    return [said, *penalised_note(sample)]


def _empty_cell(study: Study, exposed: Array) -> str:
    outcome, found = study.equations.outcome, []
    for name, group in (("exposed", exposed), ("unexposed", ~exposed)):
        if group.any() and not outcome[group].any():
            found.append(f"there are no {name} cases")
        elif group.any() and outcome[group].all() and not study.rates:
            found.append(f"all of the {name} are cases")
    return " and ".join(found).capitalize()


def _cautions(study: Study) -> list[str]:
    sampling, outcome, notes = study.sampling, study.equations.outcome, []
    if sampling.cells and sampling.given is None:
        notes.append(ROWS_ARE_CELLS)
    elif outcome.max() > 1 and not (sampling.clustered or sampling.weighted or sampling.cells):
        notes.append(ROWS_ARE_PEOPLE)
    basis = study.basis if study.separation is None else study.separation.whole
    people, coefficients = study.people(None), basis.axes.shape[1]
    cases = float(people @ outcome)
    rarer = cases if study.rates else min(cases, people.sum() - cases)
    if rarer < _FEW_CASES_PER_COEFFICIENT * coefficients:
        notes.append(
            f"There are only {words.count(rarer)} {'cases' if rarer == cases else 'non-cases'} for "
            f"{coefficients} coefficients, so estimates may be biased and intervals too narrow."
        )
    if basis.unseen.size and study.design != "matched":
        names = [study.names[column] for column in basis.redundant()]
        notes.append(
            f"Some columns of the model are empty or redundant ({words.listing(names)}). The "
            "estimates do not depend on them."
        )
    return notes


def _impossible_risks(sample: ModelSample) -> float:
    study, contrast = sample.study, sample.contrast
    family = study.equations.family
    if study.retrospective or study.rates or (family.binomial and family.link is None):
        return 0
    risks = [study.predicted(shift) for shift in (None, contrast.removal, contrast.addition)]
    impossible = np.any([(risk < 0) | (risk > 1) for risk in risks], axis=0)
    return float(study.people(sample.among) @ impossible)
