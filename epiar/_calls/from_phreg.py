"""Time to event, from a user's PHReg fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from epiar._calls.keywords import Aggregated, OutcomeCodes, OutcomePrevalence, Request
from epiar._calls.model_analysis import Analysis, with_warnings
from epiar._calls.signatures import refuse
from epiar._calls.survival import Timing, read_start, strata_in_words, survival_results
from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._designs.models.cautions import term_cautions
from epiar._designs.models.observations import Rows
from epiar._designs.survival.building import build_hazards
from epiar._formulas.design import Formula
from epiar._formulas.scenarios import Scenarios
from epiar._records.counts import Reading
from epiar._records.for_models.follow_up import read_times
from epiar._statsmodels.held import HeldFit
from epiar._statsmodels.proportional_hazards import check_solution, clusters_used, columns_used


def from_proportional_hazards(
    fit: Any,
    request: Request,
    formula: Formula,
    compared: Mapping[str, Any] | Scenarios,
    reading: Reading,
    ids: Mapping[str, Array],
) -> Any:
    """`ids` may hold each row's cluster and id."""
    if request["design"] not in (None, "cohort"):
        raise InputError(f"A PHReg fit is of a cohort; got design={request['design']!r}.")
    refuse("does not apply to a PHReg fit", request, OutcomeCodes, Aggregated, OutcomePrevalence)
    if request["survey"] is not None:
        raise InputError(
            "PHReg takes no weights, so its fit is not the survey's. Use df.ar.survival with "
            "survey=."
        )
    used, ties = columns_used(fit.model), fit.model.ties
    name, outcome = str(fit.model.endog_names), used["status"].astype(float)
    frame = pd.DataFrame({name: used["time"], "entry": used.get("entry", 0)})
    delayed = "entry" in used and used["entry"].any()
    clock, times = read_times(frame, name, "entry" if delayed else None, None)
    extras = {role: column.values for role, column in times.items()} | {
        "cause": outcome.astype(int),
        **ids,
    }
    labels: list[str] = []
    if "strata" in used:
        extras["strata"], values = pd.factorize(used["strata"])
        labels = strata_in_words(["stratum"], values.tolist())
    strata = ["the fit's strata"] if labels else []
    timing = Timing(
        clock, read_start(request["start"], clock, ()), strata, labels, [], request["among"]
    )
    clusters, known = (ids["cluster"], True) if "cluster" in ids else clusters_used(fit)
    rows = Rows(outcome, offset=used.get("offset"), clusters=clusters)
    if rows.clusters is not None:
        rows.clusters = pd.factorize(rows.clusters)[0]
    estimator = build_hazards(
        formula, rows, timing.of(outcome, extras, "status"), ties == "efron", False
    )
    cautions = check_solution(fit, estimator) + term_cautions(formula, users_fit=True)
    if not known:
        raise InputError(
            "The fit has a robust covariance, but no longer holds the groups behind it, as when "
            "its model was fitted again. Name their column in cluster=."
        )
    reading = replace(reading, outcome="status", event="1", non_event="0")
    analysis = Analysis.of(formula, rows, reading, compared, lambda: estimator)
    return with_warnings(
        survival_results(
            analysis, request, HeldFit.of(fit, formula), (ties, formula.text), cautions
        )
    )
