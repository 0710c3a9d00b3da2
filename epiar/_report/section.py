"""The content of a summary, before it is given a format."""

from collections.abc import Sequence
from typing import NamedTuple


class Section(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    #: Columns that hold words, and so are set flush left and may wrap.
    text_columns: tuple[int, ...] = (0,)
