"""The result of a regression model."""

from __future__ import annotations

import copyreg
import io
import pickle
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly
from epiar._core.errors import InputError, NotEstimableError
from epiar._designs.models.contrasts import shift_to
from epiar._designs.models.estimates import ModelSample
from epiar._designs.models.partition import Partition
from epiar._formulas.formula import Formula
from epiar._intervals import check_options, find, interval
from epiar._intervals.inference import FRAME_COLUMNS
from epiar._records.counts import Reading
from epiar._report.wording.model import FailedWording, ModelWording
from epiar._results.result import Result

# A partition goes through the formula once for every subset of the exposures.
_MOST_EXPOSURES = 10


class HeldFit:
    """A fit that is unpickled only when it is needed.

    statsmodels evaluates the formula again on loading, which fails wherever the user's own
    functions are not defined. The estimates and intervals do not need it.
    """

    def __init__(self, fit: Any, pickled: bytes | None = None) -> None:
        self._fit, self._pickled = fit, pickled

    def get(self) -> Any:
        if self._pickled is not None:
            self._fit, self._pickled = pickle.loads(self._pickled), None
        return self._fit

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldFit, (None, self._pickled or _pickled(self._fit))


def _pickled(fit: Any) -> bytes:
    buffer = io.BytesIO()
    pickler = pickle.Pickler(buffer)
    # statsmodels' conditional logit keeps iterators over arrays, which cannot be pickled.
    pickler.dispatch_table = {
        **copyreg.dispatch_table,
        np.flatiter: lambda values: (np.array, (values.copy(),)),
    }
    pickler.dump(fit)
    return buffer.getvalue()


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
        fit: HeldFit,
        description: str,
        references: Mapping[str, Any],
    ) -> None:
        super().__init__(ModelWording(sample, reading, description, references))
        self._fit, self._references = fit, dict(references)

    @property
    def fit(self) -> Any:
        """The fitted model, a statsmodels results object."""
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
            As in `conf_int`, with the methods of the ``paf``.

        Returns
        -------
        DataFrame
            Indexed by ``share`` (``"sequential"`` or ``"average"``) and ``exposure``, with the
            columns of `summary_frame`.
        """
        sample, names = self._sample, list(self._references)
        if not 2 <= len(names) <= _MOST_EXPOSURES:
            raise NotEstimableError(
                f"A partition needs from 2 to {_MOST_EXPOSURES} exposures set to their reference "
                "values, as in exposure=['smoke', 'alcohol'], and no scenario."
            )
        order = names if order is None else list(order)
        if sorted(order, key=str) != sorted(names):
            raise InputError(f"order must list each of {names} once; got {order}.")
        chosen = find(sample, "paf", method)
        check_options(options, [chosen])

        formula = Formula(self.fit.model)
        removals = {
            frozenset(some): shift_to(sample.study, formula, {n: self._references[n] for n in some})
            for size in range(1, len(names) + 1)
            for some in combinations(names, size)
        }
        shares = Partition(sample.study, sample.among, tuple(order), removals)
        rows = []
        for share in shares.apart():
            limits = interval(share, "paf", chosen.name, alpha, **options)
            estimate = share.estimates["paf"]
            numbers = estimate.value, estimate.std_err, limits.low, limits.high
            rows.append((*map(float, numbers), chosen.name))
        index = pd.MultiIndex.from_tuples(shares.shares, names=["share", "exposure"])
        return pd.DataFrame(rows, index, FRAME_COLUMNS)
