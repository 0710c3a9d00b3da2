"""Attributable fractions from a model that is already fitted."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epiar._calls.keywords import Columns
from epiar._core.arrays import quietly
from epiar._core.checks import Array, check_design
from epiar._core.errors import InputError, warn
from epiar._core.words import listing
from epiar._designs.models.cautions import for_subgroup, term_cautions, with_sound_variance
from epiar._designs.models.contrasts import Scenario, to_reference, to_scenario
from epiar._designs.models.estimates import ModelSample
from epiar._designs.models.exposures import Exposure, read_exposure, references_by_name, strays
from epiar._formulas.formula import Formula
from epiar._records import require_columns
from epiar._records.counts import Reading
from epiar._records.frames.cells import column_names
from epiar._records.frames.dropped import left_out
from epiar._records.frames.terms import read_ids, read_subgroups
from epiar._records.values.events import check_aggregated, doubt_counts
from epiar._records.values.spelling import tidy
from epiar._results.collection import ResultCollection
from epiar._results.model import HeldFit, ModelResult
from epiar._statsmodels.covariance import asks_for_sandwich
from epiar._statsmodels.outcome import name_outcome
from epiar._statsmodels.reading import build_study, clusters_of, read_rows, with_requested_variance
from epiar._statsmodels.supported import (
    CONDITIONAL,
    check_fit,
    check_suits_design,
    family_of,
    name_model,
)
from epiar._statsmodels.writing import results_of


def from_model(
    fit: Any,
    exposure: str | Sequence[str] | None = None,
    *,
    design: str,
    reference: Any = None,
    scenario: Scenario | None = None,
    subgroups: Columns = None,
    cluster: Columns = None,
    event: Any = None,
    non_event: Any = None,
    aggregated: bool | None = None,
) -> ModelResult | ResultCollection:
    """Adjusted attributable fractions from a fitted statsmodels formula model.

    The model is not refitted. Its own rows, weights, offset and clusters are used, and so is a
    variance that it was asked for with ``scale=`` or ``cov_type=``.

    Parameters
    ----------
    fit : statsmodels results
        A ``Logit``, ``Probit``, ``Poisson``, ``NegativeBinomial`` or ``ConditionalLogit``, or a
        binomial, Poisson or negative binomial ``GLM`` or ``GEE``, made from a formula.
        ``freq_weights`` count people, and ``var_weights`` on individual outcomes are sampling
        weights.
    exposure : str or list of str
        The column, or several that are removed together. Not needed with `scenario`.
    design : {"cohort", "cross_sectional", "case_control", "matched"}
        Case-control data need the logit link, and matched sets a conditional logit.
    reference : value or dict, optional
        The unexposed value; a dict by column for several exposures. Codings such as 0/1 and
        yes/no need none.
    scenario : callable, optional
        A function from the frame to a changed frame. ``paf`` is then its impact fraction.
    subgroups : str or list of str, optional
        Columns of the fit's frame: one result for each subgroup, from this one model.
    cluster : str or list of str, optional
        A column of cluster ids, in place of those of a GEE or of ``cov_type="cluster"``.
    event, non_event : value or list, optional
        The values that mark a case and a non-case, for a text outcome that cannot be read without
        them. They must agree with the fit.
    aggregated : bool, optional
        For a Poisson model, whether rows are cells of a person-time table rather than people.
        By default they are when there are fewer than 50 rows and some count exceeds 1.

    Returns
    -------
    ModelResult or ResultCollection
        A collection with `subgroups`.

    Raises
    ------
    NotEstimableError
        For separation by the exposure, non-convergence, or a change whose effect the data do
        not determine.

    Notes
    -----
    In a cohort or cross-section, ``paf`` is one minus the sum of the fitted risks at the
    reference over their sum as observed. For cases and controls it is one minus the mean,
    over cases, of exp(linear predictor at the reference - as observed), which is Bruzzi's formula.
    The variance is the sandwich over the model's scores and these sums together.

    Examples
    --------
    >>> import epiar
    >>> import pandas as pd
    >>> import statsmodels.formula.api as smf
    >>> cells = pd.DataFrame({"case": [1, 0, 1, 0], "estrogen": [1, 1, 0, 0]})
    >>> df = cells.loc[cells.index.repeat([55, 19, 128, 164])]
    >>> fit = smf.logit("case ~ estrogen", df).fit(disp=0)
    >>> res = epiar.from_model(fit, "estrogen", design="case_control")
    >>> print(f"{res.params['paf']:.4f} (standard error {res.bse['paf']:.4f})")
    0.2195 (standard error 0.0426)
    """
    check_design(design)
    check_fit(fit)
    check_aggregated(aggregated)
    return analyse(
        fit.model,
        exposure_names(exposure, reference, scenario),
        design=design,
        reference=reference,
        scenario=scenario,
        subgroups=column_names(subgroups),
        fit=fit,
        cluster=column_names(cluster),
        codes=(event, non_event),
        aggregated=aggregated,
    )


def exposure_names(exposure: Any, reference: Any, scenario: Scenario | None) -> list[str]:
    names: list[Any] = column_names(exposure)
    if scenario is not None and reference is not None:
        raise InputError("Give reference= or scenario=, not both: each says what is to change.")
    if not names and scenario is None:
        raise InputError("Name the exposure, or describe a change with scenario=.")
    if not all(isinstance(name, str) for name in names):
        raise InputError("Name each exposure by its column's label, such as 'smoker'.")
    if len(set(names)) < len(names):
        raise InputError(f"An exposure is named twice in {names}.")
    return names


def check_in_formula(names: list[str], variables: list[str], formula: str) -> None:
    for name in names:
        if name not in variables:
            raise InputError(
                f"The exposure {name!r} is not in the formula's right-hand side ({formula}). Name "
                f"one of the columns that it uses: {', '.join(map(repr, variables)) or 'none'}."
            )


@quietly
def analyse(
    model: Any,
    names: list[str],
    *,
    design: str,
    reference: Any,
    scenario: Scenario | None,
    subgroups: list[Hashable],
    aggregated: bool | None,
    fit: Any = None,
    cluster: Sequence[Hashable] = (),
    codes: tuple[Any, Any] = (None, None),
    reading: Reading | None = None,
    clusters: Array | None = None,
) -> ModelResult | ResultCollection:
    """From a user's `fit`, with its `cluster` columns and `codes` for event and non-event.

    Without one the model is fitted here, and `reading` and `clusters` come from its records.
    """
    formula, family = Formula(model), family_of(model, fit)
    check_suits_design(family, isinstance(model, CONDITIONAL), design)
    check_in_formula(names, formula.variables(), formula.text)
    require_columns(formula.whole_frame, [*subgroups, *cluster])
    if reading is None:
        outcome = name_outcome(model, family, *codes)
        dropped = tuple(left_out(formula.rows_dropped, "that the fit left out for missing values"))
        reading = Reading(*outcome, labelled=True, dropped=dropped)
        clusters = _clusters(formula, cluster) if cluster else clusters_of(fit)

    references = {} if scenario is not None else references_by_name(names, reference)
    exposures = [read_exposure(formula.column(name), value) for name, value in references.items()]
    rows = read_rows(model, family, reading.outcome, clusters, aggregated)
    study = build_study(model, fit, formula, family, rows, design, aggregated)
    if scenario is None:
        contrast = to_reference(study, formula, exposures)
    else:
        contrast = to_scenario(study, formula, scenario)
        for name in contrast.changed:
            contrast.notes.extend(strays(name, pd.Series(formula.column(name).unique())))

    cautions = term_cautions(formula, users_fit=fit is not None)
    if fit is not None:
        study, unused = with_requested_variance(study, fit, formula, rows, bool(cluster))
        cautions += unused
    study, more = with_sound_variance(study, contrast.removal, asks_for_sandwich(fit))
    for caution in (*cautions, *more):
        warn(caution)
    contrast.notes.extend([*cautions, *more])
    if rows.outcome.max() > 1 and not aggregated:
        contrast.notes.extend(doubt_counts(reading.outcome, rows.outcome, study.people(None)))

    reading = replace(
        _with_exposures(reading, exposures), dropped=(*reading.dropped, *rows.dropped)
    )
    shared = (
        HeldFit(results_of(model, formula, study, clusters) if fit is None else fit),
        f"{name_model(model, family)}: {' '.join(formula.text.split())}",
        {each.name: each.reference for each in exposures},
    )
    if not subgroups:
        return ModelResult(ModelSample(study, None, contrast), reading, *shared)

    groups, labels, notes = read_subgroups(formula.frame(subgroups), subgroups, "subgroups")
    groups = study.per_row(groups)
    if groups.max() < 0:
        raise InputError(f"Every value of {subgroups} is missing in the rows that the fit used.")
    if outside := round(study.people(groups < 0).sum()):
        notes += (f"{outside:,} people are in the model but in no subgroup, as theirs is missing.",)
    reading = replace(reading, notes=reading.notes + notes)
    results, thin = {}, []
    for group in np.unique(groups[groups >= 0]):
        among = groups == group
        own = for_subgroup(study, contrast.removal, among)
        thin += [labels[group]] * (own is not study)
        results[labels[group]] = ModelResult(ModelSample(own, among, contrast), reading, *shared)
    if thin:
        warn(
            f"In subgroup {listing(map(repr, thin))}, the exposure's effect rests on fewer than 10 "
            "clusters. The t limits allow for that, but may still be too narrow."
        )
    return ResultCollection(results, [str(name) for name in subgroups])


def _clusters(formula: Formula, names: Sequence[Hashable]) -> Array:
    codes = read_ids(formula.frame(names), names)
    if (codes < 0).any():
        raise InputError(
            f"The cluster id is missing in {np.sum(codes < 0):,} rows that the fit used. Fill it "
            "in, or drop those rows and fit again."
        )
    return codes


def _with_exposures(reading: Reading, exposures: list[Exposure]) -> Reading:
    if len(exposures) == 1:
        (only,) = exposures
        exposed, unexposed = only.others, str(tidy(only.reference))
    else:
        exposed = " or ".join(f"{each.name} = {each.others}" for each in exposures)
        unexposed = " and ".join(f"{each.name} = {tidy(each.reference)}" for each in exposures)
    names = ", ".join(each.name for each in exposures)
    return replace(reading, exposure=names, exposed=exposed, unexposed=unexposed)
