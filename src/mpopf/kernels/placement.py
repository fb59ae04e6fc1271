"""Have a thread wake on another core than the one that wakes it.

Linux may put both on one core, where they take turns for milliseconds until it notices. Threads
are not pinned, because other jobs may have been granted the same cores.
"""

import ctypes
import os
from contextlib import suppress

_own_core = getattr(ctypes.CDLL(None), "sched_getcpu", None) if os.name == "posix" else None


def keep_away(thread: int) -> set[int]:
    """From the caller's core. Returns the cores to `allow` the thread once it runs."""
    if _own_core is None or not hasattr(os, "sched_getaffinity"):
        return set()
    cores = os.sched_getaffinity(0)
    allow(thread, cores - {_own_core()} or cores)
    return cores


def allow(thread: int, cores: set[int]) -> None:
    if cores:
        with suppress(OSError):  # a sandbox may forbid it
            os.sched_setaffinity(thread, cores)
