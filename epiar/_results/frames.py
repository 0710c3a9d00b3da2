"""The layout of the frames that results return."""

from collections.abc import Hashable, Iterable, Sequence

import pandas as pd


def as_levels(key: Hashable, count: int) -> tuple[Hashable, ...]:
    """A collection's key, with an entry for each of its `count` names."""
    return key if isinstance(key, tuple) and count > 1 else (key,)


def labelled_index(
    keys: Sequence[Hashable], names: Sequence[str], measures: Iterable[str] | None = None
) -> pd.Index:
    """An index with a level for each name, and a last one for the measures if they are given."""
    rows = [as_levels(key, len(names)) for key in keys]
    if measures is not None:
        rows = [(*row, measure) for row, measure in zip(rows, measures, strict=True)]
        return pd.MultiIndex.from_tuples(rows, names=[*names, "measure"])
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(rows, names=list(names))
    return pd.Index(keys, name=names[0], tupleize_cols=False)


def only_limits(frame: pd.DataFrame) -> pd.DataFrame:
    """A tidy frame as statsmodels' ``conf_int`` lays it out."""
    return frame[["ci_lower", "ci_upper"]].set_axis([0, 1], axis=1)
