"""statsmodels' PHReg: a user's fit read in, and epiar's own Cox model written out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg, PHRegResults

from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError, warn
from epiar._core.matrices import dense
from epiar._core.phrases import Note
from epiar._designs.models.observations import is_binary
from epiar._designs.survival.estimators import Hazards
from epiar._fits.basis import independent_columns
from epiar._fits.cox import Cox
from epiar._fits.risk_sets import RiskSets
from epiar._formulas.design import Formula
from epiar._records.engines.arrays import without_sas_zeros

# In standard errors: how far from the solution an optimiser may have stopped.
_SLACK = 0.05
_MOST_ROWS_REPEATED = 5_000_000


def columns_used(model: PHReg) -> dict[str, Array]:
    """The status, time, and any entry, strata and offset of the rows that it used."""
    found = {"time": model.endog}
    found |= {name: getattr(model, name) for name in ("status", "entry", "strata", "offset")}
    found = {
        name: without_sas_zeros(np.asarray(values))
        for name, values in found.items()
        if values is not None
    }
    for name, values in found.items():
        if values.shape != model.endog.shape or pd.isna(values).any():
            raise InputError(
                f"The fit's {name} does not have one value for each row that it used. Drop the "
                "incomplete rows and fit again, or use df.ar.survival."
            )
    if not is_binary(found["status"]):
        raise InputError(
            "The fit's status is not all 0 and 1, and PHReg takes no other code for an event. Use "
            "df.ar.survival, with event= and competing=."
        )
    return found


def clusters_used(fit: Any) -> tuple[Array | None, bool]:
    """The groups behind the fit's covariance, and whether it is known that they are.

    A model holds only those of its latest fit. Recent versions of statsmodels copy them to the fit.
    """
    model, params = fit.model, np.asarray(fit.params)
    groups = vars(fit).get("groups", model.groups)
    if groups is not None and pd.isna(groups).any():
        raise InputError("Some of the fit's groups are missing. Drop those rows and fit again.")
    if vars(fit).get("groups") is not None or getattr(fit, "normalized_cov_params", None) is None:
        return groups, True
    covariance = np.asarray(fit.cov_params())
    scale = np.sqrt(np.abs(np.outer(np.diag(covariance), np.diag(covariance))))

    def is_the_fits(other: Array) -> bool:
        return not (np.abs(other - covariance) > 1e-4 * scale).any()

    try:
        if is_the_fits(np.linalg.inv(-model.hessian(params))):
            return None, True
        return groups, groups is not None and is_the_fits(model.robust_covariance(params))
    except np.linalg.LinAlgError:  # it then has no covariance to compare
        return groups, True


def check_solution(fit: Any, estimator: Hazards) -> list[str]:
    """Refuse coefficients that solve no Cox model; a caution if they solve PHReg's but not ours."""
    params, spells = (
        estimator.basis.coordinates @ np.asarray(fit.params),
        estimator.follow_up.spells,
    )

    def distance(equations: Cox) -> float:
        state = equations.at(params)
        return float(np.sqrt(abs(state.step @ state.score)))

    ours, theirs = distance(estimator.equations), np.inf
    if spells.entry is not None:
        early = replace(spells, entry=spells.entry - 1)
        sets = RiskSets.of(
            early,
            estimator.equations.outcome > 0,
            estimator.people(None),
            fit.model.ties == "efron",
        )
        theirs = distance(replace(estimator.equations, sets=sets))
    if theirs < min(_SLACK, ours / 10) and ours > 1e-4:
        return [
            Note(
                "PHReg counts people as at risk at the very time of their entry, which epiar "
                "and R do not.",
                f"Its coefficients differ for that reason, by {ours:.2g} standard errors, so "
                "the model was solved again.",
            )
        ]
    if not (ours < _SLACK or estimator.fit.infinite):
        raise NotEstimableError(
            f"The fit's coefficients do not solve the Cox model's equations (about {ours:.2g} "
            "standard errors away). Fit it again without a penalty and with a larger maxiter, or "
            "use df.ar.survival."
        )
    return []


class OwnCox:
    """It is built when first asked for, as PHReg is slow to set up."""

    def __init__(self, formula: Formula, estimator: Hazards, ties: str):
        self._formula, self._study, self._ties = formula, estimator, ties
        self._fit: Any = None

    def formula(self) -> Formula:
        return self._formula

    def get(self) -> Any:
        if self._fit is None:
            self._fit = self._results()
        return self._fit

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fit": None}

    def _one_for_each_person(self) -> Array:
        """The rows, repeated by their counts, since PHReg takes none."""
        people = self._study.people(None)
        rows = np.arange(len(people))
        if people.sum() <= max(_MOST_ROWS_REPEATED, len(rows)):
            return np.repeat(rows, people.astype(int))
        warn(
            f"The fit holds {len(rows):,} rows without the counts that make them "
            f"{people.sum():,.0f} people, as PHReg takes no counts. Its coefficients and their "
            "standard errors are right, but not its baseline or residuals. For risks, use at()."
        )
        return rows

    def _results(self) -> Any:
        estimator, follow_up = self._study, self._study.follow_up
        coordinates, spells = estimator.basis.coordinates, follow_up.spells
        kept = independent_columns(
            np.where(np.abs(coordinates) > 1e-12 * np.abs(coordinates).max(), coordinates, 0)
        )
        onto = np.linalg.inv(coordinates[:, kept])
        rows = self._one_for_each_person()
        exog = pd.DataFrame(
            dense(self._formula.exog)[rows][:, kept], columns=np.array(estimator.names)[kept]
        )
        # Halfway to the next time, since PHReg would count entrants as at risk on entry.
        entries = (spells.times + np.append(spells.times[1:], np.inf)) / 2
        model = PHReg(
            pd.Series(follow_up.exits[rows], name=follow_up.clock.name),
            exog,
            status=estimator.equations.outcome[rows],
            entry=None if spells.entry is None else entries[spells.entry[rows]],
            strata=spells.strata[rows],
            ties=self._ties,
        )
        sampling, fitted = estimator.sampling, estimator.model
        covariance = (
            sampling.robust(onto, fitted) if sampling.design_based else fitted.model_based(onto)
        )
        return PHRegResults(model, onto @ estimator.state.params, covariance)
