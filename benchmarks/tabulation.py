"""Counting records in pandas: speed beside the hand-written recipes, memory and scaling."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import epiar
from benchmarks.timing import Row, best_of

ROWS = 10_000_000
SETS = 1_000_000
#: "About tenfold": caches make the larger of two sizes somewhat slower per row.
MOST_GROWTH = 12


def cohort(rows: int, kind: str = "0/1 integers") -> pd.DataFrame:
    rng = np.random.default_rng(1)
    exposed = rng.random(rows) < 0.3
    ill = rng.random(rows) < np.where(exposed, 0.2, 0.1)
    frame = pd.DataFrame({"ill": ill, "exposed": exposed}).astype("int64")
    if kind == "0/1 integers":
        return frame
    frame = frame.apply(lambda codes: pd.Categorical.from_codes(codes, ["no", "yes"]))
    return frame.astype(str) if kind == "yes/no text" else frame


def matched(sets: int, spacing: int = 1) -> pd.DataFrame:
    """Shuffled sets of a case and three controls, with ids `spacing` apart."""
    rng = np.random.default_rng(2)
    order = rng.permutation(4 * sets)
    case = order % 4 == 0
    exposed = rng.random(4 * sets) < np.where(case, 0.4, 0.25)
    return pd.DataFrame({"id": order // 4 * spacing, "case": case * 1, "exposed": exposed * 1})


def analyse_cohort(frame: pd.DataFrame) -> object:
    return epiar.ar(frame).cohort("ill", "exposed").params


def analyse_sets(frame: pd.DataFrame) -> object:
    return epiar.ar(frame).matched(outcome="case", exposure="exposed", groups="id").params


def sets_by_hand(frame: pd.DataFrame) -> object:
    return (
        frame.assign(exposed_case=frame["case"] * frame["exposed"])
        .groupby("id")
        .agg(size=("case", "size"), exposed=("exposed", "sum"), case=("exposed_case", "sum"))
        .value_counts()
    )


def extra_memory(work: Callable[[], object]) -> int:
    """Peak bytes allocated by Python, NumPy and pandas' hash tables."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def speed(
    work: str, ours: Callable[[], object], beside: str, theirs: Callable[[], object], target: float
) -> Row:
    mine, other = best_of(ours, 5), best_of(theirs)
    return Row(work, beside, other / mine, target, detail=f"{mine:.3f} s and {other:.3f} s")


def memory(work: str, analyse: Callable[[pd.DataFrame], object], frame: pd.DataFrame) -> Row:
    used, held = extra_memory(partial(analyse, frame)), frame.memory_usage(index=False).sum()
    detail = f"{used / 1e6:.1f} MB and {held / 1e6:.0f} MB"
    return Row(f"Extra memory, {work}", "the columns read", used / held, 1, False, detail)


def growth(
    work: str, analyse: Callable[[pd.DataFrame], object], small: pd.DataFrame, large: pd.DataFrame
) -> Iterator[Row]:
    calls = [partial(analyse, frame) for frame in (small, large)]
    beside = "a tenth of the rows"
    before, after = (best_of(call, 5) for call in calls)
    detail = f"{after:.3f} s and {before:.3f} s"
    yield Row(f"Growth in time, {work}", beside, after / before, MOST_GROWTH, False, detail)
    before, after = (extra_memory(call) / 1e6 for call in calls)
    detail = f"{after:.1f} MB and {before:.1f} MB"
    yield Row(f"Growth in memory, {work}", beside, after / before, MOST_GROWTH, False, detail)


def run() -> Iterator[Row]:
    for kind, target in (("0/1 integers", 5), ("yes/no text", 2), ("categoricals", 2)):
        frame, work = cohort(ROWS, kind), f"`cohort`, 10 million rows of {kind}"
        crosstab = partial(pd.crosstab, frame["exposed"], frame["ill"])
        yield speed(work, partial(analyse_cohort, frame), "`pd.crosstab`", crosstab, target)
        yield memory(work, analyse_cohort, frame)
    yield from growth("`cohort`, 10 million rows", analyse_cohort, cohort(ROWS // 10), cohort(ROWS))

    frame, work = matched(SETS), "`matched`, 1 million shuffled sets of 4"
    recipe = "`groupby().agg().value_counts()`"
    yield speed(work, partial(analyse_sets, frame), recipe, partial(sets_by_hand, frame), 4)
    yield memory(work, analyse_sets, frame)
    yield memory(f"{work}, ids up to 10^18", analyse_sets, matched(SETS, spacing=10**12))
    yield from growth(work, analyse_sets, matched(SETS // 10), frame)
