"""Small simulated studies in strata, with their true measures."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from epiar._designs.sample import Sample
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.strata import Strata


class Setting(NamedTuple):
    cases: int
    exposed: float
    ratio: float
    #: For each case, in a study of cases and controls.
    controls: int
    #: Of everybody, in a cohort.
    risk: float
    strata: int
    covariates: int


class Simulated(NamedTuple):
    truth: dict[str, float]
    #: Batches of studies, or single ones; None for one that is refused.
    studies: Iterator[Sample | None]
    #: How many exposed people a study is expected to hold.
    exposed: float


def with_mean(log_odds: np.ndarray, mean: float, weights: np.ndarray | None = None) -> np.ndarray:
    """Chances with these log odds, apart from the constant that gives them this mean."""
    shift = brentq(lambda t: np.average(expit(t + log_odds), weights=weights) - mean, -20, 20)
    return expit(shift + log_odds)


def _population(setting: Setting, strata: int) -> tuple[np.ndarray, np.ndarray]:
    """Shares of the people and of the cases, by stratum and by unexposed, exposed."""
    trend, sizes = np.linspace(-1, 1, strata), np.exp(0.4 * np.cos(2.0 * np.arange(strata)))
    exposed = with_mean(trend, setting.exposed, sizes)
    people = np.column_stack([1 - exposed, exposed]) * (sizes / sizes.sum())[:, None]
    cases = people * np.exp(0.7 * trend)[:, None] * [1, setting.ratio]
    return people, cases / cases.sum()


def large_strata(
    kind: str, estimator: str, setting: Setting, count: int, rng: np.random.Generator
) -> Simulated:
    standardized = estimator == "standardized"
    people, cases = _population(setting, 3 if standardized else setting.strata)
    ratio, share = setting.ratio, cases[:, 1].sum()
    truth = {"paf": share * (1 - 1 / ratio), "case_exposure": share}
    if kind == "case_control":
        sampling, size = Sampling(kind), setting.cases * setting.controls
        expected = np.stack([cases * setting.cases, people * size], axis=-1)
        exposed = expected[:, 1].sum()
    else:
        risk = min(setting.risk, 0.9 / (cases / people).max())
        size, sampling = (
            round(setting.cases / risk),
            Sampling("cohort", person_time=kind == "rates"),
        )
        events = cases * risk
        expected = size * np.stack([events, people - events * sampling.has_risks], axis=-1)
        gaps = np.diff(events / people)[:, 0]
        weights = people[:, 1] if standardized else people.prod(axis=1) / people.sum(axis=1)
        truth["rate_difference" if kind == "rates" else "risk_difference"] = np.average(
            gaps, weights=weights
        )
        truth |= {"par": truth["paf"] * risk} if sampling.has_risks else {}
        exposed = size * setting.exposed
    counts = sampling.draw(expected, rng, count * (5 if standardized else 1)).astype(float)
    if standardized:  # which is refused if a stratum with cases has no unexposed to compare with
        counts = counts[Strata(counts, sampling, estimator).defined][:count]
        assert len(counts) == count
    return Simulated(
        truth | {sampling.ratio: ratio}, iter([Strata(counts, sampling, estimator)]), exposed
    )


def small_strata(
    cases_each: int,
    controls_each: int | None,
    setting: Setting,
    count: int,
    rng: np.random.Generator,
) -> Simulated:
    """Strata of so many cases and controls, each drawn from its own background of exposure."""
    people, cases = _population(setting, 21)
    controls_each = controls_each or max(setting.controls, 2)
    strata = -(-setting.cases // cases_each)
    home = rng.choice(21, (count, strata), p=cases.sum(axis=1))
    columns, exposed = [], 0.0
    for shares, size in ((cases, cases_each), (people, controls_each)):
        chance = (shares[:, 1] / shares.sum(axis=1))[home]
        hits = rng.binomial(size, chance)
        columns.append(np.stack([size - hits, hits], axis=-1))
        exposed += chance.mean() * size * strata
    share = cases[:, 1].sum()
    truth = {
        "paf": share * (1 - 1 / setting.ratio),
        "odds_ratio": setting.ratio,
        "case_exposure": share,
    }
    studies = Strata(np.stack(columns, axis=-1).astype(float), Sampling("case_control"))
    return Simulated(truth, iter([studies]), exposed)


def cohort_pairs(setting: Setting, count: int, rng: np.random.Generator) -> Simulated:
    """Each exposed person is paired with an unexposed one of the same background risk."""
    risks = np.exp(0.7 * np.linspace(-1, 1, 21))[:, None] * [1, setting.ratio]
    risks *= min(setting.risk / risks.mean(), 0.9 / risks.max())
    pairs = round(setting.cases / risks.mean() / 2)
    cases = rng.binomial(1, risks[rng.integers(21, size=(count, pairs))])
    unexposed, exposed = risks.mean(axis=0)
    truth = {
        "paf": (exposed - unexposed) / (exposed + unexposed),
        "par": (exposed - unexposed) / 2,
        "risk_ratio": setting.ratio,
        "risk_difference": exposed - unexposed,
        "case_exposure": exposed / (exposed + unexposed),
    }
    counts = np.stack([cases, 1 - cases], axis=-1).astype(float)
    return Simulated(
        truth, (Strata(part, Sampling("cohort")) for part in np.array_split(counts, 50)), pairs
    )
