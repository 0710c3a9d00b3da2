"""Which design estimates the paf best (Walter 1976, section 4.1)."""

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly
from epiar._core.checks import Array, check_proportion
from epiar._core.errors import InputError
from epiar._coverage.calls import expected_study
from epiar._coverage.scenarios import check_positive, scenario
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.sampling import Sampling
from epiar._designs.tables.table import Table
from epiar.planning._matching import optimal_controls


def _population(risk_ratio: float, exposure_prevalence: float, outcome_prevalence: float) -> Array:
    share = check_proportion("exposure_prevalence", exposure_prevalence)
    overall = check_proportion("outcome_prevalence", outcome_prevalence)
    risk = overall / (1 + share * (check_positive("risk_ratio", risk_ratio) - 1))
    if max(risk, risk * risk_ratio) >= 1:
        raise InputError(
            "This scenario is impossible: one group's risk would reach 1. Lower the outcome "
            "prevalence, or move the risk ratio towards 1."
        )
    return scenario("cohort", risk_ratio=risk_ratio, unexposed_risk=risk, exposure_prevalence=share)


@quietly
def _variances(population: Array) -> dict[str, Array]:
    """For each design, the paf's variance that comes from each group if it has one person."""
    samplings = (
        Sampling("case_control", outcome_prevalence=population[:, 0].sum()),
        Sampling("cohort", exposure_prevalence=population[0].sum()),
        Sampling("cross_sectional"),
    )
    found = {}
    for sampling in samplings:
        if sampling.fixed == "total":
            found[sampling.design] = np.atleast_1d(_variance(Table(population, sampling)))
            continue
        # The variance is v1 / n1 + v2 / n2, so two allocations tell v1 and v2.
        mixed = [
            _variance(expected_study(sampling, population, n, "paf")) for n in ((1, 2), (2, 1))
        ]
        found[sampling.design] = np.linalg.solve([[1, 0.5], [0.5, 1]], mixed)
    return found


def _variance(study: Matched | Table) -> float:
    return float(study.estimates["paf"].std_err) ** 2


def compare_designs(
    *, exposure_prevalence: float, outcome_prevalence: float, risk_ratio: float = 1.0
) -> pd.DataFrame:
    """Walter's comparison of the unmatched designs, for the same number of people.

    The case-control study and the cohort have equal groups, and each knows the prevalence that its
    sampling hides. With no effect, the best design fixes whichever margin is further from half.

    Returns
    -------
    DataFrame
        By design: ``variance``, that of the paf times the number of people, and
        ``relative_efficiency`` beside the best.

    Examples
    --------
    >>> from epiar import planning
    >>> planning.compare_designs(exposure_prevalence=0.3, outcome_prevalence=0.05).round(3)
                     variance  relative_efficiency
    design
    case_control        1.547                1.000
    cohort              6.840                0.226
    cross_sectional     8.143                0.190
    """
    parts = _variances(_population(risk_ratio, exposure_prevalence, outcome_prevalence))
    variance = pd.Series({design: v.sum() * v.size for design, v in parts.items()})
    frame = pd.DataFrame({"variance": variance, "relative_efficiency": variance.min() / variance})
    return frame.rename_axis("design")


@quietly
def best_design(
    budget: float,
    *,
    risk_ratio: float,
    exposure_prevalence: float,
    outcome_prevalence: float,
    case_cost: float = 1.0,
    control_cost: float = 1.0,
    cohort_cost: float = 1.0,
    cross_sectional_cost: float = 1.0,
) -> pd.DataFrame:
    """Each design at its best allocation of a budget, the most precise first.

    Standard errors are large-sample ones; check a small plan with `epiar.coverage`. The matched
    design assumes a rare outcome, and matching factors that are unrelated to exposure.

    Parameters
    ----------
    budget : float
    risk_ratio, exposure_prevalence, outcome_prevalence : float
        What is expected of the population.
    case_cost, control_cost, cohort_cost, cross_sectional_cost : float
        The price of one person, in the budget's units.

    Returns
    -------
    DataFrame
        By design: ``n`` as `epiar.coverage` takes it, ``controls`` per matched case, ``people``,
        ``cost``, and the paf's ``std_err``.

    Examples
    --------
    >>> from epiar import planning
    >>> plans = planning.best_design(
    ...     1000, risk_ratio=2, exposure_prevalence=0.3, outcome_prevalence=0.01, case_cost=4
    ... )
    >>> plans.index[0]
    'case_control'
    """
    prices = {
        "case_control": [
            check_positive("case_cost", case_cost),
            check_positive("control_cost", control_cost),
        ],
        "cohort": [check_positive("cohort_cost", cohort_cost)] * 2,
        "cross_sectional": [check_positive("cross_sectional_cost", cross_sectional_cost)],
    }
    population = _population(risk_ratio, exposure_prevalence, outcome_prevalence)
    check_positive("budget", budget)
    rows = {}
    for design, variances in _variances(population).items():
        # Neyman's allocation: each group in proportion to its spread over the root of its price.
        price = np.array(prices[design])
        shares = np.sqrt(variances / price)
        sizes = np.floor(shares * budget / (shares @ price) + 1e-9).astype(int)
        n = tuple(sizes.tolist()) if sizes.size > 1 else int(sizes[0])
        rows[design] = n, np.nan, sizes.sum(), sizes @ price, np.sqrt((variances / sizes).sum())

    (a, b), (c, d) = population
    effect = {"odds_ratio": a * d / (b * c), "case_exposure": a / (a + c)}
    controls = int(optimal_controls(**effect, cost_ratio=case_cost / control_cost, max_controls=10))
    price_of_set = case_cost + controls * control_cost
    sets = np.floor(budget / price_of_set + 1e-9)
    variance = _variance(Matched.of([scenario("matched", **effect, controls=controls)]))
    rows["matched"] = (
        int(sets),
        controls,
        int(sets) * (1 + controls),
        sets * price_of_set,
        np.sqrt(variance / sets),
    )

    columns = ["n", "controls", "people", "cost", "std_err"]
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="design"), columns)
    if np.isinf(frame["std_err"]).all():
        raise InputError(f"A budget of {budget:g} buys no study at these prices. Check its units.")
    return frame.astype({"controls": "Int64"}).sort_values("std_err", kind="stable")
