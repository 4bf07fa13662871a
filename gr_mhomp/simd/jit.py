"""How kernels are compiled."""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from gr_mhomp.simd.cache import keep_machine_code
from gr_mhomp.simd.linking import compiler_options

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError(
        f"NUMBA_DISABLE_JIT is {os.environ.get('NUMBA_DISABLE_JIT', 'set in .numba_config.yaml')}, but gr-mhomp's "
        "kernels use SIMD types that exist only in compiled code; unset it"
    )

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit  # its annotations leave out the options below
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},  # not "nnan": bad frames must be seen
    "_nrt": False,  # no reference counts, and a kernel that allocates does not compile
    "no_cfunc_wrapper": True,
}
_INNER = {"no_cpython_wrapper": True, **_OPTIONS, **compiler_options(False)}

any_int: Any = np.int64
"""Hides a constant argument: given a literal, Numba compiles the callee once more for it."""
any_bool: Any = np.bool_


def kernel(function: Function) -> Function:
    """A kernel that only other kernels may call: a wrapper for Python would double the compile time."""
    return cast(Function, _njit(forceinline=False, **_INNER)(function))


def inlined(function: Function) -> Function:
    """A kernel so short that a call would cost more than its body."""
    return cast(Function, _njit(forceinline=True, **_INNER)(function))


def expanded(function: Function) -> Function:
    """Pasted into its caller before typing, which lets it return an array that it was not given."""
    return cast(Function, _njit(inline="always", **_INNER)(function))


def entry_point(function: Function) -> Function:
    """A kernel that Python calls. Its machine code, with that of all it calls, is cached."""
    dispatcher = _njit(**_OPTIONS, **compiler_options(True))(function)
    keep_machine_code(dispatcher)
    return cast(Function, dispatcher)
