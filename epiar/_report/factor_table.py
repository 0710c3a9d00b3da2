"""The lines of a table of risk factors, as text."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.checks import Array, check_whole
from epiar._core.errors import unknown
from epiar._designs.measures import MEASURES
from epiar._report.interpretation import caveats, named
from epiar._report.several import said_once
from epiar._report.style import Style
from epiar._report.wording.base import Wording
from epiar._report.wording.burden import BurdenWording

_DECIMALS = {"ratio": 2, "paf": 1}
_DO_NOT_ADD = "The levels' fractions are estimated one by one, and do not add up to the factor's."
_AMONG_THE_EXPOSED = (
    "A ratio among the exposed is their cases over those that they would have had at the reference."
)
_MEAN_HAZARD_RATIO = "A ratio among the exposed is the harmonic mean of their cases' hazard ratios."
_QUALIFIERS = {"ratio_in_exposed": "among the exposed"}


class Cell(NamedTuple):
    measure: str
    value: float
    low: float
    high: float
    method: str
    penalised: bool = False


class Line(NamedTuple):
    factor: str
    level: Any
    counts: Array | None
    ratio: Cell | None
    paf: Cell | None
    #: The factor's average share of the joint fraction.
    share: Cell | None = None
    reference: bool = False
    #: Whether it sums up the lines above.
    total: bool = False
    #: A burden's attributable cases.
    attributable: Cell | None = None
    #: Whether they are the cases that a policy would avoid.
    avoided: bool = False


def read_decimals(decimals: int | Mapping[str, int] | None) -> dict[str, int]:
    given = (
        decimals
        if isinstance(decimals, Mapping)
        else {}
        if decimals is None
        else dict.fromkeys(_DECIMALS, decimals)
    )
    for name in set(given) - set(_DECIMALS):
        raise unknown("key in decimals=", name, _DECIMALS)
    return _DECIMALS | {name: check_whole("decimals", n, least=0) for name, n in given.items()}


def main_ratio(lines: Sequence[Line]) -> str:
    """The kind of ratio that heads the column. Any other is named in its own cell."""
    kinds = Counter(line.ratio.measure for line in lines if line.ratio)
    return max(
        kinds, key=lambda kind: (kind not in _QUALIFIERS, kinds[kind]), default="ratio_in_exposed"
    )


def by_hazards(lines: Sequence[Line]) -> bool:
    return any(line.paf and line.paf.measure == "hazard_paf" for line in lines)


def cell_text(
    cell: Cell | None,
    decimals: int,
    heading: str | None = None,
    qualifiers: Mapping[str, str] = _QUALIFIERS,
) -> str:
    if cell is None or np.isnan(cell.value):
        return "" if cell is None else "n/a"
    factor = 100 if MEASURES[cell.measure].kind == "fraction" else 1
    text = words.fixed(factor * cell.value, decimals, keep_sign=False)
    if not np.isnan(cell.low):
        text += " ({} to {})".format(
            *(words.fixed(factor * x, decimals) for x in (cell.low, cell.high))
        )
    else:
        text += " (no interval)"
    if heading and cell.measure != heading:
        text += " " + qualifiers.get(cell.measure, f"as {MEASURES[cell.measure].title.lower()}")
    return text + (", penalised" if cell.penalised else "")


def ratio_text(
    line: Line, decimals: int, heading: str, qualifiers: Mapping[str, str] = _QUALIFIERS
) -> str:
    return (
        "1 (reference)" if line.reference else cell_text(line.ratio, decimals, heading, qualifiers)
    )


def as_text(
    lines: Sequence[Line],
    headings: Sequence[str],
    alpha: float,
    decimals: int | Mapping[str, int] | None,
) -> pd.DataFrame:
    places, ratio, limits = (
        read_decimals(decimals),
        main_ratio(lines),
        f"({words.confidence(alpha)} CI)",
    )
    columns = {"Level": [words.inert(line.level) for line in lines]}
    if any(line.counts is not None for line in lines):
        for i, heading in enumerate(headings):
            columns[heading] = ["" if x.counts is None else words.count(x.counts[i]) for x in lines]
    ratios = [ratio_text(x, places["ratio"], ratio) for x in lines]
    if any(line.attributable for line in lines):  # whose ratios may differ between strata
        varies = [x.ratio is not None and np.isnan(x.ratio.value) for x in lines]
        ratios = ["varies" if own else text for text, own in zip(ratios, varies, strict=True)]
    columns[f"{MEASURES[ratio].title} {limits}"] = ratios
    avoided = any(line.avoided for line in lines)
    fraction = "Avoided" if avoided else "Hazard-based PAF" if by_hazards(lines) else "PAF"
    columns[f"{fraction}, % {limits}"] = [cell_text(line.paf, places["paf"]) for line in lines]
    if any(line.share for line in lines):
        columns[f"Average share, % {limits}"] = [cell_text(x.share, places["paf"]) for x in lines]
    if any(line.attributable for line in lines):
        columns[f"{'Cases avoided' if avoided else 'Attributable cases'} {limits}"] = [
            Style().with_limits(*x.attributable[:4]) if x.attributable else "" for x in lines
        ]
    index = pd.Index([words.inert(line.factor) for line in lines], name="Risk factor")
    return pd.DataFrame(columns, index)


def footnotes(
    lines: Sequence[Line], wordings: Mapping[Hashable, Wording], joint: Wording | None
) -> list[str]:
    """What the table cannot be read without, each said once. `wordings` are by factor."""

    def by_factor(say: Callable[[Wording], list[str]]) -> list[str]:
        return said_once({name: say(each) for name, each in wordings.items()})

    if isinstance(joint, BurdenWording):
        notes = [joint.joint_note()]
    elif joint is not None:
        notes = [
            "Each factor is adjusted for "
            f"{words.listing(['the others', *joint.adjusted_for()], 40)}."
        ]
    else:
        notes = by_factor(
            lambda each: [f"Estimates are {each.adjustment()}."] if not each.fault() else []
        )
    notes += by_factor(lambda each: [*each.opening("The analysis had")[1:], *caveats(each)])
    notes += said_once(
        {name: ([_DO_NOT_ADD] if _fall_short(lines, name) else []) for name in wordings}
    )
    for title, cells in (
        ("ratios", [line.ratio for line in lines]),
        ("fractions", [cell for line in lines for cell in (line.paf, line.share)]),
    ):
        used = dict.fromkeys(
            named(cell.method) for cell in cells if cell and not np.isnan(cell.low)
        )
        if used:
            notes.append(f"Intervals for {title} are by {words.either(used)}.")
    notes += by_factor(
        lambda each: [f"Intervals allow for {each.allowances()}."] if each.allowances() else []
    )
    if any(each.weighted for each in wordings.values()):
        notes.append("Counts are unweighted.")
    if any(x.ratio is not None and x.ratio.measure in _QUALIFIERS for x in lines):
        notes.append(_MEAN_HAZARD_RATIO if by_hazards(lines) else _AMONG_THE_EXPOSED)
    if any(each.sample.design == "cross_sectional" for each in wordings.values()) and any(
        line.ratio and line.ratio.measure == "risk_ratio" for line in lines
    ):
        notes.append("In a cross-sectional study, the risk ratio is a prevalence ratio.")
    return notes + by_factor(lambda each: [] if each.fault() else each.assumptions())


def _fall_short(lines: Sequence[Line], factor: Hashable) -> bool:
    """Whether a factor's levels miss its total by more than rounding."""
    parts = [line.paf.value for line in lines if line.factor == factor and line.paf]
    return len(parts) > 1 and abs(sum(parts[:-1]) - parts[-1]) > 5e-4
