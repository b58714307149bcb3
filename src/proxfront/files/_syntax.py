"""The grammar of formulas. Text becomes a tree here, and is never executed.

constraint = sum (("<=" | ">=" | "==") sum)+
sum        = product (("+" | "-") product)*
product    = signed (("*" | "/" | "@") signed)*
signed     = ("+" | "-") signed | postfix (("^" | "**") signed)?
postfix    = primary ("[" sum (":" sum)? "]" | ".T")*
primary    = number | name | text | name "(" sums ")" | "(" sum ")" | "[" sums "]"
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from proxfront._messages import quoted
from proxfront.files import _limits

Span = tuple[int, int]
Form = Literal["number", "name", "text", "call", "list", "chain", "negate", "index", "transpose"]


class FormulaError(Exception):
    """A fault in a formula. Whoever first knows its place sets `span`."""

    def __init__(self, message: str, span: Span | None = None) -> None:
        super().__init__(message)
        self.span = span


@dataclass(frozen=True)
class Node:
    form: Form
    span: Span
    text: str = ""  # a number, a name, or the function called
    children: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()  # in a chain, between its children; applied from the left

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


class _Token(NamedTuple):
    kind: str
    text: str
    span: Span


_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_NAME = rf"[^\W\d{_SUPERSCRIPTS}](?:[^\W{_SUPERSCRIPTS}]|[\u0300-\u036f])*"
_TOKEN = re.compile(
    r"(?P<space>[\s\u200b]+)"
    r"|(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?%?)"
    rf"|(?P<superscript>[{_SUPERSCRIPTS}]+)"
    rf"|(?P<name>{_NAME})"
    r"""|(?P<text>"[^"]*"|(?<![\w)\]])'[^']*')"""
    r"|(?P<symbol>\*\*|<=|>=|==|\.T\b|.)",
    re.DOTALL,
)
_SPELLINGS = {
    "**": "^",
    "=": "==",
    "≤": "<=",
    "≥": ">=",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{MIDDLE DOT}": "*",
    "\N{DOT OPERATOR}": "*",
    "\N{DIVISION SIGN}": "/",
}
_COMPARISONS = ("<=", ">=", "==")
_ADVICE = {
    "<": "A strict inequality has no best point. Write <=.",
    ">": "A strict inequality has no best point. Write >=.",
    "|": "Write abs(...) or norm(...) instead of bars.",
    "'": "Write x @ Q @ x for a quadratic form, and A.T for a transpose.",
    ".": "Write a function by its bare name, as in sum(x), and a column as table['name'].",
    ",": "A comma only separates arguments. Write decimals with a point.",
    ";": "Separate arguments with a comma.",
    "{": "Group with round brackets.",
} | dict.fromkeys(_COMPARISONS, "Comparisons belong in constraints. Give options by position.")


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def parse_formula(text: str) -> Node:
    parser = _Parser(text)
    return parser.finish(parser.sum())


def parse_constraint(text: str) -> Node:
    """A chain of comparisons, such as 0 <= x <= 1."""
    parser = _Parser(text)
    node = parser.finish(parser.chain(_COMPARISONS, parser.sum))
    if not node.operators or node.operators[0] not in _COMPARISONS:
        raise FormulaError("A constraint needs <=, >= or ==.", node.span)
    return node


def _tokens(text: str) -> Iterator[_Token]:
    for found in _TOKEN.finditer(text):
        kind, word = str(found.lastgroup), found[0]
        if kind == "superscript":
            yield _Token("symbol", "^", found.span())
            yield _Token("number", unicodedata.normalize("NFKC", word), found.span())
        elif kind != "space":
            word = _SPELLINGS.get(word, unicodedata.normalize("NFC", word))
            yield _Token(kind, word, found.span())
    yield _Token("end", "", (len(text), len(text) + 1))


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > _limits.FORMULA_LENGTH:
            raise FormulaError(
                f"The formula has {len(text):,} characters; the limit is "
                f"{_limits.FORMULA_LENGTH:,}. Put its numbers in [data] and use @."
            )
        if not text.strip():
            raise FormulaError("The formula is empty. Write one, as in sum(x^2).")
        self._rest = _tokens(text)
        self._next = self._last = next(self._rest)
        self._depth = 0

    def _advance(self) -> _Token:
        self._last, self._next = self._next, next(self._rest, self._next)
        return self._last

    def _take(self, *symbols: str) -> bool:
        if self._next.kind == "symbol" and self._next.text in symbols:
            self._advance()
            return True
        return False

    def _since(self, start: Span) -> Span:
        return start[0], self._last.span[1]

    def _unexpected(self, wanted: str) -> FormulaError:
        token = self._next
        if token.kind == "end":
            return FormulaError(f"The formula ends too soon. Add {wanted}.", token.span)
        advice = _ADVICE.get(token.text, f"Expected {wanted}.")
        if token.kind in ("name", "number") or token.text == "(":
            advice = "An operator is missing before it. Write products with *, as in 2*a."
        return FormulaError(f"{quoted(token.text)} cannot stand here. {advice}", token.span)

    def _close(self, opening: _Token) -> None:
        closing = ")" if opening.text == "(" else "]"
        if self._next.kind == "end":
            raise FormulaError(f"This bracket is never closed. Add '{closing}'.", opening.span)
        if not self._take(closing):
            raise self._unexpected(f"'{closing}'")

    def _deepen(self) -> None:
        self._depth += 1
        if self._depth > _limits.NESTING:
            raise FormulaError(
                f"The formula is nested more than {_limits.NESTING} levels deep. Flatten it.",
                self._next.span,
            )

    def finish(self, node: Node) -> Node:
        if self._next.kind != "end":
            raise self._unexpected("an operator or the end of the formula")
        return node

    def chain(self, symbols: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        children, operators = [operand()], []
        while self._take(*symbols):
            operators.append(self._last.text)
            children.append(operand())
        if not operators:
            return children[0]
        return Node("chain", self._since(children[0].span), "", tuple(children), tuple(operators))

    def sum(self) -> Node:
        return self.chain(("+", "-"), self._product)

    def _product(self) -> Node:
        return self.chain(("*", "/", "@"), self._signed)

    def _signed(self) -> Node:
        start, depth = self._next.span, self._depth
        self._deepen()
        if self._take("+"):
            node = self._signed()
        elif self._take("-"):
            operand = self._signed()
            node = Node("negate", self._since(start), children=(operand,))
        else:
            node = self._postfix()
            if self._take("^"):
                children = (node, self._signed())
                node = Node("chain", self._since(start), "", children, ("^",))
        self._depth = depth
        return node

    def _postfix(self) -> Node:
        node = self._primary()
        while self._take("[", ".T"):
            opening = self._last
            self._deepen()
            if opening.text == ".T":
                node = Node("transpose", self._since(node.span), children=(node,))
                continue
            ends = [self._index_end()]
            if self._take(":"):
                ends.append(self._index_end())
            if self._next.text == ",":
                raise FormulaError("Give one index at a time, as in A[2][3].", self._next.span)
            self._close(opening)
            node = Node("index", self._since(node.span), children=(node, *ends))
        return node

    def _index_end(self) -> Node:
        if self._next.text in (":", "]"):
            raise FormulaError(
                "Give both ends of a range, counting from 1, as in x[2:n].", self._next.span
            )
        return self.sum()

    def _primary(self) -> Node:
        token = self._next
        if self._take("("):
            node = self.sum()
            self._close(token)
            return replace(node, span=self._since(token.span))
        if self._take("["):
            entries = self._arguments()
            return Node("list", self._since(token.span), children=entries)
        if token.kind in ("symbol", "end"):
            raise self._unexpected("a number, a name or '('")
        self._advance()
        if token.kind == "number":
            return Node("number", token.span, _number(token))
        if token.kind == "text":
            return Node("text", token.span, token.text[1:-1])
        if self._take("("):
            arguments = self._arguments()
            return Node("call", self._since(token.span), token.text, arguments)
        if self._next.text == ".":
            raise self._unexpected("an operator")
        return Node("name", token.span, token.text)

    def _arguments(self) -> tuple[Node, ...]:
        opening = self._last
        arguments = [self.sum()]
        while self._take(","):
            arguments.append(self.sum())
        self._close(opening)
        return tuple(arguments)


def _number(token: _Token) -> str:
    value = float(token.text.rstrip("%")) / (100 if token.text.endswith("%") else 1)
    if not math.isfinite(value):
        raise FormulaError("This number is too large. Rescale the problem.", token.span)
    return repr(value)
