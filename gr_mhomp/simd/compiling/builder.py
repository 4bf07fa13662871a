"""All the units that some calls reach: from the cache, or else compiled."""

import logging
import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from gr_mhomp.simd.compiling import cache
from gr_mhomp.simd.compiling.calls import Call, kernels_under
from gr_mhomp.simd.compiling.helpers import Helper, count_helpers
from gr_mhomp.simd.compiling.pipeline import Unit, compile_unit

_WORTH_HELP = 12  # kernels; a helper takes as long to start as these do to compile
_REPORT_EVERY_S = 5.0
_log = logging.getLogger("gr_mhomp")


def build_units(calls: tuple[Call, ...]) -> dict[str, bytes]:
    """Their object files, by symbol."""
    build = _Build(calls)
    if len(build.expected) > _WORTH_HELP and build.waiting:
        build.compile_with(count_helpers())
    while build.waiting:
        call = build.waiting.popleft()
        build.finish(call, compile_unit(call))
    return build.objects


def _entry_name(call: Call) -> str:
    return f"{call.symbol}.{cache.digest_of(call.function)}"


class _Build:
    def __init__(self, calls: tuple[Call, ...]) -> None:
        self.objects: dict[str, bytes] = {}
        self.waiting: deque[Call] = deque()
        self.expected = kernels_under([call.function for call in calls])
        self._n_kernels, self._asked = len(self.expected), set[str]()
        self._start_s = self._reported_s = time.monotonic()
        self._ask_for(calls)

    def compile_with(self, n_helpers: int) -> None:
        """Leaves waiting what they could not do."""
        helpers: list[Helper] = []
        busy: dict[Future[Unit | None], tuple[Helper, Call]] = {}
        with ThreadPoolExecutor(n_helpers + 1) as pool:
            try:
                helpers.extend(Helper() for _ in range(n_helpers))
                idle = helpers.copy()
                while busy or (idle and self.waiting):
                    while idle and self.waiting:
                        helper, call = idle.pop(), self.waiting.popleft()
                        busy[pool.submit(helper.compile, call)] = helper, call
                    for job in wait(busy, return_when=FIRST_COMPLETED).done:
                        helper, call = busy.pop(job)
                        if unit := job.result():
                            self.finish(call, unit)
                            idle.append(helper)
                        else:
                            self.waiting.appendleft(call)
            except OSError:  # no process can be started
                self.waiting.extend(call for _, call in busy.values())
            finally:
                for helper in helpers:
                    helper.close()

    def finish(self, call: Call, unit: Unit) -> None:
        cache.keep(_entry_name(call), unit)
        self._take(call, unit)
        if (now_s := time.monotonic()) > self._reported_s + _REPORT_EVERY_S:
            self._reported_s, n_done = now_s, self._n_kernels - len(self.expected)
            _log.warning(
                "gr-mhomp: compiled %d of %d kernels in %.0f s", n_done, self._n_kernels, now_s - self._start_s
            )

    def _take(self, call: Call, unit: Unit) -> None:
        self.objects[call.symbol] = unit.code
        self.expected.discard(call.function)
        self._ask_for(unit.calls)

    def _ask_for(self, calls: tuple[Call, ...]) -> None:
        for call in calls:
            if call.symbol not in self._asked:
                self._asked.add(call.symbol)
                if unit := cache.fetch(_entry_name(call)):
                    self._take(call, unit)
                else:
                    self.waiting.append(call)
