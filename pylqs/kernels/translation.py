"""A function's statements, from its syntax tree to LLVM code, in one pass.

numba's own way from bytecode takes ten times as long, and writes several times as much for LLVM to clear up.
The result means what it would under `njit`. What is outside the language of docs/architecture.md is refused.
"""

import ast
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import types
from numba.core.errors import TypingError

from pylqs.kernels.expressions import OPERATORS, Expressions
from pylqs.kernels.linking import WORD, Routine, raise_if
from pylqs.kernels.operations import Value, common_kind, target

# A block that has no last instruction yet, and the variables at its end.
_End = tuple[Any, dict[str, Value]]
_Widened = dict[tuple[ast.stmt, str], list[Any]]
# The names of variables that no source can mention.
_RESULT, _COUNTER = "the result", "the counter of line {}"


class _Loop(NamedTuple):
    breaks: list[_End]
    continues: list[_End]


class _WidenedError(Exception):
    """A loop has given a variable a wider type than it began with, so the translation must start again."""


def translate(
    function: Callable[..., Any], tree: ast.FunctionDef, kinds: tuple[Any, ...], attribute: str
) -> Routine:
    """`function` for arguments of these `kinds`, with an LLVM `attribute`."""
    widened: _Widened = {}
    while True:
        routine = Routine(target(), function.__qualname__, kinds, attribute)
        statements = _Statements(function, routine, widened)
        try:
            with target().push_code_library(routine):
                statements.define(tree, kinds)
        except _WidenedError:
            continue
        except Exception as error:
            place = f"{function.__code__.co_filename}, line {statements.line}"
            raise TypingError(f"{error}\nIn {function.__qualname__}, at {place}.") from error
        return routine


class _Statements(Expressions):
    """`widened` lists the types that a loop's variable was found to end a round with; None for no value."""

    def __init__(self, function: Callable[..., Any], routine: Routine, widened: _Widened) -> None:
        super().__init__(function, routine.builder)
        self._routine, self._widened = routine, widened
        self._loops: list[_Loop] = []
        self._returns: list[_End] = []
        self.line = function.__code__.co_firstlineno

    def define(self, tree: ast.FunctionDef, kinds: tuple[Any, ...]) -> None:
        names = [argument.arg for argument in (*tree.args.posonlyargs, *tree.args.args)]
        if len(names) != len(kinds):
            raise TypingError(f"It takes {len(names)} arguments, and was given {len(kinds)}.")
        self.scope = dict(zip(names, map(Value, kinds, self._routine.arguments), strict=True))
        self._run([*tree.body, ast.Return(None, lineno=tree.lineno, col_offset=0)])
        result = self.join(self._returns).get(_RESULT)
        if result is None:
            raise TypingError("No type holds all that it returns.")
        self._routine.finish(*result)

    def _run(self, body: list[ast.stmt]) -> list[_End]:
        """Write `body`. Returns its end, unless that is never reached."""
        return [self._end()] if all(map(self._statement, body)) else []

    def _end(self) -> _End:
        return self._builder.block, dict(self.scope)

    def _resume(self, ends: list[_End]) -> bool:
        if ends:
            self.scope = self.join(ends)
        return bool(ends)

    def _statement(self, node: ast.stmt) -> bool:
        """Write one statement, and say whether the next can be reached."""
        self.line = node.lineno
        match node:
            case ast.Assign([ast.Tuple(places)], ast.Tuple(items)):  # No tuple need be made.
                self._assign_each(places, self.values(items))
            case ast.Assign(places, source):
                self._assign_each(places, [self.value(source)] * len(places))
            case ast.AugAssign(ast.Name(name) as place, sign, source):
                operands = self.value(place), self.value(source)
                self.scope[name] = self.operations.call(OPERATORS[type(sign)], *operands)
            case ast.AugAssign(ast.Subscript(whole, index), sign, source):
                element = self.value(whole), self.value(index)
                operands = self.operations.item(*element), self.value(source)
                changed = self.operations.call(OPERATORS[type(sign)], *operands)
                self.operations.call(operator.setitem, *element, changed)
            case ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr(source):
                self.value(source)
            case ast.If(test, then, otherwise):
                before, ends = self.scope, []
                for start, body in zip(self.fork(self.value(test)), (then, otherwise), strict=True):
                    self._resume([(start, before)])
                    ends += self._run(body)
                return self._resume(ends)
            case ast.While(test, _, []):
                is_endless = isinstance(test, ast.Constant) and test.value
                return self._loop(node, None if is_endless else lambda: self.value(test))
            case ast.For(place, ast.Tuple(items), body, []):
                return self._unroll(place, self.values(items), body)
            case ast.For(ast.Name(name), counts, _, []):
                return self._count(node, name, *(bound.code for bound in self._range(counts)))
            case ast.Break() | ast.Continue():
                loop = self._loops[-1]
                (loop.breaks if isinstance(node, ast.Break) else loop.continues).append(self._end())
                return False
            case ast.Return(source):
                result = self.value(source) if source else self.operations.constant(None)
                self._returns.append((self._builder.block, {_RESULT: result}))
                return False
            case _:
                raise TypingError(f"A kernel cannot hold `{ast.unparse(node).splitlines()[0]}`.")
        return True

    def _assign_each(self, places: list[ast.expr], values: list[Value]) -> None:
        for place, value in zip(places, values, strict=True):
            match place:
                case ast.Name(name):
                    self.scope[name] = value
                case ast.Subscript(whole, index):
                    self.operations.call(operator.setitem, self.value(whole), self.value(index), value)
                case ast.Tuple(parts):
                    self._assign_each(parts, self.operations.unpack(value))
                case _:
                    raise TypingError(f"A kernel cannot assign to `{ast.unparse(place)}`.")

    def _unroll(self, place: ast.expr, items: list[Value], body: list[ast.stmt]) -> bool:
        """A loop over a tuple that is written out."""
        if len({item.kind for item in items}) > 1:
            raise TypingError("A loop's items must have one type.")
        breaks: list[_End] = []
        for item in items:
            self._assign_each([place], [item])
            if not self._run_round(body, breaks):
                return self._resume(breaks)
        return self._resume([*breaks, self._end()])

    def _run_round(self, body: list[ast.stmt], breaks: list[_End]) -> bool:
        """Write a loop's `body`, adding to its `breaks`. Says whether another round can follow."""
        self._loops.append(_Loop(breaks, []))
        ends = self._run(body)
        return self._resume(ends + self._loops.pop().continues)

    def _range(self, node: ast.expr) -> list[Value]:
        """The start, stop and step of a range, or of a choice between ranges."""
        operations = self.operations
        match node:
            case ast.IfExp(test, then, otherwise):
                chosen = self.choose(
                    self.value(test),
                    lambda: operations.pack(self._range(then)),
                    lambda: operations.pack(self._range(otherwise)),
                )
                return operations.unpack(chosen)
            case ast.Call(called, arguments, []) if self.lookup(called) is range:
                given = self.values(arguments)
                if all(isinstance(bound.kind, types.Integer | types.Boolean) for bound in given):
                    codes = [operations.cast(bound, types.int64) for bound in given]
                    codes = [WORD(0)] * (len(codes) == 1) + codes + [WORD(1)] * (len(codes) < 3)
                    return [Value(types.int64, code) for code in codes]
        raise TypingError(f"`{ast.unparse(node)}` is not a range of integers.")

    def _count(self, node: ast.For, name: str, start: Any, stop: Any, step: Any) -> bool:
        """A loop over a range, whose stop plus step must not overflow."""
        builder, counter = self._builder, _COUNTER.format(node.lineno)
        rises = isinstance(step, ir.Constant) and step.constant > 0
        if not rises:
            is_zero = builder.icmp_signed("==", step, WORD(0))
            raise_if(target(), builder, is_zero, ValueError, "range() arg 3 must not be zero")

        def has_more() -> Value:
            here = self.scope[counter].code
            is_short = builder.icmp_signed("<", here, stop)
            if not rises:
                falls = builder.icmp_signed("<", step, WORD(0))
                is_short = builder.select(falls, builder.icmp_signed(">", here, stop), is_short)
            return Value(types.boolean, is_short)

        def begin() -> None:
            self.scope[name] = self.scope[counter]

        def advance() -> None:
            self.scope[counter] = Value(
                types.int64, builder.add(self.scope[counter].code, step, flags=["nsw"])
            )

        self.scope[counter] = Value(types.int64, start)
        return self._loop(node, has_more, begin, advance)

    def _loop(
        self,
        node: ast.For | ast.While,
        test: Callable[[], Value] | None,
        begin: Callable[[], None] = lambda: None,
        advance: Callable[[], None] = lambda: None,
    ) -> bool:
        """While `test` holds: `begin`, the body of `node`, and `advance`."""
        changed = {_COUNTER.format(node.lineno), *_assigned_in(node)}
        kinds = {
            name: common_kind(value.kind, *self._widened.get((node, name), ()))
            for name, value in self.scope.items()
            if name in changed
        }
        top = self._builder.append_basic_block()
        breaks: list[_End] = []
        merged = self.open_merge(top, kinds)
        self.enter_merge(top, merged, self.scope)
        self._resume([(top, {name: old for name, old in self.scope.items() if name not in changed} | merged)])
        if test:
            inside, outside = self.fork(test())
            breaks.append((outside, dict(self.scope)))
            self._builder.position_at_end(inside)
        begin()
        if self._run_round(node.body, breaks):
            advance()
            for name, value in merged.items():
                kind = self.scope[name].kind if name in self.scope else None
                if common_kind(value.kind, kind) != value.kind:
                    self._widened.setdefault((node, name), []).append(kind)
                    raise _WidenedError
            self.enter_merge(top, merged, self.scope)
        return self._resume(breaks)


def _assigned_in(node: ast.AST) -> set[str]:
    return {
        part.id for part in ast.walk(node) if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store)
    }
