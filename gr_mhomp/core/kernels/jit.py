"""How the kernels are compiled, and where the machine code is kept."""

import contextlib
import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit  # its annotations leave out the options below
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},  # not "nnan": bad frames must be seen
    "_nrt": False,  # no reference counts, and a kernel that allocates does not compile
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """A kernel that only other kernels may call: a wrapper for Python would double the compile time."""
    return cast(Function, _njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A kernel so short that a call would cost more than its body."""
    return cast(Function, _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """A kernel that Python calls. Its machine code, with that of all it calls, is cached."""
    dispatcher = _njit(**_OPTIONS)(function)
    if cache_folder():
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


class _Locator(caching._CacheLocator):
    """Numba's own ties a cache to one file's path and date, so it misses edits in the files that
    it calls, and compiles again for every copy of the same code."""

    def __init__(self, function: Any, source_file: str) -> None:
        self._py_file = source_file

    @classmethod
    def from_function(cls, function: Any, source_file: str) -> "_Locator":
        return cls(function, source_file)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> str:
        return _digest()

    def get_disambiguator(self) -> str:
        return "kernel"


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = super().load_overload(signature, context)
        except Exception:  # a damaged cache is as good as none
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            _announce_compilation()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs the next start a minute, no more
            super().save_overload(signature, compiled)


@functools.cache
def _announce_compilation() -> None:
    logging.getLogger("gr_mhomp").warning(
        "gr-mhomp: compiling the kernels for this machine, once; it can take a minute"
    )


@functools.cache
def _digest() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources + f"{numba.__version__} {np.__version__}".encode()).hexdigest()[:16]


@functools.cache
def cache_folder() -> Path | None:
    """The first folder that we own and can write to, or None to compile at every start."""
    digest = _digest()
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [Path(user_cache, "gr-mhomp"), Path(tempfile.gettempdir(), f"gr-mhomp-{os.getuid()}")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        roots.insert(0, Path(chosen, "gr-mhomp"))
    for root in roots:
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.stat().st_uid == os.getuid():  # cached code is executed, so it must be ours
                (root / digest).mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=root / digest).close()
                return root / digest
        except OSError:
            continue
    return None
