"""numba's compiler for the function that Python calls, with the routines that it reaches linked in."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding

from pylqs.kernels.linking import routines_of


def pipeline_for(body: Any) -> type:
    """A `pipeline_class`. Unless `body` is None, numba compiles a call of it in place of the function."""
    compiler: Any = numba.core.compiler

    class Pipeline(compiler.Compiler):
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            library = self.state.targetctx.codegen().create_library(function.__qualname__)
            library.enable_object_caching()
            if not self.state.flags.nrt:
                _optimise_once(library)
            _link_routines(library)
            self.state.library = library
            return super().compile_extra(function if body is None else _shell(function, body))

    return Pipeline


def _shell(function: Callable[..., Any], body: Any) -> Any:
    names = ", ".join(f"argument_{index}" for index in range(function.__code__.co_argcount))
    shell = eval(f"lambda {names}: body({names})", {"body": body, "__name__": function.__module__})
    shell.__qualname__ = function.__qualname__  # Code from two processes is told apart by name alone.
    return shell


def _optimise_once(library: Any) -> None:
    """numba optimises each function, then the module to prune reference counts, then the module again."""
    generator = library.codegen

    def optimise() -> None:
        passes, builder = generator._module_pass_manager()
        passes.run(library._final_module, builder)

    # Before numba 0.62 the passes were made in another way.
    if all(hasattr(generator, name) for name in ("_pass_builder", "_module_pass_manager", "_data_layout")):
        library._optimize_functions = lambda module: setattr(module, "data_layout", generator._data_layout)
        library._optimize_final_module = optimise


def _link_routines(library: Any) -> None:
    """Have `library` take in the routines that it calls, and keep their names to itself."""
    finalise, optimise, routines = library.finalize, library._optimize_final_module, routines_of(library)

    def link_and_finalise() -> None:
        for routine in routines:
            library._final_module.link_in(binding.parse_assembly(routine.text))
        library._final_module.verify()
        finalise()

    def set_linkage(linkage: str) -> None:
        symbols = {routine.symbol for routine in routines}
        for function in library._final_module.functions:
            if function.name in symbols:
                function.linkage = linkage

    def optimise_and_hide() -> None:
        # LLVM would copy an internal function into its only caller, and take four times as long for no gain.
        set_linkage("linkonce_odr")
        optimise()
        # In a kernel that another process compiled, the same name may stand for another routine.
        set_linkage("internal")

    library.finalize, library._optimize_final_module = link_and_finalise, optimise_and_hide
