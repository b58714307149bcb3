"""A text file or a workbook as rows of cells, numbered as a spreadsheet shows them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from proxfront._errors import ProblemError
from proxfront._messages import Notify, listed, quoted, suggestion
from proxfront.tables import _limits
from proxfront.tables._cells import Kind, Stored, kind
from proxfront.tables._text import decode, read_bytes

# A comma may also be part of a number, and a space part of a name, so they are tried last.
_SEPARATORS = "\t;|, "
_NO_SEPARATOR = "\x1f"
_PADDING = " \t\n\xa0\u200b\u200e\u200f\u202f\u3000"
_OLE_MARK = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class TableOptions:
    """What the user says about a file, where it cannot be seen from the file."""

    columns: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    sheet: str | None = None
    header: int | None = None  # its row number; 0 where there is none
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dates: str | None = None
    order: str | None = None


class Row(NamedTuple):
    number: int
    cells: list[str]


class Grid(NamedTuple):
    rows: list[Row]  # without the blank ones, and all of one length
    separator: str | None  # None for a workbook


def read_grid(path: Path, options: TableOptions, notify: Notify) -> Grid:
    raw = read_bytes(path, _limits.TABLE_BYTES)
    if raw.startswith(_OLE_MARK):
        raise ProblemError(
            f"{path} is an old or password-protected workbook. Save it as plain xlsx or as CSV."
        )
    if raw.startswith(b"PK\x03\x04"):
        return Grid(_rectangle(_workbook_rows(raw, path, options.sheet, notify), path), None)

    text = decode(raw, path, notify, options.encoding)
    text = re.sub(r"(?m)^(?:```|~~~)\w* *$", "", text)
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or _separator(text)
    return Grid(_rectangle(_text_rows(text, separator, path), path), separator)


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(text: str) -> str:
    """The first separator that sets a number apart in half of the lines or more."""
    lines = list(islice((line for line in io.StringIO(text) if re.search(r"\d", line)), 200))
    lines = lines[len(lines) // 2 :]  # past any title
    top = text.lstrip().split("\n", 50)[:50]
    for separator in _SEPARATORS:
        try:
            rows = [row for line in lines for row in _reader([line], separator) if len(row) > 1]
        except csv.Error:
            continue
        split = [row for row in rows if any(kind(cell.strip()) is Kind.NUMBER for cell in row)]
        if not split or 2 * len(split) < len(lines):
            continue
        if separator in ", " and all(kind(line.strip()) is Kind.NUMBER for line in lines):
            # "1,5" is one number only under a heading that the separator does not split.
            above = list(takewhile(lambda line: kind(line.strip()) is not Kind.NUMBER, top))
            if above and above[-1].strip() and separator not in re.sub(r'".*?"', "", above[-1]):
                continue
        return separator
    return next((mark for mark in "\t;," if mark in top[0] and not lines), _NO_SEPARATOR)


def _text_rows(text: str, separator: str, path: Path) -> list[Row]:
    reader = _reader(io.StringIO(text), separator)
    rows: list[Row] = []
    line = 1
    try:
        for cells in reader:
            # A quote that is never closed swallows the rows below it.
            if reader.line_num > line and any(_holds_rows(cell, separator) for cell in cells):
                raise csv.Error
            if separator == " " and cells[:1] == ["#"]:
                cells[:2] = [" ".join(cells[:2])]  # the mark of a comment is no column
            rows.append(Row(len(rows) + 1, [cell.strip(_PADDING) for cell in cells]))
            line = reader.line_num + 1
    except csv.Error:
        raise ProblemError(
            f'{path}, row {len(rows) + 1}: a cell does not end. Look for a stray quote (").'
        ) from None
    return rows


def _holds_rows(cell: str, separator: str) -> bool:
    later_lines = cell.split("\n")[1:]
    return any(kind(part) is Kind.NUMBER for line in later_lines for part in line.split(separator))


def _rectangle(rows: list[Row], path: Path) -> list[Row]:
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise ProblemError(f"{path} is empty. Export the table again.")
    width = max(len(row.cells) for row in rows)
    _check_size(width * len(rows), path)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return rows


def _check_size(n_cells: int, path: Path) -> None:
    if n_cells > _limits.CELLS:
        raise ProblemError(
            f"{path} has more than the limit of {_limits.CELLS:,} cells. "
            "Build a problem of this size in Python."
        )


def _workbook_rows(raw: bytes, path: Path, sheet: str | None, notify: Notify) -> list[Row]:
    try:
        sheets = _read_sheets(raw, path, sheet)
    except ProblemError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise ProblemError(
            f"{path} is damaged or is no xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None
    tables = [
        name
        for name, rows in sheets.items()
        if any(kind(cell) is Kind.NUMBER for row in rows for cell in row.cells)
    ]
    if len(tables) > 1:
        raise ProblemError(
            f"{path} has numbers on several sheets: {listed(map(quoted, tables))}. "
            f"Choose one, as in sheet = {quoted(tables[0])}."
        )
    if tables and len(sheets) > 1:
        notify(f"{path}: read the sheet {quoted(tables[0])}, the only one with numbers.")
    return sheets[tables[0]] if tables else next(iter(sheets.values()), [])


def _read_sheets(raw: bytes, path: Path, wanted: str | None) -> dict[str, list[Row]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(part.file_size for part in archive.infolist()) > _limits.UNPACKED_WORKBOOK_BYTES:
            raise ProblemError(
                f"{path} unpacks to more than the limit of "
                f"{_limits.UNPACKED_WORKBOOK_BYTES // 10**6} MB. Save the table alone, as CSV."
            )
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, not values
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        if wanted is not None and wanted not in book.sheetnames:
            hint = suggestion(wanted, book.sheetnames)
            raise ProblemError(f"{path} has no sheet {quoted(wanted)}. {hint}")
        sheets: dict[str, list[Row]] = {}
        n_cells = 0
        for sheet in book.worksheets:
            if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # some writers state them wrongly
                rows = sheets[sheet.title] = []
                for number, values in enumerate(sheet.values, 1):
                    n_cells += len(values) + 1
                    _check_size(n_cells, path)
                    rows.append(Row(number, [_cell_text(value) for value in values]))
    return sheets


def _cell_text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    return "" if value is None else str(value).strip(_PADDING)
