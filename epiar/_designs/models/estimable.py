"""Whether the data determine the effect of a change, and its limit where coefficients diverge."""

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.words import listing
from epiar._designs.models.estimator import DesignChange, Estimator
from epiar._fits.separation import separates_everybody


def check_estimable(estimator: Estimator, change: DesignChange) -> None:
    whole = estimator.basis if estimator.separation is None else estimator.separation.whole
    patterns = change.patterns[np.unique(change.index)]
    if not (undetermined := whole.undetermined(patterns, change.of_formula.columns)).any():
        return
    cause = (
        "does not vary within matched sets (as when it was matched on) or duplicates another term"
        if estimator.design == "matched"
        else "duplicates another term, or is a category or combination that nobody has"
    )
    names = ", ".join(np.array(estimator.names)[undetermined][:6])
    raise NotEstimableError(
        f"The data do not determine the effect of this change, which rests on {names}: a term "
        f"that {cause}. Simplify the formula or merge categories."
    )


def limits_of(estimator: Estimator, change: DesignChange) -> Array | None:
    """`DesignChange.limits`; None if the coefficients that diverge matter only in rows that stay
    separated.
    """
    separation, basis, outcome = estimator.separation, estimator.basis, estimator.equations.outcome
    columns, null_space = change.of_formula.columns, basis.null_space
    diverging = basis.inestimable(change.patterns, columns)[change.index]
    if separation is None or not diverging.any():
        return None
    others = np.setdiff1d(np.arange(len(estimator.names)), columns)
    if separation.rows.all() and separates_everybody(separation, others):
        raise NotEstimableError(
            "Everybody's outcome is predicted perfectly without the exposure (separation, by "
            f"{listing(separation.terms(estimator.names))}), so the data say nothing of its "
            "effect. Remove any term that restates the outcome, or merge categories."
        )
    moved, unmoved = (
        (change.patterns @ null_space[columns])[change.index[diverging]],
        outcome[~diverging],
    )
    of_change = np.zeros(len(outcome))
    of_change[diverging] = _with_the_rest(separation.limits(moved, null_space), unmoved)
    # A case's weight in Bruzzi's formula needs the change itself, not just where it leads.
    if estimator.design == "matched" or (estimator.over_cases and outcome[diverging].any()):
        return of_change
    before = np.where(separation.rows, np.where(outcome > 0, 1.0, -1.0), 0.0)
    observed = separation.equations.exog[diverging] @ (separation.whole.coordinates @ null_space)
    after = before.copy()
    after[diverging] = _with_the_rest(separation.limits(observed + moved, null_space), unmoved)
    if separation.rows[diverging].all() and (after == before).all():
        return None
    return of_change if estimator.over_cases else after


def _with_the_rest(limits: Array, unmoved: Array) -> Array:
    """Rows with no sure limit join the others, if those all go as the unmoved people's outcomes do.

    With no unexposed cases, a person who is older than any of the unexposed is such a row.
    """
    sure = np.unique(limits[~np.isnan(limits)]).tolist()
    if len(unmoved) and sure in ([-1], [1]) and ((unmoved > 0) == (sure[0] > 0)).all():
        return np.full_like(limits, sure[0])
    return limits


def at_limits(finite: Array, limits: Array, highest: float = np.nan) -> Array:
    return np.select([limits == 0, limits < 0, limits > 0], [finite, 0.0, highest], np.nan)
