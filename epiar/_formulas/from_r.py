"""Formulas as users of R and of spreadsheets write them, put into the engines' spelling."""

import keyword
import math
import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import statsmodels.formula

from epiar._core.errors import InputError
from epiar._formulas.parsing import names_in, parse, with_patsy_quotes

_LITERAL = r"""'[^']*'|"[^"]*"|`[^`]*`"""
_CALL = re.compile(rf"{_LITERAL}|(?<![\w.])(?P<name>[A-Za-z_][\w.]*)\s*\(")
_METHOD = r"\.(\w+\s*\(|(dt|str|cat)\.)"
_Q = r"""(?<![\w.])Q\((?P<mark>['"])(?P<name>(?:(?!(?P=mark))[^`])*)(?P=mark)\)"""
_IN_NUMPY = ("log", "log2", "log10", "log1p", "exp", "sqrt")
_IN_FORMULAIC = ("log", "log2", "log10", "exp", "poly", "scale")
_SPLINE = "write cr(x, df=3, constraints='center'), a natural cubic spline"
_EQUIVALENTS = {
    **dict.fromkeys(("ns", "rcs", "s", "pspline"), _SPLINE),
    "poly": "write center(x) + I(center(x) ** 2), and so on",
    "scale": "write standardize(x)",
    "relevel": "write C(x, Treatment('level'))",
    "ifelse": "write np.where(test, yes, no)",
    "cut": "write pd.cut(x, [0, 50, 120]), with pandas imported as pd",
    "pmin": "write np.minimum(x, y)",
    "pmax": "write np.maximum(x, y)",
    "as.numeric": "write x.astype(float)",
    "offset": "give the time at risk in person_time=, or use df.ar.survival",
    "strata": "give the sets in groups=, with design='matched'; for a Cox model, use strata=",
    "cluster": "give the column in cluster=",
    "cbind": "give one row for the cases and one for the others, with their numbers in freq=",
}


def uses_formulaic() -> bool:
    options = getattr(statsmodels.formula, "options", None)
    return getattr(options, "formula_engine", "patsy") == "formulaic"


def respell(formula: str, columns: Collection[Hashable], namespace: Mapping[str, Any]) -> str:
    """The formula with awkward column names in Q() and R's functions under their names here."""
    # The caller's own functions come first, but those of math cannot take a column.
    known = {n for n, f in namespace.items() if callable(f) and f is not getattr(math, n, None)}
    known |= set(_IN_FORMULAIC if uses_formulaic() else ()) - set(namespace)

    def translate(match: re.Match[str]) -> str:
        name = match["name"]
        if name is None or name in known:
            return match[0]
        if name in _EQUIVALENTS:
            raise InputError(f"Formulas have no {name}(), as R's do: {_EQUIVALENTS[name]}.")
        if name in ("factor", "as.factor"):
            return "C("
        return f"np.{name}(" if name in _IN_NUMPY else match[0]

    return _CALL.sub(translate, with_patsy_quotes(_quote_names(formula, columns)))


def _quote_names(formula: str, columns: Collection[Hashable]) -> str:
    awkward = sorted(_awkward(formula, columns), key=len, reverse=True)
    if not awkward:
        return formula
    names = "|".join(map(re.escape, awkward))
    pattern = rf"(?<![\w.'\"`])(?P<name>{names})(?={_METHOD}|(?![\w.]|\s*\())|{_LITERAL}"
    return re.sub(pattern, lambda m: m[0] if m["name"] is None else f"Q({m['name']!r})", formula)


def _awkward(formula: str, columns: Collection[Hashable]) -> Iterable[str]:
    for name in columns:
        if not isinstance(name, str) or name not in formula or name != name.strip():
            continue
        if name.isidentifier():
            if keyword.iskeyword(name) and name not in ("True", "False", "None", "and", "or"):
                yield name
        elif re.search(r"[^\W\d]", name):
            # Beside columns a and b, the text a-b or a:b keeps its meaning in a formula.
            as_code = name.replace(":", "*")
            readable = parse(as_code) and all(part in columns for part in names_in(as_code))
            if "." in name or not readable:
                yield name


def for_engine(formula: str) -> str:
    """Formulaic needs backticks within a call, and statsmodels needs Q() outside one."""
    if not uses_formulaic():
        return formula
    in_call: list[bool] = []

    def translate(match: re.Match[str]) -> str:
        if match["name"] is not None:
            if any(in_call):
                return f"`{match['name']}`"
            # Formulaic cannot read a quotation mark within Q().
            return f"I(`{match['name']}`)" if re.search("['\"]", match["name"]) else match[0]
        if match[0] == ")":
            del in_call[-1:]
        elif match[0].endswith("("):
            in_call.append(len(match[0]) > 1)
        return match[0]

    return re.sub(rf"{_Q}|{_LITERAL}|\w*\(|\)", translate, formula)
