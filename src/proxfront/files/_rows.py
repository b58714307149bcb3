"""From tables as read to rows that can be computed with: complete, matched, and in order."""

from dataclasses import replace
from functools import reduce

import numpy as np

from proxfront._errors import ProblemError
from proxfront._messages import Notify, listed, quoted, row_list
from proxfront.files._entries import FileEntry
from proxfront.tables._tables import Table, label_key


def usable_rows(entries: list[FileEntry], notify: Notify) -> list[Table]:
    """For tables that meet row by row. A row that one of them lacks is dropped from all."""
    tables = _matched([entry.table for entry in entries], notify)
    lengths = {len(table.values) for table in tables}
    if len(lengths) > 1:
        # Nothing ties these rows together but their places, so none may go missing.
        for table in tables:
            refuse_missing(table, "Its rows cannot be matched with those of the other tables.")
        return [usable_rows([entry], notify)[0] for entry in entries]

    complete = ~np.any([np.isnan(table.values).any(axis=1) for table in tables], axis=0)
    order = np.flatnonzero(complete)
    priced = [table for table, entry in zip(tables, entries, strict=True) if entry.prices]
    if len(order) <= bool(priced):
        for table in tables:
            refuse_missing(table, "Too few rows are complete.")
        raise ProblemError(f"{tables[0].path} has one row, but returns need two rows of prices.")
    for table in tables:
        if not complete.all():
            notify(
                f"{table.path}: dropped {np.sum(~complete):,} of {len(complete):,} rows with "
                f"missing values ({row_list(table.rows[~complete])})."
            )
    if not priced:
        return [table.take(order) for table in tables]
    clock = next((table for table in (*priced, *tables) if table.dated), priced[0])
    order = _oldest_first(clock, order, notify)
    return [
        _returns(table.take(order)) if entry.prices else table.take(order[1:])
        for table, entry in zip(tables, entries, strict=True)
    ]


def refuse_missing(table: Table, reason: str) -> None:
    missing = np.isnan(table.values)
    if missing.any():
        j = int(np.argmax(missing.sum(axis=0)))
        raise ProblemError(
            f"{table.locate(int(np.argmax(missing[:, j])), j)}: the value is missing. {reason} "
            "Fill it in, or leave the column out with exclude."
        )


def _matched(tables: list[Table], notify: Notify) -> list[Table]:
    """Rows are matched by their dates or names where the tables have them, else by place."""
    labelled = [table for table in tables if table.labels is not None]
    if len({tuple(table.labels) for table in labelled}) < 2:  # type: ignore[arg-type]
        return tables
    dated = all(table.dated for table in labelled)
    keys = [
        table.dates() if dated else np.array(list(map(label_key, table.labels)))  # type: ignore[arg-type]
        for table in labelled
    ]
    shared = reduce(np.intersect1d, keys)
    paths = listed(dict.fromkeys(table.path for table in tables))
    if not len(shared) and not dated:
        return tables
    if not len(shared) or len(labelled) < len(tables):
        raise ProblemError(
            f"The rows of {paths} are used together, but cannot be matched by their labels. "
            "Give all of them the same dates or names, or put them in one file."
        )
    shared = keys[0][np.isin(keys[0], shared)]  # in the order of the first table
    matched = []
    for table, own in zip(labelled, keys, strict=True):
        _refuse_repeats(table, own)
        extra = np.flatnonzero(~np.isin(own, shared))
        if len(extra) and not dated:
            raise ProblemError(
                f"{table.locate_label(extra[0])}: {quoted(table.label(extra[0]))} is not in all of "
                f"{paths}, whose rows are used together. Give them the same rows."
            )
        if len(extra):
            notify(
                f"{table.path}: dropped {row_list(table.rows[extra])}, whose dates are not in all "
                f"of {paths}."
            )
        order = np.argsort(own)
        matched.append(table.take(order[np.searchsorted(own[order], shared)]))
    return matched


def _refuse_repeats(table: Table, keys: np.ndarray) -> None:
    order = np.argsort(keys, kind="stable")
    for k in np.flatnonzero(keys[order][1:] == keys[order][:-1]):
        earlier, later = order[k : k + 2]
        raise ProblemError(
            f"{table.locate_label(later)}: {quoted(table.label(later))} repeats row "
            f"{table.rows[earlier]}. Keep one row for each."
        )


def _oldest_first(table: Table, rows: np.ndarray, notify: Notify) -> np.ndarray:
    if table.options.order:
        return rows if table.options.order == "oldest first" else rows[::-1]
    if not table.dated:
        notify(
            f"{table.path} has no dates, so its first row was taken as the oldest. "
            'If it is not, state order = "newest first".'
        )
        return rows
    # Incomplete rows still help to tell days from months.
    known = np.union1d(rows, np.flatnonzero(table.labels != ""))
    dates = table.take(known).dates()[np.searchsorted(known, rows)]
    _refuse_repeats(table.take(rows), dates)
    if (dates[1:] < dates[:-1]).any():
        notify(f"{table.path}: the rows were put in order of date, oldest first.")
    return rows[np.argsort(dates)]


def _returns(prices: Table) -> Table:
    for i, j in np.argwhere(prices.values <= 0):
        raise ProblemError(
            f"{prices.locate(i, j)}: {prices.values[i, j]:g} is not a price. Empty the cell if the "
            "price is missing, or drop prices = true if the file holds returns."
        )
    later = prices.take(np.arange(1, len(prices.values)))
    return replace(later, values=later.values / prices.values[:-1] - 1)
