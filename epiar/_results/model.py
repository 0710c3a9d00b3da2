"""The result of a regression model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly
from epiar._core.errors import InputError, NotEstimableError, warn
from epiar._coverage.of_models import ModelPopulation
from epiar._coverage.tally import tally_simulated
from epiar._designs.models.estimates import ModelSample
from epiar._designs.models.partition import Partition, Removals, Share, removals_of
from epiar._intervals import check_options, find
from epiar._intervals.evaluate import statistic_of_interval
from epiar._intervals.inference import Inference, Names
from epiar._records.counts import Reading
from epiar._report.notes import POOR_TRUTH
from epiar._report.wording.model import FailedWording, ModelWording
from epiar._results.result import Result
from epiar._statsmodels.held import HeldFit
from epiar._statsmodels.writing import OwnFit

# A partition predicts every row once for each subset of the exposures.
_MOST_EXPOSURES = 10


class FailedFit(Result):
    """A subgroup whose model has no solution. Its estimates are NaN, and its note says why."""

    def __init__(self, sibling: Result, reading: Reading, fault: str) -> None:
        super().__init__(FailedWording(sibling._sample, reading, fault))

    @property
    def nobs(self) -> int:
        return 0


class ModelResult(Result):
    """Attributable fractions adjusted by a regression model.

    It comes from `epiar.from_model` and ``df.ar.adjusted``, and adds `fit` and `partition` to
    what every result offers.
    """

    _sample: ModelSample

    def __init__(
        self,
        sample: ModelSample,
        reading: Reading,
        fit: HeldFit | OwnFit,
        description: str,
        references: Mapping[str, Any],
    ) -> None:
        super().__init__(ModelWording(sample, reading, description, references))
        self._fit, self._references = fit, dict(references)
        self._partitions: dict[tuple[str, ...], dict[Share, Inference]] = {}

    @property
    def fit(self) -> Any:
        """The fitted model, a statsmodels results object. It is built when first asked for."""
        return self._fit.get()

    @property
    def nobs(self) -> int:
        """The number of people used; of events, for a table of person-time."""
        study = self._sample.study
        people = study.people(self._sample.among)
        return round(np.sum(people * study.equations.outcome if study.sampling.cells else people))

    @property
    def n_sets(self) -> int:
        """The number of matched sets used."""
        sets = self._sample.study.count_sets(self._sample.among)
        if sets is None:
            raise AttributeError("Only a matched study has n_sets.")
        return sets

    def coverage(
        self, measure: str = "paf", methods: Names = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        sample, sampling = self._sample, self._sample.study.sampling
        if sample.has_empty_cell:
            warn(POOR_TRUTH)
        if sampling.clustered or (sampling.given and sampling.given.asked):
            warn(
                "The simulated outcomes are independent given the covariates, so this does not "
                "show how the intervals cope with correlation or overdispersion."
            )
        population = ModelPopulation(sample, self._fit.formula())
        return tally_simulated(sample, population, measure, methods, alpha, **options)

    coverage.__doc__ = Result.coverage.__doc__

    def _z(self, measure: str) -> float:
        if not self._sample.contrast.separated:
            return super()._z(measure)
        return statistic_of_interval(self._sample, measure)

    @quietly
    def partition(
        self,
        order: Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        method: str | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Divide the joint fraction of several exposures among them.

        A sequential share is the further fraction of cases avoided by removing an exposure after
        those before it. An average (Shapley) share is its mean over all orders. Each kind sums to
        the joint ``paf``.

        Parameters
        ----------
        order : list of str, optional
            The order of removal for the sequential shares. By default, that of ``exposure``.
        alpha, method, **options
            As in `conf_int`, with the methods of the ``paf`` except ``augmented``. The default is
            ``log_complement``.

        Returns
        -------
        DataFrame
            Indexed by ``share`` (``"sequential"`` or ``"average"``) and ``exposure``, with the
            columns of `summary_frame`.
        """
        names = list(self._references)
        if not 2 <= len(names) <= _MOST_EXPOSURES:
            raise NotEstimableError(
                f"A partition needs from 2 to {_MOST_EXPOSURES} exposures set to their reference "
                "values, as in exposure=['smoke', 'alcohol'], and no scenario."
            )
        order = names if order is None else list(order)
        if sorted(order, key=str) != sorted(names):
            raise InputError(f"order must list each of {names} once; got {order}.")
        shares = self._shares(tuple(order))
        chosen = find(next(iter(shares.values())).sample, "paf", method)
        check_options(options, [chosen])
        frame = pd.concat([each.frame({"paf": chosen}, alpha, options) for each in shares.values()])
        return frame.set_axis(pd.MultiIndex.from_tuples(shares, names=["share", "exposure"]))

    @cached_property
    def _removals(self) -> Removals:
        sample = self._sample
        return removals_of(sample.study, sample.among, self._fit.formula(), self._references)

    def _shares(self, order: tuple[str, ...]) -> dict[Share, Inference]:
        if order not in self._partitions:
            shares = Partition(self._sample.study, self._sample.among, order, self._removals)
            self._partitions[order] = dict(
                zip(shares.shares, map(Inference, shares.apart()), strict=True)
            )
        return self._partitions[order]
