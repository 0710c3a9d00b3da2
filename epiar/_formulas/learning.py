"""From a written formula and its rows to a design, under the engine that statsmodels would use."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from epiar._core.checks import Array
from epiar._core.errors import InputError, filtered_warnings
from epiar._core.matrices import Matrix, dense
from epiar._formulas.design import Formula, Spec
from epiar._formulas.from_r import for_engine, uses_formulaic
from epiar._formulas.parsing import caller_namespace, split_formula, with_patsy_quotes
from epiar._formulas.reach import has_state
from epiar._formulas.with_formulaic import learn_with_formulaic
from epiar._formulas.with_patsy import learn_with_patsy


class LearntFormula(Formula):
    """Engines' specs cannot be pickled, so one that is unpickled learns again when it has to."""

    def __init__(
        self,
        text: str,
        namespace: Mapping[str, Any],
        every_row: pd.DataFrame,
        frame: pd.DataFrame,
        fitted: Array | None,
        as_sparse: bool,
    ):
        """`frame` is `every_row`, or one of each kind. `fitted` marks the rows to fit."""
        self.formulaic, self._as_sparse = uses_formulaic(), as_sparse
        self._written, self._namespace, self._whole_namespace = for_engine(text), namespace, True
        used = None if fitted is None else np.flatnonzero(fitted)
        self._all_rows, self.whole_frame, self._used = every_row, frame, used
        spec, exog = self._learn()
        super().__init__(self._written, spec, spec.names, exog, frame, used)

    @property
    def namespace(self) -> Mapping[str, Any]:
        """Functions are not pickled, and are looked for where epiar is called."""
        if self._whole_namespace:
            return self._namespace
        saved = {
            word: import_module(value.name) if isinstance(value, _Module) else value
            for word, value in self._namespace.items()
        }
        return caller_namespace(self._written) | saved

    @cached_property
    def spec(self) -> Spec:  # type: ignore[override]
        return self._learn()[0]

    def _learn(self) -> tuple[Spec, Matrix]:
        rows = len(self.whole_frame if self._used is None else self._used)
        try:
            with filtered_warnings("ignore", module="epiar"), np.errstate(all="ignore"):
                spec, exog = self._with_formulaic() if self.formulaic else self._with_patsy()
                finite = np.isfinite(exog.sum(axis=0)).all()
            if exog.shape[0] < rows or (not finite and _has_missing(exog)):
                raise ValueError("a term gives missing values")
        except Exception as error:  # a formula runs the user's own code
            cause = str(error).partition("\n")[0].rstrip(".")
            raise InputError(
                f"The formula cannot be applied to the data: {cause}. Check its spelling, and that "
                "no transform gives missing or infinite values, as np.log does at 0 and below."
            ) from error
        if not finite:
            raise InputError("The formula gives infinite values, as np.log does at 0.")
        return spec, exog

    def _with_patsy(self) -> tuple[Spec, Matrix]:
        spec = learn_with_patsy(self._written, self._all_rows, self.whole_frame, self.namespace)
        return spec, spec.design(self.whole_frame, self._used, self._as_sparse)

    def _with_formulaic(self) -> tuple[Spec, Matrix]:
        terms = with_patsy_quotes(self._written).partition("~")[2]
        stateful = any(map(has_state, split_formula(f"y ~ {terms}").codes))
        frame = self.whole_frame
        teacher = self._all_rows if stateful else frame
        return learn_with_formulaic(self._written, teacher, frame, self.namespace, self._as_sparse)

    def __getstate__(self) -> dict[str, Any]:
        saved = {word: _portable(value) for word, value in self._namespace.items()}
        saved = {word: value for word, value in saved.items() if value is not None}
        state = vars(self) | {"_namespace": saved, "_whole_namespace": False}
        return {name: value for name, value in state.items() if name != "spec"}


def _has_missing(exog: Matrix) -> bool:
    values = exog.data if sparse.issparse(exog) else dense(exog)
    return bool(np.isnan(values).any() and not np.isinf(values).any())


class _Module(NamedTuple):
    name: str


def _portable(value: Any) -> Any:
    """A value in a form that any process can unpickle, or None."""
    if isinstance(value, ModuleType):
        library = value.__name__.partition(".")[0] in ("numpy", "pandas", "scipy", "patsy", "math")
        return _Module(value.__name__) if library else None
    if isinstance(value, _Module):
        return value
    if isinstance(value, Mapping):
        return dict(value) if all(map(_is_plain, value.items())) else None
    return value if _is_plain(value) else None


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple, set, frozenset):
        return all(map(_is_plain, value))
    return pd.api.types.is_scalar(value) or isinstance(value, range | np.ndarray | pd.Index)
