"""A fit's formula, applied again to changed data under either of statsmodels' engines."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._formulas.expressions import has_history
from epiar._formulas.text import caller_namespace, names_in
from epiar._formulas.with_patsy import build_matrix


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
        self.positions = self._find_rows(data)
        self.every_row = np.array_equal(self.positions, np.arange(len(self.whole_frame)))

    @property
    def rows_dropped(self) -> int:
        return len(self.whole_frame) - len(self.exog)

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

    @property
    def labels(self) -> pd.Index:
        return self.whole_frame.index[self.positions]

    @property
    def terms(self) -> list[Any]:
        return list(self._spec.terms)

    @property
    def codes(self) -> list[str]:
        """The text of each factor on the right-hand side."""
        return list(dict.fromkeys(code for term in self.terms for code in codes_of(term)))

    @property
    def has_history(self) -> bool:
        """Whether a term looks at other rows, which need not be among those that were fitted."""
        return any(has_history(code) for code in self.codes if code not in self.whole_frame)

    def positions_of(self, model: Any) -> list[int]:
        """Where a model's columns are among the formula's; a conditional logit omits some."""
        return [self.names.index(str(name)) for name in model.data.orig_exog.columns]

    def variables(self, terms: Iterable[Any] | None = None) -> list[str]:
        """The frame's columns that the right-hand side, or some of its terms, reads."""
        codes = self.codes if terms is None else [code for term in terms for code in codes_of(term)]
        found = [n for c in codes for n in ([c] if c in self.whole_frame else names_in(c))]
        return [name for name in dict.fromkeys(found) if name in self.whole_frame]

    def outcome_variables(self) -> list[str]:
        names = names_in(self.text.split("~")[0].strip())
        return [name for name in names if name in self.whole_frame]

    def build(self, terms: list[Any], frame: pd.DataFrame, changed: list[str]) -> dict[int, Array]:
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
            raise cannot_apply(changed, str(error).splitlines()[0]) from error
        if len(built) == len(frame):
            return built
        if not (frame.index.is_unique and built.index.isin(frame.index).all()):
            raise cannot_apply(changed, "it gives missing values")
        return built.reindex(frame.index)

    @cached_property
    def _spec_names(self) -> list[str]:
        """What the formula now calls each fitted column, as unpickling may change its engine."""
        known = [str(name) for name in self._spec.column_names]
        if set(self.names) <= set(known):
            return self.names
        frame = self.whole_frame.set_axis(pd.RangeIndex(len(self.whole_frame)))
        built = self._evaluate(self._spec, frame, []).take(self.positions)
        names = []
        for name, fitted in zip(self.names, self.exog.T, strict=True):
            same = [each for each in known if alike(built[each].to_numpy(dtype=float), fitted)]
            if name not in same and len(same) != 1:
                raise InputError(
                    f"The fitted column {name} cannot be found in what the formula gives now, as "
                    "when a fit is unpickled under another formula engine. Set "
                    "statsmodels.formula.options.formula_engine as it was before loading the fit, "
                    "or fit the model again."
                )
            names.append(name if name in same else same[0])
        return names

    def _matrix(self, spec: Any, frame: pd.DataFrame, missing: str) -> pd.DataFrame:
        text = {name: object for name in frame if isinstance(frame[name].dtype, pd.StringDtype)}
        frame = frame.astype(text) if text else frame
        if self._patsy:
            return build_matrix(spec, frame, missing)
        context = caller_namespace(self.text)
        return spec.get_model_matrix(frame, context=context, na_action=missing, output="pandas")

    def check_unchanged(self, column: int, rebuilt: Array) -> None:
        if not alike(rebuilt, self.exog[:, column]):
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


def alike(found: Array, expected: Array, tolerance: float = 1e-9) -> bool:
    if np.array_equal(found, expected):
        return True
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found, expected, rtol=0, atol=tolerance * size, equal_nan=True)


def _without(positions: Array, dropped: Array) -> Array:
    return np.delete(positions, dropped[dropped < len(positions)]) if len(dropped) else positions


def _as_frame(data: Any) -> pd.DataFrame:
    return data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)


def codes_of(term: Any) -> list[str]:
    return [factor.code if hasattr(factor, "code") else factor.expr for factor in term.factors]


def cannot_apply(changed: list[str], why: str) -> NotEstimableError:
    return NotEstimableError(
        f"The formula cannot be applied to the new values of {', '.join(map(repr, changed))}: "
        f"{why.rstrip('.')}. Keep them to categories that the model saw and within the range of "
        "any spline, and name columns in the formula by their bare names."
    )
