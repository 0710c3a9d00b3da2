"""The content of a summary, before it is given a format."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Section(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    #: Columns that hold words, and so are set flush left and may wrap.
    text_columns: tuple[int, ...] = (0,)


def report(heading: str, sections: Sequence[Section], notes: Sequence[str]) -> "Summary":
    from epiar._report.render import Report  # statsmodels is slow to import

    return Report(heading, sections, list(dict.fromkeys(notes)))
