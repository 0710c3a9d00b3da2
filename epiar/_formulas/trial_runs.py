"""A formula's factors tried one by one, to see what they would make of the data."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from epiar._core.checks import Array
from epiar._core.errors import filtered_warnings
from epiar._formulas.parsing import names_in, with_patsy_quotes
from epiar._formulas.reach import has_history
from epiar._records.for_models.typed_columns import is_narrow


def evaluate(code: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> Any:
    """A factor's values, or None if it fails: the formula's engine will say why."""
    scope = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
    scope |= {"C": _as_categories, "Q": frame.__getitem__, **namespace}
    scope |= {name: frame[name] for name in names_in(code) if name in frame}
    try:
        with filtered_warnings("ignore"), np.errstate(all="ignore"):
            return eval(with_patsy_quotes(code), scope)  # as the engine is about to
    except Exception:
        return None


def _as_categories(values: Any, *_: Any, **__: Any) -> pd.Series:
    values = pd.Series(values)
    return values if values.dtype == "category" else values.astype(object)


def gaps_in_history(
    codes: Iterable[str], frame: pd.DataFrame, namespace: Mapping[str, Any]
) -> dict[str, Array]:
    """By factor, the rows where one that looks at other rows has no value, as a first lag."""
    found = {code: evaluate(code, frame, namespace) for code in codes if has_history(code)}
    return {
        code: pd.DataFrame(values).isna().any(axis=1).to_numpy()
        for code, values in found.items()
        if np.shape(values)[:1] == (len(frame),)
    }


def narrow_columns(
    codes: Iterable[str], frame: pd.DataFrame, namespace: Mapping[str, Any]
) -> tuple[set[str], set[str]]:
    """The narrow numeric columns that overflow in some factor, and those that only round."""
    overflowing: set[str] = set()
    rounding: set[str] = set()
    for code in codes:
        names = [name for name in names_in(code) if name in frame]
        narrow = [name for name in names if is_narrow(frame[name])]
        if not narrow or code in names:
            continue
        floats = [name for name in narrow if frame[name].dtype.kind == "f"]
        wide = frame[names].astype({name: float if name in floats else np.int64 for name in narrow})
        own, exact = (np.asarray(evaluate(code, each, namespace)) for each in (frame, wide))
        if own.dtype.kind in "iufb" and own.shape == exact.shape:
            # A threshold on a narrow float differs too, but is right as it stands.
            close = floats or np.allclose(own, exact, rtol=1e-2, atol=1e-2, equal_nan=True)
            if not close or (np.isinf(own) & np.isfinite(exact)).any():
                overflowing.update(narrow)
            elif not np.array_equal(own, exact, equal_nan=True):
                rounding.update(narrow)
    return overflowing, rounding - overflowing
