"""The steps that `adjusted` and `from_model` share, from a fitted model to its results."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epiar._calls.analyse import names_of
from epiar._calls.keywords import Request
from epiar._core.checks import Array
from epiar._core.errors import InputError, warn
from epiar._core.words import listing
from epiar._designs.models.cautions import code_cautions
from epiar._designs.models.estimator import Estimator
from epiar._designs.models.exposures import Exposure, read_exposure
from epiar._designs.models.interventions import Intervention, to_reference, to_scenario
from epiar._designs.models.observations import Rows
from epiar._designs.models.variance_checks import doubt_cells, for_subgroup, with_sound_variance
from epiar._designs.tables.sampling import Sampling
from epiar._formulas.design import Formula
from epiar._formulas.parsing import place_of
from epiar._formulas.scenarios import Scenarios, naming_scenario
from epiar._records.counts import Reading
from epiar._records.for_models.values_by_row import read_subgroups
from epiar._records.frames.cells import column_names
from epiar._records.frames.dropped import InNoSubgroup, with_size
from epiar._records.survey.design import check_survey
from epiar._records.values.events import check_aggregated, doubt_counts
from epiar._report.wording.model import Described
from epiar._report.wording.model_notes import penalised_note
from epiar._report.wording.survey import failed_replicates_note
from epiar._results.collection import ResultCollection, of_one_study
from epiar._results.frames import as_levels
from epiar._results.model import ModelResult, Origin
from epiar._statsmodels.held import Fit

ModelResults = ModelResult | ResultCollection[ModelResult]


def exposure_names(request: Request) -> list[str]:
    names: list[Any] = column_names(request["exposure"])
    reference, scenario = request["reference"], request["scenario"]
    if scenario is not None and reference is not None:
        raise InputError("Give reference= or scenario=, not both: each says what is to change.")
    if not names and scenario is None:
        raise InputError("Name the exposure, or describe a change with scenario=.")
    if not all(isinstance(name, str) for name in names):
        raise InputError("Name each exposure by its column's label, such as 'smoker'.")
    if len(set(names)) < len(names):
        raise InputError(f"An exposure is named twice in {names}.")
    return names


def check_in_formula(names: list[str], variables: list[str], formula: str) -> None:
    for name in names:
        if name not in variables:
            raise InputError(
                f"The exposure {name!r} is not in the formula's right-hand side ({formula}). Name "
                f"one of the columns that it uses: {', '.join(map(repr, variables)) or 'none'}."
            )


@dataclass(frozen=True, eq=False)
class Analysis:
    formula: Formula
    rows: Rows
    estimator: Estimator
    #: By scenario; under None unless there is a dict of them.
    interventions: dict[Hashable, Intervention]
    exposures: list[Exposure]
    reading: Reading

    @classmethod
    def of(
        cls,
        formula: Formula,
        rows: Rows,
        reading: Reading,
        compared: Mapping[str, Any] | Scenarios,
        solve: Callable[[], Estimator],
    ) -> Analysis:
        """`compared` holds each exposure's reference, or what a scenario changed."""
        interventions = {}
        if isinstance(compared, Scenarios):
            estimator, exposures = solve(), []
            for name, changed in compared.items():
                with naming_scenario(name):
                    interventions[name] = to_scenario(estimator, formula, changed)
        else:
            exposures = [read_exposure(formula.column(n), value) for n, value in compared.items()]
            estimator = solve()
            interventions[None] = to_reference(estimator, formula, exposures)
            for caution in interventions[None].cautions:
                warn(caution)
        reading = replace(reading, dropped=(*reading.dropped, *rows.dropped))
        if reading.size is None:  # a user's own fit
            size = len(formula.whole_frame)
            reading = with_size(reading, size, reading.incomplete, reading.incomplete / size)
        return cls(formula, rows, estimator, interventions, exposures, reading)

    def results(
        self,
        request: Request,
        fit: Fit,
        model: tuple[str, str],
        cautions: list[str],
        copies: Array | None = None,
        keep_sandwich: bool = False,
        kind: type[ModelResult] = ModelResult,
    ) -> ModelResults:
        """Settle the variance, and warn of whatever could mislead.

        `model` holds the name of the kind of model, and its formula.
        """
        aggregated, subgroups = request["aggregated"], column_names(request["subgroups"])
        changed = [name for each in self.interventions.values() for name in each.changed or ()]
        names = changed or [each.name for each in self.exposures]
        cautions = [*cautions, *code_cautions(self.formula, self.estimator, names)]
        cautions, settled = list(dict.fromkeys(cautions)), {}
        for name, intervention in self.interventions.items():
            estimator, more = with_sound_variance(
                self.estimator, intervention.removal, keep_sandwich
            )
            if aggregated is None:
                more += doubt_cells(estimator, intervention.removal)
            settled[name] = estimator, more
        for caution in dict.fromkeys(
            [*cautions, *(x for _, more in settled.values() for x in more)]
        ):
            warn(caution)
        outcome, people = self.rows.outcome, self.estimator.people(None)
        if outcome.max() > 1 and not aggregated:
            cautions = [*cautions, *doubt_counts(self.reading.outcome, outcome, people)]
        terms = model[1].partition("~")[2]
        variables = sorted(self.formula.variables(), key=lambda name: place_of(name, terms))
        described = Described(
            model[0], " ".join(model[1].split()), variables, names_of(request["by"])
        )
        origin = Origin(fit, described, self.estimator, keep_sandwich, cautions)
        members, reading = self._subgroups(subgroups, copies)
        results: dict[Hashable, ModelResult] = {}
        thin = []
        for name, (estimator, more) in settled.items():
            intervention = self.interventions[name]
            intervention = replace(intervention, notes=[*intervention.notes, *cautions, *more])
            for label, among in members.items():
                own = (
                    estimator
                    if among is None
                    else for_subgroup(estimator, intervention.removal, among)
                )
                if own is not estimator and own.sampling.df < 10:
                    thin.append(label)
                key = (
                    label
                    if name is None
                    else name
                    if among is None
                    else (name, *as_levels(label, len(subgroups)))
                )
                results[key] = kind._of(own, among, intervention, reading, origin, self.exposures)
        if thin:
            warn(
                f"In subgroup {listing(map(repr, dict.fromkeys(thin)))}, the exposure's effect "
                "rests on fewer than 10 clusters. The t limits allow for that, but may still be "
                "too narrow."
            )
        divided_by = names_within_a_fit(request)
        return of_one_study(results, divided_by) if divided_by else results[None]

    def _subgroups(
        self, names: list[Hashable], copies: Array | None
    ) -> tuple[dict[Hashable, Array | None], Reading]:
        """The rows of each, and the reading with any notes on them."""
        if not names:
            return {None: None}, self.reading
        found = read_subgroups(self.formula.frame(names), names, "subgroups", copies=copies)
        groups, notes = self.estimator.per_row(found.of_cell), tuple(found.notes)
        if groups.max() < 0:
            raise InputError(f"Every value of {names} is missing in the rows that the fit used.")
        if outside := round(self.estimator.people(groups < 0).sum()):
            people = f"{outside:,} people are in the model"
            notes += (InNoSubgroup(f"{people} but in no subgroup, as theirs is missing."),)
        reading = replace(self.reading, notes=self.reading.notes + notes)
        return {found.labels[i]: groups == i for i in np.unique(groups[groups >= 0])}, reading


def names_within_a_fit(request: Request) -> list[str]:
    """What the results of one fit differ in."""
    several = isinstance(request["scenario"], Mapping)
    return ["scenario"] * several + names_of(request["subgroups"])


def with_warnings(
    found: ModelResults,
) -> ModelResults:
    """Warn of penalised estimates and failed replicates, which numbers alone would not show."""
    results = [found] if isinstance(found, ModelResult) else found.values()
    samples = [each._sample for each in results]
    for note in dict.fromkeys(
        n for x in samples for n in penalised_note(x) + failed_replicates_note(x)
    ):
        warn(note)
    return found


def check_sampling(request: Request) -> None:
    """The keywords that say how a study was sampled, each alone and against one another."""
    Sampling(request["design"], request["outcome_prevalence"])  # which checks both
    check_aggregated(request["aggregated"])
    if request["survey"] is None:
        return
    check_survey(
        request["survey"],
        outcome_prevalence=request["outcome_prevalence"],
        aggregated=request["aggregated"] or None,
        cluster=request["cluster"] if column_names(request["cluster"]) else None,
    )
    if request["design"] == "matched":
        raise InputError(
            "survey= is not for matched sets. Give their weights= and cluster= instead."
        )
