"""The steps that `adjusted` and `from_model` share, from a solved study to its results."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError, warn
from epiar._core.words import listing
from epiar._designs.models.cautions import for_subgroup, with_sound_variance
from epiar._designs.models.contrasts import Contrast, to_reference, to_scenario
from epiar._designs.models.estimates import ModelSample
from epiar._designs.models.exposures import Exposure, read_exposure
from epiar._designs.models.observations import Rows
from epiar._designs.models.study import Study
from epiar._formulas.design import Formula
from epiar._formulas.scenarios import Changed, Scenario
from epiar._records.counts import Reading
from epiar._records.for_models.values_by_row import read_subgroups
from epiar._records.frames.cells import column_names
from epiar._records.values.events import doubt_counts
from epiar._records.values.spelling import tidy
from epiar._report.wording.model import penalised_note
from epiar._results.collection import ResultCollection
from epiar._results.model import ModelResult
from epiar._statsmodels.held import HeldFit
from epiar._statsmodels.writing import OwnFit


def exposure_names(exposure: Any, reference: Any, scenario: Scenario | None) -> list[str]:
    names: list[Any] = column_names(exposure)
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
    study: Study
    contrast: Contrast
    exposures: list[Exposure]
    reading: Reading

    @classmethod
    def of(
        cls,
        formula: Formula,
        rows: Rows,
        reading: Reading,
        compared: Mapping[str, Any] | Changed,
        solve: Callable[[], Study],
    ) -> Analysis:
        """`compared` holds each exposure's reference, or what a scenario changed."""
        if isinstance(compared, Changed):
            study, exposures = solve(), []
            contrast = to_scenario(study, formula, compared)
        else:
            exposures = [read_exposure(formula.column(n), value) for n, value in compared.items()]
            study = solve()
            contrast = to_reference(study, formula, exposures)
        reading = replace(
            _with_exposures(reading, exposures), dropped=(*reading.dropped, *rows.dropped)
        )
        return cls(formula, rows, study, contrast, exposures, reading)

    def with_cautions(
        self, cautions: list[str], aggregated: bool | None, keep_sandwich: bool = False
    ) -> Analysis:
        """Settle the variance, and warn of whatever could mislead."""
        study, more = with_sound_variance(self.study, self.contrast.removal, keep_sandwich)
        for caution in (*cautions, *more):
            warn(caution)
        notes, outcome = [*self.contrast.notes, *cautions, *more], self.rows.outcome
        if outcome.max() > 1 and not aggregated:
            notes += doubt_counts(self.reading.outcome, outcome, study.people(None))
        return replace(self, study=study, contrast=replace(self.contrast, notes=notes))

    def results(
        self,
        fit: HeldFit | OwnFit,
        model: str,
        text: str,
        subgroups: list[Hashable],
        copies: Array | None = None,
    ) -> ModelResult | ResultCollection[ModelResult]:
        """`model` names the kind of model, and `text` is its formula."""
        study, contrast, reading = self.study, self.contrast, self.reading
        references = {each.name: each.reference for each in self.exposures}
        shared = fit, f"{model}: {' '.join(text.split())}", references
        if not subgroups:
            sample = ModelSample(study, None, contrast)
            _warn_if_penalised([sample])
            return ModelResult(sample, reading, *shared)
        found = read_subgroups(self.formula.frame(subgroups), subgroups, "subgroups", copies=copies)
        groups, labels, notes = study.per_row(found.of_cell), found.labels, tuple(found.notes)
        if groups.max() < 0:
            raise InputError(
                f"Every value of {subgroups} is missing in the rows that the fit used."
            )
        if outside := round(study.people(groups < 0).sum()):
            people = f"{outside:,} people are in the model"
            notes += (f"{people} but in no subgroup, as theirs is missing.",)
        reading = replace(reading, notes=reading.notes + notes)
        results, thin = {}, []
        for group in np.unique(groups[groups >= 0]):
            among = groups == group
            own = for_subgroup(study, contrast.removal, among)
            thin += [labels[group]] * (own is not study)
            results[labels[group]] = ModelResult(
                ModelSample(own, among, contrast), reading, *shared
            )
        _warn_if_penalised([result._sample for result in results.values()])
        if thin:
            warn(
                f"In subgroup {listing(map(repr, thin))}, the exposure's effect rests on fewer "
                "than 10 clusters. The t limits allow for that, but may still be too narrow."
            )
        return ResultCollection(results, [str(name) for name in subgroups])


def _warn_if_penalised(samples: list[ModelSample]) -> None:
    for note in dict.fromkeys(note for sample in samples for note in penalised_note(sample)):
        warn(note)


def _with_exposures(reading: Reading, exposures: list[Exposure]) -> Reading:
    if len(exposures) == 1:
        (only,) = exposures
        exposed, unexposed = only.others, str(tidy(only.reference))
    else:
        exposed = " or ".join(f"{each.name} = {each.others}" for each in exposures)
        unexposed = " and ".join(f"{each.name} = {tidy(each.reference)}" for each in exposures)
    names = ", ".join(each.name for each in exposures)
    return replace(reading, exposure=names, exposed=exposed, unexposed=unexposed)
