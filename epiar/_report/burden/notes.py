"""What a burden assumes. Each note's first sentence can stand alone in a paragraph."""

from __future__ import annotations

import numpy as np

from epiar._core.phrases import Aside, Note
from epiar._core.words import count, listing
from epiar._designs.burden.sample import Burden
from epiar._intervals.burden import drift
from epiar._records.burden.distributions import POINT
from epiar._records.burden.table import BurdenTable, Doses, firsts, kinds

_JOINT = Note(
    "The joint figure is not a sum: it assumes that within a stratum the exposures are "
    "independent, and that their ratios multiply."
)
_COMMUNALITY = Note(
    "In the joint figure, each factor's fraction is weighted by 1 minus its communality, which is "
    "a convention: no model of how the factors overlap gives those weights.",
    "Report the joint figure without communality= beside it.",
)
_LEVIN = Note(
    "Levin's formula is biased if a ratio was adjusted for a confounder that is not among the "
    "strata.",
    "Add that confounder to strata=, or give case_exposure=.",
)
_OFF_CENTRE = Note(
    "Limits by propagation are off centre, as the skew of many uncertain inputs adds up while "
    "their noise cancels.",
    "Compare method='wald', or pool small strata.",
)
_MANY_SOURCES, _MOST_DRIFT = 10, 0.5


def joint_note(table: BurdenTable) -> Note:
    return _JOINT if table.rows.communality is None else _COMMUNALITY


def burden_notes(sample: Burden) -> list[str]:
    table, rows = sample.table, sample.table.rows
    if not len(rows.cell):
        return _without_factor(table)
    notes = _exact(sample)
    if rows.with_prevalence.any() and not table.request.among_cases:
        notes.append(_LEVIN)
    if table.is_joint:
        notes.append(joint_note(table))
    if rows.doses is not None:
        notes += _doses(sample, rows.doses)
    if sample.ratios.correlated:
        correlation = sample.table.correlation
        notes.append(f"The levels' log ratios are taken to have a correlation of {correlation:g}.")
    if sample.sources > _MANY_SOURCES and drift(sample) > _MOST_DRIFT:
        notes.append(_OFF_CENTRE)
    return [
        *notes,
        *_independent(sample),
        *_shared(sample),
        *_gaps(sample),
        *_without_factor(table),
    ]


def _doses(sample: Burden, doses: Doses) -> list[str]:
    table, rows, notes = sample.table, sample.table.rows, []
    spread = np.isin(rows.factor, rows.factor[doses.family != POINT])
    lacking = doses.dosed if table.request.exposure_sd is not None else doses.everybody
    if (same := lacking & ~spread).any():
        named = listing(table.factors[code] for code in np.unique(rows.factor[same]))
        of, place = (
            "" if same.all() else f" of {named}",
            "stratum" if doses.everybody[same].all() else "row",
        )
        notes.append(f"Everybody in a {place} is taken to have the same dose{of}.")
    if spread.any():
        notes.append("The mean, the spread and the distribution of the doses are taken as exact.")
    if (doses.dosed & (doses.curve < 0)).any():
        notes.append("The log of the ratio is taken to be proportional to the excess dose.")
    if (doses.curve >= 0).any():
        notes.append(
            Aside("A curve's log ratio is straight between its points, and level beyond them.")
        )
    if (rows.uncertain_ratio & (doses.curve >= 0)).any():
        narrow = (
            ", so the interval for a change in dose, which depends on the differences between "
            "them, may be too narrow"
        )
        moved = rows.new_dose is not None and (~np.isnan(rows.new_dose) & (doses.curve >= 0)).any()
        notes.append(
            f"The points of a curve are taken to be fully correlated{narrow * bool(moved)}."
        )
    if (doses.dosed & (sample.blocks.totals(rows.shares[0]) < 0.99)).any():
        notes.append("Where the shares sum to less than 1, the rest are at the reference dose.")
    return notes


def _independent(sample: Burden) -> list[str]:
    """Ratios that differ between strata may yet be one estimate, as when attenuated by age."""
    table, rows = sample.table, sample.table.rows
    if not rows.uncertain_ratio.any():
        return []
    name = table.request.outcome
    outcome = 0 * rows.cell if name is None else table.cells[name].codes[rows.cell]
    own = np.flatnonzero(rows.uncertain_ratio)
    pair = kinds(rows.factor[own], outcome[own])
    families = np.bincount(pair[firsts(kinds(pair, sample.ratios.family[own]))])
    if families.max() < 2:
        return []
    members = own[pair == families.argmax()]
    what = "curves" if np.isnan(rows.ratios[0, members]).all() else "ratios"
    what = f"sets of {what}" if len(np.unique(rows.ratio_id[members])) > families.max() else what
    if table.request.factor is not None:
        what += f" for {table.factors[rows.factor[members[0]]]}"
    if name is not None:
        what += f" with {name} {table.cells[name].labels[outcome[members[0]]]!r}"
    likewise = ", and likewise for other factors or outcomes" * int((families > 1).sum() > 1)
    return [
        Note(
            f"The {families.max():,} {what} in different strata are taken to be independent "
            f"estimates{likewise}.",
            "If they come from one estimate, as when it is attenuated by age, the interval is too "
            "narrow: give them the same value in a column, and name it in ratio_id=.",
        )
    ]


def _without_factor(table: BurdenTable) -> list[str]:
    whole, places = table.whole
    bare = np.bincount(whole.rows.cell, minlength=len(whole.cases))[places] == 0
    if not bare.any():
        return []
    codes, labels = table.cells[table.request.outcome]
    return [
        f"No risk factor was given for {listing(repr(labels[i]) for i in np.unique(codes[bare]))}, "
        f"whose cases ({count(table.cases[bare].sum())}) count in the total with none attributed."
    ]


def _exact(sample: Burden) -> list[str]:
    rows, request = sample.table.rows, sample.table.request
    share, on_curve = request.share_keyword, np.isnan(rows.ratios[0])
    if not sample.sources:
        further = f", and {share}_ci= or n=" if request.share is not None else ""
        ratio = "a curve's columns low and high" if on_curve.all() else "risk_ratio_ci="
        return [
            Note(
                "No limits were given for the inputs, so the estimate has no interval.",
                f"See {ratio}{further}.",
            )
        ]
    notes: list[str] = []
    if (on_curve & ~rows.uncertain_ratio).any():
        notes.append(Note("A curve without limits is taken as exact.", "Give it low and high."))
    for name, figures, ids, certain, given in (
        ("risk_ratio", rows.ratios, rows.ratio_id, 1, ~on_curve),
        (share, rows.shares, rows.share_id, 0, rows.with_prevalence),
    ):
        value, low, high = figures[:, given]
        exact = len(np.unique(ids[given][(low == high) & (value != certain)]))
        if given.any() and (low == high).all():
            notes.append(
                Note(
                    f"No limits were given for {name}, so it is taken as exact.", f"See {name}_ci=."
                )
            )
        elif exact:
            notes.append(
                f"For want of limits, {name} is taken as exact in {exact:,} of its values."
            )
    return notes


def has_tied_ratios(table: BurdenTable) -> bool:
    """Whether one `ratio_id` is given to ratios or curves that differ."""
    own = table.rows.take(np.flatnonzero(table.rows.uncertain_ratio))
    curves = [] if own.doses is None else [own.doses.curve]
    distinct = kinds(own.ratio_id, *np.nan_to_num(own.ratios), *curves)
    return len(firsts(distinct)) > len(np.unique(own.ratio_id))


def _shared(sample: Burden) -> list[str]:
    table, rows = sample.table, sample.table.rows
    notes: list[str] = []
    uncertain = rows.ratio_id[rows.uncertain_ratio & ~np.isnan(rows.ratios[0])]
    if has_tied_ratios(table):
        notes.append(
            f"Ratios with the same {table.request.ratio_id} are taken to come from one estimate, "
            "so they rise and fall together, each within its own limits."
        )
    elif len(np.unique(uncertain)) < len(uncertain):
        alike = "factor, outcome, ratio and limits"
        notes.append(
            Aside(
                f"Rows with the same {table.request.ratio_id or alike} share one uncertain ratio."
                + (" To say otherwise, use ratio_id=." if table.request.ratio_id is None else "")
            )
        )
    own = rows.take(np.flatnonzero(rows.uncertain_ratio))
    if len(firsts(kinds(own.ratio_id, own.factor))) > len(np.unique(own.ratio_id)):
        notes.append(
            Note(
                f"Several factors have the same {table.request.ratio_id}, so they err together.",
                "Unless they come from one estimate, give each factor its own.",
            )
        )
    if not sample.shares.sources:
        return notes
    if sample.shares.repeated and table.request.prevalence_id is None:
        notes.append(
            Aside(
                "Rows with the same factor, level, prevalence and limits share one uncertain "
                "prevalence, even in different strata. To say otherwise, use prevalence_id=."
            )
        )
    policies = (table.policies[code] for code in np.unique(rows.factor))
    if any(each is not None and each.keyword == "target" for each in policies):
        notes.append(
            "The target stays fixed while the prevalence varies within its limits, except where "
            "the two are equal."
        )
    return notes


def _gaps(sample: Burden) -> list[str]:
    """Rows that may have been left out by accident."""
    table, rows, notes = sample.table, sample.table.rows, []
    factor = rows.factor[sample.blocks.starts]
    cells = np.bincount(factor)
    whole, places = table.whole
    filled = np.flatnonzero(np.bincount(whole.rows.cell, minlength=len(whole.cases))[places])
    if len(partial := np.flatnonzero((cells > 0) & (cells < len(filled)))):
        lacking = np.setdiff1d(filled, rows.cell[rows.factor == partial[0]])[0]
        notes.append(
            f"Some strata or outcomes have no row for {listing(table.factors[i] for i in partial)} "
            f"(such as {table.where(lacking)}), so none of their cases are attributed to it, "
            "though they count in the total."
        )
    level = kinds(rows.factor, rows.level)
    first = firsts(level)
    rare = first[np.bincount(level) < cells[rows.factor[first]]]
    if len(rare) and table.request.level is not None:
        named = listing(dict.fromkeys(repr(table.levels[i]) for i in rows.level[rare]))
        notes.append(
            f"Some strata or outcomes have no row for the level {named}, so anybody at it there "
            "counts as unexposed."
        )
    return notes
