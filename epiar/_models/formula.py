"""A fit's formula, applied again to changed data under either of statsmodels' engines."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import patsy

from epiar._checks import Array
from epiar._errors import InputError, NotEstimableError
from epiar._models.expressions import Reach, has_history, reach, reads_from_outside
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

    @property
    def codes(self) -> list[str]:
        """The text of each factor on the right-hand side."""
        return list(dict.fromkeys(code for term in self._spec.terms for code in _codes(term)))

    @property
    def has_history(self) -> bool:
        """Whether a term looks at other rows, which need not be among those that were fitted."""
        return any(has_history(code) for code in self.codes if code not in self.whole_frame)

    def positions_of(self, model: Any) -> list[int]:
        """Where a model's columns are among the formula's; a conditional logit omits some."""
        return [self.names.index(str(name)) for name in model.data.orig_exog.columns]

    def variables(self, terms: Iterable[Any] | None = None) -> list[str]:
        """The frame's columns that the right-hand side, or some of its terms, reads."""
        codes = self.codes if terms is None else [code for term in terms for code in _codes(term)]
        found = [n for c in codes for n in ([c] if c in self.whole_frame else names_in(c))]
        return [name for name in dict.fromkeys(found) if name in self.whole_frame]

    def outcome_variables(self) -> list[str]:
        names = names_in(self.text.split("~")[0].strip())
        return [name for name in names if name in self.whole_frame]

    def shift(self, changed: Mapping[str, pd.Series]) -> Shift:
        """The change in the design when these columns replace the observed ones.

        Each has a value for every row of the whole frame, or for every row that was used.
        """
        terms = [
            term
            for term in self._spec.terms
            if any(mentions(code, name) for code in _codes(term) for name in changed)
        ]
        codes = [code for term in terms for code in _codes(term) if code not in self.whole_frame]
        for code, name in product(codes, changed):
            if reads_from_outside(code, name):
                raise _cannot_apply([name], f"the term {code} reads it from outside the frame")
        if all(reach(code) is Reach.OWN_ROW for code in codes):
            # This fails if a familiar name, such as scale, stands for the user's own function.
            with suppress(InputError):
                return self._shift_by_kind(terms, changed)
            return self._shift_as_predicted(terms, changed, Reach.UNKNOWN)
        farthest = max(reach(code, of=changed) for code in codes)
        return self._shift_as_predicted(terms, changed, farthest)

    def _shift_by_kind(self, terms: list[Any], changed: Mapping[str, pd.Series]) -> Shift:
        """From one row of each kind, which is right if no term looks at other rows."""
        observed = self.frame(self.variables(terms))
        replaced = {
            name: values if len(values) == len(observed) else values.take(self._positions)
            for name, values in changed.items()
            if name in observed
        }
        first, index = _distinct_rows([*(observed[name] for name in observed), *replaced.values()])
        before = observed.take(first)
        after = before.assign(**{n: values.array.take(first) for n, values in replaced.items()})
        both = self._build(terms, pd.concat([before, after], ignore_index=True), list(changed))
        patterns = np.zeros((len(first), len(self.names)))
        for column, values in both.items():
            as_observed, as_changed = values[: len(first)], values[len(first) :]
            self._check_unchanged(column, as_observed[index])
            patterns[:, column] = as_changed - as_observed
        return _finite(Shift(patterns, index), list(changed))

    def _shift_as_predicted(
        self, terms: list[Any], changed: Mapping[str, pd.Series], farthest: Reach
    ) -> Shift:
        """From the whole changed frame, as ``fit.predict`` would build it."""
        observed, names, used = self.whole_frame, list(changed), self._positions
        if self._every_row or observed.index.is_unique:
            index = observed.index
        else:
            index = pd.RangeIndex(len(observed))
        observed = observed.loc[:, ~observed.columns.duplicated()].set_axis(index)
        after = observed.assign(**{n: self._on_every_row(n, new) for n, new in changed.items()})
        as_observed, as_changed = (self._build(terms, each, names) for each in (observed, after))
        patterns = np.zeros((len(used), len(self.names)))
        for column, values in as_observed.items():
            self._check_unchanged(column, values[used])
            patterns[:, column] = as_changed[column][used] - values[used]
        if farthest is Reach.UNKNOWN:
            # A mean or a rank would be taken afresh from the changed data, and undo the change.
            both = pd.concat([observed, after], ignore_index=True)
            for column, values in self._build(terms, both, names).items():
                apart = np.array([as_observed[column], as_changed[column]])[:, used]
                if not _alike(values.reshape(2, -1)[:, used], apart, 1e-6):
                    raise InputError(
                        f"The term {self.names[column]} depends on other rows, as x - x.mean() and "
                        "pd.qcut(x, 4) do, so it would mean something else once the exposure is "
                        "changed. Write center(x) or a fixed number instead; for a person's own "
                        "history, write x.groupby(id).cumsum() or its like in the formula itself."
                    )
        return _finite(Shift(patterns, np.arange(len(used))), names)

    def _on_every_row(self, name: str, values: pd.Series) -> Any:
        """Changed values, with the observed ones in any rows that the fit left out."""
        column = self.whole_frame[name]
        if len(values) == len(column):
            return values.array
        source = np.arange(len(column))
        source[self._positions] = len(column) + np.arange(len(values))
        return pd.concat([column, values], ignore_index=True).array.take(source)

    def _build(self, terms: list[Any], frame: pd.DataFrame, changed: list[str]) -> dict[int, Array]:
        """The fitted columns that some terms make, by position; NaN in rows with no value."""
        built = self._evaluate(self._spec.subset(terms), frame, changed)
        return {
            column: built[name].to_numpy(dtype=float)
            for column, name in enumerate(self._spec_names)
            if name in built
        }

    def _evaluate(self, spec: Any, frame: pd.DataFrame, changed: list[str]) -> pd.DataFrame:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                if not self._patsy:
                    from formulaic.errors import DataMismatchWarning

                    # Formulaic only warns of a category that the model never saw.
                    warnings.simplefilter("error", DataMismatchWarning)
                built = self._matrix(spec, frame, "drop")
        except Exception as error:  # a formula runs the user's own code
            if isinstance(error.__cause__, NameError):
                raise InputError(
                    f"The formula cannot be evaluated again here: {error.__cause__}. Define that "
                    "name where epiar is called, or at the top of the module, or use "
                    "df.ar.adjusted."
                ) from error
            raise _cannot_apply(changed, str(error).splitlines()[0]) from error
        if len(built) == len(frame):
            return built
        if not (frame.index.is_unique and built.index.isin(frame.index).all()):
            raise _cannot_apply(changed, "it gives missing values")
        return built.reindex(frame.index)

    @cached_property
    def _spec_names(self) -> list[str]:
        """What the formula now calls each fitted column, as unpickling may change its engine."""
        known = [str(name) for name in self._spec.column_names]
        if set(self.names) <= set(known):
            return self.names
        frame = self.whole_frame.set_axis(pd.RangeIndex(len(self.whole_frame)))
        built = self._evaluate(self._spec, frame, []).take(self._positions)
        names = []
        for name, fitted in zip(self.names, self.exog.T, strict=True):
            alike = [each for each in known if _alike(built[each].to_numpy(dtype=float), fitted)]
            if name not in alike and len(alike) != 1:
                raise InputError(
                    f"The fitted column {name} cannot be found in what the formula gives now, as "
                    "when a fit is unpickled under another formula engine. Set "
                    "statsmodels.formula.options.formula_engine as it was before loading the fit, "
                    "or fit the model again."
                )
            names.append(name if name in alike else alike[0])
        return names

    def _matrix(self, spec: Any, frame: pd.DataFrame, missing: str) -> pd.DataFrame:
        text = {name: object for name in frame if isinstance(frame[name].dtype, pd.StringDtype)}
        frame = frame.astype(text) if text else frame
        if self._patsy:
            return build_matrix(spec, frame, missing)
        context = caller_namespace(self.text)
        return spec.get_model_matrix(frame, context=context, na_action=missing, output="pandas")

    def _check_unchanged(self, column: int, rebuilt: Array) -> None:
        if not _alike(rebuilt, self.exog[:, column]):
            raise InputError(
                f"The term {self.names[column]} no longer gives the values that were fitted. The "
                "frame, or something else that the term reads, was changed after the fit: fit the "
                "model again."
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


def _alike(found: Array, expected: Array, tolerance: float = 1e-9) -> bool:
    if np.array_equal(found, expected):
        return True
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found, expected, rtol=0, atol=tolerance * size, equal_nan=True)


def _finite(shift: Shift, changed: list[str]) -> Shift:
    if not np.isfinite(shift.patterns).all():
        raise _cannot_apply(changed, "it gives missing or infinite values")
    return shift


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
