"""Published counts, and ways to turn counts into records."""

from pathlib import Path

import numpy as np
import pandas as pd

ENDOMETRIAL = [[12, 43], [7, 121]]
BLADDER = [[31, 42, 17], [11, 23, 12]]
HODGKIN = [[[3, 5], [6, 13]], [[4, 8, 17], [9, 21, 18]]]
OESTROGEN = [[55, 19], [128, 164]]
CHOLESTEROL = [[72, 684], [20, 553]]
SMOKING_BY_AGE = [
    [[8, 27], [2, 34]],
    [[36, 43], [15, 41]],
    [[36, 45], [19, 37]],
    [[16, 21], [14, 35]],
]
UNMATCHED = ["case_control", "cohort", "cross_sectional"]


def reference(name):
    """Figures recomputed independently for the scenarios of Lui, Nuamah and Park."""
    return pd.read_csv(Path(__file__).parent / "data" / f"{name}.csv")


def as_tables(counts):
    return [np.array(table) for table in (counts if np.ndim(counts[0]) == 2 else [counts])]


def sets_of(counts):
    """One shuffled row per matched set: columns case, c0, c1, ..."""
    rows = []
    for table in as_tables(counts):
        size = table.shape[1] - 1
        for (row, column), n in np.ndenumerate(table):
            rows += [dict(enumerate([1 - row, *[1] * (size - column), *[0] * column]))] * n
    frame = pd.DataFrame(rows).sample(frac=1, random_state=1)
    return frame.set_axis(["case", *(f"c{i}" for i in range(frame.shape[1] - 1))], axis=1)


def people_of_sets(counts):
    """One shuffled row per person: columns id, y, x."""
    long = sets_of(counts).rename_axis("id").reset_index().melt("id", value_name="x").dropna()
    return long.assign(y=long.pop("variable") == "case").sample(frac=1, random_state=2)


def people_of(tables):
    """One shuffled row per person: columns s (the stratum), x, y."""
    cells = np.reshape(tables, (-1, 2, 2))
    rows = [(s, 1 - x, 1 - y) for (s, x, y), n in np.ndenumerate(cells) for _ in range(n)]
    return pd.DataFrame(rows, columns=["s", "x", "y"]).sample(frac=1, random_state=3)


def limits(result, measure, method=None, **options):
    return result.conf_int(method=method, measure=measure, **options).loc[measure].to_numpy()
