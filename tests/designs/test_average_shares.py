"""Average shares from each person's own exposures, against sums over every set and a formula."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cohorts import simulated
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import epiar
from epiar._designs.models import mixtures, partition, shapley
from epiar._designs.models.estimator import Estimator
from epiar._designs.survival import kernel

REFERENCE = {"x": 0, "u": 0, "arm": "a", "z": epiar.at_most(0.5)}
TERMS = [
    "x + u + arm + z",
    "x * u + arm + z + I(z ** 2)",
    "x:z + u * arm + x",
    "I(x | u) + arm * z",
]
ANALYSES = {
    "logistic": {"design": "cohort"},
    "probit": {"design": "cohort", "family": sm.families.Binomial(sm.families.links.Probit())},
    "rates": {"design": "cohort", "person_time": "years"},
    "Bruzzi": {"design": "case_control"},
    "known risk": {"design": "case_control", "outcome_prevalence": 0.1},
    "few sets": {"design": "matched", "groups": "set"},
    "hazards": {"time": "years"},
    "risks": {"time": "years", "strata": "site"},
    "competing": {"time": "years", "competing": 2},
    "competing, in strata": {"time": "years", "competing": 2, "strata": "site"},
}


def joint(frame, terms, name, **keywords):
    keywords |= ANALYSES[name] | {"reference": REFERENCE}
    frame = frame.assign(
        years=frame.time + 0.01, set=frame.index % 25, case=1 * (frame.status == 1)
    )
    if "time" not in keywords:
        return frame.ar.adjusted(f"case ~ {terms}", list(REFERENCE), **keywords)
    outcome = "status" if "competing" in keywords else "case"
    found = frame.ar.survival(f"{outcome} ~ {terms}", list(REFERENCE), **keywords)
    if name != "hazards":
        found = found.at(3)
    return found


def in_smallest_steps(patch):
    patch.setattr(shapley, "_WORTH_SPLITTING", 0)
    patch.setattr(shapley, "_SETS_AT_ONCE", 4)
    patch.setattr(mixtures, "_CELLS", 256)
    shapley._some_sets.cache_clear()


@pytest.fixture(autouse=True)
def forget_sets():
    yield
    shapley._some_sets.cache_clear()


def over_every_set(result):
    """From one plain total for each set of exposures, for everybody."""
    kind = type(result._sample.estimator)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kind, "mixed_cases", Estimator.mixed_cases)
        patch.setattr(kind, "predicts_rows_apart", False)
        return result.partition()


@pytest.mark.filterwarnings("ignore::epiar.EpiarWarning")
@pytest.mark.parametrize("name", ANALYSES)
def test_grouping_people_changes_no_share(name, monkeypatch):
    in_smallest_steps(monkeypatch)
    frame = simulated(causes=2)
    grouped, plain = (joint(frame, TERMS[1], name) for _ in range(2))
    pd.testing.assert_frame_equal(grouped.partition(), over_every_set(plain), rtol=1e-8, atol=0)


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::epiar.EpiarWarning")
@given(
    st.integers(0, 10**6),
    st.sampled_from(TERMS),
    st.sampled_from([name for name in ANALYSES if name not in ("few sets", "known risk")]),
    st.sampled_from([{}, {"weights": "w", "cluster": "family"}]),
)
def test_grouping_changes_no_share_of_any_formula_or_subgroup(seed, terms, name, sampling):
    frame = simulated(seed, 600, causes=2).assign(half=lambda d: d.index % 2)
    with pytest.MonkeyPatch.context() as patch:
        in_smallest_steps(patch)
        grouped, plain = (joint(frame, terms, name, subgroups="half", **sampling) for _ in range(2))
        # A share that is 0 by the formula has no error, or one of rounding.
        found, expected = grouped[1].partition().fillna(0), over_every_set(plain[1]).fillna(0)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-8, atol=1e-13)


@pytest.mark.sweep
def test_shares_beside_a_competing_cause_equal_the_exact_sums(monkeypatch):
    def shares(most):
        monkeypatch.setattr(kernel, "_MOST_EXACT", most)
        return joint(simulated(1, 2500, 2, 6), TERMS[1], "competing").partition()

    pd.testing.assert_frame_equal(shares(0), shares(10**9), rtol=1e-8, atol=0)


def many_exposures(count, people, prevalence):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.binomial(1, prevalence, (people, count))).add_prefix("x")
    names, mean = list(frame), np.exp(frame @ np.linspace(-0.1, 0.4, count))
    frame["events"] = rng.poisson(mean / mean.mean())
    return frame.assign(years=1.0), names, " + ".join(names)


@pytest.mark.parametrize(("count", "prevalence"), [(16, 0.4), (70, 0.04)])
def test_shares_of_many_exposures_are_owens_integrals(count, prevalence):
    """Where ratios multiply, a Shapley value is an integral of a polynomial (Owen 1972)."""
    frame, names, terms = many_exposures(count, 1500, prevalence)
    result = frame.ar.adjusted(f"events ~ {terms}", names, design="cohort", person_time="years")
    fit = smf.poisson(f"events ~ {terms}", frame).fit(disp=0, tol=1e-12)
    lost, cases = 1 - np.exp(-frame[names] * fit.params[names]).to_numpy(), fit.predict()
    expected = 0
    for node, weight in zip(*np.polynomial.legendre.leggauss(20), strict=True):
        left = 1 - (node + 1) / 2 * lost
        expected += weight / 2 * (cases * left.prod(axis=1)) @ (lost / left) / cases.sum()
    shares = result.partition().estimate
    assert_allclose(shares["average"], expected, atol=1e-10)
    assert shares["sequential"].sum() == pytest.approx(result.params["paf"])


def test_too_much_work_is_refused_with_its_reason():
    frame, names, terms = many_exposures(40, 1500, 0.7)
    result = frame.ar.adjusted(f"events ~ {terms}", names, design="cohort", person_time="years")
    with pytest.raises(epiar.NotEstimableError, match=r"up to 3\d of the exposures.*Combine"):
        result.partition()
    score = f"events ~ I({' + '.join(names[:12])})"
    result = frame.ar.adjusted(score, names[:12], design="cohort", person_time="years")
    with pytest.raises(epiar.NotEstimableError, match="one term of the formula reads 12"):
        result.partition()


@pytest.mark.filterwarnings("ignore::epiar.EpiarWarning")
def test_a_doubly_robust_partition_is_refused_by_all_its_sets():
    frame, names, terms = many_exposures(16, 1500, 0.05)
    frame = frame.assign(case=frame.events > 0, age=frame.index % 7)
    result = frame.ar.adjusted(f"case ~ {terms}", names, design="cohort", propensity="age")
    with pytest.raises(epiar.NotEstimableError, match="every set of the exposures for everybody"):
        result.partition()


def test_ten_exposures_are_never_refused(monkeypatch):
    monkeypatch.setattr(partition, "_MOST_WORK", 0)
    names = [f"x{i}" for i in range(10)]
    frame = pd.DataFrame(product([1.0, 2.0], repeat=10), columns=names)
    frame["events"] = np.random.default_rng(0).poisson(1, len(frame))
    result = frame.assign(years=1.0).ar.adjusted(
        f"events ~ {' + '.join(names)}", names, design="cohort", person_time="years", reference=1
    )
    assert result.partition().estimate["average"].sum() == pytest.approx(result.params["paf"])


@pytest.mark.filterwarnings("ignore::epiar.EpiarWarning")
def test_a_covariate_without_events_does_not_have_every_set_checked():
    frame, names, terms = many_exposures(18, 1500, 0.2)
    frame = frame.assign(case=1 * (frame.events > 0), years=1 + frame.index % 9)
    frame["ward"] = (frame.case == 0) & (frame.index < 50)
    result = frame.ar.survival(f"case ~ {terms} + ward", names, time="years").at(5)
    assert result.partition().estimate["average"].sum() == pytest.approx(result.params["paf"])
