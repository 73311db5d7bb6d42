"""The parts of numba that are not its public interface, with which the kernels compile much sooner.

Importing this fails if a hook is missing. `compiled.py` then does without, as it does if `probe` fails.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.codegen import CPUCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder, Flags, compile_extra
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

# Numba's passes for closures, `with` blocks, array expressions and constant branches. No kernel has any.
_NEEDLESS_PASSES = (
    *("InlineClosureLikes", "WithLifting", "NopythonRewrites", "InlineOverloads", "InlineInlinables"),
    *("DeadBranchPrune", "RewriteSemanticConstants", "FindLiterallyCalls"),
)


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [each for each in manager.passes if each[0].__name__ not in _NEEDLESS_PASSES]
        manager.finalize()
        return [manager]


# Without the memory runtime, a kernel never counts references on the arrays that threads share.
OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": _Pipeline}
_REPLACED_STEPS = (
    CPUCodeLibrary._optimize_functions,
    CPUCodeLibrary._optimize_final_module,
    CPUCodeLibrary._finalize_final_module,
)


def _simplify(codegen: Any, module: Any) -> None:
    """Fresh code keeps every variable in memory. Mending that once spares each entry point that links it."""
    module.data_layout = codegen._data_layout
    if hasattr(codegen, "_pass_builder"):  # from numba 0.62
        manager = llvm.create_new_module_pass_manager()
        manager.add_sroa_pass()
        manager.add_simplify_cfg_pass()
        manager.add_instruction_combine_pass()
        manager.run(module, codegen._pass_builder())


def _compiled_part(function: Any, kinds: tuple[Any, ...], is_hot: bool) -> Any:
    """Numba would link each kernel with all below it, optimise that, and make machine code that nothing runs.

    Here a kernel stays LLVM code, and all that is done once, for the entry point.
    """
    flags: Any = Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", is_hot
    typing_context, target_context = cpu_target.typing_context, cpu_target.target_context
    library = target_context.codegen().create_library(function.__name__)
    library.parts_below = {}
    library._optimize_functions = functools.partial(_simplify, library._codegen)
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    return compile_extra(typing_context, target_context, function, kinds, None, flags, {}, library, _Pipeline)


def _link_parts(library: Any) -> None:
    """Make an entry point's kernels private to it, so that LLVM drops the arguments that they never read."""
    module = library._final_module
    for part in library.parts_below.values():
        part.library._ensure_finalized()
        module.link_in(part.library._final_module, preserve=True)
    for name in library.parts_below:
        module.get_function(name).linkage = "internal"
    if hasattr(
        library._codegen, "_pass_builder"
    ):  # from numba 0.62; this spares its passes for reference counts
        builder = library._codegen._pass_builder(opt=2, loop_vectorize=False)
        builder.getModulePassManager().run(module, builder)
    else:
        CPUCodeLibrary._optimize_final_module(library)


def _note_call(caller: Any, part: Any) -> None:
    if not hasattr(caller, "parts_below"):
        caller.parts_below = {}
        caller._optimize_functions = functools.partial(_simplify, caller._codegen)
        caller._optimize_final_module = functools.partial(_link_parts, caller)
    caller.parts_below.update({part.fndesc.llvm_func_name: part, **part.library.parts_below})


def register(function: Callable[..., Any], is_hot: bool) -> None:
    """Like numba's `register_jitable`, but compiled once, whatever its callers' options and constants."""
    compiled_for = functools.cache(lambda kinds: _compiled_part(function, kinds, is_hot))

    class Typing(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, kinds: Any, keywords: Any) -> Any:
            return compiled_for(tuple(map(numba.types.unliteral, kinds))).signature

    @lower_builtin(function, numba.types.VarArg(numba.types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = compiled_for(tuple(signature.args))
        _note_call(context.active_code_library, part)
        return context.call_internal(builder, part.fndesc, signature, values)

    infer_global(function, numba.types.Function(Typing))


def load_sooner(compiled: Any) -> None:
    """Numba readies its whole compiler before it looks in the cache, which takes half a second."""
    cache = getattr(compiled, "_cache", None)
    if load := getattr(cache, "_load_overload", None):
        compiled._cache.load_overload = load


def probe() -> None:
    """Compile one kernel into another by these hooks. Raises whatever shows that they have changed."""

    def doubled(number: float) -> float:
        return 2.0 * number

    register(doubled, False)
    if numba.njit(**OPTIONS)(lambda number: doubled(number) + 1.0)(3.0) != 7.0:
        raise RuntimeError("a compiled kernel gave a wrong result")
