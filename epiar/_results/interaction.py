"""The result of an analysis of two factors together."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._designs.tables.association import Test, chi_squared
from epiar._designs.tables.interaction import Interaction
from epiar._designs.tables.sampling import Sampling
from epiar._records.counts import PeopleCounts
from epiar._report.notes import RARE_OUTCOME
from epiar._report.section import Section
from epiar._report.sentences import Finding, quoted
from epiar._report.titles import measure_title
from epiar._results.result import Result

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


class InteractionResult(Result):
    """Two factors together. See `Result` for the common members.

    With R10, R01 and R11 the ratios (``ratio_first``, ``ratio_second``, ``ratio_both``) against
    people with neither factor:

    - ``interaction_ratio`` is R11 / (R10 R01), and ``tau`` its logarithm, which Walter tests;
    - ``reri`` is R11 - R10 - R01 + 1, and ``attributable_proportion`` is ``reri`` / R11;
    - ``synergy_index`` is (R11 - 1) / (R10 + R01 - 2);
    - ``paf`` is for both factors removed, ``paf_if_independent`` is 1 - (1 - paf1)(1 - paf2) from
      each factor's own crude paf, and ``miettinen_ratio`` is (1 - paf) / ((1 - paf1)(1 - paf2)).
    """

    _sample: Interaction

    def __init__(self, counts: PeopleCounts, sampling: Sampling):
        cells = np.zeros((4, 2))
        for (first, second), row in zip(counts.present, counts.cells.sum(axis=0), strict=True):
            cells[first + 2 * second] += row
        super().__init__(Interaction(cells, sampling), counts.reading)
        self._factors = counts.factors

    def _groups(self) -> list[str]:
        return ["neither", *(f"{factor} alone" for factor in self._factors), "both"]

    def _fault(self) -> str | None:
        cells = self._sample.counts
        empty = [group for group, row in zip(self._groups(), cells, strict=True) if not row.any()]
        if empty:
            return f"nobody has {words.listing(empty)}. An interaction needs all four combinations."
        if not cells[:, 0].any() or (self.design == "case_control" and not cells[:, 1].any()):
            return "the study lacks cases or controls. Check the data, and event=."
        return None

    @property
    def nobs(self) -> int:
        """The number of people used."""
        return int(self._sample.counts.sum())

    @property
    def table(self) -> pd.DataFrame:
        """Cases and non-cases by combination of the factors."""
        columns = pd.Index(
            [self._reading.event, self._reading.non_event], name=self._reading.outcome
        )
        return pd.DataFrame(self._sample.counts.astype(np.int64), self._groups(), columns)

    def _heading(self) -> str:
        return f"{super()._heading()}: interaction"

    def _facts(self) -> list[tuple[str, str]]:
        return [*self._read_as(), ("People", words.count(self.nobs))]

    def _title(self, measure: str) -> str:
        ratio = measure_title(self._sample.sampling.ratio)
        groups = dict(
            zip(("ratio_first", "ratio_second", "ratio_both"), self._groups()[1:], strict=True)
        )
        return f"{ratio}, {groups[measure]}" if measure in groups else super()._title(measure)

    def _headline(self) -> list[str]:
        return ["reri", "interaction_ratio"]

    def _shown(self) -> list[str]:
        return [measure for measure in super()._shown() if measure != "cin"]

    def _sections_before(self, alpha: float) -> list[Section]:
        rows = [
            [group, *map(words.count, row)]
            for group, row in zip(self._groups(), self._sample.counts, strict=True)
        ]
        others = "Controls" if self.design == "case_control" else "Non-cases"
        return [Section("", ["Exposed to", "Cases", others], rows)]

    def _tests(self) -> dict[str, Test]:
        z = self.tvalues
        return {
            "Multiplicative (Walter)": chi_squared(z["tau"] ** 2),
            "Additive (Wald, on reri)": chi_squared(z["reri"] ** 2),
        }

    def _notes(self) -> list[str]:
        notes = [
            "1 - paf departs from its product when the factors merely tend to occur together, so "
            "that comparison is no test of interaction."
        ]
        if min(self.params[["ratio_first", "ratio_second"]]) < 1:
            notes.append(
                "A factor alone has a ratio below 1. The additive measures are meant for harmful "
                "factors: take the level with the lowest risk as reference=."
            )
        return notes + [RARE_OUTCOME] * (self._sample.sampling.ratio == "odds_ratio")

    def _sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        said = super()._sentences(findings, alpha)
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
