"""Make a flowgraph own our blocks.

GNU Radio's C++ side holds no reference to a Python block, so one that only the flowgraph knows
is collected and the next call into it crashes the process.
"""

import inspect
import weakref
from typing import Any

from gnuradio import gr

_CALLERS_SEARCHED = 4  # `connect` is at most a comprehension or two away
_unowned: set[Any] = set()


def give_to_connecting_flowgraph(block: Any) -> None:
    """Call from `to_basic_block`, which is all that `connect` asks of a block."""
    frame = inspect.currentframe()
    for _ in range(_CALLERS_SEARCHED + 1):
        frame = frame and frame.f_back
        if frame and frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            owner = frame.f_locals.get("self")
            if isinstance(owner, gr.hier_block2):
                _adopt(owner, block)
                return
    _unowned.add(block)  # connected some other way: a leak is better than a crash


def _adopt(owner: Any, block: Any) -> None:
    if owner is block:
        return
    if "_mhomp_blocks" not in vars(owner):
        owner._mhomp_blocks = set()
        if not isinstance(owner, gr.top_block):  # a hierarchical block needs an owner in its turn
            hierarchy = weakref.ref(owner)

            def to_basic_block() -> Any:
                give_to_connecting_flowgraph(inner := hierarchy())
                return vars(inner)["_impl"].to_basic_block()

            owner.to_basic_block = to_basic_block
    owner._mhomp_blocks.add(block)
