"""Share a kernel's work among threads. Each item's result is the same however they are shared."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

RANGES_PER_WORKER = 4
WORTH_A_THREAD = 150e-6  # seconds of work; waking a thread takes about a third of this


@cache
def _pool(helpers: int, process: int) -> ThreadPoolExecutor:
    """By process too, because a fork inherits no threads."""
    return ThreadPoolExecutor(helpers, "mpopf")


def share(
    task: Callable[[int, int, int], object], items: int, threads: int, seconds_each: float = 1.0
) -> None:
    """Call task(worker, start, stop) on ranges that cover the items.

    A worker takes the next range when it is free, since some periods need many more steps.
    """
    workers = max(1, min(threads, items, int(items * seconds_each / WORTH_A_THREAD)))
    parts = min(items, RANGES_PER_WORKER * workers, int(items * seconds_each / WORTH_A_THREAD))
    if workers == 1:
        task(0, 0, items)
        return
    waiting = deque(pairwise(items * part // parts for part in range(parts + 1)))

    def work(worker: int) -> None:
        while True:
            try:
                start, stop = waiting.popleft()
            except IndexError:
                return
            task(worker, start, stop)

    others = [_pool(threads - 1, os.getpid()).submit(work, worker) for worker in range(1, workers)]
    try:
        work(0)
    finally:
        for other in others:
            other.result()
