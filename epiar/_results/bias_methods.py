"""The two calls by which any result asks how much bias could change it."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly
from epiar._core.checks import check_draws, check_whole
from epiar._core.errors import InputError, NotEstimableError, warn
from epiar._core.progress import watched
from epiar._core.seeds import generator, read_seed
from epiar._core.words import confidence
from epiar._designs.bias.biases import Biases, Correctable
from epiar._designs.bias.confounding import e_value, factor_to_reach
from epiar._designs.bias.counts import MatchedSets, Tables
from epiar._designs.bias.estimates import FittedEstimates, PublishedFigures
from epiar._designs.bias.sample import Corrected, simulate
from epiar._designs.published import Published
from epiar._designs.sample import Sample
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.strata import Strata
from epiar._designs.tables.table import Table
from epiar._intervals.inference import Inference
from epiar._intervals.rubin import Imputed
from epiar._report.wording.base import Wording
from epiar._report.wording.bias import RATIO_FOR_RISKS, finding
from epiar._results.frames import with_notes

if TYPE_CHECKING:
    from epiar._results.bias import BiasResult

_FEWEST_DRAWS, _MOST_DRAWS = 200, 10_000_000


def _study_of(sample: Sample, biases: Biases) -> Correctable:
    if isinstance(sample, Strata) and sample.are_sets:
        sample = sample.as_sets
    # Confounding alone needs no counts, which would be slow to draw in many strata.
    if isinstance(sample, Table) or (isinstance(sample, Strata) and biases.in_the_data):
        return Tables(sample)
    if isinstance(sample, Matched):
        return MatchedSets(sample)
    if isinstance(sample, Published):
        return PublishedFigures(sample)
    return FittedEstimates(sample, sample.members if isinstance(sample, Imputed) else [sample])


class BiasMethods:
    _sample: Sample
    _inference: Inference

    @property
    def _wording(self) -> Wording:
        raise NotImplementedError

    def _check_has_ratio(self) -> None:
        sample = self._sample
        if fault := self._wording.fault():
            raise NotEstimableError(f"Nothing can be estimated: {fault}")
        if sample.fraction == "hazard_paf":
            raise NotEstimableError(
                "A bias analysis works on risks, and hazard_paf is not a share of cases. Choose a "
                "time first, as in res.at(10).e_value()."
            )
        if not {"paf", "afe"} <= {*sample.measures}:
            raise NotEstimableError(
                "A bias analysis needs a fraction and a ratio of the exposed against the "
                "unexposed, which a scenario, a burden or an interaction does not have. Analyse "
                "the exposure against a reference value, or for one published ratio use "
                "epiar.from_published."
            )
        if np.isnan(sample.values["paf"]):
            raise NotEstimableError("This result has no paf to correct; its notes say why.")

    @quietly
    def e_value(self, target: float = 0, alpha: float = 0.05) -> pd.DataFrame:
        """How strong an unmeasured confounder would have to be to move the fraction to a target.

        The E-value is the smallest risk ratio that a confounder would need to have with both the
        exposure and the outcome, beyond what was adjusted for (VanderWeele and Ding 2017). For the
        target 0 it is the usual E-value of the ratio among the exposed, so it does not depend on
        how common the exposure is.

        Parameters
        ----------
        target : float
            A fraction from 0 to the estimate, such as the smallest that would matter for policy.
        alpha : float
            0.05 for the limit of the default 95% interval.

        Returns
        -------
        DataFrame
            The rows are ``estimate``, and ``limit`` for the confidence limit nearer to no effect.
            The columns are ``paf``, the ``bias_factor`` that would move it to the target, and the
            ``e_value``. Both are 1 for a limit that already reaches the target.

        Raises
        ------
        InputError
            If the target does not lie between 0 and the estimate.
        NotEstimableError
            For a scenario, a burden, an interaction, or hazards without a time.

        See Also
        --------
        bias : The fraction under a confounder that you describe, or under other biases.

        Examples
        --------
        >>> import epiar
        >>> epiar.case_control([[96, 136], [50, 147]]).e_value().round(2)
                   paf  bias_factor  e_value
        estimate  0.34         2.08     3.57
        limit     0.16         1.37     2.09
        """
        self._check_has_ratio()
        low, high = sorted([0.0, estimate := float(self._sample.values["paf"])])
        if isinstance(target, bool) or not isinstance(target, Real) or not low <= target <= high:
            cure = " Give a share, such as 0.1 for 10%." * (isinstance(target, Real) and target > 1)
            raise InputError(
                f"target must lie between 0 and the estimate ({estimate:.6g}); "
                f"got {target!r}.{cure}"
            )
        return self._e_values(target, alpha)

    @quietly
    def _e_values(self, target: float, alpha: float) -> pd.DataFrame:
        paf, afe = (finding(self._inference, each, alpha) for each in ("paf", "afe"))
        rows, side = {}, 1 if paf.value >= 0 else 2
        for name, place in (("estimate", 0), ("limit", side)):
            ratio = float(np.divide(1, 1 - afe[place]))
            # A limit on the far side of no effect needs no confounding at all.
            crosses = paf[place] * paf.value <= 0
            factor = 1.0 if crosses else factor_to_reach(float(target), paf[place], ratio)
            rows[name] = paf[place], factor, e_value(factor)
        frame = pd.DataFrame.from_dict(rows, "index", columns=["paf", "bias_factor", "e_value"])
        notes = [
            f"To move the fraction, or its {confidence(alpha)} limit, to {target:g}, an unmeasured "
            "confounder would need risk ratios of at least the E-value with both the exposure and "
            "the outcome, or a larger one with either."
        ]
        rare = getattr(self._wording, "original", self._wording).assumes_rare_outcome
        return with_notes(frame, notes + [RATIO_FOR_RISKS] * rare)

    @watched("Drawing")
    def bias(
        self,
        *,
        confounding: Any = 1,
        sensitivity: Any = 1,
        specificity: Any = 1,
        outcome_sensitivity: Any = 1,
        outcome_specificity: Any = 1,
        case_ppv: Any = 1,
        selection: Any = None,
        n_draws: int = 100_000,
        seed: int | np.random.Generator | None = 0,
    ) -> BiasResult:
        """The fraction corrected for confounding, misclassification or selection.

        Any number may be a SciPy distribution, such as ``scipy.stats.beta(50, 6)``. The limits hold
        both the study's random error and the uncertainty of those parameters.

        Confounding can be corrected in any result. The other biases are corrected on counts, so
        they need a table, strata or matched sets, without weights. A model of risks also takes
        errors in the outcome that are the same in both exposure groups.

        Parameters
        ----------
        confounding : epiar.confounder, float or distribution
            A confounder, or the bias factor itself: the ratio as observed over the true one.
        sensitivity, specificity : float, distribution or pair
            How often the exposed are recorded as exposed, and the unexposed as unexposed. One value
            or distribution serves everybody. A pair is for (cases, non-cases), and its two
            distributions are drawn independently.
        outcome_sensitivity, outcome_specificity : float, distribution or pair
            The same for the outcome, in a cohort or cross-section. A pair is for (exposed,
            unexposed).
        case_ppv : float or distribution
            In a study of cases and controls, the share of the cases that truly have the outcome.
        selection : 2 by 2 of floats or distributions, optional
            Each cell's chance of being in the study. The rows are the exposed and the unexposed,
            and the columns are cases and non-cases, or events and person-time. Each cell's
            distribution is drawn independently.
        n_draws : int
            The number of random draws.
        seed : int, Generator or None
            The same seed gives the same limits. None gives fresh draws.

        Returns
        -------
        BiasResult
            With the corrected ``paf``, ``afe`` and ``case_exposure``.

        Raises
        ------
        InputError
            If a parameter is out of range, or a sensitivity and a specificity sum to 1 or less.
        NotEstimableError
            If a correction does not hold for this result, or over 95% of the draws are impossible.

        Warns
        -----
        EpiarWarning
            If over 10% of the draws are impossible, as when a corrected count is below 0.

        See Also
        --------
        e_value : The confounding that it would take to explain the fraction away.

        Examples
        --------
        >>> import epiar
        >>> from scipy import stats
        >>> res = epiar.case_control([[96, 136], [50, 147]])
        >>> found = res.bias(sensitivity=stats.uniform(0.75, 0.2), specificity=0.95)
        >>> print(f"{res.params['paf']:.2f} becomes {found.params['paf']:.2f}")
        0.34 becomes 0.48
        """
        from epiar._results.bias import BiasResult  # which is a result in its turn

        if isinstance(self._sample, Corrected):
            raise NotEstimableError(
                "This result is already corrected. Give all the biases in one call of bias(), "
                "which corrects them in the right order."
            )
        self._check_has_ratio()
        errors = (sensitivity, specificity), (outcome_sensitivity, outcome_specificity)
        biases = Biases.read(confounding, *errors, case_ppv, selection)
        count = check_draws("n_draws", check_whole("n_draws", n_draws, _FEWEST_DRAWS), _MOST_DRAWS)
        study, rng = _study_of(self._sample, biases), generator(read_seed(seed))
        found = BiasResult(simulate(study, self._sample.design, biases, count, rng), self)
        for caution in found._wording.cautions():
            warn(caution)
        return found
