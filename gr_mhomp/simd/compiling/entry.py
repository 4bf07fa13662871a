"""A kernel that Python calls: Numba wraps it, and the units under it are loaded beside it."""

import pickle
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, codegen, compiler, serialize

from gr_mhomp.simd.compiling import cache
from gr_mhomp.simd.compiling.builder import build_units
from gr_mhomp.simd.compiling.calls import Call, calls_in
from gr_mhomp.simd.compiling.options import OPTIONS
from gr_mhomp.simd.compiling.pipeline import LeanCompiler, callers_first, undisturbed

_loaded: set[str] = set()


def entry_dispatcher(function: Callable[..., Any]) -> Any:
    dispatcher = numba.njit(pipeline_class=_Compiler, **OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return dispatcher


def _load(objects: dict[str, bytes], machine: Any) -> None:
    for symbol, code in objects.items():
        if symbol not in _loaded:
            machine._engine._ee.add_object_file(binding.ObjectFileRef.from_data(code))
            _loaded.add(symbol)


class _Whole(codegen.JITCodeLibrary):
    objects: dict[str, bytes]

    def finalize(self) -> None:
        self._linking_libraries = callers_first(self._linking_libraries)
        super().finalize()

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        self.objects = build_units(calls_in(self._final_module))
        _load(self.objects, self._codegen)


class _Compiler(LeanCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = whole = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        whole.enable_object_caching()
        return undisturbed(super().compile_extra, function)


class _Cache(caching.NullCache):
    """One file holds it with all its units, so that a later start reads no other."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._digest = function, cache.digest_of(function)

    def _name(self, signature: Any) -> str:
        return f"{Call(self._function, tuple(signature)).symbol}.{self._digest}.entry"

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (entry := cache.fetch(self._name(signature))) is None:
            cache.warn_once("compiling the kernels for this machine, once; `gr-mhomp compile` does it ahead of time")
            return None
        objects, wrapper = entry
        _load(objects, context.codegen())
        return compiler.CompileResult._rebuild(context, *pickle.loads(wrapper))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        cache.keep(self._name(signature), (compiled.library.objects, serialize.dumps(compiled._reduce())))
