"""What makes a large study quick must change none of its numbers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from estimators import MODELS, fraction, study
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from epiar._core import matrices, tall
from epiar._fits import equations


@given(st.integers(0, 10**6), st.lists(st.sampled_from([0, 1, 2, 5, 100, 1000]), min_size=1))
def test_a_tall_design_multiplies_as_a_dense_one(seed, sizes):
    """Each size is a column's number of values, with 0 for a measurement."""
    rng, rows = np.random.default_rng(seed), 400
    columns = [
        rng.integers(size, size=rows) - 1 if size else rng.normal(size=rows) for size in sizes
    ]
    design, plain = tall.Tall.of(columns), np.transpose(columns) * 1.0
    weights, groups = rng.normal(size=rows), rng.integers(3, size=rows)
    directions, kept = rng.normal(size=(3, len(sizes))), rng.random((3, len(sizes))) < 0.7
    some = rng.permutation(len(sizes))[:3]
    shifted = (plain + directions[groups]) * kept[groups]
    for found, expected in [
        (design[10:50], plain[10:50]),
        (design @ directions[0], plain @ directions[0]),
        (weights @ design, weights @ plain),
        (matrices.along(design, directions)(slice(5, 99)), directions @ plain[5:99].T),
        (matrices.cross_products(design, weights), plain.T * weights @ plain),
        (matrices.column_squares(design), np.sum(plain**2, axis=0)),
        (matrices.sums_by(design, groups, 3, weights), plain.T * weights @ np.eye(3)[groups]),
        (matrices.dense(matrices.some_columns(design, some)), plain[:, some]),
        (matrices.dense(matrices.shifted(design, groups, directions, kept)), shifted),
    ]:
        assert_allclose(found, expected, rtol=1e-10, atol=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_a_tall_design_changes_no_result(name, monkeypatch):
    def numbers():
        result = MODELS[name](study(), ["x", "z"], weights="w", cluster="site")
        return pd.concat([result.summary_frame(), result.partition(), result.coefficients()])

    plain = numbers()
    monkeypatch.setattr(tall.Tall, "FEWEST_ROWS", 0)
    pd.testing.assert_frame_equal(numbers(), plain, rtol=1e-8)


FORMULA, COHORT = "y ~ x + z + age", {"design": "cohort"}
PROBIT = sm.families.Binomial(sm.families.links.Probit())
LARGE = {
    "logistic": lambda d, **k: d.ar.adjusted(FORMULA, "x", **COHORT, **k),
    "joint": lambda d, **k: d.ar.adjusted(FORMULA, ["x", "z"], **COHORT, **k),
    "probit": lambda d, **k: d.ar.adjusted(FORMULA, "x", family=PROBIT, **COHORT, **k),
    "rates": lambda d, **k: d.ar.adjusted(FORMULA, "x", person_time="t", **COHORT, **k),
    "Bruzzi": lambda d, **k: d.ar.adjusted(FORMULA, "x", design="case_control", **k),
    "hazards": lambda d, **k: d.ar.survival(FORMULA, "x", time="t", **k),
    "risks": lambda d, **k: d.ar.survival(FORMULA, "x", time="t", strata="sex", **k).at(4),
}


@pytest.mark.parametrize("sampling", [{}, {"weights": "w", "cluster": "site"}], ids=["", "weights"])
@pytest.mark.parametrize("name", LARGE)
def test_one_step_gives_the_limits_of_a_whole_refit(name, sampling, monkeypatch):
    def row():
        result = LARGE[name](study(9000), **sampling)
        return result.summary_frame().loc[fraction(result)]

    quick = row()
    monkeypatch.setattr(equations, "_SLIGHT", 0)
    whole = row()
    assert quick.method == "augmented"
    moved = max(abs(quick[limit] - whole[limit]) for limit in ("ci_lower", "ci_upper"))
    assert 0 < moved < 0.003 * whole.std_err


@pytest.mark.sweep
@pytest.mark.parametrize("strata", [None, "half"])
def test_a_constant_is_left_out_of_a_cox_model_however_many_rows_there_are(strata):
    rng, rows = np.random.default_rng(0), 1_300_000
    frame = pd.DataFrame({name: rng.random(rows) < 0.1 for name in ("x", "y", "half")})
    frame = frame.assign(t=rng.exponential(10, rows), bmi=27.3)
    with_it, without = (
        frame.ar.survival(formula, "x", time="t", strata=strata).at(5).params
        for formula in ("y ~ x + bmi", "y ~ x")
    )
    assert_allclose(with_it, without, rtol=1e-8)
