"""Variances that few units would make nonsense: what to use instead, and what to warn of."""

from dataclasses import replace

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._designs.models.estimator import DesignChange, Estimator
from epiar._records.values.events import FEWEST_PEOPLE, cells_or_people, look_like_people
from epiar._variance.dispersion import expected_sandwich
from epiar._variance.influence import Coefficients
from epiar._variance.model_based import GivenCovariance, PoissonCells, WithinSets, not_used
from epiar._variance.sampling import FEW_CLUSTERS, SamplingDesign, effective_number
from epiar._variance.survey import ReplicatedSurvey

_NO_VARIANCE = 1e-9
_FEWEST_EFFECTIVE_CLUSTERS = 4
_LEAST_DESIGN_EFFECT = 0.2
_FEWEST_OVERDISPERSED = 20
_FEW_OVERDISPERSED = (
    "The counts are overdispersed, and the exposure's effect rests on only a few people, as when "
    "few are exposed, so the intervals may be too narrow."
)
# Over so few sets, a sandwich whose standard error is 8% off the model's is most likely noise.
_MOST_SETS_DOUBTED, _MOST_LOG_GAP = 250, 2 * np.log(1.08)


def with_sound_variance(
    estimator: Estimator, change: DesignChange, keep_sandwich: bool
) -> tuple[Estimator, list[str]]:
    """The estimator with a variance that suits this change's effect, and any cautions."""
    sampling, model, cautions = estimator.sampling, estimator.model, []
    effect = estimator.effect_of(change) if change.limits is None else None
    if isinstance(sampling, GivenCovariance):
        if effect is None:
            if sampling.asked:
                cautions.append(not_used(sampling.name, "the exposure's effect is infinite"))
            sampling = sampling.design
        elif sampling.of(effect, model).item() < _NO_VARIANCE * model.model_based(effect).item():
            cautions.append(not_used(sampling.name, "the model fits every row exactly"))
            sampling = sampling.design
    if caution := _too_few_units(sampling, model, effect):
        cautions.append(caution)
    elif effect is not None and _few_overdispersed(estimator, sampling, effect):
        cautions.append(_FEW_OVERDISPERSED)
    if effect is not None and not sampling.of_coefficients_alone:
        sampling = _instead_of_sandwich(estimator, sampling, effect, keep_sandwich)
    if sampling is not estimator.sampling:
        estimator = replace(estimator, sampling=sampling)
    return estimator, cautions + estimator.cautions(change)


def _few_overdispersed(estimator: Estimator, sampling: SamplingDesign, effect: Array) -> bool:
    """In a study that was taken for one of people by its size."""
    if not estimator.rates or sampling.of_coefficients_alone:
        return False
    people = estimator.people(None)
    expected = expected_sandwich(estimator.model, effect, people)
    return (
        expected is not None
        and expected.people < _FEWEST_OVERDISPERSED
        and people.sum() >= FEWEST_PEOPLE
    )


def _design_effect(sampling: SamplingDesign, model: Coefficients, effect: Array) -> float:
    """An effect's sandwich variance over its model-based one."""
    return float((sampling.robust(effect, model) / model.model_based(effect)).item())


def _too_few_units(
    sampling: SamplingDesign, model: Coefficients, effect: Array | None
) -> str | None:
    if sampling.df + 1 < FEW_CLUSTERS and (sampling.survey or sampling.units is not None):
        if sampling.survey:
            few = f"{sampling.df:g} degrees of freedom in the survey"
        else:
            few = f"{sampling.n_units} {'clusters' if sampling.clustered else 'weighted sets'}"
        return (
            f"With only {few} the variance is poorly estimated, and the intervals may be too "
            "narrow in spite of their t limits."
        )
    if effect is None:
        return None
    if (
        sampling.clusters is not None
        and sampling.effective_clusters(model, effect) < _FEWEST_EFFECTIVE_CLUSTERS
    ):
        return (
            "The exposure's effect rests mostly on a few of the clusters, as when few are exposed, "
            "so the intervals may be too narrow."
        )
    if isinstance(sampling, ReplicatedSurvey) and not sampling.survey.notes:
        from_weights = np.divide(*sampling.squared_scores(effect, model))
        if _design_effect(sampling, model, effect) < _LEAST_DESIGN_EFFECT * from_weights:
            return (
                "The replicate weights give the exposure's effect far less variance than a simple "
                "random sample would, as when it lies in a few units or scale= is wrong, so the "
                "intervals may be too narrow."
            )
    return None


def _instead_of_sandwich(
    estimator: Estimator, sampling: SamplingDesign, effect: Array, keep_sandwich: bool
) -> SamplingDesign:
    model = estimator.model
    if estimator.design == "matched" and not sampling.design_based:
        noisy = isinstance(sampling, WithinSets) or (
            sampling.n_units <= _MOST_SETS_DOUBTED
            and abs(np.log(_design_effect(sampling, model, effect))) > _MOST_LOG_GAP
        )
        return sampling.as_a(WithinSets, of_row=sampling.units) if noisy else sampling
    if not (sampling.clustered or estimator.rates):
        return sampling
    if (ratio := _design_effect(sampling, model, effect)) < _NO_VARIANCE:
        cure = "More clusters are needed." if sampling.clustered else "Pass aggregated=True."
        raise NotEstimableError(
            "The variance of the exposure's effect cannot be estimated, as the model fits "
            f"every {'cluster' if sampling.clustered else 'row'} exactly. {cure}"
        )
    if (
        ratio < 1
        and not (sampling.design_based or keep_sandwich)
        and _rests_on_few_counts(estimator, effect)
    ):
        name = "the model's, as a sandwich over so few rows came out smaller"
        return sampling.as_a(GivenCovariance, design=sampling, matrix=None, name=name)
    return sampling


def _rests_on_few_counts(estimator: Estimator, effect: Array) -> bool:
    if estimator.equations.outcome.max() <= 1:
        return False
    shares = estimator.model.per_case(effect)[0] ** 2 * estimator.state.fitted
    return effective_number(shares, estimator.people(None)) < FEWEST_PEOPLE


def doubt_cells(estimator: Estimator, change: DesignChange) -> tuple[str, ...]:
    """A caution if rows that were read as cells, for being few, look like people."""
    equations, people, sampling = estimator.equations, estimator.people(None), estimator.sampling
    if not isinstance(sampling, PoissonCells) or change.limits is not None:
        return ()
    time = np.exp(equations.offset) * np.ones(len(people))
    total, squares = float(people @ time), float(people @ time**2)
    if not look_like_people(people, equations.outcome, total, squares, len(estimator.state.params)):
        return ()
    return cells_or_people(_design_effect(sampling, estimator.model, estimator.effect_of(change)))


def for_subgroup(estimator: Estimator, change: DesignChange, among: Array) -> Estimator:
    """With fewer degrees of freedom, if the subgroup's effect rests on only a few clusters."""
    effect = estimator.effect_of(change, among) if change.limits is None else None
    sampling = estimator.sampling.for_domain(among, estimator.model, effect)
    return estimator if sampling is estimator.sampling else replace(estimator, sampling=sampling)
