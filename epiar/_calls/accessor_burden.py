"""`df.ar.burden`. Like the rest of the accessor, it imports what it needs when it is called."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, overload

from epiar._calls.accessor_base import OnFrame
from epiar._calls.keywords import BurdenKeywords, By, Named
from epiar._calls.signatures import takes, with_columns_listed

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from epiar._results.burden import BurdenResult
    from epiar._results.collection import ResultCollection


class BurdenCall(OnFrame):
    @overload
    def burden(self, *, by: None = None, **keywords: Unpack[BurdenKeywords]) -> BurdenResult: ...
    @overload
    def burden(
        self, *, by: Named, **keywords: Unpack[BurdenKeywords]
    ) -> ResultCollection[BurdenResult]: ...
    @takes(BurdenKeywords, By)
    def burden(self, **keywords: Any) -> BurdenResult | ResultCollection[BurdenResult]:
        """The cases attributable in a population, from published ratios and prevalences.

        The frame has one row for each stratum, and for each level, factor and outcome if those
        are named. Strata, outcomes and one factor's levels add up. Several factors give a joint
        figure, which assumes independent exposures and ratios that multiply.

        Parameters
        ----------
        cases : column name
            All the cases of a stratum and outcome, repeated on each of its rows. Any amount will
            do, such as years of life lost or cost. A number serves for one stratum and outcome.
        risk_ratio : column name
            Against the reference level, or per `increment` of a dose.
        exposure_prevalence, case_exposure : column name
            The share at the row's level, of the stratum's people (Levin's formula) or of its
            cases (Miettinen's). Give one. Levin's is biased if the ratio was adjusted for a
            confounder that is not among the strata.
        risk_ratio_ci, exposure_prevalence_ci, case_exposure_ci : two column names, optional
            Lower and upper limits. A figure without them is taken as exact, and a note says so.
        n : column name or int, optional
            The size of the sample behind each stratum's shares, in place of their limits.
        strata : column name or list, optional
            Groups of different people, such as age and sex.
        level, factor, outcome : column name, optional
            The level of exposure, the risk factor and the disease. A row for the reference level,
            with a ratio of exactly 1, may be present or absent.
        by : column name or list, optional
            Subtotals, as by sex or outcome, in a `ResultCollection`.
        target : column name, float or dict by factor, optional
            The prevalences under a policy. The result is then the cases that it would avoid. A
            factor that a dict leaves out is unchanged.
        exposure : column name, optional
            A dose. Without shares, everybody in the stratum has it.
        increment : float, column name or dict by factor, optional
            The rise in dose that the ratio is for.
        reference : value or dict by factor, optional
            For a dose, a number or a threshold such as ``epiar.at_most(5)``. Otherwise the
            reference level, whose ratio may then be blank.
        ratio_id : column name, optional
            Marks the rows that repeat one published ratio, which is drawn once. By default they
            are those with the same factor, outcome, ratio and limits.
        prevalence_id : column name, optional
            Tells apart separate estimates that have the same factor, level, share and limits.
        correlation, input_alpha : float
            As in `epiar.from_published`.

        Returns
        -------
        BurdenResult, or a ResultCollection with `by`
            Limits are by "propagation"; ``method="wald"`` gives the delta method's.

        Examples
        --------
        With made-up figures:

        >>> import epiar
        >>> import pandas as pd
        >>> rows = pd.DataFrame(
        ...     {"age": ["35-64", "65+"], "deaths": [1100, 1500], "p": [0.25, 0.1]}
        ... ).assign(rr=3.0, low=2.4, high=3.75)
        >>> res = rows.ar.burden(
        ...     cases="deaths",
        ...     risk_ratio="rr",
        ...     risk_ratio_ci=("low", "high"),
        ...     exposure_prevalence="p",
        ...     strata="age",
        ... )
        >>> res.summary_frame(measure="attributable_cases").iloc[:, [0, 2, 3]].round()
                            estimate  ci_lower  ci_upper
        attributable_cases     617.0     469.0     772.0
        """
        from epiar._calls.burden import burden

        return burden(self._frame, **with_columns_listed(self._frame, keywords))
