"""Which rows a formula's expressions look at, as far as their text shows."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterator, Mapping
from enum import IntEnum
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from epiar._formulas.parsing import called_name, names_under, parse

#: The formula engines' transforms that keep what they learnt from the fitted data.
STATEFUL = ("bs", "cr", "cc", "cs", "te", "center", "standardize", "scale", "poly")
_LIBRARIES = ("numpy", "pandas", "patsy", "formulaic")
_ROW_WISE = frozenset(
    (
        *("I", "C", *STATEFUL),
        *("Treatment", "Sum", "Poly", "Helmert", "Diff", "treatment"),
        *("abs", "round", "range", "list", "float", "int", "log", "log2", "log10", "exp", "sqrt"),
        # Those of NumPy and pandas.
        *("where", "mask", "clip", "select", "isin", "digitize", "map", "replace", "between"),
        *("fillna", "isna", "notna", "eq", "ne", "lt", "le", "gt", "ge", "pow", "to_numpy"),
        *("lower", "upper", "strip", "startswith", "endswith", "contains"),
    )
)
_VIEWS = frozenset({"dt", "str", "cat", "codes", "values", "days"})
_WINDOWS = frozenset({"groupby", "rolling", "expanding", "ewm"})
_STEPS = frozenset(
    {"shift", "diff", "pct_change", "ffill", "bfill", "cumsum", "cumprod", "cummax", "cummin"}
)
_REINDEXING = frozenset({"reset_index", "droplevel", "sort_index"})


class Reach(IntEnum):
    """The rows that an expression's value in one row rests on."""

    OWN_ROW = 0
    #: Earlier rows or those of its group, as a lag or a person's running total does.
    HISTORY = 1
    #: Perhaps all: a mean or a rank, or a function whose workings cannot be seen.
    UNKNOWN = 2


def reach(code: str, of: Collection[str] | None = None) -> Reach:
    """How far an expression looks; with `of`, only in those columns."""
    tree = parse(code)
    if tree is None:
        return Reach.OWN_ROW
    if of is not None and _compares_with_group(tree, of):
        return Reach.UNKNOWN
    return max(
        _reach_of(node)
        for node in _outside_lambdas(tree)
        if of is None or node is tree or not set(of).isdisjoint(names_under(node))
    )


def _compares_with_group(tree: ast.AST, names: Collection[str]) -> bool:
    """Whether a column is set against its own group's statistic, as x less its mean is."""
    for node in ast.walk(tree):
        owner = getattr(getattr(node, "func", None), "value", None)
        if (
            owner is None
            or called_name(owner) != "groupby"
            or set(names).isdisjoint(names_under(owner))
        ):
            continue
        parts = [part for each in getattr(node, "args", []) for part in ast.walk(each)]
        done = {getattr(p, "attr", getattr(p, "value", "")) for p in parts} | {called_name(node)}
        if not done.isdisjoint(_STEPS | _WINDOWS):
            continue
        inside = set(ast.walk(node))
        elsewhere = any(
            isinstance(each, ast.Name | ast.Call) and each not in inside and _is_one_of(each, names)
            for each in ast.walk(tree)
        )
        opaque = any(isinstance(part, ast.Name | ast.Lambda) for part in parts)
        if elsewhere or opaque or "rank" in done:
            return True
    return False


def _is_one_of(node: ast.AST, names: Collection[str]) -> bool:
    bare = isinstance(node, ast.Name) or called_name(node) == "Q"
    return bare and not set(names).isdisjoint(names_under(node))


def has_history(code: str) -> bool:
    tree = parse(code)
    return tree is not None and Reach.HISTORY in map(_reach_of, ast.walk(tree))


def _outside_lambdas(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.Lambda):
            yield from _outside_lambdas(child)


def _reach_of(node: ast.AST) -> Reach:
    if isinstance(node, ast.Call):
        return _reach_of_call(node)
    if isinstance(node, ast.Subscript):
        return Reach.OWN_ROW if getattr(node.value, "attr", "") == "str" else Reach.UNKNOWN
    if isinstance(node, ast.comprehension | ast.ListComp | ast.GeneratorExp | ast.IfExp):
        return Reach.UNKNOWN
    if isinstance(node, ast.Attribute) and node.attr in ("index", "size", "shape"):
        return Reach.UNKNOWN
    return Reach.OWN_ROW


def _reach_of_call(call: ast.Call) -> Reach:
    name, owner = called_name(call), getattr(call.func, "value", call.func)
    if name in _WINDOWS | _STEPS or called_name(owner) in _WINDOWS:
        return Reach.HISTORY
    if name in _REINDEXING and called_name(getattr(getattr(owner, "func", None), "value", owner)):
        return Reach.HISTORY
    arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
    bins = [*call.args[1:2], *(each.value for each in call.keywords if each.arg == "bins")]
    fixed = {
        "Q": all(isinstance(each, ast.Constant) for each in arguments),
        "astype": "category" not in ast.unparse(call),
        "cut": any(isinstance(each, ast.List | ast.Tuple) for each in bins),
        "map": not any(isinstance(each, ast.Lambda) for each in arguments),
    }
    is_ufunc = getattr(owner, "id", "") == "np" and isinstance(getattr(np, name, None), np.ufunc)
    return Reach.OWN_ROW if fixed.get(name, name in _ROW_WISE or is_ufunc) else Reach.UNKNOWN


def reads_from_outside(code: str, name: str) -> bool:
    """Whether a column is reached as ``df.x`` or ``df["x"]``, not by its own name."""
    tree = parse(code)
    nodes = list(ast.walk(tree)) if tree else []
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    return any(
        isinstance(getattr(node, "value", None), ast.Name)
        and id(node) not in called
        and name not in _VIEWS
        and name in (getattr(node, "attr", None), getattr(getattr(node, "slice", 0), "value", None))
        for node in nodes
    )


def has_state(code: str) -> bool:
    tree = parse(code)
    return tree is not None and any(called_name(node) in STATEFUL for node in ast.walk(tree))


def is_row_wise(
    code: str, columns: Collection[Any], namespace: Mapping[str, Any], rows: int
) -> bool:
    """Whether equal rows surely get equal values, whichever other rows there are.

    A stateful transform counts, once it has learnt. A familiar name may be the user's own.
    """
    tree = parse(code)
    nodes = list(ast.walk(tree)) if tree else []
    functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    outside = [
        namespace[node.id]
        for node in nodes
        if isinstance(node, ast.Name)
        and node.id in namespace
        and (node.id not in columns or id(node) in functions)
    ]
    return (
        reach(code) is Reach.OWN_ROW
        and not any(isinstance(node, ast.Lambda | ast.MatMult) for node in nodes)
        and all(_is_harmless(value, rows) for value in outside)
    )


def _is_harmless(value: Any, rows: int) -> bool:
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index) and getattr(
        value, "shape", True
    ):
        return len(value) != rows  # knots or levels, not a column kept outside the frame
    if pd.api.types.is_scalar(value) or isinstance(value, Mapping | set | frozenset | np.ufunc):
        return True
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    is_data = isinstance(value, pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray)
    return str(home).partition(".")[0] in _LIBRARIES and not is_data
