"""How large a study must be for a wanted precision or power."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from epiar._core.arrays import quietly
from epiar._core.checks import check_alpha, check_proportion
from epiar._core.errors import InputError
from epiar._coverage.calls import expected_study
from epiar._coverage.scenarios import check_positive, scenario
from epiar._coverage.space import enumerated, simulated
from epiar._coverage.tally import true_value
from epiar._designs.tables.sampling import Sampling
from epiar._intervals import interval
from epiar._intervals.wald import ALWAYS_POSITIVE, z_value

_SIMULATIONS = 20_000
# A mean width says little if more intervals than this are missing or unbounded.
_MOST_WITHOUT_WIDTH = 0.01
_LARGEST = 10**12


class Plan(NamedTuple):
    """A sample size, and what it delivers."""

    #: As `epiar.coverage` takes it: sets, people, (cases, controls) or (exposed, unexposed).
    n: int | tuple[int, int]
    people: int
    #: The true paf in the scenario.
    paf: float
    #: The mean width of the paf's interval.
    width: float
    #: The chance that the interval excludes 0, on the side of the true paf.
    power: float


@quietly
def sample_size(
    design: str,
    *,
    width: float | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    method: str | None = None,
    allocation: float = 1.0,
    outcome_prevalence: float | None = None,
    seed: int = 0,
    **quantities: Any,
) -> Plan:
    """The size at which the paf's interval has a wanted mean width, or a wanted power.

    A large-sample formula gives a first guess. It is then adjusted until the interval itself
    delivers, by an exact sum or over 20,000 simulated studies (an error in power of about 0.003).

    Parameters
    ----------
    design : str
    width, power : float
        Give one. `width` is the whole interval's; `power` is the chance that it excludes 0.
    alpha, method
        As in `Result.conf_int`.
    allocation : float
        Controls per case in a case-control study, or unexposed per exposed in a cohort.
    outcome_prevalence : float, optional
        Known to a case-control analysis.
    seed : int
    **quantities
        As in `epiar.scenario`. A cohort needs ``exposure_prevalence``, and is analysed with it.

    Examples
    --------
    >>> from epiar import planning
    >>> plan = planning.sample_size("case_control", power=0.8, odds_ratio=3, case_exposure=0.5)
    >>> plan.n, round(plan.power, 2)
    ((59, 59), 0.81)
    """
    if (width is None) == (power is None):
        raise InputError("Give one target: width= or power=.")
    cells, z = scenario(design, **quantities), z_value(check_alpha(alpha))
    two_groups = design in ("case_control", "cohort")
    if check_positive("allocation", allocation) != 1 and not two_groups:
        raise InputError(
            f"allocation= does not apply to the {design} design. Matched sets take controls=."
        )
    share = quantities.get("exposure_prevalence") if design == "cohort" else None
    if design == "cohort" and share is None:
        raise InputError("A cohort's paf depends on the share exposed: give exposure_prevalence=.")
    sampling = Sampling(design, outcome_prevalence, share)

    def sizes(first: int) -> Any:
        return (first, math.ceil(first * allocation - 1e-9)) if two_groups else first

    large = expected_study(sampling, cells, sizes(10**6), "paf")
    paf, spread = true_value(large, "paf"), float(large.estimates["paf"].std_err) * 1e3
    if power is None:
        guess = (2 * z * spread / check_positive("width", width)) ** 2
    else:
        if paf == 0 or check_proportion("power", power, "0.8") <= alpha:
            raise InputError("Power needs a ratio other than 1, and a target above alpha.")
        if method in ALWAYS_POSITIVE:
            raise InputError(
                f"A {method} interval never contains 0, so it has no power to speak of. Use the "
                "default method, or 'log_complement'."
            )
        guess = ((z + special.ndtri(power)) * spread / paf) ** 2

    def deliver(first: int) -> tuple[Plan, float]:
        """The plan, and about how many times larger it must be; 1 or less if it suffices."""
        truth = expected_study(sampling, cells, sizes(first), "paf")
        space = enumerated(truth, _SIMULATIONS) or simulated(
            truth, _SIMULATIONS, np.random.default_rng(seed)
        )
        limits = interval(truth.with_counts(space.tables), "paf", method, alpha)
        length = limits.high - limits.low
        bounded = space.probability * np.isfinite(length)
        mean = bounded @ np.nan_to_num(length, posinf=0) / bounded.sum()
        chance = space.probability @ (limits.low > 0 if paf >= 0 else limits.high < 0)
        people = np.sum(sizes(first)) * (cells.shape[1] if design == "matched" else 1)
        plan = Plan(sizes(first), int(people), paf, float(mean), float(chance))
        if width is not None:
            unusable = bounded.sum() < 1 - _MOST_WITHOUT_WIDTH
            return plan, 1.5 if unusable else (mean / width) ** 2
        reached = max(z + special.ndtri(min(chance, 1 - 1e-9)), 0.1)
        return plan, ((z + special.ndtri(power)) / reached) ** 2

    too_small, enough, best, first = 0, math.inf, None, guess
    # Closer than 1%, differences are within the error of the simulation.
    while best is None or enough - too_small > max(1, 0.01 * enough):
        if not first < _LARGEST:
            raise InputError(
                f"No study of under {_LARGEST:.0e} people meets this target. Relax it."
            )
        first = int(min(max(math.ceil(first), too_small + 1), enough - 1))
        plan, factor = deliver(first)
        if factor <= 1:
            enough, best = first, plan
        else:
            too_small = first
        first *= min(max(factor, 0.5), 2) * (0.996 if factor <= 1 else 1.004)
        if not too_small < first < enough and math.isfinite(enough):
            first = (too_small + enough) / 2
    return best
