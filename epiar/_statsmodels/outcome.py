"""The outcome of a user's own fit: that it is what it seems, and the right way round."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod.generalized_estimating_equations import GEE

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._fits.family import Family
from epiar._records.for_models.values_by_row import read_binary
from epiar._records.values.spelling import as_list, key
from epiar._statsmodels.formula import formula_data

_LEVEL = re.compile(r"(?P<name>.+?)\[(?:T\.)?(?P<level>[^\[\]]*)\]")


class Outcome(NamedTuple):
    name: str
    event: str
    non_event: str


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
        given = f"event={event!r}" + (
            f" with non_event={non_event!r}" if non_event is not None else ""
        )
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
