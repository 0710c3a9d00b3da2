"""The table that goes in a paper: each risk factor and level, and then all of them together."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._core.checks import check_alpha
from epiar._core.errors import InputError, unknown
from epiar._core.progress import progress, watched
from epiar._intervals import find, offered
from epiar._intervals.inference import Inference, MethodChoice, for_one_of
from epiar._records.values.spelling import key
from epiar._report.burden.lines import burden_lines
from epiar._report.factor_table import Cell, Line, as_text, footnotes
from epiar._report.wording.base import Wording
from epiar._report.wording.burden import BurdenWording
from epiar._results.result import Result

_SORTS = (None, "paf", "name")
Labels = Mapping[Any, str] | None


@watched("Risk factors")
def risk_factor_table(
    results: Result | Mapping[Any, Result],
    *,
    alpha: float = 0.05,
    method: MethodChoice = None,
    shares: bool = False,
    decimals: int | Mapping[str, int] | None = None,
    labels: Labels = None,
    sort: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """A row for each risk factor and level, with its counts, ratio and attributable fraction.

    A level's fraction is its share of the factor's, which stands in the row "All exposed". A
    capped or continuous factor has one row, with the counts of the exposed and their
    ``ratio_in_exposed``. A joint result ends with the row "Joint". Counts are unweighted.

    Parameters
    ----------
    results : result, or dict of them
        A joint model, a screen, or results of one design by name.
    alpha, method, **options
        As in `Result.summary`.
    shares : bool
        Add each factor's average share of a joint fraction; see `ModelResult.partition`.
    decimals : int or dict, optional
        By default ``{"ratio": 2, "paf": 1}``.
    labels : dict, optional
        New names, by factor or by ``(factor, level)``. It may hold others too.
    sort : {None, "paf", "name"}
        The order of the factors: as given, from the largest fraction, or by their labels.

    Returns
    -------
    DataFrame
        All text, indexed by factor. ``attrs["notes"]`` holds sentences for its footnote.

    Examples
    --------
    >>> import epiar
    >>> heart, factors = epiar.datasets.load("heart"), ["smoking", "hypertension"]
    >>> joint = heart.ar.adjusted("case ~ smoking + hypertension", factors, design="case_control")
    >>> epiar.risk_factor_table(joint).iloc[-1].tolist()
    ['Any factor', '113', '185', '', '41.8 (21.3 to 56.7)']
    """
    lines, wordings, joint = factor_lines(results, alpha, method, shares, labels, sort, options)
    counted = min(wordings.values(), key=lambda each: bool(each.fault()))
    table = as_text(lines, counted.count_headings(), alpha, decimals)
    table.attrs["notes"] = footnotes(lines, wordings, joint)
    return table


@quietly
def factor_lines(
    results: Any,
    alpha: float,
    method: MethodChoice,
    shares: bool,
    labels: Labels,
    sort: str | None,
    options: dict[str, Any],
) -> tuple[list[Line], dict[Hashable, Wording], Wording | None]:
    """The table's lines, each factor's wording by its label, and that of any joint result."""
    check_alpha(alpha)
    if sort not in _SORTS:
        raise unknown("value for sort=", sort, _SORTS)
    factors, joint = _factors(results)
    everything = [*factors.values(), *([joint] if joint is not None else [])]
    usable = [each for each in everything if each is not None and not each._wording.fault()]
    if len({tuple(each._wording.count_headings()) for each in usable}) > 1:
        raise InputError("These results count different things. Make a table for each design.")
    if len({each._sample.fraction for each in usable if each is not None}) > 1:
        raise InputError(
            "Some of these results have a paf and some a hazard_paf. Give each a time with at(), "
            "or none."
        )
    if shares and not hasattr(joint, "partition"):
        raise InputError(
            "Average shares divide a joint fraction, so they need the result of one model with "
            "several exposures."
        )
    named = _Methods(method, alpha, options, usable)
    average = None
    if shares:
        fraction = joint._sample.fraction
        name = method.get(fraction) if isinstance(method, Mapping) else method
        name = name if name in set(offered(joint._sample, fraction)) - {"augmented"} else None
        average = joint.partition(alpha=alpha, method=name, **(options if name else {})).loc[
            "average"
        ]

    blocks = []
    wordings: dict[Hashable, Wording] = {}
    for factor, result in progress(factors.items(), "Risk factors"):
        name = (labels or {}).get(factor, words.label(factor))
        wordings[name] = result._wording
        *above, last = _lines(result, named)
        if average is not None:
            last = last._replace(
                share=Cell(
                    fraction, *average.loc[factor, ["estimate", "ci_lower", "ci_upper", "method"]]
                )
            )
        blocks.append(
            [
                line._replace(factor=name, level=_level_label(labels or {}, factor, line.level))
                for line in (*above, last)
            ]
        )
    if sort == "name":
        blocks.sort(key=lambda block: block[0].factor.casefold())
    elif sort == "paf":
        blocks.sort(
            key=lambda block: (
                -np.nan_to_num(block[-1].paf.value if block[-1].paf else np.nan, nan=-np.inf)
            )
        )
    lines = [line for block in blocks for line in block]
    if joint is not None:
        line = _joint_line(joint, named, shares)
        lines.append(line._replace(factor=(labels or {}).get("Joint", "Joint"), total=True))
    return lines, wordings, joint and joint._wording


def _factors(results: Any) -> tuple[dict[Hashable, Result], Any]:
    """Each factor's result, and the joint one if there is one."""
    if isinstance(results, Result):
        if len(getattr(results, "_exposures", ())) > 1:
            return dict(results.by_exposure()), results  # type: ignore[attr-defined]
        results = {results._reading.exposure or "Scenario": results}
    if not (
        isinstance(results, Mapping)
        and results
        and all(isinstance(each, Result) for each in results.values())
    ):
        raise InputError(
            "Pass a joint result from df.ar.adjusted, the results of df.ar.screen, or a dict of "
            "results by name."
        )
    if any("reri" in each._sample.measures for each in results.values()):
        raise InputError("An interaction is no single risk factor. Use its own summary().")
    return dict(results), None


def _level_label(labels: Mapping[Any, str], factor: Hashable, value: Any) -> str:
    for name, label in labels.items():
        if (
            isinstance(name, tuple)
            and len(name) == 2
            and name[0] == factor
            and key(name[1]) == key(value)
        ):
            return label
    return words.label(value)


class _Methods:
    """The user's choice of method, for whichever rows offer it."""

    def __init__(
        self, method: MethodChoice, alpha: float, options: dict[str, Any], results: list[Any]
    ):
        self._method, self._alpha, self._options = method, alpha, options
        theirs = {m for each in results for m in each._sample.measures}
        for result in results:  # so as to refuse a name or an option that it could not use
            result._inference.choose(
                for_one_of(method, result._sample, theirs), None, dict(options)
            )

    def cell(self, inference: Inference, measure: str) -> Cell:
        sample, method = inference.sample, self._method
        name = method.get(measure) if isinstance(method, Mapping) else method
        chosen = offered(sample, measure).get(name or "") or find(sample, measure)
        limits = inference.limits(measure, chosen.name, self._alpha, **self._options)
        value, low, high = map(float, (inference.value(measure), limits.low, limits.high))
        return Cell(
            measure, value, low, high, chosen.name, measure in getattr(sample, "penalised", ())
        )


def _joint_line(joint: Result, methods: _Methods, shares: bool) -> Line:
    if isinstance(joint._wording, BurdenWording):
        return _lines(joint, methods)[0]
    paf = methods.cell(joint._inference, joint._sample.fraction)
    counts = joint._wording.exposure_counts()
    exposed = None if counts is None else counts[1]
    return Line("", "Any factor", exposed, None, paf, paf if shares else None)


def _lines(result: Result, methods: _Methods) -> list[Line]:
    """A factor's lines, of which the last holds its whole fraction."""
    wording, inference, reading = result._wording, result._inference, result._reading
    if wording.fault():
        return [Line("", "not estimable", None, None, None)]
    if isinstance(wording, BurdenWording):
        return burden_lines(wording, methods.cell, methods._alpha)
    counts, ratio = wording.exposure_counts(), wording.main_ratio
    reference, exposed = (None, None) if counts is None else counts
    fraction = result._sample.fraction
    paf, levels = methods.cell(inference, fraction), [] if reading.joint else result._levels()
    own_ratio = None if ratio is None else methods.cell(inference, ratio)
    if not levels:
        return [Line("", wording.as_one_level(), exposed, own_ratio, paf)]
    lines = [Line("", reading.unexposed, reference, None, None, reference=True)]
    if len(levels) == 1:
        label = reading.exposed if counts is None else levels[0].label
        return [*lines, Line("", label, exposed, own_ratio, paf)]
    if counts is not None:  # a formula may treat some levels as it does the reference
        exposed = np.sum([np.asarray(level.counts) for level in levels], axis=0)
        lines[0] = lines[0]._replace(counts=counts.sum(axis=0) - exposed)
    for level in levels:
        first, share = (
            methods.cell(Inference(level.samples[m]), m)
            for m in (next(iter(level.samples)), fraction)
        )
        lines.append(Line("", level.label, level.counts, first, share))
    return [*lines, Line("", "All exposed", exposed, None, paf, total=True)]
