"""Patsy's design matrices, without its loop in Python over every row of a categorical factor."""

from typing import Any

import pandas as pd
import patsy


class _CodedFactor(patsy.EvalFactor):
    """Evaluates to a pandas Categorical, whose codes patsy takes as they are."""

    def __init__(self, info: patsy.FactorInfo) -> None:
        super().__init__(info.factor.code, info.factor.origin)
        self._levels = list(info.categories)

    def eval(self, memorize_state: Any, data: Any) -> Any:
        result = super().eval(memorize_state, data)
        values = result.data if hasattr(result, "contrast") else result  # what C() wraps
        if not isinstance(values, pd.Series):
            return result
        codes = pd.Index(self._levels, tupleize_cols=False).get_indexer(pd.Index(values))
        if (codes < 0).any():
            return result  # patsy knows what to say of a missing or unseen level
        levels = pd.Index(self._levels, dtype=object, tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(codes, levels), index=values.index)


def build_matrix(design: patsy.DesignInfo, frame: pd.DataFrame, missing: str) -> pd.DataFrame:
    infos = {
        factor: patsy.FactorInfo(_CodedFactor(info), info.type, info.state, None, info.categories)
        if info.type == "categorical"
        else info
        for factor, info in design.factor_infos.items()
    }
    quick = patsy.DesignInfo(design.column_names, infos, design.term_codings)
    return patsy.build_design_matrices([quick], frame, NA_action=missing, return_type="dataframe")[
        0
    ]
