"""A call's real signature, made from its groups of keywords, and its answer to any other."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any, ForwardRef, TypeVar, cast, get_args, get_origin

import pandas as pd

from epiar._calls.keywords import Columns, Request
from epiar._core.errors import InputError
from epiar._core.progress import watched
from epiar._core.words import listing

Call = TypeVar("Call", bound=Callable[..., Any])

#: By keyword, the calls that take it.
_TAKEN_BY: dict[str, list[str]] = {}
_PURPOSES = {
    ("weights", "cluster", "survey", "freq"): "says how a study's own rows were sampled",
    ("person_time", "aggregated"): "is for rates, which only a cohort has",
    (
        "time",
        "entry",
        "start",
        "among",
        "id",
        "competing",
        "ties",
    ): "describes follow-up in a cohort",
    ("subgroups",): "divides the people of one model; by= analyses each subgroup alone",
    ("by",): "fits a model to each subgroup; subgroups= divides the people of one model",
    ("propensity",): "makes the fraction from a regression model doubly robust",
    ("mediators",): "is for df.ar.adjusted, df.ar.survival and a screen with adjust=",
    ("groups", "case", "control"): "is for matched sets",
    ("outcome_prevalence",): "gives an unmatched case-control study its risks",
    ("exposure_prevalence",): "is for a cohort that fixed its numbers of exposed and unexposed",
    ("strata",): "is for tables and Cox models; a regression has such columns among its terms",
}


def declared(*groups: Any) -> dict[str, Parameter]:
    found = {}
    for group in groups:
        for name, kind in group.__annotations__.items():
            default = Parameter.empty if name in group.__required_keys__ else None
            if get_origin(kind) is Annotated:
                kind, default = get_args(kind)
            kind = kind.__forward_arg__ if isinstance(kind, ForwardRef) else kind
            found[name] = Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=kind)
    return found


def defaults(*groups: Any) -> dict[str, Any]:
    return {n: x.default for n, x in declared(*groups).items() if x.default is not Parameter.empty}


def takes(*groups: Any) -> Callable[[Call], Call]:
    """Put these groups in place of a function's ``**keywords``, which then holds all of them."""

    def decorate(function: Call) -> Call:
        own, unless_given = signature(function), defaults(*groups)
        parameters = [*list(own.parameters.values())[:-1], *declared(*groups).values()]
        whole, required = (
            own.replace(parameters=parameters),
            set(declared(*groups)) - set(unless_given),
        )
        for each in parameters:
            if each.kind is Parameter.KEYWORD_ONLY:
                _TAKEN_BY.setdefault(each.name, []).append(function.__name__)

        @wraps(function)
        @watched("Analysing")
        def call(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords:
                if name not in whole.parameters:
                    raise _refusal(name, function.__name__, list(whole.parameters))
            for name in required - set(keywords):
                raise TypeError(f"{function.__name__}() needs the keyword argument {name!r}.")
            return function(*arguments, **unless_given | keywords)

        call.__signature__ = whole  # type: ignore[attr-defined]
        return cast(Call, call)

    return decorate


def _refusal(keyword: str, call: str, own: list[str]) -> Exception:
    if keyword not in _TAKEN_BY:
        nearest = "".join(f" Did you mean {x!r}?" for x in get_close_matches(keyword, own, n=1))
        return TypeError(f"{call}() got an unexpected keyword argument {keyword!r}.{nearest}")
    purpose = next((f" It {why}." for names, why in _PURPOSES.items() if keyword in names), "")
    calls = listing([f"{name}()" for name in _TAKEN_BY[keyword]], 12, "or")
    return InputError(
        f"{keyword}= has no meaning in {call}().{purpose} Leave it out, or use {calls}."
    )


_COLUMN_LISTS = {name for name, each in declared(Request).items() if each.annotation == Columns}


def with_columns_listed(frame: Any, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A tuple lists columns, unless it is itself the label of one."""
    labels = frame.columns if isinstance(frame, pd.DataFrame) else ()
    return {
        name: [x] if name in _COLUMN_LISTS and isinstance(x, tuple) and x in list(labels) else x
        for name, x in keywords.items()
    }


def request_of(frame: Any, keywords: Mapping[str, Any], **arguments: Any) -> Request:
    given = with_columns_listed(frame, {**keywords, **arguments})
    return cast(Request, dict.fromkeys(Request.__annotations__) | given | {"frame": frame})


def changed(request: Request, **keywords: Any) -> Request:
    return cast(Request, {**request, **keywords})


def some_of(request: Mapping[str, Any], *groups: Any) -> dict[str, Any]:
    return {name: request[name] for group in groups for name in group.__annotations__}


def refuse(why: str, request: Mapping[str, Any], *groups: Any) -> None:
    """An error for the first of these keywords that is neither None nor its default."""
    for name, default in defaults(*groups).items():
        if request[name] is not None and (default is None or request[name] != default):
            raise InputError(f"{name}= {why}. Leave it out.")
