"""What a formula's expressions do with each column, as far as their text shows."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from epiar._formulas.text import CARET_CURE, names_in, parse

_ROW_WISE = frozenset(
    (
        # The formula engines' own, which keep what they learnt from the fitted data.
        *("I", "C", "bs", "cr", "cc", "cs", "te", "center", "standardize", "scale", "poly"),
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
_CURES: dict[type, str] = {
    ast.BitXor: CARET_CURE,
    ast.BitOr: "There are no random effects here: give the groups in cluster= instead.",
}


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
        if of is None or node is tree or not set(of).isdisjoint(_names(node))
    )


def _compares_with_group(tree: ast.AST, names: Collection[str]) -> bool:
    """Whether a column is set against its own group's statistic, as x less its mean is."""
    for node in ast.walk(tree):
        owner = getattr(getattr(node, "func", None), "value", None)
        if owner is None or _called(owner) != "groupby" or set(names).isdisjoint(_names(owner)):
            continue
        parts = [part for each in getattr(node, "args", []) for part in ast.walk(each)]
        done = {getattr(p, "attr", getattr(p, "value", "")) for p in parts} | {_called(node)}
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
    bare = isinstance(node, ast.Name) or _called(node) == "Q"
    return bare and not set(names).isdisjoint(_names(node))


def has_history(code: str) -> bool:
    tree = parse(code)
    return tree is not None and Reach.HISTORY in map(_reach_of, ast.walk(tree))


def _outside_lambdas(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.Lambda):
            yield from _outside_lambdas(child)


def _names(node: ast.AST) -> list[str]:
    return names_in(ast.unparse(node)) if isinstance(node, ast.expr) else []


def _called(node: ast.AST) -> str:
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "id", None) or getattr(function, "attr", "")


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
    name, owner = _called(call), getattr(call.func, "value", call.func)
    if name in _WINDOWS | _STEPS or _called(owner) in _WINDOWS:
        return Reach.HISTORY
    if name in _REINDEXING and _called(getattr(getattr(owner, "func", None), "value", owner)):
        return Reach.HISTORY
    arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
    fixed = {
        "Q": all(isinstance(each, ast.Constant) for each in arguments),
        "astype": "category" not in ast.unparse(call),
        "cut": len(arguments) > 1 and isinstance(arguments[1], ast.List | ast.Tuple),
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


def misread_from_r(code: str, frame: pd.DataFrame) -> str | None:
    """What is wrong with R's x^2 or (1 | id), which Python applies bit by bit without complaint."""
    tree = parse(code)
    for node in ast.walk(tree) if tree else ():
        if isinstance(node, ast.BinOp) and type(node.op) in _CURES:
            sides = [node.left, node.right] if isinstance(node.op, ast.BitXor) else [node.left]
            # In (1 + x | id) the engine takes the 1 for itself, and leaves x | id.
            right = getattr(node.right, "id", None) if node is getattr(tree, "body", None) else None
            by_id = right in frame and isinstance(node.op, ast.BitOr) and frame[right].nunique() > 2
            if by_id or any(_is_number(part) for side in sides for part in _leading(side)):
                return f"The term {code} does not do what it would in R. {_CURES[type(node.op)]}"
    return None


def _leading(node: ast.expr) -> list[ast.expr]:
    """These operators bind loosely, so in x^2 + z its right side is 2 + z."""
    return [node, *_leading(node.left)] if isinstance(node, ast.BinOp) else [node]


def _is_number(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and type(node.value) in (int, float)


@dataclass(frozen=True)
class Use:
    """How a formula treats one column."""

    #: It only ever stands alone or in C(), so nothing is computed from it.
    plain: bool = True
    #: It is only ever in C().
    as_categories: bool = False
    #: It is compared with text, or looked up by it.
    as_text: bool = False
    #: It only names the groups of a groupby.
    as_key: bool = False


def use_of(name: str, codes: Iterable[str], namespace: Mapping[str, Any] | None = None) -> Use:
    """`namespace` shows which of the caller's variables hold text, as a dict for .map may."""
    texts = {word for word, value in (namespace or {}).items() if _holds_text(value)}
    places = []
    for code in codes:
        tree = parse(code)
        if tree is None:
            places += ["alone"] * (code == name)
            continue
        parents = {child: node for node in ast.walk(tree) for child in ast.iter_child_nodes(node)}
        places += [_place(n, parents, texts) for n in parents if _is_column(n, name, parents)]
    found = set(places)
    return Use(
        plain=found <= {"alone", "categories", "text categories"},
        as_categories=bool(found) and found <= {"categories", "text categories"},
        as_text=not found.isdisjoint({"text", "text categories"}),
        as_key=found == {"key"},
    )


def _is_column(node: ast.AST, name: str, parents: dict[ast.AST, ast.AST]) -> bool:
    if isinstance(node, ast.Name):
        return node.id == name and getattr(parents[node], "func", None) is not node
    return _called(node) == "Q" and _names(node) == [name]


def _holds_text(value: Any) -> bool:
    containers = Mapping | list | tuple | set | frozenset | np.ndarray | pd.Index
    items = np.ravel(value) if isinstance(value, np.ndarray) else value
    return any(
        isinstance(each, str) for each in (items if isinstance(value, containers) else [value])
    )


def _place(node: ast.AST, parents: dict[ast.AST, ast.AST], texts: Collection[str]) -> str:
    def has_text(nodes: Iterable[ast.AST]) -> bool:
        return any(
            isinstance(getattr(part, "value", None), str) or getattr(part, "id", "") in texts
            for each in nodes
            if each is not node and _called(each) != "Q"
            for part in ast.walk(each)
        )

    parent = parents[node]
    if isinstance(parent, ast.Expression):
        return "alone"
    beside = list(ast.iter_child_nodes(parent))
    if _called(parent) == "C":
        return "text categories" if has_text(beside) else "categories"
    if _called(parents[parent] if isinstance(parent, ast.List) else parent) == "groupby":
        return "key"
    if isinstance(parent, ast.Compare) or _called(parent) == "isin":
        values = [each for each in beside if not isinstance(each, ast.Call | ast.Attribute)]
        return "text" if has_text(values) else "computed"
    method, call = getattr(parent, "attr", ""), parents[parent]
    if method in ("map", "replace", "isin", "eq", "ne") and isinstance(call, ast.Call):
        sought = [key for each in call.args[:1] for key in getattr(each, "keys", [each]) if key]
        return "text" if has_text(sought) else "computed"
    return "text" if method == "str" else "computed"
