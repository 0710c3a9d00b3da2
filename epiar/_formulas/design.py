"""A model's formula with its design, to be applied again to changed data."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._core.matrices import Matrix, check_dense, column_of, some_columns
from epiar._core.recent import Recent
from epiar._formulas.parsing import names_in
from epiar._formulas.reach import has_history


class Spec(Protocol):
    """What a formula's engine has learnt: its terms' columns, categories and transforms."""

    names: list[str]
    #: Each of the engine's terms, with the text of its factors.
    terms: dict[Any, list[str]]

    def width(self, terms: list[Any]) -> int: ...

    def columns(self, terms: list[Any], frame: pd.DataFrame) -> dict[str, Array]:
        """Some terms' columns by name; NaN in rows with no value."""


class Design(NamedTuple):
    exog: Matrix
    names: list[str]


class Formula:
    """The formula of a model, with the rows of its frame that the model used."""

    def __init__(
        self,
        text: str,
        spec: Spec,
        names: list[str],
        exog: Matrix,
        whole_frame: pd.DataFrame,
        used: Array | None,
    ) -> None:
        """`exog` is the design of the rows of `whole_frame` at `used`, or of all of them."""
        self.text, self.spec, self.names, self.exog = text, spec, names, exog
        self.whole_frame, self._used, self.every_row = whole_frame, used, used is None
        #: The changes that set exposures to their references, and the kinds of row by some columns.
        self.removals, self.kinds = Recent(64), Recent(16)

    @property
    def positions(self) -> Array:
        return np.arange(len(self.whole_frame)) if self._used is None else self._used

    @property
    def rows_dropped(self) -> int:
        return len(self.whole_frame) - self.exog.shape[0]

    def frame(self, names: Iterable[Any] | None = None) -> pd.DataFrame:
        """The rows that were used, numbered from 0."""
        frame = self.whole_frame if names is None else self.whole_frame[list(names)]
        if not self.every_row:
            frame = frame.take(self.positions)
        return frame.set_axis(pd.RangeIndex(len(frame)))

    def column(self, name: Any) -> pd.Series:
        column = self.whole_frame[name]
        if not self.every_row:
            column = column.take(self.positions)
        return column.set_axis(pd.RangeIndex(len(column)))

    def rows_for_scenario(self) -> pd.DataFrame:
        if self.has_history:
            return self.whole_frame
        labels = self.whole_frame.index[self.positions]
        # With the user's own labels, their Series align.
        return self.frame().set_axis(labels) if labels.is_unique else self.frame()

    @property
    def terms(self) -> dict[Any, list[str]]:
        return self.spec.terms

    @property
    def codes(self) -> list[str]:
        """The text of each factor on the right-hand side."""
        return list(dict.fromkeys(code for codes in self.terms.values() for code in codes))

    @property
    def has_history(self) -> bool:
        """Whether a term looks at other rows, which need not be among those that were fitted."""
        return any(has_history(code) for code in self.codes if code not in self.whole_frame)

    def variables(self, terms: Iterable[Any] | None = None) -> list[str]:
        """The frame's columns that the right-hand side, or some of its terms, reads."""
        codes = (
            self.codes if terms is None else [code for term in terms for code in self.terms[term]]
        )
        found = [n for c in codes for n in ([c] if c in self.whole_frame else names_in(c))]
        return [name for name in dict.fromkeys(found) if name in self.whole_frame]

    def outcome_variables(self) -> list[str]:
        names = names_in(self.text.split("~")[0].strip())
        return [name for name in names if name in self.whole_frame]

    def build(self, terms: list[Any], frame: pd.DataFrame, changed: list[str]) -> dict[int, Array]:
        """The fitted columns that some terms make, by position; NaN in rows with no value."""
        if sparse.issparse(self.exog):
            check_dense(len(frame) // 2, self.spec.width(terms), "Those that the change moves")
        built = self._evaluate(terms, frame, changed)
        return {
            column: built[name] for column, name in enumerate(self._spec_names) if name in built
        }

    def _evaluate(
        self, terms: list[Any], frame: pd.DataFrame, changed: list[str]
    ) -> dict[str, Array]:
        try:
            with np.errstate(all="ignore"):
                return self.spec.columns(terms, frame)
        except Exception as error:  # a formula runs the user's own code
            if isinstance(error.__cause__, NameError):
                raise InputError(
                    f"The formula cannot be evaluated again here: {error.__cause__}. Define that "
                    "name where epiar is called, or at the top of the module, or use "
                    "df.ar.adjusted."
                ) from error
            raise cannot_apply(changed, str(error).splitlines()[0]) from error

    @cached_property
    def _spec_names(self) -> list[str]:
        """What the formula now calls each fitted column, as unpickling may change its engine."""
        known = self.spec.names
        if set(self.names) <= set(known):
            return self.names
        frame = self.whole_frame.set_axis(pd.RangeIndex(len(self.whole_frame)))
        built = self._evaluate(list(self.terms), frame, [])
        names = []
        for column, name in enumerate(self.names):
            fitted = self.fitted_column(column)
            same = [each for each in known if alike(built[each][self.positions], fitted)]
            if name not in same and len(same) != 1:
                raise InputError(
                    f"The fitted column {name} cannot be found in what the formula gives now, as "
                    "when a fit is unpickled under another formula engine. Set "
                    "statsmodels.formula.options.formula_engine as it was before loading the fit, "
                    "or fit the model again."
                )
            names.append(name if name in same else same[0])
        return names

    @cached_property
    def _by_column(self) -> Matrix:
        return self.exog.tocsc() if sparse.issparse(self.exog) else self.exog

    def with_columns(self, columns: Array) -> Design:
        return Design(some_columns(self.exog, columns), [self.names[i] for i in columns])

    def fitted_column(self, column: int) -> Array:
        return column_of(self._by_column, column)

    def check_unchanged(self, column: int, rebuilt: Array) -> None:
        if not alike(rebuilt, self.fitted_column(column)):
            raise InputError(
                f"The term {self.names[column]} no longer gives the values that were fitted. The "
                "frame, or something else that the term reads, was changed after the fit: fit the "
                "model again."
            )


def alike(found: Array, expected: Array, tolerance: float = 1e-9) -> bool:
    if np.array_equal(found, expected):
        return True
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found, expected, rtol=0, atol=tolerance * size, equal_nan=True)


def cannot_apply(changed: list[str], why: str) -> NotEstimableError:
    return NotEstimableError(
        f"The formula cannot be applied to the new values of {', '.join(map(repr, changed))}: "
        f"{why.rstrip('.')}. Keep them to categories that the model saw and within the range of "
        "any spline, and name columns in the formula by their bare names."
    )
