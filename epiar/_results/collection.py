"""Several results together: subgroups, a screen of exposures, or any that a user picks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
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
from epiar._report.sentences import Prose
from epiar._report.several import Entry, one_line_each, side_by_side
from epiar._report.style import Style
from epiar._results.failed import FailedFit
from epiar._results.frames import labelled_index, only_limits
from epiar._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


Held = TypeVar("Held", bound=Result, covariant=True)


class ResultCollection(Mapping[Hashable, Held]):
    """Results by subgroup or by exposure, read like a dict.

    Its methods take the arguments of those of `Result`, and stack the answers.
    """

    def __init__(self, results: Mapping[Hashable, Held], names: Sequence[str]):
        self._results, self._names = dict(results), [str(name) for name in names]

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
        """For time-to-event results: each by one time, or by each of a list of times."""
        usable: dict[Any, Any] = {
            key: each for key, each in self.items() if not each._wording.fault()
        }
        if not (usable and all(hasattr(each, "at") for each in usable.values())):
            raise NotEstimableError(
                "Only the results of df.ar.survival, or of time=, have estimates by time."
            )
        times = list(time) if (several := is_list_like(time)) else [time]
        by_time = {}
        for key, each in progress(usable.items(), self._counted):
            by_time[key] = each.at(times)
        sibling, found = next(iter(by_time.values())), {}
        for (key, result), each in product(self.items(), times):
            fault = result._wording.fault()
            label = (*(key if len(self._names) > 1 else [key]), each) if several else key
            found[label] = (
                FailedFit(sibling[each], result._reading, fault) if fault else by_time[key][each]
            )
        return ResultCollection(found, self._names + (["time"] if several else []))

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
    def interpret(self, alpha: float = 0.05, method: MethodChoice = None, **options: Any) -> str:
        """Each result in a few sentences."""
        said = {}
        for key, result in progress(self.items(), self._counted):
            said[key] = result.interpret(alpha, method, **options)
        return Prose("\n\n".join(f"{words.label(key)}: {text}" for key, text in said.items()))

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
