"""From a frame of published figures to a `BurdenTable`. No row with figures is ever dropped."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from epiar._core import words
from epiar._core.checks import Array, check_whole
from epiar._core.errors import InputError
from epiar._core.phrases import Aside
from epiar._records.burden import figures, layout
from epiar._records.burden.doubts import doubts
from epiar._records.burden.request import BurdenRequest
from epiar._records.burden.sheet import Sheet
from epiar._records.burden.table import BurdenRows, BurdenTable, Coded, firsts, kinds
from epiar._records.counts import Reading
from epiar._records.values.spelling import tidy

#: The name of a factor, and of a level, where no column gives one.
EXPOSURE, EXPOSED = "exposure", "exposed"
#: A dose's ratio past e to this power comes from a mistake in units.
_LARGEST_LOG_RATIO = 25


def read_burden(
    frame: Any, request: BurdenRequest, z: float, correlation: float
) -> tuple[BurdenTable, Reading]:
    sheet = Sheet(frame, request)
    cell = kinds(*map(sheet.codes, [None, *request.cell_columns]))
    cases = sheet.numbers(request.cases)
    layout.refuse_totals(sheet, cell, cases)
    for name in (
        *request.cell_columns,
        *([request.factor] if request.factor is not None else []),
    ):
        sheet.refuse_blanks(name, sheet.codes(name) < 0)
    layout.refuse_rates(sheet)
    factor = sheet.codes(request.factor)
    block = kinds(cell, factor)
    dose, power = (None, None) if request.exposure is None else figures.read_dose(sheet)
    levels = _levels(sheet, factor, dose)
    place = kinds(block, levels.codes)
    layout.refuse_duplicates(sheet, place)
    _check_cases(sheet, cases, cell)

    ratios, reference = figures.read_ratios(sheet)
    sheet.refuse(
        ~np.isin(block, block[~reference]),
        lambda _: "There is a reference level but no exposed one",
        "Check the spelling of its labels, or add the exposed levels, with shares of 0 if nobody "
        "is at them.",
    )
    shares = figures.read_shares(sheet, reference)
    shares /= figures.check_sums(sheet, request.share, shares[0], block, reference)
    _check_reach(sheet, ratios, np.bincount(block, np.where(reference, 0, shares[0]))[block], power)
    n = _sample_sizes(sheet, block, reference)
    outcome = sheet.codes(request.outcome)
    # Cases of different outcomes are different people, so their shares are different estimates.
    share_place = [factor, levels.codes, outcome * request.among_cases]
    share_figures = np.nan_to_num(shares if n is None else np.vstack([shares, n]))
    rows = BurdenRows(
        cell,
        factor,
        levels.codes,
        ratios,
        shares,
        _ids(sheet, request.ratio_id, [factor, outcome], ratios, reference),
        kinds(*share_place, *share_figures, _given_ids(sheet, request.prevalence_id, reference)),
        n,
        _target(sheet, shares[0], ratios[0] > 1, block, reference),
        power,
    )
    order = np.argsort(place)
    rows, first = rows.take(order[~reference[order]]), firsts(cell)
    cells = {name: sheet.labels[name].take(first) for name in request.cell_columns}
    unnamed = [EXPOSURE if request.exposure is None else request.exposure]
    factors = unnamed if request.factor is None else sheet.labels[request.factor].labels
    table = BurdenTable(
        request, rows, cases[first], cells, factors, levels.labels, z, correlation, len(rows.cell)
    )
    if reference.any():
        named = words.listing(repr(levels.labels[i]) for i in np.unique(levels.codes[reference]))
        sheet.notes.append(Aside(f"The rows of {named} were read as the reference."))
    notes = (*sheet.notes, *doubts(table))
    empty = sheet.empty_rows, "empty row" + ("s" if sheet.empty_rows != 1 else "")
    return table, Reading(outcome=str(request.cases), dropped=(empty,), notes=notes)


def _levels(sheet: Sheet, factor: Array, dose: Array | None) -> Coded:
    request = sheet.request
    if request.level is not None:
        codes, labels = sheet.labels[request.level]
        # Beside factors with levels, one that is only present or absent needs none.
        blank = codes < 0
        sheet.refuse_blanks(
            request.level,
            blank & np.isin(factor, factor[~blank]),
            "If it says 'None' in the file, read that with keep_default_na=False.",
        )
        return Coded(np.where(blank, len(labels), codes), [*labels, EXPOSED])
    if dose is not None and request.share is not None:
        doses, codes = np.unique(dose, return_inverse=True)
        return Coded(codes, [tidy(each) for each in doses.tolist()])
    return Coded(sheet.codes(None), [EXPOSED])


def _check_cases(sheet: Sheet, cases: Array, cell: Array) -> None:
    name = sheet.request.cases
    if sheet.is_constant(name) and (cell.any() or not name > 0):
        raise InputError(
            f"cases={name!r} must be above 0, and for one stratum and outcome. With several, name "
            "the column that holds the cases of each."
        )
    sheet.refuse_blanks(name, np.isnan(cases), "Write 0 where there were none.")
    sheet.refuse(cases < 0, lambda row: f"{name!r} is {cases[row]:g}", "Cases are 0 or more.")
    layout.refuse_differing(
        sheet,
        name,
        cases,
        cell,
        "Cases belong to a stratum and outcome: repeat all of them, exposed or not, on each of its "
        "rows. If the rows are different people or diseases, name that column in strata= or "
        "outcome=.",
    )
    if not cases.any():
        raise InputError(f"{name!r} is 0 in every row, so there are no cases to attribute.")


def _check_reach(sheet: Sheet, ratios: Array, exposed: Array, power: Array | None) -> None:
    sheet.refuse(
        (ratios[1] == 0) & (sheet.request.among_cases or power is not None or exposed > 1 - 1e-9),
        lambda _: "A ratio's lower limit is 0",
        "With case_exposure=, a dose or everybody exposed, that leaves the fraction no limit. If "
        "it was rounded to 0, give it to more digits.",
    )
    if power is not None:
        sheet.refuse(
            np.abs(np.log(ratios) * power).max(axis=0) > _LARGEST_LOG_RATIO,
            lambda row: (
                f"The ratio is beyond belief, {power[row]:g} increments from the reference,"
            ),
            "Check that the dose, increment= and reference= are in the same units.",
        )


def _sample_sizes(sheet: Sheet, block: Array, reference: Array) -> Array | None:
    name = sheet.request.n
    if name is None:
        return None
    if sheet.is_constant(name):
        check_whole("n", name)
    n = sheet.numbers(name)
    sheet.refuse_blanks(name, np.isnan(n) & ~reference)
    sheet.refuse(n < 1, lambda row: f"{name!r} is {n[row]:g}", "A sample's size is 1 or more.")
    n = np.where(np.isnan(n), n[~reference][firsts(block[~reference])][block], n)
    cure = "n= is the size of the whole sample behind a stratum's shares, not of one level."
    layout.refuse_differing(sheet, name, n, block, cure)
    return n


def _target(
    sheet: Sheet, share: Array, harmful: Array, block: Array, reference: Array
) -> Array | None:
    name = sheet.request.target
    if name is None:
        return None
    if isinstance(name, Mapping) or sheet.is_constant(name):
        target = figures.read_one_target(sheet, share, harmful, block, reference)
    else:
        target = figures.read_share(sheet, name)
    unchanged = (
        f"For no change, repeat the prevalence: df[{name!r}].fillna(df[{sheet.request.share!r}])."
    )
    sheet.refuse_blanks(name, np.isnan(target) & ~reference, unchanged, merged=False)
    name = "target" if isinstance(name, Mapping) else name
    target = target / figures.check_sums(sheet, name, target, block, reference)
    return np.where(figures.same_but_for_rounding(target, share), share, target)


def _given_ids(sheet: Sheet, name: Hashable, reference: Array) -> Array:
    if name is None:
        return sheet.codes(None)
    ids = sheet.coded(name).codes
    sheet.refuse_blanks(name, (ids < 0) & ~reference)
    return ids


def _ids(
    sheet: Sheet, name: Hashable, place: list[Array], ratios: Array, reference: Array
) -> Array:
    if name is None:
        return kinds(*place, *ratios)
    ids = kinds(np.where(reference, -1, _given_ids(sheet, name, reference)))
    sheet.refuse(
        (ratios != ratios[:, firsts(ids)[ids]]).any(axis=0),
        lambda _: f"An id in {name!r} is reused for a different ratio or limits",
        "ratio_id= marks the rows that repeat one published ratio, so give each its own id.",
    )
    return ids
