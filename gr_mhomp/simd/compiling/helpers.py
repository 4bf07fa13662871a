"""Other interpreters that compile units, since Numba keeps to one thread in each."""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
from typing import Any

from numba.core import errors, types
from numba.core.registry import cpu_target

from gr_mhomp.simd.compiling.cache import digest_of
from gr_mhomp.simd.compiling.calls import Call
from gr_mhomp.simd.compiling.pipeline import Part, Unit, compile_unit

_MOST_HELPERS = 8  # each takes 300 MB, and compiles for itself the short functions that units share


def count_helpers() -> int:
    """One for each core that we may use, if there are several."""
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(n_cores, _MOST_HELPERS) if n_cores > 1 and os.path.basename(sys.executable).startswith("python") else 0


class Helper:
    def __init__(self) -> None:
        program = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
        self._process = subprocess.Popen(
            [sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )

    def compile(self, call: Call) -> Unit | None:
        """None if it cannot, for whatever reason. A fault of the kernel then shows when the caller compiles it."""
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        try:
            requests.write(pickle.dumps(call))
            requests.flush()
            digest, unit = pickle.load(answers)
        except Exception:
            return None
        return unit if digest == digest_of(call.function) else None  # else the source has changed since we read it

    def close(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError), self._process:
            pass


def serve() -> None:
    """A helper's whole life. It ends with its input."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    _hasten_numba()
    while True:
        call = pickle.load(sys.stdin.buffer)
        answers.write(pickle.dumps((digest_of(call.function), compile_unit(call))))
        answers.flush()


def _hasten_numba() -> None:
    """In ways that would be rude in a user's own interpreter."""
    gc.disable()
    cpu_target.target_context.refresh()
    cpu_target.target_context.codegen()._library_class = Part  # nothing runs here, Numba's own functions included
    resolve, answers = types.functions.BaseFunction.get_call_type, dict[Any, Any]()

    def resolve_once(function: Any, context: Any, arguments: Any, named: Any) -> Any:
        """Each `+` would try every overload of it again."""
        key = function, tuple(arguments), tuple(dict(named).items())
        if key not in answers:
            try:
                answers[key] = resolve(function, context, arguments, named)
            except errors.TypingError as error:
                answers[key] = error
        if isinstance(answers[key], errors.TypingError):
            raise errors.TypingError(answers[key].msg)
        return answers[key]

    types.functions.BaseFunction.get_call_type = resolve_once  # type: ignore[method-assign, assignment]
