"""Attributable fractions from published ratios and prevalences (Levin 1953; Miettinen 1974)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiar._checks import Array
from epiar._designs.delta import Estimate, add_up, constant, correlated
from epiar._designs.measures import with_derived
from epiar._designs.sample import Sample


class Figures(NamedTuple):
    """Figures on a scale where each is normal, but with its own spread on either side."""

    centre: Array
    below: Array
    above: Array
    correlation: Array

    def at(self, normal: list[Estimate]) -> list[Estimate]:
        """The figures at given standard normal deviates; the mean spread applies at 0."""
        return [
            z * ((below + above) / 2 + np.sign(z.value) * (above - below) / 2) + centre
            for z, centre, below, above in zip(normal, *self[:3], strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Published(Sample):
    log_ratios: Figures
    #: The log odds of each level against the reference.
    log_odds: Figures
    #: Whether those odds are among cases (Miettinen's formula) or in the population (Levin's).
    among_cases: bool
    cases: float | None = None

    design = "cohort"
    analysis = "published"

    @property
    def levels(self) -> int:
        return len(self.log_ratios.centre)

    @property
    def ratio(self) -> str:
        return "risk_ratio"

    @property
    def correlation(self) -> Array:
        zeros = np.zeros((self.levels, self.levels))
        return np.block([[self.log_ratios.correlation, zeros], [zeros, self.log_odds.correlation]])

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        return self._measures(correlated(np.zeros(2 * self.levels), self.correlation))

    def at(self, independent: Array) -> dict[str, Array]:
        """Every measure at rows of independent standard normal deviates."""
        normal = np.linalg.cholesky(self.correlation) @ independent.T
        found = self._measures([constant(row) for row in normal])
        return with_derived({name: each.value for name, each in found.items()}, self.ratio)

    def _measures(self, normal: list[Estimate]) -> dict[str, Estimate]:
        ratios = [each.exp() for each in self.log_ratios.at(normal[: self.levels])]
        odds = [each.exp() for each in self.log_odds.at(normal[self.levels :])]
        # Exposed cases per unexposed case, and how many of them would occur without exposure.
        pairs = list(zip(odds, ratios, strict=True))
        exposed = add_up(odds if self.among_cases else [x * ratio for x, ratio in pairs])
        anyway = add_up([x / ratio for x, ratio in pairs] if self.among_cases else odds)
        found = {
            "paf": (exposed - anyway) / (1 + exposed),
            "risk_ratio": exposed / anyway,
            "case_exposure": exposed / (1 + exposed),
        }
        if self.cases is not None:
            found["attributable_cases"] = found["paf"] * self.cases
        return found

    def why_not(self, measure: str) -> str:
        if measure == "attributable_cases":
            return "give the total number of cases as cases="
        return "a ratio and a prevalence do not determine it"
