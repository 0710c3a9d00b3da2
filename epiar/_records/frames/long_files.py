"""Files that hold several imputed copies of a study, one below the other."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.errors import warn
from epiar._records.engines.source import Source
from epiar._records.frames.cells import column_names, open_frame

# The names come in any letter case, and R puts an X before a leading underscore.
#: In the long files of mice, Stata's mi and ice, and SPSS, 0 marks the incomplete original.
_WITH_ORIGINAL = re.compile(r"x?\.imp|x?_mi_m|x?_mj|imputation_", re.IGNORECASE)
#: Those of SAS and of NHANES.
_WITHOUT_ORIGINAL = re.compile(r"x?_(imputation|mult)_", re.IGNORECASE)
#: These could also name a flag or a multiplier.
_PERHAPS = re.compile(r"_?imp(utation|licate)?([ _]?(id|num|number|no)(_[ac])?)?|mult|mi_m", re.I)
_MOST_COPIES = 1000


def has_original(name: Hashable) -> bool:
    return bool(_WITH_ORIGINAL.fullmatch(str(name)))


def _surely_numbers_copies(name: Hashable) -> bool:
    return has_original(name) or bool(_WITHOUT_ORIGINAL.fullmatch(str(name)))


def may_number_copies(name: Hashable) -> bool:
    return _surely_numbers_copies(name) or bool(_PERHAPS.fullmatch(str(name)))


def open_study(frame: Any, by: Any) -> Source:
    """Open a frame, with a warning if it is a long file that `by` does not take apart."""
    if isinstance(frame, Source):
        return frame
    source = open_frame(frame)
    names = [name for name in source.columns.counts if may_number_copies(name)]
    if any(name in column_names(by) for name in names):
        return source
    holders = dict.fromkeys(names, source)
    for name in frame.index.names if isinstance(frame, pd.DataFrame) else ():
        if may_number_copies(name) and name not in holders:  # as pd.concat(keys=...) leaves it
            holders[name] = open_frame(frame.index.get_level_values(name).to_frame(index=False))
    for name, holder in holders.items():
        if _holds_copies(holder, name):
            warn(
                f"The column {name!r} numbers imputed copies, so each person is counted several "
                f"times and the intervals are too narrow. Analyse each copy, as by={name!r} does, "
                "and then use epiar.pool."
            )
            break
    return source


def _holds_copies(source: Source, name: Hashable) -> bool:
    tally = source.tally([name])
    sizes = tally.rows[tally.positions[name] >= 0]
    if _surely_numbers_copies(name):
        return len(sizes) > 1
    values = tally.values[name][tally.positions[name]] if len(sizes) else np.zeros(0)
    flag = set(values.tolist()) <= {0, 1}
    return not flag and 1 < len(sizes) <= min(_MOST_COPIES, sizes[0]) and not np.ptp(sizes)
