"""The wording of an analysis of two factors together."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epiar._core import words
from epiar._designs.tables.interaction import Interaction
from epiar._records.counts import PeopleCounts
from epiar._report.notes import RARE_OUTCOME
from epiar._report.section import Section
from epiar._report.sentences import Finding, quoted
from epiar._report.titles import measure_title
from epiar._report.wording.base import Wording

_SCALES = (
    (
        "multiplicative",
        "interaction_ratio",
        1,
        "product of their separate ratios",
        "the interaction ratio",
    ),
    (
        "additive",
        "reri",
        0,
        "sum of their separate excess risks",
        "the excess risk from interaction",
    ),
)


class InteractionWording(Wording):
    sample: Interaction

    def __init__(self, sample: Interaction, counts: PeopleCounts):
        super().__init__(sample, counts.reading)
        self.factors = counts.factors

    def groups(self) -> list[str]:
        return ["neither", *(f"{factor} alone" for factor in self.factors), "both"]

    def fault(self) -> str | None:
        cells = self.sample.counts
        empty = [group for group, row in zip(self.groups(), cells, strict=True) if not row.any()]
        if empty:
            return f"nobody has {words.listing(empty)}. An interaction needs all four combinations."
        if not cells[:, 0].any() or (
            self.sample.design == "case_control" and not cells[:, 1].any()
        ):
            return "the study lacks cases or controls. Check the data, and event=."
        return None

    def heading(self) -> str:
        return f"{super().heading()}: interaction"

    def facts(self) -> list[tuple[str, str]]:
        return [*self.read_as(), ("People", words.count(self.sample.counts.sum()))]

    def title(self, measure: str) -> str:
        ratio = measure_title(self.sample.sampling.ratio)
        groups = dict(
            zip(("ratio_first", "ratio_second", "ratio_both"), self.groups()[1:], strict=True)
        )
        return f"{ratio}, {groups[measure]}" if measure in groups else super().title(measure)

    def headline(self) -> list[str]:
        return ["reri", "interaction_ratio"]

    def shown(self) -> list[str]:
        return [measure for measure in super().shown() if measure != "cin"]

    def sections_before(self, alpha: float) -> list[Section]:
        rows = [
            [group, *map(words.count, row)]
            for group, row in zip(self.groups(), self.sample.counts, strict=True)
        ]
        others = "Controls" if self.sample.design == "case_control" else "Non-cases"
        return [Section("", ["Exposed to", "Cases", others], rows)]

    def notes(self) -> list[str]:
        notes = [
            "1 - paf departs from its product when the factors merely tend to occur together, so "
            "that comparison is no test of interaction."
        ]
        if min(float(self.sample.values[m]) for m in ("ratio_first", "ratio_second")) < 1:
            notes.append(
                "A factor alone has a ratio below 1. The additive measures are meant for harmful "
                "factors: take the level with the lowest risk as reference=."
            )
        return notes + [RARE_OUTCOME] * (self.sample.sampling.ratio == "odds_ratio")

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        said = super().sentences(findings, alpha)
        for scale, measure, null, expected, name in _SCALES:
            found = findings[measure]
            verdict = "the data do not show that the joint effect differs from"
            if np.isnan(found.low):
                verdict = "an empty cell prevents comparing the joint effect with"
            elif found.excludes(null):
                verdict = f"the joint effect is {'above' if found.low > null else 'below'}"
            said.append(
                f"On the {scale} scale, {verdict} the {expected}: {name} is "
                f"{words.number(found.value)} {quoted(found, alpha)}."
            )
        return said
