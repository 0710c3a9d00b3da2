"""The estimates of a burden: check values, published figures and identities."""

import numpy as np
import pandas as pd
import pytest
from burden_tables import (
    EVERYTHING,
    LEVELS,
    burden,
    by_age_and_sex,
    by_level,
    cases_with_limits,
    everything,
    plain_total,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import epiar

seeds = st.integers(0, 10_000)
RATIO = {"risk_ratio": "rr", "risk_ratio_ci": ("low", "high")}
DOSE = {"cases": 1000, "risk_ratio": "rr", "exposure": "dose", "increment": 10}


def total(result):
    return result.params["attributable_cases"]


def test_check_values():
    result = burden(by_age_and_sex())
    assert total(result) == pytest.approx(899.57, abs=0.005)
    assert result.params["paf"] == pytest.approx(0.194713, abs=5e-7)
    assert_allclose(cases_with_limits(result)[1:], [719, 1094], atol=2)
    apart = burden(by_age_and_sex().assign(study=range(6)), ratio_id="study")
    assert_allclose(cases_with_limits(apart)[1:], [783, 1025], atol=2)
    for target in ("goal", 0.05):
        avoided = burden(by_age_and_sex().assign(goal=0.05), target=target)
        assert total(avoided) == pytest.approx(570.54, abs=0.005)


def test_check_value_of_a_dose():
    bands = pd.DataFrame({"dose": [4, 9, 14, 22], "p": [0.1, 0.4, 0.3, 0.2], "rr": 1.08})
    result = burden(bands, DOSE, exposure_prevalence="p", reference=epiar.at_most(5))
    assert result.params["paf"] == pytest.approx(0.058360, abs=5e-7)


def test_copd_from_fine_particles_in_switzerland():
    """The Swiss GeLuft assessment as run in WHO's AirQ+: 3,502 cases (1,353 to 5,474).

    Inputs and results are as quoted in the tests of R's healthiar (SwissTPH/healthiar).
    """
    swiss = pd.DataFrame([{"dose": 8.85, "rr": 1.369, "low": 1.124, "high": 1.664}])
    result = burden(swiss, DOSE | RATIO, cases=30_747, reference=epiar.at_most(5))
    assert cases_with_limits(result).round().tolist() == [3502, 1353, 5474]
    fraction = result.summary_frame().loc["paf", ["estimate", "ci_lower", "ci_upper"]]
    assert [round(100 * each, 2) for each in fraction] == [11.39, 4.40, 17.80]


def test_dementia_in_the_united_states():
    """Lee et al. 2022 (JAMA Network Open 5: e2219672), with inputs as copied in R's deltapif.

    That copy has 1.61 for hypertension. The paper's estimate follows from the 1.6 that is printed
    in Table 1 of the 2020 review (Lancet 396: 413), and 1.61 gives 20.5%.
    """
    adults = pd.DataFrame(
        [("hypertension", 1.6, 1.16, 2.24, 0.422), ("obesity", 1.6, 1.34, 1.92, 0.44)],
        columns=["factor", "rr", "low", "high", "p"],
    )
    each = burden(adults, RATIO, cases=100, exposure_prevalence="p", factor="factor").by_exposure()
    assert cases_with_limits(each["hypertension"]).round(1).tolist() == [20.2, 6.3, 34.4]
    assert cases_with_limits(each["obesity"]).round(1).tolist() == [20.9, 13.0, 28.8]


@given(seeds, st.sampled_from(["levin", "target", "miettinen"]))
def test_the_total_follows_the_formulas(seed, kind):
    frame = everything(seed)
    changes = {
        "target": {"target": "target"},
        "miettinen": {"exposure_prevalence": None, "case_exposure": "p"},
    }
    result = burden(frame, EVERYTHING, **changes.get(kind, {}))
    expected = plain_total(frame, target=kind == "target", among_cases=kind == "miettinen")
    assert total(result) == pytest.approx(expected)
    everybody = frame.drop_duplicates(["age", "sex", "site"])["deaths"].sum()
    assert result.params["paf"] == pytest.approx(expected / everybody)


@settings(max_examples=10)
@given(seeds, st.sampled_from([None, "target"]))
def test_parts_add_up(seed, target):
    frame = everything(seed)
    whole = burden(frame, EVERYTHING, target=target)
    strata = whole.by_stratum(method="wald").xs("attributable_cases", level="measure")["estimate"]
    for (age, sex), found in strata.items():
        own = frame[(frame["age"] == age) & (frame["sex"] == sex)]
        assert found == pytest.approx(plain_total(own, target=bool(target)))
    for by in ("sex", "site", ["site", "age"]):
        assert total(burden(frame, EVERYTHING, target=target, by=by)).sum() == pytest.approx(
            total(whole)
        )
    levels = whole.levels(method="wald")["estimate"].groupby(["factor", "measure"]).sum()
    for factor, alone in whole.by_exposure().items():
        own = frame[frame["factor"] == factor]
        assert total(alone) == pytest.approx(plain_total(own, target=bool(target)))
        assert_allclose(levels[factor], alone.params[["attributable_cases", "paf"]])


@pytest.mark.sweep
@settings(max_examples=5)
@given(seeds)
def test_neither_row_order_nor_units_matter(seed):
    frame = everything(seed)
    costs = frame.iloc[::-1].assign(deaths=frame["deaths"] * 1234.5)
    one, other = (cases_with_limits(burden(x, EVERYTHING, n=400)) for x in (frame, costs))
    assert_allclose(one * 1234.5, other)


def test_levin_within_strata_recovers_a_confounded_population():
    people = np.array([[8000, 2000], [3000, 7000]])  # by age: unexposed, exposed
    risks = np.array([[0.01, 0.03], [0.1, 0.15]])
    cases = people * risks
    frame = pd.DataFrame({"age": [1, 2], "deaths": cases.sum(axis=1), "rr": [3, 1.5]})
    frame = frame.assign(p=people[:, 1] / 10_000, v=cases[:, 1] / cases.sum(axis=1))
    truth = cases.sum() - 10_000 * risks[:, 0].sum()
    for share in ({"exposure_prevalence": "p"}, {"case_exposure": "v"}):
        result = frame.ar.burden(cases="deaths", risk_ratio="rr", strata="age", **share)
        assert total(result) == pytest.approx(truth)


def test_subtotals_by_a_column_that_is_not_among_the_strata():
    found = total(burden(by_age_and_sex(), strata="age", by="sex"))
    assert_allclose(found[["men", "women"]], [600, 299.572], atol=1e-3)


def test_a_factor_that_some_strata_lack_is_a_share_of_all_the_cases():
    frame = by_age_and_sex().assign(factor="smoking")
    frame = pd.concat([frame, frame[frame["sex"] == "women"].assign(factor="hormones")])
    alone = burden(frame, factor="factor").by_exposure()["hormones"]
    assert alone.params["paf"] == pytest.approx(299.572 / 4620)
    men = alone.by_stratum().xs("men", level="sex")
    assert (men["estimate"] == 0).all() and men["ci_lower"].isna().all()
    assert any("no row for hormones" in note for note in alone.notes)


def test_a_factor_that_a_long_run_of_strata_lack():
    frame = pd.DataFrame({"age": range(40), "deaths": np.arange(40) + 10, "factor": "smoking"})
    frame = frame.assign(rr=2.0, low=1.5, high=2.5, p=0.25)
    frame = pd.concat([frame, frame.tail(1).assign(factor="falls")])
    alone = burden(frame, strata="age", factor="factor", n=100).by_exposure()["falls"]
    assert_allclose(alone.by_stratum(measure="paf")["estimate"], [0] * 39 + [0.2])


@pytest.mark.parametrize(
    ("reference", "steps"),
    [
        (5, [-0.1, 0.4, 1.7]),
        (epiar.at_most(5), [0, 0.4, 1.7]),
        (epiar.at_least(10), [-0.6, -0.1, 0]),
        ({"dose": epiar.between(5, 10)}, [-0.1, 0, 1.2]),
    ],
)
def test_one_dose_for_each_stratum(reference, steps):
    towns = pd.DataFrame({"town": list("abc"), "dose": [4, 9, 22], "deaths": [50, 70, 90]})
    result = burden(towns.assign(rr=1.2), DOSE, cases="deaths", strata="town", reference=reference)
    assert total(result) == pytest.approx(towns["deaths"] @ (1 - 1.2 ** -np.array(steps)))


def test_doses_of_several_factors_and_a_target():
    air = pd.DataFrame({"gas": ["pm", "no2"], "dose": [12, 30], "rr": [1.08, 1.02], "per": [10, 5]})
    reference = {"pm": epiar.at_most(5), "no2": epiar.at_most(10)}
    for increment in ("per", {"pm": 10, "no2": 5}):
        result = burden(air, DOSE, factor="gas", reference=reference, increment=increment)
        assert result.params["paf"] == pytest.approx(1 - 1.08**-0.7 * 1.02**-4)
    bands = pd.DataFrame({"dose": [5, 15], "p": [0.5, 0.5], "goal": [0.9, 0.1], "rr": 2})
    moved = burden(bands, DOSE, exposure_prevalence="p", target="goal", reference=5)
    assert moved.params["paf"] == pytest.approx(1 - 1.1 / 1.5)


def test_a_protective_factor():
    frame = pd.DataFrame([{"rr": 0.5, "low": 0.4, "high": 0.625, "p": 0.4}])
    keywords = RATIO | {"cases": 800, "exposure_prevalence": "p"}
    result = burden(frame, keywords)
    assert_allclose(cases_with_limits(result), [-200, 800 - 800 / 0.76, 800 - 800 / 0.85], 1e-6)
    assert result.params["pfp"] == pytest.approx(0.2)
    assert total(burden(frame, keywords, target=0.8)) == pytest.approx(200)


def test_a_stratum_that_the_policy_leaves_alone_adds_no_uncertainty():
    frame = by_level().query("level != 'never'")
    frame = frame.assign(goal=frame["p"].where(frame["sex"] == "women", 0.1))
    both, men = (burden(x, LEVELS, target="goal", n=100) for x in (frame, frame.iloc[:2]))
    assert both.bse["attributable_cases"] == pytest.approx(men.bse["attributable_cases"])
    none, zero = (burden(frame, LEVELS, target=x, n=100) for x in (None, 0))
    assert_allclose(cases_with_limits(none), cases_with_limits(zero))
