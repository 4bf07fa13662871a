"""Optimise each kernel once.

Numba optimises a function together with all that it calls, and makes machine code for the lot. A
kernel six calls deep is so compiled six times, and ends up inlined into one huge function. Ours
are instead left as they are, each alone in its module, until an entry point links them all.
"""

import functools
import gc
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba

from gr_mhomp.simd import is_tested


@functools.cache
def compiler_options(is_entry_point: bool) -> dict[str, Any]:
    """For `numba.njit`. Empty under a Numba whose internals we have not met: that only costs time."""
    try:
        return {"pipeline_class": _compilers()[is_entry_point]} if is_tested(numba.__version__) else {}
    except (ImportError, AttributeError, RuntimeError):
        return {}


def _undisturbed(compile_kernel: Callable[[Any], Any], function: Any) -> Any:
    """Spares the compiler two chores of the interpreter, each a tenth of its time.

    One is collecting among millions of objects that stay alive. The other is mapping a new piece of the call stack
    whenever a deep recursion crosses the end of one: this function claims a piece that is large enough.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return compile_kernel(function)
    finally:
        if was_collecting:
            gc.enable()


_undisturbed.__code__ = _undisturbed.__code__.replace(co_stacksize=2**18)


@functools.cache
def _compilers() -> tuple[type, type]:
    from llvmlite import binding
    from numba.core import codegen, compiler

    # Older releases, Debian 12's among them, put the attribute on the return value, and then fail to verify.
    trial = binding.parse_assembly("define i32 @trial() { ret i32 0 }")
    trial.get_function("trial").add_function_attribute("noinline")
    trial.verify()

    class Part(codegen.JITCodeLibrary):
        own_name = ""

        def finalize(self) -> None:
            for function in self._final_module.functions:
                if self.own_name and self.own_name in function.name and not function.is_declaration:
                    function.add_function_attribute("noinline")
            self._finalize_dynamic_globals()
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

        @property
        def codegen(self) -> Any:
            """There is no machine code in which to note an environment."""
            return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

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

    class Whole(codegen.JITCodeLibrary):
        def finalize(self) -> None:
            self._linking_libraries = callers_first(self._linking_libraries)
            super().finalize()

    class PartCompiler(compiler.Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = part = Part(self.state.targetctx.codegen(), function.__qualname__)
            if not self.state.flags.forceinline:  # the name as it is mangled
                part.own_name = "".join(
                    f"{len(name)}{name}" for name in (function.__module__.rpartition(".")[2], function.__name__)
                )
            return super().compile_extra(function)

    class WholeCompiler(compiler.Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = whole = Whole(self.state.targetctx.codegen(), function.__qualname__)
            whole.enable_object_caching()
            return _undisturbed(super().compile_extra, function)

    return PartCompiler, WholeCompiler
