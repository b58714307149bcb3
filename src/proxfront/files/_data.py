"""The variables' names and the data's arrays, lined up with each other by label."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from proxfront._errors import ProblemError
from proxfront._messages import Notify, listed, quoted
from proxfront.files._document import Document, check_variable_count
from proxfront.files._entries import Entry, FileEntry, read_entries
from proxfront.files._evaluator import Data
from proxfront.files._rows import refuse_missing, usable_rows
from proxfront.files._usage import Axis, meeting_axes
from proxfront.tables._tables import Table, label_key


@dataclass
class _Labelled:
    path: Path
    values: np.ndarray
    labels: list[Sequence[str] | None]  # along each axis

    @classmethod
    def of(cls, table: Table, shape: tuple[int, ...]) -> "_Labelled":
        rows = None if table.labels is None or table.dated else table.labels.tolist()
        if rows and (len(set(rows)) < len(rows) or not all(rows) or all(map(str.isdecimal, rows))):
            rows = None
        if len(shape) == 2:
            return cls(table.path, table.values, [rows, table.columns])
        is_column = table.values.shape[1] == 1
        return cls(table.path, table.values.ravel(), [rows if is_column else table.columns])

    def align(self, axis: int, wanted: Sequence[str], owner: str, notify: Notify) -> None:
        labels = self.labels[axis]
        if labels is None or len(labels) != len(wanted):
            return
        for key in (str, label_key):
            places = {key(label): i for i, label in enumerate(labels)}
            order = [places.get(key(name), -1) for name in wanted]
            if sorted(order) == list(range(len(wanted))):
                self._reorder(axis, order)
                self.labels[axis] = wanted
                return
        if max(order) < 0:
            notify(f"{self.path} shares no label with {owner}, so it was matched by place.")
            return
        lacking = [quoted(name) for name, i in zip(wanted, order, strict=True) if i < 0]
        extra = [quoted(labels[i]) for i in sorted(set(range(len(labels))) - set(order))]
        raise ProblemError(
            f"{self.path} has {listed(extra)} in place of {listed(lacking)} in {owner}. "
            "Labelled data is matched by label, so use the same names."
        )

    def _reorder(self, axis: int, order: list[int]) -> None:
        values = self.values
        is_square = values.shape == (len(order), len(order))
        if is_square and self.labels[1 - axis] is None and np.allclose(values, values.T, atol=0):
            self.values = values[np.ix_(order, order)]  # a covariance, labelled along one side
        else:
            self.values = np.take(values, order, axis=axis)


def load_data(
    document: Document, paths: Mapping[str, Path], notify: Notify
) -> tuple[list[str], dict[str, Data]]:
    entries = read_entries(document, paths, notify)
    files = {name: entry for name, entry in entries.items() if isinstance(entry, FileEntry)}
    groups = meeting_axes(document.trees, {name: entry.shape for name, entry in entries.items()})
    n_var, names = _variables(document, entries, groups[0])
    of_variables = [axis for axis in groups[0] if _length(entries, axis) == n_var]

    arrays = {}
    for group in groups:
        by_rows = [name for name, k, _ in group if name in files and k == 0]
        alone = [n for n in by_rows if Axis(n, 0) in of_variables or len(files[n].table.rows) == 1]
        for name in alone:
            refuse_missing(files[name].table, "No entry of this table can be dropped.")
        together = [name for name in by_rows if name not in alone]
        for members in filter(None, [together, *([name] for name in alone)]):
            tables = usable_rows([files[name] for name in members], notify)
            for name, table in zip(members, tables, strict=True):
                arrays[name] = _Labelled.of(table, files[name].shape)

    for group in groups:
        wanted: Sequence[str] | None = names if group is groups[0] else None
        owner = "the variables"
        for name, k, _ in group:
            if name in arrays and wanted is None:
                wanted, owner = arrays[name].labels[k], str(arrays[name].path)
            elif name in arrays and wanted is not None:
                arrays[name].align(k, wanted, owner, notify)

    data = {
        name: Data(entry) for name, entry in entries.items() if not isinstance(entry, FileEntry)
    }
    data |= {name: Data(array.values, array.labels[-1]) for name, array in arrays.items()}
    return names or [f"x{i}" for i in range(1, n_var + 1)], data


def _length(entries: Mapping[str, Entry], axis: Axis) -> int:
    return entries[axis.name].shape[axis.dimension]


def _variables(
    document: Document, entries: Mapping[str, Entry], axes: list[Axis]
) -> tuple[int, list[str] | None]:
    """Their number, and their names if the file or the data along `axes` give any."""
    if document.names:
        return len(document.names), document.names
    days = [Axis(name, 0) for name, e in entries.items() if isinstance(e, FileEntry) and e.prices]
    axes = [axis for axis in axes if axis not in days]
    if not axes and document.size is None:
        raise ProblemError(
            f"{document.path} does not say how many variables there are. Add [variables], and "
            'below it names = ["a", "b"] or size = 2.'
        )
    n_var = document.size or next((n for axis in axes if (n := _length(entries, axis)) > 1), 1)
    check_variable_count(n_var, str(document.path))
    for axis in axes:
        entry = entries[axis.name]
        if isinstance(entry, FileEntry) and _length(entries, axis) == n_var:
            labels = _Labelled.of(entry.table, entry.shape).labels[axis.dimension]
            if labels and all(labels):
                return n_var, list(labels)
    return n_var, None
