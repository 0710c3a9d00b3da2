"""Whether a term jumps as a measurement moves, as I(bmi > 30) does.

Its text cannot tell, since (bmi > 25) * (bmi - 25) has no jump. So the term is evaluated along
some stretches of the measurement, each halved again and again towards its greater change.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._formulas.changes import change_of, mentioned_by_term
from epiar._formulas.design import Formula

_STRETCHES, _HALVINGS = 256, 24
# A jump keeps its size through the last so many halvings, where even a square root at 0 shrinks.
_LAST = 8
# Of a column's range.
_ROUNDING = 1e-9


def term_with_step(formula: Formula, name: str) -> str | None:
    for term in mentioned_by_term(formula, [name]):
        codes = formula.terms[term]
        # A product of bare columns is a straight line in each.
        if not all(code in formula.whole_frame for code in codes) and _jumps(formula, term, name):
            return ":".join(codes)
    return None


def _jumps(formula: Formula, term: Any, name: str) -> bool:
    frame = formula.frame(formula.variables([term]))
    if name not in frame:
        return False
    values = frame[name].to_numpy(dtype=float)
    # A term that looks at other rows would seem to jump, and has a refusal of its own.
    with suppress(NotEstimableError):
        change_of(formula, {name: pd.Series(np.median(values), frame.index)}, [term])
    spread = np.argsort(values)[np.linspace(0, len(values) - 1, _STRETCHES + 1).astype(int)]
    rows = frame.take(np.tile(spread[:-1], 2)).reset_index(drop=True)
    # Each row goes to the next, and then the whole way, as another factor may be 0 in some.
    low = np.append(values[spread[:-1]], np.full(_STRETCHES, values.min()))
    high = np.append(values[spread[1:]], np.full(_STRETCHES, values.max()))

    def at(points: Array) -> Array:
        return np.array(list(formula.build([term], rows.assign(**{name: points}), [name]).values()))

    try:
        at_low, at_high = at(low), at(high)
        sizes = np.ptp(np.nan_to_num(np.hstack([at_low, at_high]), posinf=0, neginf=0), axis=1)
        sizes = np.where(sizes > 0, sizes, np.inf)[:, None]
        gaps = []
        for _ in range(_HALVINGS):
            at_middle = at(middle := (low + high) / 2)
            below, above = (np.abs((x - at_middle) / sizes).max(axis=0) for x in (at_low, at_high))
            lower = below > above
            low, at_low = np.where(lower, low, middle), np.where(lower, at_low, at_middle)
            high, at_high = np.where(lower, middle, high), np.where(lower, at_middle, at_high)
            gaps.append(np.abs(at_high - at_low) / sizes)
    except NotEstimableError:  # it takes only the values that were seen, as categories do
        return True
    return bool((gaps[-1] > np.fmax(gaps[-1 - _LAST] / 2, _ROUNDING)).any())
