"""A conditional logistic regression that is a statsmodels model and does not loop over sets."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModel
from statsmodels.discrete.conditional_models import ConditionalResults, ConditionalResultsWrapper

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._fits.basis import Basis
from epiar._fits.equations import Conditional
from epiar._fits.family import LOGIT
from epiar._fits.matched_sets import Sets


class MatchedLogit(LikelihoodModel):
    """Conditional logistic regression, for sets with any numbers of cases and controls.

    `formula_data` is the data of a statsmodels formula model. `groups` numbers the sets from 0,
    and each needs a case and a control. `weights` are constant within sets. Columns that the
    conditional likelihood cannot estimate, the intercept among them, are left out and listed
    in `dropped`.
    """

    def __init__(self, formula_data: Any, groups: Array, weights: Array | None = None) -> None:
        outcome, design = formula_data.endog, formula_data.orig_exog
        self.sets = Sets.arrange(groups, outcome)
        exog = np.asarray(formula_data.exog, dtype=float)
        varying, kept = self.sets.estimable(exog)
        super().__init__(formula_data.orig_endog, design.iloc[:, kept], hasconst=False)
        self.formula_data, self.groups, self.weights = formula_data, groups, weights
        self.nobs = len(outcome)
        self.df_model, self.df_resid = len(kept), self.nobs - len(self.sets.sizes) - len(kept)
        #: The columns left out, and whether each is constant within sets or else redundant.
        self.dropped = {
            name: "constant" if column not in varying else "redundant"
            for column, name in enumerate(design.columns)
            if column not in kept
        }
        self._within = np.asfortranarray(self.sets.within(exog[:, kept]))
        self._weights = np.ones(self.nobs) if weights is None else weights

    def _equations(self, exog: Array) -> Conditional:
        return Conditional(exog, self.endog, 0.0, self._weights, LOGIT, self.sets)

    @quietly
    def loglike(self, params: Array) -> float:
        linear = self._within @ np.asarray(params)
        return self.sets.likelihood(self._within, linear, self._weights)[0]

    def score(self, params: Array) -> Array:
        return self._equations(self._within).at(np.asarray(params)).score

    def hessian(self, params: Array) -> Array:
        return -self._equations(self._within).at(np.asarray(params)).information

    @quietly
    def fit(self) -> ConditionalResultsWrapper:
        """Maximise the conditional likelihood by Newton's method."""
        basis = Basis.of(self._within)
        equations = self._equations(basis.express(self._within))
        state, converged = equations.solve(np.zeros(basis.axes.shape[1]))
        try:
            covariance = basis.axes @ np.linalg.solve(state.information, basis.axes.T)
        except np.linalg.LinAlgError:
            covariance = np.full((self.df_model, self.df_model), np.nan)
        return self.results(basis.axes @ state.params, covariance, converged)

    def results(self, params: Array, covariance: Array, converged: bool = True) -> Any:
        """The results for coefficients that are already found."""
        results = ConditionalResults(self, params, covariance, 1)
        sizes = self.sets.sizes
        results.method, results.converged = "newton", converged
        results.nobs, results.n_groups = self.nobs, len(sizes)
        results.df_model, results.df_resid = self.df_model, self.df_resid
        results._group_stats = [f"{sizes.min()}", f"{sizes.max()}", f"{sizes.mean():.1f}"]
        return ConditionalResultsWrapper(results)
