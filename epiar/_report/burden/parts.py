"""A burden's subtotals by stratum, outcome, factor or level, each with its own limits."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core.errors import InputError
from epiar._core.progress import progress
from epiar._designs.burden.sample import Burden
from epiar._designs.sample import Sample
from epiar._intervals.burden import number_of_draws
from epiar._intervals.inference import Inference
from epiar._records.burden.table import BurdenTable

MEASURES = ("attributable_cases", "paf")
#: Subtotals times draws that are held at once.
_HELD = 2**20
_MOST_LEVELS = 200


class Parts(NamedTuple):
    names: list[Any]
    labels: list[Hashable]
    #: Samples, or batches of them, made one at a time as their draws are large.
    samples: Iterable[Sample]
    batches: int

    def frame(self, methods: dict[str, str], alpha: float) -> pd.DataFrame:
        """The tidy frame, with the measures of each part one after another."""
        frames = []
        for sample in progress(self.samples, "Subtotals", self.batches):
            inference = Inference(sample)
            frames.append(inference.frame(inference.choose(methods, list(methods), {}), alpha, {}))
        return pd.concat(frames)


def of_cells(table: BurdenTable, names: Sequence[Hashable], alpha: float) -> Parts:
    group, labels = table.groups(names)
    step = max(1, _HELD // number_of_draws(table.length, alpha))

    def batches() -> Iterator[Sample]:
        for part in table.split(group // step):
            yield Burden(part, part.groups(names).codes)

    return Parts(list(names), labels, batches(), math.ceil(len(labels) / step))


def of_factors(table: BurdenTable) -> Parts:
    tables = table.by_factor()
    return Parts([table.request.factor], list(tables), map(Burden, tables.values()), len(tables))


def of_levels(table: BurdenTable) -> Parts:
    """Each level's part of its factor's burden, with that factor taken alone."""
    request = table.request
    found = [
        (factor, own, level)
        for factor, own in table.by_factor().items()
        for level in np.unique(own.rows.level).tolist()
    ]
    if len(found) > _MOST_LEVELS:
        raise InputError(
            f"There are {len(found):,} levels or doses, and at most {_MOST_LEVELS} can be listed. "
            "Name a column of bands in level=."
        )
    name = next(x for x in (request.level, request.exposure, "level") if x is not None)
    samples = (Burden(own, counted=own.rows.level == level) for _, own, level in found)
    if request.factor is None:
        return Parts([name], [table.levels[level] for *_, level in found], samples, len(found))
    return Parts(
        [request.factor, name], [(f, table.levels[i]) for f, _, i in found], samples, len(found)
    )


def count_levels(table: BurdenTable) -> int:
    """Over all factors."""
    return len(np.unique(table.rows.factor * len(table.levels) + table.rows.level))
