"""`df.ar`. Its imports wait for the first call, so that `import epiar` stays quick."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, overload

import pandas as pd

from epiar._calls.accessor_burden import BurdenCall
from epiar._calls.accessor_models import ModelCalls
from epiar._calls.keywords import (
    By,
    CaseControlKeywords,
    CohortKeywords,
    Columns,
    InteractionKeywords,
    MatchedKeywords,
    Named,
    SampledCaseControl,
    SampledCohort,
    SampledMatched,
    SampledUnmatched,
    UnmatchedKeywords,
)
from epiar._calls.signatures import request_of, takes, with_columns_listed

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from epiar._results.collection import ResultCollection
    from epiar._results.interaction import InteractionResult
    from epiar._results.matched import MatchedResult
    from epiar._results.model import ModelResult
    from epiar._results.result import Result
    from epiar._results.stratified import StratifiedResult
    from epiar._results.table import TableResult


@pd.api.extensions.register_dataframe_accessor("ar")
class Accessor(ModelCalls, BurdenCall):
    """Attributable fractions from records: ``df.ar``, or ``epiar.ar(frame)`` for other engines.

    These keywords mean the same in every method that has them.

    Parameters
    ----------
    outcome, exposure : column name
        ``exposure`` may be a list: several factors removed together.
    strata : column name or list
        Adjust for these, and pool.
    by : column name or list
        Analyse each subgroup alone, and return a `ResultCollection`.
    freq : column name
        Counts, for data that is already aggregated.
    event : value or list
        The outcome values that mark a case, if they cannot be read unaided.
    non_event : value or list
        The other outcome values that are not missing; needed when there are several.
    reference : value, or dict by column
        The unexposed value, likewise. A dict may name columns that a call does not use.
    exposed : list, or dict by column
        The exposed values; needed when a column has more than two.
    na_values : value, list, or dict by column
        Further codes that mean missing, such as 9.
    missing : {"drop", "raise"}
        Dropped rows are counted in the summary.
    estimator : str
        "mantel_haenszel" by default. Matched sets also have "conditional" and "ejigou_mchugh";
        strata have "standardized".
    standard : dict by stratum
        For "standardized": the share of cases that each stratum stands for; by default its own.
    weights : column name
        Sampling weights: how many people of the population each row stands for.
    cluster : column name or list
        The groups in which people were sampled, such as clinics or families.
    survey : Survey
        The weights and design of a sample survey, in place of `weights` and `cluster`. With any of
        these three a table is analysed by a model, so the result is a `ModelResult`, and `strata`
        are standardised over.
    """

    @overload
    def matched(self, *, by: None = None, **keywords: Unpack[MatchedKeywords]) -> MatchedResult: ...
    @overload
    def matched(
        self, *, by: Named, **keywords: Unpack[MatchedKeywords]
    ) -> ResultCollection[MatchedResult]: ...
    @overload
    def matched(self, *, by: None = None, **keywords: Unpack[SampledMatched]) -> ModelResult: ...
    @overload
    def matched(
        self, *, by: Named, **keywords: Unpack[SampledMatched]
    ) -> ResultCollection[Result]: ...
    @takes(SampledMatched, By)
    def matched(self, **keywords: Any) -> MatchedResult | ModelResult | ResultCollection[Result]:
        """Analyse a matched case-control study with one case in each set.

        Parameters
        ----------
        case, control : column names
            For one row per set: the case's exposure, and one column or a list with the
            controls'. A blank control makes that set smaller.
        outcome, exposure, groups : column names
            For one row per person, in any order; `groups` holds the set's id.

        Returns
        -------
        MatchedResult, a ModelResult with `weights` or `cluster`, or a ResultCollection with `by`

        Examples
        --------
        >>> import epiar
        >>> df = epiar.datasets.load("bladder")
        >>> res = df.ar.matched(case="case", control=["ctrl1", "ctrl2"])
        >>> res.params[["odds_ratio", "paf"]].round(3).tolist()
        [1.689, 0.27]
        """
        from epiar._calls.from_records import from_sets

        return from_sets(request_of(self._frame, keywords, design="matched"))

    @overload
    def case_control(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        strata: None = None,
        by: None = None,
        **keywords: Unpack[CaseControlKeywords],
    ) -> TableResult: ...
    @overload
    def case_control(  # type: ignore[overload-overlap]
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        strata: Named,
        by: None = None,
        **keywords: Unpack[CaseControlKeywords],
    ) -> StratifiedResult: ...
    @overload
    def case_control(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        strata: None = None,
        by: Named,
        **keywords: Unpack[CaseControlKeywords],
    ) -> ResultCollection[TableResult]: ...
    @overload
    def case_control(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        strata: Named,
        by: Named,
        **keywords: Unpack[CaseControlKeywords],
    ) -> ResultCollection[StratifiedResult]: ...
    @overload
    def case_control(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        by: None = None,
        **keywords: Unpack[SampledCaseControl],
    ) -> ModelResult: ...
    @overload
    def case_control(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        by: Named,
        **keywords: Unpack[SampledCaseControl],
    ) -> ResultCollection[Result]: ...
    @takes(SampledCaseControl, By)
    def case_control(
        self, outcome: Hashable, exposure: Columns, **keywords: Any
    ) -> TableResult | StratifiedResult | ModelResult | ResultCollection[Result]:
        """Analyse an unmatched case-control study.

        Parameters
        ----------
        outcome_prevalence : float, optional
            The population's risk of the outcome, if known. It gives the measures of risk, and
            lifts the assumption of a rare outcome.

        Returns
        -------
        TableResult, a StratifiedResult with `strata`, a ModelResult with `weights`, `cluster` or
        `survey`, or a ResultCollection with `by`

        Examples
        --------
        >>> import epiar
        >>> df = epiar.datasets.load("heart_by_age")
        >>> res = df.ar.case_control("case", "smoking", strata="age")
        >>> res.params[["odds_ratio", "paf"]].round(3).tolist()
        [2.04, 0.335]
        """
        from epiar._calls.from_records import from_people

        return from_people(
            request_of(
                self._frame, keywords, design="case_control", outcome=outcome, exposure=exposure
            )
        )

    @overload
    def cohort(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        strata: None = None,
        by: None = None,
        **keywords: Unpack[CohortKeywords],
    ) -> TableResult: ...
    @overload
    def cohort(  # type: ignore[overload-overlap]
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        strata: Named,
        by: None = None,
        **keywords: Unpack[CohortKeywords],
    ) -> StratifiedResult: ...
    @overload
    def cohort(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        strata: None = None,
        by: Named,
        **keywords: Unpack[CohortKeywords],
    ) -> ResultCollection[TableResult]: ...
    @overload
    def cohort(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        strata: Named,
        by: Named,
        **keywords: Unpack[CohortKeywords],
    ) -> ResultCollection[StratifiedResult]: ...
    @overload
    def cohort(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        by: None = None,
        **keywords: Unpack[SampledCohort],
    ) -> ModelResult: ...
    @overload
    def cohort(
        self, outcome: Hashable, exposure: Columns, *, by: Named, **keywords: Unpack[SampledCohort]
    ) -> ResultCollection[Result]: ...
    @takes(SampledCohort, By)
    def cohort(
        self, outcome: Hashable, exposure: Columns, **keywords: Any
    ) -> TableResult | StratifiedResult | ModelResult | ResultCollection[Result]:
        """Analyse a cohort study.

        Parameters
        ----------
        exposure_prevalence : float, optional
            The share of the population exposed. Without it the sample stands for the population.
        person_time : column name, optional
            Time at risk, which gives rates in place of risks. The outcome may then be a count.
        aggregated : bool, optional
            Whether rows are cells of a person-time table, whose counts are Poisson, rather than
            people, whose repeated events may be overdispersed. By default they are when some count
            exceeds 1 and there are fewer than 50 rows, or just one for each stratum and level.

        Returns
        -------
        TableResult, a StratifiedResult with `strata`, a ModelResult with `weights`, `cluster` or
        `survey`, or a ResultCollection with `by`

        Examples
        --------
        >>> import epiar
        >>> df = epiar.datasets.load("cholesterol")
        >>> df.ar.cohort("chd", "high_cholesterol").params[["risk_ratio", "paf"]].round(3).tolist()
        [2.729, 0.496]
        """
        from epiar._calls.from_records import from_people

        return from_people(
            request_of(self._frame, keywords, design="cohort", outcome=outcome, exposure=exposure)
        )

    @overload
    def cross_sectional(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        strata: None = None,
        by: None = None,
        **keywords: Unpack[UnmatchedKeywords],
    ) -> TableResult: ...
    @overload
    def cross_sectional(  # type: ignore[overload-overlap]
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        strata: Named,
        by: None = None,
        **keywords: Unpack[UnmatchedKeywords],
    ) -> StratifiedResult: ...
    @overload
    def cross_sectional(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        strata: None = None,
        by: Named,
        **keywords: Unpack[UnmatchedKeywords],
    ) -> ResultCollection[TableResult]: ...
    @overload
    def cross_sectional(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        strata: Named,
        by: Named,
        **keywords: Unpack[UnmatchedKeywords],
    ) -> ResultCollection[StratifiedResult]: ...
    @overload
    def cross_sectional(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        by: None = None,
        **keywords: Unpack[SampledUnmatched],
    ) -> ModelResult: ...
    @overload
    def cross_sectional(
        self,
        outcome: Hashable,
        exposure: Columns,
        *,
        by: Named,
        **keywords: Unpack[SampledUnmatched],
    ) -> ResultCollection[Result]: ...
    @takes(SampledUnmatched, By)
    def cross_sectional(
        self, outcome: Hashable, exposure: Columns, **keywords: Any
    ) -> TableResult | StratifiedResult | ModelResult | ResultCollection[Result]:
        """Analyse a cross-sectional study.

        Returns
        -------
        TableResult, a StratifiedResult with `strata`, a ModelResult with `weights`, `cluster` or
        `survey`, or a ResultCollection with `by`

        Examples
        --------
        >>> import epiar
        >>> df = epiar.datasets.load("cholesterol")
        >>> df.ar.cross_sectional("chd", "high_cholesterol").conf_int().loc["paf"].round(3).tolist()
        [0.283, 0.66]
        """
        from epiar._calls.from_records import from_people

        return from_people(
            request_of(
                self._frame, keywords, design="cross_sectional", outcome=outcome, exposure=exposure
            )
        )

    @overload
    def interaction(
        self,
        outcome: Hashable,
        exposures: Sequence[Hashable],
        *,
        design: str,
        by: None = None,
        **keywords: Unpack[InteractionKeywords],
    ) -> InteractionResult: ...
    @overload
    def interaction(
        self,
        outcome: Hashable,
        exposures: Sequence[Hashable],
        *,
        design: str,
        by: Named,
        **keywords: Unpack[InteractionKeywords],
    ) -> ResultCollection[InteractionResult]: ...
    @takes(InteractionKeywords, By)
    def interaction(
        self, outcome: Hashable, exposures: Sequence[Hashable], *, design: str, **keywords: Any
    ) -> InteractionResult | ResultCollection[InteractionResult]:
        """Measure how two factors act together, on the multiplicative and additive scales.

        Parameters
        ----------
        exposures : two column names
        design : {"matched", "case_control", "cohort", "cross_sectional"}
            A cohort stands for its population.
        adjust : str or list, optional
            Confounders: the terms of a formula, such as ``"age + C(region)"``, or a list of
            columns. A logistic model then gives four standardised risks, or three odds ratios.
        groups : column name or list
            The matched sets.
        person_time : column name, optional
            For a cohort, time at risk. The ratios are then of rates, from a Poisson model.
        time : column name, optional
            For a cohort, the time of the event or of censoring. The ratios are then of hazards,
            from a Cox model, and the result's ``at`` gives those of risks. ``entry``, ``start``,
            ``competing`` and the other keywords of `survival` go with it.

        Returns
        -------
        InteractionResult, or a ResultCollection with `by`

        Examples
        --------
        >>> import epiar
        >>> df = epiar.datasets.load("heart")
        >>> res = df.ar.interaction("case", ["smoking", "hypertension"], design="case_control")
        >>> res.params[["tau", "reri"]].round(3).tolist()
        [0.569, 1.382]
        """
        from epiar._calls.from_records import interaction

        return interaction(
            request_of(self._frame, keywords, design=design, outcome=outcome), exposures
        )

    def screen(
        self,
        outcome: Hashable,
        exposures: Sequence[Hashable],
        *,
        design: str,
        adjust: Any = None,
        **keywords: Any,
    ) -> ResultCollection[Result]:
        """Analyse each exposure in turn, as for an outbreak's line list.

        A row is dropped only for the exposures that it lacks.

        Parameters
        ----------
        exposures : list of column names
        design : {"matched", "case_control", "cohort", "cross_sectional"}
        adjust : str, list, or dict by exposure, optional
            Fit a model for each exposure, with these further terms (``"age + C(region)"``) or
            columns. A dict gives each exposure its own, or ``"1"`` for none. Up to 12 numbered
            levels each get a ratio; other numbers are fitted as a straight line.
        **keywords
            Those of that design's method, such as ``strata`` or ``groups``; with `adjust`, those
            of `adjusted`. A reference such as `epiar.at_most` needs a model, and gets one. With
            ``time``, each exposure gets a Cox model, and the keywords are those of `survival`.

        Returns
        -------
        ResultCollection

        Examples
        --------
        >>> import epiar
        >>> df = epiar.datasets.load("heart")
        >>> found = df.ar.screen("case", ["smoking", "hypertension"], design="case_control")
        >>> found.params["paf"].round(2)
        exposure
        smoking         0.34
        hypertension    0.11
        Name: paf, dtype: float64
        """
        from epiar._calls.screen import screen

        keywords = with_columns_listed(self._frame, keywords)
        return screen(self._frame, outcome, exposures, design, adjust, **keywords)


def ar(frame: Any) -> Accessor:
    """The ``df.ar`` accessor for a pandas, Polars, DuckDB, Dask or Spark frame.

    The engine does the counting, and only counts come back; for a model, its distinct rows with
    their counts. Engines other than pandas need the ``engines`` extra.

    Examples
    --------
    >>> import epiar
    >>> epiar.ar(epiar.datasets.load("endometrial")).matched(case="case", control="ctrl").n_sets
    183
    """
    return Accessor(frame)
