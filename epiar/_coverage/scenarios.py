"""Cell probabilities from the quantities that people plan with."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from epiar._core.checks import Array, check_design, check_proportion, check_whole
from epiar._core.errors import InputError


def check_positive(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a finite number above 0; got {value!r}.")
    return float(value)


def control_exposure(odds_ratio: Any, case_exposure: Any) -> Any:
    return case_exposure / (case_exposure + odds_ratio * (1 - case_exposure))


def independent_sets(odds_ratio: Array, case_exposure: Array, controls: int) -> Array:
    """Probabilities (..., 2, R + 1) when controls are exposed independently (Nuamah, chapter 4)."""
    exposed, chance = (
        np.arange(controls, -1, -1),
        control_exposure(odds_ratio, case_exposure)[..., None],
    )
    log_ways = -np.log(controls + 1) - special.betaln(exposed + 1, controls - exposed + 1)
    columns = np.exp(log_ways + exposed * np.log(chance) + (controls - exposed) * np.log1p(-chance))
    return np.stack([case_exposure, 1 - case_exposure], axis=-1)[..., None] * columns[..., None, :]


def _case_exposure(odds_ratio: float, case_exposure: Any, exposure_prevalence: Any) -> float:
    if (case_exposure is None) == (exposure_prevalence is None):
        raise InputError("Give one of case_exposure= and exposure_prevalence=; it sets the other.")
    if case_exposure is not None:
        return check_proportion("case_exposure", case_exposure)
    return control_exposure(
        1 / odds_ratio, check_proportion("exposure_prevalence", exposure_prevalence)
    )


def _matched(
    odds_ratio: float,
    case_exposure: float | None = None,
    exposure_prevalence: float | None = None,
    controls: int = 1,
    p12: float | None = None,
) -> Array:
    odds_ratio = check_positive("odds_ratio", odds_ratio)
    share = _case_exposure(odds_ratio, case_exposure, exposure_prevalence)
    controls = check_whole("controls", controls)
    if p12 is None:
        return independent_sets(np.array(odds_ratio), np.array(share), controls)
    if controls != 1 or case_exposure is None:
        raise InputError("p12= describes pairs: it needs controls=1 and case_exposure=.")
    most = min(share, odds_ratio * (1 - share))
    if check_proportion("p12", p12) > most * (1 + 1e-12):
        raise InputError(
            f"p12={p12:g} is impossible with this odds ratio and case exposure: a cell would be "
            f"negative. It can be at most {most:.4g}."
        )
    return np.maximum([[share - p12, p12], [p12 / odds_ratio, 1 - share - p12 / odds_ratio]], 0)


def _case_control(
    odds_ratio: float, case_exposure: float | None = None, exposure_prevalence: float | None = None
) -> Array:
    odds_ratio = check_positive("odds_ratio", odds_ratio)
    share = _case_exposure(odds_ratio, case_exposure, exposure_prevalence)
    exposed = np.array([share, control_exposure(odds_ratio, share)])
    return np.array([exposed, 1 - exposed])


def _cohort(
    risk_ratio: float, unexposed_risk: float, exposure_prevalence: float | None = None
) -> Array:
    risk = check_proportion("unexposed_risk", unexposed_risk)
    risks = np.array([check_positive("risk_ratio", risk_ratio) * risk, risk])
    if risks[0] > 1:
        raise InputError(
            f"This scenario is impossible: the exposed would have a risk of {risks[0]:.3g}. Lower "
            "the risk ratio or the risk."
        )
    rows = np.stack([risks, 1 - risks], axis=-1)
    if exposure_prevalence is None:
        return rows
    share = check_proportion("exposure_prevalence", exposure_prevalence)
    return rows * [[share], [1 - share]]


def _cross_sectional(risk_ratio: float, unexposed_risk: float, exposure_prevalence: float) -> Array:
    return _cohort(risk_ratio, unexposed_risk, exposure_prevalence)


_BUILDERS: dict[str, Callable[..., Array]] = {
    "matched": _matched,
    "case_control": _case_control,
    "cohort": _cohort,
    "cross_sectional": _cross_sectional,
}


def scenario(design: str, **quantities: Any) -> Array:
    """The cell probabilities of a design's table, for `coverage`.

    Parameters
    ----------
    design : str
    **quantities
        - "matched": ``odds_ratio``, and ``case_exposure`` or ``exposure_prevalence`` (the share of
          controls exposed). ``controls`` (default 1) are exposed independently of their case,
          unless Lui's ``p12`` gives the share of pairs in which only the case is exposed.
        - "case_control": ``odds_ratio``, and ``case_exposure`` or ``exposure_prevalence``.
        - "cohort": ``risk_ratio``, ``unexposed_risk``, and optionally ``exposure_prevalence``.
        - "cross_sectional": all three of those.

    Examples
    --------
    >>> import epiar
    >>> epiar.scenario("matched", odds_ratio=4, case_exposure=0.5, p12=0.25)
    array([[0.25  , 0.25  ],
           [0.0625, 0.4375]])
    """
    check_design(design)
    signature = inspect.signature(_BUILDERS[design])
    try:
        signature.bind(**quantities)
    except TypeError as error:
        names = ", ".join(signature.parameters)
        raise InputError(f"A {design} scenario takes {names}: {error}.") from None
    return _BUILDERS[design](**quantities)
