"""The one list of interval methods, which everything that names a method reads."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from itertools import product
from typing import Any, TypeVar

from epiar._core.checks import DESIGNS, Array
from epiar._core.errors import NotEstimableError, unknown
from epiar._designs.measures import CASES, MEASURES, base_of
from epiar._designs.sample import Sample, Undefined
from epiar._designs.tables.cases_avoided import CasesAvoided

Function = TypeVar("Function", bound=Callable[..., tuple[Array, Array]])

UNMATCHED = ("case_control", "cohort", "cross_sectional")
#: The designs whose tables hold two observed risks.
COHORTS = ("cohort", "cross_sectional")
#: From the simplest to the most elaborate.
ANALYSES = (
    "table",
    "person_time",
    "other_estimator",
    "strata",
    "standardized",
    "model",
    "interaction",
    "published",
)

# A measure's default is the first of these that it has.
_DEFAULTS = {
    "table": ("score",),
    "person_time": ("score",),
    "strata": ("augmented", "score"),
    "standardized": ("augmented",),
    "interaction": ("mover",),
    "published": ("propagation",),
    "bias": ("total_error",),
}
# In a model the others have it only where the data are sparse, which the study decides.
_AUGMENTED_IN_MODELS = ("paf", "par", "hazard_paf", CASES)
WALD_DEFAULTS = {"fraction": "log_complement", "ratio": "log", "share": "logit"}


class Cost(IntEnum):
    """How long a method takes for each table."""

    MICROSECONDS = 0
    MILLISECONDS = 1
    SLOW = 2


@dataclass(frozen=True)
class Method:
    """`function(sample, measure, alpha, **options)` gives the limits of `measure`."""

    name: str
    measure: str
    function: Callable[..., tuple[Array, Array]]
    source: str
    formula: str
    options: frozenset[str]
    cost: Cost = Cost.MICROSECONDS
    #: Whether derived measures take this interval over.
    inherited: bool = True


_METHODS: dict[tuple[str, str, str], dict[str, Method]] = {}


def add(method: Method, designs: Iterable[str], analyses: Iterable[str]) -> None:
    for analysis, design in product(analyses, designs):
        _METHODS.setdefault((analysis, design, method.measure), {})[method.name] = method


def option_names(function: Callable[..., Any], fixed: int) -> frozenset[str]:
    """The named parameters of a function after its first `fixed`."""
    parameters = list(inspect.signature(function).parameters.values())[fixed:]
    return frozenset(p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))


def register(
    name: str,
    measures: Iterable[str],
    *,
    source: str,
    designs: Iterable[str] = DESIGNS,
    analyses: Iterable[str] = ("table",),
    cost: Cost = Cost.MICROSECONDS,
    inherited: bool = True,
    without: Iterable[str] = (),
) -> Callable[[Function], Function]:
    """Add a built-in method. The first paragraph of its docstring is its entry in the manual."""

    def decorate(function: Function) -> Function:
        formula = " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
        options = option_names(function, 3) - set(without)
        for measure in measures:
            method = Method(name, measure, function, source, formula, options, cost, inherited)
            add(method, designs, analyses)
        return function

    return decorate


def methods_for(
    analysis: str, design: str, measure: str, ratio: str | None, study: Sample | None = None
) -> dict[str, Method]:
    """A measure's methods, the default first. Those of its base are among them."""
    own = _METHODS.get((analysis, design, measure), {})
    if study is not None:
        own = {name: method for name, method in own.items() if not study.withholds(name, measure)}
    base = base_of(measure, ratio)
    taken = methods_for(analysis, design, base, ratio, study) if base else {}
    kind = MEASURES[measure].kind
    if kind == "impact_number":
        return taken | own
    found = {name: method for name, method in taken.items() if method.inherited} | own
    preferred = (*_preferred(analysis, base or measure, study), WALD_DEFAULTS.get(kind, "wald"))
    first = [name for name in preferred if name in found][:1]
    return {name: found[name] for name in (*first, *found)}


def _preferred(analysis: str, measure: str, study: Sample | None) -> tuple[str, ...]:
    if study is not None and (own := study.preferred(measure)) is not None:
        return own
    if analysis == "model" and measure in _AUGMENTED_IN_MODELS:
        return ("augmented",)
    return _DEFAULTS.get(analysis, ())


def check_measure(sample: Sample, measure: str) -> None:
    if measure not in MEASURES:
        raise unknown("measure", measure, sample.measures)
    if measure not in sample.measures:
        raise NotEstimableError(
            f"{measure!r} cannot be estimated here: {sample.why_not(measure)}. "
            f"This study gives: {', '.join(sample.measures)}."
        )


def offered(sample: Sample, measure: str) -> dict[str, Method]:
    sample = sample.holding(measure)
    check_measure(sample, measure)
    if isinstance(sample, CasesAvoided):
        return offered(sample.study, sample.base)
    if isinstance(sample, Undefined) and measure == CASES:
        return offered(sample.like, measure)
    return methods_for(sample.analysis, sample.design, measure, sample.ratio, sample)


def preferring(sample: Sample, measure: str, choice: str | Mapping[str, str] | None) -> Method:
    """The user's choice of method if this sample offers it, and otherwise its default."""
    name = choice.get(measure) if isinstance(choice, Mapping) else choice
    return offered(sample, measure).get(name or "") or find(sample, measure)


def find(sample: Sample, measure: str, name: str | None = None) -> Method:
    methods = offered(sample, measure)
    if name is None:
        return next(iter(methods.values()))
    if not isinstance(name, str) or name not in methods:
        raise unknown(f"method for {measure}:", name, methods, sample.restriction)
    return methods[name]
