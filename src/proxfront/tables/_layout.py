"""Where the table stands among the rows of a file: its header, its body, and what is neither."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from proxfront._errors import ProblemError
from proxfront._messages import Notify, quoted, row_list
from proxfront.tables._cells import Kind, is_missing, kind
from proxfront.tables._grid import Row

_TOP = 50  # the rows in which a header is looked for
_SAMPLE = 60  # the cells from which a column's kind is judged
SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:totals?|totale|totaal|sum|summe|somme|gesamt|average|avg|mean):?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    header: list[str] | None
    body: list[Row]
    kinds: list[Kind]  # what most cells of each column hold


def find_layout(rows: list[Row], path: Path, header_row: int | None, notify: Notify) -> Layout:
    """`header_row` is the header's row number, 0 if there is none, or None to look for it."""
    below = [row for row in rows if row.number > (header_row or 0)]
    kinds = _column_kinds(below)
    if Kind.NUMBER not in kinds:
        if len(rows) == 1:
            raise ProblemError(f"{path} has a header but no rows of data. Export it again.")
        raise ProblemError(
            f"{path} has no column of numbers. If it should, state the separator, as in "
            'separator = ";", and keep units and remarks out of the cells.'
        )
    first = _first_data_row(below, kinds)
    if header_row is None:
        header = _choose_header(below[:first], kinds, path)
        if header is None:
            _check_headless(below[first:], kinds, path)
            notify(f"{path} has no header, so row {below[first].number} was read as data.")
    else:
        header = next((row for row in rows if row.number == header_row), None)
        if header_row and header is None:
            raise ProblemError(f"{path}: header = {header_row}, but that row is empty.")

    start = header.number if header else below[first].number - 1
    body = [
        row
        for row in rows
        if row.number > start
        and not (row.number < below[first].number and _is_units(row, kinds))
        and not (header and row.cells == header.cells and kind(row.cells[-1]) is not Kind.NUMBER)
        and not _is_remark(row, kinds)
    ]
    while len(body) > 1 and _is_footnote(body[-1], kinds):
        body.pop()
    if not body:
        raise ProblemError(f"{path} has no rows of data. Export the table again.")
    used = {row.number for row in body} | {start if header else 0}
    if skipped := [row for row in rows if row.number not in used]:
        example = quoted(next(filter(None, skipped[0].cells)))
        where = row_list(row.number for row in skipped)
        notify(f"{path}: skipped {where} ({example}), outside the table's data.")
    if len(kinds) == 1:  # here a blank row may be a missing value
        blank = set(range(body[0].number, body[-1].number)) - {row.number for row in rows}
        if blank:
            notify(f"{path}: skipped the blank {row_list(blank)}.")
    names = _names(header, body, kinds) if header else None
    return Layout(names, body, _column_kinds(body, skip_top=False))


def _column_kinds(rows: list[Row], *, skip_top: bool = True) -> list[Kind]:
    kinds = []
    for column in zip(*(row.cells for row in rows), strict=True):
        filled = [cell for cell in column if cell]
        if skip_top:
            filled = filled[min(len(filled) // 2, _TOP) :]
        votes = Counter(map(kind, filled[:: len(filled) // _SAMPLE + 1]))
        if set(votes) == {Kind.MISSING}:
            votes = Counter(kind(cell) for cell in filled if not is_missing(cell))
        best = max((Kind.DATE, Kind.NUMBER, Kind.TEXT), key=votes.__getitem__)
        kinds.append(best if votes[best] else Kind.MISSING)
    return kinds


def _under(row: Row, kinds: list[Kind], wanted: Kind) -> list[str]:
    """The row's cells in the columns of one kind."""
    return [cell for cell, found in zip(row.cells, kinds, strict=True) if found is wanted]


def _is_data(row: Row, kinds: list[Kind]) -> bool:
    found = Counter(map(kind, _under(row, kinds, Kind.NUMBER)))
    dates = {kind(cell) for cell in _under(row, kinds, Kind.DATE)}
    if Kind.TEXT in dates or row.cells[0].startswith("# "):
        return False
    if Kind.DATE in dates and found[Kind.NUMBER]:
        return True
    return found[Kind.NUMBER] >= max(1, found[Kind.TEXT] + found[Kind.DATE])


def _first_data_row(rows: list[Row], kinds: list[Kind]) -> int:
    def filled(row: Row) -> int:
        return sum(map(bool, row.cells))

    # Export details such as "Rows, 40" look like data, but are narrower than the header below.
    wide = next((i for i, row in enumerate(rows[:_TOP]) if filled(row) > 2), 0)
    start = 0 if _is_data(rows[wide], kinds) else wide
    return next((i for i in range(start, len(rows)) if _is_data(rows[i], kinds)), start)


def _names(header: Row, body: list[Row], kinds: list[Kind]) -> list[str]:
    names = [" ".join(cell.split()) for cell in header.cells]
    names[0] = re.sub(r"^# +", "", names[0])  # as numpy.savetxt writes a header
    # R writes no heading above the row names.
    if kinds[0] is Kind.TEXT and names[0] and not names[-1] and all(r.cells[-1] for r in body):
        return ["", *names[:-1]]
    return names


def _choose_header(above: list[Row], kinds: list[Kind], path: Path) -> Row | None:
    def headings(row: Row) -> int:
        return len({cell for cell in _under(row, kinds, Kind.NUMBER) if not is_missing(cell)})

    # A comment is the header only where nothing else is, and one cell alone is a title.
    above = [row for row in above if not row.cells[0].startswith("# ")] or above[-1:]
    if len(kinds) - kinds.count(Kind.MISSING) > 1:
        above = [row for row in above if any(row.cells[1:])]
    most = max(map(headings, above), default=0)
    if not most or (most == 1 and kinds.count(Kind.NUMBER) > 2):
        return None
    candidates = [row for row in above if headings(row) == most]
    widest = max(sum(map(bool, row.cells)) for row in candidates)
    candidates = [row for row in candidates if sum(map(bool, row.cells)) == widest]
    if len(candidates) > 1 and candidates[-2].number == candidates[-1].number - 1:
        first, second = candidates[-2:]
        raise ProblemError(
            f"{path}: row {first.number} ({quoted(_under(first, kinds, Kind.NUMBER)[0])}) and row "
            f"{second.number} ({quoted(_under(second, kinds, Kind.NUMBER)[0])}) could each be the "
            f"header. Say which, as in header = {first.number}."
        )
    return candidates[-1]


def _check_headless(rows: list[Row], kinds: list[Kind], path: Path) -> None:
    """Years, codes and pandas' 0, 1, 2 are headings that look like data."""
    first, *rest = (_under(row, kinds, Kind.NUMBER) for row in rows[:_TOP])
    first = [cell for cell in first if cell]
    if not rest or not all(map(str.isdecimal, first)) or len(set(first)) < len(first):
        return
    counting = len(first) > 1 and first == [str(i) for i in range(len(first))]
    years = len(first) > 1 and all(re.fullmatch(r"(19|20)\d\d", cell) for cell in first)
    others = [cell for row in rest for cell in row]
    unlike_the_rest = 2 * sum(cell.lstrip("-").isdecimal() for cell in others) < len(others)
    if counting or years or (unlike_the_rest and (len(first) > 1 or first == ["0"])):
        raise ProblemError(
            f"{path}, row {rows[0].number}: {quoted(', '.join(first))} could be headings or "
            f"data. Write header = {rows[0].number} or header = false."
        )


def _is_units(row: Row, kinds: list[Kind]) -> bool:
    cells = _under(row, kinds, Kind.NUMBER)
    dated = any(kind(cell) is Kind.DATE for cell in _under(row, kinds, Kind.DATE))
    measured = any(re.search(r"(?<![\w^])\d", cell) for cell in cells)
    return not dated and not measured and (Kind.DATE in kinds or not all(map(is_missing, cells)))


def _is_remark(row: Row, kinds: list[Kind]) -> bool:
    """A comment, or a total whose label stands where a date or a number belongs."""
    for cell, column_kind in zip(row.cells, kinds, strict=True):
        if cell:
            summary = column_kind is not Kind.TEXT and SUMMARY.fullmatch(cell)
            return bool(summary) or (cell.startswith("# ") and column_kind is not Kind.TEXT)
    return False


def _is_footnote(row: Row, kinds: list[Kind]) -> bool:
    """Words in the first cell alone. In a table of one column they may be a faulty number."""
    first, *rest = (c for c, k in zip(row.cells, kinds, strict=True) if k is not Kind.MISSING)
    if not rest or any(rest) or kind(first) is not Kind.TEXT:
        return False
    # Among row names, a short one is a row whose values are missing.
    return kinds[0] is not Kind.TEXT or ":" in first or len(first.split()) > 3
