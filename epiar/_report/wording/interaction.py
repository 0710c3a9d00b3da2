"""The wording of an analysis of two factors together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.phrases import Aside, Note
from epiar._designs.tables.interaction import Interaction
from epiar._designs.tables.table import collapse
from epiar._intervals.inference import Inference
from epiar._records.counts import Reading
from epiar._report.labels import UserLabels
from epiar._report.notes import RARE_OUTCOME
from epiar._report.section import Section
from epiar._report.sentences import Finding, stated
from epiar._report.style import Style
from epiar._report.titles import measure_title
from epiar._report.wording.base import Wording

if TYPE_CHECKING:  # which a table's interaction need not load
    from epiar._designs.models.interaction import InteractionEstimates
    from epiar._report.wording.model import ModelWording

_NO_TEST = Aside(
    "1 - paf departs from its product when the factors merely tend to occur together, so that "
    "comparison is no test of interaction."
)
_STANDARDISED = {"risk_ratio": "risks", "rate_ratio": "rates"}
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
        inference: Inference,
        reading: Reading,
        factors: Sequence[str],
        model: ModelWording | None = None,
    ):
        """`model` is the wording of the two factors' joint fraction, if they are adjusted."""
        super().__init__(inference, reading)
        self.factors, self.model = factors, model
        sample = self.sample
        self._ratio = (
            sample.sampling.ratio
            if isinstance(sample, Interaction)
            else sample.estimator.ratio_name
        )

    def labelled(self, labels: UserLabels) -> InteractionWording:
        other = super().labelled(labels)
        other.model = self.model and self.model.labelled(labels)
        return other

    @property
    def has_rates(self) -> bool:
        return self.model is not None and self.model.has_rates

    @property
    def counts_events(self) -> bool:
        return self.model is not None and self.model.counts_events

    @property
    def assumes_rare_outcome(self) -> bool:
        return self._ratio == "odds_ratio"

    def count_headings(self) -> list[str]:
        return self.model.count_headings() if self.model else super().count_headings()

    def read_as(self) -> list[tuple[str, str]]:
        return self.model.read_as() if self.model else super().read_as()

    def adjustment(self) -> str:
        return self.model.adjustment() if self.model else super().adjustment()

    def allowances(self) -> str:
        return self.model.allowances() if self.model else ""

    def groups(self) -> list[str]:
        return [
            "neither",
            *(f"{self.labels.name(factor)} alone" for factor in self.factors),
            "both",
        ]

    def fault(self) -> str | None:
        if self.model and (fault := self.model.fault()):
            return fault
        cells = self.sample.counts
        empty = [group for group, row in zip(self.groups(), cells, strict=True) if not row.any()]
        if empty:
            return Note(
                f"nobody has {words.listing(empty)}.", "An interaction needs all four combinations."
            )
        if not cells[:, 0].any() or (
            self.sample.design == "case_control" and not cells[:, 1].any()
        ):
            return Note("the study lacks cases or controls.", "Check the data, and event=.")
        return None

    def heading(self) -> str:
        crude = self._ratio == "rate_ratio" and self.model and not self.model.adjusted_for()
        study = self.model.heading() if self.model and not crude else super().heading()
        return f"{study}: interaction"

    def facts(self) -> list[tuple[str, str]]:
        if self.model:
            return self.model.facts()
        return [*self.read_as(), ("People", words.count(self.sample.counts.sum()))]

    def exposure_counts(self) -> Array:
        return collapse(self.sample.counts)[::-1]

    def opening(self, lead: str = "It analysed") -> list[str]:
        return self.model.opening(lead) if self.model else super().opening(lead)

    def assumptions(self) -> list[str]:
        return self.model.assumptions() if self.model else super().assumptions()

    def title(self, measure: str) -> str:
        ratio = measure_title(self._ratio)
        groups = dict(
            zip(("ratio_first", "ratio_second", "ratio_both"), self.groups()[1:], strict=True)
        )
        return f"{ratio}, {groups[measure]}" if measure in groups else super().title(measure)

    def headline(self) -> list[str]:
        return ["reri", "interaction_ratio"]

    def shown(self) -> list[str]:
        hidden = ["cin"]
        if self.model and "attributable_cases" not in self.model.shown():
            hidden.append("attributable_cases")
        return [measure for measure in super().shown() if measure not in hidden]

    def sections_before(self, style: Style) -> list[Section]:
        rows = [
            [group, *map(words.count, row)]
            for group, row in zip(self.groups(), self.sample.counts, strict=True)
        ]
        return [Section("", ["Exposed to", *self.count_headings()], rows)]

    def notes(self) -> list[str]:
        notes: list[str] = []
        if "miettinen_ratio" in self.sample.measures:
            notes.append(_NO_TEST)
        if min(float(self.sample.values[m]) for m in ("ratio_first", "ratio_second")) < 1:
            notes.append(
                Note(
                    "A factor alone has a ratio below 1, though the additive measures are meant "
                    "for harmful factors.",
                    "Take the level with the lowest risk as reference=.",
                )
            )
        if self.model:
            if compared := _STANDARDISED.get(self._ratio):
                notes.append(
                    Aside(f"The ratios compare {compared} that are standardised to everybody.")
                )
            notes += self.model.study_notes()
        return notes + ([RARE_OUTCOME] if self._ratio == "odds_ratio" else [])

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        groups = zip(("ratio_first", "ratio_second", "ratio_both"), self.groups()[1:], strict=True)
        ratios = (
            stated(findings[measure], measure, alpha, f" for {group}") for measure, group in groups
        )
        said = [
            f"Against neither factor, the {measure_title(self._ratio).lower()} was "
            f"{words.listing(ratios)}."
        ]
        if "paf" in findings:
            said += super().sentences(findings, alpha)
        else:
            fraction = stated(findings["hazard_paf"], "hazard_paf", alpha)
            said.append(
                f"The hazard-based attributable fraction of the two together is {fraction}."
            )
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
