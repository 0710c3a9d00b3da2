"""The totals that an intervention needs, and each measure as a formula of them."""

import numpy as np

from epiar._core.checks import Array
from epiar._designs.measures import CASES
from epiar._designs.models.estimator import Estimator
from epiar._designs.models.interventions import Intervention
from epiar._variance.delta import Estimate
from epiar._variance.influence import Total


def totals_of(
    estimator: Estimator, intervention: Intervention, among: Array | None
) -> dict[str, Total]:
    cases, remaining = estimator.cases(None, among), estimator.cases(intervention.removal, among)
    exposed = intervention.exposed if among is None else intervention.exposed & among
    totals = {
        "cases": cases,
        "avoided": cases - remaining,
        "exposed": estimator.cases(None, exposed),
    }
    if intervention.common_change is not None:
        totals["log_odds_ratio"] = estimator.combination(intervention.log_odds_ratio())
    if not estimator.over_cases:
        totals["at_risk"] = estimator.at_risk(among)
        if intervention.addition is not None:
            totals["remaining"] = remaining
            totals["gained"] = estimator.cases(intervention.addition, among) - remaining
    return totals | for_population(estimator, among)


def measures_from(
    total: dict[str, Estimate], estimator: Estimator, intervention: Intervention
) -> dict[str, Estimate]:
    found = {"paf": total["avoided"] / total["cases"]} | cases_avoided(total, estimator)
    if not estimator.over_cases and not estimator.rates:
        found["par"] = total["avoided"] / total["at_risk"]
    if "gained" in total:
        kind = "rate" if estimator.rates else "risk"
        ratio = 1 + total["gained"] / total["remaining"]
        # With no cases at the reference it is infinite, however unsure the other total may be.
        infinite = total["remaining"].value == 0 and total["cases"].value > 0
        found[f"{kind}_ratio"] = ratio.chain(np.array(np.inf), np.nan) if infinite else ratio
        found[f"{kind}_difference"] = total["gained"] / total["at_risk"]
    if intervention.is_scenario:
        return found
    if "log_odds_ratio" in total:
        value = np.asarray(intervention.log_odds_ratio() @ estimator.state.params)
        if intervention.removal.limits is not None:
            value = -np.inf * intervention.removal.limits[intervention.exposed.argmax()]
        found["odds_ratio"] = total["log_odds_ratio"].chain(value, 1.0).exp()
    if not (estimator.over_cases and "odds_ratio" in found):
        found["ratio_in_exposed"] = 1 / (1 - total["avoided"] / total["exposed"])
    if not np.all(intervention.exposed):
        found["case_exposure"] = total["exposed"] / total["cases"]
    return found


def for_population(estimator: Estimator, among: Array | None) -> dict[str, Total]:
    """The further total that a number of attributable cases needs, if one is wanted."""
    if not estimator.counts_cases or estimator.over_cases:
        return {}
    return {"population": estimator.population_size(among)}


def cases_avoided(total: dict[str, Estimate], estimator: Estimator) -> dict[str, Estimate]:
    if not estimator.counts_cases:
        return {}
    if estimator.over_cases:  # in a survey, whose weights give the population's cases
        return {CASES: total["avoided"] * estimator.sampling.mean_weight}
    return {CASES: total["avoided"] / total["at_risk"] * total["population"]}
