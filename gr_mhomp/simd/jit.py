"""The kinds of kernel. `compiling` says how they are built."""

import logging
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from gr_mhomp.simd import is_tested
from gr_mhomp.simd.compiling.options import INNER_OPTIONS, OPTIONS

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError(
        f"NUMBA_DISABLE_JIT is {os.environ.get('NUMBA_DISABLE_JIT', 'set in .numba_config.yaml')}, but gr-mhomp's "
        "kernels use SIMD types that exist only in compiled code; unset it"
    )

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit  # its annotations leave out our options

if is_tested(numba.__version__):
    from gr_mhomp.simd.compiling.calls import declare as _kernel
    from gr_mhomp.simd.compiling.entry import entry_dispatcher as _entry_point
    from gr_mhomp.simd.compiling.pipeline import inlined_dispatcher as _inlined
else:
    _kernel, _entry_point, _inlined = _njit(**INNER_OPTIONS), _njit(**OPTIONS), _njit(forceinline=True, **INNER_OPTIONS)
    logging.getLogger("gr_mhomp").warning(
        "gr-mhomp: Numba %s is untested, so every start compiles for minutes; run `gr-mhomp doctor`",
        numba.__version__,
    )


def kernel(function: Function) -> Function:
    """A kernel that only other kernels may call. Its result is converted to the type that it is annotated with."""
    return cast(Function, _kernel(function))


def inlined(function: Function) -> Function:
    """A kernel so short that a call would cost more than its body."""
    return cast(Function, _inlined(function))


def expanded(function: Function) -> Function:
    """Pasted into its caller before typing, which lets it return an array that it was not given."""
    return cast(Function, _njit(inline="always", **INNER_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """A kernel that Python calls."""
    return cast(Function, _entry_point(function))
