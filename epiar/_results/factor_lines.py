"""One group's results as the lines of a table of risk factors."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiar._core import words
from epiar._core.checks import check_alpha
from epiar._core.errors import InputError, NotEstimableError, unknown
from epiar._core.progress import progress
from epiar._designs.measures import CASES
from epiar._intervals import offered
from epiar._intervals.inference import Inference, MethodChoice, for_one_of
from epiar._intervals.registry import preferring
from epiar._records.values.spelling import is_number
from epiar._report.burden.lines import burden_lines
from epiar._report.labels import UserLabels
from epiar._report.paper.lines import ALL_EXPOSED, ANY_FACTOR, Cell, GroupLines, Line
from epiar._report.wording.burden import BurdenWording
from epiar._results.levels import Level
from epiar._results.result import Result

JOINT = "Joint"
_SORTS = (None, "paf", "name")


@dataclass(frozen=True)
class TableRequest:
    """The keywords of `risk_factor_table`."""

    alpha: float
    method: MethodChoice
    labels: UserLabels
    sort: str | None
    options: dict[str, Any]
    shares: bool = False
    prevalence: bool = False
    attributable_cases: bool = False
    increment: Mapping[Any, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        if self.sort not in _SORTS:
            raise unknown("value for sort=", self.sort, _SORTS)
        steps = self.increment.values() if isinstance(self.increment, Mapping) else [None]
        if not all(is_number(each) and np.isfinite(each) and each for each in steps):
            raise InputError(
                "increment= takes a number other than 0 for each measurement, as in {'sbp': 10}."
            )

    def check(self, results: list[Result]) -> None:
        """Refuse results that cannot share a table, and a method that none of them could use."""
        usable = [each for each in results if not each._wording.fault()]
        if len({tuple(each._wording.count_headings()) for each in usable}) > 1:
            raise InputError("These results count different things. Make a table for each design.")
        if len({each._sample.fraction for each in usable}) > 1:
            raise InputError(
                "Some of these results have a paf and some a hazard_paf. Give each a time with "
                "at(), or none."
            )
        theirs = {m for each in usable for m in each._sample.measures}
        for each in usable:
            method = for_one_of(self.method, each._sample, theirs)
            each._inference.choose(method, None, dict(self.options))
            if self.attributable_cases:
                _check_counts_cases(each)
        exposures = {x.name: None for each in usable for x in each._reading.exposures}
        for name in set(self.increment) - set(exposures):
            raise unknown("exposure in increment=", name, exposures)

    def cell(self, inference: Inference, measure: str) -> Cell:
        """By the user's choice of method, if this row offers it."""
        sample = inference.sample
        chosen = preferring(sample, measure, self.method)
        limits = inference.limits(measure, chosen.name, self.alpha, **self.options)
        value, low, high = map(float, (inference.value(measure), limits.low, limits.high))
        penalised = measure in getattr(sample, "penalised", ())
        return Cell(measure, value, low, high, chosen.name, penalised)


def _check_counts_cases(result: Result) -> None:
    sample = result._sample
    if not sample.gives(CASES):
        raise NotEstimableError(
            f"There is no number of attributable cases here: {sample.why_not(CASES)}. Leave out "
            "attributable_cases=."
        )
    if CASES in sample.measures and CASES not in result._wording.shown():
        raise NotEstimableError(
            "There is no number of attributable cases here, as the survey's weights seem to be "
            "rescaled. Use weights that count people, or leave out attributable_cases=."
        )


def factors_of(results: Any) -> tuple[dict[Hashable, Result], Any]:
    """Each factor's result, and the joint one if there is one."""
    if isinstance(results, Result):
        wording = results._wording
        weighted = isinstance(wording, BurdenWording) and wording.sample.table.is_joint
        if len(getattr(results, "_exposures", ())) > 1 or weighted:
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


def in_order(
    groups: list[dict[Hashable, Result]], sort: str | None, labels: UserLabels
) -> list[Hashable]:
    """The factors of all the groups. A fraction that decides the order is their mean."""
    factors = list(dict.fromkeys(factor for each in groups for factor in each))

    def mean_fraction(factor: Hashable) -> float:
        own = [each[factor] for each in groups if factor in each]
        values = [float(x._inference.value(x._sample.fraction)) for x in own]
        values = [value for value in values if not np.isnan(value)]
        return float(np.mean(values)) if values else -np.inf

    if sort == "name":
        factors.sort(key=lambda factor: labels.name(factor).casefold())
    elif sort == "paf":
        factors.sort(key=mean_fraction, reverse=True)
    return factors


def block_of(factors: Mapping[Hashable, Result], joint: Any, request: TableRequest) -> GroupLines:
    labels, lines = request.labels, []
    shares = _average_shares(joint, request) if request.shares else {}
    for factor, result in progress(factors.items(), "Risk factors"):
        *above, last = lines_of(result, request)
        column, plain = result._reading.exposure, result._wording.sides().plain
        for line in (*above, last._replace(share=shares.get(factor))):
            level = labels.given(factor, line.level) or labels.given(column, line.level)
            level = level or (plain and labels.answer(line.level)) or words.label(line.level)
            lines.append(line._replace(factor=labels.name(factor), level=level))
    if joint is not None:
        line = _joint_line(joint, request)
        level = labels.value(JOINT, line.level)
        lines.append(line._replace(factor=labels.name(JOINT), level=level, total=True))
    wordings = {labels.name(name): x._wording.labelled(labels) for name, x in factors.items()}
    return GroupLines(lines, wordings, joint and joint._wording.labelled(labels))


def _average_shares(joint: Any, request: TableRequest) -> dict[Hashable, Cell]:
    if not hasattr(joint, "partition"):
        raise InputError(
            "Average shares divide a joint fraction, so they need the result of one model with "
            "several exposures."
        )
    fraction, method = joint._sample.fraction, request.method
    name = method.get(fraction) if isinstance(method, Mapping) else method
    name = name if name in set(offered(joint._sample, fraction)) - {"augmented"} else None
    found = joint.partition(alpha=request.alpha, method=name, **(request.options if name else {}))
    average = found.loc["average", ["estimate", "ci_lower", "ci_upper", "method"]]
    return {factor: Cell(fraction, *row) for factor, *row in average.itertuples()}


def _exposed(result: Result, request: TableRequest, level: Level | None = None) -> Line:
    """The figures of all the exposed, or of one level, but for their ratio."""
    fraction, counts = result._sample.fraction, result._wording.exposure_counts()
    inference = result._inference if level is None else Inference(level.samples[fraction])
    counts_cases = request.attributable_cases and inference.sample.gives(CASES)
    return Line(
        "",
        ALL_EXPOSED if level is None else level.label,
        level.counts if level else None if counts is None else counts[1],
        None,
        request.cell(inference, fraction),
        attributable=request.cell(inference, CASES) if counts_cases else None,
        prevalence=result._prevalence(level) if request.prevalence else None,
    )


def _joint_line(joint: Result, request: TableRequest) -> Line:
    if isinstance(joint._wording, BurdenWording):
        return lines_of(joint, request)[0]
    line = _exposed(joint, request)
    return line._replace(level=ANY_FACTOR, share=line.paf if request.shares else None)


def lines_of(result: Result, request: TableRequest) -> list[Line]:
    """A factor's lines, of which the last holds its whole fraction."""
    wording, reading = result._wording, result._reading
    if wording.fault():
        return [Line("", "not estimable", None, None, None)]
    if isinstance(wording, BurdenWording):
        return burden_lines(wording, request.cell, request.alpha, request.prevalence)
    whole, levels = _exposed(result, request), [] if reading.joint else result._levels()
    counts, stepped = wording.exposure_counts(), _per_step(result, request)
    ratio = (
        None if wording.main_ratio is None else request.cell(result._inference, wording.main_ratio)
    )
    if not levels:
        level = wording.as_one_level()
        return [*stepped, whole._replace(level=level, ratio=None if stepped else ratio)]
    if len(levels) == 1:
        label = reading.exposed if counts is None else levels[0].label
        lines, total = [whole._replace(level=label, ratio=ratio)], []
    else:
        lines = [
            _exposed(result, request, level)._replace(
                ratio=request.cell(Inference(level.samples[name]), name)
            )
            for level in levels
            for name in list(level.samples)[:1]
        ]
        # A formula may treat some levels as it does the reference, so they are added up here.
        whole = whole._replace(
            counts=None
            if counts is None
            else np.sum([np.asarray(x.counts) for x in lines], axis=0),
            prevalence=sum(x.prevalence or 0 for x in lines) if request.prevalence else None,
            total=True,
        )
        total = [whole]
    reference = Line(
        "",
        reading.unexposed,
        None if counts is None else counts[0] + (counts[1] - np.asarray(whole.counts)),
        None,
        None,
        reference=True,
        prevalence=None if whole.prevalence is None else 1 - whole.prevalence,
    )
    return [*stepped, reference, *lines, *total]


def _per_step(result: Result, request: TableRequest) -> list[Line]:
    if result._reading.joint or (size := request.increment.get(result._reading.exposure)) is None:
        return []
    sample = result._per_increment(size)
    ratio = request.cell(
        Inference(sample), next(x for x in sample.measures if x.endswith("_ratio"))
    )
    return [Line("", f"per {size:,g}", None, ratio, None, per_step=True)]
