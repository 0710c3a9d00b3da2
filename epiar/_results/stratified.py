"""The result of an unmatched study, adjusted by strata."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._designs.tables.association import Test, strata_tests
from epiar._designs.tables.of_counts import cells_of, with_dispersion
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.strata import Strata
from epiar._intervals import check_options
from epiar._intervals.inference import Inference, MethodChoice, Names
from epiar._records.counts import PeopleCounts
from epiar._report.drawing import draw_frame
from epiar._report.wording.strata import StrataWording
from epiar._results.frames import labelled_index
from epiar._results.levels import weights_by_label
from epiar._results.result import Result
from epiar._results.table import TableResult
from epiar._results.unmatched import UnmatchedResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class StratifiedResult(UnmatchedResult):
    """The result of an unmatched study with strata. See `Result` for the common members."""

    _sample: Strata

    def __init__(
        self, counts: PeopleCounts, sampling: Sampling, estimator: str, standard: Any = None
    ):
        weights, absent = (None, []) if standard is None else _read_standard(standard, counts)
        cells = cells_of(counts)
        sampling = with_dispersion(sampling, cells, counts.squares)
        sample = Strata(cells * 0 if absent else cells, sampling, estimator, weights)
        super().__init__(sample, counts)
        self._labels, self._names = counts.strata_labels, counts.strata_names or ("stratum",)
        self._absent = absent

    @cached_property
    def _wording(self) -> StrataWording:
        return StrataWording(self._inference, self._counts, self._absent)

    @property
    def table(self) -> pd.DataFrame:
        """The counts by stratum and exposure."""
        strata = labelled_index([label for label in self._labels for _ in range(2)], self._names)
        exposure = [self._reading.exposed, self._reading.unexposed] * len(self._labels)
        levels = [strata.get_level_values(i) for i in range(strata.nlevels)]
        index = pd.MultiIndex.from_arrays(
            [*levels, pd.Index(exposure, name=self._reading.exposure)]
        )
        return self._labelled(self._sample.tables.counts.reshape(-1, 2), index)

    def to_statsmodels(self) -> Any:
        """A ``StratifiedTable``, with the exposed and the cases first."""
        from statsmodels.stats.contingency_tables import StratifiedTable

        if self._sampling.person_time:
            raise NotEstimableError("statsmodels has no table for person-time. Use .table.")
        return StratifiedTable(np.moveaxis(self._sample.tables.counts, 0, -1))

    def crude(self) -> TableResult:
        """The same people with the strata ignored."""
        return TableResult(self._counts.without_strata(), self._sampling)

    def by_stratum(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        measure: Names = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Each stratum analysed alone: by default its ratio and its paf, with score intervals.

        Takes the arguments of `summary_frame`, and is indexed by stratum and measure.
        """
        tables, squares = self._sample.tables, self._counts.squares
        if squares is not None:
            alone = with_dispersion(self._sampling, self._cells[:, None], squares[:, None])
            tables = replace(tables, sampling=alone)
        inference = Inference(tables)
        chosen = inference.choose(method, measure, {})
        if measure is None:
            chosen = {m: chosen[m] for m in (self._sampling.ratio, "paf")}
        check_options(options, chosen.values())
        frame = inference.frame(chosen, alpha, options)
        keys = [label for label in self._labels for _ in chosen]
        return frame.set_axis(labelled_index(keys, self._names, frame.index))

    @quietly
    def confounding(self) -> pd.DataFrame:
        """Walter's split of the crude paf into a part due to confounding and a remainder.

        The confounding part is the crude paf that would be seen if the exposure had no effect in
        any stratum. The remainder is not an adjusted paf and can be far from one: in the example
        it is 0.486, where the Mantel-Haenszel estimate is 0.335.

        Examples
        --------
        >>> import epiar
        >>> df = epiar.datasets.load("heart_by_age")
        >>> df.ar.case_control("case", "smoking", strata="age").confounding()["estimate"].round(3)
        crude          0.341
        confounding   -0.145
        remainder      0.486
        Name: estimate, dtype: float64
        """
        self._require_estimates()
        a, b, c, d = self._sample.tables.cells
        size1, size0 = self._sampling.denominators([a, c], [b, d])
        if (undefined := (c == 0) & (a > 0)).any():
            strata = self._wording.listing(undefined)
            raise NotEstimableError(
                "Walter's decomposition divides by each stratum's unexposed cases, and there are "
                f"none in {strata}. Merge strata, or compare with .crude()."
            )
        without_effect = np.where(c > 0, a * size0 / c, size1).sum()
        confounding = 1 - c.sum() * (without_effect + size0.sum()) / (size0.sum() * (a + c).sum())
        crude = float(self._sample.crude.values["paf"])
        adjusted = words.number(self.params["paf"])
        rows = {
            "crude": (crude, "the paf with the strata ignored"),
            "confounding": (confounding, "the crude paf if exposure had no effect"),
            "remainder": (
                crude - confounding,
                f"caution: not the adjusted paf, which is {adjusted}",
            ),
        }
        return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "note"])

    def plot(
        self,
        measure: Names = None,
        *,
        alpha: float = 0.05,
        method: MethodChoice = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """A forest plot of one measure (the paf) in each stratum, crude and adjusted.

        `method` applies to the adjusted line. A list of measures draws their adjusted values.
        """
        if not isinstance(measure, str | None):
            return super().plot(measure, alpha=alpha, method=method, ax=ax, **options)
        measure, shown = measure or "paf", self._wording.largest()
        adjusted = self.summary_frame(alpha, method, measure, **options)
        strata = self.by_stratum(alpha, measure=measure).iloc[shown]
        frame = pd.concat([strata, self.crude().summary_frame(alpha, measure=measure), adjusted])
        labels = [*(words.label(self._labels[i]) for i in shown), "Crude", "Adjusted"]
        ax = draw_frame(frame.set_axis(labels), [measure], alpha, ax, pooled=2)
        part = f" ({len(shown)} of {len(self._labels):,})" if len(shown) < len(self._labels) else ""
        ax.set_ylabel(", ".join(self._names) + part, parse_math=False)
        return ax

    def _by_level(self) -> Strata:
        return self._sample

    def _z(self, measure: str) -> float:
        # The Mantel-Haenszel test knows nothing of the user's weights.
        if self._sample.standard is not None:
            return Result._z(self, measure)
        return super()._z(measure)

    def _tests(self) -> dict[str, Test]:
        return strata_tests(self._sample)


def _read_standard(standard: Any, counts: PeopleCounts) -> tuple[Array, list[Hashable]]:
    """Each stratum's weight, and the strata that were given one but have no data."""
    labels = counts.strata_labels
    if not hasattr(standard, "items"):
        # Only numbered strata, as from a list of tables, have an order that the user can see.
        if np.ndim(standard) != 1 or labels != tuple(range(1, len(standard) + 1)):
            raise InputError(
                f"standard= needs a weight for each of the {len(labels)} strata, by name. Give a "
                f"dict: {words.listing(map(repr, labels))}."
            )
        standard = dict(zip(labels, standard, strict=True))
    weights, strays = weights_by_label(standard, labels, "The weights in standard=")
    absent = [label for label in strays if standard[label] > 0]
    unnamed = np.flatnonzero(np.isnan(weights) & counts.cells.any(axis=(1, 2)))
    if len(unnamed) and not absent:
        raise InputError(
            f"standard= has no weight for {words.listing(repr(labels[i]) for i in unnamed)}. Give "
            "every stratum one; 0 leaves it out."
        )
    weights = np.nan_to_num(weights)
    if not (weights.any() or absent):
        raise InputError("The weights in standard= are all 0. Give some stratum a weight.")
    return weights / (weights.sum() or 1), absent
