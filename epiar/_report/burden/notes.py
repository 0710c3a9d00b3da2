"""What a burden assumes. Each note's first sentence can stand alone in a paragraph."""

from __future__ import annotations

import numpy as np

from epiar._core.phrases import Aside, Note
from epiar._core.words import listing
from epiar._designs.burden.sample import Burden
from epiar._intervals.burden import drift
from epiar._records.burden.table import firsts, kinds

JOINT = (
    "The joint figure is not a sum: it assumes that within a stratum the exposures are "
    "independent, and that their ratios multiply."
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


def burden_notes(sample: Burden) -> list[str]:
    rows, request = sample.table.rows, sample.table.request
    notes = _exact(sample)
    if request.share is None:
        notes.append("Everybody in a stratum is taken to have the same dose.")
    elif not request.among_cases:
        notes.append(_LEVIN)
    if np.ptp(rows.factor):
        notes.append(JOINT)
    if rows.power is not None:
        notes.append("The log of the ratio is taken to be proportional to the excess dose.")
        if (sample.blocks.sum(rows.shares[0]) < 0.99).any():
            notes.append("Where the shares sum to less than 1, the rest are at the reference dose.")
    if sample.ratios.correlated:
        correlation = sample.table.correlation
        notes.append(f"The levels' log ratios are taken to have a correlation of {correlation:g}.")
    if sample.sources > _MANY_SOURCES and drift(sample) > _MOST_DRIFT:
        notes.append(_OFF_CENTRE)
    return [*notes, *_shared(sample), *_gaps(sample)]


def _exact(sample: Burden) -> list[str]:
    rows, request = sample.table.rows, sample.table.request
    share = request.share_keyword
    if not sample.sources:
        further = f", and {share}_ci= or n=" if request.share is not None else ""
        return [
            Note(
                "No limits were given for the inputs, so the estimate has no interval.",
                f"See risk_ratio_ci={further}.",
            )
        ]
    notes: list[str] = []
    for name, (value, low, high), ids, certain in (
        ("risk_ratio", rows.ratios, rows.ratio_id, 1),
        (share, rows.shares, rows.share_id, 0),
    )[: 1 + (request.share is not None)]:
        exact = len(np.unique(ids[(low == high) & (value != certain)]))
        if (low == high).all():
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


def _shared(sample: Burden) -> list[str]:
    table, rows = sample.table, sample.table.rows
    notes: list[str] = []
    uncertain = rows.ratio_id[rows.ratios[1] < rows.ratios[2]]
    if len(np.unique(uncertain)) < len(uncertain):
        alike = "factor, outcome, ratio and limits"
        notes.append(
            Aside(
                f"Rows with the same {table.request.ratio_id or alike} share one uncertain ratio."
                + (" To say otherwise, use ratio_id=." if table.request.ratio_id is None else "")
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
    if rows.target is not None:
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
    if len(partial := np.flatnonzero((cells > 0) & (cells < len(table.cases)))):
        lacking = np.setdiff1d(np.arange(len(table.cases)), rows.cell[rows.factor == partial[0]])[0]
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
