"""Inner functions as LLVM code, linked into a kernel. This and `pipeline` use numba's private names.

A plain `njit` function is optimised and assembled together with everything it calls, and again inside each
caller, which for these kernels takes more than twice as long. `jit` falls back on that if it must.

numba passes every function a place to put an exception. A kernel passes its inner functions a *ledger* in
that argument: the same place, and then the head of a list of the blocks now allocated. So an exception at any
depth reaches the kernel, which frees those blocks and raises it. Threads share nothing.
"""

import operator
import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types

from pylqs.kernels.pipeline import lean_pipeline

IS_CHECKING = os.environ.get("PYLQS_CHECK_MEMORY", "0") not in ("", "0")

WORD = ir.IntType(64)
ADDRESS = ir.IntType(8).as_pointer()
# The words before an allocated block: the address that malloc gave, and the ledger's next block.
_ORIGIN, _NEXT = -1, -2

_NEWEST = 1  # The word of the ledger that heads the list.
_PRIVATE_NAMES = (
    "core.callconv.CPUCallConv._get_excinfo_argument",
    "core.callconv.RETCODE_USEREXC",
    "core.base.BaseContext.active_code_library",
    "core.base.BaseContext.declare_function",
    "core.base.BaseContext.get_arg_packer",
    "core.codegen.CPUCodeLibrary._finalize_final_module",
    "core.codegen.CPUCodeLibrary._optimize_final_module",
    "core.codegen.CPUCodeLibrary.add_ir_module",
    "core.compiler.CompilerBase",
    "core.compiler.DefaultPassBuilder.define_nopython_pipeline",
    "core.compiler.Flags.no_compile",
    "core.compiler.compile_extra",
    "core.cpu.CPUTargetOptions._nrt",
    "core.cpu.CPUTargetOptions.no_cfunc_wrapper",
    "core.cpu.CPUTargetOptions.no_rewrites",
    "core.typing.context.BaseContext.resolve_function_type",
    "core.registry.cpu_target",
)


def _has_private_names() -> bool:
    try:
        operator.attrgetter(*_PRIVATE_NAMES)(numba)
    except AttributeError:
        return False
    return True


IS_AVAILABLE = _has_private_names()


@cache
def lowered(function: Callable[..., Any], kinds: tuple[Any, ...], attribute: str) -> Any:
    """`function` with an LLVM `attribute`, to be optimised and turned into machine code only in a kernel."""
    flags: Any = numba.core.compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.nrt, flags.error_model, flags.boundscheck = False, "numpy", IS_CHECKING
    target = numba.core.registry.cpu_target
    library = target.target_context.codegen().create_library(function.__qualname__)
    library.is_inner = True
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    add_module = library.add_ir_module

    def add_marked(module: Any) -> None:
        for defined in module.functions:
            if not defined.is_declaration and "pylqs" in defined.name:
                defined.attributes.add(attribute)
        add_module(module)

    library.add_ir_module = add_marked
    contexts = target.typing_context, target.target_context
    return numba.core.compiler.compile_extra(
        *contexts, function, kinds, None, flags, {}, library, lean_pipeline()
    )


def subroutine(lower: Callable[[tuple[Any, ...]], Any]) -> Any:
    """What kernels call to run the code that `lower` makes for the types of their arguments."""

    def call(_: Any, *arguments: Any) -> Any:
        kinds = tuple(map(types.unliteral, arguments))
        callee = lower(kinds)

        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return _call(context, builder, callee, cgutils.unpack_tuple(builder, values[0]))

        return callee.signature.return_type(types.StarArgTuple.from_types(kinds)), build

    called: Any = numba.extending.intrinsic(call)
    called.lower = lower
    return called


def _call(context: Any, builder: Any, callee: Any, values: list[Any]) -> Any:
    context.add_linking_libs([callee.library])
    function, kind = context.declare_function(builder.module, callee.fndesc), callee.signature.return_type
    result = cgutils.alloca_once(builder, context.call_conv.get_return_type(kind).pointee)
    ledger = builder.bitcast(_ledger(context, builder), function.args[1].type)
    passed = context.get_arg_packer(callee.signature.args).as_arguments(builder, values)
    status = builder.call(function, [result, ledger, *passed])

    def pass_on(builder: Any) -> None:
        if not _is_inner(context):
            place = context.call_conv._get_excinfo_argument(builder.function)
            builder.store(builder.load(builder.bitcast(_ledger(context, builder), place.type)), place)
        builder.ret(numba.core.callconv.RETCODE_USEREXC)

    # numba's codes for errors are odd, and those for a value and for None are even.
    _leave_if(context, builder, builder.trunc(status, cgutils.bool_t), "pass_on", pass_on)
    return context.get_returned_value(builder, kind, builder.load(result))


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
    return hasattr(context.active_code_library, "is_inner")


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
