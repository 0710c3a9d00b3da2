"""The outcome of a user's own fit: that it is what it seems, and the right way round."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod.generalized_estimating_equations import GEE

from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._core.words import listing
from epiar._fits.family import Family
from epiar._formulas.formula import formula_data
from epiar._records import read_binary
from epiar._records.values.events import CODES_CURE, are_codes
from epiar._records.values.spelling import as_list, key

_LEVEL = re.compile(r"(?P<name>.+?)\[(?:T\.)?(?P<level>[^\[\]]*)\]")


class Outcome(NamedTuple):
    name: str
    event: str
    non_event: str


def is_whole(values: Array) -> bool:
    return bool(np.abs(values - np.round(values)).max() < 1e-6)


def is_binary(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def name_outcome(model: Any, family: Family, event: Any, non_event: Any) -> Outcome:
    names = [str(name) for name in pd.DataFrame(formula_data(model).orig_endog).columns]
    levels = [match for match in map(_LEVEL.fullmatch, names) if match]
    if len(levels) == len(names) > 1 and len({match["name"] for match in levels}) == 1:
        found = [match["level"] for match in levels]
        return _coded_by_formula(levels[0]["name"], found, event, non_event)
    if len(names) > (2 if family.binomial else 1):
        raise InputError(f"The outcome has {len(names)} columns. Give one column of 0 and 1.")
    if len(names) == 2 and isinstance(model, GEE):
        raise InputError(
            "statsmodels' GEE takes two outcome columns as a share, and ignores how many people "
            "are behind it. Use a GLM of the same formula with cluster=, or one row per person."
        )
    _check_codes(names, model.endog, event, non_event)
    if len(names) == 2:
        if key(names[1]) in ("case", "cases", "events", "deaths", "ill", "yes"):
            raise InputError(
                f"The fit models the share of {names[0]}, as statsmodels takes the first column "
                f"for the cases. Write '{names[1]} + {names[0]} ~ ...' and fit again."
            )
        return Outcome(" + ".join(names), *names)
    return Outcome(names[0], "1", "0")


def _check_codes(names: list[str], outcome: Array, event: Any, non_event: Any) -> None:
    """A fit has settled what a case is, so these keywords can only agree with it."""
    if event is None and non_event is None:
        return
    cases, others = ({key(value) for value in as_list(codes)} for codes in (event, non_event))
    one, zero = {1, key(names[0])}, {0, *map(key, names[1:])}
    agrees = (not cases or cases & one) and not cases & zero and not others & one
    if not agrees or np.max(outcome) > 1:
        modelled = "as a count of events" if np.max(outcome) > 1 else "with 1 as the case"
        given = f"event={event!r}" + f" with non_event={non_event!r}" * (non_event is not None)
        raise InputError(
            f"The fit models {names[0]} {modelled}, and {given} cannot change that. Recode the "
            "outcome so that 1 marks a case and fit again, or use df.ar.adjusted."
        )


def _coded_by_formula(name: str, levels: list[str], event: Any, non_event: Any) -> Outcome:
    """A text or boolean outcome becomes one column per value, and the first is modelled."""
    cure = "Recode it as 1 for a case and 0 otherwise and fit again, or use df.ar.adjusted."
    if len(levels) != 2:
        raise InputError(f"The outcome {name} has the values {', '.join(levels)}. {cure}")
    named, others = ([str(value) for value in as_list(each)] or None for each in (event, non_event))
    column = pd.Series(levels, name=name)
    codes = read_binary(column, role="outcome", named=named, non_event=others).codes
    if list(codes) != [1, 0]:
        raise InputError(
            f"The fit models the chance that {name} is {levels[0]!r}, which is not the value that "
            f"marks a case: statsmodels takes the first value of a text or boolean outcome. {cure}"
        )
    return Outcome(name, *levels)


def check_outcome(name: str, outcome: Array, family: Family, aggregated: bool | None) -> None:
    """Individual outcomes: 0 or 1, or else counts under the Poisson family."""
    if family.binomial and not is_binary(outcome):
        raise InputError(
            f"The outcome {name} runs from {outcome.min():g} to {outcome.max():g} and is not all "
            "0 and 1. Recode it so, or for grouped data write 'cases + non_cases ~ ...'."
        )
    if outcome.min() < 0 or not is_whole(outcome):
        raise InputError(
            f"The outcome {name} must be a count of events. For rates, model the count and pass "
            "the person-time as statsmodels' exposure=."
        )
    if outcome.max() > 1 and not aggregated:
        values = sorted(pd.unique(outcome).tolist())
        if are_codes(set(values), len(outcome)):
            raise InputError(
                f"The outcome {name} seems to be coded {listing(f'{v:g}' for v in values)}, not "
                f"to count events. {CODES_CURE} For that, use df.ar.adjusted. If rows are cells of "
                "a person-time table, pass aggregated=True."
            )
    if not outcome.any() or (outcome == 1).all():
        lacking = "non-cases" if outcome.any() else "cases"
        raise NotEstimableError(f"There are no {lacking} among the rows used, by {name}.")
