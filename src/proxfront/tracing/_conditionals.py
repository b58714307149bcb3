"""A function's code with its simple ``if`` statements turned into choices between two values.

Following each path takes 2**n calls for an ``if`` in a loop of n turns. A choice takes both
branches at once, as ``np.where`` does. This needs the function's source.
"""

import ast
import copy
import linecache
from collections.abc import Callable, Iterator
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

from proxfront.tracing._array import HANDLERS, Traced

CHOOSE = "_proxfront_choose"
ADDED_LINE = 10**7  # marks the lambdas that are added


def choose(condition: Any, first: Callable[[], Any], second: Callable[[], Any]) -> Any:
    if isinstance(condition, Traced) and not condition.expression.is_constant:
        return HANDLERS["where"](condition.item(), first(), second())
    return first() if condition else second()


def _choice(test: ast.expr, first: ast.expr, second: ast.expr) -> ast.expr:
    branches: list[Any] = [ast.parse("lambda: 0", mode="eval").body for _ in range(2)]
    for branch, body in zip(branches, (first, second), strict=True):
        branch.body, branch.lineno, branch.end_lineno = body, ADDED_LINE, ADDED_LINE
    return ast.Call(ast.Name(CHOOSE, ast.Load()), [test, *branches], [])


def _read(target: ast.expr) -> ast.expr:
    value: Any = copy.deepcopy(target)
    value.ctx = ast.Load()
    return value


def _effect(block: list[ast.stmt]) -> tuple[ast.stmt, Any, str] | None:
    """For one statement that stores, appends or returns a value: it, and where the value stands."""
    statement: Any = block[0] if len(block) == 1 else None
    if isinstance(statement, ast.AugAssign):
        value = ast.BinOp(_read(statement.target), statement.op, statement.value)
        statement = ast.Assign([statement.target], value)
    if isinstance(statement, ast.Assign) and len(statement.targets) == 1:
        if isinstance(statement.targets[0], ast.Name | ast.Subscript):
            return statement, statement.value, ast.dump(statement.targets[0])
    elif isinstance(statement, ast.Return) and statement.value is not None:
        return statement, statement.value, "return"
    elif isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Call):
        call = statement.value
        if getattr(call.func, "attr", None) == "append" and len(call.args) == 1:
            return statement, call.args[0], ast.dump(call.func)
    return None


class _Rewriter(ast.NodeTransformer):
    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        self.generic_visit(node)
        return _choice(node.test, node.body, node.orelse)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        """A return after an ``if`` that returns is its ``else``."""
        body: list[Any] = node.body
        while len(body) > 1 and isinstance(body[-2], ast.If) and not body[-2].orelse:
            if not isinstance(body[-2].body[-1], ast.Return):
                break
            last = body.pop()
            body[-1].orelse = [last]
        return self.generic_visit(node)

    def visit_If(self, node: ast.If) -> ast.stmt:
        self.generic_visit(node)
        first, second = _effect(node.body), _effect(node.orelse)
        if first is None:
            return node
        statement: Any = copy.copy(first[0])
        if not node.orelse and isinstance(statement, ast.Assign):
            second = statement, _read(statement.targets[0]), first[2]
        if second is None or second[2] != first[2]:
            return node
        value = _choice(node.test, first[1], second[1])
        if isinstance(statement, ast.Expr):
            value = ast.Call(statement.value.func, [value], [])  # type: ignore[attr-defined]
        statement.value = value
        return ast.copy_location(statement, node)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


@lru_cache(maxsize=8)
def _compiled(source: str, filename: str) -> list[list[CodeType]]:
    """All the code in a file, as it is and rewritten."""
    trees = ast.parse(source), ast.fix_missing_locations(_Rewriter().visit(ast.parse(source)))
    return [list(_codes(compile(tree, filename, "exec", dont_inherit=True))) for tree in trees]


def with_choices(function: FunctionType) -> CodeType:
    """The function's own code if its source is missing, or has changed since it was run."""
    code = function.__code__
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    try:
        versions = _compiled(source, code.co_filename)
    except (SyntaxError, ValueError):
        return code
    place = code.co_name, code.co_firstlineno
    plain, rewritten = (
        [found for found in version if (found.co_name, found.co_firstlineno) == place]
        for version in versions
    )
    if code not in plain or len(plain) != len(rewritten):
        return code
    twin = rewritten[plain.index(code)]
    return twin if twin.co_freevars == code.co_freevars else code
