"""Where machine code is kept between runs.

Numba's own cache is tied to one file's path and date, so it misses edits in the files that a
kernel calls, and compiles again for every copy of the same code.
"""

import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core import codegen

_PACKAGE = Path(__file__).parents[2]
_log = logging.getLogger(_PACKAGE.name)


def fetch(name: str) -> Any:
    """None if there is no such entry. A damaged one is as good as none."""
    try:
        content = (cache_folder() / name).read_bytes()  # type: ignore[operator]
        check, content = content[:32], content[32:]
        return pickle.loads(content) if hashlib.sha256(content).digest() == check else None
    except Exception:
        return None


def keep(name: str, entry: Any) -> None:
    if (folder := cache_folder()) is None:
        return
    draft = folder / f"{name}.{os.getpid()}"  # another process may be reading or writing the same one
    try:
        content = pickle.dumps(entry)
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(folder / name)
    except OSError as error:  # a full disk, say
        warn_once(f"the compiled kernels were not saved, so the next start compiles again: {error.strerror}")


@functools.cache
def warn_once(message: str) -> None:
    _log.warning("gr-mhomp: %s", message)


@functools.cache
def digest_of(function: Callable[..., Any]) -> str:
    """Of the compiler, and of its module with all of ours that this imports: callees and constants are compiled in."""
    reached, waiting = set(), [Path(function.__code__.co_filename)]
    while waiting:
        if (path := waiting.pop()) not in reached:
            reached.add(path)
            waiting += _read(path)[1]
    return hashlib.sha256(_compiler() + b"".join(sorted(_read(path)[0] for path in reached))).hexdigest()[:16]


@functools.cache
def _compiler() -> bytes:
    config: Any = numba.config
    processor = config.CPU_NAME or binding.get_host_cpu_name(), config.CPU_FEATURES or codegen.get_host_cpu_features()
    settings = config.OPT, config.LOOP_VECTORIZE, config.SLP_VECTORIZE, config.BOUNDSCHECK
    return repr((sys.version, numba.__version__, llvmlite.__version__, np.__version__, processor, settings)).encode()


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A module's hash, and those that it imports."""
    source, found = path.read_bytes(), []
    for module, names in re.findall(rf"^ *from {_PACKAGE.name}\.(\S+) import (.*)", source.decode(), re.MULTILINE):
        place = _PACKAGE.joinpath(*module.split("."))
        found += [place.with_suffix(".py"), *(place / f"{name}.py" for name in ("__init__", *names.split(", ")))]
    return hashlib.sha256(source).digest(), [each for each in found if each.is_file()]


@functools.cache
def cache_folder() -> Path | None:
    """The first folder that we own and can write to, or None to compile at every start."""
    user = os.getuid() if hasattr(os, "getuid") else None  # without ids, each user has a temporary folder
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [Path(user_cache, "gr-mhomp"), Path(tempfile.gettempdir(), f"gr-mhomp-{user or 0}")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        roots.insert(0, Path(chosen, "gr-mhomp"))
    for root in roots:
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if user in (None, root.stat().st_uid):  # cached code is executed, so it must be ours
                tempfile.TemporaryFile(dir=root).close()
                return root
        except OSError:
            continue
    return None
