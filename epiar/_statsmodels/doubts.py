"""Signs that the data behind a user's fit were misread, as `df.ar` looks for them in a frame."""

from typing import Any

import numpy as np
from statsmodels.duration.hazard_regression import PHReg

from epiar._formulas.design import Formula
from epiar._formulas.usage import use_of
from epiar._records.for_models.typed_columns import doubt_categories
from epiar._records.frames.long_files import may_number_copies, open_study
from epiar._records.values.blanks import doubt_blanks
from epiar._statsmodels.reading import offset_of


def doubt_data(model: Any, formula: Formula) -> tuple[str, ...]:
    """Warn of each, and return the warnings that belong among the notes."""
    frame = formula.whole_frame
    numbering = frame.loc[:, [may_number_copies(name) for name in frame.columns]]
    open_study(numbering if formula.every_row else numbering.take(formula.positions), None)
    notes = _doubt_dropped(model, formula)
    for name in formula.variables():
        notes += doubt_categories(formula.column(name), use_of(name, formula.codes))
    return notes


def _doubt_dropped(model: Any, formula: Formula) -> tuple[str, ...]:
    """For follow-up: a row that was left out though its terms are known had a blank status."""
    cox = isinstance(model, PHReg)
    if formula.every_row or not (cox or offset_of(model) is not None):
        return ()
    frame, used = formula.whole_frame, formula.positions
    blank = frame[formula.variables()].notna().all(axis=1).to_numpy(copy=True)
    if not cox:
        blank &= frame[formula.outcome_variables()].isna().any(axis=1).to_numpy()
    status = np.asarray(model.status if cox else model.endog)
    if status.shape != used.shape:
        return ()
    non_case, time = np.zeros(len(frame), dtype=bool), np.full(len(frame), np.nan)
    blank[used], non_case[used], time[used] = False, status == 0, 1.0
    name = "status" if cox else model.endog_names
    return doubt_blanks(name, 1.0 * (blank | (time == 1)), blank, non_case, None, time, time)
