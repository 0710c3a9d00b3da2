"""One model, from its records to its results."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from epiar._calls.model_analysis import Analysis, with_warnings
from epiar._core.arrays import quietly
from epiar._core.errors import NotEstimableError
from epiar._designs.models.building import build_estimator, notes_on_sets
from epiar._designs.models.cautions import term_cautions
from epiar._designs.models.observations import check_outcome, rows_of
from epiar._formulas.as_written import Written
from epiar._formulas.from_r import for_engine
from epiar._formulas.learning import LearntFormula
from epiar._formulas.pinning import pinned
from epiar._formulas.scenarios import Changed, Scenario, run_scenario
from epiar._formulas.width import check_width
from epiar._records.engines.in_pandas import Kinds
from epiar._records.for_models.records import Records
from epiar._results.collection import ResultCollection
from epiar._results.model import ModelResult
from epiar._statsmodels.supported import describe, read_family
from epiar._statsmodels.writing import OwnFit


@dataclass(frozen=True, eq=False)
class Terms:
    """A formula, and what is to change in it."""

    written: Written
    references: Mapping[str, Any]
    scenario: Scenario | None
    subgroups: list[Hashable]

    def reduce(
        self, records: Records, may_group: bool
    ) -> tuple[Records, Kinds | None, Mapping[str, Any] | Changed]:
        """Identical rows made one, after the scenario has seen them all."""
        written, changed = self.written, Changed({}, [])
        if self.scenario is not None:
            changed = run_scenario(
                self.scenario, records.frame, written.variables, [written.outcome]
            )
        kinds, reduced = None, records
        if may_group and not written.needing_every_row(len(records.frame)):
            names = dict.fromkeys([written.outcome, *written.variables, *self.subgroups])
            reduced, kinds = records.grouped(list(names), changed.columns.values())
        if kinds is not None:
            for name, values in changed.columns.items():
                changed.columns[name] = values.take(kinds.first).reset_index(drop=True)
        return reduced, kinds, self.references if self.scenario is None else changed

    def learn(self, records: Records, reduced: Records) -> LearntFormula:
        written, frame = self.written, reduced.frame
        as_sparse = check_width(written.parts.terms, frame, written.namespace, records.count)
        text = written.text if records.copies is None else pinned(written, frame, records.copies)
        return LearntFormula(
            text, written.namespace, records.frame, frame, records.fitted, as_sparse
        )


@dataclass(frozen=True, eq=False)
class Model:
    terms: Terms
    #: A statsmodels family.
    family: Any
    design: str
    aggregated: bool | None
    prevalence: float | None = None

    @quietly
    def fit(self, records: Records) -> ModelResult | ResultCollection[ModelResult]:
        return with_warnings(self.analysed(records)[1])

    @quietly
    def analysed(
        self, records: Records
    ) -> tuple[Analysis, ModelResult | ResultCollection[ModelResult]]:
        if records.fault:
            raise NotEstimableError(records.fault)
        terms, family, outcome = self.terms, read_family(self.family), self.terms.written.outcome
        reduced, kinds, compared = terms.reduce(records, self.design != "matched")
        rows, reading = rows_of(reduced, outcome), records.reading
        check_outcome(outcome, rows, family, self.aggregated, records.count)
        formula = terms.learn(records, reduced)
        if matched := self.design == "matched":
            reading = replace(reading, notes=(*reading.notes, *notes_on_sets(formula, rows)))
        solve = partial(
            build_estimator,
            formula,
            family,
            rows,
            self.design,
            self.aggregated,
            prevalence=self.prevalence,
        )
        analysis = Analysis.of(formula, rows, reading, compared, solve)
        fit = OwnFit(formula, analysis.estimator, records, outcome, kinds, self.family)
        kind = "conditional logit" if matched else describe(family)
        described, cautions = (
            (kind, for_engine(terms.written.text)),
            term_cautions(formula, users_fit=False),
        )
        return analysis, analysis.results(
            fit, described, cautions, self.aggregated, terms.subgroups, reduced.copies
        )
