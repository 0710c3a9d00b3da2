"""How far tied times put a Cox model's risk below the risk that was observed.

Each cause's model keeps those who have another cause at a tied time at risk throughout it, as R's
survival does. All the hazards are then too low, and so is the risk. Breslow's rule does the same
with the cause's own tied cases.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._designs.survival.follow_up import FollowUp
from epiar._fits.risk_sets import RiskSets, Spells


class TiedRisks(NamedTuple):
    """Everybody's risk by each event time, without covariates."""

    times: Array
    #: As the model takes the ties, and as it would if they were put in a random order.
    modelled: Array
    untied: Array

    def by(self, time: float) -> tuple[float, float]:
        passed = np.searchsorted(self.times, time, "right")
        if not passed:
            return 0.0, 0.0
        return float(self.modelled[passed - 1]), float(self.untied[passed - 1])


@quietly
def tied_risks(follow_up: FollowUp, weights: Array, people: Array, efron: bool) -> TiedRisks:
    spells, causes = follow_up.spells, follow_up.causes
    pooled = Spells(spells.times, spells.exit, spells.entry, 0 * spells.strata)
    sets = RiskSets.of(pooled, (causes > 0) & (follow_up.exits > follow_up.origin), people, False)
    at_risk = sets.over_rows(weights)

    def hazard(cases: Array, one_by_one: bool) -> Array:
        share, count = sets.of_cases(weights * cases) / at_risk, sets.of_cases(people * cases)
        if not one_by_one:
            return share
        # Efron's 1/n + 1/(n - 1) + ..., with n in units of the cases' mean weight.
        n = np.maximum(count / share, count)
        return np.where(count > 0, special.digamma(n + 1) - special.digamma(n - count + 1), 0.0)

    def risk(own: Array, every: Array) -> Array:
        event_free = np.exp(every - np.cumsum(every))
        return np.cumsum(event_free * own / every * -np.expm1(-every))

    each = [hazard(causes == code, efron) for code in (1, *follow_up.present.values())]
    together = hazard(causes > 0, True)
    own = together * hazard(causes == 1, False) / hazard(causes > 0, False)
    return TiedRisks(sets.time[sets.jump], risk(each[0], np.sum(each, axis=0)), risk(own, together))
