"""A model fitted again with half a case and half a non-case added to each exposure group.

These pseudo-observations are independent samples of the study's own rows, each with an estimator
of its own. So a total is the sum of theirs and the real one's, and so is its variance.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from epiar._core.checks import Array
from epiar._core.matrices import cross_products
from epiar._designs.models.estimator import Estimator
from epiar._designs.models.half_counts import TOKEN_SHARE, half_counts, weights_by_outcome
from epiar._designs.models.interventions import Intervention
from epiar._fits.equations import Conditional, Equations, Independent, State, WithCopies
from epiar._variance.model_based import WithinSets
from epiar._variance.sampling import IndependentRows

_NEWTON_STEPS = 120


def with_pseudo_observations(
    estimator: Estimator, intervention: Intervention, among: Array | None
) -> list[Estimator] | None:
    """The real people and then the added ones, at their joint solution; None if none is found."""
    if estimator.separation is not None:
        whole = estimator.separation
        estimator = replace(
            estimator, equations=whole.equations, basis=whole.whole, separation=None
        )
        start = None
    else:
        start = estimator.state
    real = estimator.equations
    groups, among = intervention.by_exposure, intervention.focus(among)
    if intervention.separated and intervention.alike is not None and estimator.over_cases:
        groups = (intervention.alike,)
    own = 1.0
    if among is not None and estimator.over_cases:
        own = _own_share(estimator, intervention, among)
    added, (cases, others), _ = half_counts(
        groups, partial(_at_risk, estimator), partial(weights_by_outcome, estimator), among, own
    )
    if isinstance(real, Conditional):
        copies = _copies(real, added * real.weights)
        joint: Equations = WithCopies(
            real.exog, real.outcome, real.offset, real.weights, real.family, real.sets, copies
        )
    else:
        total = real.weights if estimator.rates else real.weights + cases + others
        joint = replace(real, outcome=(real.weights * real.outcome + cases) / total, weights=total)
    if (solution := _solved(joint, real, start)) is None:
        return None
    estimator = replace(estimator, state=real.at_keeping(solution.params, solution))
    if isinstance(real, Conditional):
        return [estimator, _as_copies(estimator, added, copies)]
    if estimator.rates:
        return [estimator, _as_events(estimator, added, cases)]
    return [
        estimator,
        _as_people(estimator, 1.0, added, cases),
        _as_people(estimator, 0.0, added, others),
    ]


def _solved(joint: Equations, real: Equations, start: State | None) -> State | None:
    """`start` is the real people's own solution, if they have one."""
    if start is not None and (found := joint.one_step_from(real, start)):
        return found
    found, settled = joint.solve(joint.start() if start is None else start.params, _NEWTON_STEPS)
    return found if settled or abs(found.step @ found.score) < 1e-12 else None


def as_expected(real: Estimator) -> list[Estimator]:
    """The people of a study with a yes-or-no outcome, split as its fit expects them to be."""
    people, weights = real.people(None), real.equations.weights
    chance = np.clip(real.state.fitted, 1e-12, 1 - 1e-12)
    if isinstance(real.equations, Conditional):
        return [_as_copies(real, chance, _copies(real.equations, chance * weights))]
    return [
        _as_people(real, outcome, people * share, weights * share)
        for outcome, share in ((1.0, chance), (0.0, 1 - chance))
    ]


def _own_share(estimator: Estimator, intervention: Intervention, among: Array) -> float:
    """How far a subgroup's effect rests on its own rows, by the design alone.

    In Bruzzi's formula an added case stands for 1 / odds ratio cases, and so for the exposed of
    everybody who shares that ratio. A subgroup must get no more of the half counts than this.
    """
    equations, people = estimator.equations, estimator.people(None)
    exog = equations.exog
    if isinstance(equations, Conditional):
        exog = _centred(equations, 1 / equations.sets.sizes[equations.sets.codes])
    effect = estimator.effect_of(estimator.express(intervention.removal.of_formula), among)[0]
    shares = people * (exog @ np.linalg.solve(cross_products(exog, people), effect)) ** 2
    return float(np.nan_to_num(shares[among].sum() / shares.sum(), nan=1.0))


def _at_risk(estimator: Estimator, exposed: Array) -> Array:
    """People or person-time; in a matched study, those in sets that hold both groups."""
    equations, shares = estimator.equations, estimator.people(None)
    if estimator.rates:
        return shares * np.exp(equations.offset)
    if isinstance(equations, Conditional):
        codes, sizes = equations.sets.codes, equations.sets.sizes
        return shares * (TOKEN_SHARE + (np.bincount(codes, exposed) % sizes > 0)[codes])
    return shares


def _pseudo_sample(
    estimator: Estimator, equations: Equations, residuals: Array, people: Array
) -> Estimator:
    state = replace(estimator.state, residuals=residuals)
    return replace(
        estimator,
        equations=equations,
        state=state,
        count_asked=estimator.counts_cases,
        sampling=IndependentRows(frequencies=people, mean_weight=estimator.sampling.mean_weight),
    )


def _everyone(real: Equations, outcome: float, weights: Array) -> Independent:
    outcomes = np.broadcast_to(outcome, len(weights))
    return Independent(real.exog, outcomes, real.offset, weights, real.family)


def _residuals(estimator: Estimator, outcome: float) -> Array:
    real = estimator.equations
    outcomes = np.broadcast_to(outcome, len(real.outcome))
    return real.family.score(estimator.state.linear, outcomes)[1]


def _as_people(estimator: Estimator, outcome: float, people: Array, weights: Array) -> Estimator:
    equations = _everyone(estimator.equations, outcome, weights)
    return _pseudo_sample(estimator, equations, _residuals(estimator, outcome) * weights, people)


def _as_events(estimator: Estimator, events: Array, weights: Array) -> Estimator:
    """They bring no person-time, so they reach the totals only through the coefficients."""
    residuals = (_residuals(estimator, 1.0) - _residuals(estimator, 0.0)) * weights
    return _pseudo_sample(
        estimator, _everyone(estimator.equations, 1.0, 0 * weights), residuals, events
    )


def _copies(real: Conditional, weights: Array) -> Conditional:
    """For each row, so many copies of its set with that row as the only case."""
    of_set = np.bincount(real.sets.codes, weights)[real.sets.codes]
    return replace(real, outcome=weights / of_set, weights=of_set, sets=real.sets.with_one_case())


def _as_copies(estimator: Estimator, people: Array, copies: Conditional) -> Estimator:
    state = copies.at_keeping(estimator.state.params, estimator.state)
    if isinstance(estimator.sampling, WithinSets):
        return replace(estimator, equations=copies, state=state)
    weights = copies.weights * copies.outcome
    centred = replace(_everyone(copies, 1.0, weights), exog=_centred(copies, state.fitted))
    return _pseudo_sample(estimator, centred, weights, people)


def _centred(sets: Conditional, chances: Array) -> Array:
    return np.transpose([sets.sets.centred(column, chances) for column in sets.exog.T])
