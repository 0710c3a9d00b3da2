"""A journal's table as LaTeX and as Markdown."""

import re
import unicodedata

from epiar._report.paper.journal import (
    PADDING,
    ROWS_ON_A_PAGE,
    TURNED,
    UPRIGHT,
    Journal,
    Text,
    wrapped,
)

_LATEX = {
    **{each: "\\" + each for each in "&%$#_{}"},
    **{each: "{" + each + "}" for each in "[]*"},  # which would be read as options of a new line
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{NOT EQUAL TO}": r"$\neq$",
    "\N{ALMOST EQUAL TO}": r"$\approx$",
    "\N{MINUS SIGN}": "$-$",
    "\N{GREEK SMALL LETTER OMICRON}": "o",
}
_GREEK = re.compile(
    r"GREEK (?:SMALL LETTER (?:FINAL )?(\w+)|CAPITAL LETTER (DELTA|GAMMA|OMEGA|SIGMA))"
)
_MINUS = re.compile(r"(?<![^\s(])-(?=\d|inf)")
# A minus sign is this much wider than the hyphen that the indents were measured with, in ems.
_WIDER = 0.45
# LaTeX's own face takes this much more room than Times.
_ROOMIER = 1.1
_SIZES = {9: "small", 8: "footnotesize", 7: "scriptsize", 5: "tiny"}

# After \begin{document} the two commands are the same error, so the file can tell where it is.
_OPENING = r"""% Compile this file alone, or \input it
% in a document that loads booktabs and longtable.
\ifx\documentclass\usepackage\def\epiarend{}\else
\documentclass{article}
\usepackage[a4paper,margin=2cm,ORIENTATION]{geometry}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\usepackage{booktabs,longtable}
\pagestyle{empty}
\def\epiarend{\end{document}}
\begin{document}
\fi
\begingroup"""


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if greek := _GREEK.fullmatch(name := unicodedata.name(character, "")):
        letter = (greek[1] or "").lower().replace("lamda", "lambda") or greek[2].capitalize()
        return f"$\\{letter}$"
    if name.startswith(("SUBSCRIPT", "SUPERSCRIPT")) and character.isdigit():
        return f"${'_' if name[2] == 'B' else '^'}{{{unicodedata.digit(character)}}}$"
    return character


def _escaped(text: str) -> str:
    found = _MINUS.sub("$-$", "".join(map(_latex_character, text)))
    return re.sub(r"-(?=-)", "-{}", found)


def _latex(cell: Text) -> str:
    text = _escaped(cell.text)
    text = rf"\textbf{{{text}}}" if cell.bold and text else text
    text += rf"\textsuperscript{{{cell.marks}}}" if cell.marks else ""
    return rf"\hspace*{{{cell.indent:.2f}em}}{text}" if cell.indent else text


def _in_line(cells: list[Text]) -> list[Text]:
    """The same indents, for true minus signs."""
    if not any(each.text.startswith("-") for each in cells):
        return cells
    moved = [x.indent + _WIDER * (not x.text.startswith("-")) for x in cells]
    least = min(indent for indent, x in zip(moved, cells, strict=True) if x.text)
    return [
        x._replace(indent=(i - least) * bool(x.text)) for x, i in zip(cells, moved, strict=True)
    ]


def _stacked(cell: Text, lines: list[str], side: str, hangs: str) -> str:
    """Broken into lines here, so that the columns can take their width from any face."""
    parts = [_latex(cell._replace(text=x, marks="")) for x in lines[:-1]]
    parts.append(_latex(cell._replace(text=lines[-1])))
    if len(parts) == 1:
        return parts[0]
    return rf"\begin{{tabular}}[{hangs}]{{@{{}}{side}@{{}}}}" + r"\\".join(parts) + r"\end{tabular}"


def _longtable(part: Journal, title: str) -> list[str]:
    sides, widths = ["r" if each.right else "l" for each in part.columns], part.widths
    head, rules, start = [r"\toprule"], [], 1
    for over, count in part.spans:
        rules += [rf"\cmidrule(lr){{{start}-{start + count - 1}}}"] * bool(over.text)
        start += count
    if part.spans:
        overs = (rf"\multicolumn{{{count}}}{{c}}{{{_latex(x)}}}" for x, count in part.spans)
        head += [" & ".join(overs) + r" \\", "".join(rules)]
    headings = (
        _stacked(each.heading, wrapped(each.heading, width), side, "b")
        for each, side, width in zip(part.columns, sides, widths, strict=True)
    )
    head += [" & ".join(headings) + r" \\", r"\midrule"]
    short = len(part.columns[0].cells) <= ROWS_ON_A_PAGE
    figures = [each.cells if each.right else _in_line(each.cells) for each in part.columns[1:]]
    body = [
        " & ".join([_stacked(label, wrapped(label, widths[0]), "l", "t"), *map(_latex, cells)])
        + (r" \\*" if label.bold or short else r" \\")
        for label, *cells in zip(part.columns[0].cells, *figures, strict=True)
    ]
    caption = (
        rf"\multicolumn{{{len(sides)}}}{{@{{}}l}}{{\makebox[0pt][l]{{\parbox[b]{{\epiarwidth}}"
    )
    caption += rf"{{\raggedright\bfseries {_escaped(title)}}}}}}} \\[0.4em]"
    return [
        rf"\begin{{longtable}}{{{''.join(sides)}}}",
        *[caption] * bool(title),
        *head,
        # A heading that is repeated on each page lines up only in LaTeX's second run.
        *[r"\endfirsthead", *head, r"\endhead"] * (not short),
        *body,
        r"\bottomrule",
        r"\end{longtable}",
        r"\addtocounter{table}{-1}% The title has its own number.",
    ]


def as_latex(journal: Journal) -> str:
    turned, parts = _ROOMIER * sum(journal.widths) > UPRIGHT, journal.parts(TURNED)
    widest = _ROOMIER * max(sum(part.widths) for part in parts)
    fitting = [
        x for size, x in _SIZES.items() if size * widest <= 9 * (TURNED if turned else UPRIGHT)
    ]
    lines = [
        _OPENING.replace("ORIENTATION", "landscape" if turned else "portrait"),
        f"\\{[*fitting, 'tiny'][0]}",
        rf"\setlength\tabcolsep{{{PADDING}em}}\setlength\LTleft{{0pt}}\setlength\LTpost{{0.5em}}",
        rf"\LTchunksize={2 * ROWS_ON_A_PAGE}",
        rf"\ifdim{widest:.0f}em<\linewidth\def\epiarwidth{{{widest:.0f}em}}"
        r"\else\def\epiarwidth{\linewidth}\fi",
    ]
    for number, part in enumerate(parts):
        lines += _longtable(part, journal.title_of(number))
    lines.append(r"\noindent\begin{minipage}{\epiarwidth}\raggedright")
    for note in journal.notes:
        mark = rf"\textsuperscript{{{note.marks}}}\," if note.marks else ""
        lines.append(rf"{mark}{_escaped(note.text)}\par")
    return "\n".join([*lines, r"\end{minipage}\par", r"\endgroup", r"\epiarend", ""])


def _markdown(cell: Text) -> str:
    text = re.sub(r"([\\`*_\[\]|$~#!])", r"\\\1", cell.text)
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    text = f"**{text.strip()}**" if cell.bold and text.strip() else text
    return text + (f"<sup>{cell.marks}</sup>" if cell.marks else "")


def as_markdown(journal: Journal) -> str:
    """Markdown has no headings that span, so each column repeats its own."""
    headings = [
        ": ".join(_markdown(x._replace(bold=False)) for x in (each.over, each.heading) if x.text)
        for each in journal.columns
    ]
    rows = [headings, ["---:" if each.right else ":---" for each in journal.columns]]
    for label, *cells in journal.rows:
        rows.append(["&emsp;" * bool(label.indent) + _markdown(label), *map(_markdown, cells)])
    notes = [
        f"<sup>{x.marks}</sup> " * bool(x.marks) + _markdown(Text(x.text)) for x in journal.notes
    ]
    title = [_markdown(Text(journal.title, bold=True))] * bool(journal.title)
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([*title, table, *notes]) + "\n"
