"""A model's coefficients as a tidy frame, alone or pooled over imputations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly
from epiar._core.checks import check_alpha
from epiar._core.errors import NotEstimableError, warn
from epiar._core.words import listing
from epiar._intervals.inference import FRAME_COLUMNS
from epiar._intervals.wald import critical_value
from epiar._variance.imputations import combine

if TYPE_CHECKING:
    from epiar._designs.models.coefficients import CoefficientTable


def pooled_coefficients(tables: Sequence[CoefficientTable]) -> CoefficientTable:
    """By Rubin's rules, with each term's own degrees of freedom."""
    first = tables[0]
    if differing := {term for each in tables for term in {*each.terms} ^ {*first.terms}}:
        raise NotEstimableError(
            f"The coefficients cannot be pooled, as {listing(sorted(differing))} is not in every "
            "imputation's model. Merge a category that some imputations lack with another."
        )
    found, df = [], min(float(each.df) for each in tables)
    for term in first.terms:
        own = np.array(
            [(x.values[i], x.std_errs[i]) for x in tables for i in [x.terms.index(term)]]
        )
        pooled = combine(own[:, :1], own[:, 1:, None] ** 2, df)
        found.append((pooled.mean[0], np.sqrt(pooled.covariance[0, 0]), pooled.df[0]))
    values, std_errs, dfs = np.transpose(found)
    return first._replace(values=values, std_errs=std_errs, df=dfs)


@quietly
def coefficient_frame(
    table: CoefficientTable, alpha: float, exponentiate: bool, pooled: bool
) -> pd.DataFrame:
    alpha, values, std_errs = check_alpha(alpha), table.values, table.std_errs
    half = std_errs * [critical_value(alpha, df) for df in np.broadcast_to(table.df, len(values))]
    columns = [values, std_errs, values - half, values + half]
    if exponentiate:
        columns = [np.exp(values), np.exp(values) * std_errs, *np.exp(columns[2:])]
    if lacking := [term for term, x in zip(table.terms, values, strict=True) if not np.isfinite(x)]:
        warn(
            f"There is no finite coefficient for {listing(lacking, 12)}. Such a term is redundant, "
            "or a category has no cases or only cases. Remove it or merge categories; the "
            "attributable fractions have their own notes if they depend on it."
        )
    method = "rubin" if pooled else "log" if exponentiate else "wald"
    data = dict(zip(FRAME_COLUMNS, [*columns, method], strict=True))
    return pd.DataFrame(data, pd.Index(table.terms, name="term"))
