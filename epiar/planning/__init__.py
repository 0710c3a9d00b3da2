"""Plan a study: how many controls, which design, and how large."""

from epiar.planning._designs import best_design, compare_designs
from epiar.planning._matching import (
    optimal_controls,
    relative_efficiency,
    square_root_rule,
    ury_efficiency,
    walter_efficiency,
)
from epiar.planning._size import Plan, sample_size

__all__ = [
    "Plan",
    "best_design",
    "compare_designs",
    "optimal_controls",
    "relative_efficiency",
    "sample_size",
    "square_root_rule",
    "ury_efficiency",
    "walter_efficiency",
]
