"""The wording of an analysis of two factors together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epiar._core import words
from epiar._core.checks import Array
from epiar._designs.tables.interaction import Interaction
from epiar._designs.tables.table import collapse
from epiar._records.counts import Reading
from epiar._report.notes import RARE_OUTCOME
from epiar._report.section import Section
from epiar._report.sentences import Finding, stated
from epiar._report.style import Style
from epiar._report.titles import measure_title
from epiar._report.wording.base import Wording

if TYPE_CHECKING:  # which a table's interaction need not load
    from epiar._designs.models.interaction import InteractionEstimates
    from epiar._report.wording.model import ModelWording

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
    sample: Interaction | InteractionEstimates

    def __init__(
        self,
        sample: Interaction | InteractionEstimates,
        reading: Reading,
        factors: Sequence[str],
        model: ModelWording | None = None,
    ):
        """`model` is the wording of the two factors' joint fraction, if they are adjusted."""
        super().__init__(sample, reading)
        self.factors, self.model = factors, model
        self._ratio = "odds_ratio" if sample.design in ("case_control", "matched") else "risk_ratio"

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
        return f"{self.model.heading() if self.model else super().heading()}: interaction"

    def facts(self) -> list[tuple[str, str]]:
        if self.model:
            return self.model.facts()
        return [*self.read_as(), ("People", words.count(self.sample.counts.sum()))]

    def exposure_counts(self) -> Array:
        return collapse(self.sample.counts)[::-1]

    def opening(self) -> list[str]:
        return self.model.opening() if self.model else super().opening()

    def assumption(self) -> str:
        return self.model.assumption() if self.model else super().assumption()

    def title(self, measure: str) -> str:
        ratio = measure_title(self._ratio)
        groups = dict(
            zip(("ratio_first", "ratio_second", "ratio_both"), self.groups()[1:], strict=True)
        )
        return f"{ratio}, {groups[measure]}" if measure in groups else super().title(measure)

    def headline(self) -> list[str]:
        return ["reri", "interaction_ratio"]

    def shown(self) -> list[str]:
        return [measure for measure in super().shown() if measure != "cin"]

    def sections_before(self, style: Style) -> list[Section]:
        rows = [
            [group, *map(words.count, row)]
            for group, row in zip(self.groups(), self.sample.counts, strict=True)
        ]
        return [Section("", ["Exposed to", *self.count_headings()], rows)]

    def notes(self) -> list[str]:
        notes: list[str] = [
            words.Aside(
                "1 - paf departs from its product when the factors merely tend to occur "
                "together, so "
                "that comparison is no test of interaction."
            )
        ]
        if min(float(self.sample.values[m]) for m in ("ratio_first", "ratio_second")) < 1:
            notes.append(
                "A factor alone has a ratio below 1, though the additive measures are meant for "
                "harmful factors. Take the level with the lowest risk as reference=."
            )
        if self.model:
            standardised = words.Aside(
                "The ratios compare risks that are standardised to everybody."
            )
            notes += [standardised] * (self._ratio == "risk_ratio") + self.model.study_notes()
        return notes + [RARE_OUTCOME] * (self._ratio == "odds_ratio")

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        groups = zip(("ratio_first", "ratio_second", "ratio_both"), self.groups()[1:], strict=True)
        ratios = (
            stated(findings[measure], measure, alpha, f" for {group}") for measure, group in groups
        )
        said = [
            f"Against neither factor, the {measure_title(self._ratio).lower()} was "
            f"{words.listing(ratios)}."
        ]
        said += super().sentences(findings, alpha)
        for scale, measure, null, expected, name in _SCALES:
            found = findings[measure]
            verdict = "the data do not show that the joint effect differs from"
            if np.isnan(found.low):
                verdict = "an empty cell prevents comparing the joint effect with"
            elif found.excludes(null):
                verdict = f"the joint effect is {'above' if found.low > null else 'below'}"
            said.append(
                f"On the {scale} scale, {verdict} the {expected}: {name} is "
                f"{stated(found, measure, alpha)}."
            )
        return said
