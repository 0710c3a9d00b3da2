"""A model's rows and design made into a study: how they were sampled, and the solution."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core.arrays import varies_within
from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._core.matrices import dense
from epiar._core.words import listing
from epiar._designs.models.observations import Rows
from epiar._designs.models.separated import separated_categories
from epiar._designs.models.study import Study
from epiar._fits.basis import Basis, spans_constant
from epiar._fits.equations import Conditional, Correlated, Equations, Independent
from epiar._fits.family import Family
from epiar._fits.matched_sets import Sets
from epiar._fits.solution import find_solution
from epiar._formulas.design import Design, Formula
from epiar._records.values.events import FEWEST_PEOPLE
from epiar._variance.survey import degrees_of_freedom
from epiar._variance.totals import Sampling, effective_number

# A sandwich over matched sets needs this many in effect, with under two cases in each on average.
_FEWEST_SETS_FOR_SANDWICH = 30


class Fitted(NamedTuple):
    """What was found by someone else, and is only checked here."""

    params: Array
    converged: bool
    #: For a GEE, its covariance structure and the rows of each group.
    correlation: tuple[Any, tuple[Array, ...]] | None


def build_study(
    formula: Formula | Design,
    family: Family,
    rows: Rows,
    design: str,
    aggregated: bool | None,
    fitted: Fitted | None = None,
) -> Study:
    exog = formula.exog if rows.source is None else formula.exog[rows.source]
    if design == "case_control" and not ("Intercept" in formula.names or spans_constant(exog)):
        raise NotEstimableError(
            "A case-control model needs an intercept, which absorbs how many controls were "
            "sampled. Remove the '0 +' or '- 1' from the formula."
        )
    rates = not family.binomial and (rows.offset is not None or rows.outcome.max() > 1)
    if rates and rows.offset is not None and family.link_name != "log":
        raise InputError("A model of counts with an offset needs the log link to yield rates.")
    sampling = sampling_of(rows, design, rates, aggregated)
    weights = rows.scaled_weights()
    shared = (rows.outcome, 0.0 if rows.offset is None else rows.offset, weights, family)

    def setup(pinned: Array | None) -> tuple[Basis, Equations]:
        if design == "matched" and rows.groups is not None:
            sets = Sets.arrange(pd.factorize(rows.groups)[0], rows.outcome, pinned)
            within = sets.within(exog)
            basis = Basis.of(within if pinned is None else within[~pinned])
            return basis, Conditional(dense(basis.express(within)), *shared, sets, pinned=pinned)
        basis = Basis.of(exog if pinned is None else exog[~pinned])
        if fitted and fitted.correlation:
            return basis, Correlated(
                basis.express(exog), *shared, *fitted.correlation, pinned=pinned
            )
        return basis, Independent(basis.express(exog), *shared, pinned=pinned)

    explain = partial(separated_categories, formula, source=rows.source)
    if fitted is None:
        found = find_solution(setup, formula.names, explain=explain)
    else:
        found = find_solution(
            setup, formula.names, fitted.params, converged=fitted.converged, explain=explain
        )
    return Study(
        design,
        found.equations,
        found.state,
        sampling,
        found.basis,
        tuple(formula.names),
        rows.source,
        rates,
        found.separation,
    )


def notes_on_sets(formula: Formula, rows: Rows) -> list[str]:
    """For a conditional model: the terms that it leaves out, and sets with several cases."""
    assert rows.groups is not None
    if rows.weights is not None and varies_within(rows.groups, rows.weights):
        raise InputError(
            "In a matched study the weight must be the same for everyone in a set, as whole sets "
            "are sampled. Give each member the weight of its case."
        )
    varying, kept = Sets.arrange(rows.groups, rows.outcome).estimable(formula.exog)
    names, notes = np.array(formula.names), []
    for why, left in (
        ("constant within every set", np.delete(names, varying)),
        ("redundant", names[np.setdiff1d(varying, kept)]),
    ):
        if (left != "Intercept").any():
            notes.append(
                f"Left out of the model, being {why}: {listing(left[left != 'Intercept'])}."
            )
    if crowded := int((np.bincount(rows.groups, rows.outcome) > 1).sum()):
        notes.append(
            f"{crowded:,} of the sets have several cases. If set ids start again in each centre, "
            "name both columns in groups=."
        )
    return notes


def sampling_of(rows: Rows, design: str, rates: bool, aggregated: bool | None) -> Sampling:
    if rows.survey is not None:
        if (df := degrees_of_freedom(rows.survey)) < 1:
            raise NotEstimableError(
                "The survey leaves these rows no degrees of freedom, as no stratum has two units "
                "that hold any of them. Widen the subpopulation, or set df= in the Survey."
            )
        return Sampling(weighted=True, df=df, survey=rows.survey)
    clustered, weighted = rows.clusters is not None, rows.weights is not None
    units = rows.clusters if clustered else rows.groups
    units = None if units is None else pd.factorize(units)[0]
    if units is not None and rows.groups is not None and varies_within(rows.groups, units):
        group = "matched set" if design == "matched" else "group of the GEE"
        raise InputError(f"Each {group} must lie within one cluster, but some span several.")

    within_sets, df = False, np.inf
    if units is not None:
        cases = np.bincount(units, rows.outcome)
        few = effective_number(cases) < _FEWEST_SETS_FOR_SANDWICH or cases.mean() >= 2
        within_sets = few and not (clustered or weighted)
        if len(cases) == 1 and not within_sets:
            raise NotEstimableError("A variance needs at least two clusters or sets; there is one.")
        if clustered or (few and weighted):
            df = len(cases) - 1

    can_be_cells = rates and not clustered and not weighted
    if aggregated and not can_be_cells:
        raise InputError(
            "aggregated=True is for a Poisson model of a table of events and person-time, without "
            "clusters or sampling weights. Give counts of people as frequency weights instead."
        )
    if aggregated is None:
        people = len(rows.outcome) if rows.frequencies is None else rows.frequencies.sum()
        aggregated = can_be_cells and people < FEWEST_PEOPLE and rows.outcome.max() > 1
    cells = bool(aggregated)
    return Sampling(rows.frequencies, units, clustered, weighted, cells, within_sets, df=df)
