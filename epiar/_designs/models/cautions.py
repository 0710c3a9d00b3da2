"""Terms and variances that would give a plausible but wrong number if nothing were said."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.words import listing
from epiar._designs.models.study import Shift, Study
from epiar._fits.equations import Conditional
from epiar._formulas.design import Formula
from epiar._formulas.parsing import caller_namespace
from epiar._formulas.trial_runs import narrow_columns
from epiar._formulas.usage import misread_from_r, use_of
from epiar._records.engines.arrays import without_sas_zeros
from epiar._records.values.events import FEWEST_PEOPLE, cells_or_people, look_like_people
from epiar._records.values.missing_codes import likely_codes
from epiar._variance.survey import degrees_of_freedom
from epiar._variance.totals import Given, effective_number, not_used

_NO_VARIANCE = 1e-9
_FEWEST_CLUSTERS = 10
_FEWEST_TELLING = 4
_LEAST_DESIGN_EFFECT = 0.2
# Over so few sets, a sandwich whose standard error is 8% off the model's is most likely noise.
_MOST_SETS_DOUBTED, _MOST_LOG_GAP = 250, 2 * np.log(1.08)


def term_cautions(formula: Formula, users_fit: bool) -> list[str]:
    cautions = [
        f"The term {name} is the same for everyone, so it adjusts for nothing. Check the text that "
        "it compares with: df.ar.adjusted trims spaces and merges letter case."
        for column, name in enumerate(formula.names)
        if re.fullmatch(r"""I\([^:]*['"][^:]*""", name)
        and not np.ptp(formula.fitted_column(column))
    ]
    if users_fit:
        codes, frame = formula.codes, formula.whole_frame
        cautions += filter(None, (misread_from_r(code, frame) for code in codes))
        cautions += [
            f"The formula's arithmetic overflows in {name}, which is {frame[name].dtype}, so the "
            "fit is not of the model that was meant. Convert it with .astype(float) and fit again."
            for name in sorted(narrow_columns(codes, frame, caller_namespace(formula.text))[0])
        ]
    return cautions


def code_cautions(formula: Formula, study: Study, exposures: Collection[str]) -> list[str]:
    """For the columns that are fitted as numbers, though some of those look like missing codes."""
    cautions = []
    for name in formula.variables():
        if formula.whole_frame[name].dtype.kind not in "iuf":
            continue
        values = study.per_row(without_sas_zeros(formula.column(name)).to_numpy())
        if not (codes := likely_codes(values, study.people(None))):
            continue
        use = use_of(name, formula.codes)
        # A third value beside an exposure's 0 and 1 has a caution of its own.
        told = name in exposures and set(pd.unique(values)) == {0, 1, codes[0]}
        if use.plain and not use.as_categories and not told:
            cautions.append(
                f"{name} is fitted as a number, but has {listing(codes)} apart from its other "
                "values, which looks like a code for missing. If so, leave those rows out, as "
                f"na_values={{{name!r}: {codes}}} does in df.ar. If the values are real, write "
                f"C({name}) for categories or I({name}) for a trend."
            )
    return cautions


def with_sound_variance(study: Study, shift: Shift, keep_sandwich: bool) -> tuple[Study, list[str]]:
    """The study with a variance that its few units have not made nonsense, and cautions."""
    sampling, variance, effect = study.sampling, study.variance, study.effect_of(shift)
    model_based, cautions = variance.model_based(effect).item(), []
    given = sampling.given
    if shift.ends is not None:
        cautions += (
            [not_used(given.name, "the exposure's effect is infinite")]
            if given and given.asked
            else []
        )
        sampling = replace(sampling, given=None, wholes=None)
    elif given and (effect @ given.covariance @ effect.T).item() < _NO_VARIANCE * model_based:
        cautions.append(not_used(given.name, "the model fits every row exactly"))
        sampling = replace(sampling, given=None, wholes=None)
    if sampling.df + 1 < _FEWEST_CLUSTERS and sampling.survey is not None:
        cautions.append(
            f"With only {sampling.df:g} degrees of freedom in the survey the variance is poorly "
            "estimated, and the intervals may be too narrow in spite of their t limits."
        )
    elif sampling.df + 1 < _FEWEST_CLUSTERS and sampling.units is not None:
        units = "clusters" if sampling.clustered else "weighted sets"
        cautions.append(
            f"With only {sampling.count(0)} {units} the variance is poorly estimated, and the "
            "intervals may be too narrow in spite of their t limits."
        )
    elif (
        shift.ends is None
        and sampling.clusters is not None
        and telling_clusters(study, effect) < _FEWEST_TELLING
    ):
        cautions.append(
            "The exposure's effect rests mostly on a few of the clusters, as when few are exposed, "
            "so the intervals may be too narrow."
        )
    elif (
        shift.ends is None
        and sampling.survey is not None
        and sampling.survey.units is None
        and not sampling.survey.notes
        and variance.sandwich(effect, []).item()
        < _LEAST_DESIGN_EFFECT * model_based * np.divide(*variance.squared_scores(effect))
    ):
        cautions.append(
            "The replicate weights give the exposure's effect far less variance than a simple "
            "random sample would, as when it lies in a few units or scale= is wrong, so the "
            "intervals may be too narrow."
        )
    if shift.ends is not None:
        return replace(study, sampling=sampling), cautions
    if study.design == "matched" and not (sampling.clustered or sampling.weighted):
        strays = sampling.within_sets or (
            sampling.count(0) <= _MOST_SETS_DOUBTED
            and abs(np.log(variance.sandwich(effect, []).item() / model_based)) > _MOST_LOG_GAP
        )
        sampling = replace(sampling, within_sets=strays)
    if sampling.given is None and not sampling.cells and (sampling.clustered or study.rates):
        sandwich = variance.sandwich(effect, []).item()
        if sandwich < _NO_VARIANCE * model_based:
            cure = "More clusters are needed." if sampling.clustered else "Pass aggregated=True."
            raise NotEstimableError(
                "The variance of the exposure's effect cannot be estimated, as the model fits "
                f"every {'cluster' if sampling.clustered else 'row'} exactly. {cure}"
            )
        designed = sampling.clustered or sampling.weighted or keep_sandwich
        if sandwich < model_based and not designed and _rests_on_few_counts(study, effect):
            name = "the model's, as a sandwich over so few rows came out smaller"
            covariance = np.linalg.inv(study.state.information)
            sampling = replace(sampling, given=Given(covariance, name, of_the_model=True))
    return replace(study, sampling=sampling), cautions


def doubt_cells(study: Study, shift: Shift) -> tuple[str, ...]:
    """A caution if rows that were read as cells, for being few, look like people."""
    equations, people = study.equations, study.people(None)
    if not study.sampling.cells or study.sampling.given is not None or shift.ends is not None:
        return ()
    time = np.exp(equations.offset) * np.ones(len(people))
    total, squares = float(people @ time), float(people @ time**2)
    if not look_like_people(people, equations.outcome, total, squares, len(study.state.params)):
        return ()
    variance, effect = study.variance, study.effect_of(shift)
    return cells_or_people((variance.sandwich(effect, []) / variance.model_based(effect)).item())


def for_subgroup(study: Study, shift: Shift, among: Array) -> Study:
    """With fewer degrees of freedom, if the subgroup's effect rests on only a few clusters."""
    sampling = study.sampling
    if sampling.survey is not None:
        df = max(degrees_of_freedom(sampling.survey, among), 0)  # with 0 there are no limits
        return study if df == sampling.df else replace(study, sampling=replace(sampling, df=df))
    if not sampling.clustered or shift.ends is not None:
        return study
    clusters = np.ceil(telling_clusters(study, study.effect_of(shift, among)))
    if not clusters < min(_FEWEST_CLUSTERS, (sampling.df + 1) / 2):
        return study
    return replace(study, sampling=replace(sampling, df=max(clusters - 1, 1)))


def telling_clusters(study: Study, effect: Array) -> float:
    """The effective number of clusters, by their parts in an effect's model-based variance."""
    equations, fitted = study.equations, study.state.fitted
    pull = equations.exog @ study.variance.per_score(effect)[0]
    if isinstance(equations, Conditional):
        pull = equations.sets.centred(pull, fitted)
    parts = pull**2 * equations.family.variance(fitted) * equations.weights
    return effective_number(np.bincount(np.asarray(study.sampling.clusters), parts))


def _rests_on_few_counts(study: Study, effect: Array) -> bool:
    if study.equations.outcome.max() <= 1:
        return False
    pull = study.equations.exog @ study.variance.per_score(effect)[0]
    return effective_number(pull**2 * study.state.fitted, study.people(None)) < FEWEST_PEOPLE
