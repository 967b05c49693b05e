"""The syntax tree of a function, checked against the bytecode that its digest is taken from."""

import ast
import linecache
from collections import Counter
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
    tree, code = _definitions("".join(lines)).get(function.__code__.co_name, (None, None))
    if tree is None or read_code(code) != read_code(function.__code__):
        raise OSError(
            f"{function.__qualname__} cannot be compiled, because it is not the function at the top level of "
            f"{function.__code__.co_filename}. If that file has changed, delete the __pycache__ beside it."
        )
    return tree


@cache
def _definitions(source: str) -> dict[str, tuple[ast.FunctionDef, CodeType]]:
    """A module's functions by name. One that is defined twice is left out."""
    module = ast.parse(source)
    constants = compile(module, "", "exec", dont_inherit=True).co_consts
    codes = [code for code in constants if isinstance(code, CodeType)]
    counts = Counter(code.co_name for code in codes)
    single = {code.co_name: code for code in codes if counts[code.co_name] == 1}
    trees = [tree for tree in module.body if isinstance(tree, ast.FunctionDef)]
    return {tree.name: (tree, single[tree.name]) for tree in trees if tree.name in single}
