"""Finding the named columns, and saying why a file's are not there."""

from collections.abc import Hashable, Iterable, Sequence
from difflib import get_close_matches

import pandas as pd

from epiar._core.errors import InputError
from epiar._records.engines.source import Source
from epiar._records.values.spelling import key, squeeze, tidy
from epiar._records.values.variable import listed

_HEADER_DEPTH = 30
_MOST_LISTED = 25
_BYTE_ORDER_MARKS = {"\ufeff": "utf-8-sig", "ï»¿": "utf-8-sig", "ÿþ": "utf-16", "þÿ": "utf-16"}
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}


def check_columns(source: Source, names: Iterable[Hashable]) -> None:
    """Refuse a name that is absent or unclear, and keep the others in ``source.named``."""
    names = list(names)
    found = source.columns.counts
    for name in names:
        if not pd.api.types.is_hashable(name):
            raise InputError(
                f"Name each column by its label, such as 'smoker'; got a {type(name).__name__}. "
                "Add computed values to the frame first, with df.assign(...)."
            )
        if name not in found:
            raise InputError(f"There is no column {name!r}. {_why_absent(source, name)}")
        # read_csv and read_excel rename a second "x" to "x.1", and Polars to "x_duplicated_0".
        twins = [f"{name}.1", f"{name}_duplicated_0"]
        twin = next((each for each in twins if each in found and each not in names), None)
        if found[name] > 1 or twin:
            renamed = f" (the reader renamed the second to {twin!r})" if twin else ""
            raise InputError(
                f"The column name {name!r} is repeated{renamed}, so it is unclear which is meant. "
                "Rename or drop one, or read the file with usecols= or with names= and header=0."
            )
    source.named.update(dict.fromkeys(names))


def _why_absent(source: Source, name: Hashable) -> str:
    head = source.head(_HEADER_DEPTH)
    if name in head.index.names:
        return "It is in the index: call df.reset_index() first."
    headers = [column for column in source.columns if isinstance(column, str)]
    return (
        _spoiled_name(headers, str(name))
        or _wrong_separator(headers, str(name))
        or _header_further_down(head, str(name))
        or _nearest(source.columns, name)
    )


def _spoiled_name(headers: Sequence[str], name: str) -> str | None:
    for header in headers:
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            spoils = encoding == "utf-16" or header.removeprefix(mark).strip('" ') == name
            if header.startswith(mark) and spoils:
                return (
                    f"The name {header!r} starts with a byte-order mark: read the file with "
                    f"encoding={encoding!r}."
                )
        if header != name and squeeze(header) == squeeze(name):
            return (
                f"There is {header!r}, which differs only in spaces: use "
                "df.columns = df.columns.str.strip(), or read the file with skipinitialspace=True."
            )
        if header.strip() in (f"'{name}'", f'"{name}"'):
            return (
                f"There is {header!r}, still in its quotes: read the file with "
                f"quotechar={header.strip()[0]!r} and skipinitialspace=True."
            )
    return None


def _separator_in(text: str, name: str) -> str | None:
    """The separator that would cut this column's name out of a line of text."""
    for separator in _SEPARATORS:
        fields = [squeeze(field).strip("\"'") for field in text.split(separator)]
        if len(fields) > 1 and name in fields:
            return separator
    return None


def _wrong_separator(headers: Sequence[str], name: str) -> str | None:
    for header in headers:
        separator = _separator_in(header, name)
        # Spaces and commas are ordinary inside the names of a file that was split properly.
        if separator and (len(headers) == 1 or separator not in " ,"):
            if separator == " " and len(header.split()) > 12:
                continue
            option = r"sep=r'\s+'" if separator == " " else f"sep={separator!r}"
            decimal = " (and decimal=',' if it has decimal commas)" if separator == ";" else ""
            return (
                f"The name {header[:60]!r} is full of {_SEPARATORS[separator]}, so the file was "
                f"not split into columns: read it with {option}{decimal}."
            )
    return None


def _header_further_down(head: pd.DataFrame, name: str) -> str | None:
    unnamed = sum(not isinstance(c, str) or c.startswith("Unnamed: ") for c in head.columns)
    numbered = all(isinstance(column, int) for column in head.columns)
    # Under a one-cell title, read_csv moves all fields but the last into the index.
    lines = [
        [*(label if isinstance(label, tuple) else [label]), *row]
        for label, row in zip(head.index, head.to_numpy(dtype=object).tolist(), strict=True)
    ]
    texts = [[cell for cell in map(tidy, line) if isinstance(cell, str)] for line in lines]
    hits = [number for number, cells in enumerate(texts) if name in cells]
    for number, cells in enumerate(texts):
        separator = next(filter(None, (_separator_in(cell, name) for cell in cells)), None)
        unsplit = separator not in (None, " ") and len(head.columns) - unnamed <= 1
        if unsplit or (hits == [number] and (unnamed or len(cells) > 1)):
            option = f"header={number if numbered else number + 1}"
            option += f", sep={separator!r}" if unsplit else ""
            return (
                f"That name is in row {number + 1} of the data, so a title row seems to have been "
                f"taken as the header: read the file with {option}, or skip it with skiprows=."
            )
    return None


def _nearest(columns: Sequence[Hashable], name: Hashable) -> str:
    by_text = {str(column).lower(): column for column in columns}
    nearest = get_close_matches(str(name).lower(), by_text, n=1)
    hint = f"Did you mean {by_text[nearest[0]]!r}? " if nearest else ""
    if not nearest and any(isinstance(c, str) and not isinstance(key(c), str) for c in columns):
        hint = "If the file has no header line, read it with header=None and names=[...]. "
    if not nearest and len(columns) <= 1:
        hint += "If the records are on another sheet, read it with sheet_name=. "
    more = f" and {len(columns) - _MOST_LISTED:,} more" if len(columns) > _MOST_LISTED else ""
    return f"{hint}The columns are: {listed(columns[:_MOST_LISTED]) or 'none'}{more}."
