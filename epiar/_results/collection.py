"""Several results together: subgroups, a screen of exposures, or any that a user picks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.errors import InputError, unknown
from epiar._designs.measures import MEASURES
from epiar._intervals.inference import MethodChoice, Names, as_list
from epiar._report.section import Section, report
from epiar._report.sentences import Prose
from epiar._report.titles import measure_title
from epiar._results.frames import labelled_index
from epiar._results.result import Result, draw_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class ResultCollection(Mapping[Hashable, Result]):
    """Results by subgroup or by exposure, read like a dict.

    Its methods take the arguments of those of `Result`, and stack the answers.
    """

    def __init__(self, results: Mapping[Hashable, Result], names: Sequence[str]):
        self._results, self._names = dict(results), [str(name) for name in names]

    def __getitem__(self, key: Hashable) -> Result:
        try:
            return self._results[key]
        except KeyError:
            raise KeyError(f"{key!r} is not one of {words.listing(map(repr, self), 12)}") from None

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def _wide(self, attribute: str) -> pd.DataFrame:
        rows = [getattr(result, attribute) for result in self.values()]
        return pd.DataFrame(rows).set_axis(labelled_index(list(self), self._names))

    def _long(self, frame: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
        frames = [frame(result) for result in self.values()]
        keys = [key for key, each in zip(self, frames, strict=True) for _ in each.index]
        stacked = pd.concat(frames)
        return stacked.set_axis(labelled_index(keys, self._names, measures=stacked.index))

    @property
    def params(self) -> pd.DataFrame:
        """Estimates, one row per result."""
        return self._wide("params")

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors, one row per result."""
        return self._wide("bse")

    @property
    def tvalues(self) -> pd.DataFrame:
        """z statistics, one row per result."""
        return self._wide("tvalues")

    @property
    def pvalues(self) -> pd.DataFrame:
        """p-values, one row per result, with no adjustment for multiple tests."""
        return self._wide("pvalues")

    def conf_int(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        measure: Names = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Confidence limits by result and measure."""
        return self._long(lambda result: result.conf_int(alpha, method, measure, **options))

    def summary_frame(
        self,
        alpha: float = 0.05,
        method: MethodChoice = None,
        measure: Names = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Estimates and intervals by result and measure."""
        return self._long(lambda result: result.summary_frame(alpha, method, measure, **options))

    def summary(self, alpha: float = 0.05, method: MethodChoice = None, **options: Any) -> Summary:
        """One line per result, with its ratio and its paf. Each result has a fuller summary."""
        first = next(iter(self.values()))
        measures = first._headline()
        cells, notes = _cells(self, measures, alpha, method, options)
        rows = [
            [
                words.label(key),
                *[words.count(result.nobs)] * (not first._brief_counts()),
                *(cells[key][measure] for measure in measures),
                words.p_value(result.pvalues[measures[-1]]),
            ]
            for key, result in self.items()
        ]
        names = ", ".join(self._names)
        spelled = [
            MEASURES[m].title if m != "paf" else "Attributable fraction (paf)" for m in measures
        ]
        facts = dict.fromkeys(fact for result in self.values() for fact in result._read_as())
        counts = {key: result._brief_counts() for key, result in self.items()}
        count_rows = [[words.label(key), *row.values()] for key, row in counts.items() if row]
        sections = [
            Section("", (), [(f"{name}:", text) for name, text in facts], (0, 1)),
            Section("", (names, *first._brief_counts()), count_rows),
            Section(
                _caption(alpha),
                (names, *["People"] * (not first._brief_counts()), *spelled, "p-value"),
                rows,
            ),
        ]
        return report(f"{first._heading()}, by {names}", sections, notes)

    def interpret(self, alpha: float = 0.05, method: MethodChoice = None, **options: Any) -> str:
        """Each result in a few sentences."""
        said = {key: result.interpret(alpha, method, **options) for key, result in self.items()}
        return Prose("\n\n".join(f"{words.label(key)}: {text}" for key, text in said.items()))

    def plot(
        self,
        measure: str = "paf",
        *,
        alpha: float = 0.05,
        method: MethodChoice = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """A forest plot of one measure, with a line per result. Needs Matplotlib."""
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


def _caption(alpha: float) -> str:
    return f"Estimates with {words.confidence(alpha)} confidence intervals"


def _said_once(by_key: Mapping[Hashable, list[str]]) -> list[str]:
    """Each text once, with the results that it is about unless it is about all."""
    keys: dict[str, list[str]] = {}
    for key, texts in by_key.items():
        for text in dict.fromkeys(texts):
            keys.setdefault(text, []).append(words.label(key).replace(", ", "/"))
    return [
        text if len(named) == len(by_key) else f"[{words.listing(named, 12)}] {text}"
        for text, named in keys.items()
    ]


def _cells(
    results: Mapping[Any, Result],
    measures: Sequence[str],
    alpha: float,
    method: MethodChoice,
    options: dict[str, Any],
) -> tuple[dict[Hashable, dict[str, str]], list[str]]:
    """Each estimate with its limits as text, and the notes that go with them."""
    cells: dict[Hashable, dict[str, str]] = {}
    notes, methods = {}, {}
    for key, result in results.items():
        wanted = method
        if isinstance(method, Mapping):
            theirs = {m for other in results.values() for m in other._sample.measures}
            wanted = {
                m: n for m, n in method.items() if m in result._sample.measures or m not in theirs
            }
        own = dict(options)  # so that a fresh seed is settled for each result
        chosen = result._choose(wanted, None, own)
        rows = {measure: chosen[measure] for measure in measures if measure in chosen}
        cells[key] = dict.fromkeys(measures, "")
        for measure, how in rows.items():
            limits = result._limits(measure, how.name, alpha, **own)
            value = float(result._sample.values[measure])
            cells[key][measure] = words.with_limits(value, float(limits.low), float(limits.high))
            if limits.gap is not None and not np.isnan(limits.gap[0]):
                below, above = (words.number(float(end)) for end in limits.gap)
                cells[key][measure] = f"{words.number(value)} (below {below} or above {above})"
        by_method: dict[str, list[str]] = {}
        for measure, how in rows.items():
            by_method.setdefault(how.name, []).append(measure)
        used = "; ".join(f"{name} for {words.listing(of, 12)}" for name, of in by_method.items())
        methods[key] = [
            f"Intervals: {next(iter(by_method)) if len(by_method) == 1 else used}."
        ] * bool(used)
        dropped = [f"Dropped: {result._dropped()}."] * bool(result._dropped())
        notes[key] = dropped + result._all_notes(rows, alpha, own)
    return cells, _said_once(methods) + _said_once(notes)


def summary_table(
    results: Mapping[Any, Result],
    alpha: float = 0.05,
    method: MethodChoice = None,
    measure: Names = None,
    **options: Any,
) -> Summary:
    """Set results side by side, one column each.

    Parameters
    ----------
    results : dict
        Results by label. They may come from different designs.
    alpha, method, **options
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
    if measure is None:
        shown = {m for result in results.values() for m in result._shown()}
        measures = [
            m for m, known in MEASURES.items() if m in shown and known.kind != "impact_number"
        ]
    else:
        measures = as_list(measure)
        available = dict.fromkeys(m for r in results.values() for m in r._sample.measures)
        for name in set(measures) - set(available):
            raise unknown("measure", name, available)
    cells, notes = _cells(results, measures, alpha, method, options)
    rows = [[measure_title(m), *(cells[key][m] for key in results)] for m in measures]
    rows.append(
        [
            "People",
            *(
                words.count(r.nobs) if r.nobs and r._sample.ratio != "rate_ratio" else ""
                for r in results.values()
            ),
        ]
    )
    header = ["", *(words.label(key) for key in results)]
    return report(_caption(alpha), [Section("", header, rows)], notes)
