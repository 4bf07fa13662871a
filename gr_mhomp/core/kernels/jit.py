"""How the kernels are compiled, and where the machine code is kept."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},  # not "nnan": bad frames must be seen
    "_nrt": False,  # no reference counts, and a kernel that allocates does not compile
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """A kernel that only other kernels may call: a wrapper for Python would double the compile time."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A kernel so short that a call would cost more than its body."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """A kernel that Python calls. Its machine code, with that of all it calls, is cached."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if folder := cache_folder():
        users_setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_setting
    return cast(Function, dispatcher)


@functools.cache
def cache_folder() -> Path | None:
    """The first folder that we own and can write to, or None to compile at every start.

    Its name holds a digest of all kernels, because Numba notices a change only in an entry
    point's own file.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    digest = hashlib.sha256(sources).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [Path(user_cache, "gr-mhomp"), Path(tempfile.gettempdir(), f"gr-mhomp-{os.getuid()}")]
    if numba.config.CACHE_DIR:
        roots.insert(0, Path(numba.config.CACHE_DIR, "gr-mhomp"))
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
