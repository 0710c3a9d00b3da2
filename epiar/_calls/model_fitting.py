"""Any model, from its records to its results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from epiar._calls.analyse import Failure, names_of, with_failures
from epiar._calls.keywords import Request
from epiar._calls.model_analysis import Analysis, ModelResults, names_within_a_fit, with_warnings
from epiar._core.arrays import quietly
from epiar._core.errors import InputError, NotEstimableError
from epiar._formulas.as_written import Written
from epiar._formulas.learning import LearntFormula
from epiar._formulas.pinning import pinned
from epiar._formulas.scenarios import Scenario, Scenarios, naming_scenario, run_scenarios
from epiar._formulas.width import check_width
from epiar._records.engines.in_pandas import Kinds
from epiar._records.for_models.records import Records
from epiar._results.frames import as_levels


@dataclass(frozen=True, eq=False)
class Terms:
    """A formula, and what is to change in it."""

    written: Written
    references: Mapping[str, Any]
    scenario: Scenario | Mapping[Any, Scenario] | None
    subgroups: list[Hashable]
    #: One formula with the terms of all the models, which says what to read.
    read: Written
    propensity: Written | None = None
    #: Causes first. Each has the study's outcome on its left, and the mediator's name as its key.
    mediators: Mapping[str, Written] = field(default_factory=dict)

    def reduce(
        self, records: Records, may_group: bool
    ) -> tuple[Records, Kinds | None, Mapping[str, Any] | Scenarios]:
        """Identical rows made one, after the scenario has seen them all."""
        written, changed = self.read, Scenarios()
        if self.scenario is not None:
            changed = run_scenarios(
                self.scenario, records.frame, written.variables, [written.outcome]
            )
        for label, each in changed.items():
            for name in (name for name in self.mediators if name in each.columns):
                with naming_scenario(label):
                    raise InputError(
                        f"The scenario sets {name!r}, which also has a formula in mediators=, so "
                        "its value would be decided twice. Leave that formula out, or change only "
                        "its causes."
                    )
        kinds, reduced = None, records
        if may_group and not written.needing_every_row(len(records.frame)):
            names = dict.fromkeys([written.outcome, *written.variables, *self.subgroups])
            new = [values for each in changed.values() for values in each.columns.values()]
            reduced, kinds = records.grouped(list(names), new)
        if kinds is not None:
            for each in changed.values():
                for name, values in each.columns.items():
                    each.columns[name] = values.take(kinds.first).reset_index(drop=True)
        return reduced, kinds, self.references if self.scenario is None else changed

    def learn(
        self, records: Records, reduced: Records, written: Written | None = None
    ) -> LearntFormula:
        """The outcome's formula, or another over the same rows."""
        written, frame = written or self.written, reduced.frame
        as_sparse = check_width(written.parts.terms, frame, written.namespace, records.count)
        text = written.text if records.copies is None else pinned(written, frame, records.copies)
        return LearntFormula(
            text, written.namespace, records.frame, frame, records.fitted, as_sparse
        )

    def learn_mediators(
        self, records: Records, reduced: Records
    ) -> dict[str, tuple[str, LearntFormula]]:
        """Each one's terms, as written and as learnt."""
        return {
            name: (written.right_side, self.learn(records, reduced, written))
            for name, written in self.mediators.items()
        }


@dataclass(frozen=True, eq=False)
class Fitter(ABC):
    """One kind of model, with the records of each subgroup of ``by`` that it is to be fitted to."""

    request: Request
    terms: Terms
    #: Under the label None without ``by``. They can be visited once.
    studies: Iterator[tuple[Hashable, Records]]

    @abstractmethod
    def _analysed(self, records: Records) -> tuple[Analysis, ModelResults]: ...

    @quietly
    def analysed(self, records: Records) -> tuple[Analysis, ModelResults]:
        if records.fault:
            raise NotEstimableError(records.fault)
        return self._analysed(records)

    @quietly
    def fit(self, records: Records) -> ModelResults:
        return with_warnings(self.analysed(records)[1])

    def each(self, fit: Callable[[Records], Any], caught: type[InputError]) -> dict[Hashable, Any]:
        """A result, or a `Failure`, by subgroup."""
        found: dict[Hashable, Any] = {}
        for label, records in self.studies:
            try:
                found[label] = fit(records)
            except caught as error:
                found[label] = Failure(records.reading, error)
        return found

    def results(self, fit: Callable[[Records], Any] | None = None) -> Any:
        """The one result, or with ``by`` or ``subgroups`` a collection."""
        fit, by = fit or self.fit, names_of(self.request["by"])
        if not by:
            return fit(next(self.studies)[1])
        found = self.each(fit, InputError)
        if of_one_fit := names_within_a_fit(self.request):
            found = _flattened(found, len(by), len(of_one_fit))
        return with_failures(found, by + of_one_fit)


def _flattened(found: Mapping[Hashable, Any], outer: int, inner: int) -> dict[Hashable, Any]:
    """From a collection for each fit. A fit that failed has the subgroups of the others."""
    fitted = (each for each in found.values() if not isinstance(each, Failure))
    every = list(dict.fromkeys(key for each in fitted for key in each))
    if not every:
        return dict(found)
    return {
        (*as_levels(label, outer), *as_levels(key, inner)): result
        for label, each in found.items()
        for key, result in (
            dict.fromkeys(every, each) if isinstance(each, Failure) else each
        ).items()
    }
