"""Time to event beside lifelines, on simulated data.

lifelines holds pandas back, so it is timed in an environment of its own: set LIFELINES_PYTHON to
that environment's interpreter.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import epiar  # noqa: F401
from benchmarks.timing import Row, best_of, in_own_process, peak_bytes, times_faster

FORMULA = "status ~ smoke + age + bmi + male + sbp"
TIMES = np.linspace(0.2, 10, 50)
_LIFELINES = """
import sys, timeit, lifelines, pandas
frame = pandas.read_csv(sys.argv[1])
fit = lambda: lifelines.CoxPHFitter().fit(frame, "years", "status")
print(min(timeit.repeat(fit, number=1, repeat=2)))
"""


def cohort(rows: int, competing: bool) -> pd.DataFrame:
    """About a fifth have the outcome, at times that are not tied."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "smoke": rng.binomial(1, 0.3, rows),
            "age": rng.normal(55, 10, rows),
            "bmi": rng.normal(26, 4, rows),
            "male": rng.binomial(1, 0.5, rows),
            "sbp": rng.normal(130, 15, rows),
        }
    )
    centred = (frame - frame.mean()).to_numpy()
    slopes = [[0.7, 0.05, 0.03, 0.3, 0.01], [0.3, 0.08, -0.02, 0.4, 0.0]][: 1 + competing]
    events = [rng.exponential(45 * np.exp(-centred @ each)) for each in slopes]
    times = np.array([rng.uniform(5, 15, rows), *events])
    return frame.assign(years=times.min(axis=0), status=times.argmin(axis=0))


def _measured(rows: int, competing: bool) -> dict[str, float]:
    frame = cohort(rows, competing)

    def analyse() -> object:
        result = frame.ar.survival(
            FORMULA, "smoke", time="years", competing=2 if competing else None
        )
        return result.at(TIMES).conf_int()

    return {"seconds": best_of(analyse, 3 if rows > 10**5 else 7), "bytes": peak_bytes()}


def _lifelines(python: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        cohort(100_000, False).to_csv(path := Path(folder, "cohort.csv"), index=False)
        return float(subprocess.check_output([python, "-c", _LIFELINES, path]))


def run() -> Iterator[Row]:
    one, large, two = (
        in_own_process("survival", *each) for each in ((10**5, 0), (10**6, 0), (10**5, 1))
    )
    work = "Cox fit and 50 times with limits"
    if python := os.environ.get("LIFELINES_PYTHON"):
        yield times_faster(
            f"{work}, 100,000 people", "lifelines' fit", one["seconds"], _lifelines(python), 5
        )
    else:
        print("LIFELINES_PYTHON is not set, so lifelines is not timed.", file=sys.stderr)
    for name, beside, found, most in (
        ("a million people", "100,000", large, 15),
        ("competing risks", "one cause", two, 10),
    ):
        yield Row(
            f"{work}, {name}",
            beside,
            found["seconds"] / one["seconds"],
            most,
            False,
            f"{found['seconds']:.2f} s",
        )
    yield Row(f"{work}, a million people", "peak memory, GB", large["bytes"] / 1e9, 2, False)


if __name__ == "__main__":
    print(json.dumps(_measured(int(sys.argv[1]), bool(int(sys.argv[2])))))
