"""The lines of a table of risk factors, as text."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epiar._core import words
from epiar._core.checks import Array, check_whole
from epiar._core.errors import unknown
from epiar._designs.measures import MEASURES
from epiar._report.wording.base import Wording

_DECIMALS = {"ratio": 2, "paf": 1}
ALL_EXPOSED, ANY_FACTOR, PENALISED = "All exposed", "Any factor", ", penalised"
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
    attributable: Cell | None = None
    #: Whether they are the cases that a policy would avoid.
    avoided: bool = False
    #: The share of the population at this level; NaN if it differs between a burden's strata.
    prevalence: float | None = None
    #: Whether its ratio is per unit of a measurement.
    per_step: bool = False
    #: Whether its ratio differs between a burden's strata.
    varies: bool = False


class GroupLines(NamedTuple):
    """One group's lines."""

    lines: list[Line]
    #: By the label of each factor.
    wordings: dict[str, Wording]
    joint: Wording | None

    @property
    def failed(self) -> bool:
        return all(each.fault() for each in self.wordings.values())

    def failed_in(self, factor: str) -> bool:
        return self.failed or (factor in self.wordings and bool(self.wordings[factor].fault()))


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


def qualifier(measure: str, qualifiers: Mapping[str, str] = _QUALIFIERS) -> str:
    """What follows a ratio that is not of the kind in the heading."""
    return " " + qualifiers.get(measure, f"as {MEASURES[measure].title.lower()}")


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
        text += qualifier(cell.measure, qualifiers)
    return text + PENALISED * cell.penalised


def ratio_text(
    line: Line, decimals: int, heading: str, qualifiers: Mapping[str, str] = _QUALIFIERS
) -> str:
    if line.reference or line.varies:
        return "varies" if line.varies else "1 (reference)"
    return cell_text(line.ratio, decimals, heading, qualifiers)


def p_text(value: float | None) -> str:
    if value is None or np.isnan(value):
        return "" if value is None else "n/a"
    return "<0.001" if value < 0.001 else f"{value:.3f}"
