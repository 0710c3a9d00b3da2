"""The result of a bias analysis."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from epiar._core.arrays import quietly
from epiar._core.errors import InputError, NotEstimableError, unknown
from epiar._core.words import confidence
from epiar._designs.bias.sample import Corrected
from epiar._designs.measures import MEASURES
from epiar._designs.sample import Sample
from epiar._intervals.inference import MethodChoice, Names, as_names
from epiar._report.bias_plots import draw_draws, draw_strengths
from epiar._report.sentences import Finding
from epiar._report.wording.bias import BiasWording, finding
from epiar._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ("confounding", "draws")


class BiasResult(Result):
    """A fraction corrected for bias. It comes from `Result.bias`.

    Its measures are ``paf``, ``afe`` and ``case_exposure``. It adds `draws`, `impossible` and
    `uncorrected` to what every result offers. The default interval, ``total_error``, holds both
    random and systematic error, and ``method="systematic"`` holds only the second. Its standard
    errors and p-values come from the draws.
    """

    _sample: Corrected

    def __init__(self, sample: Corrected, uncorrected: Any):
        super().__init__(sample, uncorrected._reading)
        self._uncorrected: Result = uncorrected

    @cached_property
    def _wording(self) -> BiasWording:
        return BiasWording(self._inference, self._uncorrected._wording)

    @property
    def nobs(self) -> int:
        """The number of people used."""
        return self._uncorrected.nobs

    @property
    def uncorrected(self) -> Result:
        """The result that was corrected."""
        return self._uncorrected

    @property
    def draws(self) -> pd.DataFrame:
        """The possible draws with total error: each measure, and each uncertain parameter."""
        return pd.DataFrame(self._sample.total | self._sample.parameters)

    @property
    def impossible(self) -> float:
        """The share of the draws left out, for a count below 0 or a parameter out of range."""
        return self._sample.impossible

    def _parts(self) -> list[tuple[Sample, str]]:
        return self._uncorrected._parts()

    def _z(self, measure: str) -> float:
        draws = self._sample.total[measure]
        if not (self._sample.has_random_error and np.ptp(draws)):
            return np.nan
        below = np.sum(draws < 0) + np.sum(draws == 0) / 2
        return float(-special.ndtri((below + 0.5) / (len(draws) + 1)))

    def _prevalence(self, level: Any) -> float:
        raise NotEstimableError(
            "A bias analysis gives no corrected prevalence of exposure. Leave out prevalence=."
        )

    def coverage(
        self, measure: str = "paf", methods: Names = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """Not available, as it depends on whether the bias parameters are right."""
        raise NotEstimableError(
            "The coverage of a bias analysis depends on whether its parameters are right, which "
            "the data cannot show. The manual has simulated figures for when they are."
        )

    @quietly
    def plot(
        self,
        measure: Names = None,
        *,
        kind: str | None = None,
        alpha: float = 0.05,
        method: MethodChoice = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """The spread of the draws, or the fraction over a grid of a confounder's two strengths.

        Parameters
        ----------
        measure : str, optional
            For the draws, one measure in place of the ``paf``.
        kind : {"draws", "confounding"}, optional
            "draws" sets their distribution beside the uncorrected interval. "confounding" shades
            the fraction by the confounder's risk ratio and its link to the exposure, with the line
            at which it reaches 0. That is the default when the only bias is confounding of a fixed
            size, or when there is none.
        alpha, method, **options
            As in `summary_frame`. `method` is that of the uncorrected interval beside the draws.
        ax : Axes, optional
            By default, those of a new figure.

        Returns
        -------
        Axes
        """
        biases, before = self._sample.biases, self._uncorrected
        shares = self._sample.before_confounding
        has_ratio = all(0 < each < np.inf for each in shares)
        if kind is None:
            of_draws = biases.in_the_data or biases.uncertain or measure or method
            kind = "draws" if of_draws or not has_ratio else "confounding"
        if kind == "confounding" and not has_ratio:
            raise NotEstimableError(
                "An empty cell makes the ratio 0 or infinite, so no confounder moves the estimate. "
                "Plot kind='draws', or see e_value() for the limit."
            )
        if kind not in _KINDS:
            raise unknown("kind of plot", kind, _KINDS)
        name, *others = as_names(measure or "paf")
        if others or (kind == "confounding" and name != "paf"):
            raise InputError("The draws are plotted for one measure, and the grid for the paf.")
        if kind == "confounding":
            limit = (
                np.nan if biases.in_the_data else before.e_value(0, alpha)["bias_factor"].iloc[1]
            )
            return draw_strengths(shares, biases.confounder, limit, alpha, ax)
        intervals, random = {}, self._sample.has_random_error
        if random:
            intervals["Corrected, with total error"] = finding(self._inference, name, alpha)
        if biases.uncertain or not random:
            systematic = finding(self._inference, name, alpha, "systematic")
            intervals["Corrected, with systematic error"] = systematic
        if before._sample.gives(name):
            row = before.summary_frame(alpha, method, name, **options).iloc[0]
            intervals["Uncorrected"] = Finding(row["estimate"], row["ci_lower"], row["ci_upper"])
        title = f"{MEASURES[name].title}, with {confidence(alpha)} limits"
        return draw_draws(self._sample.total[name], intervals, name, title, ax)
