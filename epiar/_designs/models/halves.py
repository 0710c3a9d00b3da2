"""A model fitted again with half a case and half a non-case added to each exposure group.

The added people are spread over the study's own rows. They form further studies of those rows,
independent of the real one, so a total is the sum of its pieces and so is its variance.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from epiar._core.checks import Array
from epiar._core.matrices import cross_products
from epiar._designs.models.added_weights import weights_by_outcome
from epiar._designs.models.contrasts import Contrast
from epiar._designs.models.study import Study
from epiar._fits.equations import Conditional, Equations, Independent, WithCopies
from epiar._variance.totals import Sampling

# The relative share of rows that say nothing on the comparison. Any share keeps the fit finite.
_TOKEN_SHARE = 1e-3
_NEWTON_STEPS = 120


def with_halves(study: Study, contrast: Contrast, among: Array | None) -> list[Study] | None:
    """The real people and then the added ones, at their joint solution; None if none is found.

    Several exposures share the halves equally.
    """
    if study.separation is not None:
        whole = study.separation
        study = replace(study, equations=whole.equations, basis=whole.whole, separation=None)
        start = None
    else:
        start = study.state.params
    real = study.equations
    groups, among = contrast.by_exposure, contrast.focus(among)
    if contrast.separated and contrast.alike is not None and study.retrospective:
        groups = (contrast.alike,)
    own = 1.0 if among is None or not study.retrospective else _own_part(study, contrast, among)
    halves = reduce(np.add, (_spread(study, each, among, own) for each in groups)) / len(groups)
    if isinstance(real, Conditional):
        copies = _copies(real, halves * real.weights)
        joint: Equations = WithCopies(
            real.exog, real.outcome, real.offset, real.weights, real.family, real.sets, copies
        )
    else:
        cases = others = halves
        if study.sampling.weighted:
            parts = (_spread(study, x, among, own) * weights_by_outcome(study, x) for x in groups)
            cases, others = reduce(np.add, parts) / len(groups)
        total = real.weights if study.rates else real.weights + cases + others
        joint = replace(real, outcome=(real.weights * real.outcome + cases) / total, weights=total)
    solution, settled = joint.solve(joint.start() if start is None else start, _NEWTON_STEPS)
    if not (settled or abs(solution.step @ solution.score) < 1e-12):
        return None

    state = replace(real.at(solution.params), information=solution.information)
    study = replace(study, state=state)
    if isinstance(real, Conditional):
        return [study, _as_copies(study, halves, copies)]
    if study.rates:
        return [study, _as_events(study, halves, cases)]
    return [study, _as_people(study, 1.0, halves, cases), _as_people(study, 0.0, halves, others)]


def as_expected(real: Study) -> list[Study]:
    """The people of a study with a yes-or-no outcome, split as its fit expects them to be."""
    people, weights = real.people(None), real.equations.weights
    chance = np.clip(real.state.fitted, 1e-12, 1 - 1e-12)
    if isinstance(real.equations, Conditional):
        return [_as_copies(real, chance, _copies(real.equations, chance * weights))]
    return [
        _as_people(real, outcome, people * share, weights * share)
        for outcome, share in ((1.0, chance), (0.0, 1 - chance))
    ]


def _own_part(study: Study, contrast: Contrast, among: Array) -> float:
    """How far a subgroup's effect rests on its own rows, by the design alone.

    In Bruzzi's formula an added case stands for 1 / odds ratio cases, and so for the exposed of
    everybody who shares that ratio. A subgroup must get no more of the halves than this.
    """
    equations, people = study.equations, study.people(None)
    exog = equations.exog
    if isinstance(equations, Conditional):
        exog = _centred(equations, 1 / equations.sets.sizes[equations.sets.codes])
    effect = study.effect_of(study.as_shift(contrast.removal.change), among)[0]
    parts = people * (exog @ np.linalg.solve(cross_products(exog, people), effect)) ** 2
    return float(np.nan_to_num(parts[among].sum() / parts.sum(), nan=1.0))


def _spread(study: Study, exposed: Array, among: Array | None, own: float) -> Array:
    """Each row's part of its group's half. The rows `among` get the part `own` of it."""
    equations, shares = study.equations, study.people(None)
    if study.rates:
        shares = shares * np.exp(equations.offset)
    if isinstance(equations, Conditional):
        codes, sizes = equations.sets.codes, equations.sets.sizes
        mixed = np.bincount(codes, exposed) % sizes > 0
        shares = shares * (_TOKEN_SHARE + mixed[codes])
    if among is not None:
        shares = shares * spread_among(shares, among, own)
    return 0.5 * shares / np.where(exposed, shares @ exposed, shares @ ~exposed)


def spread_among(shares: Array, among: Array, own: float) -> Array:
    """Factors that give the rows `among` the part `own` of all the shares."""
    inside, outside = shares[among].sum(), shares[~among].sum()
    return np.where(among, own / inside, max(1 - own, _TOKEN_SHARE) / outside)


def _piece(study: Study, equations: Equations, residuals: Array, people: Array) -> Study:
    state = replace(study.state, residuals=residuals)
    return replace(study, equations=equations, state=state, sampling=Sampling(people))


def _everyone(real: Equations, outcome: float, weights: Array) -> Independent:
    outcomes = np.broadcast_to(outcome, len(weights))
    return Independent(real.exog, outcomes, real.offset, weights, real.family)


def _residuals(study: Study, outcome: float) -> Array:
    real = study.equations
    outcomes = np.broadcast_to(outcome, len(real.outcome))
    return real.family.score(real.linear(study.state.params), outcomes)[1]


def _as_people(study: Study, outcome: float, people: Array, weights: Array) -> Study:
    equations = _everyone(study.equations, outcome, weights)
    return _piece(study, equations, _residuals(study, outcome) * weights, people)


def _as_events(study: Study, events: Array, weights: Array) -> Study:
    """They bring no person-time, so they reach the totals only through the coefficients."""
    residuals = (_residuals(study, 1.0) - _residuals(study, 0.0)) * weights
    return _piece(study, _everyone(study.equations, 1.0, 0 * weights), residuals, events)


def _copies(real: Conditional, weights: Array) -> Conditional:
    """For each row, so many copies of its set with that row as the only case."""
    of_set = np.bincount(real.sets.codes, weights)[real.sets.codes]
    return replace(real, outcome=weights / of_set, weights=of_set, sets=real.sets.with_one_case())


def _as_copies(study: Study, people: Array, copies: Conditional) -> Study:
    state = replace(copies.at(study.state.params), information=study.state.information)
    if study.sampling.within_sets:
        return replace(study, equations=copies, state=state)
    weights = copies.weights * copies.outcome
    centred = replace(_everyone(copies, 1.0, weights), exog=_centred(copies, state.fitted))
    return _piece(study, centred, weights, people)


def _centred(sets: Conditional, chances: Array) -> Array:
    return np.transpose([sets.sets.centred(column, chances) for column in sets.exog.T])
