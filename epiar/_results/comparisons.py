"""The members of a collection against one another."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly
from epiar._core.checks import Array, check_alpha
from epiar._core.errors import InputError, NotEstimableError, unknown, warn
from epiar._core.progress import in_turn
from epiar._core.words import listing
from epiar._designs.measures import MEASURES
from epiar._designs.models.from_totals import FromTotals
from epiar._designs.tables.association import Test
from epiar._intervals import differences
from epiar._intervals.differences import (
    Contrasts,
    Differences,
    Estimates,
    PooledDifferences,
    comparison_scale,
)
from epiar._intervals.homogeneity import homogeneity_test
from epiar._intervals.inference import FRAME_COLUMNS
from epiar._intervals.registry import check_measure
from epiar._intervals.rubin import Imputed
from epiar._intervals.wald import SCALES, z_value
from epiar._results.correlation import correlation_of, grouped
from epiar._results.result import Result
from epiar._variance.imputations import combine

#: By member, the separate result of the user's that it came from; None if all came from one call.
Studies = Mapping[Hashable, Hashable] | None

_LET_IT_DIFFER = "To let an effect differ between subgroups, use by=."


def _copies(result: Result) -> list[Result]:
    return list(getattr(result, "_members", {None: result}).values())


class Comparison:
    """One measure in some results, with their correlations in each imputed copy."""

    @quietly
    def __init__(
        self,
        results: Mapping[Hashable, Result],
        studies: Studies,
        measure: str | None,
        independent: bool,
    ):
        self.keys, members = list(results), list(results.values())
        if any(each._sample.analysis == "bias" for each in members):
            raise NotEstimableError(
                "Bias analyses cannot be compared, as it is not known how far their parameters go "
                "together. Compare the uncorrected results, and show the corrected ones too."
            )
        self.measure = _checked_measure(members, measure)
        self._failed = np.array([bool(each._wording.fault()) for each in members])
        self._pooled = studies is None and isinstance(members[0]._sample, Imputed)
        if studies is None:
            together = [list(range(len(members)))]
        elif len(together := grouped(studies[key] for key in results)) > 1 and not independent:
            raise NotEstimableError(
                "These results were not estimated together, so their covariance is not known. If "
                "they come from different people, pass independent=True. Otherwise get them from "
                "one call, with by=, subgroups=, a list of exposures or a dict of scenarios."
            )
        by_copy = list(zip(*map(_copies, members), strict=True)) if self._pooled else [members]
        self.copies = in_turn(lambda own: self._estimates(own, together), by_copy, "Imputations")
        related = _share_a_fit(members, together)
        if independent and studies is None:
            related = any(np.any(x.correlation != np.eye(len(members))) for x in self.copies)
            apart = np.eye(len(members))
            self.copies = [Estimates(each.samples, self.measure, apart) for each in self.copies]
        if related:
            warn(
                "independent=True was followed, but some of these results are correlated, as they "
                "come from one study. Compare them in the collection that gave them, without it."
            )

    def _estimates(self, members: Sequence[Result], together: list[list[int]]) -> Estimates:
        correlation = np.eye(len(members))
        for places in (each for each in together if len(each) > 1):
            own = [members[i] for i in places]
            if isinstance(own[0]._sample, Imputed):
                pooled = Comparison(dict(enumerate(own)), None, self.measure, False)._moments()[1]
                found = pooled / np.sqrt(np.outer(np.diag(pooled), np.diag(pooled)))
            else:
                found = correlation_of(own, self.measure)
            correlation[np.ix_(places, places)] = found
        return Estimates([each._sample for each in members], self.measure, correlation)

    def _moments(self) -> tuple[Array, Array]:
        """The estimates and their covariance, on the scale on which they are compared."""
        if not self._pooled:
            return self.copies[0].values, self.copies[0].covariance
        values, covariances = zip(*((x.values, x.covariance) for x in self.copies), strict=True)
        pooled = combine(np.array(values), np.array(covariances), np.inf)
        return pooled.mean, pooled.covariance

    @quietly
    def covariance(self) -> Array:
        (values, covariance), scale = self._moments(), comparison_scale(self.measure)
        slopes = scale.slope(scale.back(values))
        return covariance / np.outer(slopes, slopes)

    @quietly
    def contrasts(
        self, first: Array, second: Array, alpha: float, method: str | None
    ) -> pd.DataFrame:
        method = check_method(method, differences.METHODS)
        each = [Differences(copy, first, second) for copy in self.copies]
        found: Contrasts = PooledDifferences(each) if self._pooled else each[0]
        z, scale = np.full(len(first), z_value(check_alpha(alpha))), comparison_scale(self.measure)
        below, above = differences.distances(found, method, z)
        estimates = scale.back(found.values)
        limits = scale.back(found.values - below), scale.back(found.values + above)
        columns = estimates, found.std_errs / scale.slope(estimates), *limits, method
        frame = pd.DataFrame(dict(zip(FRAME_COLUMNS, columns, strict=True)))
        self._warn_of(each, np.isnan(limits[0]), method)
        return frame.assign(pvalue=differences.p_values(found, method))

    def _warn_of(self, copies: Sequence[Differences], lacking: Array, method: str) -> None:
        first, second = copies[0].first, copies[0].second
        constant = np.any([each.constant for each in copies], axis=0)
        unrelated = np.any([np.isnan(x.correlation[first, second]) for x in self.copies], axis=0)

        def named(chosen: Array) -> str:
            pairs = zip(first[chosen], second[chosen], strict=True)
            return listing(f"{self.keys[i]!r} against {self.keys[j]!r}" for i, j in pairs)

        if constant.any():
            warn(
                f"There is no interval or test for {named(constant)}, as the analysis makes their "
                f"{self.measure} the same. {_LET_IT_DIFFER}"
            )
        if (lacking & ~constant).any():
            cure = "See their own summaries" if method == "mover" else "Try method='mover'"
            warn(
                f"There is no interval or test for {named(lacking & ~constant)}, as one of the two "
                f"has no finite {self.measure}, or no uncertainty to go by. {cure}."
            )
        if (unrelated & ~lacking).any():
            warn(
                f"For {named(unrelated & ~lacking)}, an empty cell leaves the correlation unknown. "
                "It was taken as 0, so the limits and p-value are rough."
            )

    @quietly
    def homogeneity(self, members: Array, method: str | None) -> Test:
        scales = {"wald": comparison_scale(self.measure)}
        if MEASURES[self.measure].kind == "fraction":
            scales = {"log_complement": SCALES["log_complement"], **scales}
        scale = scales[check_method(method, list(scales))]

        def named(chosen: Array) -> str:
            return listing(repr(self.keys[i]) for i in members[chosen])

        if (failed := self._failed[members]).any():
            warn(f"The test leaves out {named(failed)}, where nothing can be estimated.")
            members = members[~failed]
        found = homogeneity_test(self.copies, members, scale)
        if not np.isnan(found.pvalue):
            return found
        if (lacking := np.any([np.isnan(x.std_errs[members]) for x in self.copies], axis=0)).any():
            why = (
                f"the {self.measure} of {named(lacking)} has no standard error, as with an empty "
                "cell. Merge small groups, or compare them in pairs with contrast()."
            )
        elif len(members) > 1 and not found.df:
            why = f"the analysis makes the {self.measure} the same in all. {_LET_IT_DIFFER}"
        else:
            why = "it needs two or more results, and more clusters than results. Merge groups."
        warn(f"There is no test of homogeneity, as {why}")
        return found


def check_method(method: Any, choices: Sequence[str]) -> str:
    """The first of the choices is the default."""
    if method is not None and not (isinstance(method, str) and method in choices):
        raise unknown("method for this comparison:", method, choices)
    return method or choices[0]


def _checked_measure(members: Sequence[Result], measure: Any) -> str:
    sound = [each._sample for each in members if not each._wording.fault()] or [members[0]._sample]
    measure = sound[0].fraction if measure is None else measure
    if not isinstance(measure, str):
        raise InputError("A comparison is of one measure. Name it, as in measure='paf'.")
    for sample in sound:
        check_measure(sample.holding(measure), measure)
    return measure


def _share_a_fit(members: Sequence[Result], together: list[list[int]]) -> bool:
    """Whether results that are said to come from separate studies are seen not to."""
    seen: dict[int, int] = {}
    for study, places in enumerate(together):
        for sample in (members[i]._sample for i in places):
            rows = sample.estimator.sampling.sample if isinstance(sample, FromTotals) else sample
            if seen.setdefault(id(rows), study) != study:
                return True
    return False
