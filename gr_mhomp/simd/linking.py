"""Optimise each kernel once.

Numba optimises a function together with all that it calls, and makes machine code for the lot. A
kernel six calls deep is so compiled six times, and ends up inlined into one huge function. Ours
are instead left as they are until an entry point links them, which takes a third of the time.
"""

import functools
from types import SimpleNamespace
from typing import Any

import numba

from gr_mhomp.simd import is_tested


@functools.cache
def deferring_options() -> dict[str, Any]:
    """For `numba.njit`. Empty under a Numba whose internals we have not met: that only costs time."""
    try:
        return {"pipeline_class": _deferring_compiler()} if is_tested(numba.__version__) else {}
    except (ImportError, AttributeError, RuntimeError):
        return {}


def _deferring_compiler() -> type:
    from llvmlite import binding
    from numba.core import codegen, compiler

    # Older releases, Debian 12's among them, put the attribute on the return value, and then fail to verify.
    trial = binding.parse_assembly("define i32 @trial() { ret i32 0 }")
    trial.get_function("trial").add_function_attribute("noinline")
    trial.verify()

    class Part(codegen.JITCodeLibrary):
        own_name = ""

        def _optimize_final_module(self) -> None:
            for function in self._final_module.functions:
                if self.own_name and self.own_name in function.name and not function.is_declaration:
                    function.add_function_attribute("noinline")

        def _finalize_final_module(self) -> None:
            self._finalize_dynamic_globals()
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

        @property
        def codegen(self) -> Any:
            """There is no machine code in which to note an environment."""
            return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    class Compiler(compiler.Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = part = Part(self.state.targetctx.codegen(), function.__qualname__)
            if not self.state.flags.forceinline:  # the name as it is mangled
                part.own_name = "".join(
                    f"{len(name)}{name}" for name in (function.__module__.rpartition(".")[2], function.__name__)
                )
            return super().compile_extra(function)

    return Compiler
