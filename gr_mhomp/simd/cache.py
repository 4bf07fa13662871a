"""Where compiled kernels are kept between runs.

Numba's own cache is tied to one file's path and date, so it misses edits in the files that a
kernel calls, and compiles again for every copy of the same code. Ours needs its private classes.
If a release changes them, kernels are compiled at every start.
"""

import contextlib
import functools
import hashlib
import logging
import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numba
import numpy as np

_PACKAGE = Path(__file__).parents[1]
_log = logging.getLogger(_PACKAGE.name)


def keep_machine_code(dispatcher: Any) -> None:
    if cache_folder() is None:
        return
    try:
        if not hasattr(dispatcher, "_cache"):
            raise AttributeError("a dispatcher has no _cache")
        dispatcher._cache = _cache_class()(dispatcher.py_func)
    except Exception as error:
        _warn_once(
            f"Numba {numba.__version__} lacks a hook that the kernel cache needs ({error}), "
            "so every start compiles for a minute; `gr-mhomp doctor` names the releases that work"
        )


def is_cached(dispatcher: Any) -> bool:
    return type(getattr(dispatcher, "_cache", None)).__module__ == __name__


@functools.cache
def _cache_class() -> type:
    from numba.core import caching

    class Locator(caching._CacheLocator):
        def __init__(self, function: Any, source_file: str) -> None:
            self._py_file, self._digest = source_file, _digest(Path(source_file))

        @classmethod
        def from_function(cls, function: Any, source_file: str) -> "Locator":
            return cls(function, source_file)

        def get_cache_path(self) -> str:
            return f"{cache_folder()}{os.sep}{self._digest}"

        def get_source_stamp(self) -> str:
            return self._digest

        def get_disambiguator(self) -> str:
            return "kernel"

    class Storage(caching.CompileResultCacheImpl):
        _locator_classes = [Locator]  # noqa: RUF012

    class Cache(caching.FunctionCache):
        _impl_class = Storage

        def __init__(self, function: Any) -> None:
            super().__init__(function)
            if Path(self.cache_path).parent != cache_folder():  # Numba's own locator would serve stale code
                raise AttributeError("our locator was passed over")

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                compiled = super().load_overload(signature, context)
            except Exception:  # a damaged cache is as good as none
                compiled = None
                with contextlib.suppress(Exception):
                    self.flush()
            if compiled is None:
                _warn_once("compiling the kernels for this machine, once; it can take two minutes")
            return compiled

        def save_overload(self, signature: Any, compiled: Any) -> None:
            try:
                super().save_overload(signature, compiled)
            except Exception as error:  # a full disk, say
                _warn_once(f"the compiled kernels were not saved, so the next start compiles again: {error}")

    return Cache


@functools.cache
def _warn_once(message: str) -> None:
    _log.warning("gr-mhomp: %s", message)


def _digest(source: Path) -> str:
    """Of a module and all of ours that it imports, since kernels compile in their callees and their constants."""
    reached, waiting = set(), [source]
    while waiting:
        if (path := waiting.pop()) not in reached:
            reached.add(path)
            waiting += _imports(path)
    content = b"".join(_text(path) for path in sorted(reached))
    return hashlib.sha256(content + f"{numba.__version__} {np.__version__}".encode()).hexdigest()[:16]


@functools.cache
def _text(path: Path) -> bytes:
    return path.read_bytes()


@functools.cache
def _imports(path: Path) -> list[Path]:
    found = []
    for module, names in re.findall(rf"^from {_PACKAGE.name}\.(\S+) import (.*)", _text(path).decode(), re.MULTILINE):
        place = _PACKAGE.joinpath(*module.split("."))
        found += [place.with_suffix(".py"), *(place / f"{name}.py" for name in ("__init__", *names.split(", ")))]
    return [each for each in found if each.is_file()]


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
