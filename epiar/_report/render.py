"""Summaries as text, HTML, LaTeX and CSV, in which a user's labels always stay plain text."""

from __future__ import annotations

import csv
import html
import io
import textwrap
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from epiar._core.words import NUMBER, inert
from epiar._report.section import Section

WIDTH = 80
_GAP = 2
_NARROWEST = 16
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "},
    **{"≤": r"$\leq$", "≥": r"$\geq$", "\N{MINUS SIGN}": "$-$"},
}


def _latex(text: str) -> str:
    if NUMBER.fullmatch(text):
        return (
            text.replace("-", "$-$")
            .replace("inf", r"$\infty$")
            .replace("%", r"\%")
            .replace("$$", "")
        )
    return "".join(_LATEX.get(character, character) for character in text)


def _csv(rows: Sequence[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([[inert(c) for c in row] for row in rows])
    return text.getvalue()


def _wrapped(text: str, width: int, first: str = "", rest: str = "") -> list[str]:
    lines = textwrap.wrap(
        text, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )
    return lines or [""]


class _Table(SimpleTable):
    """Every format reads the cells as they are now, since users edit them."""

    def __init__(self, section: Section):
        super().__init__([list(row) for row in section.rows], list(section.header) or None)
        self.title, self._text_columns = section.title, section.text_columns

    @property
    def section(self) -> Section:
        return _section_of(self, self._text_columns)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _Table, (self.section,)

    def as_text(self, **_: Any) -> str:
        return _Layout(self.section).as_text()

    def as_html(self, **_: Any) -> str:
        return _Layout(self.section).as_html()

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return _Layout(self.section).as_latex_tabular()

    def as_csv(self, **_: Any) -> str:
        return _Layout(self.section).as_csv()


def _section_of(table: SimpleTable, text_columns: tuple[int, ...] = (0,)) -> Section:
    width = max(map(len, table), default=0)
    lines = [[str(cell.data) for cell in row] + [""] * (width - len(row)) for row in table]
    headed = bool(lines) and table[0].datatype == "header"
    return Section(table.title or "", lines[0] if headed else (), lines[headed:], text_columns)


class _Layout:
    def __init__(self, section: Section):
        self.section, self.title = section, section.title
        self.lines = [section.header, *section.rows] if section.header else list(section.rows)

    def _blocks(self) -> list[dict[int, int]]:
        """Column widths that fit the page; the first column repeats if they need several blocks."""
        natural = [max(map(len, column)) for column in zip(*self.lines, strict=True)]
        if not natural:
            return []
        rows = self.section.rows or self.lines
        body = [max(map(len, column)) for column in zip(*rows, strict=True)]
        least = [
            min(width, _NARROWEST if i in self.section.text_columns else max(body[i], 10), 30)
            for i, width in enumerate(natural)
        ]
        groups = [[0]]
        for column in range(1, len(natural)):
            if sum(least[i] + _GAP for i in groups[-1]) + least[column] > WIDTH:
                groups.append([0])
            groups[-1].append(column)
        blocks = [{i: natural[i] for i in group} for group in groups]
        for widths in blocks:
            while sum(widths.values()) + _GAP * (len(widths) - 1) > WIDTH:
                widths[max(widths, key=lambda i: widths[i] - least[i])] -= 1
        return blocks

    def as_text(self) -> str:
        lines = _wrapped(self.title, WIDTH) if self.title else []
        for block, widths in enumerate(self._blocks()):
            if block:
                lines.append("")
            for row in self.lines:
                cells = {i: _wrapped(row[i], width) for i, width in widths.items()}
                for depth in range(max(map(len, cells.values()))):
                    parts = [
                        (str.ljust if i in self.section.text_columns else str.rjust)(
                            cell[depth] if depth < len(cell) else "", widths[i]
                        )
                        for i, cell in cells.items()
                    ]
                    lines.append((" " * _GAP).join(parts).rstrip())
        return "\n".join(lines)

    def as_html(self) -> str:
        def line(row: Sequence[str], heading: bool) -> str:
            cells = []
            for i, cell in enumerate(row):
                tag = "th" if heading else "td"
                side = "left" if i in self.section.text_columns else "right"
                style = f"text-align:{side};padding:0.2em 0.6em"
                if side == "right" and not heading:
                    style += ";white-space:nowrap"
                cells.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
            return f"<tr>{''.join(cells)}</tr>"

        style = (
            "caption-side:top;text-align:left;font-weight:bold;color:inherit;padding:0.2em 0.6em"
        )
        parts = ['<table class="simpletable" style="margin:0 0 1em 0;table-layout:auto">']
        if self.title:
            parts.append(f'<caption style="{style}">{html.escape(self.title)}</caption>')
        if self.section.header:
            parts.append(f"<thead>{line(self.section.header, True)}</thead>")
        body = "\n".join(line(row, False) for row in self.section.rows)
        return "\n".join([*parts, f"<tbody>{body}</tbody>", "</table>"])

    def as_latex_tabular(self) -> str:
        parts = [rf"\noindent\textit{{{_latex(self.title)}}}\par\nopagebreak"] if self.title else []
        for widths in self._blocks():
            columns = ""
            for i, width in widths.items():
                side = "l" if i in self.section.text_columns else "r"
                wraps = width < max(len(row[i]) for row in self.lines)
                columns += rf"p{{{0.92 * width / WIDTH:.2f}\linewidth}}" if wraps else side
            rows = [" & ".join(_latex(row[i]) for i in widths) + r" \\" for row in self.lines]
            rows[1:1] = [r"\midrule"] if self.section.header else []
            parts += [rf"\noindent\begin{{tabular}}{{@{{}}{columns}@{{}}}}", r"\toprule", *rows]
            parts += [r"\bottomrule", r"\end{tabular}\par\medskip"]
        return "\n".join(parts)

    def as_csv(self) -> str:
        return _csv(([[self.title]] if self.title else []) + [list(row) for row in self.lines])


class Report(Summary):
    """A statsmodels `Summary`. Its LaTeX needs the booktabs package, as statsmodels' does."""

    def __init__(self, heading: str, sections: Sequence[Section], notes: Sequence[str]):
        super().__init__()
        self._heading, self._notes = heading, list(notes)
        self.tables = [_Table(section) for section in sections if section.rows]

    @property
    def _remarks(self) -> list[str]:
        return self._notes + (self.extra_txt.splitlines() if self.extra_txt else [])

    def as_text(self) -> str:
        body = f"\n{'-' * WIDTH}\n".join(table.as_text() for table in self.tables)
        heading = [line.center(WIDTH).rstrip() for line in _wrapped(self._heading, WIDTH)]
        notes = [line for note in self._remarks for line in _wrapped(note, WIDTH, "- ", "  ")]
        return "\n".join(
            [*heading, "=" * WIDTH, body, "=" * WIDTH, *(["Notes", *notes] if notes else [])]
        )

    def as_html(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self._remarks)
        return "\n".join(
            [
                # These classes stop a notebook from reading "$" in a label as mathematics.
                '<div class="epiar-summary tex2jax_ignore mathjax_ignore">',
                f"<p><strong>{html.escape(self._heading)}</strong></p>",
                *(table.as_html() for table in self.tables),
                *([f'<ul style="font-size:smaller;max-width:60em">{notes}</ul>'] if notes else []),
                "</div>",
            ]
        )

    def as_latex(self) -> str:
        return "\n".join(
            [
                r"\begingroup\small\raggedright\setlength{\tabcolsep}{4pt}",
                rf"\noindent\textbf{{{_latex(self._heading)}}}\par\nopagebreak\medskip",
                *(table.as_latex_tabular() for table in self.tables),
                *(rf"\noindent {_latex(note)}\par" for note in self._remarks),
                r"\endgroup",
            ]
        )

    def as_csv(self) -> str:
        parts = [_csv([[self._heading]]), *(table.as_csv() for table in self.tables)]
        return "\n".join([*parts, _csv([[note] for note in self._remarks])])

    def __repr__(self) -> str:
        return self.as_text()

    def __reduce__(self) -> tuple[Any, ...]:
        # A plain SimpleTable does not survive pickling, so one that a user added is copied.
        tables = [t if isinstance(t, _Table) else _Table(_section_of(t)) for t in self.tables]
        return Report, (self._heading, [], self._remarks), {"tables": tables}
