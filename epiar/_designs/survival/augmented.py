"""A time-to-event study's totals with half an event added to each exposure group."""

from dataclasses import replace
from functools import partial

import numpy as np

from epiar._core.checks import Array
from epiar._designs.models.added_weights import weights_by_outcome
from epiar._designs.models.cautions import telling_clusters
from epiar._designs.models.contrasts import Contrast
from epiar._designs.models.formulas import totals_of
from epiar._designs.models.halves import spread_among
from epiar._designs.survival.curves import CoxCurves
from epiar._designs.survival.model_free import ModelFree
from epiar._designs.survival.study import Followed, Risks
from epiar._fits.cox import Cox
from epiar._fits.cox_solution import CoxFit, solve_cox
from epiar._variance.delta import Estimate, correlated
from epiar._variance.totals import Total

_MANY_CLUSTERS = 30


def augmented_totals(
    study: Followed, contrast: Contrast, among: Array | None
) -> dict[str, Estimate] | None:
    """None if the fit with halves has no solution."""
    if isinstance(study, Risks) and isinstance(study.curves, ModelFree):
        free = study.curves.with_halves(*_halves_by_row(study, contrast, among), study.time)
        return _of_risks(replace(study, curves=free), contrast, among)
    found = study.kept.get((contrast, id(among)), lambda: _halved(study, contrast, among))
    if found is None:
        return None
    fit, curves, contrast, _ = found
    study = replace(study, equations=fit.equations, state=fit.state)
    if isinstance(study, Risks):
        assert curves is not None
        return _of_risks(replace(study, curves=curves), contrast, among)
    return _of_hazards(study, contrast, among)


def _of_risks(study: Risks, contrast: Contrast, among: Array | None) -> dict[str, Estimate]:
    totals = totals_of(study, contrast, among)
    added = study.curves.spread_of_added(study.gradients(list(totals.values())), study.time)
    return _estimated(study, contrast, among, totals, added)


def _of_hazards(study: Followed, contrast: Contrast, among: Array | None) -> dict[str, Estimate]:
    """The added events are cases too, so they count in the totals themselves."""
    equations, totals = study.equations, totals_of(study, contrast, among)
    assert equations.added is not None
    events = equations.added.rows
    only_added = replace(equations, outcome=np.ones(len(events)), weights=events)
    more = totals_of(replace(study, equations=only_added), contrast, among)
    for name in set(totals) - {"log_odds_ratio"}:
        own, new = totals[name], more[name]
        totals[name] = own._replace(
            value=own.value + new.value, gradient=own.gradient + new.gradient
        )
    directions = study.variance.per_score(np.array([each.gradient for each in totals.values()]))
    each_event = np.array([each.parts for each in more.values()]) / np.where(events > 0, events, 1)
    added = equations.spread_of_added(study.state, directions, each_event, 0.0)
    return _estimated(study, contrast, among, totals, added)


def _estimated(
    study: Followed, contrast: Contrast, among: Array | None, totals: dict[str, Total], added: Array
) -> dict[str, Estimate]:
    found = list(totals.values())
    spread = study.covariance(found) + added
    if not (isinstance(study, Risks) and study.model_free):
        width = len(study.state.params)  # the outcome's coefficients come first in a gradient
        gradients = np.array([np.resize(each.gradient, width) for each in found])
        spread += _shortfall(study, study.effect_of(contrast.removal, among), gradients)
    return dict(zip(totals, correlated([each.value for each in found], spread), strict=True))


def _shortfall(study: Followed, effect: Array, gradients: Array) -> Array:
    """What raises the variance of the exposure's effect to the model's.

    A sandwich over a few people collapses when they all have the event at about the same time.
    Clusters can truly lower a variance, so it is then left alone unless it rests on few of them.
    """
    variance, direction = study.variance, study.variance.per_score(effect)
    of_added = partial(study.equations.spread_of_added, study.state, direction, 0.0, 0.0)
    expected = least = variance.model_based(effect).item()
    added = of_added().item()
    if study.sampling.weighted:
        as_sampled, as_counts = variance.squared_scores(effect)
        least *= (as_sampled + added) / (as_counts + of_added(as_counts=True).item())
    found = variance.sandwich(effect, []).item() + added
    if not found < least or (
        study.sampling.clustered and telling_clusters(study, effect) >= _MANY_CLUSTERS
    ):
        return np.zeros((len(gradients), len(gradients)))
    slopes = gradients @ direction[0] / expected
    return np.outer(slopes, slopes) * (least - found)


def _spread(study: Followed, contrast: Contrast, among: Array | None) -> Array:
    people, focus = study.people(None), contrast.focus(among)
    return np.ones(len(people)) if focus is None else spread_among(people, focus, 1.0)


def _sampled_rows(study: Followed) -> Array | None:
    """Each person's last row, which has their outcome; None if every row has one of its own."""
    follow_up = study.follow_up
    return follow_up.last_rows if follow_up.person is not None and study.has_risks else None


def _halves_by_row(study: Risks, contrast: Contrast, among: Array | None) -> tuple[Array, Array]:
    """Half a case and half a non-case more with and without the exposure, as in a table.

    Each row's part of the two, times their weights and times the squares of those.
    """
    rows = _sampled_rows(study)
    shares = _spread(study, contrast, among) * study.people(rows)
    sums, squares = np.zeros((2, 2, len(shares)))
    for exposed in contrast.by_exposure:
        halves = 0.5 * shares / np.where(exposed, shares @ exposed, shares @ ~exposed)
        weights = np.array(weights_by_outcome(study, exposed, rows))
        sums += halves * weights
        squares += halves * weights**2
    return sums / len(contrast.by_exposure), squares / len(contrast.by_exposure)


def _with_half_events(study: Followed, contrast: Contrast, among: Array | None) -> Cox:
    """Half an event more with and without the exposure; several exposures share the halves.

    They fall where events would if nothing had an effect, and weigh what the group's cases would.
    """
    real, rows, spread = study.equations, _sampled_rows(study), _spread(study, contrast, among)
    people, spread = spread * study.people(rows), spread * real.weights
    shares, weighted = np.zeros((2, len(spread)))
    for exposed in contrast.by_exposure:
        as_case = weights_by_outcome(study, exposed, rows)[0]
        for group in (exposed, ~exposed):
            if size := (spread * real.null_expected) @ group:
                own = group * spread * (0.5 / len(contrast.by_exposure) / size)
                shares += own
                weighted += own * ((people * as_case) @ group / (people @ group))
    return real.with_added(shares, weighted / np.where(shares > 0, shares, 1))


def _halved(
    study: Followed, contrast: Contrast, among: Array | None
) -> tuple[CoxFit, CoxCurves | None, Contrast, Array | None] | None:
    """`among` is returned so that it lives as long as its id is a key."""
    equations = _with_half_events(study, contrast, among)
    start = equations.start() if study.fit.infinite else study.state.params
    if (state := solve_cox(equations, equations.at(start))) is None:
        return None
    fit, curves = replace(study.fit, equations=equations, state=state), study.curves
    own = curves.with_outcome(fit) if isinstance(curves, CoxCurves) else None
    return fit, own, contrast.restated(study.as_shift), among
