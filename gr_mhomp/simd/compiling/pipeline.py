"""From one function to machine code: Numba's compiler, less the work that our kernels do not need."""

import gc
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numba
from numba.core import codegen, compiler, compiler_lock, compiler_machinery, typed_passes, types

from gr_mhomp.simd.compiling.calls import Call, calls_in
from gr_mhomp.simd.compiling.lowering import KernelLowering
from gr_mhomp.simd.compiling.options import INNER_OPTIONS

_IDLE_PASSES = {"WithLifting", "InlineClosureLikes", "NopythonRewrites", "IRLegalization"}
"""For `with`, closures, array expressions and freeing memory; kernels have none of those."""


class Unit(NamedTuple):
    code: bytes
    """An object file."""
    calls: tuple[Call, ...]


class Part(codegen.JITCodeLibrary):
    """It stays as LLVM's source, to be optimised with the unit that takes it in."""

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """There is no machine code in which to note an environment."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "kernel_lowering"
    lowering_class = KernelLowering  # Numba 0.56 has no such hook, and keeps its own


class LeanCompiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, purpose)
            for step, purpose in pipeline.passes
            if step.__name__ not in _IDLE_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


class PartCompiler(LeanCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = Part(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def inlined_dispatcher(function: Callable[..., Any]) -> Any:
    dispatcher = numba.njit(forceinline=True, pipeline_class=PartCompiler, **INNER_OPTIONS)(function)
    template_for = dispatcher.get_call_template  # it would compile once more for every constant that it is given
    dispatcher.get_call_template = lambda arguments, named: template_for(tuple(map(types.unliteral, arguments)), named)
    return dispatcher


def callers_first(libraries: list[Any]) -> list[Any]:
    """With all that the parts call. The linker takes a function only if something has asked for it before."""
    finished: dict[Any, None] = {}

    def visit(library: Any) -> None:
        if library not in finished:
            for callee in library._linking_libraries if isinstance(library, Part) else ():
                visit(callee)
            finished[library] = None

    for library in libraries:
        visit(library)
    return list(finished)[::-1]


def compile_unit(call: Call) -> Unit:
    dispatcher = numba.njit(pipeline_class=PartCompiler, **INNER_OPTIONS)(call.function)
    with compiler_lock.global_compiler_lock:
        compiled = undisturbed(dispatcher._compiler._compile_core, call.arguments, call.result)
        part, module = compiled.library, compiled.library._final_module
        for library in callers_first(part._linking_libraries):
            module.link_in(library._get_module_for_linking(), preserve=True)
        module.get_function(compiled.fndesc.mangled_name).name = call.symbol
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != call.symbol and not value.name.startswith("llvm."):
                value.linkage = "internal"
        passes = part._codegen._module_pass_manager()
        passes, *builder = passes if isinstance(passes, tuple) else [passes]  # older releases have no builder
        passes.run(module, *builder)
        return Unit(part._codegen._tm.emit_object(module), calls_in(module))


def undisturbed(compile_function: Callable[..., Any], *arguments: Any) -> Any:
    """Spares the compiler two chores of the interpreter, each a tenth of its time.

    One is collecting among millions of objects that stay alive. The other is mapping a new piece of the call stack
    whenever a deep recursion crosses the end of one: this function claims a piece that is large enough.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return compile_function(*arguments)
    finally:
        if was_collecting:
            gc.enable()


undisturbed.__code__ = undisturbed.__code__.replace(co_stacksize=2**18)
