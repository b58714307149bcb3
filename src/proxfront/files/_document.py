"""The keys of a problem file, checked, with its formulas parsed."""

import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from proxfront._errors import ProblemError
from proxfront._messages import Notify, quoted, suggestion
from proxfront.files import _limits
from proxfront.files._syntax import FormulaError, Node, is_name, parse_constraint, parse_formula
from proxfront.tables._text import decode, read_bytes

_TOP_KEYS = ("objectives", "constraints", "variables", "data", "convex")
_SENSES = {"minimize": False, "minimise": False, "maximize": True, "maximise": True}
_SHOWN = 45  # characters of a formula shown on either side of a fault


@dataclass(frozen=True)
class Source:
    """A formula's text, and the file and key it stands under."""

    where: str
    text: str

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turns a fault in this formula into a ProblemError that points at its place."""
        try:
            yield
        except FormulaError as error:
            raise ProblemError(self._explain(error)) from None

    def _explain(self, error: FormulaError) -> str:
        if error.span is None:
            return f"{self.where}: {error}"
        start, stop = error.span
        first = max(0, start - _SHOWN)
        excerpt = self.text[first : start + _SHOWN]
        before = "..." if first else ""
        after = "..." if start + _SHOWN < len(self.text) else ""
        shown = "".join(char if char.isprintable() else " " for char in excerpt)
        marks = " " * (len(before) + start - first) + "^" * min(stop - start, _SHOWN)
        return (
            f"{self.where}, character {start + 1}: {error}\n    {before}{shown}{after}\n    {marks}"
        )


@dataclass(frozen=True)
class Statement:
    source: Source
    tree: Node
    maximize: bool = False


@dataclass(frozen=True)
class Document:
    path: Path
    objectives: dict[str, Statement]
    constraints: list[Statement]
    data: dict[str, Any]
    names: list[str] | None
    size: int | None
    start: Any
    bounds: Any
    convex: bool | None

    @property
    def trees(self) -> list[Node]:
        return [statement.tree for statement in (*self.objectives.values(), *self.constraints)]


def read_document(path: Path, notify: Notify) -> Document:
    top = _parse_toml(decode(read_bytes(path, _limits.PROBLEM_BYTES), path, notify), path)
    check_keys(top, _TOP_KEYS, str(path))
    for section in ("objectives", "variables", "data"):
        table = expect(top.setdefault(section, {}), dict, f"{path}: {section}", f"[{section}]")
        _refuse_strayed_keys(table, section, path)
    variables = top["variables"]
    check_keys(variables, ("names", "size", "start", "bounds"), f"{path}: variables")
    names, size = _names_and_size(variables, f"{path}: variables")
    if "convex" in top:
        expect(top["convex"], bool, f"{path}: convex", "true or false, without quotes")
    return Document(
        path=path,
        objectives=_objectives(top["objectives"], path),
        constraints=_constraints(top.get("constraints", []), path),
        data={unicodedata.normalize("NFC", name): entry for name, entry in top["data"].items()},
        names=names,
        size=size,
        start=variables.get("start"),
        bounds=variables.get("bounds"),
        convex=top.get("convex"),
    )


def expect(value: Any, wanted: type, where: str, example: str) -> Any:
    if type(value) is not wanted:
        raise ProblemError(f"{where} is {quoted(value)}, but must be written as {example}.")
    return value


def check_keys(table: Mapping[str, Any], known: tuple[str, ...], where: str) -> None:
    for key in table:
        if key not in known:
            raise ProblemError(f"{where}: there is no key {quoted(key)}. {suggestion(key, known)}")


def _parse_toml(text: str, path: Path) -> dict[str, Any]:
    text = re.sub(r"(?m)\A\s*```\w*$|^```\s*\Z", "", text)  # copied with its code fence
    text = text.replace("\xa0", " ")  # web pages and word processors put in no-break spaces
    if re.search(r"(?m)^[ \t\[]*+(?:[\w-]+\.){50}", text):
        raise ProblemError(f"{path} nests its keys too deeply to be a problem file.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ProblemError(f"{path} nests its brackets too deeply to be a problem file.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        shown = f"\n    {quoted(line, 100)[1:-1]}" if line else ""
        raise ProblemError(f"{path} is not valid TOML: {error}. {_advice(line)}{shown}") from None


def _advice(line: str) -> str:
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return 'Replace the curly quotes with straight ones (").'
    if "\\" in line:
        return "Write paths with forward slashes."
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return "Write true and false in lower case."
    return 'Each key stands once, as key = value, and formulas and paths stand in quotes (").'


def _refuse_strayed_keys(table: dict[str, Any], section: str, path: Path) -> None:
    """In TOML, a key below a [heading] belongs to it, however many blank lines come between."""
    constraints = table.get("constraints")
    strayed = {
        "convex": isinstance(table.get("convex"), bool),
        "constraints": isinstance(constraints, list) and any(type(c) is str for c in constraints),
    }
    for key in filter(strayed.get, strayed):
        raise ProblemError(
            f"{path}: {key} stands under [{section}], and so belongs to it. "
            "Move it to the top of the file, above the first [heading]."
        )


def _names_and_size(variables: dict[str, Any], where: str) -> tuple[list[str] | None, int | None]:
    names, size = variables.get("names"), variables.get("size")
    if size is not None and expect(size, int, f"{where}.size", "a whole number") < 1:
        raise ProblemError(f"{where}.size is {size}, but must be at least 1.")
    if names is not None:
        for name in expect(names, list, f"{where}.names", '["a", "b"]') or [""]:
            if not expect(name, str, f"{where}.names: an entry", "a name in quotes").strip():
                raise ProblemError(f'{where}.names: a name is missing. Write ["a", "b"].')
        names = [unicodedata.normalize("NFC", name.strip()) for name in names]
        name, count = Counter(names).most_common(1)[0]
        if count > 1:
            raise ProblemError(f"{where}.names holds {quoted(name)} {count} times. Rename one.")
        if size not in (None, len(names)):
            raise ProblemError(f"{where} has {len(names)} names, but size = {size}. Drop size.")
        size = len(names)
    check_variable_count(size or 0, where)
    return names, size


def check_variable_count(count: int, where: str) -> None:
    if count > _limits.VARIABLES:
        raise ProblemError(
            f"{where}: {count:,} variables are more than the limit of {_limits.VARIABLES:,}. "
            "Build a problem of this size in Python."
        )


def check_data_name(name: str, where: str) -> None:
    if not is_name(name) or name in ("x", "n"):
        raise ProblemError(
            f"{where}: {quoted(name)} cannot name data. Use letters, digits and underscores, "
            "begin with a letter, and leave x and n to the variables."
        )


def _statement(
    text: Any, where: str, parse: Callable[[str], Node], maximize: bool = False
) -> Statement:
    source = Source(where, expect(text, str, where, "a formula in quotes"))
    with source.blamed():
        return Statement(source, parse(text), maximize)


def _objectives(table: dict[str, Any], path: Path) -> dict[str, Statement]:
    if not table:
        raise ProblemError(
            f'{path} has no objectives. Add [objectives], and below it a line like cost = "x1^2". '
            "`proxfront init` writes a file to start from."
        )
    if len(table) > _limits.OBJECTIVES:
        raise ProblemError(
            f"{path} has {len(table)} objectives; the limit is {_limits.OBJECTIVES}."
        )
    objectives = {}
    for name, entry in table.items():
        where = f"{path}: objectives.{name if is_name(name) else quoted(name)}"
        if not name.strip():
            raise ProblemError(f"{where}: an objective needs a name.")
        sense = "minimize"
        if isinstance(entry, dict):
            check_keys(entry, tuple(_SENSES), where)
            if len(entry) != 1:
                raise ProblemError(f'{where} needs one of maximize = "..." and minimize = "...".')
            ((sense, entry),) = entry.items()
        elif name.lower() in _SENSES and _SENSES[name.lower()]:
            raise ProblemError(f'{where} would be minimized. Write gain = {{ maximize = "..." }}.')
        objectives[name] = _statement(entry, where, parse_formula, _SENSES[sense])
    return objectives


def _constraints(entry: Any, path: Path) -> list[Statement]:
    """A list of formulas, or a table that names them."""
    if isinstance(entry, dict):
        keyed = {f"constraints.{name}": text for name, text in entry.items()}
    else:
        texts = [entry] if isinstance(entry, str) else entry
        expect(texts, list, f"{path}: constraints", '["sum(x) == 1", "x >= 0"]')
        keyed = {f"constraints[{k}]": text for k, text in enumerate(texts, 1)}
    if len(keyed) > _limits.PIECES:
        raise ProblemError(
            f"{path} has {len(keyed):,} constraints; the limit is {_limits.PIECES:,}. "
            'Put them in a table and write "A @ x <= b".'
        )
    return [_statement(text, f"{path}: {key}", parse_constraint) for key, text in keyed.items()]
