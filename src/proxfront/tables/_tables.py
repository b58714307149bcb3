"""A table of numbers from a CSV, TSV or xlsx file, as people save them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from proxfront._errors import ProblemError
from proxfront._messages import Notify, listed, quoted, row_list, suggestion
from proxfront.tables._cells import Kind, is_missing, kind
from proxfront.tables._dates import read_dates
from proxfront.tables._grid import TableOptions, read_grid
from proxfront.tables._layout import SUMMARY, Layout, find_layout
from proxfront.tables._numbers import read_numbers

_DATE_HEADING = re.compile(r"(?:\w+[ _])?(?:dates?|datum|fecha|datetime|timestamp)", re.IGNORECASE)
_PERIOD_HEADING = re.compile(r"time|day|week|month|year|period|data", re.IGNORECASE)
_NO_HEADING = re.compile(r"|unnamed: 0|#", re.IGNORECASE)
_COUNTER_HEADING = re.compile(r"id|index|no\.?|nr\.?|row|obs", re.IGNORECASE)
_NUMBER_WITH_UNIT = re.compile(r"[^\w\s]{0,2}\d[\d.,' ]*+\D{1,8}")
PRINTED_ERROR = 5e-3  # relative, of a total or a mean that is printed to three digits


def label_key(label: str) -> str:
    """Labels match whatever their letter case or the encoding of their accents."""
    return unicodedata.normalize("NFKC", label).casefold()


@dataclass(frozen=True)
class Table:
    path: Path
    options: TableOptions
    values: np.ndarray  # (n_rows, n_columns), NaN where a cell is missing
    columns: tuple[str, ...] | None  # None without a header
    rows: np.ndarray  # each row's number in the file
    labels: np.ndarray | None  # each row's date or name, as written
    label_column: str
    dated: bool

    def take(self, rows: np.ndarray) -> "Table":
        labels = None if self.labels is None else self.labels[rows]
        return replace(self, values=self.values[rows], rows=self.rows[rows], labels=labels)

    def locate(self, i: int, j: int) -> str:
        column = quoted(self.columns[j]) if self.columns else j + 1
        return f"{self.path}, row {self.rows[i]}, column {column}"

    def locate_label(self, i: int) -> str:
        return f"{self.path}, row {self.rows[i]}, column {self.label_column}"

    def label(self, i: int) -> str:
        return "" if self.labels is None else self.labels[i]

    def dates(self) -> np.ndarray:
        assert self.labels is not None
        return read_dates(self.labels.tolist(), self.options.dates, self.locate_label)


def read_table(path: Path, options: TableOptions, notify: Notify, *, prices: bool = False) -> Table:
    """Every row of data, in the file's order. Whatever else the file holds is reported."""
    grid = read_grid(path, options, notify)
    layout = find_layout(grid.rows, path, options.header, notify)
    cells = list(zip(*(row.cells for row in layout.body), strict=True))
    titles = [
        quoted(layout.header[j]) if layout.header and layout.header[j] else str(j + 1)
        for j in range(len(cells))
    ]

    def locate(i: int, j: int) -> str:
        return f"{path}, row {layout.body[i].number}, column {titles[j]}"

    label, dated = _label_column(layout, cells, prices)
    if options.columns is not None:
        chosen = [_find_column(name, layout, path) for name in options.columns]
        label, dated = (None, False) if label in chosen else (label, dated)
    else:
        left_out = {label} | {_find_column(name, layout, path) for name in options.exclude}
        others = [j for j in range(len(cells)) if j not in left_out]
        chosen = [
            j
            for j in others
            if _holds_numbers(layout, cells[j], j)
            and not _numbers_the_rows(layout, cells[j], j, prices)
        ]
        if ignored := [titles[j] for j in others if j not in chosen and any(cells[j])]:
            notify(f"{path}: left out the columns of text or row numbers: {listed(ignored)}.")
    if not chosen:
        raise ProblemError(f"{path}: no column of numbers is left. Check columns and exclude.")
    if layout.header:
        if prices and all(kind(layout.header[j]) is Kind.DATE for j in chosen):
            raise ProblemError(f"{path} has a column for each date. Give prices a row for each.")
        for j, column in enumerate(cells):
            if j and not layout.header[j] and (j in chosen or not any(layout.header[j:])):
                _refuse_headless_numbers(column, locate(_first_filled(column), j))
        _check_distinct([layout.header[j] for j in chosen], path)
    for j in chosen:
        if all(map(is_missing, cells[j])):
            raise ProblemError(
                f"{path}: column {titles[j]} has no values. Fill it, or leave it out with "
                f"exclude = [{titles[j]}]."
            )

    values = read_numbers(
        [cells[j] for j in chosen],
        options.decimal,
        grid.separator,
        lambda i, k: locate(i, chosen[k]),
        notify,
    )
    table = Table(
        path=path,
        options=options,
        values=values,
        columns=tuple(layout.header[j] for j in chosen) if layout.header else None,
        rows=np.array([row.number for row in layout.body]),
        labels=None if label is None else np.array(cells[label], dtype=object),
        label_column="" if label is None else titles[label],
        dated=dated,
    )
    return _without_totals(table, notify)


def _label_column(
    layout: Layout, cells: Sequence[Sequence[str]], prices: bool
) -> tuple[int | None, bool]:
    """The column that dates or names the rows, and whether it holds dates."""
    if Kind.DATE in layout.kinds:
        return layout.kinds.index(Kind.DATE), True
    filled = [j for j, found in enumerate(layout.kinds) if found is not Kind.MISSING]
    first = filled[0]
    if layout.header and len(filled) > 1:
        for j in filled:
            if _DATE_HEADING.fullmatch(layout.header[j]):
                return j, True
        if prices and _PERIOD_HEADING.fullmatch(layout.header[first]):
            return first, True
    if prices and len(filled) > 1 and _counts_days(cells[first]):
        return first, True
    if Kind.TEXT in layout.kinds:
        j = layout.kinds.index(Kind.TEXT)
        if j == first or not _holds_numbers(layout, cells[j], j):
            # Prices labelled "3 mars 2024" must not pass for undated ones.
            return j, prices and all(re.search(r"(19|20)\d\d", cell) for cell in cells[j])
    return None, False


def _numbers_the_rows(layout: Layout, column: Sequence[str], j: int, prices: bool) -> bool:
    """An index, as pandas and databases write one, is not data."""
    heading = layout.header[j] if layout.header else ""
    if layout.header and not any(layout.header[:j]) and _NO_HEADING.fullmatch(heading):
        return True
    is_suspect = (prices and len(column) >= 10) or _COUNTER_HEADING.fullmatch(heading)
    counts = ([str(i + start) for i in range(len(column))] for start in (0, 1))
    return bool(is_suspect) and list(column) in counts


def _counts_days(column: Sequence[str]) -> bool:
    """Whole numbers like 45322 or 20240131 that only rise or only fall."""
    if len(column) < 10 or not all(re.fullmatch(r"[2-5]\d{4}|(19|20)\d{6}", c) for c in column):
        return False
    steps = np.diff([int(cell) for cell in column])
    return bool((steps > 0).all() or (steps < 0).all())


def _holds_numbers(layout: Layout, column: Sequence[str], j: int) -> bool:
    """Also where it is meant to: such a column gets an error, and does not just vanish."""
    if layout.kinds[j] is Kind.MISSING:
        return bool(layout.header and layout.header[j])
    if layout.kinds[j] is Kind.TEXT:
        sample = [cell for cell in column[:200] if not is_missing(cell)]
        numeric = [c for c in sample if kind(c) is Kind.NUMBER or _NUMBER_WITH_UNIT.fullmatch(c)]
        return 4 * len(numeric) > len(sample)
    return layout.kinds[j] is Kind.NUMBER


def _find_column(name: str, layout: Layout, path: Path) -> int:
    """Without a header, columns go by their numbers."""
    header = layout.header or [str(j + 1) for j in range(len(layout.kinds))]
    matches = [j for j, heading in enumerate(header) if heading == name] or [
        j for j, heading in enumerate(header) if label_key(heading) == label_key(name.strip())
    ]
    if not matches:
        hint = suggestion(name, filter(None, header))
        raise ProblemError(f"{path} has no column {quoted(name)}. {hint}")
    _check_distinct([header[j] for j in matches], path)
    return matches[0]


def _first_filled(column: Sequence[str]) -> int:
    return next((i for i, cell in enumerate(column) if cell), 0)


def _refuse_headless_numbers(column: Sequence[str], where: str) -> None:
    cell = column[_first_filled(column)]
    if kind(cell) is Kind.NUMBER:
        raise ProblemError(
            f"{where}: {quoted(cell)} stands under no heading. Name the column, or, if a number "
            "in this row holds the separator, put that number in quotes."
        )


def _check_distinct(names: Sequence[str], path: Path) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ProblemError(f"{path}: {count} columns are headed {quoted(name)}. Rename them.")


def _without_totals(table: Table, notify: Notify) -> Table:
    """Drop a last row that sums or averages the rest. A company may be called Total, too."""
    if len(table.values) < 3 or table.labels is None:
        return table
    label = table.labels[-1]
    if label and not SUMMARY.fullmatch(label):
        return table
    above, last = np.nan_to_num(table.values[:-1]), table.values[-1]
    summaries = [above.sum(axis=0), above.mean(axis=0)]
    matches = np.isclose(last, summaries, rtol=PRINTED_ERROR, atol=0)
    where = f"{table.path}: {row_list(table.rows[-1:])}"
    if (matches & (last != 0)).any():
        notify(f"{where} sums up the rows above it, and was skipped.")
        return table.take(np.arange(len(above)))
    if label:
        notify(f"{where} is labelled {quoted(label)}, but is no total, and was read as data.")
    return table
