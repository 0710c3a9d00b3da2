"""Values from one sample carry their covariance through arithmetic; others refuse to mix."""

import pytest
from estimators import study

STUDY = study()


def fitted(frame):
    return frame.ar.adjusted("y ~ x + age", "x", design="cohort")._sample


def test_estimates_of_two_samples_refuse_to_mix():
    for analyse in (fitted, lambda frame: frame.ar.cohort("y", "x")._sample):
        first, second = (analyse(half).estimates["paf"] for half in (STUDY[:400], STUDY[400:]))
        with pytest.raises(ValueError, match="different samples"):
            first - second


def test_totals_of_two_samples_refuse_to_mix():
    first, second = (fitted(half).estimator for half in (STUDY[:400], STUDY[400:]))
    with pytest.raises(ValueError, match="different samples"):
        first.cases() - second.cases()
    with pytest.raises(ValueError, match="different samples"):
        first.covariance([second.cases()])


def test_a_difference_of_totals_has_the_variance_of_a_difference():
    sample = fitted(STUDY)
    estimator = sample.estimator
    totals = [estimator.cases(), estimator.cases(sample.intervention.removal)]
    (a, both), (_, b) = estimator.covariance(totals)
    assert estimator.covariance([totals[0] - totals[1]]).item() == pytest.approx(a + b - 2 * both)
