"""A journal's table as a Word document and as an Excel workbook."""

from __future__ import annotations

import math
from importlib import import_module
from pathlib import Path
from typing import Any

from epiar._report.paper.journal import (
    LETTERS,
    PADDING,
    ROWS_ON_A_PAGE,
    TURNED,
    UPRIGHT,
    Journal,
    Text,
    width_of,
    wrapped,
)

_FONT, _POINTS = "Times New Roman", 9.0
_RAISED = str.maketrans(LETTERS + ",", "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻ\N{THIN SPACE}")


def _require(module: str, package: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Writing {kind} needs {package}, which is in epiar's 'tables' extra. Install it with: "
            f"pip install {package}"
        ) from error


def write_word(journal: Journal, path: Path) -> None:
    document = _require("docx", "python-docx", "a Word file").Document()
    from docx.enum.section import WD_ORIENT
    from docx.shared import Cm, Pt

    document.core_properties.author = document.core_properties.comments = ""
    document.core_properties.title = journal.title[:255]
    page, turned = document.sections[0], sum(journal.widths) > UPRIGHT
    sides = [Cm(21), Cm(29.7)]
    page.page_width, page.page_height = sides[::-1] if turned else sides
    page.orientation = WD_ORIENT.LANDSCAPE if turned else WD_ORIENT.PORTRAIT
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    parts, room = journal.parts(TURNED), TURNED if turned else UPRIGHT
    widest = max(sum(part.widths) for part in parts)
    size = math.floor(2 * _POINTS * min(1, room / widest)) / 2
    normal = document.styles["Normal"]
    normal.font.name, normal.font.size = _FONT, Pt(size)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = Pt(0), 1
    for number, part in enumerate(parts):
        if title := journal.title_of(number):
            caption = document.add_paragraph()
            _write(caption, Text(title, bold=True), size)
            layout = caption.paragraph_format
            layout.keep_with_next, layout.space_after = True, Pt(4)
            layout.space_before = Pt(12 * bool(number))
        _word_table(document, part, size, room / sum(part.widths))
    for number, note in enumerate(journal.notes):
        paragraph = document.add_paragraph()
        paragraph.paragraph_format.space_before = Pt(1 if number else 4)
        if note.marks:
            paragraph.add_run(note.marks + " ").font.superscript = True
        paragraph.add_run(note.text)
    document.save(str(path))


def _write(paragraph: Any, text: Text, size: float) -> None:
    from docx.shared import Pt

    paragraph.add_run(text.text).bold = text.bold or None
    if text.marks:
        paragraph.add_run(text.marks).font.superscript = True
    if text.indent:
        paragraph.paragraph_format.left_indent = Pt(text.indent * size)


def _element(name: str, **attributes: object) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    return OxmlElement(f"w:{name}", {qn(f"w:{key}"): str(x) for key, x in attributes.items()})


def _word_table(document: Any, part: Journal, size: float, spare: float) -> None:
    """`spare` is the room over the width that the table needs."""
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT as VERTICAL
    from docx.enum.text import WD_ALIGN_PARAGRAPH as ALIGN
    from docx.shared import Pt

    head = [[x.over for x in part.columns]] * bool(part.spans) + [[x.heading for x in part.columns]]
    rows = [*head, *part.rows]
    short = len(rows) - len(head) <= ROWS_ON_A_PAGE
    table = document.add_table(len(rows), len(part.columns))
    table.autofit = False
    # Word's own padding is a little more than the layout's.
    widths = [Pt((x + 0.3) * size * min(max(spare, 1), 1.25)) for x in part.widths]
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for number, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
        cells, spanning = row.cells, number < len(head) - 1
        for cell, width in zip(cells, widths, strict=True):
            cell.width = width
        if spanning:
            start, merged = 0, []
            for _, count in part.spans:
                merged.append(cells[start].merge(cells[start + count - 1]))
                start += count
            cells, texts = merged, [over for over, _ in part.spans]
        for cell, text, column, width in zip(cells, texts, part.columns, widths, strict=False):
            (paragraph,) = cell.paragraphs
            _write(paragraph, text, size)
            layout = paragraph.paragraph_format
            layout.alignment = ALIGN.CENTER if spanning else ALIGN.RIGHT if column.right else None
            if number + 1 == len(head) and not column.right:
                # Less room makes a heading break before its brackets, and not within them.
                lines = wrapped(text, column.width)
                needed = max(width_of(each, True) for each in lines) + 2.5
                layout.right_indent = max(0, width - Pt(needed * size)) if len(lines) > 1 else None
            layout.space_before = layout.space_after = Pt(1)
            layout.keep_with_next = number + 1 < len(rows) and (short or texts[0].bold)
            cell.vertical_alignment = VERTICAL.BOTTOM
    _rule(document.element.body.tbl_lst[-1], len(head))


def _rule(table: Any, headings: int) -> None:
    """A journal's rules, and headings that repeat on each page, for which there is no call."""
    rows = table.tr_lst
    for number, row in enumerate(rows, 1):
        row.get_or_add_trPr().append(_element("cantSplit"))
        if number <= headings:
            row.trPr.append(_element("tblHeader"))
        sides = ["top"] * (number == 1) + ["bottom"] * (number in (headings, len(rows)))
        for cell in row.tc_lst:
            borders, paragraph = _element("tcBorders"), cell.p_lst[0]
            borders.extend(_element(side, val="single", sz=6, color="000000") for side in sides)
            cell.tcPr.vAlign.addprevious(borders)
            if number < headings and paragraph.text:  # this stops short of the next group's
                under = _element("pBdr")
                under.append(_element("bottom", val="single", sz=4, space=1, color="000000"))
                paragraph.pPr.spacing.addprevious(under)


def write_excel(journal: Journal, path: Path) -> None:
    workbook = _require("openpyxl", "openpyxl", "an Excel file").Workbook()
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    sheet, count, rule = workbook.active, len(journal.columns), Side("thin")
    sheet.title, sheet.sheet_view.showGridLines, workbook.properties.creator = "Table", False, None
    widths = [x + 2 * PADDING for x in journal.widths]

    def put(row: int, column: int, text: Text, span: int = 1, **alignment: Any) -> Any:
        cell = sheet.cell(row, column, text.text or None)
        if text.text:
            cell.data_type = "s"  # or a label such as =1+1 would be a formula
        # A mark is part of how the cell is shown, so that its value stays as it was typed.
        cell.number_format = f'@"{text.marks.translate(_RAISED)}"' if text.marks else "@"
        cell.font, cell.alignment = Font(_FONT, 10, b=text.bold), Alignment(**alignment)
        if span > 1:
            sheet.merge_cells(None, row, column, row, column + span - 1)
        if alignment.get("wrap_text"):
            room = sum(widths[column - 1 : column - 1 + span]) - 2 * PADDING
            height = 14 * math.ceil(1.1 * width_of(text.text, text.bold) / room)
            sheet.row_dimensions[row].height = max(height, sheet.row_dimensions[row].height or 14)
        return cell

    row = 1
    if journal.title:
        put(row, 1, Text(journal.title, bold=True), count, wrap_text=True)
        row += 1
    top, column = row, 1
    for over, span in journal.spans:
        put(row, column, over, span, horizontal="center")
        column += span
    row += bool(journal.spans)
    for column, each in enumerate(journal.columns, 1):
        sheet.column_dimensions[get_column_letter(column)].width = 1.7 * widths[column - 1]
        side = "right" if each.right or column > 1 else "left"
        put(row, column, each.heading, horizontal=side, wrap_text=True)
        for below, text in enumerate(each.cells, row + 1):
            indent = bool(text.indent and column == 1)
            put(below, column, text, horizontal=side, indent=indent, wrap_text=column == 1)
        last = row + len(each.cells)
        for place in {top, row, last}:
            under = place in (row, last) or each.over.text
            sides = {"top": rule if place == top else None, "bottom": rule if under else None}
            sheet.cell(place, column).border = Border(**sides)
    for below, note in enumerate(journal.notes, last + 1):
        said = f"{note.marks.translate(_RAISED)} {note.text}".strip()
        put(below, 1, Text(said), count, wrap_text=True, vertical="top")
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    sheet.page_setup.orientation = "landscape" if sum(journal.widths) > UPRIGHT else "portrait"
    workbook.save(path)
