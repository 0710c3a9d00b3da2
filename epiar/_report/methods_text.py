"""The paragraph for a paper's Methods section."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

import epiar
from epiar._core import words
from epiar._core.errors import NotEstimableError
from epiar._core.phrases import in_a_list
from epiar._designs.measures import MEASURES
from epiar._designs.sample import Sample
from epiar._intervals.inference import MethodChoice
from epiar._intervals.registry import Method, preferring
from epiar._records.frames.dropped import InNoSubgroup
from epiar._report.estimation import estimation
from epiar._report.interpretation import named
from epiar._report.sentences import Prose
from epiar._report.wording.base import Wording
from epiar._report.wording.bias import BiasWording
from epiar._report.wording.burden import BurdenWording
from epiar._report.wording.imputed import ImputedWording
from epiar._report.wording.interaction import InteractionWording
from epiar._report.wording.model import ModelWording
from epiar._report.wording.published import PublishedWording

#: Past this many results, a sentence does not list a figure for each.
_MOST_LISTED = 12
_AUGMENTED = (
    "adds half a case and half a non-case to each exposure group, and combines the limits of the "
    "fraction's two parts (Donner and Zou 2012)"
)
_POOLED = (
    "applies Rubin's rules to each side of every imputation's own interval (Donner and Zou 2012)"
)

Titled = Mapping[str, Wording]


def methods_text(
    wordings: Titled,
    columns: Sequence[str],
    alpha: float,
    method: MethodChoice,
    options: dict[str, Any],
    parts: Iterable[tuple[Sample, str]],
) -> Prose:
    """`columns` are those whose values the results are for.

    `parts` are the samples and measures of their factors and levels, whose methods may be others.
    """
    sound = {title: each for title, each in wordings.items() if not each.fault()}
    if not sound:
        raise NotEstimableError(
            f"Nothing can be estimated: {next(iter(wordings.values())).fault()}"
        )
    corrections = {x: each for x, each in sound.items() if isinstance(each, BiasWording)}
    if corrections:  # whose method= is not for the analysis that they correct
        sound, method = sound | {x: each.original for x, each in corrections.items()}, None
    failed = [title for title in wordings if title not in sound]
    complete = [_of_one_copy(each) for each in sound.values()]
    adjusted, apart = _adjustment(complete)
    said = [
        _estimand(complete),
        *dict.fromkeys(text for each in complete for text in estimation(each, adjusted)),
        *apart,
        *_members(complete, columns),
        *[f"Nothing could be estimated for {words.listing(failed, 12)}."] * bool(failed),
        *_missing(sound),
        *_methods(parts, alpha, method),
        *_own_methods(sound, alpha, method, options),
        *_comparisons(len(sound) - len(corrections)),
        *dict.fromkeys(text for x, each in corrections.items() for text in each.methods(alpha, x)),
        f"Analyses used epiar {epiar.__version__} for Python.",
    ]
    return Prose(" ".join(said))


def _of_one_copy(wording: Wording) -> Wording:
    return wording.like if isinstance(wording, ImputedWording) else wording


def _model(wording: Wording) -> ModelWording | None:
    model = wording.model if isinstance(wording, InteractionWording) else wording
    return model if isinstance(model, ModelWording) else None


def _estimand(wordings: Sequence[Wording]) -> str:
    first, models = wordings[0], list(filter(None, map(_model, wordings)))
    periods = words.listing(filter(None, dict.fromkeys(x.period() for x in models)), 8)
    outcome = f"{(_model(first) or first).outcome()} {periods}".strip()
    of, cases = outcome and f" of {outcome}", "events" if first.counts_events else "cases"
    by_hazards = "hazard-based " * (first.sample.fraction == "hazard_paf")
    if isinstance(first, BurdenWording) and first.is_policy:
        return (
            f"We estimated the number and the share of cases avoided at a target "
            f"({first.policy()})."
        )
    if models and models[0].is_scenario:
        changed = dict.fromkeys(each.sample.intervention.changed or () for each in models)
        what = " or in ".join(words.listing(map(first.labels.name, each), 20) for each in changed)
        return (
            f"We estimated the {by_hazards}impact fraction{of}: the share of {cases} that a change "
            f"in {what} would avoid, taking the changed values as exact."
        )
    sides = dict.fromkeys(x for each in wordings for x in each.each_exposure())
    names = [x.name if x.plain else f"{x.name} (reference: {x.reference})" for x in sides]
    if isinstance(first, BurdenWording):
        factors = (x for each in wordings for x in getattr(each, "factors", ()))
        names = list(map(first.labels.name, dict.fromkeys(factors)))
    exposures = words.listing(names, 40)
    if len(names) > 1 and any(each.reading.joint for each in wordings):
        each_alone = isinstance(first, ModelWording)
        exposures += ", alone and together" if each_alone else " together"
    meaning = (
        "the mean over the cases of 1 - 1 / hazard ratio, which is not the share of cases "
        "prevented by any given time"
        if by_hazards
        else f"the share of {cases} that would not have occurred without the exposure, if the "
        "association is causal"
    )
    return (
        f"We estimated the {by_hazards}population attributable fraction (PAF; Levin 1953){of}"
        f"{exposures and f' for {exposures}'}: {meaning}."
    )


def _adjustment(wordings: Sequence[Wording]) -> tuple[str, list[str]]:
    """What follows the name of the model; or, if each exposure has its own terms, a sentence."""
    models = list(filter(None, map(_model, wordings)))
    if not models:
        return "", []
    if len({each.model.formula for each in models}) == 1:
        common = [x for x in models[0].adjusted_for() if all(x in y.adjusted_for() for y in models)]
        several = len({x.name for each in models for x in each.reading.exposures}) > 1
        others = words.listing(common, 40)
        if models[0].is_scenario:
            return (
                f" of {words.listing(map(models[0].labels.name, models[0].model.variables), 40)}",
                [],
            )
        if several:
            return f" of all the exposures{others and f', adjusted for {others}'}", []
        return f", adjusted for {others}" if others else " without adjustment", []
    by_terms: dict[str, dict[str, None]] = {}
    for each in models:
        by_terms.setdefault(words.listing(each.adjusted_for(), 40), {})[each.sides().name] = None
    told = [(f"adjusted for {x}" if x else "unadjusted", of) for x, of in by_terms.items()]
    if len(told) == 1:
        return f" for each exposure, {told[0][0]}", []
    parts = "; ".join(f"that of {words.listing(of, 40)} was {how}" for how, of in told)
    return " for each exposure", [f"Of these models, {parts}."]


def _members(wordings: Sequence[Wording], columns: Sequence[str]) -> list[str]:
    first, model = wordings[0], _model(wordings[0])
    apart = [x for x in columns if model is None or x in model.model.by]
    by, within = (
        words.listing(map(first.labels.name, each))
        for each in (apart, [x for x in columns if x not in apart])
    )
    surveyed = model is not None and model.sample.estimator.sampling.survey is not None
    domains = ", as domains of the whole survey" * surveyed
    said = [f"The analysis was done separately by {by}{domains}."] if by else []
    each = " in each of those groups" * bool(by)
    return said + [f"Fractions by {within} came from one model{each}."] * bool(within)


def _missing(wordings: Titled) -> list[str]:
    first = next(iter(wordings.values()))
    if isinstance(_of_one_copy(first), BurdenWording | PublishedWording):
        return []
    said = []
    if isinstance(first, ImputedWording):
        said.append(
            f"Missing values were imputed {len(first.members)} times. The analysis was repeated in "
            "each completed dataset, and pooled by Rubin's rules (Rubin 1987; Barnard and Rubin "
            "1999)."
        )
    one = _of_one_copy(first).reading
    if any(_of_one_copy(each).reading.incomplete for each in wordings.values()):
        said.append("Only complete records were analysed.")
    dropped = {title: [*map(x.prose, x.left_out(True))] for title, x in wordings.items()}
    if len({tuple(each) for each in dropped.values()}) == 1 and not _fitted_apart(wordings):
        parts = next(iter(dropped.values()))
    else:
        parts = [f"{in_a_list(each)} for {title}" for title, each in dropped.items() if each]
    parts = [*(parts if len(parts) <= _MOST_LISTED else ()), *first.left_out(False)]
    said += [f"We left out {in_a_list(parts)}."] * bool(parts)
    said = said or ["No record was left out for missing values."] * (
        one.labelled and not any(dropped.values())
    )
    return said + [note for note in one.notes if isinstance(note, InNoSubgroup)]


def _fitted_apart(wordings: Titled) -> bool:
    """Whether equal counts of rows that were left out may yet be of different rows."""
    models = [_model(_of_one_copy(each)) for each in wordings.values()]
    return len(models) > 1 and any(each is None or each.model.by for each in models)


def _methods(parts: Iterable[tuple[Sample, str]], alpha: float, method: MethodChoice) -> list[str]:
    used: dict[str, dict[str, None]] = {"fraction": {}, "ratio": {}}
    for sample, measure in parts:
        used[MEASURES[measure].kind][_cited(preferring(sample, measure, method))] = None
    fractions, ratios = (words.either(each) for each in used.values())
    level = words.confidence(alpha)
    if not fractions:
        return []
    if ratios == fractions:
        return [f"The {level} confidence intervals were by {fractions}."]
    return [
        f"The {level} confidence intervals for fractions were by {fractions}.",
        *[f"Those for ratios were by {ratios}."] * bool(ratios),
    ]


def _own_methods(
    wordings: Titled, alpha: float, method: MethodChoice, options: dict[str, Any]
) -> list[str]:
    own = {}
    for title, wording in wordings.items():
        inference, fraction = wording.inference, wording.sample.fraction
        chosen = inference.choose(method, None, options)[fraction]
        limits = inference.limits(fraction, chosen.name, alpha, **options)
        if _is_own(chosen, wording) and not np.isnan(limits.low):
            own[title] = chosen
    if not own:
        return []
    first = wordings[next(iter(own))]
    pooled = isinstance(first, ImputedWording)
    whose = [_whose(name, pooled) for name in dict.fromkeys(x.name for x in own.values())]
    conventional = "rubin" if pooled else "log_complement"
    shown = list(own)[:_MOST_LISTED]
    figures = (
        _beside(wordings[x], own[x].name, conventional, alpha, options) + (x and f" for {x}")
        for x in shown
    )
    joint = "joint " * first.reading.joint
    return [
        *whose,
        f"The {joint}fraction was {in_a_list(list(figures))}.",
        f"The conventional limits are by {named(conventional)}.",
    ]


def _whose(method: str, pooled: bool) -> str:
    if method == "score":
        return "The score construction is standard, but its use for the PAF is epiar's own."
    does = _POOLED if pooled else _AUGMENTED if method == "augmented" else ""
    return (
        f"The {'pooled MOVER' if pooled else method} interval is epiar's own, and has not been "
        f"peer reviewed{does and f'; it {does}'}."
    )


def _is_own(method: Method, wording: Wording) -> bool:
    pooled = isinstance(wording, ImputedWording) and method.name == "mover"
    return pooled or method.source == "epiar"


def _cited(method: Method) -> str:
    if method.source in ("epiar", "user") or method.name in ("rubin", "mover"):
        return named(method.name)
    text = named(method.name)
    return f"{text[:-1]}; {method.source})" if text.endswith(")") else f"{text} ({method.source})"


def _beside(wording: Wording, own: str, other: str, alpha: float, options: dict[str, Any]) -> str:
    inference, fraction = wording.inference, wording.sample.fraction
    ours, theirs = (inference.limits(fraction, name, alpha, **options) for name in (own, other))
    figures = [inference.value(fraction), ours.low, ours.high, theirs.low, theirs.high]
    value, *limits = (words.fixed(100 * float(x), 1) + "%" for x in figures)
    conventional = "do not exist" if np.isnan(theirs.low) else "{} to {}".format(*limits[2:])
    interval = f"{words.confidence(alpha)} CI {limits[0]} to {limits[1]}"
    return f"{value} ({interval}; conventional limits {conventional})"


def _comparisons(count: int) -> list[str]:
    if count < 2:
        return []
    several = (
        ", and three or more by a Wald test of the logarithm of 1 minus the fraction"
        if count > 2
        else ""
    )
    return [
        "Comparisons of fractions allowed for any covariance between them. Two were compared by "
        f"recovering variances from their limits, after Zou and Donner (2008){several}."
    ]
