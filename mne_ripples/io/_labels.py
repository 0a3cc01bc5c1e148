"""An atlas's list of region names."""

import os
import re
from pathlib import Path

import pandas as pd

from ._cells import Cell, Rows, read_layouts
from ._headings import match_headings
from ._tables import Table, read_table, warn_of_code_page

_COLUMNS = {
    "index": ("labelid", "labelindex", "labelvalue", "roiid", "value", "id", "number", "no", "nr"),
    "name": ("labelname", "regionname", "roiname", "region", "structure", "label", "description"),
}
_CODE = re.compile(r"[+-]?\d+(?:[.,]\d*)?|#[\da-fA-F]{6,8}")  # a number or a colour
_WHOLE = re.compile(r"\d+(?:[.,]0*)?")
# AAL's code, a colour in hexadecimal, or FreeSurfer's red, green, blue and alpha.
_AFTER_NAME = re.compile(r"(?: \d{4,}| #[\da-fA-F]{6,8}|(?: [\d.]+){3,4})$")


def read_labels(fname: str | os.PathLike, encoding: str | None = None) -> dict[int, str]:
    """Read region names from a table, or a list as AAL, FreeSurfer and ITK-SNAP write them."""
    path = Path(fname).expanduser()
    found, guessed = read_layouts(path, encoding)
    layouts = [(_without_comments(rows), separator) for rows, separator in found]
    tops = (row for rows, separator in layouts if separator != " " for _, row in rows[:20])
    if any(len(match_headings(row, _COLUMNS)) == len(_COLUMNS) for row in tops):
        table = read_table(path, _COLUMNS, required=_COLUMNS, numeric=["index"], encoding=encoding)
    else:
        entries = max((_entries(*layout) for layout in layouts), key=len, default={})
        data = pd.DataFrame.from_dict(entries, orient="index", columns=list(_COLUMNS))
        table = Table(path, data, {})
        if guessed:
            warn_of_code_page(table, guessed)
    names: dict[int, str] = {}
    for line, number, name in table.data[list(_COLUMNS)].dropna().itertuples():
        if number != int(number):
            raise table.error(line, f"the region's number is {number:g}. Write a whole number.")
        if name and names.setdefault(int(number), name) != name:
            raise table.error(line, f"region {number:g} is also {names[number]!r}. Name it once.")
    if not names:
        raise ValueError(f"{path} names no regions. Write a number and a name on each line.")
    return names


def _without_comments(rows: Rows) -> Rows:
    filled = ((line, [cell for cell in row if cell != ""]) for line, row in rows)
    return [(line, row) for line, row in filled if row and not str(row[0]).startswith("#")]


def _entries(rows: Rows, separator: str) -> dict[int, tuple[int, str]]:
    entries = {line: entry for line, row in rows if (entry := _entry(row, separator))}
    # A title may hold a number too, so what most lines start with decides.
    numbered = {line for line, row in rows if _WHOLE.fullmatch(str(row[0]))}
    return {n: e for n, e in entries.items() if n in numbered or 2 * len(numbered) < len(entries)}


def _entry(row: list[Cell], separator: str) -> tuple[int, str] | None:
    """Return a line's number and name, wherever its colours and codes stand."""
    cells = [str(cell) for cell in row]
    texts = [i for i, cell in enumerate(cells) if not _CODE.fullmatch(cell)]
    place = next((i for i, cell in enumerate(cells) if _WHOLE.fullmatch(cell)), None)
    if place is None or not texts:
        return None
    if place > 0:  # AAL for SPM: an abbreviation, the name, and the number last
        name = " ".join(cells[:place]) if separator == " " and place != 2 else cells[place - 1]
    elif separator == " " and texts[0] == 1:
        name = " ".join(cells[1:])
    else:
        name = cells[texts[0]]
    quoted = place == 0 and texts[0] > 1  # ITK-SNAP: the name comes whole, after the colours
    number = int(re.split("[.,]", cells[place])[0])
    return number, name if quoted else _AFTER_NAME.sub("", name)
