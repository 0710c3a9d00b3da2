"""A factor's dose, spread and policy in words. The caller names the factor."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from epiar._core.ranges import Range
from epiar._records.burden.distributions import DISTRIBUTIONS, POINT
from epiar._records.burden.polyline import Polyline
from epiar._records.burden.request import is_constant, of_factor
from epiar._records.burden.table import BurdenTable, Doses
from epiar._records.values.spelling import is_number


def doses_of(table: BurdenTable, factor: Hashable) -> Doses | None:
    """None for a factor without a dose."""
    rows = np.flatnonzero(table.rows.factor == table.factors.index(factor))
    doses = None if table.rows.doses is None else table.rows.doses.take(rows)
    return doses if doses is not None and doses.dosed.any() else None


def _shown(value: object) -> str:
    return f"{value:g}" if is_number(value) else str(value)


def dose_reference(table: BurdenTable, factor: Hashable) -> str:
    """Such as "per 10, against at most 5"; nothing without a dose."""
    if (doses := doses_of(table, factor)) is None:
        return ""
    request, on_curve = table.request, doses.curve >= 0
    increment, reference = (
        of_factor(x, factor, request.exposure) for x in (request.increment, request.reference)
    )
    if reference is None:
        reference = "a ratio of 1" if np.ptp(doses.reference) else doses.reference[0, 0]
    how = [f"per {_shown(increment)}"] * (not on_curve.all()) + ["by a curve"] * bool(
        on_curve.any()
    )
    return f"{' or '.join(how)}, against {_shown(reference)}"


def spread(table: BurdenTable, factor: Hashable) -> str:
    """Such as "gamma, 0 to 80"; nothing if everybody in a row has the same dose."""
    doses = doses_of(table, factor)
    if doses is None or (doses.family == POINT).all():
        return ""
    ends = Range(*doses.range[:, 0])
    return list(DISTRIBUTIONS)[doses.family.max()] + (f", {ends}" if ends.ends else "")


def policy(table: BurdenTable, factor: Hashable, name: Callable[[Hashable], str] = str) -> str:
    """Such as "prevalence cut by 15%". `name` gives a column's label."""
    if (found := table.policies[table.factors.index(factor)]) is None:
        return "unchanged"
    keyword, setting = found
    if isinstance(setting, Polyline):
        return f"doses {_change(*setting)}"
    column = None if is_constant(setting, []) else name(setting)
    if keyword == "target_exposure":
        what = "mean doses" if spread(table, factor) else "doses"
        return f"{what} as in {column}" if column else f"{what} moved to {setting:g}"
    share = column or (setting if isinstance(setting, str) else f"{100 * setting:.6g}%")
    if keyword == "reduction":
        return f"prevalence cut by {'the shares in ' * bool(column)}{share}"
    return f"prevalence {'as in' if column else 'set to'} {share}"


def _change(before: np.ndarray, after: np.ndarray) -> str:
    """The usual policies are known by what they do."""
    if np.allclose(after, before, atol=0):
        return "unchanged"
    middle = np.argmin(np.abs(np.abs(before) - np.median(np.abs(before[before != 0]))))
    shift, ratio = after[middle] - before[middle], after[middle] / before[middle]
    if np.allclose(after, before + shift, rtol=1e-9):
        return f"{abs(shift):g} {'lower' if shift < 0 else 'higher'}"
    if np.allclose(after, before * ratio, rtol=1e-9):
        return f"{100 * abs(ratio - 1):.6g}% {'lower' if ratio < 1 else 'higher'}"
    if np.allclose(after, np.clip(before, after.min(), after.max()), rtol=1e-9):
        low = after.min() if after.min() > before.min() else -np.inf
        return f"brought to {Range(low, after.max() if after.max() < before.max() else np.inf)}"
    return "changed by a function"
