"""The correlation between the estimates of several results from one study.

Each result keeps its own standard error, so only correlations are found here. They are those of
the influence values under the study's sampling design.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.matrices import dense
from epiar._core.progress import in_turn
from epiar._designs.burden.sample import Burden
from epiar._designs.models.from_totals import FromTotals
from epiar._records.engines.arrays import rank_codes
from epiar._records.placement import ByUnit, by_unit
from epiar._results.counted import CountedResult
from epiar._results.result import Result
from epiar._variance.survey import ReplicatedSurvey


def grouped(keys: Iterable[Hashable]) -> list[list[int]]:
    """The positions of equal keys."""
    found: dict[Hashable, list[int]] = {}
    for position, key in enumerate(keys):
        found.setdefault(key, []).append(position)
    return list(found.values())


@quietly
def correlation_of(results: Sequence[Result], measure: str) -> Array:
    """NaN where two results may be correlated, and one of them has no standard error."""
    sound = [i for i, each in enumerate(results) if _has_std_err(each, measure)]
    found = np.full((len(results),) * 2, np.nan)
    if sound:
        covariance = _covariance([results[i] for i in sound], measure)
        scale = np.sqrt(np.diag(covariance))
        found[np.ix_(sound, sound)] = np.clip(covariance / np.outer(scale, scale), -1, 1)
    if np.isnan(found).any():
        found[np.isnan(found) & ~_may_go_together(results)] = 0.0
    certain = np.array([each._sample.zero_by_design for each in results])
    found[certain] = found[:, certain] = 0.0
    np.fill_diagonal(found, 1.0)
    return found


def _has_std_err(result: Result, measure: str) -> bool:
    return result._sample.gives(measure) and bool(np.isfinite(result._inference.std_err(measure)))


def _may_go_together(results: Sequence[Result]) -> Array:
    """Whether each pair may share sampling units. Subgroups of independent people share none."""
    presences = [_presence(_with_rows(each)) for each in results]
    if any(each is None for each in presences):
        return np.ones((len(results),) * 2, dtype=bool)
    return _cross_products(presences) > 0


def _presence(result: Result) -> ByUnit | None:
    """A 1 for each unit that a result rests on; None if it may rest on any."""
    sample = result._sample
    placement: Any = None
    if isinstance(sample, Burden):
        return None
    if isinstance(sample, FromTotals):
        sampling = sample.estimator.sampling
        if sampling.survey is not None or sampling.placement is None:
            return None
        if (placement := sampling.placement).units is None:
            return None
    elif isinstance(result, CountedResult):
        placement = result._placement
    units = np.zeros(0, dtype=np.intp) if placement is None else np.asarray(placement.units)
    return by_unit(units, np.ones(len(units)))


def _with_rows(result: Result) -> Result:
    if result._retraced is None:
        return result
    again = result._retraced()
    if not np.allclose(again.params, result.params, rtol=1e-5, atol=1e-8, equal_nan=True):
        raise NotEstimableError(
            "To compare the exposures of a screen, its rows were read again, and they have changed "
            "since. Run the screen again."
        )
    return again


def _covariance(results: Sequence[Result], measure: str) -> Array:
    """In any scale for each result."""
    samples: list[Any] = [each._sample.holding(measure) for each in results]
    if isinstance(samples[0], Burden):
        return _of_burdens(samples, measure)
    fits = grouped(
        each.estimator.sampling.sample if isinstance(each, FromTotals) else id(each)
        for each in samples
    )
    if isinstance(samples[0], FromTotals):
        if isinstance(samples[0].estimator.sampling, ReplicatedSurvey):
            deviations = np.array([each.estimates[measure].gradient for each in samples])
            return deviations @ deviations.T
        if len(fits) == 1:
            sampling = samples[0].estimator.sampling
            totals = in_turn(lambda x: x.linearised(measure, sampling), samples, "Influence values")
            return samples[0].estimator.covariance(totals)
    return _cross_products(in_turn(partial(_contributions, measure), results, "Influence values"))


def _contributions(measure: str, result: Result) -> ByUnit | None:
    result = _with_rows(result)
    sample = result._sample.holding(measure)
    if isinstance(sample, FromTotals):
        sampling, model = sample.estimator.sampling, sample.estimator.model
        return sampling.contributions(sample.linearised(measure, sampling), model)
    if isinstance(result, CountedResult) and (placement := result._placement) is not None:
        slopes = result._sample.slopes(measure, centred=not result._wording.has_rates)
        return by_unit(placement.units, slopes[placement.cells] * placement.noise)
    return None


def _cross_products(members: Sequence[ByUnit | None]) -> Array:
    """A member that is None shares no unit with any other."""
    found, rows = np.eye(len(members)), {i: x for i, x in enumerate(members) if x is not None}
    if rows:
        units, terms = (np.concatenate(each) for each in zip(*rows.values(), strict=True))
        seen, column = rank_codes(units)
        starts = np.cumsum([0, *(len(each.units) for each in rows.values())])
        matrix = sparse.csr_array((terms, column, starts), (len(rows), len(seen)))
        if 4 * matrix.nnz > np.prod(matrix.shape):
            matrix = matrix.toarray()
        found[np.ix_(list(rows), list(rows))] = dense(matrix @ matrix.T)
    return found


def _of_burdens(samples: Sequence[Burden], measure: str) -> Array:
    """Through the published figures that they share, which the whole table numbers."""
    whole, gradients, order = samples[0].table.whole[0], [], []
    tables = [each.table for each in samples]
    for members in grouped((x.rows.communality is None, *x.factors_in_use) for x in tables):
        group = np.full(len(whole.cases), len(members))
        for place, member in enumerate(members):
            group[samples[member].table.whole[1]] = place
        own = tables[members[0]].rows
        rows = whole.rows._replace(communality=None) if own.communality is None else whole.rows
        sample = Burden(replace(whole, rows=rows), group, np.isin(rows.factor, own.factor))
        gradients.append(sample.gradient[: len(members)])
        order += members
    # Every measure of a burden is a function of its one total, which may fall as that rises.
    signs = np.sign([each.estimates[measure].gradient[0] for each in samples])
    gradient = sparse.vstack(gradients, format="csr")[np.argsort(order)]
    return (gradient @ gradient.T).toarray() * np.outer(signs, signs)
