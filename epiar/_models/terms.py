"""The text of a formula: the names that it uses, and where they are looked up."""

import ast
import inspect
import os
import re
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import patsy

from epiar._errors import InputError

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_QUOTED = re.compile(r"""Q\((['"])[^'"]*\1\)""")


def with_patsy_quotes(code: str) -> str:
    """Formulaic's backticks written as Q("..."), which both engines read."""
    return re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", code)


def names_in(code: str) -> list[str]:
    """The variables that an expression reads, leaving out the functions that it calls."""
    try:
        nodes = list(ast.walk(ast.parse(with_patsy_quotes(code).strip(), mode="eval")))
    except SyntaxError:
        return [code]  # formulaic keeps a quoted name without its backticks
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    names = []
    for node in nodes:
        if isinstance(node, ast.Name) and id(node) not in called:
            names.append(node.id)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q":
            names += [str(arg.value) for arg in node.args if isinstance(arg, ast.Constant)]
    return list(dict.fromkeys(names))


def mentions(code: str, name: object) -> bool:
    """Whether an expression names a column in any way, as `df.x` and `df["x"]` also do."""
    return re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", code) is not None


def split_formula(formula: object) -> tuple[str, list[str]]:
    """The outcome's column, and the variables on the right-hand side."""
    example = "such as 'case ~ smoke + age'"
    if not isinstance(formula, str) or "~" not in formula:
        raise InputError(f"The formula needs an outcome and terms, {example}; got {formula!r}.")
    try:
        parsed = patsy.ModelDesc.from_formula(with_patsy_quotes(formula))
    except (patsy.PatsyError, SyntaxError, TokenError) as error:
        raise InputError(f"The formula cannot be read: {error}") from None
    left, right = (
        [factor.code for term in terms for factor in term.factors]
        for terms in (parsed.lhs_termlist, parsed.rhs_termlist)
    )
    if len(left) != 1 or not (left[0].isidentifier() or _QUOTED.fullmatch(left[0])):
        raise InputError(
            f"The left-hand side of the formula must be one column, {example}. Compute the "
            "outcome first with df.assign, name its case value with event=, or give counts in "
            "freq=."
        )
    names = [name for code in right for name in names_in(code)]
    return names_in(left[0])[0], list(dict.fromkeys(names))


def caller_namespace(formula: str) -> dict[str, Any]:
    """What the formula's words mean in the code that called epiar, such as its own functions."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
    visible = {"np": np, **frame.f_globals, **frame.f_locals} if frame else {"np": np}
    return {word: visible[word] for word in re.findall(r"\w+", formula) if word in visible}
