"""The result of a regression model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError, warn
from epiar._core.phrases import topic
from epiar._core.progress import progress, watched
from epiar._core.words import listing
from epiar._coverage.of_models import ModelPopulation
from epiar._coverage.tally import tally_simulated
from epiar._designs.models.coefficients import CoefficientTable, coefficients_of
from epiar._designs.models.estimates import ModelEstimates
from epiar._designs.models.estimator import Estimator
from epiar._designs.models.exposures import Exposure
from epiar._designs.models.increment import per_increment
from epiar._designs.models.interventions import Intervention, removal_of, to_reference
from epiar._designs.models.levels import levels_of, of_level
from epiar._designs.models.partition import Partition, Removals, Share, removals_of
from epiar._designs.models.variance_checks import for_subgroup, with_sound_variance
from epiar._designs.sample import Sample
from epiar._intervals.inference import Inference, MethodChoice, Names
from epiar._records.counts import Reading
from epiar._records.values.spelling import tidy
from epiar._report.notes import POOR_TRUTH
from epiar._report.wording.model import Described, ModelWording, with_exposures
from epiar._report.wording.model_notes import penalised_note
from epiar._results.collection import ResultCollection, of_one_study
from epiar._results.frames import frame_of_shares, with_notes
from epiar._results.levels import Level, describe
from epiar._results.result import Result
from epiar._statsmodels.held import Fit
from epiar._variance.model_based import GivenCovariance

Own = TypeVar("Own", bound="ModelResult")

_OF_A_LEVEL = ("risk_ratio", "rate_ratio", "hazard_ratio", "risk_difference", "rate_difference")


@dataclass(frozen=True, eq=False)
class Origin:
    """What the results of one fit share, and from which any other can be made."""

    fit: Fit
    model: Described
    #: Before its variance is settled, which depends on the exposure.
    estimator: Estimator
    keep_sandwich: bool
    notes: list[str]


class ModelResult(Result):
    """Attributable fractions adjusted by a regression model.

    It comes from `epiar.from_model` and ``df.ar.adjusted``, and adds `fit`, `by_exposure`,
    `levels`, `partition` and `pathways` to what every result offers.
    """

    _sample: ModelEstimates
    _SAMPLE: type[ModelEstimates] = ModelEstimates
    _WORDING: type[ModelWording] = ModelWording

    def __init__(
        self, sample: ModelEstimates, reading: Reading, origin: Origin, exposures: list[Exposure]
    ) -> None:
        super().__init__(sample, with_exposures(reading, exposures))
        self._origin, self._fit, self._exposures = origin, origin.fit, exposures
        self._references = {each.name: each.reference for each in exposures}
        self._partitions: dict[tuple[str, ...], dict[Share, Inference]] = {}

    @cached_property
    def _wording(self) -> ModelWording:
        return self._WORDING(self._inference, self._reading, self._origin.model, self._exposures)

    @classmethod
    def _of(
        cls, estimator: Estimator, among: Array | None, intervention: Intervention, *rest: Any
    ) -> ModelResult:
        return cls(cls._SAMPLE(estimator, among, intervention), *rest)

    @property
    def fit(self) -> Any:
        """The fitted model, a statsmodels results object. It is built when first asked for."""
        return self._fit.get()

    @property
    def nobs(self) -> int:
        """The number of people used; of events, for a table of person-time."""
        estimator = self._sample.estimator
        people = estimator.people(self._sample.one_row_each)
        return round(
            np.sum(people * estimator.equations.outcome if estimator.sampling.cells else people)
        )

    @property
    def n_sets(self) -> int:
        """The number of matched sets used."""
        sets = self._sample.estimator.count_sets(self._sample.among)
        if sets is None:
            raise AttributeError("Only a matched study has n_sets.")
        return sets

    def _coefficients(self) -> CoefficientTable:
        origin, removal = self._origin, self._sample.intervention.removal
        return coefficients_of(
            with_sound_variance(origin.estimator, removal, origin.keep_sandwich)[0]
        )

    def _prevalence(self, level: Level | None) -> float:
        sample: Any = self._sample if level is None else level.samples[self._sample.fraction]
        return float(np.average(sample.intervention.exposed, weights=self._sample.population))

    @quietly
    def _per_increment(self, size: float) -> Sample:
        return per_increment(self._sample, self._fit.formula(), self._exposures[0].name, size)

    def _check_offers(self, output: str) -> None:
        if reason := self._sample.estimator.why_not(output):
            raise NotEstimableError(reason)

    @watched("Exposures")
    def by_exposure(self: Own) -> ResultCollection[Own]:
        """Each exposure of a joint result removed alone, from the one fit.

        Each is adjusted for the others, so their fractions do not add up; see `partition`. With
        ``mediators=``, the others that it affects respond to its removal.

        Examples
        --------
        >>> import epiar
        >>> heart, factors = epiar.datasets.load("heart"), ["smoking", "hypertension"]
        >>> formula = "case ~ smoking + hypertension"
        >>> joint = heart.ar.adjusted(formula, factors, design="case_control")
        >>> joint.by_exposure().params["paf"].round(3).tolist()
        [0.344, 0.115]
        """
        if not self._exposures:
            raise NotEstimableError(
                "A scenario has no exposures to take apart. List them in exposure=, with a "
                "reference such as epiar.at_most(25) for a measurement."
            )
        return self._each_alone

    @cached_property
    @quietly
    def _each_alone(self) -> ResultCollection[Any]:
        origin, among, formula = self._origin, self._sample.among, self._fit.formula()
        results: dict[Hashable, ModelResult] = {}
        for exposure in progress(self._exposures, "Exposures"):
            intervention = to_reference(origin.estimator, formula, [exposure])
            estimator, cautions = with_sound_variance(
                origin.estimator, intervention.removal, origin.keep_sandwich
            )
            estimator = (
                estimator if among is None else for_subgroup(estimator, intervention.removal, among)
            )
            notes = [*intervention.notes, *origin.notes, *cautions]
            sample = self._SAMPLE(estimator, among, replace(intervention, notes=notes))
            for caution in {*cautions, *penalised_note(sample)} - set(self._wording.notes()):
                warn(f"For {exposure.name}: {caution}")
            results[exposure.name] = type(self)(sample, self._reading, origin, [exposure])
        return of_one_study(results, ["exposure"])

    @watched("Levels")
    def levels(
        self, alpha: float = 0.05, method: MethodChoice = None, **options: Any
    ) -> pd.DataFrame:
        """Each exposure level's ratio to the reference, its difference, and its share of the paf.

        With risks or rates, the ratio and difference compare everybody at that level with everybody
        at the reference. For cases and controls the ratio is the odds ratio. Where the model has
        neither, it is the level's ``ratio_in_exposed``. A share is the impact of moving only that
        level's people to the reference, and the shares sum to the paf.

        Takes the arguments of `summary_frame`, and is indexed by level and measure.
        """
        self._check_offers("levels")
        if len(self._exposures) != 1:
            raise NotEstimableError(
                "Levels belong to one exposure. Of a joint result, use "
                "by_exposure()[name].levels()."
            )
        name = self._exposures[0].name
        if not (levels := self._levels()):
            raise NotEstimableError(
                f"{name} is taken as a measurement, so it has no levels. See "
                f"epiar.plots.dose_response, or write C({name}) and name one value as the "
                "reference."
            )
        for level in levels:
            penalised = [
                m for m, each in level.samples.items() if m in getattr(each, "penalised", ())
            ]
            if penalised:
                warn(
                    f"For level {level.label!r}, separation leaves no ordinary "
                    f"{listing(sorted(penalised))}, so a penalised one is given, and the "
                    "shares do not sum to the paf."
                )
        return describe(levels, [name], alpha, method, **options)

    def _levels(self) -> list[Level]:
        offered = len(self._exposures) == 1 and not self._sample.estimator.why_not("levels")
        return self._found_levels if offered else []

    @cached_property
    @quietly
    def _found_levels(self) -> list[Level]:
        (exposure,), formula, levels = self._exposures, self._fit.formula(), []
        for value in progress(levels_of(formula, exposure), "Levels"):
            effect, share = of_level(self._sample, formula, exposure, value)
            named = [m for m in _OF_A_LEVEL if m in effect.measures]
            ratio = effect.ratio or "ratio_in_exposed"
            samples = {**dict.fromkeys(named or [ratio], effect), share.fraction: share}
            levels.append(Level(tidy(value), share.counts(share.intervention.exposed), samples))
        return levels

    def coverage(
        self, measure: str = "paf", methods: Names = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        self._check_offers("coverage")
        sample, sampling = self._sample, self._sample.estimator.sampling
        if sampling.survey is not None:
            raise NotEstimableError(
                "Coverage is not simulated for a survey, as one sample does not tell how its "
                "population is clustered."
            )
        if sample.has_empty_cell:
            warn(POOR_TRUTH)
        if sampling.clustered or (isinstance(sampling, GivenCovariance) and sampling.asked):
            warn(
                "The simulated outcomes are independent given the covariates, so this does not "
                "show how the intervals cope with correlation or overdispersion."
            )
        population = ModelPopulation(sample, self._fit.formula())
        return tally_simulated(sample, population, measure, methods, alpha, **options)

    coverage.__doc__ = Result.coverage.__doc__

    @quietly
    @watched("Shares")
    def partition(
        self,
        order: Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        method: str | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Divide the joint fraction of several exposures among them.

        A sequential share is the further fraction of cases avoided by removing an exposure after
        those before it. An average (Shapley) share is its mean over all orders. Each kind sums to
        the joint ``paf``.

        The work doubles with each exposure that one person has. With more than ten exposures, a
        partition that would take over a few minutes is refused at once.

        Parameters
        ----------
        order : list of str, optional
            The order of removal for the sequential shares. By default, that of ``exposure``.
        alpha, method, **options
            As in `conf_int`, with the methods of the ``paf`` except ``augmented``. The default is
            ``log_complement``.

        Returns
        -------
        DataFrame
            Indexed by ``share`` (``"sequential"`` or ``"average"``) and ``exposure``, with the
            columns of `summary_frame`.
        """
        names = list(self._references)
        if len(names) < 2:
            raise NotEstimableError(
                "A partition needs at least two exposures set to their reference "
                "values, as in exposure=['smoke', 'alcohol'], and no scenario."
            )
        order = names if order is None else list(order)
        if sorted(order, key=str) != sorted(names):
            raise InputError(f"order must list each of {names} once; got {order}.")
        self._warn_of_parts()
        shares = self._shares(tuple(order))
        return frame_of_shares(shares, ["share", "exposure"], alpha, method, options)

    @quietly
    @watched("Pathways")
    def pathways(
        self, *, alpha: float = 0.05, method: str | None = None, **options: Any
    ) -> pd.DataFrame:
        """Divide the total fraction into what acts directly and what acts through the mediators.

        It needs an analysis with ``mediators=``. The rows are:

        - ``total``: the exposure is removed and every mediator responds. This is the ``paf``.
        - ``direct``: the exposure is removed, but the mediators stay as observed.
        - ``indirect``: the total less the direct fraction.
        - ``through m``: the exposure stays, but the mediator m takes the values that it would have
          without it, and later mediators respond to m.

        The rows named "through" do not sum to the indirect one.

        Parameters
        ----------
        alpha, method, **options
            As in `conf_int`. The default method is ``log_complement``.

        Returns
        -------
        DataFrame
            Indexed by ``pathway``, with the columns of `summary_frame`. It prints with its notes,
            which are in ``attrs["notes"]``. A row that the formulas make 0 has no limits.

        See Also
        --------
        epiar.plots.pathways : The same as a forest plot.

        Examples
        --------
        Made-up counts, in which x raises the chance of m, and both raise that of y:

        >>> import epiar
        >>> import pandas as pd
        >>> df = pd.MultiIndex.from_product([[0, 1]] * 3, names=["x", "m", "y"]).to_frame()
        >>> df["n"] = [760, 40, 180, 20, 450, 50, 400, 100]
        >>> res = df.ar.adjusted("y ~ x * m", "x", design="cohort", freq="n", mediators="m ~ x")
        >>> res.pathways()["estimate"].round(3).to_dict()
        {'total': 0.429, 'direct': 0.357, 'indirect': 0.071, 'through m': 0.143}
        """
        notes = self._notes_on_pathways()
        rows = {name: Inference(sample) for name, sample in self._wording.pathways.items()}
        return with_notes(frame_of_shares(rows, ["pathway"], alpha, method, options), notes)

    def _notes_on_pathways(self) -> list[str]:
        if (mediation := self._wording.mediation) is None:
            raise NotEstimableError(
                "pathways() needs the mediators' formulas. Run the analysis again with them, as in "
                "mediators=['bmi ~ inactive + age']."
            )
        by_hazards = (
            "These are hazard-based fractions. For shares of the cases by a time, use at()."
        )
        return mediation.notes_on_pathways() + [by_hazards] * (self._sample.fraction != "paf")

    def _warn_of_parts(self) -> None:
        """A frame of shares has no notes for what is doubtful in each exposure alone."""
        estimator, formula = self._sample.estimator, self._fit.formula()
        said = {topic(each) for each in self._sample.intervention.notes}
        for name, value in self._references.items():
            change = estimator.express(removal_of(formula, {name: value}))
            for caution in estimator.cautions(change):
                if topic(caution) not in said:
                    warn(f"For {name}: {caution}")

    @cached_property
    def _removals(self) -> Removals:
        sample = self._sample
        return removals_of(sample.estimator, sample.among, self._fit.formula(), self._references)

    def _shares(self, order: tuple[str, ...]) -> dict[Share, Inference]:
        if order not in self._partitions:
            shares = Partition(self._sample.estimator, self._sample.among, order, self._removals)
            self._partitions[order] = {x: Inference(each) for x, each in shares.by_name().items()}
        return self._partitions[order]
