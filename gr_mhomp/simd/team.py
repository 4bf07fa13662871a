"""Threads that share one kernel's loop.

A loop is cut into **parts**, whose number depends on the frame's size alone, so that no sum depends on who took
which. Helpers never sleep while they are in the team: a loop may be over sooner than a thread wakes.
"""

import contextlib
import os
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import entry_point, inlined, kernel
from gr_mhomp.simd.lanes import intrinsic, lowest_bit
from gr_mhomp.support.checks import Array

_LEAST_SAMPLES_A_PART = 2**16  # fewer stay in one core's cache, and handing them over costs more than it saves
_MOST_PARTS = 16  # each may leave sums to be added up
_UNCLAIMED, _FINISHED, _FAILED, _COUNT, _ROUTINE, _ARGUMENTS, _IS_OPEN = range(7)
_WORD = ir.IntType(64)
_ROUTINE_ARGUMENTS = (types.int64,) * 5  # a part, and where the other arguments lie


class Part(NamedTuple):
    number: int
    worker: int
    """Whose working memory to use."""
    first: int
    end: int


@dataclass(frozen=True, eq=False)
class Team(Bundle):
    n_parts: int
    n_workers: int
    board: Array  # the loop that is under way, with a bit for each unclaimed part
    results: Array  # (parts,)

    @classmethod
    def of(cls, n_samples: int, threads: int) -> "Team":
        n_parts = min(max(n_samples // _LEAST_SAMPLES_A_PART, 1), _MOST_PARTS)
        return cls(n_parts, min(threads, n_parts), np.zeros(_IS_OPEN + 1, np.int64), np.zeros(n_parts))

    @contextlib.contextmanager
    def helped_by(self, pool: Executor) -> Iterator[None]:
        """No loop waits for a helper that has not come."""
        self.board[_IS_OPEN], helping = True, []
        try:
            helping = [pool.submit(help_team, self, worker) for worker in range(1, self.n_workers)]
            yield
        finally:
            self.board[_IS_OPEN] = False
            for helper in helping:
                if not helper.cancel():
                    helper.result()


@inlined
def share(team: Team, count: int, task: Any, arguments: tuple[Any, ...]) -> float:
    """The sum of `task(part, *arguments)`, a kernel, over the parts of `range(count)`."""
    if team.n_parts == 1:
        return float(task(Part(0, 0, 0, count), *arguments))
    team.board[_ROUTINE], team.board[_ARGUMENTS] = _addresses(task, Part(0, 0, 0, count), arguments)
    return _lead(team, count)


@kernel
def _lead(team: Team, count: int) -> float:
    board = team.board
    board[_COUNT], board[_FINISHED], board[_FAILED] = count, 0, False
    _write(board, _UNCLAIMED, (1 << team.n_parts) - 1)
    _take_parts(team, 0)
    while _read(board, _FINISHED) < team.n_parts:
        _give_way()
    if board[_FAILED]:
        raise RuntimeError("a part of a shared loop failed")
    return float(team.results.sum())


@entry_point
def help_team(team: Team, worker: int) -> None:
    while _read(team.board, _IS_OPEN):
        _take_parts(team, worker)
        _give_way()


@kernel
def _take_parts(team: Team, worker: int) -> None:
    """Its own share first, whose samples its cache may hold from the last loop."""
    board, n_parts = team.board, team.n_parts
    own = worker * n_parts // team.n_workers
    while True:
        unclaimed = _read(board, _UNCLAIMED)
        if not unclaimed:
            return
        number = own + lowest_bit(unclaimed >> own) if unclaimed >> own else lowest_bit(unclaimed)
        if not _mask(board, _UNCLAIMED, ~(1 << number)) & 1 << number:
            continue
        count = board[_COUNT]  # the loop stays on the board until this part is finished
        part = Part(number, worker, count * number // n_parts, count * (number + 1) // n_parts)
        team.results[number], has_failed = _call(board[_ROUTINE], part, board[_ARGUMENTS])
        if has_failed:
            board[_FAILED] = True
        _add(board, _FINISHED, 1)


def _routine_type(context: Any) -> Any:
    return context.call_conv.get_function_type(types.float64, _ROUTINE_ARGUMENTS)


@intrinsic
def _addresses(typing: Any, task: Any, part: Any, arguments: Any) -> Any:
    """Of a routine that calls the task for a part, and of its arguments on the caller's stack."""
    inner = typing.resolve_function_type(task, (part, *arguments), {})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = cgutils.alloca_once_value(builder, values[2])
        routine = ir.Function(builder.module, _routine_type(context), builder.module.get_unique_name("routine"))
        routine.linkage, body = "internal", ir.IRBuilder(routine.append_basic_block())
        *fields, address = context.call_conv.get_arguments(routine)
        rest = cgutils.unpack_tuple(body, body.load(body.inttoptr(address, stored.type)))
        result = context.get_function(task, inner)(body, [context.make_tuple(body, part, fields), *rest])
        context.call_conv.return_value(body, result)
        words = [builder.ptrtoint(each, _WORD) for each in (routine, stored)]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.int64, 2)(task, part, arguments), generate


@intrinsic
def _call(_: Any, routine: Any, part: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = builder.inttoptr(values[0], _routine_type(context).as_pointer())
        given = [*cgutils.unpack_tuple(builder, values[1]), values[2]]
        status, result = context.call_conv.call_function(builder, callee, types.float64, _ROUTINE_ARGUMENTS, given)
        return context.make_tuple(builder, signature.return_type, [result, status.is_error])

    return types.Tuple([types.float64, types.boolean])(routine, part, arguments), generate


def _on_board(emit: Any) -> Any:
    """A code generator that hands `emit` the builder, the entry's address and any further arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return emit(builder, builder.gep(data, [values[1]]), *values[2:])

    return generate


@intrinsic
def _read(_: Any, board: Any, entry: Any) -> Any:
    return types.int64(board, types.intp), _on_board(lambda ops, at: ops.load_atomic(at, "acquire", 8))


def _atomic(operation: str) -> Any:
    """It takes the board, an entry and a value, and returns what was there before."""
    emit = _on_board(lambda ops, at, value: ops.atomic_rmw(operation, at, value, "acq_rel"))
    return intrinsic(lambda _, board, entry, value: (types.int64(board, types.intp, types.int64), emit))


_write, _add, _mask = map(_atomic, ("xchg", "add", "and"))
_give_way: Any = types.ExternalFunction("SwitchToThread" if os.name == "nt" else "sched_yield", types.int32())
"""To any thread that waits for this core."""
