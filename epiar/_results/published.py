"""The result of a fraction from published figures."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from epiar._designs.published import Published
from epiar._intervals.inference import MethodChoice
from epiar._intervals.wald import wald_statistic
from epiar._records.counts import Reading
from epiar._report.wording.published import Given, PublishedWording
from epiar._results.levels import Level, describe
from epiar._results.result import Result


class PublishedResult(Result):
    """The result of `from_published`. See `Result` for the common members."""

    _sample: Published

    def __init__(
        self, sample: Published, reading: Reading, inputs: Given, n: int | None, labels: list[Any]
    ):
        super().__init__(sample, reading)
        self._inputs, self._n, self._labels = inputs, n, labels

    @cached_property
    def _wording(self) -> PublishedWording:
        return PublishedWording(self._inference, self._reading, self._inputs)

    @property
    def nobs(self) -> int:
        """The size of the sample behind the prevalence, or 0 if that was not given."""
        return self._n or 0

    def levels(self, alpha: float = 0.05, method: MethodChoice = None) -> pd.DataFrame:
        """Each level's ratio, and its share of the paf. The shares sum to the paf.

        Levels are numbered from 1, as they were given. Takes the arguments of `summary_frame`, and
        is indexed by level and measure.

        Examples
        --------
        >>> import epiar
        >>> res = epiar.from_published([1.2, 1.5], exposure_prevalence=[0.3, 0.2])
        >>> res.levels().xs("paf", level="measure")["estimate"].round(4).tolist()
        [0.0517, 0.0862]
        """
        return describe(self._levels(), ["level"], alpha, method)

    def _levels(self) -> list[Level]:
        samples = (replace(self._sample, level=i) for i in range(len(self._labels)))
        return [
            Level(label, None, dict.fromkeys(["risk_ratio", "paf"], sample))
            for label, sample in zip(self._labels, samples, strict=True)
        ]

    def _prevalence(self, level: Level | None) -> float:
        shares = self._inputs.shares
        return float(shares[self._labels.index(level.label)] if level else shares.sum())

    def _z(self, measure: str) -> float:
        # Published limits may be lopsided, and only the side that faces no effect matters here.
        ratios, logs = self._sample.ratios, self._sample.ratios.logs
        facing = logs.below if self._sample.values["risk_ratio"] > 1 else logs.above
        symmetric = ratios._replace(logs=logs._replace(below=facing, above=facing))
        sample = replace(self._sample, ratios=symmetric)
        return float(wald_statistic(sample.estimates["risk_ratio"], "risk_ratio"))
