"""The expressions of a kernel, from their syntax trees to LLVM code."""

import ast
import builtins
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from types import ModuleType
from typing import Any

from numba.core.errors import TypingError

from pylqs.kernels.operations import Operations, Value, common_kind

OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


class Expressions:
    """Evaluates expressions of `function`. `scope` holds the variables that every path here has assigned."""

    def __init__(self, function: Callable[..., Any], builder: Any) -> None:
        self._function, self._builder = function, builder
        self.operations = Operations(builder)
        self.scope: dict[str, Value] = {}

    def value(self, node: ast.expr) -> Value:
        operations = self.operations
        match node:
            case ast.Name(name) if name in self.scope:
                return self.scope[name]
            case ast.Name():
                return operations.constant(self.lookup(node))
            case ast.Constant() | ast.UnaryOp() | ast.BinOp() if _is_literal(node):
                return operations.constant(_literal(node))
            case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
                return operations.call(OPERATORS[type(sign)], self.value(left), self.value(right))
            case ast.UnaryOp(sign, operand):
                return operations.call(OPERATORS[type(sign)], self.value(operand))
            case ast.Subscript(whole, index):
                return operations.item(self.value(whole), self.value(index))
            case ast.Attribute(whole, name):
                if self._is_module(whole):
                    return operations.constant(self.lookup(node))
                return operations.attribute(self.value(whole), name)
            case ast.Call():
                return self._call(node)
            case ast.Tuple(items):
                return operations.pack(self.values(items))
            case ast.Compare(left, [ast.In()], [ast.Tuple(items)]) if items:
                sought = self.value(left)
                matches = [operations.call(operator.eq, sought, item) for item in self.values(items)]
                return reduce(partial(operations.call, operator.or_), matches)
            case ast.Compare(left, signs, others) if all(type(sign) in OPERATORS for sign in signs):
                return self._compare(self.value(left), signs, others)
            case ast.BoolOp(sign, operands):
                return self._short_circuit(isinstance(sign, ast.And), operands)
            case ast.IfExp(test, then, otherwise):
                return self.choose(self.value(test), lambda: self.value(then), lambda: self.value(otherwise))
        raise TypingError(f"A kernel cannot hold `{ast.unparse(node)}`.")

    def values(self, nodes: Sequence[ast.expr]) -> list[Value]:
        found = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                found += self.operations.unpack(self.value(node.value))
            else:
                found.append(self.value(node))
        return found

    def lookup(self, node: ast.expr) -> Any:
        """The Python object that a global name, or an attribute of one, stands for."""
        if isinstance(node, ast.Attribute):
            return getattr(self.lookup(node.value), node.attr)
        if not isinstance(node, ast.Name):
            raise TypingError(f"`{ast.unparse(node)}` is not a global name.")
        if node.id in self._function.__code__.co_varnames:
            raise TypingError(f"`{node.id}` needs a value, of one type, on every path that leads here.")
        names = self._function.__globals__
        return names[node.id] if node.id in names else getattr(builtins, node.id)

    def _is_module(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Attribute):
            return self._is_module(node.value) and isinstance(self.lookup(node), ModuleType)
        is_global = isinstance(node, ast.Name) and node.id not in self.scope
        return is_global and isinstance(self.lookup(node), ModuleType)

    def _call(self, node: ast.Call) -> Value:
        function, arguments = self.lookup(node.func), self.values(node.args)
        if hasattr(function, "_fields"):
            named = {str(word.arg): self.value(word.value) for word in node.keywords}
            return self.operations.pack(function(*arguments, **named), function)
        if node.keywords:
            raise TypingError("Only a named tuple takes arguments by name.")
        return self.operations.call(function, *arguments)

    def _compare(self, left: Value, signs: Sequence[ast.cmpop], others: Sequence[ast.expr]) -> Value:
        right = self.value(others[0])
        holds = self.operations.call(OPERATORS[type(signs[0])], left, right)
        if len(signs) == 1:
            return holds
        return self.choose(holds, lambda: self._compare(right, signs[1:], others[1:]), lambda: holds)

    def _short_circuit(self, needs_all: bool, operands: Sequence[ast.expr]) -> Value:
        first = self.value(operands[0])
        if len(operands) == 1:
            return first
        ways = [lambda: self._short_circuit(needs_all, operands[1:]), lambda: first]
        return self.choose(first, *(ways if needs_all else reversed(ways)))

    def choose(self, test: Value, *ways: Callable[[], Value]) -> Value:
        """The first of two `ways` if `test` is true, and else the second. Only that one is evaluated."""
        ends = []
        for start, way in zip(self.fork(test), ways, strict=True):
            self._builder.position_at_end(start)
            value = way()
            ends.append((self._builder.block, {"": value}))
        joined = self.join(ends)
        if not joined:
            raise TypingError(f"No type holds both {ends[0][1][''].kind} and {ends[1][1][''].kind}.")
        return joined[""]

    def fork(self, test: Value) -> tuple[Any, Any]:
        """End the block. Returns the new ones that follow if `test` is true, and if it is false."""
        blocks = self._builder.append_basic_block(), self._builder.append_basic_block()
        self._builder.cbranch(self.operations.truth(test), *blocks)
        return blocks

    def join(self, ends: Sequence[tuple[Any, dict[str, Value]]]) -> dict[str, Value]:
        """Go on in one block after these open ones. Returns the variables that they all have."""
        builder = self._builder
        if len(ends) == 1:
            builder.position_at_end(ends[0][0])
            return dict(ends[0][1])
        joined, kinds = {}, {}
        for name, first in ends[0][1].items():
            if all(scope.get(name) is first for _, scope in ends):
                joined[name] = first
            elif all(name in scope for _, scope in ends):
                kinds[name] = common_kind(*(scope[name].kind for _, scope in ends))
        meeting = builder.append_basic_block()
        merged = self.open_merge(meeting, kinds)
        for block, scope in ends:
            builder.position_at_end(block)
            self.enter_merge(meeting, merged, scope)
        builder.position_at_end(meeting)
        return joined | merged

    def open_merge(self, block: Any, kinds: dict[str, Any]) -> dict[str, Value]:
        """Start `block` with variables of these `kinds`, whose values depend on the way in."""
        with self._builder.goto_block(block):
            return {name: self.operations.merged(kind) for name, kind in kinds.items() if kind is not None}

    def enter_merge(self, block: Any, merged: dict[str, Value], scope: dict[str, Value]) -> None:
        """Jump to `block`, and give its `merged` variables their values in `scope`."""
        codes = [self.operations.cast(scope[name], value.kind) for name, value in merged.items()]
        for value, code in zip(merged.values(), codes, strict=True):
            value.code.add_incoming(code, self._builder.block)
        self._builder.branch(block)


def _is_literal(node: ast.expr) -> bool:
    """Whether Python works `node` out itself, before numba would see it."""
    if isinstance(node, ast.BinOp):
        return _is_literal(node.right) and _is_literal(node.left)
    return _is_literal(node.operand) if isinstance(node, ast.UnaryOp) else isinstance(node, ast.Constant)


def _literal(node: Any) -> Any:
    if isinstance(node, ast.Constant):
        return node.value
    operands = (node.left, node.right) if isinstance(node, ast.BinOp) else (node.operand,)
    return OPERATORS[type(node.op)](*map(_literal, operands))
