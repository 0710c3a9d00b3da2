"""A finished table, as a file for a manuscript."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import pandas as pd

from epiar._core.errors import InputError, unknown
from epiar._report.paper.html import as_page
from epiar._report.paper.journal import journal_of
from epiar._report.paper.markup import as_latex, as_markdown
from epiar._report.paper.office import write_excel, write_word

_WRITERS = {".docx": write_word, ".xlsx": write_excel}
_MARKUPS = {".html": as_page, ".tex": as_latex, ".md": as_markdown}


def save_table(table: pd.DataFrame, path: str | PathLike[str], *, title: str | None = None) -> None:
    """Write a table with its title and footnotes, as Word, Excel, HTML, LaTeX or Markdown.

    It is laid out as a notebook shows it: each factor is named once with its levels indented,
    headings span their columns, and letters tie the footnotes to their rows.

    Parameters
    ----------
    table : DataFrame
        From `risk_factor_table`. You can first select rows, drop columns, change cells, or add
        sentences to ``table.attrs["notes"]``. Any other DataFrame is written in the same style.
    path : str or path
        Its ending chooses the format: ``.docx``, ``.xlsx``, ``.html``, ``.tex`` or ``.md``. A file
        of that name is replaced.
    title : str, optional
        The line above the table, with its number if it should have one.

    Raises
    ------
    ImportError
        For Word without python-docx, or Excel without openpyxl. The ``tables`` extra has both.

    Notes
    -----
    In Word and LaTeX, a wide table turns its page, and one that is wider still is continued below,
    group by group. The LaTeX file compiles alone, and can also be the ``\\\\input`` of a document
    that loads ``booktabs`` and ``longtable``. Labels stay text in every format, even if
    they look like formulas, dates or markup.

    Examples
    --------
    >>> import epiar
    >>> heart, factors = epiar.datasets.load("heart"), ["smoking", "hypertension"]
    >>> joint = heart.ar.adjusted("case ~ smoking + hypertension", factors, design="case_control")
    >>> table = epiar.risk_factor_table(joint)
    >>> epiar.save_table(table, "table2.docx", title="Table 2. Risk factors")  # doctest: +SKIP
    """
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"save_table needs a DataFrame, and got a {type(table).__name__}. Make the table "
            "first, with epiar.risk_factor_table."
        )
    if not isinstance(path, str | PathLike):
        raise InputError("Give the file's name, as in save_table(table, 'table2.docx').")
    if table.empty:
        raise InputError("The table has no rows or no columns, so there is nothing to write.")
    path = Path(path).expanduser()
    if (ending := path.suffix.lower()) not in _WRITERS | _MARKUPS:
        raise unknown("ending for a table's file:", ending, [*_WRITERS, *_MARKUPS])
    journal = journal_of(table, "" if title is None else str(title))
    if ending in _WRITERS:
        _WRITERS[ending](journal, path)
    else:
        path.write_text(_MARKUPS[ending](journal), encoding="utf-8")
