"""From a frame of published figures to a `BurdenTable`. No row with figures is ever dropped."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from epiar._core import words
from epiar._core.checks import Array, check_whole
from epiar._core.errors import InputError
from epiar._core.phrases import Aside
from epiar._records.burden import figures, layout
from epiar._records.burden.distributions import POINT
from epiar._records.burden.doses import read_doses
from epiar._records.burden.doubts import doubts
from epiar._records.burden.policies import read_policies
from epiar._records.burden.polyline import Polyline
from epiar._records.burden.request import BurdenRequest
from epiar._records.burden.settings import all_of_factor, named, settings, shares_of
from epiar._records.burden.sheet import Sheet
from epiar._records.burden.table import BurdenRows, BurdenTable, Coded, Doses, Policy, firsts, kinds
from epiar._records.counts import Reading
from epiar._records.values.spelling import tidy

#: The name of a factor, and of a level, where no column gives one.
EXPOSURE, EXPOSED = "exposure", "exposed"


def read_burden(
    frame: Any, request: BurdenRequest, z: float, correlation: float
) -> tuple[BurdenTable, Reading]:
    whole = Sheet(frame, request)
    cell = kinds(*map(whole.codes, [None, *request.cell_columns]))
    cases, first = whole.numbers(request.cases), firsts(cell)
    layout.refuse_totals(whole, cell, cases)
    for name in request.cell_columns:
        whole.refuse_blanks(name, whole.codes(name) < 0)
    bare = _without_factor(whole)
    sheet = whole.without(bare)
    sheet.refuse_blanks(request.factor, sheet.codes(request.factor) < 0, figures.NO_FACTOR)
    layout.refuse_rates(whole)
    doses, curves = read_doses(sheet)
    levels = _levels(sheet, doses)
    place = np.full(len(whole), -1)
    place[~bare] = kinds(sheet.codes(request.factor), levels.codes)
    layout.refuse_duplicates(whole, place := kinds(cell, place))
    _check_cases(whole, cases, cell)

    rows, reference, policies = _rows(sheet, cell[~bare], levels, doses, curves)
    order = np.argsort(place[~bare])
    rows = rows.take(order[~reference[order]])
    unnamed = [EXPOSURE if request.exposure is None else request.exposure]
    table = BurdenTable(
        request.for_keeping(),
        rows,
        cases[first],
        {name: whole.labels[name].take(first) for name in request.cell_columns},
        unnamed if request.factor is None else sheet.factors,
        levels.labels,
        curves,
        policies,
        z,
        correlation,
        len(rows.cell),
    )
    if reference.any():
        listed = words.listing(repr(levels.labels[i]) for i in np.unique(levels.codes[reference]))
        sheet.notes.append(Aside(f"The rows of {listed} were read as the reference."))
    notes = tuple(dict.fromkeys([*sheet.notes, *doubts(table)]))
    empty = sheet.empty_rows, "empty row" + ("s" if sheet.empty_rows != 1 else "")
    return table, Reading(outcome=str(request.cases), dropped=(empty,), notes=notes)


def _without_factor(sheet: Sheet) -> Array:
    """The rows of the outcomes that have cases and nothing else.

    A blank row beside filled ones of its outcome is more likely to be left by merged cells.
    """
    request, blank = sheet.request, np.full(len(sheet), sheet.request.outcome is not None)
    for name in (
        *(request.risk_ratio, request.share, request.exposure, request.factor, request.level),
        *(*request.ratio_limits, *request.share_limits),
    ):
        if name is not None and blank.any():
            blank &= sheet.blank(name)
    outcome = sheet.codes(request.outcome)
    return (np.bincount(outcome, ~blank) == 0)[outcome] & ~blank.all()


def _rows(
    sheet: Sheet, cell: Array, levels: Coded, doses: Doses | None, curves: list[Polyline]
) -> tuple[BurdenRows, Array, list[Policy | None]]:
    """In the sheet's order; with whether each is a reference row, and each factor's policy."""
    request, factor = sheet.request, sheet.codes(sheet.request.factor)
    block, outcome = kinds(cell, factor), sheet.codes(request.outcome)
    everybody = np.zeros(len(sheet), dtype=bool) if doses is None else doses.everybody
    curve = np.full(len(sheet), -1) if doses is None else doses.curve
    ratios, reference = figures.read_ratios(sheet, doses)
    sheet.refuse(
        ~np.isin(block, block[~reference]),
        lambda _: "There is a reference level but no exposed one",
        "Check the spelling of its labels, or add the exposed levels, with shares of 0 if nobody "
        "is at them.",
    )
    shares = figures.read_shares(sheet, reference, everybody)
    shares /= figures.check_sums(sheet, request.share, shares[0], block, reference)
    exposed = np.bincount(block, np.where(reference, 0, shares[0]))[block]
    sheet.refuse(
        (ratios[1] == 0) & (request.among_cases or doses is not None or exposed > 1 - 1e-9),
        lambda _: "A ratio's lower limit is 0",
        "With case_exposure=, a dose or everybody exposed, that leaves the fraction no limit. If "
        "it was rounded to 0, give it to more digits.",
    )
    n = _sample_sizes(sheet, block, reference, everybody)
    # Cases of different outcomes are different people, so their shares are different estimates.
    share_place = [factor, levels.codes, outcome * request.among_cases]
    share_figures = np.nan_to_num(shares if n is None else np.vstack([shares, n]))
    prevalence_ids = _given_ids(sheet, request.prevalence_id, reference | everybody)
    uncertain_curve = np.array([*(np.ptp(x.y, axis=0).any() for x in curves), False])[curve]
    uncertain = (ratios[1] < ratios[2]) | uncertain_curve
    ratio_ids = kinds(factor, curve, outcome * (curve < 0), *ratios)
    if request.ratio_id is not None:
        # A factor with no ids at all keeps the usual rule.
        untied = reference | all_of_factor(sheet, sheet.blank(request.ratio_id) | reference)
        ids = _given_ids(sheet, request.ratio_id, untied)
        ratio_ids = kinds(np.where(untied, -1, ids), np.where(untied, ratio_ids, -1))
    policies = read_policies(sheet, shares[0], ratios[0] > 1, block, reference, doses)
    rows = BurdenRows(
        cell,
        factor,
        levels.codes,
        np.where(curve < 0, ratios, np.nan),
        shares,
        uncertain,
        ratio_ids,
        kinds(*share_place, *share_figures, prevalence_ids),
        n,
        policies.target,
        policies.reduction,
        policies.new_dose,
        _communality(sheet, block, reference),
        doses,
    )
    return rows, reference, policies.by_factor


def _levels(sheet: Sheet, doses: Doses | None) -> Coded:
    request, factor = sheet.request, sheet.codes(sheet.request.factor)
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
    if doses is None:
        return Coded(sheet.codes(None), [EXPOSED])
    bands = doses.dosed & ~doses.everybody & all_of_factor(sheet, doses.family == POINT)
    distinct = np.unique(doses.mean[bands])
    codes = np.where(bands, np.searchsorted(distinct, doses.mean), len(distinct))
    return Coded(codes, [*map(tidy, distinct.tolist()), EXPOSED])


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


def _with_reference_filled(values: Array, block: Array, reference: Array) -> Array:
    """A blank takes the value of the first exposed level of its factor and cell."""
    return np.where(np.isnan(values), values[~reference][firsts(block[~reference])][block], values)


def _sample_sizes(sheet: Sheet, block: Array, reference: Array, everybody: Array) -> Array | None:
    """NaN for a row that has no prevalence."""
    name = sheet.request.n
    if name is None:
        return None
    if sheet.is_constant(name):
        check_whole("n", name)
    n = np.where(everybody, 1.0, sheet.numbers(name))
    sheet.refuse_blanks(name, np.isnan(n) & ~reference)
    sheet.refuse(n < 1, lambda row: f"{name!r} is {n[row]:g}", "A sample's size is 1 or more.")
    n = _with_reference_filled(n, block, reference)
    cure = "n= is the size of the whole sample behind a stratum's shares, not of one level."
    layout.refuse_differing(sheet, name, n, block, cure)
    return np.where(everybody, np.nan, n)


def _communality(sheet: Sheet, block: Array, reference: Array) -> Array | None:
    if sheet.request.communality is None:
        return None
    chosen = settings(sheet, "communality")
    shared = shares_of(sheet, "communality", chosen, "0.64 for 64%")
    sheet.refuse(
        np.isnan(shared) & ~reference,
        lambda row: f"{named(sheet, 'communality', chosen, row)} gives no figure",
        "Every factor needs its communality. Write 0 for one that overlaps no other.",
    )
    shared = _with_reference_filled(shared, block, reference)
    cure = "A communality belongs to a factor, so all its levels have the same."
    layout.refuse_differing(sheet, sheet.request.communality, shared, block, cure)
    return shared


def _given_ids(sheet: Sheet, name: Hashable, reference: Array) -> Array:
    if name is None:
        return sheet.codes(None)
    ids = sheet.coded(name).codes
    sheet.refuse_blanks(name, (ids < 0) & ~reference)
    return ids
