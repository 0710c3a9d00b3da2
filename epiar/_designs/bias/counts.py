"""Misclassification and selection, corrected on the counts of tables, strata and matched sets.

A table is [[a, b], [c, d]]: rows exposed and unexposed, columns cases and non-cases. For random
error, the counts that were observed are drawn again before they are corrected, since corrected
counts are less sure than observed ones of the same size.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._designs.bias.biases import Biases, CaseShares, Correctable
from epiar._designs.bias.parameters import Accuracy, Drawn
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.strata import Strata
from epiar._designs.tables.table import Table, collapse, unpack

# Jeffreys' prior for a count, shared among the strata.
_PRIOR = 0.5
# Of the total, so that a cell which is exactly 0 is not lost to rounding.
_ROUNDING = 1e-12
_OVERSAMPLED = (
    "A study of cases and controls oversamples its cases, so the outcome's sensitivity and "
    "specificity do not tell how many of them are false. Give case_ppv=, the share of the cases "
    "that are true ones."
)


def true_split(yes: Array, no: Array, sensitivity: Array, specificity: Array) -> Array:
    """The true numbers of yes and no, along a new last axis."""
    true = (yes - (1 - specificity) * (yes + no)) / (sensitivity + specificity - 1)
    return np.stack([true, yes + no - true], axis=-1)


def _by_column(cells: Array, accuracy: Accuracy, drawn: Drawn, groups: tuple[int, int]) -> Array:
    """(draws, strata, 2, 2), with each column's split corrected by one group's accuracy."""
    columns = []
    for column, group in enumerate(groups):
        se, sp = (each[:, None] for each in accuracy.in_group(group, drawn))
        columns.append(true_split(cells[..., 0, column], cells[..., 1, column], se, sp))
    return np.stack(columns, axis=-1)


def _by_row(cells: Array, accuracy: Accuracy, drawn: Drawn, groups: tuple[int, int]) -> Array:
    return _by_column(cells.swapaxes(-1, -2), accuracy, drawn, groups).swapaxes(-1, -2)


def _none_negative(cells: Array) -> Array:
    flat = cells.reshape(len(cells), -1)
    return flat.min(axis=1) >= -_ROUNDING * np.abs(flat).sum(axis=1)


def _as_cases_and_controls(shares: CaseShares, biases: Biases, drawn: Drawn) -> CaseShares:
    if not biases.selection:
        return shares
    a, b, c, d = (drawn[each] for each in biases.selection)
    return shares.selected(a / c, b / d)


@dataclass(frozen=True, eq=False)
class Tables(Correctable):
    sample: Table | Strata

    @cached_property
    def _cells(self) -> Array:
        """(strata, 2, 2)."""
        counts = self.sample.counts
        return counts[None] if isinstance(self.sample, Table) else collapse(counts)

    @property
    def size(self) -> int:  # type: ignore[override]
        return self._cells.size

    @property
    def _is_rescaled(self) -> bool:
        sampling = self.sample.sampling
        return (sampling.outcome_prevalence, sampling.exposure_prevalence) != (None, None)

    @property
    def _by_outcome(self) -> bool:
        return self.sample.design == "case_control" and not self._is_rescaled

    def check(self, biases: Biases) -> None:
        if self._is_rescaled and (biases.selection or biases.has_false_cases):
            raise NotEstimableError(
                "selection= and case_ppv= cannot go with outcome_prevalence= or "
                "exposure_prevalence=, which already say how the table stands for the population. "
                "Run the analysis without that prevalence."
            )
        if self._by_outcome and biases.outcome.errs:
            raise NotEstimableError(_OVERSAMPLED)
        if biases.has_false_cases and not self._by_outcome:
            raise NotEstimableError(
                "case_ppv= is for a study of cases and controls. Here, give outcome_sensitivity= "
                "and outcome_specificity=."
            )
        specific = all(each.is_one for each in biases.outcome.specificity)
        if self.sample.sampling.person_time and not specific:
            raise NotEstimableError(
                "With person-time there are no non-cases for outcome_specificity= to apply to. "
                "Correct for missed events with outcome_sensitivity=, or analyse risks."
            )

    def corrected(
        self, biases: Biases, drawn: Drawn, rng: np.random.Generator | None
    ) -> CaseShares:
        count, sampling = len(drawn[biases.case_ppv]), self.sample.sampling
        cells = np.broadcast_to(self._cells, (count, *self._cells.shape))
        cells = cells if rng is None else self._redrawn(cells, rng)
        if self._is_rescaled:
            columns = sampling.population(cells[..., ::-1, :], track=False)
            cells = np.array([[x.value for x in each[::-1]] for each in columns]).transpose(
                2, 3, 1, 0
            )
            sampling = Sampling("cohort", person_time=sampling.person_time)
        possible = np.ones(count, dtype=bool)
        for corrected in self._steps(cells, biases, drawn):
            cells = corrected
            possible &= self._are_possible(cells)
        if isinstance(self.sample, Table):
            found = Table(cells[:, 0], sampling).values
        else:
            found = replace(self.sample, counts=cells[..., ::-1, :], sampling=sampling).values
        exposed = found["case_exposure"]
        shares = CaseShares(exposed, exposed - found["paf"], possible)
        return _as_cases_and_controls(shares, biases, drawn) if self._by_outcome else shares

    def _steps(self, cells: Array, biases: Biases, drawn: Drawn) -> list[Array]:
        """The cells after each correction in turn."""
        steps = []
        if biases.exposure.errs:
            steps.append(cells := _by_column(cells, biases.exposure, drawn, (0, 1)))
        if biases.outcome.errs and self.sample.sampling.person_time:
            found = np.transpose([drawn[each] for each in biases.outcome.sensitivity])
            steps.append(cells := cells / np.stack([found, 1 + 0 * found], axis=-1)[:, None])
        elif biases.outcome.errs:
            steps.append(cells := _by_row(cells, biases.outcome, drawn, (0, 1)))
        if biases.has_false_cases:  # which are exposed as the controls are
            cases, controls = cells[..., 0], cells[..., 1]
            false = (1 - drawn[biases.case_ppv])[:, None, None] * cases.sum(axis=-1, keepdims=True)
            size = controls.sum(axis=-1, keepdims=True)
            # In a stratum without controls, all that is known of them is that they are cases.
            like = np.where(size > 0, controls / size, cases / cases.sum(axis=-1, keepdims=True))
            steps.append(
                cells := np.stack([cases - false * np.nan_to_num(like), controls], axis=-1)
            )
        if biases.selection and not self._by_outcome:
            chances = np.transpose([drawn[each] for each in biases.selection])
            steps.append(cells / chances.reshape(-1, 1, 2, 2))
        return steps

    def _are_possible(self, cells: Array) -> Array:
        """Small strata often go below 0 by chance, so only the estimator's sums are tested."""
        if isinstance(self.sample, Table):
            return _none_negative(cells)
        (a, b, c, d), sampling = unpack(cells), self.sample.sampling
        exposed, unexposed = sampling.denominators([a, c], [b, d])
        if self.sample.analysis == "standardized":
            expected = np.nansum(exposed * c / unexposed, axis=-1, keepdims=True)
            parts = [np.where(a + c > 0, unexposed, 0), expected]
        else:  # the two sums of the Mantel-Haenszel ratio
            size = b + d if sampling.person_time else a + b + c + d
            parts = [np.nansum(np.array([a * unexposed, c * exposed]) / size, axis=-1).T]
        return np.all([_none_negative(each) for each in (cells.sum(axis=1), *parts)], axis=0)

    def _redrawn(self, cells: Array, rng: np.random.Generator) -> Array:
        sample, observed = self.sample, self._cells
        # A group that a stratum lacks altogether must not come into being as a tiny divisor.
        present = observed.any(axis=-1, keepdims=True) & observed.any(axis=-2, keepdims=True)
        prior = np.where(present | (len(observed) == 1), _PRIOR / len(observed), 0.0)
        if isinstance(sample, Strata) and sample.drawn_whole:
            weights = rng.standard_exponential((*cells.shape[:2], 1, 1))
            return cells * weights + rng.standard_gamma(prior + 0 * cells)
        if not sample.sampling.person_time:
            return rng.standard_gamma(cells + prior)
        dispersions = sample.sampling.dispersions(2)[::-1]
        events = rng.standard_gamma(cells[..., 0] / dispersions + prior[..., 0]) * dispersions
        return np.stack([events, cells[..., 1]], axis=-1)


@dataclass(frozen=True, eq=False)
class MatchedSets(Correctable):
    sample: Matched

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.sample.counts.size

    def check(self, biases: Biases) -> None:
        if biases.outcome.errs:
            raise NotEstimableError(_OVERSAMPLED)
        sample = self.sample
        if biases.exposure.errs and sample.analysis != "table" and sample.sizes != (1,):
            raise NotEstimableError(
                "With several controls for a case, errors in exposure can be corrected only in the "
                "Mantel-Haenszel odds ratio. Run the analysis without estimator=."
            )

    def corrected(
        self, biases: Biases, drawn: Drawn, rng: np.random.Generator | None
    ) -> CaseShares:
        sample, count = self.sample, len(drawn[biases.case_ppv])
        counts = np.broadcast_to(sample.counts, (count, *sample.counts.shape))
        if rng is not None:
            counts = rng.standard_gamma(counts + 4 * _PRIOR / sample.counts.size)
        controls, exposed = sample.controls, sample.exposed_controls
        # Each set as the pairs of its case with every control, weighted as Mantel and Haenszel do.
        pairs = (counts @ np.transpose([exposed, controls - exposed] / (controls + 1)))[:, None]
        sets, matched = counts.sum(axis=1), controls > 0
        cases = counts.sum(axis=2)
        share = cases[:, 0] / cases.sum(axis=1)
        of_controls = (
            sets[:, matched] @ (exposed / controls)[matched] / sets[:, matched].sum(axis=1)
        )
        possible = np.ones(count, dtype=bool)
        if biases.exposure.errs:
            accuracy = biases.exposure
            pairs = _by_row(_by_column(pairs, accuracy, drawn, (0, 0)), accuracy, drawn, (1, 1))
            share, of_controls = (
                true_split(each, 1 - each, *accuracy.in_group(group, drawn))[:, 0]
                for group, each in enumerate([share, of_controls])
            )
            possible = _none_negative(pairs) & _none_negative(np.transpose([share, 1 - share]))
            expected = share * pairs[:, 0, 1, 0] / pairs[:, 0, 0, 1]
        else:
            expected = share / sample.with_counts(counts).values["odds_ratio"]
        if biases.has_false_cases:  # the paf is divided by the share of true cases
            true = drawn[biases.case_ppv]
            share, expected = ((x - (1 - true) * of_controls) / true for x in (share, expected))
            possible &= _none_negative(np.transpose([share, 1 - share, expected]))
        return _as_cases_and_controls(CaseShares(share, expected, possible), biases, drawn)
