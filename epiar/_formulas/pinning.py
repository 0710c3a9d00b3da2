"""Stateful transforms on distinct rows, written out with what all the rows would teach them.

Another engine may hold more rows than memory, so only their counts are known.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import patsy

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._formulas.as_written import Written
from epiar._formulas.parsing import called_name, names_in
from epiar._formulas.reach import STATEFUL, has_state
from epiar._formulas.trial_runs import evaluate

_ARGUMENTS = {
    "center": ("x",),
    "standardize": ("x",),
    "bs": ("x", "df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"),
    "cr": ("x", "df", "knots", "lower_bound", "upper_bound", "constraints"),
}
_ARGUMENTS["cc"] = _ARGUMENTS["cr"]


def _needs_every_row(term: str) -> InputError:
    return InputError(
        f"The term {term} may depend on other rows, and only distinct rows come back from this "
        "engine. Compute it there as a column, write it with fixed numbers, or convert the model's "
        "columns to pandas."
    )


def check_suits_distinct_rows(formula: Written, frame: pd.DataFrame, rows: int) -> None:
    for code in formula.needing_every_row(rows):
        raise _needs_every_row(code)
    for code, name in product(formula.codes, formula.variables):
        unordered = not getattr(frame[name].dtype, "ordered", True)
        if unordered and name in names_in(code) and ".codes" in code:
            raise InputError(
                f"The term {code} numbers the categories of {name!r}, which have no fixed "
                "order in this engine. Make the column an Enum, or give the numbers with .map."
            )


def pinned(formula: Written, frame: pd.DataFrame, copies: Array) -> str:
    """The formula's text, with no transform left that depends on how often a row occurs."""
    if not any(map(has_state, formula.codes)):
        return formula.text
    pinning = _Pinning(frame, copies, formula.namespace)
    codes = {code: pinning.rewrite(code) if has_state(code) else code for code in formula.codes}
    terms = [":".join(codes[code] for code in term) for term in formula.parts.terms]
    left = formula.text.split("~")[0].strip()
    return f"{left} ~ {' + '.join((['0'] if not formula.parts.intercept else []) + terms)}"


class _Pinning(ast.NodeTransformer):
    def __init__(self, frame: pd.DataFrame, copies: Array, namespace: Mapping[str, Any]):
        self._frame, self._copies, self._namespace = frame, copies, namespace

    def rewrite(self, code: str) -> str:
        return ast.unparse(self.visit(ast.parse(code, mode="eval")))

    def visit_Call(self, call: ast.Call) -> ast.AST:
        name, written = called_name(call), ast.unparse(call)
        self.generic_visit(call)
        if name not in STATEFUL:
            return call
        known = _ARGUMENTS.get(name, ())
        given = dict(zip(known, call.args, strict=False)) | {k.arg: k.value for k in call.keywords}
        if "x" not in given or len(call.args) > len(known) or not set(given) <= set(known):
            raise _needs_every_row(written)
        texts = {str(keyword): ast.unparse(value) for keyword, value in given.items()}
        x = texts.pop("x")
        values = evaluate(x, self._frame, self._namespace)
        options = {key: evaluate(text, self._frame, self._namespace) for key, text in texts.items()}
        try:
            values = np.asarray(values, dtype=float).reshape(len(self._frame))
            if name in ("center", "standardize"):
                return ast.parse(self._centred(x, values, name), mode="eval").body
            fixed = (self._knots if name == "bs" else self._constraints)(name, values, options)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The term {written} cannot be applied to the data: {error}"
            ) from error
        texts |= {keyword: repr(value) for keyword, value in fixed.items()}
        arguments = "".join(f", {key}={text}" for key, text in texts.items() if text != "None")
        return ast.parse(f"{ast.unparse(call.func)}({x}{arguments})", mode="eval").body

    def _centred(self, x: str, values: Array, name: str) -> str:
        mean = float(np.average(values, weights=self._copies))
        spread = float(np.average((values - mean) ** 2, weights=self._copies)) ** 0.5
        return f"I(({x}) - {mean!r})" if name == "center" else f"I((({x}) - {mean!r}) / {spread!r})"

    def _knots(self, name: str, values: Array, options: dict[str, Any]) -> dict[str, Any]:
        """A B-spline's inner knots are quantiles of all the rows."""
        if options.get("df") is None or options.get("knots") is not None:
            return {}
        inner = options["df"] - options.get("degree", 3) - bool(options.get("include_intercept"))
        if inner <= 0:
            return {}
        order = np.argsort(values)
        ends = np.cumsum(self._copies[order])
        places = np.linspace(0, ends[-1] - 1, inner + 2)[1:-1]
        below, above = (
            values[order[ends.searchsorted(f(places), "right")]] for f in (np.floor, np.ceil)
        )
        return {"df": None, "knots": (below + (above - below) * (places % 1)).tolist()}

    def _constraints(self, name: str, values: Array, options: dict[str, Any]) -> dict[str, Any]:
        """A cubic spline's knots come from distinct values, but it is centred over all the rows."""
        if not isinstance(options.pop("constraints", None), str):
            return {}
        if options.get("df") is not None:
            options["df"] += 1
        basis = getattr(patsy, name)(values, **options)
        return {"constraints": [np.average(basis, axis=0, weights=self._copies).tolist()]}
