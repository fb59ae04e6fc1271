"""Threads that share a kernel's items. Each item's result is the same however they are shared.

Between kernels a helper polls for a while, outside Python. Waking a core that has gone to sleep
can take longer than a kernel, above all in a virtual machine. Numba's own threads poll too, but
with GNU OpenMP they end any process that is forked after their use.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
from numba import types

from mpopf.kernels.runtime.cache import compiled, routine
from mpopf.kernels.runtime.native import count_up, give_way, run, swap_if

PARTS_PER_WORKER = 8
PATIENCE = 20_000  # polls, or some 15 ms, after which a helper goes to sleep

# The job table has a row for each worker, wide enough to share no cache line with the next.
_JOB_TABLE, _WIDTH = types.int64[:, ::1], 32
STATE, NEXT_PART, FAILED, TASK, FRAME, WORKERS, ITEMS, PARTS = range(8)
EMPTY, OFFERED, TAKEN, DONE = range(4)  # a worker's state; its job holds while it is taken


@routine
def _work(jobs: Any, worker: int) -> None:
    """Its own parts first, whose data its core may still hold; then what others have left."""
    workers, items, parts = jobs[worker, WORKERS], jobs[worker, ITEMS], jobs[worker, PARTS]
    for turn in range(workers):
        owner = (worker + turn) % workers
        part = count_up(jobs, owner, NEXT_PART)
        while part < parts * (owner + 1) // workers:
            start, stop = items * part // parts, items * (part + 1) // parts
            if run(jobs[worker, TASK], jobs[worker, FRAME], worker, start, stop):
                jobs[worker, FAILED] = 1
            part = count_up(jobs, owner, NEXT_PART)


def _help(jobs: Any, worker: int) -> None:
    polls = 0
    while polls < PATIENCE:
        polls += 1
        if swap_if(jobs, worker, STATE, OFFERED, TAKEN):
            _work(jobs, worker)
            swap_if(jobs, worker, STATE, TAKEN, DONE)
            polls = 0
        give_way()


def _lead(jobs: Any, workers: int, items: int, task: int, frame: int) -> bool:
    """Do the job as worker 0, and return whether it failed. No helper that is late is awaited."""
    parts = min(items, PARTS_PER_WORKER * workers) if workers > 1 else 1
    for worker in range(workers):
        jobs[worker, TASK], jobs[worker, FRAME], jobs[worker, FAILED] = task, frame, 0
        jobs[worker, WORKERS], jobs[worker, ITEMS], jobs[worker, PARTS] = workers, items, parts
        jobs[worker, NEXT_PART] = parts * worker // workers
    for worker in range(1, workers):
        swap_if(jobs, worker, STATE, EMPTY, OFFERED)
    _work(jobs, 0)
    failed = jobs[0, FAILED]
    for worker in range(1, workers):
        if not swap_if(jobs, worker, STATE, OFFERED, EMPTY):
            while not swap_if(jobs, worker, STATE, DONE, EMPTY):
                give_way()
        failed += jobs[worker, FAILED]
    return failed > 0


@cache
def leader() -> Callable[..., bool]:
    return compiled(_lead, (_JOB_TABLE, *[types.int64] * 4))


@cache
def helper() -> Callable[..., None]:
    return compiled(_help, (_JOB_TABLE, types.int64))


class _Pool:
    def __init__(self, threads: int) -> None:
        self.jobs, self.in_use = np.zeros((threads, _WIDTH), np.int64), threading.Lock()
        self._executor = ThreadPoolExecutor(threads - 1, "mpopf")
        self._awake = [True] + [False] * (threads - 1)

    def wake(self, workers: int) -> None:
        for worker in range(1, workers):
            if not self._awake[worker]:
                self._awake[worker] = True
                self._executor.submit(self._serve, worker)

    def _serve(self, worker: int) -> None:
        helper()(self.jobs, worker)
        self._awake[worker] = False


@cache
def _pool_of(threads: int, process: int) -> _Pool:
    """By process too, because a fork inherits no threads."""
    return _Pool(threads)


def run_in_parallel(threads: int, items: int, task: int, frame: int) -> bool:
    """Returns whether the task failed. While another solve has the pool, this one works alone."""
    if threads <= 1 or items <= 1 or (pool := _pool_of(threads, os.getpid())).in_use.locked():
        return leader()(np.empty((1, _WIDTH), np.int64), 1, items, task, frame)
    with pool.in_use:
        pool.wake(workers := min(threads, items))
        return leader()(pool.jobs, workers, items, task, frame)
