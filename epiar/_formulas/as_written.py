"""A formula as the user wrote it, before it meets the data."""

from __future__ import annotations

import builtins
import re
from collections.abc import Collection, Hashable, Mapping
from copy import copy
from keyword import iskeyword
from typing import Any

import numpy as np
import pandas as pd
import patsy

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._formulas.from_r import respell
from epiar._formulas.parsing import caller_namespace, check_formula, names_in, split_formula
from epiar._formulas.reach import has_history, is_row_wise
from epiar._formulas.trial_runs import gaps_in_history, narrow_columns
from epiar._formulas.usage import use_of
from epiar._records.for_models.typed_columns import Use

_READS_INDEX = re.compile(r"""\.index\b|\blevel\s*=[^=]|groupby\(\s*\[?\s*['"]""")


class Written:
    """It tells the reader of records what it needs of them."""

    def __init__(self, text: str, columns: Collection[Hashable]):
        check_formula(text)
        # Copied, since the fit may be built after the caller has changed a list of knots.
        self.namespace = {
            word: copy(value) if isinstance(value, list | dict | set | np.ndarray) else value
            for word, value in caller_namespace(text).items()
        }
        self.text = respell(text, columns, self.namespace)
        self.parts = split_formula(self.text)
        self.outcome, self.codes = self.parts.outcome, self.parts.codes
        self.variables = [
            name
            for name in self.parts.variables
            if name in columns or not _is_constant(name, self.namespace)
        ]
        self.remembered = {n for code in self.codes if has_history(code) for n in names_in(code)}
        self.reads_index = any(_READS_INDEX.search(code) for code in self.codes)

    @property
    def right_side(self) -> str:
        return self.text.partition("~")[2].strip()

    def with_terms(self, terms: str, columns: Collection[Hashable]) -> Written:
        """The same left side with another right one."""
        return Written(f"{self.text.partition('~')[0]}~ {terms}", columns)

    def use_of(self, name: str) -> Use:
        return use_of(name, self.codes, self.namespace)

    def narrow_columns(self, frame: pd.DataFrame) -> tuple[set[str], set[str]]:
        return narrow_columns(self.codes, frame, self.namespace)

    def gaps(self, frame: pd.DataFrame) -> dict[str, Array]:
        return gaps_in_history(self.codes, frame, self.namespace)

    def needing_every_row(self, rows: int) -> list[str]:
        """The factors that could come out otherwise if identical rows were made one."""
        return [c for c in self.codes if not is_row_wise(c, self.variables, self.namespace, rows)]


def _is_constant(name: str, namespace: Mapping[str, Any]) -> bool:
    """Whether a name is a module, a contrast, a list of knots or the like, rather than data."""
    if name in namespace:
        return not isinstance(namespace[name], pd.Series | pd.DataFrame)
    return name == "contr" or name in patsy.builtins.__all__ or hasattr(builtins, name)


def term_for(name: Hashable) -> str:
    if not isinstance(name, str):
        raise InputError(f"A model's columns need names that are text; rename {name!r} first.")
    return name if name.isidentifier() and not iskeyword(name) else f"Q({name!r})"


def right_side(keyword: str, terms: Any) -> str:
    """The terms of a formula, or a list of columns, as text; empty if there are none."""
    if isinstance(terms, list | tuple):
        terms = " + ".join(map(term_for, terms))
    if not isinstance(terms, str | None) or "~" in (terms or ""):
        raise InputError(
            f"{keyword}= takes the terms of a formula, such as 'age + C(region)', or a list of "
            f"columns; got {terms!r}."
        )
    return "" if (terms or "").strip() in ("", "1") else str(terms)
