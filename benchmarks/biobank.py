"""A whole paper on a simulated biobank, beside the bare fits of statsmodels and of R.

The cohort has ten risk factors and 36 coefficients beside the intercept. About 3% have the outcome,
and about 7% die first. R's ``coxph`` is timed if R and its survival package are installed.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import epiar
from benchmarks.timing import Row, best_of, in_own_process, peak_bytes, times_faster

PEOPLE = 500_000
BINARY = pd.DataFrame(
    {
        "prevalence": [0.3, 0.06, 0.1, 0.09, 0.25, 0.17],
        "log_ratio": [0.2, 0.7, 0.5, 0.3, 0.2, 0.3],
    },
    ["inactive", "diabetes", "depression", "isolation", "hearing", "education"],
)
REFERENCE = {
    "smoking": "never",
    "alcohol": "low",
    "sbp": epiar.at_most(130),
    "bmi": epiar.at_most(25),
} | dict.fromkeys(BINARY.index, 0)
TERMS = " + ".join([*REFERENCE, "age", "sex", "C(centre)", "deprivation"])
_COXPH = f"""
library(survival); C <- factor
cohort <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
cat(system.time(coxph(Surv(years, event) ~ {TERMS}, cohort))[["elapsed"]])
"""


def cohort(people: int) -> pd.DataFrame:
    """`status` is 1 for the outcome and 2 for death, and follow-up is in whole days."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.binomial(1, BINARY.prevalence, (people, len(BINARY))), columns=BINARY.index
    )
    log_hazard = frame @ BINARY.log_ratio
    for name, levels, shares, log_ratios in (
        ("smoking", ["never", "former", "current"], [0.55, 0.35, 0.1], [0, 0.1, 0.4]),
        ("alcohol", ["low", "mid", "high"], None, [0, 0, 0.15]),
        ("sex", ["F", "M"], None, [0, 0.2]),
        ("centre", range(22), None, [0] * 22),
    ):
        drawn = rng.choice(len(levels), people, p=shares)
        frame[name] = np.take(levels, drawn)
        log_hazard += np.take(log_ratios, drawn)
    for name, mean, sd, slope in (
        ("sbp", 138, 18, 0.006),
        ("bmi", 27, 4.5, 0.01),
        ("deprivation", 0, 1, 0),
    ):
        frame[name] = rng.normal(mean, sd, people)
        log_hazard += slope * (frame[name] - mean)
    frame["age"] = 55 + (older := rng.uniform(-15, 15, people))
    hazards = (
        np.exp(log_hazard + 0.1 * older) / 900,
        np.exp(0.09 * older + 0.7 * (frame.smoking == "current")) / 250,
    )
    ends = np.array([rng.uniform(11, 15, people), *(rng.exponential(1 / x) for x in hazards)])
    frame["years"], frame["status"] = (
        np.ceil(365.25 * ends.min(axis=0)) / 365.25,
        ends.argmin(axis=0),
    )
    return frame.assign(event=1 * (frame.status == 1))


def _logistic(frame: pd.DataFrame) -> object:
    joint = frame.ar.adjusted(
        f"event ~ {TERMS}", list(REFERENCE), design="cohort", reference=REFERENCE
    )
    return epiar.risk_factor_table(joint, shares=True)


def _cox(frame: pd.DataFrame) -> object:
    joint = frame.ar.survival(
        f"event ~ {TERMS}", list(REFERENCE), time="years", reference=REFERENCE
    )
    return epiar.risk_factor_table(joint.at(10), shares=True)


def _competing(frame: pd.DataFrame) -> object:
    joint = frame.ar.survival(
        f"status ~ {TERMS}", list(REFERENCE), time="years", reference=REFERENCE, competing=2
    )
    return epiar.risk_factor_table(joint.at(10))


#: Each analysis, its description, and how many times faster than the bare fit it should be.
WORK = {
    "logistic": (_logistic, "Logistic fit, table and average shares", 2),
    "cox": (_cox, "Cox fit, table at 10 years and average shares", 1.5),
    "competing": (_competing, "Cox fits with a competing cause, and the table", 0.5),
}


def _coxph(frame: pd.DataFrame) -> float | None:
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "cohort.csv"), index=False)
        ran = subprocess.run(["Rscript", "-e", _COXPH, path], capture_output=True, check=False)
    return None if ran.returncode else float(ran.stdout)


def _at_one_time(people: int, causes: int) -> float:
    """Each cause is as common as the outcome, and depends on five measurements in its own way."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(people, 5)), columns=list("abcde"))
    log_hazards = frame.to_numpy() @ rng.normal(0, 0.3, (5, 1 + causes))
    frame["smoke"] = rng.binomial(1, 0.3, people)
    hazards = np.exp(log_hazards + 0.4 * frame[["smoke"]].to_numpy()) * 0.08 / (1 + causes)
    ends = np.column_stack([np.full(people, 10.0), rng.exponential(1 / hazards)])
    fit = frame.assign(years=ends.min(axis=1), status=ends.argmin(axis=1)).ar.survival(
        "status ~ smoke + a + b + c + d + e",
        "smoke",
        time="years",
        competing=[*range(2, causes + 2)],
    )
    return best_of(lambda: fit.at(5).conf_int(), 1)


def run() -> Iterator[Row]:
    frame = cohort(PEOPLE)
    logit = best_of(lambda: smf.logit(f"event ~ {TERMS}", frame).fit(disp=0), 2)
    for name, (_, work, target) in WORK.items():
        whole, tenth = (in_own_process("biobank", name, n) for n in (PEOPLE, PEOPLE // 10))
        seconds = whole["seconds"]
        yield times_faster(work, "`smf.logit(...).fit()`", seconds, logit, target)
        if name == "cox" and (coxph := _coxph(frame)):
            yield times_faster("the same", "R's `coxph`", seconds, coxph, None)
        growth, detail = seconds / tenth["seconds"], f"{tenth['seconds']:.2f} s for those"
        yield Row("the same", "a tenth of the people", growth, 12, False, detail)
        yield Row("the same", "peak memory, GB", whole["bytes"] / 1e9, 2, False)
    for people in (30_000, 300_000):
        two, ten = (_at_one_time(people, causes) for causes in (2, 10))
        work = f"`at()` with ten competing causes, {people:,} people"
        yield Row(work, "two causes", ten / two, None, False, f"{ten:.2f} s and {two:.2f} s")


if __name__ == "__main__":
    people = cohort(int(sys.argv[2]))
    seconds = best_of(lambda: WORK[sys.argv[1]][0](people))
    print(json.dumps({"seconds": seconds, "bytes": peak_bytes()}))
