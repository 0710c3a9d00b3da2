"""An estimator refitted to bootstrap resamples or replicate weights."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import warn
from epiar._designs.models.estimator import DesignChange, Estimator

# A resample in which an effect's variance grows this much has no finite estimate of it.
_DIVERGED = 1e5


def bootstrapped(
    estimator: Estimator, count: int, rng: np.random.Generator
) -> Iterator[Estimator | None]:
    sampling, model = estimator.sampling, estimator.model
    if caution := sampling.bootstrap_caution(model):
        warn(caution)
    return (estimator.refitted(sampling.resample(model, rng)) for _ in range(count))


def if_finite(
    estimator: Estimator, refits: Iterable[Estimator | None], changes: list[DesignChange]
) -> Iterator[Estimator | None]:
    """The refits, with None for those in which a change has no finite effect."""
    ridge = 1e-12 * estimator.state.information
    moves = np.vstack([ridge[:0], *(_principal_moves(estimator, change) for change in changes)])

    def variances(information: Array) -> Array:
        try:
            return np.sum(moves.T * np.linalg.solve(information + ridge, moves.T), axis=0)
        except np.linalg.LinAlgError:
            return np.full(len(moves), np.inf)

    most = _DIVERGED * variances(estimator.state.information)
    for refit in refits:
        finite = refit is not None and (np.abs(variances(refit.state.information)) <= most).all()
        yield refit if finite else None


def _principal_moves(estimator: Estimator, change: DesignChange) -> Array:
    """A few rows that span what a change adds to the design."""
    separated = estimator.equations.separated
    used = np.unique(change.index if separated is None else change.index[~separated])
    spanning = np.linalg.qr(change.patterns[used], mode="r") @ change.axes
    _, sizes, axes = np.linalg.svd(spanning, full_matrices=False)
    return axes[sizes > 1e-10 * sizes.max(initial=0)]
