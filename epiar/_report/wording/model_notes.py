"""What a reader should know about a model's estimates."""

import numpy as np

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._designs.models.estimates import ModelSample
from epiar._designs.models.study import Study
from epiar._records.frames.dropped import counted
from epiar._report.notes import AMONG_THE_EXPOSED, RARE_OUTCOME, ROWS_ARE_CELLS, ROWS_ARE_PEOPLE

FEW_CASES_PER_COEFFICIENT = 5


@quietly
def estimate_notes(sample: ModelSample) -> list[str]:
    notes = [
        *sample.contrast.notes,
        *meaning(sample),
        *_separation(sample),
        *_cautions(sample.study),
    ]
    if sample.among is not None:
        notes.append("Estimates are for the subgroup's people, from one model fitted to everyone.")
        if not sample.study.equations.outcome[sample.among].any():
            notes.append("This subgroup has no cases.")
    if impossible := _impossible_risks(sample):
        notes.append(
            f"With its {sample.study.equations.family.link_name} link the model predicts risks "
            f"outside 0 to 1 for {words.count(impossible)} people. The logit link avoids this."
        )
    return notes


def study_notes(sample: ModelSample) -> list[str]:
    """Those that hold for any measure from this fit."""
    return [*sample.contrast.notes, *_separation(sample)[:1], *_cautions(sample.study)]


def meaning(sample: ModelSample) -> list[str]:
    study = sample.study
    notes: list[str] = []
    if sample.contrast.is_scenario and sample.fraction == "paf":
        notes.append(
            words.Aside(
                "Here paf is the scenario's impact fraction: the share of cases that it "
                "would avoid."
            )
        )
    if sample.contrast.raises:
        notes.append(
            words.Aside(
                "Here paf is the share of cases avoided if everyone had the reference value, "
                "including "
                "those now below it. A negative one does not mean that the exposure protects."
            )
        )
    if study.retrospective:
        notes.append(RARE_OUTCOME)
    elif study.prevalence is None:
        weighted = "weighted " * study.sampling.weighted
        notes.append(f"The {weighted}sample stands for the population, exposure included.")
    if "ratio_in_exposed" in sample.measures:
        notes.append(AMONG_THE_EXPOSED)
    return notes


def penalised_note(sample: ModelSample) -> list[str]:
    note = (
        f"Separation leaves no ordinary estimate of {words.listing(sample.penalised)}, so a "
        "penalised one is given, from the fit with half counts added to each "
        "exposure group. In very sparse data it can lie on the wrong side of no effect."
    )
    return [note] * bool(sample.penalised)


def _separation(sample: ModelSample) -> list[str]:
    study, separation = sample.study, sample.study.separation
    if separation is None:
        return []
    count = counted(
        round(study.people(separation.rows).sum()), "rows" if study.sampling.cells else "people"
    )
    cause = (
        sample.contrast.separated
        and not sample.contrast.is_scenario
        and _empty_cell(study, sample.contrast.exposed)
    ) or (
        f"The outcome of {count} is predicted "
        f"perfectly by {words.listing(separation.terms(study.names), 20)}, as when a "
        "category has no cases or only cases"
    )
    said = f"{cause} (separation). Some coefficients are infinite"
    if "paf" not in sample.penalised:
        said += ", and the estimates are their limiting values"
    said += ". There are no standard errors." if sample.contrast.separated else "."
    return [said, *penalised_note(sample)]


def _empty_cell(study: Study, exposed: Array) -> str:
    outcome, found = study.equations.outcome, []
    for name, group in (("exposed", exposed), ("unexposed", ~exposed)):
        if group.any() and not outcome[group].any():
            found.append(f"there are no {name} cases")
        elif group.any() and outcome[group].all() and not study.rates:
            found.append(f"all of the {name} are cases")
    return " and ".join(found).capitalize()


def _cautions(study: Study) -> list[str]:
    sampling, outcome, notes = study.sampling, study.equations.outcome, []
    if sampling.cells and sampling.given is None:
        notes.append(ROWS_ARE_CELLS)
    elif outcome.max() > 1 and not (sampling.clustered or sampling.weighted or sampling.cells):
        notes.append(ROWS_ARE_PEOPLE)
    basis = study.basis if study.separation is None else study.separation.whole
    people, coefficients = study.people(None), basis.axes.shape[1]
    cases = float(people @ outcome)
    rarer = cases if study.rates else min(cases, people.sum() - cases)
    if rarer < FEW_CASES_PER_COEFFICIENT * coefficients:
        notes.append(
            f"There are only {words.count(rarer)} {'cases' if rarer == cases else 'non-cases'} for "
            f"{coefficients} coefficients, so estimates may be biased and intervals too narrow."
        )
    if basis.unseen.size and study.design != "matched":
        names = [study.names[column] for column in basis.redundant()]
        notes.append(
            words.Aside(
                f"Some columns of the model are empty or redundant ({words.listing(names)}). The "
                "estimates do not depend on them."
            )
        )
    return notes


def _impossible_risks(sample: ModelSample) -> float:
    study, contrast = sample.study, sample.contrast
    family = study.equations.family
    if study.retrospective or study.rates or (family.binomial and family.link is None):
        return 0
    risks = [study.predicted(shift) for shift in (None, contrast.removal, contrast.addition)]
    impossible = np.any([(risk < 0) | (risk > 1) for risk in risks], axis=0)
    return float(study.people(sample.among) @ impossible)
