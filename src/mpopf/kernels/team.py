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

from mpopf.kernels.cache import compiled, routine
from mpopf.kernels.native import bind, count_up, give_way, run, swap_if

PARTS_PER_WORKER = 8
PATIENCE = 20_000  # polls, or some 15 ms, after which a helper goes to sleep

# The board has a row for each worker, wide enough to share no cache line with the next.
BOARD, _WIDTH = types.int64[:, ::1], 32
SEAT, NEXT_PART, FAILED, TASK, FRAME, WORKERS, ITEMS, PARTS = range(8)
EMPTY, OFFERED, TAKEN, DONE = range(4)  # a seat: the job in its row holds while it is taken


@routine
def _work(board: Any, worker: int) -> None:
    """Its own parts first, whose data its core may still hold; then what others have left."""
    workers, items, parts = board[worker, WORKERS], board[worker, ITEMS], board[worker, PARTS]
    for turn in range(workers):
        owner = (worker + turn) % workers
        part = count_up(board, owner, NEXT_PART)
        while part < parts * (owner + 1) // workers:
            start, stop = items * part // parts, items * (part + 1) // parts
            if run(board[worker, TASK], board[worker, FRAME], worker, start, stop):
                board[worker, FAILED] = 1
            part = count_up(board, owner, NEXT_PART)


def _help(board: Any, worker: int) -> None:
    polls = 0
    while polls < PATIENCE:
        polls += 1
        if swap_if(board, worker, SEAT, OFFERED, TAKEN):
            _work(board, worker)
            swap_if(board, worker, SEAT, TAKEN, DONE)
            polls = 0
        give_way()


def lead(board: Any, workers: int, items: int, address: int, arguments: tuple[Any, ...]) -> bool:
    """Do the job as worker 0, and return whether it failed. No helper that is late is awaited."""
    task, frame = bind(address, arguments)
    parts = min(items, PARTS_PER_WORKER * workers) if workers > 1 else 1
    for worker in range(workers):
        board[worker, TASK], board[worker, FRAME], board[worker, FAILED] = task, frame, 0
        board[worker, WORKERS], board[worker, ITEMS], board[worker, PARTS] = workers, items, parts
        board[worker, NEXT_PART] = parts * worker // workers
    for worker in range(1, workers):
        swap_if(board, worker, SEAT, EMPTY, OFFERED)
    _work(board, 0)
    failed = board[0, FAILED]
    for worker in range(1, workers):
        if not swap_if(board, worker, SEAT, OFFERED, EMPTY):
            while not swap_if(board, worker, SEAT, DONE, EMPTY):
                give_way()
        failed += board[worker, FAILED]
    return failed > 0


@cache
def helper() -> Any:
    return compiled(_help, (BOARD, types.int64))


class _Team:
    def __init__(self, threads: int) -> None:
        self.board, self.in_use = np.zeros((threads, _WIDTH), np.int64), threading.Lock()
        self._pool = ThreadPoolExecutor(threads - 1, "mpopf")
        self._awake = [True] + [False] * (threads - 1)

    def wake(self, workers: int) -> None:
        while False in self._awake[:workers]:
            worker = self._awake.index(False)
            self._awake[worker] = True
            self._pool.submit(self._serve, worker)

    def _serve(self, worker: int) -> None:
        helper()(self.board, worker)
        self._awake[worker] = False


@cache
def _team(threads: int, process: int) -> _Team:
    """By process too, because a fork inherits no threads."""
    return _Team(threads)


def share(leader: Callable[..., bool], threads: int, items: int, *job: Any) -> bool:
    """Call a compiled `lead`. While another solve has the team, this one works alone."""
    workers = min(threads, items)
    if workers <= 1 or (team := _team(threads, os.getpid())).in_use.locked():
        return leader(np.zeros((1, _WIDTH), np.int64), 1, items, *job)
    with team.in_use:
        team.wake(workers)
        return leader(team.board, workers, items, *job)
