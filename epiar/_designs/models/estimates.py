"""The measures that a regression model gives for one change in exposure."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.seeds import LastResamples, Seed
from epiar._designs.measures import with_derived
from epiar._designs.models.contrasts import Contrast
from epiar._designs.models.resampling import refits
from epiar._designs.models.study import Shift, Study
from epiar._designs.sample import Sample
from epiar._variance.delta import Estimate, constant, correlated
from epiar._variance.totals import Total


@dataclass(frozen=True, eq=False)
class Refitted(Sample):
    """Estimates that are ratios of a study's totals, and are bootstrapped by refitting it."""

    study: Study
    #: The rows that the estimates are for; None for all.
    among: Array | None
    _resamples: LastResamples = field(default_factory=LastResamples, init=False, repr=False)

    analysis = "model"

    @property
    def design(self) -> str:  # type: ignore[override]
        return self.study.design

    @property
    def df(self) -> float:
        return self.study.sampling.df

    @abstractmethod
    def _shifts(self) -> list[Shift]:
        """The changes whose effects a resample has to determine."""

    def _estimated(self, totals: dict[str, Total], track: bool) -> dict[str, Estimate]:
        sums = [total.value for total in totals.values()]
        if not track:
            return {name: constant(value) for name, value in zip(totals, sums, strict=True)}
        covariance = self.study.variance.of(list(totals.values()))
        return dict(zip(totals, correlated(sums, covariance), strict=True))

    @cached_property
    def values(self) -> dict[str, Array]:
        # Gradients cost little beside a second pass over the rows.
        return {name: estimate.value for name, estimate in self.estimates.items()}

    def _values_in(self, resample: Study) -> dict[str, Array]:
        estimates = replace(self, study=resample).base_estimates(track=False)
        return with_derived({name: each.value for name, each in estimates.items()}, self.ratio)

    def replicates(self, n_resamples: int, seed: Seed) -> dict[str, Array]:
        return self._resamples.get(n_resamples, seed, self._resampled)

    @quietly
    def _resampled(self, count: int, rng: np.random.Generator) -> dict[str, Array]:
        failed = {name: np.full_like(value, np.nan) for name, value in self.values.items()}
        draws = [
            failed if study is None else self._values_in(study)
            for study in refits(self.study, count, rng, self._shifts())
        ]
        return {name: np.array([draw[name] for draw in draws]) for name in failed}


@dataclass(frozen=True, eq=False)
class ModelSample(Refitted):
    contrast: Contrast

    @property
    def ratio(self) -> str | None:
        if self.contrast.exposed is None:
            return None
        return "ratio_in_exposed" if self.contrast.odds_ratio_terms is None else "odds_ratio"

    def _shifts(self) -> list[Shift]:
        return [shift for shift in (self.contrast.removal, self.contrast.addition) if shift]

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        study, contrast = self.study, self.contrast
        total = self._estimated(self._totals(), track)
        found = {"paf": total["avoided"] / total["cases"]}
        if not study.retrospective and not study.rates:
            found["par"] = total["avoided"] / total["at_risk"]
        if "gained" in total:
            kind = "rate" if study.rates else "risk"
            found[f"{kind}_ratio"] = 1 + total["gained"] / total["remaining"]
            found[f"{kind}_difference"] = total["gained"] / total["at_risk"]
        if "log_odds_ratio" in total:
            log_ratio = total["log_odds_ratio"]
            value = np.asarray(contrast.odds_ratio_terms @ study.state.params)
            found["odds_ratio"] = log_ratio.chain(value, 1.0).exp()
        elif "exposed" in total:
            found["ratio_in_exposed"] = 1 / (1 - total["avoided"] / total["exposed"])
        if "exposed" in total and not np.all(contrast.exposed):
            found["case_exposure"] = total["exposed"] / total["cases"]
        return found

    def _totals(self) -> dict[str, Total]:
        study, contrast, among = self.study, self.contrast, self.among
        cases, remaining = study.cases(None, among), study.cases(contrast.removal, among)
        totals = {"cases": cases, "avoided": cases.less(remaining)}
        if contrast.exposed is not None:
            exposed = contrast.exposed if among is None else contrast.exposed & among
            totals["exposed"] = study.cases(None, exposed)
        if contrast.odds_ratio_terms is not None:
            # No sum over rows: only its gradient is wanted.
            totals["log_odds_ratio"] = Total(
                0.0, np.zeros(len(cases.parts)), contrast.odds_ratio_terms
            )
        if not study.retrospective:
            totals["at_risk"] = study.at_risk(among)
            if contrast.addition is not None:
                totals["remaining"] = remaining
                totals["gained"] = study.cases(contrast.addition, among).less(remaining)
        return totals

    def why_not(self, measure: str) -> str:
        study = self.study
        risks = ("par", "pin", "ein", "risk_ratio", "risk_difference")
        rates = ("rate_ratio", "rate_difference")
        if study.retrospective and measure in risks + rates:
            return "a study that samples cases and controls yields no risks or rates"
        if study.rates and measure in risks:
            return "a model of event counts yields rates, not risks"
        if not study.rates and measure in rates:
            return "rates need a Poisson model with person-time"
        if self.contrast.exposed is None:
            return "a scenario does not divide people into exposed and unexposed"
        if measure == "odds_ratio":
            if not study.retrospective:
                return "a cohort's risks are compared directly; see the coefficients in .fit"
            return (
                "the model has no single odds ratio, as the exposure has several levels or "
                "factors or interacts with another term; see the coefficients in .fit"
            )
        if measure in risks + rates:
            return "it needs one exposure with two values; see ratio_in_exposed or scenario="
        return super().why_not(measure)
