"""Fit a model to a frame and estimate from it, in one call."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from statsmodels.genmod import families

from epiar._calls.keywords import Request
from epiar._calls.model_analysis import Analysis, ModelResults, check_sampling
from epiar._calls.model_fitting import Fitter
from epiar._calls.model_reading import ExposureCoding, open_model
from epiar._core.errors import InputError
from epiar._designs.mediation.estimators import with_mediators
from epiar._designs.models.building import build_estimator, notes_on_sets
from epiar._designs.models.cautions import code_cautions, term_cautions
from epiar._designs.models.doubly_robust import DoublyRobust
from epiar._designs.models.estimator import Estimator
from epiar._designs.models.exposures import read_exposure
from epiar._designs.models.observations import check_outcome, rows_of
from epiar._formulas.from_r import for_engine
from epiar._formulas.scenarios import Scenarios
from epiar._records.for_models.records import Records
from epiar._statsmodels.supported import check_suits_design, describe_family, read_family
from epiar._statsmodels.writing import OwnFit


@dataclass(frozen=True, eq=False)
class RegressionFitter(Fitter):
    #: A statsmodels family.
    family: Any

    def _analysed(self, records: Records) -> tuple[Analysis, ModelResults]:
        request, terms, family = self.request, self.terms, read_family(self.family)
        design, aggregated, outcome = (
            request["design"],
            request["aggregated"],
            terms.written.outcome,
        )
        reduced, kinds, compared = terms.reduce(records, design != "matched")
        rows, reading = rows_of(reduced, outcome), records.reading
        check_outcome(outcome, rows, family, aggregated, records.count)
        formulas = [
            terms.learn(records, reduced, x) for x in (terms.written, terms.propensity) if x
        ]
        formula, mediators = formulas[0], terms.learn_mediators(records, reduced)
        formulas += [each for _, each in mediators.values()]
        if design == "matched":
            reading = replace(reading, notes=(*reading.notes, *notes_on_sets(formula, rows)))
        prevalence = request["outcome_prevalence"]

        def solve() -> Estimator:
            fitted = build_estimator(formula, family, rows, design, aggregated, None, prevalence)
            if (written := terms.propensity) is None:
                return with_mediators(fitted, formula, mediators, compared)
            assert not isinstance(compared, Scenarios)
            exposed = {x: read_exposure(formula.column(x), compared[x]).differs for x in compared}
            return DoublyRobust.of(fitted, formulas[1], written.right_side, exposed)

        analysis = Analysis.of(formula, rows, reading, compared, solve)
        fit = OwnFit(formula, analysis.estimator, records, outcome, kinds, self.family)
        kind = "conditional logit" if design == "matched" else describe_family(family)
        described = kind, for_engine(terms.written.text)
        cautions = [note for each in formulas for note in term_cautions(each, users_fit=False)]
        cautions += [
            note for x in formulas[1:] for note in code_cautions(x, analysis.estimator, ())
        ]
        return analysis, analysis.results(request, fit, described, cautions, reduced.copies)


def open_regression(request: Request, coding: ExposureCoding = ExposureCoding.AS_WRITTEN) -> Fitter:
    """What ``df.ar.adjusted`` fits."""
    check_sampling(request)
    has_sets, has_time = request["groups"] is not None, request["person_time"] is not None
    family = _choose_family(request["family"], request["design"], has_sets, has_time)
    opened = open_model(request, coding)
    studies = opened.records(counts_events=not read_family(family).binomial)
    return RegressionFitter(request, opened.terms, studies, family)


def _choose_family(family: Any, design: str, has_sets: bool, has_time: bool) -> Any:
    if has_sets and design != "matched":
        raise InputError(
            "groups= names matched sets, and needs design='matched'. For people who were sampled "
            "in groups, use cluster=."
        )
    if design == "matched" and not has_sets:
        raise InputError("design='matched' needs groups=, the column of set ids.")
    if has_time and design != "cohort":
        raise InputError(f"person_time= needs design='cohort'; got {design!r}.")
    if family is None:
        return families.Poisson() if has_time else families.Binomial()
    if not isinstance(family, families.Family):
        raise InputError(
            f"family must be a statsmodels family, such as sm.families.Poisson(); got {family!r}."
        )
    read = read_family(family)
    check_suits_design(read, False, "case_control" if design == "matched" else design)
    if has_time and (read.binomial or read.link_name != "log"):
        raise InputError("person_time= needs the Poisson family with its log link, the default.")
    return family
