"""What a summary says about a survey's design."""

import numpy as np

from epiar._core.checks import Array
from epiar._core.phrases import Aside, Note, Phrase, joined
from epiar._designs.models.from_totals import FromTotals
from epiar._records.counts import Reading
from epiar._records.frames.dropped import counted
from epiar._records.survey.design import SurveyDesign
from epiar._report.notes import COUNT_FALLS_SHORT
from epiar._report.titles import OUTSIDE


def design_in_words(survey: SurveyDesign) -> str:
    if survey.units is None:
        return Phrase("{:,} replicate weights", len(survey.described.replicates or ()))
    units, strata = len(survey.units.strata), len(np.unique(survey.units.strata))
    return Phrase(
        "{:,} primary units in {:,} {}", units, strata, "stratum" if strata == 1 else "strata"
    )


def survey_facts(survey: SurveyDesign | None, among: Array | None) -> list[tuple[str, str]]:
    if survey is None:
        return []
    described, design = survey.described, design_in_words(survey)
    if survey.units is not None:
        if (units := survey.units.in_use(among)[0]) < len(survey.units.strata):
            design += Phrase("; {:,} of the units hold analysed rows", units)
        if described.fpc is not None:
            design += ", with a finite population correction"
    total = survey.weights.sum() if among is None else survey.weights[among].sum()
    facts = [
        ("Survey", design),
        ("Population", Phrase("{:,.0f}, by the weights {}", total, described.weights))
        if survey.counts_people
        else ("Weights", f"{described.weights}, which are not numbers of people"),
    ]
    outside = joined(
        "; ", (Phrase("{} {}", counted(count, "rows"), why) for count, why in survey.outside)
    )
    return facts + ([(OUTSIDE, Phrase("{} (kept in the design)", outside))] if outside else [])


def survey_notes(sample: FromTotals, reading: Reading) -> list[str]:
    if (survey := sample.estimator.sampling.survey) is None:
        return []
    notes, lonely = [], survey.described.lonely
    if survey.described.subpopulation is not None:
        notes.append(f"Estimates are for the subpopulation {survey.described.subpopulation}.")
    if "attributable_cases" in sample.measures and not survey.counts_people:
        notes.append(
            Aside(
                "The number of attributable cases is left out, as the weights "
                f"{survey.described.weights} seem to be rescaled and cannot be numbers of people. "
                "The fractions and ratios do not depend on their scale. For a count, multiply the "
                "paf by the population's cases."
            )
        )
    elif reading.dropped and "attributable_cases" in sample.measures:
        notes.append(COUNT_FALLS_SHORT)
    units = survey.units
    if count := units and np.sum((np.bincount(units.strata) == 1) & (units.sampled < 1)):
        does = (
            "are compared with the mean of all units" if lonely == "adjust" else "add no variance"
        )
        notes.append(Phrase("Strata with one unit ({:,}) {}.", count, does))
    return notes + failed_replicates_note(sample)


def failed_replicates_note(sample: FromTotals) -> list[str]:
    if not sample.failed_replicates:
        return []
    survey, cause = sample.estimator.sampling.survey, ""
    if survey is not None and survey.replicates is not None and (survey.replicates < 0).any():
        cause = "A negative weight on a small category's only cases can cause this."
    note = Note(
        Phrase(
            "Under {:,} of the replicate weights the model has no estimate, so "
            "there are no standard errors.",
            sample.failed_replicates,
        ),
        f"{cause} Merge rare levels.".lstrip(),
    )
    return [note]
