"""The text of a formula: the names that it uses, and where they are looked up."""

import ast
import inspect
import os
import re
from functools import lru_cache
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np
import patsy

from epiar._core.errors import InputError

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
CARET_CURE = "In Python ^ is not a power. Write ** instead, as in I(age ** 2)."
_EXAMPLE = "such as 'case ~ smoke + age'"
_QUOTED = re.compile(r"""Q\(('[^']*'|"[^"]*")\)""")


def with_patsy_quotes(code: str) -> str:
    """Formulaic's backticks written as Q("..."), which both engines read."""
    return re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", code)


@lru_cache(maxsize=1024)
def parse(code: str) -> ast.Expression | None:
    """A tree to read only; None for a quoted name, which formulaic keeps without its backticks."""
    try:
        return ast.parse(with_patsy_quotes(code).strip(), mode="eval")
    except SyntaxError:
        return None


def names_in(code: str) -> list[str]:
    """The variables that an expression reads, leaving out the functions that it calls."""
    if (tree := parse(code)) is None:
        return [code]
    nodes = list(ast.walk(tree))
    own = {node.arg for node in nodes if isinstance(node, ast.arg)}
    own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    names = []
    for node in nodes:
        if isinstance(node, ast.Name) and id(node) not in called and node.id not in own:
            names.append(node.id)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q":
            names += [str(arg.value) for arg in node.args if isinstance(arg, ast.Constant)]
    return list(dict.fromkeys(names))


def mentions(code: str, name: object) -> bool:
    """Whether an expression names a column in any way, as `df.x` and `df["x"]` also do."""
    by_variable = r"(?<![\w.])Q\(\s*\w"  # Q(text) may be any column
    spelled = rf"(?<!\w){re.escape(str(name))}(?!\w)|{by_variable}"
    return re.search(spelled, code) is not None or name in names_in(code)


def place_of(name: str, text: str) -> int:
    """Where a formula first names a column, so that columns can be listed as they were written."""
    found = re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)
    return found.start() if found else len(text)


class FormulaParts(NamedTuple):
    outcome: str
    #: The right-hand side's terms, each as the text of its factors.
    terms: list[list[str]]
    intercept: bool

    @property
    def codes(self) -> list[str]:
        return list(dict.fromkeys(code for term in self.terms for code in term))

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for code in self.codes for name in names_in(code)))


def check_formula(formula: object) -> None:
    if not isinstance(formula, str) or "~" not in formula:
        raise InputError(f"The formula needs an outcome and terms, {_EXAMPLE}; got {formula!r}.")


def split_formula(formula: str) -> FormulaParts:
    try:
        parsed = patsy.ModelDesc.from_formula(formula)
    except (patsy.PatsyError, SyntaxError, TokenError) as error:
        cure = f"\n{CARET_CURE}" if "^" in formula else ""
        raise InputError(f"The formula cannot be read: {error}{cure}") from None
    left = [factor.code for term in parsed.lhs_termlist for factor in term.factors]
    if len(left) != 1 or not (left[0].isidentifier() or _QUOTED.fullmatch(left[0])):
        raise InputError(
            f"The left-hand side of the formula must be one column, {_EXAMPLE}. Compute the "
            "outcome first with df.assign, name its case value with event=, or give counts in "
            "freq=."
        )
    terms = [[factor.code for factor in term.factors] for term in parsed.rhs_termlist]
    return FormulaParts(names_in(left[0])[0], [term for term in terms if term], [] in terms)


def caller_namespace(formula: str) -> dict[str, Any]:
    """What the formula's words mean in the code that called epiar, such as its own functions."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
    visible = {"np": np, **frame.f_globals, **frame.f_locals} if frame else {"np": np}
    words = ["np", *re.findall(r"\w+", formula)]
    return {word: visible[word] for word in words if word in visible}


def names_under(node: ast.AST) -> list[str]:
    return names_in(ast.unparse(node)) if isinstance(node, ast.expr) else []


def called_name(node: ast.AST) -> str:
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "id", None) or getattr(function, "attr", "")
