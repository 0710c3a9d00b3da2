"""The methods of `df.ar` that take a formula."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, overload

from epiar._calls.accessor_base import OnFrame
from epiar._calls.keywords import By, Columns, ModelKeywords, Named, Subgroups, SurvivalKeywords
from epiar._calls.signatures import request_of, takes

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from epiar._results.collection import ResultCollection
    from epiar._results.model import ModelResult
    from epiar._results.result import Result
    from epiar._results.survival import SurvivalResult


class ModelCalls(OnFrame):
    @overload
    def adjusted(
        self,
        formula: str,
        exposure: str | Sequence[str] | None = None,
        *,
        design: str,
        subgroups: None = None,
        by: None = None,
        **keywords: Unpack[ModelKeywords],
    ) -> ModelResult: ...
    @overload
    def adjusted(
        self,
        formula: str,
        exposure: str | Sequence[str] | None = None,
        *,
        design: str,
        subgroups: Named,
        by: None = None,
        **keywords: Unpack[ModelKeywords],
    ) -> ResultCollection[ModelResult]: ...
    @overload
    def adjusted(
        self,
        formula: str,
        exposure: str | Sequence[str] | None = None,
        *,
        design: str,
        subgroups: Columns = None,
        by: Named,
        **keywords: Unpack[ModelKeywords],
    ) -> ResultCollection[Result]: ...
    @takes(ModelKeywords, Subgroups, By)
    def adjusted(
        self,
        formula: str,
        exposure: str | Sequence[str] | None = None,
        *,
        design: str,
        **keywords: Any,
    ) -> ModelResult | ResultCollection[Result]:
        """Fit a regression model and estimate adjusted attributable fractions from it.

        The model is logistic: conditional for matched sets, and Poisson with `person_time`.
        See `epiar.from_model` for the method.

        Parameters
        ----------
        formula : str
            Such as ``"case ~ smoke * sex + bs(age, df=4)"``. The left side is one column.
        exposure : column name or list
            Not needed with `scenario`.
        design : {"cohort", "cross_sectional", "case_control", "matched"}
        reference : value, or dict by column
            Needed for an exposure with more than two values; all the others count as exposed.
            For a measurement it may be `epiar.at_most`, `epiar.at_least` or `epiar.between`.
        exposed : list, or dict by column
            Optional here. If given, a value that is not listed is refused.
        scenario : callable or dict of them, optional
            A function from the complete rows to a changed frame. ``paf`` is then its impact
            fraction. The changed values are taken as exact, even by the bootstrap. A dict of
            functions by name gives a result for each from the one fit, ready for
            `ResultCollection.contrast`.
        groups : column name or list
            The matched sets, which may have several cases each.
        weights, cluster : column name
            Sampling weights and cluster ids, for a design-based variance.
        person_time : column name
            For rates in a cohort. The outcome may then be a count.
        aggregated : bool, optional
            Whether rows are cells of a person-time table rather than people. By default they are
            when there are fewer than 50 rows and some count exceeds 1.
        family : statsmodels family, optional
            Binomial with another link, or Poisson, for a cohort or cross-section.
        propensity : str or list, optional
            The confounders that predict exposure, as terms (``"age + C(region)"``) or columns. The
            fraction is then doubly robust: right if either this logistic model or the outcome's
            is. It is for a yes-or-no outcome in a cohort or cross-section.
        mediators : list of str, optional
            A formula for each thing that the exposure affects on its way to the outcome, as in
            ``["bmi ~ inactive + age"]``. These then respond when the exposure is removed, so
            ``paf`` is the total fraction, and `ModelResult.pathways` divides it. An exposure may
            have a formula too. A mediator with two values gets a logistic model, one with
            categories a multinomial model, and a measurement a linear one. A case-control study
            needs `outcome_prevalence`.
        outcome_prevalence : float, optional
            For a case-control study, the population's risk of the outcome. It gives the measures
            of risk, and lifts the assumption of a rare outcome.
        survey : Survey, optional
            A survey's weights, strata and units, in place of `weights` and `cluster`.
        subgroups : column name or list
            One result for each subgroup, from one model. `by` fits a model to each, and the two
            can be combined.

        Returns
        -------
        ModelResult, or a ResultCollection with `by`, `subgroups` or several scenarios

        Examples
        --------
        >>> import epiar
        >>> import pandas as pd
        >>> df = pd.DataFrame({"case": [1, 0, 1, 0], "x": [1, 1, 0, 0], "n": [55, 19, 128, 164]})
        >>> res = df.ar.adjusted("case ~ x", "x", design="case_control", freq="n")
        >>> res.params[["odds_ratio", "paf"]].round(3).tolist()
        [3.709, 0.22]
        """
        from epiar._calls.adjusted import open_regression

        request = request_of(
            self._frame, keywords, formula=formula, exposure=exposure, design=design
        )
        return open_regression(request).results()

    @overload
    def survival(
        self,
        formula: str,
        exposure: str | Sequence[str] | None = None,
        *,
        time: Hashable,
        subgroups: None = None,
        by: None = None,
        **keywords: Unpack[SurvivalKeywords],
    ) -> SurvivalResult: ...
    @overload
    def survival(
        self,
        formula: str,
        exposure: str | Sequence[str] | None = None,
        *,
        time: Hashable,
        subgroups: Named,
        by: None = None,
        **keywords: Unpack[SurvivalKeywords],
    ) -> ResultCollection[SurvivalResult]: ...
    @overload
    def survival(
        self,
        formula: str,
        exposure: str | Sequence[str] | None = None,
        *,
        time: Hashable,
        subgroups: Columns = None,
        by: Named,
        **keywords: Unpack[SurvivalKeywords],
    ) -> ResultCollection[Result]: ...
    @takes(SurvivalKeywords, Subgroups, By)
    def survival(
        self,
        formula: str,
        exposure: str | Sequence[str] | None = None,
        *,
        time: Hashable,
        **keywords: Any,
    ) -> SurvivalResult | ResultCollection[Result]:
        """Estimate attributable fractions from time-to-event data, with a Cox model.

        The keywords that are not described here are as in `adjusted`.

        Parameters
        ----------
        formula : str
            Such as ``"died ~ smoke + age"``. The left side is the status column.
        exposure : column name or list
            Not needed with `scenario`.
        time : column name
            When each row ends, by an event or by censoring: numbers or timedeltas.
        entry : column name, optional
            When each row comes under observation, on the same scale (delayed entry).
        start : number or timedelta, optional
            The time from which risks are counted. Risks with `entry` need it, unless everybody
            enters at the same time.
        among : {"at_risk", "entrants"}
            Whose risks are averaged. By default, those of the people who are at risk at `start`.
            "entrants" takes everybody in the study, including those who left before `start` or
            entered after it.
        id : column name or list, optional
            The person, where some have several rows. There are risks only if no term changes
            within a person, and nobody has rows after an event.
        strata : column name or list, optional
            Each stratum has a baseline hazard of its own.
        competing : value or list, optional
            The status codes of other causes, each of which gets a model. Codes in an inner list
            share one, as in ``[2, [3, 4]]``.
        ties : {"efron", "breslow"}
        estimator : {"cox", "kaplan_meier"}
            "kaplan_meier" takes risks from a curve for each exposure group and stratum
            (Aalen-Johansen with `competing`). The formula then holds only the exposures.

        Returns
        -------
        SurvivalResult, or a ResultCollection with `by`, `subgroups` or several scenarios

        Examples
        --------
        >>> import epiar
        >>> import pandas as pd
        >>> df = pd.DataFrame({"years": [2, 5, 2, 5], "died": [1, 0, 1, 0], "smoke": [1, 1, 0, 0]})
        >>> df["n"] = [30, 70, 10, 90]
        >>> res = df.ar.survival(
        ...     "died ~ smoke", "smoke", time="years", freq="n", estimator="kaplan_meier"
        ... )
        >>> res.at(5).params[["risk", "risk_at_reference", "paf"]].round(3).tolist()
        [0.2, 0.1, 0.5]
        """
        from epiar._calls.survival import open_survival

        request = request_of(self._frame, keywords, formula=formula, exposure=exposure, time=time)
        return open_survival(request).results()
