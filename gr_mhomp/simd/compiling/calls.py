"""A call to a kernel whose code lies in another unit."""

import hashlib
import inspect
import typing
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import extending
from numba.core import cgutils, types

_RESULTS: dict[Any, Any] = {
    None: types.none,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    complex: types.complex128,
}


class Call(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    """Their Numba types."""

    @property
    def symbol(self) -> str:
        digest = hashlib.sha256(repr(self.arguments).encode()).hexdigest()[:12]
        return f"{self.function.__module__}.{self.function.__qualname__}.{digest}"

    @property
    def result(self) -> Any:
        return _numba_type(self.function.__annotations__["return"])


_kernels: set[Callable[..., Any]] = set()
_calls: dict[str, Call] = {}


def _numba_type(annotation: Any) -> Any:
    if annotation in _RESULTS:
        return _RESULTS[annotation]
    if hasattr(annotation, "_fields"):
        return types.BaseTuple.from_types(
            [_numba_type(each) for each in annotation.__annotations__.values()], annotation
        )
    if typing.get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([_numba_type(each) for each in typing.get_args(annotation)])
    raise TypeError(f"a kernel returns None, numbers or tuples of them, not {annotation}; make it @inlined")


def declare(function: Callable[..., Any]) -> Any:
    """Let compiled code call it."""

    def typer(*arguments: Any) -> Any:
        call = Call(function, tuple(map(types.unliteral, arguments)))
        return call.result(*call.arguments)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        call, convention = Call(function, signature.args), context.call_conv
        _calls[call.symbol] = call
        callee = cgutils.get_or_insert_function(
            builder.module, convention.get_function_type(call.result, call.arguments), call.symbol
        )
        status, result = convention.call_function(builder, callee, call.result, call.arguments, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    vars(typer)["pysig"] = inspect.signature(function)
    extending.type_callable(function)(lambda _: typer)
    extending.lower_builtin(function, types.VarArg(types.Any))(emit)
    _kernels.add(function)
    return function


def calls_in(module: Any) -> tuple[Call, ...]:
    """Of an LLVM module."""
    return tuple(_calls[each.name] for each in module.functions if each.is_declaration and each.name in _calls)


def kernels_under(functions: list[Callable[..., Any]]) -> set[Callable[..., Any]]:
    """All that their source names, and so on down."""
    reached, waiting = set(functions), list(functions)
    while waiting:
        function = waiting.pop()
        for named in map(function.__globals__.get, function.__code__.co_names):
            callee = getattr(named, "py_func", named)
            if inspect.isfunction(callee) and callee not in reached:
                reached.add(callee)
                waiting.append(callee)
    return reached & _kernels
