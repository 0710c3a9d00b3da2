"""A time-to-event study's totals with half an event added to each exposure group."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from epiar._core.checks import Array
from epiar._designs.models.half_counts import (
    TOKEN_SHARE,
    HalfCounts,
    half_counts,
    weights_by_outcome,
)
from epiar._designs.models.interventions import Intervention
from epiar._designs.models.measures import totals_of
from epiar._designs.survival.curves import CoxCurves
from epiar._designs.survival.estimators import Followed, Risks
from epiar._designs.survival.model_free import ModelFree
from epiar._fits.cox import Cox, CoxState
from epiar._fits.cox_solution import CoxFit, solve_cox
from epiar._variance.delta import Estimate, correlated
from epiar._variance.influence import Total, gradients_in


def totals_with_half_events(
    estimator: Followed, intervention: Intervention, among: Array | None
) -> dict[str, Estimate] | None:
    """None if the augmented fit has no solution."""
    if isinstance(estimator, Risks) and isinstance(estimator.curves, ModelFree):
        free = estimator.curves.with_half_counts(
            _half_people(estimator, intervention, among), estimator.time
        )
        return _of_risks(replace(estimator, curves=free), intervention, among)
    found = estimator.kept.get(
        (intervention, id(among)), lambda: _augmented_cox(estimator, intervention, among)
    )
    if found is None:
        return None
    fit, curves, intervention, _ = found
    estimator = replace(estimator, equations=fit.equations, state=fit.state)
    if isinstance(estimator, Risks):
        assert curves is not None
        return _of_risks(replace(estimator, curves=curves), intervention, among)
    return _of_hazards(estimator, intervention, among)


def _of_risks(
    estimator: Risks, intervention: Intervention, among: Array | None
) -> dict[str, Estimate]:
    totals = totals_of(estimator, intervention, among)
    gradients = gradients_in(estimator.curves_by_time, list(totals.values()))
    added = estimator.curves.covariance_of_added(gradients, estimator.time)
    if not estimator.model_free:
        in_coefficients = gradients[:, : len(estimator.state.params)]  # the outcome's come first
        added += _shortfall(
            estimator, estimator.effect_of(intervention.removal, among), in_coefficients
        )
    return _estimated(estimator, totals, added)


def _of_hazards(
    estimator: Followed, intervention: Intervention, among: Array | None
) -> dict[str, Estimate]:
    """The added events are cases too, so they count in the totals themselves."""
    equations, totals = estimator.equations, totals_of(estimator, intervention, among)
    assert equations.added is not None
    events = equations.added.rows
    only_added = replace(equations, outcome=np.ones(len(events)), weights=events)
    model, of_added = estimator.model, replace(estimator, equations=only_added)
    more = totals_of(of_added, intervention, among)
    for name in set(totals) - {"log_odds_ratio"}:
        totals[name] += estimator.total(
            more[name].value, None, {model: more[name].gradients[of_added.model]}
        )
    gradients = gradients_in(model, list(totals.values()))
    each_event = np.array([0 * events if x.terms is None else x.terms for x in more.values()])
    each_event /= np.where(events > 0, events, 1)
    added = equations.covariance_of_added(
        estimator.state, model.per_score(gradients), each_event, 0.0
    )
    added += _shortfall(estimator, estimator.effect_of(intervention.removal, among), gradients)
    return _estimated(estimator, totals, added)


def _estimated(estimator: Followed, totals: dict[str, Total], added: Array) -> dict[str, Estimate]:
    found = list(totals.values())
    covariance = estimator.covariance(found) + added
    return dict(zip(totals, correlated([each.value for each in found], covariance), strict=True))


def _shortfall(estimator: Followed, effect: Array, gradients: Array) -> Array:
    """What raises the variance of the exposure's effect to the model's.

    A sandwich over a few people collapses when they all have the event at about the same time.
    """
    sampling, model = estimator.sampling, estimator.model
    direction = model.per_score(effect)
    of_added = partial(
        estimator.equations.covariance_of_added, estimator.state, direction, 0.0, 0.0
    )
    expected = least = model.model_based(effect).item()
    added = of_added().item()
    if sampling.weighted:
        as_sampled, as_counts = sampling.squared_scores(effect, model)
        least *= (as_sampled + added) / (as_counts + of_added(as_counts=True).item())
    found = sampling.robust(effect, model).item() + added
    if not found < least or sampling.may_beat_the_model(model, effect):
        return np.zeros((len(gradients), len(gradients)))
    slopes = gradients @ direction[0] / expected
    return np.outer(slopes, slopes) * (least - found)


def _sampled_rows(estimator: Followed) -> Array | None:
    """Each person's last row, which has their outcome; None if every row has one of its own."""
    follow_up = estimator.follow_up
    return follow_up.last_rows if follow_up.person is not None and estimator.has_risks else None


def _half_people(estimator: Risks, intervention: Intervention, among: Array | None) -> HalfCounts:
    """For model-free curves: half a case and half a non-case in each group, as in a table."""
    rows = _sampled_rows(estimator)
    weights, people = partial(weights_by_outcome, estimator, rows=rows), estimator.people(rows)
    return half_counts(
        intervention.by_exposure, lambda _: people, weights, intervention.focus(among)
    )


def _with_half_events(estimator: Followed, intervention: Intervention, among: Array | None) -> Cox:
    """They fall where events would if nothing had an effect, with a group's mean case weight."""
    real, rows, focus = estimator.equations, _sampled_rows(estimator), intervention.focus(among)
    people, expected = estimator.people(rows), real.null_expected
    if focus is not None:
        people = people * np.where(focus, 1.0, TOKEN_SHARE)

    def mean_weights(exposed: Array) -> list[Array]:
        as_case = weights_by_outcome(estimator, exposed, rows)[0]
        if not estimator.sampling.weighted:
            return [as_case] * 2
        means = np.bincount(exposed, people * as_case) / np.bincount(exposed, people)
        return [means[exposed.astype(np.intp)]] * 2

    at_risk = real.weights * expected
    added = half_counts(intervention.by_exposure, lambda _: at_risk, mean_weights, focus)
    events, weighted = added.people, added.weights[0]
    return real.with_added(
        events / np.where(expected > 0, expected, 1), weighted / np.where(events > 0, events, 1)
    )


def _augmented_cox(
    estimator: Followed, intervention: Intervention, among: Array | None
) -> tuple[CoxFit, CoxCurves | None, Intervention, Array | None] | None:
    """`among` is returned so that it lives as long as its id is a key."""
    equations = _with_half_events(estimator, intervention, among)
    if estimator.fit.infinite:
        state = solve_cox(equations, equations.at(equations.start()))
    else:
        near = cast(CoxState | None, equations.one_step_from(estimator.equations, estimator.state))
        state = near or solve_cox(equations, equations.at(estimator.state.params))
    if state is None:
        return None
    fit, curves = replace(estimator.fit, equations=equations, state=state), estimator.curves
    own = curves.with_outcome(fit) if isinstance(curves, CoxCurves) else None
    return fit, own, intervention.restated(estimator.express), among
