"""The layout of the frames that results return."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from html import escape
from textwrap import fill
from typing import Any

import pandas as pd

from epiar._intervals import check_options, find
from epiar._intervals.inference import Inference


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


def frame_of_shares(
    shares: Mapping[Any, Inference],
    names: Sequence[str],
    alpha: float,
    method: str | None,
    options: dict[str, Any],
) -> pd.DataFrame:
    """A row for each of some parts of a fraction."""
    sample = next(iter(shares.values())).sample
    chosen = find(sample, sample.fraction, method)
    check_options(options, [chosen])
    rows = [each.frame({sample.fraction: chosen}, alpha, options) for each in shares.values()]
    return pd.concat(rows).set_axis(labelled_index(list(shares), names))


class NotedFrame(pd.DataFrame):
    """A frame that prints ``attrs["notes"]`` under itself. Frames made from it are plain ones."""

    def __repr__(self) -> str:
        notes = (fill(each, 88) for each in self.attrs.get("notes", ()))
        return "\n".join([repr(pd.DataFrame(self)), *notes])

    def _repr_html_(self) -> str | None:
        table = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        notes = (f"<p>{escape(each)}</p>" for each in self.attrs.get("notes", ()))
        return table and "".join([table, *notes])


def with_notes(frame: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    noted = NotedFrame(frame)
    noted.attrs["notes"] = list(dict.fromkeys(map(str, notes)))
    return noted
