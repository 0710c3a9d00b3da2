"""Several results together: subgroups, a screen of exposures, or any that a user picks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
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
from epiar._results.compared import Held
from epiar._results.failed import FailedFit
from epiar._results.frames import as_levels, labelled_index, only_limits
from epiar._results.passed_on import PassedOn
from epiar._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


Other = TypeVar("Other", bound=Result)


class ResultCollection(PassedOn[Held]):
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
        self._studies = {key: key for key in self._results}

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
        members = {key: x for key, x in self.items() if getattr(x, "_has_exposures", True)}
        usable = {key: each for key, each in members.items() if not each._wording.fault()}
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
        for key, result in members.items():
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
        own = (self._factor_name, "scenario", "time" if self._by_time else None)
        columns = [name for name in self._names if name not in own]
        parts = [part for each in self.values() for part in each._parts()]
        return methods_text(titled, columns, alpha, method, options, parts)

    @cached_property
    def _factor_name(self) -> str | None:
        """Of its names, the one whose values are the members' own risk factors, if any is."""
        for place, name in enumerate(self._names):
            own = {
                str(as_levels(key, len(self._names))[place]) == each._reading.exposure
                for key, each in self.items()
                if not each._wording.fault()
            }
            if own == {True}:
                return name
        return None

    @cached_property
    def _by_time(self) -> bool:
        """Whether its name "time" comes from `at`, rather than from a user's column."""
        return (
            "time" in self._names and len({x._wording.period() for x in self.values()} - {""}) > 1
        )

    def _title(self, key: Hashable, labels: UserLabels, without: str | None = None) -> str:
        """A member in words, such as "women, by 10 years"."""
        wording, parts = self[key]._wording.labelled(labels), []
        for name, value in zip(self._names, as_levels(key, len(self._names)), strict=True):
            if name == without:
                continue
            if name == "time" and self._by_time and wording.period():
                parts.append(wording.period())
            elif name in (self._factor_name, "scenario"):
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
