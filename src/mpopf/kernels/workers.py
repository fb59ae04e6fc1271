"""Share a kernel's work among threads. Each item's result is the same however they are shared."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

WORTH_A_THREAD = 150e-6  # seconds of work; waking a thread takes about a third of this


@cache
def _pool(helpers: int, process: int) -> ThreadPoolExecutor:
    """By process too, because a fork inherits no threads."""
    return ThreadPoolExecutor(helpers, "mpopf")


def share(
    task: Callable[[int, int, int], object], items: int, threads: int, seconds_each: float = 1.0
) -> None:
    """Call task(worker, start, stop) on ranges that cover the items."""
    parts = max(1, min(threads, items, int(items * seconds_each / WORTH_A_THREAD)))
    edges = [items * part // parts for part in range(parts + 1)]
    others = [
        _pool(threads - 1, os.getpid()).submit(task, part, edges[part], edges[part + 1])
        for part in range(1, parts)
    ]
    try:
        task(0, 0, edges[1])
    finally:
        for other in others:
            other.result()
