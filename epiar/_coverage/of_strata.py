"""Stratified studies simulated from one study's own fit."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._designs.sample import Estimated, Sample
from epiar._designs.tables.common_ratio import fitted_tables
from epiar._designs.tables.strata import Strata
from epiar._variance.delta import constant

_CELLS_PER_BATCH = 200_000


class StrataPopulation:
    """Mantel-Haenszel strata share the pooled ratio; standardised ones each keep their own."""

    #: The number of studies to simulate unless the user says.
    simulations = 10_000

    @quietly
    def __init__(self, study: Strata):
        self._study, tables = study, study.tables
        self._whole = study.are_sets or study.drawn_whole
        fitted = tables.counts
        if study.estimator == "mantel_haenszel":
            ratio = float(study.values[study.sampling.ratio])
            if not 0 < ratio < np.inf:
                ratio = float(study.augmented.estimates[study.sampling.ratio].value)
            self._ratio, fitted = ratio, fitted_tables(tables, ratio)
        self._conditional = (
            self._whole and study.analysis == "strata" and study.ratio == "odds_ratio"
        )
        self._fitted = fitted
        self.truth: Sample = study.with_counts(fitted[:, ::-1])
        if self._conditional:
            share = np.sum(self._chances() @ self._exposed_cases()) / tables.counts[..., 0].sum()
            found = {"paf": share * (1 - 1 / ratio), "odds_ratio": ratio, "case_exposure": share}
            self.truth = Estimated({name: constant(x) for name, x in found.items()}, "odds_ratio")

    def _exposed_cases(self) -> Array:
        a, b, c, _ = self._study.tables.cells
        return np.arange(np.minimum(a + b, a + c).max() + 1)

    @quietly
    def _chances(self) -> Array:
        """Of each number of exposed cases, given a stratum's margins."""
        counts, exposed = self._study.tables.counts, self._exposed_cases()
        possible = _with_margins(counts[:, None], exposed)
        logs = exposed * np.log(self._ratio) - special.gammaln(possible + 1).sum(axis=(-2, -1))
        return special.softmax(np.where((possible >= 0).all(axis=(-2, -1)), logs, -np.inf), axis=-1)

    def studies(self, count: int, rng: np.random.Generator) -> Iterator[tuple[int, Sample | None]]:
        step = max(1, _CELLS_PER_BATCH // self._fitted.size)
        for start in range(0, count, step):
            size = min(step, count - start)
            yield size, self._study.with_counts(self._draw(size, rng))

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        if not self._whole:
            return self._study.sampling.draw(self._fitted[:, ::-1], rng, size)
        drawn = rng.integers(len(self._fitted), size=(size, len(self._fitted)))
        tables = self._study.tables.counts[drawn]
        if self._conditional:
            below = np.cumsum(self._chances(), axis=-1)[drawn, :-1] <= rng.random((*drawn.shape, 1))
            return _with_margins(tables, below.sum(axis=-1))[..., ::-1, :]
        people = tables.sum(axis=-1).astype(int)
        cases = rng.binomial(
            people, np.minimum(self._fitted[drawn, :, 0] / np.maximum(people, 1), 1)
        )
        return np.stack([cases, people - cases], axis=-1)[..., ::-1, :]


def _with_margins(tables: Array, exposed_cases: Array) -> Array:
    """Tables with the same margins and these numbers of exposed cases."""
    shift = exposed_cases - tables[..., 0, 0]
    return tables + shift[..., None, None] * np.array([[1, -1], [-1, 1]])
