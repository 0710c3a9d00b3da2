"""How each kind of analysis came by its estimates, as a Methods section would say it."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable
from functools import singledispatch

import numpy as np

from epiar._core import words
from epiar._designs.tables.interaction import Interaction
from epiar._records.burden.table import BurdenTable
from epiar._report.burden import descriptions
from epiar._report.burden.notes import has_tied_ratios
from epiar._report.titles import DESIGN_TITLES
from epiar._report.wording.base import Wording
from epiar._report.wording.burden import BurdenWording
from epiar._report.wording.interaction import InteractionWording
from epiar._report.wording.matched import MatchedWording
from epiar._report.wording.model import MODEL_NAMES, ModelWording
from epiar._report.wording.published import PublishedWording
from epiar._report.wording.strata import StrataWording
from epiar._report.wording.survey import design_in_words
from epiar._report.wording.survival import FollowedWording
from epiar._report.wording.survival_risks import RiskWording
from epiar._report.wording.unmatched import UnmatchedWording
from epiar._variance.model_based import GivenCovariance, WithinSets

_RARE = "Odds ratios were taken for risk ratios, which assumes that the outcome is rare."
_MATCHED_ESTIMATORS = {
    "mantel_haenszel": "the method of Mantel and Haenszel (1959)",
    "conditional": "conditional maximum likelihood (Miettinen 1970)",
    "ejigou_mchugh": "the method of Ejigou and McHugh (1981)",
}
_MIETTINEN = "the share of cases exposed times 1 - 1 / ratio (Miettinen 1974)"


def _study(wording: Wording) -> str:
    return f"The data came from a {DESIGN_TITLES[wording.sample.design].lower()}"


@singledispatch
def estimation(wording: Wording, adjusted: str) -> list[str]:
    """The design, the estimator and the variance. `adjusted` is as in ", adjusted for age"."""
    raise NotImplementedError(type(wording))


@estimation.register
def _of_table(wording: UnmatchedWording, adjusted: str) -> list[str]:
    counts = "events and person-time" if wording.has_rates else "counts"
    how = f"The fraction was computed from the {counts} by exposure, without adjustment"
    return _counted(wording, f"{how} (Walter 1976).")


@estimation.register
def _of_strata(wording: StrataWording, adjusted: str) -> list[str]:
    names = words.listing(map(wording.labels.name, wording.counts.strata_names), 30)
    strata = f"strata of {names}" if names else "the strata"
    if wording.sample.estimator == "standardized":
        to = "their own cases" if wording.sample.standard is None else "a given standard"
        return _counted(wording, f"Fractions in {strata} were standardised to {to} (Walter 1976).")
    return _counted(
        wording,
        f"The ratio was pooled over {strata} (Mantel and Haenszel 1959), and the fraction was "
        f"{_MIETTINEN}.",
    )


def _counted(wording: UnmatchedWording, how: str) -> list[str]:
    said = [f"{_study(wording)}.", how, *(f"The {x} was taken as known." for x in wording.known())]
    if wording.sampling.dispersion is not None:
        said.append("Variances allowed for overdispersion of the counts between people.")
    return said + [_RARE] * wording.assumes_rare_outcome


@estimation.register
def _of_sets(wording: MatchedWording, adjusted: str) -> list[str]:
    return [
        f"{_study(wording)}.",
        f"The odds ratio was estimated within the matched sets by "
        f"{_MATCHED_ESTIMATORS[wording.sample.estimator]}, and the fraction was {_MIETTINEN}.",
        _RARE,
    ]


@estimation.register
def _of_interaction(wording: InteractionWording, adjusted: str) -> list[str]:
    measures = (
        "Interaction was measured by the ratio of ratios on the multiplicative scale (Walter "
        "1976), and by the relative excess risk due to interaction on the additive scale, with "
        "MOVER limits (Zou 2008)."
    )
    if wording.model is not None:
        return [*estimation(wording.model, adjusted), measures]
    assert isinstance(wording.sample, Interaction)
    crude = "The four combinations of the two factors were compared without adjustment."
    return [f"{_study(wording)}.", crude, *[_RARE] * wording.assumes_rare_outcome, measures]


@estimation.register
def _of_model(wording: ModelWording, adjusted: str) -> list[str]:
    estimator, kind = wording.sample.estimator, wording.model.kind
    said = [f"We fitted a {MODEL_NAMES.get(kind, kind)} regression model{adjusted}."]
    said += _terms(wording)
    if (robust := wording.doubly_robust) is not None:
        terms = words.listing(map(wording.labels.name, robust.propensity.variables), 40)
        said.append(
            "Its predictions were combined with a logistic model of being at the reference"
            f"{terms and f', given {terms}'}, so that the fraction is consistent if either model "
            "is right (Sjölander and Vansteelandt 2011)."
        )
    elif estimator.over_cases:
        said += ["The fraction came from each case's odds ratio (Bruzzi et al. 1985).", _RARE]
    else:
        said.append(
            f"Its predicted {'events' if estimator.rates else 'risks'} were summed over the study, "
            "as observed and after the change in exposure (Greenland and Drescher 1993)."
        )
    if estimator.prevalence is not None:
        said.append(
            "Cases and controls were weighted to a known outcome prevalence of "
            f"{estimator.prevalence:g} (Prentice and Pyke 1979)."
        )
    return [_sampled(wording), *said, *_mediators(wording), _variance(wording)]


@estimation.register
def _of_follow_up(wording: FollowedWording, adjusted: str) -> list[str]:
    estimator, by_time = wording.sample.estimator, isinstance(wording, RiskWording)
    follow_up, clock = estimator.follow_up, wording.clock
    strata = words.listing(map(wording.labels.name, follow_up.strata_names), 20)
    if by_time and wording.model_free:
        source = "Aalen and Johansen (1978)" if follow_up.competing else "Kaplan and Meier (1958)"
        said = [
            f"Risks in each exposure group{strata and f' and stratum of {strata}'} came from the "
            f"curves of {source}, and were standardised to the study (Chen, Lin and Zeng 2010)."
        ]
    else:
        ties = "Efron (1977)" if estimator.fit.equations.sets.efron else "Breslow (1974)"
        kind = "cause-specific Cox" if follow_up.competing else "Cox"
        said = [
            f"We fitted a {kind} proportional hazards model (Cox 1972){adjusted}, with the "
            f"correction of {ties} for tied times.",
            *_terms(wording),
            *([f"Each stratum of {strata} had its own baseline hazard."] if strata else []),
            "Its predicted risks were averaged over the study, as observed and after the change "
            "in exposure (Chen, Lin and Zeng 2010)."
            if by_time
            else "The fraction came from each case's hazard ratio (Bruzzi et al. 1985).",
        ]
    if clock.entry:
        said.append(f"The time scale was {clock.name}, with delayed entry.")
    if by_time and follow_up.start:
        whom = "the people at risk then" if follow_up.standard == "at_risk" else "all entrants"
        said.append(f"Risks were counted from {clock.in_prose(follow_up.start)}, for {whom}.")
    if by_time and follow_up.competing:
        said.append("Risks allowed for competing causes, which the change in exposure affects too.")
    return [_sampled(wording), *said, *_mediators(wording), _variance(wording)]


def _mediators(wording: ModelWording) -> list[str]:
    if wording.mediation is None:
        return []
    name, mediators = wording.labels.name, wording.mediation.pathways.estimator.graph.mediators
    models = "; ".join(
        f"{name(each.name)} by {each.kind} regression"
        + (f" on {words.listing(map(name, each.causes), 40)}" if each.causes else "")
        for each in mediators
    )
    said = [
        f"The mediators were modelled in causal order ({models}), and were terms of later models.",
        "The total fraction let them respond to the change in exposure, by the g-formula (Robins "
        "1986; Ferguson et al. 2020).",
    ]
    if any(each.is_measured for each in mediators):
        said.append("A measured mediator kept each person's own residual.")
    if not all(each.is_measured for each in mediators):
        said.append(
            "For a discrete mediator, the change in each level's predicted probability was added "
            "to the level observed; this step is epiar's own, and has not been peer reviewed."
        )
    return [
        *said,
        "Direct and indirect fractions followed Sjölander (2018), and those through each mediator "
        "O'Connell and Ferguson (2022).",
        "The uncertainty of every model was carried through.",
    ]


def _terms(wording: ModelWording) -> list[str]:
    """The formula, if it says more than the list of its columns does."""
    terms = wording.model.formula.partition("~")[2].strip()
    further = re.search(r"[(*:/]", re.sub(r"\b[CQ]\([^()]*\)", "", terms))
    return [f"The model's terms were {terms}."] if further else []


def _sampled(wording: ModelWording) -> str:
    sampling = wording.sample.estimator.sampling
    if sampling.survey is not None:
        domain = sampling.survey.described.subpopulation
        name = domain is not None and wording.labels.name(domain)
        of = f" They are for the subpopulation {name}, within the whole design." if name else ""
        return (
            f"{_study(wording)} with a survey design ({design_in_words(sampling.survey)}), and all "
            f"estimates used its weights.{of}"
        )
    drawn = ["sampling weights"] * sampling.weighted + ["clusters"] * sampling.clustered
    return f"{_study(wording)}{f' with {words.listing(drawn)}' if drawn else ''}."


def _variance(wording: ModelWording) -> str:
    sampling = wording.sample.estimator.sampling
    if sampling.survey is not None:
        how = "the replicate weights (Wolter 2007)"
        if sampling.survey.units is not None:
            how = "linearisation (Binder 1983; Graubard and Fears 2005)"
        return f"Variances came from {how}, with t limits on the design's degrees of freedom."
    if isinstance(sampling, GivenCovariance):
        return f"The variance of the coefficients was {sampling.name}."
    if sampling.cells:
        return "Variances were model-based, with person-time fixed (Breslow and Day 1987)."
    if isinstance(sampling, WithinSets):
        return "Variances were model-based within the matched sets."
    if sampling.clustered:
        return "Variances were cluster-robust (Liang and Zeger 1986), with t limits."
    return "Variances were robust (sandwich) estimates (Graubard and Fears 2005)."


def _formula(among_cases: bool) -> str:
    if among_cases:
        return "the shares of cases exposed by the formula of Miettinen (1974)"
    return "the prevalence of exposure by the formula of Levin (1953)"


@estimation.register
def _of_published(wording: PublishedWording, adjusted: str) -> list[str]:
    return [f"Published risk ratios were combined with {_formula(wording.sample.among_cases)}."]


@estimation.register
def _of_burden(wording: BurdenWording, adjusted: str) -> list[str]:
    table = wording.sample.table
    whole, name = table.whole[0], wording.labels.name
    rows, cells = whole.rows, words.listing(map(name, table.cells), 12)

    def each_factor(describe: Callable[[BurdenTable, Hashable], str], form: str) -> str:
        found = ((name(x), describe(whole, x)) for x in whole.factors_in_use)
        return "; ".join(form.format(x, text) for x, text in found if text)

    said = []
    if not rows.dosed.all():
        said.append(
            f"Published risk ratios were combined with {_formula(table.request.among_cases)}."
        )
    if rows.doses is not None:
        on_curve = rows.doses.curve[rows.dosed] >= 0
        shapes = ["log-linear in the dose"] * (not on_curve.all())
        shapes += ["log-linear between the points of a risk curve"] * bool(on_curve.any())
        said.append(
            f"{'For doses, ratios' if said else 'Published risk ratios'} were taken as "
            f"{' or '.join(shapes)} ({each_factor(descriptions.dose_reference, '{} {}')}), and "
            "evaluated at the population's doses."
        )
    if spreads := each_factor(descriptions.spread, "{}: {}"):
        said.append(
            "Ratios were averaged by numerical integration over a distribution of doses with each "
            f"stratum's mean and standard deviation ({spreads}), which were taken as exact."
        )
    said.append(
        f"The fractions were applied to the numbers of cases{cells and f' for each {cells}'}, "
        "which were taken as exact."
    )
    said.append("A published figure that serves several rows was treated as one estimate.")
    if has_tied_ratios(whole):
        said.append("Ratios that derive from one estimate were taken as fully correlated.")
    if (rows.uncertain_ratio & np.isnan(rows.ratios[0])).any():
        said.append("The points of a risk curve were taken as fully correlated.")
    if rows.communality is not None:
        said.append(
            "In joint fractions, each factor's fraction was weighted by 1 minus its communality "
            "(Norton et al. 2014)."
        )
    elif whole.is_joint:
        said.append(
            "Joint fractions assumed that exposures are independent and that their ratios multiply."
        )
    if len(np.unique(rows.cell)) < len(whole.cases):
        said.append("Outcomes without a risk factor were kept in the total of cases.")
    return said
