"""Design matrices by formulaic, which statsmodels can be told to use in place of patsy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula
from scipy import sparse

from epiar._core.checks import Array
from epiar._core.errors import filtered_warnings
from epiar._core.matrices import Matrix


class FormulaicSpec:
    def __init__(self, spec: Any, context: Callable[[], Mapping[str, Any]]):
        self._spec, self._context = spec, context
        self.names = [str(name) for name in spec.column_names]
        self.terms = {term: [factor.expr for factor in term.factors] for term in spec.terms}

    def width(self, terms: list[Any]) -> int:
        return len(self._spec.subset(terms).column_names)

    def columns(self, terms: list[Any], frame: pd.DataFrame) -> dict[str, Array]:
        from formulaic.errors import DataMismatchWarning

        # Formulaic only warns of a category that the model never saw.
        with filtered_warnings("error", category=DataMismatchWarning):
            built = self._spec.subset(terms).get_model_matrix(
                _with_plain_text(frame), context=self._context(), na_action="drop", output="pandas"
            )
        if len(built) < len(frame):
            if not (frame.index.is_unique and built.index.isin(frame.index).all()):
                raise ValueError("it gives missing values")
            built = built.reindex(frame.index)
        return {str(name): column.to_numpy(dtype=float) for name, column in built.items()}


def learn_with_formulaic(
    text: str,
    every_row: pd.DataFrame,
    frame: pd.DataFrame,
    namespace: Mapping[str, Any],
    as_sparse: bool,
) -> tuple[FormulaicSpec, Matrix]:
    """The spec learnt from `every_row`, and the design of the complete rows of `frame`."""
    import formulaic

    ordering = statsmodels.formula.options.ordering
    formula = formulaic.Formula(text, _ordering="degree" if ordering == "legacy" else ordering)
    options: dict[str, Any] = {"context": namespace, "output": "sparse" if as_sparse else "numpy"}
    built: Any = formulaic.model_matrix(formula, _with_plain_text(every_row), **options)
    matrix, spec = built.rhs, built.rhs.model_spec
    if frame is not every_row:
        matrix = spec.get_model_matrix(_with_plain_text(frame), **options)
    matrix = matrix.__wrapped__
    matrix = (
        sparse.csr_array(matrix, dtype=float) if as_sparse else np.asfortranarray(matrix, float)
    )
    return FormulaicSpec(spec, lambda: namespace), matrix


def _with_plain_text(frame: pd.DataFrame) -> pd.DataFrame:
    text = {name: object for name in frame if isinstance(frame[name].dtype, pd.StringDtype)}
    return frame.astype(text) if text else frame
