"""The result of a fraction from published figures."""

from dataclasses import replace

from epiar._designs.published import Published
from epiar._intervals.wald import wald_statistic
from epiar._report.wording.published import PublishedWording
from epiar._results.result import Result


class PublishedResult(Result):
    """The result of `from_published`. See `Result` for the common members."""

    _sample: Published

    def __init__(self, wording: PublishedWording, n: int | None):
        super().__init__(wording)
        self._n = n

    @property
    def nobs(self) -> int:
        """The size of the sample behind the prevalence, or 0 if that was not given."""
        return self._n or 0

    def _z(self, measure: str) -> float:
        # Published limits may be lopsided, and only the side that faces no effect matters here.
        ratios, logs = self._sample.ratios, self._sample.ratios.logs
        facing = logs.below if self._sample.values["risk_ratio"] > 1 else logs.above
        symmetric = ratios._replace(logs=logs._replace(below=facing, above=facing))
        sample = replace(self._sample, ratios=symmetric)
        return float(wald_statistic(sample.estimates["risk_ratio"], "risk_ratio"))
