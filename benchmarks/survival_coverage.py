"""Coverage in simulated cohorts: ``python -m benchmarks.survival_coverage [replicates]``.

Hazards are constant, with a normal confounder that doubles them for each standard deviation and
raises the odds of exposure by half. Censoring is uniform on 0.5 to 1.5, about one person in ten has
the event, and risks are taken at 0.8. Each study is analysed as ``df.ar.survival`` does, from the
design matrix on. An interval that does not exist is counted apart, and not as a miss.
"""

import sys
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from epiar import NotEstimableError
from epiar._calls.survival import Timing
from epiar._core.arrays import quietly
from epiar._designs.models.interventions import Intervention
from epiar._designs.models.observations import Rows
from epiar._designs.survival.building import build_hazards
from epiar._designs.survival.estimates import HazardEstimates
from epiar._designs.survival.model_free import ModelFree
from epiar._formulas.changes import Change
from epiar._formulas.design import Design
from epiar._intervals.evaluate import interval
from epiar._records.for_models.follow_up import Clock

EVENTS, EXPOSED, RATIOS = (30, 100, 300), (0.05, 0.25, 0.7), (0.5, 1, 2, 8)
TIME = 0.8
#: Kaplan-Meier curves are not adjusted, so they are held to the crude fraction.
CRUDE = "paf by Kaplan-Meier"
ASKED = [
    ("paf", "log_complement"),
    ("paf", None),
    (CRUDE, "log_complement"),
    (CRUDE, None),
    ("hazard_paf", None),
    ("hazard_ratio", None),
    ("par", None),
    ("risk_ratio", None),
    ("risk_difference", None),
    ("risk_at_reference", None),
]
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(60)


class Population:
    def __init__(self, exposed: float, ratio: float):
        z, mass = _NODES, _WEIGHTS / _WEIGHTS.sum()
        self._odds = optimize.brentq(
            lambda a: mass @ special.expit(a + np.log(1.5) * z) - exposed, -9, 9
        )
        shares = np.array([1 - self._chance(z), self._chance(z)]) * mass
        relative = np.array([[1], [ratio]]) * 2**z

        def events(rate: float) -> Any:
            hazard = rate * relative
            return shares * (1 + np.exp(-hazard / 2) * np.expm1(-hazard) / hazard)

        self._rate = optimize.brentq(lambda rate: events(rate).sum() - 0.1, 1e-4, 1)
        self._ratio, risks = ratio, -np.expm1(-self._rate * relative * TIME)
        (without, with_it), observed = risks @ mass, np.sum(shares * risks)
        self.truth = {
            "paf": 1 - without / observed,
            CRUDE: 1 - shares[0] @ risks[0] / shares[0].sum() / observed,
            "par": observed - without,
            "hazard_paf": events(self._rate)[1].sum() / 0.1 * (1 - 1 / ratio),
            "hazard_ratio": ratio,
            "risk_ratio": with_it / without,
            "risk_difference": with_it - without,
            "risk_at_reference": without,
        }

    def _chance(self, z: Any) -> Any:
        return special.expit(self._odds + np.log(1.5) * z)

    def draw(self, people: int, rng: np.random.Generator) -> dict[str, Any]:
        z = rng.normal(size=people)
        x = (rng.random(people) < self._chance(z)).astype(int)
        event, end = (
            rng.exponential(1 / (self._rate * self._ratio**x * 2**z)),
            rng.uniform(0.5, 1.5, people),
        )
        return {"x": x, "z": z, "time": np.minimum(event, end), "cause": (event < end).astype(int)}


def analysed(data: dict[str, Any]) -> HazardEstimates:
    x, outcome = data["x"], data["cause"].astype(float)
    follow_up = Timing(Clock("time"), None, [], [], []).of(outcome, data, "cause")
    design: Any = Design(np.column_stack([x, data["z"]]).astype(float), ["x", "z"])
    estimator = build_hazards(design, Rows(outcome), follow_up, efron=True, model_free=False)
    removal, addition = (
        estimator.estimable(Change(np.array([[to], [to - 1.0]]), x, np.array([0]))) for to in (0, 1)
    )
    return HazardEstimates(
        estimator,
        None,
        Intervention(removal, x > 0, (x > 0,), addition, np.array([-1.0]), two_valued=True),
    )


@quietly
def simulate(events: int, exposed: float, ratio: float, replicates: int) -> list[dict[str, Any]]:
    population, rng = (
        Population(exposed, ratio),
        np.random.default_rng([events, int(100 * exposed), int(10 * ratio)]),
    )
    limits = np.full((len(ASKED), 2, replicates), np.nan)
    for replicate in range(replicates):
        try:
            whole = analysed(data := population.draw(10 * events, rng))
        except NotEstimableError:
            continue
        estimator, x = whole.estimator, data["x"][:, None].astype(float)
        curves = ModelFree(estimator.follow_up, x, pd.DataFrame(x), estimator.equations.weights)
        risks, free = (
            whole.at(TIME),
            replace(whole, estimator=replace(estimator, curves=curves)).at(TIME),
        )
        for row, (measure, method) in enumerate(ASKED):
            sample = free if measure == CRUDE else whole if measure.startswith("hazard") else risks
            found = interval(sample, measure.split()[0], method)
            limits[row, :, replicate] = found.low, found.high
    rows = []
    for (measure, method), (low, high) in zip(ASKED, limits, strict=True):
        exists, truth = ~np.isnan(low), population.truth[measure]
        rows.append(
            {
                "events": events,
                "exposed": exposed,
                "ratio": ratio,
                "interval": f"{measure}, {method or 'default'}",
                "coverage": np.mean(((low <= truth) & (truth <= high))[exists]),
                "none": 1 - exists.mean(),
                "length": np.median((high - low)[exists]),
            }
        )
    return rows


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    table = pd.DataFrame(
        [row for each in product(EVENTS, EXPOSED, RATIOS) for row in simulate(*each, count)]
    )
    for figure in ("coverage", "none", "length"):
        wide = table.pivot(index=["events", "exposed", "ratio"], columns="interval", values=figure)
        print(figure, wide.round(3).to_string(), sep="\n")
    summed = table.groupby(["interval", "events"]).agg(
        {"coverage": ["min", "median", "max"], "none": "max"}
    )
    print(summed.round(3).to_string())
