"""Screens, interactions and surveys' tables that need a model, whose formula is written here."""

import keyword
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, cast

from epiar._calls.adjusted import fit_each, prepare
from epiar._calls.analyse import Failure
from epiar._calls.keywords import Columns, Shared
from epiar._calls.model_fitting import Model
from epiar._core.arrays import quietly
from epiar._core.errors import InputError, NotEstimableError, unknown
from epiar._core.ranges import Range
from epiar._core.words import listing
from epiar._designs.models.interaction import interaction_of
from epiar._records.for_models.records import Records
from epiar._records.for_models.values_by_row import is_missing
from epiar._records.frames.cells import column_names, open_frame
from epiar._records.frames.headers import check_columns
from epiar._records.survey.design import check_survey
from epiar._records.values.coding import MOST_LEVELS
from epiar._records.values.spelling import for_column
from epiar._report.wording.interaction import InteractionWording
from epiar._report.wording.model import ModelWording
from epiar._results.collection import ResultCollection
from epiar._results.interaction import InteractionResult
from epiar._results.model import ModelResult
from epiar._results.result import Result
from epiar._statsmodels.writing import OwnFit

_SCREEN_KEYWORDS = (
    *Shared._fields,
    *("groups", "weights", "cluster", "person_time", "aggregated", "family", "outcome_prevalence"),
    "survey",
)


def _term(name: Hashable) -> str:
    if not isinstance(name, str):
        raise InputError(f"A model's columns need names that are text; rename {name!r} first.")
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def _formula(outcome: Hashable, terms: str, adjust: Any) -> str:
    if isinstance(adjust, list | tuple):
        adjust = " + ".join(map(_term, adjust))
    if not isinstance(adjust, str | None) or "~" in (adjust or ""):
        raise InputError(
            "adjust= takes the terms of a formula, such as 'age + C(region)', or a list of "
            f"columns; got {adjust!r}."
        )
    others = "" if (adjust or "").strip() in ("", "1") else f" + {adjust}"
    return f"{_term(outcome)} ~ {terms}{others}"


def _adjustment_of(exposure: Hashable, adjust: Any) -> Any:
    if not isinstance(adjust, Mapping):
        return adjust
    if exposure not in adjust:
        raise InputError(
            f"adjust= has no entry for {exposure!r}. To leave it unadjusted, give '1'."
        )
    return adjust[exposure]


def _exposure_term(frame: Any, name: Hashable, shared: Shared) -> str:
    """A few numbered levels each get their own ratio, as in a table."""
    source = open_frame(frame)
    check_columns(source, [name])
    if isinstance(for_column(shared.reference, name), Range):
        return _term(name)
    column = source.rows([name])[0][name]
    values = column[~is_missing(column, shared.na_values)].unique()
    listed = for_column(shared.exposed, name) is not None
    few = (
        column.dtype.kind in "iuf"
        and len(values) <= MOST_LEVELS
        and all(x % 1 == 0 for x in values)
    )
    return f"C({_term(name)})" if len(values) > 2 and (few or listed) else _term(name)


def _saturated(exposures: list[str], strata: list[Hashable]) -> str:
    """The terms that give every cell of a table its own risk."""
    return " * ".join([*exposures, *(f"C({_term(name)})" for name in strata)])


def table_of_survey(
    frame: Any,
    shared: Shared,
    design: str,
    survey: Any,
    *,
    outcome: Hashable,
    exposure: Columns,
    strata: Columns,
    estimator: str | None,
    standard: Any,
    exposure_prevalence: float | None = None,
    **rates: Any,
) -> Any:
    """A saturated model has the weighted table's estimates, and a survey's variance for them."""
    check_survey(survey, standard=standard, exposure_prevalence=exposure_prevalence)
    if estimator not in (None, "standardized"):
        raise InputError(
            f"A survey's strata= are standardised over, so estimator={estimator!r} is not offered. "
            "For one ratio in all strata, use df.ar.adjusted."
        )
    names: list[Any] = column_names(exposure)
    if not names:
        raise InputError("Name the exposure, such as 'smoker'.")
    terms = [
        _exposure_term(frame, name, shared) if len(names) == 1 else _term(name) for name in names
    ]
    formula = _formula(outcome, _saturated(terms, column_names(strata)), None)
    model, studies = prepare(
        frame,
        shared,
        formula,
        names,
        design=design,
        survey=survey,
        pool_levels=len(names) > 1,
        as_table=True,
        **rates,
    )
    return fit_each(model.fit, studies, shared.by)


def screen_one(
    frame: Any,
    outcome: Hashable,
    exposure: Hashable,
    design: str,
    adjust: Any,
    keywords: dict[str, Any],
) -> dict[Hashable, Result | Failure]:
    """One exposure's results by subgroup; under None without ``by``."""
    as_table = adjust is None and not isinstance(
        for_column(keywords.get("reference"), exposure), Range
    )
    strata = column_names(keywords.pop("strata", None))
    if strata and not as_table:
        raise InputError("A model takes no strata=. Give those columns in adjust=, as in 'C(age)'.")
    for name in set(keywords) - set(_SCREEN_KEYWORDS):
        raise unknown("keyword for an adjusted screen:", name, _SCREEN_KEYWORDS)
    given = {**dict.fromkeys(Shared._fields), "missing": "drop", **keywords}
    shared = Shared(*(given.pop(name) for name in Shared._fields))
    terms = _saturated([_exposure_term(frame, exposure, shared)], strata)
    formula = _formula(outcome, terms, _adjustment_of(exposure, adjust))
    model, studies = prepare(
        frame, shared, formula, str(exposure), design=design, as_table=as_table, **given
    )
    found: dict[Hashable, Result | Failure] = {}
    for label, records in studies:
        try:
            found[label] = cast(Result, model.fit(records))
        except NotEstimableError as error:
            found[label] = Failure(records.reading, error)
    return found


def interaction(
    frame: Any,
    shared: Shared,
    design: str,
    outcome: Hashable,
    exposures: list[Any],
    adjust: Any,
    groups: Columns,
    survey: Any,
) -> InteractionResult | ResultCollection[Any]:
    formula = _formula(outcome, " * ".join(map(_term, exposures)), adjust)
    model, studies = prepare(
        frame,
        shared,
        formula,
        exposures,
        design=design,
        groups=groups,
        survey=survey,
        pool_levels=True,
    )
    return fit_each(partial(_interaction, model), studies, shared.by)


@quietly
def _interaction(model: Model, records: Records) -> InteractionResult:
    if not records.fault and len(records.frame[list(model.terms.references)].drop_duplicates()) < 4:
        raise NotEstimableError(
            f"An interaction needs all four combinations of {listing(model.terms.references)}, and "
            "nobody has one of them."
        )
    analysis, joint = model.analysed(records)
    assert isinstance(joint, ModelResult) and isinstance(joint._wording, ModelWording)
    assert isinstance(joint._fit, OwnFit)
    sample = interaction_of(
        joint._sample.estimator, analysis.formula, analysis.rows, analysis.exposures
    )
    sample.estimates  # noqa: B018, so that what cannot be estimated is refused here
    wording = InteractionWording(
        sample, joint._reading, list(model.terms.references), joint._wording
    )
    return InteractionResult(wording, joint._fit)
