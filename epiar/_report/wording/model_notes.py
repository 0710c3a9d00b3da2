"""What a reader should know about a model's estimates."""

import numpy as np

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.phrases import Aside, Note, Phrase
from epiar._designs.models.estimates import ModelEstimates
from epiar._designs.models.estimator import Estimator
from epiar._designs.models.regression import Standardised
from epiar._records.frames.dropped import counted
from epiar._report.notes import AMONG_THE_EXPOSED, RARE_OUTCOME, ROWS_ARE_CELLS, ROWS_ARE_PEOPLE
from epiar._variance.model_based import PoissonCells

FEW_CASES_PER_COEFFICIENT = 5


@quietly
def estimate_notes(sample: ModelEstimates, of_a_subgroup: str) -> list[str]:
    notes = [
        *sample.intervention.notes,
        *meaning(sample),
        *_separation(sample),
        *_cautions(sample.estimator),
    ]
    if sample.among is not None:
        notes.append(of_a_subgroup)
        if not sample.estimator.equations.outcome[sample.among].any():
            notes.append("This subgroup has no cases.")
    if impossible := _impossible_risks(sample):
        notes.append(
            Note(
                Phrase(
                    "With its {} link the model predicts risks outside 0 to 1 for {} people.",
                    sample.estimator.equations.family.link_name,
                    impossible,
                ),
                "The logit link avoids this.",
            )
        )
    return notes


def study_notes(sample: ModelEstimates) -> list[str]:
    """Those that hold for any measure from this fit."""
    return [*sample.intervention.notes, *_separation(sample)[:1], *_cautions(sample.estimator)]


def meaning(sample: ModelEstimates) -> list[str]:
    estimator = sample.estimator
    notes: list[str] = []
    if sample.intervention.is_scenario and sample.fraction == "paf":
        notes.append(
            Aside(
                "Here paf is the scenario's impact fraction: the share of cases that it "
                "would avoid."
            )
        )
    if sample.intervention.raises:
        notes.append(
            Aside(
                "Here paf is the share of cases avoided if everyone had the reference value, "
                "including "
                "those now below it. A negative one does not mean that the exposure protects."
            )
        )
    if estimator.over_cases:
        notes.append(RARE_OUTCOME)
    elif estimator.prevalence is None:
        weighted = "weighted " if estimator.sampling.weighted else ""
        notes.append(f"The {weighted}sample stands for the population, exposure included.")
    if "ratio_in_exposed" in sample.measures:
        notes.append(AMONG_THE_EXPOSED)
    return notes


def penalised_note(sample: ModelEstimates) -> list[str]:
    note = Note(
        f"Separation leaves no ordinary estimate of {words.listing(sample.penalised)}"
        ", so a penalised one is given, from the fit with half counts added to each "
        "exposure group.",
        "In very sparse data it can lie on the wrong side of no effect.",
    )
    return [note] if sample.penalised else []


def _separation(sample: ModelEstimates) -> list[str]:
    estimator, separation = sample.estimator, sample.estimator.separation
    if separation is None:
        return []
    count = counted(
        round(estimator.people(separation.rows).sum()),
        "rows" if estimator.sampling.cells else "people",
    )
    cause = (
        sample.intervention.separated
        and not sample.intervention.is_scenario
        and _empty_cell(estimator, sample.intervention.exposed)
    ) or (
        Phrase(
            "The outcome of {} is predicted perfectly by {}, as when a category "
            "has no cases or only cases",
            count,
            words.listing(separation.terms(estimator.names), 20),
        )
    )
    said = "Some coefficients are infinite"
    if "paf" not in sample.penalised:
        said += ", and the estimates are their limiting values"
    said += ". There are no standard errors." if sample.intervention.separated else "."
    return [Note(Phrase("{} (separation).", cause), said), *penalised_note(sample)]


def _empty_cell(estimator: Estimator, exposed: Array) -> str:
    outcome, found = estimator.equations.outcome, []
    for name, group in (("exposed", exposed), ("unexposed", ~exposed)):
        if group.any() and not outcome[group].any():
            found.append(f"there are no {name} cases")
        elif group.any() and outcome[group].all() and not estimator.rates:
            found.append(f"all of the {name} are cases")
    return " and ".join(found).capitalize()


def _cautions(estimator: Estimator) -> list[str]:
    sampling, outcome = estimator.sampling, estimator.equations.outcome
    notes: list[str] = []
    if isinstance(sampling, PoissonCells):
        notes.append(ROWS_ARE_CELLS)
    elif outcome.max() > 1 and not (sampling.design_based or sampling.cells):
        notes.append(ROWS_ARE_PEOPLE)
    basis = estimator.basis if estimator.separation is None else estimator.separation.whole
    people, coefficients = estimator.people(None), basis.axes.shape[1]
    cases = float(people @ outcome)
    rarer = cases if estimator.rates else min(cases, people.sum() - cases)
    if rarer < FEW_CASES_PER_COEFFICIENT * coefficients:
        notes.append(
            Phrase(
                "There are only {} {} for {} coefficients, so estimates may be biased "
                "and intervals too narrow.",
                rarer,
                "cases" if rarer == cases else "non-cases",
                coefficients,
            )
        )
    if basis.null_space.size and estimator.design != "matched":
        names = [estimator.names[column] for column in basis.redundant()]
        notes.append(
            Aside(
                f"Some columns of the model are empty or redundant ({words.listing(names)}). The "
                "estimates do not depend on them."
            )
        )
    return notes


def _impossible_risks(sample: ModelEstimates) -> float:
    estimator, intervention = sample.estimator, sample.intervention
    family = estimator.equations.family
    logistic = family.binomial and family.link is None
    if not isinstance(estimator, Standardised) or estimator.rates or logistic:
        return 0
    risks = [
        estimator.predicted(shift) for shift in (None, intervention.removal, intervention.addition)
    ]
    impossible = np.any([(risk < 0) | (risk > 1) for risk in risks], axis=0)
    return float(estimator.people(sample.among) @ impossible)
