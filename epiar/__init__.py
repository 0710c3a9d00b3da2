"""Attributable fractions with trustworthy intervals, for pandas and statsmodels.

Importing the package registers the ``df.ar`` accessor.
"""

import importlib as _importlib
import typing as _typing

from epiar._calls.accessor import Accessor, ar
from epiar._core.errors import EpiarError, EpiarWarning, InputError, NotEstimableError
from epiar._core.ranges import at_least, at_most, between

if _typing.TYPE_CHECKING:
    from epiar import datasets, planning, plots
    from epiar._calls.from_counts import case_control, cohort, confint, cross_sectional, matched
    from epiar._calls.from_model import from_model
    from epiar._calls.from_published import from_published
    from epiar._calls.pool import pool
    from epiar._coverage.calls import coverage, coverage_grid
    from epiar._coverage.scenarios import scenario
    from epiar._designs.bias.confounding import confounder
    from epiar._intervals.catalogue import methods, register_method
    from epiar._records.survey.description import Survey
    from epiar._results.bias import BiasResult
    from epiar._results.burden import BurdenResult
    from epiar._results.collection import ResultCollection, summary_table
    from epiar._results.factors import risk_factor_table
    from epiar._results.interaction import InteractionResult
    from epiar._results.matched import MatchedResult
    from epiar._results.model import ModelResult
    from epiar._results.pooled import PooledResult
    from epiar._results.published import PublishedResult
    from epiar._results.result import Result
    from epiar._results.save_table import save_table
    from epiar._results.stratified import StratifiedResult
    from epiar._results.survival import SurvivalResult
    from epiar._results.table import TableResult

__version__ = "0.2.0"
__all__ = [
    "Accessor",
    "BiasResult",
    "BurdenResult",
    "EpiarError",
    "EpiarWarning",
    "InputError",
    "InteractionResult",
    "MatchedResult",
    "ModelResult",
    "NotEstimableError",
    "PooledResult",
    "PublishedResult",
    "Result",
    "ResultCollection",
    "StratifiedResult",
    "Survey",
    "SurvivalResult",
    "TableResult",
    "ar",
    "at_least",
    "at_most",
    "between",
    "case_control",
    "cohort",
    "confint",
    "confounder",
    "coverage",
    "coverage_grid",
    "cross_sectional",
    "datasets",
    "from_model",
    "from_published",
    "matched",
    "methods",
    "planning",
    "plots",
    "pool",
    "register_method",
    "risk_factor_table",
    "save_table",
    "scenario",
    "summary_table",
]

# SciPy and statsmodels take longer to import than pandas, so these load on first use.
_SUBMODULES = ("datasets", "planning", "plots")
_HOMES = {
    "_coverage.calls": ("coverage", "coverage_grid"),
    "_coverage.scenarios": ("scenario",),
    "_calls.from_counts": ("case_control", "cohort", "confint", "cross_sectional", "matched"),
    "_intervals.catalogue": ("methods", "register_method"),
    "_calls.from_model": ("from_model",),
    "_calls.from_published": ("from_published",),
    "_records.survey.description": ("Survey",),
    "_calls.pool": ("pool",),
    "_designs.bias.confounding": ("confounder",),
    "_results.bias": ("BiasResult",),
    "_results.burden": ("BurdenResult",),
    "_results.collection": ("ResultCollection", "summary_table"),
    "_results.factors": ("risk_factor_table",),
    "_results.interaction": ("InteractionResult",),
    "_results.matched": ("MatchedResult",),
    "_results.model": ("ModelResult",),
    "_results.pooled": ("PooledResult",),
    "_results.published": ("PublishedResult",),
    "_results.result": ("Result",),
    "_results.save_table": ("save_table",),
    "_results.stratified": ("StratifiedResult",),
    "_results.survival": ("SurvivalResult",),
    "_results.table": ("TableResult",),
}


def __getattr__(name: str) -> _typing.Any:
    if name in _SUBMODULES:
        return _importlib.import_module(f"epiar.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_importlib.import_module(f"epiar.{module}"), name)
    raise AttributeError(f"module 'epiar' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
