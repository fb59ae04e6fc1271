"""Memory for the kernels' large arrays.

An array starts on a cache line, so that no vector straddles two. A large one gets whole huge pages
where Linux offers them. Touching small pages for the first time would otherwise take a quarter of a
solve, and threads hardly share that work.
"""

import math
import mmap
import weakref
from collections import deque
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

CACHE_LINE, HUGE_PAGE = 64, 2 << 20
LARGEST_SPARE = 16 << 20

# Fresh pages cost a tenth of a solve even so, and some studies build one solver after another.
_spares: deque[mmap.mmap] = deque(maxlen=8)


def allocate(shape: tuple[int, ...], dtype: Any) -> Any:
    """Zeros. A large array takes no memory until it is written."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not hasattr(mmap, "MADV_HUGEPAGE"):
        return _aligned(shape, dtype, np.zeros(size + CACHE_LINE, np.uint8), CACHE_LINE)
    if not (length := _mapped_length(size)):
        # Not `zeros`: a page that is first read and then written interrupts every thread.
        return _aligned(shape, dtype, np.full(size + CACHE_LINE, 0, np.uint8), CACHE_LINE)
    return _aligned(shape, dtype, np.frombuffer(_fresh(length), np.uint8), HUGE_PAGE)


def allocate_unset(shape: tuple[int, ...], dtype: Any) -> Any:
    """For values that are all written before they are read. It may get an earlier array's pages."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not (length := _mapped_length(size)):
        return _aligned(shape, dtype, np.empty(size + CACHE_LINE, np.uint8), CACHE_LINE)
    pages = _spare(length) or _fresh(length)
    raw = np.frombuffer(pages, np.uint8)  # the base of every view
    if length <= LARGEST_SPARE:
        weakref.finalize(raw, _spares.append, pages)
    return _aligned(shape, dtype, raw, HUGE_PAGE)


@lru_cache
def nothing(shape: tuple[int, ...]) -> Any:
    """Read-only zeros that take no memory."""
    return np.broadcast_to(0.0, shape)


def _mapped_length(size: int) -> int:
    """With room to align it. Zero if the array gets no pages of its own."""
    large = hasattr(mmap, "MADV_HUGEPAGE") and size >= HUGE_PAGE // 4
    return (size // HUGE_PAGE + 2) * HUGE_PAGE if large else 0


def _fresh(length: int) -> mmap.mmap:
    pages = mmap.mmap(-1, length, mmap.MAP_PRIVATE)
    with suppress(OSError):  # a system without them
        pages.madvise(mmap.MADV_HUGEPAGE)
    return pages


def _spare(length: int) -> mmap.mmap | None:
    for pages in _spares.copy():
        if len(pages) == length:
            with suppress(ValueError):  # another thread took it
                _spares.remove(pages)
                return pages
    return None


def _aligned(shape: tuple[int, ...], dtype: Any, raw: Any, boundary: int) -> Any:
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % boundary)
