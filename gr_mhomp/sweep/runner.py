"""Spread a sweep over cores or a Dask cluster, keeping what is done so that it can resume."""

import hashlib
import json
import math
import multiprocessing
import os
import signal
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from gr_mhomp.support.checks import Array
from gr_mhomp.support.extras import extra
from gr_mhomp.sweep.spec import Point, Scenario
from gr_mhomp.sweep.trials import run_trials

_JOURNAL_VERSION = 2
_SAMPLES_PER_TASK = 2**21
_MOST_TRIALS_PER_TASK = 50

Task = tuple[Point, range]
Finished = Generator[tuple[Task, list[list[float]]], None, None]


def run_sweep(
    scenario: Scenario, points: Sequence[Point], journal: Path, workers: int | None = None, scheduler: str | None = None
) -> dict[Point, Array]:
    """Each point's trials, (n_samples, len(MEASURES)). Finished tasks are appended to `journal`, and
    those already in it are not run again; the caller removes it once the results are safe."""
    size = max(1, min(_MOST_TRIALS_PER_TASK, _SAMPLES_PER_TASK // math.prod(scenario.geometry.shape)))
    tasks = {p: [(p, range(i, min(i + size, p.n_samples))) for i in range(0, p.n_samples, size)] for p in points}
    done = _read_journal(journal)
    waiting = [task for each in tasks.values() for task in each if _key(scenario, task) not in done]
    total = sum(point.n_samples for point in tasks)
    finished = _on_cluster(scenario, waiting, scheduler) if scheduler else _on_cores(scenario, waiting, workers)
    bar = tqdm(total=total, initial=total - sum(len(task[1]) for task in waiting), unit="trial", mininterval=0.5)
    with journal.open("a") as file, bar, closing(finished):
        for task, rows in finished:
            done[_key(scenario, task)] = rows
            file.write("\n" + json.dumps({"version": _JOURNAL_VERSION, "task": _key(scenario, task), "rows": rows}))
            file.flush()
            bar.update(len(rows))
    return {point: np.concatenate([done[_key(scenario, task)] for task in each]) for point, each in tasks.items()}


def _key(scenario: Scenario, task: Task) -> str:
    point, indices = task
    return hashlib.sha256(
        repr((scenario.digest, point.method, point.snr_db, point.options, indices)).encode()
    ).hexdigest()[:24]


def _read_journal(journal: Path) -> dict[str, Any]:
    done = {}
    for line in journal.read_bytes().splitlines() if journal.exists() else ():
        try:
            entry = json.loads(line)
            if entry["version"] == _JOURNAL_VERSION:
                done[entry["task"]] = entry["rows"]
        except (ValueError, KeyError, TypeError):  # a line torn by the interruption
            continue
    return done


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _on_cores(scenario: Scenario, tasks: Sequence[Task], workers: int | None) -> Finished:
    workers = min(workers or _usable_cores(), len(tasks))
    if workers <= 1:
        yield from ((task, run_trials(scenario, *task)) for task in tasks)
        return
    # Spawned, because a fork would copy BLAS's and Numba's locks in whatever state they are.
    context, ignore_interrupts = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(workers, context, signal.signal, ignore_interrupts)
    try:
        futures = {pool.submit(run_trials, scenario, *task): task for task in tasks}
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(scenario: Scenario, tasks: Sequence[Task], address: str) -> Finished:
    distributed = extra("distributed", "dask")
    with distributed.Client(address, timeout=10) as client:
        shared = client.submit(lambda: scenario, pure=False)
        futures = {
            client.submit(run_trials, shared, *task, pure=False, priority=-rank): task
            for rank, task in enumerate(tasks)
        }
        yield from ((futures[future], future.result()) for future in distributed.as_completed(futures))
