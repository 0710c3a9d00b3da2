"""Screens, interactions and weighted tables that need a model, whose formula is written here."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

from epiar._calls.adjusted import open_regression
from epiar._calls.analyse import Failure
from epiar._calls.keywords import (
    By,
    Groups,
    ModelKeywords,
    Rates,
    Request,
    SurvivalKeywords,
)
from epiar._calls.model_analysis import check_sampling
from epiar._calls.model_fitting import Fitter
from epiar._calls.model_reading import ExposureCoding
from epiar._calls.signatures import changed, defaults, refuse, request_of
from epiar._calls.survival import open_survival
from epiar._core.arrays import quietly
from epiar._core.errors import InputError, NotEstimableError, unknown
from epiar._core.ranges import Range
from epiar._core.words import listing
from epiar._designs.models.interaction import interaction_of
from epiar._formulas.as_written import right_side, term_for
from epiar._records.for_models.records import Records
from epiar._records.for_models.values_by_row import is_missing
from epiar._records.frames.cells import column_names, open_frame
from epiar._records.frames.headers import check_columns
from epiar._records.survey.design import check_survey
from epiar._records.values.coding import MOST_LEVELS
from epiar._records.values.spelling import for_column
from epiar._results.collection import ResultCollection
from epiar._results.interaction import InteractionResult
from epiar._results.model import ModelResult
from epiar._results.result import Result


def _formula(outcome: Hashable, terms: str, adjust: Any) -> str:
    others = right_side("adjust", adjust)
    return f"{term_for(outcome)} ~ {terms}" + (f" + {others}" if others else "")


def _adjustment_of(exposure: Hashable, adjust: Any) -> Any:
    if not isinstance(adjust, Mapping):
        return adjust
    if exposure not in adjust:
        raise InputError(
            f"adjust= has no entry for {exposure!r}. To leave it unadjusted, give '1'."
        )
    return adjust[exposure]


def _exposure_term(request: Request, name: Hashable) -> str:
    """A few numbered levels each get their own ratio, as in a table."""
    source = open_frame(request["frame"])
    check_columns(source, [name])
    if isinstance(for_column(request["reference"], name), Range):
        return term_for(name)
    column = source.rows([name])[0][name]
    values = column[~is_missing(column, request["na_values"])].unique()
    listed = for_column(request["exposed"], name) is not None
    few = (
        column.dtype.kind in "iuf"
        and len(values) <= MOST_LEVELS
        and all(x % 1 == 0 for x in values)
    )
    return f"C({term_for(name)})" if len(values) > 2 and (few or listed) else term_for(name)


def _saturated(exposures: list[str], strata: list[Hashable]) -> str:
    """The terms that give every cell of a table its own risk."""
    return " * ".join([*exposures, *(f"C({term_for(name)})" for name in strata)])


def _opened(request: Request, terms: str, coding: ExposureCoding) -> Fitter:
    """A model of the outcome on these terms and on ``adjust``: Cox's if there is a ``time``."""
    request = changed(request, formula=_formula(request["outcome"], terms, request["adjust"]))
    if request["time"] is None:
        return open_regression(request, coding)
    if request["design"] != "cohort":
        raise InputError(f"time= is for a cohort's follow-up; got design={request['design']!r}.")
    refuse("has no place in the Cox model that time= asks for", request, Rates, Groups)
    return open_survival(request, coding)


def table_by_model(request: Request) -> Any:
    """A saturated model has the weighted table's estimates, and any design's variance for them."""
    if request["survey"] is not None:
        check_survey(request["survey"])
    for name in ("standard", "exposure_prevalence"):
        if request.get(name) is not None:
            raise InputError(
                f"{name}= cannot go with survey=, weights= or cluster=, as the sample then stands "
                "for the population. Leave it out, and give each row a weight that has that effect."
            )
    estimator, names = request["estimator"], column_names(request["exposure"])
    if request["design"] == "matched":
        _check_matched(request)
    elif estimator not in (None, "standardized"):
        raise InputError(
            f"With a survey, weights or clusters, strata= are standardised over, so "
            f"estimator={estimator!r} is not offered. For one ratio in all strata, use "
            "df.ar.adjusted."
        )
    if not names:
        raise InputError("Name the exposure, such as 'smoker'.")
    terms = [_exposure_term(request, name) if len(names) == 1 else term_for(name) for name in names]
    coding = ExposureCoding.YES_OR_NO if len(names) > 1 else ExposureCoding.AS_IN_A_TABLE
    return _opened(request, _saturated(terms, column_names(request["strata"])), coding).results()


def _check_matched(request: Request) -> None:
    check_sampling(request)
    if request["case"] is not None or request["control"] is not None or request["outcome"] is None:
        raise InputError(
            "weights= and cluster= need one row for each person, with outcome=, exposure= and "
            "groups=. Reshape the frame with df.melt."
        )
    if request["estimator"] not in (None, "conditional"):
        raise InputError(
            "With weights or clusters, matched sets are analysed by conditional logistic "
            f"regression, so estimator={request['estimator']!r} is not offered. Leave it out."
        )


def screen_one(
    frame: Any,
    outcome: Hashable,
    exposure: Hashable,
    design: str,
    adjust: Any,
    keywords: dict[str, Any],
) -> dict[Hashable, Result | Failure]:
    """One exposure's results by subgroup; under None without ``by``."""
    timed = keywords.get("time") is not None
    as_table = adjust is None and not isinstance(
        for_column(keywords.get("reference"), exposure), Range
    )
    strata = [] if timed else column_names(keywords.pop("strata", None))
    if strata and not as_table:
        raise InputError("A model takes no strata=. Give those columns in adjust=, as in 'C(age)'.")
    allowed = (
        defaults(SurvivalKeywords, By) | {"time": None} if timed else defaults(ModelKeywords, By)
    )
    del allowed["scenario"]
    for name in set(keywords) - set(allowed):
        raise unknown(f"keyword for {'a Cox' if timed else 'an adjusted'} screen:", name, allowed)
    named = {
        "outcome": outcome,
        "exposure": str(exposure),
        "adjust": _adjustment_of(exposure, adjust),
    }
    request = request_of(frame, allowed | keywords, design=design, **named)
    terms = _saturated([_exposure_term(request, exposure)], strata)
    fitter = _opened(
        request, terms, ExposureCoding.AS_IN_A_TABLE if as_table else ExposureCoding.AS_WRITTEN
    )
    return fitter.each(fitter.fit, NotEstimableError)


def interaction_by_model(request: Request) -> InteractionResult | ResultCollection[Any]:
    terms = " * ".join(map(term_for, column_names(request["exposure"])))
    fitter = _opened(request, terms, ExposureCoding.YES_OR_NO)
    return fitter.results(partial(_interaction, fitter))


@quietly
def _interaction(fitter: Fitter, records: Records) -> InteractionResult:
    factors = list(fitter.terms.references)
    if not records.fault and len(records.frame[factors].drop_duplicates()) < 4:
        raise NotEstimableError(
            f"An interaction needs all four combinations of {listing(factors)}, and nobody has one "
            "of them."
        )
    analysis, joint = fitter.analysed(records)
    assert isinstance(joint, ModelResult)
    sample = interaction_of(joint._sample, analysis.formula, analysis.rows, analysis.exposures)
    sample.estimates  # noqa: B018, so that what cannot be estimated is refused here
    return InteractionResult(sample, joint._reading, factors, joint)
