"""The score test that an exposure's hazard ratio does not change with time."""

import numpy as np
from scipy import linalg, special

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.matrices import cross_products
from epiar._designs.models.estimator import DesignChange
from epiar._designs.survival.estimators import Followed
from epiar._designs.tables.association import Test
from epiar._fits.risk_sets import RiskSets, Spells


@quietly
def proportional_hazards(estimator: Followed, change: DesignChange) -> Test:
    """Grambsch and Therneau's, against a trend in 1 - Kaplan-Meier; robust if it has to be."""
    equations, state, sets, sampling = (
        estimator.equations,
        estimator.state,
        estimator.state.sets,
        estimator.sampling,
    )
    events, trend = equations.step_events, _elapsed(estimator)[sets.jump]
    trend = trend - events @ trend / events.sum()
    columns = change.of_formula.columns[change.patterns.any(axis=0)]
    tested = linalg.orth(estimator.basis.coordinates[:, columns], rcond=1e-9).T
    if change.limits is not None or not len(tested) or np.ptp(trend) < 1e-12:
        return Test(np.nan, np.nan, np.nan)

    def information(factor: Array) -> Array:
        expected = state.relative * state.weights * sets.over_steps(state.hazards * factor)
        return (
            cross_products(state.exog, expected) - (state.means * events * factor) @ state.means.T
        )

    score, shared = tested @ (state.martingale(trend) @ state.exog), tested @ information(trend)
    absorbed = np.linalg.solve(state.information, shared.T).T
    if sampling.design_based:
        influence = state.scores(tested, factors=trend) - state.scores(absorbed)
        variance = sampling.sandwich(lambda rows: influence[:, rows], estimator.model)
    else:
        variance = tested @ information(trend**2) @ tested.T - absorbed @ shared.T
    scale = np.sqrt(np.abs(np.diag(tested @ state.information @ tested.T)))
    inverse, df = linalg.pinvh(variance / np.outer(scale, scale), atol=1e-10, return_rank=True)
    statistic = float(score / scale @ inverse @ (score / scale))
    if not df:
        return Test(np.nan, np.nan, np.nan)
    if np.isinf(sampling.df):
        return Test(statistic, df, float(special.chdtrc(df, statistic)))
    return Test(statistic, df, float(special.fdtrc(df, sampling.df, statistic / df)))


def _elapsed(estimator: Followed) -> Array:
    """By jump, 1 - the Kaplan-Meier curve of everybody just before it."""
    spells, people = estimator.follow_up.spells, estimator.people(None)
    pooled = Spells(spells.times, spells.exit, spells.entry, 0 * spells.strata)
    sets = RiskSets.of(pooled, estimator.equations.outcome > 0, people, efron=False)
    free = np.append(1, np.cumprod(1 - sets.of_cases(people) / sets.over_rows(people)))
    return 1 - free[np.searchsorted(sets.time[1:], estimator.state.sets.time)]
