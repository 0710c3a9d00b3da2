"""What a model's summary says about the study and about its own estimates."""

import numpy as np

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._designs.models.estimates import ModelSample
from epiar._designs.models.study import Study
from epiar._records.frames.dropped import counted
from epiar._report.notes import RARE_OUTCOME, ROWS_ARE_CELLS, ROWS_ARE_PEOPLE

_FEW_CASES_PER_COEFFICIENT = 5


def study_facts(sample: ModelSample) -> list[tuple[str, str]]:
    study = sample.study
    people = study.people(sample.among)
    cases = words.count(float(people @ study.equations.outcome))
    if study.sampling.cells:
        facts = [("Events", f"{cases} in {words.count(people.sum())} cells")]
    else:
        kind = "events" if study.rates else "cases"
        facts = [("People", f"{words.count(people.sum())} ({cases} {kind})")]
    if study.rates and np.ndim(study.equations.offset):
        time = float(people @ np.exp(study.equations.offset))
        facts.append(("Person-time", words.count(time)))
    if sets := study.count_sets(sample.among):
        facts.append(("Sets", words.count(sets)))
    return [*facts, ("Variance", _variance(study))]


def _variance(study: Study) -> str:
    sampling = study.sampling
    t_limits = f"; t limits on {sampling.df:g} df" * bool(np.isfinite(sampling.df))
    if sampling.given is not None:
        return sampling.given.name + t_limits
    if sampling.cells:
        counts = "negative binomial" if study.equations.family.alpha else "Poisson"
        return f"{counts}, with person-time fixed{t_limits}"
    if sampling.within_sets:
        return "model-based within sets"
    over = "matched sets" if study.design == "matched" else "people"
    if sampling.clustered:
        over = f"{words.count(sampling.count(0))} clusters"
    return f"sandwich, over {over}" + ", with sampling weights" * sampling.weighted + t_limits


@quietly
def estimate_notes(sample: ModelSample) -> list[str]:
    notes = [*sample.contrast.notes, *_meaning(sample), *_cautions(sample.study)]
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


def _meaning(sample: ModelSample) -> list[str]:
    study, notes = sample.study, []
    if sample.contrast.exposed is None:
        notes.append(
            "Here paf is the scenario's impact fraction: the share of cases that it would avoid."
        )
    if sample.contrast.raises:
        notes.append(
            "Here paf is the share of cases avoided if everyone had the reference value, including "
            "those now below it. A negative one does not mean that the exposure protects."
        )
    if study.retrospective:
        notes.append(RARE_OUTCOME)
    else:
        weighted = "weighted " * study.sampling.weighted
        notes.append(f"The {weighted}sample stands for the population, exposure included.")
    if "ratio_in_exposed" in sample.measures:
        notes.append(
            "The ratio among the exposed is their cases over the cases that they would have had "
            "at the reference."
        )
    return notes


def _cautions(study: Study) -> list[str]:
    sampling, outcome, notes = study.sampling, study.equations.outcome, []
    if sampling.cells and sampling.given is None:
        notes.append(ROWS_ARE_CELLS)
    elif outcome.max() > 1 and not (sampling.clustered or sampling.weighted or sampling.cells):
        notes.append(ROWS_ARE_PEOPLE)
    if (separation := study.separation) is not None:
        count = round(study.people(separation.rows).sum())
        notes.append(
            f"The outcome of {counted(count, 'rows' if sampling.cells else 'people')} is predicted "
            f"perfectly by {words.listing(separation.terms(study.names))}, as when a "
            "category has no cases or only cases (separation). Those coefficients are infinite, "
            "and the estimates are their limiting values."
        )
    people, coefficients = study.people(None), len(study.state.params)
    cases = float(people @ outcome)
    rarer = cases if study.rates else min(cases, people.sum() - cases)
    if rarer < _FEW_CASES_PER_COEFFICIENT * coefficients:
        notes.append(
            f"There are only {words.count(rarer)} {'cases' if rarer == cases else 'non-cases'} for "
            f"{coefficients} coefficients, so estimates may be biased and intervals too narrow."
        )
    basis = study.basis if separation is None else separation.whole
    if basis.unseen.size and study.design != "matched":
        names = [study.names[column] for column in basis.redundant()]
        notes.append(
            f"Some columns of the model are empty or redundant ({words.listing(names)}). The "
            "estimates do not depend on them."
        )
    return notes


def _impossible_risks(sample: ModelSample) -> float:
    study, contrast = sample.study, sample.contrast
    if study.retrospective or study.rates:
        return 0
    risks = [study.predicted(shift) for shift in (None, contrast.removal, contrast.addition)]
    impossible = np.any([(risk < 0) | (risk > 1) for risk in risks], axis=0)
    return float(study.people(sample.among) @ impossible)
