"""Inner functions as LLVM code, linked into a kernel.

A plain `njit` function is optimised and assembled together with everything it calls, and again inside each
caller. `jit` falls back on that, which takes many times as long, if the source or a private name is missing.

numba passes every function a place to put an exception. A kernel passes its inner functions a *ledger* in
that argument: the same place, and then the head of a list of the blocks now allocated. So an exception at any
depth reaches the kernel, which frees those blocks and raises it. Threads share nothing.
"""

import itertools
import operator
import os
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types

from pylqs.kernels.sources import lines_of

IS_CHECKING = os.environ.get("PYLQS_CHECK_MEMORY", "0") not in ("", "0")

WORD = ir.IntType(64)
ADDRESS = ir.IntType(8).as_pointer()
# The words before an allocated block: the address that malloc gave, and the ledger's next block.
_ORIGIN, _NEXT = -1, -2

_STATUS = ir.IntType(32)
_NEWEST = 1  # The word of the ledger that heads the list.
_PRIVATE_NAMES = (
    "core.base.BaseContext.active_code_library",
    "core.base.BaseContext.get_constant_generic",
    "core.base.BaseContext.get_function",
    "core.base.BaseContext.get_getattr",
    "core.base.BaseContext.push_code_library",
    "core.base.BaseContext.subtarget",
    "core.callconv.CPUCallConv._get_excinfo_argument",
    "core.callconv.RETCODE_USEREXC",
    "core.callconv.create_error_model",
    "core.codegen.CPUCodeLibrary._optimize_final_module",
    "core.codegen.CPUCodeLibrary._optimize_functions",
    "core.codegen.CPUCodeLibrary.finalize",
    "core.compiler.Compiler.compile_extra",
    "core.cpu.CPUTargetOptions._nrt",
    "core.cpu.CPUTargetOptions.no_cfunc_wrapper",
    "core.cpu.CPUTargetOptions.no_rewrites",
    "core.extending._Intrinsic",
    "core.registry.cpu_target",
    "core.runtime.rtsys.initialize",
    "core.typing.context.BaseContext.resolve_function_type",
    "core.typing.context.BaseContext.resolve_getattr",
    "core.typing.context.BaseContext.resolve_value_type",
    "core.typing.context.BaseContext.unify_types",
)


def _has_private_names() -> bool:
    try:
        operator.attrgetter(*_PRIVATE_NAMES)(numba)
    except AttributeError:
        return False
    return True


IS_AVAILABLE = _has_private_names() and bool(lines_of(_has_private_names))


class Routine:
    """An inner function for one list of argument types: LLVM code that becomes machine code in a kernel.

    It takes a place for its result, the ledger and its arguments, and returns one of numba's status codes.
    While it is written it stands in for numba's library, to learn which of numba's own functions it calls.
    """

    _numbers = itertools.count()

    def __init__(self, context: Any, name: str, kinds: tuple[Any, ...], attribute: str) -> None:
        self.name, self.symbol = name, f"pylqs.{name}.{next(self._numbers)}"
        self.callees: dict[Routine, None] = {}
        self.libraries: dict[Any, None] = {}
        ledger = context.call_conv.get_function_type(types.none, ()).args[1]
        self.shape = ir.FunctionType(_STATUS, [ADDRESS, ledger, *map(context.get_value_type, kinds)])
        function = ir.Function(context.create_module(name), self.shape, self.symbol)
        function.attributes.add(attribute)
        function.args[0].add_attribute("noalias")
        self.arguments = function.args[2:]
        self.builder = ir.IRBuilder(function.append_basic_block())

    def add_linking_library(self, library: Any) -> None:
        self.libraries[library] = None

    def finish(self, kind: Any, result: Any) -> None:
        """End the function by returning `result`, whose type is `kind`."""
        builder, function = self.builder, self.builder.function
        self.returns = kind
        self.may_fail = any(isinstance(block.terminator, ir.Ret) for block in function.blocks)
        if kind != types.none:
            builder.store(result, builder.bitcast(function.args[0], result.type.as_pointer()))
        builder.ret(_STATUS(0))
        self.text = str(function.module)
        del self.builder, self.arguments


def routines_of(library: Any) -> dict[Routine, None]:
    """The routines that a kernel's library, or a routine, calls at any depth."""
    callees: dict[Routine, None] = vars(library).setdefault("callees", {})
    return callees


def subroutine(routine_for: Callable[[tuple[Any, ...]], Routine]) -> Any:
    """What kernels call to run the routine for the types of their arguments."""

    def declare(_: Any, *arguments: Any) -> Any:
        kinds = tuple(map(types.unliteral, arguments))
        callee = routine_for(kinds)

        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return call(context, builder, callee, cgutils.unpack_tuple(builder, values[0]))

        return callee.returns(types.StarArgTuple.from_types(kinds)), build

    called: Any = numba.extending.intrinsic(declare)
    called.routine_for = routine_for
    return called


def call(context: Any, builder: Any, callee: Routine, values: list[Any]) -> Any:
    """Emit a call of `callee`, which passes on any exception. Returns its result."""
    routines_of(context.active_code_library).update({callee: None} | callee.callees)
    context.add_linking_libs(callee.libraries)
    function = cgutils.get_or_insert_function(builder.module, callee.shape, callee.symbol)
    has_result = callee.returns != types.none
    result = cgutils.alloca_once(builder, context.get_value_type(callee.returns)) if has_result else None
    ledger = builder.bitcast(_ledger(context, builder), function.args[1].type)
    place = builder.bitcast(result, ADDRESS) if has_result else ADDRESS(None)
    status = builder.call(function, [place, ledger, *values])

    def pass_on(builder: Any) -> None:
        if not _is_inner(context):
            place = context.call_conv._get_excinfo_argument(builder.function)
            builder.store(builder.load(builder.bitcast(_ledger(context, builder), place.type)), place)
        builder.ret(numba.core.callconv.RETCODE_USEREXC)

    if callee.may_fail:
        _leave_if(context, builder, cgutils.is_not_null(builder, status), "pass_on", pass_on)
    return builder.load(result) if has_result else context.get_dummy_value()


def raise_if(context: Any, builder: Any, condition: Any, error: type[Exception], message: str) -> None:
    """Emit code that raises `error` from the kernel when `condition` holds."""

    def leave(builder: Any) -> None:
        context.call_conv.return_user_exc(builder, error, (message,))

    _leave_if(context, builder, condition, message, leave)


def _leave_if(context: Any, builder: Any, condition: Any, cause: str, leave: Callable[[Any], None]) -> None:
    """Branch to the function's one exit for this `cause`, which `leave` ends."""
    exits = vars(builder.function).setdefault("exits", {})
    if cause not in exits:
        exits[cause] = builder.append_basic_block("failed")
        with builder.goto_block(exits[cause]):
            if IS_AVAILABLE and not _is_inner(context):
                _free_all(context, builder)
            leave(builder)
    onward = builder.append_basic_block("onward")
    builder.cbranch(condition, exits[cause], onward).set_weights([1, 9999])
    builder.position_at_end(onward)


def _is_inner(context: Any) -> bool:
    return isinstance(context.active_code_library, Routine)


def _ledger(context: Any, builder: Any) -> Any:
    function = builder.function
    if _is_inner(context):
        return builder.bitcast(context.call_conv._get_excinfo_argument(function), ADDRESS.as_pointer())
    if not hasattr(function, "ledger"):
        function.ledger = cgutils.alloca_once(builder, ir.ArrayType(ADDRESS, 2))  # It starts as zeros.
    return builder.bitcast(function.ledger, ADDRESS.as_pointer())


def _word(builder: Any, base: Any, index: int) -> Any:
    return builder.gep(builder.bitcast(base, ADDRESS.as_pointer()), [WORD(index)])


def enter(context: Any, builder: Any, block: Any, origin: Any) -> None:
    """Record a new `block`, which lies in what malloc gave as `origin`."""
    builder.store(origin, _word(builder, block, _ORIGIN))
    if IS_AVAILABLE:
        newest = _word(builder, _ledger(context, builder), _NEWEST)
        builder.store(builder.load(newest), _word(builder, block, _NEXT))
        builder.store(block, newest)


def free(context: Any, builder: Any, block: Any) -> None:
    """Strike `block` from the ledger, where it is nearly always among the newest few, and free it."""
    if IS_AVAILABLE:
        newest, before = _word(builder, _ledger(context, builder), _NEWEST), builder.block
        search, found = builder.append_basic_block("search"), builder.append_basic_block("found")
        builder.branch(search)
        builder.position_at_end(search)
        link = builder.phi(newest.type)
        listed = builder.load(link)
        if IS_CHECKING:
            message = "A kernel released what is not the start of an allocated block."
            raise_if(context, builder, cgutils.is_null(builder, listed), IndexError, message)
        following = _word(builder, listed, _NEXT)
        link.add_incoming(newest, before)
        link.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_unsigned("==", listed, block), found, search)
        builder.position_at_end(found)
        builder.store(builder.load(following), link)
    _give_back(builder, block)


def _free_all(context: Any, builder: Any) -> None:
    newest = _word(builder, _ledger(context, builder), _NEWEST)
    test, body, done = (builder.append_basic_block(name) for name in ("any_left", "free_one", "all_free"))
    builder.branch(test)
    builder.position_at_end(test)
    block = builder.load(newest)
    builder.cbranch(cgutils.is_null(builder, block), done, body)
    builder.position_at_end(body)
    builder.store(builder.load(_word(builder, block, _NEXT)), newest)
    _give_back(builder, block)
    builder.branch(test)
    builder.position_at_end(done)


def _give_back(builder: Any, block: Any) -> None:
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(ir.VoidType(), [ADDRESS]), "free"
    )
    builder.call(function, [builder.load(_word(builder, block, _ORIGIN))])
