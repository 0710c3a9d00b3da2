"""A burden over districts by age by sex, whose rows share 20 ratios; and one of blood pressure."""

import json
import math
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.timing import Row, best_of, in_own_process, peak_bytes, times_faster

ROWS, RATIOS, STRATA = 100_000, 20, 10_000


def table(rows: int) -> pd.DataFrame:
    rng, row = np.random.default_rng(0), np.arange(rows)
    ratio = np.linspace(1.3, 4, RATIOS)[row % RATIOS]
    return pd.DataFrame(
        {
            "district": [f"district {each}" for each in row // RATIOS],
            "age": row % RATIOS // 2,
            "sex": np.where(row % 2, "women", "men"),
            "rr": ratio,
            "low": ratio / 1.25,
            "high": ratio * 1.25,
            "p": rng.uniform(0.05, 0.4, rows),
            "deaths": rng.poisson(30, rows),
        }
    )


def with_epiar(frame: pd.DataFrame, n: int | None = None) -> np.ndarray:
    import epiar  # noqa: F401

    result = frame.ar.burden(
        cases="deaths",
        risk_ratio="rr",
        risk_ratio_ci=("low", "high"),
        exposure_prevalence="p",
        strata=["district", "age", "sex"],
        n=n,
    )
    return result.conf_int().loc["attributable_cases"].to_numpy()


def with_loop(frame: pd.DataFrame, draws: int = 1000) -> np.ndarray:
    rng = np.random.default_rng(0)
    ratios, which = np.unique(frame["rr"], return_inverse=True)
    p, deaths = frame["p"].to_numpy(), frame["deaths"].to_numpy(dtype=float)
    totals = []
    for _ in range(draws):
        drawn = ratios * np.exp(rng.standard_normal(RATIOS) * np.log(1.25) / 1.959964)
        excess = p * (drawn[which] - 1)
        totals.append(deaths @ (excess / (1 + excess)))
    return np.percentile(totals, [2.5, 97.5])


def pressures() -> pd.DataFrame:
    """Every stratum has its own mean and spread, and one ratio is attenuated by age."""
    rng, frame = np.random.default_rng(0), table(STRATA)
    log = 0.45 - 0.03 * frame["age"]
    frame = frame.assign(rr=np.exp(log), low=np.exp(0.8 * log), high=np.exp(1.2 * log), study=1)
    return frame.assign(sbp=rng.uniform(120, 150, STRATA), sd=rng.uniform(12, 20, STRATA))


#: Each is a policy or a distribution, or both.
SPREADS: dict[str, dict[str, Any]] = {
    "normal": {},
    "gamma": {"distribution": "gamma", "target_exposure": lambda x: np.minimum(x - 5, 160)},
}


def with_spread(frame: pd.DataFrame, kind: str = "normal") -> pd.DataFrame:
    import epiar

    result = frame.ar.burden(
        cases="deaths",
        strata=["district", "age", "sex"],
        exposure="sbp",
        exposure_sd="sd",
        risk_ratio="rr",
        risk_ratio_ci=("low", "high"),
        ratio_id="study",
        increment=10,
        reference=epiar.at_most(115),
        **SPREADS[kind],
    )
    return result.summary_frame(measure="attributable_cases")


def with_quad(frame: pd.DataFrame) -> float:
    """The estimate alone. Plain floats keep the integrand as quick as Python allows."""
    from scipy.integrate import quad

    def integrand(x: float, mean: float, sd: float, slope: float) -> float:
        return math.exp(slope * max(x - 115, 0) - ((x - mean) / sd) ** 2 / 2) / sd

    total = 0.0
    for mean, sd, ratio, deaths in frame[["sbp", "sd", "rr", "deaths"]].to_numpy().tolist():
        arguments = mean, sd, math.log(ratio) / 10
        area = quad(integrand, mean - 10 * sd, mean + 10 * sd, arguments, points=[115])[0]
        total += deaths * (1 - math.sqrt(2 * math.pi) / area)
    return total


def spreads() -> Iterator[Row]:
    work = f"`df.ar.burden`, {STRATA:,} strata with a normal spread, limits for the total"
    for kind, label in (("normal", work), ("gamma", "the same, with a gamma spread and a policy")):
        alone = in_own_process("burden", kind)
        yield Row(label, "1 second", alone["seconds"], 5, False, "a first call, with its imports")
        yield Row(label, "1 GB", alone["peak"] / 1e9, 1, False, "the whole process's peak")
    frame = pressures()
    assert math.isclose(with_spread(frame)["estimate"].item(), with_quad(frame), rel_tol=1e-8)
    ours, theirs = best_of(lambda: with_spread(frame)), best_of(lambda: with_quad(frame))
    yield times_faster(work, "a loop over `quad`, for the estimate alone", ours, theirs, None)


def run() -> Iterator[Row]:
    yield from spreads()
    work = f"`df.ar.burden`, {ROWS:,} rows, limits for the total"
    for n, label in ((0, work), (500, "the same, with every prevalence uncertain too")):
        alone = in_own_process("burden", ROWS, n)
        detail = "a first call, with its imports"
        yield Row(label, "1 second", alone["seconds"], 5, False, detail)
        yield Row(label, "1 GB", alone["peak"] / 1e9, 1, False, "the whole process's peak")
    frame, longer = table(ROWS), table(4 * ROWS)
    ours = best_of(lambda: with_epiar(frame))
    theirs = best_of(lambda: with_loop(frame))
    # The loop reads and checks nothing, so it is a yardstick rather than a rival.
    yield times_faster(work, "a NumPy loop over 1,000 draws", ours, theirs, 0.5)
    slower = best_of(lambda: with_epiar(longer))
    detail = f"{slower:.2f} s against {ours:.2f} s"
    yield Row(
        "time per row, at four times the rows",
        "that at 100,000",
        slower / ours / 4,
        1,
        False,
        detail,
    )


if __name__ == "__main__":
    spread = sys.argv[1] in SPREADS
    frame, start = pressures() if spread else table(int(sys.argv[1])), time.perf_counter()
    if spread:
        with_spread(frame, sys.argv[1])
    else:
        with_epiar(frame, int(sys.argv[2]) or None)
    print(json.dumps({"seconds": time.perf_counter() - start, "peak": peak_bytes()}))
