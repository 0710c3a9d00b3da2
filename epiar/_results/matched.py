"""The result of a matched study."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.checks import Array
from epiar._designs.tables.association import Test, chi_squared
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.sampling import Sampling
from epiar._records.counts import PeopleCounts, SetCounts
from epiar._report.notes import RARE_OUTCOME
from epiar._report.section import Section
from epiar._results.counted import CountedResult
from epiar._results.table import TableResult

_ESTIMATORS = {"conditional": "conditional maximum likelihood", "ejigou_mchugh": "Ejigou-McHugh"}
_WIDEST_TABLE = 10


class MatchedResult(CountedResult):
    """The result of a matched case-control study. See `Result` for the common members."""

    _sample: Matched

    def __init__(self, counts: SetCounts, estimator: str | None = None):
        tables = counts.tables or (np.zeros((2, 2)),)
        sample = Matched.of(tables, "mantel_haenszel" if estimator is None else estimator)
        super().__init__(sample, counts.reading)

    @property
    def nobs(self) -> int:
        """The number of people used."""
        return int(self._sample.people().sum())

    @property
    def n_sets(self) -> int:
        """The number of matched sets used."""
        return int(self._sample.n_sets)

    @property
    def table(self) -> pd.DataFrame:
        """Sets by the case's exposure and by how many controls are exposed."""
        sample, labels = self._sample, [self._reading.exposed, self._reading.unexposed]
        columns: pd.Index
        if sample.sizes == (1,):
            columns = pd.Index(labels, name="control")
        elif len(sample.sizes) == 1:
            columns = pd.Index(sample.exposed_controls, name="controls exposed")
        else:
            columns = pd.MultiIndex.from_arrays(
                [sample.controls, sample.exposed_controls], names=["controls", "controls exposed"]
            )
        return pd.DataFrame(sample.counts.astype(np.int64), pd.Index(labels, name="case"), columns)

    def to_statsmodels(self) -> Any:
        """A ``SquareTable`` of pairs, or a ``StratifiedTable`` with a stratum for each set."""
        from statsmodels.stats.contingency_tables import SquareTable, StratifiedTable

        sample = self._sample
        if sample.sizes == (1,):
            return SquareTable(sample.counts.copy(), shift_zeros=False)
        case = np.repeat([1, 0], sample.controls.size)
        controls, exposed = np.tile(sample.controls, 2), np.tile(sample.exposed_controls, 2)
        kinds = np.array([[case, exposed], [1 - case, controls - exposed]], dtype=float)
        return StratifiedTable(np.repeat(kinds, sample.counts.ravel().astype(np.int64), axis=-1))

    def unmatched(self) -> TableResult:
        """The same people as an ordinary case-control study, for comparison only.

        Examples
        --------
        >>> import epiar
        >>> epiar.matched([[12, 43], [7, 121]]).unmatched().params[["odds_ratio", "paf"]].round(3)
        odds_ratio    3.709
        paf           0.220
        dtype: float64
        """
        caution = "The matching is ignored, which biases estimates, usually towards no effect."
        reading = replace(self._reading, notes=(*self._reading.notes, caution))
        counts = PeopleCounts(self._sample.people()[None, ::-1], reading=reading)
        return TableResult(counts, Sampling("case_control"))

    def _fault(self) -> str | None:
        return None if self._sample.defined else "there is no set with a case and a control."

    def _facts(self) -> list[tuple[str, str]]:
        sizes = self._sample.sizes
        shape = f"1:{sizes[0]}" + f" to 1:{sizes[-1]}" * (len(sizes) > 1)
        size = f"{words.count(self.n_sets)} matched {shape}, {words.count(self.nobs)} people"
        facts = [*self._read_as(), ("Sets", size)]
        if self._sample.estimator in _ESTIMATORS:
            facts.append(("Estimator", _ESTIMATORS[self._sample.estimator]))
        return facts

    def _sections_before(self, alpha: float) -> list[Section]:
        sample, reading = self._sample, self._reading
        labels = [reading.exposed, reading.unexposed]
        if reading.labelled:
            labels = [f"exposed ({reading.exposed})", f"reference ({reading.unexposed})"]
        cases = [f"Case {label}" for label in labels]

        def rows(counts: Array, suffix: str = "", width: int = 0) -> list[list[str]]:
            return [
                [case + suffix, *[""] * (width - len(row)), *map(words.count, row)]
                for case, row in zip(cases, counts, strict=True)
            ]

        if sample.sizes == (1,):
            return [Section("", ["Pairs", *(f"Control {x}" for x in labels)], rows(sample.counts))]
        most = sample.sizes[-1]
        if most > _WIDEST_TABLE:
            header = ["People (sets are in .table)", "Cases", "Controls"]
            people = zip(labels, sample.people(), strict=True)
            return [Section("", header, [[x, *map(words.count, row)] for x, row in people])]
        body = []
        for size in sample.sizes:
            suffix = f", 1:{size}" * (len(sample.sizes) > 1)
            body += rows(sample.counts[:, sample.controls == size], suffix, most + 1)
        return [Section("", ["Sets, by controls exposed", *map(str, range(most, -1, -1))], body)]

    def _tests(self) -> dict[str, Test]:
        name = "McNemar" if self._sample.sizes == (1,) else "Mantel-Haenszel"
        return {name: chi_squared(self.tvalues["paf"] ** 2)}

    def _notes(self) -> list[str]:
        cases = self._sample.counts.sum(axis=-1)
        for_harm, for_benefit = (self._sample.counts * self._sample.weights).sum(axis=-1)
        reasons = {
            "No case is exposed": cases[0] == 0,
            "There are no discordant sets": for_harm + for_benefit == 0,
            "Every case is exposed": cases[1] == 0,
            "No exposed case has an unexposed control": for_harm == 0,
            "No unexposed case has an exposed control": for_benefit == 0,
        }
        reason = next((text for text, holds in reasons.items() if holds), "")
        return [*self._missing_estimates(reason), RARE_OUTCOME]
