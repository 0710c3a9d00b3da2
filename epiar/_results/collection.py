"""Several results together: subgroups, a screen of exposures, or any that a user picks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError, unknown
from epiar._core.progress import in_turn, progress, watched
from epiar._designs.sample import in_batches
from epiar._intervals.evaluate import check_options
from epiar._intervals.inference import Inference, MethodChoice, Names, as_names
from epiar._intervals.registry import Cost
from epiar._report.drawing import draw_frame
from epiar._report.labels import UserLabels
from epiar._report.methods_text import methods_text
from epiar._report.sentences import Prose
from epiar._report.several import Entry, one_line_each, side_by_side
from epiar._report.style import Style
from epiar._results.comparisons import Comparison, Studies
from epiar._results.failed import FailedFit
from epiar._results.frames import as_levels, labelled_index, only_limits
from epiar._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


Held = TypeVar("Held", bound=Result, covariant=True)
Other = TypeVar("Other", bound=Result)


class ResultCollection(Mapping[Hashable, Held]):
    """Results by subgroup, exposure, time or scenario, read like a dict.

    Most of its methods take the arguments of those of `Result`, and stack the answers. `contrast`
    and `homogeneity` compare the members with one another.

    Parameters
    ----------
    results : dict
        Results by label, for a collection of your own. The labels are tuples if there are several
        names. epiar cannot know how such results are correlated, so comparing them needs
        ``independent=True``.
    names : list of str
        What the labels stand for, such as ``["period"]``.
    """

    def __init__(self, results: Mapping[Hashable, Held], names: Sequence[str]):
        self._results, self._names = dict(results), [str(name) for name in names]
        self._studies: Studies = {key: key for key in self._results}

    def _alike(self, results: Mapping[Hashable, Other]) -> ResultCollection[Other]:
        """Other results for some of the same members."""
        found = ResultCollection(results, self._names)
        found._studies = self._studies
        return found

    def __getitem__(self, key: Hashable) -> Held:
        try:
            return self._results[key]
        except KeyError:
            raise KeyError(f"{key!r} is not one of {words.listing(map(repr, self), 12)}") from None

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def _counted(self) -> str:
        """What a progress bar counts."""
        return f"Results by {words.listing(self._names)}"

    def _wide(self, attribute: str) -> pd.DataFrame:
        rows = in_turn(attrgetter(attribute), self.values(), self._counted)
        return pd.DataFrame(rows).set_axis(labelled_index(list(self), self._names))

    @cached_property
    def _members(self) -> list[Inference]:
        return [result._inference for result in self.values()]

    @cached_property
    def _batches(self) -> list[tuple[list[int], Inference]]:
        """The positions of results that can be computed together, and those results as one."""
        return [
            (positions, Inference(batch) if batch.shape else self._members[positions[0]])
            for positions, batch in in_batches([member.sample for member in self._members])
        ]

    def _wide_in_batches(self, number: Callable[[Inference, str], Array]) -> pd.DataFrame:
        frames = []
        for positions, batch in progress(self._batches, self._counted):
            columns = {m: np.ravel(number(batch, m)) for m in batch.sample.measures}
            frames.append(pd.DataFrame(columns, positions))
        return pd.concat(frames).sort_index().set_axis(labelled_index(list(self), self._names))

    def _long(
        self,
        alpha: float,
        method: MethodChoice,
        measure: Names,
        options: dict[str, Any],
        keep_all: bool,
    ) -> pd.DataFrame:
        frames, owners = [], []
        for positions, batch in progress(self._batches, self._counted):
            chosen = batch.choose(method, measure, dict(options), keep_all)
            # A study's random draws must be those that it would have alone.
            if any(how.cost == Cost.SLOW or "seed" in how.options for how in chosen.values()):
                parts = [self._members[position] for position in positions]
            else:
                parts = [batch]
            for part in progress(parts, self._counted):
                own = dict(options)
                theirs = chosen if part is batch else part.choose(method, measure, {}, keep_all)
                check_options(own, theirs.values())  # which settles a fresh seed for each result
                frames.append(part.frame(theirs, alpha, own))
            owners.append(np.repeat(positions, len(chosen)))
        owner, keys = np.concatenate(owners), list(self)
        stacked = pd.concat(frames).take(np.argsort(owner, kind="stable"))
        labels = [keys[position] for position in np.sort(owner).tolist()]
        return stacked.set_axis(labelled_index(labels, self._names, stacked.index.tolist()))

    def _find_limits_together(self, measures: list[str], alpha: float) -> None:
        for positions, batch in self._batches:
            if batch.sample.shape:
                for measure in set(measures) & set(batch.sample.measures):
                    batch.limits(measure, None, alpha)
                batch.pass_on([self._members[position] for position in positions])

    @property
    @watched("Estimating")
    def params(self) -> pd.DataFrame:
        """Estimates, one row per result."""
        return self._wide_in_batches(Inference.value)

    @property
    @watched("Estimating")
    def bse(self) -> pd.DataFrame:
        """Standard errors, one row per result."""
        return self._wide_in_batches(Inference.std_err)

    @property
    @watched("Estimating")
    def tvalues(self) -> pd.DataFrame:
        """z statistics, one row per result."""
        return self._wide("tvalues")

    @property
    @watched("Estimating")
    def pvalues(self) -> pd.DataFrame:
        """p-values, one row per result, with no adjustment for multiple tests."""
        return self._wide("pvalues")

    @watched("Intervals")
    def conf_int(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        measure: Names = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Confidence limits by result and measure."""
        return only_limits(self._long(alpha, method, measure, options, keep_all=False))

    @watched("Intervals")
    def summary_frame(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        measure: Names = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Estimates and intervals by result and measure."""
        return self._long(alpha, method, measure, options, keep_all=True)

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
        """One line per result, with its ratio and its paf, or else the columns in `measure`.

        The p-value is that of the last column. Each result has a fuller summary.
        """
        style = Style(alpha, percent, per)
        if method is None:
            headline = next(iter(self.values()))._wording.headline()
            self._find_limits_together(headline if measure is None else as_names(measure), alpha)
        return one_line_each(_entries(self), self._names, style, method, measure, options)

    @watched("Times")
    def at(self, time: Any) -> ResultCollection[Result]:
        """For time-to-event results: each by one time, or by each of a list of times.

        Parameters
        ----------
        time : number or timedelta, or a list of them
            On the scale of ``time=``.

        Returns
        -------
        ResultCollection
            For a list, its labels end with the time.
        """
        times = list(time) if (several := is_list_like(time)) else [time]
        refusal = "Only the results of df.ar.survival, or of time=, have estimates by time."
        found = self._divided("at", refusal, times)
        if several:
            return found
        return self._alike(dict(zip(self, found.values(), strict=True)))

    @watched("Exposures")
    def by_exposure(self) -> ResultCollection[Result]:
        """For joint results: each exposure of each member, removed alone.

        Returns
        -------
        ResultCollection
            Its labels end with the exposure, as in ``("women", "smoking")``.

        Raises
        ------
        NotEstimableError
            If the members come from no model or burden, or are already single exposures.

        Examples
        --------
        >>> import epiar
        >>> df, factors = epiar.datasets.load("heart"), ["smoking", "hypertension"]
        >>> df["half"] = df.index % 2
        >>> formula = "case ~ smoking + hypertension"
        >>> halves = df.ar.adjusted(formula, factors, design="case_control", by="half")
        >>> list(halves.by_exposure())
        [(0, 'smoking'), (0, 'hypertension'), (1, 'smoking'), (1, 'hypertension')]
        """
        return self._divided(
            "by_exposure",
            "Only the results of a model or a burden have exposures to take apart. For each "
            "exposure's own table, use df.ar.screen.",
        )

    def _divided(self, method: str, refusal: str, *arguments: Any) -> ResultCollection[Result]:
        """Each member's own collection, in one. A member that failed does so in every part."""
        usable = {key: each for key, each in self.items() if not each._wording.fault()}
        if not (usable and all(hasattr(each, method) for each in usable.values())):
            raise NotEstimableError(refusal)
        parts = {}
        for key, each in progress(usable.items(), self._counted):
            parts[key] = getattr(each, method)(*arguments)
        (name,) = next(iter(parts.values()))._names
        if name in self._names and method == "by_exposure":
            raise NotEstimableError(f"These results are already by {name}.")
        siblings = {label: x for each in parts.values() for label, x in each.items()}
        found: dict[Hashable, Result] = {}
        studies: dict[Hashable, Hashable] = {}
        for key, result in self.items():
            fault = str(result._wording.fault())
            own = parts.get(key) or {
                label: FailedFit(x, result._reading, fault) for label, x in siblings.items()
            }
            for label, part in own.items():
                found[whole := (*as_levels(key, len(self._names)), label)] = part
                studies[whole] = self._studies and self._studies[key]
        divided = ResultCollection(found, [*self._names, name])
        divided._studies = self._studies and studies
        return divided

    @watched("Comparing")
    def contrast(
        self,
        reference: Hashable = None,
        measure: str | None = None,
        *,
        alpha: float = 0.05,
        method: str | None = None,
        within: str | Sequence[str] | None = None,
        independent: bool = False,
    ) -> pd.DataFrame:
        """The difference between members, with its interval and p-value.

        It allows for whatever the members share: a model, people, clusters, a survey's units,
        imputations or published figures.

        Parameters
        ----------
        reference : label, optional
            The member that is subtracted from each of the others. By default every pair is given.
        measure : str, optional
            By default the attributable fraction. For a ratio, such as ``"risk_ratio"``, the
            contrast is the first member's over the second's.
        alpha : float
            0.05 for 95% limits.
        method : {"mover", "wald"}, optional
            The default, ``mover``, combines each member's own default limits, and so keeps their
            shape in small samples. ``wald`` gives the estimate ± z standard errors, on the log
            scale for a ratio.
        within : str or list of str, optional
            For labels with several parts: compare only members that agree in these, as in
            ``by_sex.by_exposure().contrast(within="exposure")``. `reference` is then the rest of a
            label.
        independent : bool
            For a collection that you built: state that its results come from different people.

        Returns
        -------
        DataFrame
            Indexed by any names in `within`, then ``first`` and ``second``. The estimate is the
            first less the second. It has the columns of `summary_frame`, and ``pvalue``, which is
            under `alpha` exactly when the interval excludes no difference. The p-values are not
            adjusted for the number of pairs.

        Raises
        ------
        NotEstimableError
            For a collection that you built, without ``independent=True``.

        Warns
        -----
        EpiarWarning
            If a pair has no interval, or an empty cell leaves its correlation unknown.

        See Also
        --------
        homogeneity : One test for all the members.

        Notes
        -----
        Two fractions can differ because the exposure is more common in one group, or because its
        effect is stronger there. Contrast a ratio to ask about the effect alone. ``mover`` follows
        Zou and Donner (2008). After `epiar.pool`, the difference is taken in each imputation and
        then pooled, so it is close to the difference of the pooled estimates but not equal to it.

        Examples
        --------
        >>> import epiar
        >>> heart, factors = epiar.datasets.load("heart"), ["smoking", "hypertension"]
        >>> formula = "case ~ smoking + hypertension"
        >>> joint = heart.ar.adjusted(formula, factors, design="case_control")
        >>> found = joint.by_exposure().contrast().loc["smoking", "hypertension"]
        >>> print(f"{found.estimate:.2f} ({found.ci_lower:.2f} to {found.ci_upper:.2f})")
        0.23 (0.01 to 0.43)
        """
        names, sets = self._sets_within(within)
        pairs, labels = [], []
        for fixed, members in sets.items():
            chosen: Any = combinations(members, 2)
            if reference is not None:
                chosen = [
                    (x, reference) for x in members if x != reference and reference in members
                ]
            for first, second in chosen:
                pairs.append((members[first], members[second]))
                labels.append((*fixed, first, second))
        if not pairs:
            raise unknown("reference", reference, {x: None for each in sets.values() for x in each})
        comparison = Comparison(self, self._studies, measure, independent)
        firsts, seconds = np.transpose(pairs)
        frame = comparison.contrasts(firsts, seconds, alpha, method)
        return frame.set_axis(pd.MultiIndex.from_tuples(labels, names=[*names, "first", "second"]))

    @watched("Comparing")
    def homogeneity(
        self,
        measure: str | None = None,
        *,
        method: str | None = None,
        within: str | Sequence[str] | None = None,
        independent: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """One test that a measure is the same in all the members.

        It is a Wald test with the covariance of `cov_params`.

        Parameters
        ----------
        measure : str, optional
            By default the attributable fraction.
        method : {"log_complement", "wald"}, optional
            The scale of the test. For a fraction the default is ``log_complement``, which compares
            log(1 - fraction). ``wald`` compares fractions as they are, and rejects too often in
            small groups. Ratios are compared as logarithms.
        within : str or list of str, optional
            For labels with several parts: one test for each value of these.
        independent : bool
            As in `contrast`.

        Returns
        -------
        Series, or with `within` a DataFrame with a row for each test
            ``statistic``, which is chi-squared on ``df`` degrees of freedom, and ``pvalue``. With
            clusters, a survey or imputations, the p-value comes from an F distribution instead.

        Raises
        ------
        NotEstimableError
            For a collection that you built, without ``independent=True``.

        Warns
        -----
        EpiarWarning
            If a member that could not be fitted is left out, or if an empty cell leaves no test.

        See Also
        --------
        contrast : The difference between each pair. For two members, prefer its p-value.

        Examples
        --------
        >>> import epiar
        >>> df = epiar.datasets.load("heart_by_age")
        >>> by_age = df.ar.case_control("case", "smoking", by="age")
        >>> by_age.homogeneity().round(2).tolist()
        [1.69, 3.0, 0.64]
        """
        names, sets = self._sets_within(within)
        comparison = Comparison(self, self._studies, measure, independent)
        rows = [comparison.homogeneity(np.array(list(x.values())), method) for x in sets.values()]
        columns = ["statistic", "df", "pvalue"]
        if not names:
            return pd.Series(rows[0], columns, dtype=float)
        keys = [fixed if len(names) > 1 else fixed[0] for fixed in sets]
        return pd.DataFrame(rows, labelled_index(keys, names), columns, dtype=float)

    @watched("Comparing")
    def cov_params(self, measure: str | None = None, *, independent: bool = False) -> pd.DataFrame:
        """The covariance of one measure between the members.

        Parameters
        ----------
        measure : str, optional
            By default the attributable fraction.
        independent : bool
            As in `contrast`.

        Returns
        -------
        DataFrame
            With a row and a column for each member. Its diagonal holds the squares of `bse`, and it
            is NaN for a member that has no standard error. After `epiar.pool` it follows Rubin's
            rules on the scale of `contrast`, so its diagonal is only close to those squares.

        Examples
        --------
        >>> import epiar
        >>> heart, factors = epiar.datasets.load("heart"), ["smoking", "hypertension"]
        >>> heart.ar.screen("case", factors, design="case_control").cov_params().round(4)
        exposure      smoking  hypertension
        exposure
        smoking        0.0071        0.0001
        hypertension   0.0001        0.0045
        """
        index = labelled_index(list(self), self._names)
        comparison = Comparison(self, self._studies, measure, independent)
        return pd.DataFrame(comparison.covariance(), index, index)

    def _sets_within(
        self, within: str | Sequence[str] | None
    ) -> tuple[list[str], dict[tuple[Hashable, ...], dict[Hashable, int]]]:
        """The names in `within`; and by their values, the members' positions by what is left."""
        names, count = [] if within is None else as_names(within), len(self._names)
        for name in set(names) - set(self._names):
            raise unknown("name in within=", name, self._names)
        fixed = [self._names.index(name) for name in names]
        sets: dict[tuple[Hashable, ...], dict[Hashable, int]] = {}
        for position, key in enumerate(self):
            parts = as_levels(key, count)
            rest = tuple(part for i, part in enumerate(parts) if i not in fixed)
            members = sets.setdefault(tuple(parts[i] for i in fixed), {})
            members[rest[0] if len(rest) == 1 else rest] = position
        if not (sets := {key: members for key, members in sets.items() if len(members) > 1}):
            raise InputError(
                "A comparison needs two or more results"
                + (f" with the same {words.listing(names)}." if names else f"; got {len(self)}.")
            )
        return names, sets

    def coefficients(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """The coefficients of each result's model, as `Result.coefficients` gives them.

        Parameters
        ----------
        alpha : float
            0.05 for 95% limits.
        exponentiate : bool
            Give ratios in place of their logarithms.

        Returns
        -------
        DataFrame
            Indexed by result and ``term``. A model that could not be fitted has no rows.
        """
        frames = {
            key: each.coefficients(alpha, exponentiate=exponentiate)
            for key, each in self.items()
            if not isinstance(each, FailedFit)
        }
        stacked = pd.concat(frames.values())
        labels = [key for key, frame in frames.items() for _ in frame.index]
        index = labelled_index(labels, self._names, stacked.index.tolist())
        return stacked.set_axis(index.set_names("term", level=-1))

    @watched("Summarising")
    def interpret(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        *,
        labels: Mapping[Any, str] | None = None,
        **options: Any,
    ) -> str:
        """Each result in a few sentences. Takes the arguments of `Result.interpret`."""
        said = []
        for key, result in progress(self.items(), self._counted):
            text = result.interpret(alpha, method, labels=labels, **options)
            said.append(f"{self._title(key, UserLabels(labels))}: {text}")
        return Prose("\n\n".join(said))

    @watched("Summarising")
    def methods_text(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        *,
        labels: Mapping[Any, str] | None = None,
        **options: Any,
    ) -> str:
        """One paragraph for the Methods section of a paper, on all the members.

        It is that of `Result.methods_text`, and also says how the members were formed and how
        `contrast` and `homogeneity` compare them. A collection that you built may hold different
        analyses, and so gets a paragraph for each member.

        Parameters
        ----------
        alpha, method, labels, **options
            As in `Result.interpret`.

        Returns
        -------
        str
        """
        named = UserLabels(labels)
        wordings = {key: each._wording.labelled(named) for key, each in self.items()}
        if self._studies is not None:
            texts = (x.methods_text(alpha, method, labels=labels, **options) for x in self.values())
            titles = (self._title(key, named) for key in self)
            return Prose("\n\n".join(map("{}: {}".format, titles, texts)))
        titled = {self._title(key, named): each for key, each in wordings.items()}
        parts = [part for each in self.values() for part in each._parts()]
        return methods_text(titled, self._names, alpha, method, options, parts)

    def _title(self, key: Hashable, labels: UserLabels, without: str | None = None) -> str:
        """A member in words, such as "women, by 10 years"."""
        wording, parts = self[key]._wording.labelled(labels), []
        for name, value in zip(self._names, as_levels(key, len(self._names)), strict=True):
            if name == without:
                continue
            if name == "time" and wording.period():
                parts.append(wording.period())
            elif name in ("exposure", "scenario"):
                parts.append(labels.name(value))
            else:
                parts.append(labels.group(name, value))
        return ", ".join(parts)

    @watched("Plotting")
    def plot(
        self,
        measure: str | None = None,
        *,
        alpha: float = 0.05,
        method: MethodChoice = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """A forest plot of one measure, by default the fraction. Needs Matplotlib."""
        measure = measure or next(iter(self.values()))._sample.fraction
        if not isinstance(measure, str):
            raise InputError("A collection's plot shows one measure. Name it, as in plot('afe').")
        frame = self.summary_frame(alpha, method, [measure], **options)
        ax = draw_frame(frame.set_axis([words.label(key) for key in self]), [measure], alpha, ax)
        ax.set_ylabel(", ".join(self._names), parse_math=False)
        return ax

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())


def of_one_study(results: Mapping[Hashable, Held], names: Sequence[str]) -> ResultCollection[Held]:
    """Results from one call, whose covariance is therefore known."""
    found = ResultCollection(results, names)
    found._studies = None
    return found


@watched("Summarising")
def summary_table(
    results: Mapping[Any, Result],
    alpha: float = 0.05,
    method: MethodChoice = None,
    measure: Names = None,
    *,
    percent: bool = False,
    per: float | None = None,
    **options: Any,
) -> Summary:
    """Set results side by side, one column each.

    Parameters
    ----------
    results : dict
        Results by label. They may come from different designs.
    alpha, method, percent, per, **options
        As in `Result.summary`.
    measure : str or list, optional
        The rows. By default, those of the results' summaries except the impact numbers.

    Returns
    -------
    Summary
        With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

    Examples
    --------
    >>> import epiar
    >>> res = epiar.matched([[12, 43], [7, 121]])
    >>> table = epiar.summary_table({"matched": res, "ignored": res.unmatched()}, measure="paf")
    >>> table.tables[0].data[1][1:]
    ['0.252 (0.169 to 0.331)', '0.220 (0.135 to 0.304)']
    """
    if not (
        isinstance(results, Mapping)
        and results
        and all(isinstance(r, Result) for r in results.values())
    ):
        raise InputError('Pass results by label, as in summary_table({"crude": a, "adjusted": b}).')
    return side_by_side(_entries(results), Style(alpha, percent, per), method, measure, options)


def _entries(results: Mapping[Any, Result]) -> dict[Hashable, Entry]:
    return {key: Entry(each._wording, each.nobs, each._p_value) for key, each in results.items()}
