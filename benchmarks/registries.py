"""Models and subgroups at the size of a registry, on simulated data."""

import importlib.util
import json
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

import epiar  # noqa: F401
from benchmarks.timing import Row, best_of, in_own_process, peak_bytes, times_faster

FORMULA = "y ~ x + age + sex + C(region)"
#: Arguments of `registry`, for the runs whose memory is measured.
LARGE = {"tall": (10_000_000, 10, -5.0), "wide": (100_000, 2000, -6.0)}


def registry(rows: int, regions: int = 10, baseline: float = -5.0) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x, male = rng.binomial(1, 0.3, rows), rng.integers(2, size=rows)
    age, region = rng.uniform(40, 80, rows), rng.integers(regions, size=rows)
    y = rng.binomial(1, expit(baseline + 0.7 * x + 0.04 * age + 0.2 * male + 0.3 * np.sin(region)))
    sex = pd.Series(["female", "male"]).array.take(male)
    return pd.DataFrame({"y": y, "x": x, "age": age, "sex": sex, "region": region}, copy=False)


def _adjusted(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.ar.adjusted(FORMULA, "x", design="cohort").summary_frame()


def _beside_logit(frame: pd.DataFrame, age: str, target: float) -> Row:
    ours = best_of(lambda: _adjusted(frame), 5)
    theirs = best_of(lambda: smf.logit(FORMULA, frame).fit(disp=0))
    work = f"`df.ar.adjusted`, 1 million rows, 13 coefficients, {age}"
    return times_faster(work, "`smf.logit(...).fit()`", ours, theirs, target)


def _glum(frame: pd.DataFrame) -> str:
    if not importlib.util.find_spec("glum"):
        return "glum is not installed"
    from glum import GeneralizedLinearRegressor

    columns = frame.drop(columns="y").astype({"sex": "category", "region": "category"})
    model = GeneralizedLinearRegressor(family="binomial", alpha=0, drop_first=True)
    return f"glum's bare fit takes {best_of(lambda: model.fit(columns, frame.y)):.2f} s"


def _million() -> Iterator[Row]:
    frame = registry(1_000_000)
    yield _beside_logit(frame.astype({"age": int}), "age in years", 15)
    row = _beside_logit(frame, "continuous age", 4)
    yield replace(row, detail=f"{row.detail}; {_glum(frame)}")


def _growth() -> Row:
    frames = [registry(rows) for rows in (10_000_000, 1_000_000)]
    large, small = (best_of(partial(_adjusted, frame)) for frame in frames)
    work = "Growth in time, `df.ar.adjusted`, 10 million rows, continuous age"
    return Row(
        work, "a tenth of the rows", large / small, 12, False, f"{large:.2f} s and {small:.2f} s"
    )


def _memory(kind: str, work: str, target: float) -> Row:
    found = in_own_process("registries", kind)
    work, detail = f"Peak memory, `df.ar.adjusted`, {work}", f"{found['seconds']:.1f} s"
    return Row(work, "1 GB", found["gigabytes"], target, False, detail)


def _partition() -> Row:
    rng, rows, names = np.random.default_rng(0), 14_000, [f"x{i}" for i in range(10)]
    frame = pd.DataFrame({name: rng.binomial(1, 0.3, rows) for name in names})
    frame["y"] = rng.binomial(1, expit(0.3 * frame.sum(axis=1) - 3))
    frame["age"] = rng.normal(60, 9, rows)
    formula = f"y ~ age + {' + '.join(names)}"
    results = [frame.ar.adjusted(formula, names, design="cohort") for _ in range(3)]
    ours, fit = best_of(lambda: results.pop().partition()), smf.logit(formula, frame).fit(disp=0)
    subsets = [
        dict.fromkeys(some, 0) for size in range(10) for some in combinations(names, size + 1)
    ]
    theirs = best_of(lambda: [fit.predict(frame.assign(**some)).sum() for some in subsets], 1)
    work = "`partition()`, 10 exposures, 14,000 people"
    return times_faster(work, "`fit.predict` for each subset, without limits", ours, theirs, 20)


def _subgroups() -> Row:
    frame = registry(400_000, 2000, -3.5)
    ours = best_of(lambda: frame.ar.cohort("y", "x", by="region").summary_frame())
    parts = frame.groupby("region")
    theirs = best_of(lambda: [part.ar.cohort("y", "x").summary_frame() for _, part in parts], 1)
    work = "`cohort` with `by=`, 2,000 subgroups, `summary_frame()`"
    return times_faster(work, "a loop over the subgroups", ours, theirs, 30)


def run() -> Iterator[Row]:
    yield from _million()
    yield _partition()
    yield _subgroups()
    yield _growth()
    yield _memory("tall", "10 million rows, continuous age", 3)
    yield _memory("wide", "100,000 rows in 2,000 centres, some with no cases", 2)


if __name__ == "__main__":
    people, start = registry(*LARGE[sys.argv[1]]), time.perf_counter()
    _adjusted(people)
    print(json.dumps({"gigabytes": peak_bytes() / 1e9, "seconds": time.perf_counter() - start}))
