"""What a table of risk factors cannot be read without, each said once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from epiar._core import words
from epiar._designs.measures import MEASURES
from epiar._report.interpretation import caveats, named
from epiar._report.paper.lines import PENALISED, GroupLines, Line, by_hazards, main_ratio, qualifier
from epiar._report.wording.base import Wording
from epiar._report.wording.burden import BurdenWording

T = TypeVar("T", bound=Hashable)

_DO_NOT_ADD = "The levels' fractions are estimated one by one, and do not add up to the factor's."
_AMONG_THE_EXPOSED = (
    "A ratio among the exposed is their cases over those that they would have had at the reference."
)
_MEAN_HAZARD_RATIO = "A ratio among the exposed is the harmonic mean of their cases' hazard ratios."
_PER_STEP = "A ratio per unit compares everybody at a value that much higher with their own."
#: A journal's table says this in its heading instead.
PREVALENCE_RATIO = "In a cross-sectional study, the risk ratio is a prevalence ratio."


class Footnote(NamedTuple):
    """It is about the whole table, unless it names what it is about."""

    text: str
    factors: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    #: Fields of a `Line`, or "p_value".
    columns: tuple[str, ...] = ()
    #: The words that end the cells that it is about, and that its mark can replace.
    ending: str = ""

    @property
    def in_full(self) -> str:
        """For a reader who sees no marks."""
        about = [words.listing(each, 12) for each in (self.groups, self.factors) if each]
        return f"[{': '.join(about)}] {self.text}" if about else self.text


def _shared(by_name: Mapping[str, Sequence[T]]) -> dict[T, tuple[str, ...]]:
    """Each item once, with the names that have it unless all do."""
    names: dict[T, list[str]] = {}
    for name, items in by_name.items():
        for item in dict.fromkeys(items):
            names.setdefault(item, []).append(name)
    return {item: () if len(own) == len(by_name) else tuple(own) for item, own in names.items()}


def footnotes(blocks: Mapping[str, GroupLines]) -> list[Footnote]:
    def said(
        say: Callable[[GroupLines], list[Footnote]], failed_too: bool = False
    ) -> list[Footnote]:
        own = {name: say(x) for name, x in blocks.items() if failed_too or not x.failed}
        return [note._replace(groups=groups) for note, groups in _shared(own).items()]

    def by_factor(say: Callable[[Wording], list[str]]) -> Callable[[GroupLines], list[Footnote]]:
        return lambda block: _of_factors({name: say(x) for name, x in block.wordings.items()})

    lines = [line for block in blocks.values() for line in block.lines]
    wordings = [each for block in blocks.values() for each in block.wordings.values()]
    notes = said(_adjustment)
    notes += said(by_factor(lambda x: [*map(x.prose, x.opening("The analysis had")[1:])]))
    notes += said(by_factor(caveats), failed_too=any(each.failed for each in blocks.values()))
    notes += said(_short_of_their_total)
    notes += _intervals(lines)
    notes += said(
        by_factor(lambda x: [f"Intervals allow for {x.allowances()}."] * bool(x.allowances()))
    )
    if any(each.weighted for each in wordings):
        notes.append(Footnote("Counts are unweighted.", columns=("counts",)))
    if any(line.prevalence is not None for line in lines):
        bases = dict.fromkeys(each.prevalence_in() for each in wordings if not each.fault())
        notes.append(Footnote(f"Prevalence is {words.either(bases)}.", columns=("prevalence",)))
    notes += _of_ratios(lines)
    if is_prevalence_ratio(blocks):
        notes.append(Footnote(PREVALENCE_RATIO))
    return notes + said(by_factor(lambda each: [] if each.fault() else each.assumptions()))


def is_prevalence_ratio(blocks: Mapping[str, GroupLines]) -> bool:
    return any(
        block.wordings[line.factor].sample.design == "cross_sectional"
        for block in blocks.values()
        for line in block.lines
        if line.ratio and line.ratio.measure == "risk_ratio" and line.factor in block.wordings
    )


def _of_factors(texts: Mapping[str, list[str]]) -> list[Footnote]:
    return [Footnote(str(text), factors) for text, factors in _shared(texts).items()]


def _adjustment(block: GroupLines) -> list[Footnote]:
    joint = block.joint
    if isinstance(joint, BurdenWording):
        return [Footnote(joint.joint_note())]
    if joint is not None:
        others = words.listing(["the others", *joint.adjusted_for()], 40)
        if graph := joint.graph():
            return [
                Footnote(
                    f"Each factor is adjusted for {others} {joint.in_model()}, but whatever it "
                    f"affects responds to its removal. In the causal graph, {graph}."
                )
            ]
        return [Footnote(f"Each factor is adjusted for {others} {joint.in_model()}.")]
    return _of_factors(
        {
            name: [] if each.fault() else [f"Estimates are {each.adjustment()}."]
            for name, each in block.wordings.items()
        }
    )


def _short_of_their_total(block: GroupLines) -> list[Footnote]:
    """Where a factor's levels miss its total by more than rounding."""
    texts = {}
    for factor in block.wordings:
        parts = [line.paf.value for line in block.lines if line.factor == factor and line.paf]
        texts[factor] = [_DO_NOT_ADD] * bool(parts[1:] and abs(sum(parts[:-1]) - parts[-1]) > 5e-4)
    return _of_factors(texts)


def _intervals(lines: Sequence[Line]) -> list[Footnote]:
    notes = []
    for title, columns in (("ratios", ("ratio",)), ("fractions", ("paf", "share"))):
        cells = [getattr(line, name) for line in lines for name in columns]
        if used := dict.fromkeys(named(x.method) for x in cells if x and not np.isnan(x.low)):
            text = f"Intervals for {title} are by {words.either(used)}."
            notes.append(Footnote(text, columns=columns))
    return notes


def _of_ratios(lines: Sequence[Line]) -> list[Footnote]:
    notes, heading = [], main_ratio(lines)
    for kind in dict.fromkeys(line.ratio.measure for line in lines if line.ratio):
        text = f"This is {'an' if kind[0] == 'o' else 'a'} {MEASURES[kind].title.lower()}."
        if kind == "ratio_in_exposed":
            text = _MEAN_HAZARD_RATIO if by_hazards(lines) else _AMONG_THE_EXPOSED
        if kind != heading:
            notes.append(Footnote(text, ending=qualifier(kind)))
        elif kind == "ratio_in_exposed":
            notes.append(Footnote(text, columns=("ratio",)))
    if stepped := tuple(dict.fromkeys(line.factor for line in lines if line.per_step)):
        notes.append(Footnote(_PER_STEP, stepped))
    if any(cell and cell.penalised for line in lines for cell in (line.ratio, line.paf)):
        text = "A penalised estimate has half counts added, as the ordinary one does not exist."
        notes.append(Footnote(text, ending=PENALISED))
    return notes
