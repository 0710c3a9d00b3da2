"""Interval methods. Importing a module registers its methods, in the order that users see."""

# isort: off
from epiar._intervals.score import matched, table  # noqa: F401
from epiar._intervals import augmented, rates, wald, closed_form, pooled  # noqa: F401
from epiar._intervals.exact import conditional, unconditional  # noqa: F401
from epiar._intervals import bayes, bootstrap, mover, propagation, total_error  # noqa: F401

# isort: on
from epiar._intervals.evaluate import Limits, check_options, interval
from epiar._intervals.registry import Cost, Method, check_measure, find, offered

__all__ = [
    "Cost",
    "Limits",
    "Method",
    "check_measure",
    "check_options",
    "find",
    "interval",
    "offered",
]
