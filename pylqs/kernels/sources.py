"""The syntax tree of a function, checked against the bytecode that its digest is taken from."""

import ast
import linecache
from collections.abc import Callable
from functools import cache
from types import CodeType
from typing import Any

from pylqs.kernels.digests import read_code


def lines_of(function: Callable[..., Any]) -> list[str]:
    """The file that defines `function`, or nothing. Ask on import, since the file may be replaced later."""
    linecache.checkcache(function.__code__.co_filename)
    return linecache.getlines(function.__code__.co_filename, function.__globals__)


def tree_of(function: Callable[..., Any], lines: list[str]) -> ast.FunctionDef:
    """The definition in `lines` that compiles to the bytecode of `function`."""
    tree, code = _definitions("".join(lines)).get(function.__code__.co_firstlineno, (None, None))
    if tree is None or read_code(code) != read_code(function.__code__):
        raise OSError(
            f"{function.__qualname__} cannot be compiled, because it is not the function at the top level of "
            f"{function.__code__.co_filename}. If that file has changed, delete the __pycache__ beside it."
        )
    return tree


@cache
def _definitions(source: str) -> dict[int, tuple[ast.FunctionDef, CodeType]]:
    """A module's functions by their first line, which is that of the first decorator."""
    module = ast.parse(source)
    constants = compile(module, "", "exec", dont_inherit=True).co_consts
    codes = {code.co_firstlineno: code for code in constants if isinstance(code, CodeType)}
    trees = [tree for tree in module.body if isinstance(tree, ast.FunctionDef)]
    starts = [tree.decorator_list[0].lineno if tree.decorator_list else tree.lineno for tree in trees]
    return {start: (tree, codes[start]) for start, tree in zip(starts, trees, strict=True) if start in codes}
