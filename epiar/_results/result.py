"""What every result offers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly
from epiar._core.errors import NotEstimableError, TooLargeError
from epiar._core.progress import watched
from epiar._designs.measures import MEASURES, PREVENTED
from epiar._designs.sample import Sample
from epiar._designs.tables.association import Test
from epiar._intervals import Cost, check_options, find, offered
from epiar._intervals.inference import Inference, MethodChoice, Names, as_names
from epiar._intervals.rubin import Imputed
from epiar._intervals.wald import p_value
from epiar._records.counts import Reading
from epiar._report.drawing import draw_frame
from epiar._report.interpretation import interpret
from epiar._report.labels import UserLabels
from epiar._report.methods_text import methods_text
from epiar._report.notes import remark
from epiar._report.style import Style
from epiar._report.summary import all_notes, summarise, summary_rows
from epiar._report.wording.base import Wording
from epiar._results.bias_methods import BiasMethods
from epiar._results.coefficients import coefficient_frame
from epiar._results.frames import only_limits
from epiar._results.levels import Level

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

    from epiar._designs.models.coefficients import CoefficientTable


class Result(BiasMethods):
    """Estimates, their covariance, and intervals on request, as in statsmodels.

    Results come from ``df.ar`` and from functions such as `epiar.matched`; do not build one.
    """

    #: In a screen that kept no rows: gives the same result from rows that are kept apart.
    _retraced: Callable[[], Result] | None = None

    def __init__(self, sample: Sample, reading: Reading):
        self._sample, self._reading, self._inference = sample, reading, Inference(sample)

    @cached_property
    def _wording(self) -> Wording:
        """What puts its numbers into words."""
        return Wording(self._inference, self._reading)

    def _tests(self) -> dict[str, Test]:
        return {}

    def _levels(self) -> list[Level]:
        """The exposed levels; none if the exposure is not taken level by level."""
        return []

    def _parts(self) -> list[tuple[Sample, str]]:
        """Each fraction and ratio with an interval that a paper's table of it would show."""
        sample, ratio = self._sample, self._wording.main_ratio
        if self._wording.fault() or np.isnan(
            self._inference.limits(sample.fraction, None, 0.05).low
        ):
            return []
        found = [(sample, sample.fraction)]
        if len(getattr(self, "_exposures", ())) > 1:
            alone = self.by_exposure().values()  # type: ignore[attr-defined]
            return found + [part for each in alone for part in each._parts()]
        if self._reading.joint or len(levels := self._levels()) < 2:
            return found + ([(sample, ratio)] if ratio in sample.measures else [])
        kinds = ("fraction", "ratio")
        return found + [
            (x, m)
            for level in levels
            for m, x in level.samples.items()
            if MEASURES[m].kind in kinds
        ]

    def _prevalence(self, level: Level | None) -> float:
        """The share of the population that is at a level, or at any exposed one."""
        raise NotImplementedError

    def _per_increment(self, size: float) -> Sample:
        """What holds the ratio for so much more of its one exposure."""
        raise NotEstimableError(
            f"A ratio per unit needs a model of {self._reading.exposure}. Use df.ar.adjusted, or "
            "adjust= in a screen."
        )

    def _z(self, measure: str) -> float:
        return self._inference.statistic(measure)

    @quietly
    def _t_value(self, measure: str) -> float:
        return np.nan if np.isnan(MEASURES[measure].null) else self._z(measure)

    def _p_value(self, measure: str) -> float:
        return p_value(self._t_value(measure), self._sample.holding(measure).df_of(measure))

    @property
    def design(self) -> str:
        """The study design."""
        return self._sample.design

    @property
    def nobs(self) -> int:
        """The number of people used."""
        raise NotImplementedError

    @property
    @watched("Estimating")
    def params(self) -> pd.Series:
        """Estimates of the measures that the design identifies."""
        return self._inference.by_measure(self._inference.value)

    @property
    @watched("Estimating")
    def bse(self) -> pd.Series:
        """Standard errors; NaN where an empty cell would make one zero or infinite."""
        return self._inference.by_measure(self._inference.std_err)

    @property
    @watched("Estimating")
    def tvalues(self) -> pd.Series:
        """z or t statistics for no effect.

        For counts they are the signed score test. For a model or a pooled result, they are the
        number of standard errors at which a limit of the default interval reaches no effect.
        """
        return self._inference.by_measure(self._t_value)

    @property
    @watched("Estimating")
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`; from Student's t where the limits are.

        A model's p-value is under 0.05 exactly when its default 95% interval excludes no effect.
        """
        return self._inference.by_measure(self._p_value)

    @quietly
    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        estimates, known = self._sample.estimates, self.bse.notna().to_numpy()
        matrix = np.array(
            [[x.covariance(y) for y in estimates.values()] for x in estimates.values()]
        )
        matrix = np.where(np.outer(known, known), (matrix + matrix.T) / 2, np.nan)
        return pd.DataFrame(matrix, index=list(estimates), columns=list(estimates))

    @property
    def tests(self) -> pd.DataFrame:
        """The summary's tests, with columns ``statistic`` (chi-squared), ``df`` and ``pvalue``."""
        tests = self._tests()
        return pd.DataFrame(list(tests.values()), list(tests), list(Test._fields), dtype=float)

    @property
    def notes(self) -> list[str]:
        """The notes of the default summary."""
        return all_notes(self._wording, summary_rows(self._wording, None, {}), 0.05, {})

    @property
    def model(self) -> Any:
        """The names that statsmodels' ``summary_col`` looks for."""
        return SimpleNamespace(
            endog_names=self._reading.outcome, exog_names=list(self._sample.measures)
        )

    @watched("Intervals")
    def conf_int(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        measure: Names = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Confidence limits by measure, in columns ``0`` and ``1``.

        Parameters
        ----------
        alpha : float
            0.05 for a 95% interval.
        method : str or dict, optional
            A name gives the rows that offer it. A dict names a method by measure, and the other
            rows keep their defaults. See `epiar.methods`.
        measure : str or list, optional
            Only these rows.
        **options
            The method's own: ``seed``, ``n_resamples``, ``gamma``, ``prior``, ``correction``.

        Returns
        -------
        DataFrame
            NaN where the interval does not exist; `summary` and `compare` say what to use. An
            impact number whose set is two rays has (-inf, inf).

        Examples
        --------
        >>> import epiar
        >>> res = epiar.matched([[12, 43], [7, 121]])
        >>> res.conf_int(method="quadratic").loc["paf"].round(3).tolist()
        [0.167, 0.325]
        """
        chosen = self._inference.choose(method, measure, options, keep_all=False)
        return only_limits(self._inference.frame(chosen, alpha, options))

    @watched("Intervals")
    def summary_frame(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        measure: Names = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Estimates and intervals by measure: ``estimate, std_err, ci_lower, ci_upper, method``.

        Takes the arguments of `conf_int`. A measure that lacks the named method keeps its default.
        """
        chosen = self._inference.choose(method, measure, options)
        return self._inference.frame(chosen, alpha, options)

    @watched("Intervals")
    def compare(
        self, measure: str | None = None, methods: Names = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """One measure's interval by every method: ``ci_lower, ci_upper, length, note``.

        Parameters
        ----------
        measure : str, optional
            By default the attributable fraction.
        methods : list of str, optional
            By default all but the slow ones (the bootstrap and exact unconditional methods).
        alpha, **options
            As in `conf_int`.

        Examples
        --------
        >>> import epiar
        >>> res = epiar.matched([[12, 43], [7, 121]])
        >>> res.compare(methods=["score", "wald"]).iloc[:, :3].round(3)
                ci_lower  ci_upper  length
        method
        score      0.169     0.331   0.162
        wald       0.172     0.331   0.159
        """
        measure = measure or self._sample.fraction
        if methods is None:
            chosen = [m for m in offered(self._sample, measure).values() if m.cost < Cost.SLOW]
        else:
            chosen = [find(self._sample, measure, name) for name in as_names(methods)]
        check_options(options, chosen)
        rows = []
        for method in chosen:
            try:
                limits = self._inference.limits(measure, method.name, alpha, **options)
            except TooLargeError:
                if methods is not None:
                    raise
                rows.append((np.nan, np.nan, np.nan, "is past its size limit; use method='score'"))
                continue
            low, high = float(limits.low), float(limits.high)
            note = remark(self._inference, measure, method, alpha, options)
            rows.append((low, high, high - low, note))
        index = pd.Index([method.name for method in chosen], name="method")
        return pd.DataFrame(rows, index, ["ci_lower", "ci_upper", "length", "note"])

    def coefficients(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """The coefficients of the model behind this result, with confidence limits.

        Their variance is the one that the fractions have, so it allows for weights, clusters or a
        survey, and is robust where theirs is. After `epiar.pool` they follow Rubin's rules.

        Parameters
        ----------
        alpha : float
            0.05 for 95% limits.
        exponentiate : bool
            Give odds, rate or hazard ratios in place of their logarithms.

        Returns
        -------
        DataFrame
            Indexed by ``term``, with the columns of `summary_frame`.

        Raises
        ------
        NotEstimableError
            If the result comes from counts or published figures, and so has no model.

        Warns
        -----
        EpiarWarning
            If a coefficient is infinite, or is NaN because its term is redundant.

        Examples
        --------
        >>> import epiar
        >>> heart = epiar.datasets.load("heart")
        >>> formula = "case ~ smoking + hypertension"
        >>> res = heart.ar.adjusted(formula, "smoking", design="case_control")
        >>> res.coefficients(exponentiate=True)["estimate"].round(2).tolist()[1:]
        [2.1, 1.44]
        """
        pooled = isinstance(self._sample, Imputed)
        return coefficient_frame(self._coefficients(), alpha, exponentiate, pooled)

    def _coefficients(self) -> CoefficientTable:
        raise NotEstimableError(
            "This result has no model, and so no coefficients. Fit one with df.ar.adjusted."
        )

    def coverage(
        self, measure: str = "paf", methods: Names = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """How each method would behave if the study's own estimates were the truth.

        See `epiar.coverage` for the arguments and columns. For strata and models, studies of the
        same size are simulated from the fit, with covariates drawn from the study's own:
        ``n_simulations`` of them (10,000 for strata and 1,000 for a model), with ``seed``.
        """
        raise NotEstimableError(
            "Coverage is computed for tables, matched sets, strata and models, not for this "
            "analysis. As a check, compare the default interval with method='bootstrap'."
        )

    @watched("Summarising")
    def summary(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        *,
        measure: Names = None,
        percent: bool = False,
        per: float | None = None,
        **options: Any,
    ) -> Summary:
        """The design, counts, estimates with intervals, tests and notes.

        Parameters
        ----------
        alpha, method, **options
            As in `summary_frame`.
        measure : str or list, optional
            The rows, in order.
        percent : bool
            Show fractions, shares, risks and risk differences in per cent.
        per : float, optional
            Show rates per so much person-time. By default a round amount is chosen.

        Returns
        -------
        Summary
            A statsmodels one, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        style = Style(alpha, percent, per)
        return summarise(self._wording, self._tests(), style, method, measure, options)

    @watched("Summarising")
    def interpret(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        *,
        labels: Mapping[Any, str] | None = None,
        **options: Any,
    ) -> str:
        """The finding as a paragraph: what was compared and in whom, the figures, and the caveats.

        Parameters
        ----------
        alpha, method, **options
            As in `summary_frame`.
        labels : dict, optional
            Names for columns and for ``(column, value)`` pairs, as in `epiar.risk_factor_table`.
            They are used as typed. Label a time column with its unit, as in ``{"t": "years"}``.

        Returns
        -------
        str

        Examples
        --------
        >>> import epiar
        >>> res = epiar.datasets.load("cholesterol").ar.cohort("chd", "high_cholesterol")
        >>> labels = {"chd": "heart disease", "high_cholesterol": "high cholesterol"}
        >>> print(res.interpret(labels=labels))
        This cohort study compared people with high cholesterol against those without, with heart
        disease as the outcome, unadjusted. ...
        """
        return interpret(self._wording.labelled(UserLabels(labels)), alpha, method, options)

    @watched("Summarising")
    def methods_text(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        *,
        labels: Mapping[Any, str] | None = None,
        **options: Any,
    ) -> str:
        """A paragraph for the Methods section of a paper.

        It gives the estimand, the design, the model and its adjustment, the handling of missing
        data, the interval and the software's version. If the interval is one of epiar's own, it
        says so, and gives the conventional limits beside it.

        Parameters
        ----------
        alpha, method, labels, **options
            As in `interpret`. Pass those that gave the figures in the paper.

        Returns
        -------
        str
            Its citations are by author and year. The manual's bibliography has them in full.

        Examples
        --------
        >>> import epiar
        >>> print(epiar.matched([[12, 43], [7, 121]]).methods_text())
        We estimated the population attributable fraction (PAF; Levin 1953): the share of cases...
        """
        wording = self._wording.labelled(UserLabels(labels))
        return methods_text({"": wording}, [], alpha, method, options, self._parts())

    @watched("Plotting")
    def plot(
        self,
        measure: Names = None,
        *,
        alpha: float = 0.05,
        method: MethodChoice = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """A forest plot of the fractions, or of the given measures. Needs Matplotlib.

        Takes the arguments of `summary_frame`, and draws on `ax` or on a new figure.
        """
        if measure is None:
            fractions = [m for m in self._wording.shown() if MEASURES[m].kind == "fraction"]
            prevented = [m for m in fractions if m in PREVENTED]
            measure = prevented or [m for m in fractions if m != "relative_difference"]
            if isinstance(method, str):
                chosen = self._inference.choose(method, None, options)
                method = {m: how.name for m, how in chosen.items()}
        frame = self.summary_frame(alpha, method, measure, **options)
        return draw_frame(frame.rename(index=self._wording.title), as_names(measure), alpha, ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
