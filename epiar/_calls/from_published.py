"""Attributable fractions from figures in the literature."""

from __future__ import annotations

from collections.abc import Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epiar._core.arrays import quietly
from epiar._core.checks import Array, check_proportion, check_whole
from epiar._core.errors import InputError
from epiar._core.phrases import Note
from epiar._designs.published import (
    ROUNDING,
    Figures,
    LogOdds,
    PlainShares,
    Published,
    Ratios,
    lacks_reference,
    log_odds_spreads,
    log_ratio_spreads,
    spreads,
)
from epiar._intervals.score.path import wilson
from epiar._intervals.wald import z_value
from epiar._records.counts import Reading
from epiar._report.section import Section
from epiar._report.wording.published import Given
from epiar._results.published import PublishedResult

_LEVELS_NOT_STRATA = Note(
    "The lists are read as levels of one exposure in one population, not as strata.",
    "For age groups or other strata, use df.ar.burden.",
)


def from_published(
    risk_ratio: ArrayLike,
    *,
    exposure_prevalence: ArrayLike | None = None,
    case_exposure: ArrayLike | None = None,
    risk_ratio_ci: ArrayLike | None = None,
    exposure_prevalence_ci: ArrayLike | None = None,
    case_exposure_ci: ArrayLike | None = None,
    n: int | None = None,
    cases: float | None = None,
    correlation: float = 0.5,
    input_alpha: float = 0.05,
) -> PublishedResult:
    """The attributable fraction from a published ratio and a prevalence.

    With `exposure_prevalence` p this is Levin's formula, p (R - 1) / (1 + p (R - 1)), which holds
    only for a crude ratio. With `case_exposure` V it is Miettinen's, V (1 - 1 / R), which also
    holds for an adjusted one. Ratios and prevalences are taken to come from separate studies.

    Lists are the levels of one exposure in one population, such as former and current smokers.
    They are not strata: for age groups, sexes or regions, each with its own prevalence and cases,
    use ``df.ar.burden``.

    Parameters
    ----------
    risk_ratio : float or list
        One ratio, or one for each exposed level against a common reference.
    exposure_prevalence, case_exposure : float or list
        The share at each exposed level, of the population or of the cases. Give one of the two.
        A share may be 0, and the shares may sum to 1 if nobody is at the reference.
    risk_ratio_ci, exposure_prevalence_ci, case_exposure_ci : (low, high) or a list of them
        Published limits. A figure without them is taken as exact, and a note says so.
    n : int, optional
        The size of the sample that gave the shares, in place of their limits.
    cases : float, optional
        The total number of cases, which adds the measure ``attributable_cases``.
    correlation : float
        Between the log ratios of different levels, which share a reference group. The default is
        right for groups with equal numbers of cases.
    input_alpha : float
        0.05 if the published limits are 95% ones.

    Examples
    --------
    >>> import epiar
    >>> res = epiar.from_published(
    ...     2.0, risk_ratio_ci=(1.5, 2.7), exposure_prevalence=0.25, cases=800
    ... )
    >>> res.summary_frame(measure=["paf", "attributable_cases"]).iloc[:, [0, 2, 3]].round(1)
                        estimate  ci_lower  ci_upper
    paf                      0.2       0.1       0.3
    attributable_cases     160.0      88.9     238.6
    """
    among_cases = case_exposure is not None
    if among_cases == (exposure_prevalence is not None):
        raise InputError(
            "Give either exposure_prevalence= (Levin's formula, for a crude ratio) or "
            "case_exposure= (Miettinen's, for an adjusted one)."
        )
    name = "case_exposure" if among_cases else "exposure_prevalence"
    if (exposure_prevalence_ci if among_cases else case_exposure_ci) is not None:
        raise InputError(f"Limits were given for the other kind of share. Use {name}_ci=.")
    z = z_value(check_proportion("input_alpha", input_alpha, "0.05 for 95% limits"))
    ratios = _figures("risk_ratio", risk_ratio, risk_ratio_ci, np.inf)
    shares = _figures(
        name,
        case_exposure if among_cases else exposure_prevalence,
        case_exposure_ci if among_cases else exposure_prevalence_ci,
        1.0,
    )
    levels, has_limits = ratios.shape[1], [np.ptp(x, axis=0).any() for x in (ratios, shares)]
    if shares.shape[1] != levels or shares[0].sum() > 1 + ROUNDING:
        raise InputError(
            f"Give one {name} for each of the {levels} ratios, summing to 1 or less. The "
            f"reference level takes the rest: leave it out of both. {_LEVELS_NOT_STRATA}"
        )
    if n is not None and has_limits[1]:
        raise InputError(f"Give n= or {name}_ci=, not both: each sets the shares' uncertainty.")
    check_correlation(correlation)
    if cases is not None and not (
        isinstance(cases, int | float | np.number) and 0 < cases < np.inf
    ):
        raise InputError(
            f"cases must be the total number of cases, above 0; got {cases!r}."
            + (f" {_LEVELS_NOT_STRATA}" if isinstance(cases, Sized) else "")
        )

    if not ratios[1].all() and (among_cases or shares[0].sum() > 1 - ROUNDING):
        raise InputError(
            "With case_exposure=, or with everybody exposed, a ratio's lower limit of 0 leaves the "
            "fraction no lower limit. If it was rounded to 0, give it to more digits."
        )
    n = None if n is None else check_whole("n", n)
    # A level that certainly holds nobody plays no part.
    held = (shares[2] > 0) | (n is not None) | (not shares[2].any())
    sample = Published(
        _ratios(ratios[:, held], z, correlation), _shares(shares[:, held], z, n), among_cases, cases
    )

    is_exact = {"risk_ratio": not has_limits[0], name: not has_limits[1] and n is None}
    notes: list[str] = [
        Note(f"No limits were given for {x}, so it is taken as exact.", f"See {x}_ci=.")
        for x in is_exact
        if is_exact[x]
    ]
    if not among_cases:
        notes.append(
            Note("Levin's formula is biased if the ratio is adjusted.", "Then give case_exposure=.")
        )
    if levels > 1:
        notes.append(_LEVELS_NOT_STRATA)
    if levels > 1 and has_limits[0]:
        notes.append(f"The levels' log ratios are taken to have a correlation of {correlation:g}.")
    rows = [
        [str(level + 1), *(_as_given(x[:, level]) for x in (ratios, shares))]
        for level in range(levels)
    ]
    whose = "Share of cases" if among_cases else "Share of population"
    inputs = Section("", ["Level", "Risk ratio", whose + (f" (n = {n})" if n else "")], rows)
    return PublishedResult(
        sample,
        Reading(notes=tuple(notes)),
        Given(inputs, ratios[0], shares[0]),
        n,
        (np.flatnonzero(held) + 1).tolist(),
    )


def check_correlation(correlation: object) -> None:
    if not (isinstance(correlation, int | float) and 0 <= correlation < 1):
        raise InputError(f"correlation must be at least 0 and below 1; got {correlation!r}.")


def _as_given(figure: Array) -> str:
    value, low, high = figure
    return f"{value:g}" + (f" ({low:g} to {high:g})" if low < high else "")


def _figures(name: str, values: Any, limits: Any, top: float) -> Array:
    """Rows of estimates, lower limits and upper limits."""
    try:
        centre = np.atleast_1d(np.asarray(values, dtype=float))
        ends = (
            np.array([centre, centre])
            if limits is None
            else np.atleast_2d(np.asarray(limits, dtype=float)).T
        )
        figures = np.vstack([centre, ends]).reshape(3, centre.size)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number or a list, and {name}_ci one (low, high) for each number."
        ) from None
    within = np.isfinite(figures) & (figures >= 0) & (figures <= top)
    if not (figures.size and within.all() and (top == 1 or figures[0].all())):
        allowed = "between 0 and 1 (0.3 for 30%)" if top == 1 else "above 0 and finite"
        given = f"{values!r}" + (f" with limits {limits!r}" if limits is not None else "")
        raise InputError(f"{name} and its limits must be {allowed}; got {given}.")
    if (figures[1] > figures[0]).any() or (figures[2] < figures[0]).any():
        raise InputError(f"{name}_ci must be (low, high), with {name} between the two.")
    return figures


def _ratios(ratios: Array, z: float, correlation: float) -> Ratios:
    between = np.where(np.eye(ratios.shape[1]), 1.0, correlation)
    return Ratios(Figures(*log_ratio_spreads(ratios, z), between), ratios[1] == 0)


@quietly
def _shares(shares: Array, z: float, n: int | None) -> LogOdds | PlainShares:
    share, low, high = shares
    everybody = share.sum() > 1 - ROUNDING
    if low.all() and (high < 1).all() and not everybody:
        odds = _log_odds(shares, z, n)
        if len(share) == 1 or not lacks_reference(share, 1 - share.sum(), odds[:3]).any():
            return LogOdds(odds)
    if n is not None:
        low, high = wilson(n * share, n * (1 - share), z**2)
    # A multinomial sample's correlations, a shade weaker so that they can be factorised.
    root_odds = np.sqrt(np.where(share < 1, share / (1 - share), 0.0))
    between = np.where(np.eye(len(share)), 1.0, -np.outer(root_odds, root_odds) * (1 - 1e-6))
    figures = Figures(*spreads(np.array([share, low, high]), z), between)
    return PlainShares(figures, bool(everybody and share.max() < 1))


def _log_odds(shares: Array, z: float, n: int | None) -> Figures:
    rest = 1 - shares[0].sum()
    covariance = np.diag(1 / shares[0]) + 1 / rest
    spread = np.sqrt(np.diag(covariance))
    return Figures(*log_odds_spreads(shares, rest, z, n), covariance / np.outer(spread, spread))
