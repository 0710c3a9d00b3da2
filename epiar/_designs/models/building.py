"""A model's rows and design made into an estimator: how they were sampled, and the solution."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core.arrays import varies_within
from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._core.matrices import dense
from epiar._core.phrases import Note, Phrase
from epiar._core.words import listing
from epiar._designs.models.estimator import SAMPLED_BY_OUTCOME
from epiar._designs.models.observations import Rows
from epiar._designs.models.regression import Bruzzi, KnownPrevalence, Regression, Standardised
from epiar._designs.models.separated import separated_categories
from epiar._fits.basis import Basis, spans_constant
from epiar._fits.equations import Conditional, Correlated, Equations, Independent
from epiar._fits.family import Family
from epiar._fits.matched_sets import Sets
from epiar._fits.solution import find_solution
from epiar._formulas.design import Design, Formula
from epiar._records.values.events import FEWEST_PEOPLE
from epiar._variance.model_based import PoissonCells, WithinSets
from epiar._variance.sampling import (
    CasesAndControls,
    Clusters,
    IndependentRows,
    SamplingDesign,
    Units,
    effective_number,
)
from epiar._variance.survey import sampling_of_survey

# A sandwich over matched sets needs this many in effect, with under two cases in each on average.
_FEWEST_SETS_FOR_SANDWICH = 30


class Fitted(NamedTuple):
    """What was found by someone else, and is only checked here."""

    params: Array
    converged: bool
    #: For a GEE, its covariance structure and the rows of each group.
    correlation: tuple[Any, tuple[Array, ...]] | None


def build_estimator(
    formula: Formula | Design,
    family: Family,
    rows: Rows,
    design: str,
    aggregated: bool | None,
    fitted: Fitted | None = None,
    prevalence: float | None = None,
) -> Regression:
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

    def setup(separated: Array | None) -> tuple[Basis, Equations]:
        if design == "matched" and rows.groups is not None:
            sets = Sets.arrange(pd.factorize(rows.groups)[0], rows.outcome, separated)
            within = sets.within(exog)
            basis = Basis.of(within if separated is None else within[~separated])
            return basis, Conditional(
                dense(basis.express(within)), *shared, sets, separated=separated
            )
        basis = Basis.of(exog if separated is None else exog[~separated])
        if fitted and fitted.correlation:
            return basis, Correlated(
                basis.express(exog), *shared, *fitted.correlation, separated=separated
            )
        return basis, Independent(basis.express(exog), *shared, separated=separated)

    explain = partial(separated_categories, formula, source=rows.source)
    if fitted is None:
        found = find_solution(setup, formula.names, explain=explain)
    else:
        found = find_solution(
            setup, formula.names, fitted.params, converged=fitted.converged, explain=explain
        )
    kind: Callable[..., Regression] = Bruzzi if design in SAMPLED_BY_OUTCOME else Standardised
    if prevalence is not None:
        kind = partial(KnownPrevalence, risk=prevalence)
    return kind(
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
            Note(
                Phrase("{:,} of the sets have several cases.", crowded),
                "If set ids start again in each centre, name both columns in groups=.",
            )
        )
    return notes


def sampling_of(rows: Rows, design: str, rates: bool, aggregated: bool | None) -> SamplingDesign:
    if rows.survey is not None:
        return sampling_of_survey(rows.survey)
    sampling: SamplingDesign = IndependentRows(
        frequencies=rows.frequencies,
        weighted=rows.weights is not None,
        mean_weight=rows.mean_weight(),
        placement=rows.placement,
    )
    if (units := rows.groups if rows.clusters is None else rows.clusters) is not None:
        sampling = _in_units(sampling, pd.factorize(units)[0], rows, design)
    elif design in SAMPLED_BY_OUTCOME:
        sampling = sampling.as_a(CasesAndControls)

    can_be_cells = rates and not sampling.design_based
    if aggregated and not can_be_cells:
        raise InputError(
            "aggregated=True is for a Poisson model of a table of events and person-time, without "
            "clusters or sampling weights. Give counts of people as frequency weights instead."
        )
    if aggregated is None:
        people = len(rows.outcome) if rows.frequencies is None else rows.frequencies.sum()
        aggregated = can_be_cells and people < FEWEST_PEOPLE and rows.outcome.max() > 1
    return sampling.as_a(PoissonCells) if aggregated else sampling


def _in_units(sampling: SamplingDesign, units: Array, rows: Rows, design: str) -> SamplingDesign:
    if rows.groups is not None and varies_within(rows.groups, units):
        group = "matched set" if design == "matched" else "group of the GEE"
        raise InputError(f"Each {group} must lie within one cluster, but some span several.")
    cases, clustered = np.bincount(units, rows.outcome), rows.clusters is not None
    few = effective_number(cases) < _FEWEST_SETS_FOR_SANDWICH or cases.mean() >= 2
    if few and not (clustered or sampling.weighted):
        return sampling.as_a(WithinSets, of_row=units)
    if len(cases) == 1:
        raise NotEstimableError("A variance needs at least two clusters or sets; there is one.")
    df = len(cases) - 1 if clustered or few else np.inf
    return sampling.as_a(Clusters if clustered else Units, of_row=units, df=df)
