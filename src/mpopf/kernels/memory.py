"""Memory for the kernels' large arrays."""

import math
import mmap
from contextlib import suppress
from typing import Any

import numpy as np

CACHE_LINE, HUGE_PAGE = 64, 2 << 20


def allocate(shape: tuple[int, ...], dtype: Any) -> Any:
    """Zeros with a row for each block or worker, which gets its pages when it first writes.

    They start on a cache line, so that no vector straddles two. A large array gets whole huge
    pages where Linux offers them. Touching small pages for the first time would otherwise take a
    quarter of a solve, and threads hardly share that work.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not hasattr(mmap, "MADV_HUGEPAGE"):
        raw, boundary = np.zeros(size + CACHE_LINE, np.uint8), CACHE_LINE
    elif size < HUGE_PAGE // 4:
        # Not `zeros`: a page that is first read and then written interrupts every thread.
        raw, boundary = np.full(size + CACHE_LINE, 0, np.uint8), CACHE_LINE
    else:
        pages = mmap.mmap(-1, (size // HUGE_PAGE + 2) * HUGE_PAGE, mmap.MAP_PRIVATE)
        with suppress(OSError):  # a system without them
            pages.madvise(mmap.MADV_HUGEPAGE)
        raw, boundary = np.frombuffer(pages, np.uint8), HUGE_PAGE
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % boundary)


def allocate_shared(shape: tuple[int, ...], dtype: Any) -> Any:
    """The same where threads write side by side. Racing for a page, each would clear one."""
    zeros = allocate(shape, dtype)
    zeros.reshape(-1).view(np.uint8)[::HUGE_PAGE] = 0
    return zeros
