"""From a text file or a workbook to rows of clean cells."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

Cell = str | float
Rows = list[tuple[int, list[Cell]]]  # each with its line number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_HAN = r"[\0-\u01ff\u3000-\u9fff\uff01-\uff5e]*"
# Text that is valid in one of these code pages and looks like its script was written in it.
_CODE_PAGES = {
    "cp932": rf"(?=[^\u3041-\u30ff]*[\u3041-\u30ff]){_HAN}",  # with some kana
    "cp1251": r"(?:[\0-\x7f№]|\b(?:[А-ЯЁ]+|[А-ЯЁ]?[а-яё]+)(?![^\W\d_]))*",
    "euc_kr": r"[\0-\x7f\uac00-\ud7a3]*",
    "gbk": _HAN,
}
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0-\x08\x0e-\x1f\u200b\ufeff]")
FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠]")


def read_layouts(path: Path, encoding: str | None) -> tuple[Iterator[tuple[Rows, str]], str | None]:
    """Return each way to read a file, with its separator, and the code page if it was guessed."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no table {path}. Check the name.")
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        return ((rows, "") for rows in _read_sheets(path, data)), None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    text, guessed = decode(path, data, encoding)
    return ((_split(text, separator), separator) for separator in "\t;,| "), guessed


def decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """Return a file's text, and its code page if that was guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and data.count(0) > len(data) / 3:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), None
    except (UnicodeDecodeError, LookupError) as error:
        if encoding not in (None, "utf-8-sig"):
            raise ValueError(
                f"{path} cannot be read as {encoding} ({error}). Save it again as UTF-8."
            ) from error
    # Western words seldom have three accented letters in a row.
    if re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}", data):
        for name, script in _CODE_PAGES.items():
            text = data.decode(name, errors="replace")
            if "\ufffd" not in text and re.fullmatch(script, text):
                return text, name
    # Keep whatever is valid UTF-8: a file edited on two systems can hold both.
    text = data.decode("utf-8-sig", errors="surrogateescape")
    stray = {0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)}
    return text.translate(stray), "cp1252"


def _split(text: str, separator: str) -> Rows:
    lines: Iterator[str] = io.StringIO(text.replace("\0", ""), newline=None)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, [_clean(cell) for cell in row]) for row in reader]
    except csv.Error:
        return []


def _read_sheets(path: Path, data: bytes) -> list[Rows]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, ValueError, SyntaxError) as error:
        raise ValueError(
            f"{path} is damaged or not an xlsx workbook. Save it again as xlsx or CSV."
        ) from error
    return [
        [(line, [_clean(cell) for cell in row]) for line, row in enumerate(sheet.values, 1)]
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    ]


def _clean(cell: object) -> Cell:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return cell
    text = "" if cell is None else str(cell)
    text = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())
    # The apostrophe is how write_table and spreadsheets keep text from being a formula.
    return text[1:] if text.startswith("'") and FORMULA_START.match(text, 1) else text
