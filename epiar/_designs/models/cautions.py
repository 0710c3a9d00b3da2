"""Terms that would give a plausible but wrong number if nothing were said."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from epiar._core.phrases import Note
from epiar._core.words import listing
from epiar._designs.models.estimator import Estimator
from epiar._formulas.design import Formula
from epiar._formulas.parsing import caller_namespace
from epiar._formulas.trial_runs import narrow_columns
from epiar._formulas.usage import misread_from_r, use_of
from epiar._records.engines.arrays import without_sas_zeros
from epiar._records.values.missing_codes import likely_codes


def term_cautions(formula: Formula, users_fit: bool) -> list[str]:
    cautions: list[str] = [
        Note(
            f"The term {name} is the same for everyone, so it adjusts for nothing.",
            "Check the text that it compares with: df.ar.adjusted trims spaces and "
            "merges letter case.",
        )
        for column, name in enumerate(formula.names)
        if re.fullmatch(r"""I\([^:]*['"][^:]*""", name)
        and not np.ptp(formula.fitted_column(column))
    ]
    if users_fit:
        codes, frame = formula.codes, formula.whole_frame
        cautions += filter(None, (misread_from_r(code, frame) for code in codes))
        cautions += [
            Note(
                f"The formula's arithmetic overflows in {name}, which is {frame[name].dtype}, "
                "so the fit is not of the model that was meant.",
                "Convert it with .astype(float) and fit again.",
            )
            for name in sorted(narrow_columns(codes, frame, caller_namespace(formula.text))[0])
        ]
    return cautions


def code_cautions(formula: Formula, estimator: Estimator, exposures: Collection[str]) -> list[str]:
    """For the columns that are fitted as numbers, though some of those look like missing codes."""
    cautions: list[str] = []
    for name in formula.variables():
        if formula.whole_frame[name].dtype.kind not in "iuf":
            continue
        values = estimator.per_row(without_sas_zeros(formula.column(name)).to_numpy())
        if not (codes := likely_codes(values, estimator.people(None))):
            continue
        use = use_of(name, formula.codes)
        # A third value beside an exposure's 0 and 1 has a caution of its own.
        told = name in exposures and set(pd.unique(values)) == {0, 1, codes[0]}
        if use.plain and not use.as_categories and not told:
            cautions.append(
                Note(
                    f"{name} is fitted as a number, but has {listing(codes)} apart from its other "
                    "values, which looks like a code for missing.",
                    f"If so, leave those rows out, as na_values={{{name!r}: {codes}}} does in "
                    f"df.ar. If the values are real, write C({name}) for categories or I({name}) "
                    "for a trend.",
                )
            )
    return cautions
