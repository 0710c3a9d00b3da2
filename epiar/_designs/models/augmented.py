"""A model's measures from its augmented fit."""

from dataclasses import replace

import numpy as np

from epiar._core.checks import Array
from epiar._designs.models.contrasts import Contrast, pattern_of_all
from epiar._designs.models.formulas import measures_from, totals_of
from epiar._designs.models.halves import as_expected, with_halves
from epiar._designs.models.pieces import covariances
from epiar._designs.models.study import Study
from epiar._designs.sample import Augmented
from epiar._variance.delta import Estimate, constant, correlated
from epiar._variance.totals import Total


def augmented_fit(
    study: Study, contrast: Contrast, among: Array | None, names: list[str]
) -> Augmented:
    """`names` are those of the contrast's totals."""
    pieces = with_halves(study, contrast, among)
    if pieces is None or (
        study.retrospective and not study.people(among) @ study.equations.outcome
    ):
        return summed_up(dict.fromkeys(names, constant(np.nan)), study, contrast, among)
    if study.prevalence is not None:
        cases, controls = np.sum([piece.arms for piece in pieces], axis=0)
        pieces = [replace(piece, given_arms=(cases, controls)) for piece in pieces]
    real = pieces[0]
    contrast = contrast.restated(real.as_shift)
    own = [totals_of(piece, contrast, among) for piece in pieces]
    values = [sum(totals[name].value for totals in own) for name in names]
    gradients = {name: np.sum([totals[name].gradient for totals in own], axis=0) for name in names}
    if contrast.common_change is not None:
        gradients["log_odds_ratio"] = contrast.log_odds_ratio()

    def covariance(some: list[Study], totals: list[dict[str, Total]]) -> list[Array]:
        whole = [[each[n]._replace(gradient=gradients[n]) for n in names] for each in totals]
        return covariances(some, whole)

    given = real.sampling.given
    if given is not None and given.of_the_model:
        given = given._replace(covariance=np.linalg.inv(real.state.information))
        real = replace(real, sampling=replace(real.sampling, given=given))
    spread, *of_added = covariance([real, *pieces[1:]], own)
    # Those two kinds of variance are of the coefficients, and so already of the added people too.
    if given is None and not real.sampling.cells:
        from_added = sum(of_added)
        spread = spread + from_added
        if _needs_floor(real, contrast):
            split = as_expected(real)
            expected = sum(covariance(split, [totals_of(each, contrast, among) for each in split]))
            slopes = np.zeros(len(names))  # of the paf, up to a factor
            slopes[[names.index("avoided"), names.index("cases")]] = (
                values[names.index("cases")],
                -values[names.index("avoided")],
            )
            spread *= np.fmax(
                slopes @ (expected + from_added) @ slopes / (slopes @ spread @ slopes), 1
            )
    return summed_up(
        dict(zip(names, correlated(values, spread), strict=True)), real, contrast, among
    )


def _needs_floor(study: Study, contrast: Contrast) -> bool:
    """Where a few extreme people carry the estimate, a sandwich is too small if they are absent."""
    sampling = study.sampling
    if (
        not study.equations.family.binomial
        or sampling.within_sets
        or sampling.weighted
        or study.prevalence is not None
        or contrast.two_valued
    ):
        return False
    return contrast.is_scenario or not study.retrospective


def summed_up(
    total: dict[str, Estimate], study: Study, contrast: Contrast, among: Array | None
) -> Augmented:
    # For cases and controls, the few people free of several exposures would set the limits alone.
    joint = study.retrospective and len(contrast.by_exposure) > 1
    rows = study.population(among)
    all_exposed = contrast.exposed.all(where=True if rows is None else rows)
    unexposed = None if joint or all_exposed else 1 - total["exposed"] / total["cases"]
    risk = compared = None
    if "at_risk" in total:
        risk = total["cases"] / total["at_risk"]
    if "gained" in total:
        without = total["remaining"] / total["at_risk"]
        compared = without + total["gained"] / total["at_risk"], without
    # With several odds ratios q2 is no plain share of controls, and its limits reach too far.
    halfway = study.retrospective and pattern_of_all(contrast.removal, contrast.exposed) is None
    return Augmented(
        measures_from(total, study, contrast),
        unexposed,
        risk,
        compared,
        halfway=halfway,
        weighted=study.sampling.weighted,
    )
