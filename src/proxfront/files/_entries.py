"""One entry of [data]: numbers written in place, or a table in a file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from proxfront._errors import ProblemError
from proxfront._messages import Notify, quoted, suggestion
from proxfront.files._document import Document, check_data_name, check_keys, expect
from proxfront.tables._grid import TableOptions
from proxfront.tables._sparse import is_sparse_file, read_sparse
from proxfront.tables._tables import Table, read_table

_CHOICES = {
    "decimal": (".", ","),
    "dates": ("day first", "month first"),
    "order": ("oldest first", "newest first"),
}
_TEXT_KEYS = ("sheet", "separator", "encoding", *_CHOICES)
_KEYS = ("file", "prices", "column", "columns", "exclude", "header", *_TEXT_KEYS)


@dataclass(frozen=True)
class FileEntry:
    table: Table
    prices: bool

    @property
    def shape(self) -> tuple[int, ...]:
        """A single column or a single row is a vector."""
        n_rows, n_columns = self.table.values.shape
        if n_columns == 1:
            return (n_rows,)
        return (n_columns,) if n_rows == 1 and not self.prices else (n_rows, n_columns)


Entry: TypeAlias = np.ndarray | sparse.csr_array | FileEntry


def read_entries(document: Document, paths: Mapping[str, Path], notify: Notify) -> dict[str, Entry]:
    """`paths` replaces or supplies the files of the entries that it names."""
    used = {node.text for tree in document.trees for node in tree.walk() if node.form == "name"}
    for name in paths.keys() - document.data.keys() - used:
        hint = suggestion(name, document.data, otherwise="Use a name from its [data].")
        raise ProblemError(f"--data {name}: {document.path} has no data of that name. {hint}")

    entries: dict[str, Entry] = {}
    for name in dict.fromkeys([*document.data, *paths]):
        entry = document.data.get(name)
        where = f"{document.path}: data.{name}"
        check_data_name(name, f"{document.path}: data")
        if name in (document.names or ()):
            raise ProblemError(f"{where}: a variable has this name too. Rename one of them.")
        if name in paths or isinstance(entry, str | dict):
            keys = entry if isinstance(entry, dict) else {"file": entry}
            check_keys(keys, _KEYS, where)
            path = paths.get(name) or _path(keys, name, document.path.parent, where)
            if is_sparse_file(path):
                entries[name] = _sparse_entry(path, keys, where, notify)
                continue
            prices = expect(keys.get("prices", False), bool, f"{where}.prices", "true or false")
            table = read_table(path, _options(keys, where), notify, prices=prices)
            entries[name] = FileEntry(table, prices)
        else:
            entries[name] = values = numbers(entry, where)
            if not np.isfinite(values).all():
                raise ProblemError(f"{where} holds inf. Give finite numbers.")
    return entries


def _sparse_entry(path: Path, keys: dict[str, Any], where: str, notify: Notify) -> Entry:
    """A single column or a single row is a vector, as in a table."""
    for key in sorted(keys.keys() - {"file"}):
        raise ProblemError(f"{where}: {key} is for tables, and {path} is a matrix. Remove it.")
    matrix = read_sparse(path, notify)
    return matrix.toarray().ravel() if 1 in matrix.shape else matrix


def numbers(value: Any, where: str) -> np.ndarray:
    """A number, a list of numbers, or a list of rows."""
    rows = value if isinstance(value, list) else [value]
    for row in rows:
        for cell in row if isinstance(row, list) else [row]:
            if type(cell) not in (int, float) or cell != cell:
                raise ProblemError(f"{where}: {quoted(cell)} is not a number. Write it unquoted.")
    try:
        array = np.array(value, dtype=float)
    except OverflowError:
        raise ProblemError(f"{where} holds a number that is too large. Rescale it.") from None
    except ValueError:
        raise ProblemError(f"{where}: its rows differ in length. Make them equal.") from None
    if not array.size:
        raise ProblemError(f"{where} is empty. Give at least one number.")
    return array


def _path(keys: dict[str, Any], name: str, folder: Path, where: str) -> Path:
    if "file" not in keys:
        raise ProblemError(f'{where} names no file. Add file = "...", or pass --data {name}=PATH.')
    text = expect(keys["file"], str, f"{where}.file", "a path in quotes")
    if any(char < " " for char in text):
        raise ProblemError(f"{where}: in {quoted(text)}, write forward slashes for backslashes.")
    if "://" in text:
        raise ProblemError(f"{where}: data is read from local files only. Download it first.")
    return folder / os.path.expanduser(text.replace("\\", "/"))


def _options(keys: dict[str, Any], where: str) -> TableOptions:
    texts = {key: keys[key] for key in _TEXT_KEYS if key in keys}
    for key, text in texts.items():
        expect(text, str, f"{where}.{key}", "text in quotes")
        if key in _CHOICES and text not in _CHOICES[key]:
            choices = " or ".join(f'"{choice}"' for choice in _CHOICES[key])
            raise ProblemError(f"{where}.{key} is {quoted(text)}, but must be {choices}.")
    separator = texts.get("separator", ",")
    if len(separator) != 1 or separator in '"\r\n':
        raise ProblemError(f'{where}.separator must be one character, such as ";" or "\\t".')
    header = keys.get("header")
    if header is not None and (not isinstance(header, int) or header < 0):
        raise ProblemError(f"{where}.header must be the header's row number, or false.")
    if sum(key in keys for key in ("column", "columns", "exclude")) > 1:
        raise ProblemError(f"{where}: give only one of column, columns and exclude.")
    chosen = keys.get("columns", keys.get("column"))
    return TableOptions(
        columns=None if chosen is None else _headings(chosen, f"{where}.columns"),
        exclude=_headings(keys.get("exclude", []), f"{where}.exclude"),
        header=None if header is None else int(header),
        **texts,
    )


def _headings(value: Any, where: str) -> tuple[str, ...]:
    headings = value if isinstance(value, list) else [value]
    if any(type(heading) not in (str, int) for heading in headings):
        raise ProblemError(f'{where} must be a list of headings, as in ["a", "b"].')
    return tuple(map(str, headings))
