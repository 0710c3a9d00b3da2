"""Time to event, from a frame."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from epiar._calls.keywords import Request
from epiar._calls.model_analysis import Analysis, ModelResults
from epiar._calls.model_fitting import Fitter, Terms
from epiar._calls.model_reading import ExposureCoding, open_model
from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError, unknown
from epiar._core.phrases import Note
from epiar._core.words import listing
from epiar._designs.mediation.estimators import with_mediators
from epiar._designs.models.cautions import code_cautions, term_cautions
from epiar._designs.models.estimator import Estimator
from epiar._designs.models.observations import rows_of
from epiar._designs.survival.building import build_hazards
from epiar._designs.survival.estimators import Hazards
from epiar._designs.survival.follow_up import STANDARDS, FollowUp, spells_of
from epiar._designs.survival.people import first_and_last_rows, look_like_one_person_each, people_of
from epiar._formulas.design import Formula
from epiar._formulas.from_r import for_engine
from epiar._formulas.scenarios import Scenarios, naming_scenario
from epiar._records.for_models.follow_up import Clock, read_status, read_times
from epiar._records.for_models.records import Records
from epiar._records.for_models.typed_columns import Column
from epiar._records.for_models.values_by_row import read_subgroups
from epiar._records.frames.cells import column_names
from epiar._results.result import Result
from epiar._results.survival import SurvivalResult
from epiar._statsmodels.held import Fit
from epiar._statsmodels.proportional_hazards import OwnCox

_TIES = ("efron", "breslow")
_ESTIMATORS = ("cox", "kaplan_meier")


@dataclass(frozen=True, eq=False)
class Timing:
    """How follow-up was described, for any rows of one frame."""

    clock: Clock
    start: float | None
    strata_names: list[str]
    strata_labels: list[str]
    competing: list[str]
    among: str = "at_risk"

    def __post_init__(self) -> None:
        if not (isinstance(self.among, str) and self.among in STANDARDS):
            raise unknown("value for among=", self.among, STANDARDS)

    def of(self, outcome: Array, extras: Mapping[str, Array], name: str) -> FollowUp:
        if not outcome.any():
            raise NotEstimableError(
                f"There are no events among the rows used, by {name}. Check event=."
            )
        strata, labels = np.zeros(len(outcome), dtype=np.intp), [""]
        if "strata" in extras:
            strata, used = pd.factorize(extras["strata"], sort=True)
            labels = [self.strata_labels[each] for each in used]
        spells = spells_of(extras["time"], extras.get("entry"), strata)
        person, start = people_of(spells, extras.get("id")), self.start
        if start is None and spells.entry is not None:
            entries = spells.entry[first_and_last_rows(spells, person)[0]]
            if not np.ptp(entries):  # nobody's entry is delayed
                start = float(spells.times[entries[0]])
        return FollowUp(
            spells,
            extras["cause"],
            self.clock,
            start,
            self.strata_names,
            labels,
            self.competing,
            "id" in extras,
            person,
            self.among,
        )


@dataclass(frozen=True, eq=False)
class CoxFitter(Fitter):
    timing: Timing

    def _analysed(self, records: Records) -> tuple[Analysis, ModelResults]:
        request, terms, timing = self.request, self.terms, self.timing
        ties, model_free = request["ties"], request["estimator"] == "kaplan_meier"
        outcome, (_, _, compared) = terms.written.outcome, terms.reduce(records, may_group=False)
        rows, extras = rows_of(records, outcome), records.extras
        if "id" in extras and rows.frequencies is not None:
            raise InputError("Some rows occur twice, id included. Remove the duplicates.")
        follow_up, formula = timing.of(rows.outcome, extras, outcome), terms.learn(records, records)
        changes = compared if isinstance(compared, Scenarios) else {None: None}
        for name, changed in changes.items():
            with naming_scenario(name):
                names = list(terms.references if changed is None else changed.columns)
                _check_changed(formula, names, timing.strata_names, model_free)
        mediators = terms.learn_mediators(records, records)

        def solve() -> Estimator:
            hazards = build_hazards(formula, rows, follow_up, ties == "efron", model_free)
            return with_mediators(hazards, formula, mediators, compared)

        analysis = Analysis.of(formula, rows, records.reading, compared, solve)
        fit = OwnCox(formula, cast(Hazards, analysis.estimator), ties)
        described = ties, for_engine(terms.written.text)
        cautions = term_cautions(formula, users_fit=False)
        for _, each in mediators.values():
            cautions += term_cautions(each, users_fit=False)
            cautions += code_cautions(each, analysis.estimator, ())
        return analysis, survival_results(
            analysis, request, fit, described, cautions, records.copies
        )


def open_survival(request: Request, coding: ExposureCoding = ExposureCoding.AS_WRITTEN) -> Fitter:
    """What ``df.ar.survival`` fits."""
    formula, time, entry = request["formula"], request["time"], request["entry"]
    ties, estimator, na_values = request["ties"], request["estimator"], request["na_values"]
    for keyword, value, choices in (("ties", ties, _TIES), ("estimator", estimator, _ESTIMATORS)):
        if value not in choices:
            raise unknown(f"value for {keyword}=", value, choices)
    if isinstance(formula, str) and formula.lstrip().startswith("Surv("):
        raise InputError(
            "The left side is the status alone, as in 'died ~ smoke', with time= and entry= "
            "beside it."
        )
    if request["id"] is not None and request["freq"] is not None:
        raise InputError("Give id= or freq=, not both: a row is one person's or many people's.")
    if not isinstance(time, Hashable) or time is None or not isinstance(entry, Hashable):
        raise InputError("time= and entry= each take the name of one column.")
    names, times = column_names(request["strata"]), [time] if entry is None else [time, entry]
    if estimator == "kaplan_meier":  # with no model, a subgroup's risks are its own curves'
        names = list(dict.fromkeys([*names, *column_names(request["subgroups"])]))
    opened = open_model(request, coding, further=[*times, *names])
    rows, terms = opened.frame, opened.terms
    _check_roles(terms, time, names)
    clock, extras = read_times(rows, time, entry, na_values)
    status = read_status(
        rows[terms.written.outcome],
        request["event"],
        request["non_event"],
        request["competing"],
        na_values,
        opened.copies,
    )
    extras["cause"], labels, reading = status.causes, [], status.reading
    if names:
        by_name = na_values if isinstance(na_values, Mapping) else None
        found = read_subgroups(rows, names, "strata", by_name, opened.copies, most=len(rows))
        extras["strata"] = Column(found.of_cell, found.of_cell < 0, tuple(found.notes))
        labels = strata_in_words(names, found.labels)
    timing = Timing(
        clock,
        read_start(request["start"], clock, rows.columns),
        list(map(str, names)),
        labels,
        status.competing,
        request["among"],
    )
    studies = opened.records(read_outcome=(status.outcome, reading), read_extras=extras)
    return CoxFitter(request, terms, studies, timing)


def read_start(start: Any, clock: Clock, columns: Any) -> float | None:
    if isinstance(start, str | pd.Series) or (isinstance(start, tuple) and start in columns):
        raise InputError(
            "start= is one number, the time from which risks are counted. For a column with the "
            "time at which each row begins, use entry=."
        )
    return None if start is None else clock.read(start, "start=")


def strata_in_words(names: Sequence[Hashable], labels: Sequence[Any]) -> list[str]:
    rows = labels if len(names) > 1 else [(each,) for each in labels]
    return [" and ".join(f"{n} {v}" for n, v in zip(names, row, strict=True)) for row in rows]


def _check_roles(terms: Terms, time: Hashable, strata: list[Hashable]) -> None:
    written = terms.read
    if time in (written.outcome, *written.variables, *strata) or written.outcome in strata:
        raise InputError(
            f"The time {time!r} and the status {written.outcome!r} are what is modelled, so "
            "neither can also be a term or a stratum. The formula's left side is the status."
        )


def _check_changed(
    formula: Formula, changed: list[str], strata: list[str], model_free: bool
) -> None:
    if shared := [name for name in changed if name in strata]:
        raise InputError(
            f"{listing(shared)} is both the exposure and in strata=, which leaves it no hazard "
            "ratio. To do without proportional hazards for it, take it out of strata= and pass "
            "estimator='kaplan_meier'."
        )
    if model_free and (others := [name for name in formula.variables() if name not in changed]):
        raise InputError(
            f"estimator='kaplan_meier' has no model to adjust for {listing(others)}. Take it out "
            "of the formula and give it in strata=, cut into a few groups if it is a measurement."
        )


def _doubt_clusters(estimator: Hazards) -> list[str]:
    """R's cluster = id only makes the variance robust; risks need to know who the people are."""
    follow_up, clusters = estimator.follow_up, estimator.sampling.clusters
    if follow_up.has_ids or clusters is None:
        return []
    if not look_like_one_person_each(follow_up.spells, follow_up.causes, clusters):
        return []
    cure = "name that column in id="
    if follow_up.spells.entry is None:
        cure += ", with the time at which each row begins in entry= and its end in time="
    return [
        Note(
            "The rows of each cluster look like the pieces of one person's follow-up, "
            "but each row was taken as a person, so the number of people and the risks "
            "may be wrong.",
            f"If each cluster is one person, {cure}.",
        )
    ]


def survival_results(
    analysis: Analysis,
    request: Request,
    fit: Fit,
    model: tuple[str, str],
    cautions: list[str],
    copies: Array | None = None,
) -> Any:
    described = f"Cox, {model[0].capitalize()} ties", model[1]
    estimator = cast(Hazards, analysis.estimator)
    cautions = [*cautions, *_doubt_clusters(estimator)]
    found = analysis.results(request, fit, described, cautions, copies, kind=SurvivalResult)
    if estimator.model_free:  # which was asked for by name, so refuse it now
        for each in [found] if isinstance(found, Result) else found.values():
            cast(SurvivalResult, each)._sample.check_risks()
    return found
