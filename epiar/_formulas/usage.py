"""How a formula treats each column, and what it would misread from R, as its text shows."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.phrases import Note
from epiar._formulas.parsing import CARET_CURE, called_name, names_under, parse
from epiar._records.for_models.typed_columns import Use

_CURES: dict[type, str] = {
    ast.BitXor: CARET_CURE,
    ast.BitOr: "There are no random effects here: give the groups in cluster= instead.",
}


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
                return Note(
                    f"The term {code} does not do what it would in R.", _CURES[type(node.op)]
                )
    return None


def _leading(node: ast.expr) -> list[ast.expr]:
    """These operators bind loosely, so in x^2 + z its right side is 2 + z."""
    return [node, *_leading(node.left)] if isinstance(node, ast.BinOp) else [node]


def _is_number(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and type(node.value) in (int, float)


def use_of(name: str, codes: Iterable[str], namespace: Mapping[str, Any] | None = None) -> Use:
    """`namespace` shows which of the caller's variables hold text, as a dict for .map may."""
    texts = {word for word, value in (namespace or {}).items() if _holds_text(value)}
    places = []
    for code in codes:
        tree = parse(code)
        if tree is None:
            if code == name:
                places.append("alone")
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
    return called_name(node) == "Q" and names_under(node) == [name]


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
            if each is not node and called_name(each) != "Q"
            for part in ast.walk(each)
        )

    parent = parents[node]
    if isinstance(parent, ast.Expression):
        return "alone"
    beside = list(ast.iter_child_nodes(parent))
    if called_name(parent) == "C":
        return "text categories" if has_text(beside) else "categories"
    if called_name(parents[parent] if isinstance(parent, ast.List) else parent) == "groupby":
        return "key"
    if isinstance(parent, ast.Compare) or called_name(parent) == "isin":
        values = [each for each in beside if not isinstance(each, ast.Call | ast.Attribute)]
        return "text" if has_text(values) else "computed"
    method, call = getattr(parent, "attr", ""), parents[parent]
    if method in ("map", "replace", "isin", "eq", "ne") and isinstance(call, ast.Call):
        sought = [key for each in call.args[:1] for key in getattr(each, "keys", [each]) if key]
        return "text" if has_text(sought) else "computed"
    return "text" if method == "str" else "computed"
