"""The unmatched designs differ only in what they fixed and what they divide cases by."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from epiar._core.arrays import redraw
from epiar._core.checks import Array, check_design, check_proportion
from epiar._core.errors import InputError
from epiar._variance.delta import Estimate, add_up, counted
from epiar._variance.dispersion import Dispersion


@dataclass(frozen=True)
class Sampling:
    design: str
    outcome_prevalence: float | None = None
    exposure_prevalence: float | None = None
    #: If set, the second column of the counts holds person-time, which is taken as fixed.
    person_time: bool = False
    #: A simulated cohort may fix its groups' sizes and yet be analysed as a sample of the whole.
    groups_fixed: bool = False
    #: For repeated events; None if counts are Poisson.
    dispersion: Dispersion | None = None

    def __post_init__(self) -> None:
        check_design(self.design)
        for name, design in (
            ("outcome_prevalence", "case_control"),
            ("exposure_prevalence", "cohort"),
        ):
            if getattr(self, name) is not None:
                if self.design != design:
                    raise InputError(
                        f"{name}= applies only to the {design} design, whose sampling hides it. "
                        f"Leave it out for design={self.design!r}."
                    )
                check_proportion(name, getattr(self, name))

    @property
    def has_risks(self) -> bool:
        rare_outcome = self.design == "case_control" and self.outcome_prevalence is None
        return not (rare_outcome or self.person_time)

    @property
    def ratio(self) -> str:
        if self.person_time:
            return "rate_ratio"
        return "risk_ratio" if self.has_risks else "odds_ratio"

    @property
    def fixed(self) -> str:
        """The margin that the design fixed: "columns", "rows", "total" or "time"."""
        if self.person_time:
            return "time"
        if self.design == "case_control":
            return "columns"
        return "total" if self.exposure_prevalence is None else "rows"

    @property
    def fixed_in_draws(self) -> str:
        return "rows" if self.groups_fixed else self.fixed

    def dispersions(self, levels: int) -> Array:
        """Each level's variance of events over their mean, with the reference first."""
        return np.ones(levels) if self.dispersion is None else self.dispersion.of(levels)

    @property
    def df(self) -> Array | float:
        """How well the dispersion is known, for the exposed against the reference."""
        return np.inf if self.dispersion is None else self.dispersion.df[0]

    def as_z(self, statistic: Array) -> Array:
        """The normal deviate with the tail that this statistic has under Student's t."""
        if self.dispersion is None:
            return statistic
        z = -special.ndtri(special.stdtr(self.df, -np.abs(statistic)))
        return np.sign(statistic) * np.minimum(z, np.abs(statistic))

    def inflation(self, exposed: Array, unexposed: Array) -> Array:
        """The factor on the variance of the split of these events between the two groups."""
        dispersion0, dispersion1 = self.dispersions(2)
        events = exposed + unexposed
        weighted = exposed * dispersion0 + unexposed * dispersion1
        return np.where(events > 0, weighted / np.where(events > 0, events, 1), 1.0)

    def population(self, cells: Array, track: bool) -> tuple[list[Estimate], list[Estimate]]:
        """Both columns of (..., levels, 2) counts by level, weighted to stand for the population.

        The reference level comes first.
        """
        levels = cells.shape[-2]
        flat = np.moveaxis(np.swapaxes(cells, -1, -2).reshape(*cells.shape[:-2], 2 * levels), -1, 0)
        sources = counted(flat, track=track)
        cases, others = sources[:levels], sources[levels:]
        if self.person_time:
            others = [time.chain(time.value, 0.0) for time in others]
        if self.dispersion is not None:
            spreads = zip(cases, np.sqrt(self.dispersions(levels)), strict=True)
            cases = [count.chain(count.value, spread) for count, spread in spreads]
        if (risk := self.outcome_prevalence) is not None:
            cases, others = _scaled(cases, risk), _scaled(others, 1 - risk)
        if (share := self.exposure_prevalence) is not None:
            sizes = self.denominators(cases, others)
            weights = [(1 - share) / sizes[0], *[share / add_up(sizes[1:])] * (levels - 1)]
            cases = [count * weight for count, weight in zip(cases, weights, strict=True)]
            others = [count * weight for count, weight in zip(others, weights, strict=True)]
        return cases, others

    def denominators(self, cases: list[Any], others: list[Any]) -> list[Any]:
        """What each level's cases are set against: people, controls or person-time."""
        if not self.has_risks:
            return others
        return [case + other for case, other in zip(cases, others, strict=True)]

    def draw(self, cells: Array, rng: np.random.Generator, size: int) -> Array:
        """Resamples of (..., levels, 2) counts that keep the fixed margin."""
        if self.fixed_in_draws == "total":
            return redraw(cells, rng, size)
        if self.fixed_in_draws == "rows":
            return np.stack([redraw(row, rng, size) for row in np.moveaxis(cells, -2, 0)], axis=-2)
        if self.fixed_in_draws == "columns":
            return np.stack([redraw(cells[..., column], rng, size) for column in (0, 1)], axis=-1)
        means = np.broadcast_to(cells[..., 0], (size, *cells.shape[:-1]))
        if self.dispersion is not None:
            excess = np.maximum(self.dispersions(cells.shape[-2]) - 1, 1e-9)
            means = rng.gamma(means / excess, excess)  # which makes the events negative binomial
        events = rng.poisson(means)
        return np.stack([events, np.broadcast_to(cells[..., 1], events.shape)], axis=-1)

    def why_not(self, measure: str) -> str:
        if measure == "attributable_cases":
            return (
                "a study that fixes its numbers of cases, or of exposed people, does not count a "
                "population's cases. Multiply the paf by their number"
            )
        if measure.startswith("rate_"):
            return "rates need person-time: use df.ar.cohort(..., person_time=...)"
        if self.person_time:
            return "person-time gives rates, not risks or odds; see rate_ratio and rate_difference"
        if not self.has_risks:
            return (
                "a case-control study fixes its numbers of cases and controls, so it yields no "
                "risks. Give outcome_prevalence= (without strata) if that is known"
            )
        return "this analysis does not estimate it"


def _scaled(counts: list[Estimate], total: float) -> list[Estimate]:
    observed = add_up(counts)
    return [count / observed * total for count in counts]
