"""A journal's table as LaTeX and as Markdown."""

import re
import unicodedata

from epiar._report.paper.journal import PADDING, TURNED, UPRIGHT, Journal, Text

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

# After \begin{document} the two commands are the same error, so the file can tell where it is.
_OPENING = r"""% Compile this file alone, or \input it
% in a document that loads booktabs, longtable and array.
\ifx\documentclass\usepackage\def\epiarend{}\else
\documentclass{article}
\usepackage[a4paper,margin=2cm,ORIENTATION]{geometry}
\usepackage[T1]{fontenc}
\usepackage{times,booktabs,longtable,array}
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


def _longtable(part: Journal, widths: list[float]) -> list[str]:
    sides = ["raggedleft" if each.right else "raggedright" for each in part.columns]
    shape = "".join(
        rf">{{\{side}\arraybackslash}}{'b' if i else 'p'}{{{width - 2 * PADDING:.1f}em}}"
        for i, (side, width) in enumerate(zip(sides, widths, strict=True))
    )
    head, rules, start = [r"\toprule"], [], 1
    for over, count in part.spans:
        rules += [rf"\cmidrule(lr){{{start}-{start + count - 1}}}"] * bool(over.text)
        start += count
    if part.spans:
        overs = (rf"\multicolumn{{{count}}}{{c}}{{{_latex(x)}}}" for x, count in part.spans)
        head += [" & ".join(overs) + r" \\", "".join(rules)]
    headings = (_latex(x.heading).replace(r"\% CI", r"\%~CI") for x in part.columns)
    head += [" & ".join(headings) + r" \\", r"\midrule"]
    columns = [
        x.cells if x.right or not i else _in_line(x.cells) for i, x in enumerate(part.columns)
    ]
    body = [
        " & ".join([_latex(label), *(x.text and rf"\mbox{{{_latex(x)}}}" for x in cells)])
        + (r" \\*" if label.bold else r" \\")
        for label, *cells in zip(*columns, strict=True)
    ]
    opening = [rf"\begin{{longtable}}{{{shape}}}", *head]
    return [
        *opening,
        r"\endfirsthead",
        *head,
        r"\endhead",
        *body,
        r"\bottomrule",
        r"\end{longtable}",
    ]


def as_latex(journal: Journal) -> str:
    turned = sum(journal.widths) > UPRIGHT
    parts, room = journal.parts(TURNED), TURNED if turned else UPRIGHT
    widths = [
        [x + _WIDER * 2 * bool(i and not part.columns[i].right) for i, x in enumerate(part.widths)]
        for part in parts
    ]
    widest = max(map(sum, widths))
    size = min(9.0, 9.0 * room / widest)
    lines = [
        _OPENING.replace("ORIENTATION", "landscape" if turned else "portrait"),
        rf"\fontsize{{{size:.1f}}}{{{1.25 * size:.1f}}}\selectfont",
        rf"\setlength\tabcolsep{{{PADDING}em}}\setlength\LTleft{{0pt}}\setlength\LTpost{{0.5em}}",
    ]
    if journal.title:
        lines.append(
            rf"\noindent\parbox{{{widest:.1f}em}}{{\bfseries {_escaped(journal.title)}}}\par"
        )
    for part, own in zip(parts, widths, strict=True):
        # A table without a caption must not use up a number.
        lines += [*_longtable(part, own), r"\addtocounter{table}{-1}"]
    lines.append(rf"\noindent\begin{{minipage}}{{{widest:.1f}em}}\raggedright")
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
