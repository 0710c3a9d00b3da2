"""What must hold for every method on every table."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import exact_lower, exact_p_value
from scipy import stats

import epiar

SAMPLINGS = [
    ("matched", {}),
    ("case_control", {}),
    ("case_control", {"outcome_prevalence": 0.2}),
    ("cohort", {"exposure_prevalence": 0.3}),
    ("cross_sectional", {}),
]
RANGES = {
    **dict.fromkeys(["paf", "afe", "pfp", "pfe", "relative_difference"], (-np.inf, 1)),
    **dict.fromkeys(["par", "risk_difference"], (-1, 1)),
    **dict.fromkeys(["risk_ratio", "odds_ratio"], (0, np.inf)),
    "case_exposure": (0, 1),
}
UNCONDITIONAL = ("exact", "santner_snell", "berger_boos")
DERIVED = ("afe", "pfp", "pfe", "pin", "ein", "cin", "ecin")
OWN_SCALE = ("wald", "log", "logit", "log_complement", "delta")


def cases(keep):
    for design, known in SAMPLINGS:
        measures = getattr(epiar, design)([[1, 2], [3, 4]], **known).params.index
        for row in epiar.methods(design).itertuples():
            # A known prevalence makes these rest on the risk ratio, which has other methods.
            of_odds = row.measure in DERIVED and row.method in ("exact", "midp")
            if (
                row.measure in measures
                and keep(row)
                and not (of_odds and "outcome_prevalence" in known)
            ):
                name = "-".join([design, *known, row.measure, row.method])
                yield pytest.param(design, known, row.measure, row.method, id=name)


def up_to(size):
    groups = [(x, n - x) for n in range(1, size + 1) for x in range(n + 1)]
    return np.array(list(itertools.product(groups, groups)))


def analysable(tables, design):
    return tables[tables.sum(axis=1).all(axis=1)] if design == "case_control" else tables


def is_unconditional(design, measure, method):
    return (
        design in ("cohort", "cross_sectional")
        and measure != "odds_ratio"
        and method in UNCONDITIONAL
    )


def check(tables, design, known, measure, method):
    tables = analysable(tables, design)
    options = {"n_resamples": 199} if method == "bootstrap" else {}
    low, high = epiar.confint(tables, measure, design=design, method=method, **known, **options)
    assert low.dtype == high.dtype == float
    assert (np.isnan(low) == np.isnan(high)).all()
    floor, ceiling = RANGES.get(measure, (-np.inf, np.inf))
    assert not ((low > high) | (low < floor) | (high > ceiling)).any()
    if measure not in DERIVED:
        assert not (low == high).any()
    if method in ("score", "bayes", "midp", "koopman", "newcombe", *UNCONDITIONAL):
        assert not np.isnan(low).any(), tables[np.isnan(low)][:3]
    mirrors = measure == "risk_difference" or (
        measure.endswith("ratio") and method not in ("wald", "noether")
    )
    if mirrors and design != "matched":
        place = {table.tobytes(): i for i, table in enumerate(tables)}
        swapped = [place[table[::-1].tobytes()] for table in tables]
        with np.errstate(divide="ignore"):
            mirrored = -high[swapped] if measure == "risk_difference" else 1 / high[swapped]
        assert_allclose(low, mirrored, rtol=1e-6, atol=1e-9)


def distinct(row):
    """Leaves out intervals that are only another measure's, mapped."""
    return row.measure not in DERIVED or row.method in OWN_SCALE


@pytest.mark.sweep
@pytest.mark.parametrize(("design", "known", "measure", "method"), list(cases(lambda row: True)))
def test_small_tables(design, known, measure, method):
    check(up_to(2), design, known, measure, method)


@pytest.mark.slow
@pytest.mark.parametrize(("design", "known", "measure", "method"), list(cases(distinct)))
def test_every_table_up_to_twelve_per_group(design, known, measure, method):
    # A cohort's two risks are analysed exactly as a cross-section's are.
    repeated = design == "cohort" and is_unconditional(design, measure, method)
    check(up_to(4 if repeated else 12), design, known, measure, method)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "known", "measure", "method"),
    list(
        cases(
            lambda row: distinct(row) and not is_unconditional(row.design, row.measure, row.method)
        )
    ),
)
def test_huge_counts(design, known, measure, method):
    tables = np.array(list(itertools.product([0, 1, 10**9], repeat=4))).reshape(-1, 2, 2)
    if method in ("exact", "midp") and design != "matched":
        with pytest.raises(epiar.InputError, match=r"limited to.*'score'"):
            epiar.confint(tables[-1], measure, design=design, method=method)
        tables = tables[:-1]
    check(tables[tables.sum(axis=2).all(axis=1)], design, known, measure, method)


@pytest.mark.sweep
@pytest.mark.parametrize(("design", "known", "measure", "method"), list(cases(distinct)))
def test_a_batch_equals_its_tables_one_at_a_time(design, known, measure, method):
    tables = np.array([[[[6, 4], [3, 9]], [[0, 7], [3, 5]]], [[[5, 0], [2, 6]], [[14, 3], [0, 8]]]])
    keywords = {"design": design, "method": method, **known}
    together = np.array(epiar.confint(tables, measure, **keywords))
    for index in np.ndindex(2, 2):
        alone = getattr(epiar, design)(tables[index], **known).conf_int(0.05, method, measure)
        assert_allclose(together[(slice(None), *index)], alone.iloc[0], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("design", "known"), SAMPLINGS)
def test_all_methods_agree_in_a_very_large_study(design, known):
    res = getattr(epiar, design)([[3 * 10**8, 10**9], [10**8, 9 * 10**8]], **known)
    for measure in res.params.index.difference(["pfp", "pfe"]):
        found = res.compare(measure)
        refused = found["note"].str.contains("size limit")
        assert set(found.index[refused]) <= {"exact", "midp"}
        found = found.loc[~refused, ["ci_lower", "ci_upper"]]
        z = (found - res.params[measure]) / res.bse[measure]
        assert_allclose(
            z, np.broadcast_to([-1.959964, 1.959964], z.shape), atol=2e-3, err_msg=measure
        )


@pytest.mark.slow
@pytest.mark.parametrize(("n1", "n0"), [(3, 8), (7, 7), (10, 5)])
@pytest.mark.parametrize(
    ("measure", "method"),
    [
        ("risk_ratio", "exact"),
        ("odds_ratio", "exact"),
        *(("risk_difference", m) for m in UNCONDITIONAL),
    ],
)
def test_exact_never_covers_less_than_it_claims(n1, n0, measure, method):
    x1, x0 = np.indices((n1 + 1, n0 + 1))
    tables = np.stack([x1, n1 - x1, x0, n0 - x0], axis=-1).reshape(n1 + 1, n0 + 1, 2, 2)
    low, high = epiar.confint(tables, measure, design="cohort", method=method)
    risks = np.linspace(0.002, 0.998, 167)
    p1, p0 = risks[:, None, None, None], risks[None, :, None, None]
    truth = {
        "risk_ratio": p1 / p0,
        "risk_difference": p1 - p0,
        "odds_ratio": p1 * (1 - p0) / (p0 * (1 - p1)),
    }[measure]
    mass = stats.binom.pmf(x1, n1, p1) * stats.binom.pmf(x0, n0, p0)
    for missed in (truth < low, truth > high):
        assert 0.005 < (mass * missed).sum(axis=(2, 3)).max() <= 0.025


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["risk_difference", "risk_ratio"])
@pytest.mark.parametrize(
    "counts", [(6, 20, 3, 15), (1, 12, 0, 9), (9, 9, 4, 11), (3, 30, 8, 10), (5, 5, 7, 7)]
)
def test_exact_limit_is_the_outermost_value_kept(counts, measure):
    x1, n1, x0, n0 = counts
    low, _ = epiar.confint([[x1, n1 - x1], [x0, n0 - x0]], measure, design="cohort", method="exact")
    # A scan can step over a sliver of kept values, but never finds one further out.
    assert low <= exact_lower(*counts, measure, points=120) + 1e-5
    assert exact_p_value(*counts, low + 2e-6, measure, nuisance_points=5000) > 0.025 - 1e-6


@pytest.mark.parametrize("method", UNCONDITIONAL)
def test_exact_methods_refuse_past_their_limit(method):
    with pytest.raises(epiar.InputError, match=r"2,000 people per group.*'score'"):
        epiar.cohort([[5, 1996], [3, 40]]).conf_int(method=method)


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["risk_difference", "risk_ratio"])
def test_exact_at_its_size_limit_ends_where_the_p_value_crosses_the_level(measure):
    low, high = epiar.confint([[900, 1100], [700, 1300]], measure, design="cohort", method="exact")
    mirrored = 1 / high if measure == "risk_ratio" else -high
    for counts, limit in [((900, 2000, 700, 2000), low), ((700, 2000, 900, 2000), mirrored)]:
        outside, inside = (
            exact_p_value(*counts, limit + step, measure, nuisance_points=5000)
            for step in (-2e-6, 2e-6)
        )
        assert outside < 0.025 < inside
