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
        figure, which assumes that the exposures are independent and that their ratios multiply.

        The keywords answer six questions, and are listed below in this order.

        - Whose cases are they? `cases`, `strata`, `outcome` and `by`.
        - What are people exposed to? `factor` and `level`, with `exposure_prevalence` or
          `case_exposure`. For a dose, `exposure`, `exposure_sd`, `distribution` and
          `exposure_range`.
        - How much does that raise the risk? `risk_ratio` with any `increment`, or a `curve`; and
          the `reference`.
        - What would a policy change? `target`, `reduction` or `target_exposure`.
        - Do the factors overlap? `communality`.
        - How sure are the inputs? The keywords that end in ``_ci``, `n`, `ratio_id`,
          `prevalence_id`, `correlation` and `input_alpha`.

        Parameters
        ----------
        cases : column name or float
            All the cases of a stratum and outcome, repeated on each of its rows. Any amount will
            do, such as years of life lost or cost. A number serves for one stratum and outcome.
        strata : column name or list, optional
            The columns that divide the population into groups, such as age and sex.
        outcome : column name, optional
            The disease. An outcome whose rows hold cases but no factor, ratio, prevalence or dose
            counts in the total of cases, and none of its cases are attributed.
        by : column name or list, optional
            Gives subtotals, as by sex or by outcome, in a `ResultCollection`.
        factor : column name, optional
            The risk factor, if there are several.
        level : column name, optional
            The level of exposure. A row for the reference level, with a ratio of exactly 1, may be
            present or absent.
        exposure_prevalence : column name, optional
            The share of the stratum's people who are at the row's level, for Levin's formula. That
            formula is biased if the ratio was adjusted for a confounder that is not among the
            strata. Leave it blank for a factor whose dose describes everybody.
        case_exposure : column name, optional
            The share of the stratum's cases who are at the row's level, for Miettinen's formula,
            which also holds for an adjusted ratio. It takes the place of `exposure_prevalence`.
        exposure : column name, optional
            A dose, or the mean dose if `exposure_sd` is given. Leave it blank for a factor that has
            categories instead.
        exposure_sd : column name, float or dict by factor, optional
            The standard deviation of the dose between people. Without it, everybody in a row has
            the same dose.
        distribution : {"normal", "lognormal", "gamma"} or dict by factor, optional
            The distribution that has this mean and standard deviation. The default is the normal.
        exposure_range : two floats or dict by factor, optional
            The lowest and highest doses that anybody has. The distribution is cut there and
            rescaled. It is needed if a long tail would make the mean ratio infinite.
        risk_ratio : column name, optional
            The ratio against the reference level, or per `increment` of a dose. It is needed for
            every row that has no `curve`.
        increment : float, column name or dict by factor, optional
            The rise in dose that `risk_ratio` is for.
        curve : DataFrame or dict, optional
            A risk curve, with the columns ``dose`` and ``ratio``, and optionally ``low`` and
            ``high``. A dict holds curves by factor, by outcome, or by ``(factor, outcome)``. One
            frame may also hold several curves, if it has the table's columns that tell them apart.
        reference : value or dict by factor, optional
            For a dose, a number, or a threshold such as ``epiar.at_most(115)`` below which the
            risk does not change. For a curve, the default is the dose at which its ratio is 1. For
            categories, it names the reference level, whose ratio may then be blank.
        target : column name, float or dict by factor, optional
            The prevalence under a policy. With any policy, the result is the cases that would be
            avoided, and a factor that no policy names is unchanged.
        reduction : column name, float or dict by factor, optional
            The share of the exposed who move to the reference level, such as 0.15 for a cut of
            15%. Unlike a target, it follows the prevalence when that is uncertain.
        target_exposure : column name, float, function or dict by factor, optional
            The dose under a policy. A column or a number is each row's new dose; with `exposure_sd`
            it is the new mean, and everybody moves by the same amount. A function such as
            ``lambda x: x - 5``, or a cap such as ``epiar.at_most(15)``, changes each person's dose.
        communality : column name, float or dict by factor, optional
            The share of each factor's variance that it has in common with the others. The joint
            figure then weights each factor's fraction by 1 minus this, as papers on dementia do.
            Those weights are a convention, which no model of the overlap gives.
        risk_ratio_ci, exposure_prevalence_ci, case_exposure_ci : two column names, optional
            The lower and upper limits. A figure without them is taken as exact, and a note says so.
        n : column name or int, optional
            The size of the sample behind each stratum's shares, in place of their limits.
        ratio_id : column name, optional
            Marks the ratios or curves that come from one estimate, so that they rise and fall
            together. They may differ, as when one ratio is attenuated by age. By default, only
            rows with the same factor, outcome, ratio and limits are taken as one estimate.
            That rule still holds for a factor whose ids are all blank.
        prevalence_id : column name, optional
            Tells apart separate estimates that have the same factor, level, share and limits.
        correlation : float, default 0.5
            The correlation between the log ratios of one factor's levels, which share a reference
            group.
        input_alpha : float, default 0.05
            The published limits have a confidence level of 1 - `input_alpha`.

        Returns
        -------
        BurdenResult or ResultCollection
            The attributable cases and the paf, or a collection of such results with `by`. The
            default limits are by "propagation", and ``method="wald"`` gives the delta method's.

        See Also
        --------
        epiar.from_published : The fraction from one ratio and one prevalence.
        epiar.plots.dose_response : Draws the curve over the distribution of doses.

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

        The share of deaths avoided if everybody's blood pressure were 5 mmHg lower:

        >>> pressure = pd.DataFrame([{"deaths": 1000, "mean": 135, "sd": 18, "rr": 1.4}])
        >>> res = pressure.ar.burden(
        ...     cases="deaths",
        ...     exposure="mean",
        ...     exposure_sd="sd",
        ...     risk_ratio="rr",
        ...     increment=10,
        ...     reference=epiar.at_most(115),
        ...     target_exposure=lambda x: x - 5,
        ... )
        >>> print(round(res.params["paf"], 3))
        0.144
        """
        from epiar._calls.burden import burden

        return burden(self._frame, **with_columns_listed(self._frame, keywords))
