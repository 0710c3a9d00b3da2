"""One exposure's values one by one, against its reference."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.progress import progress
from epiar._designs.models.estimates import ModelEstimates
from epiar._designs.models.exposures import Exposure
from epiar._designs.models.interventions import (
    Intervention,
    SetTo,
    change_to,
    log_odds_between,
    pattern_of_all,
)
from epiar._formulas.design import Formula
from epiar._formulas.usage import use_of
from epiar._variance.delta import Estimate


def levels_of(formula: Formula, exposure: Exposure) -> tuple[Any, ...]:
    """The exposed levels; none for a measurement."""
    levels = exposure.levels
    if len(levels) < 2 or formula.whole_frame[exposure.name].dtype.kind not in "iuf":
        return levels
    return levels if exposure.in_steps or use_of(exposure.name, formula.codes).as_categories else ()


def of_level(
    sample: ModelEstimates, formula: Formula, exposure: Exposure, value: Any
) -> tuple[ModelEstimates, ModelEstimates]:
    """The samples that give a level's ratio and difference, and its share of the paf."""
    estimator, whole, among = sample.estimator, sample.intervention, sample.among
    if whole.two_valued:
        return sample, sample
    if (whole.exposed & ~estimator.per_row(exposure.differs)).any():
        raise NotEstimableError(
            "A term looks at other rows, so a row's exposure is no single level. Compare "
            "histories with scenario=."
        )
    own = (formula.column(exposure.name) == value).to_numpy(dtype=bool)
    rows = estimator.per_row(own)
    settings = {exposure.name: partial(_one_level_to, value, exposure.reference)}
    removal = estimator.estimable(replace(whole.removal.of_formula.only_in(own), settings=settings))
    compared = rows | ~estimator.per_row(exposure.differs)
    alone = Intervention(removal, rows, (rows,), two_valued=True, compared=compared)
    share = replace(sample, intervention=alone, of_one_level=True)

    if not estimator.over_cases:
        with suppress(NotEstimableError):  # as in a category where nobody has the level
            addition = estimator.estimable(change_to(formula, {exposure.name: value}))
            standardised = replace(alone, removal=whole.removal, addition=addition)
            return replace(sample, intervention=standardised), share
    of_odds = estimator.over_cases and estimator.ratios_are_coefficients
    pattern = pattern_of_all(removal, rows) if of_odds else None
    effect = replace(alone, common_change=pattern)
    return replace(sample, among=alone.focus(among), intervention=effect), share


def _one_level_to(value: Any, reference: Any, column: pd.Series) -> pd.Series:
    return column.where(column != value, SetTo(reference)(column))


def ratios_along(
    sample: ModelEstimates, formula: Formula, name: str, values: Array, reference: float
) -> tuple[str, list[Estimate]]:
    """The kind of ratio, and its value with everybody at each of `values`."""
    estimator, among = sample.estimator, sample.among
    if reason := estimator.why_not("dose_response"):
        raise NotEstimableError(reason)
    start, ratios = estimator.estimable(change_to(formula, {name: reference})), []
    baseline = None if estimator.over_cases else estimator.cases(start, among)
    for value in progress(values, "Doses"):
        end = estimator.estimable(change_to(formula, {name: value}))
        if start.limits is not None or end.limits is not None:
            raise NotEstimableError(f"The effect of {name} has no finite estimate (separation).")
        if baseline is not None:
            above, below = estimator.estimated([estimator.cases(end, among), baseline])
            ratios.append(above / below)
            continue
        if (terms := log_odds_between(start, end, among)) is None:
            raise NotEstimableError(
                f"{name} interacts with another term, so it has no single curve of ratios. "
                "Give that term's column in subgroups=, and plot each subgroup."
            )
        (log_ratio,) = estimator.estimated([estimator.combination(terms)])
        ratios.append(log_ratio.exp())
    return estimator.ratio_name, ratios
