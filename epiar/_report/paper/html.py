"""A journal's table as HTML. Its styles are inline, since notebooks strip style sheets."""

from html import escape

from epiar._report.paper.journal import Journal, Text

_RULE = "1px solid currentColor"
_CELL = "padding:0.2em 0.6em;border:none;"


def _cell(tag: str, text: Text, style: str, attributes: str = "") -> str:
    style = f"{_CELL}font-weight:{'bold' if text.bold else 'normal'};{style}"
    if text.indent:
        style += f"padding-left:calc(0.6em + {2 * text.indent:.2f}ch);"
    marks = f"<sup>{text.marks}</sup>" if text.marks else ""
    return f'<{tag}{attributes} style="{style}">{escape(text.text)}{marks}</{tag}>'


def _row(cells: list[str]) -> str:
    return f'<tr style="background:none">{"".join(cells)}</tr>'


def as_html(journal: Journal) -> str:
    sides = [f"text-align:{'right' if each.right else 'left'};" for each in journal.columns]
    # A rule under a heading that spans stops short of the next, so that the two are told apart.
    under = "background:linear-gradient(currentColor,currentColor) bottom/92% 1px no-repeat;"
    head = [
        [
            _cell("th", over, "text-align:center;" + under * bool(over.text), f' colspan="{count}"')
            for over, count in journal.spans
        ],
        [
            _cell(
                "th",
                x.heading,
                f"{side}vertical-align:bottom;border-bottom:{_RULE};",
                ' scope="col"',
            )
            for x, side in zip(journal.columns, sides, strict=True)
        ],
    ]
    body = [
        [
            _cell("th", label, sides[0], ' scope="row"'),
            *(
                _cell("td", x, f"{side}white-space:nowrap;")
                for x, side in zip(cells, sides[1:], strict=True)
            ),
        ]
        for label, *cells in journal.rows
    ]
    caption = "caption-side:top;text-align:left;font-weight:bold;padding-bottom:0.4em;color:inherit"
    notes = "".join(
        '<p style="margin:0.2em 0;font-size:0.85em;text-align:left">'
        f"{f'<sup>{x.marks}</sup> ' if x.marks else ''}{escape(x.text)}</p>"
        for x in journal.notes
    )
    return "\n".join(
        [
            '<div class="tex2jax_ignore mathjax_ignore" style="display:inline-block">',
            '<table style="border-collapse:collapse;table-layout:auto;margin:0 0 0.4em;'
            f'font-variant-numeric:tabular-nums;border-top:{_RULE};border-bottom:{_RULE}">',
            *[f'<caption style="{caption}">{escape(journal.title)}</caption>']
            * bool(journal.title),
            "<thead>",
            *map(_row, filter(None, head)),
            "</thead><tbody>",
            *map(_row, body),
            "</tbody></table>",
            f'<div style="width:0;min-width:100%">{notes}</div></div>',
        ]
    )


def as_page(journal: Journal) -> str:
    return (
        f'<!DOCTYPE html>\n<html lang="en">\n<head><meta charset="utf-8">'
        f"<title>{escape(journal.title or 'Table')}</title></head>\n"
        f'<body style="font-family:serif">\n{as_html(journal)}\n</body>\n</html>\n'
    )
