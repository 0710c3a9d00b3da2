"""Bias analysis without counts to correct: of a model, a pooled result or published figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.words import listing
from epiar._designs.bias.biases import Biases, CaseShares, Correctable
from epiar._designs.bias.parameters import Drawn
from epiar._designs.models.estimates import ModelEstimates
from epiar._designs.published import Published
from epiar._designs.sample import Sample
from epiar._designs.survival.estimates import FollowUpEstimates
from epiar._designs.tables.strata import Strata
from epiar._variance.delta import Estimate
from epiar._variance.imputations import combine


def _as_estimated(sample: Sample) -> tuple[float, float]:
    """`CaseShares`, such that with no bias neither the paf nor the afe moves."""
    paf, afe = (float(sample.values[each]) for each in ("paf", "afe"))
    exposed = float(sample.values.get("case_exposure", 1.0))
    # Pooling takes each measure apart, so the paf is only nearly the product of the other two.
    if afe != 0 and abs(paf / afe - exposed) < 0.5 * exposed * (1 - exposed):
        exposed = paf / afe
    return exposed, exposed - paf


class _Normal(NamedTuple):
    """Of logit V and log R; and for errors in the outcome, of the logits of the overall risk and
    of the share exposed.
    """

    centre: Array
    covariance: Array
    #: Whether half counts were added, for want of cases in one group.
    halved: bool


def _with_risks(sample: Sample) -> _Normal:
    assert isinstance(sample, ModelEstimates)
    estimator, among, exposed = sample.estimator, sample.among, sample.intervention.exposed
    exposed = exposed if among is None else exposed & among
    totals = [estimator.cases(None, each) for each in (among, exposed)]
    totals += [estimator.at_risk(each) for each in (among, exposed)]
    left = estimator.cases(sample.intervention.removal, among)
    cases, own, people, theirs, left_over = estimator.estimated([*totals, left])
    ratio = own / (own - cases + left_over)
    scaled = [_logit(own / cases), ratio.log(), _logit(cases / people), _logit(theirs / people)]
    return _Normal(*_moments(scaled), halved=False)


def _without_risks(sample: Sample) -> _Normal:
    """With the variance of the default interval; and with its half counts, if cases are few."""
    ratio = str(sample.ratio)

    def moments(found: dict[str, Estimate]) -> tuple[Array, Array]:
        return _moments([_logit(found.get("case_exposure")), found[ratio].log()])

    if isinstance(sample, Strata):
        return _Normal(*moments(sample.augmented.estimates), halved=True)
    centre, covariance = moments(sample.estimates)
    by_halves = isinstance(sample, ModelEstimates) and not sample.withholds("augmented", "paf")
    if not (by_halves and sample.preferred("paf")):
        return _Normal(centre, covariance, halved=False)
    with_halves, covariance = moments(sample.augmented.estimates)
    sparse = bool(sample.preferred(ratio))
    return _Normal(with_halves if sparse else centre, covariance, sparse)


def _moments(scaled: list[Estimate | None]) -> tuple[Array, Array]:
    covariance = [[x.covariance(y) if x and y else 0.0 for y in scaled] for x in scaled]
    return np.array([x.value if x else np.inf for x in scaled]), np.array(covariance)


def _logit(share: Estimate | None) -> Estimate | None:
    """None for a share that is 1 by design, as when nobody is at the reference."""
    if share is None or share.value > 1 - 1e-12:
        return None
    return (share / (1 - share)).log()


@dataclass(frozen=True, eq=False)
class FittedEstimates(Correctable):
    """Their random error is normal on those scales, or t where the limits are."""

    sample: Sample
    #: The sample itself, or if it is pooled those of its imputations.
    members: Sequence[Sample]

    @property
    def _has_risks(self) -> bool:
        first = self.members[0]
        return (
            isinstance(first, ModelEstimates)
            and not isinstance(first, FollowUpEstimates)
            and "par" in first.measures
        )

    def check(self, biases: Biases) -> None:
        keywords = biases.in_the_data
        if not keywords or (
            self._has_risks
            and biases.outcome.errs
            and not biases.outcome.is_differential
            and len(keywords) == 1
        ):
            return
        what = "a pooled result" if len(self.members) > 1 else "a model or a weighted table"
        also = ""
        if self._has_risks:
            also = ", and errors in the outcome that are the same in both exposure groups"
        raise NotEstimableError(
            f"In {what}, bias() corrects only for confounding{also}, since the other corrections "
            f"work on counts of people. For {listing(keywords)}, analyse one unweighted table, "
            "such as df.ar.cohort or df.ar.case_control gives, and adjust it with strata=."
        )

    @quietly
    def _normal(self, with_risks: bool) -> _Normal:
        centres, covariances, halved = map(
            np.array,
            zip(*map(_with_risks if with_risks else _without_risks, self.members), strict=True),
        )
        covariance = covariances[0]
        if len(centres) > 1:  # a share of 1 has an infinite logit, and no spread
            finite = np.where(np.isinf(centres).any(axis=0), 0, centres)
            covariance = combine(finite, covariances, np.inf).covariance
        return _Normal(centres.mean(axis=0), covariance, bool(halved.any()))

    def corrected(
        self, biases: Biases, drawn: Drawn, rng: np.random.Generator | None
    ) -> CaseShares:
        count, with_risks = len(drawn[biases.case_ppv]), biases.outcome.errs
        normal = self._normal(with_risks)
        values = np.repeat(normal.centre[:, None], count, axis=1)
        if rng is None:
            exposed, expected = (np.full(count, each) for each in _as_estimated(self.sample))
        else:
            values += _errors(normal, float(self.sample.df_of("paf")), rng, count)
            exposed = special.expit(values[0])
            expected = exposed * np.exp(-values[1])
        shares = CaseShares(exposed, expected, np.ones(count, dtype=bool))
        if not with_risks:
            return shares
        risk, share_exposed = special.expit(values[2:])
        return _with_true_outcomes(shares, risk, share_exposed, *biases.outcome.in_group(0, drawn))


def _errors(normal: _Normal, df: float, rng: np.random.Generator, count: int) -> Array:
    centre, covariance, halved = normal
    if not (np.isfinite(covariance).all() and df > 0):
        raise NotEstimableError(
            "This result has no standard errors from which to draw its random error, as when a "
            "cell is empty. Merge sparse categories, or use e_value(), which takes its limits."
        )
    # The symmetric root is unique, so that a seed gives the same draws on any machine.
    sizes, axes = np.linalg.eigh(covariance)
    root = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
    errors = root @ rng.standard_normal((len(root), count))
    if halved and covariance[0, 0] > 0:
        # The logarithm of a few cases is skewed. So the exposed and the unexposed cases are drawn
        # as counts with that variance, and the ratio moves with them.
        exposed, unexposed = (1 + np.exp([centre[0], -centre[0]])) / covariance[0, 0]
        skewed = np.log(rng.standard_gamma(exposed, count) / rng.standard_gamma(unexposed, count))
        errors += np.outer(covariance[0] / covariance[0, 0], skewed - centre[0] - errors[0])
    return errors if np.isinf(df) else errors / np.sqrt(rng.chisquare(df, count) / df)


def _with_true_outcomes(
    shares: CaseShares, risk: Array, share_exposed: Array, sensitivity: Array, specificity: Array
) -> CaseShares:
    """Everybody's recorded risk is 1 - specificity, plus a multiple of their true risk."""
    false = 1 - specificity
    cases = risk - false
    exposed, expected = (each * risk - false * share_exposed for each in shares[:2])
    counts = np.array([exposed, expected, cases - exposed])
    most = (sensitivity - false) * np.array([share_exposed, share_exposed, 1 - share_exposed])
    possible = np.all((counts >= -1e-12) & (counts <= most + 1e-12), axis=0) & (cases > 0)
    return CaseShares(exposed / cases, expected / cases, possible)


@dataclass(frozen=True, eq=False)
class PublishedFigures(Correctable):
    """Their random error is that of their own limits."""

    sample: Published

    @property
    def has_random_error(self) -> bool:
        return bool(self.sample.estimates["paf"].std_err > 0)

    def check(self, biases: Biases) -> None:
        if keywords := biases.in_the_data:
            raise NotEstimableError(
                "With published figures, bias() corrects only for confounding. For "
                f"{listing(keywords)}, enter the study's counts in epiar.cohort or "
                "epiar.case_control."
            )

    def corrected(
        self, biases: Biases, drawn: Drawn, rng: np.random.Generator | None
    ) -> CaseShares:
        shape = len(drawn[biases.case_ppv]), 2 * self.sample.levels
        found = self.sample.at(np.zeros(shape) if rng is None else rng.standard_normal(shape))
        exposed = found["case_exposure"]
        return CaseShares(exposed, exposed - found["paf"], np.ones(len(exposed), dtype=bool))
