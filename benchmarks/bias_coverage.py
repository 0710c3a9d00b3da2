"""Coverage and length of the total-error limits of `bias`, when the priors are right.

Each simulated study first draws its true bias parameters from the priors, and then its people from
a population with those biases. ``python -m benchmarks.bias_coverage [studies]`` prints the table of
docs/coverage.md.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

import epiar

DRAWS, RATIO = 2000, 2.5
EXPOSURE = {"sensitivity": stats.beta(42, 8), "specificity": stats.beta(95, 5)}
DIFFERENTIAL = EXPOSURE | {"sensitivity": (stats.beta(45, 5), stats.beta(40, 10))}
OUTCOME = {"outcome_sensitivity": stats.beta(45, 5), "outcome_specificity": stats.beta(196, 4)}
MISSED = {"outcome_sensitivity": (stats.beta(45, 5), stats.beta(40, 10))}
FALSE = {"case_ppv": stats.beta(42, 8)}
SELECTION = {"selection": [[stats.beta(40, 10), stats.beta(25, 25)], [stats.beta(35, 15), 0.6]]}
#: A confounder's risk ratio, and its prevalence in the exposed and in the unexposed.
HIDDEN = {"hidden": (stats.lognorm(0.15, scale=1.8), stats.beta(20, 20), stats.beta(12, 28))}


class Design(NamedTuple):
    analysis: str
    priors: dict
    cases: int = 150
    strata: int = 1
    share_exposed: float = 0.3


DESIGNS = {
    "Case-control, exposure": Design("case_control", EXPOSURE),
    "The same, 30 cases": Design("case_control", EXPOSURE, 30),
    "Case-control, differential exposure": Design("case_control", DIFFERENTIAL),
    "Case-control, false cases": Design("case_control", FALSE),
    "Case-control, selection": Design("case_control", SELECTION),
    "Case-control, all four": Design("case_control", EXPOSURE | FALSE | SELECTION | HIDDEN),
    "Case-control, 4 strata, exposure": Design("case_control", EXPOSURE, strata=4),
    "Case-control, 40 strata, exposure": Design("case_control", EXPOSURE, strata=40),
    "Case-control, 4 strata, false cases": Design("case_control", FALSE, strata=4),
    "Known outcome prevalence, exposure": Design("outcome_prevalence", EXPOSURE),
    "Known exposure prevalence, exposure": Design("exposure_prevalence", EXPOSURE),
    "Pairs, exposure": Design("pairs", EXPOSURE, strata=10),
    "Pairs, false cases": Design("pairs", FALSE, strata=10),
    "Sets of four, exposure": Design("sets", EXPOSURE, strata=10),
    "Cohort, exposure and outcome": Design("cohort", EXPOSURE | OUTCOME),
    "Cohort, selection": Design("cohort", SELECTION),
    "Cohort, 4 strata, exposure": Design("cohort", EXPOSURE, strata=4),
    "Cohort, 4 strata, outcome": Design("cohort", OUTCOME, strata=4),
    "Cohort, 4 strata, selection": Design("cohort", SELECTION, strata=4),
    "Cohort, 4 strata standardised, exposure": Design("standardized", EXPOSURE, strata=4),
    "Cohort, 40 strata, exposure": Design("cohort", EXPOSURE, strata=40),
    "Cohort, 40 strata, confounding": Design("cohort", HIDDEN, 60, strata=40),
    "Cohort, 80 tiny strata, selection": Design("cohort", SELECTION, 60, strata=80),
    "Person-time, exposure": Design("rates", EXPOSURE),
    "Person-time, 4 strata, missed events": Design("rates", MISSED, strata=4),
    "Logistic model, confounding": Design("logistic", HIDDEN, strata=4),
    "The same, 30 cases and 5% exposed": Design("logistic", HIDDEN, 30, 4, 0.05),
    "Logistic model, outcome": Design("logistic", OUTCOME, strata=4),
    "Survey with 20 clusters, confounding": Design("survey", HIDDEN, strata=4),
    "Cox model at a time, confounding": Design("cox", HIDDEN, strata=4),
    "5 imputations, confounding": Design("pooled", HIDDEN),
    "Published figures, confounding": Design("published", HIDDEN),
}
RARE = ("case_control", "pairs", "sets", "rates")


def one_of(prior, rng):
    if isinstance(prior, tuple | list):
        return [one_of(each, rng) for each in prior]
    return prior.rvs(random_state=rng) if hasattr(prior, "rvs") else prior


def recorded(sensitivity, specificity):
    """The chances of being recorded as yes and no, by group and by truth."""
    se, sp = np.broadcast_to(sensitivity, 2), np.broadcast_to(specificity, 2)
    return np.transpose([[se, 1 - se], [1 - sp, sp]], (2, 0, 1))


def population(design, true):
    """The true paf, and the chances by stratum, recorded exposure and outcome, with yes first."""
    level = np.linspace(-0.5, 0.5, design.strata) if design.strata > 1 else np.zeros(1)
    exposed = expit(logit(design.share_exposed) + level)
    people = np.transpose([exposed, 1 - exposed]) / design.strata
    strength, *prevalences = true.get("hidden", (1, 0, 0))
    unexposed = np.outer(np.exp(level / 2), 1 + np.multiply(prevalences, strength - 1))
    unexposed *= 1e-4 if design.analysis in RARE else 0.06
    risks = unexposed * [RATIO, 1]
    paf = 1 - np.sum(people * unexposed) / np.sum(people * risks)
    cells = people[..., None] * np.stack([risks, 1 - risks], axis=-1) * true.get("selection", 1)
    cases, others = cells[..., 0], cells[..., 1]
    false = (1 / true.get("case_ppv", 1) - 1) * cases.sum(1) / others.sum(1)
    cases += false[:, None] * others
    errors = recorded(true.get("outcome_sensitivity", 1), true.get("outcome_specificity", 1))
    cells = np.einsum("sxy,xyz->sxz", cells, errors)
    errors = recorded(true.get("sensitivity", 1), true.get("specificity", 1))
    return paf, np.einsum("sxy,yxw->swy", cells, errors)


def as_frame(counts):
    levels = [range(len(counts)), [1, 0], [1, 0]]
    frame = pd.MultiIndex.from_product(levels, names=["s", "x", "y"]).to_frame(index=False)
    return frame.assign(n=counts.ravel())


def drawn(rng, size, chances):
    return rng.multinomial(size, chances.ravel() / chances.sum()).reshape(chances.shape)


def analysed(design, cells, rng):
    kind, size = design.analysis, design.cases
    everybody = round(size * cells.sum() / cells[..., 0].sum())
    if kind in ("pairs", "sets"):
        controls, exposed = 1 if kind == "pairs" else 3, cells[:, 0, 1] / cells[..., 1].sum(1)
        of_controls = stats.binom.pmf(np.arange(controls, -1, -1), controls, exposed[:, None])
        return epiar.matched(drawn(rng, size, cells[..., 0].T @ of_controls))
    if kind == "exposure_prevalence":
        table = [drawn(rng, everybody // 3, row) for row in cells[0]]
        return epiar.cohort(table, exposure_prevalence=cells[0, 0].sum())
    strata = "s" if design.strata > 1 else None
    if kind in ("case_control", "outcome_prevalence"):
        counts = np.stack([drawn(rng, size * (1 + y), cells[..., y]) for y in (0, 1)], axis=-1)
        known = {"outcome_prevalence": cells[..., 0].sum()} if kind != "case_control" else {}
        if not strata:
            return epiar.case_control(counts[0], **known)
        return as_frame(counts).ar.case_control("y", "x", strata=strata, freq="n")
    if kind == "rates":
        frame = as_frame(cells * everybody).query("y == 1").assign(y=lambda d: rng.poisson(d.n))
        frame["time"] = everybody * cells.sum(axis=-1).ravel()
        return frame.ar.cohort("y", "x", person_time="time", strata=strata, aggregated=True)
    if kind == "published":  # with the share of cases exposed from a second study
        study = epiar.cohort(drawn(rng, everybody, cells)[0])
        share = drawn(rng, size, cells[0, :, 0])[0] / size
        limits = study.conf_int(method="log", measure="risk_ratio").iloc[0].tolist()
        return epiar.from_published(
            study.params["risk_ratio"], risk_ratio_ci=limits, case_exposure=share, n=size
        )
    return of_a_cohort(kind, drawn(rng, everybody, cells), strata, rng)


def of_a_cohort(kind, counts, strata, rng):
    frame = as_frame(counts)
    if kind in ("cohort", "standardized"):
        estimator = kind if kind == "standardized" else None
        return frame.ar.cohort("y", "x", strata=strata, freq="n", estimator=estimator)
    if kind == "logistic":
        return frame.ar.adjusted("y ~ x + s", "x", design="cohort", freq="n")
    if kind == "pooled":  # a fifth of the exposures are missing at random
        missing = rng.binomial(counts[0], 0.2)
        known, missing = counts[0] - missing, missing.sum(axis=0)
        exposed = [rng.binomial(missing, rng.beta(*(known + 0.5))) for _ in range(5)]
        return epiar.pool([epiar.cohort(known + np.array([x, missing - x])) for x in exposed])
    people = frame.loc[frame.index.repeat(frame.n)]
    if kind == "cox":
        people["time"] = np.where(people.y, rng.random(len(people)), 1)
        return people.ar.survival("y ~ x + s", "x", time="time").at(1)
    people = people.assign(
        site=rng.integers(20, size=len(people)), w=rng.uniform(1, 3, len(people))
    )
    survey = epiar.Survey("w", cluster="site")
    return people.ar.adjusted("y ~ x + s", "x", design="cohort", survey=survey)


def simulate(name, studies, seed=0):
    """Coverage, median length, the share refused, and the coverage of the uncorrected interval."""
    design, rng, rows = DESIGNS[name], np.random.default_rng(seed), []
    priors = dict(design.priors)
    if hidden := priors.pop("hidden", None):
        priors["confounding"] = epiar.confounder(hidden[0], prevalence=hidden[1:])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(studies):
            paf, cells = population(design, {k: one_of(x, rng) for k, x in design.priors.items()})
            limits = np.full((2, 2), np.nan)
            try:
                plain = analysed(design, cells, rng)
                limits[1] = plain.conf_int(measure="paf").iloc[0]
                corrected = plain.bias(**priors, n_draws=DRAWS, seed=rng)
                limits[0] = corrected.conf_int(measure="paf").iloc[0]
            except epiar.InputError:  # which counts as a miss
                pass
            rows.append([*((limits[:, 0] <= paf) & (paf <= limits[:, 1])), np.ptp(limits[0])])
    covers, plain, length = np.transpose(rows)
    return covers.mean(), np.nanmedian(length), np.isnan(length).mean(), plain.mean()


def main(studies=2000):
    print("| Study and bias | Coverage | Length | Refused | Coverage if uncorrected |")
    print("| --- | --- | --- | --- | --- |")
    with ProcessPoolExecutor() as workers:
        results = workers.map(simulate, DESIGNS, [studies] * len(DESIGNS))
        for name, figures in zip(DESIGNS, results, strict=True):
            print(f"| {name} | {' | '.join(f'{each:.3f}' for each in figures)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
