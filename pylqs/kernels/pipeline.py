"""numba's compiler, less the work that these kernels do not need. It takes about a quarter less time."""

from functools import cache
from types import CodeType
from typing import Any

import numba
from numba.core import types


class _RememberingTyper:
    """numba's typing context, which otherwise tries every definition of `+` at every sum, in every pass."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._known: dict[Any, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, kinds: Any, keywords: Any) -> Any:
        has_containers = any(isinstance(kind, types.IterableType) for kind in kinds)
        if keywords or has_containers or isinstance(function, types.Dispatcher):
            return self._context.resolve_function_type(function, kinds, keywords)
        key = function, tuple(kinds)
        if self._known.get(key) is None:
            self._known[key] = self._context.resolve_function_type(function, kinds, keywords)
        return self._known[key]


def _optimise_once(library: Any) -> None:
    """numba optimises each function, then the module to prune reference counts, then the module again."""
    generator = library.codegen

    def optimise_module() -> None:
        passes, builder = generator._module_pass_manager()
        passes.run(library._final_module, builder)

    # Before numba 0.62 the passes were made in another way.
    if all(hasattr(generator, name) for name in ("_pass_builder", "_module_pass_manager", "_data_layout")):
        library._optimize_functions = lambda module: setattr(module, "data_layout", generator._data_layout)
        vars(library).setdefault("_optimize_final_module", optimise_module)


@cache
def lean_pipeline() -> type:
    """A `pipeline_class` for numba. It is made on demand, from names that a later numba may lack."""
    compiler: Any = numba.core.compiler
    typer = _RememberingTyper(numba.core.registry.cpu_target.typing_context)

    class Lean(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            state, function = self.state, self.state.func_id.func
            state.typingctx = typer
            if not state.flags.nrt:
                state.library = state.library or state.targetctx.codegen().create_library(
                    function.__qualname__
                )
                state.library.enable_object_caching()
                _optimise_once(state.library)
            manager = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
            if not any(isinstance(constant, CodeType) for constant in function.__code__.co_consts):
                manager.passes = [step for step in manager.passes if step[0].name() != "inline_closure_likes"]
                manager.finalize()
            return [manager]

    return Lean
