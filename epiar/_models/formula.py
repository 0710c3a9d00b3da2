"""A fit's formula, applied again to changed data under either of statsmodels' engines."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from epiar._checks import Array
from epiar._errors import InputError, NotEstimableError
from epiar._models.quick_patsy import build_matrix
from epiar._models.terms import caller_namespace, mentions, names_in
from epiar._records.arrays import cell_numbers, combine
from epiar._records.in_pandas import encode_column

_PROBE_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Shift:
    """How a change to the data moves each row of the design: by `patterns[index]`."""

    patterns: Array
    index: Array

    def of_linear(self, params: Array) -> Array:
        return (self.patterns @ params)[self.index]

    def weighted_sum(self, weights: Array, rows: slice = slice(None)) -> Array:
        if len(self.patterns) > len(weights):
            return weights @ self.patterns[self.index[rows]]
        return np.bincount(self.index[rows], weights, len(self.patterns)) @ self.patterns

    def moved(self) -> Array:
        return np.asarray(self.patterns.any(axis=1))[self.index]


def formula_data(model: Any) -> Any:
    return getattr(model, "formula_data", model.data)


class Formula:
    """The formula of a model, with the rows of its frame that the model used."""

    def __init__(self, model: Any) -> None:
        data = formula_data(model)
        self._spec: Any = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
        if self._spec is None or getattr(data, "frame", None) is None:
            raise InputError(
                "The model was fitted without a formula, so there is no way to tell which of its "
                "columns depend on the exposure. Fit it with statsmodels.formula.api or with "
                "from_formula, such as smf.logit('case ~ smoke + age', df).fit()."
            )
        self.text = str(getattr(data, "formula", None) or model.formula)
        self.names = [str(name) for name in data.orig_exog.columns]
        self.exog = np.asarray(data.exog, dtype=float)
        self._patsy = isinstance(self._spec, patsy.DesignInfo)
        self.whole_frame = (
            data.frame if isinstance(data.frame, pd.DataFrame) else _as_frame(data.frame)
        )
        self._positions = self._find_rows(data)
        self._every_row = np.array_equal(self._positions, np.arange(len(self.whole_frame)))

    @property
    def rows_dropped(self) -> int:
        return len(self.whole_frame) - len(self.exog)

    def frame(self, names: Iterable[Any] | None = None) -> pd.DataFrame:
        """The rows that were used, numbered from 0."""
        frame = self.whole_frame if names is None else self.whole_frame[list(names)]
        if not self._every_row:
            frame = frame.take(self._positions)
        return frame.set_axis(pd.RangeIndex(len(frame)))

    def column(self, name: Any) -> pd.Series:
        column = self.whole_frame[name]
        if not self._every_row:
            column = column.take(self._positions)
        return column.set_axis(pd.RangeIndex(len(column)))

    @property
    def labels(self) -> pd.Index:
        return self.whole_frame.index[self._positions]

    def variables(self, terms: Iterable[Any] | None = None) -> list[str]:
        """The frame's columns that the right-hand side, or some of its terms, reads."""
        codes = [c for term in (self._spec.terms if terms is None else terms) for c in _codes(term)]
        found = [n for c in codes for n in ([c] if c in self.whole_frame else names_in(c))]
        return [name for name in dict.fromkeys(found) if name in self.whole_frame]

    def outcome_variables(self) -> list[str]:
        names = names_in(self.text.split("~")[0].strip())
        return [name for name in names if name in self.whole_frame]

    def shift(self, changed: Mapping[str, pd.Series]) -> Shift:
        """The change in the design when these columns replace the observed ones."""
        terms = [
            term
            for term in self._spec.terms
            if any(mentions(code, name) for code in _codes(term) for name in changed)
        ]
        observed = self.frame(self.variables(terms))
        replaced = {name: values for name, values in changed.items() if name in observed}
        first, index = _distinct_rows([*(observed[name] for name in observed), *replaced.values()])
        try:
            return self._shift_of(terms, observed, changed, first, index)
        except InputError:
            if len(first) == len(index):
                raise
        # A term such as age - age.mean() comes out right only from all the rows.
        every = np.arange(len(index))
        return self._shift_of(terms, observed, changed, every, every)

    def _shift_of(
        self,
        terms: list[Any],
        observed: pd.DataFrame,
        changed: Mapping[str, pd.Series],
        first: Array,
        index: Array,
    ) -> Shift:
        before = observed.take(first)
        after = pd.DataFrame({n: changed.get(str(n), observed[n]).take(first) for n in observed})

        # Built in one batch with the observed rows, which must come out as they were fitted.
        # That fails if a term looks at other rows, or if the frame has been edited since.
        built = self._build(terms, pd.concat([before, after], ignore_index=True), list(changed))
        patterns = np.zeros((len(first), len(self.names)))
        for column, name in enumerate(self.names):
            if name in built:
                values = built[name].to_numpy(dtype=float)
                as_observed, as_changed = values[: len(first)], values[len(first) :]
                self._check_unchanged(name, as_observed[index], self.exog[:, column])
                patterns[:, column] = as_changed - as_observed
        if not np.isfinite(patterns).all():
            raise _cannot_apply(list(changed), "it gives missing or infinite values")
        return Shift(patterns, index)

    def _build(self, terms: list[Any], frame: pd.DataFrame, changed: list[str]) -> pd.DataFrame:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                # Formulaic only warns of a category that the model never saw.
                warnings.filterwarnings("error", message=".*categories outside")
                built = self._matrix(self._spec.subset(terms), frame, "raise")
        except Exception as error:  # a formula runs the user's own code
            raise _cannot_apply(changed, str(error).splitlines()[0]) from error
        if len(built) != len(frame):
            raise _cannot_apply(changed, "a term reads data from outside the frame")
        return built

    def _matrix(self, spec: Any, frame: pd.DataFrame, missing: str) -> pd.DataFrame:
        text = {name: object for name in frame if isinstance(frame[name].dtype, pd.StringDtype)}
        frame = frame.astype(text) if text else frame
        if self._patsy:
            return build_matrix(spec, frame, missing)
        context = caller_namespace(self.text)
        return spec.get_model_matrix(frame, context=context, na_action=missing, output="pandas")

    @staticmethod
    def _check_unchanged(name: str, rebuilt: Array, fitted: Array) -> None:
        if np.array_equal(rebuilt, fitted):
            return
        if not np.abs(rebuilt - fitted).max() <= 1e-9 * np.abs(fitted).max():
            raise InputError(
                f"The term {name} no longer gives the values that were fitted. Either it depends "
                "on other rows, as x - x.mean() and pd.qcut(x, 4) do: write center(x) or a fixed "
                "number instead. Or the frame was changed after the fit: fit the model again."
            )

    def _find_rows(self, data: Any) -> Array:
        labels = data.orig_exog.index
        for positions in self._candidate_rows(data):
            if len(positions) == len(labels) and self.whole_frame.index[positions].equals(labels):
                return positions
        raise InputError(
            "The rows that the model used cannot be found in its frame, which may have been "
            "sorted or shortened after the fit. Fit it again, on df.reset_index(drop=True)."
        )

    def _candidate_rows(self, data: Any) -> Iterator[Array]:
        every = np.arange(len(self.whole_frame))
        dropped = np.asarray(getattr(data, "missing_row_idx", []), dtype=np.intp)
        yield _without(every, dropped)
        # GEE keeps no record of the rows that its formula dropped.
        if self.whole_frame.index.is_unique:
            yield self.whole_frame.index.get_indexer(data.orig_exog.index)
        frame = self.whole_frame.set_axis(pd.RangeIndex(len(every)))
        with np.errstate(all="ignore"):
            kept = self._matrix(self._spec, frame[self.variables()], "drop").index.to_numpy()
        has_outcome = frame[self.outcome_variables()].notna().all(axis=1).to_numpy()
        yield _without(kept[has_outcome[kept]], dropped)
        yield _without(kept, dropped)


def _without(positions: Array, dropped: Array) -> Array:
    return np.delete(positions, dropped[dropped < len(positions)]) if len(dropped) else positions


def _as_frame(data: Any) -> pd.DataFrame:
    return data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)


def _codes(term: Any) -> list[str]:
    return [factor.code if hasattr(factor, "code") else factor.expr for factor in term.factors]


def _distinct_rows(columns: list[pd.Series]) -> tuple[Array, Array]:
    """One row of each distinct kind and the kind of every row, where that saves work."""
    rows = np.arange(len(columns[0]))
    probe = slice(None, None, max(1, len(rows) // _PROBE_ROWS))
    if any(column.iloc[probe].nunique() > _PROBE_ROWS // 4 for column in columns):
        return rows, rows
    kinds = combine([encode_column(column).digits for column in columns])
    index = cell_numbers([kinds])
    example = np.full(kinds.size, -1)
    example[index] = rows
    return example[example >= 0], (np.cumsum(example >= 0) - 1).take(index)


def _cannot_apply(changed: list[str], why: str) -> NotEstimableError:
    return NotEstimableError(
        f"The formula cannot be applied to the new values of {', '.join(map(repr, changed))}: "
        f"{why.rstrip('.')}. Keep them to categories that the model saw and within the range of "
        "any spline, and name columns in the formula by their bare names."
    )
