"""How many controls to match to each case (Nuamah 1987, chapter 4)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epiar._core.arrays import quietly
from epiar._core.checks import Array, check_whole
from epiar._core.errors import InputError
from epiar._coverage.scenarios import independent_sets
from epiar._designs.tables.matched import Matched
from epiar._intervals import check_measure

_POSITIVE = ("a finite number above 0", lambda x: (x > 0) & np.isfinite(x))
_WHOLE = ("a whole number, 1 or more", lambda x: (x >= 1) & (x == np.floor(x)) & np.isfinite(x))
_RULES: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "odds_ratio": _POSITIVE,
    "cost_ratio": _POSITIVE,
    "controls": _WHOLE,
    "baseline": _WHOLE,
    "case_exposure": ("between 0 and 1", lambda x: (x > 0) & (x < 1)),
    "censoring": ("at least 0 and below 1", lambda x: (x >= 0) & (x < 1)),
}


def _checked(**arguments: ArrayLike) -> tuple[Array, ...]:
    arrays = []
    for name, value in arguments.items():
        rule, holds = _RULES[name]
        try:
            arrays.append(np.asarray(value, dtype=float))
        except (TypeError, ValueError):
            arrays.append(np.array(np.nan))
        if not holds(arrays[-1]).all():
            raise InputError(f"{name} must be {rule}; got {value!r}.")
    try:
        return tuple(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = ", ".join(f"{n} {a.shape}" for n, a in zip(arguments, arrays, strict=True))
        raise InputError(f"The arguments do not broadcast together: {shapes}.") from None


@quietly
def variance_at_unit_cost(
    odds_ratio: Array, case_exposure: Array, controls: Array, cost_ratio: Array, measure: str
) -> Array:
    """The variance from as many sets as the price of one control buys."""
    variance = np.empty(controls.shape)
    for size in np.unique(controls):
        alike = controls == size
        sets = Matched.of([independent_sets(odds_ratio[alike], case_exposure[alike], int(size))])
        check_measure(sets, measure)
        variance[alike] = sets.estimates[measure].std_err ** 2
    return variance * (cost_ratio + controls)


def relative_efficiency(
    odds_ratio: ArrayLike,
    case_exposure: ArrayLike,
    controls: ArrayLike,
    baseline: ArrayLike = 1,
    cost_ratio: ArrayLike = 1,
    measure: str = "paf",
) -> Any:
    """How efficient `controls` per case are beside `baseline`, at the same total cost.

    It is the variance with `baseline` over the variance with `controls`, so above 1 favours
    `controls`. Controls are taken to be exposed independently. Arguments broadcast.

    Parameters
    ----------
    odds_ratio, case_exposure : array_like
        The expected odds ratio, and share of cases exposed.
    controls, baseline : array_like of int
    cost_ratio : array_like
        What a case costs, in controls.
    measure : str

    Examples
    --------
    >>> from epiar import planning
    >>> planning.relative_efficiency(2, 0.3, [1, 2, 3], measure="afe").round(3)
    array([1.   , 0.958, 0.841])
    """
    ratio, share, controls, baseline, cost = _checked(
        odds_ratio=odds_ratio,
        case_exposure=case_exposure,
        controls=controls,
        baseline=baseline,
        cost_ratio=cost_ratio,
    )
    variances = [
        variance_at_unit_cost(ratio, share, r, cost, measure) for r in (baseline, controls)
    ]
    return (variances[0] / variances[1])[()]


def optimal_controls(
    odds_ratio: ArrayLike,
    case_exposure: ArrayLike,
    cost_ratio: ArrayLike = 1,
    measure: str = "paf",
    max_controls: int = 5,
) -> Any:
    """The number of controls per case with the highest `relative_efficiency`; in a tie, the fewer.

    Examples
    --------
    >>> from epiar import planning
    >>> planning.optimal_controls(2, 0.3, cost_ratio=[1, 2, 5])
    array([1, 1, 2])
    """
    ratio, share, cost = _checked(
        odds_ratio=odds_ratio, case_exposure=case_exposure, cost_ratio=cost_ratio
    )
    sizes = np.arange(1, check_whole("max_controls", max_controls) + 1)
    efficiency = relative_efficiency(
        ratio[..., None], share[..., None], sizes, 1, cost[..., None], measure
    )
    if np.isnan(efficiency).any():
        raise InputError(f"{measure!r} has no finite variance at an odds ratio of 1. Use 'paf'.")
    best = efficiency >= efficiency.max(axis=-1, keepdims=True) * (1 - 1e-12)
    return sizes[best.argmax(axis=-1)]


def ury_efficiency(controls: ArrayLike, baseline: ArrayLike = 1) -> Any:
    """Ury's efficiency for a test near no effect, for the same number of cases.

    Examples
    --------
    >>> from epiar import planning
    >>> planning.ury_efficiency([2, 4]).round(3)
    array([1.333, 1.6  ])
    """
    controls, baseline = _checked(controls=controls, baseline=baseline)
    return (controls * (baseline + 1) / (baseline * (controls + 1)))[()]


def walter_efficiency(
    controls: ArrayLike,
    baseline: ArrayLike = 1,
    cost_ratio: ArrayLike = 1,
    censoring: ArrayLike = 0,
) -> Any:
    """Walter's efficiency for a test at the same total cost, if a share of controls is lost.

    Examples
    --------
    >>> from epiar import planning
    >>> float(planning.walter_efficiency(2, cost_ratio=4, censoring=0.2).round(3))
    1.19
    """
    controls, baseline, cost, lost = _checked(
        controls=controls, baseline=baseline, cost_ratio=cost_ratio, censoring=censoring
    )
    own, other = (r / ((r + cost) * (r * (1 - lost) + 1 + lost)) for r in (controls, baseline))
    return (own / other)[()]


def square_root_rule(cost_ratio: ArrayLike, censoring: ArrayLike = 0) -> Any:
    """The controls per case, not rounded, that maximise `walter_efficiency`.

    It is the square root of `cost_ratio` (Miettinen), times that of (1 + `censoring`) /
    (1 - `censoring`) if a share of controls is lost (Walter).

    Examples
    --------
    >>> from epiar import planning
    >>> planning.square_root_rule(4, censoring=[0, 0.2]).round(2)
    array([2.  , 2.45])
    """
    cost, lost = _checked(cost_ratio=cost_ratio, censoring=censoring)
    return np.sqrt(cost * (1 + lost) / (1 - lost))[()]
