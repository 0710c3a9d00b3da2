"""Write a simulated study of the tests as CSV: `python write_frames.py NAME FOLDER`."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

TESTS = Path(__file__).resolve().parents[1]


def from_test(file, function, *arguments):
    return runpy.run_path(str(TESTS / file))[function](*arguments)


def site_without_cases():
    """The frame that test_a_site_without_cases_matches_r builds in its own body."""
    rng = np.random.default_rng(5)
    frame = pd.DataFrame({"x": rng.binomial(1, 0.4, 800), "site": rng.choice(list("abcd"), 800)})
    frame["y"] = rng.binomial(1, expit(-1.5 + 0.7 * frame.x))
    return pd.concat([frame, pd.DataFrame({"x": [0, 1, 0, 1, 0], "site": "e", "y": 0})])


def simulated_survey():
    return from_test("model_data.py", "cohort", 300, 5)[
        ["y", "x", "age", "sex", "site", "w"]
    ].round(3)


def simulated_sets():
    return from_test("model_data.py", "matched", 60, 3, (2, 3, 5, 8), 3).round(2)


FRAMES = {
    "simulated_survey": simulated_survey,
    "simulated_sets": simulated_sets,
    "site_without_cases": site_without_cases,
    "steep_cohort": lambda: from_test("fits/test_hard_fits.py", "steep_cohort", 4),
    "case_cohort": lambda: from_test("variance/test_informative_weights.py", "case_cohort"),
    "successive_differences": lambda: from_test(
        "variance/test_informative_weights.py", "with_successive_differences"
    )[0],
    "competing_cause": lambda: from_test(
        "survival/test_awkward_times.py", "with_a_strong_competing_cause"
    ),
}

if __name__ == "__main__":
    name, folder = sys.argv[1:]
    sys.path[:0] = [str(TESTS), str(TESTS.parent)]
    FRAMES[name]().to_csv(Path(folder) / f"{name}.csv", index=False)
