"""What every result offers."""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._core.errors import NotEstimableError, TooLargeError
from epiar._designs.measures import MEASURES, base_of
from epiar._designs.sample import Sample
from epiar._designs.tables.association import Test
from epiar._intervals import Cost, Limits, Method, check_options, find, interval, offered
from epiar._intervals.inference import MethodChoice, Names, as_list, choose
from epiar._intervals.wald import ALWAYS_POSITIVE, wald_statistic
from epiar._records.counts import Reading
from epiar._report.drawing import forest
from epiar._report.notes import UNRELIABLE, interval_notes, remark
from epiar._report.section import Section, report
from epiar._report.sentences import Finding, Prose, sentences
from epiar._report.titles import DESIGN_TITLES, measure_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

FRAME_COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper", "method"]
_PREVENTED = ("pfp", "pfe")


def quoted_rows(frame: pd.DataFrame) -> list[str]:
    """Each row of a tidy frame as "estimate (lower to upper)"."""
    return [
        words.with_limits(*row) for row in frame[["estimate", "ci_lower", "ci_upper"]].to_numpy()
    ]


def draw_frame(
    frame: pd.DataFrame, measures: list[str], alpha: float, ax: Axes | None, pooled: int = 0
) -> Axes:
    """A forest plot of a tidy frame, with its figures written beside it."""
    return forest(frame, measures, alpha, ax, quoted_rows(frame), pooled)


class Result:
    """Estimates, their covariance, and intervals on request, as in statsmodels.

    Results come from ``df.ar`` and from functions such as `epiar.matched`; do not build one.
    """

    def __init__(self, sample: Sample, reading: Reading):
        self._sample, self._reading = sample, reading
        self._memo: dict[Any, Limits] = {}

    # What a kind of result says about itself.

    def _fault(self) -> str | None:
        """Why nothing can be estimated, if so."""
        return None

    def _heading(self) -> str:
        return DESIGN_TITLES[self._sample.design]

    def _read_as(self) -> list[tuple[str, str]]:
        """Which values were read as case and as exposed."""
        reading = self._reading
        if not reading.labelled:
            return []
        outcome = f"{reading.outcome} (case: {reading.event}; non-case: {reading.non_event})"
        exposure = (
            f"{reading.exposure} (exposed: {reading.exposed}; reference: {reading.unexposed})"
        )
        return [("Outcome", outcome)] * (not reading.per_set) + [("Exposure", exposure)]

    def _facts(self) -> list[tuple[str, str]]:
        """The summary's opening lines, before those about dropped data."""
        return self._read_as()

    def _brief_counts(self) -> dict[str, str]:
        """The counts, by heading, that a collection's summary shows in one line."""
        return {}

    def _sections_before(self, alpha: float) -> list[Section]:
        return []

    def _sections_after(self, alpha: float) -> list[Section]:
        return []

    def _tests(self) -> dict[str, Test]:
        return {}

    def _notes(self) -> list[str]:
        """Notes that hold whichever method is chosen."""
        return []

    def _assumption(self) -> str:
        return (
            "This reads the association as causal, which assumes no uncontrolled confounding "
            "and no selection or measurement bias."
        )

    def _title(self, measure: str) -> str:
        return measure_title(measure)

    def _shown(self) -> list[str]:
        """The measures in the summary: prevented fractions only for a protective factor."""
        values = self._sample.values
        protective = any(values.get(measure, np.nan) > 0 for measure in _PREVENTED)
        return [measure for measure in values if protective or measure not in _PREVENTED]

    def _headline(self) -> list[str]:
        """The measures in a collection's summary; it shows the last one's p-value."""
        return [m for m in (self._sample.ratio, "paf") if m in self._sample.measures]

    def _z(self, measure: str) -> float:
        """A Wald test of no effect, on the scale of the measure's default Wald-type interval."""
        if MEASURES[measure].kind == "impact_number":
            measure = base_of(measure, self._sample.ratio) or measure
        return float(wald_statistic(self._sample.estimates[measure], measure))

    def _sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        named = self._reading.labelled and not self._reading.per_set
        exposure = f"exposure ({self._reading.exposure})" if named else "exposure"
        return sentences(findings, exposure, self._sample.ratio, alpha)

    # Estimates.

    @property
    def design(self) -> str:
        """The study design."""
        return self._sample.design

    @property
    def nobs(self) -> int:
        """The number of people used."""
        raise NotImplementedError

    @quietly
    def _by_measure(self, value: Any) -> pd.Series:
        return pd.Series({m: float(value(m)) for m in self._sample.measures}, dtype=float)

    @property
    def params(self) -> pd.Series:
        """Estimates of the measures that the design identifies."""
        return self._by_measure(self._sample.values.get)

    @property
    def bse(self) -> pd.Series:
        """Standard errors; NaN where an empty cell would make one zero or infinite."""
        return self._by_measure(lambda measure: self._sample.estimates[measure].std_err)

    @property
    def tvalues(self) -> pd.Series:
        """z statistics for no effect: the signed score test for counts, else a Wald test."""
        return self._by_measure(lambda m: np.nan if np.isnan(MEASURES[m].null) else self._z(m))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`; from Student's t where the limits are."""
        below, df = -self.tvalues.abs(), self._sample.df
        return 2 * (special.ndtr(below) if np.isinf(df) else special.stdtr(df, below))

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
        return self._all_notes(self._rows(None, {}), 0.05, {})

    @property
    def model(self) -> Any:
        """The names that statsmodels' ``summary_col`` looks for."""
        return SimpleNamespace(
            endog_names=self._reading.outcome, exog_names=list(self._sample.measures)
        )

    # Intervals.

    def _limits(self, measure: str, method: str | None, alpha: float, **options: Any) -> Limits:
        return interval(self._sample, measure, method, alpha, memo=self._memo, **options)

    def _choose(
        self, method: MethodChoice, measure: Names, options: dict[str, Any], keep_all: bool = True
    ) -> dict[str, Method]:
        chosen = choose(self._sample, method, measure, keep_all=keep_all)
        check_options(options, chosen.values())
        return chosen

    def _frame(
        self, chosen: dict[str, Method], alpha: float, options: dict[str, Any]
    ) -> pd.DataFrame:
        params, bse, rows = self.params, self.bse, []
        for measure, method in chosen.items():
            limits = self._limits(measure, method.name, alpha, **options)
            rows.append(
                (params[measure], bse[measure], float(limits.low), float(limits.high), method.name)
            )
        return pd.DataFrame(rows, index=list(chosen), columns=FRAME_COLUMNS)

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
        frame = self._frame(self._choose(method, measure, options, keep_all=False), alpha, options)
        return frame[["ci_lower", "ci_upper"]].set_axis([0, 1], axis=1)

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
        return self._frame(self._choose(method, measure, options), alpha, options)

    def _remark(self, measure: str, method: Method, alpha: float, options: dict[str, Any]) -> str:
        limits = self._limits(measure, method.name, alpha, **options)
        correction = options.get("correction", 0.0) if "correction" in method.options else 0.0
        return remark(
            self._sample,
            measure,
            method,
            limits,
            lambda m, name: self._limits(m, name, alpha),
            correction,
        )

    def compare(
        self, measure: str = "paf", methods: Names = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """One measure's interval by every method: ``ci_lower, ci_upper, length, note``.

        Parameters
        ----------
        measure : str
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
        if methods is None:
            chosen = [m for m in offered(self._sample, measure).values() if m.cost < Cost.SLOW]
        else:
            chosen = [find(self._sample, measure, name) for name in as_list(methods)]
        check_options(options, chosen)
        rows = []
        for method in chosen:
            try:
                limits = self._limits(measure, method.name, alpha, **options)
            except TooLargeError:
                if methods is not None:
                    raise
                rows.append((np.nan, np.nan, np.nan, "is past its size limit; use method='score'"))
                continue
            low, high = float(limits.low), float(limits.high)
            rows.append((low, high, high - low, self._remark(measure, method, alpha, options)))
        index = pd.Index([method.name for method in chosen], name="method")
        return pd.DataFrame(rows, index, ["ci_lower", "ci_upper", "length", "note"])

    def coverage(
        self, measure: str = "paf", methods: Names = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """How each method would behave if the study's own estimates were the truth.

        For single tables and matched sets. See `epiar.coverage` for the arguments and columns.
        """
        raise NotEstimableError(
            "Coverage is computed for single tables and matched sets, not for this analysis. "
            "As a check, compare the default interval with method='bootstrap'."
        )

    # Output.

    def _rows(self, method: MethodChoice, options: dict[str, Any]) -> dict[str, Method]:
        chosen = self._choose(method, None, options)
        return {measure: chosen[measure] for measure in self._shown()}

    def _all_notes(
        self, rows: dict[str, Method], alpha: float, options: dict[str, Any]
    ) -> list[str]:
        if fault := self._fault():
            return [*self._reading.notes, f"Nothing can be estimated: {fault}"]
        notes = [*self._reading.notes, *self._notes()]
        remarks = {(m, how.name): self._remark(m, how, alpha, options) for m, how in rows.items()}
        return notes + interval_notes(remarks)

    def _dropped(self) -> str:
        return "; ".join(f"{words.count(n)} {what}" for n, what in self._reading.dropped if n)

    def summary(self, alpha: float = 0.05, method: MethodChoice = None, **options: Any) -> Summary:
        """The design, counts, estimates with intervals, tests and notes.

        Takes the arguments of `summary_frame`. The statsmodels ``Summary`` that it returns has
        ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        chosen, rows = self._rows(method, options), []
        for measure, how in chosen.items():
            limits = self._limits(measure, how.name, alpha, **options)
            ends = [limits.low, limits.high]
            if limits.gap is not None and not np.isnan(limits.gap[0]):
                ends[1:1] = limits.gap
            value, *shown = (words.number(float(x)) for x in (self._sample.values[measure], *ends))
            rows.append([self._title(measure), value, *shown[:2], how.name])
            rows += [["", "or", *shown[2:], ""]] * (len(shown) > 2)
        facts = self._facts() + [("Dropped", self._dropped())] * bool(self._dropped())
        if options:
            facts.append(("Options", ", ".join(f"{key}={value}" for key, value in options.items())))
        tests = [
            [
                name,
                "" if np.isnan(test.statistic) else words.number(test.statistic),
                "" if np.isnan(test.df) else words.count(test.df),
                words.p_value(test.pvalue),
            ]
            for name, test in self._tests().items()
        ]
        sections = [
            Section("", (), [(f"{name}:", text) for name, text in facts], (0, 1)),
            *self._sections_before(alpha),
            Section(
                f"Estimates with {words.confidence(alpha)} confidence intervals",
                ("", "Estimate", "Lower", "Upper", "Method"),
                rows,
                (0, 4),
            ),
            *self._sections_after(alpha),
            Section("", ("Test", "Chi-squared", "df", "p-value"), tests),
        ]
        return report(self._heading(), sections, self._all_notes(chosen, alpha, options))

    def interpret(self, alpha: float = 0.05, method: MethodChoice = None, **options: Any) -> str:
        """The finding in a few sentences, with the assumptions that it rests on.

        Takes the arguments of `summary`.
        """
        chosen, findings = self._choose(method, None, options), {}
        for measure, how in chosen.items():
            if how.name in ALWAYS_POSITIVE and MEASURES[measure].kind != "ratio":
                default = find(self._sample, measure)
                # Such an interval would turn any positive estimate into a finding.
                if self._limits(measure, default.name, alpha).contains(MEASURES[measure].null):
                    how = default
            limits = self._limits(measure, how.name, alpha, **options)
            ends = float(limits.low), float(limits.high)
            if self._remark(measure, how, alpha, options).startswith(UNRELIABLE):
                ends = np.nan, np.nan
            findings[measure] = Finding(float(self._sample.values[measure]), *ends)
        return Prose(" ".join([*self._sentences(findings, alpha), self._assumption()]))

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
            fractions = [m for m in self._shown() if MEASURES[m].kind == "fraction"]
            prevented = [m for m in fractions if m in _PREVENTED]
            measure = prevented or [m for m in fractions if m != "relative_difference"]
            if isinstance(method, str):
                method = {m: how.name for m, how in self._choose(method, None, options).items()}
        frame = self.summary_frame(alpha, method, measure, **options)
        return draw_frame(frame.rename(index=self._title), as_list(measure), alpha, ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
